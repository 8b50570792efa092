"""Values that come from plain Python, checked and put in rows."""

import copy
from collections.abc import Mapping, Sized
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from efjax.problems.evaluation import (
    Evaluation,
    Names,
    OutputSpec,
    Values,
    are_names,
    as_evaluation,
    by_name,
    directions,
    side_by_side,
    warn_of_flags,
)
from efjax.problems.labels import has_labels, is_frame, is_series

_ROLES = ("objectives", "constraints", "equalities")


class Entry(NamedTuple):
    """One finished evaluation."""

    values: Float[np.ndarray, " width"]  # f, g and h; of a failure perhaps only one NaN
    aux: Any = None


FAILED = Entry(np.full(1, np.nan))


class Reader:
    """Reads outputs. The first that is no failure shows their form; the rest are held to it."""

    def __init__(
        self, form: OutputSpec, maximize: Any, source: str = "The function returned"
    ) -> None:
        self.form, self.settled = form, False
        self.labels: Names = None  # a table's columns, which pair values but name nothing
        self._maximize, self.source = maximize, source

    def row(self, output: Any) -> Entry:
        *parts, aux = _taken(output)
        if parts[0] is None:
            raise ValueError(f"{self.source} None. For a candidate that failed, give NaNs.")
        arrays, names = zip(*map(self._numbers, _ROLES, parts), strict=True)
        if not all(np.isfinite(array).all() for array in arrays):
            return FAILED._replace(aux=aux)
        by_name(arrays[0], names[0], self.form.names, _ROLES[0])  # a wrong name says the most
        f = arrays[0].ravel() if arrays[0].shape[1:] in ((), (1,)) else arrays[0]
        self._check_shape(f.shape, (self.form.objectives,))
        return Entry(self._joined([array.ravel() for array in arrays], names, parts[0]), aux)

    def batch(self, output: Any, count: int) -> list[Entry]:
        """The values of `count` candidates: arrays, tables, dicts of columns, or listed rows."""
        *parts, aux = _taken(output)
        if _is_listed(parts[0], count) and not _is_even(parts[0]):
            g, h = (
                [None] * count if part is None else self._rows(part, count) for part in parts[1:]
            )
            try:
                return [self.row(as_evaluation(*row)) for row in zip(parts[0], g, h, strict=True)]
            except ValueError as error:
                raise ValueError(f"The rows make no array of numbers. {error}") from None
        (f, g, h), names = zip(*map(self._numbers, _ROLES, parts, [count] * 3), strict=True)
        f = f[:, None] if f.ndim == 1 and self.form.objectives == 1 else f
        self._check_shape(f.shape, (count, self.form.objectives))
        arrays = [f, *(self._rows(part, count).reshape(count, -1) for part in (g, h))]
        extras = [None] * count if aux is None else _unstacked(aux, count)
        if not np.isfinite(np.hstack(arrays)).all(axis=1).any():
            return [FAILED._replace(aux=own) for own in extras]
        return list(map(Entry, self._joined(arrays, names, parts[0]), extras))

    def values(self, entries: list[Entry]) -> Values:
        m, g, h = self.form[:3]
        table = np.full((len(entries), m + g + h), np.nan)
        for width in {m, m + g + h}:  # a start from a Result is feasible, and has only its f
            if rows := [at for at, entry in enumerate(entries) if len(entry.values) == width]:
                table[rows, :width], table[rows, width:] = [entries[at].values for at in rows], 0
        columns: Any = np.split(table, [m, m + g], axis=1)
        return Values(*columns)

    def _numbers(self, role: str, part: Any, count: int | None = None) -> tuple[np.ndarray, Names]:
        leading = () if count is None else (count,)
        try:
            if part is None or (isinstance(part, Mapping) and not part):
                return np.zeros((*leading, 0)), None
            if isinstance(part, Mapping):
                columns = {name: _unmasked(column) for name, column in part.items()}
                array, names = side_by_side(columns, np, len(leading))
                return np.asarray(array, np.float64), names
            if count is not None and _is_listed(part, count) and not _is_even(part):
                return _padded([self._numbers(role, row) for row in part])
            if count is None and isinstance(part, list | tuple) and not _are_floats(part):
                flat = np.concatenate([np.ravel(_unmasked(piece)) for piece in part or [[]]])
                part = flat if role != "objectives" or len(flat) == len(part) else part
            if np.iscomplexobj(part):
                raise TypeError("not real numbers")
            labelled = is_frame(part) or (count is None and is_series(part))
            axis = part.axes[-1] if labelled else ()
            names = tuple(map(str, axis)) if has_labels(axis) else None
            return np.asarray(_unmasked(part), np.float64), names
        except (TypeError, ValueError) as error:
            raise ValueError(f"{self.source} no array of numbers as its {role}: {error}") from None

    def _joined(self, arrays: list[np.ndarray], names: tuple[Names, ...], f: Any) -> np.ndarray:
        if not self.settled:
            named = names[0] if isinstance(f, Mapping) or are_names(self._maximize) else None
            widths = [array.shape[-1] for array in arrays]
            form = OutputSpec(*widths, self.form.names or named, *names[1:])  # type: ignore
            directions(self._maximize, form)
        else:
            form = self.form
            if (widths := [array.shape[-1] for array in arrays[1:]]) != list(form[1:3]):
                raise ValueError(
                    f"{self.source} {widths} values of g and h, but {list(form[1:3])} before. Give "
                    "the same constraints, with as many values, every time."
                )
        labels = form.names or self.labels or names[0]
        ordered = map(by_name, arrays, names, (labels, *form[4:]), _ROLES)
        joined = np.concatenate(list(ordered), axis=-1)
        self.form, self.labels, self.settled = form, labels, True
        return joined

    def _rows(self, part: Any, count: int) -> np.ndarray:
        array = part if isinstance(part, np.ndarray) else self._numbers(_ROLES[1], part, count)[0]
        if array.shape[:1] != (count,) or array.ndim > 2:
            raise ValueError(
                f"The constraints have the shape {array.shape}, but it must be ({count}, k): one "
                "row for each candidate."
            )
        return array

    def _check_shape(self, found: tuple[int, ...], shape: tuple[int, ...]) -> None:
        if found != shape:
            hint = " Transpose it." if found == shape[::-1] else ""
            raise ValueError(
                f"{self.source} the shape {found}, but it must be {shape}: {shape[-1]} for "
                f"each candidate, as `objectives` says.{hint} For one that failed, give NaNs."
            )


