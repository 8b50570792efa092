"""`ensemble`: checks a list of members and its settings, and makes an algorithm of them."""

from collections.abc import Sequence
from dataclasses import replace

from efjax import checks
from efjax.framework.algorithm import recorded
from efjax.framework.allocation import (
    Allocation,
    CreditRule,
    EveryGeneration,
    InTurns,
    average_improvement,
)
from efjax.framework.breeding import BoundMember
from efjax.framework.competition import Ensemble
from efjax.framework.mating import Neighbourhood, Tournament
from efjax.framework.member import Member, Reserve
from efjax.operators.base import FunctionOperator, Operator
from efjax.selection.base import Selection
from efjax.trees import is_traced


@recorded
def ensemble(
    members: Sequence[Member],
    population: int | None = None,
    *,
    answer: Selection | None = None,
    credit: CreditRule = average_improvement,
    floor: float = 0.0,
    smoothing: float = 0.0,
    shares: Sequence[float] | None = None,
    batch: float = 1.0,
    mutation_eta: float = 20.0,
    mutation_rate: float = 1.0,
    archive: int = 0,
    scouts: float = 0.2,
    name: str = "ensemble",
    generation_size: int | None = None,
    sample_size: int | None = None,
    distinct: bool = False,
    allocation: Allocation | None = None,
) -> Ensemble:
    """Makes an algorithm of members that compete for evaluations and share their offspring.

    Args:
        members: One `Member` or more, with different names.
        population: N, the size of every population. `None` takes the problem's own, else one that
            suits the number of objectives.
        answer: The selection whose population is reported; by default the first member's. It need
            not be any member's.
        credit: Maps a member's `Feedback` to what it has earned, a number that is 0 or more.
        floor: The least share of a generation that each member gets.
        smoothing: The weight of a member's past credit against this generation's.
        shares: Fixed shares, one for each member, in place of the competition and any reserves.
        batch: The size of a generation, as a multiple of N.
        mutation_eta: The distribution index of polynomial mutation, η_m.
        mutation_rate: How many variables it changes on average, d·P_m.
        archive: Keep the last `archive` · N offspring that were good enough for a population, and
            report N evenly spread points of these and of the populations.
        scouts: On a constrained problem, the share of each generation that goes to one more member,
            which ignores the constraints and so can cross an infeasible region.
        name: For results, tables and plots.
        generation_size: The slots of a generation, in place of `batch`.
        sample_size: Start from a Latin hypercube of so many rows, which may be fewer than N. It
            grows by what whole generations would leave of the budget.
        distinct: Move a variable of each child that repeats a held or a recent row. It is also on
            if an operator or a selection `needs_distinct`.
        allocation: The rule that turns credit into slots: `EveryGeneration()`, the paper's, or
            `InTurns()`. By default the second if there is a `generation_size` or a member has a
            `ceiling`, and else the first.

    Returns:
        An algorithm for `minimize`, `run`, `Optimizer`, `AskTell` or `compare`.

    References:
        Wang et al., "An effective ensemble framework for multiobjective optimization", IEEE
        Transactions on Evolutionary Computation, 2019. Section IV.

    Examples:
        >>> from efjax.operators import DE, SBX
        >>> from efjax.selection import Decomposition, Pareto
        >>> sbx = efjax.Member("sbx", Pareto(), SBX())
        >>> de = efjax.Member("de", Decomposition(), DE())
        >>> efjax.ensemble([sbx, de], 100, floor=0.05).member_names
        ('sbx', 'de')
    """
    names = [member.name for member in members]
    if not names or len(set(names)) < len(names):
        raise ValueError(f"An ensemble needs one member or more, named differently, not {names}.")
    selections = [] if answer is None else [answer]
    bound = tuple(_bind(member, members, selections) for member in members)
    capped = [member.name for member in members if member.ceiling is not None]
    if allocation is None:
        allocation = InTurns() if capped or generation_size else EveryGeneration()
    if not isinstance(allocation, Allocation):
        raise TypeError(f"`allocation` is {allocation!r}. Pass InTurns() or EveryGeneration().")
    if capped and not allocation.keeps_ceilings:
        raise TypeError(f"{allocation!r} cannot keep the ceiling of {capped}. Pass InTurns().")
    _check_shares(bound, reserves_may_overflow=generation_size is not None)
    parts: list[Operator | Selection] = [*selections, *(member.operator for member in bound)]
    return Ensemble(
        name=name,
        population=None if population is None else checks.whole("population", population, 2),
        batch=checks.within("batch", batch, 0, 1),
        credit=credit,
        allocation=allocation,
        selections=tuple(selections),
        members=bound,
        shares=None if shares is None else _fixed_shares(shares, len(members)),
        floor=checks.within("floor", floor, 0, 1 / len(members)),
        smoothing=checks.within("smoothing", smoothing, 0, 1),
        mutation_eta=checks.within("mutation_eta", mutation_eta, 0),
        mutation_rate=checks.within("mutation_rate", mutation_rate, 0),
        archive=checks.whole("archive", archive, 0),
        scouts_to_add=checks.within("scouts", scouts, 0, 0.9),
        generation_size=_size("generation_size", generation_size),
        sample_size=_size("sample_size", sample_size),
        distinct=bool(distinct) or any(part.needs_distinct for part in parts),
    )


