"""Results as pandas frames."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from efjax.points.table import OBJECTIVE_NAME
from efjax.problems.dataframes import unique_names
from efjax.problems.layout import element_names
from efjax.problems.options import as_lookup, gives_index, nearest
from efjax.results.data import Runs
from efjax.trees import is_array, is_key

if TYPE_CHECKING:
    import pandas as pd

Columns = list[tuple[str, Any]]


def front_frame(result: Runs, merged: bool = True, constraints: bool = False) -> "pd.DataFrame":
    """A row for each point: its run's settings and seed, its objectives, variables and `aux`."""
    rows = result.front_rows() if merged else _rows_by_run(result)
    objectives = list(zip(result.names, np.asarray(result.f)[rows].T, strict=True))
    runs = np.ravel_multi_index(rows, result.valid.shape) // result.valid.shape[-1]
    frame = run_frame(result, runs, objectives, variable_columns(result, result.x, rows))
    if constraints:
        named = _renamed(constraint_columns(result, rows), "constraint.", frame.columns)
        frame = frame.join(type(frame)(named))
    extras = _columns(result.aux, rows, "aux")
    if result.standard_error is not None:
        errors = zip(result.names, np.asarray(result.standard_error)[rows].T, strict=True)
        extras += [(f"standard_error.{name}", column) for name, column in errors]
    return frame.join(type(frame)(_renamed(extras, "aux.", frame.columns)))


def log_frame(result: Runs) -> "pd.DataFrame":
    """A row for each evaluation: its run, objectives, variables, constraints and violation."""
    rows, log = result.logged_rows(), result.log
    assert log is not None
    objectives = list(zip(result.names, np.asarray(log.f)[rows].T, strict=True))
    runs = np.ravel_multi_index(rows, log.violation.shape) // log.violation.shape[-1]
    frame = run_frame(result, runs, objectives, variable_columns(result, log.x, rows))
    parts = [np.asarray(part)[rows] for part in (log.g, log.h) if part is not None]
    if not parts:
        return frame
    columns = [*zip(result.constraints, np.hstack(parts).T, strict=True)]
    columns.append(("violation", np.asarray(log.violation)[rows]))
    return frame.join(type(frame)(_renamed(columns, "constraint.", frame.columns)))


def variable_columns(result: Runs, x: Any, rows: tuple[np.ndarray, ...]) -> Columns:
    """A named column for each variable in some rows of `x`, which is shaped like the result's."""
    variables = _columns(x, rows, "x", result.options)
    if result.labels:
        return list(zip(result.labels, (column for _, column in variables), strict=True))
    return variables


def constraint_columns(result: Runs, rows: tuple[np.ndarray, ...]) -> Columns:
    """A named column for each inequality, and then for each equality."""
    parts = [np.asarray(part)[rows] for part in (result.g, result.h) if part is not None]
    if result.constraints and not parts:
        raise ValueError(
            "This result holds no constraint values: it is from before version 0.4, or from an "
            "algorithm of your own without `needs_limits`. Use result.rescore(problem) to get them."
        )
    return list(zip(result.constraints, np.hstack(parts).T, strict=True)) if parts else []


def run_frame(
    result: Runs, runs: np.ndarray, values: Columns, variables: Columns
) -> "pd.DataFrame":
    """`values` and `variables`, after the settings and seeds of `runs`, which are flat indices.

    A column whose name is taken gets a prefix: the seed comes first, and then the `values`.
    """
    import pandas as pd

    origin = _origin(result, runs)
    fixed = origin | {f"f.{name}" if name in origin else name: column for name, column in values}
    known = _renamed(_settings(result, runs), "setting.", fixed) | fixed
    return pd.DataFrame(known | _renamed(variables, "x.", known))


def configuration_label(result: Runs, index: int) -> str:
    return ", ".join(f"{name}={value}" for name, value in result.configurations[index])


def _rows_by_run(result: Runs) -> tuple[np.ndarray, ...]:
    rows = np.nonzero(np.asarray(result.valid))
    order = np.lexsort([*np.asarray(result.f)[rows].T[::-1], *rows[:-1][::-1]])
    return tuple(axis[order] for axis in rows)


def _origin(result: Runs, runs: np.ndarray) -> dict[str, Any]:
    if result.seed is not None:
        return {"seed": np.asarray(result.seed, np.int64).ravel()[runs]}
    return {"run": runs} if result.shape else {}


def _settings(result: Runs, runs: np.ndarray) -> Columns:
    if result.configuration is None:
        return []
    settings = [dict(configuration) for configuration in result.configurations]
    indices = np.asarray(result.configuration).ravel()[runs]
    return [(name, [settings[index][name] for index in indices]) for name in settings[0]]


def _columns(tree: Any, rows: tuple[np.ndarray, ...], stem: str, options: Any = ()) -> Columns:
    """A column for each element of a pytree's arrays, named x1, x2, ... or by its path."""
    columns: Columns = []
    for index, (path, leaf) in enumerate(jax.tree.leaves_with_path(tree)):
        if not is_array(leaf) or is_key(leaf):
            continue
        values = np.asarray(leaf)[rows]
        if choice := options and options[index]:
            values = as_lookup(choice)[values if gives_index(choice) else nearest(choice, values)]
        names = element_names(path, values.shape[1:], stem)
        columns += zip(names, values.reshape(len(values), len(names)).T, strict=True)
    return columns


def _renamed(columns: Columns, prefix: str, taken: Iterable[str]) -> dict[str, Any]:
    names = [name for name, _ in columns]
    # `read_points` would take a variable called f7 for an objective.
    unique = unique_names(names, prefix, {*taken, *filter(OBJECTIVE_NAME.fullmatch, names)})
    return {name: values for name, (_, values) in zip(unique, columns, strict=True)}
