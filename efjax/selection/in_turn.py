"""The paper's two populations as its Algorithm 3 has them: the children enter one at a time.

Only `ef_pd(faithful=True)` uses these scans. On a GPU they need N times the launches of a batch.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from efjax import random
from efjax.indexing import pick, take
from efjax.population import Population
from efjax.selection.base import Origin, Outcome, Ranked, Selection
from efjax.selection.decomposition import Decomposition, Subproblems, nearest_direction
from efjax.selection.pareto import Pareto
from efjax.selection.sorting import argsort, invert
from efjax.trees import pytree


@pytree
class DecompositionInTurn(Decomposition):
    """Each child takes the first n_r subproblems that it improves, and is paid for each."""

    def update(
        self, key: PRNGKeyArray, state: Subproblems, offspring: Population, origin: Origin
    ) -> tuple[Subproblems, Outcome]:
        size, pool = len(state.population), state.population.join(offspring)
        state = self._calibrate(state, state.population, offspring)
        shifted = state.shift(offspring.f)
        centre = jnp.where(origin < 0, nearest_direction(shifted, size, self.divide), origin)
        visited = take(state.neighbours, centre)
        turn_key, visit_key = random.split(key)
        tie_break = random.uniform(visit_key, visited.shape)
        limit = self._most_claims(size)
        bids = state.values_on(visited.T, shifted).T

        def enter(held: tuple[Array, Array], child: Array) -> tuple[tuple[Array, Array], Array]:
            places, bid, violation = visited[child], bids[child], offspring.violation[child]
            holder, value = (take(part, places) for part in held)
            theirs = take(pool.violation, holder)
            feasible = (violation == 0) & (theirs == 0)
            improves = jnp.where(feasible, bid < value, violation < theirs)
            ahead = improves & (tie_break[child] < tie_break[child][:, None])
            wins = improves & (ahead.sum(axis=1) < limit)
            gain = jnp.where(wins & feasible, value - bid, 0)
            relative = gain / jnp.where(gain > 0, value, 1)
            holders = (
                held[0].at[places].set(jnp.where(wins, size + child, holder), unique_indices=True)
            )
            values = held[1].at[places].set(jnp.where(wins, bid, value), unique_indices=True)
            return (holders, values), jnp.stack([wins.astype(float), gain, relative]).sum(axis=1)

        turns = argsort(random.uniform(turn_key, (len(offspring),)))
        start = jnp.arange(size, dtype=turns.dtype), state.values(state.population.f)
        (holders, _), earned = jax.lax.scan(enter, start, turns)
        wins, gain, relative = take(earned, invert(turns)).T
        state = state._replace(population=pool.take(holders), replaced=holders >= size)
        return state, Outcome(wins > 0, wins > 0, gain, relative)


class SortedFront(NamedTuple):
    """A subset of rows that were sorted once, along each objective and along its negative."""

    rows: Bool[Array, " n"]
    place: Int[Array, "2*m n+1"]  # from 1; one more column stands after all rows
    values: Float[Array, "2*m n+1"]  # by place; −inf at 0
    before: Int[Array, "2*m n+1"]  # the place of the subset's last row before each; 0 for none

    @staticmethod
    def of(f: Float[Array, "m n"], rows: Bool[Array, " n"]) -> "SortedFront":
        order = jax.vmap(argsort)(f)
        order, f = jnp.vstack([order, order[:, ::-1]]), jnp.vstack([f, -f])
        first, last = ((0, 0), (1, 0)), ((0, 0), (0, 1))
        place = jnp.pad(jax.vmap(invert)(order), last, constant_values=len(rows)) + 1
        held = jnp.where(take(rows, order), jnp.arange(len(rows), dtype=place.dtype) + 1, 0)
        before = pick(jax.lax.cummax(jnp.pad(held, first), axis=1), place - 1)
        return SortedFront(
            rows, place, jnp.pad(pick(f, order), first, constant_values=-jnp.inf), before
        )

    def adding(self, row: Array) -> "SortedFront":
        place = self.place[:, row, None]
        before = jnp.where(self.place > place, jnp.maximum(self.before, place), self.before)
        return self._replace(rows=self.rows.at[row].set(True), before=before)

    def without(self, row: Array) -> "SortedFront":
        place, earlier = self.place[:, row, None], self.before[:, row, None]
        before = jnp.where(self.before == place, earlier, self.before)
        return self._replace(rows=self.rows.at[row].set(False), before=before)

    def crowding(self) -> Float[Array, " n"]:
        """NSGA-II's distance, with a large number for an end. Other rows get infinity."""
        total = jnp.zeros(())
        for below, above in zip(*jnp.split(pick(self.values, self.before), 2), strict=True):
            span = below[-1] + above[-1]
            total += jnp.where(span > 0, -(below[:-1] + above[:-1]) / span, 0)
        return jnp.where(self.rows, jnp.minimum(total, 1e30), jnp.inf)


@pytree
class ParetoInTurn(Selection):
    """Each undominated child joins the front; if that is then too large, the most crowded goes."""

    def init(self, first: Population) -> Ranked:
        return Pareto().init(first)

    def update(
        self, key: PRNGKeyArray, state: Ranked, offspring: Population, origin: Origin
    ) -> tuple[Ranked, Outcome]:
        size, pool = len(state.population), state.population.join(offspring)
        f = jnp.where(pool.feasible, pool.f.T, jnp.inf)

        def rows_that(compare: Callable[..., Array], child: Array) -> Bool[Array, " n"]:
            return functools.reduce(jnp.logical_and, (compare(line, line[child]) for line in f))

        def join(front: SortedFront, child: Array) -> SortedFront:
            beaten = rows_that(jnp.greater_equal, child)
            front = jax.lax.while_loop(
                lambda front: jnp.any(front.rows & beaten),
                lambda front: front.without(jnp.argmax(front.rows & beaten)),
                front,
            ).adding(child)
            return jax.lax.cond(
                front.rows.sum() > size,
                lambda: front.without(jnp.argmin(front.crowding())),
                lambda: front,
            )

        def enter(front: SortedFront, child: Array) -> tuple[SortedFront, Array]:
            joins = pool.feasible[child] & ~jnp.any(front.rows & rows_that(jnp.less_equal, child))
            front = jax.lax.cond(joins, lambda: join(front, child), lambda: front)
            return front, front.rows[child]

        turns = argsort(random.uniform(key, (len(offspring),)))
        front = SortedFront.of(f, (jnp.arange(len(pool)) < state.breeders) & pool.feasible)
        front, entered = jax.lax.scan(enter, front, size + turns)
        kept = argsort(jnp.where(front.rows, -front.crowding() - 1e-30, pool.violation))[:size]
        breeders = jnp.where(front.rows.any(), front.rows.sum(dtype=jnp.int32), size)
        accepted = take(entered, invert(turns))
        return Ranked(pool.take(kept), breeders), Outcome(accepted, accepted)
