"""A pytree as a few flat arrays: a call of a compiled program costs time for each array."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from efjax.compat.limits import state_with_limits
from efjax.trees import is_key, is_traced, plain_keys, pytree, static

LARGEST_MERGED = 2048  # numbers; copying a larger leaf costs more than passing it

Arrays = list[Any]


class Slot(NamedTuple):
    """Where a leaf lies. Without an offset, it is a whole array."""

    array: int
    offset: int | None
    shape: tuple[int, ...]
    dtype: str


class Packing(NamedTuple):
    structure: Any
    slots: tuple[Slot, ...]
    generators: tuple[str | None, ...]  # of the leaves that are random keys, which lie as words
    merges: bool

    def leaves(self, arrays: Arrays) -> Arrays:
        return [
            arrays[at] if start is None else arrays[at][start:][: math.prod(shape)].reshape(shape)
            for at, start, shape, _ in self.slots
        ]

    def tree(self, arrays: Arrays) -> Any:
        return self.structure.unflatten(
            leaf if generator is None else jax.random.wrap_key_data(leaf, impl=generator)
            for leaf, generator in zip(self.leaves(arrays), self.generators, strict=True)
        )

    def repack(self, other: "Packed") -> "Packed | None":
        """The leaves of `other` in this packing, or `None` if they do not fit."""
        leaves = state_with_limits(other.leaves(), self.structure, self.slots)
        packed = Packed.of(leaves, self.merges)
        return Packed(packed.arrays, self) if packed.packing.slots == self.slots else None


@pytree
class Packed:
    """With a `row`, the arrays are those of a group of runs, and may still be on its devices."""

    arrays: Arrays
    packing: Packing = static()
    row: int | None = static(default=None)

    @classmethod
    def of(cls, tree: Any, merges: bool) -> "Packed":
        """If it `merges`, the small leaves of each type share one array."""
        leaves, structure = jax.tree.flatten(tree)
        generators = tuple(str(jax.random.key_impl(a)) if is_key(a) else None for a in leaves)
        groups: dict[int | str, Arrays] = {}
        slots = []
        for index, leaf in enumerate(plain_keys(leaves)):
            alone = not merges or leaf.size > LARGEST_MERGED
            parts = groups.setdefault(name := index if alone else str(leaf.dtype), [])
            offset = None if alone else sum(part.size for part in parts)
            slots.append(Slot(list(groups).index(name), offset, leaf.shape, str(leaf.dtype)))
            parts.append(leaf)
        xp = jnp if is_traced(leaves) else np
        arrays = [
            parts[0] if isinstance(name, int) else xp.concatenate([xp.ravel(a) for a in parts])
            for name, parts in groups.items()
        ]
        return cls(arrays, Packing(structure, tuple(slots), generators, merges))

    def on_host(self) -> Arrays:
        return [np.asarray(a) if self.row is None else np.asarray(a)[self.row] for a in self.arrays]

    def leaves(self) -> Arrays:
        return self.packing.leaves(self.on_host())
