"""The `Result` in a checkpoint and its journal, read without the problem."""

import dataclasses
import json
from typing import Any

import jax
import numpy as np
from jaxtyping import PyTree

from efjax.plain import from_json, to_json
from efjax.problems.evaluation import OutputSpec
from efjax.problems.grid import Grid
from efjax.problems.layout import Layout
from efjax.problems.variables import Leaf
from efjax.results import file
from efjax.results.aux_trees import stacked_aux
from efjax.results.choice import meets_limits
from efjax.results.data import REASONS, History, Log, Options, nondominated
from efjax.results.result import Result
from efjax.runner import sections
from efjax.runner.evaluations import Evaluations
from efjax.runner.journal import Journal
from efjax.runner.plan import Plan
from efjax.runner.runs import shares_among
from efjax.storage import FileFormatError, Path, Record
from efjax.trees import is_array, stack_padded

Json = dict[str, Any]


def description(plan: Plan) -> Json:
    """What a checkpoint's header must say, so that its rows can be read without the problem."""
    setup, layout = plan.setup, plan.setup.space.layout
    described = {
        "form": to_json(tuple(setup.form)),
        "tolerance": np.asarray(setup.tolerance).tolist(),
        "problem": setup.name,
        # As text, since a header that held NaN would never equal the last one.
        "within": setup.preference and json.dumps(np.asarray(setup.preference.within).tolist()),
        "algorithm": plan.search.algorithm.name,
        "aux": file.outline_of((plan.extras or {}).get("aux")),
    }
    # The parts of a network that are not searched would be written again at every save.
    if any(leaf.mask is not None or _is_constant_array(leaf) for leaf in layout.leaves):
        return described
    return described | {
        "x": file.outline_of(layout.structure.unflatten(range(len(layout.leaves)))),
        "leaves": [[leaf.kind, list(leaf.shape), _detail_as_json(leaf)] for leaf in layout.leaves],
        "labels": list(map(str, layout.labels or ())),
    }


def result_of(path: Path, records: list[Record], like: PyTree = None) -> Result:
    """The runs in a checkpoint, along a leading axis, with all that Python has evaluated."""
    header = records[-1].header
    if header["version"] < 3:
        raise FileFormatError(
            f"{path} is a checkpoint of efjax {header['efjax']}, which cannot be read without its "
            "problem. Resume it with `minimize` or `AskTell`."
        )
    stored, parts = _Stored(header, like), sections.from_records(records)
    evaluations = {seed: sections.evaluations_in(part) for seed, part in parts.items()}
    for seed, key, entry, x in Journal(path).read(header.get("token")):
        evaluations[seed].add(key, entry, x)
    seeds = [
        seed
        for seed, part in parts.items()
        if "answer" in part or len(evaluations[seed]) > evaluations[seed].free
    ]
    if not seeds:
        raise FileFormatError(f"{path} holds no evaluation yet. Go on with its run first.")
    runs = [stored.run(parts[seed], evaluations[seed]) for seed in seeds]
    result = stored.result(runs, [parts[seed] for seed in seeds], np.array(seeds, np.uint32))
    if "seed" in header:  # from `AskTell`, which has one run and knows no objective
        return result[0]
    endings: Any = np.array([_ending(parts[seed], header["planned"]) for seed in seeds], np.int32)
    result = dataclasses.replace(result, ending=endings if endings.any() else None)
    return result.with_origin({k: v for k, v in header["identity"].items() if k != "settings"})


