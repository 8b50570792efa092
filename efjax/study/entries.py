"""What a study compares: labelled problems and algorithms, and the problems' reference fronts."""

import collections
import os
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from efjax import algorithms, checks, problems
from efjax.framework.algorithm import Algorithm
from efjax.identity.settings import describe
from efjax.points.reading import read_reference
from efjax.problems import Problem
from efjax.problems.dataframes import by_objective
from efjax.results.data import default_names
from efjax.results.scores import Points, checked_reference

Problems = Problem | str | Iterable[Problem | str] | Mapping[str, Problem | str]
Algorithms = Algorithm | str | Iterable[Algorithm | str] | Mapping[str, Algorithm | str]

SUITES = {
    **{
        suite: tuple(name for name in problems.PAPER if name.startswith(suite))
        for suite in ("zdt", "dtlz", "wfg", "uf")
    },
    "lircmop": problems.LIRCMOP,
    "mw": problems.MW,
    "paper": problems.PAPER,
    "engineering": problems.ENGINEERING,
}
_AS_GIVEN = {"set_aside": "scouts"}  # from a field to the setting that fills it


class Reference(NamedTuple):
    points: Points
    source: str  # "given", "true", or "merged" from all runs on the problem


def label_problems(given: Problems) -> dict[str, Problem]:
    if isinstance(given, Mapping):
        return _by_label("problem", given, _problem)
    chosen = [_problem(item) for entry in _listed(given) for item in _expanded(entry)]
    return _by_label("problem", _numbered([p.name or "problem" for p in chosen], chosen), _problem)


def label_algorithms(given: Algorithms) -> dict[str, Algorithm]:
    """Variants of one algorithm are labelled by the setting in which they differ."""
    if isinstance(given, Mapping):
        return _by_label("algorithm", given, algorithms.resolve)
    chosen = [algorithms.resolve(item) for item in _listed(given)]
    labels = [
        _variant(one, [other for other in chosen if other.name == one.name]) for one in chosen
    ]
    return _by_label("algorithm", _numbered(labels, chosen), algorithms.resolve)


def given_references(
    labelled: dict[str, Problem], references: Mapping[Any, Any]
) -> dict[str, Reference]:
    """Checked fronts by label, from arrays or files under a problem or its label."""
    found = {}
    for key, front in references.items():
        matches = [label for label, problem in labelled.items() if problem is key or label == key]
        matches = matches or [label for label in labelled if label.lower() == str(key).lower()]
        points = read_reference(front) if isinstance(front, str | os.PathLike) else front
        for label in matches or [checks.one_of("problem in `references`", key, labelled)]:
            form = labelled[label].form
            ordered = by_objective(points, form.names or default_names(form.objectives))
            checked = checked_reference(ordered, form.objectives, f"The reference of {label}")
            found[label] = Reference(checked, "given")
    return found


def true_reference(problem: Problem) -> Reference | None:
    try:
        return Reference(np.asarray(problem.pareto_front(), np.float64), "true")
    except ValueError:
        return None


def _listed(given: Any) -> list[Any]:
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]


def _expanded(entry: Any) -> Iterable[Any]:
    return SUITES.get(entry.lower(), [entry]) if isinstance(entry, str) else [entry]


def _problem(item: Any) -> Problem:
    if not isinstance(item, Problem | str):
        raise TypeError(f"{item!r} is no problem. Give a built-in name or an efjax.Problem.")
    return problems.get(item) if isinstance(item, str) else item


def _by_label(kind: str, items: Mapping[Any, Any], resolve: Callable[[Any], Any]) -> dict[str, Any]:
    labelled = {str(label): resolve(item) for label, item in items.items()}
    if not items or len(labelled) < len(items):
        raise ValueError(f"A study needs one {kind} or more, labelled differently: {list(items)}.")
    return labelled


def _numbered(labels: list[str], items: list[Any]) -> dict[str, Any]:
    counts, numbered = collections.Counter(labels), {}
    for label, item in zip(labels, items, strict=True):
        free = label if counts[label] == 1 else None
        candidates = (f"{label} #{number}" for number in range(1, 2 * len(labels)))
        free = free or next(c for c in candidates if c not in numbered and c not in counts)
        numbered[free] = item
    return numbered


def _variant(algorithm: Algorithm, namesakes: list[Algorithm]) -> str:
    own, others = _flat(describe(algorithm)), [_flat(describe(other)) for other in namesakes]
    differing = [path for path in own if any(other.get(path) != own[path] for other in others)]
    settings = {f"{_AS_GIVEN.get(path[-1], path[-1])}={own[path]}": None for path in differing}
    readable = all(other.keys() == own.keys() for other in others) and not any(
        path[-1].isdigit() for path in differing
    )
    if readable and 0 < len(settings) <= 2:
        return f"{algorithm.name}({', '.join(settings)})"
    return algorithm.name


def _flat(node: Any, path: tuple[str, ...] = ()) -> dict[tuple[str, ...], Any]:
    if not isinstance(node, dict):
        return {path: node}
    return {at: v for name, child in node.items() for at, v in _flat(child, (*path, name)).items()}
