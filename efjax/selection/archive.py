"""An archive of recent good offspring, and the choice of N evenly spread points from many."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from efjax.indexing import take
from efjax.population import Population, extent, front_extent
from efjax.selection.blocks import GROUP, in_blocks, nearest_row, squared_distances
from efjax.selection.dominance import first_front
from efjax.selection.sorting import argsort, invert
from efjax.selection.truncation import best_first

# The α of α-dominance at which a dominated point counts as an outlier, and as doubtful.
OUTLIER_ALPHA, DOUBTFUL_ALPHA = 1e-3, 3e-2
DOUBTFUL_WEIGHT = 0.5
LLOYD_STEPS = 10
CODE_BITS = 30  # of a cell's place on the Z-order curve

Cells = tuple[Int[Array, " n"], Float[Array, " n"]]  # each point's cell, and its cost there


class Archive(NamedTuple):
    """A ring buffer that overwrites its oldest rows, so a generation costs it no comparison."""

    rows: Population
    cursor: Int[Array, ""]

    @classmethod
    def empty(cls, like: Population, size: int) -> "Archive":
        rows = jax.tree.map(lambda a: jnp.zeros((size, *a.shape[1:]), a.dtype), like)
        failed = dataclasses.replace(rows, f=rows.f + jnp.inf, violation=rows.violation + jnp.inf)
        return cls(failed, jnp.int32(0))

    def add(self, offspring: Population, wanted: Bool[Array, " slots"]) -> "Archive":
        size, count = len(self.rows), jnp.cumsum(wanted, dtype=jnp.int32)
        if len(wanted) > size:  # only the last rows fit, and no place may be written twice
            wanted &= count[-1] - count < size
        end = jnp.int32(size)
        # Unwanted rows go past the end, each to a different place, and are dropped.
        places = jnp.where(
            wanted, jax.lax.rem(self.cursor + count - 1, end), size + jnp.arange(len(wanted))
        )

        def written(ring: Array, new: Array) -> Array:
            return ring.at[places.astype(jnp.uint32)].set(new, mode="drop", unique_indices=True)

        rows = jax.tree.map(written, self.rows, offspring)
        return Archive(rows, jax.lax.rem(self.cursor + count[-1], end))


def spread(
    pool: Population, size: int, scaling: Bool[Array, " n"] | None = None, by_grid: bool = False
) -> Population:
    """Returns `size` rows that represent the front; if it is short, the least violating follow.

    Dominance-resistant points, which win by a hair at a great loss in another objective, set no
    scale. They earn places only where they lie densely, as a front's true ends do. The rows that
    may set it are those of `scaling`, by default the feasible. A surface is clustered in
    quadratic time, unless it is to be thinned `by_grid`.
    """
    if pool.f.shape[1] == 1:
        return pool.take(best_first(pool, -pool.f[:, 0])[:size])
    low, width = front_extent(pool.f, pool.feasible if scaling is None else scaling)
    offset = (pool.f - low) / width
    on_front = alpha_front(offset, pool.feasible, OUTLIER_ALPHA)
    low, width = extent(offset, alpha_front(offset, on_front, DOUBTFUL_ALPHA))
    points = jnp.where(on_front[:, None], jnp.clip((offset - low) / width, -1e3, 1e3), 0)
    core = on_front & (points <= 1.001).all(axis=1)
    if pool.f.shape[1] == 2:
        cell, cost = cells_along_curve(points, on_front, core, size)
    elif by_grid:
        return pool.take(argsort(_grid_priority(points, on_front, core, pool.violation))[:size])
    else:
        cell, cost = cells_on_surface(points, on_front, core, size)
    chosen = _best_of_each(jnp.where(on_front, cell, size), cost, size) & on_front
    priority = jnp.select([chosen, core, on_front], [-3.0, -2.0, -1.0], pool.violation)
    return pool.take(argsort(priority)[:size])


def alpha_front(f: Float[Array, "n m"], mask: Bool[Array, " n"], alpha: float) -> Bool[Array, " n"]:
    """The first front once each objective has taken on a little of the others (α-dominance)."""
    return first_front(f + alpha * f.sum(axis=1, keepdims=True), mask)


def cells_along_curve(
    points: Float[Array, "n m"], mask: Bool[Array, " n"], core: Bool[Array, " n"], size: int
) -> Cells:
    """Cut a front into segments of equal length, in which a gap counts as one at most."""
    # This grows steadily along a front, and unlike the true length it does not count the jitter.
    along = points[:, 0] - points[:, -1]
    order = argsort(jnp.where(mask, along, jnp.inf))
    steps = jnp.where(take(mask, order)[1:], jnp.diff(take(along, order)), 0)
    trust = take(jnp.where(core, 1, DOUBTFUL_WEIGHT * mask), order)
    longest = jnp.minimum(trust[1:], trust[:-1])

    def capped(spacing: Float[Array, ""]) -> Float[Array, " n-1"]:
        return jnp.minimum(steps, longest * spacing)

    spacing = jax.lax.fori_loop(0, 12, lambda _, s: capped(s).sum() / (size - 1), steps.sum())
    arc = jnp.pad(jnp.cumsum(capped(spacing)), (1, 0))
    arc = take(arc * (size - 1) / jnp.maximum(arc[-1], 1e-30), invert(order))
    return jnp.round(arc).astype(jnp.int32), jnp.abs(arc - jnp.round(arc))


def cells_on_surface(
    points: Float[Array, "n m"], mask: Bool[Array, " n"], core: Bool[Array, " n"], size: int
) -> Cells:
    """Clusters a front by Lloyd's algorithm, with weights that undo the points' uneven density.

    It starts from the farthest points. Where equal segments fit better than those, the front is
    only a curve, and they are the answer.
    """
    farthest, radius = _farthest_points(points, core, size)

    def count_near(rows: Float[Array, "block m"]) -> Array:
        # Adding up some groups first makes the table that is reduced so much smaller.
        near = ((squared_distances(group, rows) <= radius / 2).astype(float) for group in groups)
        return jnp.sum(sum(near), axis=0)

    apart = jnp.where(mask[:, None], points, jnp.inf)
    apart = jnp.pad(apart, ((0, -len(points) % GROUP), (0, 0)), constant_values=jnp.inf)
    groups = jnp.split(apart, GROUP)
    density = in_blocks(count_near, points, against=len(points))
    weight = mask / jnp.maximum(density, jnp.where(core, 1, 4 / DOUBTFUL_WEIGHT))
    weight = jnp.where(core | (density > 2), weight, 0)
    # A scattered sum has a fixed result on a GPU only in whole numbers.
    whole = jnp.round(weight * 256).astype(jnp.int32)

    def assign(centres: Float[Array, "size m"]) -> tuple[Int[Array, " n"], Float[Array, "n m"]]:
        cell = nearest_row(centres, points)
        return cell, points - take(centres, cell)

    def error(centres: Float[Array, "size m"]) -> Float[Array, ""]:
        return jnp.sum(weight * jnp.linalg.norm(assign(centres)[1], axis=1))

    def move(_: int, centres: Float[Array, "size m"]) -> Float[Array, "size m"]:
        cell, offset = assign(centres)
        unit = jnp.sqrt(jnp.maximum(radius, 1e-30)) / 1024
        steps = jnp.round(jnp.clip(offset / unit, -2048, 2048)).astype(jnp.int32)
        pull = jnp.zeros(centres.shape, jnp.int32).at[cell].add(whole[:, None] * steps)
        mass = jnp.zeros(size, jnp.int32).at[cell].add(whole)
        return centres + unit * pull / jnp.maximum(mass, 1)[:, None]

    segment, cost = cells_along_curve(points, mask, core, size)
    on_curve = _best_of_each(jnp.where(mask, segment, size), cost, size) & mask
    evenly = take(points, argsort(jnp.where(on_curve, 0.0, 1.0 + ~mask))[:size])
    is_curve = error(evenly) < error(farthest)
    cell, offset = assign(jax.lax.fori_loop(0, LLOYD_STEPS, move, farthest))
    # Being behind the centre costs more than being ahead of it.
    distance = jnp.linalg.norm(jnp.maximum(offset, offset / -4), axis=1)
    return jnp.where(is_curve, segment, cell), jnp.where(is_curve, cost, distance)


def _grid_priority(
    points: Float[Array, "n m"], mask: Bool[Array, " n"], core: Bool[Array, " n"], violation: Array
) -> Float[Array, " n"]:
    """Returns keys whose lowest are one point in each cell of the finest grid that they can fill.

    Along the Z-order curve, a point is the first of a cell if it leaves that of the point before.
    Each bit of the curve's code halves the cells, so the highest bit that changes ranks the points.
    """
    m = points.shape[1]
    bits = max(CODE_BITS // m, 1)
    cell = (jnp.clip(points, 0, 1) * (2**bits - 0.5)).astype(jnp.int32)[:, :CODE_BITS]
    place = jnp.arange(bits)[:, None] * cell.shape[1] + jnp.arange(cell.shape[1])
    code = jnp.sum(((cell[:, None] >> jnp.arange(bits)[:, None]) & 1) << place, axis=(1, 2))
    order = jnp.argsort(jnp.where(mask, code, 2**CODE_BITS)).astype(jnp.int32)
    code = take(code, order).astype(jnp.int32)
    changed = 32 - jax.lax.clz(code ^ jnp.pad(code[:-1], (1, 0), constant_values=2**CODE_BITS))
    tie_break = (jnp.arange(len(code)) * 0.618034) % 1  # even along the curve
    rank = take(changed + tie_break, invert(order)) - m * ~core
    return jnp.where(mask, -1.0 - m - rank, violation)


def _farthest_points(
    points: Float[Array, "n m"], mask: Bool[Array, " n"], size: int
) -> tuple[Float[Array, "size m"], Float[Array, ""]]:
    """Each the farthest from those before it, and the squared distance of the last."""

    def add(distance: Float[Array, " n"], _: None) -> tuple[Array, tuple[Array, Array]]:
        # The same as `argmax`, which a CPU does not vectorise.
        row = jnp.min(jnp.where(distance == distance.max(), places, len(points) - 1))
        row = row.astype(jnp.int32)
        nearer = jnp.minimum(distance, squared_distances(points[row][None], points)[0])
        return nearer, (points[row], distance[row])

    places = jnp.arange(len(points), dtype=points.dtype)
    start = jnp.where(mask, points.shape[1] + points[:, 0], -1)
    centres, distances = jax.lax.scan(add, start, length=size)[1]
    return centres, distances[-1]


def _best_of_each(cell: Int[Array, " n"], cost: Float[Array, " n"], size: int) -> Bool[Array, " n"]:
    """Returns the mask of the point of least cost in each cell."""
    rank = invert(argsort(cost))
    return rank == take(jnp.full(size + 1, len(cell), jnp.int32).at[cell].min(rank), cell)
