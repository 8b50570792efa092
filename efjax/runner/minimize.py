"""Many runs, over whatever the machine has."""

import contextlib
import itertools
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import jax
from jaxtyping import PyTree

from efjax.framework.algorithm import Algorithm
from efjax.problems.meshes import mesh_set_aside
from efjax.problems.problem import Problem
from efjax.results.result import Result
from efjax.runner import overlap, processes
from efjax.runner.checkpoint import Checkpoint
from efjax.runner.checkpoints import Checkpoints
from efjax.runner.diagnostics import warn_about
from efjax.runner.engines import Inputs
from efjax.runner.jax_backend import JaxBackend
from efjax.runner.loop import Backend, Observer, drive
from efjax.runner.memory import available_bytes, refuse_if_too_large
from efjax.runner.observers import Bar, Callback, Patience, Seconds, Snapshots
from efjax.runner.plan import MOST_EVALUATIONS, Plan, make_plan, seed_list
from efjax.runner.python_backend import PythonBackend, cpu
from efjax.runner.runs import Run, delivered
from efjax.storage import FileFormatError, Path
from efjax.trees import is_traced

AMPLE = 1_000_000  # the budget that `auto` expects of a JAX objective that has only `seconds`

_broken_off: list[Result] = []


def minimize(
    problem: Problem,
    algorithm: Algorithm | str | None = None,
    *,
    evaluations: int | None = None,
    seeds: int | Iterable[int] = 1,
    initial: PyTree = None,
    initial_values: Any = None,
    seconds: float | None = None,
    patience: int | None = None,
    callback: Callable[[Result], Any] | None = None,
    record: bool = False,
    progress: bool | None = None,
    checkpoint: Path | None = None,
    snapshot_every: int | None = None,
    devices: Sequence[jax.Device] | None = None,
    memory: int | None = None,
    verify: bool = True,
    front: int | None = None,
    within: Any = None,
    wish: Any = None,
    asynchronous: bool = False,
) -> Result:
    """Searches for a problem's Pareto front, once for each seed, on all cores and devices.

    After Ctrl-C or an error, `efjax.last_result()` has the result so far.

    Args:
        problem: What to optimise: a `Problem`, with a JAX or a Python objective.
        algorithm: Such as `efjax.nsga2()`, or its name. `None` is `auto()`.
        evaluations: A ceiling for each run, the first population included. By default the
            problem's own, else no limit under `seconds`, else 250 populations.
        seeds: 30 means 0 to 29; a list names them. Seed k's run depends on k alone.
        initial: Rows to start from, shaped like `x`, or an earlier `Result`. Random rows make up a
            short population; of too many, all are evaluated and the best are kept.
        initial_values: Their objectives, or an `Evaluation` of them. Then they cost no evaluation.
        seconds: A ceiling on the wall time of the whole call.
        patience: End a run whose front has not improved in so many evaluations.
        callback: Gets the result so far, 20 times or more, and ends the runs by returning True.
        record: Keep every evaluation in `result.log`, as a Python objective's first 100,000 are.
        progress: Whether to show a bar. By default a terminal or notebook gets one on long runs.
        checkpoint: A file to save to, and to resume from if it exists.
        snapshot_every: Keep the front in `history` about once in so many evaluations.
        devices: By default all that JAX has; for a Python objective, the CPU.
        memory: The bytes to use on a device at most; by default what is free. Seeds that do not
            fit together run in groups, and then candidates in chunks.
        verify: Before the values in a checkpoint or in an `initial` result are trusted, call a
            Python objective on one of their rows, once or twice and outside the budget.
        front: Answer with so many rows, chosen from all evaluations, in place of the algorithm's
            population. The search stays the same. Not for a noisy problem.
        within: A limit on some objectives, such as `{"error": 0.05}`: at most where minimised, and
            at least where maximised. In a sequence, NaN leaves one free. The budget goes to the
            part of the front inside; if there is none, to the nearest part, with a warning.
        wish: A point in the same form, or a list of them. The budget goes to the part of the front
            nearest to each.
        asynchronous: Give a free worker of the problem's executor a candidate at once, and do not
            wait for the rest of a generation. The run then depends on the order in which calls end.

    Returns:
        A `Result` with a leading axis of seeds. Its `front()` merges the runs' best trade-offs, and
        its `pick()` chooses one.

    Examples:
        >>> def objectives(x):
        ...     return jnp.sum(x**2), jnp.sum((x - 2) ** 2)
        >>> problem = efjax.Problem(objectives, lower=[-5, -5], upper=5)
        >>> result = efjax.minimize(problem, efjax.moead(10), evaluations=100, seeds=3)
        >>> result.f.shape  # seeds, rows, objectives
        (3, 10, 2)
        >>> x, f = result.front()
    """
    # In the order in which they look, so that a callback sees why the others have ended a run.
    stops = {Patience: patience, Seconds: seconds, Callback: callback}
    observers = [kind(setting) for kind, setting in stops.items() if setting is not None]
    named = seed_list(seeds)
    with mesh_set_aside():
        plan = plan_until(
            seconds,
            problem,
            algorithm,
            evaluations,
            initial=initial,
            initial_values=initial_values,
            snapshot_every=snapshot_every,
            record=record,
            verify=verify,
            front=front,
            within=within,
            wish=wish,
            asynchronous=asynchronous,
        )
        if asynchronous:
            overlap.refuse_unless_possible(plan, "Drop `asynchronous`")
        if is_traced((plan.objective, plan.search)):
            raise TypeError("`minimize` cannot be traced. Under jit, vmap or grad, use efjax.run.")
        result = execute([plan], named, observers, checkpoint, progress, devices, memory)
        warn_about(result, plan)
        return delivered(plan, result)


