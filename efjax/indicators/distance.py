"""Inverted generational distance: how far a reference front is from the points found."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from efjax.indicators.inputs import as_array, prepare


def igd(
    f: ArrayLike, reference: ArrayLike, *, valid: ArrayLike | None = None
) -> Float[Array, "..."]:
    """The mean distance from each reference point to the nearest point of `f`. Lower is better.

    Args:
        f: The points, (..., n, m). Rows that are not finite are ignored.
        reference: The front to measure against, (r, m), or with leading axes that broadcast.
        valid: The rows of `f` that count, (..., n). With none, the result is infinite.

    Returns:
        The inverted generational distance, in the objectives' units, with the leading axes of `f`.

    References:
        Coello Coello and Reyes Sierra, "A study of the parallelization of a coevolutionary
        multi-objective evolutionary algorithm", MICAI, 2004.

    Examples:
        >>> print(efjax.igd([[1, 3], [3, 1]], [[1, 2], [3, 1]]))
        0.5
    """
    return _mean_distance(*prepare(f, _front(reference), valid, False), only_worse=False)


def igd_plus(
    f: ArrayLike,
    reference: ArrayLike,
    *,
    valid: ArrayLike | None = None,
    maximize: ArrayLike = False,
) -> Float[Array, "..."]:
    """`igd`, counting only the objectives in which a point is worse than the reference point.

    Lower is better. Unlike IGD, it never prefers a front to one that dominates it.

    Args:
        f: The points, (..., n, m). Rows that are not finite are ignored.
        reference: The front to measure against, (r, m), or with leading axes that broadcast.
        valid: The rows of `f` that count, (..., n). With none, the result is infinite.
        maximize: A flag, or one for each objective.

    Returns:
        The distance, in the objectives' units, with the leading axes of `f`.

    References:
        Ishibuchi, Masuda, Tanigaki and Nojima, "Modified distance calculation in generational
        distance and inverted generational distance", Evolutionary Multi-Criterion Optimization,
        2015.

    Examples:
        A point that beats the reference is at no distance from it:

        >>> print(efjax.igd_plus([[1, 1], [3, 1]], [[1, 2], [3, 1]]))
        0.0
    """
    return _mean_distance(*prepare(f, _front(reference), valid, maximize), only_worse=True)


def _front(reference: ArrayLike) -> Float[ArrayLike, "... r m"]:
    front = as_array(reference, "reference")
    if front.ndim < 2 or 0 in front.shape[-2:]:
        raise ValueError(
            f"`reference` has the shape {front.shape}. Give a front of at least one point, with "
            "the shape (points, objectives)."
        )
    if isinstance(front, np.ndarray) and not np.isfinite(front).all(axis=-1).any(axis=-1).all():
        raise ValueError("`reference` has no finite row. Give a front of at least one point.")
    return front


@functools.partial(jax.jit, static_argnames="only_worse")
def _mean_distance(
    f: Float[Array, "... n m"],
    reference: Float[Array, "... r m"],
    valid: Bool[Array, "... n"],
    only_worse: bool,
) -> Float[Array, "..."]:
    leading = np.broadcast_shapes(f.shape[:-2], reference.shape[:-2], valid.shape[:-1])
    if not f.shape[-2]:
        return jnp.full(leading, jnp.inf)

    def of_one_front(f: Array, reference: Array, valid: Array) -> Array:
        valid &= jnp.isfinite(f).all(axis=1)
        counted = jnp.isfinite(reference).all(axis=1)
        f, reference = jnp.where(valid[:, None], f, 0), jnp.where(counted[:, None], reference, 0)
        # The search is not differentiated, so a gradient stores nothing of size n × r.
        nearest = _nearest(*lax.stop_gradient((f, reference)), valid, only_worse)
        distances = _length(_gap(f[nearest], reference, only_worse))
        mean = jnp.sum(distances * (counted / counted.sum()))
        return jnp.where(valid.any(), mean, jnp.inf)

    return jnp.vectorize(of_one_front, signature="(n,m),(r,m),(n)->()")(f, reference, valid)


def _nearest(
    f: Float[Array, "n m"],
    reference: Float[Array, "r m"],
    valid: Bool[Array, " n"],
    only_worse: bool,
) -> Int[Array, " r"]:
    """The valid row of `f` nearest to each reference point."""
    # Scale a bound on the nearest distances to about 2⁴⁰. Their squares then neither overflow
    # nor vanish, and those of far outliers become a harmless infinity.
    smallest_row = jnp.min(jnp.abs(f).max(axis=1), where=valid, initial=jnp.finfo(f.dtype).max)
    _, exponent = jnp.frexp(jnp.maximum(jnp.abs(reference).max(), smallest_row))
    scale = jnp.ldexp(1.0, jnp.minimum(40 - exponent, jnp.finfo(f.dtype).maxexp - 2))
    f, columns = jnp.where(valid[:, None], f * scale, jnp.inf), reference.T * scale

    # A pass over the rows keeps memory linear, and is ten times as fast as `argmin` on a CPU.
    def try_row(row: int, best: tuple[Array, Array]) -> tuple[Array, Array]:
        least, nearest = best
        squared = sum(_gap(*pair, only_worse) ** 2 for pair in zip(f[row], columns, strict=True))
        return jnp.minimum(squared, least), jnp.where(squared < least, row, nearest)

    none_yet = jnp.full(len(reference), jnp.inf, f.dtype), jnp.zeros(len(reference), int)
    return lax.fori_loop(0, len(f), try_row, none_yet, unroll=4)[1]


def _gap(f: Array, reference: Array, only_worse: bool) -> Array:
    return jnp.maximum(f - reference, 0) if only_worse else f - reference


def _length(vectors: Float[Array, "r m"]) -> Float[Array, " r"]:
    """Euclidean lengths that do not overflow, with the slope 0 at length 0."""
    largest = lax.stop_gradient(jnp.abs(vectors).max(axis=1, keepdims=True))
    scaled = jnp.where(largest > 0, vectors / jnp.where(largest > 0, largest, 1), 1)
    return largest[:, 0] * jnp.linalg.norm(scaled, axis=1)
