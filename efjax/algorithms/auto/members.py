"""`auto`'s table: each row is a member, and the condition under which it joins.

To add a member, write its operator and give it a row. Any change here that alters a run must raise
`Auto.revision`.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from efjax.algorithms.auto import models
from efjax.algorithms.auto.case import FEW_EVALUATIONS, Case
from efjax.framework.mating import Promising, Tournament
from efjax.framework.member import Member, Reserve
from efjax.operators.adaptive import (
    EXPLORATION,
    Centroid,
    Coordinate,
    Differential,
    Momentum,
    Sparse,
)
from efjax.operators.base import Operator
from efjax.operators.categorical import Additive, Borrow, Change
from efjax.operators.climbers import Climbers
from efjax.operators.cma import CMA
from efjax.operators.orderings import Reorder
from efjax.operators.repair import Newton
from efjax.operators.surrogate import Surrogate
from efjax.operators.variation import SBX

FRONT, SUBPROBLEMS = "front", "subproblems"  # the names of `auto`'s two populations
NETWORK_CEILING = 0.3  # of the members that stay beside those made for networks
INEQUALITY_STEPS, EQUALITY_SHARE = 8, 0.5  # of a generation, for Newton
DISCRETE_MATING = Promising(locality=0.85)  # one object, so that its members share their draws


class Row(NamedTuple):
    joins: Callable[[Case], object]  # true if it does
    build: Callable[[Case], Member]


def _member(
    operator: Operator, ceiling: float, on: str = SUBPROBLEMS, mutation: float = 0.0, **rest: Any
) -> Member:
    """Returns a member that the table has yet to name. Most breed on the subproblems, unmutated."""
    return Member("", on, operator, mutation=mutation, ceiling=ceiling, **rest)


def _reserve(case: Case, share: float, stall: float = math.inf) -> Reserve:
    """Returns a reserve of `share` of what Newton steps on equalities leave of a generation."""
    left = 1 - EQUALITY_SHARE if case.suits_newton and case.traits.equalities else 1
    return Reserve(left * share, stall)


def _ceiling(case: Case, usual: float) -> float:
    return NETWORK_CEILING if case.evolves_network else usual


def _sbx(case: Case) -> Member:
    traits, ceiling = case.traits, _ceiling(case, 0.7)
    integers = sum(b.stop - b.start for b in traits.kinds if b.kind == "integer" and b.levels > 1)
    if 2 * integers > traits.variables and traits.objectives > 1 and not case.may_be_short:
        # The small steps of the others would let integers settle too soon.
        return _member(SBX(), ceiling, FRONT, mutation=1.0, reserve=_reserve(case, 0.5))
    return _member(SBX(), ceiling, FRONT, mutation=0.5)


def _coordinate(case: Case) -> Member:
    exploration = EXPLORATION if case.suits_surrogate else None
    if case.suits_penalty:  # each copy's climbers get half of the slots, so this draws more afresh
        exploration = 0.7
    if case.suits_surrogate:
        return _member(Coordinate(exploration), 0.5, FRONT)
    return _member(Coordinate(exploration), 0.2)


def _cma(case: Case) -> Member:
    share, stall = (0.55, math.inf) if case.traits.objectives == 1 else (0.3, 0.01)
    reserve = _reserve(case, share / 2 if case.suits_penalty else share, stall)
    return _member(CMA(case.traits.kinds), min(share, 48 / case.slots), reserve=reserve)


def _model(case: Case) -> Member:
    lifetime = FEW_EVALUATIONS if case.may_be_long else None  # a long run must become cheap
    surrogate = Surrogate(case.traits.kinds, lifetime=lifetime, half_life=4_000.0)
    mating = Tournament(16 if case.traits.objectives == 1 else 1)
    return _member(surrogate, 1.0, FRONT, mating=mating, reserve=_reserve(case, 0.85))


def _newton(case: Case) -> Member:
    traits = case.traits
    remembered = max(6 * traits.variables, 3 * case.slots // 2, 48)
    newton = Newton(remembered, traits.equalities, traits.kinds)
    ceiling, reserve = min(INEQUALITY_STEPS / case.slots, 0.5), None
    if traits.equalities:  # which hardly any other child meets
        ceiling, reserve = EQUALITY_SHARE, Reserve(EQUALITY_SHARE)
    return _member(newton, ceiling, FRONT, mating=Tournament(1), reserve=reserve)


def _move(operator: Operator) -> Member:
    return _member(operator, 0.5, mating=DISCRETE_MATING)


def _reorder(move: str) -> Row:
    return Row(lambda c: c.orderings, lambda c: _move(Reorder(kinds=c.orderings, move=move)))


TABLE = {
    "sbx": Row(lambda c: not c.only_discrete, _sbx),
    "sparse": Row(
        lambda c: c.suits_evolution,
        lambda c: _member(Sparse(curiosity=None), _ceiling(c, 0.4), mutation=0.3),
    ),
    "de": Row(
        lambda c: c.suits_evolution and c.has_ordered and not c.evolves_network,
        lambda c: _member(Differential(curiosity=None), 0.3, mutation=1.0),
    ),
    "momentum": Row(
        lambda c: c.suits_evolution and c.has_ordered,
        lambda c: _member(Momentum(), _ceiling(c, 0.4)),
    ),
    "coordinate": Row(lambda c: not (c.only_discrete or c.evolves_network), _coordinate),
    "centroid": Row(
        lambda c: c.suits_local_search and c.has_ordered and not c.suits_cma,
        lambda c: _member(Centroid(curiosity=None, count=4), 0.2),
    ),
    "climbers": Row(
        lambda c: c.suits_local_search and not c.count("permutation"),
        lambda c: _member(Climbers(), 0.3, reserve=_reserve(c, 0.25, stall=0.004)),
    ),
    "cma": Row(lambda c: c.suits_cma, _cma),
    "model": Row(lambda c: c.suits_surrogate and not c.evolves_network, _model),
    "isotropic": Row(lambda c: c.evolves_network and not c.optimizer, models.isotropic),
    "antithetic": Row(lambda c: c.suits_antithetic and not c.optimizer, models.antithetic),
    "change": Row(lambda c: c.categorical, lambda c: _move(Change(kinds=c.categorical))),
    "additive": Row(lambda c: c.categorical, lambda c: _move(Additive(c.categorical))),
    "inversion": _reorder("inversion"),
    "insertion": _reorder("insertion"),
    "swap": _reorder("swap"),
    "borrow": Row(lambda c: c.only_discrete and not c.orderings, lambda c: _move(Borrow())),
    "newton": Row(lambda c: c.suits_newton, _newton),
    "gradient": Row(lambda c: c.optimizer, models.gradient),
}
