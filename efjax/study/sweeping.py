"""One algorithm over a grid of settings."""

import collections
import dataclasses
import functools
import itertools
import os
import time
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import jax
import numpy as np

from efjax import algorithms, checks, problems
from efjax.algorithms.catalog import DEFAULT
from efjax.framework.algorithm import Algorithm
from efjax.identity.digests import array_label, fingerprint
from efjax.problems import Problem
from efjax.problems.meshes import mesh_set_aside
from efjax.results.result import Result
from efjax.runner.diagnostics import warn_about
from efjax.runner.loop import Observer
from efjax.runner.minimize import execute, open_checkpoint, plan_until
from efjax.runner.observers import Callback, Seconds, asks_to_stop, check_callback
from efjax.runner.plan import Plan, seed_list
from efjax.runner.runs import delivered
from efjax.storage import FileFormatError, Path
from efjax.study.padding import stack_results
from efjax.trees import plain_keys, to_numpy

OF_RUNS = "args", "within", "wish"  # the names in a grid that are no settings of the algorithm
MOST_SHOWN = 32  # numbers of a setting; a larger array is known by a digest


def sweep(
    problem: Problem | str,
    factory: Callable[..., Algorithm] | str | None,
    grid: Mapping[str, Iterable[Any]],
    *,
    seeds: int | Iterable[int] = 1,
    evaluations: int | None = None,
    snapshot_every: int | None = None,
    progress: bool | None = None,
    front: int | None = None,
    callback: Callable[[Result], Any] | None = None,
    checkpoint: Path | None = None,
    seconds: float | None = None,
) -> Result:
    """Runs every combination in a grid of settings, for each seed.

    Configurations that differ in numbers alone share one compiled program. Where shapes differ, the
    smaller are padded with rows that are not `valid`.

    Args:
        problem: A `Problem`, or the name of a built-in one.
        factory: Such as `efjax.ef_pd` or its name, or any function from settings to an algorithm.
            `None` is `auto`.
        grid: From a setting's name to its values. The last setting varies fastest. "args" lists
            values for the problem's `args`, and "within" and "wish" those of `minimize`.
        seeds: The number of runs of each configuration, or their seeds.
        evaluations: The budget of each run, as for `minimize`.
        snapshot_every: Keep the front in `history` about once in so many evaluations.
        progress: Whether to show a bar. By default a terminal or notebook gets one on long runs.
        front: Answer with so many rows a run, chosen from all its evaluations.
        callback: Gets the result so far, of the configurations that have begun, and ends the sweep
            by returning True.
        checkpoint: A folder to save to and to resume from, with a file for each configuration. So
            the grid, the seeds and the budget may grow.
        seconds: A ceiling on the wall time of the whole call, which the configurations share.

    Returns:
        A `Result` of the shape (configurations, seeds). `efjax.score` gives a row for each run.

    Examples:
        >>> problem = efjax.problems.get("zdt1", variables=2)
        >>> grid = {"population": [10], "scale": [0.3, 0.5, 0.9]}
        >>> result = efjax.sweep(problem, efjax.moead, grid, seeds=2, evaluations=100)
        >>> result.shape
        (3, 2)
        >>> medians = efjax.score(result, problem.pareto_front()).groupby("scale")["igd"].median()
    """
    chosen = problems.get(problem) if isinstance(problem, str) else problem
    build, configurations, numbers = _factory(factory), _combinations(grid), seed_list(seeds)
    if callback is not None:
        check_callback(callback)
    deadline = None if seconds is None else Seconds(seconds).deadline
    options: Any = {"snapshot_every": snapshot_every, "front": front}
    if {"within", "wish"} & grid.keys():
        options["within"] = {}  # so that the results of all configurations have the same fields
    with mesh_set_aside():
        plans = []
        for settings in configurations:
            algorithm = build(**{name: settings[name] for name in settings if name not in OF_RUNS})
            varied = chosen.with_args(settings["args"]) if "args" in settings else chosen
            steering = {k: settings[k] for k in ("within", "wish") if settings.get(k) is not None}
            plans.append(plan_until(seconds, varied, algorithm, evaluations, **options | steering))
            plans[-1].refuse_if_too_short()
        files = [] if checkpoint is None else _opened(checkpoint, configurations, plans)
        results = Results([file.plan for file in files] or plans, configurations, len(numbers))
        for group in _sharing_a_program(results.plans):
            observers: list[Observer] = []
            if deadline is not None:
                share = len(group) / (len(plans) - len(results.finished))
                observers.append(Seconds(share * max(deadline - time.monotonic(), 0)))
            if callback is not None:
                observers.append(Callback(functools.partial(results.show, callback, group)))
            some, opened = [plans[at] for at in group], [files[at] for at in group if files]
            together = execute(some, numbers, observers, progress=progress, opened=opened)
            warn_about(together, plans[group[0]])
            results.finished |= results.by_configuration(group, together)
        return results.stacked(results.finished)


