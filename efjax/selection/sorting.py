"""Sorting that is quick on a CPU, where XLA sorts plain integers five times as fast as the rest."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from efjax.indexing import pick


@jax.jit  # traced once for each shape
def argsort(values: Float[Array, "... n"]) -> Int[Array, "... n"]:
    """The stable ascending order along the last axis. `values` hold no NaN."""
    if values.dtype != jnp.float32 or values.shape[-1] > 2**15:
        return comparison_argsort(values)
    return jax.lax.platform_dependent(values, cpu=radix_argsort, default=comparison_argsort)


def comparison_argsort(values: Float[Array, "... n"]) -> Int[Array, "... n"]:
    return jnp.argsort(values, axis=-1, stable=True).astype(jnp.int32)


def radix_argsort(values: Float[Array, "... n"]) -> Int[Array, "... n"]:
    """Sorts by the low half of each float32's bits, then by the high half."""
    ordered = _ordered_bits(values)
    first = _order_of_small_integers(ordered & 0xFFFF)
    second = _order_of_small_integers(pick(ordered >> 16, first))
    return pick(first, second)


def rough_argsort(values: Float[Array, "... n"]) -> Int[Array, "... n"]:
    """As `argsort` for values in [0, 1], in half the time; those within 4e-6 may count as tied."""
    spare_bits = 30 - _index_bits(values)
    if spare_bits < 18:
        return argsort(values)
    return _order_of_small_integers((values * 2**spare_bits).astype(jnp.int32))


def coarse_argsort(values: Float[Array, "... n"]) -> Int[Array, "... n"]:
    """As `argsort`, in half the time; values that agree in three digits may count as tied."""
    if values.dtype != jnp.float32 or _index_bits(values) > 11:
        return argsort(values)
    return _order_of_small_integers(_ordered_bits(values) >> _index_bits(values))


def invert(order: Int[Array, " n"]) -> Int[Array, " n"]:
    """Returns the place of each row in `order`. A GPU sorts in fewer launches than it scatters."""
    return jax.lax.platform_dependent(order, cpu=invert_by_scatter, default=comparison_argsort)


def invert_by_scatter(order: Int[Array, " n"]) -> Int[Array, " n"]:
    places = jnp.arange(len(order), dtype=jnp.int32)
    return jnp.zeros_like(places).at[order.astype(jnp.uint32)].set(places, unique_indices=True)


def _ordered_bits(values: Float[Array, "... n"]) -> Int[Array, "... n"]:
    """Returns integers that are in the same order as these float32 values."""
    raw = jax.lax.bitcast_convert_type(jnp.where(values == 0, 0, values), jnp.int32)
    return jnp.where(raw < 0, raw ^ 0x7FFFFFFF, raw)


def _order_of_small_integers(keys: Int[Array, "... n"]) -> Int[Array, "... n"]:
    return jax.lax.platform_dependent(keys, cpu=_order_by_packing, default=comparison_argsort)


def _order_by_packing(keys: Int[Array, "... n"]) -> Int[Array, "... n"]:
    shift = _index_bits(keys)
    packed = (keys << shift) | jnp.arange(keys.shape[-1], dtype=jnp.int32)
    return jax.lax.sort(packed, is_stable=False) & (2**shift - 1)


def _index_bits(values: Array) -> int:
    return (values.shape[-1] - 1).bit_length()
