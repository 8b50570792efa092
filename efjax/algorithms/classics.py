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
    """Returns NSGA-II, the usual baseline for two or three objectives.

    It breeds by SBX and polynomial mutation. It keeps whole fronts, best first, and cuts the last
    by crowding distance. The objectives' units do not matter.

    Args:
        population: N, the size of the population and of the answer. `None` takes a built-in
            problem's own, else 100 for two objectives and 120 or more above.
        sbx_eta: The distribution index of SBX, η_c. Larger keeps children nearer to their parents.
        **shared: `batch`, `mutation_eta`, `mutation_rate` and `scouts`, as for `ensemble`.

    Returns:
        An algorithm for `minimize`, `run`, `Optimizer`, `AskTell` or `compare`.

    References:
        Deb, Pratap, Agarwal and Meyarivan, "A fast and elitist multiobjective genetic algorithm:
        NSGA-II", IEEE Transactions on Evolutionary Computation, 2002.

    Examples:
        >>> efjax.nsga2(100, sbx_eta=15.0)
        nsga2(100, sbx_eta=15.0)
    """
    shared.setdefault("scouts", 0.0)  # it has a published rule for constraints
    member = Member("sbx", NondominatedSorting(), parts.sbx())
    return ensemble([member], population, name="nsga2", **shared)


@register
@takes(*OF_SBX, sbx_eta=30.0)
def nsga3(population: int | None = None, *, parts: Parts, **shared: Unpack[Shared]) -> Ensemble:
    """Returns NSGA-III, the usual baseline for four objectives or more.

    It keeps whole fronts as NSGA-II does, and cuts the last so that evenly spread reference
    directions get equally many points. The directions are made for any population.

    Args:
        population: N, the size of the population and of the answer. `None` takes a built-in
            problem's own, else 100 for two objectives and 120 or more above.
        sbx_eta: The distribution index of SBX, η_c. Larger keeps children nearer to their parents.
        **shared: `batch`, `mutation_eta`, `mutation_rate` and `scouts`, as for `ensemble`.

    Returns:
        An algorithm for `minimize`, `run`, `Optimizer`, `AskTell` or `compare`.

    References:
        Deb and Jain, "An evolutionary many-objective optimization algorithm using
        reference-point-based nondominated sorting approach, part I", IEEE Transactions on
        Evolutionary Computation, 2014.

    Examples:
        >>> efjax.nsga3(210)
        nsga3(210)
    """
    shared.setdefault("scouts", 0.0)
    member = Member("sbx", ReferenceDirections(), parts.sbx(), Tournament(size=1))
    return ensemble([member], population, name="nsga3", **shared)


@register
@takes(*OF_SBX)
def ibea(
    population: int | None = None, *, kappa: float = 0.05, parts: Parts, **shared: Unpack[Shared]
) -> Ensemble:
    """Returns IBEA, which keeps the points that the others would replace worst.

    It breeds by SBX, and compares pairs of points by the hypervolume-difference indicator. That
    takes a table of all pairs, so time and memory grow with N².

    Args:
        population: N, the size of the population and of the answer. `None` takes a built-in
            problem's own, else 100 for two objectives and 120 or more above.
        kappa: The indicator's scaling, κ. Smaller lets a point's nearest rival count more.
        sbx_eta: The distribution index of SBX, η_c. Larger keeps children nearer to their parents.
        **shared: `batch`, `mutation_eta`, `mutation_rate` and `scouts`, as for `ensemble`.

    Returns:
        An algorithm for `minimize`, `run`, `Optimizer`, `AskTell` or `compare`.

    References:
        Zitzler and Künzli, "Indicator-based selection in multiobjective search", Parallel Problem
        Solving from Nature, 2004.

    Examples:
        >>> efjax.ibea(100, kappa=0.1)
        ibea(100, kappa=0.1)
    """
    member = Member("sbx", Indicator(checks.within("kappa", kappa, 1e-3)), parts.sbx())
    return ensemble([member], population, name="ibea", **shared)
