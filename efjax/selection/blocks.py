"""Quadratic work in bounded memory."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

PAIRS_AT_ONCE = 2**22
GROUP, FEW_PAIRS = 8, 2**15


def in_blocks(function: Callable[..., Any], *columns: jax.Array, against: int) -> Any:
    """Calls `function`, which compares each row with `against` others, on blocks of the rows."""
    rows = len(columns[0])
    blocks = -(-rows * against // PAIRS_AT_ONCE)
    if blocks <= 1:
        return function(*columns)
    size = -(-rows // blocks)
    index = jnp.minimum(jnp.arange(blocks * size), rows - 1).reshape(blocks, size)
    parts = jax.lax.map(lambda block: function(*(column[block] for column in columns)), index)
    return jax.tree.map(lambda part: part.reshape(-1, *part.shape[2:])[:rows], parts)


def least_over_rivals(
    table: Callable[..., jax.Array], rivals: tuple[jax.Array, ...], rows: tuple[jax.Array, ...]
) -> jax.Array:
    """Returns the least of each column of `table(*rivals, *rows)`. All have a long last axis.

    A CPU fills a table with vector instructions but reduces it a cell at a time. So there each
    cell first takes in a group of rivals.
    """
    count = rivals[0].shape[-1]

    def at_once(rivals: Any, rows: Any) -> jax.Array:
        return table(*(part[..., None] for part in rivals), *rows).min(axis=0)

    def in_groups(rivals: Any, rows: Any) -> jax.Array:
        rivals, rows = jax.lax.optimization_barrier((rivals, rows))
        size = -(-count // GROUP)
        starts = (min(start, count - size) for start in range(0, count, size))
        parts = (table(*(r[..., at : at + size, None] for r in rivals), *rows) for at in starts)
        return functools.reduce(jnp.minimum, parts).min(axis=0)

    if count * rows[0].shape[-1] <= FEW_PAIRS:
        return at_once(rivals, rows)
    return jax.lax.platform_dependent(rivals, rows, cpu=in_groups, default=at_once)


def nearest_row(among: jax.Array, rows: jax.Array) -> jax.Array:
    """Returns the index in `among` that is nearest to each of `rows`, in bounded memory."""
    low = 2 ** (len(among) - 1).bit_length() - 1

    def marked(theirs: jax.Array, index: jax.Array, mine: jax.Array) -> jax.Array:
        return _marked(sum((a - b) ** 2 for a, b in zip(theirs, mine, strict=True)), index, low)

    def nearest(block: jax.Array) -> jax.Array:
        if low >= 2**14:
            return row_of_least(squared_distances(among, block))
        rivals = among.T, jnp.arange(len(among), dtype=jnp.int32)
        return least_over_rivals(marked, rivals, (block.T,)) & low

    return in_blocks(nearest, rows, against=len(among))


def row_of_least(table: jax.Array) -> jax.Array:
    """Returns the `argmin` of each column of values that are 0 or more, faster on a CPU.

    The row rides in the lowest bits of a plain minimum, so values that differ only there tie.
    """
    low = 2 ** (len(table) - 1).bit_length() - 1
    if low >= 2**14:
        return jnp.argmin(table, axis=0).astype(jnp.int32)
    return _marked(table, jnp.arange(len(table), dtype=jnp.int32)[:, None], low).min(axis=0) & low


def _marked(values: Any, index: jax.Array, low: int) -> jax.Array:
    return (jax.lax.bitcast_convert_type(values.astype(jnp.float32), jnp.int32) & ~low) | index


def squared_distances(a: jax.Array, b: jax.Array) -> jax.Array:
    """Returns the squared distance from each row of `a` to each of `b`.

    A matrix product would cancel badly, worst in TF32.
    """
    return sum(((a[:, None, j] - b[None, :, j]) ** 2 for j in range(a.shape[1])), jnp.zeros(()))
