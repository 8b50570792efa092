"""The pure steps of one run, of which every driver is a loop.

Signs, constraints and failures are dealt with here, once for all algorithms. A `Search` knows
nothing of the objective, so its compiled steps serve every problem of the same shapes.
"""

import dataclasses
from typing import Any, NamedTuple

import chex
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray, UInt32

from efjax import random
from efjax.framework.algorithm import Algorithm
from efjax.indexing import take
from efjax.kinds import Kinds, from_steps, snap
from efjax.operators.base import Oracle
from efjax.optimizer.report import Report
from efjax.population import Population
from efjax.problems.box import Box
from efjax.problems.evaluation import Values, excess
from efjax.results.data import Log
from efjax.selection.dense import DenseArchive
from efjax.selection.dominance import first_front
from efjax.selection.nondominated import NondominatedSorting
from efjax.selection.region import Overview, Preference
from efjax.selection.truncation import best_first
from efjax.trees import pytree, static

Seed = UInt32[Array, " 2"]  # the words of a run's threefry key
Noise = UInt32[Array, " 2"]  # the words of the key for a batch's evaluations
Unit = Float[Array, "n d"]  # candidates in the unit box


class RunState(NamedTuple):
    """All that a run carries from one generation to the next."""

    seed: Seed
    generation: Int[Array, ""]  # how many have been evaluated, after the first population
    failures: Int[Array, ""]
    state: Any  # the algorithm's
    shortfall: Float[Array, " constraints"] | None = None  # of the least violating row so far
    overview: Overview | None = None  # with `within=` or `wish=`
    archive: Population | None = None  # with `front=`; a checkpoint counts on its being last


class Keys(NamedTuple):
    ask: PRNGKeyArray
    noise: PRNGKeyArray
    tell: PRNGKeyArray


def as_key(words: UInt32[Array, " 2"]) -> PRNGKeyArray:
    return jax.random.wrap_key_data(words, impl="threefry2x32")


def keys(seed: Seed, step: Array | int) -> Keys:
    """The keys of the first population (step 0) or of a generation: no history enters them."""
    return Keys(*random.split(jax.random.fold_in(as_key(seed), step), 3))


def next_keys(progress: RunState) -> Keys:
    return keys(progress.seed, progress.generation + 1)


