"""The runs in a checkpoint of format version 1 or 2, as today's sections.

Those files hold an algorithm's state by the private names of its parts, in the order of its
leaves. A frozen algorithm gets its state back. Of `auto`, the evaluated rows are taken out of it.
"""

import functools
import json
from typing import Any

import jax
import numpy as np

from efjax.compat.headers import header as todays_header
from efjax.optimizer.report import Report
from efjax.optimizer.search import Search
from efjax.optimizer.setup import Setup
from efjax.plain import from_json
from efjax.population import Population
from efjax.selection.archive import spread
from efjax.storage import Record
from efjax.trees import numbered_leaves, to_numpy

Arrays = dict[str, Any]


def journal_line(line: list[Any]) -> list[Any]:
    """One of version 2 has no candidate."""
    return [*line, None][:5]


def runs(file: Record, setup: Setup, extras: Any) -> dict[int, dict[str, Arrays]] | None:
    """Each seed's sections; `None` for a file of today. `extras` is like a row's."""
    if file.header["version"] > 2:
        return None
    header, arrays, search = todays_header(file.header), file.arrays, setup.search
    members = search.algorithm.member_names if header["revision"] is None else _members(file.header)
    counts = {"charged": 0, "failures": 0, "free": 0, "members": np.array(members)}
    found: dict[int, dict[str, Arrays]] = {}
    for seed in map(int, header.get("aux", [header["seed"]] if "seed" in header else [])):
        found[seed] = {"run": dict(counts)}
    for row, seed in enumerate(arrays["seeds"].tolist()):
        run = found[seed] = _begun(file, row, seed, setup)
        state, spent = _below(arrays, "progress/", row), run["history"]["evaluations"][-1]
        run["run"] = counts | {"charged": spent, "failures": state["failures"]}
        if header["revision"] is None:
            run["state"] = numbered_leaves("", _leaves(state, setup.python))
        held = _held_rows(state, setup, extras)
        if header["revision"] is not None:
            run |= _answer(held, state, setup)
        if setup.python:
            run["scaling"], run["held"] = {"offset": 0.0, "scale": 1.0}, held
        elif held:  # for an objective with a callback
            rows = next(iter(held.values()))
            x = (rows.extras or {}).get("x", search.place(rows.x))
            run["latest"] = {"x": x, "f": rows.f * search.signs, "violation": rows.violation}
    for seed, run in found.items() if setup.python else ():
        _add_evaluations(run, _below(arrays, f"ledger/{seed}/"), header, seed, setup)
        if batch := _below(arrays, "batch/"):
            run["pending"] = {"unit": batch["unit"], "x": batch["rows"], "keys": batch["keys"]}
    return found


def _below(arrays: Arrays, stem: str, row: Any = ...) -> Arrays:
    return {name.removeprefix(stem): a[row] for name, a in arrays.items() if name.startswith(stem)}


def _layers(header: dict[str, Any]) -> list[dict[str, Any]]:
    """The descriptions of auto's wrappers, outermost first, and then of its ensemble."""
    layers = [header["identity"]["algorithm"]]
    while "members" not in layers[-1]:
        layers.append(layers[-1]["inner"])
    return layers


def _members(header: dict[str, Any]) -> list[str]:
    *wrappers, ensemble = _layers(header)
    added = {"Relaxing": ["relaxed"], "Resampling": ["repeats"]}
    names = [member["name"] for member in ensemble["members"].values() if isinstance(member, dict)]
    return names + [name for layer in wrappers[::-1] for name in added.get(layer["type"], [])]


def _sizes(header: dict[str, Any], setup: Setup) -> tuple[int, int]:
    """The evaluations of the first sample, and of a generation."""
    if todays_header(header)["revision"] is None:
        return setup.search.first_size, setup.search.slots
    layers, starts = _layers(header), len(setup.starts.rows)
    slots = layers[-1]["generation_size"] + sum(layer.get("charge", 0) for layer in layers)
    least = max(layers[-1]["sample_size"], starts) - (starts - len(setup.search.initial))
    budget = header["terms"]["evaluations"] or least
    return min(budget, least + (budget - least) % slots), slots


def _begun(file: Record, row: int, seed: int, setup: Setup) -> dict[str, Arrays]:
    """A run's history, log, snapshots and patience."""
    header, arrays = file
    shares = np.split(arrays["shares"], np.cumsum(arrays["progress/generation"]))[row]
    first, slots = _sizes(header, setup)
    spent = first + slots * np.arange(len(shares) + 1, dtype=np.int32)
    shares = np.pad(shares, ((1, 0), (0, 0)), constant_values=np.nan)
    run = {"history": {"evaluations": spent, "shares": shares}}
    if log := _below(arrays, f"log/{seed}/"):
        run["log"] = log
    if count := arrays["snapshots"][row]:
        rows = arrays["snapshots"][:row].sum() + np.arange(count)
        generations = header["identity"]["snapshot_every"] * np.arange(count)
        run["snapshots"] = _below(arrays, "snapshot_", rows) | {"generation": generations}
    if best := header.get("best", {}).get(str(seed)):
        run["patience"] = dict(zip(("costs", "violation", "since"), from_json(best), strict=True))
    return run


