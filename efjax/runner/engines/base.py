"""What the driver asks of an engine."""

from typing import Any

import jax
import numpy as np

from efjax.runner.compiling import tuned_jit
from efjax.runner.search import Progress, Search

LONGEST_STRETCH = 256  # generations in one call


class Engine:
    """Advances a group of runs. `pack` and `unpack` convert from and to a list, an item a run."""

    width = 1  # runs in a group
    workers = 1  # groups at a time

    def pack(self, items: list[Any]) -> Any:
        return as_numpy(items[0])

    def unpack(self, packed: Any) -> list[Any]:
        return [as_numpy(packed)]

    def stretch(self, seconds_a_generation: float | None) -> int:
        """How many generations to make in the next call."""
        return 1

    def start(self, search: Search, seed: Any) -> Progress:
        raise NotImplementedError

    def advance(self, search: Search, progress: Progress, generations: int) -> tuple[Progress, Any]:
        """The progress, and the members' shares in these generations, perhaps with padding."""
        raise NotImplementedError

    def report(self, search: Search, progress: Progress) -> Any:
        return tuned_jit(Search.report)(search, progress)


def as_numpy(tree: Any) -> Any:
    """For small arrays, several times cheaper than `device_get`; and no `device_put` is needed."""
    return jax.tree.map(np.asarray, tree)


def shapes_of(tree: Any, sharding: jax.sharding.Sharding) -> Any:
    return jax.tree.map(lambda a: jax.ShapeDtypeStruct(a.shape, a.dtype, sharding=sharding), tree)
