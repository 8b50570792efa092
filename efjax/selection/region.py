"""The region of interest: the part of objective space that `within=` and `wish=` ask for.

A row outside it counts as infeasible by its distance, so every selection prefers the rows inside.
Unlike a constraint, the region is placed anew in each generation, so that it always holds a part
of the front that is known so far.
"""

import dataclasses
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from efjax.indexing import take
from efjax.population import Population, extent, inliers
from efjax.selection.archive import alpha_front
from efjax.selection.crowding import END, chain_front, crowding_at_removal
from efjax.selection.dominance import first_front
from efjax.selection.sorting import argsort

# In ranges of the front: the part that counts as nearest to a wish, or to limits out of reach.
RADIUS, LEAST_DEPTH = 0.1, 0.01
WIDEST = 2.0  # the first allowance, in ranges
# The factors on a scale in a generation: above so many times the front's range, and below.
MOST_LAG, QUICKLY, SLOWLY = 3.0, 0.9, 0.99
ALPHA = 0.03  # a row sets no scale if it gains less than this for each loss in another objective
HUGE_GAP = 20.0  # for `inliers`: a lone end of the front is no failure
FAR = 1e6  # in ranges; squares of this do not overflow


class Preference(NamedTuple):
    """What the user has asked for. NaN leaves an objective free."""

    within: Float[Array, " m"]
    wish: Float[Array, "k m"]  # without a wish, one row that leaves all free


class Region(NamedTuple):
    """The points within `slack` of meeting the limits, and within its radius of any wish."""

    preference: Preference  # minimised
    scale: Float[Array, " m"]  # the ranges of the whole front
    slack: Float[Array, ""]
    radii: Float[Array, " k"]
    allowance: Float[Array, ""]  # the distance that counts as none while the region narrows
    least_shortfalls: Float[Array, " k+1"]  # on the front so far

    def past_limits(self, f: Float[Array, "n m"]) -> Float[Array, " n"]:
        return self.shortfalls(f)[:, 0]

    def shortfalls(self, f: Float[Array, "n m"]) -> Float[Array, "n k+1"]:
        """Returns how far each point is from dominating the limits, and then each wish."""
        points = jnp.vstack(self.preference)
        return _length(jnp.maximum(_offsets(f[:, None], points, self.scale), 0))

    def advance(self, f: Float[Array, "n m"]) -> Float[Array, " n"]:
        """Returns by how much each point comes nearer to one of those than any row has.

        A wish counts only once the region has narrowed, as its place depends on the scale.
        """
        nearer = jnp.maximum(self.least_shortfalls - self.shortfalls(f), 0)
        to_limits, to_wishes = nearer[:, 0], nearer[:, 1:].max(axis=1)
        return jnp.maximum(to_limits, jnp.where(self.allowance > 0, 0, to_wishes))

    def from_wishes(self, f: Float[Array, "n m"]) -> Float[Array, "n k"]:
        return _length(_offsets(f[:, None], self.preference.wish, self.scale))

    def distance(self, f: Float[Array, "n m"]) -> Float[Array, " n"]:
        """Returns how far each point lies outside, in ranges of the front."""
        outside = jnp.maximum(self.past_limits(f) - self.slack, 0)
        outside += jnp.maximum(jnp.min(self.from_wishes(f) - self.radii, axis=1), 0)
        return jnp.maximum(outside - self.allowance, 0)

    def applied(self, rows: Population) -> Population:
        """Returns the rows with their distance added to the violation of their own constraints."""
        return dataclasses.replace(rows, violation=rows.excess + self.distance(rows.f))


def place_region(
    preference: Preference, scale: Float[Array, " m"], rows: Population, front: Bool[Array, " n"]
) -> tuple[Region, Int[Array, " k+1"]]:
    """Returns the region that a preference asks for on a front, and the rows that place it.

    Without any row on the front, it is everything.
    """
    zero = jnp.zeros(())
    region = Region(preference, scale, zero, zero, zero, zero)
    past = jnp.where(front, region.past_limits(rows.f), jnp.inf)
    slack = jnp.where(past.min() > 0, _reach(past.min()), 0)
    allowed = (front & (past <= slack))[:, None]
    gaps = jnp.where(allowed, region.from_wishes(rows.f), jnp.inf)
    least = jnp.min(jnp.where(allowed, region.shortfalls(rows.f), FAR), axis=0) * front.any()
    placing = jnp.append(jnp.argmin(gaps, axis=0), jnp.argmin(past))
    radii = _reach(gaps.min(axis=0))
    return region._replace(slack=slack, radii=radii, least_shortfalls=least), placing


