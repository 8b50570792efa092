"""Selections that know nothing of the front beforehand: not its scale, shape or outliers."""

import dataclasses

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from efjax.indexing import take
from efjax.population import Population, extent, inliers
from efjax.selection.archive import spread
from efjax.selection.base import Ranked
from efjax.selection.decomposition import Decomposition, Subproblems, follow_front
from efjax.selection.dominance import first_front
from efjax.selection.pareto import Pareto
from efjax.selection.pruning import REMOVED, prune_by_pressure
from efjax.selection.sorting import argsort, coarse_argsort
from efjax.trees import pytree

# The pressure between two rows falls with this power of their squared shifted distance. A steep
# one makes a search converge. A gentle one also feels the farther rows, and so spreads an answer.
STEEP, GENTLE = 4.0, 1.5
ROUNDS = 8
MOST_CLUSTERS = 2_048  # the rows of an answer that are worth quadratic time


@pytree
class Crowded(Pareto):
    """`Pareto` for less: all of the first rows breed, and nearly equal scores count as tied."""

    order = staticmethod(coarse_argsort)

    def init(self, first: Population) -> Ranked:
        return Ranked(first, jnp.int32(len(first)))


@pytree
class Shifted(Crowded):
    """A Pareto population that still converges where nearly all rows are nondominated."""

    def room(self, f: Float[Array, "n m"], front: Bool[Array, " n"], size: int) -> Array:
        return shifted_room(f, front, size, STEEP)

    def workspace(self, size: int) -> int:
        return 2 * (4 * size) ** 2  # for the answer, which is chosen among all rows that are held


def shifted_room(
    f: Float[Array, "n m"], front: Bool[Array, " n"], size: int, power: float
) -> Float[Array, " n"]:
    """Returns a score that is highest for the `size` rows that pruning by shifted distance keeps.

    That distance (Li, Yang and Liu 2014) counts only the objectives in which a row is better than
    another. So a row that is far from the rest only by being worse goes first. It uses no
    directions, and so suits any shape of front.
    """
    known = inliers(f, front)
    low, width = extent(f, known)
    points = jnp.where(front[:, None], jnp.minimum((f - low) / width, 1e6), 0)
    # A corner is best in all objectives but one. The corners set the scale, and always stay.
    others = points.sum(axis=1, keepdims=True) - points
    corners = jnp.argmin(jnp.where(known[:, None], others, jnp.inf), axis=0)
    reach = take(points, corners).max(axis=0)
    points /= jnp.where(reach > 1e-4, reach, 1)
    spared = jnp.eye(len(f), dtype=bool) | (jnp.arange(len(f)) == corners[:, None]).any(axis=0)
    lead = sum(jnp.maximum(column[:, None] - column, 0) ** 2 for column in points.T)
    pressure = jnp.where(spared, 0, (1e-4 / (lead + 1e-12)) ** power)
    return prune_by_pressure(pressure, front, size, ROUNDS) - REMOVED


def spread_by_shifted_distance(pool: Population, size: int) -> Population:
    """Returns `size` rows that represent a front in many objectives, then the least violating."""
    front = first_front(pool.f, pool.feasible)
    room = shifted_room(pool.f, front, size, GENTLE)
    return pool.take(argsort(jnp.where(front, -1 - room, pool.violation))[:size])


def spread_over_inliers(pool: Population, size: int) -> Population:
    """Returns what `spread` does, on a scale that no outlier has set."""
    return spread(pool, size, inliers(pool.f, pool.feasible), by_grid=size > MOST_CLUSTERS)


@pytree
class RobustDecomposition(Decomposition):
    """A decomposition whose ideal point and scale are those of the `inliers`."""

    def _first_scale(self, state: Subproblems, first: Population) -> Subproblems:
        known = inliers(first.f, jnp.isfinite(first.violation))
        least = jnp.min(jnp.where((known & first.feasible)[:, None], first.f, state.ideal), axis=0)
        return state._replace(ideal=least, scale=extent(first.f, known)[1])

    def _calibrate(
        self, state: Subproblems, rows: Population, offspring: Population
    ) -> Subproblems:
        pool = rows.join(offspring)
        is_held = jnp.arange(len(pool)) < len(rows)
        # Poor children would fill the gap below an outlier, and have no bearing on the scale.
        at_ideal = pool.f <= state.ideal
        counts = pool.feasible & (is_held | at_ideal.any(axis=1))
        ignored = counts & ~inliers(pool.f, counts)
        known = pool.feasible & ~ignored
        least = jnp.min(jnp.where(known[:, None], pool.f, jnp.inf), axis=0)
        set_by_outlier = (ignored[:, None] & at_ideal).any(axis=0)
        ideal = jnp.where(set_by_outlier, least, jnp.minimum(state.ideal, least))
        # Masks in place of slices let a GPU make all these reductions in one launch.
        held = dataclasses.replace(pool, violation=jnp.where(known & is_held, 0, jnp.inf))
        offspring = dataclasses.replace(
            offspring, violation=jnp.where(known[len(rows) :], 0, jnp.inf)
        )
        return state._replace(ideal=ideal, scale=follow_front(state.scale, ideal, held, offspring))
