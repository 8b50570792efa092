"""The map between a candidate's numbers in a row and the structure that the user sees."""

import dataclasses
import functools
import itertools
import math
import os
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PyTree

from efjax.identity.digests import fingerprint
from efjax.problems.box import Rows
from efjax.problems.dataframes import as_floats, is_pandas, names_in, select
from efjax.problems.grid import Grid
from efjax.problems.options import as_lookup, gives_index, indices, nearest, warn_of_lookalikes
from efjax.problems.variables import Leaf, as_array, lists_to_arrays
from efjax.trees import is_array, is_key, is_traced


@dataclasses.dataclass(frozen=True, eq=False)
class Layout:
    """Where each leaf of a candidate lies in a row, and in which type the objective gets it."""

    structure: Any
    leaves: tuple[Leaf, ...]  # without their bounds, which the box holds
    labels: tuple[Any, ...] | None = None  # of the columns, if the bounds were a pandas Series
    python: bool = False  # whether a choice is given as the option itself

    def __hash__(self) -> int:
        return hash(self.structure)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Layout) and self._key == other._key

    @functools.cached_property
    def _key(self) -> tuple[Any, ...]:
        return self.structure, self.labels, self.python, fingerprint(list(map(tuple, self.leaves)))

    @functools.cached_property
    def columns(self) -> list[slice]:
        """Where each leaf lies in a row."""
        ends = itertools.accumulate((leaf.size for leaf in self.leaves), initial=0)
        return list(itertools.starmap(slice, itertools.pairwise(ends)))

    @property
    def options(self) -> tuple[tuple[Any, ...] | None, ...]:
        """For each leaf of `x` that holds a choice as JAX has it, the options themselves."""
        return tuple(
            leaf.detail if leaf.kind == "choice" and not self.python else None
            for leaf in self.leaves
        )

    def names(self) -> list[str]:
        """A name for each column: x1, x2, ... or its path in the pytree."""
        if self.labels is not None:
            return list(map(str, self.labels))
        tree = self.structure.unflatten(range(len(self.leaves)))
        names = []
        for (path, _), leaf in zip(jax.tree.leaves_with_path(tree), self.leaves, strict=True):
            if leaf.size:
                names += leaf.varied(np.array(element_names(path, leaf.shape))).tolist()
        return names

    def unflatten(self, flat: Rows) -> PyTree:
        """Cut the last axis into the user's structure, each leaf in its own type."""
        parts = zip(self.leaves, self.columns, strict=True)
        return self.structure.unflatten([self._typed(leaf, flat[..., at]) for leaf, at in parts])

    def as_shown(self, rows: np.ndarray) -> np.ndarray:
        """The rows with values in place of numbers of steps, as messages and tables have them."""
        return self._on_grids(rows, Grid.values)

    def spread(self, flat: Rows) -> PyTree:
        """A number for each column, in the user's structure. A constant leaf gets a single 0."""
        xp, leading, parts = flat.__array_namespace__(), flat.shape[:-1], []
        for leaf, at in zip(self.leaves, self.columns, strict=True):
            part = flat[..., at]
            if leaf.mask is not None:
                part = xp.where(leaf.mask, part[..., np.cumsum(leaf.mask) - 1], 0)
            constant = leaf.kind == "constant"
            parts.append(
                xp.zeros(leading, flat.dtype) if constant else part.reshape(leading + leaf.shape)
            )
        return self.structure.unflatten(parts)

    def flatten(self, x: PyTree) -> Rows:
        """Join variables in the user's structure along a last axis, keeping any leading ones."""
        if is_pandas(x):
            return self._from_table(x)
        if isinstance(x, str | os.PathLike) and (self.structure.num_nodes, self.leaves[0].kind) != (
            1,
            "choice",
        ):
            raise ValueError(
                f"Candidates are needed, not the text {x!r:.80}. Read a file first: a table with "
                "pandas.read_csv(path), or a saved result with efjax.Result.load(path)."
            )
        if self.structure.num_nodes > 1 and _is_listed_rows(x, self.structure):
            return _joined([self.flatten(row)[..., None, :] for row in x], axis=-2)
        try:
            parts = self.structure.flatten_up_to(x)
        except ValueError:
            raise ValueError(self._mismatch(lists_to_arrays(x))) from None
        pairs = zip(self.leaves, parts, strict=True)
        return _joined([self._numbers(*pair) for pair in pairs if pair[0].kind != "constant"], -1)

    def _mismatch(self, x: PyTree) -> str:
        """How `x` differs from a candidate in its structure."""
        wanted, found = _paths(self.structure.unflatten(self.leaves)), _paths(x)
        missing = [path for path in wanted if not any(other.startswith(path) for other in found)]
        unknown = [path for path in found if not path.startswith(tuple(wanted))]
        if missing and found != [""]:
            cause = f"lacks {', '.join(missing):.200}"
            cause += f", and has the unknown {', '.join(unknown):.200}" if unknown else ""
        elif unknown and found != [""]:
            cause = f"has the unknown {', '.join(unknown):.200}"
        else:
            cause = f"is of the type {type(x).__name__}"
        model = self.structure.unflatten([...] * len(self.leaves))
        shown = repr(model).replace("Ellipsis", "...")
        return (
            f"A candidate {cause}. Give it the variables' structure, {shown:.200}, with a value "
            "for each; or give a DataFrame."
        )

    def _gives_index(self, leaf: Leaf) -> bool:
        return not self.python and gives_index(leaf.detail)

    def _typed(self, leaf: Leaf, part: Rows) -> Any:
        xp, leading = part.__array_namespace__(), part.shape[:-1]
        if leaf.kind == "constant":
            if not (leading and is_array(leaf.detail)):
                return leaf.detail
            # NumPy's view takes no memory, however large the part of a network that is left alone.
            on_host = not (is_traced((part, leaf.detail)) or is_key(leaf.detail))
            return (np if on_host else jnp).broadcast_to(leaf.detail, leading + leaf.detail.shape)
        if leaf.mask is not None:
            xp = jnp if is_traced(leaf.start) else xp
            part = xp.where(leaf.mask, part[..., np.cumsum(leaf.mask) - 1], leaf.start.ravel())
        if leaf.grid:
            part = leaf.grid.values(part)
        part = part.reshape(leading + leaf.shape)
        if leaf.kind == "real" or (leaf.kind == "around" and self.python):
            return part
        if leaf.kind == "around":
            narrow = leaf.detail.itemsize < part.dtype.itemsize
            return part.astype(leaf.detail) if narrow else part
        whole = part.astype(bool if leaf.kind == "binary" else int)
        if leaf.kind != "choice" or self._gives_index(leaf):
            return whole
        return (as_lookup(leaf.detail) if self.python else xp.asarray(leaf.detail))[whole]

    def _numbers(self, leaf: Leaf, part: Any) -> Rows:
        if leaf.kind == "choice" and not is_traced(part):
            part = indices(leaf.detail, part, self._gives_index(leaf))
        elif leaf.kind == "choice" and not self._gives_index(leaf):
            part = nearest(leaf.detail, part)
        try:
            array = as_array(part, float)
        except (TypeError, ValueError):
            raise ValueError(
                f"x holds {part!r:.60} where the bounds have an array of the shape {leaf.shape}. "
                "For a pytree x, give bounds of its structure, or space=efjax.Around(x)."
            ) from None
        leading = array.shape[: max(array.ndim - len(leaf.shape), 0)]
        if array.shape != leading + leaf.shape:
            hint = " For n variables, give n bounds, as in np.zeros(n)."
            raise ValueError(
                f"x has the shape {array.shape}; its last axes must be the bounds', {leaf.shape}."
                f"{hint if leaf.shape == (1,) else ''}"
            )
        flat = leaf.varied(array.reshape(*leading, math.prod(leaf.shape)))
        return leaf.grid.indices(flat) if leaf.grid else flat

    def _from_table(self, table: Any) -> Rows:
        """A frame's or a series' rows: by label, or by position if the variables have no names."""
        anonymous = self.labels is None and self.structure.num_nodes == 1
        names = names_in(table.axes[-1], self.names(), "x.")
        if table.ndim == 1:
            if anonymous and not set(names) <= set(map(str, table.index)):
                return self.flatten(table.to_numpy())
            return self._from_table(table.to_frame().T)[0]
        table = select(table, names, "variables", or_by_position=anonymous)
        for leaf, at in zip(self.leaves, self.columns, strict=True):
            if leaf.kind == "choice":
                column, by_index = table.iloc[:, at.start], self._gives_index(leaf)
                try:
                    found = [indices(leaf.detail, cell, by_index, in_table=True) for cell in column]
                except ValueError as error:
                    raise ValueError(f"In the column {column.name!r}: {error}") from None
                warn_of_lookalikes(leaf.detail, column)
                table.isetitem(at.start, found)
        return self._on_grids(as_floats(table), Grid.indices)

    def _on_grids(self, rows: np.ndarray, convert: Callable[[Grid, Rows], Rows]) -> np.ndarray:
        converted = np.array(rows, float)
        for leaf, at in zip(self.leaves, self.columns, strict=True):
            if leaf.grid:
                converted[..., at] = convert(leaf.grid, converted[..., at])
        return converted


