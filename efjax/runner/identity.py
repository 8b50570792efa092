"""What makes two runs the same, in a form that can be stored and compared."""

import dataclasses
import functools
import hashlib
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from efjax import random
from efjax.problems.problem import Problem
from efjax.runner.compiling import tuned_jit
from efjax.runner.plan import Plan, with_plain_leaves

PROBES = 8


def identity(plan: Plan) -> dict[str, Any]:
    """All that decides a run's course, apart from its seed and budget."""
    problem, search = plan.problem, plan.search
    return {
        "precision": str(jnp.result_type(float)),
        "problem": {
            # A Python objective may be too dear to probe, so its name has to stand for it.
            "name": problem.name or (_name(problem.objective) if problem.on_host else None),
            "variables": problem.variables,
            "bounds": digest((search.space.lower, search.space.upper)),
            "integer": digest(np.array(search.space.integer)),
            "maximize": list(search.maximize),
            "constrained": search.constrained,
            "tolerance": describe(search.tolerance),
            "args": digest(problem.args),
            "noisy": problem.noisy,
        },
        "algorithm": describe(search.algorithm),
        "population": search.population,
        "initial": digest(search.initial),
        "snapshot_every": plan.snapshot_period,
    }


def probe(problem: Problem) -> list[list[float]]:
    """A JAX problem's values at fixed points, which tell it from another of the same name.

    No algorithm sees them.
    """
    if problem.on_host:
        return []
    values = tuned_jit(_probe)(with_plain_leaves(problem.anonymous()))
    return np.nan_to_num(np.concatenate(values, axis=1), nan=0, posinf=0, neginf=0).tolist()


def same_probe(stored: list[list[float]], current: list[list[float]]) -> bool:
    """Equal but for rounding, which differs between devices."""
    if np.shape(stored) != np.shape(current):
        return False
    size = np.abs(stored).max(axis=0, initial=0)
    return bool(np.all(np.abs(np.subtract(stored, current)) <= 1e-4 * size))


def first_difference(stored: Any, current: Any, path: str = "") -> str | None:
    """A setting that the file has otherwise. One that it lacks was added since, and is let pass."""
    if isinstance(stored, dict) and isinstance(current, dict):
        found = (first_difference(v, current.get(k), f"{path}.{k}") for k, v in stored.items())
        return next(filter(None, found), None)
    if stored == current:
        return None
    return f"{path.lstrip('.')} is {stored!r:.60} there and {current!r:.60} here"


def describe(value: Any) -> Any:
    """Settings as JSON."""
    if dataclasses.is_dataclass(value):
        fields = {f.name: describe(getattr(value, f.name)) for f in dataclasses.fields(value)}
        return {"name": fields.get("name"), "type": type(value).__name__} | fields
    if isinstance(value, tuple | list):
        return {"length": len(value)} | {str(i): describe(item) for i, item in enumerate(value)}
    if isinstance(value, np.ndarray | np.generic | jax.Array):
        return str(np.asarray(value)) if value.ndim == 0 else digest(value)
    if callable(value):
        return _function(value)
    return value if isinstance(value, str | int | float | None) else type(value).__name__


def digest(tree: Any) -> str:
    hasher = hashlib.sha256()
    for leaf in jax.tree.leaves(tree):
        if isinstance(leaf, jax.Array) and jnp.issubdtype(leaf.dtype, jax.dtypes.prng_key):
            leaf = jax.random.key_data(leaf)
        array = np.asarray(leaf)
        if array.dtype == object:
            hasher.update(type(leaf).__name__.encode())
        else:
            (array,) = with_plain_leaves([array]) if array.dtype.kind in "fiub" else (array,)
            hasher.update(repr(array.shape).encode() + array.tobytes())
    return hasher.hexdigest()[:16]


def _function(function: Any) -> Any:
    """Its name, with the numbers that it was built from."""
    if isinstance(function, functools.partial):
        bound = [function.func, *function.args, *(v for _, v in sorted(function.keywords.items()))]
        return describe(bound)
    cells = [cell.cell_contents for cell in getattr(function, "__closure__", None) or ()]
    numbers = [value for value in cells if isinstance(value, int | float)]
    return f"{_name(function)}{numbers or ''}"


def _name(function: Any) -> str:
    function = getattr(function, "func", function)
    return getattr(function, "__qualname__", type(function).__qualname__)


def _probe(problem: Problem) -> Any:
    key = jax.random.key(0, impl="threefry2x32")
    return problem.values(
        problem.space.decode(random.uniform(key, (PROBES, problem.variables))), key
    )
