"""New candidates in place of those that have been evaluated already, or are out."""

import itertools
import math
from collections.abc import Callable, Iterator

import numpy as np

from efjax.kinds import Kinds, from_steps, snap, to_steps
from efjax.problems.box import UNBOUNDED, WHOLE, Box
from efjax.runner.evaluations import Batch
from efjax.runner.runs import Run

ATTEMPTS = 12
SMALLEST_STEP = 1e-3  # in the unit box; each attempt doubles it
MOST_LISTED = 100_000  # or four times as many as have been evaluated


def has_news(run: Run) -> bool:
    """Whether its pending batch holds a candidate that belongs to no earlier generation."""
    return run.pending is not None and any(_is_new(run, key) for key in run.pending.keys)


def repeated(batch: Batch, run: Run) -> list[int]:
    """The rows that an earlier generation, or an earlier row, has had."""
    first = {key: row for row, key in reversed(list(enumerate(batch.keys)))}
    return [row for row, key in enumerate(batch.keys) if first[key] < row or not _is_new(run, key)]


def replace(
    batch: Batch,
    stale: list[int],
    run: Run,
    place: Callable[[np.ndarray], Batch],
    box: Box,
    kinds: Kinds,
    size: float,
) -> list[int]:
    """Writes new candidates over the stale rows, and returns those for which none was found."""
    generator = np.random.default_rng([run.seed, run.generations + 1])
    held, left = set(batch.keys), list(stale)

    def offers() -> Iterator[tuple[list[int] | None, np.ndarray]]:
        for attempt in range(ATTEMPTS):
            yield list(left), alternatives(generator, box, kinds, batch.unit[left], attempt)
        if size <= max(MOST_LISTED, 4 * run.taken):
            for rows in everything(box, kinds):
                yield None, box.encode(rows).astype(batch.unit.dtype)

    for owners, points in offers():
        for at, (unit, x, key) in enumerate(zip(*place(points), strict=True)):
            if left and key not in held and _is_new(run, key):
                row = left[0] if owners is None else owners[at]
                batch.unit[row], batch.x[row], batch.keys[row] = unit, x, key
                held.add(key)
                left.remove(row)
        if not left:
            break
    return left


def size_of(box: Box, kinds: Kinds) -> float:
    """How many candidates there are; infinite if any variable is continuous."""
    if np.any(~box.having(WHOLE) & ((box.lower < box.upper) | box.having(UNBOUNDED))):
        return math.inf
    levels = np.asarray(box.upper - box.lower + 1, float)
    for block in (block for block in kinds if block.kind == "permutation"):
        levels[block.columns] = np.arange(block.levels) + 1
    return 2.0 ** min(np.log2(levels).sum(), 1000)


def alternatives(
    generator: np.random.Generator, box: Box, kinds: Kinds, unit: np.ndarray, attempt: int
) -> np.ndarray:
    """A neighbour of each row, further off with each attempt."""
    rows, unit = np.arange(len(unit)), unit.copy()
    movable = np.flatnonzero((box.lower < box.upper) | box.having(UNBOUNDED))
    levels = np.where(box.having(WHOLE), box.upper - box.lower + 1, np.inf)
    for _ in range(1 + attempt // 2 if len(movable) else 0):
        at = generator.choice(movable, len(unit))
        before, draws = unit[rows, at], generator.normal(size=len(unit))
        reach = np.maximum(abs(draws) * SMALLEST_STEP * 2**attempt, 1 / levels[at])
        step = np.sign(draws) * np.minimum(reach, 0.5)
        after = before + np.where(abs(before + step - 0.5) < 0.5, step, -step)
        after = np.where(box.having(UNBOUNDED)[at], from_steps(to_steps(before) + 10 * step), after)
        for block in kinds:
            inside = (block.start <= at) & (at < block.stop)
            if block.kind == "choice":
                after = np.where(inside, generator.random(len(unit)), after)
            elif block.kind == "permutation":
                other = generator.integers(block.start, block.stop, len(unit))
                after = np.where(inside, unit[rows, other], after)
                unit[rows[inside], other[inside]] = before[inside]
        unit[rows, at] = after
    return snap(kinds, unit).astype(unit.dtype)


def everything(box: Box, kinds: Kinds, at_a_time: int = 2000) -> Iterator[np.ndarray]:
    """All candidates of a finite space, as rows of numbers."""
    orders = {block.start: block for block in kinds if block.kind == "permutation"}
    parts, at = [], 0
    while at < box.size:
        if at in orders:
            parts.append(list(itertools.permutations(range(orders[at].levels))))
        else:
            parts.append(
                [(value,) for value in np.arange(float(box.lower[at]), float(box.upper[at]) + 0.5)]
            )
        at += len(parts[-1][0])
    rows = (sum(row, ()) for row in itertools.product(*parts))
    while some := list(itertools.islice(rows, at_a_time)):
        yield np.array(some, np.float64)


def _is_new(run: Run, key: bytes) -> bool:
    is_out = run.out is not None and key in run.out.candidates
    return run.evaluations.places.get(key, math.inf) >= run.taken and not is_out
