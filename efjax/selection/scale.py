"""The ranges by which decomposition divides the objectives."""

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from efjax.population import Population, front_extent
from efjax.selection.blocks import in_blocks
from efjax.selection.dominance import compare

INERTIA, LAG = 0.99, 1.4  # the second is a natural logarithm
WITNESS_STRIDE = 4


def follow_front(
    scale: Float[Array, " m"], ideal: Float[Array, " m"], rows: Population, offspring: Population
) -> Float[Array, " m"]:
    """The next scale: from the ideal point to the corners of the feasible rows' front."""
    low, width = front_extent(rows.f, rows.feasible)
    size = jnp.where(rows.feasible.sum() > 1, low + width - ideal, scale)
    size = jnp.where(size > 0, size, scale)
    if len(scale) > 3:
        size = jnp.maximum(size, _witnessed_reach(rows, offspring) - ideal)
    # The proportions follow slowly, but never far behind: a scale that chased a population
    # which has lost a part of the front would take away the reason to regain it.
    lag = jnp.log(scale) - jnp.log(size)
    return size * jnp.exp(jnp.clip(INERTIA * (lag - lag.mean()), -LAG, LAG))


def _witnessed_reach(rows: Population, offspring: Population) -> Float[Array, " m"]:
    """The greatest values in a sample of the offspring that no row dominates.

    With many objectives, the rows can lose several at once, and each tiny range then bars the way
    back along the others. Such offspring show that the front goes on.
    """
    held = jnp.where(rows.feasible[:, None], rows.f, jnp.inf)

    def unbeaten(f: Float[Array, "block m"]) -> Bool[Array, " block"]:
        return ~compare(held, f)[0].any(axis=0)

    f, feasible = offspring.f[::WITNESS_STRIDE], offspring.feasible[::WITNESS_STRIDE]
    witnesses = feasible & in_blocks(unbeaten, f, against=len(held))
    return jnp.max(jnp.where(witnesses[:, None], f, -jnp.inf), axis=0)
