"""Runs spread over devices, which may belong to several processes."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from efjax.problems.problem import Problem
from efjax.runner import memory, processes
from efjax.runner.compiling import compile_together, compiler_options
from efjax.runner.engines.base import LONGEST_STRETCH, Engine, shapes_of
from efjax.runner.plan import Plan, seed_words, with_plain_leaves
from efjax.runner.search import Progress, Report, Search, advance, start

RUNS, EVERYWHERE = PartitionSpec("runs"), PartitionSpec()
# Here a device makes its runs one after another, which keeps each in cache; elsewhere as a `vmap`.
SEQUENTIAL_PLATFORMS = ("cpu",)


class Sharded(Engine):
    """Each device takes an equal part of a group. Stretches have a known length."""

    def __init__(self, plan: Plan, runs: int, devices: list[jax.Device], available: int) -> None:
        self._devices, self._mesh = devices, Mesh(np.array(devices), ("runs",))
        self._problem = self._put(with_plain_leaves(plan.problem.anonymous()), EVERYWHERE)
        self._stretch = _even_stretch(plan)
        # All processes must build the same programs, whatever memory each has.
        available = min(processes.gather(available, devices))
        each, fitting = -(-runs // len(devices)), available // memory.run_bytes(plan)
        while True:  # only the compiler knows what the user's objective needs
            groups = -(-each // max(fitting, 1))
            together = -(-each // groups)
            self.width = together * len(devices)
            need = max(processes.gather(self._compile(plan), devices))
            if need <= available or together == 1:
                break
            fitting = together * available // need
        memory.refuse_if_program_too_large(need, available)

    def pack(self, items: list[Any]) -> Any:
        padded = items + items[-1:] * (self.width - len(items))
        return self._put(jax.tree.map(lambda *a: np.stack(a), *padded), RUNS)

    def unpack(self, packed: Any) -> list[Any]:
        if processes.are_several(self._devices):
            packed = _replicating(self._mesh)(packed)
        leaves, structure = jax.tree.flatten(jax.device_get(packed))
        return [jax.tree.unflatten(structure, row) for row in zip(*leaves, strict=True)]

    def stretch(self, seconds_a_generation: float | None) -> int:
        return self._stretch

    def start(self, search: Search, seed: Any) -> Progress:
        return self._program(start)(search, self._problem, seed)

    def advance(self, search: Search, progress: Progress, generations: int) -> tuple[Progress, Any]:
        return self._program(advance, generations)(search, self._problem, progress)

    def report(self, search: Search, progress: Progress) -> Any:
        return self._program(_report)(search, self._problem, progress)

    def _program(self, step: Callable[..., Any], *constants: Any) -> Any:
        sequential = self._devices[0].platform in SEQUENTIAL_PLATFORMS
        return _sharded(step, self._mesh, sequential, *constants)

    def _compile(self, plan: Plan) -> int:
        """Compile for this width, and return the bytes that a device needs."""
        search, seed = self.pack([(plan.search, seed_words(0))])
        first = self._program(start).lower(search, self._problem, seed)
        progress = shapes_of(first.out_info, NamedSharding(self._mesh, RUNS))
        later = (self._program(advance, self._stretch), self._program(_report))
        programs = compile_together(
            first, *(program.lower(search, self._problem, progress) for program in later)
        )
        return max(map(memory.program_bytes, programs))

    def _put(self, tree: Any, spec: PartitionSpec) -> Any:
        sharding = NamedSharding(self._mesh, spec)
        return jax.tree.map(
            lambda a: jax.make_array_from_callback(a.shape, sharding, a.__getitem__), tree
        )


def _report(search: Search, problem: Problem, progress: Progress) -> Report:
    return search.report(progress)


@functools.cache
def _sharded(step: Callable[..., Any], mesh: Mesh, sequential: bool, *constants: Any) -> Any:
    def on_device(searches: Search, problem: Problem, rest: Any) -> Any:
        def one(run: tuple[Search, Any]) -> Any:
            return step(run[0], problem, run[1], *constants)

        runs = (searches, rest)
        return jax.lax.map(one, runs) if sequential else jax.vmap(one)(runs)

    mapped = jax.shard_map(
        on_device, mesh=mesh, in_specs=(RUNS, EVERYWHERE, RUNS), out_specs=RUNS, check_vma=False
    )
    return jax.jit(
        mapped, out_shardings=NamedSharding(mesh, RUNS), compiler_options=compiler_options()
    )


@functools.cache
def _replicating(mesh: Mesh) -> Any:
    return jax.jit(lambda tree: tree, out_shardings=NamedSharding(mesh, EVERYWHERE))


def _even_stretch(plan: Plan) -> int:
    """About a tenth of the run. Each other length is one more program, so a divisor is best."""
    span = min(plan.snapshot_period or plan.generations, plan.generations)
    ideal = max(min(plan.generations // 10, span, LONGEST_STRETCH), 1)
    divisors = [n for n in range(-(-ideal // 3), 3 * ideal + 1) if span % n == 0]
    return min(divisors, key=lambda n: abs(n - ideal), default=ideal)
