"""One point of a front. The rules take NumPy's arrays, or under a transformation JAX's."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PyTree

from efjax import checks
from efjax.results.data import Runs, rows_of
from efjax.selection.dominance import first_front
from efjax.trees import is_traced, map_arrays

LEAST_BULGE = 0.02  # of the objectives' ranges; a front that bulges less has no knee


def pick(result: Runs, weights: Any, wish: Any, within: Any = None) -> tuple[PyTree, Any]:
    """See `Result.pick`."""
    if weights is not None and wish is not None:
        raise ValueError("Give `weights` or `wish`, not both.")
    x, f, valid = front_of(result, traced=is_traced((weights, wish, within)))
    xp, signs = f.__array_namespace__(), np.where(result.maximize, -1.0, 1.0)
    if within is not None:
        limits = per_objective("within", within, result.names, np.nan)
        valid = _meeting(limits, f, valid, result)
    regrets, ideal, ranges = scaled(f * signs, valid)
    present = valid.any()
    if wish is not None:
        is_named = hasattr(wish, "keys") and len(wish) > 0  # only then may some be left out
        wanted = per_objective("wish", wish, result.names, np.nan if is_named else 0.0)
        target = (wanted * signs - ideal) / ranges
        row = _least(xp.nansum((regrets - target) ** 2, axis=1), valid)
    elif weights is not None:
        weights = checked_weights(weights, result.names)
        row, present = least_worst(regrets, valid, weights), present & are_usable(weights)
    else:
        row = _knee(regrets, valid)
    if xp is np:
        return rows_of((x, f), row)
    x, f = map_arrays(lambda leaf: or_nan(present, jnp.asarray(leaf)[row]), (x, f))
    return x, _without_slope(f)


def front_of(result: Runs, traced: bool) -> tuple[PyTree, Any, Any]:
    """`x` and `f` of rows, and which of them are the merged front. On the host, all are."""
    if traced or is_traced(result):
        x, f, valid, _ = all_rows(result)
        return x, jnp.asarray(f), jnp.asarray(valid)
    x, f = result.front()
    if not len(f):
        raise ValueError(
            "The front is empty, so there is nothing to pick. `result.x` holds the least bad "
            "rows, and `result.violation` says how far they are from feasible."
        )
    return x, f, np.ones(len(f), bool)


def all_rows(result: Runs) -> tuple[PyTree, Any, Any, Any]:
    """`x`, `f`, `valid` and `violation` of all runs along one axis, with their joint front."""
    axes, count = result.valid.ndim, math.prod(result.valid.shape)
    rows = result.x, result.f, result.valid, result.violation
    x, f, valid, violation = map_arrays(lambda a: a.reshape(count, *a.shape[axes:]), rows)
    if math.prod(result.shape) > 1 and is_traced((f, valid)):
        result.warn_if_mixed()
        valid = first_front(f * np.where(result.maximize, -1.0, 1.0), valid)
    elif math.prod(result.shape) > 1:
        valid = np.zeros(result.valid.shape, bool)
        valid[result.front_rows()] = True
        valid = valid.ravel()
    return x, f, valid, violation


def scaled(costs: Float[Any, "n m"], valid: Bool[Any, " n"]) -> tuple[Any, Any, Any]:
    """The regrets, from 0 to 1 on the valid rows and 0 on the others; the ideal; the ranges."""
    xp = costs.__array_namespace__()
    ideal = xp.min(xp.where(valid[:, None], costs, np.inf), axis=0)
    offsets = xp.where(valid[:, None], costs - ideal, 0)
    ranges = offsets.max(axis=0)
    ranges = xp.where(ranges > 0, ranges, np.inf)  # a constant objective decides nothing
    return offsets / ranges, ideal, ranges


def least_worst(regrets: Float[Any, "n m"], valid: Any, weights: Any) -> Int[Any, ""]:
    """Tchebycheff's rule: unlike a weighted sum, it reaches the concave parts of a front."""
    worst = (regrets * weights).max(axis=1)
    best = _least(worst, valid)
    # A compiler may round a value differently in each use, so that it does not equal itself.
    tied = (worst <= worst[best]) | (np.arange(len(worst)) == best)
    return _least(regrets.sum(axis=1), valid & tied)


