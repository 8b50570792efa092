"""The kind of problem that refining solves, and conjugate gradients, which both its halves use."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

Vector = Float[Array, " d"]


class Program(NamedTuple):
    """Minimise the largest of some terms within a box, subject to others being ≤ 0, or 0.

    A term that has none of the three roles is ignored. The minimised terms vary by about 1.
    """

    terms: Callable[[Vector], Float[Array, " c"]]
    minimized: Bool[Array, " c"]
    inequality: Bool[Array, " c"]
    equality: Bool[Array, " c"]
    lower: Vector  # may be infinite, or equal to `upper`
    upper: Vector


class Solved(NamedTuple):
    x: Vector
    direction: Vector  # the next one; if it `stopped`, the one that stopped it
    residual: Vector
    steps: Int[Array, ""]
    stiffest: Float[Array, ""]  # the largest curvature that it met
    stopped: Bool[Array, ""]


def conjugate_gradients(
    product: Callable[[Vector], Vector],
    right: Vector,
    tolerance: float,
    most_steps: Array | int,
    radius: Array | float = jnp.inf,
    project: Callable[[Vector], Vector] = lambda v: v,
) -> Solved:
    """Solves `product(x) = right` to a relative `tolerance`.

    It stops before a step along which the curvature is not positive, or that would pass `radius`.
    With `project`, it solves within that subspace, in which `right` must lie.
    """
    enough = tolerance**2 * dot(right, right)

    def goes_on(now: Solved) -> Bool[Array, ""]:
        return ~now.stopped & (now.steps < most_steps) & (dot(now.residual, now.residual) > enough)

    def step(now: Solved) -> Solved:
        image, squared = product(now.direction), dot(now.residual, now.residual)
        curvature = dot(now.direction, image)
        x = now.x + squared / curvature * now.direction
        residual = project(now.residual - squared / curvature * image)
        direction = residual + dot(residual, residual) / squared * now.direction
        stiffest = jnp.maximum(now.stiffest, curvature / dot(now.direction, now.direction))
        taken = (curvature > 0) & (jnp.linalg.norm(x) < radius)
        x, direction, residual = (
            jnp.where(taken, new, old)
            for new, old in zip((x, direction, residual), now, strict=False)
        )
        return Solved(x, direction, residual, now.steps + 1, stiffest, ~taken)

    zero = jnp.zeros((), right.dtype)
    first = Solved(jnp.zeros_like(right), right, right, jnp.int32(0), zero, jnp.bool(False))
    return jax.lax.while_loop(goes_on, step, first)


def dot(a: Array, b: Array) -> Float[Array, ""]:
    return jnp.sum(a * b)


def rounding(like: Array) -> float:
    """The least distance in the unit box, or change of a term, that is more than rounding."""
    return max(16 * float(jnp.finfo(like.dtype).eps), 1e-12)


def accuracy(like: Array) -> float:
    """How near to an optimum a point must be, in the unit box, to count as that optimum."""
    return 1e-4 if like.dtype == jnp.float32 else 1e-7
