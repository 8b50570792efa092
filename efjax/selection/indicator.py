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
    rounds: int = static(6)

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
    # c, the largest indicator, is sought from the rows that are worst in an objective or in volume.
    sizes = jnp.column_stack([room, jnp.prod(room, axis=1)])
    worst = room[jnp.argmin(jnp.where(mask[:, None], sizes, jnp.inf), axis=0)]
    largest = jnp.maximum(jnp.max(jnp.where(mask, _indicator(worst, room), 0)), 1e-12)
    pressure = jnp.exp(jnp.minimum(_indicator(room, room) * (-1 / (largest * kappa)), 80))
    return jnp.where(jnp.eye(len(f), dtype=bool), 0, pressure)


def _indicator(a: Float[Array, "i m"], b: Float[Array, "j m"]) -> Float[Array, "i j"]:
    """The volume that b dominates and a does not; if there is none, minus a's surplus."""
    shared, covers = jnp.ones(()), jnp.ones((), bool)
    for mine, theirs in zip(a.T, b.T, strict=True):
        shared = shared * jnp.minimum(mine[:, None], theirs)
        covers = covers & (mine[:, None] >= theirs)
    return jnp.prod(b, axis=1) - jnp.where(covers, jnp.prod(a, axis=1)[:, None], shared)
