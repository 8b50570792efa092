"""Where runs are computed: on CPU threads, sharded over devices, or around a Python objective."""

import functools
import os
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import Array, Float

from efjax.problems.problem import Problem, Values
from efjax.runner import memory
from efjax.runner.compiling import compile_together, compiler_options, tuned_jit
from efjax.runner.plan import Plan, seed_words, with_plain_leaves
from efjax.runner.search import Progress, Search, advance, generation, keys, start

LONGEST_STRETCH = 256  # generations in one call
STRETCH_SECONDS = 0.25  # between chances to show progress, to save, and to stop


class Engine:
    """Advances a group of runs. `pack` and `unpack` convert from and to a list, an item a run."""

    width = 1  # runs in a group
    workers = 1  # groups at a time

    def pack(self, items: list[Any]) -> Any:
        return items[0]

    def unpack(self, packed: Any) -> list[Any]:
        return [jax.device_get(packed)]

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


def choose_engine(
    plan: Plan, runs: int, devices: Sequence[jax.Device] | None, limit: int | None
) -> Engine:
    devices = list(devices or jax.devices())
    available = limit or memory.free_bytes(devices)
    memory.refuse_if_too_large(plan, runs, available)
    if plan.problem.on_host:
        return HostLoop(plan.problem)
    if len(devices) == 1 and devices[0].platform == "cpu":
        return Threads(plan, runs, devices[0], available)
    return Sharded(plan, runs, devices, available)


class Threads(Engine):
    """A thread for each core calls the one-seed program, whose data then stay in that core's cache.

    The number of generations is an argument, so one program serves all budgets and seeds.
    """

    def __init__(self, plan: Plan, runs: int, device: jax.Device, available: int) -> None:
        self._device = device
        self._problem, search, seed = jax.device_put(
            (with_plain_leaves(plan.problem.anonymous()), plan.search, seed_words(0)), device
        )
        first = tuned_jit(start).lower(search, self._problem, seed)
        sharding = jax.sharding.SingleDeviceSharding(device)
        progress = _shapes(first.out_info, sharding)
        programs = compile_together(
            first,
            tuned_jit(_advance_by).lower(search, self._problem, progress, np.int32(0)),
            tuned_jit(Search.report).lower(search, progress),
        )
        self._start, self._advance, self._report = programs
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        self.workers = min(runs, cores or 1, _runs_that_fit(programs, available))

    def pack(self, items: list[Any]) -> Any:
        return jax.device_put(items[0], self._device)

    def stretch(self, seconds_a_generation: float | None) -> int:
        if seconds_a_generation is None:
            return 1
        return int(np.clip(STRETCH_SECONDS / max(seconds_a_generation, 1e-9), 1, LONGEST_STRETCH))

    def start(self, search: Search, seed: Any) -> Progress:
        return self._start(search, self._problem, seed)

    def advance(self, search: Search, progress: Progress, generations: int) -> tuple[Progress, Any]:
        return self._advance(search, self._problem, progress, np.int32(generations))

    def report(self, search: Search, progress: Progress) -> Any:
        return self._report(search, progress)


