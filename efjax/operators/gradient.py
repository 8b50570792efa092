"""Steps of an optax optimiser on each subproblem's smoothed Tchebycheff value."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from efjax.indexing import take
from efjax.operators.arrays import tamed
from efjax.operators.base import Feedback, Operator, Oracle
from efjax.selection.decomposition import Subproblems, require_subproblems
from efjax.selection.scalarizing import achievement
from efjax.trees import pytree, static

# A forward and a backward pass cost about three evaluations, and the child's own makes four.
PRICE = 4
FASTER, SLOWER = 1.4, 0.5
SLOWEST, FASTEST = 1e-5, 30.0


class GradientMemory(NamedTuple):
    """For each subproblem, the optimiser's state and a factor on its steps."""

    optimizer: Any
    step_size: Float[Array, " n"]


def smooth_tchebycheff(
    shifted: Float[Array, " m"], weight: Float[Array, " m"], smoothing: Array | float
) -> Float[Array, ""]:
    """Returns a Tchebycheff value whose maximum is softened by `smoothing` times its size."""
    terms = weight * shifted
    width = jax.lax.stop_gradient(smoothing * jnp.max(jnp.abs(terms))) + 1e-30
    return achievement(terms, softness=width)


def checked_optimizer(gradients: Any) -> Any:
    """Returns the optax optimiser that `gradients=` asks for, if gradients alone can drive it."""
    if gradients is True:
        return _default_optimizer()
    if not (hasattr(gradients, "init") and hasattr(gradients, "update")):
        raise TypeError(
            f"`gradients` is {gradients!r}. Pass True, or an optimiser such as optax.adam(0.01)."
        )
    x = jax.ShapeDtypeStruct((2, 2), jnp.float32)
    try:
        jax.eval_shape(lambda x: gradients.update(x, gradients.init(x), x), x)
    except (TypeError, ValueError) as error:
        raise TypeError(
            "This optimiser cannot step on gradients alone. One that also needs a loss or a line "
            "search, such as optax.lbfgs() or optax.polyak_sgd(), does not suit a search whose "
            "loss changes at every step. Pass one such as optax.adam(0.01), or gradients=True."
        ) from error
    return gradients


@functools.cache  # the same object each time, so that it compiles once
def _default_optimizer() -> Any:
    import optax

    return optax.adam(0.05, b1=0.5, b2=0.9)


@pytree
class GradientStep(Operator):
    """Takes a gradient step on a subproblem's value, or if infeasible on its violation.

    Its member needs a `Decomposition`.

    Steps are in the unit box. Each subproblem's grow after a success and shrink after a failure,
    so the optimiser's learning rate only sets where they start.

    Attributes:
        optimizer: Any optax `GradientTransformation` that needs no extra arguments.
        price: The evaluations that each child is charged.
        smoothing: How much the maximum in a subproblem's value is softened, relative to its size.

    Examples:
        >>> import optax
        >>> step = efjax.operators.GradientStep(optax.adam(0.01))
        >>> member = efjax.Member("gradient", efjax.selection.Decomposition(), step, mutation=0.0)
    """

    optimizer: Any = static()
    smoothing: float = 0.1
    price: int = static(default=PRICE)

    parents = 1
    needs_gradients = True

    def init(self, state: Subproblems, slots: int) -> GradientMemory:
        require_subproblems(self, state)
        x = state.population.x
        return GradientMemory(jax.vmap(checked_optimizer(self.optimizer).init)(x), jnp.ones(len(x)))

    def descend(
        self,
        memory: GradientMemory,
        state: Subproblems,
        rows: Int[Array, " k"],
        paid: Bool[Array, " k"],
        oracle: Oracle,
    ) -> tuple[Float[Array, "k d"], GradientMemory]:
        parents = state.population.take(rows)
        slope = jax.vmap(jax.grad(smooth_tchebycheff), in_axes=(0, 0, None))(
            state.shift(parents.f), take(state.weights, rows), self.smoothing
        )
        on_objectives = jnp.where(parents.feasible[:, None], slope / state.scale, 0)
        gradient = tamed(oracle(parents.x, on_objectives, (~parents.feasible).astype(float)))

        chosen = jax.tree.map(lambda leaf: take(leaf, rows), memory)
        step, moved = jax.vmap(self.optimizer.update)(gradient, chosen.optimizer, parents.x)
        # Some matings name a row twice, and no place may be written twice.
        first = ~jnp.tril(rows[:, None] == rows, -1).any(axis=1)
        at = jnp.where(paid & first, rows, len(memory.step_size) + jnp.arange(len(rows)))
        optimizer = jax.tree.map(
            lambda all_, new: all_.at[at].set(new, mode="drop", unique_indices=True),
            memory.optimizer,
            moved,
        )
        step = jnp.where(jnp.isfinite(step), chosen.step_size[:, None] * step, 0)
        return parents.x + step, memory._replace(optimizer=optimizer)

    def learn(
        self, memory: GradientMemory, state: Subproblems, feedback: Feedback
    ) -> GradientMemory:
        verdict = jnp.where(feedback.mine, 1 + (feedback.gain > 0), 0).astype(jnp.int32)
        best = jnp.zeros(len(memory.step_size), jnp.int32).at[feedback.parent].max(verdict)
        step_size = memory.step_size * jnp.array([1, SLOWER, FASTER])[best]
        # A descent that has stalled starts over: other members may have moved its solution on.
        return memory._replace(
            step_size=jnp.where(step_size < SLOWEST, 1, jnp.minimum(step_size, FASTEST))
        )