@dataclasses.dataclass
class Results:
    """What a sweep's groups of configurations have found, which run one after another."""

    plans: list[Plan]
    configurations: list[dict[str, Any]]
    seeds: int
    finished: dict[int, Result] = dataclasses.field(default_factory=dict)
    is_stopped: bool = False

    def by_configuration(self, group: list[int], together: Result) -> dict[int, Result]:
        starts = range(0, len(together), self.seeds)
        return {at: together[row : row + self.seeds] for at, row in zip(group, starts, strict=True)}

    def show(self, callback: Any, group: list[int], together: Result) -> bool:
        """Once the callback has ended the sweep, the groups that are left end as they begin."""
        if not self.is_stopped and len(together) == len(group) * self.seeds:
            so_far = self.finished | self.by_configuration(
                group, to_numpy(together).with_origin(together.origin)
            )
            self.is_stopped = asks_to_stop(callback(self.stacked(so_far)))
        return self.is_stopped

    def stacked(self, results: dict[int, Result]) -> Result:
        configurations, indices = self.configurations, sorted(results)
        places: Any = np.repeat(np.array(indices, np.int32)[:, None], self.seeds, axis=1)
        sweeps_args = "args" in configurations[0]
        digests = [int(fingerprint(settings.get("args"))[:8], 16) for settings in configurations]
        signatures: Any = np.array(digests, np.uint32)
        stacked = dataclasses.replace(
            stack_results([results[index] for index in indices]),
            configuration=places,
            signature=signatures[places] if sweeps_args else None,
            configurations=tuple(_plain(tuple(settings.items())) for settings in configurations),
        )
        # Each value of `args` is another problem, which one origin cannot stand for.
        origin = {"language": "a sweep of args"} if sweeps_args else results[indices[0]].origin
        return delivered(self.plans[0], stacked.with_origin(origin))


def _opened(folder: Path, configurations: list[dict[str, Any]], plans: list[Plan]) -> list[Any]:
    """A checkpoint for each configuration, named by its settings and not by its place."""
    if os.path.isfile(folder):
        raise FileFormatError(f"{folder} is a file, but a sweep needs a folder. Name another path.")
    seen: collections.Counter[str] = collections.Counter()
    files = []
    for settings, plan in zip(configurations, plans, strict=True):
        name = fingerprint(repr(_plain(sorted(settings.items()))), addresses=False)
        seen[name] += 1  # two settings may look alike, as two lambdas do
        files.append(open_checkpoint(os.path.join(folder, f"{name}-{seen[name]}.ckpt"), plan, None))
    return files


def _factory(factory: Any) -> Callable[..., Algorithm]:
    if isinstance(factory, str | None):
        name = (factory or DEFAULT).lower().replace("-", "_")
        return algorithms.REGISTRY[checks.one_of("algorithm", name, algorithms.names())]
    if not callable(factory):
        raise TypeError(
            "`factory` must build an algorithm from the settings: pass efjax.ef_pd, not "
            "efjax.ef_pd(). Fix other settings with functools.partial, or in the grid."
        )
    return factory


def _combinations(grid: Mapping[str, Iterable[Any]]) -> list[dict[str, Any]]:
    if not isinstance(grid, Mapping) or not grid:
        raise ValueError(
            f"`grid` must map settings to values, as in {{'scale': [0.3, 0.7]}}: {grid!r}."
        )
    axes = []
    for name, values in grid.items():
        axes.append(list(values) if np.iterable(values) and not isinstance(values, str) else [])
        if not axes[-1]:
            raise ValueError(f"`grid` has {values!r} for {name!r}. List one value or more.")
    return [dict(zip(grid, values, strict=True)) for values in itertools.product(*axes)]


def _sharing_a_program(plans: list[Plan]) -> list[list[int]]:
    groups: dict[Any, list[int]] = {}
    for index, plan in enumerate(plans):
        leaves, structure = jax.tree.flatten((plan.search, plan.objective))
        shapes = tuple((leaf.shape, leaf.dtype) for leaf in leaves)
        groups.setdefault(index if plan.setup.python else (structure, shapes), []).append(index)
    return list(groups.values())


def _plain(value: Any) -> Any:
    """A setting in a form that can be hashed, shown and saved."""
    if isinstance(value, np.ndarray | np.generic | jax.Array):
        # By way of its shortest text, a float32 0.3 does not become 0.30000001192.
        array = np.asarray(plain_keys(value))
        if array.size > MOST_SHOWN:
            return array_label(array)
        value = (array.astype(str).astype(float) if array.dtype.kind == "f" else array).tolist()
    if isinstance(value, tuple | list):
        return tuple(map(_plain, value))
    if isinstance(value, dict):
        return ", ".join(f"{name}={_plain(item)}" for name, item in value.items())
    if isinstance(value, str | int | float | None):
        return value
    return getattr(value, "__name__", None) or repr(value)
