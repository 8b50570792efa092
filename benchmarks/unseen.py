"""`ef_plus` beside pymoo's NSGA-II and NSGA-III on problems that it was not tuned on.

    python -m benchmarks.unseen

Figures are median IGD+, of objectives scaled to the true front's range.
"""

import moocore
import numpy as np
import pandas as pd

import efjax
from benchmarks.peers import Wrapped, pymoo_fronts
from benchmarks.store import RESULTS
from benchmarks.table_one import geometric_mean
from benchmarks.unseen_problems import cases
from efjax.analysis.scores import run_fronts


def median_error(fronts, case):
    width = np.ptp(case.front, axis=0)
    return float(np.median([moocore.igd_plus(f / width, case.front / width) for f in fronts]))


def contest(name, case):
    sizes = case.population, case.evaluations
    fronts = {a: pymoo_fronts(name, Wrapped(case.problem), a, *sizes) for a in ("nsga2", "nsga3")}
    result = efjax.minimize(case.problem, efjax.ef_plus(sizes[0]), evaluations=sizes[1], seeds=30)
    fronts["ef_plus"] = run_fronts(result)
    row = {label: median_error(runs, case) for label, runs in fronts.items()}
    row["ratio"] = row["ef_plus"] / min(row["nsga2"], row["nsga3"])
    print(name, {label: round(value, 4) for label, value in row.items()}, flush=True)
    shape = {"objectives": case.problem.objectives, "variables": case.problem.variables}
    return {"problem": name, **shape, "evaluations": case.evaluations, **row}


def main():
    frame = pd.DataFrame(contest(name, case) for name, case in cases().items())
    frame.to_csv(RESULTS / "unseen.csv", index=False, float_format="%.3g")
    print(f"geometric mean {geometric_mean(frame['ratio']):.2f}, worst {frame['ratio'].max():.2f}")


if __name__ == "__main__":
    main()
