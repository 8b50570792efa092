"""Runs spread over devices, which may belong to several processes."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from efjax.optimizer.generations import Step
from efjax.optimizer.search import Report, RunState
from efjax.problems.traced import Objective
from efjax.runner import memory, processes
from efjax.runner.engines import base
from efjax.runner.engines.base import Engine, Inputs
from efjax.runner.plan import Plan
from efjax.runner.programs import Program, program
from efjax.runner.steps import SEED
from efjax.trees import is_key, stack, to_numpy

RUNS, EVERYWHERE = PartitionSpec("runs"), PartitionSpec()
# Here a device makes its runs one after another, which keeps each in cache; elsewhere as a `vmap`.
SEQUENTIAL_PLATFORMS = ("cpu",)
STRETCH_OF_PROCESSES = 32  # they must all make the same calls, whatever their clocks say


class Sharded(Engine):
    """Each device takes an equal part of a group.

    The program is one generation, so it serves every budget. The host queues a stretch of calls
    without waiting; a loop of unknown length would have a GPU wait for it in each generation.
    """

    def __init__(
        self, plan: Plan, run: Inputs, runs: int, devices: list[jax.Device], available: int
    ) -> None:
        self._devices, self._mesh = devices, Mesh(np.array(devices), ("runs",))
        self._objective, self.record = self._put(plan.objective, EVERYWHERE), plan.record
        # All processes must build the same programs, whatever memory each has.
        available = min(processes.gather(available, devices))
        each, fitting = -(-runs // len(devices)), available // memory.run_bytes(plan)
        while True:  # only the compiler knows what the user's objective needs
            groups = -(-each // max(fitting, 1))
            together = -(-each // groups)
            self.width = together * len(devices)
            need = max(processes.gather(memory.need_of(self._compile(run), available), devices))
            if need <= available:
                break
            fitting = together * available // need
            if together == 1:
                self._objective = memory.in_smaller_chunks(self._objective, plan, need, available)

    def pack(self, items: list[Any]) -> Any:
        return self._put(stack(items + items[-1:] * (self.width - len(items))), RUNS)

    def unpack(self, packed: Any) -> list[Any]:
        if processes.are_several(self._devices):
            jax.block_until_ready(packed)
            processes.gather(0, self._devices)  # or a failure here would leave the others waiting
            packed = _replicating(self._mesh)(packed)
        leaves, structure = jax.tree.flatten(to_numpy(packed))
        return [
            jax.tree.unflatten(structure, [leaf[row] for leaf in leaves])
            for row in range(self.width)
        ]

    def stretch(self, seconds_a_generation: float | None) -> int:
        if processes.are_several(self._devices):
            return min(STRETCH_OF_PROCESSES, base.longest_stretch(self.record))
        return super().stretch(seconds_a_generation)

    def start(self, search: Any, seed: Any) -> tuple[RunState, Step]:
        return self._start(self._objective, search, seed)

    def advance(self, search: Any, progress: RunState, generations: int) -> tuple[RunState, Step]:
        steps, index = self._blank(self._objective, search, progress)
        for _ in range(generations):
            progress, steps, index = self._next(self._objective, search, progress, steps, index)
        return progress, steps

    def report(self, search: Any, progress: RunState) -> Report:
        return self._report(self._objective, search, progress)

    def _compile(self, run: Inputs) -> list[Program]:
        sequential = self._devices[0].platform in SEQUENTIAL_PLATFORMS
        search, seed = self.pack([(run, SEED)])

        def compiled(step: Callable[..., Any], *arguments: Any) -> Program:
            sharding = NamedSharding(self._mesh, RUNS)
            shapes = jax.tree.map(
                lambda a: jax.ShapeDtypeStruct(a.shape, a.dtype, sharding=sharding), arguments
            )
            given = step, self._mesh, sequential, self.record
            return program(_on_devices, self._objective, search, *shapes, given=given)

        self._start = compiled(base.start, seed)
        progress = self._start.outputs[0]
        self._blank = compiled(_blank, progress)
        self._next = compiled(_next, progress, *self._blank.outputs)
        self._report = compiled(_report, progress)
        return [self._start, self._blank, self._next, self._report]

    def _put(self, tree: Any, spec: PartitionSpec) -> Any:
        sharding = NamedSharding(self._mesh, spec)

        def put(leaf: Any) -> Any:
            if is_key(leaf):
                words = put(np.asarray(jax.random.key_data(leaf)))
                return jax.random.wrap_key_data(words, impl=jax.random.key_impl(leaf))
            return jax.make_array_from_callback(leaf.shape, sharding, np.asarray(leaf).__getitem__)

        return jax.tree.map(put, tree)


def _blank(record: bool, objective: Objective, run: Inputs, progress: RunState) -> tuple[Step, Any]:
    rows = base.rows_asked(record, objective, run, progress)
    return base.no_steps(record, run, rows), np.int32(0)


def _next(
    record: bool, objective: Objective, run: Inputs, *carry: Any
) -> tuple[RunState, Step, Any]:
    return *base.generation(record, objective, run, *carry), carry[-1] + 1


def _report(record: bool, objective: Objective, run: Inputs, progress: RunState) -> Report:
    return run.search.report(progress)


def _on_devices(
    step: Callable[..., Any], mesh: Mesh, sequential: bool, record: bool, shared: Any, *runs: Any
) -> Any:
    def on_device(objective: Objective, runs: Any) -> Any:
        def one(run: Any) -> Any:
            return step(record, objective, *run)

        return jax.lax.map(one, runs) if sequential else jax.vmap(one)(runs)

    mapped = jax.shard_map(
        on_device, mesh=mesh, in_specs=(EVERYWHERE, RUNS), out_specs=RUNS, check_vma=False
    )
    return jax.lax.with_sharding_constraint(mapped(shared, runs), NamedSharding(mesh, RUNS))


@functools.cache
def _replicating(mesh: Mesh) -> Any:
    return jax.jit(lambda tree: tree, out_shardings=NamedSharding(mesh, EVERYWHERE))
