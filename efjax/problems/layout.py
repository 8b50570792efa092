"""The map between a candidate's numbers in a row and the structure that the user sees."""

import dataclasses
import functools
import itertools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PyTree

from efjax.identity.holdings import fingerprint
from efjax.problems.box import Rows
from efjax.problems.labels import is_pandas, select
from efjax.problems.options import as_lookup, gives_index, indices, nearest
from efjax.problems.variables import Leaf, as_array, lists_to_arrays
from efjax.trees import is_array, is_traced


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
        return [
            name
            for path, index in jax.tree.leaves_with_path(tree)
            if self.leaves[index].kind != "constant"
            for name in element_names(path, self.leaves[index].shape)
        ]

    def unflatten(self, flat: Rows) -> PyTree:
        """Cut the last axis into the user's structure, each leaf in its own type."""
        parts = zip(self.leaves, self.columns, strict=True)
        return self.structure.unflatten([self._typed(leaf, flat[..., at]) for leaf, at in parts])

    def flatten(self, x: PyTree) -> Rows:
        """Join variables in the user's structure along a last axis, keeping any leading ones."""
        if is_pandas(x):
            return self._from_table(x)
        if self.structure.num_nodes > 1 and _is_listed_rows(x, self.structure):
            return _joined([self.flatten(row)[..., None, :] for row in x], axis=-2)
        try:
            parts = self.structure.flatten_up_to(x)
        except ValueError:
            found = jax.tree.structure(lists_to_arrays(x))
            raise ValueError(f"x has the structure {found}; give it {self.structure}.") from None
        pairs = zip(self.leaves, parts, strict=True)
        return _joined([self._numbers(*pair) for pair in pairs if pair[0].kind != "constant"], -1)

    def _gives_index(self, leaf: Leaf) -> bool:
        return not self.python and gives_index(leaf.detail)

    def _typed(self, leaf: Leaf, part: Rows) -> Any:
        xp, leading = part.__array_namespace__(), part.shape[:-1]
        if leaf.kind == "constant":
            if not (leading and is_array(leaf.detail)):
                return leaf.detail
            return jnp.broadcast_to(leaf.detail, leading + leaf.detail.shape)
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
        return array.reshape(*leading, leaf.size)

    def _from_table(self, table: Any) -> Rows:
        """A frame's or a series' rows: by label, or by position if the variables have no names."""
        anonymous = self.labels is None and self.structure.num_nodes == 1
        if anonymous and table.ndim == 1 and not set(self.names()) <= set(map(str, table.index)):
            return self.flatten(table.to_numpy())
        table = select(table, self.names(), "variables", or_by_position=anonymous)
        columns = [table.iloc[..., at] for at in range(table.shape[-1])]
        for leaf, at in zip(self.leaves, self.columns, strict=True):
            if leaf.kind == "choice":
                by_index = self._gives_index(leaf)
                columns[at.start] = indices(leaf.detail, columns[at.start], by_index, in_table=True)
        return np.stack([np.asarray(column, float) for column in columns], axis=-1)


def element_names(path: Any, shape: tuple[int, ...], root: str = "x") -> list[str]:
    """A name for each element of the leaf at `path`."""
    if not path and len(shape) == 1:
        return [f"{root}{index + 1}" for index in range(shape[0])]
    stem = jax.tree_util.keystr(path, simple=True, separator=".") or root
    return [stem + (str(list(at)) if at else "") for at in np.ndindex(shape)]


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
