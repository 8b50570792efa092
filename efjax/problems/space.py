"""The map between the unit box, where algorithms search, and the user's variables."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from efjax.trees import is_traced, pytree, static


@pytree
class Space:
    """Bounds as flat vectors, with what it takes to rebuild the user's structure."""

    lower: Float[Array, " d"]
    upper: Float[Array, " d"]
    integer: tuple[bool, ...] = static()
    structure: Any = static()
    shapes: tuple[tuple[int, ...], ...] = static()

    @classmethod
    def of(cls, lower: PyTree, upper: PyTree, integer: PyTree = False) -> "Space":
        """Check and flatten bounds that are arrays, numbers or pytrees of them."""
        lower, upper, integer = map(_lists_to_arrays, (lower, upper, integer))
        structure = jax.tree.structure(upper if _is_leaf(lower) else lower)
        lows, highs = _spread(lower, structure, "lower"), _spread(upper, structure, "upper")
        shapes = tuple(map(_common_shape, lows, highs))
        if shapes == ((),) and _is_leaf(lower) and _is_leaf(upper):
            shapes = ((1,),)
        if not sum(map(math.prod, shapes)):
            raise ValueError("The bounds hold no variable. Give one, as in lower=jnp.zeros(5).")
        mask = _flatten(_spread(integer, structure, "integer"), shapes, "integer")
        if not np.isin(mask, (0, 1)).all():
            raise ValueError("`integer` must be True, False or a mask of them, not indices.")
        low, high = _flatten(lows, shapes, "lower"), _flatten(highs, shapes, "upper")
        space = cls(low, high, tuple(mask.astype(bool).tolist()), structure, shapes)
        return space if is_traced((low, high)) else space._checked()

    def rounded(self) -> "Space":
        """The bounds in the working precision, rounded inwards so that no candidate leaves them."""
        dtype = jax.dtypes.canonicalize_dtype(float)
        if not isinstance(self.lower, np.ndarray) or self.lower.dtype == dtype:
            return self
        lower, upper = self.lower.astype(dtype), self.upper.astype(dtype)
        lower = np.where(lower < self.lower, np.nextafter(lower, upper), lower)
        upper = np.where(upper > self.upper, np.nextafter(upper, lower), upper)
        return self._between(lower, upper)

    @property
    def size(self) -> int:
        return len(self.integer)

    def decode(self, unit: Float[Array, "... d"]) -> PyTree:
        """The user's variables at a point of the unit box."""
        return self.unflatten(self.place(unit))

    def place(self, unit: Float[Array, "... d"]) -> Float[Array, "... d"]:
        """As `decode`, but flat."""
        lower, upper = jnp.asarray(self.lower, unit.dtype), jnp.asarray(self.upper, unit.dtype)
        x = lower + unit * (upper - lower)
        if any(self.integer):
            # Every whole number gets an equal stretch of the unit interval.
            lowest, highest = jnp.ceil(lower), jnp.floor(upper)
            whole = jnp.minimum(lowest + jnp.floor(unit * (highest - lowest + 1)), highest)
            x = jnp.where(np.array(self.integer), whole, x)
        # Rounding may overshoot. Unlike `minimum`, `where` keeps the whole slope at the bound.
        return jnp.where(x > upper, upper, x)

    def encode(self, flat: Float[Array, "... d"]) -> Float[Array, "... d"]:
        """The point of the unit box that `decode` maps to the flat variables."""
        whole = np.array(self.integer)
        width = self.upper - self.lower + whole
        offset = jnp.where(whole, jnp.round(flat) + 0.5, flat) - self.lower
        return jnp.clip(offset / jnp.where(width > 0, width, 1), 0, 1)

    def unflatten(self, flat: Any) -> PyTree:
        """Cut the last axis into the user's structure."""
        leaves, start = [], 0
        for shape in self.shapes:
            stop = start + math.prod(shape)
            leaves.append(flat[..., start:stop].reshape(flat.shape[:-1] + shape))
            start = stop
        return self.structure.unflatten(leaves)

    def flatten(self, x: PyTree) -> Float[Array, "... d"]:
        """Join variables in the user's structure along a last axis, keeping any leading ones."""
        if self.structure.num_nodes == 1 and isinstance(x, list | tuple):
            x = _as_array(x)  # such as a list of rows
        leaves, structure = jax.tree.flatten(_lists_to_arrays(x))
        if structure != self.structure:
            raise ValueError(f"x has the structure {structure}; give it {self.structure}.")
        rows = []
        for leaf, shape in zip(leaves, self.shapes, strict=True):
            leading = np.shape(leaf)[: max(np.ndim(leaf) - len(shape), 0)]
            if np.shape(leaf) != leading + shape:
                raise ValueError(
                    f"x has the shape {np.shape(leaf)}; its last axes must be the bounds', {shape}."
                )
            rows.append(jnp.asarray(leaf, float).reshape(*leading, math.prod(shape)))
        return jnp.concatenate(rows, axis=-1)

    def names(self) -> list[str]:
        """A name for each flat variable: x1, x2, ... or its path in the pytree."""
        if self.structure.num_nodes == 1 and len(self.shapes[0]) == 1:
            return [f"x{index + 1}" for index in range(self.size)]
        tree = self.structure.unflatten(range(len(self.shapes)))
        names = []
        for path, leaf in jax.tree.leaves_with_path(tree):
            stem = jax.tree_util.keystr(path, simple=True, separator=".") or "x"
            names += [stem + (str(list(at)) if at else "") for at in np.ndindex(self.shapes[leaf])]
        return names

    def _checked(self) -> "Space":
        """Refuse impossible bounds, and move those of integers in to whole numbers."""
        whole, dtype = np.array(self.integer), jax.dtypes.canonicalize_dtype(float)
        low = np.where(whole, np.ceil(self.lower), self.lower)
        high = np.where(whole, np.floor(self.upper), self.upper)
        with np.errstate(over="ignore", invalid="ignore"):
            lower, upper = low.astype(dtype), high.astype(dtype)
            faults = {
                "Bounds must be finite: give the widest range that is plausible": ~np.isfinite(
                    upper - lower
                ),
                "`lower` exceeds `upper`: swap them": self.lower > self.upper,
                "An integer variable has no whole number in its bounds: widen them": low > high,
                f"{dtype} cannot tell the bounds apart: shift the variable or enable x64": (
                    (low < high) & (lower == upper)
                ),
            }
        for message, fault in faults.items():
            if fault.any():
                at = int(np.argmax(fault))
                raise ValueError(
                    f"{message}. Variable {at} ({self.names()[at]}) has the bounds "
                    f"[{self.lower[at]}, {self.upper[at]}]."
                )
        return self._between(low, high)

    def _between(self, lower: Any, upper: Any) -> "Space":
        return Space(lower, upper, self.integer, self.structure, self.shapes)


