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
from efjax.population import Population, front_extent, inliers
from efjax.selection.crowding import END, chain_front, crowding_at_removal
from efjax.selection.dominance import first_front
from efjax.selection.sorting import argsort

# As parts of the front's ranges: around a wish, and past the nearest row to unreachable limits.
RADIUS, SLACK = 0.1, 0.07
SHRINKING = 0.9  # of the scale in a generation, at most: the region starts wide
FAR = 1e6  # in ranges; squares of this do not overflow


class Preference(NamedTuple):
    """What the user has asked for. NaN leaves an objective free."""

    within: Float[Array, " m"]
    wish: Float[Array, "k m"]  # without a wish, one row that leaves all free


class Region(NamedTuple):
    """The points within `slack` of dominating the corner, and within `RADIUS` of any centre."""

    scale: Float[Array, " m"]  # the ranges of the whole front
    corner: Float[Array, " m"]
    slack: Float[Array, ""]
    centres: Float[Array, "k m"]

    def distance(self, f: Float[Array, "n m"]) -> Float[Array, " n"]:
        """Returns how far each point lies outside, in ranges of the front."""
        past = _length(jnp.maximum(_offsets(f, self.corner, self.scale), 0)) - self.slack
        offsets = _offsets(f[:, None], self.centres, self.scale)
        # Being ahead of a centre or behind it in all objectives alike is left to dominance.
        is_whole = ~jnp.isnan(self.centres).any(axis=1, keepdims=True)
        aside = _length(offsets - is_whole * offsets.mean(axis=-1, keepdims=True)).min(axis=1)
        return jnp.maximum(past, 0) + jnp.maximum(aside - RADIUS, 0)

    def applied(self, rows: Population) -> Population:
        """Returns the rows with their distance added to the violation of their own constraints."""
        return dataclasses.replace(rows, violation=rows.excess + self.distance(rows.f))


def place_region(
    preference: Preference, scale: Float[Array, " m"], rows: Population, front: Bool[Array, " n"]
) -> tuple[Region, Int[Array, " k+1"]]:
    """Returns the region that a preference asks for on a front, and the rows that place it."""
    past = _length(jnp.maximum(_offsets(rows.f, preference.within, scale), 0))
    nearest = jnp.argmin(jnp.where(front, past, jnp.inf))
    is_out_of_reach = front.any() & (past[nearest] > 0)
    corner = jnp.maximum(preference.within, jnp.where(is_out_of_reach, rows.f[nearest], -jnp.inf))
    region = Region(scale, corner, SLACK * is_out_of_reach, jnp.nan * preference.wish)

    allowed = front & (region.distance(rows.f) == 0)
    gaps = _length(_offsets(rows.f[:, None], preference.wish, scale))
    closest = jnp.argmin(jnp.where(allowed[:, None], gaps, jnp.inf), axis=0)
    centres = jnp.where(jnp.isnan(preference.wish) | ~front.any(), jnp.nan, take(rows.f, closest))
    return region._replace(centres=centres), jnp.append(closest, nearest)


class Overview(NamedTuple):
    """A few rows from all over the front, which give the region its place and its scale."""

    rows: Population
    region: Region

    @classmethod
    def of(cls, preference: Preference, first: Population, size: int) -> "Overview":
        known = inliers(first.f, jnp.isfinite(first.violation))
        pool = first.cycled(max(size, len(first)))
        return cls._chosen(preference, pool, front_extent(first.f, known)[1], size)

    def updated(self, preference: Preference, offspring: Population) -> "Overview":
        pool = self.rows.join(offspring)
        return self._chosen(preference, pool, SHRINKING * self.region.scale, len(self.rows))

    def replaced(self, preference: Preference) -> "Overview":
        """Returns the overview with the region of this preference."""
        front = first_front(self.rows.f, self.rows.feasible)
        return self._replace(
            region=place_region(preference, self.region.scale, self.rows, front)[0]
        )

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
        cls, preference: Preference, pool: Population, least_scale: Float[Array, " m"], size: int
    ) -> "Overview":
        front = first_front(pool.f, pool.feasible)
        known = inliers(pool.f, front)
        ranges = jnp.where(known.sum() > 1, front_extent(pool.f, known)[1], 0)
        scale = jnp.maximum(ranges, jnp.where(front.any(), least_scale, least_scale / SHRINKING))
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
