"""Constrained problems from pymoo and the engineering problems, beside pymoo's NSGA-II.

    python -m benchmarks.constrained [--fronts FOLDER with re21.csv and so on]

Figures are median hypervolumes, of objectives scaled by a reference front: the one in the folder,
or else the merged front of all runs.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from pymoo.problems import get_problem

import efjax
from benchmarks.peers import PEER_SEEDS, Wrapped, pymoo_fronts
from benchmarks.store import RESULTS
from efjax.results.scores import Scorer, merged_front, run_fronts

POPULATION = 100
CONSTRAINED = (
    dict.fromkeys(["bnh", "srn", "tnk", "osy", "welded_beam", "truss2d", "ctp1", "ctp6"], 10_000)
    | dict.fromkeys(["mw1", "mw3", "mw5"], 20_000)
    | {"c2dtlz2": 10_000, "c1dtlz3": 50_000}
)


def contest(name, ours, theirs, evaluations, reference, seeds):
    fronts = {"pymoo nsga2": pymoo_fronts(name, theirs, "nsga2", POPULATION, evaluations)}
    for algorithm in (efjax.ef_pd(POPULATION, normalize=True), efjax.ef_plus(POPULATION)):
        result = efjax.minimize(ours, algorithm, evaluations=evaluations, seeds=seeds)
        fronts[algorithm.name] = run_fronts(result)
    if reference is None:
        reference = merged_front([f for runs in fronts.values() for f in runs], result.maximize)
    scorer = Scorer(reference, result.maximize)
    row = {
        label: np.median([scorer.measure("hypervolume", front) for front in runs]).round(4)
        for label, runs in fronts.items()
    }
    print(name, {label: float(value) for label, value in row.items()}, flush=True)
    return {"problem": name, "evaluations": evaluations} | row


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fronts", type=Path)
    parser.add_argument("--first-seed", type=int, default=0)
    options, rows = parser.parse_args(), []
    seeds = range(options.first_seed, options.first_seed + PEER_SEEDS)
    warnings.simplefilter("ignore", efjax.SearchWarning)  # RE33 has failures by design
    for name in efjax.problems.ENGINEERING:
        problem = efjax.problems.get(name)
        reference = options.fronts and efjax.read_points(
            options.fronts / f"{name}.csv", header=False
        )
        rows.append(contest(name, problem, Wrapped(problem), problem.evaluations, reference, seeds))
    for name, evaluations in CONSTRAINED.items():
        problem = get_problem(name)
        rows.append(
            contest(name, efjax.Problem.from_pymoo(problem), problem, evaluations, None, seeds)
        )
    pd.DataFrame(rows).to_csv(RESULTS / "constrained.csv", index=False)


if __name__ == "__main__":
    main()
