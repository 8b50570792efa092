"""Many runs, over whatever the machine has."""

from collections.abc import Iterable, Sequence

import jax
from jaxtyping import PyTree
from tqdm.auto import tqdm

from efjax.framework.algorithm import Algorithm
from efjax.problems.problem import Problem
from efjax.runner.checkpoint import Checkpoint
from efjax.runner.diagnostics import warn_about
from efjax.runner.driver import Driver
from efjax.runner.engines import choose_engine
from efjax.runner.plan import Plan, make_plan, seed_list
from efjax.runner.result import Path, Result
from efjax.runner.track import Track, to_result
from efjax.trees import is_traced

QUIET_SECONDS = 2.0  # a run that ends sooner shows no progress bar, unless asked to


def minimize(
    problem: Problem,
    algorithm: Algorithm | str | None = None,
    *,
    evaluations: int | None = None,
    seeds: int | Iterable[int] = 1,
    initial: PyTree = None,
    progress: bool | None = None,
    checkpoint: Path | None = None,
    snapshot_every: int | None = None,
    devices: Sequence[jax.Device] | None = None,
    memory: int | None = None,
) -> Result:
    """A Pareto front for each seed, spread over all cores, devices and hosts.

    Args:
        algorithm: Such as `efjax.nsga2()`, or its name. `None` is `ef_plus()`.
        evaluations: A ceiling for each run, the first population included. By default the
            problem's own, else 250 populations. Only whole generations are made.
        seeds: 30 means 0 to 29; a list names them. Seed k's run depends on k alone.
        initial: Rows to start from, shaped like `x`. Random rows make up a short population; of
            too many, all are evaluated and the best are kept.
        progress: Whether to show a bar. By default a terminal or notebook gets one on long runs.
        checkpoint: A file to save to, and to resume from if it exists.
        snapshot_every: Keep the front in `history` about once in so many evaluations.
        devices: By default all that JAX has.
        memory: The bytes to use on a device at most; by default what is free. Seeds that do not
            fit together run in groups.
    """
    plan = make_plan(problem, algorithm, evaluations, initial, snapshot_every)
    tracks = [Track(seed, plan.search) for seed in seed_list(seeds)]
    result = execute(plan, tracks, progress, checkpoint, devices, memory)
    warn_about(result, plan.search.algorithm)
    return result


def execute(
    plan: Plan,
    tracks: list[Track],
    progress: bool | None = None,
    checkpoint: Path | None = None,
    devices: Sequence[jax.Device] | None = None,
    memory: int | None = None,
) -> Result:
    """Finish runs whose searches differ from the plan's in numbers alone."""
    if is_traced((plan.problem, plan.search)):
        raise TypeError("`minimize` cannot be traced. Under jit, vmap or grad, use efjax.run.")
    store = None if checkpoint is None else Checkpoint.open(checkpoint, plan)
    if store:
        tracks = [store.resume(track, plan.generations) for track in tracks]
    engine = choose_engine(plan, len(tracks), devices, memory)
    with progress_bar(progress, len(tracks) * plan.evaluations, " evaluations") as bar:
        return to_result(plan, Driver(plan, engine, bar, store).finish(tracks))


def progress_bar(wanted: bool | None, total: int, unit: str) -> tqdm:
    hidden = None if wanted is None else not wanted  # tqdm's None: hidden unless on a terminal
    return tqdm(
        total=total,
        unit=unit,
        unit_scale=total > 1000,
        delay=QUIET_SECONDS if wanted is None else 0,
        disable=hidden if jax.process_index() == 0 else True,
    )
