"""Bayesian optimisation: children that Gaussian processes expect to advance the front most."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from efjax import random
from efjax.indexing import take
from efjax.kinds import UNORDERED, Kinds, columns_of, snap
from efjax.operators import plateaus
from efjax.operators.arrays import pushed
from efjax.operators.base import Awaited, Feedback, LateRows, Operator, Parents
from efjax.operators.discrete import ranges
from efjax.operators.gaussian_process import PRIORS, Hyperparameters, Posterior, fit
from efjax.operators.variation import Batch
from efjax.population import Population, front_extent, inliers
from efjax.selection.base import Ranked
from efjax.selection.region import Region
from efjax.selection.scalarizing import INFEASIBLE, achievement, feasible_first
from efjax.trees import pytree, static

ALPHA = 0.03  # of α-dominance, so that a tiny gain in one objective is worth no great loss
SOFTNESS = 0.1
OPTION_DISTANCE = 0.4  # so that two options are about as far apart as two random numbers
ABSENT = 1e7  # where the rows lie that are not on the front
APART = 0.02  # the least distance between two rows of a batch, in radii of the model's data
DESCENT_STEPS = 12
URGE = 30.0  # the worth of coming a range nearer to a preference, in widths of the front
REGION_WIDTH = 0.2  # the least that is assumed, in ranges of the whole front
FRONT_GAP, HUGE_GAP = 20.0, 1e4  # for `inliers`; a young front has wide gaps of its own

Outputs = Float[Array, "outputs n"]  # the objectives, then how far a constraint is broken


class Observations(NamedTuple):
    """The latest evaluations of all members, and the processes' hyperparameters."""

    x: Float[Array, "remembered d"]  # the latest first
    outputs: Float[Array, "remembered outputs"]
    known: Bool[Array, " remembered"]
    hyperparameters: Hyperparameters  # of each output's process
    seen: Int[Array, ""]  # the evaluations since the first population
    region: Region | None = None  # in a run that is steered