class Sharded(Engine):
    """Each device takes an equal part of a group, as one `vmap`. Stretches have a known length."""

    def __init__(self, plan: Plan, runs: int, devices: list[jax.Device], available: int) -> None:
        self._mesh = Mesh(np.array(devices), ("runs",))
        self._problem = self._put(with_plain_leaves(plan.problem.anonymous()), PartitionSpec())
        self._stretch = _even_stretch(plan.generations)
        each = -(-runs // len(devices))
        fitting = _agreed(available // memory.run_bytes(plan))
        while True:
            groups = -(-each // max(fitting, 1))
            self.width = -(-each // groups) * len(devices)
            need = self._compile(plan) * len(devices) / self.width
            fitting = _agreed(int(available // max(need, 1)))
            if fitting * len(devices) >= self.width:
                break
            if self.width == len(devices):
                raise _objective_too_large(int(need), available)

    def pack(self, items: list[Any]) -> Any:
        padded = items + items[-1:] * (self.width - len(items))
        return self._put(jax.tree.map(lambda *a: np.stack(a), *padded), PartitionSpec("runs"))

    def unpack(self, packed: Any) -> list[Any]:
        if jax.process_count() > 1:
            packed = _replicating(self._mesh)(packed)
        whole = jax.device_get(packed)
        return [jax.tree.map(lambda a, i=i: a[i], whole) for i in range(self.width)]

    def stretch(self, seconds_a_generation: float | None) -> int:
        return self._stretch

    def start(self, search: Search, seed: Any) -> Progress:
        return _sharded(start, self._mesh)(search, self._problem, seed)

    def advance(self, search: Search, progress: Progress, generations: int) -> tuple[Progress, Any]:
        return _sharded(advance, self._mesh, generations)(search, self._problem, progress)

    def report(self, search: Search, progress: Progress) -> Any:
        return _sharded(_report, self._mesh)(search, self._problem, progress)

    def _compile(self, plan: Plan) -> int:
        """Compile for this width, and return the bytes that a device needs."""
        search, seed = self.pack([(plan.search, seed_words(0))])
        first = _sharded(start, self._mesh).lower(search, self._problem, seed)
        progress = _shapes(first.out_info, NamedSharding(self._mesh, PartitionSpec("runs")))
        later = (_sharded(advance, self._mesh, self._stretch), _sharded(_report, self._mesh))
        programs = compile_together(
            first, *(p.lower(search, self._problem, progress) for p in later)
        )
        return max(map(memory.program_bytes, programs))

    def _put(self, tree: Any, spec: PartitionSpec) -> Any:
        sharding = NamedSharding(self._mesh, spec)
        return jax.tree.map(
            lambda a: jax.make_array_from_callback(a.shape, sharding, a.__getitem__), tree
        )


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

    def _evaluate(self, search: Search, unit: Array, seed: Any, step: int) -> Values:
        key = keys(seed, step).noise if self._problem.noisy else None
        return narrowed(self._problem.values(on_host(search, unit), key))


def on_host(search: Search, unit: Float[Array, "n d"]) -> Any:
    """The user's variables as float64 NumPy arrays."""
    flat = tuned_jit(type(search.space).place)(search.space, unit)
    return search.space.unflatten(np.array(flat, np.float64))


def narrowed(values: Values) -> Values:
    with np.errstate(over="ignore"):  # what overflows counts as a failure
        return Values(*(np.asarray(part, jnp.result_type(float)) for part in values))  # type: ignore[arg-type]


def _advance_by(
    search: Search, problem: Problem, progress: Progress, generations: Array
) -> tuple[Progress, Array]:
    def step(index: Array, carry: tuple[Progress, Array]) -> tuple[Progress, Array]:
        following, shares = generation(search, problem, carry[0])
        return following, carry[1].at[index].set(shares)

    shares = jnp.zeros((LONGEST_STRETCH, len(search.algorithm.member_names)))
    return jax.lax.fori_loop(jnp.int32(0), generations, step, (progress, shares))


def _report(search: Search, problem: Problem, progress: Progress) -> Any:
    return search.report(progress)


@functools.cache
def _sharded(step: Callable[..., Any], mesh: Mesh, *constants: Any) -> Any:
    def on_device(searches: Search, problem: Problem, rest: Any) -> Any:
        def one(run: tuple[Search, Any]) -> Any:
            return step(run[0], problem, run[1], *constants)

        if mesh.devices.flat[0].platform == "cpu":
            return jax.lax.map(one, (searches, rest))
        return jax.vmap(one)((searches, rest))

    runs = PartitionSpec("runs")
    mapped = jax.shard_map(
        on_device,
        mesh=mesh,
        in_specs=(runs, PartitionSpec(), runs),
        out_specs=runs,
        check_vma=False,
    )
    return jax.jit(
        mapped, out_shardings=NamedSharding(mesh, runs), compiler_options=compiler_options()
    )


@functools.cache
def _replicating(mesh: Mesh) -> Any:
    return jax.jit(lambda tree: tree, out_shardings=NamedSharding(mesh, PartitionSpec()))


def _agreed(count: int) -> int:
    """The least of all processes' counts: they must build the same programs."""
    if jax.process_count() == 1:
        return count
    from jax.experimental.multihost_utils import process_allgather

    return int(process_allgather(np.int32(min(count, 2**30))).min())


def _even_stretch(generations: int) -> int:
    """About a tenth of the run. A divisor is best: a remainder is one more program to compile."""
    ideal = int(np.clip(generations // 10, 1, LONGEST_STRETCH))
    divisors = [n for n in range(-(-ideal // 3), 3 * ideal + 1) if generations % n == 0]
    return min(divisors, key=lambda n: abs(n - ideal), default=ideal)


def _shapes(tree: Any, sharding: jax.sharding.Sharding) -> Any:
    return jax.tree.map(lambda a: jax.ShapeDtypeStruct(a.shape, a.dtype, sharding=sharding), tree)


def _runs_that_fit(programs: list[jax.stages.Compiled], available: int) -> int:
    need = max(1, *map(memory.program_bytes, programs))
    if need > available:
        raise _objective_too_large(need, available)
    return available // need


def _objective_too_large(need: int, available: int) -> MemoryError:
    return MemoryError(
        f"With its objective, one run needs {memory.readable(need)}, but "
        f"{memory.readable(available)} are free. Lower `population`."
    )
