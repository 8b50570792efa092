"""An order of rows in which every beginning represents the front, found without a loop."""

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from efjax.indexing import take
from efjax.population import Population, front_extent, inliers
from efjax.selection.blocks import in_blocks
from efjax.selection.dominance import first_front
from efjax.selection.scalarizing import feasible_first
from efjax.selection.sorting import argsort
from efjax.selection.weights import simplex_weights

PREFERENCES, GOLDEN_STRIDE = 233, 144
ALPHA = 0.01  # a gain in one objective is worth no more than 100 times the loss in another


def preferences(turn: Int[Array, " k"], objectives: int) -> Float[Array, "k m"]:
    """An endless sequence of weights, of which any part covers the simplex evenly."""
    if objectives == 1:
        return jnp.ones((len(turn), 1))
    table = jnp.asarray(simplex_weights(PREFERENCES, objectives), float)
    return take(table, turn % PREFERENCES * GOLDEN_STRIDE % PREFERENCES)


def shortlist(rows: Population) -> tuple[Int[Array, " n"], Float[Array, " n"], Float[Array, " m"]]:
    """Orders the rows by what each adds to those of a lower rank; the infeasible come last.

    The best rows for each preference in turn rank first, and then the rest of the front.

    Returns:
        The order; in it, what each row adds (the additive ε, negative if it is dominated) as a
        part of the front's size; and that size.
    """
    (n, m), feasible = rows.f.shape, rows.feasible
    low, width = front_extent(rows.f, inliers(rows.f, feasible))
    f = jnp.where(feasible[:, None], jnp.clip((rows.f - low) / width, -1e6, 1e6), 1e7)
    f += ALPHA * f.sum(axis=1, keepdims=True)
    turn, row = jnp.arange(PREFERENCES, dtype=jnp.int32), jnp.arange(n, dtype=jnp.int32)
    best = jnp.argmin(jnp.max(f - preferences(turn, m)[:, None], axis=-1), axis=1)
    later = PREFERENCES + row + n * ~first_front(f, feasible)
    rank = later.at[best].min(turn)

    def added(block: Float[Array, "k m"], block_rank: Int[Array, " k"]) -> Float[Array, " k"]:
        ahead = jnp.max(f[:, None] - block, axis=-1)
        return jnp.min(jnp.where(rank[:, None] < block_rank, ahead, 1e7), axis=0)

    contribution = in_blocks(added, f, rank, against=n)
    order = argsort(feasible_first(-contribution, rows.violation))
    return order, take(contribution, order), width
