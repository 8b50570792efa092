"""MOEA/D, and its form with dynamic resource allocation."""

from typing import Unpack

from efjax import checks
from efjax.algorithms.catalog import Shared, register
from efjax.algorithms.parts import OF_DE, OF_DECOMPOSITION, OF_SBX, Parts, takes
from efjax.framework.assembly import ensemble
from efjax.framework.competition import Ensemble
from efjax.framework.member import Member
from efjax.framework.potentiality import Utility


@register
@takes(*OF_SBX, *OF_DE, *OF_DECOMPOSITION)
def moead(
    population: int | None = None, *, operator: str = "de", parts: Parts, **shared: Unpack[Shared]
) -> Ensemble:
    """Returns MOEA/D, which keeps the best solution of each of N scalar subproblems.

    A subproblem minimises the largest weighted distance from the ideal point, and mates with those
    of similar weights.

    Args:
        population: N, the size of the population and of the answer. `None` takes a built-in
            problem's own, else 100 for two objectives and 120 or more above.
        operator: "de" or "sbx".
        sbx_eta: The distribution index of SBX, η_c. Larger keeps children nearer to their parents.
        scale: The factor on DE's difference, F.
        crossover: The chance that DE changes a variable, CR.
        locality: The chance that a subproblem mates with its neighbours, δ.
        neighbours: The size of a neighbourhood, T.
        replacements: The most subproblems that one child may take, n_r.
        normalize: Divide each objective by its range on the front. Set it if their units differ.
        **shared: `batch`, `mutation_eta`, `mutation_rate` and `scouts`, as for `ensemble`.

    Returns:
        An algorithm for `minimize`, `run`, `Optimizer`, `AskTell` or `compare`.

    References:
        Zhang and Li, "MOEA/D: A multiobjective evolutionary algorithm based on decomposition", IEEE
        Transactions on Evolutionary Computation, 2007.

        Li and Zhang, "Multiobjective optimization problems with complicated Pareto sets, MOEA/D and
        NSGA-II", the same journal, 2009.

    Examples:
        >>> efjax.moead(100, operator="sbx", normalize=True)
        moead(100, operator='sbx', normalize=True)
    """
    member = Member(
        operator, parts.decomposition(), parts.operator(operator, "de", "sbx"), parts.mating()
    )
    return ensemble([member], population, name="moead", **shared)


@register
@takes(*OF_DE, *OF_DECOMPOSITION, neighbours=None, replacements=6)
def moead_dra(population: int | None = None, *, parts: Parts, **shared: Unpack[Shared]) -> Ensemble:
    """Returns MOEA/D-DRA, in which the subproblems that progress most breed.

    A child of a batch cannot build on the one before it. To match the published results all the
    same, a generation has N / 10 children, but at least 10, and a child may take 6 subproblems.

    Args:
        population: N, the size of the population and of the answer. `None` takes a built-in
            problem's own, else 100 for two objectives and 120 or more above.
        scale: The factor on DE's difference, F.
        crossover: The chance that DE changes a variable, CR.
        locality: The chance that a subproblem mates with its neighbours, δ.
        neighbours: The size of a neighbourhood, T. `None` is N / 10, but at least 20.
        replacements: The most subproblems that one child may take, n_r. `None` is max(2, N / 100).
        normalize: Divide each objective by its range on the front. Set it if their units differ.
        **shared: `batch`, `mutation_eta`, `mutation_rate` and `scouts`, as for `ensemble`.

    Returns:
        An algorithm for `minimize`, `run`, `Optimizer`, `AskTell` or `compare`.

    References:
        Zhang, Liu and Li, "The performance of a new version of MOEA/D on CEC09 unconstrained MOP
        test instances", IEEE Congress on Evolutionary Computation, 2009.

    Examples:
        >>> efjax.moead_dra(300, replacements=3)
        moead_dra(300, replacements=3)
    """
    subproblems = parts.decomposition()
    member = Member("de", subproblems, parts.de(), parts.mating(Utility()))
    # The front's corners breed in every round, and must not fill it.
    size = 100 if population is None else checks.whole("population", population, 2)
    shared.setdefault("batch", min(max(0.1, 10 / size), 1.0))
    return ensemble([member], population, name="moead_dra", **shared)
