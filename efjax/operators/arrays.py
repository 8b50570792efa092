"""Array helpers that several operators share."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

MOST_FUSED_TERMS, MOST_FUSED_TERMS_ON_A_GPU = 2**13, 2**20


def matmul(a: Array, b: Array) -> Array:
    """Returns `a @ b` in full precision, which is not the default of a GPU or a TPU."""
    return jnp.matmul(a, b, precision="highest")


def fused_matmul(a: Float[Array, "i k"], b: Float[Array, "k j"]) -> Float[Array, "i j"]:
    """As `matmul`. A small product is a plain sum, which costs less than calling a library.

    On a GPU, such a call would also split a generation into several submissions.
    """
    terms = a.size * b.shape[1]
    if terms <= MOST_FUSED_TERMS:
        return _summed(a, b)
    if terms > MOST_FUSED_TERMS_ON_A_GPU:
        return matmul(a, b)
    return jax.lax.platform_dependent(a, b, cuda=_summed, default=matmul)


def _summed(a: Float[Array, "i k"], b: Float[Array, "k j"]) -> Float[Array, "i j"]:
    return jnp.sum(a[:, :, None] * b, axis=1)


def where_tree(condition: Bool[Array, ""], chosen: Any, other: Any) -> Any:
    """Returns the pytree `chosen` if `condition`, and else `other`."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), chosen, other)


def tamed(gradient: Array) -> Array:
    """Returns a gradient that an optimiser can square: finite, and 0 where it was not."""
    return jnp.where(jnp.isfinite(gradient), jnp.clip(gradient, -1e15, 1e15), 0)


def pushed(new: Any, old: Any) -> Any:
    """Puts the `new` rows before the `old` ones in each leaf, and drops as many at the end."""
    return jax.tree.map(lambda a, b: jnp.concatenate([a, b])[: len(b)], new, old)


def whiten(gram: Float[Array, "n n"], right: Float[Array, "n k"]) -> Float[Array, "n k"]:
    """Returns L⁻¹ `right`, where L is the Cholesky factor of `gram`."""
    return _never_batched_on_a_cpu(_whiten, gram, right)


def solve_positive(gram: Float[Array, "n n"], right: Float[Array, "n k"]) -> Float[Array, "n k"]:
    """Solves a system whose matrix is positive definite."""
    return _never_batched_on_a_cpu(_solve, gram, right)


def _never_batched_on_a_cpu(function: Callable[..., Array], *matrices: Array) -> Array:
    """Calls `function`, under `vmap` on a CPU one matrix at a time.

    A batched factorisation waits in XLA's thread pool for the pool's other threads, so several
    at once can deadlock.
    """
    in_turn = jax.custom_batching.sequential_vmap(function)
    return jax.lax.platform_dependent(*matrices, cpu=in_turn, default=function)


def _whiten(gram: Array, right: Array) -> Array:
    return jax.scipy.linalg.solve_triangular(_factor(gram), right, lower=True)


def _solve(gram: Array, right: Array) -> Array:
    return jax.scipy.linalg.cho_solve((_factor(gram), True), right)


def _factor(gram: Array) -> Array:
    return jnp.linalg.cholesky(gram, symmetrize_input=False)
