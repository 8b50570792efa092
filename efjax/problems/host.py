"""Calling an objective that is plain Python."""

import contextlib
import functools
import itertools
import math
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent import futures
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float, PyTree

from efjax.problems.evaluation import Evaluation, OutputSpec, as_evaluation
from efjax.problems.functions import Functions
from efjax.problems.layout import Layout
from efjax.problems.reader import Entry, Reader

Flat = Float[np.ndarray, "n d"]

POLL_SECONDS = 0.2  # on Windows, Ctrl-C does not break off a wait


class Host(NamedTuple):
    """How to call a Python objective: in turn, on a whole batch, or through an executor."""

    form: OutputSpec  # as far as it is known before the first call
    vectorized: bool = False
    executor: futures.Executor | None = None

    @property
    def workers(self) -> int | None:
        """How many calls run at a time, if the executor tells."""
        if self.executor is None:
            return 1
        if client := getattr(self.executor, "_client", None):  # Dask's
            return sum(client.nthreads().values()) or None
        return getattr(self.executor, "_max_workers", None)

    def repaired(self, functions: Functions, layout: Layout, rows: Flat) -> Flat:
        if functions.repair is None:
            return rows
        given = [layout.unflatten(rows.copy())] if self.vectorized else candidates(layout, rows)
        mended = [functions.repaired(x, layout) for x in given]
        return np.reshape(mended, rows.shape)

    def evaluate(
        self,
        functions: Functions,
        layout: Layout,
        reader: Reader,
        rows: Flat,
        seeds: list[Any],
        keep: Callable[[int, Entry], None],
        deadline: float = math.inf,
    ) -> None:
        """Calls `keep` with each row's number and values as it finishes.

        After the monotonic `deadline` it stops, once it has one value.
        """
        call = functools.partial(_call_all, functions._replace(repair=None))
        if self.vectorized:
            output = call(layout.unflatten(rows.copy()), seeds[0])
            for row, entry in enumerate(reader.batch(output, len(rows))):
                keep(row, entry)
            return
        jobs = list(zip(candidates(layout, rows), seeds, strict=True))
        if self.executor is not None:
            pool = _Calls(self, lambda row, output: keep(row, reader.row(output)))
            pool.make(call, jobs, deadline)
            return
        for row, job in enumerate(jobs):
            if row and time.monotonic() >= deadline:
                return
            try:
                output = call(*job)
            except Exception as error:
                error.add_note(f"The candidate was {job[0]!r:.500}")
                raise
            keep(row, reader.row(output))


class _Calls:
    """One batch on an executor. After an error or Ctrl-C, the calls under way are still kept."""

    def __init__(self, host: Host, keep: Callable[[int, Any], None]) -> None:
        self._host, self._keep = host, keep
        self._running: dict[futures.Future[Any], int] = {}
        self._errors: dict[int, BaseException] = {}
        self._finished = 0

    def make(self, call: Callable[..., Any], jobs: list[tuple[Any, Any]], deadline: float) -> None:
        # An executor gets no more calls than it can start. So all that it holds are worth waiting
        # for, and it is known which were running when it broke.
        waiting, capacity = enumerate(jobs), self._host.workers or len(jobs)
        needed = int(time.monotonic() >= deadline)  # one value, to have something to report
        try:
            while time.monotonic() < deadline or self._finished < needed:
                free = 0 if self._errors else capacity - len(self._running)
                for row, job in itertools.islice(waiting, free):
                    self._submit(row, call, job)
                # After a worker's death, only the other calls can show which one is to blame.
                if not all(map(_is_death, self._errors.values())):
                    self._cancel_the_queued()
                if not self._running:
                    break
                self._collect(math.inf if needed else deadline)
        except KeyboardInterrupt:
            self._cancel_the_queued()
            if self._running:
                print("Waiting for the calls under way; Ctrl-C again drops them.", file=sys.stderr)
            while self._running:
                self._collect(math.inf)
            raise
        finally:
            for future in self._running:
                future.cancel()
        if self._errors:
            raise _explained(self._errors, jobs)

    def _cancel_the_queued(self) -> None:
        """Dask would also cancel a call that is running."""
        if not hasattr(self._host.executor, "_client"):
            self._running = {call: row for call, row in self._running.items() if not call.cancel()}

    def _submit(self, row: int, call: Callable[..., Any], job: tuple[Any, Any]) -> None:
        assert self._host.executor is not None
        try:
            with _ctrl_c_deferred():  # or a call could start that nobody waits for
                self._running[self._host.executor.submit(call, *job)] = row
        except futures.BrokenExecutor as error:
            if not self._running:
                raise
            self._errors[row] = error

    def _collect(self, deadline: float) -> None:
        seconds = min(max(deadline - time.monotonic(), 0), POLL_SECONDS)
        for future in futures.wait(self._running, seconds, futures.FIRST_COMPLETED).done:
            row = self._running[future]
            try:
                if error := future.exception():
                    self._errors[row] = error
                else:
                    self._keep(row, future.result())
            except Exception as error:  # it was cancelled, or returned what cannot be read
                self._errors[row] = error
            del self._running[future]
            self._finished += 1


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


