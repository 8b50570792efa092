"""The operators of `ef_plus`, each of which adapts to the problem as the run goes."""

from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from efjax import random
from efjax.indexing import take
from efjax.operators.base import Feedback, Operator, Parents
from efjax.operators.dial import Dialled
from efjax.operators.variation import Batch, binomial_crossover
from efjax.trees import pytree

Setting = Float[Array, "slots 1"]
NEAR_BOUND = 0.03


def rebound(child: Batch, parent: Batch) -> Batch:
    """Bounce a long step back off the bounds; only a parent already near one may land on it.

    Clipping every step would gather the early population in the corners of the box.
    """
    child = jnp.where((child < 0) & (parent > NEAR_BOUND), -child / 2, child)
    return jnp.where((child > 1) & (parent < 1 - NEAR_BOUND), 1 - (child - 1) / 2, child)


@pytree
class Differential(Dialled):
    """DE in all variables at once, for those that interact. The dial is F."""

    least: float = 0.3
    most: float = 0.9

    parents = 3

    def vary(self, key: PRNGKeyArray, setting: Setting, *parents: Batch) -> Batch:
        x, a, b = parents
        return rebound(x + (self.least + (self.most - self.least) * setting) * (a - b), x)


@pytree
class Sparse(Dialled):
    """Takes a few variables from near a neighbour, and so spreads its finds. The dial is CR."""

    most: float = 0.5

    parents = 4

    def vary(self, key: PRNGKeyArray, setting: Setting, *parents: Batch) -> Batch:
        x, neighbour, a, b = parents
        scale_key, crossover_key = random.split(key)
        donor = neighbour + (0.1 + 0.8 * random.uniform(scale_key, setting.shape)) * (a - b)
        return binomial_crossover(crossover_key, x, donor, self.most * setting**2)


@pytree
class Coordinate(Dialled):
    """Changes one variable. The dial is the step's order of magnitude; at its top, a fresh draw."""

    decades: float = 4.0

    parents = 1

    def vary(self, key: PRNGKeyArray, setting: Setting, *parents: Batch) -> Batch:
        (x,) = parents
        variable_key, value_key = random.split(key)
        chosen = random.integers(variable_key, x.shape[1], setting.shape) == jnp.arange(x.shape[1])
        draw, fresh = random.uniform(value_key, setting.shape), setting > 0.75
        step = 0.3 * jnp.exp(jnp.log(10.0) * self.decades * (setting / 0.75 - 1))
        return jnp.where(chosen, jnp.where(fresh, draw, x + jnp.sign(draw - 0.5) * step), x)


@pytree
class Momentum(Operator):
    """Goes on in the direction in which the solutions around a subproblem have been moving.

    Its memory is a trailing average of each row. Three rows' leads over theirs average out the
    noise, and what remains follows a valley whatever its angle to the axes. Each child also
    moves towards the middle of its two mates, or along their difference.
    """

    rate: float = 0.1
    reach: float = 3.0
    noise: float = 0.5

    parents = 3

    def init(self, state: Any, slots: int) -> Float[Array, "n d"]:
        return state.population.x

    def propose(
        self, key: PRNGKeyArray, memory: Array, state: Any, parents: Parents
    ) -> tuple[Batch, Array]:
        x, a, b = parents.gather(state.population)
        lead = (x + a + b - sum(take(memory, rows) for rows in parents.rows)) / 3
        forward, sideways = random.uniform(key, (2, len(x), 1))
        aside = sideways * self.noise * (a - b) + (1 - sideways) * ((a + b) / 2 - x)
        return rebound(x + self.reach * forward * lead + aside, x), memory

    def learn(self, memory: Array, state: Any, feedback: Feedback) -> Array:
        return memory + self.rate * (state.population.x - memory)
