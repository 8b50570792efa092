"""From a list of members to an algorithm."""

from collections.abc import Sequence
from dataclasses import replace

from efjax import checks
from efjax.framework.algorithm import recorded
from efjax.framework.competition import Ensemble
from efjax.framework.competitor import Competitor
from efjax.framework.credit import CreditRule, Reserve, average_improvement
from efjax.framework.mating import Neighbourhood, Tournament
from efjax.framework.member import Member
from efjax.operators.base import FunctionOperator, Operator
from efjax.operators.classic import SBX
from efjax.selection.base import Selection
from efjax.selection.decomposition import Decomposition
from efjax.selection.pareto import Pareto, Unconstrained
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
) -> Ensemble:
    """Members that compete for evaluations and share their offspring.

    Args:
        population: N, the size of every population. `None` takes the problem's own, else one that
            suits the number of objectives.
        answer: The selection whose population is reported; by default the first member's. It need
            not be any member's.
        credit: Maps a member's `Feedback` to what it has earned, a number that is 0 or more.
        floor: The least share of a generation that each member gets. It gets one slot regardless.
        smoothing: The weight of a member's past credit against this generation's.
        shares: Fixed shares, one for each member, in place of the competition and any reserves.
        batch: The size of a generation, as a multiple of N.
        mutation_eta: The distribution index of polynomial mutation, η_m.
        mutation_rate: How many variables it changes on average, d·P_m.
        archive: Keep the last `archive` · N offspring that were good enough for a population, and
            report N evenly spread points of these and of the populations.
        scouts: On a constrained problem, the share of each generation that goes to one more member,
            which ignores the constraints and so can cross an infeasible region.
        generation_size: The slots of a generation, in place of `batch`. They may be fewer than the
            members, who then take turns.
        sample_size: Start from a Latin hypercube of so many rows, which may be fewer than N. It
            grows by what whole generations would leave of the budget.
        distinct: Move a variable of each child that repeats a held or a recent row.
    """
    names = [member.name for member in members]
    if not names or len(set(names)) < len(names):
        raise ValueError(f"An ensemble needs one member or more, named differently, not {names}.")
    selections = [members[0].selection if answer is None else answer]
    for member in members:
        if not any(member.selection is known for known in selections):
            selections.append(member.selection)
    competitors = tuple(_competitor(member, members, selections) for member in members)
    _leave_competition(competitors, in_turns=generation_size is not None)
    return Ensemble(
        name=name,
        population=None if population is None else checks.whole("population", population, 2),
        batch=checks.within("batch", batch, 0, 1),
        credit=credit,
        selections=tuple(selections),
        members=competitors,
        shares=None if shares is None else _fixed_shares(shares, len(members)),
        floor=checks.within("floor", floor, 0, 1 / len(members)),
        smoothing=checks.within("smoothing", smoothing, 0, 1),
        mutation_eta=checks.within("mutation_eta", mutation_eta, 0),
        mutation_rate=checks.within("mutation_rate", mutation_rate, 0),
        archive=checks.whole("archive", archive, 0),
        standby=(_scouts(checks.within("scouts", scouts, 0, 0.9)),),
        generation_size=_size("generation_size", generation_size),
        sample_size=_size("sample_size", sample_size),
        distinct=bool(distinct),
    )


def _size(name: str, size: int | None) -> int | None:
    return None if size is None else checks.whole(name, size)


def _scouts(share: float) -> tuple[Competitor, Selection]:
    """They earn nothing until they are through, so their slots are not up for competition."""
    member = Competitor("scouts", 0, Tournament(), SBX(), mutation=1.0, set_aside=share)
    return member, Unconstrained(Pareto())


def _competitor(
    member: Member, members: Sequence[Member], selections: list[Selection]
) -> Competitor:
    if not isinstance(member.selection, Selection):
        raise TypeError(
            f"The selection of {member.name!r} is {member.selection!r}. Give it an instance of "
            "`Selection`, such as Pareto()."
        )
    operator = member.operator
    usual = Neighbourhood() if isinstance(member.selection, Decomposition) else Tournament()
    return Competitor(
        name=member.name,
        home=next(i for i, known in enumerate(selections) if known is member.selection),
        mating=member.mating or usual,
        operator=operator if isinstance(operator, Operator) else FunctionOperator(operator),
        mutation=checks.within("mutation", member.mutation, 0, 1),
        reserve=None if member.reserve is None else _reserve(member.name, member.reserve),
        draws_with=_first_alike(member, members),
        ceiling=None if member.ceiling is None else checks.within("ceiling", member.ceiling, 0, 1),
    )


def _first_alike(member: Member, members: Sequence[Member]) -> int | None:
    """The first member with the same independent mating on the same population."""

    def shares_draws(other: Member) -> bool:
        alike = other.mating is member.mating and other.selection is member.selection
        return alike and not getattr(other.operator, "needs_gradients", False)

    if not (member.mating and member.mating.independent and shares_draws(member)):
        return None
    return next(index for index, other in enumerate(members) if shares_draws(other))


def _reserve(name: str, reserve: Reserve) -> Reserve:
    if not isinstance(reserve, Reserve):
        raise TypeError(f"The reserve of {name!r} is {reserve!r}. Give it a `Reserve(share)`.")
    share = checks.within("share", reserve.share, 0, 1)
    return replace(reserve, share=share, stall=checks.within("stall", reserve.stall, 1e-30))


def _leave_competition(members: Sequence[Competitor], in_turns: bool) -> None:
    ceilings = [1 if member.ceiling is None else member.ceiling for member in members]
    if sum(ceilings) < 1 - 1e-6:
        raise ValueError(f"The ceilings {ceilings} leave slots over. Make them sum to 1 or more.")
    reserved = [member.reserve.share for member in members if member.reserve]
    if len(reserved) == len(members):
        raise ValueError("Every member has a reserve. Let one compete, or use `shares=`.")
    # Members that take turns have their reserves scaled down to fit.
    if not in_turns and not is_traced(reserved) and sum(reserved) >= 1:
        raise ValueError(f"The reserves {reserved} leave no slots. Make them sum to less than 1.")


def _fixed_shares(shares: Sequence[float], members: int) -> tuple[float, ...]:
    checked = tuple(checks.within("shares", share, 0, 1) for share in shares)
    if len(checked) != members or (not is_traced(checked) and abs(sum(checked) - 1) > 1e-6):
        raise ValueError(f"`shares` must be {members} numbers that sum to 1, not {shares}.")
    return checked
