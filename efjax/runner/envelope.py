"""Derivatives of a finished run's front, without unrolling the run.

At an optimum, the first-order effect of a parameter on the front is its direct effect on the
objectives: the solutions' own movement only slides them along the front (the envelope theorem).
Where a constraint or bound is active and moves, the solution must move with it; the least such
movement is added, and any other would again differ by a slide along the front.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from efjax.problems.problem import Problem, Values
from efjax.runner.search import Report

# A search only approaches a boundary. Within this distance in the unit box, it counts as active.
ACTIVE_DISTANCE = 0.01


def differentiable(report: Report, problem: Problem, key: PRNGKeyArray) -> Report:
    """The same report, with derivatives by whatever the problem's functions and bounds depend on.

    Nothing is evaluated unless something is differentiated.
    """
    space = jax.lax.stop_gradient(problem.space)
    unit = jax.lax.stop_gradient(space.encode(report.x))

    def at(point: Float[Array, " d"], noise: PRNGKeyArray) -> Values:
        values = problem.values(problem.space.decode(point[None]), noise)
        return Values(*(part[0] for part in values))

    # This turns `args`, bounds and any traced value that the functions close over into inputs.
    traced, shape = jax.make_jaxpr(at, return_shape=True)(unit[0], key)
    structure = jax.tree.structure(shape)

    def evaluate(point: Array, noise: PRNGKeyArray, inputs: list[Any]) -> Values:
        return jax.tree.unflatten(
            structure, jax.core.eval_jaxpr(traced.jaxpr, inputs, point, noise)
        )

    @jax.custom_jvp
    def attach(outputs: tuple[Array, ...], fixed: tuple[Array, ...], inputs: list[Any]) -> Any:
        return outputs

    def slope(primals: Any, tangents: Any) -> Any:
        (x, f, violation), (points, movable, noise), inputs = primals
        # Only inputs that change get a tangent: a zero one would meet infinite slopes, as at √0.
        change = {i: t for i, t in enumerate(tangents[2]) if not isinstance(t, SymbolicZero)}

        def row(point: Array, noise: PRNGKeyArray) -> tuple[Array, Array]:
            def values(point: Array, changing: dict[int, Array]) -> Values:
                return evaluate(point, noise, [changing.get(i, a) for i, a in enumerate(inputs)])

            return _row_slope(values, point, movable, {i: inputs[i] for i in change}, change)

        usable = jnp.isfinite(violation)
        # A failed row's derivatives may be NaN, which masking would not keep out of reverse mode.
        points = jnp.where(usable[:, None], points, points[jnp.argmax(usable)])
        df, dv = jax.vmap(row)(points, jax.random.split(noise, len(points)))
        df, dv = jnp.where(usable[:, None], df, 0), jnp.where(usable & (violation > 0), dv, 0)
        return (x, f, violation), (_undefined(x, change), df, dv)

    attach.defjvp(slope, symbolic_zeros=True)
    movable = ~np.array(space.integer) & (space.upper > space.lower)
    outputs = jax.lax.stop_gradient((report.x, report.f, report.violation))
    x, f, violation = attach(outputs, (unit, movable, key), list(traced.consts))
    return report._replace(x=x, f=f, violation=violation)


def _row_slope(
    evaluate: Callable[[Array, dict[int, Array]], Values],
    point: Float[Array, " d"],
    movable: Bool[Array, " d"],
    inputs: dict[int, Array],
    change: dict[int, Array],
) -> tuple[Float[Array, " m"], Float[Array, ""]]:
    values, direct = jax.jvp(lambda i: evaluate(point, i), (inputs,), (change,))
    limits, drift = (jnp.concatenate([v.g, v.h]) for v in (values, direct))
    if not limits.size:
        return direct.f, jnp.zeros((), point.dtype)
    slopes = jax.tree.map(
        lambda a: jnp.where(jnp.isfinite(a) & movable, a, 0),
        jax.jacrev(lambda p: evaluate(p, inputs))(point),
    )
    normals = jnp.concatenate([slopes.g, slopes.h])
    length = jnp.linalg.norm(normals, axis=1)
    equality = jnp.arange(len(limits)) >= values.g.size
    active = (length > 0) & (equality | (limits > -ACTIVE_DISTANCE * length))
    scale = jnp.where(active, 1 / length, 0)
    # A variable at its bound stays there, unless nothing else can follow the constraint.
    freedom = jnp.where(jnp.minimum(point, 1 - point) < ACTIVE_DISTANCE, 1e-2, 1)
    follow = freedom[:, None] * jnp.linalg.pinv(scale[:, None] * normals * freedom, rtol=1e-3)
    response = jnp.matmul(slopes.f, follow * scale, precision="highest")
    broken = jnp.where(equality, jnp.sign(limits), limits > 0)
    return direct.f - jnp.sum(response * drift, axis=1), jnp.sum(broken * drift)


def _undefined(x: Array, change: dict[int, Array]) -> Array:
    """A tangent of NaN that is linear in `change`, so that reverse mode meets the NaN too."""
    real = [jnp.sum(part) for part in change.values() if jnp.issubdtype(part.dtype, jnp.floating)]
    return jnp.full_like(x, jnp.nan) * sum(real, jnp.zeros((), x.dtype)).astype(x.dtype)
