"""The calls of a Python objective that an executor has under way."""

import collections
import contextlib
import math
import signal
import sys
import threading
import time
from collections.abc import Callable, Hashable, Iterable, Iterator
from concurrent import futures
from typing import Any, NamedTuple

from jaxtyping import PyTree

from efjax.problems.dask_executor import DaskExecutor
from efjax.problems.timeouts import TIMED_OUT

POLL_SECONDS = 0.2  # on Windows, Ctrl-C does not break off a wait
COUNT_SECONDS = 1.0  # between two counts of the workers, which may ask a scheduler
# A worker times its own call. If it is silent for so long past the timeout, which leaves time for
# a process to start, it is stuck in compiled code.
GRACE_SECONDS = 60.0


class Job(NamedTuple):
    """One call to make."""

    name: Hashable
    x: PyTree
    seed: Any
    keep: Callable[[Any], None]  # gets what the call has returned


class _Started(NamedTuple):
    job: Job
    time: float


class Calls:
    """Keeps an executor's workers busy. After an error or Ctrl-C, running calls are still kept.

    An executor gets no more calls than it can start. So all that it holds are worth waiting for,
    and it is known which were running when it broke.

    Args:
        call: What a worker does with a job's `x` and `seed`.
        count_workers: Returns how many calls can run now, if that is known.

    Attributes:
        finished, busy_seconds: How many calls have ended, and their total time.
    """

    def __init__(
        self,
        executor: futures.Executor,
        call: Callable[..., Any],
        count_workers: Callable[[], int | None],
        timeout: float | None,
    ) -> None:
        self._executor, self._call, self._count_workers = executor, call, count_workers
        self._longest = math.inf if timeout is None else timeout + GRACE_SECONDS
        self._running: dict[futures.Future[Any], _Started] = {}
        self._stuck: list[futures.Future[Any]] = []  # given up, but each still holds a worker
        self._errors: list[tuple[Job, BaseException]] = []
        self._workers: int | None = None
        self._counted = -math.inf
        self.finished, self.busy_seconds = 0, 0.0

    def under_way(self) -> set[Hashable]:
        """The names of the jobs that have been started and have not been kept yet."""
        return {started.job.name for started in self._running.values()}

    def make(
        self,
        jobs: Iterable[Job],
        deadline: float = math.inf,
        overlap: bool = False,
        meanwhile: Callable[[], Any] = lambda: None,
    ) -> bool:
        """Starts the jobs as workers become free, and waits until all calls have ended.

        Returns False if the monotonic `deadline` came first. If that had passed from the start, it
        still waits for one call, to have something to report.

        Args:
            overlap: Return as soon as a worker is free and no job is left for it.
            meanwhile: Called before each wait.
        """
        waiting = collections.deque(jobs)
        needed = self.finished + (time.monotonic() >= deadline)
        # Without a count, a batch is started whole, and overlapping calls wait for each other.
        otherwise = 1 if overlap else len(self._running) + len(waiting)
        with self._keeping_the_running():
            while time.monotonic() < deadline or self.finished < needed:
                while waiting and not self._errors and self._free(otherwise) > 0:
                    self._submit(waiting.popleft())
                # After a worker's death, only the other calls can show which one is to blame.
                if not all(_is_death(error) for _, error in self._errors):
                    self._cancel_the_queued()
                if not self._running:
                    if waiting and not self._errors:
                        raise TimeoutError(_ALL_STUCK)
                    break
                may_return = overlap and not (waiting or self._errors or self.finished < needed)
                if may_return and self._free(otherwise) > 0:
                    return True
                meanwhile()
                self._collect(math.inf if self.finished < needed else deadline)
        is_done = not (waiting or self._running)
        self._drop()
        if self._errors:
            errors, self._errors = self._errors, []
            raise _explained(errors)
        return is_done

    def collect_until(self, is_over: Callable[[], bool]) -> None:
        """Keeps what ends until then, and starts nothing."""
        with self._keeping_the_running():
            while self._running and not is_over():
                self._collect(time.monotonic() + POLL_SECONDS / 10)

    def finish(self, deadline: float) -> None:
        """Keeps the calls under way that end by the `deadline`. One that raises is dropped."""
        try:
            self._cancel_the_queued()
            if self._running and isinstance(sys.exception(), KeyboardInterrupt):
                print(_WAITING, file=sys.stderr)
            while self._running and time.monotonic() < deadline:
                self._collect(deadline)
        finally:
            self._drop()

    def _free(self, otherwise: int) -> int:
        if time.monotonic() - self._counted >= COUNT_SECONDS:
            self._workers, self._counted = self._count_workers(), time.monotonic()
        self._stuck = [future for future in self._stuck if not future.done()]
        taken = len(self._running) + len(self._stuck) * (self._workers is not None)
        return (self._workers or otherwise) - taken

    @contextlib.contextmanager
    def _keeping_the_running(self) -> Iterator[None]:
        try:
            yield
        except KeyboardInterrupt:
            self.finish(math.inf)
            raise

    def _drop(self) -> None:
        while self._running:
            self._running.popitem()[0].cancel()

    def _cancel_the_queued(self) -> None:
        """Dask would also cancel a call that is running."""
        if not isinstance(self._executor, DaskExecutor):
            self._running = {call: job for call, job in self._running.items() if not call.cancel()}

    def _submit(self, job: Job) -> None:
        try:
            with _ctrl_c_deferred():  # or a call could start that nobody waits for
                future = self._executor.submit(self._call, job.x, job.seed)
                self._running[future] = _Started(job, time.monotonic())
        except futures.BrokenExecutor as error:
            if not self._running:
                raise
            self._errors.append((job, error))

    def _collect(self, deadline: float) -> None:
        """Waits a moment for a call to end, and keeps all that have."""
        seconds = min(max(deadline - time.monotonic(), 0), POLL_SECONDS)
        done = futures.wait(self._running, seconds, futures.FIRST_COMPLETED).done
        now = time.monotonic()
        for future, (job, began) in list(self._running.items()):
            if future in done:
                self._keep(job, future)
            elif now - began > self._longest and future.running():
                self._stuck.append(future)
                job.keep(TIMED_OUT)
            else:
                continue
            del self._running[future]
            self.finished, self.busy_seconds = self.finished + 1, self.busy_seconds + now - began

    def _keep(self, job: Job, future: futures.Future[Any]) -> None:
        try:
            if error := future.exception():
                self._errors.append((job, error))
            else:
                job.keep(future.result())
        except Exception as error:  # it was cancelled, or returned what cannot be read
            self._errors.append((job, error))


