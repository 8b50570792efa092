"""Runs on one CPU device, a thread for each core."""

import os
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from efjax.problems.problem import Problem
from efjax.runner import memory
from efjax.runner.compiling import compile_together, tuned_jit
from efjax.runner.engines.base import LONGEST_STRETCH, Engine, shapes_of
from efjax.runner.plan import Plan, seed_words, with_plain_leaves
from efjax.runner.search import Progress, Search, generation, start

STRETCH_SECONDS = 0.25  # between chances to show progress, to save, and to stop


class Threads(Engine):
    """Each thread calls the one-seed program, whose data then stay in that core's cache.

    The number of generations is an argument, so one program serves all budgets and seeds.
    """

    def __init__(self, plan: Plan, runs: int, device: jax.Device, available: int) -> None:
        self._problem = jax.device_put(with_plain_leaves(plan.problem.anonymous()), device)
        seed = jax.device_put(seed_words(0), device)
        search = shapes_of(plan.search, seed.sharding)
        first = tuned_jit(start).lower(search, self._problem, seed)
        progress = shapes_of(first.out_info, seed.sharding)
        programs = compile_together(
            first,
            tuned_jit(_advance_by).lower(search, self._problem, progress, np.int32(0)),
            tuned_jit(Search.report).lower(search, progress),
        )
        self._start, self._advance, self._report = programs
        need = max(1, *map(memory.program_bytes, programs))
        memory.refuse_if_program_too_large(need, available)
        self.workers = min(runs, _cores(), available // need)

    def stretch(self, seconds_a_generation: float | None) -> int:
        if seconds_a_generation is None:
            return 1
        fitting = int(STRETCH_SECONDS / max(seconds_a_generation, 1e-9))
        return min(max(fitting, 1), LONGEST_STRETCH)

    def start(self, search: Search, seed: Any) -> Progress:
        return self._start(search, self._problem, seed)

    def advance(self, search: Search, progress: Progress, generations: int) -> tuple[Progress, Any]:
        return self._advance(search, self._problem, progress, np.int32(generations))

    def report(self, search: Search, progress: Progress) -> Any:
        return self._report(search, progress)


def _advance_by(
    search: Search, problem: Problem, progress: Progress, generations: Int[Array, ""]
) -> tuple[Progress, Float[Array, "longest members"]]:
    def step(index: Array, carry: tuple[Progress, Array]) -> tuple[Progress, Array]:
        following, shares = generation(search, problem, carry[0])
        return following, carry[1].at[index].set(shares)

    shares = jnp.zeros((LONGEST_STRETCH, len(search.algorithm.member_names)))
    return jax.lax.fori_loop(jnp.int32(0), generations, step, (progress, shares))


def _cores() -> int:
    if hasattr(os, "sched_getaffinity"):  # a job may be allowed fewer than its machine has
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
