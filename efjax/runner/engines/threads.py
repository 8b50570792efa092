"""Runs on one CPU device, a thread for each core.

Each thread calls programs for one seed, whose data then stay in that core's cache.
"""

import functools
import os
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Primitive

from efjax.identity.settings import foreign_parts
from efjax.identity.traces import equations
from efjax.optimizer.generations import Step
from efjax.optimizer.search import Report, RunState, Seed
from efjax.problems.traced import Objective
from efjax.runner import memory
from efjax.runner.engines import base
from efjax.runner.engines.base import Engine, Inputs
from efjax.runner.plan import Plan
from efjax.runner.programs import Program, program
from efjax.runner.steps import SEED

_LAPACK = {own for own in vars(jax.lax.linalg).values() if isinstance(own, Primitive)}


class Threads(Engine):
    def __init__(
        self, plan: Plan, run: Inputs, runs: int, device: jax.Device, available: int
    ) -> None:
        assert plan.objective is not None
        self.record, self._device = plan.record, device
        self._objective = jax.device_put(plan.objective, device)
        algorithm = run.search.algorithm
        self._program = functools.partial(
            program,
            device=device,
            lasting=not (plan.objective.trace.opaque or any(foreign_parts(algorithm))),
            # The other algorithms are released, and keep their rounding.
            backward=algorithm.needs_gradients and algorithm.name == "auto",
        )
        while (need := memory.need_of(self._compile(run), available)) > available:
            self._objective = memory.in_smaller_chunks(self._objective, plan, need, available)
        # LAPACK's batches wait in XLA's pool for its other threads: all waiting would be for ever.
        factorises = any(own.primitive in _LAPACK for own in equations(plan.objective.trace.jaxpr))
        cores = (_cores() - 1) // 2 if factorises else _cores()
        self.workers = min(runs, max(cores, 1), available // need)

    def _compile(self, run: Inputs) -> list[Program]:
        raise NotImplementedError


class Fused(Threads):
    """One loop holds the algorithm and the objective. Its length is an argument."""

    def _compile(self, run: Inputs) -> list[Program]:
        given, inputs = (self.record,), (self._objective, run)
        self._start = self._program(base.start, *inputs, SEED, given=given)
        progress = self._start.outputs[0]
        self._advance = self._program(_advance_by, *inputs, progress, np.int32(0), given=given)
        self._report = self._program(type(run.search).report, run.search, progress)
        return [self._start, self._advance, self._report]

    def start(self, search: Inputs, seed: Seed) -> tuple[RunState, Step]:
        return self._start(self._objective, search, seed)

    def advance(
        self, search: Inputs, progress: RunState, generations: int
    ) -> tuple[RunState, Step]:
        return self._advance(self._objective, search, progress, np.int32(generations))

    def report(self, search: Inputs, progress: RunState) -> Report:
        return self._report(search.search, progress)


def _advance_by(
    record: bool, objective: Objective, run: Inputs, progress: RunState, generations: Any
) -> tuple[RunState, Step]:
    def step(index: Any, carry: tuple[RunState, Step]) -> tuple[RunState, Step]:
        return base.generation(record, objective, run, *carry, index)

    steps = base.no_steps(record, run, base.rows_asked(record, objective, run, progress))
    return jax.lax.fori_loop(jnp.int32(0), generations, step, (progress, steps))


def _cores() -> int:
    if hasattr(os, "sched_getaffinity"):  # a job may be allowed fewer than its machine has
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
