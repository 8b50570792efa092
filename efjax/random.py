"""Cheap random numbers: a keyed hash of a counter.

A generation needs some hundred draws an offspring, and threefry would spend more time on them than
all the rest of the algorithm. Each generation's key still comes from threefry. Every key here is an
ordinary JAX key, so `jax.random` accepts it too.

The functions that a generation calls most are jitted, so that each is traced once for each shape.
"""

import functools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray, UInt32

Shape = tuple[int, ...]


def bits(key: PRNGKeyArray, shape: Shape) -> UInt32[Array, "..."]:
    """Returns uniform 32-bit words."""
    words = jax.random.key_data(key)
    counter = jax.lax.iota(jnp.uint32, math.prod(shape)).reshape(shape)
    return mix(mix(counter + words[0]) ^ words[1])


def seed_words(seed: int | PRNGKeyArray) -> UInt32[Array, " 2"]:
    """The two words of a key of any kind; of an integer, those of `jax.random.key(seed)`."""
    if isinstance(seed, int):
        return np.array([0, seed], np.uint32)  # type: ignore[return-value]
    words = jax.random.key_data(seed)
    return words if words.shape == (2,) else words[:2] ^ words[-2:][::-1]


def checked_words(key: PRNGKeyArray) -> UInt32[Array, " 2"]:
    """Returns the `seed_words` of a user's key, and refuses anything but one key."""
    try:
        words = jax.random.key_data(key)
    except (TypeError, ValueError):
        raise TypeError(f"`key` is {key!r}. Pass a key, such as jax.random.key(0).") from None
    if words.ndim != 1:
        raise ValueError("A run takes one key. For several, use jax.vmap or efjax.minimize.")
    return seed_words(key)


def threefry(key: PRNGKeyArray | None) -> PRNGKeyArray:
    """Returns a threefry key for a key of any kind; for `None`, that of seed 0."""
    return jax.random.wrap_key_data(seed_words(0 if key is None else key), impl="threefry2x32")


@functools.partial(jax.jit, static_argnums=1)
def split(key: PRNGKeyArray, count: int = 2) -> list[PRNGKeyArray]:
    """Returns new keys by fixed affine maps, which XLA folds into their users without a launch.

    `bits` does the mixing. The maps do not commute, so each path of splits gives its own key.
    """
    words = jax.random.key_data(key)
    maps = np.random.SeedSequence(0).generate_state(4 * count).reshape(count, 2, 2) | np.uint32(1)
    return [jax.random.wrap_key_data(words * a + b, impl="threefry2x32") for a, b in maps]


@functools.partial(jax.jit, static_argnums=1)
def uniform(key: PRNGKeyArray, shape: Shape) -> Float[Array, "..."]:
    """Draws from the open interval (0, 1), so that their logarithms are finite."""
    return ((bits(key, shape) >> 9).astype(jnp.int32).astype(float) + 0.5) * 2.0**-23


def standardized(key: PRNGKeyArray, shape: Shape) -> Float[Array, "..."]:
    """Returns uniform draws of mean 0 and variance 1, which cost less than normal ones."""
    return 3**0.5 * (2 * uniform(key, shape) - 1)


def chance(key: PRNGKeyArray, probability: Array | float, shape: Shape) -> Bool[Array, "..."]:
    """Returns draws that are true with `probability`."""
    return uniform(key, shape) < probability


def integers(key: PRNGKeyArray, limit: Array | int, shape: Shape) -> Int[Array, "..."]:
    """Draws from 0 to `limit` − 1; 0 where `limit` is below 1."""
    draws = (uniform(key, shape) * limit).astype(jnp.int32)
    return jnp.maximum(jnp.minimum(draws, limit - 1), 0).astype(jnp.int32)


def distinct(key: PRNGKeyArray, limit: Array | int, rows: int, count: int) -> list[Array]:
    """`count` columns of integers below `limit` that differ within a row, as far as they can."""
    columns = [integers(k, limit - i, (rows,)) for i, k in enumerate(split(key, count))]
    for first in reversed(range(count)):
        for later in range(first + 1, count):
            columns[later] += columns[later] >= columns[first]
    return [jnp.clip(column, 0, limit - 1).astype(jnp.int32) for column in columns]


def mix(x: UInt32[Array, "..."]) -> UInt32[Array, "..."]:
    """A bijection of 32 bits with the constants of Chris Wellons's `lowbias32`."""
    x = (x ^ (x >> 16)) * np.uint32(0x7FEB352D)
    x = (x ^ (x >> 15)) * np.uint32(0x846CA68B)
    return x ^ (x >> 16)
