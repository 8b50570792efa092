"""Variation of the variables that are no bounded real numbers.

An operator for real numbers decides which variables of a child change; each kind then changes them
in its own way. So a step in one variable stays one, and a crossover stays a crossover.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from efjax import random
from efjax.kinds import Block, Kinds, columns_of, from_steps, snap, to_steps
from efjax.operators import orderings
from efjax.operators.variation import Batch

FREE_STEP = 3.0  # the scales that an unbounded variable may move, however close the parents are
SCALES_IN_A_RANGE = 6.0


def ranges(kinds: Kinds, variables: int) -> Float[np.ndarray, " d"]:
    """Returns the width of each column that a search starts on: 1, unless it has no bounds."""
    few_scales = from_steps(np.array([SCALES_IN_A_RANGE])) - 0.5
    return np.where(columns_of(kinds, variables, "unbounded"), few_scales, 1.0)


class Family(NamedTuple):
    """One block's columns of a child and of its two parents."""

    child: Batch
    parent: Batch
    mate: Batch


def vary_kinds(
    key: PRNGKeyArray,
    kinds: Kinds,
    child: Batch,
    parent: Batch,
    mate: Batch,
    finished: Bool[Array, " n"],
) -> Batch:
    """Breeds anew the blocks of `child`, which a real operator made from `parent` and `mate`.

    Each discrete variable also mutates with the chance 1 / d. The rows marked `finished` come from
    an operator that knows the kinds, and are only snapped.
    """
    bred, rate = child, 1 / child.shape[1]
    for block, block_key in zip(kinds, random.split(key, len(kinds)), strict=True):
        family = Family(*(rows[:, block.columns] for rows in (child, parent, mate)))
        bred = bred.at[:, block.columns].set(_BY_KIND[block.kind](block_key, block, family, rate))
    return jnp.where(finished[:, None], snap(kinds, child), bred)


def other_value(key: PRNGKeyArray, block: Block, index: Float[Array, "n k"]) -> Float[Array, "n k"]:
    """Draws for an integer a near value, most often the next; for a choice or a bit any other."""
    size, side = random.uniform(key, (2, *index.shape))
    if block.kind != "integer":
        return (index + 1 + jnp.floor(size * (block.levels - 1))) % block.levels
    longest = index + block.least if block.least else max(block.levels / 2, 1)
    step = jnp.sign(side - 0.5) * jnp.floor(jnp.exp(size**2 * jnp.log(longest)))
    inside = (index + step >= 0) & (index + step <= block.levels - 1.0)
    return jnp.clip(jnp.where(inside, index + step, index - step), 0, block.levels - 1.0)


def _integers(key: PRNGKeyArray, block: Block, family: Family, rate: float) -> Batch:
    """Rounds the operator's step at random, so that short steps still move a variable at times."""
    dither_key, mutation_key = random.split(key)
    child, parent, _ = family
    nearest = block.to_index(child)
    interval = block.to_unit(nearest + 0.5) - block.to_unit(nearest - 0.5)
    dithered = child + interval * (random.uniform(dither_key, child.shape) - 0.5)
    index = jnp.where(child == parent, nearest, block.to_index(dithered))
    return _mutated(mutation_key, block, index, rate)


def _options(key: PRNGKeyArray, block: Block, family: Family, rate: float) -> Batch:
    """Uniform crossover, which knows no order among the values."""
    coin_key, mutation_key = random.split(key)
    child, parent, mate = family
    crossed = (child != parent) & random.chance(coin_key, 0.5, child.shape)
    return _mutated(mutation_key, block, block.to_index(jnp.where(crossed, mate, parent)), rate)


def _mutated(key: PRNGKeyArray, block: Block, index: Float[Array, "n k"], rate: float) -> Batch:
    coin_key, value_key = random.split(key)
    mutates = random.chance(coin_key, min(rate, 0.5), index.shape)
    return block.to_unit(jnp.where(mutates, other_value(value_key, block, index), index))


def _ordering(key: PRNGKeyArray, block: Block, family: Family, rate: float) -> Batch:
    """Order crossover for half of the children. Those that it leaves a copy get one move."""
    cut_key, move_key, coin_key = random.split(key, 3)
    parent, mate = (block.to_index(rows).astype(jnp.int32) for rows in family[1:])
    crosses, mutates, move = random.uniform(coin_key, (3, len(parent), 1))
    crossed = orderings.order_crossover(parent, mate, *orderings.two_places(cut_key, parent))
    touched = jnp.sum(family.child != family.parent, axis=1, keepdims=True) > 1
    order = jnp.where(touched & (crosses < 0.5), crossed, parent)
    places = orderings.two_places(move_key, order)
    moved = jnp.select(
        [move < 0.5, move < 0.75],
        [orderings.inversion(order, *places), orderings.insertion(order, *places)],
        orderings.swap(order, *places),
    )
    copy = (order == parent).all(axis=1) | (order == mate).all(axis=1)
    order = jnp.where(copy[:, None] & (mutates < rate * block.levels), moved, order)
    return block.to_unit(order.astype(family.child.dtype))


def _unbounded(key: PRNGKeyArray, block: Block, family: Family, rate: float) -> Batch:
    """Shortens steps far longer than the parents are apart, which were sized by the unit box.

    Such a step becomes the same part of a box a few scales wide, and wider far from the start.
    """
    child, parent, mate = map(to_steps, family)
    free = FREE_STEP + 3 * jnp.max(jnp.abs(mate - parent), axis=0)
    shortened = parent + (family.child - family.parent) * 3 * (free + jnp.abs(parent))
    return jnp.where(jnp.abs(child - parent) <= free, family.child, from_steps(shortened))


_BY_KIND = {
    "integer": _integers,
    "choice": _options,
    "binary": _options,
    "permutation": _ordering,
    "unbounded": _unbounded,
}
