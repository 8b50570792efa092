"""Advances the runs of an objective that is plain Python, or is evaluated elsewhere.

The algorithm's steps are compiled, and the host evaluates between them, one run at a time. Each
evaluation is kept as it finishes. A step follows once its whole batch has been, or in an
asynchronous run, once a worker is free and the batch has no candidate left for it.
"""

import copy
import dataclasses
import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from efjax import checks, random
from efjax.optimizer.search import keys
from efjax.problems.calls import Calls, Job
from efjax.problems.functions import noise_seeds
from efjax.problems.host import jobs_for
from efjax.problems.reader import Entry, Reader
from efjax.runner import overlap, repeats
from efjax.runner.evaluations import MOST_KEPT_NUMBERS, MOST_LOGGED, Out, step_and_row
from efjax.runner.loop import Backend
from efjax.runner.plan import Plan
from efjax.runner.python_search import PythonSearch
from efjax.runner.runs import Run

# A run says that its workers idle once they have been busy for less than this share of its batches'
# time, have each lost so many seconds, and its calls are long enough to be worth overlapping.
LEAST_BUSY, LEAST_LOST_SECONDS, LEAST_CALL_SECONDS = 0.7, 1.0, 0.02


class PythonBackend(Backend):
    """Without `devices` the algorithm runs on the CPU, and leaves accelerators to the objective.

    Attributes:
        reader: It learns the widths and names of the values from the first that are no failure.
        search: The algorithm's side, for the widths that were last settled.
    """

    def __init__(
        self, plan: Plan, runs: list[Run], devices: list[jax.Device] | None, reader: Reader | None
    ) -> None:
        local = [d for d in devices or () if d.process_index == jax.process_index()]
        super().__init__(plan, runs, local[:1] or [cpu()])  # each process makes these runs itself
        assert plan.problem.host is not None
        self.reader: Reader = reader or copy.copy(plan.setup.known[1])
        self.search = search = PythonSearch(plan, self.devices[0])
        self._objectives_device = local[0] if local else jax.config.values["jax_default_device"]
        self._calls = plan.problem.host.calls(plan.problem.functions, plan.problem.chunk)
        self._idleness = Idleness()
        if plan.asynchronous:
            runs = [run.but(out=run.out or Out({})) for run in runs]
        self.runs = [search.fitted(search.with_front(search.with_starts(run))) for run in runs]

    def advance(self, until: int, deadline: float, pause: float) -> None:
        for index in self.running():
            while self._is_due(self.runs[index], until, deadline):
                self._step(index, deadline)
                if time.monotonic() >= pause:
                    return

    def finish(self, deadline: float) -> None:
        if self._calls:
            self._calls.finish(deadline)

    def is_finished(self, run: Run) -> bool:
        return super().is_finished(run) and not overlap.awaited(run)

    def keep(self, run: Run, key: bytes, x: np.ndarray, entry: Entry) -> None:
        """Adds the values of a candidate to the run's evaluations."""
        run.evaluations.add(key, entry, x, bool(self.plan.record or self.plan.problem.repair))

    def settle(self) -> None:
        """Builds the algorithm for the widths that the values have shown, if they are news."""
        if self.reader.form != self.plan.setup.form:
            setup = dataclasses.replace(self.plan.setup, form=self.reader.form)
            self.plan = dataclasses.replace(self.plan, setup=setup)
            self.search = PythonSearch(self.plan, self.devices[0])
            self.runs = list(map(self.search.fitted, self.runs))

    def absorb(self, run: Run) -> Run:
        """The run after one more step, which takes in its pending batch as far as it has values."""
        return self.search.absorb(run) if run.out is None else overlap.step(self.search, run)

    def reported(self, index: int) -> Run:
        self.runs[index] = self.search.with_report(self.runs[index])
        return self.runs[index]

    def _latest(self, index: int) -> Run:
        self.settle()
        run = self.runs[index]
        if len(run.evaluations) > run.taken and (run.pending or run.out):
            run = self.search.with_report(self.absorb(run))
        else:
            run = self.reported(index)
        if self.plan.record or not run.begun:
            return run
        course, setup = run.course(), self.plan.setup
        assert course.order is not None
        places = course.order[: min(MOST_LOGGED, MOST_KEPT_NUMBERS // setup.space.size)]
        log = run.evaluations.log(places, setup.form, setup.tolerance, setup.space.size)
        return run.but(pieces=(course._replace(log=log),))

    def _is_due(self, run: Run, until: int, deadline: float) -> bool:
        """A run must have something to report, so its first evaluation is made at any time."""
        has_values = run.begun or len(run.evaluations) > run.evaluations.free
        is_behind = run.generations < until and not self.is_finished(run)
        has_time = time.monotonic() < deadline or not has_values
        return is_behind and has_time and run.reason == "running"

    def _step(self, index: int, deadline: float) -> None:
        run, search, plan = self.runs[index], self.search, self.plan
        if overlap.has_strays(run) and overlap.can_step(search, run):  # they count to the budget
            self.runs[index] = self.absorb(run)
            return
        is_used_up = False
        if run.pending is None and run.generations < run.last_generation(plan):
            run, repeated = search.propose(run)
            is_used_up = run.begun and search.replaces_repeats and repeated > 0
            is_used_up = is_used_up and not repeats.has_news(run)
        if is_used_up:
            if self._evaluate(index, deadline, False):
                self.end("exhausted", [index])
            return
        if overlap.has_left_its_journal(run):
            self.runs[index] = self.absorb(run.but(out=Out({})))
            return
        if run.out is not None and run.pending is not None:
            run = overlap.hand_out(search, run, overlap.unused_rows(run))
        self.runs[index] = run
        # The last batch is awaited, and with it all that are still out.
        promised = run.charged + len(run.pending.keys if run.pending else ())
        overlaps = plan.asynchronous and promised + plan.search.slots <= plan.budget
        if not self._evaluate(index, deadline, overlaps):
            return
        self.settle()
        if overlaps and not overlap.can_step(self.search, self.runs[index]):
            self.runs[index] = overlap.with_larger_sample(self.search, self.runs[index])[0]
            return
        if overlaps and self._calls:  # so that no value waits unsaved for the compiler
            self._calls.collect_until(lambda: self.search.is_compiled)
            self.settle()
        self.runs[index] = self.absorb(self.runs[index])

    def _evaluate(self, index: int, deadline: float, overlaps: bool) -> bool:
        """Calls the objective on the candidates that have no values; False if time ran out.

        If the run `overlaps`, it returns once all have been started and a worker is free.
        """
        run, problem, calls = self.runs[index], self.plan.problem, self._calls
        assert problem.host is not None
        wanted, under_way = self._unevaluated(run), calls.under_way() if calls else ()
        names = [key for key in wanted if (index, key) not in under_way]
        rows = np.reshape([wanted[key] for key in names], (-1, self.plan.search.variables))
        seeds, layout = self._noise_seeds(run, names), self.plan.setup.space.layout

        def keeper(first: int) -> Callable[[int, Entry], None]:
            def keep(row: int, entry: Entry) -> None:
                self.keep(run, names[first + row], wanted[names[first + row]], entry)
                self.notify(run, 1)

            return keep

        if calls:
            tags = [(index, key) for key in names]
            jobs = jobs_for(layout, self.reader, rows, seeds, keeper(0), tags)
            return self._spread(calls, jobs, deadline, overlaps)
        size = problem.chunk or len(names) or 1
        for at in range(0, len(names), size):
            if at and time.monotonic() >= deadline:
                break
            some = rows[at : at + size], seeds[at : at + size], keeper(at), deadline
            with jax.default_device(self._objectives_device):
                problem.host.evaluate(problem.functions, layout, self.reader, *some)
        return all(key in run.evaluations.places for key in names)

    def _spread(self, calls: Calls, jobs: list[Job], deadline: float, overlaps: bool) -> bool:
        if self.plan.asynchronous:  # the steps compile while the first calls run
            return calls.make(jobs, deadline, overlaps, lambda: self.search.compiled())
        return self._idleness.watch(self.plan, calls, lambda: calls.make(jobs, deadline))

    def _unevaluated(self, run: Run) -> dict[bytes, np.ndarray]:
        """The candidates that are out or pending and have no values, by their keys."""
        if run.out is not None:
            return {key: candidate.x for key, candidate in overlap.awaited(run).items()}
        pairs = zip(run.pending.keys, run.pending.x, strict=True) if run.pending else ()
        return {key: x for key, x in pairs if key not in run.evaluations.places}

    def _noise_seeds(self, run: Run, names: list[bytes]) -> list[Any]:
        """Under noise, a key holds the step and the row that its random generator comes from."""
        noisy = self.plan.problem.noisy
        if not noisy:
            return [None] * len(names)
        origins = list(map(step_and_row, names))
        count, seeds = max((row + 1 for _, row in origins), default=0), {}
        with self.search.computing():
            for step in {step for step, _ in origins}:
                noise = keys(random.seed_words(run.seed), step).noise
                seeds[step] = noise_seeds(noisy, noise, count)
        return [seeds[step][row] for step, row in origins]


class Idleness:
    """Watches the batches of a synchronous run, and says once if its workers idle."""

    def __init__(self) -> None:
        self._has_warned, self._batches, self._calls = False, 0, 0
        self._busy = self._seconds = 0.0  # of one worker, on average

    def watch(self, plan: Plan, calls: Calls, make_batch: Callable[[], bool]) -> bool:
        """Returns what `make_batch` does."""
        assert plan.problem.host is not None
        workers, slots = plan.problem.host.workers or 1, plan.search.slots
        if workers > max(plan.setup.workers, slots):
            self._warn(
                f"The executor now has {workers} workers, but a generation has {slots} candidates, "
                f"as the run began with {plan.setup.workers}. Pass `asynchronous=True`, or let "
                "them arrive first, as with Dask's `client.wait_for_workers`."
            )
        began, busy, finished = time.monotonic(), calls.busy_seconds, calls.finished
        is_done = make_batch()
        self._batches += 1
        if self._batches > 1:  # the first also waits for the workers to start
            self._seconds += time.monotonic() - began
            self._busy += (calls.busy_seconds - busy) / workers
            self._calls += calls.finished - finished
        if workers > 1 and not plan.problem.noisy and self._is_wasteful(workers):
            self._warn(
                f"The {workers} workers have been busy {self._busy / self._seconds:.0%} of the "
                "time, as each generation waits for its slowest call. Pass `asynchronous=True` "
                "to give a free worker a candidate at once."
            )
        return is_done

    def _is_wasteful(self, workers: int) -> bool:
        is_costly = self._busy * workers > LEAST_CALL_SECONDS * self._calls
        has_lost = self._seconds - self._busy > LEAST_LOST_SECONDS
        return is_costly and has_lost and self._busy < LEAST_BUSY * self._seconds

    def _warn(self, message: str) -> None:
        if not self._has_warned:
            self._has_warned = True
            checks.warn(message)


def cpu() -> jax.Device:
    try:
        return jax.local_devices(backend="cpu")[0]
    except RuntimeError:  # JAX_PLATFORMS leaves it out
        return jax.local_devices()[0]
