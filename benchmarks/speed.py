"""efjax beside pygmo and pymoo, at 30 seeds and Table I's settings, each given every core.

    python -m benchmarks.speed

Every contender runs in processes of its own, one contender at a time. It runs unchanged on a GPU.
"""

import argparse
import importlib.util
import multiprocessing
import os
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd

from benchmarks.store import FIGURES, RESULTS

PROBLEMS = ("zdt1", "dtlz2", "uf1")
CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()


def peak_megabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e6 if sys.platform == "darwin" else 1e3
    )


def in_new_processes(function, jobs):
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(len(jobs), context) as pool:
        return list(pool.map(function, *zip(*jobs, strict=True)))


def run_efjax(algorithm, name, seeds):
    import jax

    import efjax

    problem, times = efjax.problems.get(name), []
    jax.devices()
    for _ in range(2):
        began = time.perf_counter()
        result = jax.block_until_ready(efjax.minimize(problem, algorithm, seeds=seeds))
        times.append(time.perf_counter() - began)
    fronts = [run.front()[1] for run in result]
    spent = int(np.sum(result.evaluations))
    return spent / times[1], times[0] - times[1], peak_megabytes(), fronts


def run_pygmo(algorithm, name, sizes, seeds):
    import pygmo

    population, evaluations = sizes
    problem = {
        "zdt1": lambda: pygmo.zdt(1, 30),
        "dtlz2": lambda: pygmo.dtlz(2, 12, 3),
        "uf1": lambda: pygmo.cec2009(1, False, 30),
    }[name]()
    if algorithm == "moead" and name == "dtlz2":
        population = 496  # its weights must be a whole lattice
    generations, began, fronts = evaluations // population - 1, time.perf_counter(), []
    for seed in seeds:
        if algorithm == "nsga2":
            method = pygmo.nsga2(
                generations,
                cr=0.99,
                eta_c=20,
                m=1 / pygmo.problem(problem).get_nx(),
                eta_m=20,
                seed=seed,
            )
        else:
            method = pygmo.moead(generations, seed=seed)
        last = pygmo.algorithm(method).evolve(pygmo.population(problem, population, seed=seed))
        fronts.append(last.get_f())
    spent = len(seeds) * (generations + 1) * population
    return spent / (time.perf_counter() - began), 0.0, peak_megabytes(), fronts


def run_pymoo(algorithm, name, sizes, seeds):
    from pymoo.problems import get_problem

    from benchmarks.peers import pymoo_front

    problem = get_problem(name, **({"n_var": 12} if name == "dtlz2" else {}))
    began = time.perf_counter()
    fronts = [pymoo_front(problem, algorithm, *sizes, seed) for seed in seeds]
    return len(seeds) * sizes[1] / (time.perf_counter() - began), 0.0, peak_megabytes(), fronts


def facts(name):
    import jax

    import efjax

    problem = efjax.problems.get(name)
    return (
        (problem.population, problem.evaluations),
        problem.pareto_front(),
        jax.devices()[0].device_kind,
    )


def measure(name, seeds, peer_seeds):
    from scipy.spatial import KDTree

    ((sizes, front, device),) = in_new_processes(facts, [(name,)])
    shares = [range(core, peer_seeds, CORES) for core in range(min(CORES, peer_seeds))]
    contenders = {f"efjax {a}": (run_efjax, [(a, name, seeds)]) for a in ("ef_pd", "ef_plus")}
    if importlib.util.find_spec("pygmo"):
        for algorithm in ("nsga2", "moead"):
            contenders[f"pygmo {algorithm}"] = (
                run_pygmo,
                [(algorithm, name, sizes, s) for s in shares],
            )
    if name != "uf1":
        contenders["pymoo nsga2"] = (run_pymoo, [("nsga2", name, sizes, s) for s in shares])
    for contender, (function, jobs) in contenders.items():
        rates, compiling, memory, fronts = zip(*in_new_processes(function, jobs), strict=True)
        errors = [KDTree(f).query(front)[0].mean() for share in fronts for f in share]
        row = {
            "problem": name,
            "contender": contender,
            "device": device if contender.startswith("efjax") else "cpu",
            "seeds": len(errors),
            "evaluations_a_second": round(sum(rates)),
            "compile_seconds": round(max(compiling), 1),
            "peak_megabytes": round(sum(memory)),
            "igd": float(f"{np.median(errors):.3g}"),
        }
        print(row, flush=True)
        yield row


def draw(frame):
    import matplotlib.pyplot as plt

    figure, axes = plt.subplots(
        1, 3, figsize=(10, 2.6), sharex=True, sharey=True, layout="constrained"
    )
    contenders = list(dict.fromkeys(frame["contender"]))
    for ax, name in zip(axes, PROBLEMS, strict=True):
        rows = frame[frame["problem"] == name].set_index("contender").reindex(contenders)
        colours = ["C0" if label.startswith("efjax") else "0.7" for label in contenders]
        bars = ax.barh(contenders, rows["evaluations_a_second"].fillna(0) / 1e3, color=colours)
        notes = [f"IGD {igd:.2g}" if igd > 0 else "has no UF1" for igd in rows["igd"]]
        ax.bar_label(bars, notes, padding=3, fontsize=8)
        ax.set(title=name.upper(), xlabel="thousand evaluations a second")
        ax.spines[["top", "right"]].set_visible(False)
    axes[0].invert_yaxis()
    axes[0].set_xlim(0, frame["evaluations_a_second"].max() / 1e3 * 1.4)
    FIGURES.mkdir(exist_ok=True)
    figure.savefig(FIGURES / "speed.png", dpi=130)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=30)
    parser.add_argument("--peer-seeds", type=int, help="fewer for the peers, to save time")
    options = parser.parse_args()
    seeds = options.seeds, options.peer_seeds or options.seeds
    frame = pd.DataFrame(row for name in PROBLEMS for row in measure(name, *seeds))
    RESULTS.mkdir(exist_ok=True)
    frame.to_csv(RESULTS / "speed.csv", index=False)
    draw(frame)
    rates = frame.pivot(index="problem", columns="contender", values="evaluations_a_second")
    print("EF-PD's speed over each contender's (geometric mean):")
    print(np.exp(np.log(rates.rdiv(rates["efjax ef_pd"], axis=0)).mean()).round(2).to_string())


if __name__ == "__main__":
    main()
