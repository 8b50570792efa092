"""Gathers by indices that are known to be in range.

Plain indexing also handles negative indices, which costs a kernel or a vector lane each time.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Int

# The option came with JAX 0.10.2. Before, the mode alone had that effect.
_NO_WRAPPING: dict[str, Any] = (
    {"wrap_negative_indices": False} if jax.__version_info__ >= (0, 10, 2) else {}
)


def take(values: Array, index: Int[Array, "..."]) -> Array:
    """`values[index]`."""
    return jnp.asarray(values).at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def where_rows(mask: Bool[Array, " n"], chosen: Any, other: Any) -> Any:
    """`jnp.where` along the first axis of every leaf."""
    return jax.tree.map(
        lambda a, b: jnp.where(jnp.expand_dims(mask, range(1, a.ndim)), a, b), chosen, other
    )


def pick(values: Array, index: Int[Array, "..."], axis: int = -1) -> Array:
    """`jnp.take_along_axis(values, index, axis)`."""
    return jnp.take_along_axis(values, index, axis, mode="promise_in_bounds", **_NO_WRAPPING)
