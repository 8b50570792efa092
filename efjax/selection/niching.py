"""BCE's Pareto population, whose points keep their distance."""

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from efjax.population import rescale
from efjax.selection.blocks import squared_distances
from efjax.selection.pareto import FrontSelection
from efjax.selection.pruning import REMOVED, prune_by_pressure
from efjax.trees import pytree, static

SAMPLE = 64


@pytree
class Niching(FrontSelection):
    """Removes the points whose neighbours within a niche radius are nearest and most."""

    rounds: int = static(default=6)

    def room(self, f: Float[Array, "n m"], front: Bool[Array, " n"], size: int) -> Array:
        scaled = rescale(f, front)
        nearness = squared_distances(scaled, scaled) / niche_radius(scaled, front) ** 2
        apart = (nearness >= 1) | jnp.eye(len(f), dtype=bool)
        pressure = jnp.where(apart, 0, -jnp.log(nearness + 1e-30))
        return prune_by_pressure(pressure, front, size, self.rounds) - REMOVED

    def workspace(self, size: int) -> int:
        return 2 * (2 * size) ** 2


def niche_radius(scaled: Float[Array, "n m"], mask: Bool[Array, " n"]) -> Float[Array, ""]:
    """The mean distance to the third nearest of the masked rows, over a sample of them."""
    count = jnp.cumsum(mask)
    sample = jnp.searchsorted(
        count, jnp.linspace(0.5, count[-1] - 0.5, SAMPLE), method="compare_all"
    )
    table = jnp.where(mask[:, None], squared_distances(scaled, scaled[sample]), jnp.inf)
    reach = jnp.zeros(SAMPLE)
    for _ in range(3):
        following = jnp.min(jnp.where(table > reach, table, jnp.inf), axis=0)
        reach = jnp.where(jnp.isfinite(following), following, reach)
    return jnp.maximum(jnp.mean(jnp.sqrt(reach)), 1e-12)
