"""Ways to vary parents: pure functions of batches, and the `Operator`s that members hold."""

from efjax.operators.adaptive import Centroid, Coordinate, Differential, Momentum, Sparse
from efjax.operators.base import Feedback, Operator, Parents
from efjax.operators.climbers import Climbers
from efjax.operators.cma import CMA
from efjax.operators.gradient import GradientStep
from efjax.operators.surrogate import Surrogate
from efjax.operators.variation import (
    DE,
    SBX,
    Either,
    differential_evolution,
    polynomial_mutation,
    sbx,
)

__all__ = [
    "CMA",
    "DE",
    "SBX",
    "Centroid",
    "Climbers",
    "Coordinate",
    "Differential",
    "Either",
    "Feedback",
    "GradientStep",
    "Momentum",
    "Operator",
    "Parents",
    "Sparse",
    "Surrogate",
    "differential_evolution",
    "polynomial_mutation",
    "sbx",
]
