"""A result's candidates, evaluated by another problem."""

import dataclasses
import math
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PRNGKeyArray

from efjax.problems.evaluation import OutputSpec, Values, directions, total_violation
from efjax.problems.problem import Problem
from efjax.problems.reader import FAILED
from efjax.random import threefry
from efjax.results.aux_trees import stacked_aux
from efjax.results.data import History, Runs, SetModel, nondominated
from efjax.selection.dominance import first_front
from efjax.trees import is_traced, map_arrays

R = TypeVar("R", bound=Runs)


def rescore(result: R, problem: Problem, key: PRNGKeyArray | None) -> R:
    """See `Result.rescore`."""
    if not isinstance(problem, Problem):
        raise TypeError(f"`problem` is {problem!r:.60}. Pass an efjax.Problem of the same space.")
    if problem.noisy and key is None:
        raise ValueError("This problem is noisy: pass a key, as in result.rescore(problem, key).")
    shape = result.valid.shape
    rows = problem.exact_space.layout.flatten(result.x).reshape(math.prod(shape), problem.variables)
    # Rows that only pad a result, and failures, are no candidates.
    is_candidate = (result.violation < np.inf).ravel()
    values, form = _evaluated(problem, rows, is_candidate, key)
    xp: Any = np if problem.host else jnp
    is_finite = is_candidate & xp.isfinite(xp.hstack(values[:3])).all(axis=1)
    violation = xp.where(is_finite, total_violation(values, problem.tolerance), np.inf)
    failures = (is_candidate & ~is_finite).reshape(shape).sum(axis=-1, dtype=np.int32)
    (f, g, h, extras), violation = map_arrays(
        lambda a: a.reshape(shape + a.shape[1:]), (values, violation)
    )
    maximize, history = directions(problem.maximize, form), result.history
    return dataclasses.replace(
        result,
        f=f,
        g=g if form.constraints else None,
        h=h if form.equalities else None,
        aux=(extras or {}).get("aux"),
        violation=violation,
        valid=_fronts(f, violation == 0, maximize),
        failures=failures,
        maximize=maximize,
        problem=problem.name,
        names=form.names or (),
        constraints=form.constraint_names,
        # The rest speaks of the first problem's values.
        history=History(history.evaluations, history.shares, history.members),
        set_model=result.set_model and SetModel(result.set_model.widths),
        **dict.fromkeys(
            ("standard_error", "log", "inherited", "shortfall", "signature", "within", "wish")
        ),  # type: ignore[arg-type]
    )


def _evaluated(
    problem: Problem, rows: Any, is_candidate: Any, key: PRNGKeyArray | None
) -> tuple[Values, OutputSpec]:
    """A Python objective is called once for each distinct candidate."""
    if not problem.host:
        objective = problem.traced()
        return objective(jnp.asarray(rows, float), threefry(key)), objective.trace.form
    is_candidate = np.asarray(is_candidate)
    distinct, inverse = np.unique(
        np.asarray(rows, float)[is_candidate], axis=0, return_inverse=True
    )
    reader, found = problem.call_python(distinct, key)
    entries = [FAILED] * len(rows)
    for row, place in zip(np.flatnonzero(is_candidate), inverse.ravel(), strict=True):
        entries[row] = found[place]
    aux = stacked_aux([[entry.aux for entry in entries]], (len(rows),))
    return reader.values(entries)._replace(extras={"aux": aux}), reader.form


def _fronts(f: Any, feasible: Any, maximize: tuple[bool, ...]) -> Any:
    """Each run's nondominated rows among the feasible."""
    if is_traced(f) or isinstance(f, jax.Array):
        costs = jnp.where(feasible[..., None], f * np.where(maximize, -1.0, 1.0), 0)
        return jnp.vectorize(first_front, signature="(n,m),(n)->(n)")(costs, feasible)
    valid = np.zeros_like(feasible)
    for run in np.ndindex(f.shape[:-2]):
        rows = np.flatnonzero(feasible[run])
        valid[run][rows[nondominated(f[run][rows], maximize)]] = True
    return valid
