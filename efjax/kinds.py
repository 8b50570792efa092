"""The kinds of variable as algorithms see them: blocks of columns of the unit box."""

from typing import Any, Literal, NamedTuple

import jax
import numpy as np

from efjax.random import mix

Kind = Literal["integer", "choice", "binary", "permutation", "unbounded"]
AnyArray = Any  # a JAX or a NumPy array; the result is of the same kind

# An unbounded variable is v / (1 − v²), where v is its column stretched to (−1, 1): like a tangent,
# but far cheaper. That is close to linear within this many of its scales.
REACH = 300.0
_STRETCH = 2 * (1 - 1e-6)


class Block(NamedTuple):
    """Columns of one kind. Those in no block are real numbers.

    A discrete column holds the middle of its value's interval of [0, 1]. A permutation's columns
    hold its items, in their order.
    """

    kind: Kind
    start: int
    stop: int
    levels: int = 0  # how many values each column has
    least: int = 0  # the lowest value of an integer on a log scale; else 0
    masked: bool = False  # from `integer=`, which released algorithms vary as real numbers

    @property
    def columns(self) -> slice:
        return slice(self.start, self.stop)

    def to_index(self, unit: AnyArray) -> AnyArray:
        """Returns which of its values, from 0, a discrete column stands for, as a float."""
        xp = unit.__array_namespace__()
        place = self.least * xp.expm1(unit * self._span) if self.least else unit * self.levels
        return xp.clip(xp.floor(place), 0, self.levels - 1)

    def to_unit(self, index: AnyArray) -> AnyArray:
        """Returns the middle of the interval of [0, 1] that stands for a value."""
        if self.least:
            return index.__array_namespace__().log1p((index + 0.5) / self.least) / self._span
        return (index + 0.5) / self.levels

    @property
    def _span(self) -> float:
        return float(np.log1p(self.levels / self.least))


Kinds = tuple[Block, ...]
UNORDERED = ("choice", "binary", "permutation")  # the kinds in which a small step means nothing


def columns_of(kinds: Kinds, variables: int, *wanted: str) -> np.ndarray:
    """Returns the mask of the columns of the `wanted` kinds, among which "real" may be."""
    mask = np.full(variables, "real" in wanted)
    for block in kinds:
        mask[block.columns] = block.kind in wanted
    return mask


def to_steps(unit: AnyArray) -> AnyArray:
    """Returns how many of its scales an unbounded variable is from its start."""
    v = (unit - 0.5) * _STRETCH
    return 1.5 * REACH * v / ((1 - v) * (1 + v))


def from_steps(steps: AnyArray) -> AnyArray:
    """Returns the column of an unbounded variable; the inverse of `to_steps`."""
    xp = steps.__array_namespace__()
    ratio = xp.clip(steps / (1.5 * REACH), -4e5, 4e5)
    return 0.5 + ratio / (0.5 + xp.sqrt(0.25 + ratio * ratio)) / _STRETCH


def replaced(whole: AnyArray, columns: slice, part: AnyArray) -> AnyArray:
    """A copy of `whole` with other values in some columns."""
    if not isinstance(whole, np.ndarray):
        return whole.at[..., columns].set(part)
    whole = whole.copy()
    whole[..., columns] = part
    return whole


def snap(kinds: Kinds, unit: AnyArray) -> AnyArray:
    """Returns the nearest rows that are well formed. Rows that already are stay as they are."""
    for block in kinds:
        part = unit[..., block.columns]
        if block.kind == "permutation":
            unit = replaced(unit, block.columns, block.to_unit(_ranks(block, part)))
        elif block.kind != "unbounded":
            unit = replaced(unit, block.columns, block.to_unit(block.to_index(part)))
    return unit


def _ranks(block: Block, part: AnyArray) -> AnyArray:
    """Returns the permutation that a block's columns stand for.

    Sorting would take most of a generation, so JAX first checks by a sum of the items' hashes
    whether they already are one.
    """
    xp, items = part.__array_namespace__(), block.to_index(part)

    def by_sorting() -> AnyArray:
        return xp.argsort(xp.argsort(part, stable=True)).astype(part.dtype)

    if xp is np:
        return by_sorting()
    each_once = mix(xp.arange(block.levels, dtype=np.uint32)).sum(dtype=np.uint32)
    found = mix(items.astype(np.uint32)).sum(axis=-1, dtype=np.uint32)
    return jax.lax.cond(xp.all(found == each_once), lambda: items, by_sorting)
