"""CCMO (Tian et al. 2021): two populations share their offspring, and one ignores constraints."""

from typing import Unpack

from efjax.algorithms.catalog import Shared, register
from efjax.algorithms.parts import OF_DE, OF_SBX, Parts, takes
from efjax.framework.assembly import ensemble
from efjax.framework.competition import Ensemble
from efjax.framework.member import Member
from efjax.selection.pareto import Unconstrained
from efjax.selection.pruning import Strength


@register
@takes(*OF_SBX, *OF_DE)
def ccmo(
    population: int | None = None, *, operator: str = "sbx", parts: Parts, **shared: Unpack[Shared]
) -> Ensemble:
    """Returns CCMO, for constrained problems: a second population ignores the constraints.

    Each population breeds half of every generation, and both select from all offspring as SPEA2
    does. So the second can lead the first across an infeasible region.

    Args:
        population: N, the size of the population and of the answer. `None` takes a built-in
            problem's own, else 100 for two objectives and 120 or more above.
        operator: "sbx" or "de".
        sbx_eta: The distribution index of SBX, η_c. Larger keeps children nearer to their parents.
        scale: The factor on DE's difference, F.
        crossover: The chance that DE changes a variable, CR.
        **shared: `batch`, `mutation_eta`, `mutation_rate` and `scouts`, as for `ensemble`.

    Returns:
        An algorithm for `minimize`, `run`, `Optimizer`, `AskTell` or `compare`.

    References:
        Tian, Zhang, Xiao, Zhang and Jin, "A coevolutionary framework for constrained multiobjective
        optimization problems", IEEE Transactions on Evolutionary Computation, 2021.

    Examples:
        >>> efjax.ccmo(100, operator="de")
        ccmo(100, operator='de')
    """
    vary = parts.operator(operator, "sbx", "de")
    members = [
        Member("constrained", Strength(), vary),
        Member("unconstrained", Unconstrained(Strength()), vary),
    ]
    shared.setdefault("scouts", 0.0)
    return ensemble(members, population, shares=(0.5, 0.5), name="ccmo", **shared)
