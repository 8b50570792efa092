"""Reading pandas' frames and series by their labels, without importing pandas."""

from collections import Counter
from collections.abc import Container, Mapping, Sequence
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


def unique_names(names: Sequence[str], prefix: str, taken: Container[str]) -> list[str]:
    """The columns' names in a result's frame: one that is taken gets a prefix."""
    unique: dict[str, None] = {}
    for name in names:
        while name in taken or name in unique:
            name = prefix + name
        unique[name] = None
    return list(unique)


def names_in(labels: Any, names: Sequence[str], prefix: str) -> list[str]:
    """What `names` are called among a table's labels, if `unique_names` gave some a prefix."""
    present, known = set(map(_bare, labels)), set(names)

    def depth(name: str, among: set[str]) -> int:
        return 1 + depth(prefix + name, among) if prefix + name in among else 0

    stems = (name for name in names if not name.startswith(prefix))
    return unique_names(names, prefix, {n for n in stems if depth(n, present) > depth(n, known)})


def named_columns(part: Any, names: Sequence[str] | None) -> Any:
    """Of a table, a dict or a list of rows that has all of `names`, only those.

    Anything else passes as it is, to be read or refused as a whole.
    """
    if names and type(part) in (list, tuple):
        return type(part)(named_columns(row, names) for row in part)
    if not names or not (is_pandas(part) or isinstance(part, Mapping)):
        return part
    labels = list(part.keys())
    places = _find(labels, names_in(labels, names, "f."))
    if places is None:
        return part
    if is_pandas(part):
        return part.take(places, part.ndim - 1).set_axis(list(names), axis=part.ndim - 1)
    return {name: part[labels[place]] for name, place in zip(names, places, strict=True)}


def as_floats(table: Any) -> np.ndarray:
    """The cells of a frame or a series, with NaN for those that are missing."""
    if all(dtype.kind in "biuf" for dtype in (table.dtypes if table.ndim == 2 else [table.dtype])):
        return table.astype(float).to_numpy()
    cells = table.to_numpy(object, na_value=np.nan)
    floats = np.empty(cells.shape)
    for at, cell in np.ndenumerate(cells):
        try:
            floats[at] = cell
        except (TypeError, ValueError):
            column = table.columns[at[1]] if table.ndim == 2 else table.name
            raise ValueError(
                f"{cell!r:.40} at [{table.index[at[0]]}, {column!r}] is no number. Mend the cell, "
                "or tell pandas.read_csv the file's `decimal`, `thousands` or `na_values`."
            ) from None
    return floats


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
    return as_floats(select(values, names_in(values.axes[-1], names, "f."), "objectives"))


def _places(
    axis: Any, names: Sequence[Any], what: str, or_by_position: bool = False, extras: bool = True
) -> list[int]:
    """Where `names` are among the labels `axis`, which with `extras` may hold others too."""
    given, wanted = list(map(str, axis)), list(map(str, names))
    places = _find(given, wanted)
    if places is None and (or_by_position or not has_labels(axis) or given == wanted):
        places = list(range(len(given)))
    if places is None or len(places) != len(wanted) or (len(given) > len(wanted) and not extras):
        missing = [name for name in wanted if name not in given]
        cause = f": there is no {missing!r:.80}" if missing else ""
        if missing == wanted:
            cause += (
                ". If the table comes from a file, check pandas.read_csv's `sep` and `skiprows`"
            )
        raise ValueError(
            f"The labels {given!r:.80} do not match the {what}, {wanted!r:.80}{cause}. Add or "
            "rename labels, each once, or pass `.to_numpy()` to pair by position."
        )
    return places


def _find(labels: Sequence[Any], names: Sequence[str]) -> list[int] | None:
    """The place of each name among the labels, if each has exactly one."""
    for spelling in (str, _bare):
        spelled = list(map(spelling, labels))
        counts, places = Counter(spelled), {label: at for at, label in enumerate(spelled)}
        if all(counts[name] == 1 for name in names):
            return [places[name] for name in names]
    return None


def _bare(label: Any) -> str:
    """Without the spaces of a typed header, or the apostrophe that guards text in a spreadsheet."""
    return str(label).strip().removeprefix("'")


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


def paired_with_rows(part: Any, rows: Any) -> Any:
    """A table whose k-th row belongs to `rows[k]`. Other values pass as they are.

    Its index may count the positions in `rows`, or list the rows themselves, in any order.
    """
    if isinstance(part, dict):
        moved = {name: paired_with_rows(column, rows) for name, column in part.items()}
        return part if all(moved[name] is part[name] for name in part) else moved
    if not is_pandas(part) or len(part) != len(rows):
        return part
    positions = list(rows.index if is_series(rows) else range(len(rows)))
    numbers = np.asarray(rows).tolist()
    if list(part.index) in (numbers, positions):
        return part
    could_be_positions = set(numbers) == set(positions) and numbers != positions
    if set(part.index) != set(numbers) or could_be_positions:
        raise ValueError(
            f"The table's index, {list(part.index)!r:.60}, clashes with `rows`, {numbers!r:.60}. "
            "To pair by the index, pass rows=table.index. To pair by position, pass "
            "table.reset_index(drop=True) and list(rows)."
        )
    return part.loc[numbers]


def refuse_mixed_orders(parts: Sequence[Any]) -> None:
    """Tables that are paired by position must not list the same labels in different orders."""
    columns = [a for part in parts for a in (part.values() if isinstance(part, dict) else [part])]
    orders = {tuple(column.index) for column in columns if is_pandas(column)}
    if len(set(map(frozenset, orders))) < len(orders):
        raise ValueError(
            "These tables have the same index in different orders, so `rows` could mean either. "
            "Leave it out to pair them by index, or pass `.to_numpy()` to pair by position."
        )


def refuse_other_candidates(
    sheet: Any, names: Sequence[str], batch: np.ndarray, rows: Sequence[int]
) -> None:
    """If a sheet lists the variables, its k-th row must not show another than `batch[rows[k]]`."""
    places = _find(sheet.columns, names_in(sheet.columns, names, "x."))
    if places is None or len(sheet) != len(rows):
        return
    spread = np.ptp(batch, axis=0)
    numeric = (spread > 0) & [dtype.kind in "biuf" for dtype in sheet.dtypes.iloc[places]]
    listed = as_floats(sheet.iloc[:, np.compress(numeric, places)])
    for label, x, row in zip(sheet.index, listed, rows, strict=True):
        gaps = np.max(abs(batch[:, numeric] - x) / spread[numeric], axis=1, initial=0)
        if gaps.min() < 0.001 and gaps[row] > 0.1:  # a user may round what was asked for
            raise ValueError(
                f"The table's row {label!r} would be told to row {row} of the batch, but has the "
                f"variables of row {gaps.argmin()}. Keep the batch's numbers as the index, as with "
                "read_csv's `index_col`, or give them as `rows`."
            )
