"""Reading what an objective returns, or what a user tells, as arrays of f, g and h.

`parse` is the one parser. `Reader` applies it with NumPy, to values from plain Python, and
`as_values` with JAX, to a batch that may be traced.
"""

import copy
import operator
import os
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from efjax import checks
from efjax.problems.dataframes import as_floats, has_labels, is_frame, is_pandas, named_columns
from efjax.problems.evaluation import (
    Evaluation,
    Names,
    OutputSpec,
    Values,
    are_names,
    as_evaluation,
    default_names,
    directions,
)
from efjax.trees import is_traced

_ROLES = ("objectives", "constraints", "equalities")


class Part(NamedTuple):
    """One of f, g and h, with its values along the last axis."""

    array: Any
    names: Names
    role: str

    def check_shape(self, shape: tuple[int, ...], source: str) -> None:
        if self.array.shape != shape:
            hint = " Transpose it." if self.array.shape == shape[::-1] else ""
            raise ValueError(
                f"{source} the shape {self.array.shape}, but it must be {shape}: one row for each "
                f"candidate, with {shape[-1]} `{self.role}`.{hint} For one that failed, give NaNs."
            )

    def in_order(self, wanted: Names) -> Any:
        """The array with its columns in the order of `wanted`, if both sides have names."""
        if self.names is None or wanted is None or self.names == wanted:
            return self.array
        if sorted(self.names) != sorted(wanted):
            raise ValueError(
                f"The {self.role} are named {list(self.names)}, but must be {list(wanted)}."
            )
        return self.array[..., np.array([self.names.index(name) for name in wanted])]


def parse(output: Evaluation, xp: Any, source: str, count: int | None = None) -> list[Part]:
    """f, g and h as arrays of floats. Their widths are the caller's to check.

    Args:
        xp: `numpy` or `jax.numpy`. The operations that the latter traces here enter the digests
            in users' files, so they must stay as they are.
        source: How a message begins, such as "The function returned".
        count: The candidates of a batch, which lie along the first axis; `None` for a single one.
    """
    if _holds_flags((output.g, output.h)):
        checks.warn(
            "A constraint is True or False, and True counts as violated. Return by how much it is "
            "missed, such as `x - 5` for x <= 5; or, if True does mean violated, make it a float."
        )
    parts = []
    for role, given in zip(_ROLES, output, strict=False):
        try:
            parts.append(Part(*_as_array(given, role, xp, count), role))
        except (TypeError, ValueError) as error:
            found = str(error).rstrip(".")
            if is_traced(given):
                found = f"it has the shapes {jax.tree.map(np.shape, given)}"
            raise ValueError(
                f"{source} no array of numbers as its {role}: {found}. Give real numbers as one "
                "array, list or tuple, or in a dict. For more, return efjax.Evaluation(f, aux=...)."
            ) from error
    return [part._replace(array=_with_one_axis(part, count)) for part in parts]


def without_other_columns(values: Evaluation, form: OutputSpec, labels: Names = None) -> Evaluation:
    """What a user tells may be a whole sheet, from which f, g and h are taken by their names.

    Args:
        labels: The columns of earlier tables, for objectives that have no names.
    """
    names = form.names or labels or default_names(form.objectives), form.g_names, form.h_names
    f, g, h = map(named_columns, values, names)
    if is_frame(f) and has_labels(f.columns) and len(f.columns) != form.objectives:
        raise ValueError(
            f"The table has the columns {list(f.columns)!r:.200}, which must hold each of the "
            f"objectives {list(names[0])} once. Rename them, or pass only the objectives' columns."
        )
    return Evaluation(f, g, h, values.aux)


def as_values(output: Evaluation, form: OutputSpec, count: int) -> Values:
    """The values of `count` candidates as JAX arrays, which must have the widths of `form`."""
    source = "The values have"
    if any(map(_are_separate_rows, output[:3])) and not is_traced(output):
        reader = Reader(form, False, source)
        reader.settled = True
        rows = reader.values(reader.batch(output._replace(aux=None), count))
        output = Evaluation(*rows[:3], output.aux)
    parts = parse(output, jnp, source, count)
    if isinstance(output.f, Mapping) and form.objectives > 1 and not form.names:
        raise ValueError(
            f"`f` names {list(output.f)}, but JAX sorts a dict's keys, so their order is lost. "
            "List the names as `objectives=`."
        )
    arrays = list(map(Part.in_order, parts, form[3:]))
    for part, width in zip(parts, form[:3], strict=True):
        part.check_shape((count, width), source)
    return Values(*arrays)._replace(extras=None if output.aux is None else {"aux": output.aux})