def _taken(output: Any) -> Evaluation:
    f, g, h, aux = as_evaluation(output)
    warn_of_flags(g, h)
    return Evaluation(f, g, h, _copied(aux))


def _copied(aux: Any) -> Any:
    """A simulation may fill the same arrays and containers again at its next call."""
    if isinstance(aux, dict):
        own = copy.copy(aux)
        for name, part in aux.items():
            own[name] = _copied(part)
        return own
    if type(aux) in (list, tuple) or hasattr(aux, "_make"):
        return getattr(aux, "_make", type(aux))(map(_copied, aux))
    return aux.copy() if isinstance(aux, np.ndarray) or hasattr(aux, "iloc") else aux


def _are_floats(items: Any) -> bool:
    return all(isinstance(item, float) for item in items)


def _unmasked(values: Any) -> Any:
    """What NumPy has masked, or pandas holds as missing, is a failure."""
    if isinstance(values, np.ma.MaskedArray):
        return np.ma.filled(values.astype(float), np.nan)
    return np.nan if type(values).__name__ == "NAType" else values


def _is_listed(part: Any, count: int) -> bool:
    return type(part) in (list, tuple) and len(part) == count


def _is_even(rows: Any) -> bool:
    """Whether the rows are plain numbers, as many in each."""
    if any(isinstance(row, Mapping | Evaluation) or is_series(row) for row in rows):
        return False
    return (
        len({len(row) if isinstance(row, Sized) and np.iterable(row) else None for row in rows})
        <= 1
    )


def _padded(rows: list[tuple[np.ndarray, Names]]) -> tuple[np.ndarray, Names]:
    """A row that failed may have any length."""
    model, names = next((row for row in rows if np.isfinite(row[0]).all()), rows[0])
    filled = [
        by_name(row, own, names, "constraints") if np.isfinite(row).all() else model * np.nan
        for row, own in rows
    ]
    return np.stack([np.ravel(row) for row in filled]), names


def _unstacked(aux: Any, count: int) -> list[Any]:
    """Each row's part of a batch's `aux`."""
    if isinstance(aux, Mapping):
        columns = {name: _unstacked(column, count) for name, column in aux.items()}
        return [{name: column[row] for name, column in columns.items()} for row in range(count)]
    if isinstance(aux, tuple):
        return list(zip(*(_unstacked(column, count) for column in aux), strict=True))
    if not isinstance(aux, Sized) or getattr(aux, "ndim", 1) == 0 or len(aux) != count:
        raise ValueError(f"`aux` holds {aux!r:.40}. Give it {count} rows, one for each candidate.")
    rows: Any = aux
    return rows.to_dict("records") if is_frame(rows) else list(rows)
