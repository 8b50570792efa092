"""The default algorithm beside pymoo on knapsacks, tours and COCO's bbob-biobj-mixint.

    python -m benchmarks.discrete

Hypervolume is scaled by the merged front of both libraries' runs. Seconds are CPU time for each
run, once compiled: of one call for all seeds, and "alone" of a call for one.
"""

import functools
import time

import cocoex
import numpy as np
import pandas as pd

import efjax
from benchmarks import discrete_pymoo
from benchmarks.discrete_problems import TASKS
from benchmarks.store import RESULTS, cached
from efjax.results.scores import Scorer, merged_front
from efjax.study import make_table

SEEDS = range(11)
MIXED_FUNCTIONS, MIXED_VARIABLES, MIXED_BUDGET = range(1, 93, 9), 10, 5_000
MINIMIZE = (False, False)


def solve(problem, evaluations, seeds):
    result = efjax.minimize(problem, evaluations=evaluations, seeds=list(seeds), progress=False)
    return [run.front()[1] for run in result]


def in_turn(solver, *arguments):
    return lambda seeds: [solver(*arguments, seed) for seed in seeds]


def of_task(task):
    space = {"binary": efjax.Binary, "permutation": efjax.Permutation}[task.kind](task.size)
    problem = efjax.Problem(
        task.objective, space=space, constraints=task.constraints, args=task.data
    )
    return {
        "efjax": functools.partial(solve, problem, task.evaluations),
        "pymoo": in_turn(discrete_pymoo.solve_task, task),
    }


def of_coco(number):
    suite = cocoex.Suite(
        "bbob-biobj-mixint", f"instances: {1 + number % 5}", f"dimensions: {MIXED_VARIABLES}"
    )
    function = suite.get_problem(number - 1)
    lower, upper, k = (
        function.lower_bounds,
        function.upper_bounds,
        function.number_of_integer_variables,
    )
    space = efjax.Integer(lower[:k], upper[:k]), efjax.Real(lower[k:], upper[k:])
    problem = efjax.Problem.from_numpy(lambda x: function(np.hstack(x)), space=space, objectives=2)
    return {
        "efjax": functools.partial(solve, problem, MIXED_BUDGET),
        "pymoo": in_turn(discrete_pymoo.solve_mixed, function, lower, upper, k, MIXED_BUDGET),
    }


def timed_runs(solver, seeds):
    """A row for each point: seed, seconds and objectives."""
    start = time.process_time()
    fronts = dict(zip(seeds, solver(seeds), strict=True))
    seconds = (time.process_time() - start) / len(seeds)
    return np.array([[seed, seconds, *point] for seed in seeds for point in fronts[seed]])


def one_seed(solver, calls):
    """The median time of a call. The first, which compiles, does not set it."""
    return np.median([timed_runs(solver, [seed])[0, 1] for seed in range(calls)])


def behind_greedy(front, greedy):
    """The part of the greedy solutions' value that is missing at the front's knee."""
    if greedy is None:
        return np.nan
    if len(greedy) == 1:
        return 1 - front.sum(axis=1).min() / greedy.sum()
    value, weight = front[np.argmin((front / np.ptp(greedy, axis=0)).sum(axis=1))]
    return 1 - value / np.interp(weight, greedy[:, 1], greedy[:, 0])


def compared(name, solvers, greedy=None):
    runs, alone = {}, np.nan
    if name in TASKS:
        alone = cached(f"discrete/alone/{name}", lambda: one_seed(solvers["efjax"], 5)).item()
    for library, solver in solvers.items():
        rows = cached(f"discrete/{library}/{name}", functools.partial(timed_runs, solver, SEEDS))
        runs |= {(library, seed): rows[rows[:, 0] == seed] for seed in SEEDS}
    scorer = Scorer(merged_front((r[:, 2:] for r in runs.values()), MINIMIZE), MINIMIZE)
    return pd.DataFrame(
        {
            "problem": name,
            "algorithm": library,
            "seed": seed,
            "hypervolume": scorer.measure("hypervolume", rows[:, 2:]),
            "behind_greedy": behind_greedy(rows[:, 2:], greedy),
            "seconds": rows[0, 1],
            "alone": alone if library == "efjax" else np.nan,
        }
        for (library, seed), rows in runs.items()
    )


def main():
    frames = [compared(name, of_task(task), task.greedy) for name, task in TASKS.items()]
    frames += [compared(f"mixint f{number}", of_coco(number)) for number in MIXED_FUNCTIONS]
    frame = pd.concat(frames)
    frame.to_csv(RESULTS / "discrete.csv", index=False, float_format="%.4g")
    print(make_table(frame, "hypervolume"))
    groups = frame.groupby(["problem", "algorithm"], sort=False)
    print(
        groups.agg({"seconds": "mean", "alone": "max", "behind_greedy": "max"}).round(4).to_string()
    )


if __name__ == "__main__":
    main()