class _Stored:
    """Reads runs by what a header says. Where it does not describe the variables, `x` is flat."""

    def __init__(self, header: Json, like: PyTree) -> None:
        identity = header["identity"]
        settings, self._described = identity["settings"], header.get("description", {})
        self._problem, self._is_python = settings["problem"], identity["language"] == "Python"
        self._algorithm = self._described.get("algorithm", settings["algorithm"]["name"])
        self._tolerance = self._described.get("tolerance", self._problem["tolerance"])
        self._form, self._reuses_log = _form_of(header), header.get("reuses_log")
        within = self._described.get("within")
        self._limits = {} if within is None else {"within": np.array(json.loads(within))}
        self._layout = _layout_of(self._described, self._problem["variables"], like)
        self._layout = dataclasses.replace(self._layout, python=self._is_python)

    def run(self, parts: sections.Sections, evaluations: Evaluations) -> Json:
        """A run's answer and log as arrays, with a flat `x`."""
        answer = dict(parts.get("answer", {}))
        spent = parts["history"]["evaluations"][-1] if "history" in parts else 0
        if not self._is_python:
            return answer | {
                "evaluations": spent,
                "log": Log(**parts["log"]) if "log" in parts else None,
            }
        later = np.arange(evaluations.free + spent, len(evaluations))
        log = self._log(evaluations, np.concatenate([sections.order_in(parts), later]))
        # An answer under noise has been measured, and a single draw must not displace it.
        if not answer or not self._problem["noisy"]:
            places = np.concatenate([answer.get("aux/0", np.arange(evaluations.free)), later])
            answer = self._answer(evaluations, places.astype(int), answer | self._limits)
        aux = [entry.aux for entry in evaluations.at(answer["aux/0"])]
        counts = {"evaluations": len(log.f), "failures": np.isinf(log.violation).sum()}
        free = np.arange(evaluations.free)
        inherited = self._log(evaluations, free) if self._reuses_log else None
        return answer | counts | {"log": log, "inherited": inherited, "aux": aux}

    def result(self, runs: list[Json], parts: list[sections.Sections], seeds: Any) -> Result:
        def field(name: str, fill: Any = np.nan) -> Any:
            values = [run.get(name) for run in runs]
            if any(value is None for value in values):
                return None
            return jax.tree.map(lambda *a: stack_padded(list(map(np.asarray, a)), fill), *values)

        logs = {kind: field(kind) for kind in ("log", "inherited")}
        valid, options = field("valid", False), self._layout.options
        if self._is_python:
            rows = [run["aux"] + [None] * (valid.shape[1] - len(run["aux"])) for run in runs]
            aux = stacked_aux(rows, valid.shape)
        else:
            leaves = {name: field(name) for name in runs[0] if name.startswith("aux/")}
            aux = file.rebuild(self._described.get("aux"), "aux", leaves)
        return Result(
            x=self._unflattened(field("x")),
            valid=valid,
            violation=field("violation", np.inf),
            **{name: field(name) for name in ("f", "g", "h", "within", "wish", "shortfall")},
            evaluations=field("evaluations").astype(np.int32),
            failures=field("failures").astype(np.int32),
            history=_history_of(parts),
            maximize=tuple(self._problem["maximize"]),
            problem=self._described.get("problem"),
            algorithm=self._algorithm,
            seed=seeds,
            names=self._form.names or (),
            constraints=self._form.constraint_names,
            labels=tuple(self._described.get("labels", ())),
            options=Options(options if any(options) else ()),
            aux=aux,
            standard_error=field("error"),
            **{k: a and dataclasses.replace(a, x=self._unflattened(a.x)) for k, a in logs.items()},
        )

    def _log(self, evaluations: Evaluations, places: np.ndarray) -> Log:
        tolerance = np.asarray(self._tolerance, float) if self._form.equalities else 0.0
        return evaluations.log(places, self._form, tolerance, self._problem["variables"])

    def _answer(self, evaluations: Evaluations, places: np.ndarray, stored: Json) -> Json:
        """The stored answer, with the evaluations that no step has taken in."""
        rows, count = self._log(evaluations, places), len(stored.get("f", ()))
        x = np.array(rows.x)
        competes = np.asarray(rows.violation == 0)
        if count:  # a very long run does not keep every candidate
            x[:count], competes[:count] = stored["x"], stored["valid"]
        competes &= np.isfinite(x).all(axis=1)
        maximize = tuple(self._problem["maximize"])
        if "within" in stored:  # rows past the limits are wanted only if no other meets them
            meets = competes & meets_limits(np.asarray(rows.f), stored["within"], maximize)
            competes = meets if meets.any() else competes
        best = nondominated(np.asarray(rows.f)[competes], maximize)
        valid = np.isin(np.arange(len(places)), np.flatnonzero(competes)[best])
        kept = valid | (np.arange(len(places)) < (count or len(places)))
        columns = vars(rows) | {"x": x, "valid": valid, "aux/0": places}
        return stored | {name: a if a is None else a[kept] for name, a in columns.items()}

    def _unflattened(self, rows: np.ndarray) -> PyTree:
        """NaN pads a short run, but it is no integer and no option."""
        for leaf, at in zip(self._layout.leaves, self._layout.columns, strict=True):
            if leaf.kind not in ("real", "around"):
                rows[..., at] = np.nan_to_num(rows[..., at])
        return self._layout.unflatten(rows)


