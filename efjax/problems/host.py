"""Problems that are plain Python, evaluated between the compiled steps."""

import functools
from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from typing import Any

import jax
import numpy as np
from jaxtyping import PRNGKeyArray, PyTree

from efjax import checks
from efjax.problems.problem import Problem, Values, check_directions

Functions = tuple[Callable[..., Any] | None, ...]


class HostProblem(Problem):
    """See `Problem.from_numpy`."""

    on_host = True

    def __init__(
        self,
        function: Callable[..., Any],
        lower: PyTree,
        upper: PyTree,
        objectives: int,
        vectorized: bool = False,
        executor: Executor | None = None,
        **options: Any,
    ) -> None:
        super().__init__(function, lower, upper, **options)
        if vectorized and executor is not None:
            raise ValueError("A vectorized function gets one call a generation: drop `executor`.")
        self._objectives = checks.whole("objectives", objectives, 2)
        self.vectorized, self.executor = vectorized, executor
        check_directions(self.maximize, self._objectives)

    @property
    def objectives(self) -> int:
        return self._objectives

    def values(self, x: PyTree, key: PRNGKeyArray | None) -> Values:
        x = jax.tree.map(lambda leaf: np.array(leaf, np.float64), x)
        batch = len(jax.tree.leaves(x)[0])
        functions = (self.objective, self.constraints, self.equalities)
        call = functools.partial(_call_all, functions, self.args)
        if self.vectorized:
            f, g, h = call(x, self._seeds(key, 1)[0])
            f = as_objectives(f, (batch, self.objectives), "The function returned")
            return Values(f, as_constraints(g, batch), as_constraints(h, batch))
        rows = [jax.tree.map(lambda leaf, i=i: leaf[i], x) for i in range(batch)]
        one = functools.partial(_call_checked, call, self.objectives)
        jobs = zip(rows, self._seeds(key, batch), strict=True)
        f, g, h = zip(*_call_each(one, jobs, self.executor), strict=True)
        return Values(_stack_rows(f), _stack_rows(g), _stack_rows(h))

    def _seeds(self, key: PRNGKeyArray | None, count: int) -> list[Any]:
        if not self.noisy or key is None:
            return [None] * count
        return np.random.SeedSequence(jax.random.key_data(key).tolist()).spawn(count)


class PymooProblem(HostProblem):
    """See `Problem.from_pymoo`."""

    def __init__(self, problem: Any) -> None:
        if getattr(problem, "vars", None) or getattr(problem, "xl", None) is None:
            raise ValueError(
                "from_pymoo takes a pymoo problem with the bounds `xl` and `xu`. For one with "
                "`vars`, use Problem.from_numpy with an `integer` mask."
            )
        lower, upper = (np.broadcast_to(bound, problem.n_var) for bound in (problem.xl, problem.xu))
        super().__init__(
            problem.evaluate,
            lower,
            upper,
            problem.n_obj,
            integer=problem.vtype in (int, bool),
            name=type(problem).__name__,
        )
        self.source = problem

    @property
    def constrained(self) -> bool:
        return self.source.n_ieq_constr + self.source.n_eq_constr > 0

    def values(self, x: PyTree, key: PRNGKeyArray | None) -> Values:
        rows = np.array(x, self.source.vtype if any(self.space.integer) else np.float64)
        f, g, h = self.objective(rows, return_values_of=["F", "G", "H"])
        return Values(f, as_constraints(g, len(x)), as_constraints(h, len(x)))

    def pareto_front(self, points: int | None = None) -> np.ndarray:
        front = self.source.pareto_front()
        return super().pareto_front() if front is None else front


def as_objectives(f: Any, shape: tuple[int, ...], source: str) -> Any:
    """`f` as floats, if it has the shape."""
    try:
        array = np.asarray(f, np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{source} no array of numbers of the shape {shape}: {error}") from None
    if array.shape != shape:
        hint = " Transpose it." if array.shape == shape[::-1] else ""
        raise ValueError(
            f"{source} the shape {array.shape}, but it must be {shape}: {shape[-1]} objectives "
            f"for each candidate.{hint} For a candidate that failed, give NaNs."
        )
    return array


def as_constraints(g: Any, batch: int) -> Any:
    """`g` as (batch, k) floats, where `None` means no constraints."""
    array = np.zeros((batch, 0)) if g is None else np.asarray(g, np.float64)
    if array.shape[:1] != (batch,) or array.ndim > 2:
        raise ValueError(
            f"The constraints have the shape {array.shape}, but it must be ({batch}, k): one row "
            "for each candidate."
        )
    return array[:, None] if array.ndim == 1 else array


def _call_all(functions: Functions, args: PyTree, x: PyTree, seed: Any) -> list[Any]:
    """At module level, so that a process pool can send it."""
    extra = [] if args is None else [args]
    return [
        None
        if function is None
        else function(
            jax.tree.map(lambda leaf: leaf.copy(), x),  # the user's code may write to it
            *extra,
            *([] if seed is None else [np.random.default_rng(seed)]),
        )
        for function in functions
    ]


def _call_checked(call: Callable[..., Any], objectives: int, x: PyTree, seed: Any) -> list[Any]:
    """A wrong shape shows at the first call, and not after a whole generation."""
    f, g, h = call(x, seed)
    return [as_objectives(f, (objectives,), "The function returned"), g, h]


def _call_each(
    call: Callable[..., Any], jobs: Iterable[tuple[Any, ...]], executor: Executor | None
) -> list[Any]:
    """Not `map`, which would take the user's StopIteration for the end of the batch."""
    if executor is None:
        return [call(*job) for job in jobs]
    futures = [executor.submit(call, *job) for job in jobs]
    try:
        return [future.result() for future in futures]
    finally:
        for future in futures:  # after an error or Ctrl-C, start no more
            future.cancel()


def _stack_rows(rows: tuple[Any, ...]) -> Any:
    if all(row is None for row in rows):
        return as_constraints(None, len(rows))
    flat = [np.ravel(np.asarray(row, np.float64)) for row in rows]
    if len(sizes := {row.size for row in flat}) > 1:
        raise ValueError(f"The constraints must always return as many values, not {sorted(sizes)}.")
    return np.stack(flat)
