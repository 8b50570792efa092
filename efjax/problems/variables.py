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
from efjax.problems.dataframes import aligned
from efjax.problems.grid import Grid
from efjax.trees import is_array, is_traced

# Flax's Linen keeps running statistics in a collection of this name.
_LINEN_STATE = {jax.tree_util.DictKey("batch_stats"), jax.tree_util.GetAttrKey("batch_stats")}


class Leaf(NamedTuple):
    """One array of a candidate. Its columns hold numbers: of a choice, the option's index."""

    kind: str  # a variable's class in lower case, or "constant"
    shape: tuple[int, ...] = ()
    lower: Any = 0  # of "around": the start
    upper: Any = 0  # of "around": the scale
    log: bool = False
    whole: Any = False  # a flag, or a mask
    detail: Any = None  # a choice's options, a `Grid`, a constant's value, or the dtype of "around"
    mask: Any = None  # of an "around" that is searched in part: which of its flat elements are
    start: Any = None  # and the array that the others come from

    @property
    def size(self) -> int:
        """How many columns it takes."""
        if self.mask is not None:
            return int(self.mask.sum())
        return 0 if self.kind == "constant" else math.prod(self.shape)

    @property
    def grid(self) -> Grid | None:
        """Of a variable with a `step`."""
        return self.detail if self.kind in ("real", "integer") else None

    def varied(self, elements: Any) -> Any:
        """Of its flat elements along the last axis, those that have a column."""
        return elements if self.mask is None else elements[..., self.mask]


class Variable:
    """The base of all kinds: a pytree of `Leaf`s, and its arguments as text."""

    def __init__(self, leaves: PyTree, shown: str) -> None:
        self.leaves, self._shown = leaves, shown

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self._shown})"


class Real(Variable):
    """Numbers between bounds.

    Args:
        lower: The least value: a number, or an array for several variables.
        upper: The greatest value. The two bounds broadcast to the variable's shape.
        log: Search on a logarithmic scale. `lower` must then be positive.
        step: Allow only `lower`, `lower + step` and so on, up to `upper`. Not with `log`.

    Example:
        >>> space = {"rate": efjax.Real(1e-5, 0.1, log=True), "drop": efjax.Real(0, 0.5, step=0.1)}
    """

    def __init__(
        self, lower: ArrayLike, upper: ArrayLike, *, log: bool = False, step: float | None = None
    ) -> None:
        super().__init__(
            _bounded("real", lower, upper, log, step), _bounds(lower, upper, log, step)
        )


class Integer(Variable):
    """Whole numbers between bounds, both included. They arrive with an integer type.

    Args:
        lower: The least value: a number, or an array for several variables.
        upper: The greatest value. The two bounds broadcast to the variable's shape.
        log: Search on a logarithmic scale. `lower` must then be positive.
        step: Allow only `lower`, `lower + step` and so on, up to `upper`. Not with `log`.

    Example:
        >>> space = {"layers": efjax.Integer(1, 8), "width": efjax.Integer(32, 512, step=32)}
    """

    def __init__(
        self, lower: ArrayLike, upper: ArrayLike, *, log: bool = False, step: int | None = None
    ) -> None:
        if step is not None and (step := checks.whole("step", step)) == 1:
            step = None
        leaf = _bounded("integer", lower, upper, log, step)
        super().__init__(leaf, _bounds(lower, upper, log, step))


