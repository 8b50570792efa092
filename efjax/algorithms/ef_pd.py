"""EF-PD and EF-PDI (Wang et al. 2019), with the paper's variants."""

from typing import Any, Unpack

import jax.numpy as jnp
from jaxtyping import PRNGKeyArray

from efjax import checks, random
from efjax.algorithms.catalog import Shared, register
from efjax.algorithms.parts import OF_DE, OF_DECOMPOSITION, OF_SBX, Parts, takes
from efjax.framework import allocation
from efjax.framework.assembly import ensemble
from efjax.framework.competition import Ensemble
from efjax.framework.mating import Neighbourhood, Tournament, with_mates
from efjax.framework.member import Member
from efjax.framework.potentiality import TOURNAMENT, Potentiality, Utility, tournament_winners
from efjax.operators.base import Operator, Parents
from efjax.operators.variation import Either
from efjax.selection.base import Selection
from efjax.selection.decomposition import Subproblems
from efjax.selection.in_turn import DecompositionInTurn, ParetoInTurn
from efjax.selection.pareto import Pareto
from efjax.selection.pruning import Indicator
from efjax.trees import pytree

PRIORITIES = {"ep": Potentiality(), "dra": Utility(), "none": None}
CREDITS = {
    "afi": allocation.average_improvement,
    "fir": allocation.improvement_rate,
    "efi": allocation.extreme_improvement,
}


@pytree
class Contested(Neighbourhood):
    """Holds a tournament for each child, so that a promising subproblem may breed many times."""

    def choose(
        self, key: PRNGKeyArray, memory: Any, state: Subproblems, slots: int, count: int
    ) -> Parents:
        entry_key, mate_key = random.split(key)
        entrants = random.integers(entry_key, len(state.population), (TOURNAMENT, slots))
        origin = entrants[0]
        if self.priority:
            scores = self.priority.scores(memory, state)
            winners = tournament_winners(entrants, jnp.minimum(scores, 1))
            leading = jnp.nonzero(jnp.isinf(scores), size=slots, fill_value=-1)[0].astype(
                origin.dtype
            )
            origin = jnp.where(leading >= 0, leading, winners)
        return with_mates(mate_key, state, origin, count, self.locality)


@register
@takes(*OF_SBX, *OF_DE, *OF_DECOMPOSITION)
def ef_pd(
    population: int | None = None,
    *,
    de_share: float | None = None,
    potentiality: str = "ep",
    credit: str = "afi",
    matching: str = "paired",
    floor: float = 0.0,
    faithful: bool = False,
    parts: Parts,
    **shared: Unpack[Shared],
) -> Ensemble:
    """Returns EF-PD: SBX on a Pareto population competes with DE on a decomposition population.

    Each operator's share of a generation follows how much its children improved the subproblems,
    and both populations select from all offspring. The tables named below are the paper's.

    Args:
        population: N, the size of the population and of the answer. `None` takes a built-in
            problem's own, else 100 for two objectives and 120 or more above.
        de_share: Fix DE's share of the evaluations, from 0 to 1, as in Table IV.
        potentiality: Which subproblems breed first: "ep", the paper's model, prefers those that
            have lately improved; "none" and "dra" are as in Table V.
        credit: What an operator earns: "afi", its children's mean gain, is the paper's rule; "fir",
            their mean relative gain, and "efi", their largest, are as in Table VI.
        matching: "paired", the paper's; or as in Table VII, "random" (R: each population draws its
            operator each generation), "hybrid" (H: for each child) or "exchanged" (E).
        floor: The least share of each operator; each gets one slot regardless.
        faithful: Select one child at a time, as Algorithm 3 does, and let a subproblem breed more
            than once in a generation. It is slower, and gains little from a GPU.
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
        Wang et al., "An effective ensemble framework for multiobjective optimization", IEEE
        Transactions on Evolutionary Computation, 2019.

    Examples:
        >>> efjax.ef_pd(200, de_share=0.25, normalize=True)
        ef_pd(200, de_share=0.25, normalize=True)
    """
    sbx, de = parts.sbx(), parts.de()
    matchings: dict[str, dict[str, Operator]] = {
        "paired": {"sbx": sbx, "de": de},
        "exchanged": {"de": de, "sbx": sbx},
        "random": dict.fromkeys(("pareto", "decomposition"), Either(sbx, de, each_child=False)),
        "hybrid": dict.fromkeys(("pareto", "decomposition"), Either(sbx, de, each_child=True)),
    }
    on_pareto, on_subproblems = matchings[checks.one_of("matching", matching, matchings)].items()
    priority = PRIORITIES[checks.one_of("potentiality", potentiality, PRIORITIES)]
    front: Selection = Pareto()
    subproblems, mating = parts.decomposition(), parts.mating(priority)
    if faithful:
        front, subproblems = ParetoInTurn(), DecompositionInTurn(**vars(subproblems))
        mating = Contested(**vars(mating))
    share = None if de_share is None else checks.within("de_share", de_share, 0, 1)
    return ensemble(
        [
            Member(on_pareto[0], front, on_pareto[1], Tournament()),
            Member(on_subproblems[0], subproblems, on_subproblems[1], mating),
        ],
        population,
        credit=CREDITS[checks.one_of("credit", credit, CREDITS)],
        shares=None if share is None else (1 - share, share),
        floor=floor,
        name="ef_pd",
        **shared,
    )


@register
@takes(*OF_SBX, *OF_DE, *OF_DECOMPOSITION)
def ef_pdi(
    population: int | None = None,
    *,
    kappa: float = 0.05,
    floor: float = 0.0,
    parts: Parts,
    **shared: Unpack[Shared],
) -> Ensemble:
    """Returns EF-PDI, which is `ef_pd` with a third member: SBX on IBEA's population.

    Args:
        population: N, the size of the population and of the answer. `None` takes a built-in
            problem's own, else 100 for two objectives and 120 or more above.
        kappa: The scaling of IBEA's indicator, κ.
        floor: The least share of each member; each gets one slot regardless.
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
        Wang et al., "An effective ensemble framework for multiobjective optimization", IEEE
        Transactions on Evolutionary Computation, 2019. Section VI-C.

    Examples:
        >>> efjax.ef_pdi(100, floor=0.1)
        ef_pdi(100, floor=0.1)
    """
    subproblems = parts.decomposition()
    members = [
        Member("sbx", Pareto(), parts.sbx()),
        Member("de", subproblems, parts.de(), parts.mating(Potentiality())),
        Member("indicator", Indicator(checks.within("kappa", kappa, 1e-3)), parts.sbx()),
    ]
    return ensemble(members, population, floor=floor, name="ef_pdi", **shared)
