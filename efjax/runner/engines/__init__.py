"""Where runs are computed: on CPU threads, sharded over devices, or around a Python objective."""

from collections.abc import Sequence

import jax

from efjax.runner import memory
from efjax.runner.engines.base import Engine
from efjax.runner.engines.host_loop import HostLoop
from efjax.runner.engines.sharded import Sharded
from efjax.runner.engines.threads import Threads
from efjax.runner.plan import Plan
from efjax.runner.processes import device_list

__all__ = ["Engine", "choose_engine"]


def choose_engine(
    plan: Plan, runs: int, devices: Sequence[jax.Device] | None, limit: int | None
) -> Engine:
    chosen = device_list(devices)
    available = memory.available_bytes(chosen, limit)
    memory.refuse_if_too_large(plan, runs, available)
    if plan.problem.on_host:
        return HostLoop(plan.problem)
    if len(chosen) == 1 and chosen[0].platform == "cpu":
        return Threads(plan, runs, chosen[0], available)
    return Sharded(plan, runs, chosen, available)
