"""Moves on variables that have few values: bits, choices and short integers."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from efjax import random
from efjax.indexing import pick, take
from efjax.kinds import Kinds
from efjax.operators.adaptive import SelfTuning, Setting
from efjax.operators.base import Feedback, Operator, Parents
from efjax.operators.variation import Batch
from efjax.selection.blocks import row_of_least
from efjax.selection.decomposition import Subproblems
from efjax.selection.scalarizing import achievement, feasible_first
from efjax.trees import pytree, static

MOST_CHANGES = 4
PLANNED, OPTIONS = 3, 64  # the changes of a plan, and those that it is chosen from


class Changes(NamedTuple):
    """New values for some variables of each row. A cell is one value of one variable."""

    column: Int[Array, "k slots"]
    value: Float[Array, "k slots"]
    left: Int[Array, "k slots"]  # the cell of the old value
    taken: Int[Array, "k slots"]

    @classmethod
    def draw(cls, key: PRNGKeyArray, kinds: Kinds, x: Batch, count: int) -> "Changes":
        """Draws `count` changes for each row: to any other value, for an integer often the next."""
        table = [(c, b.levels, b.kind == "integer") for b in kinds for c in range(b.start, b.stop)]
        columns, sizes, integers = np.array(table, np.int32).T
        where_key, value_key, near_key = random.split(key, 3)
        at = random.integers(where_key, len(table), (count, len(x)))
        column, levels = take(columns, at), take(sizes, at)
        old = jnp.minimum((pick(x, column.T).T * levels).astype(jnp.int32), levels - 1)
        new = random.integers(value_key, levels - 1, at.shape)
        new += new >= old
        if integers.any():
            near = (take(integers, at) > 0) & random.chance(near_key, 0.5, at.shape)
            new = jnp.where(near, old + jnp.sign(new - old), new)
        first = take(np.cumsum(sizes, dtype=np.int32) - sizes, at)
        return cls(column, (new + 0.5) / levels, first + old, first + new)

    def applied(self, x: Batch, wanted: Bool[Array, "k slots"]) -> Batch:
        """Returns `x` with the `wanted` changes."""
        for column, value in zip(jnp.where(wanted, self.column, -1), self.value, strict=True):
            x = jnp.where(column[:, None] == jnp.arange(x.shape[1]), value[:, None], x)
        return x


@pytree
class Change(SelfTuning):
    """Gives a few variables another value. It tunes how many."""

    kinds: Kinds = static(default=())

    parents = 1
    knows_kinds = True

    def vary(self, key: PRNGKeyArray, setting: Setting, *parents: Batch) -> Batch:
        wanted = jnp.arange(MOST_CHANGES)[:, None] <= MOST_CHANGES * setting.T**2
        return Changes.draw(key, self.kinds, parents[0], MOST_CHANGES).applied(parents[0], wanted)


@pytree
class Borrow(SelfTuning):
    """Takes some of the values in which a mate differs. It tunes how many, from one to half."""

    parents = 2
    knows_kinds = True

    def vary(self, key: PRNGKeyArray, setting: Setting, *parents: Batch) -> Batch:
        x, mate = parents
        differing = jnp.maximum(jnp.sum(x != mate, axis=1, keepdims=True), 2)
        draws = jnp.where(x != mate, random.uniform(key, x.shape), 1)
        rate = 0.5 * (1 / differing) ** (1 - setting)
        return jnp.where(draws <= jnp.maximum(rate, draws.min(axis=1, keepdims=True)), mate, x)


class Effects(NamedTuple):
    """The additive model: what each cell adds to each of `Population.outputs`."""

    added: Float[Array, "outputs cells"]
    left: Int[Array, "planned slots"]  # by each waiting child
    taken: Int[Array, "planned slots"]
    before: Float[Array, "slots outputs"]  # of its parent


@pytree
class Additive(Operator):
    """Changes one variable at random, then up to two that a model says make the best of it.

    The model is a sum of effects, corrected by each child's difference from its parent. It is exact
    for a knapsack, and elsewhere keeps the main effects.
    """

    kinds: Kinds = static()

    parents = 2
    knows_kinds = True

    def init(self, state: Subproblems, slots: int) -> Effects:
        outputs = state.population.outputs.shape[1]
        cells = sum(block.levels * (block.stop - block.start) for block in self.kinds)
        none = jnp.zeros((PLANNED, slots), jnp.int32)
        return Effects(jnp.zeros((outputs, cells)), none, none, jnp.zeros((slots, outputs)))

    def propose(
        self, key: PRNGKeyArray, memory: Effects, state: Subproblems, parents: Parents
    ) -> tuple[Batch, Effects]:
        x, mate = parents.gather(state.population)
        draw_key, coin_key = random.split(key)
        options = Changes.draw(draw_key, self.kinds, x, OPTIONS)
        effect = jnp.stack([take(a, options.taken) - take(a, options.left) for a in memory.added])
        before = take(state.population.outputs, parents.rows[0])
        weights, expected = take(state.weights, parents.origin), before.T[:, None]
        # Most often, the first change is to a value that has served the mate.
        as_in_mate = jnp.abs(pick(mate, options.column.T).T - options.value) < 1e-6
        cost = jnp.where(as_in_mate & random.chance(coin_key, 0.7, (len(x),)), 0.0, 1.0)
        free, plan, wanted = jnp.ones_like(as_in_mate), [], []
        for _ in range(PLANNED):
            cost = jnp.where(free, cost, jnp.inf)
            best = row_of_least(cost)[None]
            plan.append(best)
            wanted.append(pick(cost, best, axis=0) < jnp.inf)
            expected += jnp.where(wanted[-1], pick(effect, best[None], axis=1), 0)
            free &= options.column != pick(options.column, best, axis=0)
            now, then = (_fitness(state, weights, f) for f in (expected, expected + effect))
            cost = jnp.where(then < now, 1 / (now - then), jnp.inf)
        made = Changes(*(pick(part, jnp.vstack(plan), axis=0) for part in options))
        taken = jnp.where(jnp.vstack(wanted), made.taken, made.left)
        return made.applied(x, taken != made.left), Effects(memory.added, made.left, taken, before)

    def learn(self, memory: Effects, state: Subproblems, feedback: Feedback) -> Effects:
        effects, changed = memory.added.T, memory.taken != memory.left
        expected = (take(effects, memory.taken) - take(effects, memory.left)).sum(axis=0)
        error = feedback.offspring.outputs - memory.before - expected
        counts = changed & feedback.mine & jnp.isfinite(error).all(axis=1)
        part = jnp.where(counts[..., None], error / (2 * changed.sum(axis=0))[:, None], 0)
        cells = jnp.concatenate([memory.taken, memory.left])
        total = _sums_by_cell(jnp.concatenate([part, -part]), cells, len(effects))
        visits = jnp.zeros(len(effects), jnp.int32).at[cells].add(jnp.concatenate([counts, counts]))
        return memory._replace(added=memory.added + total.T / jnp.maximum(visits, 1))


def _sums_by_cell(
    values: Float[Array, "k slots outputs"], cells: Int[Array, "k slots"], size: int
) -> Float[Array, "size outputs"]:
    """Adds up the values of each cell, in fixed point.

    A GPU adds scattered values in any order, and only a sum of integers does not depend on that.
    """
    floats = jnp.finfo(values.dtype)
    unit = jnp.maximum(jnp.abs(values).max(axis=(0, 1)) / (2**30 // cells.size), floats.tiny)
    whole = jnp.round(values / unit).astype(jnp.int32)
    return unit * jnp.zeros((size, len(unit)), jnp.int32).at[cells].add(whole)


def _fitness(
    state: Subproblems, weights: Float[Array, "slots m"], outputs: Float[Array, "outputs k slots"]
) -> Float[Array, "k slots"]:
    """Scalarises predicted outputs. Unlike a subproblem's value, it rewards passing the ideal."""
    m, factors = weights.shape[1], weights / state.scale
    terms = [(outputs[j] - state.ideal[j]) * factors[:, j] for j in range(m)]
    violation = sum(jnp.maximum(limit, 0) for limit in outputs[m:])
    # Options are compared by differences of these keys, which a huge one would round away.
    return feasible_first(
        achievement(terms, augmentation=1), jnp.asarray(violation), infeasible=1e3
    )
