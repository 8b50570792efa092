"""Time: beside other libraries, before the first result, and as the population grows.

efjax is imported only in the processes that time it, so that a peer's processes load no JAX.
"""

import contextlib
import importlib.util
import multiprocessing
import os
import re
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd

from benchmarks.peers import timed as rivals
from benchmarks.store import FIGURES, ROOT, save

SEEDS = 30
CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
UP_TO_FULL = (1 / 9, 1 / 3, 1)
CONTENDERS = {  # and the parts of the full budget at which each is run
    ("efjax", "auto"): UP_TO_FULL,
    ("efjax", "ef_pd"): (1,),
    ("pygmo", "moead"): (*UP_TO_FULL, 3),
    ("pygmo", "nsga2"): UP_TO_FULL,
    ("evomo", "moead"): UP_TO_FULL,
    ("pymoo", "nsga2"): UP_TO_FULL,
}
LOOKS = {
    "efjax auto": ("efjax, the default", "C0", "o"),
    "pygmo moead": ("pygmo MOEA/D", "C1", "s"),
    "pygmo nsga2": ("pygmo NSGA-II", "C1", "^"),
    "evomo moead": ("EvoMO MOEA/D", "C2", "s"),
    "pymoo nsga2": ("pymoo NSGA-II", "0.45", "^"),
}
EARLIER = "fb7a49c"  # version 0.2.0
LARGE_BUDGET = 163_840
LARGE_RUNS = ("efjax", 1_024), ("efjax", 16_384), ("evomo", 1_024)  # its time is quadratic in N
# Runs each argument as a notebook would run a cell, and prints its seconds.
NOTEBOOK = """
import sys, time
names = {"__name__": "__main__"}
for cell in sys.argv[1:]:
    began = time.CLOCK()
    exec(cell, names)
    print(time.CLOCK() - began)
"""
OWN_LOOP = """
import efjax, jax, jax.numpy as jnp
optimizer = efjax.Optimizer(jnp.full(5, -5.0), 5.0, objectives=2, constraints=1)
def step(state, _):
    x, state = optimizer.ask(state)
    f = jnp.stack([jnp.sum(x**2, axis=1), jnp.sum((x - 2) ** 2, axis=1)], axis=1)
    return optimizer.tell(state, f, x[:, :1] - 1), None
def search(key):
    return optimizer.result(jax.lax.scan(step, optimizer.init(key), length=100)[0]).f
keys = jax.random.split(jax.random.key(0), 30)
jax.jit(jax.vmap(search), compiler_options={}).lower(keys).compile()
"""


def speed(peer_seeds=4, only=None):
    """The time of 30 runs on every core, and their IGD, beside pygmo, pymoo and EvoMO.

    Populations and full budgets are Table I's. Contenders run one at a time, in processes of their
    own. `--only` names libraries.
    """
    libraries = only or [library for library, _ in CONTENDERS]
    frame = pd.DataFrame(
        row for name in rivals.SIZES for row in measure(name, libraries, peer_seeds)
    )
    full = frame[frame["full_budget"]].pivot(index="problem", columns="contender", values="seconds")
    ratios = full.rdiv(full["pygmo moead"], axis=0)
    ratios.loc["geometric mean"] = np.exp(np.log(ratios).mean())
    print("Speed over pygmo's MOEA/D, at the full budget:", ratios.round(2).to_string(), sep="\n")
    if only is None:
        save(frame, "speed")
        draw(frame)


def in_new_processes(function, jobs):
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(len(jobs), context) as pool:
        return list(pool.map(function, *zip(*jobs, strict=True)))


def time_efjax(algorithm, name, evaluations):
    """The seconds of a second call, those that the first ever took more, and the fronts."""
    os.environ["EFJAX_CACHE"] = "off"
    import jax

    import efjax

    problem, times = efjax.problems.get(name), []
    for _ in range(2):
        began = time.perf_counter()
        result = efjax.minimize(problem, algorithm, evaluations=evaluations, seeds=SEEDS)
        jax.block_until_ready(result)
        times.append(time.perf_counter() - began)
    return times[1], times[0] - times[1], [run.front()[1] for run in result]


