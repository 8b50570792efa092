"""A run as sections of named arrays, which is how a checkpoint holds it: see docs/formats.md."""

import itertools
import json
from typing import Any

import jax
import numpy as np

from efjax.compat.limits import constraints_or_nan, rows_with_limits
from efjax.optimizer.report import STORED_COLUMNS, STORED_ROWS, Report
from efjax.plain import from_json, to_json
from efjax.population import Population
from efjax.problems.reader import Entry
from efjax.results.data import Log
from efjax.runner.evaluations import KEY_BYTES, Batch, Candidate, Evaluations, Out, Scaling
from efjax.runner.packing import Packed
from efjax.runner.plan import Plan
from efjax.runner.runs import Best, Course, Run, Snapshot
from efjax.storage import Record
from efjax.trees import numbered_leaves

Section = dict[str, Any]
Sections = dict[str, Section]

# A later record holds only what these have gained.
GROWING = ("history", "log", "order", "evaluations")


def to_sections(run: Run, saved: tuple[int, int] = (0, 0)) -> Sections:
    """All of a run, but for the steps and the evaluations that have been `saved` before."""
    counts = {"charged": run.charged, "failures": run.failures, "free": run.evaluations.free}
    sections: Sections = {"run": counts | {"members": np.array(run.members, str)}}
    if run.begun:
        spent, shares, log, order = run.course()
        sections["history"] = {"evaluations": spent[saved[0] :], "shares": shares[saved[0] :]}
        first = spent[saved[0] - 1] if saved[0] else 0
        if order is not None:
            sections["order"] = {"places": order[first:]}
        if log is not None:
            sections["log"] = vars(jax.tree.map(lambda rows: rows[first:], log))
    if run.state is not None:
        sections["state"] = numbered_leaves("", run.state_leaves())
    if run.report is not None:
        sections |= run.report.sections()
    if run.snapshots:
        sections["snapshots"] = run.stacked_snapshots()._asdict()
    if len(run.evaluations):
        sections["evaluations"] = _of_evaluations(run.evaluations, saved[1])
    if run.pending is not None:
        sections["pending"] = _of_batch(run.pending)
    if run.out is not None:
        sections["out"] = _of_out(run.out)
        if run.out.asked is not None:
            sections["asked"] = _of_batch(run.out.asked)
    for name, part in {"patience": run.best, "scaling": run.scaling, "latest": run.latest}.items():
        if part is not None:
            sections[name] = part._asdict() if isinstance(part, tuple) else vars(part)
    return sections


def from_sections(seed: int, sections: Sections, plan: Plan) -> Run:
    counts = sections["run"]
    run = Run(seed, tuple(counts["members"].tolist()), failures=int(counts["failures"]))
    parts: dict[str, Any] = {}
    if "history" in sections:
        logged = sections.get("log")
        log = Log(**logged | constraints_or_nan(logged, plan.setup.form)) if logged else None
        order = order_in(sections) if plan.setup.python else None
        course = Course(**sections["history"], log=log, order=order)
        run = run.extended(course, int(counts["charged"]))
    if "answer" in sections:
        run = run.with_report(_to_report(sections, plan))
    if "state" in sections:
        leaves = [*_listed("", sections["state"]), run.report and run.report.archive]
        parts["state"] = Packed.of(leaves, merges=False)
    if "snapshots" in sections:
        columns = (sections["snapshots"][name] for name in Snapshot._fields)
        parts["snapshots"] = tuple(map(Snapshot, *columns))
    parts |= {
        "evaluations": evaluations_in(sections),
        "pending": _to_batch(sections.get("pending")),
    }
    if "out" in sections:
        parts["out"] = _to_out(sections["out"], _to_batch(sections.get("asked")))
    for field, name, kind in (
        ("best", "patience", Best),
        ("scaling", "scaling", Scaling),
        ("latest", "latest", Log),
    ):
        if name in sections:
            parts[field] = kind(**sections[name])
    return run.but(**parts)


def evaluations_in(sections: Sections) -> Evaluations:
    if "evaluations" not in sections:
        return Evaluations()
    return _to_evaluations(sections["evaluations"], int(sections["run"]["free"]))


def order_in(sections: Sections) -> np.ndarray:
    """The places of the evaluations that steps have taken in, in the order of the log."""
    if "order" in sections:
        return sections["order"]["places"]
    spent = sections["history"]["evaluations"][-1] if "history" in sections else 0
    return np.int32(sections["run"]["free"]) + np.arange(spent, dtype=np.int32)


