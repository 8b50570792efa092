"""Rank-sum tests between samples in which smaller is better."""

import numpy as np
from jaxtyping import Float

BETTER, SIMILAR, WORSE = "+", "≈", "−"


def rank_sum(
    sample: Float[np.ndarray, " a"], baseline: Float[np.ndarray, " b"]
) -> tuple[float, bool]:
    """The two-sided p of Wilcoxon's rank-sum test, and whether `sample` ranks better.

    Mann and Whitney's form of it corrects for ties, and is exact for small samples without any.
    """
    from scipy import stats

    ranks = stats.rankdata(np.concatenate([sample, baseline]))
    if np.ptp(ranks) == 0:
        return 1.0, False
    own, other = ranks[: len(sample)], ranks[len(sample) :]
    return float(stats.mannwhitneyu(own, other).pvalue), bool(own.mean() < other.mean())


def holm_adjusted(p: Float[np.ndarray, " tests"]) -> Float[np.ndarray, " tests"]:
    """p-values that hold the chance of any false alarm in the family to the level tested at."""
    order, adjusted = np.argsort(p), np.empty(len(p))
    adjusted[order] = np.maximum.accumulate(p[order] * np.arange(len(p), 0, -1))
    return np.minimum(adjusted, 1)
