"""NSGA-II, NSGA-III and IBEA: SBX on one population, each with its own selection."""

from typing import Unpack

from efjax import checks
from efjax.algorithms import parts
from efjax.algorithms.catalog import Shared, register
from efjax.framework.assembly import ensemble
from efjax.framework.competition import Ensemble
from efjax.framework.mating import Tournament
from efjax.framework.member import Member
from efjax.selection.indicator import Indicator
from efjax.selection.nondominated import NondominatedSorting, ReferenceDirections


@register
def nsga2(
    population: int | None = None, *, sbx_eta: float = 20.0, **shared: Unpack[Shared]
) -> Ensemble:
    """NSGA-II (Deb et al. 2002): nondominated sorting, then crowding distance."""
    shared.setdefault("scouts", 0.0)  # it has a published rule for constraints
    member = Member("sbx", NondominatedSorting(), parts.sbx(sbx_eta))
    return ensemble([member], population, name="nsga2", **shared)


@register
def nsga3(
    population: int | None = None, *, sbx_eta: float = 30.0, **shared: Unpack[Shared]
) -> Ensemble:
    """NSGA-III (Deb and Jain 2014): nondominated sorting, then reference directions."""
    shared.setdefault("scouts", 0.0)
    member = Member("sbx", ReferenceDirections(), parts.sbx(sbx_eta), Tournament(size=1))
    return ensemble([member], population, name="nsga3", **shared)


@register
def ibea(
    population: int | None = None,
    *,
    kappa: float = 0.05,
    sbx_eta: float = 20.0,
    **shared: Unpack[Shared],
) -> Ensemble:
    """IBEA (Zitzler and Künzli 2004) with the hypervolume-difference indicator."""
    member = Member("sbx", Indicator(checks.within("kappa", kappa, 1e-3)), parts.sbx(sbx_eta))
    return ensemble([member], population, name="ibea", **shared)
