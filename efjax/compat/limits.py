"""Up to format version 3, rows held each constraint's value only if their algorithm used them."""

import dataclasses
from typing import Any

import jax
import numpy as np

from efjax.population import Population
from efjax.problems.evaluation import OutputSpec


def state_with_limits(leaves: list[Any], structure: Any, outlines: Any) -> list[Any]:
    """The leaves of a stored state, with NaN for the `limits` that today's `structure` adds.

    `outlines` has the `shape` and `dtype` of each of today's leaves.
    """
    if len(leaves) == len(outlines):
        return leaves
    numbered = jax.tree.leaves_with_path(structure.unflatten(range(len(outlines))))
    added = [at for path, at in numbered if getattr(path[-1], "name", None) == "limits"]
    if len(leaves) + len(added) != len(outlines):
        return leaves
    leaves = list(leaves)
    for at in added:
        leaves.insert(at, np.full(outlines[at].shape, np.nan, outlines[at].dtype))
    return leaves


def rows_with_limits(rows: Population, form: OutputSpec) -> Population:
    """Stored rows, with NaN for `limits` that they lack."""
    if rows.limits is not None:
        return rows
    width = form.constraints + 2 * form.equalities
    unknown: Any = np.full((len(rows), width), np.nan, rows.f.dtype)
    return dataclasses.replace(rows, limits=unknown)


def constraints_or_nan(section: dict[str, Any], form: OutputSpec) -> dict[str, Any]:
    """The `g` and `h` of a stored answer or log, with NaN for those that it lacks."""
    f, widths = section["f"], {"g": form.constraints, "h": form.equalities}
    unknown = {name: np.full((len(f), n), np.nan, f.dtype) for name, n in widths.items() if n}
    return {name: section.get(name, blank) for name, blank in unknown.items()}