def _reach(nearest: Array) -> Array:
    """Returns the distance at which a ball cuts a disc of `RADIUS` from a flat front."""
    return jnp.maximum(jnp.hypot(nearest, RADIUS), nearest + LEAST_DEPTH)


class Overview(NamedTuple):
    """A few rows from all over the front, which give the region its place and its scale."""

    rows: Population
    region: Region

    @classmethod
    def of(cls, preference: Preference, first: Population, size: int) -> "Overview":
        known = inliers(first.f, jnp.isfinite(first.violation))
        pool = first.cycled(max(size, len(first)))
        return cls._chosen(preference, pool, extent(first.f, known)[1], size)

    def updated(self, preference: Preference, offspring: Population) -> "Overview":
        pool = self.rows.join(offspring)
        return self._chosen(preference, pool, self.region.scale, len(self.rows))

    def widened(self, narrowed: Float[Array, ""]) -> Region:
        """Returns the region to search: at 0 the whole front, and from 1 on the one asked for.

        A search that began in the region would never learn the front's ranges, nor find a nearer
        part of it elsewhere.
        """
        return self.region._replace(allowance=WIDEST * jnp.maximum(1 - narrowed, 0) ** 2)

    def replaced(self, preference: Preference) -> "Overview":
        """Returns the overview with the region of this preference."""
        front = first_front(self.rows.f, self.rows.feasible)
        region, _ = place_region(preference, self.region.scale, self.rows, front)
        return self._replace(region=region)

    def answer(
        self, preference: Preference, rows: Population
    ) -> tuple[Population, Bool[Array, " n"]]:
        """Returns an algorithm's answer with its own violations, and which rows are in the region.

        Rows of the overview take its spare places, unless they are the lucky ones of a noisy run.
        """
        pool, region = rows.unsteered(), self.region
        if rows.error is None:
            pool = pool.join(self.rows)
        front = first_front(pool.f, pool.feasible)
        if rows.error is not None:
            region = place_region(preference, region.scale, pool, front)[0]
        outside = region.applied(pool).violation
        wanted = front & (outside == 0)
        kept = argsort(jnp.where(wanted, -1, outside))[: len(rows)]
        return pool.take(kept), take(wanted, kept)

    @classmethod
    def _chosen(
        cls, preference: Preference, pool: Population, scale: Float[Array, " m"], size: int
    ) -> "Overview":
        front = first_front(pool.f, pool.feasible)
        known = inliers(pool.f, front, HUGE_GAP)
        known = alpha_front((pool.f - extent(pool.f, known)[0]) / scale, known, ALPHA)
        low = jnp.min(jnp.where(known[:, None], pool.f, jnp.inf), axis=0)
        ranges = jnp.max(jnp.where(known[:, None], pool.f - low, 0), axis=0)
        # The front so far may be a small part of the whole, so the scale follows it down slowly.
        shrinking = jnp.where(scale > MOST_LAG * ranges, QUICKLY, SLOWLY)
        scale = jnp.maximum(ranges, jnp.where(ranges > 0, shrinking * scale, scale))
        scale = jnp.maximum(scale, jnp.finfo(scale.dtype).tiny ** 0.5)
        region, placing = place_region(preference, scale, pool, front)
        room = crowding_at_removal(chain_front(pool.f, front), front, rounds=2)
        room = jnp.where((jnp.arange(len(pool)) == placing[:, None]).any(axis=0), 2 * END, room)
        return cls(pool.take(argsort(jnp.where(front, -1 - room, pool.violation))[:size]), region)


def _offsets(f: Array, point: Array, scale: Float[Array, " m"]) -> Array:
    """Returns `f - point` in ranges, and 0 in the objectives that the point leaves free."""
    is_free = jnp.isnan(point)
    return jnp.where(is_free, 0, jnp.clip((f - jnp.where(is_free, 0, point)) / scale, -FAR, FAR))


def _length(offsets: Float[Array, "... m"]) -> Float[Array, "..."]:
    """Returns the Euclidean norm, whose gradient at 0 is 0."""
    squares = jnp.sum(offsets**2, axis=-1)
    return jnp.where(squares > 0, jnp.sqrt(jnp.where(squares > 0, squares, 1)), 0)
