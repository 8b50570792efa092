"""How answers are scored."""

import moocore
import numpy as np

from benchmarks.problems.drawn import spread_out

SEEDS = 5
READINGS = (0.1, 1 / 3, 1.0)  # parts of the budget
POINTS = 100  # the most that an answer may have
FLOOR = 0.002  # added to every IGD+: about that of 100 points on a front in two objectives
NO_ANSWER = 1_000.0  # the score of an answer without a feasible row, and the worst there is
CANDIDATES = 500  # the most that `thinned` chooses from


def geometric_mean(values):
    return np.exp(np.mean(np.log(values), axis=0))


def fronts_of(result):
    return [np.asarray(run.front()[1], float) for run in result]


def scaled_error(f, front):
    """The IGD+ in the front's ranges; infinite without a row."""
    ranges = np.ptp(front, axis=0)
    return moocore.igd_plus(np.asarray(f, float) / ranges, front / ranges) if len(f) else np.inf


def medians_and_worst(frame, value, by):
    """Cases down and `by` across, for a `value` of which lower is better."""
    table = frame.pivot_table(value, "case", by, ["median", "max"], sort=False)
    return table.rename(columns={"max": "worst"})


def marks(problem):
    """The evaluations at which answers are read."""
    return [round(part * problem.budget) for part in READINGS]


def thinned(f, count):
    """At most `count` nondominated rows, which together have a small IGD+ to all of them.

    They are chosen greedily; then each moves to the best place for the rows that it serves.
    """
    if len(f) > 1:
        f = f[moocore.is_nondominated(f)] if f.shape[1] > 1 else f[[f.argmin()]]
    if len(f) <= count:
        return f
    f = f[spread_out(f, CANDIDATES)]
    gaps = np.sqrt(sum(np.maximum(column[:, None] - column, 0) ** 2 for column in f.T))
    chosen, nearest = [], np.inf
    for _ in range(count):
        chosen.append(np.minimum(gaps, nearest).sum(axis=1).argmin())
        nearest = np.minimum(nearest, gaps[chosen[-1]])
    for _ in range(10):
        served = gaps[chosen].argmin(axis=0)
        chosen = (gaps @ (served[:, None] == np.arange(count))).argmin(axis=0)
    return f[chosen]


def true_values(problem, x):
    """The normalised values, free of noise, of the feasible rows."""
    f, g = problem.values(np.asarray(x, np.float64))
    # A row that is feasible in single precision counts.
    tolerance = 1e-5 * getattr(problem.model, "constraint_units", 1)
    return problem.normalized(f[(g <= tolerance).all(axis=1)])


def score(problem, f, count=POINTS):
    """The floor plus the IGD+ of `count` of these normalised rows; for one objective, the gap."""
    if not len(f):
        return NO_ANSWER
    squares = sum(
        np.maximum(ours[:, None] - true, 0) ** 2
        for ours, true in zip(thinned(f, count).T, problem.normalized(problem.front).T, strict=True)
    )
    return min(FLOOR + float(np.sqrt(squares.min(axis=0)).mean()), NO_ANSWER)
