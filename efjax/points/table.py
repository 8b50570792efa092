"""Which rows of a file are its title, its header and its data."""

import bisect
import collections
import re
import warnings
from typing import NamedTuple

from efjax.points.numbers import is_meant_as_number, is_number
from efjax.points.rows import Row, SplitFile
from efjax.points.summaries import without_summaries

OBJECTIVE_NAME = re.compile(r"f_?(\d+)", re.IGNORECASE)


class PointTable(NamedTuple):
    names: list[str] | None
    rows: list[Row]
    width: int
    breaks: list[int]  # the lines that part one run from the next

    def column(self, position: int) -> list[str]:
        return [row.cells[position] for row in self.rows]


def find_table(sheet: SplitFile, header: bool | None) -> PointTable:
    """The data rows, all of one width, and the names above them."""
    start = _first_data_row(sheet.rows)
    is_headed = start and sheet.rows[start - 1].width > 1
    if header is not False and not is_headed and _starts_with_header(sheet.rows[start:], header):
        start += 1
    above, rows = sheet.rows[:start], sheet.rows[start:]
    if not rows:
        raise ValueError(
            "it holds no row of numbers. Give one point a line; if it has them, pass delimiter=."
        )
    heading = None if header is False else _heading(sheet, above, rows[0])
    rows = without_summaries(rows)
    names, model, repeats = None, rows[0], []
    if heading:
        repeats = [row.line for row in rows if row.cells == heading.cells]  # in joined files
        rows = [row for row in rows if row.cells != heading.cells]
        names, model = heading.cells[: heading.width], heading
        if rows[0].width == len(names) + 1 and _numbers_its_rows(rows):
            names = ["", *names]  # R gives the column of row names no cell in the header
    width = len(names) if names else model.width
    for row in rows:
        if not row.width <= width <= len(row.cells):
            raise ValueError(
                f"line {row.line} has {row.width} cells when split at {sheet.delimiter!r}, but "
                f"line {model.line} has {width}. Mend the line, or pass delimiter=, or skip_rows= "
                "to pass over a title."
            )
    return PointTable(names, rows, width, repeats or _gaps_between_runs(sheet, rows, bool(names)))


def _gaps_between_runs(sheet: SplitFile, rows: list[Row], named: bool) -> list[int]:
    """Runs are written as bare numbers and spaces. In a spreadsheet, an empty row is a stray."""
    sizes = collections.Counter(bisect.bisect(sheet.gaps, row.line) for row in rows)
    blocks = sum(size > 1 for size in sizes.values())
    return sheet.gaps if (blocks if sheet.delimiter == " " else blocks > 1 and not named) else []


def _first_data_row(rows: list[Row]) -> int:
    """Rows are passed over only while they cannot be damaged data."""
    typical = max(rows[:-21:-1], key=lambda row: sum(map(is_number, row.cells)), default=Row(0, []))
    for index, row in enumerate(rows):
        numeric = list(map(is_meant_as_number, row.cells))
        is_phrase = row.width == 1 and re.search(r"[^\W\d_]{4}", row.cells[0])
        starts_with_word = row.cells[0] and not numeric[0] and is_number(typical.cells[0])
        is_title = is_phrase or (starts_with_word and row.width != typical.width)
        if any(numeric) and not is_title:
            return index
    return len(rows)


def _starts_with_header(rows: list[Row], header: bool | None) -> bool:
    """Whether a first row that looks like data is a header, such as the 0,1,2 of pandas."""
    if header or len(rows) < 2:
        return bool(header)
    first = rows[0]
    counting = [str(index) for index in range(first.width)]
    if first.cells == ["", *counting[:-1]] and _numbers_its_rows(rows[1:]):
        return True
    if first.cells != counting or any(cell.isdigit() for row in rows[1:] for cell in row.cells):
        return False
    doubt = (
        f"line {first.line} may be a point, or the column numbers that pandas writes. Pass "
        "header=False for a point, or header=True."
    )
    if first.width > 2:
        raise ValueError(doubt)
    # (0, 1) is the first point of too many fronts to refuse.
    warnings.warn(f"Reading (0, 1) as a point, though {doubt}", stacklevel=5)
    return False


def _heading(sheet: SplitFile, above: list[Row], first: Row) -> Row | None:
    """The row that names the columns, if any does."""

    def names_objectives(row: Row) -> bool:
        return sum(bool(OBJECTIVE_NAME.fullmatch(cell)) for cell in row.cells) > 1

    fitting = [row for row in above if first.width <= row.width <= len(first.cells)]
    commented = [row for row in sheet.comments if row.width == first.width and not fitting]
    for row in (*reversed(fitting), *reversed(commented), *above[-1:]):
        if names_objectives(row):
            return row
    if fitting:
        return fitting[-1]
    # Any title splits at spaces. With another delimiter, this is a header that does not fit.
    if above and above[-1].width > 1 and sheet.delimiter != " ":
        return above[-1]
    return None


def _numbers_its_rows(rows: list[Row]) -> bool:
    """Whether the first column holds distinct whole numbers, as an index does."""
    labels = [row.cells[0] for row in rows]
    return all(map(str.isdigit, labels)) and len(set(labels)) == len(labels)
