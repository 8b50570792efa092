"""Constraint repair: Newton steps on a linear model that is fitted to past evaluations."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PRNGKeyArray

from efjax import random
from efjax.indexing import take
from efjax.kinds import Kinds, columns_of
from efjax.operators.arrays import matmul, pushed, solve_positive
from efjax.operators.base import Feedback, Operator, Parents
from efjax.operators.variation import Batch
from efjax.population import Population
from efjax.selection.dominance import compare
from efjax.selection.sorting import argsort
from efjax.trees import pytree, static

# How urgently a row awaits a step.
SPENT, IDLE, PROMISING, UNDER_WAY = -1.0, 0.0, 1.0, 2.0

CLOSEST = 1e-3  # of the typical squared distance; nearer rows weigh no more
RIDGE = 1e-5
PASSES = 3
MOST_ELIMINATED = 4  # unknowns; so few take fewer kernels by Gauss–Jordan than by LAPACK


class History(NamedTuple):
    """The latest evaluated rows, newest first."""

    x: Float[Array, "remembered d"]
    values: Float[Array, "remembered c"]  # g, then h
    violation: Float[Array, " remembered"]
    urgency: Float[Array, " remembered"]


class Repairs(NamedTuple):
    history: History
    chosen: Int[Array, " slots"]  # the rows that its children come from


@pytree
class Newton(Operator):
    """Repairs infeasible children that no feasible row dominates, by a Newton step a generation.

    Attributes:
        remembered: How many rows it fits to.
        overshoot: It aims inside an inequality by this part of the distance to it.
        progress: A repair goes on while each step leaves less than this part of the violation.
    """

    remembered: int = static()
    equalities: int = static(default=0)
    kinds: Kinds = static(default=())
    overshoot: float = 0.05
    progress: float = 0.7

    parents = 1
    knows_kinds = True

    def init(self, state: Any, slots: int) -> Repairs:
        rows = state.population.cycled(self.remembered)
        return Repairs(self._history(rows, jnp.zeros(len(rows))), jnp.zeros(slots, jnp.int32))

    def propose(
        self, key: PRNGKeyArray, memory: Repairs, state: Any, parents: Parents
    ) -> tuple[Batch, Repairs]:
        history, known = memory.history, jnp.isfinite(memory.history.violation)
        age = jnp.linspace(0, 1, self.remembered) + random.uniform(key, known.shape)
        chosen = argsort(jnp.where(known, age / 2 - history.urgency, jnp.inf))[: len(memory.chosen)]
        values = jnp.where(known[:, None], history.values, 0)
        equal = np.arange(values.shape[1]) >= values.shape[1] - self.equalities
        free = columns_of(self.kinds, history.x.shape[1], "real", "unbounded")

        def step(x: Float[Array, " d"], value: Float[Array, " c"]) -> Float[Array, " d"]:
            jacobian = fit_jacobian(history.x - x, values - value, known)
            value += self.overshoot * jnp.abs(value) * ~equal
            return nearest_feasible(x, value, jacobian, equal, free)

        return jax.vmap(step)(take(history.x, chosen), take(values, chosen)), Repairs(
            history, chosen
        )

    def learn(self, memory: Repairs, state: Any, feedback: Feedback) -> Repairs:
        history, chosen = memory
        children, held = feedback.offspring, state.population
        rows = feedback.generation_rows or children
        beaten = (compare(held.f, rows.f)[0] & (held.excess == 0)[:, None]).any(axis=0)
        # Its own children are known among the rest by their violations.
        same = (rows.excess[:, None] == children.excess) & feedback.mine
        closer = children.excess < self.progress * take(history.violation, chosen)
        stages = [beaten | (rows.excess == 0), (same & closer).any(axis=1), same.any(axis=1)]
        fresh = self._history(rows, jnp.select(stages, [IDLE, UNDER_WAY, IDLE], PROMISING))
        spent = ((np.arange(self.remembered)[:, None] == chosen) & feedback.mine).any(axis=1)
        urgency = jnp.where(spent, SPENT, history.urgency)
        return Repairs(pushed(fresh, history._replace(urgency=urgency)), chosen)

    def _history(self, rows: Population, urgency: Float[Array, " n"]) -> History:
        assert rows.limits is not None
        border = rows.limits.shape[1] - 2 * self.equalities
        g, above, below = jnp.split(rows.limits, [border, border + self.equalities], axis=1)
        h = jnp.where(jnp.isfinite(above), (above - below) / 2, 0)
        return History(rows.x, jnp.hstack([g, h]), rows.excess, urgency)


def fit_jacobian(
    moves: Float[Array, "n d"], changes: Float[Array, "n c"], known: Bool[Array, " n"]
) -> Float[Array, "c d"]:
    """Fits the constraints' Jacobian by least squares, weighing rows by their curvature error.

    The last steps of a repair are the nearest rows, so the model improves as in Broyden's method.
    """
    square = jnp.sum(moves**2, axis=1)
    known &= square > 0
    typical = jnp.exp(jnp.mean(jnp.log(square), where=known))
    weight = jnp.where(known, (square / typical + CLOSEST) ** -2, 0)
    products = matmul(moves.T * weight, jnp.hstack([moves, changes]))
    gram, right = jnp.split(products, [moves.shape[1]], axis=1)
    ridge = RIDGE * gram + RIDGE**2 * jnp.sum(weight * square)
    return _solve(gram + ridge * jnp.eye(len(gram)), right).T


def nearest_feasible(
    x: Float[Array, " d"],
    value: Float[Array, " c"],
    jacobian: Float[Array, "c d"],
    equal: Bool[ArrayLike, " c"],
    free: Bool[ArrayLike, " d"],
) -> Float[Array, " d"]:
    """Projects `x` to where the linear model is 0 in the `equal` rows, and at most 0 in the rest.

    It stays in the unit box. Each pass also holds to the constraints and bounds that the one before
    it broke.
    """
    length = jnp.linalg.norm(jacobian * free, axis=1) + 1e-20
    jacobian, value = jacobian * free / length[:, None], value / length

    def model(y: Float[Array, " d"]) -> Float[Array, " c"]:
        return value if y is x else value + jnp.sum(jacobian * (y - x), axis=1)

    y, start, active = x, x, jnp.asarray(equal)
    for _ in range(PASSES):
        active |= model(y) > 0
        rows = jnp.where(active[:, None] & free, jacobian, 0)
        y = start - _least_step(rows, jnp.where(active, model(start), 0))
        y, free = jnp.clip(y, 0, 1), free & (y >= 0) & (y <= 1)
        start = jnp.where(free, x, y)
    return jnp.where(jnp.isfinite(y), y, x)


def _least_step(rows: Float[Array, "c d"], miss: Float[Array, " c"]) -> Float[Array, " d"]:
    """Returns the shortest step whose product with `rows` is `miss`, by ridge regression."""
    tall = len(rows) > rows.shape[1]
    short = rows.T if tall else rows
    gram = jnp.sum(short[:, None] * short, axis=-1) + RIDGE * jnp.eye(len(short))
    if tall:
        return _solve(gram, jnp.sum(short * miss, axis=1, keepdims=True))[:, 0]
    return jnp.sum(_solve(gram, miss[:, None]) * rows, axis=0)


def _solve(matrix: Float[Array, "k k"], right: Float[Array, "k c"]) -> Float[Array, "k c"]:
    """Solves a system whose matrix is positive definite."""
    size = len(matrix)
    if size > MOST_ELIMINATED:
        return solve_positive(matrix, right)
    both = jnp.hstack([matrix, right])
    for k in range(size):
        pivot = both[k] / both[k, k]
        both = jnp.where(np.arange(size)[:, None] == k, pivot, both - both[:, k, None] * pivot)
    return both[:, size:]
