"""What an evaluation of `ef_plus` costs beside one of EF-PD, by the number of variables.

python -m benchmarks.default_cost
"""

import pandas as pd

import efjax
from benchmarks.algorithms import microseconds
from benchmarks.store import RESULTS

VARIABLES = (2, 10, 30, 64, 100, 200, 1000)
PAIRS = 15


def measure(variables):
    problem = efjax.problems.get("zdt1", variables=variables)
    # The two take turns, so that a noisy spell slows both. The first pair compiles.
    pairs = pd.DataFrame(
        {
            name: microseconds(problem, name, seeds=8, progress=False)
            for name in ("ef_pd", "ef_plus")
        }
        for _ in range(1 + PAIRS)
    )[1:]
    pairs["ratio"] = pairs["ef_plus"] / pairs["ef_pd"]
    return {"variables": variables, **pairs.median()}


def main():
    frame = pd.DataFrame(map(measure, VARIABLES)).round(2)
    frame.to_csv(RESULTS / "default_cost.csv", index=False)
    print(frame.to_string(index=False))


if __name__ == "__main__":
    main()
