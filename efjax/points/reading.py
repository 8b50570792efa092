"""Objective vectors from a text file."""

import contextlib
import os
import re
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from jaxtyping import Float

from efjax.points.columns import find_objectives, finished_rows, position
from efjax.points.numbers import is_grouped, is_number, to_float, ungroup
from efjax.points.rows import read_sheet
from efjax.points.table import find_table

if TYPE_CHECKING:
    import pandas as pd

_TWO_MARKS = re.compile(r"([.,'’\xa0\u202f])\d{3}([.,])\d*$")

Cells = list[tuple[int, str]]  # each with its line number


class Found(NamedTuple):
    runs: list[Float[np.ndarray, "n m"]]
    names: list[str]  # of the objectives; none without a header
    columns: list[int]  # their positions
    width: int  # how many columns the file has

    def merged(self, path: str | os.PathLike[str]) -> Float[np.ndarray, "n m"]:
        if len(self.runs) > 1:
            warnings.warn(
                f"{os.fspath(path)} is parted into {len(self.runs)} runs, which are merged here. "
                "efjax.points.read_runs keeps them apart.",
                stacklevel=3,
            )
        return np.concatenate(self.runs)


def read_points(
    path: str | os.PathLike[str],
    *,
    columns: Sequence[int | str] | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    header: bool | None = None,
    skip_rows: int = 0,
) -> Float[np.ndarray, "n m"]:
    """Reads objective vectors from a text file with one point a line, such as a CSV file.

    The layout is detected. Where it is in doubt, a ValueError names the line and the option that
    settles it.

    Args:
        path: The file, of up to 128 MiB.
        columns: The objectives, by name or by position from 0. The default is those that the header
            marks as objectives, and otherwise every column but labels and an index.
        delimiter: The character between cells; " " stands for any run of spaces and tabs.
        decimal: "." or ",". Giving it also allows thousands separators.
        header: Whether a first row of numbers names the columns.
        skip_rows: How many lines to ignore at the top.

    Returns:
        A float64 array, (points, objectives). Several runs are merged, with a warning.

    Examples:
        >>> with open("front.csv", "w") as file:
        ...     file.writelines(["cost;mass\\n", "1,5;3\\n", "3;0,5\\n"])
        >>> efjax.read_points("front.csv").tolist()
        [[1.5, 3.0], [3.0, 0.5]]
    """
    return read_file(path, columns, delimiter, decimal, header, skip_rows).merged(path)


def read_runs(path: str | os.PathLike[str], **options: Any) -> list[Float[np.ndarray, "n m"]]:
    """Reads a file that holds the points of several runs, parted by empty lines or headers.

    Args:
        path: The file.
        **options: `columns`, `delimiter`, `decimal`, `header` and `skip_rows`, as for
            `read_points`.

    Returns:
        A float64 array for each run, (points, objectives).

    Examples:
        >>> with open("runs.txt", "w") as file:
        ...     file.writelines(["1 4\\n", "2 3\\n", "\\n", "5 1\\n"])
        >>> [run.shape for run in efjax.points.read_runs("runs.txt")]
        [(2, 2), (1, 2)]
    """
    return read_file(path, **options).runs


def read_reference(path: str | os.PathLike[str], names: Sequence[str] = ()) -> "pd.DataFrame":
    """The points under the header's names, by which they are paired with the objectives.

    Args:
        names: The columns to take, if the file has them all.
    """
    import pandas as pd

    found = None
    with contextlib.suppress(ValueError):
        found = read_file(path, names) if names else None
    try:
        found = found or read_file(path)
    except ValueError as error:
        raise ValueError(
            f"{error} Those are options of efjax.read_points; a reference file takes none, so save "
            "just its objectives, with commas between them and decimal points."
        ) from None
    return pd.DataFrame(found.merged(path), columns=found.names or None)


def read_file(
    path: str | os.PathLike[str],
    columns: Sequence[int | str] | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    header: bool | None = None,
    skip_rows: int = 0,
) -> Found:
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
        chosen = [
            position(table, c)
            for c in (find_objectives(table, sheet.comments) if columns is None else columns)
        ]
        rows = finished_rows(table, chosen)
        cells = [(row.line, row.cells[column]) for row in rows for column in chosen]
        decimal = decimal or _mark_after_thousands(cells)
        if decimal:
            cells = [(line, ungroup(cell, decimal)) for line, cell in cells]
        decimal = decimal or _find_decimal(cells, sheet.delimiter)
        points = np.array([_value(*cell, decimal) for cell in cells]).reshape(-1, len(chosen))
    except ValueError as error:
        raise ValueError(f"Cannot read {os.fspath(path)}: {error}") from None
    run = np.searchsorted(table.breaks, [row.line for row in rows])
    names = [table.names[at].removeprefix("'") for at in chosen] if table.names else []
    return Found(np.split(points, np.flatnonzero(np.diff(run)) + 1), names, chosen, table.width)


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
