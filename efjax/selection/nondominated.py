"""The survival rules of NSGA-II and NSGA-III, which both take whole fronts first."""

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from efjax import random
from efjax.indexing import take
from efjax.population import Population, extent
from efjax.selection import weights
from efjax.selection.blocks import in_blocks, row_of_least, squared_distances
from efjax.selection.crowding import crowding_within
from efjax.selection.dominance import peel_fronts
from efjax.selection.sorting import argsort, invert
from efjax.selection.truncation import Truncation
from efjax.trees import pytree


@pytree
class NondominatedSorting(Truncation):
    """NSGA-II's selection: whole fronts, and the last cut by a crowding distance computed once.

    References:
        Deb, Pratap, Agarwal and Meyarivan, "A fast and elitist multiobjective genetic algorithm:
        NSGA-II", IEEE Transactions on Evolutionary Computation, 2002.

    Examples:
        >>> selection = efjax.selection.NondominatedSorting()
        >>> algorithm = efjax.ensemble([efjax.Member("de", selection, efjax.operators.DE())])
    """

    def merit(self, key: PRNGKeyArray, pool: Population, size: int) -> Float[Array, " n"]:
        rank, last = _fronts(pool, size)
        crowding = crowding_within(pool.f, last)
        within_rank = 0.5 * jnp.minimum(crowding / pool.f.shape[1], 1.5)  # below 1
        return jnp.where(last, within_rank, 0) - _behind(rank, last)


@pytree
class ReferenceDirections(Truncation):
    """NSGA-III's selection: whole fronts, and the last fills the directions with fewest points.

    References:
        Deb and Jain, "An evolutionary many-objective optimization algorithm using
        reference-point-based nondominated sorting approach, part I", IEEE Transactions on
        Evolutionary Computation, 2014.

    Examples:
        >>> selection = efjax.selection.ReferenceDirections()
        >>> algorithm = efjax.ensemble([efjax.Member("de", selection, efjax.operators.DE())])
    """

    def merit(self, key: PRNGKeyArray, pool: Population, size: int) -> Float[Array, " n"]:
        rank, last = _fronts(pool, size)
        considered = rank < len(pool)
        niche, distance = _associate(_normalize(pool.f, considered, rank == 0), size)
        settled = jnp.zeros(size, jnp.int32).at[niche].add((considered & ~last).astype(jnp.int32))
        nearest = jnp.full(size, jnp.inf).at[niche].min(jnp.where(last, distance, jnp.inf))
        place_key, tie_key = random.split(key)
        leads = (take(settled, niche) == 0) & (distance == take(nearest, niche))
        draw = jnp.where(leads, 0, random.uniform(place_key, niche.shape))
        # One-at-a-time niching takes a point when its niche holds this many, the lowest first.
        turn = take(settled, niche) + _place_in_group(jnp.where(last, niche, size), draw)
        order = turn + 0.9 * random.uniform(tie_key, niche.shape)
        return jnp.where(last, 1 / (2 + order), 0) - _behind(rank, last)


def _fronts(pool: Population, size: int) -> tuple[Int[Array, " n"], Bool[Array, " n"]]:
    """The ranks as far as they matter, and the last front that has one."""
    rank = peel_fronts(pool.f, pool.feasible, size)
    return rank, rank == jnp.max(jnp.where(rank < len(pool), rank, -1))


def _behind(rank: Int[Array, " n"], last: Bool[Array, " n"]) -> Int[Array, " n"]:
    """Ranks counted from the last front, whose scores so keep all their digits."""
    return rank - jnp.max(jnp.where(last, rank, 0))


def _normalize(
    f: Float[Array, "n m"], considered: Bool[Array, " n"], front: Bool[Array, " n"]
) -> Float[Array, "n m"]:
    """Put the ideal point at 0, and the plane through the extreme points through the axes' ones."""
    ideal, width = extent(f, considered)
    scaled = jnp.where(considered[:, None], (f - ideal) / width, 1)
    objectives = f.shape[1]
    # Treating what is nearly on an axis as on it keeps far outliers from being the extremes.
    cleaned = jnp.where(scaled < 1e-3, 0, scaled)
    off_axis = jnp.max(
        cleaned[:, None] * jnp.where(jnp.eye(objectives, dtype=bool), 1, 1e6), axis=2
    )
    extremes = scaled[jnp.argmin(jnp.where(front[:, None], off_axis, jnp.inf), axis=0)]
    intercepts = 1 / jnp.linalg.solve(extremes, jnp.ones(objectives))
    worst = jnp.max(jnp.where(front[:, None], scaled, 0), axis=0)
    valid = jnp.all(jnp.isfinite(intercepts) & (intercepts > 1e-6))
    nadir = jnp.where(valid, intercepts, worst)
    return scaled / jnp.where(nadir > 1e-6, nadir, 1)


def _associate(f: Float[Array, "n m"], size: int) -> tuple[Int[Array, " n"], Float[Array, " n"]]:
    """Each row's nearest direction, and its distance from that line."""
    rays = jnp.asarray(weights.directions(size, f.shape[1], divide=True), float)
    unit = f / jnp.maximum(jnp.linalg.norm(f, axis=1, keepdims=True), 1e-30)
    niche = in_blocks(lambda rows: row_of_least(squared_distances(rays, rows)), unit, against=size)
    ray = take(rays, niche)
    return niche, jnp.linalg.norm(f - jnp.sum(f * ray, axis=1, keepdims=True) * ray, axis=1)


def _place_in_group(group: Int[Array, " n"], order: Float[Array, " n"]) -> Int[Array, " n"]:
    """How many rows of the same group come before each."""
    place = invert(argsort(group + 0.9 * order))
    first = jnp.full(len(group) + 1, len(group), jnp.int32).at[group].min(place)
    return place - take(first, group)
