"""Keeping an ensemble from paying twice for the same row."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PRNGKeyArray, UInt32

from efjax import random
from efjax.indexing import take
from efjax.kinds import Kinds, snap
from efjax.operators.orderings import inversion
from efjax.operators.variation import Batch
from efjax.selection.blocks import least_over_rivals
from efjax.selection.sorting import invert

# Small generations remember more rows: their evaluations are costly, and their comparisons few.
LONGEST_MEMORY, COMPARISONS = 2048, 2**15
MOST_PAIRS = 2**22  # beyond which sorting is quicker than comparing
TRIES_IF_CROWDED, FEW_VARIABLES = 3, 24  # with more, a moved row is seldom another repeat


def fingerprints(x: Float[Array, "n d"]) -> UInt32[Array, " n"]:
    """Returns a 32-bit hash of each row."""
    words = jax.lax.bitcast_convert_type(x, jnp.uint32).reshape(len(x), -1)
    odd = np.random.SeedSequence(1).generate_state(words.shape[1]) | np.uint32(1)
    # Discrete values differ in their high bits alone, which a product would lose.
    return jnp.sum((words ^ (words >> 17)) * odd, axis=1, dtype=jnp.uint32)


def first_memory(first: Float[Array, "n d"], slots: int) -> UInt32[Array, " memory"]:
    """Returns a ring of fingerprints, filled with those of the first rows."""
    return jnp.resize(fingerprints(first), (min(LONGEST_MEMORY, max(COMPARISONS // slots, 1)),))


def without_repeats(
    key: PRNGKeyArray,
    x: Batch,
    real: Bool[Array, " n"],
    held: Float[Array, "rows d"],
    memory: UInt32[Array, " memory"],
    kinds: Kinds,
) -> tuple[Batch, UInt32[Array, " memory"]]:
    """Moves one variable of each `real` row that is `held`, remembered or earlier in `x`.

    Returns the rows, and the memory with their fingerprints.
    """
    known = jnp.concatenate([fingerprints(held), memory])
    crowded = x.shape[1] <= FEW_VARIABLES and any(block.kind != "unbounded" for block in kinds)
    for try_key in random.split(key, TRIES_IF_CROWDED if crowded else 1):
        repeated = _repeated(known, fingerprints(x))
        x = snap(kinds, _nudged(try_key, x, repeated & real, kinds))
    return x, jnp.concatenate([fingerprints(x), memory])[: len(memory)]


def _repeated(known: UInt32[Array, " k"], prints: UInt32[Array, " n"]) -> Bool[Array, " n"]:
    """Returns which `prints` are `known`, or equal to an earlier one."""

    def differs(theirs: Array, their_place: Array, mine: Array, my_place: Array) -> Array:
        return (theirs != mine) | (their_place >= my_place)

    every, place = jnp.concatenate([known, prints]), jnp.arange(len(known) + len(prints))
    if len(every) * len(prints) <= MOST_PAIRS:
        return ~least_over_rivals(differs, (every, place), (prints, place[len(known) :]))
    every, place = jax.lax.sort((every, place), num_keys=2)
    again = jnp.pad(every[1:] == every[:-1], (1, 0))
    return take(again, invert(place)[len(known) :])


def _nudged(key: PRNGKeyArray, x: Batch, rows: Bool[Array, " n"], kinds: Kinds) -> Batch:
    """Moves one random variable in each of the masked `rows`, by at least one value of its kind."""
    least, most = np.zeros(x.shape[1]), np.full(x.shape[1], 0.3)
    for block in kinds:
        if block.kind == "unbounded":
            most[block.columns] = 1e-3
        else:
            least[block.columns] = min(1 / block.levels, 0.5)
            most[block.columns] = 0.5
    variable_key, step_key = random.split(key)
    size, side = random.uniform(step_key, (2, len(x), 1))
    step = jnp.sign(side - 0.5) * (least + (most - least) * (1e-3 + size**3))
    moved = jnp.where(jnp.abs(x + step - 0.5) <= 0.5, x + step, x - step)
    variable = random.integers(variable_key, x.shape[1], (len(x), 1))
    chosen = rows[:, None] & (variable == jnp.arange(x.shape[1]))
    nudged = jnp.where(chosen, jnp.clip(moved, 0, 1), x)
    for block in (block for block in kinds if block.kind == "permutation"):
        inside = rows[:, None] & (block.start <= variable) & (variable < block.stop)
        start = jnp.where(inside, variable - block.start, 0)
        end = jnp.where(inside, start + 1 + (size**3 * (block.levels - 1)).astype(int), 0)
        order = inversion(x[:, block.columns], start, end % block.levels)
        nudged = nudged.at[:, block.columns].set(order)
    return nudged
