"""Sample means of rows that are evaluated again and again, and a race among such rows."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from efjax.framework.repeats import fingerprints
from efjax.indexing import take, where_rows
from efjax.operators.arrays import matmul
from efjax.population import Population, extent, front_extent
from efjax.selection.shortlist import shortlist
from efjax.selection.sorting import argsort

LEAST_DRAWS = 5  # a row with fewer borrows the rest of its variance from all rows
# In standard errors: the margin on the constraints, and how far a finalist may seem dominated.
MARGIN, DOUBT = 2.0, 3.0
ERRATIC = 100.0  # times the deviation of a steady row
UNKNOWN = 1e3  # the relative noise that is assumed until it has been measured


class Tally(NamedTuple):
    """Running means and variances (Welford's method) of each row's `Population.outputs`."""

    draws: Float[Array, " n"]
    mean: Float[Array, "n outputs"]
    squares: Float[Array, "n outputs"]  # of the deviations from the mean

    @classmethod
    def empty(cls, rows: Population) -> "Tally":
        zeros = jnp.zeros_like(rows.outputs)
        return cls(zeros[:, 0], zeros, zeros)

    def add(self, drawn: Population, row: Int[Array, " slots"] | None) -> "Tally":
        """Adds each slot's values to its `row`; without `row`, the slots are the rows.

        A generation counts as one draw of a row, since its random numbers may be common. Failed
        evaluations do not count.
        """
        seen = jnp.isfinite(drawn.violation)
        value = where_rows(seen, drawn.outputs, 0.0)
        if row is not None:
            belongs = (jnp.arange(len(self.draws))[:, None] == row) & seen
            weights = belongs / jnp.maximum(belongs.sum(axis=1, keepdims=True), 1)
            seen, value = belongs.any(axis=1), matmul(weights, value)
        draws, residual = self.draws + seen, where_rows(seen, value - self.mean, 0.0)
        mean = self.mean + residual / jnp.maximum(draws, 1)[:, None]
        return Tally(draws, mean, self.squares + residual * (value - mean))

    def noise(self, otherwise: Float[Array, " outputs"]) -> Float[Array, " outputs"]:
        """Returns the pooled standard deviation of a draw; `otherwise` if no row has two."""
        freedom = jnp.maximum(self.draws - 1, 0).sum()
        return jnp.where(freedom > 0, jnp.sqrt(self.squares.sum(axis=0) / freedom), otherwise)

    @property
    def erratic(self) -> Bool[Array, "n outputs"]:
        """Where a row's draws vary far more than those of the steadiest quarter.

        A search keeps the luckiest rows, and so drifts to wherever the noise is largest.
        """
        variance = self.squares / jnp.maximum(self.draws - 1, 1)[:, None]
        steady = jnp.nanquantile(jnp.where(variance > 0, variance, jnp.nan), 0.25, axis=0)
        return variance > ERRATIC**2 * steady

    def distrust(self) -> Float[Array, "n outputs"]:
        """Returns the margin that puts each erratic mean well behind the best steady one."""
        steady = ~self.erratic & (self.draws > 0)[:, None]
        best = jnp.min(jnp.where(steady, self.mean, jnp.inf), axis=0)
        lead = jnp.maximum(best - self.mean, 0)
        return jnp.where(self.erratic, lead + jnp.sqrt(self.squares), 0)

    def deviation(self, pooled: Float[Array, " outputs"]) -> Float[Array, "n outputs"]:
        """Returns the standard deviation of each row's draws."""
        draws = jnp.maximum(self.draws, 1)[:, None]
        borrowed = jnp.maximum(LEAST_DRAWS - draws, 0)
        return jnp.sqrt((self.squares + borrowed * pooled**2) / (draws - 1 + borrowed))

    def error(self, pooled: Float[Array, " outputs"]) -> Float[Array, "n outputs"]:
        """Returns the standard error of each row's mean."""
        return self.deviation(pooled) / jnp.sqrt(jnp.maximum(self.draws, 1))[:, None]

    def onto(self, rows: Population, margin: Array | float) -> Population:
        """Returns the rows with these means plus `margin` as values; without a draw, as failed."""
        values = where_rows(self.draws > 0, self.mean + margin, jnp.inf)
        f, limits = jnp.split(values, [rows.f.shape[1]], axis=1)
        violation = jnp.where(self.draws > 0, jnp.maximum(limits, 0).sum(axis=1), jnp.inf)
        kept = None if rows.limits is None else limits
        return dataclasses.replace(rows, f=f, violation=violation, limits=kept)


def only_limits(values: Float[Array, "... outputs"], rows: Population) -> Array:
    """Returns `values` with 0 in the objectives' columns."""
    return values.at[..., : rows.f.shape[1]].set(0)


def repeated(rows: Population) -> Bool[Array, " n"]:
    """Returns which rows have the variables of an earlier row."""
    prints = fingerprints(rows.x)
    return jnp.tril(prints[:, None] == prints, -1).any(axis=1)


class Race(NamedTuple):
    """The candidates for a noisy run's answer, which are evaluated in turn."""

    rows: Population
    from_model: Bool[Array, " n"]  # which of them are points of a model of the Pareto set
    size: Int[Array, ""]  # how many of the leading rows take part
    turn: Int[Array, ""]  # the next to be evaluated
    every_draw: Tally
    fresh: Tally  # the draws since the finalists were chosen

    @classmethod
    def of(cls, rows: Population, from_model: Bool[Array, " n"], size: Int[Array, ""]) -> "Race":
        return cls(rows, from_model, size, jnp.int32(0), Tally.empty(rows), Tally.empty(rows))

    @property
    def model_share(self) -> Float[Array, ""]:
        """The model's share of the rows that take part."""
        return jnp.mean(self.from_model, where=jnp.arange(len(self.rows)) < self.size, dtype=float)

    def turns(self, slots: int) -> Int[Array, " slots"]:
        """Returns the row that each slot of the next generation evaluates."""
        return (self.turn + jnp.arange(slots, dtype=jnp.int32)) % self.size

    def add(self, drawn: Population) -> "Race":
        """Takes in that generation. Each row keeps the `extras` of its latest draw."""
        turns = self.turns(len(drawn))
        belongs = (jnp.arange(len(self.rows))[:, None] == turns) & jnp.isfinite(drawn.violation)
        return self._replace(
            rows=drawn.take(jnp.argmax(belongs, axis=1)).where(belongs.any(axis=1), self.rows),
            turn=(self.turn + len(drawn)) % self.size,
            every_draw=self.every_draw.add(drawn, turns),
            fresh=self.fresh.add(drawn, turns),
        )

    def first_look(self, drawn: Population) -> tuple[Float[Array, " outputs"], Float[Array, ""]]:
        """Returns the noise, and that relative to the rows' range, from the first generation.

        It compares the values that the search saw with those `drawn`. The search chose lucky ones,
        so this errs on the high side.
        """
        turns, m = self.turns(len(drawn)), drawn.f.shape[1]
        seen = self.rows.take(turns)
        both = jnp.isfinite(seen.violation + drawn.violation) & ~take(self.from_model, turns)
        squares = where_rows(both, (drawn.outputs - seen.outputs) ** 2, 0.0)
        noise = jnp.sqrt(squares.sum(axis=0) / (2 * jnp.maximum(both.sum(), 1)))
        best = (jnp.arange(len(self.rows)) < jnp.maximum(self.size, 4)) & self.rows.feasible
        relative = _relative(noise, front_extent(self.rows.f, best)[1], seen.outputs[:, m:], both)
        return noise, jnp.where(both.any() & best.any(), relative, UNKNOWN)

    def finalists(
        self, most: Int[Array, ""], noise: Float[Array, " outputs"]
    ) -> tuple["Race", Float[Array, ""]]:
        """Returns a race of the best rows, and the noise relative to the range of their values."""
        tally, m = self.every_draw, self.rows.f.shape[1]
        error = tally.error(noise)
        # One wild draw moves a mean by one standard error, so that margin undoes it.
        margin = error + (MARGIN - 1) * only_limits(error, self.rows)
        judged = tally.onto(self.rows, margin + tally.distrust())
        order, contribution, ranges = shortlist(judged)
        rows, tally, error = jax.tree.map(lambda part: take(part, order), (judged, tally, error))
        place = jnp.arange(len(rows))
        plausible = rows.feasible & (contribution > -DOUBT * jnp.max(error[:, :m] / ranges, axis=1))
        plausible &= ~tally.erratic.any(axis=1) | (contribution > 0)
        plausible = jnp.where(rows.feasible.any(), plausible, tally.draws > 0)
        count = jnp.clip(jnp.max(jnp.where(plausible, place + 1, 0)), 1, 1 if m == 1 else most)

        best = (place < jnp.maximum(count, 4)) & (tally.draws > 0)
        ranges = extent(rows.f, best)[1] if m == 1 else ranges
        race = Race.of(rows, take(self.from_model, order), count.astype(jnp.int32))
        return race._replace(every_draw=tally), _relative(noise, ranges, tally.mean[:, m:], best)

    def measured(self, size: int, noise: Float[Array, " outputs"]) -> Population:
        """Returns the rows that have a fresh draw, with the mean of those, repeated to `size`."""
        rows, fresh, m = self.rows, self.fresh, self.rows.f.shape[1]
        rows = self.every_draw.onto(rows, MARGIN * self.every_draw.error(noise))
        error = self.every_draw.deviation(noise) / jnp.sqrt(jnp.maximum(fresh.draws, 1))[:, None]
        seen = fresh.draws > 0
        violation = jnp.where(seen, rows.violation, jnp.inf)
        f = fresh.onto(rows, 0.0).f
        rows = dataclasses.replace(rows, f=f, violation=violation, error=error[:, :m])
        seen_first = argsort(1.0 - seen)
        return rows.take(take(seen_first, jnp.arange(size) % jnp.maximum(seen.sum(), 1)))


def _relative(
    noise: Float[Array, " outputs"],
    ranges: Float[Array, " m"],
    limits: Float[Array, "n c"],
    mask: Bool[Array, " n"],
) -> Float[Array, ""]:
    """Returns the largest noise as a part of an objective's range, or of a constraint's size."""
    sizes = jnp.concatenate([ranges, where_rows(mask, jnp.abs(limits), 0.0).max(axis=0)])
    return jnp.minimum(jnp.max(noise / (sizes + 1e-30)), UNKNOWN)
