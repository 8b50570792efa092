"""What is to be optimised."""

import copy
import warnings
from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray, PyTree

from efjax import checks
from efjax.identity.digests import code_digest, fingerprint
from efjax.problems.evaluation import (
    OutputSpec,
    Values,
    are_names,
    checked_maximize,
    directions,
    total_violation,
)
from efjax.problems.functions import Function, Functions, checked_noisy, noise_seeds
from efjax.problems.host import Host
from efjax.problems.pymoo import Pymoo
from efjax.problems.reader import Entry, Reader
from efjax.problems.space import Space
from efjax.problems.traced import TRIAL_BATCH, Objective
from efjax.random import threefry
from efjax.trees import is_traced, map_arrays

_TRACED = ("_space", "args", "tolerance")


class Problem:
    """What to optimise: objectives that are written in JAX, their variables and any constraints.

    Write the functions for one candidate; efjax batches and compiles them. For a function that JAX
    cannot trace, use `Problem.from_numpy`.

    Args:
        objective: Maps one candidate to a number, to m of them, to a dict that names them, or to an
            `Evaluation`. It gets `x`, then `args` where given and a random key where `noisy`.
            Smaller is better, and NaN marks a failure.
        lower, upper: The bounds: arrays that broadcast, or pytrees of them. `x` has their
            structure.
        space: In their place, a `Real`, `Integer`, `Choice`, `Binary`, `Permutation` or `Around`,
            or a pytree of those.
        args: Data for the functions, as a pytree. A new value compiles nothing, and gradients reach
            it.
        constraints: Called like `objective`. A candidate is feasible where all are ≤ 0.
        equalities: Called like `objective`. Feasible where all are within `tolerance` of 0.
        tolerance: How far from 0 an equality may be.
        maximize: A flag, one for each objective, or the names of those to maximise.
        integer: A flag, or a mask like the bounds. Such variables arrive as whole floats.
        repair: Maps a candidate to the one that is evaluated and reported.
        noisy: Pass each call a fresh key; with "common", the same one throughout a generation.
        chunk: The most candidates to evaluate at a time, where memory is short.
        name: For tables, plots and checkpoints.
        vectorized: The functions take a whole batch: each leaf of `x`, the keys and all that they
            return have a first axis of candidates. A search never puts them under `vmap`.

    Examples:
        A rectangle of large area and short edge, which is no taller than it is wide:

        >>> def shape(x):
        ...     return {"area": x[0] * x[1], "edge": 2 * (x[0] + x[1])}
        >>> def squat(x):
        ...     return x[1] - x[0]
        >>> problem = efjax.Problem(shape, [1, 1], 5, maximize=["area"], constraints=squat)
        >>> problem.evaluate([3, 2]).tolist()
        [6.0, 10.0]
    """

    population: int | None = None
    evaluations: int | None = None
    vectorized = False
    host: Host | None = None  # how to call functions that are plain Python, which JAX cannot trace

    # These serve the rest of efjax. They keep working, but tab completion does not offer them.
    _INTERNAL = frozenset(
        {"exact_space", "form", "functions", "host", "on_host", "space"}
        | {"anonymous", "call_python", "traced", "values"}
    )

    def __init__(
        self,
        objective: Function,
        lower: PyTree = None,
        upper: PyTree = None,
        *,
        space: PyTree = None,
        args: PyTree = None,
        constraints: Function | None = None,
        equalities: Function | None = None,
        tolerance: float = 1e-4,
        maximize: Any = False,
        integer: PyTree = False,
        repair: Function | None = None,
        noisy: bool | str = False,
        chunk: int | None = None,
        name: str | None = None,
        vectorized: bool = False,
    ) -> None:
        self.objective, self.constraints, self.equalities = objective, constraints, equalities
        self.repair, self.args, self.noisy, self.name = repair, args, checked_noisy(noisy), name
        for role, function in [*self.functions.by_role(), ("repair", repair)]:
            if not callable(function) and (function is not None or role == "objective"):
                raise TypeError(f"`{role}` must be one function of x, not {function!r}.")
        self._space = Space.of(lower, upper, integer, space, python=self.on_host)
        self.tolerance, self.maximize = checked_tolerance(tolerance), checked_maximize(maximize)
        self.chunk = None if chunk is None else checks.whole("chunk", chunk)
        self.vectorized = self.host.vectorized if self.host else bool(vectorized)

    def __dir__(self) -> list[str]:
        return [name for name in super().__dir__() if name not in self._INTERNAL]

    def __init_subclass__(cls) -> None:
        _register(cls)

    @staticmethod
    def from_numpy(
        function: Callable[..., Any],
        lower: PyTree = None,
        upper: PyTree = None,
        *,
        objectives: int | Iterable[str],
        vectorized: bool = False,
        executor: Executor | None = None,
        workers: int | None = None,
        timeout: float | None = None,
        **options: Any,
    ) -> "Problem":
        """Makes a problem of any Python function, such as a simulator or a model's training.

        Args:
            function: Gets one candidate as float64 NumPy arrays, and returns what an objective of
                `Problem` may. If it is `noisy`, it also gets a `numpy.random.Generator`.
            lower, upper: The bounds, as for `Problem`. Or pass `space=`.
            objectives: Their number, or their names.
            vectorized: The function gets a whole batch, (batch, d), and returns (batch, m).
            executor: A `concurrent.futures` executor, over which to spread the calls.
            workers: How many calls the executor can take, where it does not say.
            timeout: The seconds after which a call counts as a failure.
            **options: Any others of `Problem`, such as `space`, `constraints` and `maximize`.

        Returns:
            A problem for `minimize`, `sweep` and `compare`. `run` needs a JAX objective.

        Examples:
            >>> def simulate(x):
            ...     return np.sum(x**2), np.sum((x - 2) ** 2)
            >>> problem = efjax.Problem.from_numpy(simulate, [-5, -5], 5, objectives=2)
            >>> problem.evaluate([0, 1]).tolist()
            [1.0, 5.0]
        """
        counts = (int(options.get(role) is not None) for role in ("constraints", "equalities"))
        problem = object.__new__(Problem)
        form = OutputSpec.declared(objectives, *counts)
        problem.host = Host.of(form, vectorized, executor, workers, timeout)
        Problem.__init__(problem, function, lower, upper, **options)
        if problem.host.form.names or not are_names(problem.maximize):
            directions(problem.maximize, problem.host.form)
        return problem

    @staticmethod
    def from_pymoo(problem: Any, *, space: PyTree = None) -> "Problem":
        """Makes a problem of one of pymoo's, with its constraints and its kinds of variable.

        Args:
            problem: The pymoo problem. It is still evaluated in Python.
            space: The variables, where pymoo does not declare them: for an ordering, pass
                `Permutation(n)`.

        Returns:
            A problem for `minimize`, `sweep` and `compare`.

        Examples:
            >>> from pymoo.problems import get_problem
            >>> problem = efjax.Problem.from_pymoo(get_problem("bnh"))
            >>> problem.variables, problem.objectives
            (2, 2)
        """
        source, name = Pymoo(problem), type(problem).__name__
        options: Any = source.variables() if space is None else {"space": space}
        options |= {"objectives": problem.n_obj, "vectorized": True}
        ours = Problem.from_numpy(source, name=name, **options)
        if space is not None and ours.variables != problem.n_var:
            raise ValueError(f"`space` has {ours.variables} variables. Give {problem.n_var}.")
        ours.host = Host(OutputSpec(problem.n_obj, problem.n_ieq_constr, problem.n_eq_constr), True)
        return ours

    def anonymous(self) -> "Problem":
        """This problem without its name and what is known of it."""
        bare = object.__new__(Problem)
        vars(bare).update(vars(self), name=None, population=None, evaluations=None)
        return bare

    @property
    def on_host(self) -> bool:
        return self.host is not None

    @property
    def functions(self) -> Functions:
        return Functions(*(getattr(self, role) for role in Functions._fields))

    @property
    def space(self) -> Space:
        """The variables, in the precision of this moment: x64 may be switched on later."""
        return self._space.rounded()

    @property
    def exact_space(self) -> Space:
        """The variables as they were given."""
        return self._space

    @property
    def lower(self) -> PyTree:
        """The lower bounds, shaped like one candidate."""
        return self._corner(self.space.box.lower)

    @property
    def upper(self) -> PyTree:
        """The upper bounds, shaped like one candidate."""
        return self._corner(self.space.box.upper)

    @property
    def variables(self) -> int:
        """The number of variables, d."""
        return self._space.size

    @property
    def form(self) -> OutputSpec:
        """Finding it traces the functions, and so checks them."""
        return self.host.form if self.host else self.traced().trace.form

    @property
    def objectives(self) -> int:
        """The number of objectives, m."""
        return self.form.objectives

    @property
    def constrained(self) -> bool:
        return self.form.constrained

    def traced(self, gradients: bool = False) -> Objective:
        """What a JAX problem computes at this moment."""
        self._space.refuse_if_too_fine()
        batch = TRIAL_BATCH + 4 * (self.variables == TRIAL_BATCH) if self.vectorized else None
        objective = Objective.of(self.functions, self._space.layout, self.chunk, gradients, batch)
        directions(self.maximize, objective.trace.form)
        return objective

    def with_args(self, args: PyTree) -> Self:
        """Copies the problem with other data. A search of the copy compiles nothing new.

        Args:
            args: A pytree like the present `args`.

        Returns:
            The copy. This problem stays as it is.

        Examples:
            >>> problem = efjax.Problem(lambda x, a: (x[0], a - x[0]), [0], 1, args=1.0)
            >>> problem.with_args(3.0).evaluate([1]).tolist()
            [1.0, 2.0]
        """
        other = copy.copy(self)
        other.args = args
        return other

    def evaluate(self, x: PyTree, key: PRNGKeyArray | None = None) -> Float[Array, "... m"]:
        """Computes the objectives of any candidates, outside a search.

        Args:
            x: One candidate, or many along any leading axes.
            key: A JAX random key, which a noisy problem needs.

        Returns:
            The objectives in the user's own signs, (..., m).

        Examples:
            >>> problem = efjax.problems.get("zdt1", variables=2)
            >>> problem.evaluate([[0, 0], [1, 0]]).tolist()
            [[0.0, 1.0], [1.0, 0.0]]
        """
        return self.values(x, key).f

    def violation(self, x: PyTree, key: PRNGKeyArray | None = None) -> Float[Array, "..."]:
        """Computes how far candidates are from feasible, summed over the constraints.

        Args:
            x: One candidate, or many along any leading axes.
            key: A JAX random key, which a noisy problem needs.

        Returns:
            A number for each candidate, which is 0 where it is feasible.

        Examples:
            >>> problem = efjax.Problem(lambda x: x, [0, 0], 5, constraints=lambda x: 3 - x[0])
            >>> problem.violation([[1, 0], [4, 0]]).tolist()
            [2.0, 0.0]
        """
        return total_violation(self.values(x, key), self.tolerance)

    def pareto_front(self, points: int | None = None) -> Float[np.ndarray, "points m"]:
        """Gives the true front of a built-in or a pymoo problem. Others raise a ValueError.

        Args:
            points: About how many, for a built-in problem. pymoo chooses its own number.

        Returns:
            An array of the shape (points, objectives).

        Examples:
            >>> from pymoo.problems import get_problem
            >>> front = efjax.Problem.from_pymoo(get_problem("bnh")).pareto_front()
            >>> front[[0, -1]].tolist()  # its two ends
            [[0.0, 50.0], [136.0, 4.0]]
        """
        front = self.objective.front() if isinstance(self.objective, Pymoo) else None
        if front is None:
            raise ValueError(f"The true front of {self.name or 'this problem'} is not known.")
        return front

    def values(self, x: PyTree, key: PRNGKeyArray | None) -> Values:
        """Call the user's functions on candidates with any leading axes."""
        if self.noisy and key is None:
            raise ValueError("This problem is noisy: pass a key, as in evaluate(x, key).")
        flat = self._space.layout.flatten(x)
        rows = flat.reshape(-1, self.variables)
        if self.host:
            reader, entries = self.call_python(rows, key)
            values = reader.values(entries)
        else:
            values = self.traced()(jnp.asarray(rows, float), threefry(key))
        return Values(*(part.reshape(flat.shape[:-1] + part.shape[1:]) for part in values[:3]))

    def call_python(self, rows: np.ndarray, key: PRNGKeyArray | None) -> tuple[Reader, list[Entry]]:
        """Returns a Python objective's evaluations of some flat rows, after their reader."""
        host = self.host
        assert host is not None
        reader, layout = Reader(host.form, self.maximize), self._space.layout
        rows = host.repaired(self.functions, layout, rows)
        seeds, entries = noise_seeds(self.noisy, key, len(rows)), {}  # type: ignore[var-annotated]
        host.evaluate(self.functions, layout, reader, rows, seeds, entries.__setitem__)
        return reader, [entries[row] for row in range(len(rows))]

    def _corner(self, row: Any) -> PyTree:
        x = self._space.layout.unflatten(row)
        return x if self.host else map_arrays(jnp.asarray, x)

    def __repr__(self) -> str:
        name = f"{self.name!r}, " if self.name else ""
        limited = self.constraints or self.equalities or (self.host and self.constrained)
        return f"Problem({name}variables={self.variables}{', constrained' if limited else ''})"


