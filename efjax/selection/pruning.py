"""Pruning by the pressure that points put on each other, for IBEA and BCE."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from efjax.indexing import take
from efjax.selection.blocks import row_of_least
from efjax.selection.sorting import argsort, invert

SHARE_A_ROUND = 0.35
REMOVED = -1000.0  # below the negative logarithm of any float


def prune_by_pressure(
    pressure: Float[Array, "n n"], mask: Bool[Array, " n"], size: int, rounds: int
) -> Float[Array, " n"]:
    """A merit whose `size` highest rows are those that survive the pruning.

    `pressure[a, b]` is what row a puts on row b. One at a time, the row under the most pressure
    would leave, and relieve the others. Here each round removes a share of the excess, but never a
    row together with the one that presses it hardest. Summing anew in each round keeps the small
    terms, which subtraction would wipe out.
    """
    own = jnp.arange(len(mask), dtype=jnp.int32)
    partner = row_of_least(jnp.where(mask[:, None], 1 / pressure, jnp.inf))

    def load(present: Bool[Array, " n"]) -> Float[Array, " n"]:
        return jnp.matmul(present.astype(pressure.dtype), pressure, precision="highest")

    def prune(_: int, present: Bool[Array, " n"]) -> Bool[Array, " n"]:
        mine = jnp.where(present, load(present), -1)
        theirs = take(mine, partner)
        free = present & ((mine > theirs) | ((mine == theirs) & (own > partner)))
        place = invert(argsort(jnp.where(free, -mine, jnp.inf)))
        excess = jnp.sum(present) - size
        return present & ~(free & (place < jnp.ceil(SHARE_A_ROUND * excess)))

    present = jax.lax.fori_loop(0, rounds, prune, mask)
    return jnp.where(present, -jnp.log(load(present) + 1e-30), REMOVED)
