"""One algorithm over a grid of settings."""

import dataclasses
import itertools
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
from efjax.runner.minimize import execute
from efjax.runner.plan import Plan, make_plan, seed_list
from efjax.runner.runs import delivered
from efjax.study.padding import stack_results
from efjax.trees import plain_keys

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
) -> Result:
    """Run every combination of settings for each seed: a result of shape (configurations, seeds).

    Configurations that differ in numbers alone share one compiled program. Where shapes differ,
    the smaller are padded with rows that are not `valid`. `efjax.score` gives a row for each run.

    Args:
        factory: Such as `efjax.ef_pd` or its name, or any function from settings to an algorithm.
        grid: From a setting's name to its values. The last setting varies fastest. "args" lists
            values for the problem's `args`, and "within" and "wish" those of `minimize`.
        seeds, evaluations, snapshot_every, progress, front: As for `minimize`.
    """
    chosen = problems.get(problem) if isinstance(problem, str) else problem
    build, configurations, numbers = _factory(factory), _combinations(grid), seed_list(seeds)
    options: Any = {"snapshot_every": snapshot_every, "front": front}
    plans, results = [], {}
    with mesh_set_aside():
        for settings in configurations:
            algorithm = build(
                **{name: value for name, value in settings.items() if name not in OF_RUNS}
            )
            steering: Any = {name: settings.get(name) for name in ("within", "wish")}
            if {"within", "wish"} & grid.keys() and steering["within"] is None:
                steering["within"] = {}  # so that all results have the same fields
            varied = chosen.with_args(settings["args"]) if "args" in settings else chosen
            plans.append(make_plan(varied, algorithm, evaluations, **options, **steering))
            plans[-1].refuse_if_too_short()
        for group in _sharing_a_program(plans):
            together = execute([plans[index] for index in group], numbers, progress=progress)
            warn_about(together, plans[group[0]])
            for place, index in enumerate(group):
                results[index] = together[place * len(numbers) : (place + 1) * len(numbers)]
    places = np.indices((len(plans), len(numbers)), np.int32)[0]
    digests = [int(fingerprint(settings.get("args"))[:8], 16) for settings in configurations]
    stacked = dataclasses.replace(
        stack_results([results[index] for index in range(len(plans))]),
        configuration=places,
        signature=np.array(digests, np.uint32)[places] if "args" in grid else None,
        configurations=tuple(_plain(tuple(settings.items())) for settings in configurations),
    )
    # Each value of `args` is another problem, which one origin cannot stand for.
    origin = {"language": "a sweep of args"} if "args" in grid else results[0].origin
    with mesh_set_aside():
        return delivered(plans[0], stacked.with_origin(origin))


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
