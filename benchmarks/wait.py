"""How long the README's example keeps a user waiting, beside an earlier commit.

python -m benchmarks.wait [--commit fb7a49c] [--rounds 5]
"""

import argparse
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd

from benchmarks.store import RESULTS

ROOT = Path(__file__).parent.parent
# Runs each argument as a notebook would run a cell, and prints its seconds.
NOTEBOOK = """
import sys, time
names = {"__name__": "__main__"}
for cell in sys.argv[1:]:
    began = time.perf_counter()
    exec(cell, names)
    print(time.perf_counter() - began)
"""


def seconds(source, cache, *cells):
    settings = os.environ | {"PYTHONPATH": str(source), "EFJAX_CACHE": cache}
    command = [sys.executable, "-c", NOTEBOOK, *cells]
    done = subprocess.run(command, cwd=source, env=settings, stdout=subprocess.PIPE, check=True)
    return [float(line) for line in done.stdout.split()]


def waits(source):
    cell = re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)[1]
    edited = cell.replace("(x - 2) ** 2", "jnp.abs(x - 3)")
    assert edited != cell
    with tempfile.TemporaryDirectory() as cache:
        first, again, after_edit = seconds(source, cache, cell, cell, edited)
        (restarted,) = seconds(source, cache, cell)
    return {
        "the first call ever": first,
        "the same cell again": again,
        "the cell with its objective edited": after_edit,
        "the first call in a new process": restarted,
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--commit", default="fb7a49c")
    parser.add_argument("--rounds", type=int, default=5)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as earlier:
        archive = subprocess.check_output(["git", "archive", options.commit, "efjax"], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", earlier], input=archive, check=True)
        subprocess.run([sys.executable, "-m", "compileall", "-q", earlier, ROOT / "efjax"])
        # The two take turns, so that a noisy spell slows both.
        rounds = [(waits(ROOT), waits(earlier)) for _ in range(options.rounds)]
    now, before = (pd.DataFrame(side) for side in zip(*rounds, strict=True))
    columns = {"seconds": now, "seconds_before": before, "ratio": now / before}
    frame = pd.DataFrame({name: rows.median() for name, rows in columns.items()}).round(2)
    frame.to_csv(RESULTS / "wait.csv", index_label="case")
    print(frame.to_string())


if __name__ == "__main__":
    main()
