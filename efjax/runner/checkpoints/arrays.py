"""Runs as named arrays, with notes in JSON."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from efjax.optimizer.generations import start
from efjax.optimizer.search import RunState, Search
from efjax.plain import from_json, to_json
from efjax.problems.evaluation import Values
from efjax.problems.reader import FAILED, Entry
from efjax.results.runs import Log
from efjax.runner.ledger import KEY_BYTES, Ledger, salted
from efjax.runner.packing import unpacked
from efjax.runner.patience import Best
from efjax.runner.plan import Plan
from efjax.runner.runs import Run
from efjax.runner.steps import SEED
from efjax.trees import is_key, plain_keys, stack

Arrays = dict[str, Any]
_LOG = ("x", "f", "violation")


def pack(runs: list[Run], search: Search) -> tuple[Arrays, dict[str, Any]]:
    """A run that began before the problem's form was known holds only failures, and is replayed."""
    begun = [run for run in runs if run.begun and run.search is search]
    arrays: Arrays = {"seeds": np.array([run.seed for run in begun], np.uint32)}
    notes: dict[str, Any] = {"best": {t.seed: to_json(t.best) for t in begun if t.best}, "aux": {}}
    for run in runs:
        if run.ledger is not None:
            own, notes["aux"][run.seed] = _of_ledger(run.ledger)
            arrays |= {f"ledger/{run.seed}/{name}": array for name, array in own.items()}
    if not begun:
        return arrays, notes
    for run in (run for run in begun if run.log):
        log = run.whole_log()
        arrays |= {f"log/{run.seed}/{name}": getattr(log, name) for name in _LOG}
    arrays["shares"] = np.concatenate([run.all_shares() for run in begun])
    arrays["snapshots"] = np.array([len(run.snapshots) for run in begun])
    if snapshots := [snapshot for run in begun for snapshot in run.snapshots]:
        arrays["snapshot_f"], arrays["snapshot_valid"] = stack(snapshots)
    progress = stack([plain_keys(unpacked(run.progress)) for run in begun])
    return arrays | {_name(at): leaf for at, leaf in jax.tree.leaves_with_path(progress)}, notes


def unpack(arrays: Arrays, notes: dict[str, Any], plan: Plan) -> dict[int, Run]:
    """A `KeyError` names what does not fit the plan's algorithm."""
    runs = {
        int(seed): Run(int(seed), plan.search, ledger=_to_ledger(arrays, f"ledger/{seed}/", aux))
        for seed, aux in notes.get("aux", {}).items()
    }
    if not len(arrays["seeds"]):
        return runs
    structure: Any
    wanted, structure = jax.tree.flatten(_template(plan))
    names = [name for name in arrays if name.startswith("progress/")]
    if len(names) != len(wanted):
        raise KeyError("progress")
    progress = structure.unflatten(
        _stored(arrays, *pair) for pair in zip(names, wanted, strict=True)
    )
    shares = np.split(arrays["shares"], np.cumsum(progress.generation))
    snapshots = zip(arrays.get("snapshot_f", ()), arrays.get("snapshot_valid", ()), strict=True)
    for row, seed in enumerate(arrays["seeds"].tolist()):
        best = notes.get("best", {}).get(str(seed))
        run = runs.get(seed, Run(seed, plan.search)).but(
            progress=jax.tree.map(lambda leaf, row=row: leaf[row], progress),
            begun=True,
            generations=len(shares[row]),
            shares=(shares[row],),
            log=(Log(*(arrays[f"log/{seed}/{name}"] for name in _LOG)),) if plan.record else (),
            snapshots=tuple(next(snapshots) for _ in range(arrays["snapshots"][row])),
            best=best and Best(*from_json(best)),
        )
        lacks_ledger = plan.setup.python and run.ledger is None
        runs[seed] = run.but(ledger=_counting(run)) if lacks_ledger else run
    return runs


def keys_as_array(keys: Any) -> np.ndarray:
    return np.frombuffer(b"".join(keys), np.uint8).reshape(-1, KEY_BYTES)


def _of_ledger(ledger: Ledger) -> tuple[Arrays, dict[int, Any]]:
    entries = ledger.entries[: len(ledger.places)]
    arrays = {
        "keys": keys_as_array(ledger.places),
        "values": np.concatenate([[], *(entry.values for entry in entries)]),
        "widths": np.array([len(entry.values) for entry in entries], np.int32),
        "marks": np.array([ledger.free, *ledger.marks]),
        "repaired": np.array(list(ledger.repaired), np.int32),
        "rows": np.array(list(ledger.repaired.values())),
    }
    return arrays, {at: to_json(e.aux) for at, e in enumerate(entries) if e.aux is not None}


def _to_ledger(arrays: Arrays, stem: str, aux: dict[str, Any]) -> Ledger:
    values = np.split(arrays[f"{stem}values"], np.cumsum(arrays[f"{stem}widths"]))[:-1]
    free, *marks = arrays[f"{stem}marks"].tolist()
    return Ledger(
        places={key.tobytes(): place for place, key in enumerate(arrays[f"{stem}keys"])},
        entries=[Entry(own, from_json(aux.get(str(at)))) for at, own in enumerate(values)],
        free=free,
        marks=marks,
        repaired=dict(zip(arrays[f"{stem}repaired"].tolist(), arrays[f"{stem}rows"], strict=True)),
    )


def _counting(run: Run) -> Ledger:
    """Format version 1 kept no evaluations, so its ledger only counts them."""
    ledger = Ledger(marks=run.spent().tolist())
    for number in range(ledger.marks[-1]):
        ledger.add(salted(bytes(KEY_BYTES), 0, number), FAILED)
    return ledger


def _stored(arrays: Arrays, name: str, wanted: jax.ShapeDtypeStruct) -> Any:
    array = arrays[name]
    if is_key(wanted):
        array = jax.random.wrap_key_data(array, impl=wanted.dtype._impl)
    if (array.shape[1:], array.dtype) != (wanted.shape, wanted.dtype):
        raise KeyError(name)
    return array


def _template(plan: Plan) -> RunState:
    def begin(search: Search) -> RunState:
        x = search.first_candidates(SEED)
        f, g, h = (jnp.zeros((len(x), width)) for width in plan.setup.form[:3])
        extras = None if plan.setup.released else {"aux": jnp.zeros(len(x), jnp.int32)}
        return search.begin(SEED, x, Values(f, g, h, extras))

    with jax.enable_x64(plan.setup.x64):
        if plan.objective is None:
            return jax.eval_shape(begin, plan.search)
        return jax.eval_shape(start, plan.search, plan.objective, SEED)[0]


def _name(path: Any) -> str:
    return "progress/" + jax.tree_util.keystr(path, simple=True, separator="/")
