"""`auto` on the suites that were at hand while it was written."""

import contextlib
import functools
import tempfile
from pathlib import Path

import cocoex
import jax
import jax.numpy as jnp
import moocore
import numpy as np
import optuna
import pandas as pd

import efjax
from benchmarks.peers import discrete as pymoo
from benchmarks.problems import equalities
from benchmarks.problems.discrete import TASKS
from benchmarks.problems.few import Floats, Options, cases
from benchmarks.reproduction import published, reference
from benchmarks.scores import SEEDS, fronts_of, geometric_mean, medians_and_worst, scaled_error
from benchmarks.store import gathered, kept, measured, save
from efjax.problems import LIRCMOP

TARGETS = np.concatenate([10 ** np.linspace(0, -5, 51), [0], -(10 ** np.linspace(-5, -4, 6))])
COCO_BUDGETS, COCO_FUNCTIONS, COCO_VARIABLES = (200, 1_000, 10_000, 100_000), 55, 10
FEW_EVALUATIONS = 150


def coco():
    """The share of bbob-biobj's 58 targets that a run reaches, by COCO's own observer.

    Each budget has its own run on each of the 55 functions, with 10 variables, on instance 1.
    """
    cocoex.log_level("warning")
    frame = gathered("coco", {n: functools.partial(targets_reached, n) for n in COCO_BUDGETS})
    print(frame.groupby("case").share.mean().round(3))
    save(frame, "coco")


def targets_reached(budget):
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        suite = cocoex.Suite("bbob-biobj", "instances: 1", f"dimensions: {COCO_VARIABLES}")
        # An observer follows one problem at a time.
        observers = [
            cocoex.Observer("bbob-biobj", f"result_folder: {index} log_nondominated: none")
            for index in range(COCO_FUNCTIONS)
        ]
        problems = [suite.get_problem(index, own) for index, own in enumerate(observers)]
        solve_in_turn(problems, budget)
        for number, (problem, observer) in enumerate(zip(problems, observers, strict=True), 1):
            problem.free()
            hits = first_hits(Path(observer.result_folder))
            yield {"function": number, "share": np.mean(hits <= budget)}


def solve_in_turn(problems, budget):
    optimizer = efjax.Optimizer(
        np.full(COCO_VARIABLES, -5.0), 5.0, objectives=2, evaluations=budget
    )
    compiled = functools.partial(jax.jit, compiler_options=efjax.compiler_options())
    ask, tell = compiled(optimizer.ask), compiled(optimizer.tell)
    init = compiled(optimizer.init)
    for seed, problem in enumerate(problems):
        state = init(jax.random.key(seed))
        while problem.evaluations < budget:
            x, state = ask(state)
            state = tell(state, np.array([problem(row) for row in np.asarray(x)], np.float32))


def first_hits(folder):
    paths = (path for path in folder.glob("*/*hyp.*dat") if path.suffix != ".rdat")  # no restarts
    logs = [np.loadtxt(path, comments="%", usecols=(0, 1)) for path in paths]
    evaluations, gaps = np.vstack(logs).T
    return np.where(gaps[:, None] <= TARGETS, evaluations[:, None], np.inf).min(axis=0)


def paper(fronts):
    """auto's IGD on the paper's 31 problems, over the best median of Table III's six algorithms."""
    best = published().loc["III"]["median"].groupby("problem").min()

    def runs(name):
        for seed, f in enumerate(fronts_of(efjax.minimize(efjax.problems.get(name), seeds=SEEDS))):
            yield {"seed": seed, "ratio": moocore.igd(f, reference(name, fronts)) / best[name]}

    frame = gathered(
        "paper", {name: functools.partial(runs, name) for name in efjax.problems.PAPER}
    )
    table = frame.groupby("case", sort=False).ratio.agg(["median", "max"])
    print(table.round(2), geometric_mean(table).round(2), sep="\n")
    save(frame, "paper")


def constraints():
    """auto beside `pps`, which is made for constraints, on LIR-CMOP, MW and five equalities.

    The figure is the IGD to the computed front, in its ranges.
    """
    tasks = {name: (*shuffled(name, LIRCMOP), 300, 300_000) for name in LIRCMOP}
    curves = [name for name in efjax.problems.MW if efjax.problems.get(name).objectives == 2]
    tasks |= {name: (*shuffled(name, curves), 100, 60_000) for name in curves}
    tasks |= {
        f"equalities {name}": (*with_equalities(name), 100, 25_000) for name in equalities.PROBLEMS
    }

    def runs(problem, front, population, budget):
        ranges = np.ptp(front, axis=0)
        for algorithm, seeds in (efjax.auto(population), SEEDS), (efjax.pps(population), 3):
            result = efjax.minimize(problem, algorithm, evaluations=budget, seeds=seeds)
            for seed, f in enumerate(fronts_of(result)):
                error = moocore.igd(f / ranges, front / ranges) if len(f) else np.inf
                yield {"algorithm": algorithm.name, "seed": seed, "igd": error}

    frame = gathered("constraints", {n: functools.partial(runs, *t) for n, t in tasks.items()})
    table = medians_and_worst(frame, "igd", "algorithm")
    ratios = table.xs("auto", axis=1, level=1) / table.xs("pps", axis=1, level=1)
    suites = ratios.groupby(ratios.index.str.extract("([a-z]+)")[0].to_numpy())
    print(table, ratios.round(2), suites.agg([geometric_mean, "max"]).round(2), sep="\n")
    save(frame, "constraints")


