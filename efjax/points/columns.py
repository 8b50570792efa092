"""Which columns of a table are its objectives, and which rows have them."""

import itertools
import numbers
import re
import warnings

import numpy as np
from jaxtyping import Float

from efjax.points.numbers import is_label, is_number
from efjax.points.rows import Row
from efjax.points.table import OBJECTIVE_NAME, PointTable

_INDEX_NAME = re.compile(r"(Unnamed: \d+)?")
_VARIABLE = re.compile(r"x(_?\d+|\[.*\])?", re.IGNORECASE)
_SETTING = re.compile(r"(params?|config)[_./: ].+", re.IGNORECASE)
_COUNTER = re.compile(
    r"id|index|row|run|seed|gen|generation|number|iter|iteration|trial([_ ]?(id|index|number))?",
    re.IGNORECASE,
)
_LOGGED_VALUE = re.compile(r"value|values[_. ].+|obj(ective)?[_ ]?\d+", re.IGNORECASE)
_NTH = re.compile(r"[a-z]+[_. ]?(\d+)", re.IGNORECASE)
_FINISHED = re.compile(r"(TrialState\.)?COMPLETED?", re.IGNORECASE)
_UNFINISHED = re.compile(
    r"(TrialState\.)?(FAIL(ED)?|PRUNED|RUNNING|WAITING|ABANDONED|EARLY_STOPPED)", re.IGNORECASE
)
# A count in a comment: "NumberOfVariables=3", "n_obj: 2" or "1 variable and 2 objectives".
_KIND = r"(var(?:iable)?|obj(?:ective)?|constr(?:aint)?)s?"
_DECLARED = re.compile(
    rf"\b(?:n|num|number)?[_ ]?(?:of)?[_ ]?{_KIND}\s*[=:]\s*(\d+)\b"
    rf"|\b(\d+) (?:decision )?{_KIND}\b",
    re.IGNORECASE,
)
_MOST_GUESSED, _ROWS_TO_GUESS_FROM = 10, 2_000


def find_objectives(table: PointTable, comments: list[Row]) -> list[int] | list[str]:
    """The objectives' columns: by the header, by the comments above, or else all of numbers."""
    names = table.names or []
    numbered = {name: int(match[1]) for name in names if (match := OBJECTIVE_NAME.fullmatch(name))}
    if len(numbered) > 1:
        return sorted(numbered, key=numbered.__getitem__)
    if "seed" in names and (guessed := _after_seed(table, names)):
        return guessed
    logged = list(filter(_LOGGED_VALUE.fullmatch, names))
    if len(logged) > ("value" in logged) or (logged and any(map(_SETTING.fullmatch, names))):
        numbered = {name: int(match[1]) for name in logged if (match := _NTH.fullmatch(name))}
        return sorted(logged, key=numbered.__getitem__) if set(numbered) == set(logged) else logged
    if declared := _declared(table, comments):
        return declared
    for at, name in enumerate(names):
        counts = _COUNTER.fullmatch(name) and not all(map(is_label, table.column(at)))
        if counts or _SETTING.fullmatch(name) or re.fullmatch(r"[xX]_?\d+", name):
            raise ValueError(
                f"the column {name!r} above line {table.rows[0].line} does not look like an "
                f"objective. Pass columns= with the objectives among {names}."
            )
    chosen = [column for column in range(table.width) if not _is_filler(table, column)]
    if len(chosen) < (1 if table.width == 1 and is_number(table.column(0)[-1]) else 2):
        raise ValueError(
            f"line {table.rows[0].line} has under two columns of numbers. Put each point on one "
            "line, or pass delimiter=; for a single objective, pass columns=."
        )
    return chosen


def position(table: PointTable, column: int | str) -> int:
    if isinstance(column, numbers.Integral) and -table.width <= int(column) < table.width:
        return int(column) % table.width
    names = table.names or []
    for name in (column, f"'{column}"):  # as `write_csv` guards it
        if isinstance(name, str) and names.count(name) == 1:
            return names.index(name)
    fault = "several columns" if column in names else "no column"
    raise ValueError(
        f"it has {fault} {column!r}. Pass columns= with positions from 0 to {table.width - 1}"
        + (f", or names among {names}." if names else ".")
    )


