"""Exact gradients for a `Descent`, on which an optax optimiser steps between the generations."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from efjax.indexing import where_rows
from efjax.operators.arrays import matmul, tamed
from efjax.operators.base import Feedback
from efjax.operators.bezier import Bezier, Controls
from efjax.operators.descent import LEAST_SPAN, DescentMemory, Gradients, importance, moved
from efjax.population import Population, extent
from efjax.selection.shortlist import PREFERENCES
from efjax.trees import pytree, static

SLOWEST, FASTEST = 1e-4, 1e3
ADAPTATION_RATE = 0.5  # the most that a round changes the step size's logarithm
OVERREACH = 1.0  # exact gradients can afford to aim far past the front's ends


class Training(NamedTuple):
    optimizer: Any
    values: Float[Array, "k outputs"]  # of the last step's objectives and constraints
    change: Float[Array, " outputs"]  # how much those change in a step
    turn: Int[Array, ""]  # the steps' place in the sequence of preferences
    shown: Int[Array, ""]  # the children's


@pytree
class Backpropagation(Gradients):
    """The step size is a factor on the optimiser's steps.

    It grows while a round's gradients still point downhill along the last round's move.

    Attributes:
        optimizer: Any optax `GradientTransformation` that needs no extra arguments.
        steps: How many it takes before each generation. They make a round.
        points: Of each step: the front's corners, which give its scale, and any more between.
        gradient_cost: The evaluations that the gradient at one point is charged.
        target_cosine: Between descent and the last move, at which the step size stays as it is.
    """

    optimizer: Any = static()
    steps: int = static()
    points: int = static()
    gradient_cost: int = static()
    target_cosine: float

    first_step_size = 2.0

    @property
    def training_cost(self) -> int:  # type: ignore[override]
        return self.steps * self.points * self.gradient_cost

    def init(self, model: Bezier, controls: Controls, first: Population, slots: int) -> Training:
        return Training(
            optimizer=self.optimizer.init(controls.latest),
            values=jnp.full((self.points, first.outputs.shape[1]), jnp.inf, float),
            change=extent(first.outputs, jnp.isfinite(first.violation))[1] / LEAST_SPAN,
            turn=jnp.int32(0),
            shown=jnp.int32(0),
        )

    def children(
        self, key: PRNGKeyArray, model: Bezier, memory: DescentMemory, slots: int
    ) -> tuple[Float[Array, "slots d"], Training]:
        weights = model.preferences(memory.source.shown + jnp.arange(slots, dtype=jnp.int32))
        return model.at(memory.controls.average, weights), memory.source

    def learn(
        self, model: Bezier, memory: DescentMemory, feedback: Feedback
    ) -> tuple[DescentMemory, Bool[Array, " slots"], Int[Array, " slots"]]:
        turn = memory.source.shown + jnp.arange(len(feedback.mine), dtype=jnp.int32)
        shown = (memory.source.shown + feedback.mine.sum(dtype=jnp.int32)) % PREFERENCES
        return memory._replace(source=memory.source._replace(shown=shown)), feedback.mine, turn

    def train(
        self, key: PRNGKeyArray, model: Bezier, memory: DescentMemory, oracle: Any
    ) -> DescentMemory:
        def step(carry: tuple[DescentMemory, Array], key: PRNGKeyArray) -> tuple[Any, None]:
            memory, total = carry
            latest = memory.controls.latest
            gradient, source = self._gradient(key, model, memory, oracle)
            move, optimizer = self.optimizer.update(gradient, source.optimizer, latest)
            move = jnp.where(jnp.isfinite(move), memory.step_size * move, 0)
            memory = memory._replace(source=source._replace(optimizer=optimizer))
            return (moved(model, memory, move, 1 / self.steps), total + gradient), None

        path, keys = memory.path, jax.random.split(key, self.steps)
        (memory, total), _ = jax.lax.scan(step, (memory, jnp.zeros_like(path)), keys)
        sizes = jnp.linalg.norm(total) * jnp.linalg.norm(path)
        downhill = jnp.nan_to_num(-jnp.sum(total * path) / (sizes + 1e-30))
        step_size = memory.step_size * jnp.exp(ADAPTATION_RATE * (downhill - self.target_cosine))
        return memory._replace(step_size=jnp.clip(step_size, SLOWEST, FASTEST))

    def _gradient(
        self, key: PRNGKeyArray, model: Bezier, memory: DescentMemory, oracle: Any
    ) -> tuple[Float[Array, "controls d"], Training]:
        """Returns the gradient in the control points, summed over the next preferences."""
        m, controls, source = model.objectives, memory.controls.latest, memory.source
        between = model.preferences(source.turn + jnp.arange(self.points - m, dtype=jnp.int32))
        weights = jnp.vstack([jnp.eye(m), between])
        points = model.at(controls, weights)
        rows, pull_back = oracle.linearized(model.to_unit(points), key)
        values, finite = rows.outputs, jnp.isfinite(rows.violation)
        change = jnp.nan_to_num(jnp.abs(values - source.values)[:m], posinf=0).mean(axis=0)
        change = source.change + (change - source.change) / LEAST_SPAN
        slopes, scale = importance(weights, values, finite, change, OVERREACH, memory.frame)
        on_unit = pull_back(*jnp.split(where_rows(finite, slopes / scale, 0.0), [m], axis=1))
        (on_points,) = jax.vjp(model.to_real_unit, points)[1](tamed(on_unit))
        turn = (source.turn + len(between)) % PREFERENCES
        source = source._replace(values=values, change=change, turn=turn)
        return matmul(model.basis(weights).T, on_points), source
