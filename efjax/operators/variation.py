"""Crossover and mutation in the unit box: pure functions of batches, and their `Operator`s."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from efjax import random
from efjax.indexing import pick
from efjax.kernels import unfused
from efjax.operators.base import Operator
from efjax.trees import pytree, static

Batch = Float[Array, "n d"]
Rate = Array | float

MOST_MASKED_PLACES = 8


def sbx(key: PRNGKeyArray, p: Batch, q: Batch, eta: Rate = 20.0) -> Batch:
    """Makes one child of each pair of parents, by bounded simulated binary crossover.

    A variable is crossed with probability one half, and otherwise comes from `q`.

    Args:
        key: A JAX random key.
        p, q: The parents, each (slots, d) in the unit box.
        eta: The distribution index, η_c. Larger keeps children nearer to their parents.

    Returns:
        The children, (slots, d).

    References:
        Deb and Agrawal, "Simulated binary crossover for continuous search space", Complex Systems,
        1995.

    Examples:
        >>> p, q = np.full((4, 3), 0.2), np.full((4, 3), 0.8)
        >>> jax.jit(efjax.operators.sbx)(jax.random.key(0), p, q).shape
        (4, 3)
    """
    p, q = p.T, q.T  # a CPU vectorises along the last axis, which should be the long one
    cross_key, side_key, spread_key = random.split(key, 3)
    upward = random.chance(side_key, 0.5, p.shape)
    low, high = jnp.minimum(p, q), jnp.maximum(p, q)
    gap = high - low
    to_bound = jnp.where(upward, 1 - high, low)
    reach = 1 + 2 * to_bound / jnp.maximum(gap, 1e-14)
    w = random.uniform(spread_key, p.shape) * (2 - _power(reach, -(eta + 1)))
    spread = _power(jnp.where(w <= 1, w, 1 / (2 - w)), 1 / (eta + 1))
    child = (low + high + jnp.where(upward, gap, -gap) * spread) / 2
    return jnp.where(random.chance(cross_key, 0.5, p.shape), jnp.clip(child, 0, 1), q).T


def binomial_crossover(key: PRNGKeyArray, base: Batch, donor: Batch, rate: Rate) -> Batch:
    """Each variable comes from `donor` with probability `rate`, and one of them always does."""
    mask_key, forced_key = random.split(key)
    rows, variables = base.shape
    forced = random.integers(forced_key, variables, (rows, 1)) == jnp.arange(variables)
    return jnp.where(random.chance(mask_key, rate, base.shape) | forced, donor, base)


def differential_evolution(
    key: PRNGKeyArray, base: Batch, a: Batch, b: Batch, scale: Rate = 0.5, crossover: Rate = 1.0
) -> Batch:
    """Adds a scaled difference of two parents to a third, in some of the variables.

    Args:
        key: A JAX random key.
        base, a, b: The parents, each (slots, d) in the unit box.
        scale: F, in `base` + F·(`a` − `b`).
        crossover: The chance that a variable changes, CR. One always does.

    Returns:
        The children, (slots, d), clipped to the box.

    References:
        Storn and Price, "Differential evolution: A simple and efficient heuristic for global
        optimization over continuous spaces", Journal of Global Optimization, 1997.

    Examples:
        >>> base, a, b = np.full((1, 2), 0.5), np.full((1, 2), 0.75), np.full((1, 2), 0.25)
        >>> print(efjax.operators.differential_evolution(jax.random.key(0), base, a, b))
        [[0.75 0.75]]
    """
    return jnp.clip(binomial_crossover(key, base, base + scale * (a - b), crossover), 0, 1)


def polynomial_mutation(key: PRNGKeyArray, x: Batch, eta: Rate = 20.0, rate: float = 1.0) -> Batch:
    """Moves a few variables of each row by bounded polynomial mutation.

    Few variables change, so this draws the gaps between them and works on those alone. It stops
    five standard deviations above their mean number.

    Args:
        key: A JAX random key.
        x: The rows, (slots, d) in the unit box.
        eta: The distribution index, η_m. Larger makes shorter steps.
        rate: How many variables of a row change on average. It must be a Python number.

    Returns:
        The mutated rows, (slots, d).

    References:
        Deb and Goyal, "A combined genetic adaptive search (GeneAS) for engineering design",
        Computer Science and Informatics, 1996.

    Examples:
        >>> mutate = jax.jit(efjax.operators.polynomial_mutation)
        >>> mutate(jax.random.key(0), np.full((4, 3), 0.5)).shape
        (4, 3)
    """
    rows, variables = x.shape
    most = min(math.ceil(rate + 5 * math.sqrt(rate)), variables)
    gap_key, step_key = random.split(key)
    with np.errstate(divide="ignore"):
        log_stay = float(np.log1p(-min(rate / variables, 1.0)))
    gaps = jnp.log(random.uniform(gap_key, (most, rows))) / log_stay
    place, places = jnp.full(rows, -1, jnp.int32), []
    for gap in jnp.minimum(gaps, variables).astype(jnp.int32):
        place = place + 1 + gap
        places.append(place)
    if not places:
        return x
    moves = x, places, random.uniform(step_key, (most, rows)), eta
    if most > MOST_MASKED_PLACES:
        return step_by_scatter(*moves)
    return jax.lax.platform_dependent(*moves, cpu=step_by_scatter, default=step_by_mask)


def step_by_scatter(x: Batch, places: list[Array], draws: Float[Array, "k n"], eta: Rate) -> Batch:
    """Moves each row's variables at k distinct `places`. Those past its end do not count."""
    old = pick(x.T, jnp.minimum(jnp.stack(places), x.shape[1] - 1), axis=0)
    at = (jnp.arange(len(x), dtype=jnp.uint32), jnp.stack(places).astype(jnp.uint32))
    return x.at[at].set(_polynomial_step(draws, old, eta), mode="drop", unique_indices=True)