def finished_rows(table: PointTable, objectives: list[int]) -> list[Row]:
    """All but the trials that have no value at all, or whose state says that they did not end."""
    rows = [row for row in table.rows if any(row.cells[at] for at in objectives)]
    for at, name in enumerate(table.names or []):
        if name.lower().endswith(("state", "status")) and any(
            map(_FINISHED.fullmatch, table.column(at))
        ):
            rows = [row for row in rows if not _UNFINISHED.fullmatch(row.cells[at])]
    if not rows:
        raise ValueError("no row has values for the objectives. Pass columns= to name others.")
    return rows


def _declared(table: PointTable, comments: list[Row]) -> list[int]:
    """The objectives of a file that declares variables too, and holds both.

    The MOEA Framework writes the variables, then the objectives, then any constraints.
    """
    counts, in_prose = {}, False
    for comment in comments:
        for key, value, number, noun in _DECLARED.findall(" ".join(comment.cells)):
            counts[(key or noun)[:3].lower()] = int(value or number)
            in_prose |= bool(noun)
    variables, objectives = counts.get("var", 0), counts.get("obj", 0)
    filled = [column for column in range(table.width) if not _is_filler(table, column)]
    if not variables or not 0 < objectives < len(filled):
        return []
    widths = variables + objectives, variables + objectives + counts.get("con", 0)
    in_order = not in_prose or list(counts).index("var") < list(counts).index("obj")
    for columns in (filled, list(range(table.width))):
        if len(columns) in widths and in_order:
            return columns[variables : variables + objectives]
    raise ValueError(
        f"its comments declare variables ({variables}) and objectives ({objectives}), but do not "
        f"show which of its {table.width} columns are which. Pass columns= with the objectives."
    )


def _is_filler(table: PointTable, column: int) -> bool:
    """Whether a column is empty, holds labels, or is an index without a name."""
    cells = list(filter(None, table.column(column)))
    labels = list(filter(is_label, cells))
    # Words for a failure repeat, among numbers. Names differ, and a few may look like quantities.
    if any(map(is_number, cells)):
        named = 2 * len(set(labels)) > len(cells)
    else:
        named = 2 * len(labels) >= len(cells) or len(set(labels)) > 1
    leads = table.names is not None and all(map(_INDEX_NAME.fullmatch, table.names[: column + 1]))
    return named or (leads and all(cell.isdigit() or not is_number(cell) for cell in cells))


def _after_seed(table: PointTable, names: list[str]) -> list[int]:
    """A result's frame has the seed, the objectives, and then the variables."""
    seed = names.index("seed")
    numeric = list(
        itertools.takewhile(
            lambda at: all(map(is_number, table.column(at))), range(seed + 1, table.width)
        )
    )
    before_x = next(
        (numeric[:k] for k, at in enumerate(numeric) if _VARIABLE.fullmatch(names[at])), []
    )
    rows, numeric = table.rows[:_ROWS_TO_GUESS_FROM], before_x or numeric[:_MOST_GUESSED]
    spelling = str.maketrans("−,dD", "-.ee")
    values = np.array(
        [[float(row.cells[at].translate(spelling)) for at in numeric] for row in rows]
    )
    seeds = np.array([row.cells[seed] for row in rows])
    runs = [values[seeds == one] for one in np.unique(seeds)]
    for count in range(2, min(len(numeric) + (not before_x), _MOST_GUESSED + 1)):
        if signs := _trade_off(runs, count) or _trade_off([values], count):
            guess = [names[at] for at in numeric[:count]]
            proviso = ", if some are maximised" if -1 in signs else ""
            warnings.warn(
                f"Reading {guess} as the objectives: they are the first columns after the seed "
                f"that form a front{proviso}. Pass columns= to name them.",
                stacklevel=5,
            )
            return numeric[:count]
    return before_x


def _trade_off(runs: list[Float[np.ndarray, "n k"]], count: int) -> tuple[int, ...]:
    """Signs under which each run is a front in its first columns, by more than chance."""
    import moocore

    pairs = sum(len(run) * (len(run) - 1) for run in runs)
    if pairs >= count**2 * 2**count and all(np.isfinite(run).all() for run in runs):
        for signs in itertools.product((1,), *[(1, -1)] * (count - 1)):
            if all(moocore.is_nondominated(run[:, :count] * signs).all() for run in runs):
                return signs
    return ()
