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
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from efjax.identity.traces import equations
from efjax.optimizer.report import Report
from efjax.optimizer.search import Search
from efjax.problems.box import UNBOUNDED, WHOLE
from efjax.problems.evaluation import Values
from efjax.problems.jaxprs import full_precision
from efjax.problems.traced import Objective
from efjax.trees import is_traced

# A search only approaches a boundary. Within this distance in the unit box, it counts as active.
ACTIVE_DISTANCE = 0.01


def differentiable(
    report: Report, search: Search, objective: Objective, key: PRNGKeyArray
) -> Report:
    """The same report, with derivatives by whatever the problem's functions and bounds depend on.

    Nothing is evaluated unless something is differentiated.
    """
    assert search.box is not None
    if not is_traced((search.box, objective)):
        return report
    box = jax.lax.stop_gradient(search.box)
    unit = jax.lax.stop_gradient(box.encode(report.x))
    # A `custom_vjp`, as in a diffrax solve, has no forward mode.
    names = {equation.primitive.name for equation in equations(objective.trace.jaxpr)}
    directional = _by_reverse_mode if "custom_vjp_call" in names else jax.jvp

    def at(point: Float[Array, " d"], noise: PRNGKeyArray) -> Values:
        return Values(*(part[0] for part in objective(search.place(point[None]), noise)[:3]))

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
        (undefined, f, violation), (points, movable, noise), inputs = primals
        # Only inputs that change get a tangent: a zero one would meet infinite slopes, as at √0.
        change = {i: t for i, t in enumerate(tangents[2]) if not isinstance(t, SymbolicZero)}

        def row(point: Array, noise: PRNGKeyArray) -> tuple[Array, Array]:
            def values(point: Array, changing: dict[int, Array]) -> Values:
                return evaluate(point, noise, [changing.get(i, a) for i, a in enumerate(inputs)])

            changing = {index: inputs[index] for index in change}
            values_and_slope = directional(lambda i: values(point, i), (changing,), (change,))
            return _row_slope(lambda p: values(p, changing), point, movable, *values_and_slope)

        usable = jnp.isfinite(violation)
        # A failed row's derivatives may be NaN, which masking would not keep out of reverse mode.
        points = jnp.where(usable[:, None], points, points[jnp.argmax(usable)])
        with full_precision():
            df, dv = jax.vmap(row)(points, jax.random.split(noise, len(points)))
        df, dv = jnp.where(usable[:, None], df, 0), jnp.where(usable & (violation > 0), dv, 0)
        nan = jax.tree.map(lambda part: _undefined(part, change), undefined)
        return (undefined, f, violation), (nan, df, dv)

    attach.defjvp(slope, symbolic_zeros=True)
    movable = ~box.having(WHOLE) & (box.having(UNBOUNDED) | (box.upper > box.lower))
    outputs = jax.lax.stop_gradient(((report.x, report.g, report.h), report.f, report.violation))
    (x, g, h), f, violation = attach(outputs, (unit, movable, key), list(traced.consts))
    return report._replace(x=x, g=g, h=h, f=f, violation=violation)


def _row_slope(
    evaluate: Callable[[Array], Values],
    point: Float[Array, " d"],
    movable: Bool[Array, " d"],
    values: Values,
    direct: Values,
) -> tuple[Float[Array, " m"], Float[Array, ""]]:
    """The tangents of a row's objectives and violation, given the `direct` ones at a fixed x."""
    constraints, drift = (jnp.concatenate([v.g, v.h]) for v in (values, direct))
    if not constraints.size:
        return direct.f, jnp.zeros((), point.dtype)
    slopes = jax.tree.map(
        lambda a: jnp.where(jnp.isfinite(a) & movable, a, 0),
        jax.jacrev(evaluate)(point),
    )
    normals = jnp.concatenate([slopes.g, slopes.h])
    length = jnp.linalg.norm(normals, axis=1)
    equality = jnp.arange(len(constraints)) >= values.g.size
    active = (length > 0) & (equality | (constraints > -ACTIVE_DISTANCE * length))
    scale = jnp.where(active, 1 / length, 0)
    # A variable at its bound stays there, unless nothing else can follow the constraint.
    freedom = jnp.where(jnp.minimum(point, 1 - point) < ACTIVE_DISTANCE, 1e-2, 1)
    follow = freedom[:, None] * jnp.linalg.pinv(scale[:, None] * normals * freedom, rtol=1e-3)
    response = jnp.matmul(slopes.f, follow * scale)
    broken = jnp.where(equality, jnp.sign(constraints), constraints > 0)
    return direct.f - jnp.sum(response * drift, axis=1), jnp.sum(broken * drift)


def _by_reverse_mode(function: Any, primals: tuple[Any], tangents: tuple[Any]) -> tuple[Any, Any]:
    """As `jax.jvp`, with a backward pass for each value."""
    (inputs,), (change,) = primals, tangents
    values, slopes = function(inputs), jax.jacrev(function)(inputs)

    def along(value: Array, slope: dict[int, Array]) -> Array:
        parts = (jnp.tensordot(slope[i], change[i], change[i].ndim) for i in change)
        return sum(parts, jnp.zeros_like(value))

    return values, Values(*map(along, values[:3], slopes[:3]))


def _undefined(x: Array, change: dict[int, Array]) -> Array:
    """A tangent of NaN that is linear in `change`, so that reverse mode meets the NaN too.

    It is 0 where nothing changes, or in reverse mode where nothing asks for the slope of `x`.
    """
    real = [part for part in change.values() if jnp.issubdtype(part.dtype, jnp.floating)]
    total = sum((jnp.sum(_nan_unless_zero(part)) for part in real), jnp.zeros((), x.dtype))
    return _nan_unless_zero(jnp.broadcast_to(total, x.shape).astype(x.dtype))


def _nan_unless_zero(tangent: Array) -> Array:
    """A product with NaN in which 0 stays 0. As a linear solve, JAX takes it for its transpose."""

    def solve(_: Any, b: Array) -> Array:
        return jnp.where(b == 0, b, jnp.nan)

    return jax.lax.custom_linear_solve(lambda b: b, tangent, solve, symmetric=True)
