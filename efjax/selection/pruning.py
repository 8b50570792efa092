"""Selections that prune by what each pair of points does to each other: IBEA, BCE and SPEA2."""

import math

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from efjax.indexing import take
from efjax.population import Population, extent, rescale
from efjax.selection.blocks import row_of_least, squared_distances
from efjax.selection.dominance import compare
from efjax.selection.pareto import FrontSelection
from efjax.selection.sorting import argsort, invert
from efjax.selection.truncation import Truncation
from efjax.trees import pytree, static

SHARE_A_ROUND = 0.35
REMOVED = -1000.0  # below the negative logarithm of any float

SAMPLE = 64


def prune_by_pressure(
    pressure: Float[Array, "n n"], mask: Bool[Array, " n"], size: int, rounds: int
) -> Float[Array, " n"]:
    """Returns a merit whose `size` highest rows are those that survive the pruning.

    `pressure[a, b]` is what row a puts on row b. One at a time, the row under the most pressure
    would leave, and relieve the others. Here each round removes a share of the excess, but never a
    row together with the one that presses it hardest. Summing anew in each round keeps the small
    terms, which subtraction would wipe out.
    """
    row = jnp.arange(len(mask), dtype=jnp.int32)
    partner = row_of_least(jnp.where(mask[:, None], 1 / pressure, jnp.inf))

    def load(present: Bool[Array, " n"]) -> Float[Array, " n"]:
        return jnp.matmul(present.astype(pressure.dtype), pressure, precision="highest")

    def prune(_: int, present: Bool[Array, " n"]) -> Bool[Array, " n"]:
        mine = jnp.where(present, load(present), -1)
        theirs = take(mine, partner)
        free = present & ((mine > theirs) | ((mine == theirs) & (row > partner)))
        place = invert(argsort(jnp.where(free, -mine, jnp.inf)))
        excess = jnp.sum(present) - size
        return present & ~(free & (place < jnp.ceil(SHARE_A_ROUND * excess)))

    present = jax.lax.fori_loop(0, rounds, prune, mask)
    return jnp.where(present, -jnp.log(load(present) + 1e-30), REMOVED)


@pytree
class Indicator(Truncation):
    """IBEA's selection (Zitzler and Künzli 2004), by the hypervolume-difference indicator.

    Attributes:
        kappa: κ, the indicator's scaling.
        reference: ρ, the reference point in objectives scaled to [0, 1].
        rounds: Of parallel pruning. More come nearer to removing one row at a time.

    References:
        Zitzler and Künzli, "Indicator-based selection in multiobjective search", Parallel Problem
        Solving from Nature, 2004.

    Examples:
        >>> member = efjax.Member("sbx", efjax.selection.Indicator(0.1), efjax.operators.SBX())
    """

    kappa: float = 0.05
    reference: float = 2.0
    rounds: int = static(default=6)

    def merit(self, key: PRNGKeyArray, pool: Population, size: int) -> Float[Array, " n"]:
        pressure = pairwise_pressure(pool.f, pool.feasible, self.kappa, self.reference)
        return prune_by_pressure(pressure, pool.feasible, size, self.rounds)

    def workspace(self, size: int) -> int:
        return 2 * (2 * size) ** 2


def pairwise_pressure(
    f: Float[Array, "n m"], mask: Bool[Array, " n"], kappa: Array | float, reference: Array | float
) -> Float[Array, "n n"]:
    """exp(−I(a, b) / (c·κ)) of each row a on each column b; 0 on the diagonal."""
    sides = 1 - rescale(f, mask) / reference  # volumes as shares of the largest cannot overflow
    indicator = _indicator(sides)
    largest = jnp.max(jnp.where(mask[:, None] & mask, indicator, 0), axis=0).max()
    pressure = jnp.exp(jnp.minimum(indicator * (-1 / (kappa * jnp.maximum(largest, 1e-12))), 80))
    return jnp.where(jnp.eye(len(f), dtype=bool), 0, pressure)


def _indicator(sides: Float[Array, "n m"]) -> Float[Array, "n n"]:
    """The volume that b dominates and a does not; if there is none, minus a's surplus."""
    shared, covers = jnp.ones(()), jnp.ones((), bool)
    for side in sides.T:
        shared = shared * jnp.minimum(side[:, None], side)
        covers = covers & (side[:, None] >= side)
    volume = jnp.prod(sides, axis=1)
    return volume - jnp.where(covers, volume[:, None], shared)


