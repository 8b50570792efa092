"""Rows that sum up the others, as spreadsheets have them."""

import re
from collections.abc import Callable

import numpy as np

from efjax.points.numbers import to_float
from efjax.points.rows import Row

_TOTAL = re.compile(
    r"(grand |sub-? ?|column )?(totals?|sums?)|total général|somme|summe|gesamt(ergebnis|summe)?"
    r"|suma|totale|totaal|合计|合計|总计|Σ"
    r"|(total|sum) (of|\().*",
    re.IGNORECASE,
)
# In the middle of a table, each of these may be a design's name.
_FOOTER = re.compile(
    r"(overall )?(mean|average|avg|median|count|std|stdev|std\.? dev|standard deviation|sd)"
    r"|mittelwert|durchschnitt|moyenne|promedio|平均",
    re.IGNORECASE,
)
_BY_VALUE: dict[str, Callable[..., float]] = {
    "min": min,
    "minimum": min,
    "max": max,
    "maximum": max,
}


def without_summaries(rows: list[Row]) -> list[Row]:
    """All but the totals, and the statistics at the foot."""
    kept = [row for row in rows if not _TOTAL.fullmatch(_label(row))]
    end = len(kept)
    while end and (_FOOTER.fullmatch(name := _label(kept[end - 1])) or name in _BY_VALUE):
        end -= 1
    body, foot = kept[:end], kept[end:]
    if len(body) > 2 and not body[-1].cells[0] and all(row.cells[0] for row in body[:-1]):
        body = body[:-1] if _holds(sum, body[-1], body[:-1]) else body  # a total with no label
    designs = [
        row
        for row in foot
        if _label(row) in _BY_VALUE and not _holds(_BY_VALUE[_label(row)], row, body)
    ]
    return body + designs if body else rows


def _label(row: Row) -> str:
    return next(filter(None, row.cells)).strip(" *:.").lower()


def _holds(statistic: Callable[..., float], row: Row, others: list[Row]) -> bool:
    """Whether each number of `row` is that statistic of its column."""
    found = []
    for at, stated in enumerate(map(_value, row.cells)):
        column = [_value(other.cells[at]) for other in others if at < len(other.cells)]
        if stated is not None and (numbers := [value for value in column if value is not None]):
            found.append(np.isclose(stated, statistic(numbers), rtol=1e-3, atol=0))
    return bool(found) and all(found)


def _value(cell: str) -> float | None:
    return to_float(cell, "," if "," in cell else ".")