def _size(name: str, size: int | None) -> int | None:
    return None if size is None else checks.whole(name, size)


def _bind(member: Member, members: Sequence[Member], selections: list[Selection]) -> BoundMember:
    """Checks a member and fills in its defaults. Its selection joins `selections` if it is new."""
    name, selection, operator, mating, mutation, reserve, ceiling = member
    if not isinstance(selection, Selection):
        raise TypeError(
            f"The selection of {name!r} is {selection!r}. Give it an instance of `Selection`, such "
            "as Pareto()."
        )
    if id(selection) not in map(id, selections):  # equal selections are still separate populations
        selections.append(selection)
    return BoundMember(
        name=name,
        selection_index=list(map(id, selections)).index(id(selection)),
        mating=mating or (Neighbourhood() if selection.has_subproblems else Tournament()),
        operator=operator if isinstance(operator, Operator) else FunctionOperator(operator),
        mutation=checks.within("mutation", mutation, 0, 1),
        reserve=None if reserve is None else _checked_reserve(name, reserve),
        draws_with=_first_with_same_mating(member, members),
        ceiling=None if ceiling is None else checks.within("ceiling", ceiling, 0, 1),
    )


def _first_with_same_mating(member: Member, members: Sequence[Member]) -> int | None:
    """Returns the first member with the same independent mating on the same population."""

    def shares_draws(other: Member) -> bool:
        alike = other.mating is member.mating and other.selection is member.selection
        return alike and not getattr(other.operator, "needs_gradients", False)

    if not (member.mating and member.mating.independent and shares_draws(member)):
        return None
    return next(index for index, other in enumerate(members) if shares_draws(other))


def _checked_reserve(name: str, reserve: Reserve) -> Reserve:
    if not isinstance(reserve, Reserve):
        raise TypeError(f"The reserve of {name!r} is {reserve!r}. Give it a `Reserve(share)`.")
    share = checks.within("share", reserve.share, 0, 1)
    return replace(reserve, share=share, stall=checks.within("stall", reserve.stall, 1e-30))


def _check_shares(members: Sequence[BoundMember], reserves_may_overflow: bool) -> None:
    """Refuses ceilings that cannot fill a generation, and reserves that leave no competition."""
    ceilings = [1 if member.ceiling is None else member.ceiling for member in members]
    if sum(ceilings) < 1 - 1e-6:
        raise ValueError(f"The ceilings {ceilings} leave slots over. Make them sum to 1 or more.")
    reserved = [member.reserve.share for member in members if member.reserve]
    if len(reserved) == len(members):
        raise ValueError("Every member has a reserve. Let one compete, or use `shares=`.")
    if not reserves_may_overflow and not is_traced(reserved) and sum(reserved) >= 1:
        raise ValueError(f"The reserves {reserved} leave no slots. Make them sum to less than 1.")


def _fixed_shares(shares: Sequence[float], members: int) -> tuple[float, ...]:
    checked = tuple(checks.within("shares", share, 0, 1) for share in shares)
    if len(checked) != members or (not is_traced(checked) and abs(sum(checked) - 1) > 1e-6):
        raise ValueError(f"`shares` must be {members} numbers that sum to 1, not {shares}.")
    return checked
