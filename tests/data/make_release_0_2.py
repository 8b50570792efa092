"""Pins release 0.2.0: its names and signatures, its files, and how its checkpoints go on.

`release_0_2/` was written by commit fb7a49c, with `python -m data.make_release_0_2` in `tests/`.
The tests hold every later efjax to it, so it is never written again.
"""

import json
import os
import pathlib
import shutil
import tempfile

import jax
import jax.numpy as jnp
import numpy as np
from data.make_release import awkward, offered

import efjax

FOLDER = pathlib.Path(__file__).parent / "release_0_2"
LOWER, UPPER = np.full(3, -5.0), 5.0

# With N = 20, these budgets pass the rules that recur every 10 generations or 10 N evaluations,
# both before and after the checkpoint, and the push, pull and deadline of PPS.
SAVED, RESUMED = 320, 720
FROZEN = {
    **{name: (name, {}) for name in ("bce", "ccmo", "eag", "ef_pd", "ef_pdi", "ef_plus", "frrmab")},
    **{name: (name, {}) for name in ("heia", "ibea", "moead", "moead_dra", "nsga2", "nsga3")},
    "pps": ("pps", {"deadline": 30}),
    "faithful": ("ef_pd", {"faithful": True}),
}


def frozen(label, checkpoint, evaluations):
    name, settings = FROZEN[label]
    algorithm = efjax.algorithms.REGISTRY[name](20, **settings)
    return efjax.minimize(awkward(), algorithm, evaluations=evaluations, checkpoint=checkpoint)


def bowls(x):
    return [(x**2).sum(), ((x - 2) ** 2).sum()]


def noisy_bowls(x, key):
    return jnp.array(bowls(x)) + 0.05 * jax.random.normal(key, (2,))


def limited(x):
    return efjax.Evaluation(bowls(x), g=0.5 - x[0], h=x[1] - x[2], aux={"sum": x.sum()})


def packing(x):
    value, weight = x["bits"] @ jnp.arange(1.0, 9.0), x["bits"] @ jnp.arange(2.0, 10.0) ** 0.5
    return {"value": value + x["kind"], "weight": weight + abs(x["order"] - jnp.arange(4)).sum()}


def auto_problems():
    space = {"bits": efjax.Binary(8), "kind": efjax.Choice([0, 3]), "order": efjax.Permutation(4)}
    return {
        "plain": efjax.Problem(bowls, LOWER, UPPER),
        "constrained": efjax.Problem(limited, LOWER, UPPER, tolerance=0.1),
        "noisy": efjax.Problem(noisy_bowls, LOWER, UPPER, noisy=True),
        "discrete": efjax.Problem(packing, space=space, maximize="value"),
        "gradients": efjax.Problem(bowls, LOWER, UPPER),
    }


def auto(kind, checkpoint, **options):
    algorithm = efjax.auto(12, gradients=kind == "gradients")
    options = {"evaluations": 3_000, "seeds": 2, "snapshot_every": 600} | options
    return efjax.minimize(auto_problems()[kind], algorithm, checkpoint=checkpoint, **options)


class Simulator:
    """It notes its candidates, and dies at one of its calls as if the process were killed."""

    def __init__(self):
        self.seen, self._last_words = [], None

    def __call__(self, x):
        if self._last_words and len(self.seen) == self._last_words[0]:
            self._last_words[1]()
        self.seen.append(x.copy())
        return [np.nan] * 2 if x[0] > 4 else limited(x)


def python(simulator, algorithm, checkpoint, evaluations=60, **options):
    problem = efjax.Problem.from_numpy(simulator, LOWER, UPPER, objectives=2, tolerance=0.5)
    options |= {"evaluations": evaluations, "checkpoint": checkpoint, "record": True}
    return efjax.minimize(problem, algorithm, **options)


def ask_tell(algorithm, checkpoint):
    options = {"objectives": ["near", "far"], "seed": 5, "checkpoint": checkpoint}
    return efjax.AskTell(LOWER, UPPER, algorithm=algorithm, **options)


def tell_the_rest(search):
    x = search.ask()
    rows = x[search.pending]
    search.tell([bowls(row) for row in rows], g=0.5 - rows[:, 0])
    return x


def study(directory, simulator):
    problems = {
        "traced": auto_problems()["plain"],
        "python": efjax.Problem.from_numpy(simulator, LOWER, UPPER, objectives=2, tolerance=0.5),
    }
    algorithms = [efjax.moead(12), efjax.auto(12)]
    return efjax.compare(problems, algorithms, seeds=2, evaluations=48, directory=directory)


def _killed(name, algorithm, calls):
    """Leaves the checkpoint and the journal as they were after so many calls."""
    scratch, simulator = pathlib.Path(tempfile.mkdtemp(), f"{name}.ckpt"), Simulator()

    def copy_both():
        for ending in ("", ".journal"):
            shutil.copy(f"{scratch}{ending}", FOLDER)

    simulator._last_words = calls, copy_both
    result = python(simulator, algorithm, scratch)
    return {f"{name}/seen": simulator.seen[:calls], f"{name}/log": result.log.x}


def main():
    FOLDER.mkdir()
    lines = [f"{json.dumps(name)}: {json.dumps(value)}" for name, value in offered().items()]
    (FOLDER / "names.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    scratch, expected = tempfile.mkdtemp(), {}
    for label in FROZEN:
        frozen(label, FOLDER / f"{label}.ckpt", SAVED)
        result = frozen(label, shutil.copy(FOLDER / f"{label}.ckpt", scratch), RESUMED)
        expected |= {f"{label}/f": result.f, f"{label}/shares": result.history.shares}
    for kind in auto_problems():
        path = FOLDER / f"auto_{kind}.ckpt"
        result = auto(kind, path, callback=lambda so_far: so_far.evaluations.min() >= 1_600)
        result.save(FOLDER / f"auto_{kind}.npz")
        expected |= {f"auto_{kind}/f": result.f, f"auto_{kind}/valid": result.valid}
    python(Simulator(), None, FOLDER / "auto_python.ckpt").save(FOLDER / "auto_python.npz")
    expected |= _killed("killed_auto", None, 31) | _killed("killed_moead", efjax.moead(12), 31)
    for name, algorithm in {"waiting_auto": None, "waiting_moead": efjax.moead(12)}.items():
        search = ask_tell(algorithm, FOLDER / f"{name}.ckpt")
        expected[f"{name}/told"] = np.vstack([tell_the_rest(search) for _ in range(3)])
        x = search.ask()
        search.tell([bowls(x[2]), bowls(x[0])], g=0.5 - x[[2, 0], 0], rows=[2, 0])
        search.result().save(FOLDER / f"{name}.npz")
        search = ask_tell(algorithm, shutil.copy(FOLDER / f"{name}.ckpt", scratch))
        expected[f"{name}/asked"] = [tell_the_rest(search) for _ in range(2)]
    study(FOLDER / "study", Simulator())
    np.savez_compressed(FOLDER / "expected.npz", **expected)
    print(sum(map(os.path.getsize, FOLDER.rglob("*"))), "bytes")


if __name__ == "__main__":
    main()
