"""Points between the rows of a front, as convex combinations of neighbours that belong together."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from efjax.results.choice import least_worst

WIDEST_STEP = 2.0  # between neighbours, as a multiple of the steps beside it
FARTHEST = 0.5  # a neighbour in x, as a part of the root mean square distance of all rows
NEIGHBOURS = 3  # for each objective, where there are more than two
AUGMENTATION = 1e-5  # so that an objective without weight still breaks ties


def blend(
    regrets: Float[Array, "n m"],
    valid: Bool[Array, " n"],
    distances: Float[Array, "n n"],
    weights: Float[Array, "k m"],
) -> tuple[Int[Array, "k parts"], Float[Array, "k parts"]]:
    """Returns, for each of the weights, some rows and their shares. The best row comes first.

    The shares minimise the largest weighted regret, if the regrets blend as the variables do.

    Args:
        distances: Between the rows' variables; infinite where they differ in a discrete one.
    """
    (n, m), pairs = regrets.shape, valid & valid[:, None]
    apart = jnp.sqrt(jnp.sum((regrets - regrets[:, None]) ** 2, axis=-1))
    spread = jnp.sqrt(jnp.mean(distances**2, where=pairs & jnp.isfinite(distances)))
    related = _adjacent(apart, pairs, m) & _adjacent(distances, pairs, m)
    related &= distances <= FARTHEST * spread

    def one(weights: Float[Array, " m"]) -> tuple[Array, Array]:
        weights = weights / jax.lax.stop_gradient(weights.max())
        best = least_worst(regrets, valid, weights)
        better = related[best] & (regrets < regrets[best]).T
        count = NEIGHBOURS
        if m == 2:  # the optimum lies towards the next row that is better in the worst objective
            better, count = better[jnp.argmax(weights * regrets[best])][None], 1
        nearness, rows = jax.lax.top_k(jnp.where(better, -apart[best], -jnp.inf), min(count, n))
        rows = jnp.append(best, jnp.where(nearness > -jnp.inf, rows, best))
        near = regrets[rows]
        return rows, _minimax(weights * near + AUGMENTATION * near.sum(axis=1, keepdims=True))

    return jax.vmap(one)(weights)


def _adjacent(distances: Float[Array, "n n"], pairs: Bool[Array, "n n"], m: int) -> Array:
    """Returns which rows are about as close as both are to their other neighbours, or most are."""
    distances = jnp.where(pairs, distances, jnp.inf)
    nearest = -jax.lax.top_k(-distances, min(m + 1, len(distances)))[0]  # the row itself is one
    own = jnp.max(nearest, axis=1, where=jnp.isfinite(nearest), initial=0)
    usual = jnp.nanmedian(jnp.where(pairs.any(axis=1), own, jnp.nan))
    return distances <= WIDEST_STEP * jnp.maximum(jnp.minimum(own, own[:, None]), usual)


def _minimax(costs: Float[Array, "parts m"]) -> Float[Array, " parts"]:
    """Returns the shares of the rows whose mixture has the least largest cost.

    That is a matrix game, which the simplex method solves as: maximise Σp, if Aᵀp ≤ 1 and p ≥ 0.
    The first row must be the best single one.
    """
    parts, m = costs.shape
    costs = costs - jax.lax.stop_gradient(costs[0].max())
    # An objective far below the largest never counts, and would cost the others their digits.
    scale = jax.lax.stop_gradient(jnp.max(jnp.abs(costs - costs[0]))) + 1e-12
    payoffs = 2 + jnp.maximum(costs / scale, -4)
    tableau = jnp.block(
        [[payoffs.T, jnp.eye(m), jnp.ones((m, 1))], [-jnp.ones((1, parts)), jnp.zeros((1, m + 1))]]
    )

    def pivot(_: int, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        tableau, basic = carry
        entering = jnp.argmin(tableau[-1, :-1])
        column = jnp.sum(tableau, axis=1, where=jnp.arange(parts + m + 1) == entering)
        room = jnp.where(column[:-1] > 1e-5, tableau[:-1, -1] / column[:-1], jnp.inf)
        gains = (column[-1] < -1e-6) & jnp.isfinite(room).any()
        leaves = gains & (jnp.arange(m + 1) == jnp.argmin(room))
        row = jnp.sum(tableau, axis=0, where=leaves[:, None])
        row /= jnp.where(gains, jnp.sum(column, where=leaves), 1)
        pivoted = jnp.where(leaves[:, None], row, tableau - column[:, None] * row)
        return pivoted, jnp.where(leaves[:-1], entering, basic)

    first = jax.lax.stop_gradient(tableau), parts + jnp.arange(m)
    tableau, basic = jax.lax.fori_loop(0, 4 * m, pivot, first)
    is_basic, inverse = basic == jnp.arange(parts)[:, None], tableau[:-1, parts:-1]
    amounts = jnp.sum(is_basic * jnp.maximum(tableau[:-1, -1], 0), axis=1)
    # This adds 0, with the slope that the amounts have while the basis stays the same.
    change = jnp.sum((payoffs - jax.lax.stop_gradient(payoffs)).T * amounts, axis=1)
    amounts -= jnp.sum(is_basic * jnp.sum(inverse * change, axis=1), axis=1)
    return amounts / amounts.sum()
