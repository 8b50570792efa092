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


def squared_distances(a: jax.Array, b: jax.Array) -> jax.Array:
    """From each row of `a` to each of `b`. A matrix product would cancel badly, in TF32 worst."""
    return sum(((a[:, None, j] - b[None, :, j]) ** 2 for j in range(a.shape[1])), jnp.zeros(()))
