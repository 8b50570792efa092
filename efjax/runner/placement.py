"""Where a group of runs is computed: on a CPU's threads, or sharded over devices.

A step is written for one run. A placement compiles it for a group, whose arrays have a leading
axis of runs, and moves those arrays between the host and its devices.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from efjax.kernels import unfused
from efjax.runner import processes
from efjax.runner.programs import Program, program
from efjax.trees import is_key, stack, to_numpy

CANDIDATES = "candidates"  # the axis of the devices that share each run's evaluations
RUNS, EVERYWHERE = PartitionSpec("runs"), PartitionSpec()
# Here a device makes its runs one after another, which keeps each in cache; elsewhere as a `vmap`.
SEQUENTIAL_PLATFORMS = ("cpu",)

Function = Callable[..., Any]


class Placement:
    """One run on one device, with no leading axis.

    Attributes:
        capacity: The length of the leading axis. A smaller group is padded.
        axis: Of a `shard_map` around each step, along which devices share a run's evaluations.
    """

    capacity = 1
    axis: str | None = None

    def __init__(self, devices: list[jax.Device]) -> None:
        self.devices = devices

    def compile(
        self,
        step: Function,
        given: tuple[Any, ...],
        *arguments: Any,
        carried: int | None = None,
        **options: Any,
    ) -> Program:
        """`step(*given, *shared, *rows)` as a program of `(count, shared, *rows)`.

        Args:
            carried: The place among the rows of a state that the step's first output replaces. It
                is donated: a call writes over it.
            options: Those of `program`.
        """
        options |= {"devices": self.devices, "donated": None if carried is None else 2 + carried}
        return self._program(step, given, arguments, options)

    def call(self, compiled: Program, *arguments: Any) -> Any:
        """Starts a program, whose outputs may not be ready yet."""
        return compiled(*arguments)

    def count(self, runs: int) -> Any:
        """What tells a program how many of its rows are in use."""
        return None

    def share(self, tree: Any) -> Any:
        """Puts what all runs use on the devices."""
        return jax.device_put(tree, self.devices[0])

    def put(self, items: list[Any]) -> Any:
        """Puts an item for each run on the devices."""
        return self.share(self._padded(items))

    def fetch(self, tree: Any) -> Any:
        """A group's arrays on the host."""
        return to_numpy(tree)

    def _program(self, step: Function, given: Any, arguments: Any, options: Any) -> Program:
        return program(self._map, *arguments, given=(step, given), **options)

    def _padded(self, items: list[Any]) -> Any:
        return stack(items + items[-1:] * (self.capacity - len(items)))

    @staticmethod
    def _map(step: Function, given: Any, count: Any, shared: Any, *rows: Any) -> Any:
        return step(*given, *shared, *rows)


class Threads(Placement):
    """One CPU device. A thread for each core makes its group's runs one after another."""

    def __init__(self, devices: list[jax.Device], capacity: int) -> None:
        self.devices, self.capacity = devices, capacity

    def count(self, runs: int) -> Any:
        return self.share(np.int32(runs))

    def _program(self, step: Function, given: Any, arguments: Any, options: Any) -> Program:
        if self.capacity == 1:
            return program(_one_run, *arguments, given=(step, given), **options)
        # The algorithm's small kernels cost less than handing parts of them to other threads.
        options |= {"serial": not arguments[1]}
        carried = options["donated"] and options["donated"] - 2
        return program(_runs_in_turn, *arguments, given=(step, given, carried), **options)


def _one_run(step: Function, given: Any, count: Any, shared: Any, *rows: Any) -> Any:
    outputs = step(*given, *shared, *jax.tree.map(lambda a: jnp.squeeze(a, 0), rows))
    return jax.tree.map(lambda a: jnp.expand_dims(a, 0), outputs)


