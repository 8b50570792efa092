"""The paper's idea: members compete for evaluations and share their offspring."""

from efjax.framework.algorithm import Algorithm
from efjax.framework.allocation import (
    Allocation,
    Claims,
    EveryGeneration,
    InTurns,
    allocate,
    average_improvement,
    extreme_improvement,
    improvement_rate,
    normalize_credit,
)
from efjax.framework.assembly import ensemble
from efjax.framework.mating import Neighbourhood, Promising, Tournament
from efjax.framework.member import Mating, Member, Reserve
from efjax.framework.potentiality import Potentiality, Utility, update_potentiality
from efjax.framework.traits import Traits

__all__ = [
    "Algorithm",
    "Allocation",
    "Claims",
    "EveryGeneration",
    "InTurns",
    "Mating",
    "Member",
    "Neighbourhood",
    "Potentiality",
    "Promising",
    "Reserve",
    "Tournament",
    "Traits",
    "Utility",
    "allocate",
    "average_improvement",
    "ensemble",
    "extreme_improvement",
    "improvement_rate",
    "normalize_credit",
    "update_potentiality",
]
