"""What watches the runs, and each way to stop them."""

import contextlib
import functools
import math
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np
from jaxtyping import Float
from tqdm import tqdm

from efjax import checks
from efjax.optimizer.report import Report
from efjax.results.result import Result
from efjax.runner import processes
from efjax.runner.loop import Backend, Observer
from efjax.runner.plan import Plan
from efjax.runner.runs import Best, Run, Snapshot, delivered

CALLBACKS = 25  # in a whole run, and more early on, in case it ends early
ROUNDS = 40  # in the time that the runs have, so that all end about equally far
JUDGEMENTS = 4  # in a span of `patience`
LEAST_GAIN, DIRECTIONS = 1e-4, 200  # of the front's ranges, on average over so many directions
# A noisy answer is measured anew each time that the run has about doubled.
NOISY_PATIENCE = 1.5  # times the evaluations at the last improvement
SURE_GAIN = 0.01  # counts under noise even if the errors are larger
QUIET_SECONDS = 2.0  # a run that ends sooner shows no bar, unless asked to


class Seconds(Observer):
    """Ends all runs at a time. It is the only observer that lets the clock decide a result."""

    def __init__(self, seconds: float) -> None:
        self._seconds = checks.within("seconds", seconds, 0)
        self.deadline = time.monotonic() + self._seconds
        self._first: tuple[int, float] | None = None  # a generation, and when it was reached

    def next_stop(self, generation: int) -> int:
        if generation < 0:
            return 0
        first, began = self._first = self._first or (generation, time.monotonic())
        made, taken = generation - first, max(time.monotonic() - began, 1e-9)
        return generation + max(int(made * min(self._seconds / ROUNDS / taken, 3)), 1)

    def observe(self, backend: Backend) -> None:
        if any(processes.gather(time.monotonic() >= self.deadline, backend.devices)):
            backend.advance(0, self.deadline, math.inf)  # so that each run has something to report
            backend.end("seconds")


