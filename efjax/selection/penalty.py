"""Crossing infeasible regions: a second set of subproblems, which only pays a penalty."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from efjax.population import Population, Revaluation, extent, inliers
from efjax.selection.base import Origin, Outcome, Selection
from efjax.selection.decomposition import Decomposition, Subproblems
from efjax.trees import pytree

IS_RELAXED = np.array([False, True])  # of the two sets


class Relaxation(NamedTuple):
    """What the relaxed set has of its own."""

    ideal: Float[Array, " m"]
    scale: Float[Array, " m"]
    generation: Int[Array, ""]
    unit: Float[Array, " m"]  # the objectives' ranges over the largest violation, after the push


@pytree
class PushAndPull(Selection):
    """Holds each subproblem of `inner` twice: a strict one, and then a relaxed one.

    As in push and pull search (Fan et al. 2019), the relaxed set first ignores the constraints.
    Then a growing penalty pulls it to the feasible front from the far side. Unlike a shrinking
    tolerance, that never lets a poor row win for being feasible, so it arrives well spread out.

    Both sets select from all offspring, and a mating that follows progress breeds more on the one
    that gains. The state is `Subproblems` of 2 N rows, with the strict set's ideal and scale.

    Attributes:
        horizon: The generations of that cycle. Each further cycle doubles the run's length.
        push: The part of a cycle without a penalty.
        first, last: The penalty for the violation at which the push ended, in objectives' ranges.
        interest: What the relaxed set's gains count for, beside the strict set's.
    """

    inner: Decomposition
    horizon: int
    push: float = 0.35
    first: float = 0.1
    last: float = 3e3
    interest: float = 0.5

    has_subproblems = True

    def init(self, first: Population) -> Subproblems:
        nothing = jnp.zeros(first.f.shape[1])
        both = jax.vmap(lambda relaxed: self.inner.init(_seen(first, relaxed, nothing)))(IS_RELAXED)
        neighbours = both.neighbours + len(first) * IS_RELAXED[:, None, None]
        state = jax.tree.map(lambda leaf: leaf[0], both)._replace(
            weights=_flat(both.weights), neighbours=_flat(neighbours), augment=_flat(both.augment)
        )
        return _with_sets(state, both, jnp.int32(0), nothing)

    def update(
        self, key: PRNGKeyArray, state: Subproblems, offspring: Population, origin: Origin
    ) -> tuple[Subproblems, Outcome]:
        size, relaxation = len(state.population) // 2, state.relaxation
        penalty, unit = self._penalty(state)
        shared = state._replace(
            weights=state.weights[:size],
            neighbours=state.neighbours[:size],
            augment=jax.tree.map(lambda column: column[:size], state.augment),
            relaxation=None,
        )
        origin = jnp.where(origin < size, origin, origin - size)

        def select(
            relaxed: Array, rows: Population, progress: Array, weight: Array
        ) -> tuple[Subproblems, Outcome]:
            rows = _seen(rows, relaxed, penalty)
            least = jnp.min(rows.f, axis=0)  # the ideal point must retreat as the penalty grows
            ideal = jnp.where(penalty.any() & (least < jnp.inf), least, relaxation.ideal)
            one = shared._replace(
                population=rows,
                progress=progress / weight,
                ideal=jnp.where(relaxed, ideal, state.ideal),
                scale=jnp.where(relaxed, relaxation.scale, state.scale),
            )
            one, outcome = self.inner.update(key, one, _seen(offspring, relaxed, penalty), origin)
            return one._replace(progress=weight * one.progress), outcome

        rows, progress = jax.tree.map(
            lambda column: column.reshape(2, size, *column.shape[1:]),
            (state.population, state.progress),
        )
        weights = jnp.where(IS_RELAXED, self.interest, 1)
        both, outcomes = jax.vmap(select)(jnp.asarray(IS_RELAXED), rows, progress, weights)
        gains = jax.tree.map(lambda gain: jnp.sum(weights[:, None] * gain, axis=0), outcomes[2:])
        outcome = Outcome(outcomes.accepted[0], outcomes.worthy[0], *gains)
        return _with_sets(state, both, relaxation.generation + 1, unit), outcome

    def revalued(self, state: Subproblems, revalue: Revaluation, worse: Array) -> Subproblems:
        return state.holding(revalue(state.population), worse)

    def _penalty(self, state: Subproblems) -> tuple[Float[Array, " m"], Float[Array, " m"]]:
        """Returns what a violation of 1 now adds to each objective, and the next `unit`."""
        age, rows = state.relaxation.generation / self.horizon, state.population
        phase = jnp.where(age < 1, age, 2 ** (jnp.log2(age) % 1) - 1)  # from 0 to 1 in each cycle
        known = inliers(rows.f, jnp.isfinite(rows.violation))
        largest = jnp.max(jnp.where(known, rows.violation, 0))
        measured = extent(rows.f, known)[1] / jnp.where(largest > 0, largest, 1)
        pulled = (phase - self.push) / (1 - self.push)
        unit = jnp.where(pulled < 0, measured, state.relaxation.unit)
        penalty = unit * self.first * (self.last / self.first) ** pulled
        return jnp.where(pulled < 0, 0, jnp.minimum(penalty, jnp.finfo(unit.dtype).max)), unit


def _seen(rows: Population, relaxed: Bool[Array, ""], penalty: Float[Array, " m"]) -> Population:
    """Returns the rows, if `relaxed` as feasible and penalised. `extras` keeps their values."""
    penalised = relaxed & jnp.isfinite(rows.violation)
    added = jnp.minimum(rows.violation[:, None] * penalty, jnp.finfo(penalty.dtype).max ** 0.5)
    return dataclasses.replace(
        rows,
        f=jnp.where(penalised[:, None], rows.f + added, rows.f),
        violation=jnp.where(penalised, 0, rows.violation),
        extras=(rows.f, rows.violation, rows.extras),
    )


def _with_sets(
    state: Subproblems, both: Subproblems, generation: Int[Array, ""], unit: Float[Array, " m"]
) -> Subproblems:
    """Returns `state` with the rows and scales of `both`, whose first axis is that of the sets."""
    f, violation, extras = both.population.extras
    rows = dataclasses.replace(both.population, f=f, violation=violation, extras=extras)
    return state._replace(
        population=_flat(rows),
        replaced=_flat(both.replaced),
        progress=_flat(both.progress),
        ideal=both.ideal[0],
        scale=both.scale[0],
        relaxation=Relaxation(both.ideal[1], both.scale[1], generation, unit),
    )


def _flat(tree: Any) -> Any:
    return jax.tree.map(lambda leaf: leaf.reshape(2 * leaf.shape[1], *leaf.shape[2:]), tree)
