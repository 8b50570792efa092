"""A JAX problem as what it computes: a traced program, and the arrays that go into it.

It is traced at every call, so changed code or data is never mistaken for the old, and the same
code, defined again, finds its compiled programs.
"""

import dataclasses
import numbers
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray, PyTree

from efjax.identity.holdings import array_label, checksum
from efjax.identity.traces import trace_digest
from efjax.problems import meshes
from efjax.problems.evaluation import (
    Evaluation,
    Names,
    OutputSpec,
    Values,
    by_name,
    side_by_side,
    warn_of_flags,
)
from efjax.problems.functions import Functions
from efjax.problems.jaxprs import Rewriter
from efjax.problems.labels import has_labels, is_frame
from efjax.problems.layout import Layout
from efjax.problems.outputs import values_of, warn_of_idle_choices
from efjax.problems.variables import holds_whole_numbers
from efjax.trees import is_traced, pytree, static, with_plain_leaves

LARGEST_CONSTANT = 4096  # numbers; a larger array is an input, which keeps compiling quick


@dataclasses.dataclass(frozen=True)
class Trace:
    """From one candidate's row to its values. Equal traces compute the same."""

    digest: str
    opaque: tuple[Any, ...]  # callbacks and the like, which count by identity
    structure: Any
    jaxpr: Any = dataclasses.field(compare=False, repr=False)
    constants: list[Any] = dataclasses.field(compare=False, repr=False)  # `None` for an input
    form: OutputSpec = dataclasses.field(compare=False)

    def __hash__(self) -> int:
        return hash(self.digest)

    def __getstate__(self) -> Any:
        """What a fingerprint sees of it."""
        return self.digest, self.opaque, self.structure


@pytree
class Objective:
    captured: list[Array]
    args: list[Array]
    trace: Trace = static()
    noisy: bool | str = static()
    chunk: int | None = static()

    @classmethod
    def of(
        cls, functions: Functions, layout: Layout, chunk: int | None, gradients: bool = False
    ) -> "Objective":
        _check_traceable(functions.args)
        args, tree = jax.tree.flatten(with_plain_leaves(functions.args))
        names: list[Names] = []

        def one(row: Float[Array, " d"], key: PRNGKeyArray, *args: Array) -> Values:
            own = functions._replace(args=jax.tree.unflatten(tree, args))
            values, names[:] = values_of(own, layout, row, key)
            return values

        row = jax.ShapeDtypeStruct((layout.columns[-1].stop,), jnp.result_type(float))
        key = jax.eval_shape(lambda: jax.random.key(0, impl="threefry2x32"))
        shapes = [jax.ShapeDtypeStruct(a.shape, a.dtype) for a in args]
        closed, out = meshes.trace(one, row, key, *shapes)
        warn_of_idle_choices(closed.jaxpr)
        copy = Rewriter()
        jaxpr, constants, captured = copy.body(closed.jaxpr), [], []
        for constant in copy(closed.consts):
            is_input = is_traced(constant) or np.size(constant) > LARGEST_CONSTANT
            constants.append(None if is_input else constant)
            if is_input:
                captured.append(constant)
        digest, opaque = trace_digest(jaxpr, constants)
        form = OutputSpec(out.f.size, out.g.size, out.h.size, *names)
        trace = Trace(digest, tuple(opaque), jax.tree.structure(out), jaxpr, constants, form)
        objective = cls(captured, args, trace, functions.noisy, chunk)
        return objective._with_derivative(row, key) if gradients else objective

    def __call__(self, rows: Float[Array, "n d"], key: PRNGKeyArray) -> Values:
        inputs = iter(self.captured)
        constants = [next(inputs) if c is None else c for c in self.trace.constants]

        def one(row: Float[Array, " d"], own: PRNGKeyArray | None) -> Values:
            noise = key if own is None else own
            leaves = jax.core.eval_jaxpr(self.trace.jaxpr, constants, row, noise, *self.args)
            return self.trace.structure.unflatten(leaves)

        keys = jax.random.split(key, len(rows)) if self.noisy is True else None
        if self.chunk is None or self.chunk >= len(rows):
            return jax.vmap(one)(rows, keys)
        # `map` cannot join empty arrays, such as those of no constraints.
        none = jax.eval_shape(jax.vmap(one), rows, keys)
        full = jax.lax.map(
            lambda pair: jax.tree.map(lambda a: a if a.size else None, one(*pair)),
            (rows, keys),
            batch_size=self.chunk,
        )
        return jax.tree.map(lambda a, b: b if a.size else jnp.zeros(a.shape, a.dtype), none, full)

    def with_args(self, args: list[Array] | None) -> "Objective":
        """`None` keeps its own."""
        return self if args is None else dataclasses.replace(self, args=args)

    def fingerprint(self) -> str:
        """Of all that it computes with."""
        return checksum(self.trace.digest, *map(array_label, self.captured + self.args))

    def unsharded(self) -> "Objective":
        """For a program that efjax places itself."""
        if not meshes.has_mesh(self.trace.jaxpr):
            return self
        parts = self.trace.jaxpr, self.trace.constants, self.captured
        jaxpr, constants, captured = meshes.WithoutMesh()(parts)
        trace = dataclasses.replace(self.trace, jaxpr=jaxpr, constants=constants)
        return dataclasses.replace(self, trace=trace, captured=captured)

    def _with_derivative(self, row: Any, key: Any) -> "Objective":
        """A custom derivative is no part of the trace, so its own trace joins the digest."""

        def total(objective: Objective, row: Array, key: PRNGKeyArray) -> Array:
            return sum((part.sum() for part in objective(row[None], key)[:3]), jnp.zeros(()))

        try:
            closed = jax.make_jaxpr(jax.grad(total, 1))(self, row, key)
        except (NotImplementedError, TypeError, ValueError) as error:
            raise TypeError(
                f"JAX cannot differentiate this problem: {error} Drop `gradients=`, or give the "
                "part at fault a derivative with jax.custom_vjp."
            ) from error
        digest = self.trace.digest + trace_digest(closed.jaxpr, closed.consts)[0]
        return dataclasses.replace(self, trace=dataclasses.replace(self.trace, digest=digest))


