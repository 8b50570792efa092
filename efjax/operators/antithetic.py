"""An antithetic evolution strategy that moves a model of the whole Pareto set.

Gradients are estimated from mirrored pairs, as in Salimans et al., "Evolution Strategies as a
Scalable Alternative to Reinforcement Learning" (2017). The step size follows Hansen, "CMA-ES with
Two-Point Step-Size Adaptation" (2008).
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from efjax import random
from efjax.indexing import take, where_rows
from efjax.operators.arrays import matmul
from efjax.operators.base import Feedback, Parents
from efjax.operators.bezier import (
    BezierOperator,
    Controls,
    barrier,
    moving_mean,
    objective_weights,
    regression,
)
from efjax.population import extent
from efjax.selection.shortlist import PREFERENCES
from efjax.trees import pytree

CYCLE = 14  # of so many pairs, two retrace the latest steps and one shows the average
ROUND = 48  # the pairs that make a whole step, unless a generation has more
WIDEST, OVERREACH = 100.0, 0.4
LEAST_SPAN = 8  # in a pair's usual differences, so that an objective cannot shrink to a point


class Pairs(NamedTuple):
    """The outputs of mirrored pairs of children."""

    turn: Int[Array, " n"]  # the place in the sequence of preferences, which also gives the role
    middle: Float[Array, "n columns"]  # of the two sides' objectives and constraints
    half: Float[Array, "n columns"]  # of their difference
    usable: Bool[Array, " n"]


class AntitheticMemory(NamedTuple):
    controls: Controls
    path: Float[Array, "controls d"]  # the steps of about the last round
    sigma: Float[Array, ""]  # σ, to which the steps are proportional too
    overshoot: Float[Array, ""]  # of late, from −1 (always too short) to 1
    recent: Pairs  # the latest first
    turn: Int[Array, ""]
    offsets: Float[Array, "pairs d"]  # of the pairs that await their values


@pytree
class Antithetic(BezierOperator):
    """Estimates gradients of a model from pairs of children on opposite sides of it.

    Each pair has its own preference, and most point in a random direction. A few lie along the
    latest steps and show whether those were too long, which adapts σ in a few rounds whatever d is.
    Its member needs a ceiling, which makes its feedback start with its own rows.

    Attributes:
        learning_rate: A round's step, as a multiple of the weighted mean of its offsets.
        adaptation_rate: The most that σ's logarithm changes in a round.
        target_overshoot: σ grows until the mean overshoot is this, so noise cannot collapse it.
        along: The factor on offsets along the Pareto set, whose large effect hides the others.
        cooling: Failing other evidence, σ falls with this power of the age, and so does its bias.
        first_sigma: σ at the start.
    """

    learning_rate: float = 1.5
    adaptation_rate: float = 0.3
    target_overshoot: float = 0.1
    cooling: float = 0.25
    along: float = 0.35
    first_sigma: float = 0.3

    def init(self, state: Any, slots: int) -> AntitheticMemory:
        first, pairs, zero = state.population, (slots + 1) // 2, jnp.zeros(())
        controls, size = self.model.first(first), max(pairs, ROUND)
        values = jnp.zeros((size, first.outputs.shape[1]))
        return AntitheticMemory(
            controls=controls,
            path=jnp.zeros_like(controls.latest),
            sigma=zero + self.first_sigma,
            overshoot=zero,
            recent=Pairs(jnp.zeros(size, jnp.int32), values, values, jnp.zeros(size, bool)),
            turn=jnp.int32(0),
            offsets=jnp.zeros((pairs, self.model.variables)),
        )

    def propose(
        self, key: PRNGKeyArray, memory: AntitheticMemory, state: Any, parents: Parents
    ) -> tuple[Float[Array, "slots d"], AntitheticMemory]:
        model, turn = self.model, _turns(memory)
        retraces, shows = (role[:, None] for role in _roles(turn))
        basis, other = (model.basis(model.preferences(at)) for at in (turn, turn + 3))
        chord = shows * (other - basis) / 2  # the average is shown at two preferences
        latest, average = memory.controls[:2]
        centres = matmul(
            jnp.hstack([~shows * basis, shows * basis + chord]), jnp.vstack([latest, average])
        )
        aimed = matmul(jnp.hstack([retraces * basis, chord]), jnp.vstack([memory.path, average]))
        sigma = model.by_column(memory.sigma, jnp.minimum(memory.sigma, 1))
        drawn = 3**0.5 * sigma * (2 * random.uniform(key, aimed.shape) - 1)
        drawn -= (1 - self.along) * model.along_front(average, drawn)
        offsets = jnp.where(retraces | shows, aimed, drawn)
        points = centres[:, None] + jnp.array([[1.0], [-1.0]]) * offsets[:, None]
        x = model.to_unit(points.reshape(-1, model.variables)[: len(parents.origin)])
        return x, memory._replace(offsets=offsets)

    def learn(self, memory: AntitheticMemory, state: Any, feedback: Feedback) -> AntitheticMemory:
        model, turn, size = self.model, _turns(memory), len(memory.recent.turn)
        retraces, shows = _roles(turn)
        whole = _in_pairs(feedback.mine).all(axis=1)  # the pairs of which both sides got a slot
        failed = _in_pairs(jnp.isinf(feedback.offspring.violation))
        finite, count = ~failed.any(axis=1), whole.sum(dtype=jnp.int32)
        values = where_rows(finite, _in_pairs(feedback.offspring.outputs), 0.0) / 2
        new = Pairs(turn, values.sum(axis=1), values[:, 0] - values[:, 1], finite)
        place = jnp.arange(size, dtype=jnp.int32)
        place = jnp.where(place < count, place, place - count + len(turn))
        recent = jax.tree.map(lambda *both: take(jnp.concatenate(both), place), new, memory.recent)
        difference = jnp.where(
            finite, self._differences(recent)[: len(turn)], failed @ jnp.array([1.0, -1.0])
        )

        # A step down the estimated gradient, and a new σ by the pairs that retraced the last steps.
        basis, rounds = model.basis(model.preferences(turn)), count / size
        pull = jnp.where(whole & ~retraces & ~shows, difference, 0) / (size * (1 - 3 / CYCLE))
        step = -self.learning_rate * basis.shape[1] * matmul(basis.T * pull, memory.offsets)
        controls = model.moved(memory.controls, step, rounds, 2 * jnp.minimum(memory.sigma, 1))
        overshoot = moving_mean(memory.overshoot, jnp.clip(difference, -1, 1), whole & retraces, 12)
        lost = jnp.sum(whole & failed.all(axis=1)) / size
        drift = rounds * (self.target_overshoot**3 - overshoot**3) - 2 * lost
        change = self.adaptation_rate * drift
        change -= self.cooling * rounds / (controls.age + 10)
        widest = WIDEST if model.unbounded.any() else 1
        wins = _in_pairs(feedback.gain > 0).mean(axis=1)
        return AntitheticMemory(
            controls=self.reviewed(controls, wins, whole & shows, state.population),
            path=(1 - rounds) * memory.path + controls.latest - memory.controls.latest,
            sigma=jnp.clip(memory.sigma * jnp.exp(change), 1e-5, widest),
            overshoot=overshoot,
            recent=recent,
            turn=(memory.turn + count) % (PREFERENCES * CYCLE),
            offsets=memory.offsets,
        )

    def _differences(self, pairs: Pairs) -> Float[Array, " n"]:
        """Returns how much worse each first side is than its second, in usual differences."""
        weights = self.model.preferences(pairs.turn)
        retraces, shows = _roles(pairs.turn)
        explores, m = pairs.usable & ~retraces & ~shows, self.model.objectives
        level = _smoothed(self.model.basis(weights), pairs.middle, explores)
        typical = _robust_deviation(pairs.half, explores) + 1e-30
        low = extent(level, explores)[0]
        span = jnp.max(jnp.where(explores[:, None], level - low, 0), axis=0)
        scale = jnp.maximum(span, LEAST_SPAN * typical)
        importance = objective_weights(weights, ((level - low) / scale)[:, :m], OVERREACH)
        difference = jnp.sum(importance * (pairs.half / scale)[:, :m], axis=1)
        if level.shape[1] > m:
            push = jnp.sum((barrier(level / typical) * pairs.half / typical)[:, m:], axis=1)
            difference += push * (_robust_deviation(difference[:, None], explores)[0] + 1e-20)
        difference = jnp.nan_to_num(difference)[:, None]
        usual = jnp.where(
            retraces,
            _robust_deviation(difference, pairs.usable & retraces),
            _robust_deviation(difference, explores),
        )
        return jnp.clip(difference[:, 0] / (usual + 1e-30), -2, 2)


def _turns(memory: AntitheticMemory) -> Int[Array, " pairs"]:
    """Returns the places of the next pairs in the sequence of preferences."""
    return memory.turn + jnp.arange(len(memory.offsets), dtype=jnp.int32)


def _roles(turn: Int[Array, " n"]) -> tuple[Bool[Array, " n"], Bool[Array, " n"]]:
    """Returns which pairs retrace the latest steps, and which are points of the average."""
    return turn % (CYCLE // 2) == 3, turn % CYCLE == 6


def _in_pairs(values: Array) -> Array:
    """Reshapes the rows into pairs, and pads an odd one out with zeros."""
    padding = [(0, len(values) % 2)] + [(0, 0)] * (values.ndim - 1)
    return jnp.pad(values, padding).reshape(-1, 2, *values.shape[1:])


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