def checked_executor(executor: Any) -> futures.Executor | None:
    if hasattr(executor, "get_executor"):  # a Dask client, whose own futures are of another kind
        return executor.get_executor(pure=False)
    if executor is not None and (isinstance(executor, type) or not hasattr(executor, "submit")):
        raise TypeError(
            f"`executor` is {executor!r:.60}. Pass a concurrent.futures executor, such as "
            "ThreadPoolExecutor(8), or a Dask client."
        )
    return executor


def candidates(layout: Layout, rows: Flat) -> list[PyTree]:
    """Each row by itself. A lone integer, flag or option is a plain Python value."""
    columns = layout.structure.flatten_up_to(layout.unflatten(rows.copy()))
    parts = []
    for leaf, column in zip(layout.leaves, columns, strict=True):
        if leaf.kind == "constant":
            parts.append([leaf.detail] * len(rows))
        elif leaf.shape or leaf.kind in ("real", "around"):
            parts.append(list(column))
        else:
            parts.append(column.tolist())
    return [layout.structure.unflatten(row) for row in zip(*parts, strict=True)]


def _call_all(functions: Functions, x: PyTree, seed: Any) -> Evaluation:
    """At module level, so that a process pool can send it."""
    outputs: list[Any] = []
    for role, function in functions.by_role():
        if function is None:
            outputs.append(None)
            continue
        # The user's code may write to x.
        copied = jax.tree.map(lambda a: a.copy() if isinstance(a, np.ndarray) else a, x)
        noise = None if seed is None else np.random.default_rng(seed)
        try:
            outputs.append(function(*functions.arguments(copied, noise)))
        except TypeError:
            functions.check_signatures()
            raise
        if outputs[-1] is None and role != "objective":
            raise ValueError(f"The {role} returned None. For a candidate that failed, give NaN.")
    return as_evaluation(*outputs)


def _is_death(error: BaseException) -> bool:
    return isinstance(error, futures.BrokenExecutor) or type(error).__name__ == "KilledWorker"


def _explained(errors: dict[int, BaseException], jobs: list[tuple[Any, Any]]) -> BaseException:
    row, error = next(iter(errors.items()))
    if not _is_death(error):
        error.add_note(f"The candidate was {jobs[row][0]!r:.500}")
        return error
    listed = "\n".join(f"  {jobs[row][0]!r:.500}" for row in sorted(errors))
    kind = type(error) if isinstance(error, futures.BrokenExecutor) else futures.BrokenExecutor
    broken = kind(
        f"A worker died while these candidates were in flight:\n{listed}\nReturn NaN for such a "
        "design, or run it in a subprocess. With `checkpoint=`, all finished evaluations are kept."
    )
    broken.__cause__ = error
    return broken
