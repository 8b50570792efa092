"""Choosing N evenly spread points from many."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from efjax.indexing import take
from efjax.population import Population, rescale
from efjax.selection.blocks import in_blocks, row_of_least, squared_distances
from efjax.selection.dominance import first_front
from efjax.selection.sorting import argsort, invert

STEEPEST_TRADE = 1e-3
LLOYD_STEPS = 12


def spread(pool: Population, size: int) -> Population:
    """`size` rows that represent the pool's front; if it is short, the least violating follow."""
    front = first_front(pool.f, pool.feasible)
    sound = without_outliers(pool.f, front)
    points = rescale(pool.f, sound)
    cells = cells_along_curve if pool.f.shape[1] == 2 else cells_on_surface
    cell, cost = cells(points, sound, size)
    chosen = _best_of_each(jnp.where(sound, cell, size), cost, size) & sound
    standing = jnp.select([chosen, sound, front], [-3.0, -2.0, -1.0], pool.violation)
    return pool.take(argsort(standing)[:size])


def without_outliers(f: Float[Array, "n m"], front: Bool[Array, " n"]) -> Bool[Array, " n"]:
    """Drop points that gain next to nothing in one objective for a great loss in the others.

    They are nondominated only by luck, and would stretch the scale by which spread is judged.
    """
    scaled = rescale(f, front)
    return first_front(scaled + STEEPEST_TRADE * scaled.sum(axis=1, keepdims=True), front)


def cells_along_curve(
    points: Float[Array, "n 2"], mask: Bool[Array, " n"], size: int
) -> tuple[Int[Array, " n"], Float[Array, " n"]]:
    """Cut a front into stretches of equal length, in which a gap counts as one at most."""
    order = argsort(jnp.where(mask, points[:, 0] - points[:, 1], jnp.inf))
    steps = jnp.linalg.norm(jnp.diff(take(points, order), axis=0), axis=1)
    steps = jnp.where(take(mask, order)[1:], steps, 0)
    spacing = jax.lax.fori_loop(
        0, 12, lambda _, spacing: jnp.sum(jnp.minimum(steps, spacing)) / (size - 1), jnp.sum(steps)
    )
    arc = jnp.pad(jnp.cumsum(jnp.minimum(steps, spacing)), (1, 0))
    arc = take(arc * (size - 1) / jnp.maximum(arc[-1], 1e-30), invert(order))
    return jnp.round(arc).astype(jnp.int32), jnp.abs(arc - jnp.round(arc))


def cells_on_surface(
    points: Float[Array, "n m"], mask: Bool[Array, " n"], size: int
) -> tuple[Int[Array, " n"], Float[Array, " n"]]:
    """Lloyd's algorithm from farthest points, with weights that undo the points' uneven density."""
    centres, radius = _farthest_points(points, mask, size)

    def crowd(rows: Float[Array, "block m"]) -> Array:
        near = mask[:, None] & (squared_distances(points, rows) <= radius / 2)
        return jnp.sum(near, axis=0, dtype=points.dtype)

    weight = mask / jnp.maximum(in_blocks(crowd, points, against=len(points)), 1)
    weighted = weight[:, None] * jnp.pad(points, ((0, 0), (0, 1)), constant_values=1)

    def assign(centres: Float[Array, "size m"]) -> Int[Array, " n"]:
        return in_blocks(
            lambda rows: row_of_least(squared_distances(centres, rows)), points, against=size
        )

    def move(_: int, centres: Float[Array, "size m"]) -> Float[Array, "size m"]:
        cell = assign(centres)
        # A scattered float sum would have no fixed order on a GPU.
        sums = in_blocks(
            lambda ids: jnp.matmul(ids[:, None] == cell, weighted, precision="highest"),
            jnp.arange(size),
            against=len(points),
        )
        return jnp.where(sums[:, -1:] > 0, sums[:, :-1] / sums[:, -1:], centres)

    centres = jax.lax.fori_loop(0, LLOYD_STEPS, move, centres)
    cell = assign(centres)
    offset = points - take(centres, cell)
    # Being behind the centre costs more than being ahead of it.
    return cell, jnp.linalg.norm(jnp.maximum(offset, offset / -4), axis=1)


def _farthest_points(
    points: Float[Array, "n m"], mask: Bool[Array, " n"], size: int
) -> tuple[Float[Array, "size m"], Float[Array, ""]]:
    """Each the farthest from those before it, and the squared distance of the last."""

    def add(distance: Float[Array, " n"], _: None) -> tuple[Array, tuple[Array, Array]]:
        row = jnp.argmax(distance)
        nearer = jnp.minimum(distance, squared_distances(points[row][None], points)[0])
        return nearer, (points[row], distance[row])

    start = jnp.where(mask, points.shape[1] + points[:, 0], -1)
    centres, distances = jax.lax.scan(add, start, length=size)[1]
    return centres, distances[-1]


def _best_of_each(cell: Int[Array, " n"], cost: Float[Array, " n"], size: int) -> Bool[Array, " n"]:
    rank = invert(argsort(cost))
    return rank == take(jnp.full(size + 1, len(cell), jnp.int32).at[cell].min(rank), cell)