@pytree
class Niching(FrontSelection):
    """Keeps the nondominated points, and drops those with the most others in their niche.

    This is the Pareto population of `bce`.

    Attributes:
        rounds: Of parallel pruning. More come nearer to removing one row at a time.

    References:
        Li, Yang and Liu, "Pareto or non-Pareto: Bi-criterion evolution in multiobjective
        optimization", IEEE Transactions on Evolutionary Computation, 2016.

    Examples:
        >>> member = efjax.Member("sbx", efjax.selection.Niching(), efjax.operators.SBX())
    """

    rounds: int = static(default=6)

    def room(self, f: Float[Array, "n m"], front: Bool[Array, " n"], size: int) -> Array:
        scaled = rescale(f, front)
        nearness = squared_distances(scaled, scaled) / niche_radius(scaled, front) ** 2
        apart = (nearness >= 1) | jnp.eye(len(f), dtype=bool)
        pressure = jnp.where(apart, 0, -jnp.log(nearness + 1e-30))
        return prune_by_pressure(pressure, front, size, self.rounds) - REMOVED

    def workspace(self, size: int) -> int:
        return 2 * (2 * size) ** 2


def niche_radius(scaled: Float[Array, "n m"], mask: Bool[Array, " n"]) -> Float[Array, ""]:
    """The mean distance to the third nearest of the masked rows, over a sample of them."""
    count = jnp.cumsum(mask)
    sample = jnp.searchsorted(
        count, jnp.linspace(0.5, count[-1] - 0.5, SAMPLE), method="compare_all"
    )
    table = jnp.where(mask[:, None], squared_distances(scaled, scaled[sample]), jnp.inf)
    reach = jnp.zeros(SAMPLE)
    for _ in range(3):
        following = jnp.min(jnp.where(table > reach, table, jnp.inf), axis=0)
        reach = jnp.where(jnp.isfinite(following), following, reach)
    return jnp.maximum(jnp.mean(jnp.sqrt(reach)), 1e-12)


@pytree
class Strength(Truncation):
    """SPEA2's selection (Zitzler, Laumanns and Thiele 2001).

    It keeps the front, pruned where it is densest, and then the rows with the weakest dominators.

    Survivors are ordered for mating by the distance to their √n-th neighbour. Unlike SPEA2, it
    measures distances after scaling each objective to its range on the front.

    Attributes:
        rounds: Of parallel pruning; see `prune_by_pressure`.

    References:
        Zitzler, Laumanns and Thiele, "SPEA2: Improving the strength Pareto evolutionary algorithm",
        TIK-Report 103, ETH Zürich, 2001.

    Examples:
        >>> member = efjax.Member("sbx", efjax.selection.Strength(), efjax.operators.SBX())
    """

    rounds: int = static(default=12)

    def merit(self, key: PRNGKeyArray, pool: Population, size: int) -> Float[Array, " n"]:
        dominates = jnp.logical_and(*compare(pool.f, pool.f)) & pool.feasible[:, None]
        strength = jnp.sum(dominates & pool.feasible, axis=1, dtype=float)
        raw_fitness = jnp.sum(jnp.where(dominates, strength[:, None], 0), axis=0)
        front = pool.feasible & (raw_fitness == 0)
        low, width = extent(pool.f, front)
        points = jnp.where(pool.feasible[:, None], (pool.f - low) / width, 0)
        apart = jnp.where(pool.feasible, squared_distances(points, points), jnp.inf)
        # So steep a pressure comes nearly all from the nearest neighbour, as SPEA2's order does.
        pressure = (1e-6 / (apart + 1e-10)) ** 3
        pressure = jnp.where(jnp.eye(len(pool), dtype=bool), 0, pressure)
        merit = prune_by_pressure(pressure, front, size, self.rounds)
        kept = front & (invert(argsort(-merit)) < size)
        kth = -jax.lax.top_k(-apart, math.isqrt(len(pool)) + 1)[0][:, -1]
        return jnp.where(kept, 0, -1 - raw_fitness) - 1 / (jnp.sqrt(kth) + 2)

    def workspace(self, size: int) -> int:
        return 3 * (2 * size) ** 2
