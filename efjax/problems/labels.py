"""Pairing pandas' objects by their labels, without importing pandas."""

from collections.abc import Sequence
from typing import Any

import numpy as np


def is_pandas(value: Any) -> bool:
    return hasattr(value, "iloc")


def is_frame(value: Any) -> bool:
    return is_pandas(value) and value.ndim == 2


def is_series(value: Any) -> bool:
    return is_pandas(value) and value.ndim == 1


def has_labels(axis: Any) -> bool:
    """Whether an index says more than 0, 1, 2, ..."""
    return list(axis) != list(range(len(axis)))


def select(table: Any, names: Sequence[Any], what: str, or_by_position: bool = False) -> Any:
    """A frame's columns or a series' items that are called `names`, in that order."""
    return table.take(_places(table.axes[-1], names, what, or_by_position), table.ndim - 1)


def aligned(part: Any, model: Any) -> Any:
    """One bound in the order or the structure of another, where both have labels."""
    if isinstance(model, dict) and is_series(part):
        return dict(part.items())
    if is_series(model) and isinstance(part, dict):
        part = type(model)(part)
    if not (is_pandas(part) and is_pandas(model)):
        return part
    for axis, wanted in zip(reversed(range(part.ndim)), reversed(model.axes), strict=False):
        places = _places(part.axes[axis], wanted, "bounds", not has_labels(wanted), extras=False)
        part = part.take(places, axis)
    return part


def by_label(rows: Any, labels: Sequence[Any], wanted: Sequence[Any]) -> Any:
    """The columns of an array in the order of `wanted`."""
    return rows[..., _places(labels, wanted, "variables")]


def by_objective(values: Any, names: Sequence[str]) -> Any:
    """A point or a front with the objectives along its last axis, by name if it has theirs."""
    if isinstance(values, dict):
        columns = np.stack([np.asarray(column) for column in values.values()], -1)
        return columns[..., _places(list(values), names, "objectives", extras=False)]
    if not is_pandas(values) or not set(names) & set(map(str, values.axes[-1])):
        return values
    return select(values, names, "objectives").to_numpy(float)


def _places(
    axis: Any, names: Sequence[Any], what: str, or_by_position: bool = False, extras: bool = True
) -> list[int]:
    """Where `names` are among the labels `axis`, which with `extras` may hold others too."""
    given, wanted = list(map(str, axis)), list(map(str, names))
    if set(wanted) <= set(given) and len(set(given)) == len(given):
        places = [given.index(name) for name in wanted]
    elif or_by_position or not has_labels(axis) or given == wanted:
        places = list(range(len(given)))
    else:
        places = []
    if len(places) != len(wanted) or (len(given) > len(wanted) and not extras):
        raise ValueError(
            f"The labels {given!r:.80} do not match the {what}, {wanted!r:.80}. Rename them, or "
            "pass `.to_numpy()` to pair by position."
        )
    return places


def rows_by_index(part: Any, index: Any) -> Any:
    """The rows of a frame or a series in the order of `index`. Other values pass as they are."""
    if isinstance(part, dict):
        moved = {name: rows_by_index(column, index) for name, column in part.items()}
        return part if all(moved[name] is part[name] for name in part) else moved
    if not is_pandas(part) or list(part.index) == list(index):
        return part
    if len(part) == len(index) and set(part.index) == set(index) and part.index.is_unique:
        return part.loc[list(index)]
    if len(part) != len(index) or not has_labels(part.index):
        return part
    raise ValueError(
        f"The table's index is {list(part.index)!r:.60}, but its rows must be {list(index)!r:.60}. "
        "Give it that index, or pass `.to_numpy()` to pair by position."
    )