def time_rival(library, algorithm, name, population, budgets, seeds):
    """The same for each budget. A core's seconds are scaled to its part of 30 seeds."""
    run, began = getattr(rivals, library)(algorithm, name, population), time.perf_counter()
    run(4 * population, 0)
    compiling, rows = (time.perf_counter() - began) * (library == "evomo"), []
    for budget in budgets:
        began = time.perf_counter()
        fronts = [run(budget, seed) for seed in seeds]
        seconds = (time.perf_counter() - began) / len(seeds) * SEEDS / CORES
        rows.append((seconds, compiling, fronts))
    return rows


def facts(name):
    import efjax

    problem = efjax.problems.get(name)
    return problem.population, problem.evaluations, np.asarray(problem.pareto_front())


def measure(name, libraries, peer_seeds):
    from scipy.spatial import KDTree

    ((population, full, front),) = in_new_processes(facts, [(name,)])
    shares = [range(core, peer_seeds, CORES) for core in range(min(CORES, peer_seeds))]
    for (library, algorithm), parts in CONTENDERS.items():
        budgets = [round(part * full / population) * population for part in parts]
        if library not in libraries or not importlib.util.find_spec(library):
            continue
        if library == "efjax":
            found = [in_new_processes(time_efjax, [(algorithm, name, b)]) for b in budgets]
        else:
            jobs = [(library, algorithm, name, population, budgets, seeds) for seeds in shares]
            found = zip(*in_new_processes(time_rival, jobs), strict=True)
        for part, budget, processes in zip(parts, budgets, found, strict=True):
            seconds, compiling, fronts = zip(*processes, strict=True)
            errors = [KDTree(f).query(front)[0].mean() for share in fronts for f in share]
            row = {
                "problem": name,
                "contender": f"{library} {algorithm}",
                "evaluations": budget,
                "full_budget": part == 1,
                "seeds": len(errors),
                "seconds": round(np.mean(seconds), 3),
                "compile_seconds": round(max(compiling), 1),
                "igd": float(f"{np.median(errors):.3g}"),
                "worst_igd": float(f"{np.max(errors):.3g}"),
            }
            print(*row.values(), flush=True)
            yield row


def draw(frame):
    import matplotlib.pyplot as plt

    figure, axes = plt.subplots(1, 3, figsize=(10, 3.6), layout="constrained")
    for ax, name in zip(axes, rivals.SIZES, strict=True):
        for contender, (label, colour, marker) in LOOKS.items():
            rows = frame[(frame["problem"] == name) & (frame["contender"] == contender)]
            bold = contender.startswith("efjax")
            look = {"color": colour, "marker": marker, "ms": 4 + bold, "lw": 1 + 1.5 * bold}
            ax.loglog(rows["seconds"], rows["igd"], label=label, zorder=2 + bold, **look)
            if rows["compile_seconds"].any():
                cold = rows["seconds"] + rows["compile_seconds"]
                ax.loglog(cold, rows["igd"], linestyle=":", mfc="white", **look)
        ax.set(title=name.upper(), xlabel="seconds for 30 seeds, on two cores")
        ax.spines[["top", "right"]].set_visible(False)
        ax.xaxis.set_major_formatter("{x:g}")
    axes[0].set_ylabel("IGD (lower is better)")
    axes[0].plot(
        [], [], "o:", color="k", mfc="white", ms=4, label="first call ever: with compiling"
    )
    figure.legend(
        *axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False
    )
    figure.savefig(FIGURES / "speed.png", dpi=130)


