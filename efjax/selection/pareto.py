"""The paper's Pareto population, PP."""

import dataclasses
from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from efjax.population import Population
from efjax.selection.base import Origin, Outcome, Ranked, Selection
from efjax.selection.crowding import chain_front, crowding_at_removal
from efjax.selection.dominance import first_front
from efjax.selection.sorting import argsort
from efjax.selection.truncation import chosen
from efjax.trees import pytree, static


class FrontSelection(Selection):
    """Keeps nondominated points, the least crowded first. A subclass measures that in `room`.

    Rows that the front does not need hold the least violating of the other points. They breed only
    while nothing is feasible.
    """

    order = staticmethod(argsort)  # of the rows' scores

    def room(self, f: Float[Array, "n m"], front: Bool[Array, " n"], size: int) -> Array:
        """Returns a crowding score of 0 or more for each row of the front; the highest survive."""
        raise NotImplementedError

    def init(self, first: Population) -> Ranked:
        front = first_front(first.f, first.feasible)
        return self._keep(first, front, jnp.zeros(len(first)), len(first))[0]

    def update(
        self, key: PRNGKeyArray, state: Ranked, offspring: Population, origin: Origin
    ) -> tuple[Ranked, Outcome]:
        size, pool = len(state.population), state.population.join(offspring)
        front = first_front(pool.f, pool.feasible)
        state, kept = self._keep(pool, front, self.room(pool.f, front, size), size)
        return state, Outcome((chosen(kept, len(pool)) & front)[size:], front[size:])

    def _keep(
        self, pool: Population, front: Bool[Array, " n"], crowding: Float[Array, " n"], size: int
    ) -> tuple[Ranked, Array]:
        kept = self.order(jnp.where(front, -crowding - 1e-30, pool.violation))[:size]
        members = jnp.minimum(jnp.sum(front, dtype=jnp.int32), size)
        return Ranked(pool.take(kept), jnp.where(members > 0, members, size)), kept


@pytree
class Pareto(FrontSelection):
    """Keeps the nondominated points, pruned by a crowding distance that is recomputed each time.

    Attributes:
        newcomer: The factor on an offspring's crowding distance. Inserted one at a time, a child
            that dominates nothing stays only if it evens out the gaps. A whole batch of them would
            break up an even, well-converged set, unless they are at this disadvantage.
        rounds: Of parallel pruning; see `crowding_at_removal`.

    References:
        Wang et al., "An effective ensemble framework for multiobjective optimization", IEEE
        Transactions on Evolutionary Computation, 2019.

    Examples:
        >>> member = efjax.Member("sbx", efjax.selection.Pareto(), efjax.operators.SBX())
    """

    newcomer: float = 0.6
    rounds: int = static(default=6)

    def room(self, f: Float[Array, "n m"], front: Bool[Array, " n"], size: int) -> Array:
        weight = jnp.where(jnp.arange(len(f)) < size, 1, self.newcomer)
        return crowding_at_removal(chain_front(f, front), front, self.rounds, weight)


@pytree
class Unconstrained(Selection):
    """Hides the constraints from `inner`, so that its population can cross infeasible regions."""

    inner: Selection

    keeps_violations = False

    def init(self, first: Population) -> Any:
        return self.inner.init(_as_feasible(first))

    def update(
        self, key: PRNGKeyArray, state: Any, offspring: Population, origin: Origin
    ) -> tuple[Any, Outcome]:
        return self.inner.update(key, state, _as_feasible(offspring), origin)


def _as_feasible(rows: Population) -> Population:
    violation = jnp.where(jnp.isinf(rows.violation), rows.violation, 0)
    return dataclasses.replace(rows, violation=violation, constrained=False)
