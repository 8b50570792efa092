"""Gradients for a `Descent` that are estimated from pairs of children on opposite sides of it.

The estimate is that of Salimans et al., "Evolution Strategies as a Scalable Alternative to
Reinforcement Learning" (2017). The step size follows Hansen, "CMA-ES with Two-Point Step-Size
Adaptation" (2008).
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from efjax import random
from efjax.indexing import take, where_rows
from efjax.operators.arrays import matmul
from efjax.operators.base import Feedback, NoiseNews
from efjax.operators.bezier import Bezier, Controls, regression
from efjax.operators.descent import DescentMemory, Frame, Gradients, importance, moved, moving_mean
from efjax.population import Population
from efjax.selection.shortlist import PREFERENCES
from efjax.trees import pytree

CYCLE = 14  # of so many pairs, two retrace the latest steps and one shows the average
ROUND = 48  # the pairs that make a whole step, unless a generation has more
SIDES = np.array([3, 0], np.int32)  # added to its turn, for the sides of a pair that shows
NARROWEST, WIDEST = 1e-5, 100.0
OVERREACH = 0.4


class Pairs(NamedTuple):
    """The outputs of mirrored pairs of children."""

    turn: Int[Array, " n"]  # the place in the sequence of preferences, which also gives the role
    middle: Float[Array, "n outputs"]  # of the two sides' objectives and constraints
    half: Float[Array, "n outputs"]  # of their difference
    usable: Bool[Array, " n"]


class Sampling(NamedTuple):
    overshoot: Float[Array, ""]  # of late, from −1 (always too short) to 1
    recent: Pairs  # the latest first
    turn: Int[Array, " pairs"]  # of the next pairs
    offsets: Float[Array, "pairs d"]  # of the pairs that await their values
    noise: Float[Array, " m"]
    remaining: Float[Array, ""]  # of a noisy run's budget


@pytree
class Antithetic(Gradients):
    """The step size is σ, the deviation of a pair's offset, to which steps are proportional too.

    Each pair has its own preference, and most point in a random direction. A few lie along the
    latest steps and show whether those were too long, which adapts σ in a few rounds whatever d is.

    A step on a noisy gradient always looks too long, although the average of such steps gains. So
    under noise σ also grows until the pairs' differences stand out from the noise, up to a limit
    that falls to 0 with the budget.

    Attributes:
        learning_rate: A round's step, as a multiple of the weighted mean of its offsets.
        adaptation_rate: The most that σ's logarithm changes in a round.
        cooling: Failing other evidence, σ falls with this power of the age, and so does its bias.
        along: The factor on offsets along the Pareto set, whose large effect hides the others.
        clearance: The least difference that is wanted, in deviations of the noise.
        boldest: The σ up to which noise can raise it at the start of a run.
        haste: Both rates start 1 + `haste` times as high.
        youth: The rounds after which half of `haste` is left.
    """

    learning_rate: float = 1.5
    adaptation_rate: float = 0.3
    cooling: float = 0.25
    along: float = 0.35
    clearance: float = 1.5
    boldest: float = 2.0
    haste: float = 0.0
    youth: float = 20.0

    first_step_size = 0.3

    def init(self, model: Bezier, controls: Controls, first: Population, slots: int) -> Sampling:
        pairs, zero = (slots + 1) // 2, jnp.zeros(())
        size = max(pairs, ROUND)
        values = jnp.zeros((size, first.outputs.shape[1]))
        return Sampling(
            overshoot=zero,
            recent=Pairs(jnp.zeros(size, jnp.int32), values, values, jnp.zeros(size, bool)),
            turn=jnp.arange(pairs, dtype=jnp.int32),
            offsets=jnp.zeros((pairs, model.variables)),
            noise=jnp.zeros(model.objectives),
            remaining=zero,
        )

    def children(
        self, key: PRNGKeyArray, model: Bezier, memory: DescentMemory, slots: int
    ) -> tuple[Float[Array, "slots d"], Sampling]:
        turn, (latest, average, _) = memory.source.turn, memory.controls
        retraces, shows = (role[:, None] for role in _roles(turn))
        basis, other = jnp.split(
            model.basis(model.preferences(jnp.append(turn, turn + SIDES[0]))), 2
        )
        chord = shows * (other - basis) / 2  # the average is shown at two preferences
        centres = matmul(
            jnp.hstack([~shows * basis, shows * basis + chord]), jnp.vstack([latest, average])
        )
        aimed = matmul(jnp.hstack([retraces * basis, chord]), jnp.vstack([memory.path, average]))
        sigma = model.by_column(memory.step_size, jnp.minimum(memory.step_size, 1))
        drawn = 3**0.5 * sigma * (2 * random.uniform(key, aimed.shape) - 1)
        drawn -= (1 - self.along) * model.along_front(average, drawn)
        offsets = jnp.where(retraces | shows, aimed, drawn)
        points = centres[:, None] + jnp.array([[1.0], [-1.0]]) * offsets[:, None]
        return points.reshape(-1, model.variables)[:slots], memory.source._replace(offsets=offsets)

    def learn(
        self, model: Bezier, memory: DescentMemory, feedback: Feedback
    ) -> tuple[DescentMemory, Bool[Array, " slots"], Int[Array, " slots"]]:
        source, sigma = memory.source, memory.step_size
        turn, size = source.turn, len(source.recent.turn)
        whole = _in_pairs(feedback.mine).all(axis=1)  # the pairs of which both sides got a slot
        failed = _in_pairs(jnp.isinf(feedback.offspring.violation))
        finite, count = ~failed.any(axis=1), whole.sum(dtype=jnp.int32)
        values = where_rows(finite, _in_pairs(feedback.offspring.outputs), 0.0) / 2
        new = Pairs(turn, values.sum(axis=1), values[:, 0] - values[:, 1], finite)
        place = jnp.arange(size, dtype=jnp.int32)
        place = jnp.where(place < count, place, place - count + len(turn))
        recent = jax.tree.map(lambda *both: take(jnp.concatenate(both), place), new, source.recent)

        # The new pairs lead the recent ones.
        weights, roles = model.preferences(recent.turn), _roles(recent.turn)
        basis = model.basis(weights)
        difference, typical = _differences(recent, weights, basis, *roles, memory.frame)
        difference, basis, retraces, shows = (a[: len(turn)] for a in (difference, basis, *roles))
        difference = jnp.where(finite, difference, failed @ jnp.array([1.0, -1.0]))
        pull = jnp.where(whole & ~retraces & ~shows, difference, 0) / (size * (1 - 3 / CYCLE))
        haste = 1 + self.haste * self.youth / (self.youth + memory.controls.age)
        step = -haste * self.learning_rate * basis.shape[1] * matmul(basis.T * pull, source.offsets)
        rounds = count / size
        memory = moved(model, memory, step, rounds, margin=2 * jnp.minimum(sigma, 1))

        overshoot = moving_mean(source.overshoot, jnp.clip(difference, -1, 1), whole & retraces, 12)
        growth = -self.adaptation_rate * overshoot**3 - self.cooling / (memory.controls.age + 10)
        drowned = (typical[: model.objectives] < self.clearance * source.noise).any()
        drowned &= sigma < self.boldest * source.remaining**2
        growth = jnp.where(drowned, self.adaptation_rate / 3, growth)
        lost = jnp.sum(whole & failed.all(axis=1)) / size
        sigma *= jnp.exp(rounds * haste * growth - 2 * self.adaptation_rate * lost)
        turn = (turn + count) % (PREFERENCES * CYCLE)
        memory = memory._replace(
            step_size=jnp.clip(sigma, NARROWEST, WIDEST if model.unbounded.any() else 1),
            source=source._replace(overshoot=overshoot, recent=recent, turn=turn),
        )
        sides, slots = (source.turn[:, None] + SIDES).ravel(), len(feedback.mine)
        return memory, jnp.repeat(whole & shows, 2)[:slots], sides[:slots]

    def under_noise(self, source: Sampling, news: NoiseNews) -> Sampling:
        return source._replace(noise=news.deviation, remaining=news.remaining)


def _differences(
    pairs: Pairs,
    weights: Float[Array, "n m"],
    basis: Float[Array, "n controls"],
    retraces: Bool[Array, " n"],
    shows: Bool[Array, " n"],
    frame: Frame | None,
) -> tuple[Float[Array, " n"], Float[Array, " outputs"]]:
    """Returns how much worse each first side is than its second, in usual differences.

    Also returns each output's usual difference.
    """
    explores = pairs.usable & ~retraces & ~shows
    level = _smoothed(basis, pairs.middle, explores)
    typical = _robust_deviation(pairs.half, explores)
    slopes, scale = importance(weights, level, explores, typical, OVERREACH, frame)
    terms, m = slopes * pairs.half, weights.shape[1]
    difference = jnp.sum((terms / scale)[:, :m], axis=1, keepdims=True)
    if len(scale) > m:  # a constraint gets as much say as all objectives, and does not drown them
        push = jnp.sum((terms / (typical + 1e-30))[:, m:], axis=1, keepdims=True)
        difference += push * (_robust_deviation(difference, explores) + 1e-20)
    difference = jnp.nan_to_num(difference)
    usual = jnp.where(
        retraces,
        _robust_deviation(difference, pairs.usable & retraces),
        _robust_deviation(difference, explores),
    )
    return jnp.clip(difference[:, 0] / (usual + 1e-30), -2, 2), typical


def _roles(turn: Int[Array, " n"]) -> tuple[Bool[Array, " n"], Bool[Array, " n"]]:
    """Returns which pairs retrace the latest steps, and which are points of the average."""
    return turn % (CYCLE // 2) == 3, turn % CYCLE == 6


def _in_pairs(values: Array) -> Array:
    """Reshapes the rows into pairs, and pads an odd one out with zeros."""
    padding = [(0, len(values) % 2)] + [(0, 0)] * (values.ndim - 1)
    return jnp.pad(values, padding).reshape(-1, 2, *values.shape[1:])


@jax.jit  # so that a program holds it once for each shape
def _robust_deviation(values: Float[Array, "n c"], mask: Bool[Array, " n"]) -> Float[Array, " c"]:
    """The deviation about 0 of each column's masked rows, as their upper quartile shows it."""
    sizes = jnp.where(mask, jnp.abs(values.T), jnp.inf)
    no_larger = jnp.sum(sizes[:, :, None] <= sizes[:, None], axis=1, dtype=jnp.int32)
    quartile = jnp.min(jnp.where(4 * no_larger > 3 * mask.sum(), sizes, jnp.inf), axis=1)
    return jnp.where(mask.any(), quartile, 0) / 1.15


def _smoothed(
    basis: Float[Array, "n controls"], values: Float[Array, "n c"], mask: Bool[Array, " n"]
) -> Float[Array, "n c"]:
    """A polynomial through the masked rows, on which outliers have less effect."""
    hat = matmul(basis, regression(basis, mask))
    fitted = matmul(hat, values)
    limit = 2 * _robust_deviation(values - fitted, mask)
    return matmul(hat, jnp.clip(values, fitted - limit, fitted + limit))