def wait(rounds=3):
    """How long the README's example keeps a user waiting, on one CPU device and on two.

    Each time is also given as a share of the first call ever of version 0.2.0, which is timed in
    the same round.
    """
    rows = []
    with earlier_version() as earlier:
        for devices in (1, 2) * rounds:
            with tempfile.TemporaryDirectory() as cache:
                (before,) = cell_seconds(earlier, cache, devices, example())
            rows += [(devices, case, now, now / before) for case, now in waits(devices).items()]
    frame = pd.DataFrame(rows, columns=["devices", "case", "seconds", "share"])
    print(frame.pivot_table(["seconds", "share"], "case", "devices", "median", sort=False).round(2))
    save(frame, "wait")


@contextlib.contextmanager
def earlier_version():
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", EARLIER, "efjax"], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        subprocess.run([sys.executable, "-m", "compileall", "-q", folder, ROOT / "efjax"])
        yield folder


def example():
    return re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)[1]


def waits(devices):
    cell = example()
    cells = {
        "the first call ever": cell,
        "the same cell again": cell,
        "the objective edited": cell.replace("(x - 2) ** 2", "jnp.abs(x - 3)"),
        "another budget": cell.replace("25_000", "7_013"),
    }
    assert len(set(cells.values())) == 3
    with tempfile.TemporaryDirectory() as cache:
        times = cell_seconds(ROOT, cache, devices, *cells.values())
        times += cell_seconds(ROOT, cache, devices, cell)
    return dict(zip([*cells, "a new process"], times, strict=True))


def cell_seconds(source, cache, devices, *cells, clock="perf_counter"):
    settings = os.environ | {"PYTHONPATH": str(source), "EFJAX_CACHE": cache}
    settings["XLA_FLAGS"] = f"--xla_force_host_platform_device_count={devices}"
    command = [sys.executable, "-c", NOTEBOOK.replace("CLOCK", clock), *cells]
    done = subprocess.run(command, cwd=source, env=settings, stdout=subprocess.PIPE, check=True)
    return [float(line) for line in done.stdout.split()]


def own_loop():
    """The processor time to compile `Optimizer` under `jit(vmap(scan))`, beside version 0.2.0.

    It is the default algorithm, with one constraint and no budget.
    """
    with earlier_version() as earlier:
        cases = {
            "version 0.2.0": (earlier, "None"),
            "today": (ROOT, "None"),
            "today, with compiler_options()": (ROOT, "efjax.compiler_options()"),
        }
        rows = [
            (case, *cell_seconds(source, "off", 1, OWN_LOOP.format(options), clock="process_time"))
            for case, (source, options) in cases.items()
        ]
    frame = pd.DataFrame(rows, columns=["case", "seconds"])
    print(frame.assign(share=frame.seconds / frame.seconds[0]).round(2).to_string(index=False))
    save(frame, "own_loop")


def large():
    """One run of 163,840 evaluations on DTLZ2 at two populations, beside EvoMO's NSGA-III.

    The figure is the processor time of a second call, the answer included.
    """
    rows = []
    for library, population in LARGE_RUNS:
        (found,) = in_new_processes(time_large, [(library, population)])
        rows.append({"library": library, "population": population} | found)
        print(rows[-1], flush=True)
    save(pd.DataFrame(rows), "large")


def time_large(library, population):
    if library == "evomo":
        run = rivals.evomo("nsga3", "dtlz2", population)
        run(2 * population, 0)
    else:
        import efjax

        def run(evaluations, seed):
            problem, algorithm = efjax.problems.get("dtlz2"), efjax.auto(population)
            return efjax.minimize(
                problem, algorithm, evaluations=evaluations, seeds=[seed]
            ).front()[1]

        run(LARGE_BUDGET, 0)
    began = time.process_time()
    f = run(LARGE_BUDGET, 1)
    seconds = time.process_time() - began
    return {"seconds": seconds, "distance": np.median(np.linalg.norm(f, axis=1)) - 1}
