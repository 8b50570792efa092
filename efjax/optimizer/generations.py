"""A search's steps, with an objective that JAX can trace between them."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from efjax import random
from efjax.optimizer.search import RunState, Search, Seed, Unit, keys, next_keys
from efjax.population import Population
from efjax.problems.evaluation import Values, total_violation
from efjax.results.runs import Log

Objective = Callable[[Float[Array, "n d"], PRNGKeyArray], Values]


class Step(NamedTuple):
    """What a generation leaves behind."""

    shares: Float[Array, "... members"] | None
    log: Log | None  # its `x` is flat


def evaluate(box: Any, objective: Objective, x: Unit, key: PRNGKeyArray) -> tuple[Unit, Values]:
    """The candidates, as repaired, and their values."""
    values = objective(box.place(x), key)
    return (box.encode(values.extras["x"]) if "x" in (values.extras or ()) else x), values


def start(
    search: Search, objective: Objective, seed: Seed, record: bool = False
) -> tuple[RunState, Step]:
    x, values = evaluate(search.box, objective, search.first_candidates(seed), keys(seed, 0).noise)
    return search.begin(seed, x, values), Step(None, logged(search, x, values) if record else None)


def generation(
    search: Search, objective: Objective, progress: RunState, record: bool = False
) -> tuple[RunState, Step]:
    noise, real = next_keys(progress).noise, None
    if search.algorithm.needs_gradients:
        x, real, progress = ask_with_gradients(search, objective, progress)
    else:
        x, progress = search.ask(progress)
    x, values = evaluate(search.box, objective, x, noise)
    progress, shares = search.tell(progress, x, values, real)
    return progress, Step(shares, logged(search, x, values) if record else None)


def advance(
    search: Search, objective: Objective, progress: RunState, generations: int
) -> tuple[RunState, Step]:
    """A loop of known length, during which a GPU never waits for the host."""
    return jax.lax.scan(lambda p, _: generation(search, objective, p), progress, length=generations)


def ask_with_gradients(
    search: Search, objective: Objective, progress: RunState
) -> tuple[Unit, Bool[Array, " n"], RunState]:
    own = next_keys(progress)
    oracle = Derivatives(search, objective, random.split(own.noise)[0])
    x, real, state = search.algorithm.ask_with_gradients(own.ask, progress.state, oracle)
    return x, real, progress._replace(state=state)


def logged(search: Search, x: Unit, values: Values) -> Log:
    rows = values.extras["x"] if "x" in (values.extras or ()) else search.place(x)
    return Log(rows, values.f, search.assess(x, values).violation)


@dataclasses.dataclass(frozen=True)
class Derivatives:
    """The oracle of an algorithm that needs gradients. All is in the unit box, and minimised."""

    search: Search
    objective: Objective
    key: PRNGKeyArray

    def __call__(
        self, x: Unit, on_objectives: Float[Array, "n m"], on_violation: Float[Array, " n"]
    ) -> Unit:
        def weighted_sum(x: Unit) -> Float[Array, ""]:
            values = self.objective(self.search.place(x), self.key)
            violation = total_violation(values, self.search.tolerance)
            costs = on_objectives * self.search.signs * values.f
            return jnp.sum(costs) + jnp.sum(on_violation * violation)

        return jax.lax.stop_gradient(jax.grad(weighted_sum)(x))

    def linearized(self, x: Unit, key: PRNGKeyArray) -> tuple[Population, Callable[..., Unit]]:
        """The rows at `x`, and from the same pass, gradients of weighted objectives and limits."""
        search = self.search

        def outputs(x: Unit) -> Any:
            repaired, values = evaluate(search.box, self.objective, x, key)
            return (values.f * search.signs, jnp.hstack([values.g, values.h, -values.h])), (
                repaired,
                values,
            )

        (_, limits), backward, evaluated = jax.vjp(outputs, x, has_aux=True)

        def pull(on_objectives: Float[Array, "n m"], on_limits: Array | None = None) -> Unit:
            weights = on_objectives, jnp.zeros_like(limits) if on_limits is None else on_limits
            return jax.lax.stop_gradient(backward(weights)[0])

        return search.assess(*jax.lax.stop_gradient(evaluated)), pull
