"""The options of a `Choice`: what an objective gets of them, and finding one by its value."""

import math
import numbers
import re
from typing import Any

import numpy as np

from efjax import checks
from efjax.identity.digests import fingerprint
from efjax.trees import is_array

Options = tuple[Any, ...]

# The cells that pandas.read_csv takes for missing.
_MISSING = {"", "None", "nan", "-nan", "NaN", "-NaN", "NaT", "NA", "<NA>", "N/A", "n/a", "#N/A"}
_MISSING |= {"null", "NULL", "#NA", "#N/A N/A", "1.#IND", "-1.#IND", "1.#QNAN", "-1.#QNAN"}
FILL_EMPTY_CELLS = (
    "Fill the empty cells, as with frame.fillna({name: value}): for a variable that a row does not "
    "use, any valid value will do. Or drop those rows"
)


def gives_index(options: Options | None) -> bool:
    """Whether a JAX objective gets a choice's index, and not the option."""
    return not all(isinstance(option, numbers.Real | np.bool) for option in options or ())


def as_lookup(options: Options) -> np.ndarray:
    """An array from which an index takes the option, in its own type."""
    if {type(option) for option in options} in ({int}, {float}, {bool}):
        return np.array(options)
    return np.fromiter(options, object, len(options))


def nearest(options: Options, values: Any) -> Any:
    """The indices of numeric options, from their values as JAX has rounded them."""
    return abs(values[..., None] - np.array(options, float)).argmin(axis=-1)


def indices(options: Options, given: Any, by_index: bool, in_table: bool = False) -> Any:
    """The index of an option, or of each in nested lists or an array.

    Args:
        by_index: Whether the objective gets indices, so that a number may be one.
        in_table: A table holds the options themselves, so there they are tried first.
    """
    if is_array(given) and given.dtype.kind in "Mm":  # which `tolist` may make integers
        given = list(given) if given.ndim else given[()]
    elif hasattr(given, "tolist"):
        given = given.tolist()
    may_be_index = by_index and type(given) in (int, float) and 0 <= given < len(options)
    if may_be_index and not in_table:
        return given
    for matches in (_is_same, _is_written_as, _is_read_as, _is_equal, _is_near):
        for index, option in enumerate(options):
            if matches(given, option):
                return index
    if isinstance(given, list | tuple):
        return [indices(options, item, by_index, in_table) for item in given]
    if may_be_index:
        return given
    hint = f" {FILL_EMPTY_CELLS}." if _is_read_as(given, None) else ""
    raise ValueError(f"Unknown option {given!r:.60}. Choose from {list(options)!r:.200}.{hint}")


def warn_of_lookalikes(options: Options, column: Any) -> None:
    """Warns if a cell of a pandas column may stand for several options, such as 1 and 1.0."""
    cells = {repr(cell): cell for cell in column.tolist()}.values()
    if column.dtype == object and any(not isinstance(c, str | float | bool) for c in cells):
        return  # no file gives such a column, so it holds the options themselves
    for cell in cells:
        matches = _is_written_as if isinstance(cell, str) else _is_read_as
        if len(alike := [option for option in options if matches(cell, option)]) > 1:
            taken = options[indices(options, cell, by_index=False)]
            return checks.warn(
                f"In the column {column.name!r}, {cell!r} is taken for the option {taken!r}, but a "
                f"CSV file gives it for any of {alike!r:.80}. Read the column as text, with "
                "pandas.read_csv(..., dtype=str, keep_default_na=False), or give the options "
                "different spellings."
            )


def indexed_texts(choices: tuple[Options | None, ...]) -> list[list[str]]:
    """The options that go by index as text, without the address that an object shows."""
    return [
        [re.sub(r" at 0x\w+", "", checks.as_text(option)) for option in options]
        for options in choices
        if options and gives_index(options)
    ]


def _is_same(value: Any, option: Any) -> bool:
    if value is option or type(value) is not type(option):
        return value is option
    try:
        return bool(value == option) and not np.ndim(value == option)
    except ValueError:  # arrays or tables, or a container of them
        return fingerprint(value) == fingerprint(option)


def _is_written_as(value: Any, option: Any) -> bool:
    """Whether a file holds this text for the option, perhaps behind a spreadsheet's apostrophe."""
    if not isinstance(value, str):
        return False
    written = ("", "None") if option is None else (str(option), checks.as_text(option))
    return value in written or value.removeprefix("'") in written


def _is_read_as(value: Any, option: Any) -> bool:
    """Whether the two come back from a CSV file as the same, as "6061" and 6061 do."""
    return not isinstance(value, list | tuple) and _as_read(value) == _as_read(option)


def _as_read(value: Any) -> float | str:
    text = str(value).strip().removeprefix("'")
    if text in _MISSING:
        return ""
    try:
        return float(text)
    except ValueError:
        return text.lower() if text.lower() in ("true", "false") else text


def _is_equal(value: Any, option: Any) -> bool:
    """A table may have made an int a float, and `tolist` an array a list."""
    if is_array(option):
        return np.array_equal(value, option)
    return isinstance(value, numbers.Real) and isinstance(option, numbers.Real) and value == option


def _is_near(value: Any, option: Any) -> bool:
    """A number may have been through float32, or a reader that rounds."""
    if not isinstance(value, str | numbers.Real):
        return False
    one, other = _as_read(value), _as_read(option)
    return (
        isinstance(one, float)
        and isinstance(other, float)
        and math.isclose(one, other, rel_tol=1e-6)
    )
