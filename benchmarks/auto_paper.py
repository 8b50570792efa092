"""`auto` against the best of Table III's six algorithms, and what each of its members is worth.

    python -m benchmarks.auto_paper --fronts FOLDER [--seeds 5] [--ablate wfg1 wfg2 ...]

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

MEMBERS = ("sbx", "sparse", "de", "momentum", "coordinate", "centroid", "climbers", "cma")


def igd(algorithm, name, seeds, fronts):
    result = efjax.minimize(efjax.problems.get(name), algorithm, seeds=seeds)
    return np.array([moocore.igd(f, reference(name, fronts)) for f in run_fronts(result)])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fronts", type=Path, required=True, help="a folder with zdt1.csv etc.")
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--ablate", nargs="+", help="take out each member on these problems")
    options = parser.parse_args()
    variants = {"auto": efjax.auto()}
    if options.ablate:
        variants = {"without nothing": efjax.auto()}
        variants |= {f"without {member}": efjax.auto(without=[member]) for member in MEMBERS}
    best, rows = published().loc["III"]["median"].groupby("problem").min(), []
    for name in options.ablate or efjax.problems.PAPER:
        for label, algorithm in variants.items():
            run = functools.partial(igd, algorithm, name, options.seeds, options.fronts)
            ratios = cached(f"auto_paper/{label}/{name}/{options.seeds}", run) / best[name]
            rows += [(name, label, *pair) for pair in enumerate(ratios)]
            print(name, label, ratios.round(2), flush=True)
    frame = pd.DataFrame(rows, columns=["problem", "algorithm", "seed", "ratio"])
    file = "auto_ablations.csv" if options.ablate else "auto_paper.csv"
    frame.to_csv(RESULTS / file, index=False, float_format="%.4g")
    table = frame.pivot_table("ratio", "problem", "algorithm", "median", sort=False)
    print(table.round(2).to_string(), geometric_mean(table).round(3).to_string(), sep="\n")
    print("level or better on:", (table <= 1.02).sum().to_string(), sep="\n")


if __name__ == "__main__":
    main()
