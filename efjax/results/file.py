"""Saving and loading a `Result`."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import numpy as np
from jaxtyping import PyTree

from efjax import storage
from efjax.plain import from_json, storable, to_json
from efjax.results.data import History, Log, Options, Runs, SetModel
from efjax.storage import Path
from efjax.trees import is_array

_ARRAYS = ("f", "valid", "violation", "evaluations", "failures", "seed", "configuration")
_LATER_ARRAYS = ("standard_error", "shortfall", "ending", "signature", "g", "h", "within", "wish")
_LOGS, _LOG = ("log", "inherited"), ("f", "violation", "g", "h")
_HISTORY = ("evaluations", "shares", "snapshot_evaluations", "f", "valid")
_TUPLES = ("maximize", "configurations", "names", "constraints", "labels")

R = TypeVar("R", bound=Runs)

# By format, what reads another kind of file as a result. The runner adds that for its checkpoints.
OTHER_READERS: dict[str, Callable[[Path, list[storage.Record], PyTree], Any]] = {}


def save_result(result: Runs, path: Path, notes: dict[str, Any] | None = None) -> None:
    header = {name: getattr(result, name) for name in ("problem", "algorithm", *_TUPLES)}
    header |= {"members": result.history.members, "options": to_json(result.options)}
    named = {name: getattr(result, name) for name in _ARRAYS + _LATER_ARRAYS}
    named |= {f"history/{name}": getattr(result.history, name) for name in _HISTORY}
    trees = {"x": result.x, "aux": result.aux}
    if jax.tree.structure(result.bounds) == jax.tree.structure(result.x):  # type: ignore[operator]
        trees["bounds"] = result.bounds
    for kind in _LOGS:
        if (log := getattr(result, kind)) is not None:
            trees[f"{kind}/x"] = log.x
            named |= {f"{kind}/{name}": getattr(log, name) for name in _LOG}
    if result.set_model is not None and result.set_model.describes(result.x):
        trees |= {"set/widths": result.set_model.widths, "set/controls": result.set_model.controls}
        named["set/samples"] = result.set_model.samples
    arrays = {name: np.asarray(array) for name, array in named.items() if array is not None}
    objects = {}
    for name, tree in trees.items():
        header[name] = outline_of(tree)
        for index, leaf in enumerate(jax.tree.leaves(tree)):
            if is_array(leaf) and leaf.dtype != object:
                arrays[f"{name}/{index}"] = storable(leaf)
            else:
                objects[f"{name}/{index}"] = to_json(leaf)
    header |= {"objects": objects, "origin": result.origin, "notes": notes}
    storage.write(path, "result", header, arrays)


def load_result(cls: type[R], path: Path, like: PyTree = None) -> R:
    records = storage.read_all(path, "result", also=OTHER_READERS)
    if read := OTHER_READERS.get(records[-1].header["format"]):
        return read(path, records, like)
    return from_stored(cls, *records[-1], like)


def from_stored(
    cls: type[R], header: dict[str, Any], arrays: dict[str, Any], like: PyTree = None
) -> R:
    """The arrays stay NumPy's, so float64 survives a process without x64."""
    stored = arrays | {name: from_json(item) for name, item in header.get("objects", {}).items()}

    def tree(name: str, like: PyTree = None) -> PyTree:
        rebuilt = rebuild(header.get(name), name, stored)
        if like is None:
            return rebuilt
        models, structure = jax.tree.flatten(like)
        leaves = [stored[f"{name}/{index}"] for index in range(len(jax.tree.leaves(rebuilt)))]
        if len(models) != len(leaves):
            raise ValueError(
                f"`like` has {len(models)} leaves, but the stored x has {len(leaves)}."
            )
        return jax.tree.unflatten(structure, map(_restored, leaves, models))

    history: dict[str, Any] = {name: arrays.get(f"history/{name}") for name in _HISTORY}
    fields: dict[str, Any] = {name: arrays.get(name) for name in _ARRAYS + _LATER_ARRAYS}
    fields |= {name: _tuples(header.get(name, [])) for name in _TUPLES}
    for kind in _LOGS:
        if f"{kind}/f" in arrays:
            logged: Any = {name: arrays.get(f"{kind}/{name}") for name in _LOG}
            fields[kind] = Log(tree(f"{kind}/x", like), **logged)
    if header.get("set/widths") is not None:
        samples = arrays.get("set/samples")
        controls = None if samples is None else tree("set/controls", like)
        fields["set_model"] = SetModel(tree("set/widths", like), controls, samples)
    result = cls(
        x=tree("x", like),
        aux=tree("aux"),
        bounds=None if header.get("bounds") is None else tree("bounds", like),
        history=History(members=tuple(header["members"]), **history),
        problem=header["problem"],
        algorithm=header["algorithm"],
        options=Options(from_json(header.get("options", ()))),
        **fields,
    )
    return result.with_origin(header.get("origin"))


def _restored(leaf: Any, model: Any) -> Any:
    """A leaf that was no array, such as an activation function, was stored by its name alone."""
    return leaf if is_array(leaf) else model


def outline_of(tree: PyTree) -> Any:
    """A pytree's structure as JSON, with a number for each leaf. `rebuild` reads it."""
    leaves, structure = jax.tree.flatten(tree)
    return _outline(jax.tree.unflatten(structure, range(len(leaves))))


def _outline(node: Any) -> Any:
    """A pytree of leaf numbers as JSON. Other nodes than lists and tuples become dicts."""
    if node is None or type(node) is int:
        return node
    if type(node) in (list, tuple):
        return {type(node).__name__: [_outline(child) for child in node]}
    children = jax.tree.leaves_with_path(node, is_leaf=lambda child: child is not node)
    return {"dict": [[_label(key), _outline(child)] for (key,), child in children]}


def _label(key: Any) -> str | int:
    label = getattr(key, "key", None)
    return label if isinstance(label, str | int) else jax.tree_util.keystr((key,), simple=True)


def rebuild(outline: Any, name: str, arrays: dict[str, Any]) -> PyTree:
    if not isinstance(outline, dict):
        return None if outline is None else arrays[f"{name}/{outline}"]
    ((kind, children),) = outline.items()
    if kind == "dict":
        return {key: rebuild(child, name, arrays) for key, child in children}
    return (list if kind == "list" else tuple)(rebuild(child, name, arrays) for child in children)


def _tuples(value: Any) -> Any:
    return tuple(map(_tuples, value)) if isinstance(value, list) else value
