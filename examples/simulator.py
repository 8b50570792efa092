"""Optimise with an outside simulator: a program that is slow, and sometimes crashes.

    python examples/simulator.py

Kill it at any moment and start it again: it carries on from heat_sink.ckpt.
"""

import json
import math
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import efjax

BUDGET = 200
HOTTEST = 85.0  # °C

# A toy heat sink that reads a design and prints what it measures. Put your own command here.
SIMULATOR = [
    sys.executable,
    "-S",
    "-c",
    """
import json, sys
design = json.load(sys.stdin)
gap = 60 / design["fins"] - design["thickness"]
if gap < 0.3:
    sys.exit("meshing failed: the fins touch")
efficiency = 1 / (1 + design["height"] ** 2 / (4000 * design["thickness"]))
cooling = design["fins"] * design["height"] * efficiency * gap / (gap + 2)
mass = 50 + 0.16 * design["fins"] * design["height"] * design["thickness"]
print(json.dumps({"mass": mass, "temperature": 25 + 12000 / cooling}))
""",
]


def simulate(fins, height, thickness):
    """Mass and temperature, or NaNs, which tell efjax that this design failed."""
    design = json.dumps({"fins": int(fins), "height": height, "thickness": thickness})
    try:
        done = subprocess.run(
            SIMULATOR, input=design, capture_output=True, text=True, timeout=60, check=True
        )
    except subprocess.SubprocessError:
        return math.nan, math.nan
    measured = json.loads(done.stdout)
    return measured["mass"], measured["temperature"]


def main():
    search = efjax.AskTell(
        lower={"fins": 4, "height": 10, "thickness": 0.4},
        upper={"fins": 40, "height": 60, "thickness": 2.0},
        integer={"fins": True, "height": False, "thickness": False},
        objectives=2,
        algorithm=efjax.nsga2(20),
        checkpoint="heat_sink.ckpt",
    )
    with ThreadPoolExecutor(4) as pool:
        while search.evaluations < BUDGET:
            batch = search.ask()
            f = list(pool.map(simulate, batch["fins"], batch["height"], batch["thickness"]))
            search.tell(f, g=[temperature - HOTTEST for _, temperature in f])
            print(f"{search.evaluations} of {BUDGET} simulations")

    design, (mass, temperature) = search.result().pick()
    print(
        f"{design['fins']:.0f} fins of {design['height']:.1f} × {design['thickness']:.2f} mm: "
        f"{mass:.0f} g, {temperature:.1f} °C"
    )


if __name__ == "__main__":
    main()
