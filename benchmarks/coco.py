"""COCO's bbob-biobj suite, scored by COCO's own observer.

    python -m benchmarks.coco [--variables 10] [--budgets 200 1000] [--instances 1 2 3 4 5]

A figure is the share of the 58 targets that all evaluations of a run reach, over the 55 functions.
Each budget has its own run, in the box from −5 to 5. Finished runs are kept, and all are reported.
"""

import argparse
import contextlib
import functools
import itertools
import tempfile
from pathlib import Path

import cocoex
import jax
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import efjax
from benchmarks.store import CACHE, FIGURES, RESULTS, cached
from efjax.problems.evaluation import Values
from efjax.runner.programs import compiler_options

TARGETS = np.concatenate([10 ** np.linspace(0, -5, 51), [0], -(10 ** np.linspace(-5, -4, 6))])
BUDGETS = (200, 1_000, 10_000, 100_000)
FUNCTIONS = 55
# The best entry of COCO's archive at each budget, for 10 variables.
BEST_ENTRY = {200: 0.190, 1_000: 0.256, 10_000: 0.372, 100_000: 0.499}


def for_all_functions(step):
    return jax.jit(jax.vmap(step, (None, 0, 0)), compiler_options=compiler_options())


def values(f):
    return Values(f, f[:, :0], f[:, :0])


@for_all_functions
def begin(search, seed, told):
    unit, *_, progress = search.ask(search.begin(seed, told[0], values(told[1])))
    return unit, progress


@for_all_functions
def go_on(search, progress, told):
    unit, *_, progress = search.ask(search.tell(progress, told[0], values(told[1]))[0])
    return unit, progress


def solve(problems, algorithm, budget, instance):
    """A run on each problem, side by side."""
    box = np.full(problems[0].dimension, -5.0), 5.0
    optimizer = efjax.Optimizer(*box, objectives=2, algorithm=algorithm, evaluations=budget)
    search = jax.device_put(optimizer.search)
    seeds = np.array([[0, 100 * instance + run] for run in range(len(problems))], np.uint32)

    def evaluate(unit):
        pairs = zip(problems, 10 * np.asarray(unit, float) - 5, strict=True)
        return unit, np.array([[problem(x) for x in rows] for problem, rows in pairs], np.float32)

    unit, progress = begin(search, seeds, evaluate(jax.vmap(search.sample)(seeds)[0]))
    for _ in range((budget - search.first_size) // search.slots):
        unit, progress = go_on(search, progress, evaluate(unit))


def runtimes(algorithm, variables, budget, instance):
    """The evaluations after which each function reached each target, as the observer logged it."""
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        suite = cocoex.Suite("bbob-biobj", f"instances: {instance}", f"dimensions: {variables}")
        # An observer follows one problem at a time.
        observers = [
            cocoex.Observer("bbob-biobj", f"result_folder: {index} log_nondominated: none")
            for index in range(FUNCTIONS)
        ]
        problems = [suite.get_problem(index, own) for index, own in enumerate(observers)]
        solve(problems, algorithm, budget, instance)
        assert all(problem.evaluations <= budget for problem in problems)
        for problem in problems:
            problem.free()
        return np.array([first_hits(Path(own.result_folder)) for own in observers])


def first_hits(folder):
    paths = (path for path in folder.glob("*/*hyp.*dat") if path.suffix != ".rdat")  # no restarts
    logs = [np.loadtxt(path, comments="%", usecols=(0, 1)) for path in paths]
    evaluations, gaps = np.vstack(logs).T
    return np.where(gaps[:, None] <= TARGETS, evaluations[:, None], np.inf).min(axis=0)


def finished():
    """The runtimes of all kept runs, by algorithm, variables and budget, then by instance."""
    found = {}
    for path in sorted(CACHE.glob("coco/*/*/*/?.npy")):
        algorithm, variables, budget = path.parts[-4:-1]
        runs = found.setdefault((algorithm, int(variables), int(budget)), {})
        runs[int(path.stem)] = np.load(path)
    return dict(sorted(found.items()))


def plot(found):
    figure = Figure(figsize=(6.4, 4), layout="constrained")
    axes = figure.subplots()
    colours = {}
    for (algorithm, variables, budget), runs in found.items():
        if variables == 10:
            label = None if algorithm in colours else algorithm
            colour = colours.setdefault(algorithm, f"C{len(colours)}")
            times = np.geomspace(10, budget, 200)
            shares = (np.ravel(list(runs.values()))[:, None] <= times).mean(axis=0)
            axes.plot(times, shares, "-o", color=colour, label=label, markevery=[-1], markersize=5)
    axes.plot(*zip(*BEST_ENTRY.items(), strict=True), "kx", label="best entry of COCO's archive")
    axes.set(xscale="log", xlabel="evaluations", ylabel="share of targets reached", ylim=0)
    axes.set_title("bbob-biobj, 10 variables: a line for each budget")
    axes.legend(frameon=False)
    axes.grid(alpha=0.25)
    figure.savefig(FIGURES / "coco.png", dpi=130)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--algorithms", nargs="*", default=["auto", "ef_plus"])
    parser.add_argument("--variables", nargs="+", type=int, default=[10, 2, 5, 20])
    parser.add_argument("--budgets", nargs="+", type=int, default=BUDGETS)
    parser.add_argument("--instances", nargs="+", type=int, default=[1, 2, 3, 4, 5])
    cocoex.log_level("warning")
    for case in itertools.product(*vars(parser.parse_args()).values()):
        times = cached("coco/" + "/".join(map(str, case)), functools.partial(runtimes, *case))
        print(*case, f"{np.isfinite(times).mean():.3f}", flush=True)
    found = finished()
    rows = [
        (*case, instance, np.isfinite(times).mean())
        for case, runs in found.items()
        for instance, times in runs.items()
    ]
    frame = pd.DataFrame(rows, columns=["algorithm", "variables", "budget", "instance", "share"])
    frame.to_csv(RESULTS / "coco.csv", index=False, float_format="%.4f")
    print(frame.pivot_table("share", "budget", ["algorithm", "variables"]).round(3))
    plot(found)


if __name__ == "__main__":
    main()