def plan_until(
    seconds: float | None, problem: Problem, algorithm: Any, evaluations: int | None, **options: Any
) -> Plan:
    """As `make_plan`, but under `seconds` there is no budget unless one is given."""
    if seconds is None or evaluations is not None or getattr(problem, "evaluations", 0) is not None:
        return make_plan(problem, algorithm, evaluations, **options)
    plan = make_plan(problem, algorithm, MOST_EVALUATIONS, **options)
    return plan.planned_for(None if plan.setup.python else AMPLE)


def open_checkpoint(
    path: Path, plan: Plan, devices: Sequence[jax.Device] | None, strict: bool = False
) -> Checkpoint:
    chosen = processes.device_list(devices)
    processes.gather(0, chosen)  # the leader may still be writing for an earlier call
    return Checkpoint(path, plan, processes.leads(chosen), strict)


def last_result() -> Result:
    """Recovers the work of the last `minimize` that Ctrl-C or an error broke off.

    Returns:
        Its result so far. If no call has been broken off, it raises a RuntimeError.

    Examples:
        >>> def interrupt(result):
        ...     raise KeyboardInterrupt
        >>> problem = efjax.problems.get("zdt1", variables=2)
        >>> try:
        ...     efjax.minimize(problem, efjax.moead(10), evaluations=100, callback=interrupt)
        ... except KeyboardInterrupt:
        ...     result = efjax.last_result()
        >>> result.reason.tolist()
        ['interrupted']
    """
    if not _broken_off:
        raise RuntimeError("No call of `minimize` has been broken off after its first evaluation.")
    return _broken_off[0]


def execute(
    plans: list[Plan],
    seeds: list[int],
    observers: Sequence[Observer] = (),
    path: Path | None = None,
    progress: bool | None = None,
    devices: Sequence[jax.Device] | None = None,
    memory: int | None = None,
    strict: bool = False,
    opened: Sequence[Checkpoint] = (),
) -> Result:
    """The runner's one entry: a run for each plan and seed, along one axis and in NumPy.

    Args:
        plans: They differ in numbers alone, so their runs share their programs.
        observers: Those besides the snapshots, the checkpoint and the bar.
        path, strict: Those of a `Checkpoint`, for a single plan.
        opened: In their place, a checkpoint for each plan.
    """
    checkpoints = opened if path is None else [open_checkpoint(path, plans[0], devices, strict)]
    plans = [checkpoint.plan for checkpoint in checkpoints] or plans
    plan, chosen = plans[0], processes.device_list(devices)
    plan.refuse_if_too_short()
    is_timed = any(observer.deadline < Observer.deadline for observer in observers)
    open_ended = plan.is_open_ended or (is_timed and not plan.record)
    on_cpu = plan.setup.python and devices is None
    available = available_bytes([cpu()] if on_cpu else chosen, memory)
    refuse_if_too_large(plan, len(plans) * len(seeds), available, open_ended)
    runs = _runs(plans, seeds, checkpoints, chosen)
    bar = Bar(progress, None if plan.is_open_ended else len(runs) * plan.evaluations)
    saving = Checkpoints(checkpoints, len(seeds))
    with bar.bar, saving.locked():
        with bar.saying("compiling for these sizes, once"):
            if plan.setup.python:
                reader = checkpoints[0].reader if checkpoints else None
                backend: Backend = PythonBackend(plan, runs, None if on_cpu else chosen, reader)
            else:
                backend = JaxBackend(plan, runs, chosen, memory, keeps_states=bool(checkpoints))
        bar.bar.update(sum(run.spent for run in runs))
        snapshots = [Snapshots()] if plan.snapshot_every else []
        _finish(backend, [*snapshots, *observers, saving, bar], saving)
    if (result := backend.result()) is None:
        raise TimeoutError("`seconds` ran out before any evaluation had finished. Give more.")
    return result


def _runs(
    plans: list[Plan],
    seeds: list[int],
    checkpoints: Sequence[Checkpoint],
    devices: list[jax.Device],
) -> list[Run]:
    runs, sweeps_args = [], any(plan.problem is not plans[0].problem for plan in plans)
    for plan, checkpoint in itertools.zip_longest(plans, checkpoints):
        own = [Run(seed, plan.search.algorithm.member_names) for seed in seeds]
        if checkpoint:
            own = list(map(checkpoint.resume, own))
        if len(plans) > 1:
            assert plan.objective is not None
            inputs = Inputs(plan.search, plan.objective.args if sweeps_args else None)
            own = [run.but(inputs=inputs) for run in own]
        runs += own
    if checkpoints and len(set(processes.gather(sum(run.charged for run in runs), devices))) > 1:
        raise FileFormatError(
            f"The processes see different files at {checkpoints[0].path}. Put it on storage that "
            "they share."
        )
    return runs


def _finish(backend: Backend, observers: list[Observer], saving: Checkpoints) -> None:
    """Drives the runs to their ends. Whatever breaks them off, what they have found is kept."""
    _broken_off.clear()
    try:
        drive(backend, observers)
    except BaseException as error:
        backend.end("interrupted")
        with contextlib.suppress(Exception, KeyboardInterrupt):  # a second one drops the calls
            backend.finish(min(observer.deadline for observer in observers))
        with contextlib.suppress(Exception):  # it must not hide the first error
            if (result := backend.result()) is not None:
                _broken_off.append(delivered(backend.plan, result))
                error.add_note("efjax.last_result() has the result so far.")
        raise
    finally:
        saving.flush(backend)
