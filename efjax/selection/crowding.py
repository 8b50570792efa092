"""Crowding distance, and pruning by it."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from efjax.indexing import pick, take
from efjax.population import rescale
from efjax.selection.sorting import argsort, invert, rough_argsort
from efjax.trees import is_traced

END = 2.0  # above any gap, since positions lie in [0, 1]


class Chain(NamedTuple):
    """Each point's neighbour before it on each axis, then after it. An end is its own neighbour."""

    position: Float[Array, "axes n"]
    neighbours: Int[Array, "2*axes n"]
    ends: Bool[Array, " n"]

    def crowding(self) -> Float[Array, " n"]:
        """The mean over the axes of the gap between a point's neighbours; `END` for an end."""
        axes = len(self.position)
        gaps = [
            take(line, self.neighbours[axes + axis]) - take(line, self.neighbours[axis])
            for axis, line in enumerate(self.position)
        ]
        return jnp.where(self.ends, END, sum(gaps) / axes)

    def without(self, gone: Bool[Array, " n"]) -> "Chain":
        """Close the gaps that points leave, no two of which are neighbours."""
        near = self.neighbours
        # An index of its own type is not shared, and so needs no launch of its own on a GPU.
        left = take(gone, near.astype(jnp.uint32))
        return self._replace(neighbours=jnp.where(left, pick(near, near), near))


def link(position: Float[Array, "axes n"], order: Int[Array, "axes n"], count: Array) -> Chain:
    """Chain the first `count` points of each order."""
    place = jax.vmap(invert)(order)
    before = jnp.where(place < count, jnp.maximum(place - 1, 0), place)
    after = jnp.where(place < count - 1, place + 1, place)
    varies = jnp.max(position, axis=1, keepdims=True) > 0
    ends = (varies & ((place == 0) | (place >= count - 1))).any(axis=0)
    return Chain(position, jnp.concatenate([pick(order, before), pick(order, after)]), ends)


def chain_front(f: Float[Array, "n m"], mask: Bool[Array, " n"]) -> Chain:
    """Chain the masked rows, of which none dominates another."""
    position = rescale(f, mask).T
    if len(position) == 2:
        # Such points lie in the same order along both objectives, so one axis serves for both.
        position = (position[:1] + 1 - position[1:]) / 2
    return link(position, rough_argsort(jnp.where(mask, position * 0.99, 1)), jnp.sum(mask))


def crowding_at_removal(
    chain: Chain, mask: Bool[Array, " n"], rounds: int, weight: Array | float = 1.0
) -> Float[Array, " n"]:
    """Each point's crowding at the moment when one-at-a-time pruning would remove it.

    That pruning removes the most crowded point and recomputes, over and over. A removal only
    widens its neighbours' gaps, so a point more crowded than all its neighbours leaves before
    them, whatever happens elsewhere: all such points can go in one round. Those that outlast the
    rounds keep their last crowding. To prune, drop the points with the lowest values.
    """
    row = jnp.arange(len(mask))

    def crowding(chain: Chain) -> Float[Array, " n"]:
        return jnp.where(chain.ends, END, chain.crowding() * weight)

    def most_crowded(chain: Chain, value: Float[Array, " n"]) -> Bool[Array, " n"]:
        theirs = take(value, chain.neighbours)
        lower = (value < theirs) | ((value == theirs) & (row >= chain.neighbours))
        return lower.all(axis=0) & ~chain.ends

    def prune(_: int, carry: tuple[Chain, Array, Array]) -> tuple[Chain, Array, Array]:
        chain, present, value = carry
        gone = present & most_crowded(chain, value)
        chain, present = chain.without(gone), present & ~gone
        return chain, present, jnp.where(present, crowding(chain), value)

    def pruned(unroll: bool) -> Float[Array, " n"]:
        return jax.lax.fori_loop(0, rounds, prune, (chain, mask, crowding(chain)), unroll=unroll)[2]

    # A loop compiles in less time, but costs a GPU a launch for its counter and for each copy.
    return jax.lax.platform_dependent(cpu=lambda: pruned(False), default=lambda: pruned(True))


def crowding_within(f: Float[Array, "n m"], mask: Bool[Array, " n"]) -> Float[Array, " n"]:
    """NSGA-II's crowding distance among the masked rows, and 0 for the others."""

    def along(column: Float[Array, " n"]) -> Float[Array, " n"]:
        finite = mask & jnp.isfinite(column)
        position = rescale(column[:, None], finite).T
        order = argsort(jnp.where(finite, column, jnp.inf))[None]
        chain = link(position, order, jnp.sum(finite))
        return jnp.where(~finite | chain.ends, jnp.inf, chain.crowding())

    distance = jax.vmap(along, in_axes=1)(f).sum(axis=0)
    return jnp.where(mask, jnp.where(jnp.sum(mask) <= 2, jnp.inf, distance), 0)


def crowding_distance(f: Float[ArrayLike, "... n m"]) -> Float[Array, "... n"]:
    """Measures the gap between each row's neighbours, summed over the objectives.

    Each objective is divided by its finite range, and a constant one adds nothing.

    Args:
        f: The points, (..., n, m).

    Returns:
        The distances, (..., n). The ends and rows with an infinite value get infinity; rows that
        hold a NaN get 0 and are no neighbours.

    References:
        Deb, Pratap, Agarwal and Meyarivan, "A fast and elitist multiobjective genetic algorithm:
        NSGA-II", IEEE Transactions on Evolutionary Computation, 2002.

    Examples:
        >>> efjax.crowding_distance([[0, 4], [1, 2], [4, 0]]).tolist()
        [inf, 2.0, inf]
    """
    if np.ndim(f) < 2:
        raise ValueError(f"`f` has the shape {np.shape(f)}; give it (..., points, objectives).")
    if not np.shape(f)[-2]:
        return jnp.zeros(np.shape(f)[:-1])
    if not isinstance(f, jax.Array) and not is_traced(f):
        f = np.asarray(f, float)
        least = np.min(f, axis=-2, keepdims=True, where=np.isfinite(f), initial=np.inf)
        f = f - np.where(np.isfinite(least), least, 0)  # before float32 drops the digits that count
    return _crowding_distance(jnp.asarray(f, float))


@jax.jit
def _crowding_distance(f: Float[Array, "... n m"]) -> Float[Array, "... n"]:
    return jnp.vectorize(crowding_within, signature="(n,m),(n)->(n)")(f, ~jnp.isnan(f).any(axis=-1))
