"""A JAX problem as what it computes: a traced program, and the arrays that go into it.

It is traced at every call, so changed code or data is never mistaken for the old, and the same
code, defined again, finds its compiled programs.
"""

import dataclasses
import functools
import numbers
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.ad_checkpoint import checkpoint_name
from jaxtyping import Array, Float, PRNGKeyArray, PyTree

from efjax import checks
from efjax.identity.digests import array_label, checksum
from efjax.identity.traces import trace_digest
from efjax.problems import batches, jaxprs, meshes
from efjax.problems.evaluation import OutputSpec, Values, as_evaluation
from efjax.problems.functions import Functions
from efjax.problems.layout import Layout
from efjax.problems.options import gives_index
from efjax.problems.reader import parse
from efjax.problems.variables import holds_whole_numbers
from efjax.trees import is_traced, pytree, static, with_plain_leaves

LARGEST_CONSTANT = 4096  # numbers; a larger array is an input, which keeps compiling quick
TRIAL_BATCH = 7  # candidates; seldom the number of variables or objectives, which would hide a slip
_UNTRACEABLE = (
    jax.errors.ConcretizationTypeError,
    jax.errors.NonConcreteBooleanIndexError,
    jax.errors.TracerArrayConversionError,
    jax.errors.TracerIntegerConversionError,
)
_JITTED = type(jax.jit(abs))
_CHOICE_NAME = "the Choice "
_BY_INDEX = (
    "A JAX function gets the index of an option that is no number: compare it with 0, 1, ..., "
    "look it up in a jnp.array, or use jax.lax.switch."
)


@dataclasses.dataclass(frozen=True)
class Trace:
    """The program from one candidate's row to its values. Equal traces compute the same.

    That of a vectorized problem is from a small batch, and `for_batch` traces it for another.
    """

    digest: str
    opaque: tuple[Any, ...]  # callbacks and the like, which count by identity
    structure: Any
    jaxpr: Any = dataclasses.field(compare=False, repr=False)
    constants: list[Any] = dataclasses.field(compare=False, repr=False)  # `None` for an input
    form: OutputSpec = dataclasses.field(compare=False)
    for_batch: Callable[[int], "Objective"] | None = dataclasses.field(compare=False, repr=False)

    def __hash__(self) -> int:
        return hash(self.digest)

    def __getstate__(self) -> Any:
        """What a fingerprint sees of it."""
        return self.digest, self.opaque, self.structure


