"""Short digests of arrays, pytrees and code. None of them looks inside the user's objects."""

import dis
import functools
import hashlib
import inspect
import re
import types
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from efjax.trees import is_array, plain_keys, with_plain_leaves


def checksum(*pieces: Any) -> str:
    """The first 16 hex digits of the SHA-256 of some text and bytes."""
    hasher = hashlib.sha256()
    for piece in pieces:
        hasher.update(piece.encode(errors="replace") if isinstance(piece, str) else piece)
    return hasher.hexdigest()[:16]


def array_label(value: Any) -> str:
    """A number as itself; an array as its type, its shape and a digest of all its bits."""
    if isinstance(value, jax.core.Tracer):
        return f"tracer {id(value)}"
    array = np.asarray(plain_keys(value))
    if array.dtype.hasobject:
        return repr(array.tolist())
    if not array.ndim:
        return str(array)
    data = np.ascontiguousarray(array).reshape(-1).view(np.uint8).data
    return f"{array.dtype}{list(array.shape)} {checksum(data)}"


def digest(tree: Any) -> str:
    """A digest of the numbers in a pytree, in the working precision. Other leaves are left out."""
    pieces: list[Any] = []
    for leaf in jax.tree.leaves(plain_keys(tree)):
        if is_array(leaf) or isinstance(leaf, int | float):
            array = np.asarray(leaf)
            if array.dtype.kind in "fiub":
                pieces += [repr(array.shape), with_plain_leaves(array).tobytes()]
    return checksum(*pieces)


def fingerprint(tree: Any, addresses: bool = True) -> str:
    """A digest of a pytree's structure and leaves. A leaf that is no array counts by its `repr`.

    Without `addresses`, it is the same for an object that is made again, as in another process.
    """
    leaves, structure = jax.tree.flatten(tree)
    labels = (array_label(a) if hasattr(type(a), "__array__") else repr(a) for a in leaves)
    text = "\n".join([str(structure), *labels])
    return checksum(text if addresses else re.sub(r" at 0x\w+", "", text))


def function_name(function: Any) -> str:
    """The name of a function, or else of the callable's class."""
    if isinstance(function, functools.partial):
        function = function.func
    try:
        return str(function.__qualname__)
    except Exception:  # an object may raise anything for an attribute that it lacks
        return type(function).__qualname__


def code_digest(functions: list[Any]) -> str:
    """A digest of the functions' own instructions, for this version of Python.

    Docstrings, comments, data and the functions that they call are no part of it.
    """
    return checksum(*(text for function in functions for text in _instructions(_code(function))))


def _code(function: Any) -> types.CodeType | None:
    try:
        while isinstance(function, functools.partial):
            function = function.func
        function = inspect.unwrap(function)
        return (function if inspect.isroutine(function) else type(function).__call__).__code__
    except Exception:  # it is built in, or raises for an attribute that it lacks
        return None


def _instructions(code: types.CodeType | None) -> Iterator[str]:
    for instruction in dis.get_instructions(code) if code else ():
        value = instruction.argval
        if isinstance(value, types.CodeType):
            yield from _instructions(value)
        else:  # the order of a set differs between processes
            shown = sorted(map(repr, value)) if isinstance(value, frozenset) else value
            yield f"{instruction.opname} {shown!r}\n"