class Entry(NamedTuple):
    """One finished evaluation."""

    values: Float[np.ndarray, " width"]  # f, g and h; of a failure perhaps only one NaN
    aux: Any = None


FAILED = Entry(np.full(1, np.nan))


class Reader:
    """Reads values from plain Python.

    The first that are no failure show the widths and names, which settles `form`. The rest are
    held to it.
    """

    def __init__(
        self, form: OutputSpec, maximize: Any, source: str = "The function returned"
    ) -> None:
        self.form, self.settled = form, False
        self.labels: Names = None  # a table's columns, which pair values but name nothing
        self._maximize, self.source = maximize, source

    def row(self, output: Any) -> Entry:
        """The values of one candidate."""
        output = as_evaluation(output)
        if output.f is None:
            raise ValueError(f"{self.source} None. For a candidate that failed, give NaNs.")
        parts, aux = parse(output, np, self.source), _copied(output.aux)
        if not all(np.isfinite(part.array).all() for part in parts):
            return FAILED._replace(aux=aux)
        parts[0].in_order(self.form.names)  # a wrong name says more than a wrong shape
        parts[0].check_shape((self.form.objectives,), self.source)
        return Entry(self._joined(parts, output.f), aux)

    def batch(self, output: Any, count: int) -> list[Entry]:
        """The values of `count` candidates: arrays, tables, dicts of columns, or listed rows."""
        output = as_evaluation(output)
        extras = _rows(_copied(output.aux), count, "aux")
        if any(map(_are_separate_rows, output[:3])):
            f, g, h = (_rows(getattr(output, name), count, name) for name in "fgh")
            try:
                entries = list(map(self.row, map(as_evaluation, f, g, h)))
            except ValueError as error:
                raise ValueError(f"The rows make no array of numbers. {error}") from None
            if output.aux is None:
                return entries
            return [Entry(entry.values, aux) for entry, aux in zip(entries, extras, strict=True)]
        parts = parse(output, np, self.source, count)
        parts[0].in_order(self.form.names)  # a wrong name says more than a wrong shape
        parts[0].check_shape((count, self.form.objectives), self.source)
        for part in parts[1:]:
            if part.array.shape[:-1] != (count,):
                raise ValueError(
                    f"The {part.role} have the shape {part.array.shape}, but it must be ({count}, "
                    "k): one row for each candidate."
                )
        if not np.isfinite(np.hstack([part.array for part in parts])).all(axis=1).any():
            return [FAILED._replace(aux=aux) for aux in extras]
        return list(map(Entry, self._joined(parts, output.f), extras))

    def values(self, entries: list[Entry]) -> Values:
        """The entries as arrays, with NaN for those that failed."""
        m, g, h = self.form[:3]
        table = np.full((len(entries), m + g + h), np.nan)
        for width in {m, m + g + h}:  # a start from a Result is feasible, and has only its f
            if rows := [at for at, entry in enumerate(entries) if len(entry.values) == width]:
                table[rows, :width], table[rows, width:] = [entries[at].values for at in rows], 0
        columns: Any = np.split(table, [m, m + g], axis=1)
        return Values(*columns)

    def _joined(self, parts: list[Part], given_f: Any) -> np.ndarray:
        """f, g and h side by side, each in the order of the first values."""
        f, g, h = parts
        form, widths = self.form, [g.array.shape[-1], h.array.shape[-1]]
        if not self.settled:
            named = f.names if isinstance(given_f, Mapping) or are_names(self._maximize) else None
            form = OutputSpec(form.objectives, *widths, form.names or named, g.names, h.names)  # type: ignore
            directions(self._maximize, form)
        elif widths != list(form[1:3]):
            raise ValueError(
                f"{self.source} {widths} values of g and h, but {list(form[1:3])} before. Those "
                "are the numbers of inequalities and equalities: give the same constraints, "
                "with as many values, every time."
            )
        labels = form.names or self.labels or f.names
        joined = np.concatenate(list(map(Part.in_order, parts, (labels, *form[4:]))), axis=-1)
        self.form, self.labels, self.settled = form, labels, True
        return joined