def checked_tolerance(tolerance: Any) -> Any:
    if is_traced(tolerance):
        return tolerance
    if not np.all(np.asarray(tolerance) >= 0):
        raise ValueError(f"`tolerance` must be 0 or more, not {tolerance}.")
    return np.asarray(tolerance, float)


class _Definition:
    """What is not traced of a problem that is passed to the user's own `jit`."""

    def __init__(self, attributes: dict[str, Any]) -> None:
        self.attributes = attributes
        rest = {name: value for name, value in attributes.items() if name not in Functions._fields}
        self._digest = fingerprint([rest, attributes["noisy"]], addresses=False)

    def __hash__(self) -> int:
        return hash(self._digest)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Definition) and self._digest == other._digest


def _computation(problem: Problem) -> str:
    """A digest of what the functions compute, so that `jit` sees a change in their data."""
    functions = problem.functions._replace(args=None)
    try:
        if not problem.host:
            with warnings.catch_warnings(action="ignore"):  # the run gives them
                objective = problem.traced().with_args([])
            opaque = fingerprint(objective.trace.opaque)
            return objective.fingerprint() + opaque + code_digest(list(functions[:4]))
    except Exception:  # the `args` may have an axis for `vmap`; any real fault shows in the run
        pass
    return repr(list(map(id, functions[:4])))


def _register(cls: type[Problem]) -> None:
    def flatten(problem: Problem) -> tuple[list[Any], _Definition]:
        rest = vars(problem) | {"_space": problem.space}
        # A problem that JAX has rebuilt keeps its digest, as its leaves may be anything.
        rest["_computation"] = rest.get("_computation") or _computation(problem)
        return [rest.pop(name) for name in _TRACED], _Definition(rest)

    def unflatten(rest: _Definition, children: Any) -> Problem:
        problem = object.__new__(cls)
        vars(problem).update(rest.attributes, **dict(zip(_TRACED, children, strict=True)))
        return problem

    jax.tree_util.register_pytree_node(cls, flatten, unflatten)


_register(Problem)