@pytree
class Surrogate(Operator):
    """Fits Gaussian processes to all members' evaluations near a parent, and searches those.

    Its member needs a ranked population, such as `Pareto()`.

    Attributes:
        remembered, fitted: How many of the latest rows it keeps, and how many of those it fits.
        screened, refined: How many candidates it predicts, and how many of those first go downhill
            on the model.
        optimism: The most standard deviations by which a lower confidence bound is below the mean.
        scatter: How far a refined candidate may aim from its start, on the front's scale.
        wide: The share of the candidates in which some variables are drawn afresh.
        lifetime: The evaluations after which it fits nothing more, and should get no slots.
        half_life: If given, it wants half of its reserve after so many evaluations, less and less
            from then on, and none after its `lifetime`.
        awaited: Candidates that are being evaluated, from which its children keep away.
        avoids_plateaus: Whether to shun places whose results keep recurring, as in tuning tasks.
        kinds: The problem's discrete and unbounded variables, as `Traits.kinds` gives them.

    References:
        Rasmussen and Williams, "Gaussian processes for machine learning", MIT Press, 2006.

    Examples:
        >>> model = efjax.operators.Surrogate(fitted=64)
        >>> member = efjax.Member("model", efjax.selection.Pareto(), model, mutation=0.0)
    """

    kinds: Kinds = static(default=())
    remembered: int = static(default=512)
    fitted: int = static(default=96)
    screened: int = static(default=128)
    refined: int = static(default=24)
    optimism: float = 1.0
    scatter: float = 0.2
    wide: float = 0.15
    lifetime: int | None = static(default=None)
    half_life: float | None = None
    awaited: Awaited | None = None
    avoids_plateaus: bool = static(default=False)

    parents = 1
    knows_kinds = True

    def init(self, state: Ranked, slots: int) -> Observations:
        if not isinstance(state, Ranked):
            raise TypeError("Surrogate needs a ranked population: give its member a Pareto.")
        x, outputs = state.population.x[: self.remembered], _outputs(state.population)
        new = ~jnp.tril((x[:, None] == x).all(axis=2), -1).any(axis=1)
        rows = x, outputs[: len(x)], new
        spare = [(0, self.remembered - len(x)), (0, 0)]
        prior = Hyperparameters.prior(outputs.shape[1], features(self.kinds, x).shape[1])
        x, outputs, new = (jnp.pad(part, spare[: part.ndim]) for part in rows)
        return Observations(x, outputs, new, prior, jnp.int32(0))

    def learn(self, memory: Observations, state: Ranked, feedback: Feedback) -> Observations:
        rows = feedback.generation_rows or feedback.offspring
        # Slots that only paid for a gradient repeat a child, and look like failures.
        new = jnp.isfinite(rows.violation) | (rows.x != jnp.roll(rows.x, 1, axis=0)).any(axis=1)
        x, outputs, known = pushed((rows.x, _outputs(rows), new), memory[:3])
        return memory._replace(x=x, outputs=outputs, known=known, seen=memory.seen + len(rows))

    def steer(self, memory: Observations, state: Ranked, region: Region) -> Observations:
        return memory._replace(region=region)

    def learn_late(
        self, memory: Observations, state: Ranked, feedback: Feedback, late: LateRows
    ) -> Observations:
        new = late.rows.x, _outputs(late.rows), late.real
        joined = [jnp.concatenate(pair) for pair in zip(new, memory[:3], strict=True)]
        kept = jnp.argsort(~joined[2], stable=True)[: self.remembered]
        x, outputs, known = (take(column, kept) for column in joined)
        seen = memory.seen + late.real.sum(dtype=jnp.int32)
        return memory._replace(x=x, outputs=outputs, known=known, seen=seen)

    def beside(self, awaited: Awaited) -> "Surrogate":
        return dataclasses.replace(self, awaited=awaited)

    def wanted_share(self, memory: Observations, reserved: Float[Array, ""]) -> Float[Array, ""]:
        if self.half_life is None:
            return reserved
        share = reserved / (1 + (memory.seen / self.half_life) ** 2)
        return share if self.lifetime is None else jnp.where(memory.seen < self.lifetime, share, 0)

    def fast_forward(self, memory: Observations, evaluations: Int[Array, ""]) -> Observations:
        return memory._replace(seen=memory.seen + evaluations)

    def propose(
        self, key: PRNGKeyArray, memory: Observations, state: Ranked, parents: Parents
    ) -> tuple[Batch, Observations]:
        if self.lifetime is None:
            x, hyperparameters = self._search(key, memory, state, parents)
        else:
            x, hyperparameters = jax.lax.cond(
                memory.seen < self.lifetime,
                lambda: self._search(key, memory, state, parents),
                lambda: (take(state.population.x, parents.origin), memory.hyperparameters),
            )
        return x, memory._replace(hyperparameters=hyperparameters)

    def _search(
        self, key: PRNGKeyArray, memory: Observations, state: Ranked, parents: Parents
    ) -> tuple[Batch, Hyperparameters]:
        """Fits the processes near the first parent. Returns the children, and what was learnt."""
        tie_key, trial_key, aim_key, optimism_key = random.split(key, 4)
        held, children = state.population, len(parents.origin)
        x, values, known = self._near(memory, take(held.x, parents.origin[:1]))
        points, count = features(self.kinds, x), known.sum()
        middle = jnp.sum(jnp.where(known[:, None], points, 0), axis=0) / count
        points = jnp.where(known[:, None], points - middle, 0)
        radius = jnp.sqrt(jnp.sum(points**2) / count + 1e-14)
        points /= radius
        models, hyperparameters = jax.vmap(fit, (0, None, 0, None))(
            memory.hyperparameters, points, values, known
        )
        front = Acquisition.of(held, state.breeders, models.median, memory.region)

        def place(x: Batch) -> Array:
            return (features(self.kinds, x) - middle) / radius

        def floored(f: Outputs) -> Outputs:
            return jnp.maximum(f, plateaus.floors(values, known)) if self.avoids_plateaus else f

        def expected(x: Batch) -> Array:
            return floored(jax.vmap(lambda model: model.unwarp(model.mean(place(x))))(models))

        # Candidates: variations of the best rows, of which the first also descend on the model.
        merit = front.merit(values) + 1e-4 * random.uniform(tie_key, known.shape)
        merit = jnp.where(known, merit, -jnp.inf)
        tried, origin = self._trials(trial_key, x, merit, radius, 2 * children)
        refined, d = max(self.refined, children), x.shape[1]
        draws = random.uniform(aim_key, (held.f.shape[1] + 1, refined))
        aim = front.scaled(take(values.T, origin[:refined]).T)
        aim += self.scatter * jnp.log(draws[1:] / (1 - draws[1:]))
        trust = radius * 10 ** -draws[0, :, None]
        units = ranges(self.kinds, d) * ~columns_of(self.kinds, d, *UNORDERED)
        best = descend(lambda x: front.cost(expected(x), aim), tried[:refined], trust, units)

        # The children: the candidates whose lower confidence bounds advance the front most.
        candidates = snap(self.kinds, jnp.concatenate([best, tried[refined:]]))
        at = place(candidates)
        mean, deviation = jax.vmap(lambda model: model.predict(at))(models)
        gap = jnp.min(jnp.where(known, jnp.sum((at[:, None] - points) ** 2, axis=2), 1), axis=1)

        def lower_bound(optimism: Array) -> Array:
            return floored(jax.vmap(Posterior.unwarp)(models, mean - optimism * deviation))

        optimism = self.optimism * random.uniform(optimism_key, (children,)) ** 2
        free = gap > 1e-8
        if self.awaited is not None:  # as if they had been chosen earlier in this batch
            front = front.joined(expected(self.awaited.x), self.awaited.real)
            apart = jnp.sum((at[:, None] - place(self.awaited.x)) ** 2, axis=2) > APART**2
            free &= jnp.all(apart | ~self.awaited.real, axis=1)
        handicap = None
        if self.avoids_plateaus:
            relevance = jnp.exp(models.logs[:, len(PRIORS) :]).max(axis=0)
            results = front.scaled(values).T
            handicap = plateaus.handicaps(at * relevance, points * relevance, results, known)
        chosen = choose_batch(front, lower_bound, optimism, at, free, handicap)
        return take(candidates, chosen), hyperparameters

    def _near(
        self, memory: Observations, centre: Float[Array, "1 d"]
    ) -> tuple[Batch, Array, Array]:
        """The rows to fit, their outputs with failures as the worst, and which rows are known."""
        offset = features(self.kinds, memory.x) - features(self.kinds, centre)
        nearness = jnp.where(memory.known, -jnp.sum(offset**2, axis=1), -jnp.inf)
        nearness, rows = jax.lax.top_k(nearness, self.fitted)
        values, known = take(memory.outputs, rows).T, nearness > -jnp.inf
        sound = _not_failures(values.T, known)
        worst = jnp.max(jnp.where(sound, values, -jnp.inf), axis=1)
        worst = jnp.where(jnp.isfinite(worst), worst, 0)[:, None]
        return take(memory.x, rows), jnp.where(sound, values, worst), known

    def _trials(
        self, key: PRNGKeyArray, x: Batch, merit: Array, radius: Array, least: int
    ) -> tuple[Batch, Int[Array, " trials"]]:
        """Blends and mutants of the rows, mostly of those on the front, and where each began."""
        row_key, column_key = random.split(key)
        size, d = max(self.screened, least), x.shape[1]
        depth, first, second, *draws = random.uniform(row_key, (8, size))
        leaders, count = jnp.sum(merit >= 0), jnp.sum(merit > -jnp.inf)
        pool = leaders + (count - leaders) * depth**3
        order = jax.lax.top_k(merit, len(x))[1]
        origin, mate = take(order, (jnp.stack([first, second]) * pool).astype(jnp.int32))
        a, b, units = take(x, origin), take(x, mate), ranges(self.kinds, d)

        length, sparsity, blends, along, jumps = (draw[:, None] for draw in draws)
        noise, coin, fresh = random.uniform(column_key, (3, size, d))
        changes = coin < jnp.exp(-np.log(d) * sparsity)
        step = 3 * radius / d**0.5 * jnp.exp(-3.5 * length) * (2 * noise - 1) * units
        moved = a + (blends < 0.4) * (1.5 * along - 0.25) * (b - a) + changes * step
        fresh = jnp.where(units < 1, a + (fresh - 0.5) * units, fresh)
        mixed = jnp.where(coin < 0.5 / d, fresh, jnp.where(noise < 0.3, b, a))
        moved = jnp.where(columns_of(self.kinds, d, *UNORDERED), mixed, moved)
        return jnp.clip(jnp.where((jumps < self.wide) & changes, fresh, moved), 0, 1), origin


