"""Quadratic work in bounded memory."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

PAIRS_AT_ONCE = 2**22


def in_blocks(function: Callable[..., Any], *columns: jax.Array, against: int) -> Any:
    """`function(*columns)`, which sets each row against `against` others, a block at a time."""
    rows = len(columns[0])
    blocks = -(-rows * against // PAIRS_AT_ONCE)
    if blocks <= 1:
        return function(*columns)
    size = -(-rows // blocks)
    index = jnp.minimum(jnp.arange(blocks * size), rows - 1).reshape(blocks, size)
    parts = jax.lax.map(lambda block: function(*(column[block] for column in columns)), index)
    return jax.tree.map(lambda part: part.reshape(-1, *part.shape[2:])[:rows], parts)


def row_of_least(table: jax.Array) -> jax.Array:
    """`argmin` over the rows of values that are 0 or more, several times as fast on a CPU.

    The row rides in the lowest bits of a plain minimum, so values that differ only there tie.
    """
    low = 2 ** (len(table) - 1).bit_length() - 1
    if low >= 2**14:
        return jnp.argmin(table, axis=0).astype(jnp.int32)
    ordered = jax.lax.bitcast_convert_type(table.astype(jnp.float32), jnp.int32)
    return (
        jnp.min((ordered & ~low) | jnp.arange(len(table), dtype=jnp.int32)[:, None], axis=0) & low
    )


def squared_distances(a: jax.Array, b: jax.Array) -> jax.Array:
    """From each row of `a` to each of `b`. A matrix product would cancel badly, in TF32 worst."""
    return sum(((a[:, None, j] - b[None, :, j]) ** 2 for j in range(a.shape[1])), jnp.zeros(()))
