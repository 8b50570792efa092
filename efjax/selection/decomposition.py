"""The paper's decomposition population, DP: one solution for each weight vector, as in MOEA/D.

The equations are those of Wang et al. 2019. A whole generation replaces solutions at once.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from efjax import random
from efjax.indexing import pick, take
from efjax.population import Population, Revaluation, extent, front_extent
from efjax.selection import weights
from efjax.selection.base import Origin, Outcome, Selection
from efjax.selection.blocks import in_blocks, nearest_row
from efjax.selection.dominance import compare
from efjax.selection.scalarizing import achievement, by_objective, tchebycheff
from efjax.trees import pytree, static

FADING = 0.9  # of `Subproblems.progress`, in a generation

INERTIA, LAG = 0.99, 1.4  # of the scale; the lag is a natural logarithm
MOST_CLAIMS_IN_A_TABLE = 2**20  # times the subproblems
SAMPLE_STRIDE = 4  # every so many offspring are looked at for the scale


class Subproblems(NamedTuple):
    """The state of a `Decomposition`. Row i is the solution of subproblem i."""

    population: Population
    weights: Float[Array, "n m"]
    neighbours: Int[Array, "n t"]
    ideal: Float[Array, " m"]
    scale: Float[Array, " m"]
    replaced: Bool[Array, " n"]  # in the last generation
    progress: Float[Array, " n"]  # relative gains, fading by the generation
    allowance: Float[Array, ""]  # the violation that counts as none
    augment: Float[Array, " n"] | None  # each subproblem's weight on the objectives' sum
    rounding: Float[Array, ""] | None = None
    relaxation: Any = None  # of a `PushAndPull`

    def shift(self, f: Float[Array, "... m"]) -> Float[Array, "... m"]:
        """Returns the objectives as scaled distances from the ideal point."""
        return (f - self.ideal) / self.scale

    def values(self, f: Float[Array, "n m"]) -> Float[Array, " n"]:
        """Returns the value of each row on the subproblem of the same index."""
        return _value(self.shift(f), self.weights, self.augment, self.rounding)

    def holding(self, rows: Population, worse: Bool[Array, ""]) -> "Subproblems":
        """Returns the state with these rows, and if `worse` with the feasible ones' ideal."""
        least = jnp.min(jnp.where(rows.feasible[:, None], rows.f, jnp.inf), axis=0)
        ideal = jnp.where(worse & (least < jnp.inf), least, self.ideal)
        return self._replace(population=rows, ideal=ideal)

    def values_on(
        self, subproblems: Int[Array, "k slots"], shifted: Float[Array, "slots m"]
    ) -> Float[Array, "k slots"]:
        """Returns each child's value on each of its k `subproblems`."""
        augment = None if self.augment is None else take(self.augment, subproblems)
        return _value(shifted, take(self.weights, subproblems), augment, self.rounding)


def require_subproblems(part: object, state: object) -> None:
    """Refuses a state that `part` cannot work on, with the remedy."""
    if not isinstance(state, Subproblems):
        raise TypeError(
            f"{type(part).__name__} needs subproblems: give its member a Decomposition."
        )


