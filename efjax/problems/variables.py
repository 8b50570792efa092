"""The kinds of variable that a `space` is made of."""

import math
import numbers
from collections.abc import Iterable, Mapping, Set
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike, PyTree

from efjax import checks
from efjax.problems.labels import aligned
from efjax.trees import is_array, is_traced


class Leaf(NamedTuple):
    """One array of a candidate. Its columns hold numbers: of a choice, the option's index."""

    kind: str  # a variable's class in lower case, or "constant"
    shape: tuple[int, ...] = ()
    lower: Any = 0  # of "around": the start
    upper: Any = 0  # of "around": the scale
    log: bool = False
    whole: Any = False  # a flag, or a mask
    detail: Any = None  # a choice's options, a constant's value, or the dtype of "around"

    @property
    def size(self) -> int:
        """How many columns it takes."""
        return 0 if self.kind == "constant" else math.prod(self.shape)


class Variable:
    """The base of all kinds: a pytree of `Leaf`s, and its arguments as text."""

    def __init__(self, leaves: PyTree, shown: str) -> None:
        self.leaves, self._shown = leaves, shown

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self._shown})"


class Real(Variable):
    """Numbers between bounds, which broadcast to the variable's shape."""

    def __init__(self, lower: ArrayLike, upper: ArrayLike, *, log: bool = False) -> None:
        super().__init__(_bounded("real", lower, upper, log), _bounds(lower, upper, log))


class Integer(Variable):
    """Whole numbers from `lower` to `upper`, both included. They arrive with an integer type."""

    def __init__(self, lower: ArrayLike, upper: ArrayLike, *, log: bool = False) -> None:
        super().__init__(_bounded("integer", lower, upper, log), _bounds(lower, upper, log))


class Choice(Variable):
    """One of some unordered options.

    A Python function gets the option. A JAX function gets it where all are numbers, else its index.
    """

    def __init__(self, options: Iterable[Any]) -> None:
        if isinstance(options, str | bytes | Set | Mapping) or not isinstance(options, Iterable):
            raise TypeError(f"Choice got {options!r:.60}. List the options, as in ['a', 'b'].")
        if isinstance(options, jax.core.Tracer):
            raise TypeError("Options cannot be traced. Look them up by a Choice(range(n)).")
        listed: Any = options
        is_plain = is_array(options) and listed.dtype.kind not in "Mm"  # or times become integers
        self.options = tuple(listed.tolist() if is_plain else options)
        if not self.options:
            raise ValueError("A Choice is empty. Give it one option or more.")
        plain = [repr(option) for option in self.options if _is_plain(option)]
        if len(set(plain)) < len(plain):
            raise ValueError(
                f"Choice({list(self.options)!r:.60}) repeats an option. List each once."
            )
        leaf = Leaf("choice", upper=len(self.options) - 1, whole=True, detail=self.options)
        super().__init__(leaf, repr(list(self.options)))


class Binary(Variable):
    """`n` booleans."""

    def __init__(self, n: int) -> None:
        super().__init__(Leaf("binary", (checks.whole("n", n),), upper=1, whole=True), str(n))


class Permutation(Variable):
    """An ordering of 0 to `n` − 1."""

    def __init__(self, n: int) -> None:
        size = checks.whole("n", n)
        super().__init__(Leaf("permutation", (size,), upper=size - 1, whole=True), str(n))


class Around(Variable):
    """Numbers without bounds: the search begins at `start`, with steps of about `scale`.

    `start` is a number, an array or any pytree, whose leaves that are no float arrays pass through.
    `scale` is a number, an array that broadcasts, or a pytree like `start`.
    """

    def __init__(self, start: PyTree, scale: PyTree = 0.1) -> None:
        if not any(map(_is_float_array, jax.tree.leaves(start))):
            start = jax.tree.map(_as_floats, lists_to_arrays(start))
        if not any(map(_is_float_array, jax.tree.leaves(start))):
            raise ValueError(f"Around({start!r:.60}) has nothing to vary. Give it float arrays.")
        scales = lists_to_arrays(scale)
        if is_leaf(scales):
            scales = jax.tree.map(lambda _: scales, start)
        super().__init__(jax.tree.map(_around, start, scales), f"..., scale={scale!r:.40}")


