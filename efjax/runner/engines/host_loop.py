"""Runs of an objective that is plain Python."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from efjax.problems.problem import Problem, Values
from efjax.problems.space import Space
from efjax.runner.compiling import tuned_jit
from efjax.runner.engines.base import Engine
from efjax.runner.search import Progress, Search, keys


class HostLoop(Engine):
    """Python calls the objective between the compiled steps, so its errors arrive as they are."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem

    def start(self, search: Search, seed: Any) -> Progress:
        unit = tuned_jit(Search.first_candidates)(search, seed)
        return tuned_jit(Search.begin)(search, seed, unit, self._evaluate(search, unit, seed, 0))

    def advance(self, search: Search, progress: Progress, generations: int) -> tuple[Progress, Any]:
        unit, asked = tuned_jit(Search.ask)(search, progress)
        values = self._evaluate(search, unit, progress.seed, int(progress.generation) + 1)
        progress, shares = tuned_jit(Search.tell)(search, asked, unit, values)
        return progress, np.asarray(shares)[None]

    def _evaluate(self, search: Search, unit: Float[Array, "n d"], seed: Any, step: int) -> Values:
        key = keys(seed, step).noise if self._problem.noisy else None
        return narrowed(self._problem.values(on_host(search, unit), key))


def on_host(search: Search, unit: Float[Array, "n d"]) -> PyTree:
    """The user's variables as float64 NumPy arrays."""
    flat = tuned_jit(Space.place)(search.space, unit)
    return search.space.unflatten(np.array(flat, np.float64))


def narrowed(values: Values) -> Values:
    with np.errstate(over="ignore"):  # what overflows counts as a failure
        return Values._make(np.asarray(part, jnp.result_type(float)) for part in values)
