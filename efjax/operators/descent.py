"""Descent of a model of the whole Pareto set, by gradients that are exact or estimated.

Each step lowers a soft achievement function at a few preferences, as in Lin et al., "Smooth
Tchebycheff Scalarization for Multi-Objective Optimization" (2024).
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from efjax.operators.arrays import where_tree
from efjax.operators.base import Feedback, LateRows, NoiseNews, Operator, Parents
from efjax.operators.bezier import Bezier, Controls
from efjax.population import Population, extent
from efjax.selection.region import RADIUS, Region
from efjax.trees import pytree

SOFTNESS = 0.2  # the width of the soft maximum
LEAST_SPAN = 8  # in a value's usual changes, so that an objective cannot shrink to a point
BARRIER = 0.05  # a constraint's push builds up over this part of its span
SAMPLES = 128
STEERED_OVERREACH = 0.2
FAILED, PATIENCE = 0.02, 10  # the success at which a model is given up, after so many rounds


class Frame(NamedTuple):
    """The least values and the ranges of the rows in a region of interest."""

    low: Float[Array, " m"]
    span: Float[Array, " m"]


class DescentMemory(NamedTuple):
    controls: Controls
    step_size: Float[Array, ""]
    path: Float[Array, "controls d"]  # the steps of about the last round
    success: Float[Array, ""]  # how often points of the model have lately improved the population
    source: Any  # the memory of the `Gradients`
    samples: (
        Float[Array, "k 2*m"] | None
    )  # the preferences and objectives of the latest such points
    frame: Frame | None = None  # in a run that is steered


class Gradients:
    """Where a `Descent` gets its gradients. It moves the model by `moved`.

    Attributes:
        first_step_size: In the source's own units.
        training_cost: As for an `Operator`.
    """

    first_step_size: float
    training_cost = 0

    def init(self, model: Bezier, controls: Controls, first: Population, slots: int) -> Any:
        raise NotImplementedError

    def children(
        self, key: PRNGKeyArray, model: Bezier, memory: DescentMemory, slots: int
    ) -> tuple[Float[Array, "slots d"], Any]:
        """Returns points to evaluate, and the source's memory that awaits their values."""
        raise NotImplementedError

    def learn(
        self, model: Bezier, memory: DescentMemory, feedback: Feedback
    ) -> tuple[DescentMemory, Bool[Array, " slots"], Int[Array, " slots"]]:
        """Returns the next memory, which children were points of the model, and their turns."""
        raise NotImplementedError

    def train(
        self, key: PRNGKeyArray, model: Bezier, memory: DescentMemory, oracle: Any
    ) -> DescentMemory:
        raise NotImplementedError

    def under_noise(self, source: Any, news: NoiseNews) -> Any:
        return source