@pytree
class Objective:
    """A trace with its inputs. Calling it evaluates a batch of rows."""

    captured: list[Array]  # the large or traced values that the functions close over
    args: list[Array]
    trace: Trace = static()
    noisy: bool | str = static()
    chunk: int | None = static()

    @classmethod
    def of(
        cls,
        functions: Functions,
        layout: Layout,
        chunk: int | None,
        gradients: bool = False,
        batch: int | None = None,
    ) -> "Objective":
        """Traces the functions, and with `gradients` their derivative too.

        Args:
            batch: For vectorized functions, the candidates that they are traced with.
        """
        _check_traceable(functions.args)
        args, tree = jax.tree.flatten(with_plain_leaves(functions.args))
        forms: list[OutputSpec] = []

        def one(row: Float[Array, " d"], key: PRNGKeyArray, *args: Array) -> Values:
            with_args = functions._replace(args=jax.tree.unflatten(tree, args))
            values, form = _values_of(with_args, layout, row, key)
            forms.append(form)
            return values

        leading = () if batch is None else (batch,)
        row = jax.ShapeDtypeStruct((layout.columns[-1].stop,), jnp.result_type(float))
        key = jax.eval_shape(lambda: jax.random.key(0, impl="threefry2x32"))
        shapes = [jax.ShapeDtypeStruct(a.shape, a.dtype) for a in args]
        inputs = (jax.ShapeDtypeStruct(leading + a.shape, a.dtype) for a in (row, key))
        closed, out = meshes.trace(one, *inputs, *shapes)
        _warn_of_unused_choices(closed.jaxpr)
        jaxpr, constants, captured = jaxprs.copied.body(closed.jaxpr), [], []
        for constant in jaxprs.copied(closed.consts):
            is_input = is_traced(constant) or np.size(constant) > LARGEST_CONSTANT
            constants.append(None if is_input else constant)
            if is_input:
                captured.append(constant)
        digest, opaque = trace_digest(jaxpr, constants)
        for_batch = functools.partial(cls.of, functions, layout, None, False) if batch else None
        structure = jax.tree.structure(out)
        trace = Trace(digest, tuple(opaque), structure, jaxpr, constants, forms[-1], for_batch)
        objective = cls(captured, args, trace, functions.noisy, chunk)
        return objective._with_derivative(row, key) if gradients else objective

    @property
    def is_vectorized(self) -> bool:
        return self.trace.for_batch is not None

    def __call__(self, rows: Float[Array, "n d"], key: PRNGKeyArray) -> Values:
        # The precision is set here and not in the trace, whose digest is in users' files.
        with jaxprs.full_precision():
            return self._evaluate(jaxprs.in_full_precision.body, key, rows, self._keys(rows, key))

    def for_search(self, rows: Float[Array, "n d"], key: PRNGKeyArray, axis: str | None) -> Values:
        """The same values, made in the portions that suit the devices. They have no derivative.

        Args:
            axis: That of a `shard_map` whose devices share these candidates.
        """
        body = jaxprs.in_full_precision.body

        def evaluate(rows: Float[Array, "n d"], keys: PRNGKeyArray | None = None) -> Values:
            if not self.is_vectorized:
                return self._evaluate(body, key, rows, keys)
            return batches.folded(lambda own, *batch: own._whole(body, *batch), self, rows, keys)

        columns = [part for part in (rows, self._keys(rows, key)) if part is not None]
        with jaxprs.full_precision():
            return batches.across_devices(evaluate, axis, *columns) if axis else evaluate(*columns)

    def _keys(self, rows: Float[Array, "n d"], key: PRNGKeyArray) -> PRNGKeyArray | None:
        """A key for each candidate, unless they all get `key` itself."""
        if self.noisy is True:
            return jax.random.split(key, len(rows))
        return jnp.broadcast_to(key, (len(rows),)) if self.is_vectorized else None

    def _call(self, body: Callable[[Any], Any], row: Array, key: PRNGKeyArray) -> Values:
        """Runs the trace, as `body` rewrites it."""
        inputs = iter(self.captured)
        constants = [next(inputs) if c is None else c for c in self.trace.constants]
        leaves = jax.core.eval_jaxpr(body(self.trace.jaxpr), constants, row, key, *self.args)
        return self.trace.structure.unflatten(leaves)

    def _whole(self, body: Callable[[Any], Any], rows: Array, keys: PRNGKeyArray) -> Values:
        """Calls vectorized functions, which are traced anew for the size of this batch."""
        assert self.trace.for_batch is not None
        size = min(self.chunk or len(rows), len(rows))
        sized, unused = self.trace.for_batch(size).unsharded(), list(self.captured)

        def own(fresh: Array) -> Array:
            """This objective's input in the place of the new trace's, which a program would fix."""
            found = (at for at, a in enumerate(unused) if _outline(a) == _outline(fresh))
            return fresh if (at := next(found, None)) is None else unused.pop(at)

        sized = dataclasses.replace(sized, captured=list(map(own, sized.captured)), args=self.args)
        call = functools.partial(sized._call, body)
        return call(rows, keys) if size == len(rows) else batches.in_chunks(call, size, rows, keys)

    def _evaluate(
        self, body: Callable[[Any], Any], key: PRNGKeyArray, rows: Float[Array, "n d"], keys: Any
    ) -> Values:
        if self.is_vectorized:
            return self._whole(body, rows, keys)

        def one(row: Float[Array, " d"], row_key: PRNGKeyArray | None) -> Values:
            return self._call(body, row, key if row_key is None else row_key)

        if self.chunk is None or self.chunk >= len(rows):
            return jax.vmap(one)(rows, keys)
        # `map` cannot join empty arrays, such as those of no constraints.
        shapes = jax.eval_shape(jax.vmap(one), rows, keys)
        full = jax.lax.map(
            lambda pair: jax.tree.map(lambda a: a if a.size else None, one(*pair)),
            (rows, keys),
            batch_size=self.chunk,
        )
        return jax.tree.map(lambda a, b: b if a.size else jnp.zeros(a.shape, a.dtype), shapes, full)

    def with_args(self, args: list[Array] | None) -> "Objective":
        """The same objective with other `args`; with `None`, unchanged."""
        return self if args is None else dataclasses.replace(self, args=args)

    def fingerprint(self) -> str:
        """A digest of the program and of all its inputs."""
        return checksum(self.trace.digest, *map(array_label, self.captured + self.args))

    @property
    def is_sharded(self) -> bool:
        """Whether the user has split its data or any of its steps over devices."""
        return meshes.is_split(self.trace.jaxpr, [self.captured, self.args, self.trace.constants])

    def unsharded(self) -> "Objective":
        """The objective without the user's mesh, for a program that efjax places itself."""
        if not meshes.has_mesh(self.trace.jaxpr):
            return self
        parts = self.trace.jaxpr, self.trace.constants, self.captured
        jaxpr, constants, captured = meshes.WithoutMesh()(parts)
        trace = dataclasses.replace(self.trace, jaxpr=jaxpr, constants=constants)
        return dataclasses.replace(self, trace=trace, captured=captured)

    def _with_derivative(self, row: Any, key: Any) -> "Objective":
        """A custom derivative is no part of the trace, so its own trace joins the digest."""

        def total(objective: Objective, row: Array, key: PRNGKeyArray) -> Array:
            rows = row[None]
            values = objective._evaluate(lambda a: a, key, rows, self._keys(rows, key))
            return sum((part.sum() for part in values[:3]), jnp.zeros(()))

        try:
            closed = jax.make_jaxpr(jax.grad(total, 1))(self, row, key)
        except (NotImplementedError, TypeError, ValueError) as error:
            raise TypeError(
                f"JAX cannot differentiate this problem: {error} Drop `gradients=`, or give the "
                "part at fault a derivative with jax.custom_vjp."
            ) from error
        digest = self.trace.digest + trace_digest(closed.jaxpr, closed.consts)[0]
        return dataclasses.replace(self, trace=dataclasses.replace(self.trace, digest=digest))


