"""The options of a `Choice`: what an objective gets of them, and finding one by its value."""

import math
import numbers
import re
from typing import Any

import numpy as np

from efjax import checks
from efjax.identity.holdings import fingerprint
from efjax.trees import is_array

Options = tuple[Any, ...]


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
    may_be_index = by_index and type(given) in (int, float)
    if may_be_index and not in_table:
        return given
    for matches in (_is_same, _is_equal, _is_near):
        for index, option in enumerate(options):
            if matches(given, option):
                return index
    if isinstance(given, list | tuple):
        return [indices(options, item, by_index, in_table) for item in given]
    if may_be_index:
        return given
    raise ValueError(f"Unknown option {given!r:.60}. Choose from {list(options)!r:.200}.")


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


def _is_equal(value: Any, option: Any) -> bool:
    """A table may have made an int a float, and `tolist` an array a list."""
    if is_array(option):
        return np.array_equal(value, option)
    return isinstance(value, numbers.Real) and isinstance(option, numbers.Real) and value == option


def _is_near(value: Any, option: Any) -> bool:
    """An option may have been through float32, a table's NaN, or a file that holds only text."""
    if isinstance(value, numbers.Real) and isinstance(option, numbers.Real):
        is_nan = math.isnan(value) and math.isnan(option)
        return is_nan or math.isclose(value, option, rel_tol=1e-6)
    if isinstance(value, str):
        return checks.as_text(option) in (value, value.removeprefix("'"))  # a spreadsheet's guard
    return option is None and value != value
