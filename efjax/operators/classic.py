"""The paper's two operators, and a coin toss between any two."""

from typing import Any

import jax.numpy as jnp
from jaxtyping import PRNGKeyArray

from efjax import random
from efjax.operators.base import Operator
from efjax.operators.variation import Batch, differential_evolution, sbx
from efjax.trees import pytree, static


@pytree
class SBX(Operator):
    eta: float = 20.0

    parents = 2

    def __call__(self, key: PRNGKeyArray, *parents: Batch) -> Batch:
        return sbx(key, parents[0], parents[1], self.eta)


@pytree
class DE(Operator):
    scale: float = 0.5  # F
    crossover: float = 1.0  # CR

    parents = 3

    def __call__(self, key: PRNGKeyArray, *parents: Batch) -> Batch:
        base, a, b = parents[:3]
        return differential_evolution(key, base, a, b, self.scale, self.crossover)


@pytree
class Either(Operator):
    """One of two operators that keep no memory, drawn for each child or for each generation."""

    heads: Operator
    tails: Operator
    each_child: bool = static(default=True)

    @property
    def parents(self) -> int:
        return max(self.heads.parents, self.tails.parents)

    def __call__(self, key: PRNGKeyArray, *parents: Any) -> Batch:
        coin_key, key = random.split(key)
        coin = random.chance(coin_key, 0.5, (len(parents[0]) if self.each_child else 1, 1))
        heads, tails = (op(key, *parents[: op.parents]) for op in (self.heads, self.tails))
        return jnp.where(coin, heads, tails)
