"""A result in a few lines, for terminals and notebooks."""

import collections
import html
from typing import Any

import numpy as np

from efjax.results.data import Runs
from efjax.trees import is_array, is_traced

MOST_OBJECTIVES = 6  # whose ranges are listed

Facts = dict[str, str]


def as_text(result: Runs) -> str:
    facts = _facts(result)
    width = max(map(len, facts))
    lines = (f"  {name:<{width}}  {fact}" for name, fact in facts.items())
    return "\n".join([_title(result), *lines])


def as_html(result: Runs) -> str:
    left = 'style="text-align: left"'
    rows = "".join(
        f"<tr><th {left}>{html.escape(name.strip())}</th><td {left}>{html.escape(fact)}</td></tr>"
        for name, fact in _facts(result).items()
    )
    return f"<b>{html.escape(_title(result))}</b><table>{rows}</table>"


def counted(number: int, noun: str) -> str:
    return f"1 {noun}" if number == 1 else f"{number:,} {noun}s"


def span(values: Any, style: str = ",") -> str:
    """The range of some numbers, or their one value."""
    low, high = np.min(values), np.max(values)
    return f"{low:{style}}" if low == high else f"{low:{style}} to {high:{style}}"


def _title(result: Runs) -> str:
    algorithm = f" of {result.algorithm}" if result.algorithm else ""
    return f"Result{algorithm}" + (f" on {result.problem}" if result.problem else "")


def _facts(result: Runs) -> Facts:
    if not holds_runs(result):
        return {name: _outline(getattr(result, name)) for name in ("x", "f", "valid")}
    valid, failures = np.asarray(result.valid), np.asarray(result.failures).sum(dtype=int)
    each, points = " a run" if result.shape else "", valid.sum(axis=-1)
    facts = {"runs": " × ".join(map(str, result.shape)) or "1"}
    if result.configurations:
        facts["settings"] = ", ".join(name for name, _ in result.configurations[0])
    facts["evaluations"] = span(np.asarray(result.evaluations)) + each
    if result.ending is not None:
        reasons = collections.Counter(np.ravel(result.reason).tolist())
        listed = (f"{reason} ({count})" for reason, count in reasons.items())
        facts["ended by"] = ", ".join(listed if len(reasons) > 1 else reasons)
    if failures:
        facts["failures"] = f"{failures:,} in all"
    if not valid.any():
        return facts | {"front": "empty: nothing feasible and finite was found"}
    facts["front"] = f"{span(points)} {'points' if points.max() > 1 else 'point'}{each}"
    return facts | _ranges(np.asarray(result.f)[valid], result)


def _ranges(f: np.ndarray, result: Runs) -> Facts:
    facts = {}
    for name, column, up in zip(result.names, f.T[:MOST_OBJECTIVES], result.maximize, strict=False):
        # The space keeps an objective called "runs" apart from that fact.
        facts[f"{name} "] = span(column, ".4g") + (", maximised" if up else "")
    hidden = f.shape[1] - MOST_OBJECTIVES
    return facts | ({"...": counted(hidden, "more objective")} if hidden > 0 else {})


def holds_runs(result: Runs) -> bool:
    """Whether the fields are what a run made: tracing and `tree.map` can put anything there."""
    parts = result.f, result.valid, result.evaluations, result.failures
    if is_traced(parts) or not all(map(is_array, parts)):
        return False
    f, valid, *counts = parts
    return (
        f.ndim >= 2
        and f.dtype.kind == "f"
        and (valid.dtype, valid.shape) == (bool, f.shape[:-1])
        and valid.size > 0
        and all(count.shape == result.shape and count.dtype.kind in "iu" for count in counts)
    )


def _outline(value: Any) -> str:
    if hasattr(value, "shape") and hasattr(value, "dtype"):
        return f"{value.dtype}{list(value.shape)}"
    return f"{value!r:.60}".partition("\n")[0]
