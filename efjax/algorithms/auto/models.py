"""`auto`'s members for many variables, noise and gradients."""

import dataclasses

from efjax.algorithms.auto.case import MANY, Case
from efjax.framework.mating import Neighbourhood
from efjax.framework.member import Member, Reserve
from efjax.operators.adaptive import Isotropic
from efjax.operators.antithetic import Antithetic
from efjax.operators.backpropagation import Backpropagation
from efjax.operators.base import Operator
from efjax.operators.bezier import Bezier
from efjax.operators.descent import Descent


def isotropic(case: Case) -> Member:
    mutation = Isotropic(kinds=case.traits.kinds)
    return _member(mutation, 0.7, 0.7, locality=0.85)


def antithetic(case: Case) -> Member:
    if case.network:
        least, most, rise = 0.3, 0.9, 6.0  # a clear success crowds out the other reserve
    elif case.traits.noisy:
        least, most, rise = 0.2, 0.8, 0.6
    else:
        least, most = 0.02, 0.8 if case.traits.variables >= MANY else 0.4
        rise = most - least
    pairs, recency = Antithetic(), 4.0
    if case.traits.variables >= MANY:  # the way is long, and under noise the others gain by luck
        pairs, recency = Antithetic(haste=2.0), 6.0
        least = 0.7 if case.traits.noisy else least
    if case.traits.constrained and not case.network:
        # Wide pairs blur a constraint's boundary, which only a network's long way makes up for.
        pairs = dataclasses.replace(pairs, boldest=0.0)
    return _member(Descent(_bezier(case, 2, recency), pairs, rise), least, most)


def gradient(case: Case) -> Member:
    if case.network:
        least, most, steps = 0.5, 0.7, case.slots
    elif case.traits.variables >= MANY:
        least, most, steps = 0.04, 0.5, case.slots // 6
    else:
        least, most, steps = 0.04, 0.3, case.slots // 50
    # Noisy gradients hardly agree, and more steps are worth averaging.
    recency, cosine = (4.0, 0.02) if case.traits.noisy else (10.0, 0.13)
    m = case.traits.objectives
    gradients = Backpropagation(
        case.optimizer,
        steps=max(steps, 1),
        points=1 if m == 1 else 2 * m,
        gradient_cost=max(case.gradient_price - 1, 1),  # the price includes a child's evaluation
        target_cosine=cosine,
    )
    return _member(Descent(_bezier(case, 3, recency), gradients, most - least), least, most)


def _bezier(case: Case, degree: int, recency: float) -> Bezier:
    """Returns a model of `degree`, or of a lower one where its control points would multiply."""
    m = case.traits.objectives
    if m > 2:
        degree = 2 if m == 3 else 1
    return Bezier(m, case.traits.variables, case.traits.kinds, degree, recency)


def _member(operator: Operator, least: float, most: float, locality: float = 0.0) -> Member:
    """Returns a member of the subproblems that gets between two shares of a generation.

    A model's points have no parents, so each tries the subproblems in its own direction.
    """
    return Member("", "subproblems", operator, Neighbourhood(locality), 0.0, Reserve(least), most)
