"""IBEA's selection, by the hypervolume-difference indicator."""

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from efjax.population import Population, rescale
from efjax.selection.pruning import prune_by_pressure
from efjax.selection.truncation import Truncation
from efjax.trees import pytree, static


@pytree
class Indicator(Truncation):
    """Drops the points that the others make most dispensable.

    Attributes:
        kappa: κ, the indicator's scaling.
        reference: ρ, the reference point in objectives scaled to [0, 1].
    """

    kappa: float = 0.05
    reference: float = 2.0
    rounds: int = static(default=6)

    def merit(self, key: PRNGKeyArray, pool: Population, size: int) -> Float[Array, " n"]:
        pressure = pairwise_pressure(pool.f, pool.feasible, self.kappa, self.reference)
        return prune_by_pressure(pressure, pool.feasible, size, self.rounds)

    def workspace(self, size: int) -> int:
        return 2 * (2 * size) ** 2


def pairwise_pressure(
    f: Float[Array, "n m"], mask: Bool[Array, " n"], kappa: Array | float, reference: Array | float
) -> Float[Array, "n n"]:
    """exp(−I(a, b) / (c·κ)) of each row a on each column b; 0 on the diagonal."""
    room = 1 - rescale(f, mask) / reference  # volumes as shares of the largest cannot overflow
    indicator = _indicator(room)
    largest = jnp.max(jnp.where(mask[:, None] & mask, indicator, 0), axis=0).max()
    pressure = jnp.exp(jnp.minimum(indicator * (-1 / (kappa * jnp.maximum(largest, 1e-12))), 80))
    return jnp.where(jnp.eye(len(f), dtype=bool), 0, pressure)


def _indicator(room: Float[Array, "n m"]) -> Float[Array, "n n"]:
    """The volume that b dominates and a does not; if there is none, minus a's surplus."""
    shared, covers = jnp.ones(()), jnp.ones((), bool)
    for side in room.T:
        shared = shared * jnp.minimum(side[:, None], side)
        covers = covers & (side[:, None] >= side)
    volume = jnp.prod(room, axis=1)
    return volume - jnp.where(covers, volume[:, None], shared)
