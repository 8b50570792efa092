"""Advances the runs of an objective that is plain Python, or is evaluated elsewhere.

The algorithm's steps are compiled, and the host evaluates between them, one run at a time. Each
evaluation is kept as it finishes, and a batch is told once all of its rows have been.
"""

import contextlib
import copy
import dataclasses
import time
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from efjax import checks, random
from efjax.optimizer.search import Search, keys
from efjax.optimizer.step import generation, start
from efjax.population import Population
from efjax.problems.evaluation import Values, total_violation
from efjax.problems.functions import noise_seeds
from efjax.problems.reader import Entry, Reader
from efjax.results.data import Log, nondominated
from efjax.runner import repeats
from efjax.runner.evaluations import Batch, Evaluations, Scaling, keys_of, salted
from efjax.runner.loop import Backend, misfit
from efjax.runner.packing import Packed
from efjax.runner.placement import Placement
from efjax.runner.plan import Plan
from efjax.runner.programs import jitted
from efjax.runner.runs import Course, Run, no_shares
from efjax.runner.steps import SEED, Steps
from efjax.selection.region import Preference
from efjax.trees import to_numpy

MOST_KEPT_NUMBERS = 25_000_000  # of a run's candidates; after those, only their digests and values


class StepsThatRemember(Steps):
    """A generation stops at its evaluations, and is made again once they are in: it asks twice."""

    _asked: tuple[Any, Any] = (None, None)

    def ask(self, state: Packed) -> Any:
        if self._asked[0] is not state:
            self._asked = state, super().ask(state)
        return self._asked[1]


