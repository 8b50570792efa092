"""Pins release 0.3.0: its names and signatures, and its files of a constrained JAX problem.

Its part of `release_0_3/` was written by commit 4185d72, with `python -m data.make_release_0_3` in
`tests/`. The tests hold every later efjax to it, so it is never written again.
"""

import json
import pathlib
import shutil
import tempfile

from data.make_release import offered
from data.make_release_0_2 import auto_problems

import efjax

FOLDER = pathlib.Path(__file__).parent / "release_0_3"
ALGORITHMS = {"moead": (efjax.moead(12), 120, 360), "auto": (efjax.auto(12), 2_640, 3_000)}


def constrained(name, checkpoint, evaluations, **options):
    problem, algorithm = auto_problems()["constrained"], ALGORITHMS[name][0]
    options |= {"evaluations": evaluations, "checkpoint": checkpoint, "record": name == "moead"}
    return efjax.minimize(problem, algorithm, **options)


def main():
    FOLDER.mkdir(exist_ok=True)
    lines = [f"{json.dumps(name)}: {json.dumps(value)}" for name, value in offered().items()]
    (FOLDER / "names.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    for name, (_, saved, _) in ALGORITHMS.items():
        constrained(name, FOLDER / f"{name}.ckpt", saved).save(FOLDER / f"{name}.npz")
    path = shutil.copy(FOLDER / "moead.ckpt", tempfile.mkdtemp())
    constrained("moead", path, ALGORITHMS["moead"][2]).save(FOLDER / "moead_resumed.npz")


if __name__ == "__main__":
    main()
