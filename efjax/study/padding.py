"""Stacking results whose populations, histories and members differ."""

import dataclasses
from typing import Any

import jax
import numpy as np

from efjax.results.aux_trees import stacked_aux
from efjax.results.data import History, SetModel, rows_of
from efjax.results.result import Result
from efjax.runner.runs import shares_among
from efjax.trees import is_array, stack_padded


def stack_results(results: list[Result]) -> Result:
    """Results of shape (seeds,), along a new first axis. Padding is NaN and not `valid`."""

    def field(name: str, fill: Any = 0) -> Any:
        values = [getattr(result, name) for result in results]
        if any(value is None for value in values):
            return None
        return jax.tree.map(lambda *a: stack_padded(a, fill) if is_array(a[0]) else a[0], *values)

    names = dict.fromkeys(result.algorithm for result in results)
    endings: Any = np.array([0 * r.failures if r.ending is None else r.ending for r in results])
    return dataclasses.replace(
        results[0],
        x=field("x", np.nan),
        f=field("f", np.nan),
        valid=field("valid", False),
        violation=field("violation", np.inf),
        evaluations=field("evaluations"),
        failures=field("failures"),
        seed=field("seed"),
        aux=field("aux", np.nan) if _is_alike(results) else _aux_by_row(results),
        standard_error=field("standard_error", np.nan),
        shortfall=field("shortfall"),
        g=field("g", np.nan),
        h=field("h", np.nan),
        within=field("within"),
        wish=field("wish", np.nan),
        bounds=field("bounds"),
        log=field("log", np.nan),
        set_model=_stack_models([result.set_model for result in results]),
        ending=endings if endings.any() else None,
        history=_stack_histories(results),
        algorithm=", ".join(filter(None, names)),
    )


def _stack_models(models: list[Any]) -> SetModel | None:
    """Trained models are kept only if all results have one of the same size."""
    if any(model is None for model in models):
        return None
    if len({np.shape(model.samples) for model in models}) > 1:
        models = [SetModel(model.widths) for model in models]
    return jax.tree.map(lambda *a: stack_padded(a, 0) if is_array(a[0]) else a[0], *models)


def _is_alike(results: list[Result]) -> bool:
    def outline(aux: Any) -> tuple[Any, ...]:
        leaves, structure = jax.tree.flatten(aux)
        return structure, *(np.shape(leaf)[2:] for leaf in leaves)

    return len({outline(result.aux) for result in results}) == 1


def _aux_by_row(results: list[Result]) -> Any:
    """A Python objective's `aux` may hold other things in each configuration."""
    seeds, rows = np.max([result.valid.shape for result in results], axis=0)
    items = [
        [
            rows_of(result.aux, at) if at[1] < result.valid.shape[1] else None
            for at in np.ndindex(seeds, rows)
        ]
        for result in results
    ]
    return stacked_aux(items, (len(results), seeds, rows))


def _stack_histories(results: list[Result]) -> History:
    """After a run's end its count of evaluations stands still. An absent member's share is 0."""
    histories = [result.history for result in results]
    members = tuple(dict.fromkeys(name for history in histories for name in history.members))
    ends, nans = [result.evaluations.max() for result in results], [np.nan] * len(results)

    def field(name: str, fills: list[Any]) -> Any:
        values = [getattr(history, name) for history in histories]
        return None if values[0] is None else _stack(values, fills)

    return History(
        evaluations=field("evaluations", ends),
        shares=_stack([shares_among(members, h.members, h.shares) for h in histories], nans),
        members=members,
        snapshot_evaluations=field("snapshot_evaluations", ends),
        f=field("f", nans),
        valid=field("valid", [False] * len(results)),
    )


def _stack(arrays: Any, fills: list[Any]) -> Any:
    largest = np.max([array.shape for array in arrays], axis=0)
    return np.stack(
        [
            np.pad(array, [(0, gap) for gap in largest - array.shape], constant_values=fill)
            for array, fill in zip(arrays, fills, strict=True)
        ]
    )
