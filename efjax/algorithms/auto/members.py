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
    Coordinate,
    Differential,
    Momentum,
    Sparse,
)
from efjax.operators.base import Operator
from efjax.operators.categorical import Additive, Borrow, Change
from efjax.operators.cma import CMA, ParallelCMA
from efjax.operators.orderings import Reorder
from efjax.operators.repair import Newton
from efjax.operators.surrogate import Surrogate
from efjax.operators.variation import FlatSBX

FRONT, SUBPROBLEMS = "front", "subproblems"  # the names of `auto`'s two populations
RETIRED = "centroid", "climbers"  # earlier revisions' members, which `without=` may still name
CEILING = 0.35  # of a generation, for most members
CMA_SAMPLES, MOST_CMA_RUNS = 12, 8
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


def _reserve(case: Case, share: float) -> Reserve:
    """Returns a reserve of `share` of what Newton steps on equalities leave of a generation."""
    left = 1 - EQUALITY_SHARE if case.suits_newton and case.traits.equalities else 1
    return Reserve(left * share)


def _sbx(case: Case) -> Member:
    traits, ceiling = case.traits, CEILING if case.evolves_network else 0.7
    integers = sum(b.stop - b.start for b in traits.kinds if b.kind == "integer" and b.levels > 1)
    if 2 * integers > traits.variables and traits.objectives > 1 and not case.costly:
        # The small steps of the others would let integers settle too soon.
        return _member(FlatSBX(), ceiling, FRONT, mutation=1.0, reserve=_reserve(case, 0.5))
    return _member(FlatSBX(), ceiling, FRONT, mutation=0.5)


def _coordinate(case: Case) -> Member:
    # After few evaluations, most subproblems still hold rows of the first sample.
    on = FRONT if case.suits_surrogate else SUBPROBLEMS
    return _member(Coordinate(curiosity=None, decades=2.0, fresh=0.35), CEILING, on)


def _cma(case: Case) -> Member:
    # With one objective, it is plain to see whether CMA-ES keeps up with the others.
    share, patience = (0.85, 10.0) if case.traits.objectives == 1 else (0.25, None)
    runs = min(max(round(share * case.slots / CMA_SAMPLES), 1), MOST_CMA_RUNS)
    ceiling = min(share, runs * (CMA_SAMPLES + 4) / case.slots)
    strategy = CMA(case.traits.kinds, wide_step=0.12, patience=patience)
    if runs > 1:
        strategy = ParallelCMA(**vars(strategy), runs=runs)
    return _member(strategy, ceiling, reserve=_reserve(case, share))


def _model(case: Case) -> Member:
    ends = (case.traits.evaluations or math.inf) > FEW_EVALUATIONS  # a long run must become cheap
    lifetime = FEW_EVALUATIONS if ends else None
    half_life = 300.0 + 20 * case.traits.variables  # later, its time buys less than the others'
    surrogate = Surrogate(
        case.traits.kinds,
        lifetime=lifetime,
        half_life=half_life,
        avoids_plateaus=case.tunes_a_model,
    )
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
        lambda c: c.suits_evolution and not c.only_discrete,
        lambda c: _member(Sparse(curiosity=None), CEILING, mutation=0.3),
    ),
    "de": Row(
        lambda c: c.suits_evolution and c.has_ordered and not c.evolves_network,
        lambda c: _member(Differential(curiosity=None), CEILING, mutation=1.0),
    ),
    "momentum": Row(
        lambda c: c.suits_evolution and c.has_ordered, lambda c: _member(Momentum(), CEILING)
    ),
    "coordinate": Row(lambda c: not (c.only_discrete or c.evolves_network), _coordinate),
    "cma": Row(lambda c: c.suits_cma, _cma),
    "model": Row(lambda c: c.suits_surrogate, _model),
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
