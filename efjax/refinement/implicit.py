"""The derivative of a `Program`'s optimum, by the implicit function theorem.

Near a regular optimum the same constraints stay active, and the optimality conditions are equations
in the variables and the multipliers. Their linear system is solved by conjugate gradients on the
null space of the active constraints (Nocedal and Wright 2006, sections 16.2 and 16.3).
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from efjax import random
from efjax.operators.arrays import matmul, solve_positive
from efjax.refinement.program import Program, Vector, accuracy, conjugate_gradients, dot, rounding
from efjax.refinement.solver import Solution

MOST_PRODUCTS = 3_000


class ActiveSet(NamedTuple):
    """The conditions that hold at an optimum.

    The minimised term with the largest multiplier leads. The other minimised terms are taken as
    constraints: they may not pass it.
    """

    leads: Bool[Array, " c"]
    binds: Bool[Array, " c"]  # the terms that are 0, and have a multiplier
    free: Bool[Array, " d"]  # the variables that no bound pushes against
    normals: Float[Array, "c d"]  # the constraints' gradients in the free variables
    touches: tuple[Array, Array]  # the variables and terms at a limit that does not push
    steepness: Float[Array, ""]  # the length of the minimised terms' longest gradient
    holds: Bool[Array, ""]  # whether the other constraints are met, and no multiplier is negative


def tangent(
    program_of: Callable[[Any], Program], data: Any, change: Any, optimum: Solution
) -> Solution:
    """Returns how the optimum moves with a `change` of the `data`; NaN unless it is regular."""
    fixed, at = jax.lax.stop_gradient((data, optimum))
    active = _active_set(program_of(fixed), at)

    def conditions(data: Any, point: Solution) -> Solution:
        return _conditions(program_of(data), active, point)

    conditions = jax.jit(conditions)  # traced once for its several uses
    missed, product = jax.linearize(lambda point: conditions(data, point), optimum)
    _, by_data = jax.linearize(lambda data: conditions(data, optimum), data)
    solve = _solver(active, product)
    regular = _is_regular(active, solve, missed, at, jax.linear_transpose(by_data, data))

    def forward(_: Any, right: Solution) -> Solution:
        solution, solved, _ = solve(right)
        return jax.tree.map(lambda part: jnp.where(regular & solved, part, jnp.nan), solution)

    def backward(_: Any, right: Solution) -> Solution:
        """An optimum that the loss does not use, such as one that it masks, adds no NaN."""
        used = right.x.any() | right.multipliers.any()
        return jax.tree.map(lambda part: jnp.where(used, part, 0), forward(_, right))

    def system(v: Solution) -> Solution:
        """The conditions' derivative, made symmetric by the identity for what does not move."""
        moving = Solution(active.free, active.binds)
        image = product(jax.tree.map(lambda mask, part: jnp.where(mask, part, 0), moving, v))
        return jax.tree.map(jnp.where, moving, image, v)

    right = jax.tree.map(jnp.negative, by_data(change))
    # In reverse mode, this carries a NaN to all data, and not only to those in the conditions.
    right = right._replace(x=right.x + ~regular * sum(map(jnp.sum, jax.tree.leaves(change))))
    return jax.lax.custom_linear_solve(system, right, forward, backward, symmetric=True)


def _constraints(program: Program, leads: Bool[Array, " c"], x: Vector) -> tuple[Array, Array]:
    """Returns the leading term, and all terms as constraints."""
    terms = program.terms(x)
    leading = jnp.sum(jnp.where(leads, terms, 0))
    return leading, jnp.where(program.minimized, terms - leading, terms)


def _conditions(program: Program, active: ActiveSet, point: Solution) -> Solution:
    """Returns the Lagrangian's gradient in the free variables, and the binding constraints."""

    def lagrangian(x: Vector) -> tuple[Array, Array]:
        leading, constraints = _constraints(program, active.leads, x)
        constraints = jnp.where(active.binds, constraints, 0)
        return leading + dot(point.multipliers, constraints), constraints

    gradient, constraints = jax.grad(lagrangian, has_aux=True)(point.x)
    return Solution(jnp.where(active.free, gradient, 0), constraints)


def _active_set(program: Program, optimum: Solution) -> ActiveSet:
    (x, multipliers), tiny = optimum, 2 * rounding(optimum.x)
    leads = jnp.arange(len(multipliers)) == jnp.argmax(multipliers * program.minimized)
    terms, pull_back = jax.vjp(program.terms, x)
    (slopes,) = jax.vmap(pull_back)(jnp.eye(len(terms), dtype=x.dtype))
    slopes = jnp.where(program.lower < program.upper, slopes, 0)
    leading = jnp.sum(jnp.where(leads[:, None], slopes, 0), axis=0)
    normals = jnp.where(program.minimized[:, None], slopes - leading, slopes)
    values = jnp.where(program.minimized, terms - jnp.sum(jnp.where(leads, terms, 0)), terms)
    lengths = jnp.linalg.norm(normals, axis=1)
    steepest = jnp.max(jnp.where(program.minimized[:, None], jnp.abs(slopes), 0))

    limits = (program.minimized | program.inequality) & ~leads
    binds = program.equality | (limits & (multipliers > 25 * tiny))
    gradient = leading + jnp.sum(jnp.where(binds[:, None], multipliers[:, None] * normals, 0), 0)
    edge = tiny / 8  # a bound is met exactly, and among many variables some are close by chance
    at_lower, at_upper = x <= program.lower + edge, x >= program.upper - edge
    pushed = (at_lower & (gradient > edge * steepest)) | (at_upper & (gradient < -edge * steepest))
    free = ~pushed & (program.lower < program.upper)
    slack = limits & ~binds
    return ActiveSet(
        leads=leads,
        binds=binds,
        free=free,
        normals=jnp.where(free & jnp.isfinite(normals), normals, 0),
        touches=(free & (at_lower | at_upper), slack & (values > -tiny * lengths)),
        steepness=jnp.linalg.norm(jnp.where(free, leading, 0)),
        holds=jnp.all(~slack | (values <= accuracy(x) * lengths)),
    )