def features(kinds: Kinds, x: Batch) -> Float[Array, "n features"]:
    """Returns `x` in its ranges, with the options of each choice one-hot encoded."""
    if not kinds:
        return x
    scaled = (x - 0.5) / ranges(kinds, x.shape[1])
    kept = np.flatnonzero(~columns_of(kinds, x.shape[1], "choice"))
    parts = [scaled.at[:, kept].get(unique_indices=True)]  # so its gradient adds in a fixed order
    for block in kinds:
        if block.kind == "choice":
            options = block.to_index(x[:, block.columns])[..., None] == jnp.arange(block.levels)
            parts.append(OPTION_DISTANCE * options.reshape(len(x), -1))
    return jnp.hstack(parts)


def _not_failures(outputs: Float[Array, "n outputs"], known: Bool[Array, " n"]) -> Array:
    """Returns the known rows, except failures and large numbers that stand for failures.

    A heavy tail has outliers too, whose other outputs are true. So an outlier counts as a failure
    only if it is huge, or if another row has the very same outputs.
    """
    finite = known & jnp.isfinite(outputs).all(axis=1)
    repeated = jnp.sum((outputs[:, None] == outputs).all(axis=2) & known, axis=1) > 1
    return jnp.where(repeated, inliers(outputs, finite), inliers(outputs, finite, HUGE_GAP))


