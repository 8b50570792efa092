"""What a Python objective returned as `aux`, from an object for each row to arrays."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from jaxtyping import PyTree


def stacked_aux(runs: list[list[Any]], shape: tuple[int, ...]) -> PyTree:
    """Each row's `aux` as one pytree of arrays. What a row lacks is NaN, or else `None`."""
    items = [item for rows in runs for item in rows]
    given = [item for item in items if item is not None]
    if not given:
        return None

    def branch(key: Any) -> PyTree:
        parts = [i.get(key) if isinstance(i, Mapping) else i and i[key] for i in items]
        return stacked_aux([parts], shape)

    if all(isinstance(item, Mapping) for item in given):
        return {key: branch(key) for key in dict.fromkeys(key for item in given for key in item)}
    if all(isinstance(item, tuple | list) and len(item) == len(given[0]) for item in given):
        kind = type(given[-1])
        return getattr(kind, "_make", kind)(map(branch, range(len(given[0]))))
    numeric = (int, float, np.number, np.bool)
    if all(isinstance(item, numeric) or hasattr(item, "__array__") for item in given):
        arrays = [None if item is None else np.asarray(item) for item in items]
        forms = {(a.shape, a.dtype.kind in "biuf") for a in arrays if a is not None}
        if forms == {(one := np.shape(given[0]), True)}:
            filled = [np.full(one, np.nan) if array is None else array for array in arrays]
            return np.array(filled).reshape(shape + one)
    return np.fromiter(items, object, len(items)).reshape(shape)
