"""The evaluations of an earlier result that still apply, in a space whose bounds may differ."""

import contextlib
import dataclasses
import sys
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jaxtyping import Float, Int, PyTree

from efjax.problems.evaluation import Evaluation, default_names
from efjax.problems.space import Space
from efjax.results.data import Log, Runs, rows_of
from efjax.trees import is_array

LATEST = 64  # of the rows, one is evaluated again to see whether the objective is the same


@dataclasses.dataclass(frozen=True)
class Reuse:
    """Distinct evaluations with a flat `x`: a result's front, then its logs from the latest on."""

    rows: Log
    aux: list[Any]  # of each row of the front; a log has none
    logged: Int[np.ndarray, " k"]  # the rows that are in the log, the latest first
    outside: int  # how many others are no candidates of the space

    @property
    def on_front(self) -> int:
        return len(self.aux)

    def latest(self) -> Log:
        """Some rows that were evaluated, unlike those of the front, which may have been given."""
        rows = self.logged[np.isfinite(self.rows.violation[self.logged])]
        return rows_of(self.rows, rows[:LATEST])

    def values(self, result: Runs) -> Evaluation:
        """As a user would give them, under the names that they have in the result."""
        rows, names = self.rows, iter(result.constraints)
        f = by_name(rows.f, result.names, default_names(len(result.names)))
        constraints = []
        for letter, part in {"g": rows.g, "h": rows.h}.items():
            count = 0 if part is None else part.shape[1]
            unnamed = [f"{letter}[{index}]" for index in range(count)]
            constraints.append(by_name(part, [next(names) for _ in unnamed], unnamed))
        g, h = constraints
        return Evaluation(f, g, h, self.aux + [None] * (len(rows.f) - self.on_front))

    def announce(self) -> None:
        count = len(self.rows.f)
        others = f"; {self.outside:,} lie outside the space" if self.outside else ""
        message = f"efjax reuses {count:,} of {count + self.outside:,} earlier evaluations{others}."
        print(message, file=sys.stderr)


def reusable_rows(space: Space, result: Runs, arranged: Callable[[PyTree], PyTree]) -> Reuse | None:
    """What a result with a log has evaluated inside the space; `None` if nothing, or unknown.

    Args:
        arranged: Puts some of its candidates in the order of the space's variables.
    """
    if len(result.shape) > 1:  # the configurations of a sweep may be different problems
        return None
    if result.log is None or not _has_constraint_values(result.log, result):
        return None
    on_front, in_log = result.front_rows(), result.logged_rows()
    front = rows_of(Log(result.x, result.f, result.violation, result.g, result.h), on_front)
    log = rows_of(result.log, tuple(axis[::-1] for axis in in_log))
    if not _has_constraint_values(front, result):
        return None
    if result.inherited is not None:  # all its runs have the same
        older = rows_of(result.inherited, (0,) * len(result.shape))
        log = jax.tree.map(lambda *a: np.concatenate(a) if is_array(a[0]) else a[0], log, older)
    count = len(log.f)
    (front, kept), (log, _) = (_inside(space, rows, arranged) for rows in (front, log))
    if not len(log.f) + len(front.f):
        return None
    rows = jax.tree.map(lambda *parts: np.concatenate(parts).astype(float), front, log)
    _, first, copy_of = np.unique(rows.x, axis=0, return_index=True, return_inverse=True)
    distinct = np.sort(first)
    logged = np.searchsorted(distinct, first[copy_of.ravel()[len(front.f) :]])
    aux = rows_of(result.aux, on_front)
    front_aux = [rows_of(aux, row) for row in kept[distinct[distinct < len(front.f)]]]
    return Reuse(rows_of(rows, distinct), front_aux, logged, count - len(log.f))


def rows_inside(
    space: Space, x: PyTree, count: int
) -> tuple[Int[np.ndarray, " k"], Float[np.ndarray, "k d"]]:
    """Which of `count` earlier candidates the space holds, and those as rows."""
    try:
        rows = space.layout.flatten(x).reshape(count, space.size)
    except ValueError:  # an option may have been removed, or the structure is another
        rows = np.full((count, space.size), np.nan)
        for row in range(count):
            with contextlib.suppress(ValueError):
                rows[row] = space.layout.flatten(rows_of(x, row))
    is_inside = space.within_bounds(rows) & (rows == space.box.nearest(rows))
    inside = np.flatnonzero(is_inside.all(axis=1))
    return inside, rows[inside]


def by_name(columns: Any, names: Sequence[str], defaults: Sequence[str]) -> Any:
    """The columns of an array as a dict, unless their names are only the defaults."""
    return columns if list(names) == list(defaults) else dict(zip(names, columns.T, strict=True))


def _inside(space: Space, rows: Log, arranged: Callable[[PyTree], PyTree]) -> tuple[Log, Any]:
    inside, flat = rows_inside(space, arranged(rows.x), len(rows.f))
    return dataclasses.replace(rows_of(dataclasses.replace(rows, x=None), inside), x=flat), inside


def _has_constraint_values(rows: Log, result: Runs) -> bool:
    """Those of earlier releases' files are absent, or NaN."""
    parts = [np.asarray(part) for part in (rows.g, rows.h) if part is not None]
    if sum(part.shape[-1] for part in parts) != len(result.constraints):
        return False
    return all(np.isfinite(part[np.isfinite(rows.violation)]).all() for part in parts)
