"""A trace without the user's mesh.

An array that is made under `jax.set_mesh` has that mesh in its type, and so has all that is
computed from it. efjax places its programs itself, and JAX refuses to mix two meshes.
"""

import contextlib
import contextvars
import functools
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np
from jax.extend import core

from efjax.identity.traces import equations
from efjax.problems.jaxprs import Rewriter
from efjax.trees import is_key

_users: contextvars.ContextVar[Any] = contextvars.ContextVar("mesh", default=None)


@contextlib.contextmanager
def mesh_set_aside() -> Iterator[None]:
    """Unset the user's mesh within this context. `trace` can still find it."""
    mesh = jax.sharding.get_abstract_mesh()
    with contextlib.ExitStack() as stack:
        if not mesh.empty:
            stack.enter_context(jax.set_mesh(None))
            stack.callback(_users.reset, _users.set(mesh))
        yield


def trace(function: Callable[..., Any], *shapes: Any) -> tuple[core.ClosedJaxpr, Any]:
    """The jaxpr and its outputs' shapes. `function` may name the axes of a mesh set aside."""
    try:
        return jax.make_jaxpr(function, return_shape=True)(*shapes)
    except (RuntimeError, ValueError):
        if _users.get() is None:
            raise
    with jax.sharding.use_abstract_mesh(_users.get()):
        closed, out = jax.make_jaxpr(function, return_shape=True)(*shapes)
    return WithoutMesh()(closed), out


def has_mesh(jaxpr: core.Jaxpr) -> bool:
    """Whether it names a mesh that would clash with efjax's. One of a single device does not."""
    found = list(equations(jaxpr))
    if maps := [e.params["mesh"].size for e in found if e.primitive.name == "shard_map"]:
        return max(maps) > 1
    shardings = (getattr(v.aval, "sharding", None) for equation in found for v in equation.invars)
    return any(sharding and not sharding.mesh.empty for sharding in shardings)


def is_split(jaxpr: core.Jaxpr, data: Any) -> bool:
    """Whether any array of `data`, or any value in `jaxpr`, lies in parts on several devices."""
    arrays = [leaf for leaf in jax.tree.leaves(data) if isinstance(leaf, jax.Array)]
    asked = [equation.params.get("sharding") for equation in equations(jaxpr)]
    asked += [getattr(v.aval, "sharding", None) for e in equations(jaxpr) for v in e.outvars]
    named = (s for s in asked if isinstance(s, jax.sharding.NamedSharding) and s.mesh.size > 1)
    return any(not a.is_fully_replicated for a in arrays) or any(any(s.spec) for s in named)


class WithoutMesh(Rewriter):
    """Makes a copy of a jaxpr, or of its constants, whose types and operations name no mesh."""

    def __init__(self) -> None:
        super().__init__()
        self._renamed = functools.cache(lambda variable: type(variable)(_type(variable.aval)))

    def equation(self, equation: core.JaxprEqn) -> core.JaxprEqn:
        if equation.primitive.name == "shard_map":
            raise TypeError(
                "The objective spreads itself over a mesh with shard_map, but here the devices "
                "share the seeds. Use efjax.run or efjax.Optimizer, which leave the mesh to you."
            )
        if equation.primitive.name in ("reshard", "sharding_constraint"):
            equation = equation.replace(primitive=core.primitives.copy_p, params={})
        copy = super().equation(equation)
        # A new equation leaves the old one's context behind, which holds the mesh.
        return core.new_jaxpr_eqn(
            copy.invars, copy.outvars, copy.primitive, copy.params, copy.effects, copy.source_info
        )

    def atoms(self, atoms: Any) -> list[Any]:
        return [
            core.Literal(self.leaf(atom.val), _type(atom.aval))
            if isinstance(atom, core.Literal)
            else self._renamed(atom)
            for atom in atoms
        ]

    def leaf(self, value: Any) -> Any:
        if not hasattr(value, "aval"):  # neither an array nor a literal with a type
            return None if isinstance(value, jax.sharding.NamedSharding) else value
        if not is_key(value):
            return np.array(value)
        words: Any = np.asarray(jax.random.key_data(value))
        return jax.random.wrap_key_data(words, impl=jax.random.key_impl(value))


def _type(aval: Any) -> Any:
    return aval.update(sharding=None) if hasattr(aval, "sharding") else aval
