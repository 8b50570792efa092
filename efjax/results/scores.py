"""Indicators of finished runs, on the host in float64: nothing is compiled."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import ArrayLike, Float

from efjax.indicators.host_volume import is_too_large, volume_below
from efjax.problems.dataframes import by_objective
from efjax.results.data import Runs, nondominated
from efjax.results.frames import run_frame

if TYPE_CHECKING:
    import pandas as pd

INDICATORS = {"igd": "IGD", "igd_plus": "IGD+", "hypervolume": "hypervolume"}
ESTIMATE = "hypervolume_is_estimate"  # a column that is only there if one is
REFERENCE_POINT = 1.1  # in every objective, where the ideal is 0 and the nadir is 1

Points = Float[np.ndarray, "points m"]


def score(result: Runs, reference: ArrayLike | None = None) -> "pd.DataFrame":
    """Measures each run's front by IGD, IGD+ and hypervolume.

    IGD and IGD+ are in the problem's own units. Hypervolume is of the objectives scaled so that the
    reference front's ideal is 0 and its nadir 1, up to 1.1 in each. Where the exact value would
    take long it is sampled, and a column hypervolume_is_estimate marks those runs.

    Args:
        result: From `minimize`, `run` or `sweep`.
        reference: The front to measure against, (r, m). By default it is the merged front of the
            runs, and the scores then compare only the runs of this result.

    Returns:
        A pandas frame with a row for each run: a sweep's settings, the seed, igd, igd_plus,
        hypervolume and failures.

    Examples:
        >>> problem = efjax.problems.get("zdt1", variables=2)
        >>> result = efjax.minimize(problem, efjax.moead(10), evaluations=100, seeds=2)
        >>> list(efjax.score(result, problem.pareto_front()))
        ['seed', 'igd', 'igd_plus', 'hypervolume', 'failures']
    """
    scorer, fronts = Scorer.of(result, reference), run_fronts(result)
    columns: list[tuple[str, Any]] = [
        (name, [scorer.measure(name, front) for front in fronts]) for name in INDICATORS
    ]
    if scorer.estimated:
        columns.append((ESTIMATE, [is_too_large(*front.shape) for front in fronts]))
    columns.append(("failures", np.asarray(result.failures, np.int64).ravel()))
    return run_frame(result, np.arange(len(fronts)), columns, [])


class Scorer:
    """Computes the indicators of fronts against one reference front."""

    def __init__(self, reference: Points, maximize: tuple[bool, ...]) -> None:
        self._signs = np.where(maximize, -1.0, 1.0)
        self._costs = reference * self._signs
        self.estimated = False  # whether any hypervolume so far was

    @classmethod
    def of(cls, result: Runs, reference: ArrayLike | None) -> "Scorer":
        result.warn_if_mixed()
        if reference is None:
            return cls(merged_front(run_fronts(result), result.maximize), result.maximize)
        points = checked_reference(by_objective(reference, result.names), len(result.maximize))
        return cls(points, result.maximize)

    def measure(self, indicator: str, front: Points) -> float:
        """One of `INDICATORS`, or one objective's "best". An empty front has the worst value."""
        import moocore
        from scipy.spatial import KDTree

        if indicator == "best":
            return float(self._signs[0] * np.min(front * self._signs, initial=np.inf))
        if not len(front) or not len(self._costs):
            return 0.0 if indicator == "hypervolume" else np.inf
        costs = front * self._signs
        if indicator == "igd":
            return float(KDTree(costs).query(self._costs)[0].mean())
        if indicator == "igd_plus" and costs.shape[1] == 1:
            return float(np.maximum(costs.min() - self._costs, 0).mean())
        if indicator == "igd_plus":
            return float(moocore.igd_plus(costs, self._costs))
        ideal, ranges = self._costs.min(axis=0), np.ptp(self._costs, axis=0)
        corner, estimate = np.full(len(ideal), REFERENCE_POINT), is_too_large(*front.shape)
        self.estimated |= estimate
        return volume_below((costs - ideal) / np.where(ranges > 0, ranges, 1), corner, estimate)

    def label(self, indicator: str) -> str:
        """The indicator's name for an axis, marked if any value so far was an estimate."""
        return label(indicator, self.estimated)


def label(indicator: str, estimated: bool) -> str:
    if estimated and indicator == "hypervolume":
        return "hypervolume (estimate)"
    return INDICATORS.get(indicator, indicator)


def run_fronts(result: Runs) -> list[Points]:
    """The valid rows of each run, with the leading axes flattened."""
    f, valid = np.asarray(result.f, np.float64), np.asarray(result.valid)
    return [f[run][valid[run]] for run in np.ndindex(result.shape)]


def merged_front(fronts: Iterable[Points], maximize: tuple[bool, ...]) -> Points:
    """The distinct, finite points that no other dominates."""
    f = np.concatenate([np.empty((0, len(maximize))), *fronts])
    f = f[np.isfinite(f).all(axis=1)]
    return f[nondominated(f, maximize)]


def checked_reference(reference: Any, objectives: int, name: str = "The reference") -> Points:
    """The finite rows of a front that a user gave."""
    points = np.asarray(reference, np.float64)
    if points.ndim != 2 or points.shape[1] != objectives:
        raise ValueError(
            f"{name} has the shape {points.shape}, but there are {objectives} objectives. Give a "
            f"front with one point in each row: (points, {objectives})."
        )
    points = points[np.isfinite(points).all(axis=1)]
    if not len(points):
        raise ValueError(f"{name} has no finite row. Give a front of at least one point.")
    return points


def quartiles(values: ArrayLike) -> Float[np.ndarray, "3 ..."]:
    """The quartiles along the first axis. Unlike NumPy's, they keep an infinite value infinite."""
    ordered = np.sort(np.asarray(values, np.float64), axis=0)
    found = []
    for place in np.array([0.25, 0.5, 0.75]) * (len(ordered) - 1):
        below, part = ordered[int(place)], place % 1
        found.append(below * (1 - part) + ordered[int(place) + 1] * part if part else below)
    return np.array(found)


def median_and_iqr(values: ArrayLike) -> tuple[float, float]:
    low, median, high = map(float, quartiles(values))
    return median, 0.0 if low == high else high - low