def _as_array(given: Any, role: str, xp: Any, count: int | None) -> tuple[Any, Names]:
    names, leading = None, () if count is None else (count,)
    given = [] if given is None else given
    if isinstance(given, str | os.PathLike) and leading:
        raise TypeError(f"it is the text {given!r:.60}. Read a file first, with pandas.read_csv")
    if is_pandas(given):
        if given.ndim > len(leading) and has_labels(given.axes[-1]):
            names = tuple(map(str, given.axes[-1]))
    elif isinstance(given, Mapping) and given:
        given, names = _side_by_side(given, xp, len(leading))
    elif isinstance(given, Mapping | list | tuple):
        if not leading or not given:
            # Constraints may come in pieces of any size. An objective is one number.
            if role != "objectives" or all(np.size(piece) == 1 for piece in given):
                pieces = [xp.ravel(xp.asarray(_unmasked(piece))) for piece in given or [[]]]
                given = xp.concatenate(pieces).reshape(*leading, -1)
        elif xp is jnp and all(isinstance(c, jax.Array) and c.shape[:1] == leading for c in given):
            given = jnp.column_stack(list(given))  # what `vmap` makes of a returned list
    given = _unmasked(given)
    if xp.iscomplexobj(xp.asarray(given)):
        raise TypeError("they are complex")
    return xp.asarray(given, float), names


def _with_one_axis(part: Part, count: int | None) -> Any:
    """Each candidate's values as a vector. Objectives in a matrix stay, to be refused by shape."""
    array = part.array
    if count is not None:
        return array.reshape(-1, 1) if array.ndim < 2 else array
    return (
        array if part.role == "objectives" and array.shape[1:] not in ((), (1,)) else array.ravel()
    )


def _side_by_side(named: Any, xp: Any, leading: int) -> tuple[Any, Names]:
    """The entries of a dict along one last axis in the order written, and their names."""
    arrays = {str(name): xp.asarray(_unmasked(value)) for name, value in named.items()}
    names = tuple(
        name + (str(list(at)) if at else "")
        for name, array in arrays.items()
        for at in np.ndindex(array.shape[leading:] if array.shape[leading:] != (1,) else ())
    )
    flat = [array.reshape(*array.shape[:leading], -1) for array in arrays.values()]
    return xp.concatenate(flat, axis=-1), names


def _unmasked(values: Any) -> Any:
    """With NaN, a failure, for what NumPy has masked or pandas holds as missing."""
    if isinstance(values, np.ma.MaskedArray):
        return np.ma.filled(values.astype(float), np.nan)
    if is_pandas(values):
        return as_floats(values)
    return np.nan if type(values).__name__ == "NAType" else values


def _holds_flags(part: Any) -> bool:
    """`return x <= 5` reads as a condition to meet, but asks for the opposite."""
    if isinstance(part, Mapping | list | tuple):
        return any(map(_holds_flags, part.values() if isinstance(part, Mapping) else part))
    return isinstance(part, bool) or getattr(getattr(part, "dtype", None), "kind", None) == "b"


def _are_separate_rows(part: Any) -> bool:
    """Whether it lists rows that make no array: named ones, or a failure's among longer ones."""
    if type(part) not in (list, tuple):
        return False
    lengths = {operator.length_hint(row, -1) for row in part}
    named = (isinstance(row, Mapping | Evaluation) or is_pandas(row) for row in part)
    return len(lengths) > 1 or any(named)


def _rows(part: Any, count: int, name: str) -> list[Any]:
    """Each candidate's share of a batch's f, g, h or aux. A tuple in aux holds columns."""
    if part is None:
        return [None] * count
    if isinstance(part, Mapping):
        columns = {key: _rows(column, count, name) for key, column in part.items()}
        return [{key: column[row] for key, column in columns.items()} for row in range(count)]
    if isinstance(part, tuple) and name == "aux":
        return list(zip(*(_rows(column, count, name) for column in part), strict=True))
    if not hasattr(part, "__len__") or getattr(part, "ndim", 1) == 0 or len(part) != count:
        raise ValueError(
            f"`{name}` holds {part!r:.40}. Give it {count} rows, one for each candidate."
        )
    if not is_pandas(part):
        return list(part)
    return part.to_dict("records") if name == "aux" and part.ndim == 2 else list(part.iloc)


def _copied(aux: Any) -> Any:
    """A copy of the arrays and containers, which a simulation may fill again at its next call."""
    if isinstance(aux, dict):
        copied = copy.copy(aux)
        for name, part in aux.items():
            copied[name] = _copied(part)
        return copied
    if type(aux) in (list, tuple) or hasattr(aux, "_make"):
        return getattr(aux, "_make", type(aux))(map(_copied, aux))
    return aux.copy() if isinstance(aux, np.ndarray) or is_pandas(aux) else aux