def _check_traceable(args: PyTree) -> None:
    for path, leaf in jax.tree.leaves_with_path(args):
        if not isinstance(leaf, jax.Array | np.ndarray | np.bool | numbers.Number):
            raise TypeError(
                f"`args{jax.tree_util.keystr(path)}` is a {type(leaf).__name__}, but `args` may "
                "hold only numbers and arrays. Bind anything else with functools.partial."
            )
        if not isinstance(leaf, jax.Array) and not holds_whole_numbers(leaf):
            raise ValueError(
                f"`args{jax.tree_util.keystr(path)}` holds an integer beyond 32 bits, which JAX "
                "would wrap around. Shift it, make it a float, or enable x64."
            )


def as_values(output: Evaluation, form: OutputSpec, count: int) -> Values:
    """The values of `count` candidates, from arrays or from dicts of columns."""
    parts = []
    warn_of_flags(output.g, output.h)
    for part, role, width, wanted in zip(output, "fgh", form[:3], form[3:], strict=False):
        names = None
        if isinstance(part, Mapping) and part:
            part, names = side_by_side(part, jnp, leading=1)
        elif is_frame(part) and wanted and has_labels(part.columns):
            names = tuple(map(str, part.columns))
        elif isinstance(part, list | tuple) and all(isinstance(c, jax.Array) for c in part):
            # What `vmap` makes of a function that returns a list: columns.
            is_columns = part and all(len(column) == count for column in map(jnp.atleast_1d, part))
            part = jnp.column_stack(part) if is_columns else part
        array = jnp.zeros((count, 0)) if part is None else jnp.asarray(part, float)
        array = array[:, None] if array.ndim == 1 and width == 1 else array
        if array.shape != (count, width):
            setting = {"f": "objectives", "g": "constraints", "h": "equalities"}[role]
            raise ValueError(
                f"`{role}` has the shape {array.shape}, but it must be {(count, width)}: a row for "
                f"each candidate, and as many columns as `{setting}` says."
            )
        if role == "f" and names and width > 1 and not wanted:
            raise ValueError(
                f"`f` names {list(names)}, but JAX sorts a dict's keys, so their order is lost. "
                "List the names as `objectives=`."
            )
        parts.append(by_name(array, names, wanted, "values"))
    return Values(*parts)._replace(extras=None if output.aux is None else {"aux": output.aux})
