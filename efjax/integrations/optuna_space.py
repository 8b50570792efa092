"""Optuna's distributions as efjax's variables. A category goes by its index."""

import math
from collections.abc import Sequence
from typing import Any

from optuna.distributions import (
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
)

from efjax.problems.variables import Choice, Integer, Real, Variable

Numeric = FloatDistribution | IntDistribution
Distribution = Numeric | CategoricalDistribution


def variable(distribution: Distribution) -> Variable:
    if isinstance(distribution, CategoricalDistribution):
        return Choice(range(len(distribution.choices)))
    kind: Any = Integer if isinstance(distribution, IntDistribution) else Real
    return kind(distribution.low, distribution.high, log=distribution.log, step=distribution.step)


def count(distribution: Distribution) -> float:
    """How many values it has."""
    if isinstance(distribution, CategoricalDistribution):
        return len(distribution.choices)
    if distribution.step is None:
        return math.inf
    return round((distribution.high - distribution.low) / distribution.step) + 1


def quantile(distribution: Distribution, share: float) -> float:
    """The number below which this `share` of its values lie, on its own scale."""
    if isinstance(distribution, CategoricalDistribution):
        return min(int(share * count(distribution)), count(distribution) - 1)
    margin = (distribution.step or 0) / 2  # so that the two ends are as likely as other values
    low, high = distribution.low - margin, distribution.high + margin
    if distribution.log:
        return nearest(distribution, math.exp(math.log(low) * (1 - share) + math.log(high) * share))
    return nearest(distribution, low * (1 - share) + high * share)


def nearest(distribution: Distribution, number: float) -> float:
    """The number of the distribution that is nearest to this one."""
    if isinstance(distribution, CategoricalDistribution):
        return number
    low, high, step = distribution.low, distribution.high, distribution.step
    if step is not None:
        on_grid = low + step * round((number - low) / step)
        number = number if math.isclose(number, on_grid, rel_tol=1e-14) else on_grid
    return min(max(number, low), high)


def hull(distributions: Sequence[Distribution]) -> Distribution:
    """The last of them, widened to the ranges of the others."""
    last = distributions[-1]
    if isinstance(last, CategoricalDistribution):
        return last
    alike: Any = [d for d in distributions if type(d) is type(last) and d.log == last.log]
    low, high = min(d.low for d in alike), max(d.high for d in alike)
    if last.step is not None:  # it stays on the last one's grid
        low = last.low - last.step * math.floor((last.low - low) / last.step + 1e-9)
        high = last.high + last.step * math.floor((high - last.high) / last.step + 1e-9)
    if (low, high) == (last.low, last.high):
        return last
    is_real = isinstance(last, FloatDistribution)
    # Optuna wants a whole number of steps between the bounds, in their decimal digits.
    low, high = (
        float(f"{bound:.15g}") if is_real and last.step else bound for bound in (low, high)
    )
    return type(last)(low, high, log=last.log, step=last.step)  # type: ignore[arg-type]
