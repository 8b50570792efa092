"""The rows that a user gives to start from, and their values if those are known."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import PyTree

from efjax.problems.box import Rows
from efjax.problems.dataframes import by_label, is_frame, is_pandas, rows_by_index
from efjax.problems.evaluation import Evaluation, OutputSpec, as_evaluation, default_names
from efjax.problems.layout import Layout
from efjax.problems.options import as_lookup, gives_index, indexed_texts, indices
from efjax.problems.reader import without_other_columns
from efjax.problems.space import Space
from efjax.results.data import Runs, rows_of
from efjax.trees import is_traced


class Starts(NamedTuple):
    rows: Rows
    values: Evaluation | None = None  # as given, with a leading axis
    feasible: bool = False  # if so, that is all that is known of their constraints

    @classmethod
    def of(
        cls,
        space: Space,
        form: OutputSpec,
        initial: PyTree,
        values: Any = None,
        is_same: Callable[[Runs], bool] | None = None,
        noisy: bool = False,
    ) -> "Starts":
        """`is_same` says whether a result is of this problem, where that can be known."""
        if initial is None:
            if values is not None:
                raise ValueError("`initial_values` needs `initial`, the rows that they belong to.")
            return cls(np.zeros((0, space.size)))
        feasible = False
        if isinstance(initial, Runs):
            if values is not None:
                raise ValueError("A Result holds its own values. Drop `initial_values`.")
            if is_traced(initial):
                raise TypeError("A traced Result has no front to start from. Pass its `x`.")
            result = initial
            initial, values = _from_result(result, form)
            stale, feasible = noisy, True
            if not _has_same_order(space.layout, result):
                initial = _reordered(space.layout, initial, result)
                stale = stale or is_same is not None  # the objective may go by position
            if stale or (values is not None and is_same and not is_same(result)):
                values = None
        with jax.ensure_compile_time_eval():
            flat = space.layout.flatten(initial)
            rows = flat.reshape(-1, space.size)
        given, rows = rows, space.box.nearest(rows)
        space.refuse_if_outside(rows, "initial")
        if values is None or not len(rows):
            return cls(rows)
        if not is_traced(rows) and not np.array_equal(given, rows):
            raise ValueError(
                "`initial` has a fraction where an integer belongs, or a value between two steps, "
                "so its values are those of no candidate. Drop `initial_values`, and the row is "
                "rounded and evaluated."
            )
        parts = without_other_columns(as_evaluation(values), form)
        if flat.ndim == 1:
            parts = Evaluation(*map(_as_one_row, parts))
        elif is_frame(initial):
            parts = Evaluation(*(rows_by_index(part, initial.index) for part in parts))
        return cls(rows, parts, feasible)


def _from_result(result: Runs, form: OutputSpec) -> tuple[PyTree, Evaluation | None]:
    """Its merged front; failing one, the rows of its least violating run, to be evaluated anew."""
    rows = result.front_rows()
    if not len(rows[0]):
        least = np.asarray(result.violation).min(axis=-1)
        return rows_of(result.x, np.unravel_index(least.argmin(), result.shape)), None
    x, f, aux = rows_of((result.x, result.f, result.aux), rows)
    names = None if result.names == default_names(f.shape[1]) else result.names
    if f.shape[1] != form.objectives or (names and form.names and {*names} != {*form.names}):
        return x, None
    return x, Evaluation(dict(zip(names, f.T, strict=True)) if names else f, aux=aux)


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