def _outline(array: Any) -> tuple[Any, ...]:
    return array.shape, jax.dtypes.canonicalize_dtype(array.dtype, allow_extended_dtype=True)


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


def _values_of(
    functions: Functions, layout: Layout, row: Float[Array, "*batch d"], key: PRNGKeyArray
) -> tuple[Values, OutputSpec]:
    """Calls the functions on one candidate or on a batch, and checks what they return."""
    extras, batch = {}, len(row) if row.ndim > 1 else None
    if functions.repair is not None:
        repaired = _call("repair", functions.repaired, layout.unflatten(row), layout)
        row = extras["x"] = jnp.asarray(repaired, row.dtype).reshape(row.shape)
    arguments = functions.arguments(_with_named_choices(layout, layout.unflatten(row)), key)
    try:
        outputs = [_call(role, function, *arguments) for role, function in functions.by_role()]
    except TypeError as error:
        functions.check_signatures()
        if any(map(gives_index, layout.options)):
            error.add_note(_BY_INDEX)
        raise
    output = as_evaluation(*outputs)
    if output.aux is not None:
        extras["aux"] = jax.tree.map(_as_aux, output.aux)
    (f, g, h), names, _ = zip(*parse(output, jnp, "The function returned", batch), strict=True)
    if batch:
        _check_batch({"objective": f, "constraints": g, "equalities": h}, extras.get("aux"), batch)
    elif f.ndim > 1 or not f.size:
        raise ValueError(
            f"The objective returned the shape {f.shape} for one candidate. It must return one "
            "value or m of them, shape (m,), as in `return jnp.array([cost, weight])`."
        )
    return Values(f, g, h, extras or None), OutputSpec(*(a.shape[-1] for a in (f, g, h)), *names)


def _check_batch(parts: dict[str, Array], aux: Any, batch: int) -> None:
    wrong = [(role, a.shape) for role, a in parts.items() if a.ndim != 2 or len(a) != batch]
    wrong += [("`aux`", a.shape) for a in jax.tree.leaves(aux) if a.shape[:1] != (batch,)]
    for role, shape in wrong:
        raise ValueError(
            f"For a batch of {batch} candidates, the {role} gave the shape {shape}. With "
            f"vectorized=True it needs a row for each, such as ({batch}, m) from "
            "`jnp.stack([cost, weight], axis=-1)`."
        )


def _warn_of_unused_choices(jaxpr: Any) -> None:
    """Warns of a choice that no value depends on: for an index, `x == "relu"` is just False."""
    for equation in jaxpr.eqns:
        if equation.primitive.name == "name" and equation.params["name"].startswith(_CHOICE_NAME):
            readers = (jaxpr.outvars, *(other.invars for other in jaxpr.eqns))
            if not any(read is equation.outvars[0] for some in readers for read in some):
                checks.warn(f"No value depends on {equation.params['name']}. {_BY_INDEX}")


def _with_named_choices(layout: Layout, x: PyTree) -> PyTree:
    """`x` with a name on each choice's index, by which `_warn_of_unused_choices` finds it."""
    parts = zip(layout.structure.flatten_up_to(x), layout.options, strict=True)
    return layout.structure.unflatten(
        checkpoint_name(part, f"{_CHOICE_NAME}{list(map(checks.as_text, options))!r:.60}")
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


def _as_aux(leaf: Any) -> Array:
    if not isinstance(leaf, jax.Array | np.ndarray | np.generic | numbers.Number):
        raise TypeError(
            f"`aux` holds {leaf!r:.40}, but that of a JAX objective may hold only numbers and "
            "arrays. Leave it out, or use Problem.from_numpy."
        )
    return jax.lax.stop_gradient(jnp.asarray(leaf))
