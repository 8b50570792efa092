"""Settings as JSON, as checkpoints and studies store and compare them."""

import dataclasses
import functools
from typing import Any

import numpy as np

from efjax.identity.digests import digest, function_name
from efjax.trees import is_array, plain_keys


def describe(value: Any) -> Any:
    """Nested settings as JSON. An array is known by a digest, and a function by its name."""
    if isinstance(value, functools.partial):
        value = [value.func, *value.args, *(item for _, item in sorted(value.keywords.items()))]
    if dataclasses.is_dataclass(value):
        fields = {f.name: describe(getattr(value, f.name)) for f in dataclasses.fields(value)}
        return {"name": fields.get("name"), "type": type(value).__name__} | fields
    if isinstance(value, tuple | list):
        return {"length": len(value)} | {str(i): describe(item) for i, item in enumerate(value)}
    if is_array(value):
        return str(np.asarray(plain_keys(value))) if value.ndim == 0 else digest(value)
    if callable(value):
        return function_name(value)
    return value if isinstance(value, str | int | float | None) else type(value).__name__


def first_difference(stored: Any, current: Any, path: str = "") -> str | None:
    """The first setting that differs, in words. One that either side lacks is let pass."""
    if isinstance(stored, dict) and isinstance(current, dict):
        shared = (name for name in stored if name in current)
        found = (first_difference(stored[n], current[n], f"{path}.{n}") for n in shared)
        return next(filter(None, found), None)
    if stored == current:
        return None
    return f"{path.lstrip('.')} is {stored!r:.60} there and {current!r:.60} here"


def has_foreign_parts(value: Any, own: Any = None) -> bool:
    """Whether some settings hold a class, function or object that is neither efjax's nor `own`."""
    if value is own:
        return False
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        value = [type(value), *(getattr(value, f.name) for f in dataclasses.fields(value))]
    if isinstance(value, tuple | list | dict):
        parts = value.values() if isinstance(value, dict) else value
        return any(has_foreign_parts(part, own) for part in parts)
    is_plain = is_array(value) or isinstance(value, str | int | float | None)
    return not is_plain and not is_built_in(value)


def is_built_in(value: Any) -> bool:
    """Whether a class or function is efjax's."""
    return str(getattr(value, "__module__", "")).startswith("efjax.")