class Callback(Observer):
    """Shows the user's function the result so far, and ends all runs if it returns True."""

    def __init__(self, function: Callable[[Result], Any]) -> None:
        check_callback(function)
        self._function, self._stop = function, -1

    def next_stop(self, generation: int) -> int:
        return self._stop

    def observe(self, backend: Backend) -> None:
        if (generation := backend.generation()) < self._stop:
            return
        gap = min(backend.plan.generations // CALLBACKS, generation // 10)
        self._stop = generation + max(gap, 1)
        if (result := backend.result()) is not None:
            stop = asks_to_stop(self._function(delivered(backend.plan, result)))
            if any(processes.gather(stop, backend.devices)):
                backend.end("callback")


class Periodic(Observer):
    """Visits each run, with its answer, at every `period`-th generation."""

    period = 1

    def next_stop(self, generation: int) -> int:
        return (generation // self.period + 1) * self.period

    def observe(self, backend: Backend) -> None:
        self.period = max(self.generations(backend.plan), 1)
        for index, run in enumerate(backend.runs):
            if run.begun and run.generations % self.period == 0:
                self.visit(backend, index, backend.reported(index))

    def generations(self, plan: Plan) -> int:
        raise NotImplementedError

    def visit(self, backend: Backend, index: int, run: Run) -> None:
        raise NotImplementedError


class Snapshots(Periodic):
    """Keeps the front for the result's history."""

    def generations(self, plan: Plan) -> int:
        return plan.snapshot_period or 1

    def visit(self, backend: Backend, index: int, run: Run) -> None:
        assert run.report is not None
        if not run.snapshots or run.snapshots[-1].generation < run.generations:
            snapshot = Snapshot(run.generations, np.array(run.report.f), np.array(run.report.valid))
            backend.runs[index] = run.but(snapshots=(*run.snapshots, snapshot))


class Patience(Periodic):
    """Ends each run whose front has not improved in so many evaluations."""

    def __init__(self, evaluations: int) -> None:
        self._patience = checks.whole("patience", evaluations)

    def generations(self, plan: Plan) -> int:
        return self._patience // (JUDGEMENTS * plan.search.slots)

    def visit(self, backend: Backend, index: int, run: Run) -> None:
        assert run.report is not None
        patience, error = self._patience, run.report.error
        if error is not None and np.isinf(error).all():  # nothing has been measured yet
            return
        best = _judged(run.best, run.report, backend.plan.search.signs, run.charged)
        backend.runs[index] = run.but(best=best)
        if error is not None:
            patience = max(patience, int(NOISY_PATIENCE * best.since))
        if run.reason == "running" and run.charged - best.since >= patience:
            backend.end("patience", [index])


class Bar(Observer):
    """The progress bar. By default it appears after a while, and only where somebody watches."""

    def __init__(self, wanted: Any, total: int | None) -> None:
        watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
        shown = watched if checked_progress(wanted) is None else wanted
        self.bar = tqdm(
            total=total,
            unit=" evaluations",
            unit_scale=total is None or total > 1000,
            delay=QUIET_SECONDS if wanted is None else 0,
            disable=not shown or jax.process_index() != 0,
        )

    def evaluated(self, backend: Backend, run: Run, count: int) -> None:
        self.bar.update(count)

    @contextlib.contextmanager
    def saying(self, activity: str) -> Iterator[None]:
        """Names what keeps the bar from moving."""
        bar = self.bar
        if bar.disable:
            yield
            return
        bar.set_description_str(activity, refresh=not bar.delay)
        timer = threading.Timer(bar.delay + 0.1, bar.update, [0])
        timer.start()
        try:
            yield
        finally:
            timer.cancel()
            bar.set_description_str("", refresh=False)


def check_callback(function: Any) -> None:
    if not callable(function):
        raise TypeError(f"`callback` is {function!r}. Pass a function of the result so far.")


def asks_to_stop(returned: Any) -> bool:
    """A callback may happen to return something other than a flag, such as the axes of a plot."""
    return isinstance(returned, bool | np.bool | jax.Array) and bool(np.all(returned))


def checked_progress(wanted: Any) -> bool | None:
    if callable(wanted) or hasattr(wanted, "update"):
        raise TypeError(
            f"`progress` is {wanted!r:.60}, but it only switches the bar on or off. To have a "
            "function called during a run, pass it to `minimize` as `callback=`."
        )
    return None if wanted is None else bool(wanted)


def _judged(best: Best | None, report: Report, signs: Any, spent: int) -> Best:
    """`best`, unless the report improves on it.

    The measure is R2: the mean, over fixed directions, of the best Tchebycheff value. Small gains
    add up. Until something is feasible, it is the least violation.
    """
    costs = np.asarray(report.f, np.float64) * signs
    if report.error is not None:  # or an early, lucky mean would hide later gains
        costs = costs + 2 * report.error
    costs, violation = costs[report.valid], float(report.violation.min())
    if best is None or violation < best.violation * (1 - LEAST_GAIN):
        return Best(costs, violation, spent)
    if not len(costs) or not len(best.costs):
        return best
    both = np.concatenate([best.costs, costs])
    ranges = np.ptp(both, axis=0)
    scaled = (both - both.min(axis=0)) / np.where(ranges > 0, ranges, 1)
    values = (scaled[:, None] * _directions(len(signs))).max(axis=-1)
    least = LEAST_GAIN
    if report.error is not None:  # smaller errors, or luck, are no gain of the search
        errors = 2 * np.mean(report.error[report.valid], axis=0) / np.where(ranges > 0, ranges, 1)
        least += min(np.mean((errors * _directions(len(signs))).max(axis=-1)), SURE_GAIN)
    if np.mean(values[: len(best.costs)].min(axis=0) - values.min(axis=0)) <= least:
        return best
    return Best(both[np.unique(values.argmin(axis=0))], 0.0, spent)


@functools.cache
def _directions(objectives: int) -> Float[np.ndarray, "directions m"]:
    return np.random.default_rng(0).dirichlet(np.ones(objectives), DIRECTIONS)
