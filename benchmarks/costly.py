"""Costly objectives: the Optuna sampler, asynchronous runs, and the cost of keeping everything."""

import functools
import heapq
import tempfile
import time
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from pathlib import Path

import moocore
import numpy as np
import optuna
import pandas as pd

import efjax
from benchmarks.problems.costly import SIMULATIONS, TASKS, VARIABLES
from benchmarks.scores import geometric_mean, scaled_error
from benchmarks.store import kept, measured, save

TRIALS, SEEDS = 100, range(5)
BUDGETS = {8: 240, 64: 1_280}  # by the number of workers
MEDIAN_SECONDS = {8: 1.0, 64: 4.0}  # of a call, whose time is log-normal with σ = 1
PEERS = {
    "gp": functools.partial(optuna.samplers.GPSampler, warn_independent_sampling=False),
    "tpe": optuna.samplers.TPESampler,
}


def errors(fronts):
    """The IGD+ of each of some runs on one problem."""
    reference = moocore.filter_dominated(np.vstack(fronts))
    return [scaled_error(f, reference) for f in fronts]


class Timed:
    """Stands in for a study or a trial, and adds up the processor time of its methods."""

    def __init__(self, inner):
        self.inner, self.seconds = inner, 0.0

    def __getattr__(self, name):
        def timed(*arguments, **options):
            began = time.process_time()
            value = getattr(self.inner, name)(*arguments, **options)
            self.seconds += time.process_time() - began
            return value

        return timed


def trials_of(task, sampler, seed):
    """A row for each trial: its objectives, and the processor seconds that Optuna took."""
    study = optuna.create_study(
        directions=["minimize"] * task.objectives, sampler=sampler(seed=seed)
    )
    rows = []
    for _ in range(TRIALS):
        timed_study = Timed(study)
        trial = Timed(timed_study.ask())
        values = task.objective(trial)
        timed_study.tell(trial.inner, values)
        rows.append([*values, timed_study.seconds + trial.seconds])
    return np.array(rows)


def samplers(peer_seeds=5):
    """`OptunaSampler` beside Optuna's TPE and `GPSampler`, at 100 trials.

    The figure is the IGD+ to the front of all runs together. `GPSampler` takes minutes for a run.
    Set OMP_NUM_THREADS=1, and EFJAX_CACHE=off so that the first seed shows the compiling.
    """
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    rows = []
    for name, task in TASKS.items():
        runs = {}
        for method, sampler in (PEERS | {"efjax": efjax.integrations.OptunaSampler}).items():
            keep = measured if method == "efjax" else kept
            for seed in SEEDS[:peer_seeds] if method == "gp" else SEEDS:
                run = functools.partial(trials_of, task, sampler, seed)
                runs[method, seed] = np.array(keep(f"samplers/{name}-{method}-{seed}", run))
        scores = errors([trials[:, :-1] for trials in runs.values()])
        for (run, trials), score in zip(runs.items(), scores, strict=True):
            rows.append((name, task.is_tuning, *run, score, trials[:, -1].sum()))
    frame = pd.DataFrame(
        rows, columns=["problem", "tuning", "method", "seed", "igd_plus", "seconds"]
    )
    save(frame, "costly_samplers")
    by_method = functools.partial(frame.pivot_table, index=["tuning", "problem"], columns="method")
    median, seconds = (by_method(values, aggfunc="median") for values in ("igd_plus", "seconds"))
    table = pd.DataFrame({f"over {peer}": median["efjax"] / median[peer] for peer in PEERS})
    worst = by_method("igd_plus", aggfunc="max")
    table["worst over tpe's worst"] = worst["efjax"] / worst["tpe"]
    table["worst over gp"] = worst["efjax"] / median["gp"]
    table = table.join(seconds.add_suffix(" seconds"))
    table["compiling seconds"] = by_method("seconds", aggfunc="max")["efjax"]
    means = table.groupby("tuning").agg(geometric_mean), table.agg(geometric_mean)
    print(*(part.round(2).to_string() for part in (table, *means)), sep="\n")


class SimulatedCluster(Executor):
    """Ends calls in the order of log-normal run times, without waiting for them.

    A call ends when no worker is free, or when the last of a run has been submitted.
    """

    def __init__(self, workers, calls, seed):
        self.workers, self.left, self.generator = workers, calls, np.random.default_rng(seed)
        self.now, self.running = 0.0, []

    def submit(self, call, *arguments):
        future, self.left = Future(), self.left - 1
        end = self.now + self.generator.lognormal()
        heapq.heappush(self.running, (end, future, call(*arguments)))
        while self.running and (len(self.running) == self.workers or not self.left):
            self.now, ending, output = heapq.heappop(self.running)
            ending.set_result(output)
        return future