def _solver(
    active: ActiveSet, product: Callable[[Solution], Solution]
) -> Callable[[Solution], tuple[Solution, Bool[Array, ""], Float[Array, ""]]]:
    """Returns a solver of the linear system, which also says whether it succeeded.

    Its third result is the largest curvature that it met.
    """
    lengths = jnp.where(active.binds, jnp.linalg.norm(active.normals, axis=1), 1)
    normals = jnp.where(active.binds[:, None], active.normals / lengths[:, None], 0)
    identity, near = jnp.eye(len(normals), dtype=normals.dtype), accuracy(normals)
    inverse = solve_positive(matmul(normals, normals.T) + identity * ~active.binds, identity)
    independent = jnp.all(jnp.abs(inverse) < 1 / near)
    dual = matmul(inverse, normals)

    def along(v: Vector) -> Vector:
        """Projects onto the null space; twice, as most of a gradient lies outside it."""
        for _ in range(2):
            v = jnp.where(active.free, v - matmul(matmul(normals, v), dual), 0)
        return v

    def hessian(v: Vector) -> Vector:
        return product(Solution(v, jnp.zeros_like(lengths))).x

    @jax.jit
    def solve(right: Solution) -> tuple[Solution, Bool[Array, ""], Float[Array, ""]]:
        across = matmul(right.multipliers / lengths, dual)
        rest = jnp.where(active.free, right.x - hessian(across), 0)
        reduced = along(rest)
        # What the projection leaves by rounding alone lies outside the null space.
        reduced *= jnp.linalg.norm(reduced) > rounding(rest) / 8 * jnp.linalg.norm(rest)
        size = jnp.max(jnp.abs(reduced)) + 1e-30  # so that squares neither overflow nor vanish
        found = conjugate_gradients(
            hessian, reduced / size, near / 100, MOST_PRODUCTS, project=along
        )
        x = across + size * found.x
        multipliers = matmul(dual, right.x - hessian(x)) / lengths
        solution = Solution(
            jnp.where(active.free, x, right.x),
            jnp.where(active.binds, multipliers, right.multipliers),
        )
        left, whole = jnp.linalg.norm(found.residual), jnp.linalg.norm(reduced / size)
        return solution, independent & (left <= near * whole), found.stiffest

    return solve


def _is_regular(
    active: ActiveSet,
    solve: Callable[[Solution], tuple[Solution, Array, Array]],
    missed: Solution,
    at: Solution,
    pull_back: Callable[[Solution], Any],
) -> Bool[Array, ""]:
    """Whether `at` is an isolated minimum, near which the same constraints stay active.

    Three systems show it: that of a Newton step, a random one, and one for the limits that are
    touched. Such a limit makes a kink, unless the data do not move the optimum across it.
    """
    x = at.x
    near, none = accuracy(x), jnp.zeros_like(missed.multipliers)
    on_x, on_terms = (
        jax.random.normal(key, part.shape, x.dtype)
        for key, part in zip(random.split(random.threefry(None)), missed, strict=True)
    )
    units = active.normals / (jnp.linalg.norm(active.normals, axis=1, keepdims=True) + 1e-30)
    touched = on_x * active.touches[0] + matmul(on_terms * active.touches[1], units)
    rights = Solution(
        jnp.stack([missed.x, on_x * active.free, touched]),
        jnp.stack([missed.multipliers, none, none]),
    )
    solutions, solved, stiffest = jax.lax.stop_gradient(jax.vmap(solve)(rights))
    step, response = solutions.x[:2]
    reached = active.holds & jnp.all(jnp.abs(step) < near * (1 + jnp.abs(x)))
    # Where a constraint bends sharply, even so short a step changes its multiplier, and the slope.
    drift = jnp.abs(solutions.multipliers[0]) / (1 + jnp.abs(at.multipliers))
    reached &= jnp.all(drift < 20 * near)
    # The inverse of the least curvature, as far as a random direction shows it.
    give = dot(response, response) / (dot(response, rights.x[1]) + 1e-30)
    isolated = give * jnp.maximum(stiffest[1], active.steepness**2) < 10 / near

    effects = jax.vmap(pull_back)(jax.tree.map(lambda part: part[1:], solutions))
    usual, across = sum(jnp.sum(e.reshape(2, -1) ** 2, axis=1) for e in jax.tree.leaves(effects))  # type: ignore[misc]
    smooth = (across <= near**2 * usual) & ~(active.touches[1].any() & (usual == 0))
    return jax.lax.stop_gradient(solved.all() & reached & isolated & smooth)
