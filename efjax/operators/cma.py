"""CMA-ES as a member: one run after another, each towards a different part of the front.

The update and its rates are those of N. Hansen, "The CMA Evolution Strategy: A Tutorial" (2016).
Samples are mirrored, with pairwise selection (Auger, Brockhoff and Hansen 2011).
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from efjax import random
from efjax.indexing import take
from efjax.kernels import unfused
from efjax.kinds import Kinds
from efjax.operators.arrays import fused_matmul, where_tree
from efjax.operators.base import Feedback, LateRows, Operator, Parents
from efjax.operators.discrete import ranges
from efjax.operators.variation import Batch
from efjax.selection.decomposition import Subproblems, require_subproblems
from efjax.selection.scalarizing import achievement, by_objective, feasible_first
from efjax.selection.weights import simplex_weights
from efjax.trees import pytree, static

SHORTEST_STEP, LONGEST_STEP = 1e-8, 0.4
AUGMENTATION = 0.02  # on the mean of the objectives
NO_RECORD = 1e30
LEAST_PART = 0.3  # of its reserve, which it keeps however far it lags
FIRST_SPREAD = 0.8  # of the first aims of several runs, as a part of the front


class Gaussian(NamedTuple):
    """Samples are `mean` + `step` · `shape` z, with z standard normal."""

    mean: Float[Array, " d"]
    step: Float[Array, ""]
    shape: Float[Array, "d d"]
    paths: Float[Array, "2 d"]  # recent moves in terms of z: for the step, and for the shape

    def sample(self, z: Float[Array, "n d"]) -> Float[Array, "n d"]:
        return self.mean + self.step * fused_matmul(z, self.shape.T)

    def adapted(
        self, z: Float[Array, "n d"], rank: Int[Array, " n"], count: Int[Array, ""]
    ) -> "Gaussian":
        """Makes one iteration on the `count` best rows, with the usual rates and negative weights.

        It multiplies the covariance's root by its change, so nothing is ever factorised.
        """
        d = len(self.mean)
        raw = jnp.where(rank < count, jnp.log((count + 1) / (2 * rank + 2.0)), 0)
        good, bad = jnp.maximum(raw, 0), jnp.maximum(-raw, 0)
        total, bad_total, squares = jnp.stack([good, bad, good**2]).sum(axis=1)
        good, mass = good / total, total**2 / squares  # the weights, and μ_eff
        # The rates c_σ and c_c, then c_1 and c_μ, and the sum of the negative weights.
        rates = jnp.stack([(mass + 2) / (d + mass + 5), (4 + mass / d) / (d + 4 + 2 * mass / d)])
        rank_one = 2 / ((d + 1.3) ** 2 + mass)
        rank_mu = jnp.minimum(1 - rank_one, 2 * (mass - 1.75 + 1 / mass) / ((d + 2) ** 2 + mass))
        negative = jnp.minimum(1 + rank_one / rank_mu, 1 / (d * rank_mu))

        move = jnp.sum(good[:, None] * z, axis=0)
        pull = jnp.sqrt(mass * rates * (2 - rates))
        paths = (1 - rates[:, None]) * self.paths + pull[:, None] * move
        weights = good - negative * bad / bad_total * d / (jnp.sum(z**2, axis=1) + 1e-9)
        change = rank_mu * fused_matmul(z.T * weights, z) + rank_one * jnp.outer(paths[1], paths[1])
        change -= (rank_mu * (1 - negative) + rank_one) * jnp.eye(d)
        shape = self.shape + fused_matmul(self.shape, change) / 2

        length = jnp.linalg.norm(paths[0]) / (d**0.5 * (1 - 1 / (4 * d) + 1 / (21 * d**2)))
        damping = 1 + rates[0] + 2 * jnp.maximum(jnp.sqrt((mass - 1) / (d + 1)) - 1, 0)
        size = jnp.sqrt(jnp.sum(shape**2) / d)
        step = self.step * size * jnp.exp(jnp.minimum(rates[0] / damping * (length - 1), 1))
        mean = self.mean + self.step * jnp.sum(self.shape * move, axis=1)
        return Gaussian(mean, jnp.minimum(step, LONGEST_STEP), shape / size, paths)


class Restart(NamedTuple):
    """One run of CMA-ES, from a start to the next restart."""

    gaussian: Gaussian
    aim: Float[Array, " m"]  # the point of the scaled front that it makes for
    size: Float[Array, ""]  # the samples that an iteration waits for
    record: Float[Array, ""]  # the lowest median fitness, which is slowly forgotten
    idle: Float[Array, ""]  # iterations since then


class CMAMemory(NamedTuple):
    run: Restart
    drawn: Float[Array, "slots d"]  # the z of the children that await their values
    restart_draws: Float[Array, " draws"]  # for the next run, should this one end
    samples: Float[Array, "most columns"]  # z, f and violation, the latest first
    gathered: Int[Array, ""]  # of those, how many belong to this iteration
    standing: Float[Array, ""] | None  # how often it has lately been near the population's best


@pytree
class CMA(Operator):
    """Runs CMA-ES with restarts, which learns how variables interact.

    The populations take its children, but cannot distract it. Its member needs a `Decomposition`.

    An iteration gathers samples over as many generations as it needs. A run ends once it has
    converged, stalled or fallen hopelessly behind the population. The next is of either sort: one
    that refines the population's best with the shape learnt so far, or a wide one.

    Attributes:
        kinds: The problem's discrete and unbounded variables, as `Traits.kinds` gives them.
        most: The most samples of an iteration. Wide runs have up to so many, to see past ripples.
        tolerance: With several objectives, the part of the front's range that counts as nothing.
        softness: Of the maximum over the objectives that a run minimises.
        wide_step, fine_step: The first step of a wide run, and the longest of one that refines.
        refining: The share of the runs that refine.
        roaming: The share of the wide runs that start from a random point.
        margin: How far past the front's ends a run may aim, as a part of its range.
        hopeless: A run ends when its values spread less than this part of its lag behind the best.
        first_size: The samples of an iteration of the first run, as a multiple of the usual number.
        patience: If given, it gives up most of its reserve after so many iterations behind the
            population's best.
        near: The lag that does not count as behind, in spreads of an iteration's values.

    References:
        Hansen, "The CMA evolution strategy: A tutorial", 2016.

    Examples:
        >>> subproblems = efjax.selection.Decomposition()
        >>> member = efjax.Member("cma", subproblems, efjax.operators.CMA(), mutation=0.0)
    """

    kinds: Kinds = static(default=())
    most: int = static(default=48)
    tolerance: float = 1e-3
    softness: float = 0.1
    wide_step: float = 0.15
    fine_step: float = 0.03
    refining: float = 0.5
    roaming: float = 0.5
    margin: float = 0.3
    hopeless: float = 0.01
    first_size: float = 1.0
    patience: float | None = None
    near: float = 2.0

    parents = 1
    knows_kinds = True

    def init(self, state: Subproblems, slots: int) -> CMAMemory:
        require_subproblems(self, state)
        return self._start(state, slots, jnp.zeros(state.population.f.shape[1]))

    def _start(self, state: Subproblems, slots: int, aim: Float[Array, " m"]) -> CMAMemory:
        rows, zero = state.population, jnp.zeros(())
        m, d = rows.f.shape[1], rows.x.shape[1]
        distance = jnp.max(jnp.minimum(state.shift(rows.f) - aim, 1e10), axis=1)
        mean = take(rows.x, jnp.argmin(feasible_first(distance, rows.violation)))
        gaussian = Gaussian(mean, zero + self.wide_step, jnp.eye(d), jnp.zeros((2, d)))
        run = Restart(
            gaussian,
            aim,
            zero + self.first_size * _usual_size(d),
            zero + NO_RECORD,
            zero,
        )
        samples = jnp.zeros((max(self.most, slots), d + m + 1))
        drawn, standing = jnp.zeros((slots, d)), None if self.patience is None else zero + 1
        return CMAMemory(run, drawn, jnp.zeros(3 + m + d), samples, jnp.int32(0), standing)

    def propose(
        self, key: PRNGKeyArray, memory: CMAMemory, state: Subproblems, parents: Parents
    ) -> tuple[Batch, CMAMemory]:
        slots, d = memory.drawn.shape
        normals = (slots + 1) // 2 * d
        draws = random.uniform(key, (normals + len(memory.restart_draws),))
        z = unfused(_normal, draws[:normals]).reshape(-1, d)
        z = jnp.stack([z, -z], axis=1).reshape(-1, d)[:slots]
        gaussian = memory.run.gaussian
        x = gaussian._replace(step=gaussian.step * ranges(self.kinds, z.shape[1])).sample(z)
        mirrored = jnp.abs(x - 2 * jnp.round(x / 2))  # so that the bounds make no plateau
        return mirrored, memory._replace(drawn=z, restart_draws=draws[normals:])

    def learn(self, memory: CMAMemory, state: Subproblems, feedback: Feedback) -> CMAMemory:
        run, children, d = memory.run, feedback.offspring, memory.drawn.shape[1]
        # The new samples go before those that this iteration has already gathered.
        fresh, at = feedback.mine.sum(dtype=jnp.int32), jnp.arange(len(memory.samples))
        rows = jnp.column_stack([memory.drawn, children.f, children.violation])
        source = jnp.where(at < fresh, jnp.argmax(feedback.mine) + at, len(rows) + at - fresh)
        samples = take(jnp.concatenate([rows, memory.samples]), source)
        count = jnp.minimum(memory.gathered + fresh, len(at))

        # The next iteration of this run.
        fitness = self._fitness(state, samples[:, d:-1], samples[:, -1], run.aim)
        fitness = jnp.where(at < count, fitness, jnp.inf)
        ahead = (fitness[:, None] < fitness) | ((fitness[:, None] == fitness) & (at[:, None] < at))
        rank = ahead.sum(axis=0, dtype=jnp.int32)
        lowest, median = fitness.min(), jnp.max(jnp.where(2 * rank <= count, fitness, -jnp.inf))
        # The worse of each mirrored pair ranks behind all the better, or the two would cancel.
        loses = (ahead & (samples[:, :1] == -samples[:, 0])).any(axis=0) | (at >= count)
        rank = jnp.where(loses[:, None] == loses, ahead, loses).sum(axis=0, dtype=jnp.int32)
        record = jnp.minimum(median, run.record + 0.03 * (median - run.record))
        continued = run._replace(
            gaussian=run.gaussian.adapted(samples[:, :d], rank, count),
            record=jnp.minimum(record, NO_RECORD),
            idle=jnp.where(median < run.record, 0, run.idle + 1),
        )

        # A restart with a random aim, which takes over if this run has converged or stalled.
        aim = -jnp.log(memory.restart_draws[3 : 3 + len(run.aim)])
        aim = (1 + self.margin) * (aim / sum(by_objective(aim)) - 1 / len(aim))
        held = state.population
        rivals = self._fitness(state, held.f, held.violation, jnp.stack([run.aim, aim])[:, None])
        tolerance = self.tolerance if len(aim) > 1 else 0
        spread, lag = median - lowest, lowest - rivals[0].min()
        over = spread <= tolerance + self.hopeless * lag
        over |= (continued.gaussian.step < SHORTEST_STEP) | (continued.idle > 10 + 30 * d / count)
        best = take(held.x, jnp.argmin(rivals[1]))
        following = self._next_run(continued, aim, best, memory.restart_draws)
        due = count >= run.size
        run = where_tree(due, where_tree(over, following, continued), run)
        if memory.standing is not None and self.patience is not None:
            change = due * ((lag <= self.near * spread) - memory.standing) / self.patience
            memory = memory._replace(standing=memory.standing + change)
        return memory._replace(run=run, samples=samples, gathered=jnp.where(due, 0, count))

    def wanted_share(self, memory: CMAMemory, reserved: Float[Array, ""]) -> Float[Array, ""]:
        if memory.standing is None:
            return reserved
        return reserved * jnp.clip(2 * jnp.mean(memory.standing), LEAST_PART, 1)

    def learn_late(
        self, memory: CMAMemory, state: Subproblems, feedback: Feedback, late: LateRows
    ) -> CMAMemory:
        z = self._draws_of(memory, late.rows.x)
        return self._inject(memory, state, feedback._replace(offspring=late.rows), z, late.mine)

    def _draws_of(self, memory: CMAMemory, x: Batch) -> Batch:
        """Returns the z that would give these rows today."""
        mean, step, shape, _ = memory.run.gaussian
        offsets = (x - mean) / (step * ranges(self.kinds, len(mean)))
        return jnp.nan_to_num(jnp.linalg.solve(shape, offsets.T).T, posinf=0, neginf=0)

    def _inject(
        self,
        memory: CMAMemory,
        state: Subproblems,
        feedback: Feedback,
        z: Batch,
        mine: Bool[Array, " slots"],
    ) -> CMAMemory:
        """Learns from rows that an earlier Gaussian drew, with their z cut to a usual length.

        See N. Hansen, "Injecting External Solutions Into CMA-ES" (2011).
        """
        slots, d = memory.drawn.shape
        longest = d**0.5 + 2 * d / (d + 2)
        z *= jnp.minimum(longest / (jnp.linalg.norm(z, axis=1, keepdims=True) + 1e-20), 1)
        first = jnp.argsort(~mine, stable=True)[:slots]  # `learn` expects its own rows in a row
        own = feedback._replace(mine=take(mine, first), offspring=feedback.offspring.take(first))
        return CMA.learn(self, memory._replace(drawn=take(z, first)), state, own)

    def _next_run(
        self, last: Restart, aim: Array, best: Float[Array, " d"], restart_draws: Array
    ) -> Restart:
        """Returns a run that refines `best`, a wide one around it, or one from a random point."""
        d, (sort_draw, step_draw, start_draw) = len(best), restart_draws[:3]
        refines = sort_draw < self.refining
        bounded = ranges(self.kinds, d) == 1
        roams = ~refines & (start_draw < self.roaming)
        gaussian = Gaussian(
            mean=jnp.where(roams & bounded, 0.1 + 0.8 * restart_draws[-d:], best),
            step=jnp.where(refines, self.fine_step * 10**-step_draw, self.wide_step),
            shape=jnp.where(refines, last.gaussian.shape, np.eye(d)),
            paths=jnp.zeros((2, d)),
        )
        size = jnp.where(refines | roams, _usual_size(d), self.most)
        return Restart(gaussian, aim, size, jnp.full((), NO_RECORD), jnp.zeros(()))

    def _fitness(self, state: Subproblems, f: Array, violation: Array, aim: Array) -> Array:
        """Returns what a run minimises. `aim` may have leading axes."""
        m = f.shape[1]
        if m == 1:
            return feasible_first(f[:, 0] + aim[..., 0], violation)
        terms = by_objective(jnp.clip(state.shift(f) - aim, -1e10, 1e10))
        # A log-sum-exp, written term by term so that it fuses into one kernel.
        largest = achievement(terms)
        excess = jnp.log(sum(jnp.exp((term - largest) / self.softness) for term in terms))
        value = largest + self.softness * excess + AUGMENTATION / m * sum(terms)
        return feasible_first(value, violation)


@pytree
class ParallelCMA(CMA):
    """Several runs of `CMA` at a time, which take its slots in turn.

    An iteration needs a generation, so large generations are better spent on several small runs.
    Its member needs a ceiling.
    """

    runs: int = static(default=2)

    def init(self, state: Subproblems, slots: int) -> CMAMemory:
        require_subproblems(self, state)
        m = state.population.f.shape[1]
        aims = FIRST_SPREAD * (simplex_weights(self.runs, m) - 1 / m) * (self.runs >= m)
        each = math.ceil(slots / self.runs)
        return jax.vmap(lambda aim: self._start(state, each, aim))(jnp.asarray(aims, float))

    def propose(
        self, key: PRNGKeyArray, memory: CMAMemory, state: Subproblems, parents: Parents
    ) -> tuple[Batch, CMAMemory]:
        keys = jax.random.wrap_key_data(random.bits(key, (self.runs, 2)), impl="threefry2x32")
        propose = jax.vmap(super().propose, (0, 0, None, None), (1, 0))
        x, memory = propose(keys, memory, state, parents)
        return x.reshape(-1, x.shape[-1])[: len(parents.origin)], memory

    def learn(self, memory: CMAMemory, state: Subproblems, feedback: Feedback) -> CMAMemory:
        slots = len(feedback.mine)
        turns = np.arange(math.ceil(slots / self.runs) * self.runs, dtype=np.int32)

        def learn_one(memory: CMAMemory, turns: Int[Array, " each"]) -> CMAMemory:
            rows = jnp.minimum(turns, slots - 1)
            mine, children = take(feedback.mine, rows) & (turns < slots), feedback.offspring
            own = feedback._replace(mine=mine, offspring=children.take(rows))
            return CMA.learn(self, memory, state, own)

        return jax.vmap(learn_one)(memory, jnp.asarray(turns.reshape(-1, self.runs).T))

    def learn_late(
        self, memory: CMAMemory, state: Subproblems, feedback: Feedback, late: LateRows
    ) -> CMAMemory:
        """Each row goes to the run under which its z has the most usual length."""
        z = jax.lax.map(lambda memory: self._draws_of(memory, late.rows.x), memory)
        nearest = jnp.argmin(jnp.abs(jnp.log(jnp.mean(z**2, axis=2) + 1e-20)), axis=0)
        mine = late.mine & (nearest == jnp.arange(self.runs)[:, None])
        inject = jax.vmap(self._inject, (0, None, None, 0, 0))
        return inject(memory, state, feedback._replace(offspring=late.rows), z, mine)


def _normal(uniform: Array) -> Array:
    return 2**0.5 * jax.lax.erf_inv(2 * uniform - 1)


def _usual_size(variables: int) -> float:
    """Returns the samples that suffice for an iteration: a little under CMA-ES's default λ.

    Waiting a generation for the last few would nearly double it.
    """
    return 0.7 * (4 + int(3 * math.log(variables)))
