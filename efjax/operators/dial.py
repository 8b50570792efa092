"""A setting that tunes itself by the success of the children made with it."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from efjax import random
from efjax.operators.base import Feedback, Operator, Parents
from efjax.operators.variation import Batch
from efjax.trees import pytree

NOTCHES = 8
MEMORY = 0.9
CURIOSITY = 0.3

Setting = Float[Array, "slots 1"]


class Dial(NamedTuple):
    gain: Float[Array, " notches"]
    uses: Float[Array, " notches"]
    turned_to: Int[Array, " slots"]

    @classmethod
    def untried(cls, slots: int) -> "Dial":
        return cls(jnp.zeros(NOTCHES), jnp.zeros(NOTCHES), jnp.zeros(slots, jnp.int32))

    def turn(self, key: PRNGKeyArray, curiosity: float) -> tuple[Setting, "Dial"]:
        """A setting from 0 to 1 for each slot, most often where it has lately paid."""
        notch_key, fine_key = random.split(key)
        worth = self.gain / (self.uses + 1e-3) + 1e-20
        chance = (1 - curiosity) * worth / worth.sum() + curiosity / NOTCHES
        draws = random.uniform(notch_key, self.turned_to.shape)
        notch = jnp.sum(draws > jnp.cumsum(chance)[:-1, None], axis=0, dtype=jnp.int32)
        setting = (notch + random.uniform(fine_key, notch.shape)) / NOTCHES
        return setting[:, None], self._replace(turned_to=notch)

    def pay(self, mine: Bool[Array, " slots"], gain: Float[Array, " slots"]) -> "Dial":
        used = (self.turned_to == jnp.arange(NOTCHES)[:, None]) & mine
        return self._replace(
            gain=MEMORY * self.gain + jnp.where(used, gain, 0).sum(axis=1),
            uses=MEMORY * self.uses + used.sum(axis=1),
        )


@pytree
class Dialled(Operator):
    """An operator with one setting from 0 to 1, drawn for each child where it has lately paid.

    Attributes:
        curiosity: The share of the draws that ignore the past.
    """

    curiosity: float = CURIOSITY

    def vary(self, key: PRNGKeyArray, setting: Setting, *parents: Batch) -> Batch:
        raise NotImplementedError

    def init(self, state: Any, slots: int) -> Dial:
        return Dial.untried(slots)

    def propose(
        self, key: PRNGKeyArray, memory: Dial, state: Any, parents: Parents
    ) -> tuple[Batch, Dial]:
        dial_key, key = random.split(key)
        setting, memory = memory.turn(dial_key, self.curiosity)
        return self.vary(key, setting, *parents.gather(state.population)), memory

    def learn(self, memory: Dial, state: Any, feedback: Feedback) -> Dial:
        return memory.pay(feedback.mine, feedback.relative_gain)
