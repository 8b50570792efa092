"""What the driver asks of an engine, and the programs that engines have in common."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from efjax.optimizer import generations
from efjax.optimizer.generations import Step
from efjax.optimizer.search import RunState, Search, Seed
from efjax.problems.traced import Objective
from efjax.runner.packing import unpacked

STRETCH_SECONDS = 0.25  # between chances to show progress, to save, and to stop
LONGEST_STRETCH, LONGEST_RECORDED = 256, 8  # generations in one call


class Inputs(NamedTuple):
    """All that differs between runs that share a program, apart from their seeds."""

    search: Search
    args: list[Any] | None  # `None` for the objective's own


class Engine:
    """Advances a group of runs. `pack` and `unpack` convert from and to a list, an item a run."""

    width = 1  # runs in a group
    workers = 1  # groups at a time
    record = False

    def pack(self, items: list[Any]) -> Any:
        return items[0]

    def unpack(self, packed: Any) -> list[Any]:
        return [unpacked(packed)]

    def timely_width(self, seconds_a_generation: float | None) -> int:
        """The runs in a group that must be able to stop on time, from one run's pace."""
        return self.width

    def stretch(self, seconds_a_generation: float | None) -> int:
        """How many generations to make in the next call."""
        if seconds_a_generation is None:
            return 1
        fitting = int(STRETCH_SECONDS / max(seconds_a_generation, 1e-9))
        return min(max(fitting, 1), longest_stretch(self.record))

    def start(self, search: Any, seed: Any) -> tuple[Any, Any]:
        raise NotImplementedError

    def advance(self, search: Any, progress: Any, generations: int) -> tuple[Any, Any]:
        """The progress, and the `Step`s of these generations, perhaps with padding."""
        raise NotImplementedError

    def report(self, search: Any, progress: Any) -> Any:
        raise NotImplementedError


def longest_stretch(record: bool) -> int:
    return LONGEST_RECORDED if record else LONGEST_STRETCH


def start(record: bool, objective: Objective, run: Inputs, seed: Seed) -> tuple[RunState, Step]:
    return generations.start(run.search, objective.with_args(run.args), seed, record)


def generation(
    record: bool, objective: Objective, run: Inputs, progress: RunState, steps: Step, index: Any
) -> tuple[RunState, Step]:
    """One more generation, whose step is written into `steps`."""
    progress, step = generations.generation(
        run.search, objective.with_args(run.args), progress, record
    )
    return progress, jax.tree.map(lambda all_, one: all_.at[index].set(one), steps, step)


def no_steps(record: bool, run: Inputs, rows: int) -> Step:
    """Room for the steps of the longest stretch, with `rows` candidates in each generation."""
    search, length = run.search, longest_stretch(record)
    shapes = [(rows, search.variables), (rows, len(search.signs)), (rows,)]
    log = generations.Log(*(jnp.zeros((length, *shape)) for shape in shapes)) if record else None
    return Step(jnp.zeros((length, len(search.algorithm.member_names))), log)


def rows_asked(record: bool, objective: Objective, run: Inputs, progress: RunState) -> int:
    """Under gradients there may be fewer candidates than slots."""
    if not (record and run.search.algorithm.needs_gradients):
        return run.search.slots
    asked = jax.eval_shape(
        generations.ask_with_gradients, run.search, objective.with_args(run.args), progress
    )
    return asked[0].shape[0]