def _populations(state: Arrays) -> list[str]:
    """The paths of all that hold evaluated rows."""
    stems = [name.removesuffix("violation") for name in state if name.endswith("/violation")]
    return [stem for stem in stems if f"{stem}x" in state and f"{stem}f" in state]


def _leaves(state: Arrays, python: bool) -> list[Any]:
    """In version 1, a Python objective's rows did not carry their places among the evaluations."""
    leaves, stems = [], _populations(state)
    for name, leaf in state.items():
        leaves.append(leaf)
        stem = name.removesuffix("violation")
        if python and stem in stems and f"{stem}cargo/aux" not in state:
            leaves.append(np.full(leaf.shape, -1, np.int32))
    return leaves


def _held_rows(state: Arrays, setup: Setup, extras: Any) -> dict[str, Population]:
    """The evaluated rows in a state, by their paths."""
    if any("/states/" in name for name in state):  # of two ensembles, the one without a penalty
        state = {
            name.replace("cargo/1/", "cargo/"): leaf[0] if "/states/" in name else leaf
            for name, leaf in state.items()
            if not name.endswith("cargo/0")
        }
    units = next((leaf for name, leaf in state.items() if name.endswith("/units")), np.ones(()))
    structure: Any = jax.tree.structure(extras)
    held = {}
    for stem in _populations(state):
        parts = _below(state, stem)
        violation, limits = parts["violation"], parts.get("limits")
        if limits is not None:  # a population may have ignored them, or seen them in other units
            limits = limits * np.where(units > 0, units, 1).astype(limits.dtype)
            violation = np.where(np.isinf(violation), violation, np.maximum(limits, 0).sum(axis=1))
        leaves = list(_below(parts, "cargo/").values())
        carried = structure.unflatten(leaves) if len(leaves) == structure.num_leaves else None
        rows = parts["x"], parts["f"], violation, setup.form.constrained
        held[stem] = Population(*rows, limits=limits, error=parts.get("error"), extras=carried)
    return held


def _answer(held: dict[str, Population], state: Arrays, setup: Setup) -> dict[str, Arrays]:
    """The answer of `auto`, and its good rows, which it chose from its populations and archive."""
    parts = [rows for stem, rows in held.items() if "/populations/" in stem or "/archive/" in stem]
    pool = jax.tree.map(lambda *columns: np.concatenate(columns), *parts)
    measured = [rows for stem, rows in held.items() if stem.endswith("/answer/")]
    counts = state["failures"], state.get("shortfall")
    with jax.enable_x64(setup.x64):
        report = _report(setup.search, pool, measured, len(parts[0]), *counts)
    return to_numpy(report).sections()


@functools.partial(jax.jit, static_argnums=3)
def _report(search: Search, pool: Population, measured: Any, size: int, *counts: Any) -> Report:
    rows = spread(pool, size)
    return search.report_rows(measured[0] if measured else rows, rows, *counts)


def _add_evaluations(
    run: dict[str, Arrays], ledger: Arrays, header: dict[str, Any], seed: int, setup: Setup
) -> None:
    """Version 2 kept a digest of each candidate, and version 1 nothing but their number."""
    count = run["run"]["charged"]
    numbers = np.arange(count, dtype=">u8").view(np.uint8).reshape(count, 8)
    blank = {"keys": np.pad(numbers, ((0, 0), (8, 0))), "widths": np.ones(count, np.int32)}
    evaluations: Arrays = ledger or blank | {"values": np.full(count, np.nan)}
    x = {
        place: row
        for stem, rows in run.pop("held", {}).items()
        if rows.extras and "/race/" not in stem  # its rows may be points of a model
        for place, row, violation in zip(
            rows.extras["aux"], setup.place(rows.x), rows.violation, strict=True
        )
        if place >= 0 and violation < np.inf
    }
    x |= dict(zip(ledger.get("repaired", ()), ledger.get("rows", ()), strict=True))
    aux = header.get("aux", {}).get(str(seed), {})
    text = "".join(json.dumps(aux.get(str(at))) + "," for at in range(len(evaluations["keys"])))
    run["evaluations"] = evaluations | {
        "x": np.array(list(x.values())),
        "kept": np.array(list(x), np.int32),
        "aux": np.frombuffer(text.encode(), np.uint8),
    }
    if ledger:
        free, *marks = ledger["marks"].tolist()
        run["run"]["free"] = free
    if ledger and "history" in run:
        spent = np.array(marks[: len(run["history"]["shares"])], np.int32) - free
        run["history"]["evaluations"] = spent
        values = np.split(ledger["values"], np.cumsum(ledger["widths"]))[free : free + spent[-1]]
        if header["began_in_version"] == 2:
            run["run"]["failures"] = sum(not np.isfinite(row).all() for row in values)
    if answer := run.get("answer"):
        rows = zip(answer["aux/0"], setup.place(answer["x"]), strict=True)
        answer["x"] = np.array([x.get(place, row) for place, row in rows])
        answer |= {"f": answer["f"].astype(float), "failures": np.int32(run["run"]["failures"])}
        run["run"]["charged"] = run["history"]["evaluations"][-1]
