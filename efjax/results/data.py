"""The data of a `Result`. All that reads one builds on this."""

import math
from collections.abc import Iterator
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PyTree, UInt32

from efjax.checks import warn
from efjax.problems.evaluation import default_names
from efjax.trees import is_traced, map_arrays, pytree, static, to_numpy

REASONS = ("evaluations", "seconds", "patience", "callback", "exhausted", "interrupted", "running")


@pytree
class History:
    """A run by generation: `result.history`. Its arrays start with the result's leading axes.

    Attributes:
        evaluations: (generations,): those spent by the end of each generation.
        shares: (generations, members): each member's share of each generation.
        members: The members' names.
        snapshot_evaluations: (snapshots,): those spent at each snapshot. This and the next two are
            `None` without `snapshot_every`.
        f: (snapshots, N, m): the answer's objectives at each snapshot.
        valid: (snapshots, N): which of those rows were on the front.

    Examples:
        >>> problem = efjax.problems.get("zdt1", variables=2)
        >>> result = efjax.minimize(problem, efjax.moead(10), evaluations=100, seeds=2)
        >>> result.history.members, int(result.history.evaluations[0, -1])
        (('de',), 100)
    """

    evaluations: Int[Array, "... generations"]  # spent by the end of each generation
    shares: Float[Array, "... generations members"]
    members: tuple[str, ...] = static()
    snapshot_evaluations: Int[Array, "... snapshots"] | None = None
    f: Float[Array, "... snapshots n m"] | None = None
    valid: Bool[Array, "... snapshots n"] | None = None


@pytree
class Log:
    """Every evaluation, in order: `result.log`. A run that is shorter than others ends in NaN.

    Its arrays start with the result's leading axes, and then one of evaluations. A Python objective
    always has a log, and a JAX objective with `record=True`.

    Attributes:
        x: The candidates.
        f: Their objectives.
        violation: How far each is from feasible.
        g, h: Their inequalities and equalities, or `None` if the problem has none.

    Examples:
        >>> problem = efjax.problems.get("zdt1", variables=2)
        >>> result = efjax.minimize(problem, efjax.moead(10), evaluations=100, record=True)
        >>> result.log.f.shape
        (1, 100, 2)
    """

    x: PyTree
    f: Float[Array, "... evaluations m"]
    violation: Float[Array, "... evaluations"]
    g: Float[Array, "... evaluations constraints"] | None = None
    h: Float[Array, "... evaluations equalities"] | None = None


@pytree
class SetModel:
    """What `Result.at` needs beside the rows. The last two fields are `None` without training."""

    widths: PyTree  # like one candidate: each variable's range or scale; 0 if it is discrete
    controls: PyTree = None  # like some rows of `x`: a Bézier simplex's control points
    samples: Float[Array, "... k 2*m"] | None = None  # its latest points' preferences and costs

    def describes(self, x: PyTree) -> bool:
        """It does not if the result has been given an `x` of another structure."""
        return jax.tree.structure(self.widths) == jax.tree.structure(x)  # type: ignore[operator]


class Options(tuple):
    """For each leaf of `x` that holds a JAX objective's choice, the options, which need no hash."""

    def __hash__(self) -> int:
        return len(self)

    def __eq__(self, other: object) -> bool:
        return repr(self) == repr(other)


