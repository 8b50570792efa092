"""The paper's Pareto population, PP."""

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from efjax.population import Population
from efjax.pytree import pytree, static
from efjax.selection.base import Origin, Outcome, Ranked, Selection
from efjax.selection.crowding import chain_front, crowding_at_removal
from efjax.selection.dominance import first_front
from efjax.selection.sorting import argsort
from efjax.selection.truncation import chosen


@pytree
class Pareto(Selection):
    """Nondominated points, pruned by crowding distance; the least crowded come first.

    Rows that the front does not need hold the least violating of the other points. They breed only
    while nothing is feasible.
    """

    rounds: int = static(4)
    bias: float = 0.5

    def init(self, first: Population) -> Ranked:
        front = first_front(first.f, first.feasible)
        return _keep(first, front, chain_front(first.f, front).crowding(), len(first))[0]

    def update(
        self, key: PRNGKeyArray, state: Ranked, offspring: Population, origin: Origin
    ) -> tuple[Ranked, Outcome]:
        size, pool = len(state.population), state.population.join(offspring)
        front = first_front(pool.f, pool.feasible)
        room = crowding_at_removal(chain_front(pool.f, front), front, self.rounds, jnp.where(jnp.arange(len(pool))<size,1,self.bias))
        state, kept = _keep(pool, front, room, size)
        return state, Outcome((chosen(kept, len(pool)) & front)[size:])


def _keep(
    pool: Population, front: Bool[Array, " n"], room: Float[Array, " n"], size: int
) -> tuple[Ranked, Array]:
    kept = argsort(jnp.where(front, -1 - room, pool.violation))[:size]
    members = jnp.minimum(jnp.sum(front, dtype=jnp.int32), size)
    return Ranked(pool.take(kept), jnp.where(members > 0, members, size)), kept