class Choice(Variable):
    """One of some unordered options.

    A Python function gets the option. A JAX function gets it where all are numbers, else its index.

    Args:
        options: A list of any objects, each once.

    Example:
        >>> efjax.Choice(["relu", "tanh"]).options
        ('relu', 'tanh')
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
    """An array of booleans.

    Args:
        n: How many.

    Example:
        >>> space = {"packed": efjax.Binary(20)}
    """

    def __init__(self, n: int) -> None:
        super().__init__(Leaf("binary", (checks.whole("n", n),), upper=1, whole=True), str(n))


class Permutation(Variable):
    """An ordering of 0 to `n` − 1, as an array of integers.

    Args:
        n: How many items are ordered.

    Example:
        >>> space = {"tour": efjax.Permutation(12)}
    """

    def __init__(self, n: int) -> None:
        size = checks.whole("n", n)
        super().__init__(Leaf("permutation", (size,), upper=size - 1, whole=True), str(n))


class Around(Variable):
    """Numbers without bounds: the search begins at `start`, with steps of about `scale`.

    Args:
        start: A number, an array or any pytree. Leaves that are no float arrays pass through.
        scale: A number, an array that broadcasts, or a pytree like `start`.
        only: What to search; the rest keeps its value. A mask like `start`, in which a flag may
            stand for a branch and an array picks elements; or a function `(path, leaf)` that
            returns a leaf's flag or array, as for `jax.tree.map_with_path`. By default, all but
            the state that Flax or Equinox marks as no parameter, such as running statistics.

    Example:
        >>> weights = {"kernel": jnp.zeros((4, 2)), "bias": jnp.zeros(2)}
        >>> space = efjax.Around(weights, 0.5, only={"kernel": True, "bias": False})
    """

    def __init__(self, start: PyTree, scale: PyTree = 0.1, *, only: PyTree = None) -> None:
        if not any(map(_is_float_array, jax.tree.leaves(start))):
            start = jax.tree.map(_as_floats, lists_to_arrays(start))
        scales = lists_to_arrays(scale)
        if is_leaf(scales):
            scales = jax.tree.map(lambda _: scales, start)
        structure: Any = jax.tree.structure(start)
        values = jax.tree.leaves(start)
        leaves = list(map(_around, values, structure.flatten_up_to(scales), _masks(start, only)))
        if not any(leaf.kind == "around" for leaf in leaves):
            raise ValueError(
                f"Around({start!r:.60}) has nothing to vary. Give it float arrays, and with `only` "
                "choose some of them."
            )
        super().__init__(structure.unflatten(leaves), f"..., scale={scale!r:.40}")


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


def _bounded(kind: str, lower: Any, upper: Any, log: bool, step: Any) -> Leaf:
    upper = aligned(upper, lower)
    name = f"{kind.title()}({_bounds(lower, upper, log, step)})"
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
    leaf = Leaf(kind, shape, low, high, bool(log), whole=kind == "integer")
    return leaf if step is None else _on_grid(leaf, step, name)


def _on_grid(leaf: Leaf, step: Any, name: str) -> Leaf:
    """The leaf as whole numbers of steps from its lower bound."""
    if is_traced((leaf.lower, leaf.upper, step)):
        raise TypeError("With `step`, the bounds and the step cannot be traced. Give numbers.")
    if not 0 < checks.within("step", step, 0) < math.inf:
        raise ValueError(f"{name} needs a finite `step` above 0. For any value, drop it.")
    if leaf.log:
        raise ValueError(f"{name} has both a step and a log scale. Drop one, or use a Choice.")
    lower, upper = (np.broadcast_to(bound, leaf.shape) for bound in (leaf.lower, leaf.upper))
    if leaf.kind == "integer" and np.any(lower % 1):
        raise ValueError(f"The steps of {name} start at `lower`. Make it a whole number.")
    # float32's 0.1 is meant as 0.1, which its shortest digits show.
    grid = Grid.of(lower, float(str(step)) if isinstance(step, np.floating) else float(step))
    last = np.floor(grid.indices(upper.ravel())).reshape(leaf.shape)
    return leaf._replace(lower=0, upper=last, whole=True, detail=grid)


def _bounds(lower: Any, upper: Any, log: bool, step: Any) -> str:
    scale = ", log=True" if np.any(log) else ""
    return f"{lower!r:.40}, {upper!r:.40}{scale}" + ("" if step is None else f", step={step!r:.40}")


def _masks(start: PyTree, only: PyTree) -> list[Any]:
    """For each leaf of `start`, whether it is searched, or which of its elements are."""
    if only is None:
        nodes = jax.tree.leaves_with_path(start, is_leaf=_is_state)
        branches = [node for _, node in nodes]
        flags = [not (_is_state(node) or _LINEN_STATE.intersection(path)) for path, node in nodes]
    elif callable(only) and is_leaf(only) and not isinstance(only, type):
        leaves = jax.tree.leaves_with_path(start)
        return [_is_float_array(leaf) and only(path, leaf) for path, leaf in leaves]
    else:
        flags, branches = _paired(only, start)
    return [flag for flag, b in zip(flags, branches, strict=True) for _ in jax.tree.leaves(b)]


def _paired(mask: PyTree, start: PyTree) -> tuple[list[Any], list[PyTree]]:
    """The mask's leaves, and the branch of `start` that each stands for. `None` means False."""
    structure: Any
    for spelled in (mask, lists_to_arrays(mask)):
        flags, structure = jax.tree.flatten(spelled, is_leaf=lambda node: node is None)
        try:
            return [False if f is None else f for f in flags], structure.flatten_up_to(start)
        except ValueError as error:
            cause = error
    raise ValueError(
        f"`only` is no mask like `start`: {cause!s:.200} Give it a flag for each branch, or pass "
        "a function of a leaf's path and value."
    )


def _is_state(node: Any) -> bool:
    """Whether Flax's NNX or Equinox marks it as no parameter. Neither need be installed."""
    classes = {(cls.__module__.partition(".")[0], cls.__name__) for cls in type(node).__mro__}
    if ("flax", "Variable") in classes:
        return ("flax", "Param") not in classes
    return bool(classes & {("equinox", "State"), ("equinox", "StateIndex")})


def _checked_mask(mask: Any, shape: tuple[int, ...]) -> np.ndarray:
    """A flag for each flat element."""
    if is_traced(mask):
        raise TypeError(
            "`only` sets the number of variables, so it cannot depend on a traced value."
        )
    try:
        if type(mask) in (bool, int, float, list, tuple) or is_array(mask):
            flags = np.broadcast_to(mask, shape).ravel()
            if np.isin(flags, (0, 1)).all():
                return flags.astype(bool)
    except ValueError:
        pass
    raise ValueError(
        f"`only` gives {mask!r:.60} for a leaf of the shape {shape}. It must give True or False, "
        "or an array of those in that shape."
    )


def _around(start: Any, scale: Any, mask: Any) -> Leaf:
    if not _is_float_array(start):
        return Leaf("constant", detail=start)
    mask = _checked_mask(mask, start.shape)
    if mask.size and not mask.any():
        return Leaf("constant", detail=start)
    centre, step = as_array(start, float), as_array(scale, float)
    if not is_traced(centre) and not np.isfinite(centre).all():
        raise ValueError("Around needs a finite `start`. Replace its NaN or infinite values.")
    if not is_traced(step) and not np.all((step > 0) & np.isfinite(step)):
        raise ValueError(f"Around needs a finite `scale` above 0, not {scale!r:.40}.")
    leaf = Leaf("around", start.shape, centre, step, detail=start.dtype)
    return leaf if mask.all() else leaf._replace(mask=mask, start=centre)


def _is_float_array(leaf: Any) -> bool:
    return is_array(leaf) and jnp.issubdtype(leaf.dtype, jnp.floating)


def _as_floats(leaf: Any) -> Any:
    numeric = isinstance(leaf, numbers.Real) or (is_array(leaf) and leaf.dtype.kind in "iu")
    return as_array(leaf, float) if numeric and not isinstance(leaf, bool) else leaf
