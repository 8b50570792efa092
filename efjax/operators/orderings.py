"""Crossover and moves on orderings. A row lists the items 0 to k − 1 in their order."""

import jax.numpy as jnp
from jaxtyping import Array, Int, PRNGKeyArray

from efjax import random
from efjax.indexing import pick
from efjax.kinds import Kinds
from efjax.operators.adaptive import SelfTuning, Setting
from efjax.operators.variation import Batch
from efjax.trees import pytree, static

Orders = Int[Array, "n k"]
Place = Int[Array, "n 1"]


def places_of(order: Orders) -> Orders:
    """Where each item is."""
    return _put(_places(order), order)


def two_places(key: PRNGKeyArray, order: Orders) -> tuple[Place, Place]:
    first, second = random.distinct(key, order.shape[1], len(order), 2)
    return first[:, None], second[:, None]


def order_crossover(kept: Orders, other: Orders, a: Place, b: Place) -> Orders:
    """The segment of `kept` between `a` and `b`, and around it the rest in the order of `other`."""
    low, high = jnp.minimum(a, b), jnp.maximum(a, b)
    home = pick(places_of(kept), other)
    outside = (home < low) | (home > high)
    turn = jnp.cumsum(outside, axis=1, dtype=jnp.int32) - 1
    return _put(other, jnp.where(outside, turn + (turn >= low) * (high - low + 1), home))


def inversion(order: Orders, a: Place, b: Place) -> Orders:
    """The segment between `a` and `b` reversed, which changes two pairs of neighbours."""
    at = _places(order)
    return pick(order, jnp.where(_between(at, a, b), a + b - at, at))


def insertion(order: Orders, a: Place, b: Place) -> Orders:
    """The item at `a` moved to `b`, which keeps all others in their order."""
    at = _places(order)
    shifted = jnp.where(_between(at, a, b), at + jnp.sign(b - a), at)
    return pick(order, jnp.where(at == b, a, shifted))


def swap(order: Orders, a: Place, b: Place) -> Orders:
    """The items at `a` and `b` exchanged, which keeps all others in their places."""
    at = _places(order)
    return pick(order, jnp.where(at == a, b, jnp.where(at == b, a, at)))


MOVES = {"inversion": inversion, "insertion": insertion, "swap": swap}


@pytree
class Reorder(SelfTuning):
    """One move in one ordering. It tunes the move's length; at its top, it follows a mate.

    Following a mate, an inversion or an insertion joins two items that are neighbours there, and a
    swap puts an item in the place that it has there.
    """

    kinds: Kinds = static(default=())
    move: str = static(default="inversion")

    parents = 2
    knows_kinds = True

    def vary(self, key: PRNGKeyArray, setting: Setting, *parents: Batch) -> Batch:
        x = parents[0]
        block_key, *keys = random.split(key, 1 + len(self.kinds))
        chosen = random.integers(block_key, len(self.kinds), setting.shape)
        for number, (block, move_key) in enumerate(zip(self.kinds, keys, strict=True)):
            order, mate = (block.to_index(p[:, block.columns]).astype(jnp.int32) for p in parents)
            moved = MOVES[self.move](order, *self._ends(move_key, setting, order, mate))
            order = jnp.where(chosen == number, moved, order)
            x = x.at[:, block.columns].set(block.to_unit(order.astype(x.dtype)))
        return x

    def _ends(
        self, key: PRNGKeyArray, setting: Setting, order: Orders, mate: Orders
    ) -> tuple[Place, Place]:
        """Returns the two places of a move: a tuned length apart, or those that follow `mate`."""
        size = order.shape[1]
        start_key, side_key, link_key = random.split(key, 3)
        forward = random.chance(side_key, 0.5, setting.shape)
        length = (size ** jnp.minimum(2 * setting, 0.999)).astype(jnp.int32)
        a = random.integers(start_key, size, setting.shape)
        b = (a + jnp.where(forward, length, -length)) % size
        there = pick(places_of(order), mate)  # where the mate's items are here
        if self.move == "swap":
            first, second = jnp.broadcast_to(jnp.arange(size), there.shape), there
            differs = first != second
        else:
            first, second = there, jnp.where(forward, jnp.roll(there, 1, 1), jnp.roll(there, -1, 1))
            differs = jnp.abs(first - second) > 1
        link = jnp.argmax(differs * random.uniform(link_key, differs.shape), axis=1, keepdims=True)
        first, second = pick(first, link), pick(second, link)
        if self.move != "swap":
            first += jnp.sign(second - first)  # the place beside it
        follows = (setting > 0.5) & differs.any(axis=1, keepdims=True)
        return jnp.where(follows, second, a), jnp.where(follows, first, b)


def _places(order: Orders) -> Orders:
    return jnp.broadcast_to(jnp.arange(order.shape[1], dtype=jnp.int32), order.shape)


def _between(at: Orders, a: Place, b: Place) -> Array:
    return (at >= jnp.minimum(a, b)) & (at <= jnp.maximum(a, b))


def _put(values: Orders, places: Orders) -> Orders:
    rows = jnp.arange(len(values), dtype=jnp.int32)[:, None]
    target = jnp.zeros_like(values).at[rows, places]
    return target.set(
        values, unique_indices=True, mode="promise_in_bounds", wrap_negative_indices=False
    )
