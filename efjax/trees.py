"""Frozen dataclasses that JAX can trace through, and helpers for any pytree."""

import dataclasses
from collections.abc import Callable
from typing import Any, TypeVar, dataclass_transform

import jax
import jax.numpy as jnp
import numpy as np

T = TypeVar("T")


def static(default: Any = dataclasses.MISSING) -> Any:
    """Marks a field of a `pytree` class as one that shapes the program, such as a size.

    Its value must be hashable, and a new value compiles anew.

    Args:
        default: The field's default, if it has one.

    Returns:
        A dataclass field.

    Examples:
        >>> @efjax.pytree
        ... class Window:
        ...     size: int = efjax.static(default=8)
        >>> jax.tree.leaves(Window())
        []
    """
    return dataclasses.field(default=default, metadata={"static": True})


@dataclass_transform(frozen_default=True, field_specifiers=(static,))
def pytree(cls: type[T]) -> type[T]:
    """Makes a class a frozen dataclass that JAX can trace through.

    Its fields are traced, so a new value compiles nothing, except for those marked `static`. Use it
    on your own operators, selections and algorithms.

    Args:
        cls: A class with annotated fields.

    Returns:
        The class, registered with JAX.

    Examples:
        >>> @efjax.pytree
        ... class Step:
        ...     length: float = 0.1
        >>> jax.tree.leaves(Step(0.5))
        [0.5]
    """
    plain: Any = cls.__repr__ is object.__repr__  # an inherited `repr` is kept
    return jax.tree_util.register_dataclass(dataclasses.dataclass(frozen=True, repr=plain)(cls))


def is_traced(tree: Any) -> bool:
    """Whether a transformation such as `jit` hides any value in `tree`."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def is_array(leaf: Any) -> bool:
    return isinstance(leaf, np.ndarray | np.generic | jax.Array)


def is_key(leaf: Any) -> bool:
    return jnp.issubdtype(getattr(leaf, "dtype", float), jax.dtypes.prng_key)


def plain_keys(tree: Any) -> Any:
    """With each typed random key as its words, which NumPy can hold."""
    return jax.tree.map(lambda a: jax.random.key_data(a) if is_array(a) and is_key(a) else a, tree)


def numbered_leaves(stem: str, tree: Any) -> dict[str, Any]:
    """The leaves by the names that a file gives them: the stem, and then 0, 1, 2, ..."""
    return {f"{stem}{at}": leaf for at, leaf in enumerate(jax.tree.leaves(plain_keys(tree)))}


def map_arrays(function: Callable[[Any], Any], tree: Any) -> Any:
    """Other leaves, such as a network's activation function, pass through."""
    return jax.tree.map(lambda leaf: function(leaf) if is_array(leaf) else leaf, tree)


def to_numpy(tree: Any) -> Any:
    """For small arrays, several times cheaper than `device_get`."""
    return map_arrays(lambda leaf: leaf if is_key(leaf) else np.asarray(leaf), tree)


def stack(trees: Any) -> Any:
    return jax.tree.map(lambda *a: (jnp if is_key(a[0]) else np).stack(a), *trees)


def stack_padded(arrays: Any, fill: Any) -> Any:
    """Arrays of different sizes. Those that cannot hold a `fill` of NaN repeat their edges."""
    largest = np.max([array.shape for array in arrays], axis=0)

    def padded(array: Any) -> Any:
        gaps = [(0, gap) for gap in largest - array.shape]
        if array.shape == tuple(largest):
            return array
        if fill != fill and array.dtype.kind != "f":
            return np.pad(array, gaps, "edge" if array.size else "constant")
        return np.pad(array, gaps, constant_values=fill)

    return stack(list(map(padded, arrays)))


def with_plain_leaves(tree: Any) -> Any:
    """Give each leaf a fixed type, so that 2.0 and `jnp.float32(2)` share a compiled program."""

    def plain(leaf: Any) -> Any:
        if isinstance(leaf, jax.Array) and not getattr(leaf, "weak_type", False):
            return leaf
        if is_traced(leaf):
            return jnp.asarray(leaf, leaf.dtype)
        array = np.asarray(leaf)
        return array.astype(jax.dtypes.canonicalize_dtype(array.dtype), copy=False)

    return jax.tree.map(plain, tree)
