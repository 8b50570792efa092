"""Evaluating a batch in other portions: in chunks, with other runs' batches, or across devices."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from efjax.trees import is_key

# From arrays with a row for each candidate to a pytree of such arrays.
Batched = Callable[..., Any]


def in_chunks(function: Batched, size: int, *columns: Any) -> Any:
    """Calls `function` on `size` rows at a time. Repeats of the last row fill the last chunk."""
    count = len(columns[0])
    index = jnp.minimum(jnp.arange(-(-count // size) * size), count - 1).reshape(-1, size)
    chunks = jax.lax.map(lambda rows: function(*(column[rows] for column in columns)), index)
    return jax.tree.map(lambda a: a.reshape(index.size, *a.shape[2:])[:count], chunks)


def folded(function: Callable[..., Any], shared: Any, *columns: Any) -> Any:
    """`function(shared, *columns)`, whose batch takes in the axis of any `vmap` around it.

    Runs that differ in what is `shared` cannot be one batch, and are evaluated in turn.
    """

    @jax.custom_batching.custom_vmap
    def call(shared: Any, columns: Any) -> Any:
        return function(shared, *columns)

    @call.def_vmap
    def fold(runs: int, are_mapped: Any, *arguments: Any) -> tuple[Any, Any]:
        def for_each_run(array: Any, is_mapped: bool) -> Any:
            return array if is_mapped else jnp.broadcast_to(array, (runs, *array.shape))

        shared, columns = arguments[0], jax.tree.map(for_each_run, arguments[1], are_mapped[1])
        if any(jax.tree.leaves(are_mapped[0])):

            def one(run: Any) -> Any:
                own = jax.tree.map(lambda a, mapped: a[run] if mapped else a, shared, are_mapped[0])
                return call(own, tuple(column[run] for column in columns))

            outputs = jax.lax.map(one, jnp.arange(runs))
        else:
            count = columns[0].shape[1]
            joined = call(shared, tuple(a.reshape(runs * count, *a.shape[2:]) for a in columns))
            outputs = jax.tree.map(lambda a: a.reshape(runs, count, *a.shape[1:]), joined)
        return outputs, jax.tree.map(lambda _: True, outputs)

    return call(shared, columns)


def across_devices(function: Batched, axis: str, *columns: Any) -> Any:
    """Has each device along an axis of a `shard_map` evaluate a part, and gives all to each."""
    count, devices = len(columns[0]), jax.lax.axis_size(axis)
    size = -(-count // devices)
    rows = jnp.minimum(jax.lax.axis_index(axis) * size + jnp.arange(size), count - 1)
    leaves, structure = jax.tree.flatten(function(*(column[rows] for column in columns)))
    # All values cross in one collective, whatever their types.
    parts = [_as_bytes(leaf).reshape(size, -1) if leaf.size else None for leaf in leaves]
    sent = [part for part in parts if part is not None]
    table = jax.lax.all_gather(jnp.hstack(sent), axis, tiled=True)[:count]
    restored, start = [], 0
    for leaf, part in zip(leaves, parts, strict=True):
        if part is None:
            restored.append(jnp.zeros((count, *leaf.shape[1:]), leaf.dtype))
        else:
            restored.append(_from_bytes(table[:, start : start + part.shape[1]], leaf))
            start += part.shape[1]
    return jax.tree.unflatten(structure, restored)


def _as_bytes(array: jax.Array) -> jax.Array:
    if is_key(array):
        array = jax.random.key_data(array)
    elif jnp.iscomplexobj(array):
        array = jnp.stack([array.real, array.imag], axis=-1)
    if array.dtype == bool:
        return array.astype(jnp.uint8)
    return jax.lax.bitcast_convert_type(array, jnp.uint8)


def _from_bytes(table: jax.Array, like: jax.Array) -> jax.Array:
    """The rows of `table` in the type and shape of the rows of `like`."""
    if is_key(like):
        words = _from_bytes(table, jax.random.key_data(like))
        return jax.random.wrap_key_data(words, impl=jax.random.key_impl(like))
    if jnp.iscomplexobj(like):
        parts = _from_bytes(table, jnp.stack([like.real, like.imag], axis=-1))
        return jax.lax.complex(parts[..., 0], parts[..., 1])
    shaped = functools.partial(table.reshape, len(table), *like.shape[1:])
    if like.dtype == bool:
        return shaped() > 0
    size = like.dtype.itemsize
    return jax.lax.bitcast_convert_type(shaped(size) if size > 1 else shaped(), like.dtype)
