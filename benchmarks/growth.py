"""How time and memory grow with the population, variables, seeds and budget.

python -m benchmarks.growth
"""

import argparse
import time

import pandas as pd

from benchmarks.speed import in_new_processes, peak_megabytes
from benchmarks.store import FIGURES, RESULTS

USUAL = {"population": 100, "variables": 30, "seeds": 30, "generations": 250}
CURVES = {
    "population, 2 objectives": ("zdt1", "population", [100, 1_000, 10_000]),
    "population, 3 objectives": ("dtlz2", "population", [600, 2_000, 6_000]),
    "variables": ("zdt1", "variables", [30, 100, 300]),
    "seeds": ("zdt1", "seeds", [30, 100, 300]),
    "generations": ("zdt1", "generations", [250, 800, 2_500]),
}


def measure(algorithm, name, population, variables, seeds, generations):
    import jax

    import efjax

    problem = efjax.problems.get(name, variables=variables)
    method = getattr(efjax, algorithm)(population)
    efjax.minimize(problem, method, evaluations=population)
    began = time.perf_counter()
    result = efjax.minimize(problem, method, evaluations=population * generations, seeds=seeds)
    jax.block_until_ready(result)
    seconds = time.perf_counter() - began
    return 1e6 * seconds / int(result.evaluations.sum()), peak_megabytes()


def draw(frame):
    import matplotlib.pyplot as plt

    figure, axes = plt.subplots(
        2, len(CURVES), figsize=(12, 4.2), sharex="col", layout="constrained"
    )
    for column, (curve, (_, _, sizes)) in zip(axes.T, CURVES.items(), strict=True):
        for ax, measure in zip(column, ("microseconds", "peak_megabytes"), strict=True):
            for algorithm, rows in frame[frame["curve"] == curve].groupby("algorithm"):
                ax.semilogx(rows["size"], rows[measure], "o-", label=algorithm)
            ax.set_ylim(0, 1.15 * ax.get_ylim()[1])
            ax.set_xticks(sizes, [f"{size:,}" for size in sizes])
            ax.minorticks_off()
        column[1].set_xlabel(curve)
    axes[0, 0].set_ylabel("µs an evaluation")
    axes[1, 0].set_ylabel("peak memory (MB)")
    axes[0, 0].legend(frameon=False)
    figure.savefig(FIGURES / "growth.png", dpi=110)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--algorithms", nargs="+", default=["ef_pd"])
    algorithms, rows = parser.parse_args().algorithms, []
    for curve, (name, setting, sizes) in CURVES.items():
        for size in sizes:
            settings = USUAL | {setting: size}
            if setting in ("variables", "generations"):
                settings["seeds"] = 10
            if setting == "population":
                settings |= {"seeds": max(2, 2_000 // size), "generations": 100}
            for algorithm in algorithms:
                ((cost, memory),) = in_new_processes(
                    measure, [(algorithm, name, *settings.values())]
                )
                place = {"curve": curve, "size": size, "algorithm": algorithm}
                rows.append(
                    place | {"microseconds": round(cost, 2), "peak_megabytes": round(memory)}
                )
                print(rows[-1], flush=True)
    frame = pd.DataFrame(rows)
    frame.to_csv(RESULTS / "growth.csv", index=False)
    draw(frame)


if __name__ == "__main__":
    main()
