"""NSGA-II, NSGA-III and IBEA: SBX on one population, each with its own selection."""

from typing import Unpack

from efjax import checks
from efjax.algorithms.catalog import Shared, register
from efjax.algorithms.parts import OF_SBX, Parts, takes
from efjax.framework.assembly import ensemble
from efjax.framework.competition import Ensemble
from efjax.framework.mating import Tournament
from efjax.framework.member import Member
from efjax.selection.nondominated import NondominatedSorting, ReferenceDirections
from efjax.selection.pruning import Indicator


@register
@takes(*OF_SBX)
def nsga2(population: int | None = None, *, parts: Parts, **shared: Unpack[Shared]) -> Ensemble:
    """NSGA-II (Deb et al. 2002): nondominated sorting, then crowding distance."""
    shared.setdefault("scouts", 0.0)  # it has a published rule for constraints
    member = Member("sbx", NondominatedSorting(), parts.sbx())
    return ensemble([member], population, name="nsga2", **shared)


@register
@takes(*OF_SBX, sbx_eta=30.0)
def nsga3(population: int | None = None, *, parts: Parts, **shared: Unpack[Shared]) -> Ensemble:
    """NSGA-III (Deb and Jain 2014): nondominated sorting, then reference directions."""
    shared.setdefault("scouts", 0.0)
    member = Member("sbx", ReferenceDirections(), parts.sbx(), Tournament(size=1))
    return ensemble([member], population, name="nsga3", **shared)


@register
@takes(*OF_SBX)
def ibea(
    population: int | None = None, *, kappa: float = 0.05, parts: Parts, **shared: Unpack[Shared]
) -> Ensemble:
    """IBEA (Zitzler and Künzli 2004) with the hypervolume-difference indicator."""
    member = Member("sbx", Indicator(checks.within("kappa", kappa, 1e-3)), parts.sbx())
    return ensemble([member], population, name="ibea", **shared)