def common_shape(lower: Any, upper: Any) -> tuple[int, ...]:
    if any(isinstance(b, np.ndarray | np.generic) and b.dtype.kind in "Mm" for b in (lower, upper)):
        raise TypeError("The bounds are times, whose unit would be lost. Give numbers of seconds.")
    try:
        return np.broadcast_shapes(np.shape(lower), np.shape(upper))
    except ValueError:
        raise ValueError(
            f"`lower` has the shape {np.shape(lower)} and `upper` {np.shape(upper)}. "
            "Give them the same shape, or one number for either."
        ) from None


def lists_to_arrays(tree: PyTree) -> PyTree:
    """A list or tuple of numbers means an array; one of arrays stays a pytree."""

    def is_numbers(node: Any) -> bool:
        return type(node) in (list, tuple) and all(
            (hasattr(item, "ndim") and item.ndim == 0) or np.isscalar(item) or is_numbers(item)
            for item in node
        )

    return jax.tree.map(
        lambda node: as_array(node) if is_numbers(node) else node,
        tree,
        is_leaf=lambda node: is_numbers(node) and len(node) > 0,
    )


def as_array(items: Any, dtype: Any = None) -> Any:
    """A NumPy array, which keeps all digits, unless the items are traced."""
    return jnp.asarray(items, dtype) if is_traced(items) else np.asarray(items, dtype)


def is_leaf(tree: PyTree) -> bool:
    return jax.tree_util.all_leaves([tree])


def holds_whole_numbers(values: Any) -> bool:
    """Whether JAX's integers can hold any that are among these."""
    array = np.asarray(values)
    if array.dtype.kind not in "iu":
        return array.dtype != object or not isinstance(values, int)
    return np.array_equal(array, array.astype(jax.dtypes.canonicalize_dtype(array.dtype)))


def _is_plain(option: Any) -> bool:
    if isinstance(option, tuple | list):
        return all(map(_is_plain, option))
    return isinstance(option, str | numbers.Number | None)


def _bounded(kind: str, lower: Any, upper: Any, log: bool) -> Leaf:
    upper = aligned(upper, lower)
    name = f"{kind.title()}({_bounds(lower, upper, log)})"
    try:
        low, high = as_array(lower, float), as_array(upper, float)
    except (TypeError, ValueError):
        raise TypeError(f"The bounds of {name} must be numbers or arrays.") from None
    shape = common_shape(lower, upper)
    if np.ndim(log):
        raise TypeError(f"`log` is one flag, not {log!r:.40}. Make a variable for each scale.")
    if not is_traced((low, high)):
        if not np.all(np.isfinite(low) & np.isfinite(high)):
            raise ValueError(f"{name} needs finite bounds. For none, use Around(start).")
        if np.any(low > high):
            raise ValueError(f"In {name}, `lower` exceeds `upper`: swap them.")
        if log and np.any(low <= 0):
            raise ValueError(
                f"{name} has a log scale through 0 or below. Make `lower` positive, or drop log."
            )
    return Leaf(kind, shape, low, high, bool(log), whole=kind == "integer")


def _bounds(lower: Any, upper: Any, log: bool) -> str:
    return f"{lower!r:.40}, {upper!r:.40}{', log=True' if np.any(log) else ''}"


def _around(start: Any, scale: Any) -> Leaf:
    if not _is_float_array(start):
        return Leaf("constant", detail=start)
    centre, step = as_array(start, float), as_array(scale, float)
    if not is_traced(centre) and not np.isfinite(centre).all():
        raise ValueError("Around needs a finite `start`. Replace its NaN or infinite values.")
    if not is_traced(step) and not np.all((step > 0) & np.isfinite(step)):
        raise ValueError(f"Around needs a finite `scale` above 0, not {scale!r:.40}.")
    return Leaf("around", start.shape, centre, step, detail=start.dtype)


def _is_float_array(leaf: Any) -> bool:
    return is_array(leaf) and jnp.issubdtype(leaf.dtype, jnp.floating)


def _as_floats(leaf: Any) -> Any:
    numeric = isinstance(leaf, numbers.Real) or (is_array(leaf) and leaf.dtype.kind in "iu")
    return as_array(leaf, float) if numeric and not isinstance(leaf, bool) else leaf
