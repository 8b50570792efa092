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
from efjax.optimizer.starts import given_rows, given_values
from efjax.problems.evaluation import as_evaluation
from efjax.problems.layout import Layout
from efjax.problems.problem import Problem
from efjax.results.result import Result
from efjax.runner import overlap, telling
from efjax.runner.checkpoint import Checkpoint
from efjax.runner.diagnostics import warn_about
from efjax.runner.evaluations import Batch, Candidate, keys_of, salted
from efjax.runner.memory import host_bytes, refuse_if_too_large
from efjax.runner.plan import MOST_EVALUATIONS, make_plan, seed_list
from efjax.runner.python_backend import PythonBackend
from efjax.runner.runs import Run
from efjax.storage import FileFormatError, Path

ADDED_AGAIN = 2**32 - 2  # the step in the key of a candidate that `add` has been given twice


class AskTell:
    """A search whose candidates you evaluate as you like.

    `ask` and `tell` go a batch at a time, and with the same seed and budget make the same run as
    `minimize`. `suggest` and `observe` serve workers that end at different times. `add` takes
    candidates of your own. All can be mixed.

    Args:
        lower: The least value of each variable, as for `Problem`.
        upper: The greatest value of each variable.
        objectives: Their number, or their names.
        algorithm: Such as `efjax.nsga2()`, or its name. `None` is `auto()`.
        seed: It decides the run, together with the order of the calls.
        checkpoint: A file in which every call is saved. A new object with the same arguments
            carries on, in any process.
        evaluations: A hint of the budget, which `auto` chooses its members by. It ends nothing.
        space: In place of the bounds, a pytree of `Real`, `Integer`, `Choice` and the like.
        initial: Rows to start from, shaped like `x`, or an earlier `Result`.
        initial_values: Their objectives, or an `Evaluation` of them. Then they are not asked for.
        maximize: A flag, one for each objective, or the names of those to maximise.
        integer: A flag, or a mask like the bounds, for variables that are whole numbers.
        tolerance: How far from 0 an equality may be.
        noisy: Whether the same candidate gives other values each time.
        name: For tables, plots and the checkpoint.
        front: Answer with so many rows, chosen from all evaluations.
        within: A limit on some objectives, as for `minimize`.
        wish: A point to come near to, or a list of them, as for `minimize`.

    Example:
        >>> search = efjax.AskTell([0, 0], 1, objectives=2, algorithm=efjax.nsga2(12))
        >>> x = search.ask()
        >>> search.tell(np.column_stack([x[:, 0], 1 - x[:, 0] + x[:, 1]]))
        >>> search.evaluations
        12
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
        if file and file.header.get("asked") and self._batch is None:  # it did not hold the batch
            self._backend.runs[0] = self._backend.search.propose(self._run, whole=True)[0]

    @property
    def evaluations(self) -> int:
        """How many candidates have been told, observed or added."""
        return len(self._run.evaluations) - self._run.evaluations.free

    @property
    def pending(self) -> Int[np.ndarray, " k"]:
        """The rows of the batch from `ask` whose values are still awaited."""
        keys, told = self._batch.keys if self._batch else (), self._run.evaluations.places
        return np.array([row for row, key in enumerate(keys) if key not in told], int)

    @property
    def out(self) -> tuple[Int[np.ndarray, " k"], PyTree]:
        """`(numbers, x)` of the candidates from `suggest` whose values are still awaited."""
        return self._numbered([c for c in overlap.awaited(self._run).values() if c.number >= 0])

    def ask(self) -> PyTree:
        """Gives the next batch. Until all of it is told, this gives it again.

        Returns:
            The candidates as NumPy arrays, in the structure of `x` with a leading axis.

        Example:
            >>> search = efjax.AskTell([0, 0], 1, objectives=2, algorithm=efjax.nsga2(12))
            >>> search.ask().shape
            (12, 2)
        """
        backend, repeats = self._backend, 0
        if not len(self.pending):
            with self._transaction():
                if self._run.out is not None:
                    backend.runs[0], repeats = overlap.with_asked_batch(backend.search, self._run)
                # A first batch is empty if the starts came with their values and fill a population.
                while not len(self.pending):
                    run = backend.absorb(self._run) if self._run.pending else self._run
                    backend.runs[0], repeats = backend.search.propose(run, whole=True)
        assert self._batch is not None
        self._warn_of_repeats(repeats, len(self._batch.keys))
        return self._layout.unflatten(self._batch.x.copy())

    def tell(self, f: Any, g: Any = None, h: Any = None, rows: ArrayLike | None = None) -> None:
        """Takes the values of the batch from `ask`. A call that is refused changes nothing.

        Args:
            f: The objectives, with NaNs for a candidate that failed: an array, a frame, a dict of
                columns or an `Evaluation` of those; or a list with what an objective would return
                for each row. Named objectives are taken from among any other columns.
            g: The inequalities, which are met at 0 or below, in the same forms.
            h: The equalities, in the same forms.
            rows: The numbers of the rows that these values belong to, in their order, or one
                number. By default, all that are `pending`; then a frame's index numbers its rows.

        Example:
            >>> search = efjax.AskTell([0, 0], 1, objectives=2, algorithm=efjax.nsga2(12))
            >>> x = search.ask()
            >>> search.tell([[0.1, 0.9], [0.5, 0.4]], rows=[3, 0])
            >>> len(search.pending)
            10
        """
        if (batch := self._batch) is None:
            raise RuntimeError("No batch is waiting for its values. Call ask() before tell().")
        backend, values = self._backend, as_evaluation(f, g, h)
        with self._transaction("tell"):
            asked = self._layout, batch, self.pending.tolist()
            for row, entry in telling.told_rows(backend.reader, *asked, values, rows):
                backend.keep(self._run, batch.keys[row], batch.x[row], entry)
            backend.settle()
            run = self._run
            if not len(self.pending) and run.out is not None:
                backend.runs[0] = run.but(out=run.out._replace(asked=None))
            elif not len(self.pending):
                backend.runs[0] = backend.absorb(run)

    def suggest(self, n: int = 1) -> tuple[Int[np.ndarray, " n"], PyTree]:
        """Gives more candidates, however many are still out. None repeats one that is.

        Args:
            n: How many.

        Returns:
            A number for each, by which to `observe` it, and the candidates with a leading axis.

        Example:
            >>> search = efjax.AskTell([0, 0], 1, objectives=2, algorithm=efjax.nsga2(12))
            >>> numbers, x = search.suggest(3)
            >>> numbers.tolist(), x.shape
            ([0, 1, 2], (3, 2))
        """
        backend, count = self._backend, checks.whole("n", n, 0)
        with self._transaction():
            backend.runs[0], given, repeats = overlap.suggest(backend.search, self._run, count)
        self._warn_of_repeats(repeats, count)
        return self._numbered(given)

    def observe(self, numbers: ArrayLike, f: Any, g: Any = None, h: Any = None) -> None:
        """Takes the values of suggested candidates, in any order.

        A number that is unknown or has been observed is refused, and then nothing changes.

        Args:
            numbers: Those that `suggest` gave, or one of them.
            f: A row of objectives for each number, in any form that `tell` takes; for one number,
                what an objective would return. Give NaNs for a candidate that failed.
            g: The inequalities, which are met at 0 or below, in the same forms.
            h: The equalities, in the same forms.

        Example:
            >>> search = efjax.AskTell([0, 0], 1, objectives=2, algorithm=efjax.nsga2(12))
            >>> numbers, x = search.suggest(3)
            >>> search.observe(numbers[2], [x[2, 0], 1 - x[2, 0]])
            >>> search.out[0].tolist()
            [0, 1]
        """
        backend, values, run = self._backend, as_evaluation(f, g, h), self._run
        with self._transaction("observe"):
            for key, entry in telling.observed(backend.reader, self._layout, run, values, numbers):
                assert run.out is not None
                backend.keep(run, key, run.out.candidates[key].x, entry)
            backend.settle()

    def withdraw(self, numbers: ArrayLike) -> None:
        """Takes back suggested candidates that will not be evaluated. They may come again.

        Args:
            numbers: Those that `suggest` gave, or one of them.

        Example:
            >>> search = efjax.AskTell([0, 0], 1, objectives=2, algorithm=efjax.nsga2(12))
            >>> numbers, x = search.suggest(3)
            >>> search.withdraw(numbers[:2])
            >>> search.out[0].tolist()
            [2]
        """
        with self._transaction():
            keys = telling.keys_of_numbers(self._run, numbers)
            self._backend.runs[0] = overlap.withdraw(self._run, keys)

    def add(self, x: PyTree, f: Any, g: Any = None, h: Any = None) -> None:
        """Takes candidates that you chose and evaluated, at any time. They count as evaluations.

        Args:
            x: One candidate, or several: with a leading axis, as a list, or as a frame.
            f: Their objectives, in any form that `tell` takes. It may be the same frame.
            g: The inequalities, which are met at 0 or below, in the same forms.
            h: The equalities, in the same forms.

        Example:
            >>> search = efjax.AskTell([0, 0], 1, objectives=2, algorithm=efjax.nsga2(12))
            >>> search.add([[0.5, 0.0], [1.0, 0.0]], [[0.5, 0.5], [1.0, 0.0]])
            >>> search.evaluations
            2
        """
        backend = self._backend
        rows = given_rows(backend.plan.setup.space, x, "x", has_values=True)
        with self._transaction("add"):
            reader, flat = backend.reader, np.atleast_2d(rows)
            values = given_values(as_evaluation(f, g, h), x, rows, reader.form, reader.labels)
            entries = reader.batch(values, len(flat)) if len(flat) else []
            run = backend.runs[0] = overlap.opened(backend.search, self._run)
            assert run.out is not None
            for key, row, entry in zip(keys_of(flat), flat, entries, strict=True):
                if key in run.evaluations.places or key in run.out.candidates:
                    key = salted(key, ADDED_AGAIN, len(run.evaluations))
                run.evaluations.add(key, entry, row.copy())
            backend.settle()

    def result(self) -> Result:
        """Gives the answer so far, from all values that it has been given.

        Returns:
            A `Result` with no leading axes, whose `log` holds every evaluation.

        Example:
            >>> search = efjax.AskTell([0, 0], 1, objectives=2, algorithm=efjax.nsga2(12))
            >>> search.tell(search.ask())
            >>> search.result().log.f.shape
            (12, 2)
        """
        if (result := self._backend.result()) is None:
            raise RuntimeError("There is no result before the first tell(), observe() or add().")
        result = dataclasses.replace(result, ending=None)[0]  # and with no origin: nothing is known
        warn_about(result, self._backend.plan)
        return result

    @property
    def _run(self) -> Run:
        return self._backend.runs[0]

    @property
    def _layout(self) -> Layout:
        return self._backend.plan.setup.space.layout

    @property
    def _batch(self) -> Batch | None:
        """The one that `ask` has given."""
        batch = self._run.pending if self._run.out is None else self._run.out.asked
        return batch if batch and batch.keys else None

    def _numbered(self, candidates: list[Candidate]) -> tuple[np.ndarray, PyTree]:
        rows = np.reshape(
            [each.x for each in candidates], (-1, self._backend.plan.setup.space.size)
        )
        return np.array([each.number for each in candidates], int), self._layout.unflatten(rows)

    def _warn_of_repeats(self, repeats: int, count: int) -> None:
        if repeats and self._backend.search.replaces_repeats:
            checks.warn(
                f"The space is used up: {repeats} of these {count} candidates have been asked for "
                "before. Once they are told, `result()` has the answer."
            )

    @contextlib.contextmanager
    def _transaction(self, caller: str = "tell") -> Iterator[None]:
        """Saves the block's changes. If anything fails, this object stays as it was."""
        backend, checkpoint = self._backend, self._checkpoint
        before = vars(backend) | {"runs": list(backend.runs), "reader": copy.copy(backend.reader)}
        told, backend.reader.source = len(self._run.evaluations), f"{caller}() got"
        try:
            with checkpoint.locked() if checkpoint else contextlib.nullcontext():
                yield
                if checkpoint:
                    checkpoint.save(backend, may_append=True, seed=self._run.seed)
        except BaseException:
            vars(backend).update(before)
            self._run.evaluations.cut(told)
            raise


def _told_by_the_user() -> None:
    """Stands for the objective, which this process does not have."""