def _lists_to_arrays(tree: PyTree) -> PyTree:
    """A list or tuple of numbers means an array; one of arrays stays a pytree."""

    def is_numbers(node: Any) -> bool:
        return type(node) in (list, tuple) and all(
            (hasattr(item, "ndim") and item.ndim == 0) or np.isscalar(item) or is_numbers(item)
            for item in node
        )

    return jax.tree.map(
        lambda node: _as_array(node) if is_numbers(node) else node,
        tree,
        is_leaf=lambda node: is_numbers(node) and len(node) > 0,
    )


def _is_leaf(tree: PyTree) -> bool:
    return jax.tree_util.all_leaves([tree])


def _as_array(items: Any) -> Any:
    return jnp.asarray(items) if is_traced(items) else np.asarray(items)


def _spread(tree: PyTree, structure: Any, name: str) -> list[Any]:
    """The leaves of `tree`; a single one stands for every leaf of `structure`."""
    leaves, own = jax.tree.flatten(tree)
    if not leaves:
        raise ValueError(f"`{name}` is {tree!r}. Give a number, an array or a pytree of them.")
    if _is_leaf(tree):
        return leaves * structure.num_leaves
    if own != structure:
        raise ValueError(f"`{name}` has the structure {own}; give it {structure}, or one number.")
    return leaves


def _common_shape(low: Any, high: Any) -> tuple[int, ...]:
    try:
        return np.broadcast_shapes(np.shape(low), np.shape(high))
    except ValueError:
        raise ValueError(
            f"`lower` has the shape {np.shape(low)} and `upper` {np.shape(high)}. "
            "Give them the same shape, or one number for either."
        ) from None


def _flatten(leaves: list[Any], shapes: tuple[tuple[int, ...], ...], name: str) -> Any:
    backend: Any = jnp if is_traced(leaves) else np
    try:
        parts = [
            backend.broadcast_to(backend.asarray(leaf, float), shape).ravel()
            for leaf, shape in zip(leaves, shapes, strict=True)
        ]
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"`{name}` must hold numbers that fit the variables' shapes {shapes}: {error}"
        ) from None
    return backend.concatenate(parts)
