"""The default algorithm: an ensemble that is put together from a table for each problem."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any, Unpack

from efjax import checks
from efjax.algorithms.auto.case import FEW_EVALUATIONS, Case
from efjax.algorithms.auto.members import FRONT, RETIRED, SUBPROBLEMS, TABLE
from efjax.algorithms.catalog import Shared, register
from efjax.framework.algorithm import Algorithm
from efjax.framework.allocation import InTurns, improvement_rate
from efjax.framework.assembly import ensemble
from efjax.framework.competition import Ensemble
from efjax.framework.mating import Promising
from efjax.framework.member import Member
from efjax.framework.resampling import Resampling
from efjax.framework.traits import Traits
from efjax.framework.wrappers import ScaledConstraints
from efjax.operators.gradient import PRICE, checked_optimizer
from efjax.selection.base import Selection
from efjax.selection.penalty import PushAndPull
from efjax.selection.robust import (
    Crowded,
    RobustDecomposition,
    Shifted,
    spread_by_shifted_distance,
    spread_over_inliers,
)
from efjax.selection.truncation import Fittest
from efjax.trees import pytree, static

SHORT_RUN = 50  # evaluations, as a multiple of N
FLOOR = 0.05  # the least share of a member that competes
ARCHIVE, NOISY_ARCHIVE = 8, 3  # as multiples of N
ARCHIVE_NUMBERS = 2**20  # the most that the archive holds, unless that is under N rows


@pytree
class Auto(Algorithm):
    """The settings of `auto`. It has no steps: `adapted` returns the algorithm that runs."""

    name: str = static()
    population: int | None = static()
    optimizer: Any = static()
    gradient_price: int = static()
    settings: tuple[tuple[str, Any], ...] = static()
    without: tuple[str, ...] = static()
    members: tuple[Member, ...] = static()
    tunes_a_model: bool = static(default=False)  # its objectives are then likely to have plateaus

    revision = 2

    @property
    def needs_gradients(self) -> bool:
        return bool(self.optimizer or self._gradient_users)

    @property
    def _gradient_users(self) -> list[str]:
        """The added members whose operators need gradients, to breed or to train."""
        return [
            member.name
            for member in self.members
            if getattr(member.operator, "needs_gradients", False)
            or getattr(member.operator, "training_cost", 0)
        ]

    def adapted(self, traits: Traits) -> Algorithm:
        if traits.noisy and self._gradient_users:
            raise ValueError(
                f"Under noise, `auto` cannot give gradients to the members {self._gradient_users}. "
                "Leave them out, and pass gradients=True."
            )
        traits = traits._replace(population=self.population or traits.population)
        settings = dict(self.settings), self.optimizer, self.gradient_price, self.tunes_a_model
        case = Case(traits, *settings)
        members = [
            row.build(case)._replace(name=name)
            for name, row in TABLE.items()
            if row.joins(case) and name not in self.without
        ]
        members += self.members
        if all(member.reserve for member in members):
            raise ValueError(
                f"Without {list(self.without)}, `auto` has no member that competes for slots on "
                "this problem; the others have only reserves. Leave one of them in, or add one "
                "with `members=`."
            )
        return _wrapped(_ensemble(members, case, self.name), case)


@register
def auto(
    population: int | None = None,
    *,
    gradients: bool | Any = False,
    gradient_price: int = PRICE,
    without: Sequence[str] = (),
    members: Sequence[Member] = (),
    **shared: Unpack[Shared],
) -> Auto:
    """Returns the default algorithm, which fits itself to the problem and needs no settings.

    It is an ensemble of operators, its members, which compete for each generation's evaluations.
    The problem's sizes, kinds of variable, constraints, noise and budget decide which members join,
    and the run decides how much each gets. A later release may improve it, and so give another run
    for the same seed.

    Args:
        population: N, the rows of the answer. `None` leaves it to the problem.
        gradients: Add a member that follows the objectives' gradients: `True`, or the optax
            optimiser that it is to use.
        gradient_price: The evaluations that a gradient and a child cost together.
        without: The names of members that never join, such as `["cma"]`.
        members: More members, which always join. One whose selection is "front" or "subproblems"
            breeds on that population of `auto`, by default with the mating that others use there.
        **shared: `batch`, `mutation_eta`, `mutation_rate` and `scouts`, as for `ensemble`.

    Returns:
        An algorithm for `minimize`, `run`, `Optimizer`, `AskTell` or `compare`.

    References:
        The framework is that of Wang et al., "An effective ensemble framework for multiobjective
        optimization", IEEE Transactions on Evolutionary Computation, 2019.

    Examples:
        >>> algorithm = efjax.auto(200, gradients=True)

        With an operator of your own, and without CMA-ES:

        >>> def blend(key, a, b):
        ...     return (a + b) / 2
        >>> mine = efjax.Member("blend", "subproblems", blend)
        >>> algorithm = efjax.auto(without=["cma"], members=[mine])
    """
    names = [without] if isinstance(without, str) else without
    absent = tuple(
        checks.one_of("member of `auto`", name, TABLE) for name in names if name not in RETIRED
    )
    members = tuple(members)
    for member in members:
        if not isinstance(member, Member):
            raise TypeError("`members` must be a list of efjax.Member(name, selection, operator).")
        if isinstance(member.selection, str):
            checks.one_of("population of `auto`", member.selection, (FRONT, SUBPROBLEMS))
        if member.name in TABLE and member.name not in absent:
            raise ValueError(
                f"`auto` already has a member {member.name!r}. Choose another name, or replace it "
                f"by also passing without=[{member.name!r}]."
            )
    return Auto(
        name="auto",
        population=None if population is None else checks.whole("population", population, 2),
        optimizer=None if gradients is False or gradients is None else checked_optimizer(gradients),
        gradient_price=checks.whole("gradient_price", gradient_price),
        settings=tuple(shared.items()),
        without=absent,
        members=members,
    )


def _ensemble(members: list[Member], case: Case, name: str) -> Ensemble:
    """Returns the ensemble of these members, on the populations that they name."""
    traits = case.traits
    sample, slots = case.sizes()
    front, subproblems = _populations(case)
    mating = Promising(locality=0.85, closest=3.0)
    if case.many_objectives:  # N rows then lie so far apart that neighbours make no better mates
        mating = Promising(locality=0.0)
    # With members left out, the ceilings of the others may have to rise to fill a generation.
    filled = min(sum(1 if member.ceiling is None else member.ceiling for member in members), 1)

    def placed(member: Member) -> Member:
        selection = member.selection
        if isinstance(selection, str):
            selection = front if selection == FRONT else subproblems
        usual = mating if selection is subproblems else None
        ceiling = member.ceiling and member.ceiling / filled
        return member._replace(selection=selection, mating=member.mating or usual, ceiling=ceiling)

    settings: dict[str, Any] = {"scouts": 0.0} | case.settings
    built = ensemble(
        [placed(member) for member in members],
        traits.population,
        answer=front,
        credit=improvement_rate,
        allocation=InTurns(),
        floor=min(FLOOR, 1 / len(members)),
        smoothing=0.7,
        archive=_archive(case),
        name=name,
        generation_size=slots,
        sample_size=sample,
        distinct=case.avoids_repeats,
        **settings,
    )
    thin = spread_by_shifted_distance if case.many_objectives else spread_over_inliers
    # Unlike the published algorithms, it also varies the variables of `integer=` as integers.
    fitted = built.adapted(traits)
    return dataclasses.replace(fitted, kinds=traits.kinds, thin=thin, is_steerable=True)


def _populations(case: Case) -> tuple[Selection, Selection]:
    """Returns the selections of the front and of the subproblems."""
    traits = case.traits
    front: Selection = Shifted() if case.many_objectives else Crowded(newcomer=0.5, rounds=2)
    if traits.objectives == 1:
        front = Fittest()
    # A child that takes many subproblems speeds a run up, but can wipe out a part of the front.
    # That risk is worth taking in a short run, and with many objectives.
    short = (traits.evaluations or math.inf) <= SHORT_RUN * traits.population
    replacements = 20 if short or case.many_objectives else 2
    subproblems = RobustDecomposition(
        20, replacements, normalize=True, divide=True, augment=0.04, margin=0.06, rounding=1.0
    )
    if not traits.constrained:
        return front, subproblems
    horizon = max((traits.evaluations or FEW_EVALUATIONS) // case.slots, 1)
    return front, PushAndPull(subproblems, horizon)


def _archive(case: Case) -> int:
    """Returns the archive's size, as a multiple of N."""
    traits = case.traits
    if case.many_objectives:
        return 1  # the answer takes a table of all pairs
    if case.only_discrete and traits.objectives <= 2:
        return 0  # crowding spreads such a front, for less than an archive costs
    most = max(ARCHIVE_NUMBERS // (traits.population * traits.variables), 1)
    return min(NOISY_ARCHIVE if traits.noisy else ARCHIVE, most)


def _wrapped(inner: Ensemble, case: Case) -> Algorithm:
    """Returns the ensemble inside what constraints and noise call for."""
    size, budget = case.traits.population, case.traits.evaluations
    algorithm: Algorithm = inner
    if case.traits.noisy:
        after_sample = max((budget or 0) - inner.first_size(size, case.traits.starts, None), 0)
        algorithm = Resampling(inner, generations=after_sample // inner.slots(size))
    if case.traits.constrained and not inner.needs_gradients:  # those come in the user's units
        algorithm = ScaledConstraints(algorithm)
    return algorithm
