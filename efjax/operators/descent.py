"""Steps of an optax optimiser on a model of the whole Pareto set."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PRNGKeyArray

from efjax.indexing import where_rows
from efjax.operators.arrays import matmul, tamed
from efjax.operators.base import Feedback, Parents
from efjax.operators.bezier import BezierOperator, Controls, barrier, objective_weights
from efjax.population import extent
from efjax.selection.shortlist import PREFERENCES
from efjax.trees import pytree, static

SLOWEST, FIRST_STEP_SIZE, FASTEST = 1e-4, 2.0, 1e3
ADAPTATION_RATE = 0.5  # the most that a round changes the step size's logarithm
OVERREACH = 1.0  # exact gradients can afford to aim far past the front's ends
BARRIER = 0.05  # a constraint's push builds up over this part of its range on the model
MEMORY = 10  # steps


class DescentMemory(NamedTuple):
    controls: Controls
    optimizer: Any
    step_size: Float[Array, ""]  # a factor on the optimiser's steps
    last_move: Float[Array, "controls d"]  # the last round's move
    values: Float[Array, "k columns"]  # of the last step's objectives and constraints
    motion: Float[Array, " columns"]  # how much those change in a step
    turn: Int[Array, ""]  # the steps' place in the sequence of preferences
    shown: Int[Array, ""]  # the children's


@pytree
class Descent(BezierOperator):
    """Trains a model by true gradients between the generations. Its children are points of it.

    The step size grows while a generation's gradients still point downhill along the last move.

    Attributes:
        optimizer: Any optax `GradientTransformation` that needs no extra arguments.
        steps: How many it takes before each generation.
        gradient_cost: The evaluations that the gradient at one point is charged.
        target_cosine: Between descent and the last move, at which the step size stays as it is.
    """

    optimizer: Any = static()
    steps: int = static()
    gradient_cost: int = static()
    target_cosine: float = 0.13

    needs_limits = True

    @property
    def training_cost(self) -> int:  # type: ignore[override]
        return self.steps * self.points * self.gradient_cost

    @property
    def points(self) -> int:
        """The points of a step: the front's corners, which give its scale, and as many between."""
        return 1 if self.model.objectives == 1 else 2 * self.model.objectives

    def init(self, state: Any, slots: int) -> DescentMemory:
        first, zero = state.population, jnp.int32(0)
        controls, values = self.model.first(first), first.outputs
        return DescentMemory(
            controls=controls,
            optimizer=self.optimizer.init(controls.latest),
            step_size=jnp.full((), FIRST_STEP_SIZE, float),
            last_move=jnp.zeros_like(controls.latest),
            values=jnp.full((self.points, values.shape[1]), jnp.inf, float),
            motion=extent(values, jnp.isfinite(first.violation))[1] / MEMORY,
            turn=zero,
            shown=zero,
        )

    def propose(
        self, key: PRNGKeyArray, memory: DescentMemory, state: Any, parents: Parents
    ) -> tuple[Float[Array, "slots d"], DescentMemory]:
        turn = memory.shown + jnp.arange(len(parents.origin), dtype=jnp.int32)
        return self.model_points(memory, turn), memory

    def learn(self, memory: DescentMemory, state: Any, feedback: Feedback) -> DescentMemory:
        shown = (memory.shown + feedback.mine.sum(dtype=jnp.int32)) % PREFERENCES
        controls = self.reviewed(
            memory.controls, feedback.gain > 0, feedback.mine, state.population
        )
        return memory._replace(controls=controls, shown=shown)

    def train(self, key: PRNGKeyArray, memory: DescentMemory, oracle: Any) -> DescentMemory:
        """Takes `steps` steps on `points` gradients each, and adapts the step size."""
        keys, start = jax.random.split(key, self.steps), memory.controls.latest

        def step(carry: tuple[DescentMemory, Array], key: PRNGKeyArray) -> tuple[Any, None]:
            gradient, memory = self._gradient(key, carry[0], oracle)
            return (self._stepped(memory, gradient), carry[1] + gradient), None

        (memory, total), _ = jax.lax.scan(step, (memory, jnp.zeros_like(start)), keys)
        sizes = jnp.linalg.norm(total) * jnp.linalg.norm(memory.last_move)
        downhill = jnp.nan_to_num(-jnp.sum(total * memory.last_move) / (sizes + 1e-30))
        step_size = memory.step_size * jnp.exp(ADAPTATION_RATE * (downhill - self.target_cosine))
        step_size = jnp.clip(step_size, SLOWEST, FASTEST)
        return memory._replace(step_size=step_size, last_move=memory.controls.latest - start)

    def _gradient(
        self, key: PRNGKeyArray, memory: DescentMemory, oracle: Any
    ) -> tuple[Float[Array, "controls d"], DescentMemory]:
        """Returns the gradient in the control points, summed over the next preferences."""
        model, m = self.model, self.model.objectives
        between = model.preferences(memory.turn + jnp.arange(self.points - m, dtype=jnp.int32))
        weights = jnp.vstack([jnp.eye(m), between])
        points = model.at(memory.controls.latest, weights)
        rows, pull_back = oracle.linearized(model.to_unit(points), key)
        values, finite = rows.outputs, jnp.isfinite(rows.violation)
        change = jnp.nan_to_num(jnp.abs(values - memory.values)[:m], posinf=0).mean(axis=0)
        motion = memory.motion + (change - memory.motion) / MEMORY

        offsets = where_rows(finite, values - extent(values, finite)[0], 0.0)
        scale = jnp.maximum(offsets.max(axis=0), MEMORY * motion) + 1e-20
        importance = objective_weights(weights, (offsets / scale)[:, :m], OVERREACH)
        importance = jnp.hstack([importance, barrier(values / (BARRIER * scale))[:, m:]])
        on_unit = pull_back(*jnp.split(where_rows(finite, importance / scale, 0.0), [m], axis=1))
        (on_points,) = jax.vjp(model.to_real_unit, points)[1](tamed(on_unit))
        turn = (memory.turn + len(between)) % PREFERENCES
        memory = memory._replace(values=values, motion=motion, turn=turn)
        return matmul(model.basis(weights).T, on_points), memory

    def _stepped(
        self, memory: DescentMemory, gradient: Float[Array, "controls d"]
    ) -> DescentMemory:
        step, optimizer = self.optimizer.update(gradient, memory.optimizer, memory.controls.latest)
        step = jnp.where(jnp.isfinite(step), memory.step_size * step, 0)
        controls = self.model.moved(memory.controls, step, 1 / self.steps, margin=0.0)
        return memory._replace(controls=controls, optimizer=optimizer)