class PythonBackend(Backend):
    """Without `devices` the algorithm runs on the CPU, and leaves accelerators to the objective.

    Attributes:
        reader: It learns the widths and names of the values from the first that are no failure.
    """

    def __init__(
        self, plan: Plan, runs: list[Run], devices: list[jax.Device] | None, reader: Reader | None
    ) -> None:
        local = [d for d in devices or () if d.process_index == jax.process_index()]
        super().__init__(plan, runs, local[:1] or [cpu()])  # each process makes these runs itself
        self.reader: Reader = reader or copy.copy(plan.setup.known[1])
        self._objectives_device = local[0] if local else jax.config.values["jax_default_device"]
        self._kinds, self._has_warned = plan.setup.space.kinds(), False
        self._size = repeats.size_of(plan.setup.space.box, self._kinds)
        self._adopt(plan)
        self.runs = [self._fitted(self._with_front(self._with_starts(run))) for run in runs]

    @property
    def replaces_repeats(self) -> bool:
        """Other algorithms keep their runs, except where most of their candidates are repeats."""
        wanted = self._size < np.inf or self.plan.search.algorithm.needs_distinct
        return wanted and self.plan.setup.avoids_repeats

    def advance(self, until: int, deadline: float, pause: float) -> None:
        for index in self.running():
            while self._is_due(self.runs[index], until, deadline):
                self._step(index, deadline)
                if time.monotonic() >= pause:
                    return

    def propose(self, run: Run, whole: bool = False) -> tuple[Run, int]:
        """The run with its next batch pending, and how many of those rows are repeats.

        A repeat that is not replaced gets its earlier values, unless the batch is to be `whole`.
        """
        unit: Any
        with self._computing():
            if not run.begun:
                unit = self._steps.sample(random.seed_words(run.seed))[0]
            elif run.state is None:
                unit = np.zeros((0, self.plan.search.variables), self.plan.search.signs.dtype)
            else:
                unit = self._steps.ask(run.state)[0]
        batch, step = self._batch(np.array(unit)), run.generations + 1
        avoids = self.plan.setup.avoids_repeats
        stale = repeats.repeated(batch, run) if avoids else list(range(len(batch.keys)))
        if stale and self.replaces_repeats:
            space = self.plan.setup.anchored[0], self._kinds, self._size
            stale = repeats.replace(batch, stale, run, self._batch, *space)
        for row in stale if whole or not avoids else ():
            batch.keys[row] = salted(batch.keys[row], step, row)
        return run.but(pending=batch), len(stale) if avoids else 0

    def keep(self, run: Run, row: int, entry: Entry) -> None:
        """Adds the values of a row of the pending batch to the run's evaluations."""
        assert run.pending is not None
        x, plan = run.pending.x[row], self.plan
        is_needed = plan.record or plan.problem.repair
        fits = len(run.evaluations) * len(x) < MOST_KEPT_NUMBERS
        run.evaluations.add(run.pending.keys[row], entry, x if is_needed or fits else None)

    def settle(self) -> None:
        """Builds the algorithm for the widths that the values have shown, if they are news."""
        if self.reader.form != self.plan.setup.form:
            setup = dataclasses.replace(self.plan.setup, form=self.reader.form)
            self._adopt(dataclasses.replace(self.plan, setup=setup))
            self.runs = list(map(self._fitted, self.runs))

    def absorb(self, run: Run) -> Run:
        """The run after its pending batch. A row that has no values counts as no evaluation."""
        batch, evaluations, search = run.pending, run.evaluations, self.plan.search
        assert batch is not None
        places = np.array([evaluations.places.get(key, -1) for key in batch.keys], np.int32)
        for place, x in zip(places.tolist(), batch.x, strict=True):
            if place >= run.taken and self.plan.record:  # an old journal holds no candidates
                evaluations.x.setdefault(place, x)
        run = self._scaled(run, places)
        # It may have been bred before the widths were known, by another algorithm.
        if run.state is not None and len(places) != search.slots:
            run = self._with_report(run).but(state=None)
        with self._computing():
            if run.state is not None:
                told = batch.unit, self._values(run, places)
                state, step = generation(self._steps_of(run), lambda *_: told, run.state)
                return self._extended(run, places, np.asarray(step.shares)[None]).but(state=state)
            return self._begun(run, places, no_shares(search))

    def reported(self, index: int) -> Run:
        self.runs[index] = self._with_report(self.runs[index])
        return self.runs[index]

    def _latest(self, index: int) -> Run:
        self.settle()
        run = self.runs[index]
        if run.pending is None or not len(run.evaluations) > run.taken:
            return self.reported(index)
        return self._with_report(self.absorb(run))

    def _is_due(self, run: Run, until: int, deadline: float) -> bool:
        """A run must have something to report, so its first evaluation is made at any time."""
        has_values = run.begun or len(run.evaluations) > run.evaluations.free
        is_behind = run.generations < min(until, run.last_generation(self.plan))
        has_time = time.monotonic() < deadline or not has_values
        return is_behind and has_time and run.reason == "running"

    def _step(self, index: int, deadline: float) -> None:
        run = self.runs[index]
        if run.pending is None:
            run, repeated = self.propose(run)
            if run.begun and self.replaces_repeats and repeated and not repeats.has_news(run):
                self.end("exhausted", [index])
                return
        self.runs[index] = run
        if self._evaluate(run, deadline):
            self.settle()
            self.runs[index] = self.absorb(self.runs[index])

    def _evaluate(self, run: Run, deadline: float) -> bool:
        """Calls the objective on the pending rows that have no values, and says if all now have."""
        problem, batch, known = self.plan.problem, run.pending, run.evaluations.places
        assert problem.host is not None and batch is not None
        self._warn_of_idle_workers(problem.host.workers or 1)
        rows = list({key: row for row, key in enumerate(batch.keys) if key not in known}.values())
        with self._computing():
            seed, step = random.seed_words(run.seed), run.generations + 1
            noise = keys(seed, step).noise if problem.noisy else None
            seeds = noise_seeds(problem.noisy, noise, len(batch.keys))
        size, layout = problem.chunk or len(batch.keys) or 1, self.plan.setup.space.layout
        for some in (rows[at : at + size] for at in range(0, len(rows), size)):
            if some[0] != rows[0] and time.monotonic() >= deadline:
                break

            def keep(at: int, entry: Entry, some: list[int] = some) -> None:
                self.keep(run, some[at], entry)
                self.notify(run, 1)

            jobs = batch.x[some], [seeds[row] for row in some], keep, deadline
            with jax.default_device(self._objectives_device):
                problem.host.evaluate(problem.functions, layout, self.reader, *jobs)
        return all(key in known for key in batch.keys)

    def _begun(self, run: Run, places: np.ndarray, shares: np.ndarray) -> Run:
        """The run with a new state, from its batch and its starts, or else its good rows."""
        assert run.pending is not None
        seed, free = random.seed_words(run.seed), run.evaluations.free
        unit: Any = self.plan.setup.anchored[1][:free]
        known = np.arange(free, dtype=np.int32)
        if run.report is not None and run.report.good_rows is not None:
            unit, known = run.report.good_rows.x, run.report.good_rows.extras["aux"]
        unit = np.concatenate([unit, run.pending.unit])
        held = np.concatenate([known, places])
        if not run.begun:
            state = self._steps_of(run).begin(seed, unit, self._values(run, held))
            return self._extended(run, places, shares).but(state=state)
        if len(run.evaluations) > run.taken:
            run = self._extended(run, places, shares, len(run.evaluations))
        return self._restarted(run, unit, held)

    def _restarted(self, run: Run, unit: np.ndarray, places: np.ndarray) -> Run:
        """The run with a new state, from the evaluations at some places and their candidates."""
        rows = jitted(Search.assess, self.plan.search, unit, self._values(run, places))
        anew = run.restarted(self._search_of(run), rows, self._for_archive(run))
        return self._fitted(run.but(state=Packed.of(anew, merges=True), pending=None))

    def _extended(self, run: Run, places: np.ndarray, shares: np.ndarray, taken: int = 0) -> Run:
        """The run with one more step, which takes in the evaluations up to `taken` at least."""
        evaluations, taken = run.evaluations, max(taken, run.taken, places.max(initial=-1) + 1)
        # In the batch's order, whichever calls ended first.
        new = [*dict.fromkeys([*places[places >= run.taken].tolist(), *range(run.taken, taken)])]
        failed = ~np.isfinite(np.hstack(self._values(run, np.array(new, np.int32))[:3])).all(axis=1)
        log = None
        if self.plan.record:
            values = self.reader.values(evaluations.at(new))
            violation = np.where(failed, np.inf, total_violation(values, self.plan.setup.tolerance))
            unknown = np.full(self.plan.search.variables, np.nan)
            x = np.reshape([evaluations.x.get(at, unknown) for at in new], (-1, len(unknown)))
            log = Log(x, values.f, violation, *_present(values))  # type: ignore[arg-type]
        piece = Course(np.array([taken - evaluations.free], np.int32), shares, log)
        failures = run.failures + int(failed.sum())
        return run.extended(piece, max(len(places), len(new)), pending=None, failures=failures)

    def _scaled(self, run: Run, places: np.ndarray) -> Run:
        """The run with a scaling that suits these values. Another one needs another state."""
        known = [*range(run.evaluations.free if run.scaling is None else 0), *places]
        f = np.asarray(self.reader.values(run.evaluations.at(known)).f)
        if run.scaling is None:
            return run.but(scaling=Scaling.of(f)) if np.isfinite(f).any() else run
        if run.scaling.harms(f):
            return self._with_report(run).but(state=None, scaling=Scaling.of(f))
        return run

    def _values(self, run: Run, places: np.ndarray) -> Values:
        """As the algorithm gets them. Each row carries its place as its `aux`."""
        f, g, h = self.reader.values(run.evaluations.at(places))[:3]
        (offset, scale), dtype = run.scaling or Scaling(), self.plan.search.signs.dtype
        least, most = np.finfo(dtype).tiny ** 0.75, np.finfo(dtype).max ** 0.75
        kept = np.where(np.isinf(g), g, np.sign(g) * np.clip(abs(g), least, most))  # its sign
        with np.errstate(over="ignore"):  # what overflows counts as a failure
            parts: Any = [part.astype(dtype) for part in ((f - offset) / scale, kept, h)]
        return Values(*parts, {"aux": places})  # type: ignore[call-arg]

    def _with_report(self, run: Run) -> Run:
        if run.reported == run.generations:
            return run
        with self._computing():
            state = run.state
            if state is None:  # it is to go on from its good rows, under another preference
                rows = run.report.good_rows  # type: ignore[union-attr]
                state = self._restarted(run, rows.x, rows.extras["aux"]).state  # type: ignore
                assert state is not None
            return self._in_float64(run, to_numpy(self._steps_of(run).report(state)))

    def _search_of(self, run: Run) -> Search:
        """The search, with its preference in the scaling of this run's values."""
        search, preference = self.plan.search, self.plan.setup.preference
        if preference is None or run.scaling is None:
            return search
        offset, scale = run.scaling
        parts: Any = (((part - offset) / scale).astype(search.signs.dtype) for part in preference)
        return dataclasses.replace(search, preference=Preference(*parts))

    def _steps_of(self, run: Run) -> Steps:
        steps, search = self._compiled(), self._search_of(run)
        if search is self.plan.search:
            return steps
        return steps.of(Packed.of(search, merges=True).arrays, steps.count)

    def _with_front(self, run: Run) -> Run:
        """A resumed run that gets another `front=` chooses anew from all its evaluations."""
        if not run.needs_front(self.plan.setup.front):
            return run
        with self._computing():
            run = run.with_front(self._search_of(run), self._for_archive(run))
            assert run.report is not None
            return self._in_float64(run, run.report)

    def _for_archive(self, run: Run) -> Population | None:
        """The rows of the run's archive, and its nondominated evaluations, in today's scaling."""
        setup, known = self.plan.setup, run.evaluations
        if setup.front is None:
            return None
        places = np.array([place for place in known.x if place < run.taken], np.int32)
        values = self.reader.values(known.at(places))
        is_finite = np.isfinite(np.hstack(values[:3])).all(axis=1)
        is_good = is_finite & (np.asarray(total_violation(values, setup.tolerance)) == 0)
        places = places[is_good][nondominated(np.asarray(values.f)[is_good], setup.directions)]
        x = np.reshape([known.x[place] for place in places], (-1, self.plan.search.variables))
        unit = setup.anchored[0].encode(x).astype(self.plan.search.signs.dtype)
        if run.report is not None and (archive := run.report.archive) is not None:
            unit = np.concatenate([unit, archive.x])
            places = np.concatenate([places, archive.extras["aux"]])
        return jitted(Search.assess, self.plan.search, unit, self._values(run, places))

    def _in_float64(self, run: Run, report: Any) -> Run:
        """The run with a report whose rows have got their numbers back from the evaluations."""
        evaluations, (offset, scale) = run.evaluations, run.scaling or Scaling()
        rows = zip(report.aux.tolist(), self.plan.setup.place(report.x), strict=True)
        x = np.array([evaluations.x.get(place, row) for place, row in rows])
        f = report.f.astype(np.float64) * scale + offset
        g, h = report.g, report.h
        if report.error is None or not self.plan.search.has_limits:
            exact = self.reader.values(evaluations.at(report.aux))
            g, h = _present(exact)
        if report.error is None:
            f = np.where(np.isfinite(f) & np.isfinite(exact.f), exact.f, f)
        error = None if report.error is None else report.error * scale
        within, wish = self.plan.setup.preference or (None, None)
        report = report._replace(x=x, f=f, g=g, h=h, error=error, within=within, wish=wish)
        return run.with_report(report._replace(failures=np.int32(run.failures)))

    def _batch(self, unit: np.ndarray) -> Batch:
        """The candidates at some points, as repaired."""
        problem, setup = self.plan.problem, self.plan.setup
        assert problem.host is not None
        with self._computing():
            x = setup.place(unit)
        if problem.repair is not None and len(x):
            placed, x = x, problem.host.repaired(problem.functions, setup.space.layout, x)
            unit = np.where(x == placed, unit, setup.anchored[0].encode(x)).astype(unit.dtype)
        return Batch(unit, x, keys_of(x))

    def _with_starts(self, run: Run) -> Run:
        """A new run has the values that came with the starts."""
        if len(run.evaluations) or run.begun:
            return run
        evaluations, rows = Evaluations(), self.plan.setup.starts.rows
        for row, entry in enumerate(self.plan.setup.known[0]):
            (key,) = keys_of(rows[row : row + 1])
            key = salted(key, 2**32 - 1, row) if key in evaluations.places else key
            evaluations.add(key, entry, rows[row])
        evaluations.free = len(evaluations)
        return run.but(evaluations=evaluations)

    def _fitted(self, run: Run) -> Run:
        """The run with its state as the programs take it, or with none and all that it has out."""
        run = run.with_members(self.plan.search.algorithm.member_names)
        if run.state is None:
            return self._for_restart(run) if run.begun else run
        with self._computing():
            steps = self._compiled()
            if state := self._packing.repack(run.state):
                return run.but(state=state)
            if run.spent > run.failures:
                raise misfit(run)
            # It began before the widths were known, and has had only failures since.
            seed, free = random.seed_words(run.seed), run.evaluations.free
            unit = np.concatenate([self.plan.setup.anchored[1][:free], steps.sample(seed)[0]])
            places = np.arange(len(unit), dtype=np.int32)
            first = steps.begin(seed, unit, self._values(run, np.where(places < free, places, -1)))
            anew = first.packing.tree(first.on_host())._replace(
                generation=np.int32(run.generations)
            )
            return run.but(state=Packed.of(anew, merges=True), report=None, reported=-1)

    def _for_restart(self, run: Run) -> Run:
        """Evaluations that no step has taken in join the pending batch, so that they are told."""
        evaluations = run.evaluations
        batch = run.pending or self.propose(run)[0].pending
        assert batch is not None
        for key, place in list(evaluations.places.items())[run.taken :]:
            if key not in batch.keys and place in evaluations.x:
                x = evaluations.x[place][None]
                unit = self.plan.setup.anchored[0].encode(x).astype(batch.unit.dtype)
                batch = Batch(
                    np.vstack([batch.unit, unit]), np.vstack([batch.x, x]), [*batch.keys, key]
                )
        return run.but(pending=batch)

    def _adopt(self, plan: Plan) -> None:
        self.plan = plan
        self._packing: Any = None  # of a state, once the steps are being compiled
        with self._computing():
            self._steps = StepsThatRemember(plan.search, Placement(self.devices))

    def _compiled(self) -> Steps:
        """Starts to compile all steps at once. That waits until the values' widths are needed."""
        if self._packing is None:
            blank = Run(0, ())

            def failed(x: Any, noise: Any, free: int = 0) -> tuple[Any, Values]:
                shape = x.shape[0] + free, x.shape[1]
                values = self._values(blank, np.full(shape[0], -1, np.int32))
                return np.zeros(shape, x.dtype), values

            with self._steps.dry():
                free = len(self.plan.setup.known[0])
                state, _ = start(self._steps, lambda x, noise: failed(x, noise, free), SEED)
                self._steps.report(generation(self._steps, failed, state)[0])
            self._packing = state.packing
        return self._steps

    @contextlib.contextmanager
    def _computing(self) -> Iterator[None]:
        with jax.enable_x64(self.plan.setup.x64), jax.default_device(self.devices[0]):
            yield

    def _warn_of_idle_workers(self, workers: int) -> None:
        setup, slots = self.plan.setup, self.plan.search.slots
        if workers > max(setup.workers, slots) and not self._has_warned:
            self._has_warned = True
            checks.warn(
                f"The executor now has {workers} workers, but a generation has {slots} candidates, "
                f"as the run began with {setup.workers}. Let them arrive first, as with Dask's "
                "`client.wait_for_workers`; to go on with all, start anew with `initial=result`."
            )


def _present(values: Values) -> list[Any]:
    """Their g and h, with `None` for those that the problem has none of."""
    return [part if part.shape[-1] else None for part in values[1:3]]


def cpu() -> jax.Device:
    try:
        return jax.local_devices(backend="cpu")[0]
    except RuntimeError:  # JAX_PLATFORMS leaves it out
        return jax.local_devices()[0]
