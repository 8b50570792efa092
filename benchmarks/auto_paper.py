"""`auto` against the best of Table III's six algorithms.

    python -m benchmarks.auto_paper --fronts FOLDER [--seeds 5]

It was tuned on seeds from 1,000 up, and is reported on seeds from 0.
"""

import argparse
import functools
from pathlib import Path

import moocore
import numpy as np
import pandas as pd

import efjax
from benchmarks.store import RESULTS, cached
from benchmarks.table_one import geometric_mean, published, reference
from efjax.results.scores import run_fronts


def igd(algorithm, name, seeds, fronts):
    result = efjax.minimize(efjax.problems.get(name), algorithm, seeds=seeds)
    return np.array([moocore.igd(f, reference(name, fronts)) for f in run_fronts(result)])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fronts", type=Path, required=True, help="a folder with zdt1.csv etc.")
    parser.add_argument("--seeds", type=int, default=5)
    options = parser.parse_args()
    best, rows = published().loc["III"]["median"].groupby("problem").min(), []
    for name in efjax.problems.PAPER:
        run = functools.partial(igd, "auto", name, options.seeds, options.fronts)
        ratios = cached(f"auto_paper/auto/{name}/{options.seeds}", run) / best[name]
        rows += [(name, "auto", *pair) for pair in enumerate(ratios)]
        print(name, ratios.round(2), flush=True)
    frame = pd.DataFrame(rows, columns=["problem", "algorithm", "seed", "ratio"])
    frame.to_csv(RESULTS / "auto_paper.csv", index=False, float_format="%.4g")
    table = frame.pivot_table("ratio", "problem", "algorithm", "median", sort=False)
    print(table.round(2).to_string(), geometric_mean(table).round(3).to_string(), sep="\n")
    print("level or better on:", (table <= 1.02).sum().to_string(), sep="\n")


if __name__ == "__main__":
    main()
