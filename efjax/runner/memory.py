"""Whether a request fits, and how many runs fit at once."""

from collections.abc import Sequence
from pathlib import Path

import jax
import jax.numpy as jnp
import psutil

from efjax import checks
from efjax.runner.plan import Plan
from efjax.selection.blocks import PAIRS_AT_ONCE

TRACK_BYTES = 2_000  # the Python objects that the host keeps for a run


def run_bytes(plan: Plan) -> int:
    """About what one run needs while it searches, not counting the user's objective."""
    search = plan.search
    size, objectives = search.first_size, len(search.maximize)
    rows = size * (
        (6 + 4 * len(search.algorithm.member_names)) * search.space.size + 60 * objectives
    )
    pairs = min(4 * size**2, PAIRS_AT_ONCE) * (objectives > 2)
    tables = search.algorithm.workspace(search.population, search.space.size)
    return _itemsize() * (rows + pairs + tables)


def result_bytes(plan: Plan) -> int:
    search = plan.search
    objectives = len(search.maximize)
    snapshots = plan.generations // plan.snapshot_period + 1 if plan.snapshot_period else 0
    rows = search.population * (search.space.size + objectives * (1 + snapshots) + 2)
    return _itemsize() * (rows + plan.generations * (len(search.algorithm.member_names) + 1))


def available_bytes(devices: Sequence[jax.Device], limit: int | None) -> int:
    """What may be used on each device."""
    free = free_bytes(devices)
    return free if limit is None else min(free, checks.whole("memory", limit))


def free_bytes(devices: Sequence[jax.Device]) -> int:
    """What each of this process's devices has free."""
    local = [device for device in devices if device.process_index == jax.process_index()]
    stats = local[0].memory_stats()
    if stats and "bytes_limit" in stats:
        return stats["bytes_limit"] - stats.get("bytes_in_use", 0)
    return host_bytes() // len(local)


def host_bytes() -> int:
    free = psutil.virtual_memory().available
    try:  # a container may be allowed less than its machine has
        return min(free, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    except (OSError, ValueError):
        return free


def refuse_if_too_large(plan: Plan, runs: int, available: int | None) -> None:
    available = available or free_bytes(jax.local_devices())
    search = plan.search
    if (need := run_bytes(plan)) > available:
        raise MemoryError(
            f"One run needs about {readable(need)}, but {readable(available)} are available. "
            f"Lower `population` ({search.population:,}) or the variables ({search.space.size:,})."
        )
    if (need := runs * (2 * result_bytes(plan) + TRACK_BYTES)) > host_bytes():
        raise MemoryError(
            f"The results need about {readable(need)}, but {readable(host_bytes())} are free. "
            f"Lower `seeds` ({runs:,}), `population` or `evaluations`, or raise `snapshot_every`."
        )


def refuse_if_program_too_large(need: int, available: int) -> None:
    if need > available:
        raise MemoryError(
            f"With its objective, one run needs {readable(need)}, but {readable(available)} are "
            "available. Lower `population`."
        )


def program_bytes(program: jax.stages.Compiled) -> int:
    """What the compiler says that a call needs on each device."""
    stats = program.memory_analysis()
    if stats is None:
        return 0
    return stats.temp_size_in_bytes + stats.argument_size_in_bytes + stats.output_size_in_bytes


def readable(size: int) -> str:
    scale, unit = (1e9, "GB") if size >= 1e9 else (1e6, "MB") if size >= 1e6 else (1e3, "kB")
    return f"{size / scale:,.1f} {unit}"


def _itemsize() -> int:
    return jnp.result_type(float).itemsize
