"""From a user's request to a checked plan, before anything is compiled."""

import dataclasses
import functools
import itertools
from collections.abc import Iterable
from typing import Any

import numpy as np
from jaxtyping import PyTree

from efjax import algorithms, checks
from efjax.framework.algorithm import Algorithm
from efjax.optimizer.search import Search
from efjax.optimizer.setup import Setup, default_population
from efjax.optimizer.starts import Starts
from efjax.problems.dask_executor import DaskExecutor
from efjax.problems.problem import Problem
from efjax.problems.traced import Objective
from efjax.results.data import Runs
from efjax.runner.identity import Identity

DEFAULT_GENERATIONS = 250
MOST_EVALUATIONS = 2**31 - 1  # they are counted in 32 bits
# Small generations give an asynchronous run fresh candidates, but each costs the host a step.
WORKERS_FOR_A_SLOT = 8
MOST_SEEDS = 1_000_000  # in one call


@dataclasses.dataclass(frozen=True)
class Plan:
    """A request for some runs, apart from their seeds and from what may stop them early."""

    problem: Problem
    objective: Objective | None  # what a JAX problem computed when the plan was made
    setup: Setup
    budget: int
    snapshot_every: int | None = None
    record: bool = False
    verify: bool = True
    asynchronous: bool = False

    @property
    def search(self) -> Search:
        return self.setup.search

    @functools.cached_property
    def generations(self) -> int:
        return (self.budget - self.search.first_size) // self.search.slots

    @property
    def evaluations(self) -> int:
        return self.search.spent(self.generations)

    @property
    def extras(self) -> Any:
        """A pytree with the structure of what each row carries along."""
        if self.objective is None:
            return {"aux": 0}  # its place among the evaluations
        structure = self.objective.trace.structure
        return structure.unflatten(range(structure.num_leaves)).extras

    @property
    def is_open_ended(self) -> bool:
        """Whether only the clock ends it."""
        return self.budget == MOST_EVALUATIONS

    @property
    def snapshot_period(self) -> int | None:
        """In generations."""
        return self.snapshot_every and max(round(self.snapshot_every / self.search.slots), 1)

    def planned_for(self, evaluations: int | None) -> "Plan":
        """The same, with an algorithm that expects another budget, or none."""
        return dataclasses.replace(
            self, setup=dataclasses.replace(self.setup, evaluations=evaluations)
        )

    def refuse_if_too_short(self) -> None:
        if self.budget < (first := self.search.first_size):
            remedy = "fewer rows" if first <= len(self.search.initial) else "a smaller `population`"
            raise ValueError(
                f"evaluations={self.budget} does not cover the first population of {first}. "
                f"Give at least {first} evaluations, or {remedy}."
            )


def make_plan(
    problem: Problem,
    algorithm: Algorithm | str | None,
    evaluations: int | None,
    *,
    initial: PyTree = None,
    initial_values: Any = None,
    snapshot_every: int | None = None,
    record: bool = False,
    verify: bool = True,
    front: int | None = None,
    within: Any = None,
    wish: Any = None,
    asynchronous: bool = False,
    told: bool = False,
) -> Plan:
    """The arguments are those of `minimize`. Where values are `told`, there is no objective."""
    if not isinstance(problem, Problem):
        raise TypeError(
            f"`problem` is {problem!r}. Wrap an objective as efjax.Problem(objective, lower, "
            "upper), or take a built-in one from efjax.problems.get(name)."
        )
    chosen, workers = algorithms.resolve(algorithm), _workers(problem, asynchronous)
    if not isinstance(initial, Runs | None):  # before the objective stumbles over the wrong bounds
        problem.exact_space.layout.flatten(initial)
    objective = None if problem.host else problem.traced(chosen.needs_gradients)
    form = objective.trace.form if objective else problem.form
    if evaluations is None:
        size = chosen.population or problem.population or default_population(form.objectives)
        evaluations = problem.evaluations or min(DEFAULT_GENERATIONS * size, MOST_EVALUATIONS)
    budget = checks.whole("evaluations", evaluations, 0)
    if budget > MOST_EVALUATIONS:
        raise ValueError(
            f"evaluations={budget} is too many to count. Give at most {MOST_EVALUATIONS:,}."
        )
    is_same = None if told else Identity(problem, objective, verify).has_made
    noisy = bool(problem.noisy)
    setup = Setup(
        space=problem.exact_space,
        form=form,
        algorithm=None if algorithm is None else chosen,
        starts=Starts.of(problem.exact_space, form, initial, initial_values, is_same, noisy),
        maximize=problem.maximize,
        tolerance=problem.tolerance,
        noisy=problem.noisy,
        name=problem.name,
        population=problem.population,
        evaluations=budget,
        workers=workers,
        front=front,
        within=within,
        wish=wish,
    )
    every = None if snapshot_every is None else checks.whole("snapshot_every", snapshot_every)
    flags = bool(record), bool(verify), bool(asynchronous)
    return Plan(problem, objective, setup.with_known_form(), budget, every, *flags)


def _workers(problem: Problem, asynchronous: bool) -> int:
    """How many workers the algorithm is to size its generations for."""
    host = problem.host
    if not asynchronous:
        return (host and host.workers) or 1
    if host is None or host.executor is None:
        raise ValueError(
            "`asynchronous=True` keeps the workers of an executor busy, but this problem has none. "
            "Use Problem.from_numpy(..., executor=ThreadPoolExecutor(8)), or drop it."
        )
    if host.workers is None and not isinstance(host.executor, DaskExecutor):  # Dask may get some
        raise ValueError(
            "`asynchronous=True` must know when a worker is free, but this executor does not say "
            "how many it has. Give Problem.from_numpy that number as `workers=`."
        )
    return -(-(host.workers or 1) // WORKERS_FOR_A_SLOT)


def seed_list(seeds: int | Iterable[int]) -> list[int]:
    given: Any = seeds if np.iterable(seeds) else range(checks.whole("seeds", seeds))
    listed = list(itertools.islice(given, MOST_SEEDS + 1))
    if len(listed) > MOST_SEEDS:
        raise ValueError(f"One call takes at most {MOST_SEEDS:,} runs. Lower `seeds`.")
    named = listed if isinstance(given, range) else [checks.whole("seeds", s, 0) for s in listed]
    if not named or min(named) < 0 or max(named) >= 2**32:
        raise ValueError(
            f"`seeds` must name one seed or more, each from 0 to {2**32 - 1}, not {named!r:.60}."
        )
    return named
