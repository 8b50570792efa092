"""Calling an objective that is plain Python."""

import contextlib
import functools
import itertools
import math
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


class Host(NamedTuple):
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
        deadline: float = math.inf,
    ) -> Iterator[tuple[int, Entry]]:
        """Each row's number and values as it finishes, until the monotonic `deadline`."""
        call = functools.partial(_call_all, functions._replace(repair=None))
        if self.vectorized:
            output = call(layout.unflatten(rows.copy()), seeds[0])
            yield from enumerate(reader.batch(output, len(rows)))
            return
        jobs = list(zip(candidates(layout, rows), seeds, strict=True))
        finished = self._in_turn if self.executor is None else self._spread
        for row, output in finished(call, jobs, deadline):
            yield row, reader.row(output)

    def _in_turn(
        self, call: Callable[..., Any], jobs: list[tuple[Any, Any]], deadline: float
    ) -> Iterator[tuple[int, Any]]:
        for row, job in enumerate(jobs):
            if row and time.monotonic() >= deadline:
                return
            try:
                output = call(*job)
            except Exception as error:
                raise Raised(error, job[0]) from None
            yield row, output

    def _spread(
        self, call: Callable[..., Any], jobs: list[tuple[Any, Any]], deadline: float
    ) -> Iterator[tuple[int, Any]]:
        """A pool gets no more than it can start, so it is known what was running when it broke."""
        assert self.executor is not None
        waiting, room = enumerate(jobs), getattr(self.executor, "_max_workers", len(jobs))
        running: dict[futures.Future[Any], int] = {}
        errors: dict[int, BaseException] = {}
        late = (
            time.monotonic() >= deadline
        )  # then one value is awaited, to have something to report
        try:
            while True:
                for row, job in itertools.islice(waiting, 0 if errors else room - len(running)):
                    try:
                        running[self.executor.submit(call, *job)] = row
                    except futures.BrokenExecutor as error:
                        if not running:
                            raise
                        errors[row] = error
                if not running:
                    break
                left = 0.5 if late else min(max(deadline - time.monotonic(), 0), 0.5)  # for Ctrl-C
                for future in futures.wait(running, left, futures.FIRST_COMPLETED).done:
                    row, late = running.pop(future), False
                    if (raised := future.exception()) is None:
                        yield row, future.result()
                    else:
                        errors[row] = raised
                # Those under way are worth waiting for. So are all, if only they can show which of
                # the calls that Dask had given to a dead worker is to blame.
                if not all(map(_is_death, errors.values())):
                    running = {f: row for f, row in running.items() if not f.cancel()}
                if not late and time.monotonic() >= deadline:
                    break
        finally:
            for future in running:
                future.cancel()
        if errors:
            raise _explained(errors, jobs)


def checked_executor(executor: Any) -> futures.Executor | None:
    if hasattr(executor, "get_executor"):  # a Dask client, whose own futures are of another kind
        return executor.get_executor(pure=False)
    if executor is not None and (isinstance(executor, type) or not hasattr(executor, "submit")):
        raise TypeError(
            f"`executor` is {executor!r:.60}. Pass a concurrent.futures executor, such as "
            "ThreadPoolExecutor(8), or a Dask client."
        )
    return executor


class Raised(Exception):
    """Carries the user's exception out of generators, which would swallow a StopIteration."""

    def __init__(self, error: BaseException, x: PyTree = None) -> None:
        self.error = error
        if x is not None:
            error.add_note(f"The candidate was {x!r:.500}")

    @staticmethod
    def unwrapped() -> contextlib.AbstractContextManager[None]:
        def reraise(kind: Any, raised: Any, traceback: Any) -> None:
            if isinstance(raised, Raised):
                raise raised.error from raised.error.__cause__

        stack: Any = contextlib.ExitStack()
        stack.push(reraise)
        return stack


def candidates(layout: Layout, rows: Flat) -> list[PyTree]:
    """Each row by itself. A lone integer, flag or option is a plain Python value."""
    columns = layout.structure.flatten_up_to(layout.unflatten(rows.copy()))
    parts = [
        [leaf.detail] * len(rows)
        if leaf.kind == "constant"
        else column.tolist()
        if not leaf.shape and leaf.kind not in ("real", "around")
        else list(column)
        for leaf, column in zip(layout.leaves, columns, strict=True)
    ]
    return [layout.structure.unflatten(row) for row in zip(*parts, strict=True)]


def _call_all(functions: Functions, x: PyTree, seed: Any) -> Evaluation:
    """At module level, so that a process pool can send it."""
    outputs: list[Any] = []
    for role, function in functions.by_role():
        if function is None:
            outputs.append(None)
            continue
        # The user's code may write to x.
        own = jax.tree.map(lambda a: a.copy() if isinstance(a, np.ndarray) else a, x)
        noise = None if seed is None else np.random.default_rng(seed)
        outputs.append(function(*functions.arguments(own, noise)))
        if outputs[-1] is None and role != "objective":
            raise ValueError(f"The {role} returned None. For a candidate that failed, give NaN.")
    return as_evaluation(*outputs)


def _is_death(error: BaseException) -> bool:
    return isinstance(error, futures.BrokenExecutor) or type(error).__name__ == "KilledWorker"


def _explained(errors: dict[int, BaseException], jobs: list[tuple[Any, Any]]) -> Raised:
    row, error = next(iter(errors.items()))
    if not _is_death(error):
        return Raised(error, jobs[row][0])
    listed = "\n".join(f"  {jobs[row][0]!r:.500}" for row in sorted(errors))
    kind = type(error) if isinstance(error, futures.BrokenExecutor) else futures.BrokenExecutor
    broken = kind(
        f"A worker died while these candidates were in flight:\n{listed}\nReturn NaN for such a "
        "design, or run it in a subprocess. With `checkpoint=`, all finished evaluations are kept."
    )
    broken.__cause__ = error
    return Raised(broken)
