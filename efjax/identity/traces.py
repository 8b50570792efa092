"""A traced function, known by the operations in it."""

from collections.abc import Iterator
from typing import Any

import jax
import numpy as np
from jax.extend import core

from efjax.identity.digests import array_label, checksum, fingerprint

# These hold rules that only a derivative uses: whoever needs one traces that as well.
_DERIVATIVE_RULES = ("custom_jvp_call", "custom_vjp_call")


def equations(jaxpr: core.Jaxpr) -> Iterator[core.JaxprEqn]:
    """All of them, however deep in loops and calls."""
    for equation in jaxpr.eqns:
        yield equation
        for inner in core.jaxprs_in_params(equation.params):
            yield from equations(inner)


def trace_digest(jaxpr: core.Jaxpr, constants: list[Any]) -> tuple[str, list[Any]]:
    """A digest, and the Python objects that it cannot cover, such as callbacks."""
    opaque: list[Any] = []
    return checksum("\n".join(_text((jaxpr, constants), opaque))), opaque


def _text(value: Any, opaque: list[Any]) -> Iterator[str]:
    if hasattr(value, "consts") and hasattr(value, "jaxpr"):
        yield from _body(value.jaxpr, opaque)
        yield from _text(value.consts, opaque)
    elif isinstance(value, core.Jaxpr):
        yield from _body(value, opaque)
    elif isinstance(value, jax.sharding.Mesh | jax.sharding.AbstractMesh):  # callable, yet no code
        yield repr(value.shape)
    elif isinstance(value, tuple) and hasattr(value, "random_bits"):  # a random generator
        yield value.name  # type: ignore[attr-defined]
    elif isinstance(value, tuple | list):
        yield f"{len(value)} items"
        for item in value:
            yield from _text(item, opaque)
    elif isinstance(value, jax.Array) or hasattr(type(value), "__array__"):
        yield array_label(value)
    elif callable(value) or " at 0x" in (shown := repr(value)):
        opaque.append(value)
    else:
        yield shown if "..." not in shown else fingerprint(value)


def _body(jaxpr: core.Jaxpr, opaque: list[Any]) -> Iterator[str]:
    numbers: dict[Any, int] = {}

    def listed(variables: Any) -> str:
        names = (
            array_label(v.val if isinstance(v.val, jax.Array) else np.asarray(v.val))
            if isinstance(v, core.Literal)
            else numbers.setdefault(v, len(numbers))
            for v in variables
        )
        return repr([(name, v.aval.str_short()) for name, v in zip(names, variables, strict=True)])

    yield listed(jaxpr.constvars) + listed(jaxpr.invars)
    for equation in jaxpr.eqns:
        name = equation.primitive.name
        yield listed(equation.invars) + name + listed(equation.outvars)
        for key, value in sorted(equation.params.items()):
            if key != "name" and (name not in _DERIVATIVE_RULES or key == "call_jaxpr"):
                yield key
                yield from _text(value, opaque)
    yield listed(jaxpr.outvars)
