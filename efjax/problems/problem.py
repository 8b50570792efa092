"""What is to be optimised."""

import copy
import functools
import numbers
from collections.abc import Callable
from concurrent.futures import Executor
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray, PyTree

from efjax.problems.space import Space
from efjax.trees import is_traced

_UNTRACEABLE = (
    jax.errors.ConcretizationTypeError,
    jax.errors.NonConcreteBooleanIndexError,
    jax.errors.TracerArrayConversionError,
    jax.errors.TracerIntegerConversionError,
)
_TRACED = ("_space", "args", "tolerance")
_DEFINITION = (*_TRACED, "objective", "constraints", "equalities", "maximize", "noisy")


class Values(NamedTuple):
    """What a problem says of some candidates, in the user's own signs."""

    f: Float[Array, "... m"]
    g: Float[Array, "... constraints"]
    h: Float[Array, "... equalities"]


class Problem:
    """Objectives to minimise over a box.

    Args:
        objective: Maps one candidate to m ≥ 2 values, as an array, list or tuple. It is called as
            `objective(x)`, followed by `args` where given and by a random key where `noisy`.
        lower, upper: Arrays that broadcast, or pytrees of them. `x` has their structure.
        args: A traced pytree: a new value compiles nothing, and gradients reach it.
        constraints: Called like `objective`. A candidate is feasible where all are ≤ 0.
        equalities: Called like `objective`. Feasible where all are within `tolerance` of 0.
        maximize: A flag, or one for each objective.
        integer: A flag, or a mask like the bounds. Such variables arrive as whole floats.
        noisy: Pass each call a fresh key as its last argument.
        name: For tables, plots and checkpoints.
    """

    population: int | None = None
    evaluations: int | None = None
    on_host = False  # whether the functions are plain Python, which JAX cannot trace

    def __init__(
        self,
        objective: Callable[..., Any],
        lower: PyTree,
        upper: PyTree,
        *,
        args: PyTree = None,
        constraints: Callable[..., Any] | None = None,
        equalities: Callable[..., Any] | None = None,
        tolerance: float = 1e-4,
        maximize: Any = False,
        integer: PyTree = False,
        noisy: bool = False,
        name: str | None = None,
    ) -> None:
        functions = {"objective": objective, "constraints": constraints, "equalities": equalities}
        for role, function in functions.items():
            if not callable(function) and (function is not None or role == "objective"):
                raise TypeError(f"`{role}` must be one function of x, not {function!r}.")
        if not is_traced(tolerance) and not np.all(np.asarray(tolerance) >= 0):
            raise ValueError(f"`tolerance` must be 0 or more, not {tolerance}.")
        if np.ndim(maximize) > 1 or not np.isin(maximize, (0, 1)).all():
            raise ValueError(f"`maximize` must be a flag or one for each objective: {maximize!r}.")
        self.objective, self.constraints, self.equalities = objective, constraints, equalities
        self._space = Space.of(lower, upper, integer)
        self.args = args
        self.tolerance: Any = tolerance if is_traced(tolerance) else np.asarray(tolerance, float)
        self.maximize = tuple(map(bool, maximize)) if np.ndim(maximize) else bool(maximize)
        self.noisy, self.name = bool(noisy), name

    def __init_subclass__(cls) -> None:
        _register(cls)

    @staticmethod
    def from_numpy(
        function: Callable[..., Any],
        lower: PyTree,
        upper: PyTree,
        *,
        objectives: int,
        vectorized: bool = False,
        executor: Executor | None = None,
        **options: Any,
    ) -> "Problem":
        """A problem from any Python function, which gets float64 NumPy arrays.

        With `vectorized` it gets (batch, d) and returns (batch, m). Otherwise `executor`, if
        given, spreads a generation's calls. `options` are those of `Problem`; a noisy function
        gets a `numpy.random.Generator` in place of the key.
        """
        from efjax.problems.host import HostProblem

        return HostProblem(function, lower, upper, objectives, vectorized, executor, **options)

    @staticmethod
    def from_pymoo(problem: Any) -> "Problem":
        """A pymoo problem, with its constraints."""
        from efjax.problems.host import PymooProblem

        return PymooProblem(problem)

    def anonymous(self) -> "Problem":
        """This problem without its name and what is known of it, which no program depends on."""
        bare = object.__new__(Problem)
        vars(bare).update({name: vars(self)[name] for name in _DEFINITION}, name=None)
        return bare

    @property
    def space(self) -> Space:
        """The variables, in the precision of this moment: x64 may be switched on later."""
        return self._space.rounded()

    @property
    def lower(self) -> PyTree:
        return self.space.unflatten(jnp.asarray(self.space.lower, float))

    @property
    def upper(self) -> PyTree:
        return self.space.unflatten(jnp.asarray(self.space.upper, float))

    @property
    def variables(self) -> int:
        """The number of variables, d."""
        return self._space.size

    @property
    def objectives(self) -> int:
        """The number of objectives, m. Finding it traces the functions and so checks them."""
        _check_traceable(self.args)
        row = jax.ShapeDtypeStruct((1, self.variables), jnp.result_type(float))
        return jax.eval_shape(_values_at_flat, self, row).f.shape[-1]

    @property
    def constrained(self) -> bool:
        return self.constraints is not None or self.equalities is not None

    def with_args(self, args: PyTree) -> Self:
        """The same problem with other `args`."""
        other = copy.copy(self)
        other.args = args
        return other

    def evaluate(self, x: PyTree, key: PRNGKeyArray | None = None) -> Float[Array, "... m"]:
        """The objectives of candidates with any leading axes. A noisy problem needs `key`."""
        return self._at(x, key).f

    def violation(self, x: PyTree, key: PRNGKeyArray | None = None) -> Float[Array, "..."]:
        """How far candidates are from feasible, summed over the constraints; 0 where feasible."""
        return total_violation(self._at(x, key), self.tolerance)

    def pareto_front(self, points: int | None = None) -> Float[np.ndarray, "points m"]:
        """The true front, which only built-in problems know."""
        raise ValueError(f"The true front of {self.name or 'this problem'} is not known.")

    def values(self, x: PyTree, key: PRNGKeyArray | None) -> Values:
        """Call the user's functions on a batch of candidates."""
        if not self.noisy:
            return jax.vmap(self._values_of_one)(x)
        assert key is not None
        return jax.vmap(self._values_of_one)(x, jax.random.split(key, len(jax.tree.leaves(x)[0])))

    def _values_of_one(self, x: PyTree, *key: PRNGKeyArray) -> Values:
        arguments = (x, *(() if self.args is None else (self.args,)), *key)
        f = _call("objective", self.objective, arguments)
        if f.ndim != 1 or f.size < 2:
            raise ValueError(
                f"The objective returned the shape {f.shape} for one candidate. It must return "
                "m ≥ 2 values, shape (m,), as in `return jnp.array([cost, weight])`."
            )
        check_directions(self.maximize, f.size)
        g = _call("constraints", self.constraints, arguments)
        return Values(f, g.ravel(), _call("equalities", self.equalities, arguments).ravel())

    def _at(self, x: PyTree, key: PRNGKeyArray | None) -> Values:
        if self.noisy and key is None:
            raise ValueError("This problem is noisy: pass a key, as in evaluate(x, key).")
        flat = self.space.flatten(x)
        values = self.values(self.space.unflatten(flat.reshape(-1, self.variables)), key)
        return Values(*(part.reshape(flat.shape[:-1] + part.shape[1:]) for part in values))

    def __repr__(self) -> str:
        name = f"{self.name!r}, " if self.name else ""
        return f"Problem({name}variables={self.variables}{', constrained' * self.constrained})"


