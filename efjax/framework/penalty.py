"""Two copies of an ensemble: one keeps to the constraints, and one only pays a penalty for them."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int, PRNGKeyArray

from efjax.framework.competition import Ensemble
from efjax.framework.wrappers import Wrapper
from efjax.indexing import where_rows
from efjax.population import Population, extent
from efjax.trees import pytree

T = TypeVar("T")

STRICT, RELAXED = COPIES = np.arange(2, dtype=np.int32)


class PenaltyState(NamedTuple):
    copies: Any  # the ensemble's states, with a leading axis of 2
    generation: Int[Array, ""]
    owed: Float[Array, ""]  # generations, to the relaxed copy
    gains: Float[Array, " 2"]  # a moving average of what a child of each copy gains
    unit: Float[Array, " m"]  # the objectives' ranges over the largest violation, after the push

    @property
    def breeding(self) -> Int[Array, ""]:
        """The copy that breeds this generation."""
        return (self.owed >= 1).astype(jnp.int32)


@pytree
class WithPenalizedCopy(Wrapper):
    """Runs a second, relaxed copy of an ensemble, to cross infeasible regions.

    Each generation is bred by one copy, more often by the one that gains, and both select from it.
    The strict copy gives the answer.

    As in push and pull search (Fan et al. 2019), the relaxed copy first ignores the constraints.
    Then a growing penalty pulls it to the feasible front from the far side. Unlike a shrinking
    tolerance, that never lets a poor row win for being feasible, so it arrives well spread out.

    Attributes:
        horizon: The generations of that cycle. Each further cycle doubles the run's length.
        wait: For so many generations the relaxed copy gets only its `least` share.
        push: The part of a cycle without a penalty.
        first, last: The penalty for the violation at which the push ended, in objectives' ranges.
        usual: The relaxed copy's share while both gain much less than `stall`.
        least, most: Bounds on that share.
    """

    inner: Ensemble
    horizon: int
    wait: int = 0
    push: float = 0.35
    first: float = 0.1
    last: float = 3e3
    usual: float = 0.7
    stall: float = 0.002
    least: float = 0.15
    most: float = 0.85

    @property
    def member_names(self) -> tuple[str, ...]:
        return (*self.inner.member_names, "relaxed")

    def workspace(self, population: int, variables: int) -> int:
        return 3 * self.inner.workspace(population, variables)

    def init(self, key: PRNGKeyArray, first: Population) -> PenaltyState:
        no_penalty, rows = jnp.zeros(first.f.shape[1]), _with_true_objectives(first)
        copies = _in_both(lambda copy, _: self.inner.init(key, _seen_by(copy, no_penalty, rows)))
        return PenaltyState(copies, jnp.int32(0), jnp.zeros(()), jnp.zeros(2), no_penalty)

    def fast_forward(self, state: PenaltyState, generations: Int[Array, ""]) -> PenaltyState:
        # The push may be over, and only a push measures the penalty's unit.
        return state._replace(
            copies=jax.vmap(self.inner.fast_forward, (0, None))(state.copies, generations),
            generation=state.generation + generations,
            unit=self._penalty(state)[1],
        )

    def ask(self, key: PRNGKeyArray, state: PenaltyState) -> tuple[Array, PenaltyState]:
        def store(both: Array, old: Array, new: Array) -> Array:
            return both if new is old else where_rows(state.breeding == COPIES, _twice(new), both)

        before = _one_of(state.copies, state.breeding)
        x, after = self.inner.ask(key, before)
        return x, state._replace(copies=jax.tree.map(store, state.copies, before, after))

    def tell(
        self, key: PRNGKeyArray, state: PenaltyState, offspring: Population
    ) -> tuple[PenaltyState, Float[Array, " members"]]:
        inner, breeding = self.inner, state.breeding
        penalty, unit = self._penalty(state)

        def select(copy: Int[Array, ""], before: Any) -> tuple[Any, Array, Any]:
            def seen(rows: Population) -> Population:
                return _seen_by(copy, penalty, rows)

            before = inner.revalued(before, seen, worse=(copy == RELAXED) & penalty.any())
            before = inner.awaiting_outsiders(before, copy != breeding)
            after, shares = inner.tell(key, before, seen(_with_true_objectives(offspring)))
            return after, shares, inner.improvement(before, after)

        copies, shares, improvements = _in_both(select, state.copies)
        copies = inner.map_shared_memories(copies, lambda both: _twice(_one_of(both, breeding)))
        gain = jnp.sum(improvements) / len(offspring)
        gains = state.gains + 0.1 * (breeding == COPIES) * (gain - state.gains)
        share = (gains[RELAXED] + self.usual * self.stall) / (sum(gains) + self.stall)
        most = jnp.where(state.generation < self.wait, self.least, self.most)
        owed = state.owed - breeding + jnp.clip(share, self.least, most)
        following = PenaltyState(copies, state.generation + 1, owed, gains, unit)
        return following, jnp.append(shares[STRICT], breeding)

    def answer(self, state: PenaltyState) -> Population:
        rows = self.inner.answer(_one_of(state.copies, STRICT))
        return dataclasses.replace(rows, extras=rows.extras[1])

    def _penalty(self, state: PenaltyState) -> tuple[Float[Array, " m"], Float[Array, " m"]]:
        """Returns what a violation of 1 now adds to each objective, and the next `unit`."""
        age = state.generation / self.horizon
        phase = jnp.where(age < 1, age, 2 * jnp.frexp(age)[0] - 1)  # from 0 to 1 in each cycle
        rows = jax.tree.map(jnp.concatenate, self.inner.working_rows(state.copies))
        known = jnp.isfinite(rows.violation)
        largest = jnp.max(rows.excess, where=known, initial=0)
        measured = extent(rows.extras[0], known)[1] / jnp.where(largest > 0, largest, 1)
        pulled = (phase - self.push) / (1 - self.push)
        unit = jnp.where(pulled < 0, measured, state.unit)
        penalty = unit * self.first * (self.last / self.first) ** pulled
        return jnp.where(pulled < 0, 0, jnp.nan_to_num(penalty)), unit


def _with_true_objectives(rows: Population) -> Population:
    """Keeps `f` among the extras, so that each new penalty can be added to it."""
    return dataclasses.replace(rows, extras=(rows.f, rows.extras))


def _seen_by(copy: Int[Array, ""], penalty: Float[Array, " m"], rows: Population) -> Population:
    """Returns the rows as they are for the strict copy; feasible and penalised for the other."""
    unchanged = (copy == STRICT) | jnp.isinf(rows.violation)
    added = jnp.minimum(rows.excess[:, None] * penalty, jnp.finfo(penalty.dtype).max ** 0.5)
    f = jnp.where(unchanged[:, None], rows.f, rows.extras[0] + added)
    return dataclasses.replace(rows, f=f, violation=jnp.where(unchanged, rows.violation, 0))


def _in_both(step: Callable[[Array, Any], T], states: Any = None) -> T:
    """Maps `step` over the copies: in turn on a CPU, and at once on a GPU, to save launches."""
    once = jax.jit(lambda pair: step(*pair))  # traced once for both
    return jax.lax.platform_dependent(
        (COPIES, states), cpu=lambda pairs: jax.lax.map(once, pairs), default=jax.vmap(once)
    )


def _one_of(both: T, copy: ArrayLike) -> T:
    """Returns one copy's part. Unlike an index, a `select` fuses with whatever reads it."""
    return jax.tree.map(lambda leaf: jax.lax.select(copy == STRICT, leaf[0], leaf[1]), both)


def _twice(one: T) -> T:
    return jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, (2, *leaf.shape)), one)
