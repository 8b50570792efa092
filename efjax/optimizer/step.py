"""The one step of every driver: ask, evaluate, tell.

`start` and `generation` are traced whole where they get a `Search` and a JAX objective. They run
on the host where they get a search whose methods are compiled programs, and any evaluator.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from efjax import random
from efjax.optimizer.search import Noise, Search, Seed, Unit, as_key, next_keys
from efjax.population import Population
from efjax.problems.box import Box
from efjax.problems.evaluation import Values, total_violation
from efjax.problems.jaxprs import full_precision
from efjax.problems.traced import Objective
from efjax.results.data import Log

# From points of the unit box and their noise to those points, as repaired, and their values.
Evaluate = Callable[[Any, Any], tuple[Any, Values]]


class Step(NamedTuple):
    """What a step leaves behind."""

    shares: Float[Array, "... members"] | None  # `None` for the first sample
    log: Log | None  # its `x` is flat


def start(search: Any, evaluate: Evaluate, seed: Seed, record: bool = False) -> tuple[Any, Step]:
    """Evaluates the first sample, and returns the run's first state."""
    x, values = evaluate(*search.sample(seed))
    return search.begin(seed, x, values), Step(None, search.log(x, values) if record else None)


def generation(
    search: Any, evaluate: Evaluate, state: Any, record: bool = False
) -> tuple[Any, Step]:
    """Makes one generation, and returns the next state."""
    x, noise, real, state = ask(search, evaluate, state)
    x, values = evaluate(x, noise)
    state, shares = search.tell(state, x, values, real)
    return state, Step(shares, search.log(x, values) if record else None)


def ask(
    search: Any, evaluate: Any, state: Any
) -> tuple[Unit, Noise, Bool[Array, " n"] | None, Any]:
    """`search.ask`, with the objective's derivatives for an algorithm that needs them."""
    if not search.algorithm.needs_gradients:
        return search.ask(state)
    key = random.split(next_keys(state).noise)[0]
    if isinstance(evaluate, Evaluator):
        evaluate = dataclasses.replace(evaluate, portioned=None)
    return search.ask(state, Derivatives(search, evaluate, key))


@dataclasses.dataclass(frozen=True)
class Evaluator:
    """Evaluates points of the unit box with an objective that JAX can trace.

    Attributes:
        portioned: If given, it makes the same values as `objective` in portions that suit the
            devices, and without a derivative.
    """

    box: Box
    objective: Callable[[Float[Array, "n d"], PRNGKeyArray], Values]
    portioned: Callable[[Float[Array, "n d"], PRNGKeyArray], Values] | None = None

    @classmethod
    def of(cls, box: Any, objective: Objective, axis: str | None = None) -> "Evaluator":
        """The devices along `axis`, of a `shard_map`, share the candidates."""
        return cls(box, objective, functools.partial(objective.for_search, axis=axis))

    def __call__(self, x: Unit, noise: Noise) -> tuple[Unit, Values]:
        values = (self.portioned or self.objective)(self.box.place(x), as_key(noise))
        is_repaired = "x" in (values.extras or ())
        return self.box.encode(values.extras["x"]) if is_repaired else x, values


@dataclasses.dataclass(frozen=True)
class Derivatives:
    """The oracle of an algorithm that needs gradients. All is in the unit box, and minimised."""

    search: Search
    evaluate: Evaluate
    key: PRNGKeyArray

    def __call__(
        self, x: Unit, on_objectives: Float[Array, "n m"], on_violation: Float[Array, " n"]
    ) -> Unit:
        """The gradient at each row of a weighted sum of its objectives and its violation."""

        def weighted_sum(x: Unit) -> Float[Array, ""]:
            values = self.evaluate(x, jax.random.key_data(self.key))[1]
            violation = total_violation(values, self.search.tolerance)
            costs = on_objectives * self.search.signs * values.f
            return jnp.sum(costs) + jnp.sum(on_violation * violation)

        with full_precision():  # for a custom backward pass, which is traced only now
            return jax.lax.stop_gradient(jax.grad(weighted_sum)(x))

    def linearized(self, x: Unit, key: PRNGKeyArray) -> tuple[Population, Callable[..., Unit]]:
        """The rows at `x`, and from the same pass, gradients of weighted objectives and limits."""

        def outputs(x: Unit) -> Any:
            repaired, values = self.evaluate(x, jax.random.key_data(key))
            limits = jnp.hstack([values.g, values.h, -values.h])
            return (values.f * self.search.signs, limits), (repaired, values)

        (_, limits), backward, evaluated = jax.vjp(outputs, x, has_aux=True)

        def pull(on_objectives: Float[Array, "n m"], on_limits: Array | None = None) -> Unit:
            weights = on_objectives, jnp.zeros_like(limits) if on_limits is None else on_limits
            with full_precision():
                return jax.lax.stop_gradient(backward(weights)[0])

        return self.search.assess(*jax.lax.stop_gradient(evaluated)), pull
