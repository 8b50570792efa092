"""What a user should know about a finished result."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from efjax import checks
from efjax.framework.algorithm import Algorithm
from efjax.problems.box import LOG, UNBOUNDED, WHOLE
from efjax.results.data import rows_of
from efjax.results.result import Result
from efjax.runner.plan import Plan

UNEVEN_SCALES = 100  # the ratio of ranges at which decomposition neglects an objective
COARSE_STEPS = 200  # a front that spans fewer representable numbers is visibly stepped
MOST_NAMED = 5  # constraints


def warn_about(result: Result, plan: Plan) -> None:
    warn_about_plan(plan)
    algorithm = plan.search.algorithm
    for message in (
        *_outcome(result, plan),
        *_out_of_reach(result),
        *_scales(result, algorithm),
        *_coarse(result, plan),
        *_flat(result, plan),
    ):
        checks.warn(message)


def warn_about_plan(plan: Plan) -> None:
    search = plan.search
    if not plan.generations and len(search.initial) < search.first_size < plan.budget:
        checks.warn(
            f"evaluations={plan.budget} leaves no room for a generation of {search.slots} after "
            f"the first {search.first_size} candidates, which are random. Use the default "
            "algorithm, a smaller `population`, or more evaluations."
        )


def _outcome(result: Result, plan: Plan) -> Iterator[str]:
    failures, spent = (
        np.sum(np.asarray(a), dtype=int) for a in (result.failures, result.evaluations)
    )
    timeout = plan.problem.host and plan.problem.host.timeout
    late = f", or took over the `timeout` of {timeout:g} s," if timeout else ""
    if failures:
        yield (
            f"{failures:,} of {spent:,} evaluations gave NaN or infinity{late} and counted as "
            "failures; see `result.failures`."
        )
    empty = ~np.asarray(result.valid).any(axis=-1)
    if empty.any():
        least = np.asarray(result.violation)[empty].min()
        runs = f"{empty.sum()} of {empty.size} runs"
        if np.isinf(least):
            yield f"{runs} found no finite value, so their fronts are empty. Check the objective."
        else:
            yield (
                f"{runs} found nothing feasible, so their fronts are empty and `x` holds the least "
                f"violating rows (down to {least:.3g}).{_missed(result, empty)} Check the "
                "constraints, or raise the budget."
            )


def _out_of_reach(result: Result) -> Iterator[str]:
    if result.within is None:
        return
    f, valid = np.asarray(result.f), np.asarray(result.valid)
    limits = np.asarray(result.within)[..., None, :]
    past = np.fmax((f - limits) * np.where(result.maximize, -1, 1), 0)
    missed = valid.any(axis=-1) & ~(valid & ~past.any(axis=-1)).any(axis=-1)
    if missed.any():
        run = tuple(np.argwhere(missed)[0])
        rows, gaps = f[run][valid[run]], past[run][valid[run]]
        nearest = np.argmin(np.sum(gaps / np.maximum(gaps.max(axis=0), 1e-30), axis=1))
        named = ", ".join(
            f"{result.names[at]} = {rows[nearest, at]:.4g} for a limit of {limits[run][0, at]:.4g}"
            for at in np.flatnonzero(gaps[nearest])
        )
        yield (
            f"{missed.sum()} of {missed.size} runs found no point that meets the limits of "
            f"`within`, so they hold the nearest part of the front, such as {named}. Loosen the "
            "limits, or raise the budget."
        )


def _missed(result: Result, empty: Any) -> str:
    if result.shortfall is None:
        return ""
    runs = np.asarray(result.shortfall)[empty]
    closest = runs[runs.sum(axis=1).argmin()]
    order = [at for at in np.argsort(-closest) if closest[at] > 0]
    named = ", ".join(f"{result.constraints[at]} by {closest[at]:.3g}" for at in order[:MOST_NAMED])
    more = f", and {len(order) - MOST_NAMED} more" if len(order) > MOST_NAMED else ""
    return f" The best row misses {named}{more}." if order else ""


def _coarse(result: Result, plan: Plan) -> Iterator[str]:
    """A variable whose whole front lies within a few of the steps that the search can make."""
    space, rows = plan.setup.space, np.nonzero(np.asarray(result.valid))
    box, dtype = space.box, plan.search.signs.dtype
    step = (box.upper - box.lower) * np.finfo(dtype).eps / 2
    if not plan.setup.python:
        step = np.maximum(
            step, np.spacing(np.maximum(abs(box.lower), abs(box.upper)).astype(dtype))
        )
    suspect = ~box.having(WHOLE | LOG | UNBOUNDED) & (box.lower < box.upper)
    few = box.upper - box.lower < COARSE_STEPS * step
    if not len(rows[0]) or not np.any(suspect & (few | (step > 1e-4))):
        return
    x = space.layout.flatten(rows_of(result.x, rows))
    inside = (x.min(axis=0) > box.lower) & (x.max(axis=0) < box.upper)
    stepped = inside & (np.ptp(x, axis=0) < COARSE_STEPS * step)
    for at in np.flatnonzero(suspect & (few | (stepped & (step > 1e-4 * abs(x).max(axis=0)))))[:1]:
        yield (
            f"Variable {space.layout.names()[at]} moves in steps of {step[at]:.2g}, as {dtype} "
            f"allows no finer in [{box.lower[at]:.10g}, {box.upper[at]:.10g}], and the front may "
            "lie between them. Narrow or shift its bounds, use a log scale or efjax.Around, or "
            "enable x64 with jax.config.update('jax_enable_x64', True)."
        )


def _scales(result: Result, algorithm: Algorithm) -> Iterator[str]:
    f = np.asarray(result.f)[np.asarray(result.valid)]
    if not len(f) or f.shape[1] < 2:
        return
    ranges = np.ptp(f.astype(float), axis=0)
    spread = ranges[ranges > 0]
    if algorithm.needs_common_scale and len(spread) and spread.max() > UNEVEN_SCALES * spread.min():
        yield (
            f"The objectives' ranges differ by a factor of {spread.max() / spread.min():.0e}, and "
            f"{algorithm.name} compares them unscaled. Pass `normalize=True` to it."
        )
    elif algorithm.needs_common_scale and len(spread) < 2 and result.f.shape[-2] > 10:
        yield (
            "The front has shrunk to one point. If the objectives differ much in scale, "
            f"{algorithm.name} sees only the largest: pass `normalize=True` to it."
        )


def _flat(result: Result, plan: Plan) -> Iterator[str]:
    """An objective whose whole front lies within a few of the steps of float32."""
    f, valid = np.asarray(result.f, np.float64), np.asarray(result.valid)
    if not valid.any() or f.shape[-1] < 2 or plan.search.signs.dtype != np.float32:
        return
    size, finite = np.abs(f[valid]).max(axis=0), np.nonzero(np.isfinite(f).all(axis=-1))
    coarse = COARSE_STEPS * np.spacing(np.minimum(size, 1e38).astype(np.float32))
    flat = np.ptp(f[valid], axis=0) < coarse
    if not flat.any():
        return
    if plan.setup.python:  # its values may have been shifted, and then the search has parted them
        front = f[valid][:, flat].T
        steps = [len(np.unique(a.astype(np.float32))) for a in front]
        is_parted = any(len(np.unique(a)) > 2 * n for a, n in zip(front, steps, strict=True))
        is_full = min(steps) > 0.75 * valid.shape[-1]
        flat &= (size > 1e4) & (not is_parted and not is_full)
    else:  # a front may well be one point, but then its rows lie together
        box, x = plan.setup.space.box, plan.setup.space.layout.flatten(rows_of(result.x, finite))
        are_apart = np.median(np.ptp(x, axis=0) - 0.01 * abs(box.upper - box.lower)) > 0
        are_alike = np.median(abs(f[finite] - f[valid][0]), axis=0) < coarse
        # A constant or a count is exact, unless it has swallowed all the rest.
        is_rounded = (np.ptp(f[finite], axis=0) > 0) & np.any(f[finite] % 1, axis=0)
        flat &= (size > 1e4) | (are_apart & are_alike & (is_rounded | (flat.all() & (size > 100))))
    if flat.any():
        yield (
            f"Objective {np.argmax(flat) + 1} varies too little for its size ({size[flat][0]:.3g}) "
            "in float32. Subtract a constant from it, or enable x64 with "
            "jax.config.update('jax_enable_x64', True)."
        )