def _outputs(rows: Population) -> Float[Array, "n outputs"]:
    """The objectives, then how far the worst constraint is from being met."""
    if rows.outputs.shape == rows.f.shape:  # a region needs no model: it is known in `f`
        return rows.f
    worst = rows.violation if rows.limits is None else rows.limits.max(axis=1)
    return jnp.column_stack([rows.f, worst])


class Acquisition(NamedTuple):
    """Scores predicted outputs against the front so far."""

    low: Float[Array, " m"]
    width: Float[Array, " outputs"]
    points: Float[Array, "m n"]
    region: Region | None = None

    @classmethod
    def of(
        cls,
        rows: Population,
        count: Int[Array, ""],
        typical: Float[Array, " outputs"],
        region: Region | None = None,
    ) -> Any:
        """Takes the `count` leading rows as the front. While few, `typical` sets the scale."""
        m, on_front = rows.f.shape[1], (jnp.arange(len(rows)) < count) & rows.feasible
        low, width = front_extent(rows.f, inliers(rows.f, on_front, FRONT_GAP))
        count = jnp.where(on_front[0], count, 1)
        width = jnp.where(count > 1, width, 0) + typical[:m] / count.astype(float) ** 3
        if region is not None:  # the few rows inside it say little of its shape
            width = jnp.maximum(width, REGION_WIDTH * region.scale)
        front = cls(low, jnp.concatenate([width, typical[m:]]), rows.f.T, region)
        return front._replace(points=jnp.where(on_front, front.scaled(rows.f.T), ABSENT))

    def joined(self, f: Outputs, mask: Bool[Array, " n"]) -> "Acquisition":
        """Returns it with the masked outputs on its front, as far as they are feasible."""
        points = jnp.where(mask & (self.excess(f) == 0), self.scaled(f), ABSENT)
        return self._replace(points=jnp.hstack([self.points, points]))

    def scaled(self, f: Outputs) -> Float[Array, "m n"]:
        """Returns the objectives on the front's scale, each with a little of their sum."""
        m = len(self.low)
        y = jnp.clip((f[:m] - self.low[:, None]) / self.width[:m, None], -1e6, 1e6)
        return y + ALPHA * y.sum(axis=0)

    def excess(self, f: Outputs) -> Float[Array, " n"]:
        """Returns the scaled violation, with the distance from any region of interest."""
        m = len(self.low)
        violation = jnp.maximum(f[m:] / self.width[m:, None], 0).sum(axis=0)
        if self.region is None:
            return violation
        return violation + self.region.distance(f[:m].T) / REGION_WIDTH

    def steered(self, cost: Float[Array, " n"], f: Outputs) -> Float[Array, " n"]:
        """Returns a cost that is lower for coming nearer to the user's preference than any row."""
        if self.region is None:
            return cost
        return cost - URGE * self.region.advance(f[: len(self.low)].T)

    def merit(self, f: Outputs) -> Float[Array, " n"]:
        """Returns how much each could lose in all objectives before the front dominated it."""
        epsilon = jnp.min(
            jnp.max(self.points[:, :, None] - self.scaled(f)[:, None], axis=0), axis=0
        )
        return -feasible_first(self.steered(-jnp.minimum(epsilon, 1e2), f), self.excess(f))

    def cost(self, f: Outputs, aim: Float[Array, "m n"]) -> Float[Array, " n"]:
        """Returns a smooth measure of how far each falls short of its aim."""
        return self.steered(achievement(self.scaled(f) - aim, SOFTNESS), f) + 10 * self.excess(f)


