"""A setting that tunes itself by the success of the children made with it."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PRNGKeyArray

from efjax import random
from efjax.operators.base import Feedback, Operator, Parents
from efjax.operators.variation import Batch
from efjax.trees import pytree

NOTCHES = 8
MEMORY = 0.9


class Dial(NamedTuple):
    gain: Float[Array, " notches"]
    uses: Float[Array, " notches"]
    turned_to: Int[Array, " slots"]


@pytree
class Dialled(Operator):
    """An operator with one setting from 0 to 1, drawn for each child where it has lately paid.

    Attributes:
        curiosity: The share of the draws that ignore the past.
    """

    curiosity: float = 0.3

    def vary(self, key: PRNGKeyArray, setting: Float[Array, "slots 1"], *parents: Batch) -> Batch:
        raise NotImplementedError

    def init(self, state: Any, slots: int) -> Dial:
        return Dial(jnp.zeros(NOTCHES), jnp.zeros(NOTCHES), jnp.zeros(slots, jnp.int32))

    def propose(
        self, key: PRNGKeyArray, memory: Dial, state: Any, parents: Parents
    ) -> tuple[Batch, Dial]:
        notch_key, fine_key, key = random.split(key, 3)
        worth = memory.gain / (memory.uses + 1e-3) + 1e-20
        chance = (1 - self.curiosity) * worth / worth.sum() + self.curiosity / NOTCHES
        draws = random.uniform(notch_key, memory.turned_to.shape)
        notch = jnp.sum(draws > jnp.cumsum(chance)[:-1, None], axis=0, dtype=jnp.int32)
        setting = (notch + random.uniform(fine_key, notch.shape)) / NOTCHES
        children = self.vary(key, setting[:, None], *parents.gather(state.population))
        return children, memory._replace(turned_to=notch)

    def learn(self, memory: Dial, state: Any, feedback: Feedback) -> Dial:
        used = (memory.turned_to == jnp.arange(NOTCHES)[:, None]) & feedback.mine
        return memory._replace(
            gain=MEMORY * memory.gain + jnp.where(used, feedback.relative_gain, 0).sum(axis=1),
            uses=MEMORY * memory.uses + used.sum(axis=1),
        )
