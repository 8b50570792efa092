"""Optimisation whose evaluations are made elsewhere."""

import contextlib
import copy
import dataclasses
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from jaxtyping import ArrayLike, Int, PyTree

from efjax import checks
from efjax.framework.algorithm import Algorithm
from efjax.problems.dataframes import (
    has_labels,
    is_frame,
    is_pandas,
    paired_with_rows,
    refuse_mixed_orders,
    refuse_other_candidates,
    rows_by_index,
)
from efjax.problems.evaluation import Evaluation, as_evaluation
from efjax.problems.problem import Problem
from efjax.problems.reader import Entry, Reader, without_other_columns
from efjax.results.result import Result
from efjax.runner.checkpoint import Checkpoint
from efjax.runner.diagnostics import warn_about
from efjax.runner.evaluations import Batch
from efjax.runner.memory import host_bytes, refuse_if_too_large
from efjax.runner.plan import MOST_EVALUATIONS, make_plan, seed_list
from efjax.runner.python_backend import PythonBackend
from efjax.runner.runs import Run
from efjax.storage import FileFormatError, Path


class AskTell:
    """Ask for a batch of candidates, evaluate them as you like, and tell their values.

    With the same seed and budget it makes the same run as `minimize`. With `checkpoint`, every
    `ask` and `tell` is saved, and a new object with the same arguments carries on, in any process.
    `evaluations` is only a hint of the budget. The other arguments are those of `Problem` and
    `minimize`.
    """

    def __init__(
        self,
        lower: PyTree = None,
        upper: PyTree = None,
        *,
        objectives: int | Iterable[str],
        algorithm: Algorithm | str | None = None,
        seed: int = 0,
        checkpoint: Path | None = None,
        evaluations: int | None = None,
        space: PyTree = None,
        initial: PyTree = None,
        initial_values: Any = None,
        maximize: Any = False,
        integer: PyTree = False,
        tolerance: float = 1e-4,
        noisy: bool = False,
        name: str | None = None,
        front: int | None = None,
        within: Any = None,
        wish: Any = None,
    ) -> None:
        options = {"maximize": maximize, "integer": integer, "tolerance": tolerance, "name": name}
        problem = Problem.from_numpy(
            _told_by_the_user,
            lower,
            upper,
            objectives=objectives,
            space=space,
            noisy=noisy,
            **options,
        )
        given = {"initial": initial, "initial_values": initial_values, "front": front}
        given |= {"within": within, "wish": wish}
        plan = make_plan(problem, algorithm, MOST_EVALUATIONS, verify=False, told=True, **given)
        plan = plan.planned_for(
            None if evaluations is None else checks.whole("evaluations", evaluations)
        )
        self._checkpoint = file = None if checkpoint is None else Checkpoint(checkpoint, plan)
        plan, (seed,) = file.plan if file else plan, seed_list([seed])
        refuse_if_too_large(plan, 1, host_bytes(), open_ended=True)
        run = Run(seed, plan.search.algorithm.member_names)
        if file and (stored := file.header.get("seed", seed)) != seed:
            raise FileFormatError(
                f"{file.path} is the checkpoint of seed {stored}, not of {seed}. Repeat that seed, "
                "or use another path."
            )
        run, reader = (file.resume(run), file.reader) if file else (run, None)
        self._backend = PythonBackend(plan, [run], None, reader)
        self._backend.reader.source = "tell() got"
        if file and file.header.get("asked") and self._batch is None:  # it did not hold the batch
            self._backend.runs[0] = self._backend.propose(self._run, whole=True)[0]

    @property
    def evaluations(self) -> int:
        """How many candidates have been told."""
        return len(self._run.evaluations) - self._run.evaluations.free

    @property
    def pending(self) -> Int[np.ndarray, " k"]:
        """The numbers of the batch's rows whose values are still awaited."""
        keys, told = self._batch.keys if self._batch else (), self._run.evaluations.places
        return np.array([row for row, key in enumerate(keys) if key not in told], int)

    def ask(self) -> PyTree:
        """The next batch, as NumPy arrays. Until all of it is told, this returns it again."""
        backend, repeats = self._backend, 0
        if not len(self.pending):
            with self._transaction():
                # A first batch is empty if the starts came with their values and fill a population.
                while not len(self.pending):
                    run = backend.absorb(self._run) if self._run.pending else self._run
                    backend.runs[0], repeats = backend.propose(run, whole=True)
        assert self._batch is not None
        if repeats and backend.replaces_repeats:
            checks.warn(
                f"The space is used up: {repeats} of these {len(self._batch.keys)} candidates have "
                "been asked for before. Once they are told, `result()` has the answer."
            )
        return backend.plan.setup.space.layout.unflatten(self._batch.x.copy())

    def tell(self, f: Any, g: Any = None, h: Any = None, rows: ArrayLike | None = None) -> None:
        """The objectives of the batch in its order, with its inequalities and equalities if any.

        Give NaNs for a candidate that failed. A call that is refused changes nothing.

        Args:
            f: An array, a frame, a dict of columns or an `Evaluation` of those; or a list with
                what an objective would return for each row. Named objectives are taken from among
                any other columns.
            rows: The numbers of the rows that these values belong to, in their order, or one
                number. By default, all that are `pending`; then a frame's index numbers its rows.
        """
        if self._batch is None:
            raise RuntimeError("No batch is waiting for its values. Call ask() before tell().")
        backend = self._backend
        with self._transaction():
            for row, entry in self._read(backend.reader, as_evaluation(f, g, h), rows):
                backend.keep(self._run, row, entry)
            backend.settle()
            if not len(self.pending):
                backend.runs[0] = backend.absorb(self._run)

    def result(self) -> Result:
        """The answer so far, with no leading axes. It takes in a batch that is told in part."""
        if (result := self._backend.result()) is None:
            raise RuntimeError("There is no result before the first tell().")
        result = dataclasses.replace(result, ending=None)[0]  # and with no origin: nothing is known
        warn_about(result, self._backend.plan)
        return result

    @property
    def _run(self) -> Run:
        return self._backend.runs[0]

    @property
    def _batch(self) -> Batch | None:
        """The one that the user has been given."""
        return self._run.pending if self._run.pending and self._run.pending.keys else None

    @contextlib.contextmanager
    def _transaction(self) -> Iterator[None]:
        """Saves the block's changes. If anything fails, this object stays as it was."""
        backend, checkpoint = self._backend, self._checkpoint
        before = vars(backend) | {"runs": list(backend.runs), "reader": copy.copy(backend.reader)}
        told = len(self._run.evaluations)
        try:
            with checkpoint.locked() if checkpoint else contextlib.nullcontext():
                yield
                if checkpoint:
                    checkpoint.save(backend, may_append=True, seed=self._run.seed)
        except BaseException:
            vars(backend).update(before)
            self._run.evaluations.cut(told)
            raise

    def _read(self, reader: Reader, values: Evaluation, rows: Any) -> list[tuple[int, Entry]]:
        """The number and the values of each row that is told."""
        pending, sheet = self.pending, values.f
        values = without_other_columns(values, reader.form, reader.labels)
        if rows is not None and np.ndim(rows) == 0:
            return [(self._checked([rows], pending)[0], reader.row(values))]
        if rows is None:
            numbers, index = pending.tolist(), list(values.f.index) if is_pandas(values.f) else []
            if has_labels(index) and set(index) < set(numbers):  # the index names some of the rows
                numbers = self._checked(index, pending)
            sheet, *parts = (rows_by_index(part, numbers) for part in (sheet, *values))
        else:
            numbers = self._checked(rows, pending)
            sheet, *parts = (paired_with_rows(part, rows) for part in (sheet, *values))
            refuse_mixed_orders(parts)
        if not numbers:
            return []
        entries = reader.batch(Evaluation(*parts), len(numbers))
        if is_frame(sheet) and self._batch:
            names = self._backend.plan.setup.space.layout.names()
            refuse_other_candidates(sheet, names, self._batch.x, numbers)
        return list(zip(numbers, entries, strict=True))

    def _checked(self, rows: Any, pending: np.ndarray) -> list[int]:
        assert self._batch is not None
        numbers, waiting = [checks.whole("rows", row, 0) for row in rows], set(pending.tolist())
        for row in numbers:
            if row not in waiting:
                fault = "is told twice" if row < len(self._batch.keys) else "is not in the batch"
                raise ValueError(f"Row {row} {fault}. Tell each of `pending` once: {pending}.")
            waiting.remove(row)
        return numbers


def _told_by_the_user() -> None:
    """Stands for the objective, which this process does not have."""