def descend(
    cost: Callable[[Batch], Float[Array, " n"]],
    start: Batch,
    trust: Float[Array, "n 1"],
    units: Float[np.ndarray, " d"],
) -> Batch:
    """Minimises `cost` by Barzilai–Borwein steps, within `trust` `units` of each start."""

    def total(away: Batch) -> tuple[Array, Array]:
        each = cost(start + away * units)
        return each.sum(), each

    def length(rows: Batch) -> Array:
        return jnp.linalg.norm(rows, axis=1, keepdims=True) + 1e-20

    def step(_: int, carry: Any) -> Any:
        away, last, last_gradient, best, lowest = carry
        gradient, value = jax.grad(total, has_aux=True)(away)
        gradient = jnp.where(jnp.isfinite(gradient), gradient, 0)
        best, lowest = jnp.where((value < lowest)[:, None], away, best), jnp.fmin(value, lowest)
        curvature = jnp.sum((away - last) * (gradient - last_gradient), axis=1, keepdims=True)
        longest = trust / length(gradient)
        rate = jnp.where(
            curvature > 0, jnp.minimum(length(away - last) ** 2 / curvature, longest), longest / 2
        )
        onward = jnp.clip(away - rate * gradient, -start / some, (1 - start) / some)
        return onward * jnp.minimum(trust / length(onward), 1), away, gradient, best, lowest

    some, still = np.where(units > 0, units, 1), jnp.zeros_like(start)
    carry = still, still, still, still, jnp.full(len(start), jnp.inf)
    return start + units * jax.lax.fori_loop(0, DESCENT_STEPS, step, carry)[3]


def choose_batch(
    front: Acquisition,
    lower_bound: Callable[[Array], Outputs],
    optimism: Float[Array, " children"],
    places: Float[Array, "n features"],
    free: Bool[Array, " n"],
    handicap: Float[Array, " n"] | None = None,
) -> Int[Array, " children"]:
    """Chooses the `free` candidate of most merit, less any `handicap`, at each `optimism`.

    Each choice joins the front, so that the next one goes elsewhere.
    """

    def choose(carry: Any, deviations: Array) -> Any:
        points, free, turn = carry
        f = lower_bound(deviations)
        merit = jnp.nan_to_num(front._replace(points=points).merit(f), nan=-1e30)
        row = jnp.argmax(jnp.where(free, merit if handicap is None else merit - handicap, -jnp.inf))
        free &= jnp.sum((places - places[row]) ** 2, axis=1) > APART**2
        point = jnp.where(merit[row] <= -INFEASIBLE, ABSENT, front.scaled(f)[:, row])
        points = jnp.where(jnp.arange(points.shape[1]) == turn, point[:, None], points)
        return (points, free, turn + 1), row

    points = jnp.pad(front.points, ((0, 0), (len(optimism), 0)), constant_values=ABSENT)
    return jax.lax.scan(choose, (points, free, 0), optimism)[1]
