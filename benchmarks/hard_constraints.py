"""`auto` under hard constraints, beside other algorithms.

    python -m benchmarks.hard_constraints TABLE [--seeds 5] [--algorithms auto ef_plus]

The tables are listed in `TABLES`. Every run is a row of results/hard_constraints.csv, and is not
made again: delete rows to renew them.
"""

import argparse
import functools
import warnings
from pathlib import Path
from typing import NamedTuple

import jax
import moocore
import numpy as np
import pandas as pd
from pymoo.problems import get_problem

import efjax
from benchmarks import equality_problems, hard_problems
from benchmarks.constrained import CONSTRAINED
from benchmarks.hard_problems import Case
from benchmarks.rwmop_problems import DESIGNS
from benchmarks.store import RESULTS

FILE = RESULTS / "hard_constraints.csv"
COLUMNS = ["table", "problem", "algorithm", "seed", "score"]
CORNERS = {  # of a box around the front, where that is not the unit box
    "bnh": [[0, 4], [136, 50]],
    "srn": [[10, -218], [223, 3]],
    "osy": [[-274, 4], [-42, 76]],
    "welded_beam": [[2.3, 0.0004], [37, 0.016]],
    "truss2d": [[0.004, 8400], [0.052, 1e5]],
    "ctp6": [[0, 0.8], [1, 3.7]],
}


class Trial(NamedTuple):
    case: Case
    evaluations: int
    score: callable  # of a front and the true one
    columns: int = 0  # Met inequalities are added up to so many, so that programs are shared.
    population: int = 100


def igd_plus(f, front):
    width = np.ptp(front, axis=0)
    return moocore.igd_plus(f / width, front / width)


def hypervolume(f, corners):
    return moocore.hypervolume((f - corners[0]) / np.ptp(corners, axis=0), ref=[1.1] * f.shape[1])


def suite_hypervolume(nadir, f, front):
    """As RWMOP's own code has it."""
    low = np.minimum(f.min(axis=0), 0)
    return moocore.hypervolume((f - low) / (1.1 * (nadir - low)), ref=np.ones(len(nadir)))


def built_in(name, fronts=None):
    """With its variables permuted and every other one mirrored, so that no order helps."""
    problem = efjax.problems.get(name)
    order = np.random.default_rng(0).permutation(problem.variables)

    @jax.jit
    @jax.vmap
    def values(x):
        x = problem.upper * x.at[::2].set(1 - x[::2])[order]
        return problem.objective(x), problem.constraints(x)

    def function(x):
        return [*(np.asarray(part).T for part in values(x)), []]

    front = efjax.read_points(fronts / f"{name}.csv") if fronts else problem.pareto_front()
    return Case(function, [0] * problem.variables, 1, front)


def lircmop(options):
    for name in efjax.problems.LIRCMOP:
        yield name, Trial(built_in(name, options.fronts), 300_000, moocore.igd, 3, 300)


def _mw(name):
    return hard_problems.from_pymoo(get_problem(name), efjax.problems.get(name).pareto_front())


def mw(options, evaluations=60_000):
    for name in efjax.problems.MW:
        if efjax.problems.get(name).objectives == 2:
            yield name, Trial(_mw(name), evaluations, igd_plus, 4)


def classic(options):
    """The constrained problems and budgets of benchmarks.constrained."""
    for name, evaluations in CONSTRAINED.items():
        problem = get_problem(name)
        corners = np.array(CORNERS.get(name, [[0] * problem.n_obj, [1] * problem.n_obj]))
        columns = 4 if name.startswith("mw") else 2
        case = hard_problems.from_pymoo(problem, corners)
        yield name, Trial(case, evaluations, hypervolume, columns)


def units(options):
    """The first constraint is multiplied by 10⁶, and the second by 10⁻⁶."""
    for name in ("mw3", "mw5", "mw7", "mw11", "mw12"):
        case = _mw(name)

        def function(x, plain=case.function):
            f, g, h = plain(x)
            return f, [1e6 * g[0], 1e-6 * g[1], *g[2:]], h

        yield name, Trial(case._replace(function=function), 60_000, igd_plus, 4)


def others(prefix, evaluations, options):
    for name, case in hard_problems.cases().items():
        if name.startswith(prefix):
            yield name, Trial(case, evaluations, igd_plus, 2)


def equalities(options):
    for name, (f, h) in equality_problems.PROBLEMS.items():
        front = equality_problems.true_front(f, h)
        case = Case(lambda x, f=f, h=h: (f(x).T, [], h(x).T), [0] * 30, 1, front)
        yield name, Trial(case, 25_000, igd_plus)


def rwmop(options):
    for number, (case, nadir) in DESIGNS.items():
        budget = {2: 20_000, 3: 26_250}[len(nadir)] * (4 if len(case.lower) > 10 else 1)
        score = functools.partial(suite_hypervolume, np.array(nadir))
        yield f"rwmop{number}", Trial(case, budget, score, 7)


TABLES = {
    "lircmop": lircmop,
    "mw": mw,
    "mw_short": functools.partial(mw, evaluations=3_000),
    "mw_tiny": functools.partial(mw, evaluations=1_000),
    "classic": classic,
    "units": units,
    "cf": functools.partial(others, "cf", 30_000),
    "doc": functools.partial(others, "doc", 100_000),
    "dascmop": functools.partial(others, "das", 100_000),
    "equalities": equalities,
    "rwmop": rwmop,
}


def solve(trial, algorithm, seed):
    """The score, or NaN if nothing was feasible. Problems of equal sizes share their programs."""
    lower, upper, _ = np.broadcast_arrays(trial.case.lower, trial.case.upper, 0.0)

    def evaluate(x):
        f, g, h = trial.case(x)
        met = np.full((len(g), max(trial.columns - g.shape[1], 0)), -1)
        return efjax.Evaluation(f, np.hstack([g, met]), h)

    objectives = evaluate((lower + upper)[None] / 2).f.shape[1]
    problem = efjax.Problem.from_numpy(
        evaluate, lower, upper, objectives=objectives, vectorized=True
    )
    found = efjax.minimize(problem, algorithm, evaluations=trial.evaluations, seeds=[seed]).front()[
        1
    ]
    return trial.score(found, trial.case.front) if len(found) else np.nan


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=TABLES)
    parser.add_argument("--algorithms", nargs="+", default=["auto", "ef_plus"])
    parser.add_argument("--problems", nargs="+")
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--fronts", type=Path, help="a folder with lircmop1.csv and so on")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    runs = pd.read_csv(FILE) if FILE.exists() else pd.DataFrame(columns=COLUMNS)
    for name, trial in TABLES[options.table](options):
        for algorithm in options.algorithms if name in (options.problems or [name]) else ():
            for seed in range(options.first_seed, options.first_seed + options.seeds):
                label = [options.table, name, algorithm, seed]
                if not (runs[COLUMNS[:-1]] == label).all(axis=1).any():
                    runs.loc[len(runs)] = [
                        *label,
                        solve(trial, getattr(efjax, algorithm)(trial.population), seed),
                    ]
                    runs.to_csv(FILE, index=False, float_format="%.5g")
    scores = runs[runs.table == options.table].groupby(["problem", "algorithm"], sort=False).score
    print(scores.agg(runs="size", feasible="count", median="median").unstack().to_string())


if __name__ == "__main__":
    main()