_WAITING = "Waiting for the calls under way; Ctrl-C again drops them."
_ALL_STUCK = (
    "Every worker is stuck in compiled code that `timeout` cannot leave. Have the objective run "
    "that code in a subprocess. With `checkpoint=`, all finished evaluations are kept."
)


@contextlib.contextmanager
def _ctrl_c_deferred() -> Iterator[None]:
    """A first Ctrl-C takes effect at the end of the block, and a second at once."""
    handler, pressed = signal.getsignal(signal.SIGINT), False
    if threading.current_thread() is not threading.main_thread() or not callable(handler):
        yield
        return

    def note(*_: Any) -> None:
        nonlocal pressed
        pressed = True
        signal.signal(signal.SIGINT, handler)

    signal.signal(signal.SIGINT, note)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if pressed:
            signal.raise_signal(signal.SIGINT)


def _is_death(error: BaseException) -> bool:
    return isinstance(error, futures.BrokenExecutor) or type(error).__name__ == "KilledWorker"


def _explained(errors: list[tuple[Job, BaseException]]) -> BaseException:
    job, error = errors[0]
    if not _is_death(error):
        error.add_note(f"The candidate was {job.x!r:.500}")
        return error
    listed = "\n".join(f"  {job.x!r:.500}" for job, _ in errors)
    kind = type(error) if isinstance(error, futures.BrokenExecutor) else futures.BrokenExecutor
    broken = kind(
        f"A worker died while these candidates were in flight:\n{listed}\nReturn NaN for such a "
        "design, or run it in a subprocess. With `checkpoint=`, all finished evaluations are kept."
    )
    broken.__cause__ = error
    return broken
