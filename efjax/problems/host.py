"""Calling an objective that is plain Python."""

import functools
import math
import time
from collections.abc import Callable, Hashable, Sequence
from concurrent import futures
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float, PyTree

from efjax import checks
from efjax.problems.calls import Calls, Job
from efjax.problems.dask_executor import DaskExecutor
from efjax.problems.evaluation import Evaluation, OutputSpec, as_evaluation
from efjax.problems.functions import Functions
from efjax.problems.layout import Layout
from efjax.problems.reader import Entry, Reader
from efjax.problems.timeouts import call_within

Flat = Float[np.ndarray, "n d"]


class Host(NamedTuple):
    """How to call a Python objective: in turn, on a whole batch, or through an executor."""

    form: OutputSpec  # as far as it is known before the first call
    vectorized: bool = False
    executor: futures.Executor | None = None
    stated_workers: int | None = None
    timeout: float | None = None

    @classmethod
    def of(
        cls, form: OutputSpec, vectorized: bool, executor: Any, workers: Any, timeout: Any
    ) -> "Host":
        """From the arguments of `Problem.from_numpy`, which it checks."""
        for name, value in {"executor": executor, "timeout": timeout}.items():
            if vectorized and value is not None:
                raise ValueError(
                    f"A vectorized function gets one call a generation: drop `{name}`."
                )
        if workers is not None:
            workers = checks.whole("workers", workers)
            if executor is None:
                raise ValueError(
                    "`workers` says how many calls an executor can take, but there is none. Pass "
                    f"one, such as executor=ThreadPoolExecutor({workers})."
                )
        if timeout is not None and checks.within("timeout", timeout, 0) == 0:
            raise ValueError("`timeout` must be above 0 seconds. For no limit, drop it.")
        limit = None if timeout in (None, math.inf) else float(timeout)
        return cls(form, vectorized, _checked_executor(executor), workers, limit)

    @property
    def workers(self) -> int | None:
        """How many calls run at a time, if the user or the executor tells."""
        if self.executor is None or self.stated_workers:
            return self.stated_workers or 1
        if isinstance(self.executor, DaskExecutor):
            return self.executor.workers
        return getattr(self.executor, "_max_workers", None)

    def calls(self, functions: Functions, most: int | None = None) -> Calls | None:
        """What keeps track of the executor's calls, if there is one. It makes `most` at a time."""
        if self.executor is None:
            return None

        def count_workers() -> int | None:
            return min(filter(None, (self.workers, most)), default=None)

        return Calls(self.executor, self._call(functions), count_workers, self.timeout)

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
        call = self._call(functions)
        if self.vectorized:
            output = call(layout.unflatten(rows.copy()), seeds[0])
            for row, entry in enumerate(reader.batch(output, len(rows))):
                keep(row, entry)
            return
        jobs = jobs_for(layout, reader, rows, seeds, keep, range(len(rows)))
        if calls := self.calls(functions):
            try:
                calls.make(jobs, deadline)
            finally:
                calls.finish(-math.inf)
            return
        for row, job in enumerate(jobs):
            if row and time.monotonic() >= deadline:
                return
            try:
                output = call(job.x, job.seed)
            except Exception as error:
                error.add_note(f"The candidate was {job.x!r:.500}")
                raise
            job.keep(output)

    def _call(self, functions: Functions) -> Callable[..., Evaluation]:
        call = functools.partial(_call_all, functions._replace(repair=None))
        return call if self.timeout is None else functools.partial(call_within, self.timeout, call)


def jobs_for(
    layout: Layout,
    reader: Reader,
    rows: Flat,
    seeds: list[Any],
    keep: Callable[[int, Entry], None],
    names: Sequence[Hashable],
) -> list[Job]:
    """A job for each row, which calls `keep` with the row's number and values."""

    def read(row: int, output: Any) -> None:
        keep(row, reader.row(output))

    named = enumerate(zip(names, candidates(layout, rows), seeds, strict=True))
    return [Job(name, x, seed, functools.partial(read, row)) for row, (name, x, seed) in named]


def _checked_executor(executor: Any) -> futures.Executor | None:
    if cluster := DaskExecutor.of(executor):
        return cluster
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