def to_arrays(runs: dict[int, Sections]) -> dict[str, np.ndarray]:
    """The runs' sections of like shapes are stacked, as `section/number/name` with their seeds."""
    groups: dict[tuple[str, Any], dict[int, Section]] = {}
    for seed, sections in runs.items():
        for kind, section in sections.items():
            section = {name: np.asarray(a) for name, a in section.items() if a is not None}
            outline = tuple((name, a.shape, a.dtype) for name, a in section.items())
            groups.setdefault((kind, outline), {})[seed] = section
    arrays = {}
    for number, ((kind, outline), members) in enumerate(groups.items()):
        arrays[f"{kind}/{number}/seeds"] = np.array(list(members), np.uint32)
        for name, *_ in outline:
            arrays[f"{kind}/{number}/{name}"] = np.stack([s[name] for s in members.values()])
    return arrays


def from_records(records: list[Record]) -> dict[int, Sections]:
    """The last record's sections, of which those that grow are joined to the earlier ones'."""
    runs: dict[int, Sections] = {}
    pieces: dict[tuple[int, str, str], list[np.ndarray]] = {}
    for record in records:
        runs = {}
        for entry, stacked in record.arrays.items():
            kind, number, name = entry.split("/", 2)
            seeds = record.arrays[f"{kind}/{number}/seeds"].tolist() if name != "seeds" else []
            for seed, array in zip(seeds, stacked, strict=False):
                runs.setdefault(seed, {}).setdefault(kind, {})[name] = array
                if kind in GROWING:
                    pieces.setdefault((seed, kind, name), []).append(array)
    for (seed, kind, name), arrays in pieces.items():
        runs[seed][kind][name] = np.concatenate(arrays)
    return runs


def _listed(stem: str, section: Section) -> list[Any]:
    names = itertools.takewhile(section.__contains__, (f"{stem}{n}" for n in itertools.count()))
    return [section[name] for name in names]


def _to_report(sections: Sections, plan: Plan) -> Report:
    def filled(like: Any, stem: str, section: Section) -> Any:
        return jax.tree.unflatten(jax.tree.structure(like), _listed(stem, section))

    answer = sections["answer"]
    fields: Any = {name: answer.get(name) for name in Report._fields}
    if plan.search.has_limits or plan.setup.python:
        fields |= constraints_or_nan(answer, plan.setup.form)
    fields["aux"] = filled((plan.extras or {}).get("aux"), "aux/", answer)
    for kind in sections.keys() & STORED_ROWS:
        rows = sections[kind]
        named: Any = {name: rows.get(name) for name in STORED_COLUMNS}
        extras, constrained = filled(plan.extras, "extras/", rows), plan.search.constrained
        fields[kind] = Population(**named, constrained=constrained, extras=extras)
        if constrained and plan.search.has_limits:
            fields[kind] = rows_with_limits(fields[kind], plan.setup.form)
    return Report(**fields)


def _as_array(keys: Any) -> np.ndarray:
    return np.frombuffer(b"".join(keys), np.uint8).reshape(-1, KEY_BYTES)


def _of_batch(batch: Batch) -> Section:
    return batch._asdict() | {"keys": _as_array(batch.keys)}


def _to_batch(section: Section | None) -> Batch | None:
    if section is None:
        return None
    return Batch(section["unit"], section["x"], list(map(bytes, section["keys"])))


def _of_out(out: Out) -> Section:
    candidates = out.candidates.values()
    columns = {name: np.array([getattr(c, name) for c in candidates]) for name in Candidate._fields}
    return columns | {"keys": _as_array(out.candidates), "suggested": out.suggested}


def _to_out(section: Section, asked: Batch | None) -> Out:
    columns = section["unit"], section["x"], section["member"].tolist(), section["number"].tolist()
    candidates = dict(zip(map(bytes, section["keys"]), map(Candidate, *columns), strict=True))
    return Out(candidates, int(section["suggested"]), asked)


def _of_evaluations(evaluations: Evaluations, first: int) -> Section:
    places = range(first, len(evaluations))
    entries, kept = (
        evaluations.entries[first : places.stop],
        [p for p in places if p in evaluations.x],
    )
    aux = "".join(json.dumps(to_json(entry.aux)) + "," for entry in entries)
    return {
        "keys": _as_array(evaluations.keys_from(first)),
        "values": np.concatenate([[], *(entry.values for entry in entries)]),
        "widths": np.array([len(entry.values) for entry in entries], np.int32),
        "x": np.concatenate([[], *(evaluations.x[place] for place in kept)]),
        "kept": np.array(kept, np.int32),
        "aux": np.frombuffer(aux.encode(), np.uint8),
    }


def _to_evaluations(section: Section, free: int) -> Evaluations:
    values = np.split(section["values"], np.cumsum(section["widths"]))[:-1]
    aux = json.loads(b"[" + section["aux"].tobytes()[:-1] + b"]")
    kept = section["kept"].tolist()
    return Evaluations(
        places={key.tobytes(): place for place, key in enumerate(section["keys"])},
        entries=list(map(Entry, values, map(from_json, aux))),
        x=dict(zip(kept, section["x"].reshape(len(kept), -1), strict=True)) if kept else {},
        free=free,
    )
