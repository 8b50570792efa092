"""Variables with a `step`. Their columns hold the number of steps from the lower bound."""

import dataclasses
import decimal
from typing import Any

import numpy as np

from efjax.problems.box import Rows

MOST_DECIMALS = 12


@dataclasses.dataclass(frozen=True)
class Grid:
    """The values `(first + index × step) / scale`.

    `scale` is a power of ten that makes the other two whole, so that three steps of 0.1 are 0.3.
    """

    first: tuple[float, ...]  # of each flat element
    step: float
    scale: float

    @classmethod
    def of(cls, lower: np.ndarray, step: float) -> "Grid":
        numbers = [decimal.Decimal(repr(float(n))).normalize() for n in (step, *lower.ravel())]
        decimals = max(0, *(-int(number.as_tuple().exponent) for number in numbers))
        scale = 10**decimals if decimals <= MOST_DECIMALS else 1
        step, *first = (float(number * scale) for number in numbers)
        return cls(tuple(first), step, float(scale))

    def values(self, index: Rows) -> Rows:
        """The values at some indices, with the flat elements along the last axis."""
        return (np.asarray(self.first, index.dtype) + index * self.step) / self.scale

    def indices(self, values: Rows) -> Rows:
        """The inverse of `values`. What is off the grid, beyond rounding, has a fraction."""
        xp: Any = values.__array_namespace__()
        index = (values * self.scale - np.asarray(self.first, values.dtype)) / self.step
        rounding = np.finfo(np.float32).eps * (abs(values) * self.scale / self.step + abs(index))
        is_on_grid = abs(index - xp.round(index)) <= xp.minimum(2 * rounding + 1e-6, 0.01)
        return xp.where(is_on_grid, xp.round(index), index)
