"""Calling a JAX problem's functions on one candidate, and checking what they return."""

import numbers
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.ad_checkpoint import checkpoint_name
from jaxtyping import Array, Float, PRNGKeyArray, PyTree

from efjax import checks
from efjax.problems.evaluation import Names, Values, as_evaluation, side_by_side, warn_of_flags
from efjax.problems.functions import Functions
from efjax.problems.layout import Layout, gives_index

_UNTRACEABLE = (
    jax.errors.ConcretizationTypeError,
    jax.errors.NonConcreteBooleanIndexError,
    jax.errors.TracerArrayConversionError,
    jax.errors.TracerIntegerConversionError,
)
_JITTED = type(jax.jit(abs))
_MARK = "the Choice "
_BY_INDEX = (
    "A JAX function gets the index of an option that is no number: compare it with 0, 1, ..., "
    "look it up in a jnp.array, or use jax.lax.switch."
)


def values_of(
    functions: Functions, layout: Layout, row: Float[Array, " d"], key: PRNGKeyArray
) -> tuple[Values, list[Names]]:
    extras = {}
    if functions.repair is not None:
        repaired = _call("repair", functions.repaired, layout.unflatten(row), layout)
        row = extras["x"] = jnp.asarray(repaired, row.dtype).reshape(row.shape)
    arguments = functions.arguments(_marked(layout, layout.unflatten(row)), key)
    try:
        outputs = [_call(role, function, *arguments) for role, function in functions.by_role()]
    except TypeError as error:
        if any(map(gives_index, layout.options)):
            error.add_note(_BY_INDEX)
        raise
    *parts, aux = as_evaluation(*outputs)
    warn_of_flags(*parts[1:])
    if aux is not None:
        extras["aux"] = jax.tree.map(_as_aux, aux)
    (f, g, h), names = zip(
        *map(_numbers, ("objective", "constraints", "equalities"), parts), strict=True
    )
    if f.shape[1:] not in ((), (1,)) or not f.size:
        raise ValueError(
            f"The objective returned the shape {f.shape} for one candidate. It must return one "
            "value or m of them, shape (m,), as in `return jnp.array([cost, weight])`."
        )
    return Values(f.ravel(), g.ravel(), h.ravel(), extras or None), list(names)


def warn_of_idle_choices(jaxpr: Any) -> None:
    """`x == "relu"` is no error for a traced index, but simply False."""
    for equation in jaxpr.eqns:
        if equation.primitive.name == "name" and equation.params["name"].startswith(_MARK):
            readers = (jaxpr.outvars, *(other.invars for other in jaxpr.eqns))
            if not any(read is equation.outvars[0] for some in readers for read in some):
                checks.warn(f"No value depends on {equation.params['name']}. {_BY_INDEX}")


def _marked(layout: Layout, x: PyTree) -> PyTree:
    parts = zip(layout.structure.flatten_up_to(x), layout.options, strict=True)
    return layout.structure.unflatten(
        checkpoint_name(part, f"{_MARK}{list(map(checks.as_text, options))!r:.60}")
        if options and gives_index(options) and len(options) > 1
        else part
        for part, options in parts
    )


def _call(role: str, function: Callable[..., Any] | None, *arguments: Any) -> Any:
    while isinstance(function, _JITTED):  # it would sort the keys that name the objectives
        function = function.__wrapped__  # type: ignore[attr-defined]
    try:
        output = None if function is None else function(*arguments)
    except _UNTRACEABLE as error:
        raise TypeError(
            f"JAX cannot trace the {role} ({type(error).__name__}). Write it with jax.numpy, and "
            "jnp.where in place of `if`; or wrap plain Python with Problem.from_numpy."
        ) from error
    if output is None and function is not None:
        raise ValueError(f"The {role} returned None. Add a `return`.")
    return output


def _numbers(role: str, output: Any) -> tuple[Array, Names]:
    try:
        array, names = [] if output is None else output, None
        if isinstance(array, Mapping) and array:
            array, names = side_by_side(array, jnp)
        elif isinstance(array, list | tuple | Mapping) and (
            role != "objective" or all(np.size(part) == 1 for part in array)
        ):
            array = jnp.concatenate([jnp.ravel(jnp.asarray(part)) for part in array or [[]]])
        if jnp.iscomplexobj(jnp.asarray(array)):
            raise TypeError("not real numbers")
        return jnp.asarray(array, float), names
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"The {role} returned {jax.tree.map(np.shape, output)} (as shapes). It must return "
            "real numbers as one array, list or tuple, or in a dict. For anything more, return "
            "efjax.Evaluation(f, g, aux=...)."
        ) from error


def _as_aux(leaf: Any) -> Array:
    if not isinstance(leaf, jax.Array | np.ndarray | np.generic | numbers.Number):
        raise TypeError(
            f"`aux` holds {leaf!r:.40}, but that of a JAX objective may hold only numbers and "
            "arrays. Leave it out, or use Problem.from_numpy."
        )
    return jax.lax.stop_gradient(jnp.asarray(leaf))
