"""Stacking results whose populations, histories and members differ."""

import dataclasses
from typing import Any

import jax
import numpy as np

from efjax.results.data import History, rows_of
from efjax.results.result import Result
from efjax.runner.evaluations import stacked_aux
from efjax.runner.runs import shares_among
from efjax.trees import is_array, stack_padded


def stack_results(results: list[Result]) -> Result:
    """Results of shape (seeds,), along a new first axis. Padding is NaN and not `valid`.

    After a run's end its count of evaluations stands still. An absent member's share is 0.
    """
    histories = [result.history for result in results]
    members = tuple(dict.fromkeys(name for history in histories for name in history.members))
    shares = [shares_among(members, history.members, history.shares) for history in histories]
    history = History(
        shares=stack_padded(shares, np.nan),
        members=members,
        **_stacked(histories, "evaluations", "snapshot_evaluations", "f", "valid"),
    )
    fields = _stacked(results, "x", "f", "valid", "violation", "evaluations", "failures", "seed")
    fields |= _stacked(results, "standard_error", "shortfall")
    fields |= _stacked(results, "aux") if _is_alike(results) else {"aux": _aux_by_row(results)}
    endings: Any = np.array([0 * r.failures if r.ending is None else r.ending for r in results])
    names = dict.fromkeys(result.algorithm for result in results)
    return dataclasses.replace(
        results[0],
        ending=endings if endings.any() else None,
        history=history,
        algorithm=", ".join(filter(None, names)),
        **fields,
    )


def _stacked(items: list[Any], *names: str) -> dict[str, Any]:
    """Some attributes of the items. One that any of them lacks is `None`."""

    def stacked(name: str) -> Any:
        values = [getattr(item, name) for item in items]
        if any(value is None for value in values):
            return None
        fill = {"valid": False, "violation": np.inf}.get(name, np.nan)
        return jax.tree.map(lambda *a: stack_padded(a, fill) if is_array(a[0]) else a[0], *values)

    return {name: stacked(name) for name in names}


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
