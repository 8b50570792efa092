"""What an evaluation costs `auto` in three objectives, as its population grows.

python -m benchmarks.large_populations

It takes the processor time of a second call on DTLZ2, the answer included.
"""

import time

import pandas as pd

import efjax
from benchmarks.store import save

BUDGET = 163_840


def measure(population):
    problem = efjax.problems.get("dtlz2", objectives=3)
    for seed in range(2):
        began = time.process_time()
        result = efjax.minimize(problem, efjax.auto(population), evaluations=BUDGET, seeds=[seed])
    microseconds = 1e6 * (time.process_time() - began) / BUDGET
    return {"population": population, "microseconds": microseconds, "rows": int(result.valid.sum())}


if __name__ == "__main__":
    frame = pd.DataFrame(map(measure, (1_024, 16_384)))
    print(frame.assign(ratio=frame.microseconds / frame.microseconds[0]))
    save(frame, "large_populations")
