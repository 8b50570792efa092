"""Objective vectors from a text file."""

import numbers
import os
import re
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from efjax.points.numbers import is_grouped, is_meant_as_number, is_number, to_float, ungroup
from efjax.points.rows import read_sheet
from efjax.points.table import OBJECTIVE_NAME, Table, find_table

_INDEX_NAME = re.compile(r"(Unnamed: \d+)?")
_NO_OBJECTIVE = re.compile(r"id|index|row|run|seed|gen|generation|x_?\d+", re.IGNORECASE)
_TWO_MARKS = re.compile(r"([.,'’\xa0\u202f])\d{3}([.,])\d*$")

Cells = list[tuple[int, str]]  # each with its line number


def read_points(
    path: str | os.PathLike[str],
    *,
    columns: Sequence[int | str] | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    header: bool | None = None,
    skip_rows: int = 0,
) -> Float[np.ndarray, "n m"]:
    """The points in a text file, one a line, as float64.

    The layout is detected. Where it is in doubt, a ValueError names the line and the option that
    settles it.

    Args:
        columns: The objectives, by name or by position from 0. The default is f1, f2, … where
            the header has them, and otherwise every column but labels and an unnamed index.
        delimiter: The character between cells; " " stands for any run of spaces and tabs.
        decimal: "." or ",". Giving it also allows thousands separators.
        header: Whether a first row of numbers names the columns.
        skip_rows: How many lines to ignore at the top.
    """
    if decimal not in (None, ".", ","):
        raise ValueError(f"`decimal` must be '.' or ',', not {decimal!r}.")
    if delimiter is not None and (len(delimiter) != 1 or delimiter in '"\r\n'):
        raise ValueError(f"`delimiter` must be one character, such as ';', not {delimiter!r}.")
    if header is not None and not isinstance(header, bool):
        raise ValueError(f"`header` must be True or False, not {header!r}.")
    if columns is not None and (np.ndim(columns) != 1 or not len(columns)):
        raise ValueError(f"`columns` must be a list of names or positions, not {columns!r}.")
    try:
        sheet = read_sheet(path, delimiter, skip_rows)
        table = find_table(sheet, header)
        chosen = _objectives(table) if columns is None else [_position(table, c) for c in columns]
        cells = [(row.line, row.cells[column]) for row in table.rows for column in chosen]
        decimal = decimal or _mark_after_thousands(cells)
        if decimal:
            cells = [(line, ungroup(cell, decimal)) for line, cell in cells]
        decimal = decimal or _find_decimal(cells, sheet.delimiter)
        return np.array([_value(*cell, decimal) for cell in cells]).reshape(-1, len(chosen))
    except ValueError as error:
        raise ValueError(f"Cannot read {os.fspath(path)}: {error}") from None


def _objectives(table: Table) -> list[int]:
    names = table.names or []
    numbered = {name: int(match[1]) for name in names if (match := OBJECTIVE_NAME.fullmatch(name))}
    if len(numbered) > 1:
        return [_position(table, name) for name in sorted(numbered, key=numbered.__getitem__)]
    if other := next(filter(_NO_OBJECTIVE.fullmatch, names), None):
        raise ValueError(
            f"the column {other!r} above line {table.rows[0].line} does not look like an "
            f"objective. Pass columns= with the objectives among {names}."
        )
    chosen = [column for column in range(table.width) if not _is_filler(table, column)]
    if len(chosen) < 2:
        raise ValueError(
            f"line {table.rows[0].line} has under two columns of numbers. Put each point on one "
            "line, or pass delimiter=."
        )
    return chosen


def _is_filler(table: Table, column: int) -> bool:
    """Whether a column holds only words, or has no name and is empty or an index."""
    cells = [row.cells[column] for row in table.rows]
    if any(cells) and not any(is_meant_as_number(c) or re.search(r"\d[.,]\d", c) for c in cells):
        return True
    if table.names and not _INDEX_NAME.fullmatch(table.names[column]):
        return False
    leads = table.names is not None and all(map(_INDEX_NAME.fullmatch, table.names[:column]))
    is_index = leads and all(cell.isdigit() or not is_number(cell) for cell in cells)
    return is_index or not any(cells)


def _position(table: Table, column: int | str) -> int:
    if isinstance(column, numbers.Integral) and -table.width <= int(column) < table.width:
        return int(column) % table.width
    names = table.names or []
    if isinstance(column, str) and names.count(column) == 1:
        return names.index(column)
    fault = "several columns" if column in names else "no column"
    raise ValueError(
        f"it has {fault} {column!r}. Pass columns= with positions from 0 to {table.width - 1}"
        + (f", or names among {names}." if names else ".")
    )


def _mark_after_thousands(cells: Cells) -> str | None:
    """The decimal mark, if a number such as 1,234.5 or 1 234,5 gives it away."""
    for _, cell in cells:
        if (match := _TWO_MARKS.search(cell)) and match[1] != match[2] and is_grouped(cell):
            return match[2]
    return None


def _find_decimal(cells: Cells, delimiter: str) -> str:
    decimal = "," if any("," in cell for _, cell in cells) else "."
    marked = [(line, cell) for line, cell in cells if decimal in cell]
    # Where semicolons part the cells, a point often parts the thousands.
    if marked and (decimal == "," or delimiter == ";") and all(is_grouped(c) for _, c in marked):
        line, cell = marked[0]
        raise ValueError(
            f"in {cell!r} on line {line}, the {decimal!r} may mark decimals or thousands. Pass "
            "decimal='.' or decimal=',' to name the decimal mark."
        )
    if delimiter == "," and not marked:
        for line, cell in cells:
            if re.fullmatch(r"0\d+", cell):
                raise ValueError(
                    f"{cell!r} on line {line} looks like a number cut at its decimal comma. Save "
                    "the file with semicolons, or pass decimal='.' if the cells are whole numbers."
                )
    return decimal


def _value(line: int, cell: str, decimal: str) -> float:
    value = to_float(cell, decimal)
    if value is not None:
        return value
    if not cell:
        raise ValueError(f"line {line} has an empty cell. Fill it, write nan, or pass columns=.")
    if is_number(cell) or is_grouped(cell):
        raise ValueError(
            f"{cell[:40]!r} on line {line} is no plain number with the decimal mark {decimal!r}. "
            "Use one mark throughout; pass it as decimal= to allow thousands separators."
        )
    raise ValueError(
        f"{cell[:40]!r} on line {line} is not a number. Mend it or start the line with #; or pass "
        "columns= to leave out a column, or skip_rows= to pass over a title."
    )
