"""The user's functions, and how they are called."""

import inspect
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import PRNGKeyArray, PyTree

from efjax.problems.box import Rows
from efjax.problems.layout import Layout

Function = Callable[..., Any]


class Functions(NamedTuple):
    objective: Function
    constraints: Function | None
    equalities: Function | None
    repair: Function | None
    args: PyTree
    noisy: bool | str

    def by_role(self) -> list[tuple[str, Function | None]]:
        return list(zip(self._fields[:3], self[:3], strict=True))

    def arguments(self, x: PyTree, noise: Any) -> tuple[Any, ...]:
        """What the objective and the constraints are called with."""
        arguments = (x,) if self.args is None else (x, self.args)
        return (*arguments, noise) if self.noisy else arguments

    def repaired(self, x: PyTree, layout: Layout) -> Rows:
        output = self._repaired(x)
        if output is None:
            raise ValueError("The repair returned None. Add a `return` of the candidate.")
        try:
            return layout.flatten(output)
        except ValueError as error:
            raise ValueError(f"`repair` must return a candidate like its own. {error}") from None

    def _repaired(self, x: PyTree) -> PyTree:
        """`repair` gets `args` too if it asks for a second argument."""
        assert self.repair is not None
        try:
            inspect.signature(self.repair).bind(x)
        except TypeError:
            return self.repair(x, self.args)
        except ValueError:  # a built-in function has no signature
            pass
        return self.repair(x)


def noise_seeds(noisy: bool | str, key: PRNGKeyArray | None, count: int) -> list[Any]:
    """For each call of a Python function, the seed of its generator."""
    if not noisy or key is None:
        return [None] * count
    seeds = np.random.SeedSequence(jax.random.key_data(key).tolist()).spawn(count)
    return seeds[:1] * count if noisy == "common" else seeds


def checked_noisy(noisy: Any) -> bool | str:
    if isinstance(noisy, str) and noisy != "common":
        raise ValueError(f"`noisy` must be True, False or 'common', not {noisy!r}.")
    return noisy if isinstance(noisy, str) else bool(noisy)
