"""Hypervolume: the size of the region that a set of points dominates."""

import functools
import math
import warnings
from typing import Any, NoReturn

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from efjax.indicators.host_volume import is_too_large, volume_below
from efjax.indicators.inputs import as_array, prepare

_CELLS_AT_ONCE = 2**18
_MOST_OBJECTIVES = 31  # moocore's limit


def hypervolume(
    f: ArrayLike,
    reference_point: ArrayLike,
    *,
    valid: ArrayLike | None = None,
    maximize: ArrayLike = False,
    estimate: bool | None = None,
) -> Float[Array, "..."]:
    """The volume between the points and `reference_point`. Higher is better.

    It is differentiable for up to three objectives. Above that, moocore computes it on the host.

    Args:
        f: The points, (..., n, m). A row counts if it is finite and better than the reference
            point in every objective.
        reference_point: The worst corner of the region, (m,), or with leading axes that broadcast.
        valid: The rows of `f` that may count, (..., n). With none, the result is 0.
        maximize: A flag, or one for each objective.
        estimate: From four objectives on, whether to sample the volume. By default it is exact,
            unless that would take long: then it is an estimate, with a warning.

    Returns:
        The volume of each set of points, with the leading axes of `f`.

    References:
        Zitzler and Thiele, "Multiobjective evolutionary algorithms: A comparative case study and
        the strength Pareto approach", IEEE Transactions on Evolutionary Computation, 1999.

    Examples:
        >>> print(efjax.hypervolume([[1, 3], [3, 1]], [4, 4]))
        5.0
    """
    corner = as_array(reference_point, "reference_point")
    if corner.ndim < 1 or not 1 <= corner.shape[-1] <= _MOST_OBJECTIVES:
        raise ValueError(
            f"`reference_point` has the shape {corner.shape}. Give one value for each of 1 to "
            f"{_MOST_OBJECTIVES} objectives."
        )
    if isinstance(corner, np.ndarray) and not np.isfinite(corner).all():
        raise ValueError(
            f"`reference_point` must be finite, not {corner}. Choose one a little worse than the "
            "worst values of interest."
        )
    f, corner, valid = prepare(f, corner[..., None, :], valid, maximize)
    if estimate is None and (estimate := is_too_large(*f.shape[-2:])):
        warnings.warn(
            f"The hypervolume of {f.shape[-2]} points in {f.shape[-1]} objectives is an estimate. "
            "Pass estimate=True to accept that, or estimate=False to wait for the exact value.",
            stacklevel=2,
        )
    return _hypervolume(f, corner, valid, bool(estimate))


@functools.partial(jax.jit, static_argnames="estimate")
def _hypervolume(
    f: Float[Array, "... n m"],
    corner: Float[Array, "... 1 m"],
    valid: Bool[Array, "... n"],
    estimate: bool,
) -> Float[Array, "..."]:
    leading = np.broadcast_shapes(f.shape[:-2], corner.shape[:-2], valid.shape[:-1])
    points = math.prod(leading) * f.shape[-2]
    if not points:
        return jnp.zeros(leading)

    def of_one_front(f: Array, corner: Array, valid: Array) -> Array:
        counted = valid & (jnp.isfinite(f) & (f < corner)).all(axis=1)
        f = jnp.where(counted[:, None], f, corner)  # where a point encloses nothing
        # Powers of two bring each side near 1, so that no partial product overflows.
        _, exponents = jnp.frexp(lax.stop_gradient(corner - f.min(axis=0)))
        exponents = jnp.minimum(exponents, -jnp.finfo(f.dtype).minexp)
        scale = jnp.ldexp(1.0, -exponents)
        f, corner = f * scale, corner * scale
        if len(corner) > 3:
            volume = _by_moocore(estimate, f, corner)
        elif len(corner) == 1:
            volume = corner[0] - f[jnp.argmin(f[:, 0]), 0]
        else:
            volume = _by_sweep(f, corner, block=max(1, _CELLS_AT_ONCE // points))
        return jnp.where(jnp.isfinite(corner).all(), jnp.ldexp(volume, exponents.sum()), jnp.nan)

    return jnp.vectorize(of_one_front, signature="(n,m),(m),(n)->()")(f, corner[..., 0, :], valid)


def _by_sweep(f: Float[Array, "n m"], corner: Float[Array, " m"], block: int) -> Float[Array, ""]:
    """Sum strips along the first objective and, given a third, layers along that.

    Only integer ranks are compared. Ties break the same way on every axis, in favour of the
    better point and then the earlier row, so one copy of a duplicate gets its whole slope.
    """
    f = f[jnp.lexsort(lax.stop_gradient(f).T[::-1])]
    widths = jnp.diff(jnp.append(f[:, 0], corner[0]))
    levels, level_of = _sorted_with_ranks(f[:, 1], corner[1])
    heights = corner[1] - levels

    def area(level_of: Int[Array, " n"]) -> Float[Array, ""]:
        return jnp.sum(widths * heights[lax.cummin(level_of)])

    if len(corner) == 2:
        return area(level_of)
    floors, layer_of = _sorted_with_ranks(f[:, 2], corner[2])

    @jax.checkpoint  # or the gradient would store all n × n cells
    def area_of_layer(layer: Int[Array, ""]) -> Float[Array, ""]:
        return area(jnp.where(layer_of <= layer, level_of, len(f)))

    return jnp.sum(jnp.diff(floors) * lax.map(area_of_layer, jnp.arange(len(f)), batch_size=block))


def _sorted_with_ranks(
    values: Float[Array, " n"], end: Float[Array, ""]
) -> tuple[Float[Array, " n+1"], Int[Array, " n"]]:
    order = jnp.argsort(values, stable=True)
    return jnp.append(values[order], end), jnp.argsort(order)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _by_moocore(
    estimate: bool, f: Float[Array, "n m"], corner: Float[Array, " m"]
) -> Float[Array, ""]:
    def on_host(f: Any, corner: Any) -> np.ndarray:
        points, end = np.asarray(f, np.float64), np.asarray(corner, np.float64)
        return np.asarray(volume_below(points, end, estimate), f.dtype)

    volume = jax.ShapeDtypeStruct((), f.dtype)
    return jax.pure_callback(on_host, volume, f, corner, vmap_method="sequential")


@_by_moocore.defjvp
def _refuse_gradient(estimate: bool, primals: tuple[Array, Array], tangents: Any) -> NoReturn:
    raise NotImplementedError(
        f"hypervolume has gradients for up to three objectives, not {len(primals[1])}. "
        "Differentiate igd_plus instead, or wrap the points in jax.lax.stop_gradient."
    )
