"""The algorithm's side of a run whose objective is plain Python, or is evaluated elsewhere.

Its steps are compiled, and work in the unit box. The host keeps the candidates and their values in
float64, and each row that the algorithm holds carries its place among those.
"""

import contextlib
import dataclasses
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from efjax import random
from efjax.operators.base import Awaited
from efjax.optimizer.search import Search
from efjax.optimizer.step import generation, start
from efjax.population import Population
from efjax.problems.evaluation import Values, total_violation
from efjax.problems.reader import Reader
from efjax.results.data import nondominated
from efjax.runner import repeats
from efjax.runner.evaluations import Batch, Evaluations, Scaling, constraints_of, keys_of, salted
from efjax.runner.loop import misfit
from efjax.runner.packing import Packed
from efjax.runner.placement import Placement
from efjax.runner.plan import Plan
from efjax.runner.programs import jitted
from efjax.runner.runs import Course, Run, no_shares
from efjax.runner.steps import SEED, Steps
from efjax.selection.region import Preference
from efjax.trees import to_numpy

MOST_AWAITED = 128  # of the candidates that are out, the algorithm sees the latest


class PythonSearch:
    """Takes a `Run` to its next batch, and past it. It is built for one form of the values.

    Attributes:
        size: How many candidates the space holds.
        starts: The places of the known starts that the first population is chosen from.
    """

    def __init__(self, plan: Plan, device: jax.Device) -> None:
        self.plan, self._device = plan, device
        self._reader, self.kinds = Reader(plan.setup.form, False), plan.setup.space.kinds()
        self.size = repeats.size_of(plan.setup.space.box, self.kinds)
        self.starts = np.arange(len(plan.setup.known[0]), dtype=np.int32)[: plan.setup.starts.most]
        self._packing: Any = None  # of a state, once the steps are being compiled
        self._asked: tuple[Any, Any] = (None, None)  # a state, and what asking it has returned
        with self.computing():
            self._steps = Steps(plan.search, Placement([device]))

    @property
    def replaces_repeats(self) -> bool:
        """Other algorithms keep their runs, except where most of their candidates are repeats."""
        wanted = self.size < np.inf or self.plan.search.algorithm.needs_distinct
        return wanted and self.plan.setup.avoids_repeats

    @property
    def is_compiled(self) -> bool:
        return all(program.compiled.done() for program in self.compiled().programs.values())

    def propose(self, run: Run, whole: bool = False) -> tuple[Run, int]:
        """The run with its next batch pending, and how many of those rows are repeats.

        A repeat that is not replaced gets its earlier values, unless the batch is to be `whole`.
        """
        unit: Any
        if not run.begun:
            with self.computing():
                unit = self._steps.sample(random.seed_words(run.seed))[0]
        elif run.state is None:
            unit = np.zeros((0, self.plan.search.variables), self.plan.search.signs.dtype)
        else:
            unit = self.asked(run)[0]
        return self.with_pending(run, self.batch(np.array(unit)), whole)

    def with_pending(self, run: Run, batch: Batch, whole: bool, first: int = 0) -> tuple[Run, int]:
        """As `propose`, for this batch. Its rows before `first` have been dealt with."""
        avoids = self.plan.setup.avoids_repeats
        stale = repeats.repeated(batch, run) if avoids else range(len(batch.keys))
        stale = [row for row in stale if row >= first]
        if stale and self.replaces_repeats:
            space = self.plan.setup.anchored[0], self.kinds, self.size
            stale = repeats.replace(batch, stale, run, self.batch, *space)
        for row in stale if whole or not avoids else ():
            batch.keys[row] = salted(batch.keys[row], run.generations + 1, row)
        return run.but(pending=batch), len(stale) if avoids else 0

    def asked(self, run: Run) -> tuple[Any, Packed]:
        """The points of the run's next generation, and the state that awaits their values."""
        assert run.state is not None
        if self._asked[0] is not run.state:
            earlier = run.out.points(run.pending) if run.out else []
            awaited = self._awaited(earlier) if earlier or self.plan.asynchronous else None
            with self.computing():
                unit, _, _, state = self._steps.ask(run.state, awaited)
            self._asked = run.state, (unit, state)
        return self._asked[1]

    def encoded(self, x: np.ndarray) -> np.ndarray:
        """The points of the unit box that stand for some candidates."""
        return self.plan.setup.anchored[0].encode(x).astype(self.plan.search.signs.dtype)

    def _awaited(self, points: list[np.ndarray]) -> Awaited:
        points = points[-MOST_AWAITED:]
        x: Any = np.full((MOST_AWAITED, self.plan.search.variables), 0.5)
        x[: len(points)] = np.reshape(points, (-1, x.shape[1]))
        real: Any = np.arange(MOST_AWAITED) < len(points)
        return Awaited(x.astype(self.plan.search.signs.dtype), real)

    def absorb(self, run: Run, taken: int = 0) -> Run:
        """The run after its pending batch. A row that has no values counts as no evaluation.

        The step counts the evaluations up to `taken` at least.
        """
        batch, evaluations, search = run.pending, run.evaluations, self.plan.search
        assert batch is not None
        places = np.array([evaluations.places.get(key, -1) for key in batch.keys], np.int32)
        for place, x in zip(places.tolist(), batch.x, strict=True):
            if place >= run.taken and place not in evaluations.x:  # an old journal holds none
                evaluations.keep_candidate(place, x, self.plan.record)
        run = self.scaled(run, places)
        # It may have been bred before the widths were known, by another algorithm.
        if run.state is not None and len(places) != search.slots:
            run = self.with_report(run).but(state=None)
        with self.computing():
            if run.state is not None:
                told: Any = self.asked(run)[1], batch.unit, self.values(run, places), None
                state, shares = self.steps_of(run).tell(*told)
                return self.extended(run, places, np.asarray(shares)[None], taken).but(state=state)
            return self._begun(run, places, taken)

    def with_report(self, run: Run) -> Run:
        if run.reported == run.generations:
            return run
        with self.computing():
            state = run.state
            if state is None:  # it is to go on from its good rows, under another preference
                rows = run.report.good_rows  # type: ignore[union-attr]
                state = self.restarted(run, rows.x, rows.extras["aux"]).state  # type: ignore
                assert state is not None
            return self._in_float64(run, to_numpy(self.steps_of(run).report(state)))

    def with_front(self, run: Run) -> Run:
        """A resumed run that gets another `front=` chooses anew from all its evaluations."""
        if not run.needs_front(self.plan.setup.front):
            return run
        with self.computing():
            run = run.with_front(self._search_of(run), self._for_archive(run))
            assert run.report is not None
            return self._in_float64(run, run.report)

    def with_starts(self, run: Run) -> Run:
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

    def fitted(self, run: Run) -> Run:
        """The run with its state as the programs take it, or with none and all that it has out."""
        run = run.with_members(self.plan.search.algorithm.member_names)
        if run.state is None:
            return self._for_restart(run) if run.begun and run.out is None else run
        with self.computing():
            steps = self.compiled()
            if state := self._packing.repack(run.state):
                return run.but(state=state)
            if run.spent > run.failures:
                raise misfit(run)
            # It began before the widths were known, and has had only failures since.
            seed, free = random.seed_words(run.seed), len(self.starts)
            unit = np.concatenate([self.plan.setup.anchored[1][:free], steps.sample(seed)[0]])
            places = np.arange(len(unit), dtype=np.int32)
            first = steps.begin(seed, unit, self.values(run, np.where(places < free, places, -1)))
            anew = first.packing.tree(first.on_host())._replace(
                generation=np.int32(run.generations)
            )
            return run.but(state=Packed.of(anew, merges=True), report=None, reported=-1)

    def _begun(self, run: Run, places: np.ndarray, taken: int) -> Run:
        """The run with a new state, from its batch and its starts, or else its good rows."""
        assert run.pending is not None
        seed, shares = random.seed_words(run.seed), no_shares(self.plan.search)
        unit, known = self.plan.setup.anchored[1][self.starts], self.starts
        if run.report is not None and run.report.good_rows is not None:
            unit, known = run.report.good_rows.x, run.report.good_rows.extras["aux"]
        unit = np.concatenate([unit, run.pending.unit])
        held = np.concatenate([known, places])
        if not run.begun:
            state = self.steps_of(run).begin(seed, unit, self.values(run, held))
            return self.extended(run, places, shares, taken).but(state=state)
        if len(run.evaluations) > run.taken:
            run = self.extended(run, places, shares, len(run.evaluations))
        return self.restarted(run, unit, held)

    def restarted(self, run: Run, unit: np.ndarray, places: np.ndarray) -> Run:
        """The run with a new state, from the evaluations at some places and their candidates."""
        rows = jitted(Search.assess, self.plan.search, unit, self.values(run, places))
        anew = run.restarted(self._search_of(run), rows, self._for_archive(run))
        return self.fitted(run.but(state=Packed.of(anew, merges=True), pending=None))

    def extended(self, run: Run, places: np.ndarray, shares: np.ndarray, taken: int = 0) -> Run:
        """The run with one more step, which takes in the evaluations up to `taken` at least."""
        evaluations, taken = run.evaluations, max(taken, run.taken, places.max(initial=-1) + 1)
        # In the batch's order, whichever calls ended first.
        new = [*dict.fromkeys([*places[places >= run.taken].tolist(), *range(run.taken, taken)])]
        order = np.array(new, np.int32)
        failed = ~np.isfinite(np.hstack(self.values(run, order)[:3])).all(axis=1)
        log, setup = None, self.plan.setup
        if self.plan.record:
            log = evaluations.log(order, setup.form, setup.tolerance, setup.space.size)
            log = dataclasses.replace(log, violation=np.where(failed, np.inf, log.violation))  # type: ignore[arg-type]
        piece = Course(np.array([taken - evaluations.free], np.int32), shares, log, order)
        failures = run.failures + int(failed.sum())
        return run.extended(piece, max(len(places), len(new)), pending=None, failures=failures)

    def scaled(self, run: Run, places: np.ndarray) -> Run:
        """The run with a scaling that suits these values. Another one needs another state."""
        known = [*range(run.evaluations.free if run.scaling is None else 0), *places]
        f = np.asarray(self._reader.values(run.evaluations.at(known)).f)
        if run.scaling is None:
            return run.but(scaling=Scaling.of(f)) if np.isfinite(f).any() else run
        if run.scaling.harms(f):
            return self.with_report(run).but(state=None, scaling=Scaling.of(f))
        return run

    def values(self, run: Run, places: np.ndarray) -> Values:
        """As the algorithm gets them. Each row carries its place as its `aux`."""
        f, g, h = self._reader.values(run.evaluations.at(places))[:3]
        (offset, scale), dtype = run.scaling or Scaling(), self.plan.search.signs.dtype
        least, most = np.finfo(dtype).tiny ** 0.75, np.finfo(dtype).max ** 0.75
        kept = np.where(np.isinf(g), g, np.sign(g) * np.clip(abs(g), least, most))  # its sign
        with np.errstate(over="ignore"):  # what overflows counts as a failure
            parts: Any = [part.astype(dtype) for part in ((f - offset) / scale, kept, h)]
        return Values(*parts, {"aux": places})  # type: ignore[call-arg]

    def _search_of(self, run: Run) -> Search:
        """The search, with its preference in the scaling of this run's values."""
        search, preference = self.plan.search, self.plan.setup.preference
        if preference is None or run.scaling is None:
            return search
        offset, scale = run.scaling
        parts: Any = (((part - offset) / scale).astype(search.signs.dtype) for part in preference)
        return dataclasses.replace(search, preference=Preference(*parts))

    def steps_of(self, run: Run) -> Steps:
        steps, search = self.compiled(), self._search_of(run)
        if search is self.plan.search:
            return steps
        return steps.of(Packed.of(search, merges=True).arrays, steps.count)

    def _for_archive(self, run: Run) -> Population | None:
        """The rows of the run's archive, and its nondominated evaluations, in today's scaling."""
        setup, known = self.plan.setup, run.evaluations
        if setup.front is None:
            return None
        places = np.array([place for place in known.x if place < run.taken], np.int32)
        values = self._reader.values(known.at(places))
        is_finite = np.isfinite(np.hstack(values[:3])).all(axis=1)
        is_good = is_finite & (np.asarray(total_violation(values, setup.tolerance)) == 0)
        places = places[is_good][nondominated(np.asarray(values.f)[is_good], setup.directions)]
        x = np.reshape([known.x[place] for place in places], (-1, self.plan.search.variables))
        unit = self.encoded(x)
        if run.report is not None and (archive := run.report.archive) is not None:
            unit = np.concatenate([unit, archive.x])
            places = np.concatenate([places, archive.extras["aux"]])
        return jitted(Search.assess, self.plan.search, unit, self.values(run, places))

    def _in_float64(self, run: Run, report: Any) -> Run:
        """The run with a report whose rows have got their numbers back from the evaluations."""
        evaluations, (offset, scale) = run.evaluations, run.scaling or Scaling()
        rows = zip(report.aux.tolist(), self.plan.setup.place(report.x), strict=True)
        x = np.array([evaluations.x.get(place, row) for place, row in rows])
        f = report.f.astype(np.float64) * scale + offset
        g, h = report.g, report.h
        if report.error is None or not self.plan.search.has_limits:
            exact = self._reader.values(evaluations.at(report.aux))
            g, h = constraints_of(exact)
        if report.error is None:
            f = np.where(np.isfinite(f) & np.isfinite(exact.f), exact.f, f)
        error = None if report.error is None else report.error * scale
        within, wish = self.plan.setup.preference or (None, None)
        report = report._replace(x=x, f=f, g=g, h=h, error=error, within=within, wish=wish)
        return run.with_report(report._replace(failures=np.int32(run.failures)))

    def batch(self, unit: np.ndarray) -> Batch:
        """The candidates at some points, as repaired."""
        problem, setup = self.plan.problem, self.plan.setup
        assert problem.host is not None
        with self.computing():
            x = setup.place(unit)
        if problem.repair is not None and len(x):
            placed, x = x, problem.host.repaired(problem.functions, setup.space.layout, x)
            unit = np.where(x == placed, unit, setup.anchored[0].encode(x)).astype(unit.dtype)
        return Batch(unit, x, keys_of(x))

    def _for_restart(self, run: Run) -> Run:
        """Evaluations that no step has taken in join the pending batch, so that they are told."""
        evaluations = run.evaluations
        batch = run.pending or self.propose(run)[0].pending
        assert batch is not None
        for key, place in list(evaluations.places.items())[run.taken :]:
            if key not in batch.keys and place in evaluations.x:
                x = evaluations.x[place][None]
                batch = batch.joined(Batch(self.encoded(x), x, [key]))
        return run.but(pending=batch)

    def compiled(self) -> Steps:
        """Starts to compile all steps at once. That waits until the values' widths are needed."""
        if self._packing is None:
            blank = Run(0, ())

            def failed(x: Any, noise: Any, free: int = 0) -> tuple[Any, Values]:
                shape = x.shape[0] + free, x.shape[1]
                values = self.values(blank, np.full(shape[0], -1, np.int32))
                return np.zeros(shape, x.dtype), values

            with self._steps.dry():
                free = len(self.starts)
                state, _ = start(self._steps, lambda x, noise: failed(x, noise, free), SEED)
                if self.plan.asynchronous:
                    x, noise, _, state = self._steps.ask(state, self._awaited([]))
                    if self.plan.search.algorithm.takes_late_rows:
                        marks = np.ones(x.shape[0], bool), np.zeros(x.shape[0], np.int32)
                        self._steps.tell(state, *failed(x, noise), *marks)
                else:
                    state = generation(self._steps, failed, state)[0]
                self._steps.report(state)
            self._packing = state.packing
        return self._steps

    @contextlib.contextmanager
    def computing(self) -> Iterator[None]:
        with jax.enable_x64(self.plan.setup.x64), jax.default_device(self._device):
            yield