def or_nan(present: Bool[Array, ""], leaf: Array) -> Array:
    """NaN in place of floating-point numbers that are not `present`."""
    return jnp.where(present, leaf, jnp.nan) if jnp.issubdtype(leaf.dtype, jnp.floating) else leaf


def are_usable(weights: Float[Any, "... m"]) -> Bool[Any, "..."]:
    """Traced weights cannot be refused, so those that fail this give NaN."""
    return ((weights >= 0) & (weights < np.inf)).all(axis=-1) & weights.any(axis=-1)


def checked_weights(weights: Any, names: tuple[str, ...], many: bool = False) -> Any:
    array = per_objective("weights", weights, names, 0.0, many)
    if not is_traced(array) and not are_usable(array).all():
        raise ValueError(f"`weights` must be 0 or more, and not all 0, but they are {weights}.")
    return array


def per_objective(
    name: str, values: Any, names: tuple[str, ...], missing: float, many: bool = False
) -> Float[Any, "... m"]:
    """A number for each objective, or with `many` also rows of those.

    A dict goes by the objectives' names. Those that it leaves out get `missing`.
    """
    m, xp = len(names), jnp if is_traced(values) else np
    by_name = hasattr(values, "keys") and list(values.keys()) != list(range(m))
    for key in dict(values) if by_name else ():
        checks.one_of(f"objective in `{name}`:", key, names)
    try:
        if by_name:
            columns = (xp.asarray(values.get(key, missing), float) for key in names)
            array = xp.stack(xp.broadcast_arrays(*columns), axis=-1)
        else:
            array = xp.asarray(values, float)
    except (TypeError, ValueError):
        array = np.empty(0)
    fits = array.shape[-1:] == (m,) and array.ndim <= 1 + many
    may_be_nan = np.isnan(missing)
    if not fits or not (xp is jnp or np.all(np.isfinite(array) | (may_be_nan & np.isnan(array)))):
        numbers = "numbers or NaN" if may_be_nan else "finite numbers"
        if by_name:
            raise ValueError(
                f"Each value in `{name}` must be one finite number, not {values!r:.200}."
            )
        raise ValueError(
            f"`{name}` must be {m} {numbers}, one for each objective ({', '.join(names)}), not "
            f"{values!r:.200}."
        )
    return array


def meets_limits(f: Float[Any, "n m"], limits: Any, maximize: tuple[bool, ...]) -> Bool[Any, " n"]:
    """Which rows are past no limit. They compare in the precision of `f`, as `f <= 0.05` does."""
    signs = np.where(maximize, -1, 1)
    return ~(f * signs > limits.astype(f.dtype) * signs).any(axis=1)


def _meeting(limits: Any, f: Any, valid: Any, result: Runs) -> Bool[Any, " n"]:
    """The valid rows that meet the limits. If none does, that is an error unless it is traced."""
    meets = valid & meets_limits(f, limits, result.maximize)
    if isinstance(f, np.ndarray) and not meets.any():
        best = np.where(result.maximize, f.max(axis=0), f.min(axis=0))
        listed = ", ".join(
            f"{result.names[at]} = {best[at]:.4g} for a limit of {limits[at]:.4g}"
            for at in np.flatnonzero(~np.isnan(limits))
        )
        raise ValueError(
            f"No point of the front meets all limits of `within`. Each by itself, the best values "
            f"are {listed}. Loosen the limits, take the nearest point with pick(wish=...), or "
            "search there with minimize(..., within=...)."
        )
    return meets


def _least(values: Any, mask: Any) -> Int[Any, ""]:
    return values.__array_namespace__().where(mask, values, np.inf).argmin()


def _knee(regrets: Float[Any, "n m"], valid: Any) -> Int[Any, ""]:
    """The point that bulges farthest towards the ideal; failing one, the most even compromise."""
    xp, totals = regrets.__array_namespace__(), regrets.sum(axis=1)
    ends = xp.where(regrets.any(axis=0), totals[regrets.argmax(axis=0)], np.inf)
    deepest = _least(totals, valid)
    bulges = totals[deepest] < ends.min() - LEAST_BULGE
    return xp.where(bulges, deepest, least_worst(regrets, valid, 1.0))[()]


@jax.custom_jvp
def _without_slope(f: Array) -> Array:
    """A row's own slope leaves out how the chosen point slides along the front."""
    return f


_without_slope.defjvps(lambda tangent, *_: tangent * jnp.nan)
