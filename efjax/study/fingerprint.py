"""A digest of a user's own code, so that an edited operator or simulator is run anew."""

import dataclasses
import dis
import functools
import hashlib
import inspect
import types
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from efjax.runner.identity import digest


def fingerprint(value: Any) -> str:
    """It covers the functions and classes in `value`, but not the globals that those use."""
    return hashlib.sha256("\n".join(_parts(value, {})).encode()).hexdigest()[:16]


def _parts(value: Any, seen: dict[int, Any]) -> Iterator[str]:
    if isinstance(value, str | bytes | int | float | None):
        yield repr(value)
    elif isinstance(value, np.ndarray | np.generic | jax.Array):
        yield digest(value)
    elif isinstance(value, tuple) or id(value) not in seen:
        seen[id(value)] = value
        for child in _children(value):
            yield from _parts(child, seen)


def _children(value: Any) -> list[Any]:
    if isinstance(value, tuple):
        return list(value)
    if isinstance(value, frozenset):
        return sorted(map(repr, value))
    if isinstance(value, types.CodeType):
        return [value.co_code, value.co_names, value.co_consts]
    if isinstance(value, functools.partial):
        return [value.func, value.args, *sorted(value.keywords.items())]
    if inspect.ismethod(value):
        return [value.__func__, value.__self__]
    if inspect.isfunction(value):
        return _definition(value) if _is_users(value) else []
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        fields = [getattr(value, field.name) for field in dataclasses.fields(value)]
        return [*_methods(type(value)), *fields]
    return [*_methods(type(value)), getattr(value, "__wrapped__", None)]


def _definition(function: types.FunctionType) -> list[Any]:
    code = function.__code__
    # What a function assigns to, such as a count of its calls, is no setting.
    assigned = {step.argval for step in dis.get_instructions(code) if step.opname == "STORE_DEREF"}
    cells = zip(code.co_freevars, function.__closure__ or (), strict=True)
    captured = [cell.cell_contents for name, cell in cells if name not in assigned]
    return [code, function.__defaults__, *(function.__kwdefaults__ or {}).items(), *captured]


def _methods(cls: type) -> list[Any]:
    members = (member for base in cls.__mro__ if _is_users(base) for member in vars(base).items())
    return [
        method.__code__
        for name, method in members
        if inspect.isfunction(method) and (name == "__call__" or not name.startswith("__"))
    ]


def _is_users(value: Any) -> bool:
    return str(value.__module__).partition(".")[0] not in ("efjax", "jax", "jaxlib", "builtins")