@pytree
class Decomposition(Selection):
    """Keeps the best solution of each subproblem, by its Tchebycheff value (Zhang and Li 2007).

    Each child claims a few subproblems that it improves, and each takes its best claimant.

    A child tries the neighbourhood in which it was bred, or else that of its nearest direction.

    Attributes:
        neighbours: T, cut to N if need be.
        replacements: n_r, the most subproblems that one child claims. `None` means
            max(2, N / 100), and `neighbours=None` max(20, N / 10), as in MOEA/D-DRA.
        normalize: Divide each objective by its range on the front.
        divide: Divide by the weights, where equation 2 multiplies. For m ≥ 3 this spreads the
            optima evenly.
        augment: Add this much of the objectives' sum, so that a gain in any of them counts.
        margin: For m ≥ 3, every other subproblem's least weight. Most weights lie on the edge of
            the simplex, where a subproblem cares for little but bringing an objective to 0.
        rounding: The blend, from 0 to 1, from the maximum to the 8-norm. At the maximum's kink a
            child must hit its subproblem's direction exactly, or lose the progress it has made.
        trade: If given, a child is worth archiving unless a solution that it tried α-dominates it,
            with this α: each objective takes on so much of their sum. Else only winners are.

    References:
        Zhang and Li, "MOEA/D: A multiobjective evolutionary algorithm based on decomposition", IEEE
        Transactions on Evolutionary Computation, 2007.

    Examples:
        >>> subproblems = efjax.selection.Decomposition(neighbours=10, normalize=True)
        >>> algorithm = efjax.ensemble([efjax.Member("de", subproblems, efjax.operators.DE())])
    """

    neighbours: int | None = static(default=20)
    replacements: int | None = static(default=2)
    normalize: bool = static(default=False)
    divide: bool = static(default=False)
    augment: float | None = None
    margin: float = static(default=0.0)
    rounding: float | None = None
    trade: float | None = None

    has_subproblems = True

    @property
    def needs_common_scale(self) -> bool:  # type: ignore[override]
        return not self.normalize

    def for_constraints(self) -> Selection:
        # A subclass would lose its methods.
        return Lenient(**vars(self)) if type(self) is Decomposition else self

    def init(self, first: Population) -> Subproblems:
        size, objectives = first.f.shape
        neighbours = min(self.neighbours or max(20, size // 10), size)
        factors, unit = weights.coefficients(size, objectives, self.divide, self.margin)
        state = Subproblems(
            population=first,
            weights=jnp.asarray(factors, float),
            neighbours=jnp.asarray(weights.neighbourhoods(size, objectives, neighbours)),
            ideal=jnp.full(objectives, jnp.finfo(first.f.dtype).max / 4, float),
            scale=jnp.ones(objectives),
            replaced=jnp.zeros(size, bool),
            progress=jnp.zeros(size),
            allowance=jnp.zeros(()),
            augment=None if self.augment is None else self.augment * jnp.asarray(unit, float),
            rounding=None if self.rounding is None else jnp.asarray(self.rounding, float),
        )
        return self._first_scale(state, first)

    def update(
        self, key: PRNGKeyArray, state: Subproblems, offspring: Population, origin: Origin
    ) -> tuple[Subproblems, Outcome]:
        parents = state.population.forgiving(state.allowance)
        children = offspring.forgiving(state.allowance)
        state = self._calibrate(state, parents, children)
        shifted = state.shift(children.f)
        if shifted.shape[1] == 1:  # every subproblem is as near as any other
            nearest = random.integers(random.split(key)[0], len(parents), origin.shape)
        else:
            nearest = nearest_direction(shifted, len(parents), self.divide)
        visited = take(state.neighbours, jnp.where(origin < 0, nearest, origin)).T
        held = state.values(parents.f)

        def fitness(subproblems: Int[Array, "k slots"]) -> Float[Array, "k slots"]:
            return _fitness(state.values_on(subproblems, shifted), children)

        improves = fitness(visited) < take(_fitness(held, parents), visited)
        claims, real = claim(key, visited, improves, self._most_claims(len(parents)))
        winner = best_claimant(claims, jnp.where(real, fitness(claims), jnp.inf), len(parents))

        replaced = winner < len(offspring)
        population = offspring.take(jnp.where(replaced, winner, 0)).where(
            replaced, state.population
        )
        gains = _gains(
            held, state.values(population.f), parents, population.forgiving(state.allowance)
        )
        # An index of its own type is not shared, and so needs no launch of its own on a GPU.
        won = real & (take(winner, claims.astype(jnp.uint32)) == jnp.arange(len(offspring)))
        gain, relative = (jnp.sum(jnp.where(won, take(g, claims), 0), axis=0) for g in gains)
        progress = FADING * state.progress + gains[1]
        state = state._replace(population=population, replaced=replaced, progress=progress)
        accepted = worthy = won.any(axis=0)
        if self.trade is not None:
            behind = by_objective(take(state.shift(parents.f), visited) - shifted)
            worthy |= ~(achievement(behind, augmentation=self.trade) <= 0).any(axis=0)
        return state, Outcome(accepted, worthy, gain, relative)

    def revalued(self, state: Subproblems, revalue: Revaluation, worse: Array) -> Subproblems:
        return state.holding(revalue(state.population), worse)

    def improvement(self, before: Subproblems, after: Subproblems) -> Float[Array, ""]:
        return jnp.sum(after.progress - FADING * before.progress)

    def _first_scale(self, state: Subproblems, first: Population) -> Subproblems:
        if self.normalize:
            state = state._replace(scale=extent(first.f, jnp.isfinite(first.violation))[1])
        return self._calibrate(state, first, first)

    def _most_claims(self, size: int) -> int:
        return self.replacements or max(2, size // 100)

    def _calibrate(
        self, state: Subproblems, rows: Population, offspring: Population
    ) -> Subproblems:
        """Move the ideal point (equation 4) and the scale, by feasible points alone."""
        seen = jnp.where(offspring.feasible[:, None], offspring.f, jnp.inf)
        ideal = jnp.minimum(state.ideal, jnp.min(seen, axis=0))
        if not self.normalize:
            return state._replace(ideal=ideal)
        return state._replace(ideal=ideal, scale=follow_front(state.scale, ideal, rows, offspring))


@pytree
class Lenient(Decomposition):
    """A decomposition that forgives a shrinking violation, where nothing is feasible at first.

    Otherwise the first feasible points would take every subproblem, and along a thin region, such
    as an equality's, their offspring could not spread out again.
    """

    def init(self, first: Population) -> Subproblems:
        finite = jnp.isfinite(first.violation)
        mean = jnp.sum(jnp.where(finite, first.violation, 0)) / jnp.maximum(jnp.sum(finite), 1)
        return super().init(first)._replace(allowance=jnp.where(first.feasible.any(), 0, mean))

    def update(
        self, key: PRNGKeyArray, state: Subproblems, offspring: Population, origin: Origin
    ) -> tuple[Subproblems, Outcome]:
        rows = state.population.forgiving(state.allowance)
        # The ideal point must be able to retreat with the allowance.
        held = jnp.min(jnp.where(rows.feasible[:, None], rows.f, jnp.inf), axis=0)
        ideal = jnp.where((state.allowance > 0) & rows.feasible.any(), held, state.ideal)
        # It shrinks no faster than the population can follow.
        factor = jnp.where(jnp.mean(rows.feasible) > 0.6, 0.8, 0.99)
        state, outcome = super().update(key, state._replace(ideal=ideal), offspring, origin)
        return state._replace(allowance=state.allowance * factor), outcome


def nearest_direction(
    shifted: Float[Array, "slots m"], size: int, divide: bool
) -> Int[Array, " slots"]:
    """Returns the subproblem whose optimum lies at the least angle from each point."""
    objectives = shifted.shape[1]
    point = jnp.where(jnp.isfinite(shifted), jnp.maximum(shifted, 1e-30), 1)
    point /= jnp.sum(point, axis=1, keepdims=True)
    if objectives <= 3:
        grid = jnp.asarray(weights.direction_grid(size, objectives, divide))
        return grid[tuple((point[:, :-1].T * (len(grid) - 1) + 0.5).astype(jnp.int32))]
    rays = jnp.asarray(weights.directions(size, objectives, divide), float)
    point /= jnp.linalg.norm(point, axis=1, keepdims=True)
    return nearest_row(rays, point)


@jax.jit  # traced once for each shape
def _value(
    shifted: Float[Array, "... m"],
    weight: Float[Array, "... m"],
    augment: Array | None,
    rounding: Array | None,
) -> Float[Array, "..."]:
    """Returns the Tchebycheff value, blended and augmented as `Decomposition` describes."""
    value = tchebycheff(shifted, weight)
    if rounding is not None:
        terms, inverse = weight * shifted, 1 / value
        total = sum((term * inverse) ** 8 for term in by_objective(terms))
        value *= 1 + rounding * jnp.where(total > 1, jnp.sqrt(jnp.sqrt(jnp.sqrt(total))) - 1, 0)
    return value if augment is None else value + augment * jnp.abs(shifted).sum(axis=-1)


def _fitness(value: Float[Array, "... n"], rows: Population) -> Float[Array, "... n"]:
    """Returns one number, lower for better, that orders by violation and then by `value` ≥ 0.

    Unlike `feasible_first`, it tells the tiniest violations apart.
    """
    if not rows.constrained:
        return value
    return jnp.where(rows.feasible, -1 / jnp.maximum(value, 1e-30), rows.violation)


def _gains(
    before: Float[Array, " n"], after: Float[Array, " n"], old: Population, new: Population
) -> tuple[Float[Array, " n"], Float[Array, " n"]]:
    """Each subproblem's improvement, absolute and relative. Replacing a failure earns nothing."""
    gain = before - after
    relative = gain / before
    if old.constrained:
        relative = jnp.where(old.feasible, relative, 1 - new.violation / old.violation)
        typical = jnp.sum(jnp.where(old.feasible, before, 0)) / jnp.sum(old.feasible)
        gain = jnp.where(old.feasible, gain, relative * jnp.where(typical > 0, typical, 1))
    earned = jnp.isfinite(gain) & jnp.isfinite(relative) & jnp.isfinite(old.violation)
    return jnp.where(earned, gain, 0), jnp.where(earned, relative, 0)


def claim(
    key: PRNGKeyArray, visited: Int[Array, "t slots"], improves: Bool[Array, "t slots"], limit: int
) -> tuple[Int[Array, "limit slots"], Bool[Array, "limit slots"]]:
    """Draws up to `limit` of the subproblems that each child improves, and a mask of real draws."""
    count = len(visited)
    if limit >= count:
        return visited, improves
    shift = count.bit_length()
    ticket = (random.bits(key, visited.shape) >> (shift + 1)).astype(jnp.int32) << shift
    ticket = jnp.where(improves, ticket | jnp.arange(count, dtype=jnp.int32)[:, None], -1)
    drawn = [jnp.max(ticket, axis=0)]
    for _ in range(limit - 1):
        drawn.append(jnp.max(jnp.where(ticket < drawn[-1], ticket, -1), axis=0))
    tickets = jnp.stack(drawn)
    places = jnp.maximum(tickets, 0) & (2**shift - 1)
    claims = pick(visited, places, axis=0)
    return claims, tickets >= 0


def best_claimant(
    claims: Int[Array, "k slots"], bids: Float[Array, "k slots"], size: int
) -> Int[Array, " size"]:
    """Returns each subproblem's first child with the lowest finite bid; `slots` if none bids."""
    by_scatter = functools.partial(claimant_by_scatter, size=size)
    if claims.size * size > MOST_CLAIMS_IN_A_TABLE:
        return by_scatter(claims, bids)
    by_table = functools.partial(claimant_by_table, size=size)
    return jax.lax.platform_dependent(claims, bids, cpu=by_scatter, default=by_table)


def claimant_by_table(
    claims: Int[Array, "k slots"], bids: Float[Array, "k slots"], size: int
) -> Int[Array, " size"]:
    """More arithmetic than `claimant_by_scatter`, in a third of the launches."""
    is_claimed = claims.T.ravel() == jnp.arange(size)[:, None]
    table = jnp.where(is_claimed, bids.T.ravel(), jnp.inf)
    child = jnp.argmin(table, axis=1).astype(jnp.int32) // len(claims)
    return jnp.where(table.min(axis=1) < jnp.inf, child, claims.shape[1])


def claimant_by_scatter(
    claims: Int[Array, "k slots"], bids: Float[Array, "k slots"], size: int
) -> Int[Array, " size"]:
    """Both scatters take a minimum, so the order in which a GPU applies them cannot matter."""
    slots, claims = claims.shape[1], claims.astype(jnp.uint32)
    lowest = jnp.full(size, jnp.inf, bids.dtype).at[claims].min(bids)
    leads = (bids == take(lowest, claims)) & (bids < jnp.inf)
    child = jnp.where(leads, jnp.arange(slots, dtype=jnp.int32), slots)
    return jnp.full(size, slots, jnp.int32).at[claims].min(child)


def follow_front(
    scale: Float[Array, " m"], ideal: Float[Array, " m"], rows: Population, offspring: Population
) -> Float[Array, " m"]:
    """Returns the next scale: from the ideal point to the corners of the feasible rows' front."""
    low, width = front_extent(rows.f, rows.feasible)
    size = jnp.where(rows.feasible.sum() > 1, low + width - ideal, scale)
    size = jnp.where(size > 0, size, scale)
    if len(scale) > 3:
        size = jnp.maximum(size, _nondominated_reach(rows, offspring) - ideal)
    # The proportions follow slowly, but never far behind: a scale that chased a population
    # which has lost a part of the front would take away the reason to regain it.
    lag = jnp.log(scale) - jnp.log(size)
    return size * jnp.exp(jnp.clip(INERTIA * (lag - lag.mean()), -LAG, LAG))


def _nondominated_reach(rows: Population, offspring: Population) -> Float[Array, " m"]:
    """The greatest values in a sample of the offspring that no row dominates.

    With many objectives, the rows can lose several at once, and each tiny range then bars the way
    back along the others. Such offspring show that the front goes on.
    """
    held = jnp.where(rows.feasible[:, None], rows.f, jnp.inf)

    def unbeaten(f: Float[Array, "block m"]) -> Bool[Array, " block"]:
        return ~compare(held, f)[0].any(axis=0)

    f, feasible = offspring.f[::SAMPLE_STRIDE], offspring.feasible[::SAMPLE_STRIDE]
    nondominated = feasible & in_blocks(unbeaten, f, against=len(held))
    return jnp.max(jnp.where(nondominated[:, None], f, -jnp.inf), axis=0)