@pytree
class Descent(Operator):
    """Trains a `Bezier` model, offers its points as children, and refits it if they keep failing.

    Its member needs a ceiling, which makes its feedback start with its own rows.

    Attributes:
        rise: What it wants of a generation beyond its reserve, while the model is successful.
            Reserves are scaled to sum to 1, so more than 1 crowds out another member's.
    """

    model: Bezier
    gradients: Gradients
    rise: float

    parents = 1
    knows_kinds = True

    @property
    def training_cost(self) -> int:  # type: ignore[override]
        return self.gradients.training_cost

    def init(self, state: Any, slots: int) -> DescentMemory:
        controls, zero = self.model.first(state.population), jnp.zeros(())
        # Only without bounds and constraints is every point of the model a candidate as it stands.
        is_kept = self.model.unbounded.all() and not state.population.constrained
        return DescentMemory(
            controls=controls,
            step_size=zero + self.gradients.first_step_size,
            path=jnp.zeros_like(controls.latest),
            success=zero + 0.3,
            source=self.gradients.init(self.model, controls, state.population, slots),
            samples=jnp.full((SAMPLES, 2 * self.model.objectives), jnp.inf, float)
            if is_kept
            else None,
        )

    def propose(
        self, key: PRNGKeyArray, memory: DescentMemory, state: Any, parents: Parents
    ) -> tuple[Float[Array, "slots d"], DescentMemory]:
        points, source = self.gradients.children(key, self.model, memory, len(parents.origin))
        return self.model.to_unit(points), memory._replace(source=source)

    def learn(self, memory: DescentMemory, state: Any, feedback: Feedback) -> DescentMemory:
        memory, shown, turn = self.gradients.learn(self.model, memory, feedback)
        if memory.samples is not None:
            new = jnp.hstack([self.model.preferences(turn), feedback.offspring.f])
            place = jnp.where(
                shown, jnp.cumsum(shown) - 1, SAMPLES + jnp.arange(len(shown)) + len(shown)
            )
            older = jnp.roll(memory.samples, shown.sum(), axis=0)
            memory = memory._replace(
                samples=older.at[place].set(new, mode="drop", unique_indices=True)
            )
        success = moving_mean(memory.success, feedback.gain > 0, shown, past=20)
        rows, points = state.population, self.model.fitted(state.population)
        failed = (memory.success < FAILED) & (memory.controls.age > PATIENCE)
        failed &= jnp.isfinite(rows.violation).any()
        controls = where_tree(failed, Controls(points, points, jnp.zeros(())), memory.controls)
        return memory._replace(controls=controls, success=success)

    def learn_late(
        self, memory: DescentMemory, state: Any, feedback: Feedback, late: LateRows
    ) -> DescentMemory:
        """Scattered rows give no gradient. They still show whether the model deserves its slots."""
        success = moving_mean(memory.success, late.gain > 0, late.mine, past=20)
        return self.learn(memory._replace(success=success), state, feedback)

    def steer(self, memory: DescentMemory, state: Any, region: Region) -> DescentMemory:
        rows = state.population
        inside = rows.violation <= rows.violation.min()
        low = extent(rows.f, inside)[0]
        span = jnp.max(jnp.where(inside[:, None], rows.f - low, 0), axis=0)
        return memory._replace(frame=Frame(low, jnp.maximum(span, RADIUS * region.scale)))

    def train(self, key: PRNGKeyArray, memory: DescentMemory, oracle: Any) -> DescentMemory:
        return self.gradients.train(key, self.model, memory, oracle)

    def wanted_share(self, memory: DescentMemory, reserved: Float[Array, ""]) -> Float[Array, ""]:
        return reserved + self.rise * jnp.minimum(5 * memory.success, 1) ** 2

    def model_points(self, memory: DescentMemory, turn: Int[Array, " k"]) -> Float[Array, "k d"]:
        model = self.model
        return model.to_unit(model.at(memory.controls.average, model.preferences(turn)))

    def trained_model(self, memory: DescentMemory) -> tuple[Array, Array] | None:
        if memory.samples is None:
            return None
        return self.model.to_unit(memory.controls.average), memory.samples

    def under_noise(self, memory: DescentMemory, news: NoiseNews) -> DescentMemory:
        return memory._replace(
            success=jnp.where(news.negligible, memory.success, news.model_share),
            source=self.gradients.under_noise(memory.source, news),
        )


def moved(
    model: Bezier,
    memory: DescentMemory,
    step: Float[Array, "controls d"],
    rounds: Array | float,
    margin: Array | float = 0.0,
) -> DescentMemory:
    """Returns the memory after a step that counts as a part of a round; see `Bezier.moved`."""
    controls = model.moved(memory.controls, step, rounds, margin)
    path = (1 - rounds) * memory.path + controls.latest - memory.controls.latest
    return memory._replace(controls=controls, path=path)


def importance(
    weights: Float[Array, "k m"],
    values: Float[Array, "k outputs"],
    usable: Bool[Array, " k"],
    change: Float[Array, " outputs"],
    overreach: float,
    frame: Frame | None = None,
) -> tuple[Float[Array, "k outputs"], Float[Array, " outputs"]]:
    """Returns the slope of each point's loss in its scaled outputs, and their scales.

    The loss is a soft `achievement` of the values, scaled to the model's own front, plus a barrier.
    Unlike a weighted sum, it pushes back when a point slides along a concave front.

    Args:
        change: By how much each value usually changes in a step.
        overreach: How far the outer preferences aim past the front's ends.
        frame: If given, the values are scaled to this part of the front instead.
    """
    m, (low, _) = weights.shape[1], extent(values, usable)
    span = jnp.max(jnp.where(usable[:, None], values - low, 0), axis=0)
    if frame is not None:
        # The frame's shape counts, and not how far the model is ahead of it or behind it.
        lag = jnp.where(usable[:, None], values[:, :m] - frame.low, 0) / frame.span
        behind = jnp.sum(lag.mean(axis=1)) / jnp.maximum(usable.sum(), 1)
        low, span = low.at[:m].set(frame.low + behind * frame.span), span.at[:m].set(frame.span)
        overreach = min(overreach, STEERED_OVERREACH)
    scale = jnp.maximum(span, LEAST_SPAN * change) + 1e-20
    aim = weights * (1 + overreach * (m - 1))
    slopes = jax.nn.softmax((jnp.clip((values - low) / scale, -9, 9)[:, :m] + aim) / SOFTNESS)
    barrier = jnp.clip(2 + 4 * values / (jnp.maximum(BARRIER * span, change) + 1e-20), 0, 4)[:, m:]
    return jnp.hstack([slopes, barrier]), scale


def moving_mean(mean: Array, values: Array, mask: Bool[Array, " n"], past: int) -> Float[Array, ""]:
    """Updates a mean by the masked values, beside which it counts as `past` values."""
    return (past * mean + jnp.sum(jnp.where(mask, values, 0))) / (past + mask.sum())