def shuffled(name, suite):
    """A built-in problem, with its variables permuted and every other one mirrored, and its front.

    It is a switch among those of its suite and sizes, which so share their programs.
    """
    base = efjax.problems.get(name)
    family = [p for p in map(efjax.problems.get, suite) if p.objectives == base.objectives]
    order = np.random.default_rng(0).permutation(base.variables)

    def values(problem, x):
        x = problem.upper * x.at[::2].set(1 - x[::2])[order]
        g = problem.constraints(x)
        return efjax.Evaluation(
            problem.objective(x), jnp.pad(g, (0, 4 - len(g)), constant_values=-1)
        )

    def objective(x, index):
        return jax.lax.switch(index, [functools.partial(values, p) for p in family], x)

    index = np.int32([p.name for p in family].index(name))
    problem = efjax.Problem(objective, np.zeros(base.variables), 1.0, args=index)
    return problem, np.asarray(base.pareto_front())


def with_equalities(name):
    f, h = equalities.PROBLEMS[name]
    problem = efjax.Problem(f, np.zeros(equalities.VARIABLES), 1.0, equalities=h)
    return problem, equalities.true_front(f, h)


def discrete():
    """auto beside pymoo's NSGA-II on knapsacks and tours, each with 100 rows.

    The figure is the hypervolume, scaled by the merged front of both sides' runs.
    """

    def runs(name, task):
        space = {"binary": efjax.Binary, "permutation": efjax.Permutation}[task.kind](task.size)
        options = {"space": space, "constraints": task.constraints, "args": task.data}
        problem = efjax.Problem(task.objective, **options)
        ours = fronts_of(efjax.minimize(problem, evaluations=task.evaluations, seeds=SEEDS))
        theirs = kept(f"discrete/{name}", lambda: [pymoo.solve_task(task, s) for s in range(SEEDS)])
        merged = moocore.filter_dominated(np.vstack([*ours, *theirs]))
        for method, found in ("auto", ours), ("pymoo", theirs):
            for seed, f in enumerate(found):
                scaled = (f - merged.min(axis=0)) / np.ptp(merged, axis=0)
                volume = moocore.hypervolume(scaled, ref=[1.1, 1.1])
                yield {"method": method, "seed": seed, "hypervolume": volume}

    frame = gathered("discrete", {n: functools.partial(runs, n, t) for n, t in TASKS.items()})
    print(
        frame.pivot_table("hypervolume", "case", "method", ["median", "min"], sort=False).round(3)
    )
    save(frame, "discrete")


def few(fronts=None):
    """auto's IGD+ after 150 evaluations, over that of the better of two forms of Optuna's TPE.

    Without the published fronts, that of all runs together stands in.
    """
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    rows = []
    for name, case in cases(fronts).items():
        found = {"auto": measured(f"few/{name}", functools.partial(auto_runs, case))}
        for label, joint in ("tpe", False), ("multivariate tpe", True):
            found[label] = kept(f"few/{name}-{label}", functools.partial(tpe_runs, case, joint))
        front = case.front
        if front is None:
            front = moocore.filter_dominated(np.vstack([f for own in found.values() for f in own]))
        for method, runs in found.items():
            rows += [(name, method, s, scaled_error(f, front)) for s, f in enumerate(runs)]
    frame = pd.DataFrame(rows, columns=["case", "method", "seed", "igd_plus"])
    table = medians_and_worst(frame, "igd_plus", "method")
    peer = table["median"].drop(columns="auto").min(axis=1)
    ratios = table.xs("auto", axis=1, level=1).div(peer, axis=0)
    print(ratios.round(2), geometric_mean(ratios).round(2), sep="\n")
    save(frame, "few")


def tpe_runs(case, multivariate):
    """Each seed's values."""
    runs = []
    for seed in range(SEEDS):
        sampler = optuna.samplers.TPESampler(seed=seed, multivariate=multivariate)
        study = optuna.create_study(directions=["minimize"] * case.objectives, sampler=sampler)
        for _ in range(FEW_EVALUATIONS):
            trial = study.ask(case.space)
            study.tell(trial, np.nan_to_num(case.objective(trial.params), nan=1e30).tolist())
        runs.append([trial.values for trial in study.trials])
    return runs


def auto_runs(case):
    def variable(given):
        if isinstance(given, Options):
            return efjax.Choice(given.choices)
        kind = efjax.Real if isinstance(given, Floats) else efjax.Integer
        return kind(given.low, given.high, log=given.log)

    space = {name: variable(given) for name, given in case.space.items()}
    problem = efjax.Problem.from_numpy(case.objective, space=space, objectives=case.objectives)
    return fronts_of(efjax.minimize(problem, evaluations=FEW_EVALUATIONS, seeds=SEEDS))
