"""The Pareto set as a function of the weights: a trained model, or else a blend of the rows."""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PyTree

from efjax.operators.arrays import matmul
from efjax.operators.bezier import Bezier, regression
from efjax.results import choice
from efjax.results.blending import blend
from efjax.results.data import Runs
from efjax.selection.dominance import first_front
from efjax.selection.shortlist import PREFERENCES
from efjax.trees import is_array, is_key, is_traced

# As parts of the front's ranges: how far a trained model may be behind the rows on average, and
# how far its values may lie from a smooth front, beyond what noise explains.
BEHIND, ROUGH = 0.02, 0.05


def at(result: Runs, weights: Any) -> PyTree:
    """See `Result.at`."""
    weights = choice.checked_weights(weights, result.names, many=True)
    x, f, valid = choice.front_of(result, traced=is_traced(weights))
    xp, signs = f.__array_namespace__(), np.where(result.maximize, -1.0, 1.0)
    regrets, ideal, ranges = choice.scaled(_constant(f) * signs, valid)
    leaves, structure = jax.tree.flatten(x)
    model, many = result.set_model, weights.reshape(-1, weights.shape[-1])
    model = model if model is not None and model.describes(x) else None
    own = functools.partial(_of_run, _leading_run(result), len(result.shape))
    widths = (
        [None] * len(leaves) if model is None else list(map(own, jax.tree.leaves(model.widths)))
    )
    distances = _distances(xp, _constant(leaves), _constant(widths), valid)
    rows, shares = map(xp.asarray, _blend(regrets, valid, distances, many))
    points = [_mixed(xp, leaf, rows, shares) for leaf in leaves]

    if model is not None and model.controls is not None:
        controls = list(map(own, jax.tree.leaves(model.controls)))
        count = next(len(leaf) for leaf in controls if is_array(leaf))
        preferences, costs = xp.split(own(model.samples), 2, axis=1)
        error = result.standard_error
        noise = None if error is None else xp.median(own(error), axis=0) / ranges
        samples = preferences, (costs - ideal) / ranges
        shares, trusted = _on_model(count, *samples, regrets, valid, noise, many)
        every = np.broadcast_to(np.arange(count), shares.shape)
        trained = [_mixed(xp, leaf, every, xp.asarray(shares)) for leaf in controls]
        points = [
            xp.where(xp.asarray(trusted), ours, point) if _is_real(point) else point
            for ours, point in zip(trained, points, strict=True)
        ]

    def finished(leaf: Any) -> Any:
        if is_array(leaf) and xp is jnp:
            leaf = jax.vmap(choice.or_nan)(valid.any() & choice.are_usable(many), leaf)
        return leaf[0] if is_array(leaf) and weights.ndim == 1 else leaf

    return jax.tree.unflatten(structure, map(finished, points))


_blend = jax.jit(blend)


def _constant(tree: PyTree) -> PyTree:
    return jax.tree.map(lambda a: jax.lax.stop_gradient(a) if is_traced(a) else a, tree)


def _is_real(leaf: Any) -> bool:
    return is_array(leaf) and leaf.dtype != object and jnp.issubdtype(leaf.dtype, jnp.floating)


def _leading_run(result: Runs) -> Any:
    """The flat number of the run that has the most rows of the merged front."""
    return choice.all_rows(result)[2].reshape(math.prod(result.shape), -1).sum(axis=1).argmax()


def _of_run(run: Any, axes: int, leaf: Any) -> Any:
    if not is_array(leaf):
        return leaf
    xp: Any = jnp if is_traced((run, leaf)) or is_key(leaf) else np
    return xp.asarray(leaf).reshape(math.prod(leaf.shape[:axes]), *leaf.shape[axes:])[run]


