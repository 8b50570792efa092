"""The memory and the cores that this job may use, and whether a request fits in them."""

import contextlib
import dataclasses
import itertools
import math
import os
from collections.abc import Sequence
from pathlib import Path, PurePosixPath

import jax
import jax.numpy as jnp
import psutil

from efjax import checks
from efjax.problems.traced import Objective
from efjax.runner.plan import Plan
from efjax.runner.programs import Program
from efjax.selection.blocks import PAIRS_AT_ONCE

RUN_BYTES = 2_000  # the Python objects that the host keeps for a run
HEADROOM = 0.1  # of an accelerator's memory: its allocator fragments, and libraries want their own
CGROUPS, OWN_CGROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")
# In cgroup v2 and v1: the limit, the use, and the part of it that is files the kernel would drop.
MEMORY_FILES = (
    ("memory.max", "memory.current", "inactive_file"),
    ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
)
# In cgroup v2 and v1: the processor time that may be used in a period, and that period.
QUOTA_FILES = (("cpu.max",), ("cpu.cfs_quota_us", "cpu.cfs_period_us"))


def run_bytes(plan: Plan) -> int:
    """About what one run needs while it searches, not counting the user's objective."""
    search = plan.search
    size, objectives = max(search.first_size, search.population), len(search.signs)
    rows = size * (
        (6 + 4 * len(search.algorithm.member_names)) * search.variables + 60 * objectives
    )
    pairs = min(4 * size**2, PAIRS_AT_ONCE) * (objectives > 2)
    tables = search.algorithm.workspace(search.population, search.variables)
    if search.dense:  # it is copied as rows are chosen
        rows += search.dense.capacity * (4 * search.variables + 20 * objectives)
    return _itemsize() * (rows + pairs + tables)


def result_bytes(plan: Plan, generations: int) -> int:
    search, objectives = plan.search, len(plan.search.signs)
    snapshots = generations // plan.snapshot_period + 1 if plan.snapshot_period else 0
    size = search.front or search.population
    rows = size * (search.variables + objectives * (1 + snapshots) + 2)
    return _itemsize() * (rows + generations * (len(search.algorithm.member_names) + 1))


def log_bytes(plan: Plan) -> int:
    itemsize = 8 if plan.setup.python else _itemsize()
    return (
        plan.record
        * plan.evaluations
        * itemsize
        * (plan.search.variables + len(plan.search.signs) + 1)
    )


def available_bytes(devices: Sequence[jax.Device], limit: int | None) -> int:
    """What may be used on each device."""
    free = free_bytes(devices)
    return free if limit is None else min(free, checks.whole("memory", limit))


def free_bytes(devices: Sequence[jax.Device]) -> int:
    """What each of this process's devices has free."""
    local = [device for device in devices if device.process_index == jax.process_index()]
    stats = local[0].memory_stats()
    if stats and "bytes_limit" in stats:
        return int((1 - HEADROOM) * stats["bytes_limit"]) - stats.get("bytes_in_use", 0)
    return host_bytes() // len(local)


def host_bytes() -> int:
    """The free memory of this machine, or what a container or a scheduler leaves of it."""
    free = psutil.virtual_memory().available
    for folder, (*names, droppable) in itertools.product(_cgroups("memory"), MEMORY_FILES):
        with contextlib.suppress(OSError, ValueError):  # the other version's files, or no limit
            limit, used = map(int, _words(folder, *names))
            stat = _words(folder, "memory.stat")
            used -= int(stat[stat.index(droppable) + 1]) if droppable in stat else 0
            free = min(free, limit - used)
    return max(free, 1)


def cores() -> int:
    """How many cores this job may use: by its affinity, its processor quota, and `NPROC`."""
    has_affinity = hasattr(os, "sched_getaffinity")
    limits = [len(os.sched_getaffinity(0)) if has_affinity else os.cpu_count() or 1]
    with contextlib.suppress(KeyError, ValueError):
        limits.append(int(os.environ["NPROC"]))  # XLA sizes its own pool of threads by it
    for folder, names in itertools.product(_cgroups("cpu"), QUOTA_FILES):
        with contextlib.suppress(OSError, ValueError):  # the other version's files, or no limit
            quota, period = map(int, _words(folder, *names))
            limits.append(math.ceil(quota / period))
    return min(limit for limit in limits if limit > 0)  # v1 has a quota of -1 for no limit


def _cgroups(controller: str) -> list[Path]:
    """The folders of this process's cgroups and of their ancestors, whose limits all apply.

    A container may see only its own cgroup, at the root, and not under the path that is listed.
    """
    roots = {"": CGROUPS, controller: CGROUPS / controller}  # v2 names no controller
    folders = list(roots.values())
    with contextlib.suppress(OSError):
        for line in OWN_CGROUPS.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            steps = PurePosixPath(path).parts[1:]
            for name in roots.keys() & controllers.split(","):
                folders += [roots[name].joinpath(*steps[: end + 1]) for end in range(len(steps))]
    return folders


def _words(folder: Path, *names: str) -> list[str]:
    return [word for name in names for word in (folder / name).read_text().split()]


def refuse_if_too_large(
    plan: Plan, runs: int, available: int | None, open_ended: bool = False
) -> None:
    """Of a run that is `open_ended`, the length is not known."""
    available, free = available or free_bytes(jax.local_devices()), host_bytes()
    search = plan.search
    front = f"`front` ({search.front:,}), " if search.front else ""
    if (need := run_bytes(plan)) > available:
        raise MemoryError(
            f"One run needs about {readable(need)}, but {readable(available)} are available. "
            f"Lower {front}`population` ({search.population:,}) or the variables "
            f"({search.variables:,})."
        )
    if not open_ended and (need := 3 * runs * log_bytes(plan)) > free:
        raise MemoryError(
            f"`record` needs about {readable(need)}, but {readable(free)} are free. Drop it, and "
            "use `snapshot_every` or a `callback`; or lower `seeds` or `evaluations`."
        )
    each = result_bytes(plan, 0 if open_ended else plan.generations)
    if (need := runs * (2 * each + RUN_BYTES)) > free:
        raise MemoryError(
            f"The results need about {readable(need)}, but {readable(free)} are free. "
            f"Lower `seeds` ({runs:,}), {front}`population` or `evaluations`, or raise "
            "`snapshot_every`."
        )


def need_of(programs: list[Program], available: int) -> int:
    """The most bytes that any needs; twice the `available` if one cannot even be compiled."""
    try:
        return max(1, *(program.bytes for program in programs))
    except jax.errors.JaxRuntimeError as error:
        if "RESOURCE_EXHAUSTED" not in str(error):
            raise
        return 2 * available


def in_smaller_chunks(objective: Objective, plan: Plan, need: int, available: int) -> Objective:
    """An objective that evaluates fewer candidates at a time, since one run does not fit."""
    chunk = objective.chunk or max(plan.search.first_size, plan.search.slots)
    if chunk == 1:
        raise MemoryError(
            f"With its objective, one run needs {readable(need)} for one candidate at a time, but "
            f"{readable(available)} are available. Make the objective or `population` smaller."
        )
    # A power of two, so that the program does not depend on just how much is free today.
    fitting = max(min(chunk * available // need, chunk - 1), 1)
    return dataclasses.replace(objective, chunk=2 ** (fitting.bit_length() - 1))


def readable(size: int) -> str:
    scale, unit = (1e9, "GB") if size >= 1e9 else (1e6, "MB") if size >= 1e6 else (1e3, "kB")
    return f"{size / scale:,.1f} {unit}"


def _itemsize() -> int:
    return jnp.result_type(float).itemsize
