"""Rewriting a traced program (a jaxpr), down into its loops, branches and calls."""

import contextlib
import operator
import weakref
from typing import Any

import jax
import numpy as np
from jax.extend import core


class Rewriter:
    """Makes a copy of a jaxpr that shares no NumPy array with it. Subclasses change more.

    JAX remembers an array that it has converted for as long as the conversion lives. So a trace
    that is kept, and holds the conversion, would hide the user's later writes from new traces.
    """

    def __init__(self) -> None:
        # JAX finds a compiled call by its jaxpr's identity, so each jaxpr has one copy.
        self._bodies: weakref.WeakKeyDictionary[Any, Any] = weakref.WeakKeyDictionary()
        self._closed: weakref.WeakKeyDictionary[Any, Any] = weakref.WeakKeyDictionary()

    def __call__(self, value: Any) -> Any:
        """The copy of a jaxpr, a constant or an equation's parameter, or of a sequence of those."""
        if isinstance(value, core.ClosedJaxpr):
            copy = self._closed.get(value)
            if copy is None or not all(map(_is_current, copy.consts, value.consts)):
                copy = core.ClosedJaxpr(self.body(value.jaxpr), self(value.consts))
                self._closed[value] = copy
            return copy
        if isinstance(value, core.Jaxpr):
            return self.body(value)
        if not isinstance(value, tuple | list):
            return self.leaf(value)
        items = list(map(self, value))
        unchanged = all(map(operator.is_, items, value))
        return value if unchanged else getattr(value, "_make", type(value))(items)

    def body(self, jaxpr: core.Jaxpr) -> core.Jaxpr:
        """The copy without the values of its constants, which a jaxpr holds since JAX 0.11."""
        if jaxpr not in self._bodies:
            self._bodies[jaxpr] = jaxpr.replace(
                eqns=list(map(self.equation, jaxpr.eqns)),
                constvars=self.atoms(jaxpr.constvars),
                invars=self.atoms(jaxpr.invars),
                outvars=self.atoms(jaxpr.outvars),
            )
        return self._bodies[jaxpr]

    def equation(self, equation: core.JaxprEqn) -> core.JaxprEqn:
        if equation.primitive.name == "pallas_call":  # a kernel has its own compiler and rules
            return equation
        params = {name: self(value) for name, value in equation.params.items()}
        return equation.replace(
            self.atoms(equation.invars), self.atoms(equation.outvars), params=params
        )

    def atoms(self, atoms: Any) -> list[Any]:
        """Variables and literals. A literal with a weak type was a Python number, not an array."""
        return [
            core.Literal(self.leaf(atom.val), atom.aval)
            if isinstance(atom, core.Literal) and not getattr(atom.aval, "weak_type", False)
            else atom
            for atom in atoms
        ]

    def leaf(self, value: Any) -> Any:
        return np.array(value) if isinstance(value, np.ndarray) else value


class _FullPrecision(Rewriter):
    """Gives full precision to the matrix products and convolutions for which none was chosen.

    By default a TPU rounds their inputs to bfloat16, and a recent GPU to TF32.
    """

    def equation(self, equation: core.JaxprEqn) -> core.JaxprEqn:
        copy = super().equation(equation)
        if copy.params.get("precision", ()) is not None:
            return copy
        return copy.replace(params=copy.params | {"precision": (jax.lax.Precision.HIGHEST,) * 2})


def full_precision() -> contextlib.AbstractContextManager[Any]:
    """The same for code that is traced within this context, such as a custom derivative."""
    return jax.default_matmul_precision(jax.default_matmul_precision.value or "highest")


def _is_current(copy: Any, constant: Any) -> bool:
    """A constant may be a view of the user's array, which may have been written to since."""
    return not isinstance(constant, np.ndarray) or np.array_equal(copy, constant)


copied = Rewriter()
in_full_precision = _FullPrecision()
