"""Variables that are given as `lower`, `upper` and `integer`."""

from typing import Any

import jax
import numpy as np
from jaxtyping import PyTree

from efjax.problems.dataframes import aligned, has_labels, is_series
from efjax.problems.variables import Leaf, Variable, common_shape, is_leaf, lists_to_arrays


def leaves_of_bounds(
    lower: PyTree, upper: PyTree, integer: PyTree
) -> tuple[list[Leaf], Any, tuple[Any, ...] | None]:
    """The leaves, their structure, and the labels of bounds that are pandas Series."""
    if any(isinstance(leaf, Variable) for leaf in jax.tree.leaves((lower, upper))):
        raise TypeError("The bounds hold kinds of variable. Pass those by name, as `space=`.")
    model = upper if np.isscalar(lower) else lower
    if is_series(model) and isinstance(integer, dict):
        integer = _completed(integer, dict.fromkeys(model.index, False))
    if is_series(integer) or is_series(model):
        integer = aligned(integer, model)
    lower, upper, integer = map(lists_to_arrays, (lower, aligned(upper, lower), integer))
    structure: Any = jax.tree.structure(upper if is_leaf(lower) else lower)
    lows, highs = _spread(lower, structure, "lower"), _spread(upper, structure, "upper")
    labels = _labels(lows[0], highs[0]) if structure.num_nodes == 1 else None
    if not is_leaf(integer):
        integer = _completed(integer, structure.unflatten([False] * structure.num_leaves))
    leaves = []
    for low, high, whole in zip(lows, highs, _spread(integer, structure, "integer"), strict=True):
        high = aligned(high, low)
        whole = aligned(whole, low if hasattr(low, "iloc") else high)
        shape = common_shape(low, high) or (1,) * (is_leaf(lower) and is_leaf(upper))
        leaves.append(Leaf("real", shape, low, high, whole=whole))
    return leaves, structure, labels


def _labels(*bounds: Any) -> tuple[Any, ...] | None:
    return next((tuple(b.index) for b in bounds if is_series(b) and has_labels(b.index)), None)


def _completed(mask: PyTree, blank: PyTree) -> PyTree:
    """The variables that a dict leaves out are real, and a flag stands for a whole branch."""
    if isinstance(mask, dict) and isinstance(blank, dict):
        if unknown := mask.keys() - blank.keys():
            raise ValueError(f"`integer` names {unknown}, but the bounds have only {list(blank)}.")
        return {key: _completed(mask.get(key, False), branch) for key, branch in blank.items()}
    return jax.tree.map(lambda _: mask, blank) if is_leaf(mask) else mask


def _spread(tree: PyTree, structure: Any, name: str) -> list[Any]:
    """The leaves of `tree`; a single one stands for every leaf of `structure`."""
    leaves, found = jax.tree.flatten(tree)
    if not leaves:
        raise ValueError(
            f"`{name}` is {tree!r}. Give a number, an array or a pytree of them, or use `space=`."
        )
    if is_leaf(tree):
        return leaves * structure.num_leaves
    if found != structure:
        raise ValueError(f"`{name}` has the structure {found}; give it {structure}, or one number.")
    return leaves