@pytree
class Runs:
    x: PyTree
    f: Float[Array, "... n m"]
    valid: Bool[Array, "... n"]
    violation: Float[Array, "... n"]
    evaluations: Int[Array, "..."]
    failures: Int[Array, "..."]
    history: History
    maximize: tuple[bool, ...] = static()
    problem: str | None = static(default=None)
    algorithm: str | None = static(default=None)
    seed: Int[Array, "..."] | None = None
    configuration: Int[Array, "..."] | None = None
    configurations: tuple[tuple[tuple[str, Any], ...], ...] = static(default=())
    names: tuple[str, ...] = static(default=())
    aux: PyTree = None
    standard_error: Float[Array, "... n m"] | None = None
    log: Log | None = None
    shortfall: Float[Array, "... constraints"] | None = None
    constraints: tuple[str, ...] = static(default=())
    ending: Int[Array, "..."] | None = None  # an index into REASONS; `None` for all 0
    signature: UInt32[Array, "..."] | None = None  # it differs between runs of different problems
    labels: tuple[str, ...] = static(default=())  # of x's columns, from bounds with labels
    options: Options = static(default=Options())
    set_model: SetModel | None = None
    g: Float[Array, "... n constraints"] | None = None
    h: Float[Array, "... n equalities"] | None = None
    within: Float[Array, "... m"] | None = None
    wish: Float[Array, "... k m"] | None = None
    inherited: Log | None = None  # the evaluations that `initial=` took from an earlier log
    bounds: PyTree = None  # like two rows of `x`, the lower and the upper; NaN without any

    # These serve the rest of efjax. They keep working, but tab completion does not offer them.
    _INTERNAL = frozenset(
        {"ending", "labels", "options", "origin", "set_model", "signature"}
        | {"front_rows", "logged_rows", "warn_if_mixed", "with_origin"}
    )

    def __post_init__(self) -> None:
        if not self.names:
            vars(self)["names"] = default_names(len(self.maximize))

    def __dir__(self) -> list[str]:
        return [name for name in super().__dir__() if name not in self._INTERNAL]

    @property
    def shape(self) -> tuple[int, ...]:
        """The leading axes, which count the runs."""
        return self.f.shape[:-2]

    @property
    def reason(self) -> Any:
        """Why each run ended, such as "evaluations", "seconds" or "patience"."""
        codes = np.zeros(self.shape, int) if self.ending is None else np.asarray(self.ending)
        return np.array(REASONS, object)[codes]

    @property
    def origin(self) -> dict[str, str] | None:
        """What the problem computed, if that is known. It is no part of the pytree."""
        return vars(self).get("_origin")

    def with_origin(self, origin: dict[str, str] | None) -> Self:
        vars(self)["_origin"] = origin
        return self

    def __len__(self) -> int:
        if not self.shape:
            raise TypeError("This result is a single run, which has no length.")
        return self.shape[0]

    def __iter__(self) -> Iterator[Self]:
        return (self[index] for index in range(len(self)))

    def __getitem__(self, index: Any) -> Self:
        runs = int(np.prod(self.shape))
        # NumPy refuses an index out of range, where JAX would take the last run.
        backend: Any = jnp if isinstance(index, jax.core.Tracer) else np
        chosen = backend.arange(runs).reshape(self.shape)[index]
        return _runs_of(self, chosen, len(self.shape)).with_origin(self.origin)

    def front(self) -> tuple[PyTree, Float[np.ndarray, "points m"]]:
        """Merges the runs' answers into one Pareto front. For one run's, call `result[k].front()`.

        It does not work under `jit`, since its length depends on the values. There, use `f` with
        the mask `valid`.

        Returns:
            `(x, f)` as NumPy arrays, with a row for each point, ordered by the first objective.

        Examples:
            >>> problem = efjax.problems.get("zdt1", variables=2)
            >>> result = efjax.minimize(problem, efjax.moead(10), evaluations=100, seeds=2)
            >>> x, f = result.front()
            >>> len(x) == len(f), f.shape[1]
            (True, 2)
        """
        return rows_of((self.x, self.f), self.front_rows())

    def front_rows(self) -> tuple[np.ndarray, ...]:
        """Where the rows of `front` are, as an index into `valid`."""
        if is_traced((self.x, self.f, self.valid)):
            raise TypeError(
                "The front's length depends on its values, which jit, vmap and grad hide. Use "
                "result.f with the mask result.valid, or take one point with result.pick or "
                "efjax.refine."
            )
        self.warn_if_mixed()
        rows = np.nonzero(np.asarray(self.valid))
        f = np.asarray(self.f, np.float64)[rows]
        best = nondominated(f, self.maximize)
        best = best[np.lexsort(f[best].T[::-1])]
        return tuple(axis[best] for axis in rows)

    def logged_rows(self) -> tuple[np.ndarray, ...]:
        """Where the evaluations are in `log`, without the rows that pad a shorter run."""
        if self.log is None:
            raise ValueError("This result has no log. For a JAX objective, pass `record=True`.")
        return np.nonzero(np.arange(self.log.f.shape[-2]) < np.asarray(self.evaluations)[..., None])

    def warn_if_mixed(self) -> None:
        """Warns if the runs solved different problems, so that their fronts do not merge."""
        if self.signature is None or is_traced(self.signature):
            return
        signature = np.asarray(self.signature)
        axes = [at for at in range(signature.ndim) if np.diff(signature, axis=at).any()]
        if axes:
            index = ", ".join("i" if at in axes else ":" for at in range(axes[-1] + 1))
            warn(
                "These runs solved different problems (other `args`, data or bounds), so their "
                f"merged front belongs to none of them. Index one first: result[{index}]."
            )


def nondominated(f: Float[np.ndarray, "points m"], maximize: tuple[bool, ...]) -> np.ndarray:
    """The indices of the distinct rows that no other dominates."""
    import moocore

    costs = np.where(maximize, -f, f)
    if len(f) < 2 or len(maximize) == 1:
        return np.argsort(costs[:, 0], stable=True)[:1]
    return np.flatnonzero(moocore.is_nondominated(costs))


def rows_of(tree: PyTree, rows: Any) -> PyTree:
    """Some rows of each array, on the host."""
    return map_arrays(lambda leaf: leaf[rows], to_numpy(tree))


def _runs_of(tree: Any, chosen: Any, axes: int) -> Any:
    """The `chosen` runs, as counted over the leading `axes` of each array.

    One program takes them from all JAX arrays: indexing each would compile several of its own.
    """
    leaves, structure = jax.tree.flatten(tree)
    on_devices = {at: leaf for at, leaf in enumerate(leaves) if isinstance(leaf, jax.Array)}
    taken = _take_runs_at_once(on_devices, chosen, axes) if on_devices else {}
    rows = [
        taken[at] if at in taken else _take_runs(a, chosen, axes) for at, a in enumerate(leaves)
    ]
    return jax.tree.unflatten(structure, rows)


def _take_runs(tree: Any, chosen: Any, axes: int) -> Any:
    return map_arrays(lambda a: a.reshape(math.prod(a.shape[:axes]), *a.shape[axes:])[chosen], tree)


_take_runs_at_once = jax.jit(_take_runs, static_argnums=2)
