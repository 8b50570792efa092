"""What an objective returns, what it is declared to return, and which of that is maximised."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from efjax import checks
from efjax.problems.dataframes import has_labels, is_series

Names = tuple[str, ...] | None


class Evaluation(NamedTuple):
    """What an objective returns when one call gives constraints or other outputs too.

    Attributes:
        f: The objectives: one number, m of them, or a dict that names them.
        g: Inequalities, feasible where each is at most 0: numbers, or a dict of them.
        h: Equalities, feasible where each is within the problem's `tolerance` of 0.
        aux: Any pytree. It comes back as `result.aux`, for each row of the answer.

    Examples:
        >>> def box(x):
        ...     f = {"area": x[0] * x[1], "edge": x[0] + x[1]}
        ...     return efjax.Evaluation(f, g={"squat": x[1] - x[0]}, aux=x[1] / x[0])
        >>> problem = efjax.Problem(box, [1, 1], 5, maximize=["area"])
    """

    f: Any
    g: Any = None
    h: Any = None
    aux: Any = None


class Values(NamedTuple):
    """The evaluations of some candidates as arrays, in the user's own signs."""

    f: Float[Array, "... m"]
    g: Float[Array, "... constraints"]
    h: Float[Array, "... equalities"]
    extras: Any = None  # what stays with each row: its `aux`, and its repaired `x`


class OutputSpec(NamedTuple):
    """The widths of a problem's values, and their names if they have any."""

    objectives: int
    constraints: int = 0
    equalities: int = 0
    names: Names = None
    g_names: Names = None
    h_names: Names = None

    @classmethod
    def declared(cls, objectives: int | Iterable[str], g: int = 0, h: int = 0) -> "OutputSpec":
        """From the user's `objectives`, a count or names, and the counts of constraints."""
        counts = checks.whole("constraints", g, 0), checks.whole("equalities", h, 0)
        if isinstance(objectives, str | set | frozenset) or not np.iterable(objectives):
            return cls(checks.whole("objectives", objectives), *counts)
        names = tuple(objectives)  # type: ignore[arg-type]
        if not names or len(set(names)) < len(names) or not all(isinstance(n, str) for n in names):
            raise ValueError(f"`objectives` must be a count, or distinct names, not {objectives}.")
        return cls(len(names), *counts, names=tuple(map(str, names)))

    @property
    def constrained(self) -> bool:
        return self.constraints + self.equalities > 0

    @property
    def constraint_names(self) -> tuple[str, ...]:
        g = self.g_names or [f"g[{index}]" for index in range(self.constraints)]
        return (*g, *(self.h_names or [f"h[{index}]" for index in range(self.equalities)]))


def default_names(objectives: int) -> tuple[str, ...]:
    return tuple(f"f{index + 1}" for index in range(objectives))


def as_evaluation(output: Any, g: Any = None, h: Any = None) -> Evaluation:
    """An objective's output, with the constraints that were given apart from it."""
    whole = output if isinstance(output, Evaluation) else Evaluation(output)
    if (whole.g is not None and g is not None) or (whole.h is not None and h is not None):
        raise ValueError("Constraints came both in an Evaluation and apart from it. Drop either.")
    return Evaluation(whole.f, whole.g if g is None else g, whole.h if h is None else h, whole.aux)


def checked_maximize(maximize: Any) -> bool | tuple[bool, ...] | tuple[str, ...]:
    """One flag, a flag for each objective, or the names of those to maximise."""
    listed = [maximize] if isinstance(maximize, str) else maximize
    if is_series(maximize) and has_labels(maximize.index):
        by_label = dict(maximize.sort_index().items())
        listed = by_label if isinstance(maximize.index[0], str) else list(by_label.values())
        return checked_maximize(listed)
    if isinstance(listed, Mapping) and all(flag in (0, 1) for flag in listed.values()):
        listed = [name for name, flag in listed.items() if flag]
    is_listed = np.iterable(listed) and not isinstance(listed, Mapping)
    if is_listed and all(isinstance(name, str) for name in listed):
        return tuple(sorted(map(str, listed))) or False
    if np.ndim(maximize) > 1 or not np.isin(maximize, (0, 1)).all():
        raise ValueError(
            f"`maximize` must be a flag, one for each objective, or their names: {maximize!r}."
        )
    return tuple(map(bool, maximize)) if np.ndim(maximize) else bool(maximize)


def are_names(maximize: Any) -> bool:
    """Whether a checked `maximize` holds names, and not flags."""
    return isinstance(maximize, tuple) and isinstance(maximize[0], str)


def directions(maximize: Any, form: OutputSpec) -> tuple[bool, ...]:
    """Whether each objective is maximised."""
    if are_names(maximize):
        if form.names is None:
            raise ValueError(
                f"`maximize` names {list(maximize)}, but the objectives have no names. Give them "
                "as a dict, list their names as `objectives=`, or use one flag for each."
            )
        named = [checks.one_of("objective in `maximize`:", name, form.names) for name in maximize]
        return tuple(name in named for name in form.names)
    if isinstance(maximize, tuple) and len(maximize) != form.objectives:
        raise ValueError(
            f"`maximize` has {len(maximize)} flags, but there are {form.objectives} objectives. "
            "Give one flag for each."
        )
    return tuple(np.broadcast_to(maximize, form.objectives).tolist())


def excess(values: Values, tolerance: Any) -> Float[Array, "... c"]:
    """By how much each constraint is missed."""
    xp = np if isinstance(values.g, np.ndarray) else jnp
    return xp.maximum(xp.concatenate([values.g, abs(values.h) - tolerance], axis=-1), 0)


def total_violation(values: Values, tolerance: Any) -> Float[Array, "..."]:
    return excess(values, tolerance).sum(axis=-1)
