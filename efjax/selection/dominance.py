"""Pareto dominance: the first front, and the ranks of the others."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from efjax.indexing import take
from efjax.selection.blocks import in_blocks, least_over_rivals
from efjax.selection.sorting import argsort, invert
from efjax.trees import is_traced

FEW_ROWS = 512  # up to so many, one table of all pairs takes less time than any cleverer way
MOST_ROWS_IN_PAIRS, LEAF_ROWS = 4096, 128  # in three objectives


@jax.jit  # traced once for each shape
def first_front(f: Float[Array, "n m"], mask: Bool[Array, " n"]) -> Bool[Array, " n"]:
    """Finds the rows that no other dominates. Of equal rows, only the first counts.

    Args:
        f: The points, (n, m), with all objectives minimised.
        mask: The rows that take part, (n,).

    Returns:
        A mask of the nondominated ones among those, (n,).

    Examples:
        >>> f = np.array([[1.0, 3.0], [3.0, 1.0], [4.0, 4.0]])
        >>> efjax.selection.first_front(f, np.ones(3, bool)).tolist()
        [True, True, False]
    """
    if f.shape[1] == 1:
        return mask & (jnp.arange(len(f)) == jnp.argmin(jnp.where(mask, f[:, 0], jnp.inf)))
    if f.shape[1] == 3 and len(f) > MOST_ROWS_IN_PAIRS:
        return first_front_by_halving(f, mask)
    if f.shape[1] == 2 and len(f) > FEW_ROWS:
        return first_front_by_sweep(f, mask)
    return first_front_by_pairs(f, mask)


def first_front_by_sweep(f: Float[Array, "n 2"], mask: Bool[Array, " n"]) -> Bool[Array, " n"]:
    order = argsort(jnp.where(mask, f[:, 0], jnp.inf))
    first, second = take(jnp.where(mask[:, None], f, jnp.inf), order).T
    record = second < _least_before(second)
    # The sort leaves rows that tie in the first objective in any order of the second.
    next_record = _least_before(jnp.where(record, first, jnp.inf)[::-1])[::-1]
    return take(record & (first < next_record), invert(order))


def first_front_by_halving(f: Float[Array, "n 3"], mask: Bool[Array, " n"]) -> Bool[Array, " n"]:
    """Divide and conquer (Kung, Luccio and Preparata 1975), with a level's halves side by side.

    In lexicographic order, a row is beaten by an earlier one that is no worse in the other two
    objectives. So each block's first half is swept along the second objective against its second.
    """
    size = LEAF_ROWS * 2 ** ((len(f) - 1) // LEAF_ROWS).bit_length()
    columns = jnp.where(mask, f.T + 0.0, jnp.inf)  # adding 0 turns −0 into 0
    columns = jnp.pad(columns, ((0, 0), (0, size - len(f))), constant_values=jnp.inf)
    order = jnp.lexsort(columns[::-1]).astype(jnp.int32)
    # Ranks have no ties: of equal values, the earlier row gets the lower one.
    by_second, by_third = (argsort(take(column, order)) for column in columns[1:])
    second, third = invert(by_second), invert(by_third)

    a, b = (rank.reshape(-1, LEAF_ROWS) for rank in (second, third))
    beats = (a[:, :, None] < a[:, None]) & (b[:, :, None] < b[:, None])
    beaten = (beats & ~np.tri(LEAF_ROWS, dtype=bool)).any(axis=1).ravel()
    half = LEAF_ROWS
    while half < size:
        rows = take(by_second, jax.lax.sort(second.reshape(-1, 2 * half), is_stable=False))
        is_late, ranks = rows & half > 0, take(third, rows)
        lost = is_late & (jax.lax.cummin(jnp.where(is_late, size, ranks), axis=1) < ranks)
        beaten |= jnp.zeros(size, bool).at[rows.ravel()].set(lost.ravel(), unique_indices=True)
        half *= 2
    return mask & ~take(beaten, invert(order))[: len(f)]


def first_front_by_pairs(f: Float[Array, "n m"], mask: Bool[Array, " n"]) -> Bool[Array, " n"]:
    rivals, index = jnp.where(mask[:, None], f, jnp.inf), jnp.arange(len(f), dtype=jnp.int32)

    def spared(theirs: Array, their_place: Array, mine: Array, my_place: Array) -> Array:
        worse, no_better = False, their_place >= my_place
        for a, b in zip(theirs, mine, strict=True):
            worse, no_better = worse | ~(a <= b), no_better & ~(a < b)
        return worse | no_better

    def unbeaten(rows: Float[Array, "block m"], places: Int[Array, " block"]) -> Array:
        return least_over_rivals(spared, (rivals.T, index), (rows.T, places))

    def unbeaten_at_once(rows: Float[Array, "block m"], places: Int[Array, " block"]) -> Array:
        no_worse, better = compare(rivals, rows)
        return ~jnp.any(no_worse & (better | (index[:, None] < places)), axis=0)

    either: Any = unbeaten_at_once
    if len(f) > FEW_ROWS and f.shape[1] <= 3:  # with more, XLA no longer fuses a group of rivals
        either = functools.partial(jax.lax.platform_dependent, cpu=unbeaten, default=either)
    return mask & in_blocks(either, f, index, against=len(f))


def peel_fronts(f: Float[Array, "n m"], mask: Bool[Array, " n"], enough: int) -> Int[Array, " n"]:
    """Rank the masked rows front by front until `enough` have a rank; the rest get n.

    A repeated row ranks behind its first copy, which keeps clones from filling a population.
    """
    size = len(f)

    def unfinished(carry: tuple[Array, Array]) -> Array:
        ranks, _ = carry
        return jnp.sum(ranks < size) < jnp.minimum(enough, jnp.sum(mask))

    def peel(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        ranks, rank = carry
        return jnp.where(first_front(f, mask & (ranks == size)), rank, ranks), rank + 1

    return jax.lax.while_loop(unfinished, peel, (jnp.full(size, size, jnp.int32), jnp.int32(0)))[0]


def nondominated_rank(f: Float[ArrayLike, "... n m"]) -> Int[Array, "... n"]:
    """Sorts points into fronts: those that nothing dominates, those that only these do, and so on.

    All objectives are minimised. Memory is linear in n.

    Args:
        f: The points, (..., n, m). NumPy input is compared in its own precision.

    Returns:
        The index of each row's front, from 0, as (..., n). Rows that hold a NaN come after all
        others.

    References:
        Deb, Pratap, Agarwal and Meyarivan, "A fast and elitist multiobjective genetic algorithm:
        NSGA-II", IEEE Transactions on Evolutionary Computation, 2002.

    Examples:
        >>> efjax.nondominated_rank([[1, 3], [3, 1], [4, 4]]).tolist()
        [0, 0, 1]
    """
    if np.ndim(f) < 2:
        raise ValueError(f"`f` has the shape {np.shape(f)}; give it (..., points, objectives).")
    if not np.shape(f)[-2]:
        return jnp.zeros(np.shape(f)[:-1], jnp.int32)
    if not isinstance(f, jax.Array) and not is_traced(f):
        f = _ordinal(np.asarray(f))
    return _ranks(jnp.asarray(f))


@jax.jit
def _ranks(f: Float[Array, "... n m"]) -> Int[Array, "... n"]:
    return jnp.vectorize(_ranks_in_order, signature="(n,m)->(n)")(f)


def _ranks_in_order(f: Float[Array, "n m"]) -> Int[Array, " n"]:
    """In lexicographic order, all that dominate a row have their ranks before it does."""
    order = jnp.lexsort(f.T[::-1])
    rows = f[order]

    def rank_row(i: Array, ranks: Array) -> Array:
        above = jnp.logical_and(*compare(rows, rows[i][None]))[:, 0]
        return ranks.at[i].set(jnp.max(jnp.where(above, ranks + 1, 0)))

    ranks = jax.lax.fori_loop(0, len(f), rank_row, jnp.zeros(len(f), jnp.int32))[invert(order)]
    broken = jnp.isnan(f).any(axis=1)
    return jnp.where(broken, jnp.max(jnp.where(broken, -1, ranks)) + 1, ranks)


def _ordinal(f: np.ndarray) -> np.ndarray:
    """Each value's place within its objective: the same order, with no digits to lose."""
    places = [np.unique(column, return_inverse=True)[1] for column in np.moveaxis(f, -1, 0)]
    return np.where(np.isnan(f), np.nan, np.stack(places, axis=-1).reshape(f.shape))


def compare(a: Float[Array, "i m"], b: Float[Array, "j m"]) -> tuple[Array, Array]:
    """Whether a[i] is no worse than b[j] in every objective, and whether it is better in one."""
    no_worse: Any = True
    better: Any = False
    for mine, theirs in zip(a.T, b.T, strict=True):
        no_worse &= mine[:, None] <= theirs
        better |= mine[:, None] < theirs
    return no_worse, better


def _least_before(values: Float[Array, " n"]) -> Float[Array, " n"]:
    return jax.lax.cummin(jnp.pad(values[:-1], (1, 0), constant_values=jnp.inf))
