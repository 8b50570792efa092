"""What keeps a smooth model from spending its evaluations on an objective's plateaus.

A tuned model's size or error count has steps and a least value. A Gaussian process promises values
between the steps and below the least, and each evaluation there only repeats an earlier result.
"""

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from efjax.indexing import take

TIES_FOR_A_FLOOR = 3  # rows with exactly the least value
ALIKE = 0.02  # results that differ by less, on the front's scale, count as the same
HANDICAP = 0.04  # off a candidate's merit, for each time that its neighbour's result has recurred


def floors(
    values: Float[Array, "outputs n"], known: Bool[Array, " n"]
) -> Float[Array, "outputs 1"]:
    """Returns each output's least value if several rows share it, and else minus infinity."""
    least = jnp.min(jnp.where(known, values, jnp.inf), axis=1, keepdims=True)
    ties = jnp.sum((values == least) & known, axis=1, keepdims=True)
    return jnp.where(ties >= TIES_FOR_A_FLOOR, least, -jnp.inf)


def handicaps(
    candidates: Float[Array, "k features"],
    points: Float[Array, "n features"],
    results: Float[Array, "n m"],
    known: Bool[Array, " n"],
) -> Float[Array, " k"]:
    """Returns what each candidate loses of its merit, by the result of the nearest known point."""
    is_alike = jnp.max(jnp.abs(results[:, None] - results), axis=2) <= ALIKE
    recurrences = jnp.sum(is_alike & known, axis=1) - 1
    distance = jnp.sum((candidates[:, None] - points) ** 2, axis=2)
    return HANDICAP * take(recurrences, jnp.argmin(jnp.where(known, distance, jnp.inf), axis=1))