def problem_of(function, executor, workers):
    options = {"objectives": 2, "executor": executor, "workers": workers}
    return efjax.Problem.from_numpy(function, np.zeros(VARIABLES), 1.0, **options)


def front_of(function, workers, asynchronous, seed):
    budget = BUDGETS[workers]
    cluster = SimulatedCluster(workers if asynchronous else 1, budget, seed)
    problem = problem_of(function, cluster, workers)
    result = efjax.minimize(problem, evaluations=budget, seeds=[seed], asynchronous=asynchronous)
    assert result.evaluations == budget
    return result.front()[1]


def asynchronous():
    """The IGD+ of asynchronous runs over that of synchronous ones, on a simulated cluster."""
    rows = []
    for name, function in SIMULATIONS.items():
        runs = [(w, mode, seed) for w in BUDGETS for mode in (False, True) for seed in SEEDS]
        scores = errors([front_of(function, *run) for run in runs])
        rows += [(name, *run, score) for run, score in zip(runs, scores, strict=True)]
    frame = pd.DataFrame(rows, columns=["problem", "workers", "asynchronous", "seed", "igd_plus"])
    save(frame, "costly_fronts")
    table = frame.pivot_table("igd_plus", ["workers", "problem"], "asynchronous", ["median", "max"])
    ratios = table.xs(True, axis=1, level=1) / table.xs(False, axis=1, level=1)
    print(ratios.round(2), ratios.groupby("workers").agg(geometric_mean).round(2), sep="\n")


def busy_shares(count, asynchronous):
    """Of the workers' time: until the last call has started, and until it has ended."""
    function, spans, generator = SIMULATIONS["wells"], [], np.random.default_rng(0)

    def simulate(x):
        began = time.monotonic()
        time.sleep(MEDIAN_SECONDS[count] * generator.lognormal())
        spans.append((began, time.monotonic()))
        return function(x)

    with ThreadPoolExecutor(count) as pool:
        problem = problem_of(simulate, pool, count)
        efjax.minimize(problem, evaluations=BUDGETS[count], asynchronous=asynchronous)
    starts, ends = (np.array(spans) - np.min(spans)).T
    return [np.sum(np.minimum(ends, t) - starts) / (count * t) for t in (starts.max(), ends.max())]


def workers():
    """How busy the workers are. The calls only sleep, so the four runs are made side by side."""
    runs = [(count, asynchronous) for count in BUDGETS for asynchronous in (False, True)]
    for run in runs:
        front_of(SIMULATIONS["wells"], *run, seed=0)  # compiles
    with ThreadPoolExecutor(len(runs)) as pool:
        rows = list(pool.map(lambda run: (*run, *busy_shares(*run)), runs))
    frame = pd.DataFrame(rows, columns=["workers", "asynchronous", "until_last_start", "until_end"])
    save(frame, "costly_workers")
    print(frame.round(3).to_string())


def step_milliseconds(evaluations, path):
    """The processor time of a `suggest` and an `observe`, with eight candidates out."""
    function, generator = SIMULATIONS["wells"], np.random.default_rng(0)
    search = efjax.AskTell(
        np.zeros(VARIABLES), 1.0, objectives=2, algorithm="nsga2", checkpoint=path
    )
    x = generator.random((evaluations, VARIABLES))
    search.add(x, function(x.T).T)
    out, times = list(zip(*search.suggest(8), strict=True)), []
    for _ in range(800):
        times.append(time.process_time())
        number, x = out.pop(generator.integers(8))
        search.observe(number, function(x))
        out += zip(*search.suggest(), strict=True)
    return 1e3 * np.diff(times[200:]).mean()  # the first ones compile


def steps():
    """What a `suggest` and an `observe` cost as the log grows, and what a million rows do."""
    figures = {}
    with tempfile.TemporaryDirectory() as folder:
        for count in (1_000, 40_000):
            for label, path in {"": None, " with a checkpoint": Path(folder, str(count))}.items():
                figures[f"ms for a step at {count}{label}"] = step_milliseconds(count, path)
    function, marks = SIMULATIONS["wells"], []

    def batched(x):
        marks.append(time.process_time())
        return function(x.T).T

    problem = efjax.Problem.from_numpy(
        batched, np.zeros(VARIABLES), 1.0, objectives=2, vectorized=True
    )
    efjax.minimize(problem, "nsga2", evaluations=1_000_000)
    figures["s after a million evaluations, for the answer and log"] = (
        time.process_time() - marks[-1]
    )
    figures["s for those evaluations"] = marks[-1] - marks[2]
    frame = pd.Series(figures).rename_axis("figure").reset_index(name="value")
    save(frame, "costly_steps")
    print(frame.round(2).to_string())