def total_violation(values: Values, tolerance: float) -> Float[Array, "..."]:
    excess = jnp.concatenate([values.g, jnp.abs(values.h) - tolerance], axis=-1)
    return jnp.sum(jnp.maximum(excess, 0), axis=-1)


def check_directions(maximize: bool | tuple[bool, ...], objectives: int) -> None:
    if isinstance(maximize, tuple) and len(maximize) != objectives:
        raise ValueError(
            f"`maximize` has {len(maximize)} flags, but there are {objectives} objectives. "
            "Give one flag for each."
        )


def _check_traceable(args: PyTree) -> None:
    for path, leaf in jax.tree.leaves_with_path(args):
        if not isinstance(leaf, jax.Array | np.ndarray | np.bool | numbers.Number):
            raise TypeError(
                f"`args{jax.tree_util.keystr(path)}` is a {type(leaf).__name__}, but `args` may "
                "hold only numbers and arrays. Bind anything else with functools.partial."
            )


def _values_at_flat(problem: Problem, rows: Float[Array, "batch d"]) -> Values:
    return problem.values(problem.space.unflatten(rows), jax.random.key(0))


def _call(role: str, function: Callable[..., Any] | None, arguments: tuple[Any, ...]) -> Array:
    if function is None:
        return jnp.zeros(0)
    try:
        output = function(*arguments)
    except _UNTRACEABLE as error:
        raise TypeError(
            f"JAX cannot trace the {role} ({type(error).__name__}). Write it with jax.numpy, and "
            "jnp.where in place of `if`; or wrap plain Python with Problem.from_numpy."
        ) from error
    try:
        if isinstance(output, list | tuple) and role != "objective":
            output = jnp.concatenate([jnp.ravel(jnp.asarray(part)) for part in output or [[]]])
        if output is None or jnp.iscomplexobj(jnp.asarray(output)):
            raise TypeError("not real numbers")
        return jnp.asarray(output, float)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"The {role} returned {jax.tree.map(np.shape, output)} (as shapes). It must return "
            "real numbers as one array, list or tuple."
        ) from error


class _Static(dict[str, Any]):
    """The untraced attributes, as a key to JAX's caches. Unhashable ones count by identity."""

    def _key(self) -> tuple[Any, ...]:
        return tuple((name, _hashable(value)) for name, value in sorted(self.items()))

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(self._key())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Static) and self._key() == other._key()

    def __ne__(self, other: object) -> bool:
        return not self == other


def _hashable(value: Any) -> Any:
    if isinstance(value, functools.partial):
        parts = (value.func, *value.args, *(x for item in value.keywords.items() for x in item))
        return tuple(map(_hashable, parts))
    try:
        hash(value)
    except TypeError:
        return id(value)
    return value


def _register(cls: type[Problem]) -> None:
    def flatten(problem: Problem) -> tuple[list[Any], _Static]:
        rest = _Static(vars(problem), _space=problem.space)
        return [rest.pop(name) for name in _TRACED], rest

    def unflatten(rest: _Static, children: Any) -> Problem:
        problem = object.__new__(cls)
        vars(problem).update(rest, **dict(zip(_TRACED, children, strict=True)))
        return problem

    jax.tree_util.register_pytree_node(cls, flatten, unflatten)


_register(Problem)