def _distances(xp: Any, leaves: list[Any], widths: list[Any], valid: Any) -> Float[Any, "n n"]:
    """Between the rows, with each variable in its width. A discrete difference is infinite.

    A result of an earlier release has no widths. There the rows' own ranges stand in.
    """
    n = len(valid)
    products, differ = xp.zeros((n, n)), xp.zeros((n, n), bool)
    for leaf, width in zip(leaves, widths, strict=True):
        if (
            not is_array(leaf)
            or is_key(leaf)
            or (width is not None and width.shape != leaf.shape[1:])
        ):
            continue  # it is the same in all rows
        if leaf.dtype == object:
            leaf = np.unique(list(map(repr, leaf.ravel())), return_inverse=True)[1]
        values = xp.asarray(leaf, float).reshape(n, -1)
        offsets = xp.where(valid[:, None], values - values[valid.argmax()], 0)
        if width is None:
            whole = xp.all(offsets == xp.round(offsets), axis=0) | (not _is_real(leaf))
            width = xp.where(whole, 0, xp.maximum(xp.ptp(offsets, axis=0), abs(offsets).max() / 50))
        width = xp.reshape(width, -1)
        steps = xp.where(width > 0, offsets / xp.where(width > 0, width, 1), 0)
        products += steps @ steps.T if xp is np else matmul(steps, steps.T)
        # Two random sums tell discrete rows apart, where comparing all would take n² d of memory.
        mixing = np.random.default_rng(0).uniform(1, 2, (2, 1, len(width)))
        for total in xp.sum(xp.where(width > 0, 0, offsets) * mixing, axis=-1):
            differ |= total != total[:, None]
    squares = products.diagonal() + products.diagonal()[:, None] - 2 * products
    return xp.where(differ, np.inf, xp.sqrt(xp.maximum(squares, 0)))


def _mixed(xp: Any, leaf: Any, rows: Any, shares: Any) -> Any:
    """The leaf's `rows` in their `shares`. What those rows have in common stays exact."""
    if not is_array(leaf):
        return leaf
    if xp is jnp:
        leaf = jnp.asarray(leaf)
    first = leaf[rows[:, 0]]
    if not _is_real(leaf):
        return first
    mixed, least, most = first, first, first
    for part in range(1, rows.shape[1]):
        other = leaf[rows[:, part]]
        mixed = mixed + shares[:, part].reshape(-1, *[1] * (leaf.ndim - 1)) * (other - first)
        least, most = xp.minimum(least, other), xp.maximum(most, other)
    # Rounding must not take a variable past its bound.
    inside = xp.where(mixed < least, least, xp.where(mixed > most, most, mixed))
    return inside.astype(leaf.dtype)


@functools.partial(jax.jit, static_argnums=0)
def _on_model(
    count: int,
    preferences: Float[Array, "samples m"],
    values: Float[Array, "samples m"],
    regrets: Float[Array, "n m"],
    valid: Bool[Array, " n"],
    noise: Float[Array, " m"] | None,
    weights: Float[Array, "k m"],
) -> tuple[Float[Array, "k count"], Bool[Array, ""]]:
    """Returns the shares of a model's `count` control points, and whether it matches the rows.

    Its front is a polynomial through the latest `values` of its points, which are scaled like the
    rows' `regrets`.
    """
    m, seen = weights.shape[1], jnp.isfinite(values).all(axis=1)
    degree = next(n for n in range(1, count + 1) if math.comb(n + m - 1, n) == count)
    model = Bezier(m, 0, (), degree)
    basis, values = model.basis(preferences), jnp.where(seen[:, None], values, 0)
    coefficients = matmul(regression(basis, seen), values)
    misfit = jnp.mean((matmul(basis, coefficients) - values) ** 2, where=seen[:, None]) ** 0.5
    grid = model.preferences(jnp.arange(PREFERENCES, dtype=jnp.int32))
    points = model.basis(grid)
    front = matmul(points, coefficients)
    best = first_front(front, jnp.ones(len(front), bool))
    distances = jnp.linalg.norm(grid - grid[:, None], axis=-1)
    rows, shares = blend(choice.scaled(front, best)[0], best, distances, weights)

    def achieved(rows: Array, mask: Array) -> Float[Array, ""]:
        worst = jnp.max(grid[:, None] * rows, axis=-1)
        return jnp.mean(jnp.min(worst, axis=1, where=mask, initial=jnp.inf))

    doubt = 0 if noise is None else 2 * noise.max() + misfit
    trusted = achieved(front, best) <= achieved(regrets, valid) + BEHIND + doubt
    trusted &= (misfit <= ROUGH + doubt) & (seen.sum() >= 2 * count)
    return jnp.sum(shares[..., None] * points[rows], axis=1), trusted