@pytree
class Search:
    """An algorithm that is fitted to a problem, with the steps that stand between the two."""

    algorithm: Algorithm
    box: Box | None  # `None` where Python places the candidates, in float64
    signs: Float[Array, " m"]
    tolerance: Float[Array, "..."]
    initial: Unit  # the user's starts that are still to be evaluated
    known: tuple[Unit, Values] | None  # and those that came with their values
    population: int = static()
    first_size: int = static()  # the evaluations before the first generation
    inequalities: int = static()
    equalities: int = static()
    kinds: Kinds = static()
    keeps_shortfall: bool = static()
    revision: int | None = static()  # of the algorithm that was chosen, which may have built this
    front: int | None = static(default=None)  # the answer's rows, if they are not the algorithm's
    preference: Preference | None = None  # in the user's signs
    narrowing: Any = None  # the generations in which the search closes in on it
    first_count: Int[Array, ""] | None = None  # if given, the rest of `first_size` is padding

    @property
    def constrained(self) -> bool:
        return self.inequalities + self.equalities > 0

    @property
    def has_limits(self) -> bool:
        """Whether its rows carry each constraint's value."""
        return (self.constrained and self.algorithm.needs_limits) or self.preference is not None

    @property
    def slots(self) -> int:
        return self.algorithm.slots(self.population)

    @property
    def variables(self) -> int:
        return self.initial.shape[-1]

    @property
    def dense(self) -> DenseArchive | None:
        return None if self.front is None else DenseArchive(self.front, self.slots)

    def spent(self, generations: Any) -> Any:
        return self.first_size + generations * self.slots

    def place(self, unit: Unit) -> Float[Array, "n d"]:
        return unit if self.box is None else self.box.place(unit)

    def with_padded_sample(self) -> "Search":
        """The same search, with one shape for all budgets that differ only in the first sample.

        The sample takes what whole generations leave of a budget. Here copies of its rows fill it
        up to the most that this can be, and their values are not used.
        """
        most = self.algorithm.first_size(self.population, len(self.initial), None) + self.slots - 1
        fits = self.known is None and self.first_size <= most <= self.population
        if not (self._repeats_first_rows and fits):
            return self
        count: Any = np.int32(self.first_size)
        return dataclasses.replace(self, first_size=most, first_count=count)

    def sample(self, seed: Seed) -> tuple[Unit, Noise]:
        """The first candidates: the user's starts, and then the algorithm's sample."""
        missing = self.first_size - len(self.initial)
        drawn = jnp.zeros((0, self.variables))
        if missing:
            used = () if self.first_count is None else (self.first_count - len(self.initial),)
            drawn = self.algorithm.first_sample(keys(seed, 0).ask, missing, self.variables, *used)
        for block in (block for block in self.kinds if block.kind == "unbounded"):
            # The start itself, and then rows about one scale from it.
            steps = jax.scipy.special.ndtri(jnp.clip(drawn[:, block.columns], 1e-6, 1 - 1e-6))
            drawn = drawn.at[:, block.columns].set(from_steps(steps.at[:1].set(0)))
        x = jnp.concatenate([self.initial, snap(self.kinds, drawn)])
        if self.first_count is not None:
            x = take(x, jnp.arange(len(x)) % self.first_count)
        return x, jax.random.key_data(keys(seed, 0).noise)

    def begin(self, seed: Seed, x: Unit, values: Values) -> RunState:
        """The first state, from the first sample's values and those that were known."""
        real = None if self.first_count is None else jnp.arange(len(x)) < self.first_count
        failures = _count_failures(self.assess(x, values), real)
        if self.known is not None:
            x, values = _joined(self.known, (x, values))
        first = self.assess(x, values)
        violation = first.violation if real is None else jnp.where(real, first.violation, jnp.inf)
        shortfall = self._shortfall(values, violation, None)
        if self._repeats_first_rows and len(first) <= self.population:
            rows = jnp.arange(self.population, dtype=jnp.int32)
            count = len(first) if self.first_count is None else self.first_count
            first = first.take(jax.lax.rem(rows, jnp.int32(count)))
        return self._started(RunState(seed, jnp.int32(0), failures, None, shortfall), first)

    def restart(self, counters: RunState, rows: Population, passed: Int[Array, ""]) -> RunState:
        """A state that goes on from another algorithm's rows, after `passed` generations.

        The `archive` of the counters may have any number of rows.
        """
        progress = self._started(counters, self._adopted(rows))
        return progress._replace(state=self.algorithm.fast_forward(progress.state, passed))

    def ask(
        self, progress: RunState, oracle: Oracle | None = None
    ) -> tuple[Unit, Noise, Bool[Array, " n"] | None, RunState]:
        """The next candidates, their noise, which are real, and the state that awaits them."""
        key, noise, _ = next_keys(progress)
        if oracle is None:
            real, (x, state) = None, self.algorithm.ask(key, progress.state)
        else:
            x, real, state = self.algorithm.ask_with_gradients(key, progress.state, oracle)
        chex.assert_shape(x, (None, self.variables), custom_message="An algorithm's candidates")
        if not self.algorithm.kinds:
            x = snap(self.kinds, x)
        return x, jax.random.key_data(noise), real, progress._replace(state=state)

    def tell(
        self,
        progress: RunState,
        x: Unit,
        values: Values,
        real: Bool[Array, " n"] | None = None,
        bred_by: Int[Array, " n"] | None = None,
    ) -> tuple[RunState, Float[Array, " members"]]:
        """The state after a generation's values, and each member's share of it.

        Args:
            real: The other rows only pay for gradients or fill the shape, and have no values.
            bred_by: For rows that are not the last that were asked for, each one's member or −1.
        """
        offspring = self.assess(x, values, real)
        failures = progress.failures + _count_failures(offspring, real)
        shortfall = self._shortfall(values, offspring.violation, progress.shortfall)
        seed, generation, _, state, _, overview, archive = progress
        if overview is not None:
            overview = overview.updated(self._minimised_preference, offspring)
            state = self.algorithm.steer(state, overview.widened(generation / self.narrowing))
        key = next_keys(progress).tell
        if real is None or bred_by is None:
            state, shares = self.algorithm.tell(key, state, offspring)
        else:
            state, shares = self.algorithm.tell_late(key, state, offspring, real, bred_by)
        if self.dense and archive is not None:
            archive = self.dense.add(archive, offspring, generation, overview and overview.region)
        following = RunState(seed, generation + 1, failures, state, shortfall, overview, archive)
        return following, shares

    def assess(self, x: Unit, values: Values, real: Bool[Array, " n"] | None = None) -> Population:
        """Turn the user's values into what algorithms expect: minimised, and never NaN."""
        chex.assert_equal_shape_prefix([x, *values[:3]], 1)
        chex.assert_shape(values.f, (None, len(self.signs)))
        # Derivatives go round the search, not through it: see `envelope`.
        f, g, h = (jax.lax.stop_gradient(jnp.asarray(part, x.dtype)) for part in values[:3])
        finite = jnp.isfinite(jnp.hstack([f, g, h])).all(axis=1) & (True if real is None else real)
        violation = excess(Values(f, g, h), self.tolerance).sum(axis=1)
        violation = jnp.where(finite, jnp.minimum(violation, jnp.finfo(x.dtype).max), jnp.inf)
        limits = None
        if self.has_limits:
            sides = jnp.hstack([g, h - self.tolerance, -h - self.tolerance])
            limits = jnp.where(finite[:, None], sides, jnp.inf)
        costs = jnp.where(finite[:, None], f * self.signs, jnp.inf)
        return Population(x, costs, violation, self._is_restricted, limits, extras=values.extras)

    def log(self, x: Unit, values: Values) -> Log:
        """Some evaluations, as `record=True` keeps them."""
        g, h = (part if part.shape[-1] else None for part in values[1:3])
        violation = self.assess(x, values).violation
        return Log(self._as_evaluated(x, values.extras), values.f, violation, g, h)

    def report(self, progress: RunState) -> Report:
        """The answer so far."""
        state, overview = progress.state, progress.overview
        if overview is not None:  # a checkpoint may have brought another preference
            overview = overview.replaced(self._minimised_preference)
            state = self.algorithm.steer(state, overview.region)
        answer = self.algorithm.answer(state)
        # An answer to a noisy problem is measured now and then, and the search may be far ahead.
        good_rows = answer if answer.error is None else self.algorithm.good_rows(state)
        counts = progress.failures, progress.shortfall
        report = self.report_rows(answer, good_rows, *counts, progress.archive, overview)
        model = self.algorithm.trained_model(state)
        # A model knows nothing of a repair, or of the units that a Python objective is given.
        if model is None or self.box is None or "x" in (answer.extras or ()):
            return report
        return report._replace(controls=model[0], samples=model[1])

    def report_anew(self, report: Report) -> Report:
        """A report that was made with another `front`, or with none, as this search makes it."""
        assert report.good_rows is not None
        rows = self._adopted(report.good_rows)
        overview = self._overview_of(rows)
        archive = self._archive_of(report.archive, rows, overview)
        return self.report_rows(rows, rows, report.failures, report.shortfall, archive, overview)

    def report_rows(
        self,
        answer: Population,
        good_rows: Population,
        failures: Array,
        shortfall: Array | None,
        archive: Population | None = None,
        overview: Overview | None = None,
    ) -> Report:
        if self.dense and archive is not None:
            answer = self.dense.best(archive, overview and overview.region)
        if overview is None:
            valid = first_front(answer.f, answer.feasible)
        else:
            answer, valid = overview.answer(self._minimised_preference, answer)
            good_rows = good_rows.unsteered().join(overview.rows)
        g, h = self._constraints_of(answer)
        within, wish = self.preference or (None, None)
        return Report(
            x=self._as_evaluated(answer.x, answer.extras),
            f=answer.f * self.signs,
            valid=valid,
            violation=answer.violation,
            failures=failures,
            shortfall=shortfall,
            error=answer.error,
            aux=(answer.extras or {}).get("aux"),
            good_rows=good_rows,
            archive=archive,
            g=g,
            h=h,
            within=within,
            wish=wish,
        )

    @property
    def _repeats_first_rows(self) -> bool:
        """Whether the algorithm begins with N rows, so that padding cannot change its run."""
        return self.revision is not None and self.algorithm.pads_first_sample

    @property
    def _is_restricted(self) -> bool:
        """Whether a row that has not failed can be infeasible to the algorithm."""
        return self.constrained or self.preference is not None

    @property
    def _minimised_preference(self) -> Preference:
        assert self.preference is not None
        return Preference(*(part * self.signs for part in self.preference))

    def _adopted(self, rows: Population) -> Population:
        """Rows of a search with another algorithm or preference, in the form of this one's."""
        limits = None
        if self.has_limits:
            limits = rows.limits if self.constrained else rows.f[:, :0]
        return dataclasses.replace(rows, constrained=self._is_restricted, limits=limits)

    def _constraints_of(self, rows: Population) -> tuple[Array | None, Array | None]:
        """Each row's g and h, or `None` for those that it has none of. A failure's are NaN."""
        if rows.limits is None:
            return None, None
        limits = jnp.where(jnp.isinf(rows.violation)[:, None], jnp.nan, rows.limits)
        g, above, below = jnp.split(limits, np.cumsum([self.inequalities, self.equalities]), axis=1)
        return g if self.inequalities else None, (above - below) / 2 if self.equalities else None

    def _started(self, counters: RunState, rows: Population) -> RunState:
        overview = self._overview_of(rows)
        archive = self._archive_of(counters.archive, rows, overview)
        if overview is None:
            state = self._init(counters.seed, rows)
        else:
            region = overview.widened(counters.generation / self.narrowing)
            state = self.algorithm.steer(self._init(counters.seed, region.applied(rows)), region)
        return counters._replace(state=state, overview=overview, archive=archive)

    def _overview_of(self, rows: Population) -> Overview | None:
        if self.preference is None:
            return None
        return Overview.of(self._minimised_preference, rows, self.population)

    def _archive_of(
        self, earlier: Population | None, rows: Population, overview: Overview | None
    ) -> Population | None:
        if self.dense is None:
            return None
        rows = rows if earlier is None else self._adopted(earlier).join(rows)
        return self.dense.init(rows, overview and overview.region)

    def _init(self, seed: Seed, rows: Population) -> Any:
        key = keys(seed, 0).tell
        if len(rows) > self.population:
            merit = NondominatedSorting().merit(key, rows, self.population)
            rows = rows.take(best_first(rows, merit)[: self.population])
        return self.algorithm.init(key, rows)

    def _as_evaluated(self, x: Unit, extras: Any) -> Float[Array, "n d"]:
        """The user's numbers. A repaired or given row keeps its own, which may round otherwise."""
        return extras["x"] if "x" in (extras or ()) else self.place(x)

    def _shortfall(self, values: Values, violation: Array, before: Array | None) -> Array | None:
        if not self.keeps_shortfall:
            return None
        row = jnp.argmin(violation)
        closest = Values(*(jnp.asarray(part, violation.dtype)[row] for part in values[:3]))
        found = jnp.where(jnp.isfinite(violation[row]), excess(closest, self.tolerance), jnp.inf)
        found = jax.lax.stop_gradient(found)
        return found if before is None else jnp.where(found.sum() < before.sum(), found, before)


def _joined(known: tuple[Unit, Values], new: tuple[Unit, Values]) -> tuple[Unit, Values]:
    """Known rows that came without the `aux` of the others get NaN, or else 0."""
    count, given = len(known[0]), known[1].extras or {}

    def blank(leaf: Array) -> Array:
        fill = jnp.nan if jnp.issubdtype(leaf.dtype, jnp.inexact) else 0
        return jnp.full((count, *leaf.shape[1:]), fill, leaf.dtype)

    def outline(tree: Any) -> Any:
        return jax.tree.map(lambda leaf: leaf.shape[1:], tree)

    extras = {
        name: given[name]
        if outline(given.get(name)) == outline(part)
        else jax.tree.map(blank, part)
        for name, part in (new[1].extras or {}).items()
    }
    old = known[0], known[1]._replace(extras=extras or None)
    return jax.tree.map(lambda a, b: jnp.concatenate([a.astype(b.dtype), b]), old, new)


def _count_failures(rows: Population, real: Bool[Array, " n"] | None = None) -> Int[Array, ""]:
    return jnp.sum(jnp.isinf(rows.violation), where=real, dtype=jnp.int32)
