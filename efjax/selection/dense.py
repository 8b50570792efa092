"""A dense archive of the front, kept beside any algorithm: see `minimize(front=)`.

The archive is one `Population`: its `size` best rows, and behind them a buffer that takes every
offspring unseen. Once the buffer is full, the best of all move to the head. So the cost of a
selection is spread over about `size` evaluations. No row is blank: spare places hold copies.
"""

import dataclasses

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from efjax.indexing import take
from efjax.population import Population
from efjax.selection.dominance import first_front
from efjax.selection.region import Region
from efjax.selection.sorting import argsort, invert

LEAST_BUFFER = 256  # rows
SCALE_QUANTILE = 0.9  # of an objective on the front; what lies beyond may be outliers


@dataclasses.dataclass(frozen=True)
class DenseArchive:
    """The steps of an archive of `size` rows, for generations of `slots` offspring."""

    size: int
    slots: int

    @property
    def period(self) -> int:
        """The generations that fill the buffer."""
        return -(-max(self.size, LEAST_BUFFER) // self.slots)

    @property
    def capacity(self) -> int:
        return self.size + self.period * self.slots

    def init(self, rows: Population, region: Region | None = None) -> Population:
        """Returns an archive of the best of any number of rows."""
        return (self.best(rows, region) if len(rows) > self.size else rows).cycled(self.capacity)

    def add(
        self,
        archive: Population,
        offspring: Population,
        generation: Int[Array, ""],
        region: Region | None = None,
    ) -> Population:
        """Returns the archive with the offspring of a generation, which counts from 0."""
        turn = generation % self.period
        archive = _written(archive, offspring, self.size + turn * self.slots)

        def select(carry: tuple[Array, Population]) -> tuple[Array, Population]:
            return jnp.bool(False), _written(carry[1], self.best(carry[1], region), 0)

        # Under `vmap`, a `cond` would select in every generation; a loop waits until a run is due.
        is_due = turn == self.period - 1
        return jax.lax.while_loop(lambda carry: carry[0], select, (is_due, archive))[1]

    def best(self, rows: Population, region: Region | None = None) -> Population:
        """Returns `size` rows that cover the front; if it is short, the least violating follow."""
        violation = (rows if region is None else region.applied(rows)).violation
        kept = first_front(rows.f, violation == 0)
        if rows.f.shape[1] == 2:
            kept = thin_by_hypervolume(rows.f, kept, self.size)
        elif rows.f.shape[1] > 2:
            kept = thin_by_cover(rows.f, kept, self.size)
        return rows.take(argsort(jnp.where(kept, -1, violation))[: self.size])


def thin_by_hypervolume(
    f: Float[Array, "n 2"], front: Bool[Array, " n"], size: int
) -> Bool[Array, " n"]:
    """Returns the mask of at most `size` rows of a front, without those that add least area.

    Each round drops every second of the smallest contributors, so never two neighbours, and about
    halves the excess. The objectives' scales do not matter, and both ends stay.
    """
    order = argsort(jnp.where(front, f[:, 0], jnp.inf))
    first, second = take(jnp.where(front[:, None], f, 0), order).T

    def log_gap(values: Array, present: Array) -> Array:
        """From each of some falling values up to the last one before it that is present."""
        before = jax.lax.cummin(jnp.where(present, values, jnp.inf))
        gaps = jnp.pad(before[:-1], (1, 0), constant_values=jnp.inf) - values
        return jnp.log(jnp.maximum(gaps, jnp.finfo(f.dtype).tiny))

    def drop(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        present, parity = carry
        log_area = log_gap(second, present) + log_gap(first[::-1], present[::-1])[::-1]
        log_area = jnp.where(present, jnp.minimum(log_area, jnp.finfo(f.dtype).max), jnp.inf)
        is_small = invert(argsort(log_area)) < present.sum() - size
        return present & ~(is_small & (jnp.cumsum(present) % 2 == parity)), ~parity

    start = take(front, order), jnp.bool(False)
    present = jax.lax.while_loop(lambda carry: carry[0].sum() > size, drop, start)[0]
    return take(present, invert(order))


def thin_by_cover(f: Float[Array, "n m"], front: Bool[Array, " n"], size: int) -> Bool[Array, " n"]:
    """Returns the mask of at most `size` rows of a front, each the worst covered by those before.

    The distance is that of IGD+: it counts only the objectives in which the covering row is worse.
    So rows that lag behind the front, or that win by a hair at a great loss, come last.
    """
    levels = jnp.array([0, SCALE_QUANTILE], f.dtype)
    low, high = jnp.nanquantile(jnp.where(front[:, None], f, jnp.nan), levels, axis=0)
    scaled = (f - low) / jnp.where(high > low, high - low, 1)
    columns = jnp.where(front[:, None], jnp.minimum(scaled, 1e6), 0).T
    chosen = -1  # as a distance

    def choose(_: int, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        distances, row = carry
        to_row = sum(jnp.maximum(column[row] - column, 0) ** 2 for column in columns)
        distances = jnp.minimum(distances, to_row).at[row].set(chosen)
        return distances, jnp.argmax(distances)

    knee = jnp.argmin(jnp.where(front, columns.sum(axis=0), jnp.inf))
    start = jnp.where(front, jnp.inf, chosen).astype(f.dtype), knee
    return front & (jax.lax.fori_loop(0, size, choose, start)[0] == chosen)


def _written(archive: Population, rows: Population, start: Array | int) -> Population:
    return jax.tree.map(
        lambda old, new: jax.lax.dynamic_update_slice_in_dim(old, new, start, 0), archive, rows
    )
