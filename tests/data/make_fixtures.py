"""Writes a small file of each format, which the tests then hold efjax to.

They stand for what users have stored. If a change makes one unreadable, write a migration and keep
the file; `python tests/data/make_fixtures.py` is for the files of a new format version.
"""

import json
import pathlib

import numpy as np

import efjax

HERE = pathlib.Path(__file__).parent
LOWER, UPPER, POPULATION = np.full(3, -5.0), 5.0, 12


def bowls(x, centre):
    return [(x**2).sum(), ((x - centre) ** 2).sum()]


def run(checkpoint, generations=3):
    return efjax.minimize(
        efjax.Problem(bowls, LOWER, UPPER, args=2.0, name="bowls"),
        efjax.ef_pd(POPULATION),
        evaluations=POPULATION * (generations + 1),
        seeds=[0, 7],
        snapshot_every=2 * POPULATION,
        checkpoint=checkpoint,
    )


def run_default(checkpoint, generations=3):
    problem = efjax.Problem(
        bowls, LOWER, UPPER, args=2.0, constraints=lambda x, _: x[0] - 1, name="bowls"
    )
    return efjax.minimize(
        problem,
        efjax.ef_plus(POPULATION),
        evaluations=POPULATION * (generations + 1),
        snapshot_every=2 * POPULATION,
        checkpoint=checkpoint,
    )


def ask_tell(checkpoint):
    algorithm = efjax.moead(POPULATION)
    return efjax.AskTell(LOWER, UPPER, objectives=2, algorithm=algorithm, checkpoint=checkpoint)


def main():
    for old in HERE.glob("*.ckpt"):
        old.unlink()
    result = run(HERE / "minimize.ckpt")
    result.save(HERE / "result.npz")
    run_default(HERE / "default.ckpt")
    search = ask_tell(HERE / "asktell.ckpt")
    for _ in range(2):
        search.tell([bowls(x, 2.0) for x in search.ask()])
    expected = {"x": result.x, "f": result.f, "told": search.result().f, "asked": search.ask()}
    text = json.dumps({name: array.tolist() for name, array in expected.items()})
    (HERE / "expected.json").write_text(text + "\n")


if __name__ == "__main__":
    main()
