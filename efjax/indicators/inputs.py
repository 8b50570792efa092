"""Checks and conversions that every indicator applies to its arguments."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from efjax.trees import is_traced


def as_array(value: Any, name: str) -> Any:
    """A JAX array stays one. Anything else becomes NumPy float64, and so keeps its digits."""
    if isinstance(value, jax.Array):
        return value
    try:
        return jnp.asarray(value) if is_traced(value) else np.asarray(value, np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"`{name}` must be a rectangular array of numbers. Pad fronts of different sizes "
            f"with NaN rows. ({error})"
        ) from None


def prepare(
    f: Any, reference: Any, valid: Any, maximize: Any
) -> tuple[Float[Array, "... n m"], Float[Array, "... r m"], Bool[Array, "... n"]]:
    """Checked JAX arrays in which smaller is better. `reference` comes from `as_array`."""
    f, objectives = as_array(f, "f"), reference.shape[-1]
    if f.shape == (0,):
        f = f.reshape(0, objectives)
    if f.ndim < 2 or f.shape[-1] != objectives:
        raise ValueError(
            f"`f` has the shape {f.shape}, but the reference has {objectives} objectives. "
            f"Give one point in each row: (..., points, {objectives})."
        )
    valid = _mask(valid, f.shape)
    leading = f.shape[:-2], reference.shape[:-2], valid.shape[:-1]
    try:
        np.broadcast_shapes(*leading)
    except ValueError:
        raise ValueError(
            f"The leading axes of `f`, the reference and `valid` must broadcast, not be {leading}."
        ) from None
    signs = _signs(maximize, objectives)
    f, reference = (jnp.asarray(signs * part, float) for part in _recentre(f, reference))
    return f, reference, valid


def _mask(valid: Any, shape: tuple[int, ...]) -> Bool[Array, "... n"]:
    mask = jnp.ones(shape[-2], bool) if valid is None else jnp.asarray(valid)
    if mask.shape[-1:] != shape[-2:-1] or (mask.size and mask.dtype != bool):
        raise ValueError(
            f"`valid` must hold True or False for each row of `f`, with the shape {shape[:-1]}. "
            f"It holds {mask.dtype} with the shape {mask.shape}."
        )
    return mask.astype(bool)


def _signs(maximize: Any, objectives: int) -> np.ndarray:
    if np.shape(maximize) not in ((), (objectives,)) or not np.isin(maximize, (0, 1)).all():
        raise ValueError(
            f"`maximize` must be a flag, or one for each of the {objectives} objectives, "
            f"not {maximize!r}."
        )
    return np.where(maximize, -1.0, 1.0)


def _recentre(f: Any, reference: Any) -> tuple[Any, Any]:
    """Move both towards zero in the objectives that narrowing to float32 would round.

    No indicator changes under a shift, but float32 cannot tell 1e8 + 1 from 1e8.
    """
    dtype = jax.dtypes.canonicalize_dtype(float)
    rounded = np.zeros(f.shape[-1], bool)
    for part in (f, reference):
        if isinstance(part, np.ndarray):
            lost = np.isfinite(part) & (part.astype(dtype) != part)
            rounded |= lost.reshape(-1, len(rounded)).any(axis=0)
    if not rounded.any():
        return f, reference
    anchor = np.asarray(f if is_traced(reference) else reference)
    rows: dict[str, Any] = {"axis": -2, "keepdims": True, "where": np.isfinite(anchor)}
    lowest, highest = anchor.min(initial=np.inf, **rows), anchor.max(initial=-np.inf, **rows)
    origin = np.where(rounded & (lowest <= highest), np.clip(0, lowest, highest), 0).astype(dtype)
    return f - origin, reference - origin
