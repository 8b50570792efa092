"""What each algorithm costs: its speed here beside EF-PD's, or its launches on an A100.

python -m benchmarks.algorithms
JAX_PLATFORMS=cpu python -m benchmarks.algorithms --a100    # see a100.py for what it needs
"""

import argparse
import time

import jax
import numpy as np
import pandas as pd

import efjax
from benchmarks.a100 import compile_for_a100, loop_cost
from benchmarks.store import RESULTS
from efjax.algorithms import REGISTRY

GENERATIONS = 101  # a length that no inner loop has


def microseconds(problem, algorithm, **options):
    """The time of an evaluation in one call of `minimize`."""
    began = time.perf_counter()
    result = jax.block_until_ready(efjax.minimize(problem, algorithm, **options))
    return 1e6 * (time.perf_counter() - began) / int(result.evaluations.sum())


def speed(algorithm, problem):
    efjax.minimize(problem, algorithm, evaluations=problem.population)
    return {"microseconds": microseconds(problem, algorithm, seeds=600_000 // problem.evaluations)}


def a100(algorithm, problem):
    slots = algorithm.slots(problem.population)
    budget = problem.population + GENERATIONS * slots
    search = jax.vmap(lambda key: efjax.run(key, problem, algorithm, evaluations=budget))
    program = compile_for_a100(search, np.zeros((30, 2), np.uint32))
    cost = loop_cost(program.as_text(), GENERATIONS)
    megabytes = program.memory_analysis().temp_size_in_bytes / 1e6
    return {"slots": slots, **cost._asdict(), "megabytes": megabytes}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--a100", action="store_true")
    measure = a100 if parser.parse_args().a100 else speed
    rows = []
    for name in ("zdt1", "uf8"):
        for label, factory in REGISTRY.items():
            rows.append(
                {
                    "problem": name,
                    "algorithm": label,
                    **measure(factory(), efjax.problems.get(name)),
                }
            )
            print(rows[-1], flush=True)
    frame = pd.DataFrame(rows)
    if measure is speed:
        baseline = frame[frame["algorithm"] == "ef_pd"].set_index("problem")["microseconds"]
        frame["times_ef_pd"] = frame["microseconds"] / frame["problem"].map(baseline)
    frame.round(2).to_csv(RESULTS / f"algorithms_{measure.__name__}.csv", index=False)


if __name__ == "__main__":
    main()