def step_by_mask(x: Batch, places: list[Array], draws: Float[Array, "k n"], eta: Rate) -> Batch:
    """As `step_by_scatter`. It computes every variable's step, but needs no launch of its own."""
    draw = jnp.zeros_like(x)
    for place, own in zip(places, draws, strict=True):
        draw = jnp.where(place[:, None] == jnp.arange(x.shape[1]), own[:, None], draw)
    return jnp.where(draw > 0, _polynomial_step(draw, x, eta), x)


def _polynomial_step(u: Array, x: Array, eta: Rate) -> Array:
    downward = u <= 0.5
    tail = jnp.where(downward, 2 * u, 2 - 2 * u)
    to_far_bound = jnp.where(downward, 1 - x, x)
    step = 1 - _power(tail + (1 - tail) * _power(to_far_bound, eta + 1), 1 / (eta + 1))
    return jnp.clip(jnp.where(downward, x - step, x + step), 0, 1)


def _power(base: Array, exponent: Rate) -> Array:
    # On a CPU, exp and log are vectorised and pow is not.
    return jnp.exp(exponent * jnp.log(base))


@pytree
class SBX(Operator):
    """Simulated binary crossover as an operator, which makes a child near one of two parents.

    Attributes:
        eta: The distribution index, η_c. Larger keeps children nearer to their parents.

    References:
        Deb and Agrawal, "Simulated binary crossover for continuous search space", Complex Systems,
        1995.

    Examples:
        >>> member = efjax.Member("sbx", efjax.selection.Pareto(), efjax.operators.SBX(eta=15.0))
    """

    eta: float = 20.0

    parents = 2

    def __call__(self, key: PRNGKeyArray, *parents: Batch) -> Batch:
        return sbx(key, parents[0], parents[1], self.eta)


@pytree
class FlatSBX(SBX):
    """`SBX` on all variables as one long row: several times as fast on a CPU, with other draws."""

    def __call__(self, key: PRNGKeyArray, *parents: Batch) -> Batch:
        p, q = (parent.ravel() for parent in parents[:2])
        return unfused(sbx, key, p, q, self.eta).reshape(parents[0].shape)


@pytree
class DE(Operator):
    """Differential evolution as an operator: the first parent plus a scaled difference of two more.

    Attributes:
        scale: The factor on the difference, F.
        crossover: The chance that a variable changes, CR.

    References:
        Storn and Price, "Differential evolution: A simple and efficient heuristic for global
        optimization over continuous spaces", Journal of Global Optimization, 1997.

    Examples:
        >>> member = efjax.Member("de", efjax.selection.Decomposition(), efjax.operators.DE(0.7))
    """

    scale: float = 0.5  # F
    crossover: float = 1.0  # CR

    parents = 3

    def __call__(self, key: PRNGKeyArray, *parents: Batch) -> Batch:
        base, a, b = parents[:3]
        return differential_evolution(key, base, a, b, self.scale, self.crossover)


@pytree
class Either(Operator):
    """Tosses a coin between two operators that keep no memory.

    Attributes:
        heads, tails: The operators.
        each_child: Toss for each child, and not once for a whole generation.

    Examples:
        >>> mixed = efjax.operators.Either(efjax.operators.SBX(), efjax.operators.DE())
    """

    heads: Operator
    tails: Operator
    each_child: bool = static(default=True)

    @property
    def parents(self) -> int:
        return max(self.heads.parents, self.tails.parents)

    def __call__(self, key: PRNGKeyArray, *parents: Any) -> Batch:
        coin_key, key = random.split(key)
        coin = random.chance(coin_key, 0.5, (len(parents[0]) if self.each_child else 1, 1))
        heads, tails = (op(key, *parents[: op.parents]) for op in (self.heads, self.tails))
        return jnp.where(coin, heads, tails)