def element_names(path: Any, shape: tuple[int, ...], root: str = "x") -> list[str]:
    """A name for each element of the leaf at `path`."""
    if not path and len(shape) == 1:
        return [f"{root}{index + 1}" for index in range(shape[0])]
    stem = jax.tree_util.keystr(path, simple=True, separator=".") or root
    return [stem + (str(list(at)) if at else "") for at in np.ndindex(shape)]


def _paths(tree: PyTree) -> list[str]:
    leaves = jax.tree.leaves_with_path(tree, lambda node: node is None or isinstance(node, Leaf))
    return [jax.tree_util.keystr(path) for path, _ in leaves]


def _is_listed_rows(x: Any, structure: Any) -> bool:
    """Whether `x` is a list of candidates, such as of dicts where a candidate is one dict."""
    node = structure.node_data()[0]
    return type(x) is list and node is not list and bool(x) and all(type(r) is node for r in x)


def _joined(parts: list[Rows], axis: int) -> Rows:
    xp = jnp if is_traced(parts) else np
    try:
        leading = np.broadcast_shapes(*(part.shape[:axis] for part in parts))
    except ValueError:
        counts = sorted({part.shape[:axis] for part in parts})
        raise ValueError(f"The variables of x have {counts} rows. Give each as many.") from None
    return xp.concatenate([xp.broadcast_to(a, leading + a.shape[axis:]) for a in parts], axis)