def _runs_in_turn(
    step: Function, given: Any, carried: int | None, count: Any, shared: Any, *rows: Any
) -> Any:
    """The steps of the first `count` runs. Each writes over its own part of the `carried` rows."""
    capacity = len(jax.tree.leaves(rows)[0])
    one = jax.jit(functools.partial(step, *given, *shared))
    unchecked: Any = {"axis": 0, "allow_negative_indices": False}

    def picked(tree: Any, at: Any) -> Any:
        pick = functools.partial(jax.lax.dynamic_index_in_dim, keepdims=False, **unchecked)
        return jax.tree.map(lambda a: pick(a, at), tree)

    def write(at: Any, outputs: Any) -> Any:
        put = functools.partial(jax.lax.dynamic_update_index_in_dim, index=at, **unchecked)
        if carried is None:
            # The barrier keeps the step's kernels as they would be for a single run.
            return jax.tree.map(put, outputs, jax.lax.optimization_barrier(one(*picked(rows, at))))
        inputs = picked((*rows[:carried], outputs[0], *rows[carried + 1 :]), at)
        # All reads must be over before the writes, or XLA would copy every run's state.
        return jax.tree.map(put, outputs, unfused(one, *inputs))

    shapes = jax.eval_shape(one, *picked(rows, count))
    blank = jax.tree.map(lambda a: jnp.zeros((capacity, *a.shape), a.dtype), shapes)
    if carried is not None:
        blank = rows[carried], *blank[1:]
    return jax.lax.fori_loop(jnp.int32(0), count, write, blank)


class Sharded(Placement):
    """Each team of devices, of any processes, takes `each` runs of a group.

    All devices of a team hold its runs and make the algorithm's steps. They share the evaluations.

    Args:
        team: The devices in a team.
        in_turn: Whether a team makes its runs one after another even on an accelerator.
        at_once: The steps that it makes as one `vmap` even on a CPU.
    """

    def __init__(
        self,
        devices: list[jax.Device],
        each: int,
        team: int = 1,
        in_turn: bool = False,
        at_once: tuple[Function, ...] = (),
    ) -> None:
        self.devices, self.capacity = devices, each * len(devices) // team
        self.axis = CANDIDATES if team > 1 else None
        self._mesh = Mesh(np.reshape(np.array(devices), (-1, team)), ("runs", CANDIDATES))
        self._in_turn = in_turn or devices[0].platform in SEQUENTIAL_PLATFORMS
        self._at_once = at_once

    def _program(self, step: Function, given: Any, arguments: Any, options: Any) -> Program:
        (count, shared, *rows), sharding = arguments, NamedSharding(self._mesh, RUNS)
        rows = jax.tree.map(
            lambda a: jax.ShapeDtypeStruct(a.shape, a.dtype, sharding=sharding), rows
        )
        given = step, given, self._mesh, self._in_turn and step not in self._at_once
        # Left to the compiler, an empty output would come back replicated, and fit no program.
        return program(_on_devices, count, shared, *rows, given=given, outputs=sharding, **options)

    def call(self, compiled: Program, *arguments: Any) -> Any:
        outputs = compiled(*arguments)
        if self.axis and self.devices[0].platform == "cpu":
            # A gather holds one of XLA's few threads until all devices arrive. If calls were
            # queued, a device that lags could find no thread left.
            jax.block_until_ready(outputs)
        return outputs

    def share(self, tree: Any, spec: PartitionSpec = EVERYWHERE) -> Any:
        sharding = NamedSharding(self._mesh, spec)

        def put(leaf: Any) -> Any:
            if is_key(leaf):
                words = put(np.asarray(jax.random.key_data(leaf)))
                return jax.random.wrap_key_data(words, impl=jax.random.key_impl(leaf))
            return jax.make_array_from_callback(leaf.shape, sharding, np.asarray(leaf).__getitem__)

        return jax.tree.map(put, tree)

    def put(self, items: list[Any]) -> Any:
        return self.share(self._padded(items), RUNS)

    def fetch(self, tree: Any) -> Any:
        if processes.are_several(self.devices):
            jax.block_until_ready(tree)
            processes.gather(0, self.devices)  # or a failure here would leave the others waiting
            tree = _replicating(self._mesh)(tree)
        return jax.device_get(tree)


def _on_devices(
    step: Function, given: Any, mesh: Mesh, sequential: bool, count: None, shared: Any, *rows: Any
) -> Any:
    def on_device(shared: Any, rows: Any) -> Any:
        def one(row: Any) -> Any:
            return step(*given, *shared, *row)

        return jax.lax.map(one, rows) if sequential else jax.vmap(one)(rows)

    mapped = jax.shard_map(
        on_device, mesh=mesh, in_specs=(EVERYWHERE, RUNS), out_specs=RUNS, check_vma=False
    )
    return mapped(shared, rows)


@functools.cache
def _replicating(mesh: Mesh) -> Any:
    return jax.jit(lambda tree: tree, out_shardings=NamedSharding(mesh, EVERYWHERE))
