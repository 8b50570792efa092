"""A local solver for a `Program`, which needs Hessian-vector products and no matrix.

It is the method of multipliers, around a trust-region Newton method with Steihaug's conjugate
gradients. See Nocedal and Wright, "Numerical Optimization" (2006), sections 7.1 and 17.4.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from efjax.operators.arrays import where_tree
from efjax.refinement.program import Program, Vector, accuracy, conjugate_gradients, dot, rounding

FIRST_PENALTY, FIRST_RADIUS = 50.0, 0.1
MOST_STEPS, MOST_UPDATES = 400, 30  # Newton steps, and updates of the multipliers
MOST_PRODUCTS, MOST_PASSES = 200, 4  # in one solve for a step, and solves as bounds are met


class Solution(NamedTuple):
    x: Vector
    multipliers: Float[Array, " c"]  # those of the minimised terms sum to 1


class Progress(NamedTuple):
    x: Vector
    multipliers: Float[Array, " c"]
    penalty: Float[Array, ""]
    residual: Float[Array, ""]  # by how much the terms missed their roles at the last update
    radius: Float[Array, ""]
    steps: Int[Array, ""]
    updates: Int[Array, ""]
    done: Bool[Array, ""]


def solve(program: Program, start: Vector) -> tuple[Solution, Bool[Array, ""]]:
    """Returns a local optimum near `start`, or else where it gave up, and whether it converged."""
    tiny, near = rounding(start), accuracy(start)

    def step(now: Progress) -> Progress:
        def merit(x: Vector) -> tuple[Float[Array, ""], Float[Array, " c"]]:
            return _augmented_lagrangian(program, x, now.multipliers, now.penalty)

        slope = jax.jit(jax.value_and_grad(merit, has_aux=True))  # traced once for both uses
        ((value, _), gradient), derivative = jax.linearize(slope, now.x)
        move, predicted = _newton_step(program, lambda v: derivative(v)[1], gradient, now)
        trial = jnp.clip(now.x + move, program.lower, program.upper)
        (new_value, multipliers), new_gradient = slope(trial)
        # Rounding swamps a small difference of values, but not the trapezoid rule on gradients.
        small = jnp.abs(new_value - value) < near * (1 + jnp.abs(value))
        gain = jnp.where(small, -dot(gradient + new_gradient, move) / 2, value - new_value)
        length = jnp.max(jnp.abs(move) / (1 + jnp.abs(now.x)))
        finite = jnp.isfinite(new_value) & jnp.isfinite(new_gradient).all()
        ratio = jnp.where(finite & (predicted > 0), gain / predicted, 0)
        taken = finite & ((ratio > 0.01) | (length <= tiny))
        size = jnp.linalg.norm(move)
        radius = jnp.where(ratio > 0.75, jnp.maximum(now.radius, 3 * size), now.radius)
        radius = jnp.where(ratio > 0.25, radius, jnp.fmin(size, now.radius) / 4)
        moved = now._replace(x=jnp.where(taken, trial, now.x), radius=radius, steps=now.steps + 1)

        interior = (size < 0.9 * now.radius) & (length < jnp.minimum(now.residual, 1e-2) / 10)
        settled = taken & (interior | (length <= tiny))
        residual = jnp.max(jnp.abs(multipliers - now.multipliers)) / now.penalty
        slow = (residual > now.residual / 8) & (residual > near / 10)
        updated = moved._replace(
            multipliers=multipliers,
            penalty=jnp.minimum(now.penalty * jnp.where(slow, 5, 1), 1 / near),
            residual=residual,
            radius=jnp.maximum(radius, FIRST_RADIUS / 10),
            updates=now.updates + 1,
            done=(length <= tiny) & (residual <= tiny / 4),
        )
        return where_tree(settled, updated, moved)

    def goes_on(now: Progress) -> Bool[Array, ""]:
        return ~now.done & (now.steps < MOST_STEPS) & (now.updates < MOST_UPDATES)

    one, zero = jnp.ones((), start.dtype), jnp.int32(0)
    even = one * program.minimized / program.minimized.sum()
    first = Progress(
        start, even, one * FIRST_PENALTY, one, one * FIRST_RADIUS, zero, zero, zero > 0
    )
    last = jax.lax.while_loop(goes_on, step, first)
    return Solution(last.x, last.multipliers), (last.steps < MOST_STEPS) & (last.residual < near)


def _augmented_lagrangian(
    program: Program, x: Vector, multipliers: Float[Array, " c"], penalty: Float[Array, ""]
) -> tuple[Float[Array, ""], Float[Array, " c"]]:
    """Returns its value, and the multipliers that would follow from `x`."""
    terms = program.terms(x)
    largest = jax.lax.stop_gradient(jnp.max(jnp.where(program.minimized, terms, -jnp.inf)))
    terms -= largest * program.minimized  # which keeps the multipliers' digits
    wanted = multipliers + penalty * terms
    # Those of the minimised terms are projected onto the simplex, by lowering all alike.
    above = program.minimized & ((wanted >= wanted[:, None]) | jnp.eye(len(wanted), dtype=bool))
    levels = (jnp.sum(jnp.where(above, wanted, 0), axis=1) - 1) / jnp.maximum(above.sum(axis=1), 1)
    level = levels[jnp.argmax(jnp.where(program.minimized, levels, -jnp.inf))]
    wanted -= level * program.minimized
    counts = program.equality | ((program.minimized | program.inequality) & (wanted > 0))
    following = jnp.where(counts, wanted, 0)
    proximity = jnp.sum((following - multipliers) ** 2) / (2 * penalty)
    return largest + dot(following, terms) - proximity, following


def _newton_step(
    program: Program, hessian: Callable[[Vector], Vector], gradient: Vector, now: Progress
) -> tuple[Vector, Float[Array, ""]]:
    """Returns a step within the box and the trust region, and the gain that it promises.

    Variables that a step takes past a bound are held there, and the others are solved for again.
    """
    least, most = program.lower - now.x, program.upper - now.x

    def solve_again(carry: Any) -> Any:
        move, slope, held, _, passes = carry
        right = jnp.where(held, 0, -slope)
        x, direction, *_, stopped = conjugate_gradients(
            lambda v: jnp.where(held, 0, hessian(v)), right, 1e-4, MOST_PRODUCTS, now.radius
        )
        along, squared = dot(x, direction), dot(direction, direction)
        reach = (jnp.sqrt(along**2 + squared * (now.radius**2 - dot(x, x))) - along) / squared
        wanted = move + x + jnp.where(stopped, reach * direction, 0)
        past = (wanted < least) | (wanted > most)
        again = past.any() & (passes < MOST_PASSES)
        move = jnp.where(held | past | ~again, jnp.clip(wanted, least, most), 0)
        return move, gradient + hessian(move), held | past, again, passes + 1

    held = ((least >= 0) & (gradient >= 0)) | ((most <= 0) & (gradient <= 0)) | (least == most)
    first = jnp.zeros_like(gradient), gradient, held, jnp.bool(True), jnp.int32(1)
    move, slope, *_ = jax.lax.while_loop(lambda carry: carry[3], solve_again, first)
    return move, -dot(gradient + slope, move) / 2