def _form_of(header: Json) -> OutputSpec:
    if "description" in header:
        return OutputSpec(*from_json(header["description"]["form"]))
    if header["values"]:
        form: Any = (tuple(a) if isinstance(a, list) else a for a in header["values"]["form"])
        return OutputSpec(*form)
    problem = header["identity"]["settings"]["problem"]
    return OutputSpec(len(problem["maximize"]), names=tuple(problem["names"]) or None)


def _layout_of(described: Json, variables: int, like: PyTree) -> Layout:
    if "leaves" not in described:
        return Layout(jax.tree.structure(0), (Leaf("real", (variables,)),))
    leaves = [
        Leaf(kind, tuple(shape), detail=_detail_from_json(kind, detail))
        for kind, shape, detail in described["leaves"]
    ]
    if like is not None:
        models, structure = jax.tree.flatten(like)
        if len(models) != len(leaves):
            raise ValueError(
                f"`like` has {len(models)} leaves, but the stored x has {len(leaves)}."
            )
        return Layout(structure, tuple(leaves))
    # A class has become a dict, whose keys JAX sorts. So the leaves may have moved.
    numbers = file.rebuild(described["x"], "", {f"/{at}": at for at in range(len(leaves))})
    return Layout(_Ordered(numbers), tuple(leaves))


@dataclasses.dataclass(frozen=True)
class _Ordered:
    """Stands in for a tree structure: it puts each leaf where its number is."""

    numbers: PyTree

    def unflatten(self, leaves: list[Any]) -> PyTree:
        return jax.tree.map(leaves.__getitem__, self.numbers)


def _ending(parts: sections.Sections, planned: Json) -> int:
    """A checkpoint does not say why a run ended, but it shows whether its budget had room left."""
    spent = parts["history"]["evaluations"] if "history" in parts else [0]
    generation, budget = np.diff(spent).max(initial=1), planned.get("evaluations")
    is_spent = budget is not None and parts["run"]["charged"] + generation > budget
    return REASONS.index("evaluations" if is_spent else "interrupted")


def _history_of(parts: list[sections.Sections]) -> History:
    """That of the steps after the first sample."""
    names = [tuple(part["run"]["members"].tolist()) for part in parts]
    members = tuple(dict.fromkeys(name for own in names for name in own))
    spent, shares = [], []
    for part, own in zip(parts, names, strict=True):
        blank = {"evaluations": np.zeros(1, np.int32), "shares": np.zeros((1, len(own)))}
        history = part.get("history", blank)
        spent.append(history["evaluations"])
        shares.append(shares_among(members, own, history["shares"][1:]))
    return History(stack_padded(spent, np.nan)[:, 1:], stack_padded(shares, np.nan), members)


def _is_constant_array(leaf: Leaf) -> bool:
    return leaf.kind == "constant" and is_array(leaf.detail)


def _detail_as_json(leaf: Leaf) -> Any:
    if leaf.grid:
        return to_json(dataclasses.astuple(leaf.grid))
    return None if leaf.kind == "around" else to_json(leaf.detail)


def _detail_from_json(kind: str, stored: Any) -> Any:
    if kind in ("real", "integer"):
        return stored and Grid(*from_json(stored))
    return np.dtype(float) if kind == "around" else from_json(stored)


file.OTHER_READERS["efjax-checkpoint"] = result_of
