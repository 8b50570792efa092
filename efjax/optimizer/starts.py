"""The rows that a user gives to start from, and their values if those are known."""

import contextlib
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import PyTree

from efjax.optimizer.reuse import by_name, reusable_rows, rows_inside
from efjax.problems.box import Rows
from efjax.problems.dataframes import by_label, is_frame, is_pandas, rows_by_index
from efjax.problems.evaluation import Evaluation, Names, OutputSpec, as_evaluation, default_names
from efjax.problems.layout import Layout
from efjax.problems.options import as_lookup, gives_index, indexed_texts, indices
from efjax.problems.reader import without_other_columns
from efjax.problems.space import Space
from efjax.results.data import Log, Runs, rows_of
from efjax.trees import is_traced

MOST_FIRST_ROWS = 2_000  # of a log, beside its front; sorting more would take long


class Starts(NamedTuple):
    rows: Rows
    values: Evaluation | None = None  # as given, with a leading axis
    feasible: bool = False  # if so, that is all that is known of their constraints
    most: int | None = None  # the first population is chosen from so many; the rest are only known
    without_log: "Starts | None" = None  # where they come from a result's log: those of its front

    @classmethod
    def of(
        cls,
        space: Space,
        form: OutputSpec,
        initial: PyTree,
        values: Any = None,
        is_same: Callable[[Runs, Log | None], bool] | None = None,
        noisy: bool = False,
    ) -> "Starts":
        """`is_same` says whether a result, with some of its rows, is of this problem, if known."""
        if initial is None:
            if values is not None:
                raise ValueError("`initial_values` needs `initial`, the rows that they belong to.")
            return cls(np.zeros((0, space.size)))
        if not isinstance(initial, Runs):
            return cls._given(space, form, initial, values)
        if values is not None:
            raise ValueError("A Result holds its own values. Drop `initial_values`.")
        if is_traced(initial):
            raise TypeError("A traced Result has no front to start from. Pass its `x`.")
        return cls._from_result(space, form, initial, is_same, noisy)

    @classmethod
    def _given(cls, space: Space, form: OutputSpec, initial: PyTree, values: Any) -> "Starts":
        given = given_rows(space, initial, "initial", values is not None)
        rows = given.reshape(-1, space.size)
        if values is None or not len(rows):
            return cls(rows)
        return cls(rows, given_values(as_evaluation(values), initial, given, form))

    @classmethod
    def _from_result(
        cls,
        space: Space,
        form: OutputSpec,
        result: Runs,
        is_same: Callable[[Runs, Log | None], bool] | None,
        stale: bool,
    ) -> "Starts":
        """All of its evaluations that lie in the space, if their values hold; else its front."""
        x, values, count = _front_of(result)
        is_reordered = not _has_same_order(space.layout, result)
        # The objective may go by position.
        stale = stale or (is_reordered and is_same is not None) or not _has_same_form(result, form)

        def arranged(x: PyTree) -> PyTree:
            return _reordered(space.layout, x, result) if is_reordered else x

        x = arranged(x)
        reuse = reusable_rows(space, result, arranged) if space.layout.python else None
        if reuse and len(inside := rows_inside(space, x, count)[0]):
            x = rows_of(x, inside)
            values = values and Evaluation(*(_taken(part, inside) for part in values))
        if not stale and is_same and (values is not None or reuse):
            stale = not is_same(result, reuse.latest() if reuse else None)
        if stale or not reuse:
            return cls._given(space, form, x, None if stale else values)._replace(feasible=True)
        reuse.announce()
        front = None
        with contextlib.suppress(ValueError):  # all of it may lie outside
            front = cls._given(space, form, x, values)._replace(feasible=True)
        most = max(reuse.on_front, MOST_FIRST_ROWS)
        return cls(reuse.rows.x, reuse.values(result), not result.constraints, most, front)


def given_rows(space: Space, x: PyTree, name: str, has_values: bool) -> Rows:
    """The user's candidates as checked rows; a single one as a single row."""
    with jax.ensure_compile_time_eval():
        flat = space.layout.flatten(x)
        given = flat.reshape(-1, space.size)
    rows = space.box.nearest(given)
    space.refuse_if_outside(rows, name)
    if has_values and not is_traced(rows) and not np.array_equal(given, rows):
        remedy = "Drop `initial_values`, and the row is rounded and evaluated."
        raise ValueError(
            f"`{name}` has a fraction where an integer belongs, or a value between two steps, so "
            f"its values are those of no candidate. {remedy if name == 'initial' else 'Round it.'}"
        )
    with jax.ensure_compile_time_eval():
        return rows[0] if flat.ndim == 1 else rows


def given_values(
    values: Evaluation, x: PyTree, rows: Rows, form: OutputSpec, labels: Names = None
) -> Evaluation:
    """The values of the candidates `x`, with a leading axis and in the order of their `rows`."""
    parts = without_other_columns(values, form, labels)
    if rows.ndim == 1:
        return Evaluation(*map(_as_one_row, parts))
    return Evaluation(*(rows_by_index(part, x.index) for part in parts)) if is_frame(x) else parts


def _front_of(result: Runs) -> tuple[PyTree, Evaluation | None, int]:
    """The `x`, values and length of its merged front.

    Failing one, they are the rows of its least violating run, to be evaluated anew.
    """
    rows = result.front_rows()
    if not len(rows[0]):
        least = np.asarray(result.violation).min(axis=-1)
        run = np.unravel_index(least.argmin(), result.shape)
        return rows_of(result.x, run), None, result.f.shape[-2]
    x, f, aux = rows_of((result.x, result.f, result.aux), rows)
    return x, Evaluation(by_name(f, result.names, default_names(f.shape[1])), aux=aux), len(f)


def _taken(part: Any, rows: np.ndarray) -> Any:
    """Unlike a map over a pytree, it keeps the order of a dict."""
    if isinstance(part, dict):
        return {name: _taken(column, rows) for name, column in part.items()}
    return rows_of(part, rows)


def _has_same_form(result: Runs, form: OutputSpec) -> bool:
    count = len(result.names)
    are_named = form.names and result.names != default_names(count)
    return count == form.objectives and not (are_named and {*result.names} != {*(form.names or ())})


def _has_same_order(layout: Layout, result: Runs) -> bool:
    """Whether a column, and a choice's index, mean in `layout` what they meant in the result."""
    labels = tuple(map(str, layout.labels or ()))
    same_columns = not result.labels or labels in ((), result.labels)
    return same_columns and indexed_texts(result.options) == indexed_texts(layout.options)


def _reordered(layout: Layout, x: PyTree, result: Runs) -> PyTree:
    """Rows of the result, for a layout whose labels or options are in another order."""
    if result.labels and layout.labels:
        return by_label(x, result.labels, layout.labels)
    try:
        parts = layout.structure.flatten_up_to(x)
    except ValueError:
        return x  # `flatten` says what is wrong with it
    for at, options in enumerate(layout.options):
        if result.options and gives_index(result.options[at]):
            parts[at] = as_lookup(result.options[at])[parts[at]]
        if options and gives_index(options):
            parts[at] = np.array([indices(options, one, True, in_table=True) for one in parts[at]])
    return layout.structure.unflatten(parts)


def _as_one_row(part: Any) -> Any:
    """One candidate's values with a leading axis."""
    if isinstance(part, dict):
        return {name: _as_one_row(item) for name, item in part.items()}
    if is_pandas(part):
        return part.to_frame().T
    if hasattr(part, "ndim"):
        return part[None]
    return None if part is None else [part]
