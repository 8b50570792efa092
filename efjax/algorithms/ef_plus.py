"""One ensemble for all problems and budgets. docs/ef-plus.md tells what its parts do."""

from typing import Any, Unpack

from efjax import checks
from efjax.algorithms.catalog import Shared, register
from efjax.framework.allocation import improvement_rate
from efjax.framework.assembly import ensemble
from efjax.framework.competition import Ensemble
from efjax.framework.mating import Neighbourhood, Promising
from efjax.framework.member import Member, Reserve
from efjax.operators.adaptive import Centroid, Coordinate, Differential, Momentum, Sparse
from efjax.operators.climbers import Climbers
from efjax.operators.gradient import PRICE, GradientStep, checked_optimizer
from efjax.operators.variation import SBX
from efjax.selection.decomposition import Decomposition
from efjax.selection.pareto import Pareto


@register
def ef_plus(
    population: int | None = None,
    *,
    gradients: bool | Any = False,
    gradient_price: int = PRICE,
    floor: float = 0.025,
    smoothing: float = 0.7,
    normalize: bool = True,
    **shared: Unpack[Shared],
) -> Ensemble:
    """Returns a fixed ensemble of seven self-tuning operators, whose answer is spread evenly.

    `auto` usually finds the better front. Choose this one for a run that depends neither on its
    budget nor on the release: a finished run can be continued to the very result of a longer one.

    Args:
        population: N, the size of the population and of the answer. `None` takes a built-in
            problem's own, else 100 for two objectives and 120 or more above.
        gradients: Add a member that follows the objectives' gradients: `True`, or the optax
            optimiser that it is to use.
        gradient_price: The evaluations that each of that member's children is charged.
        floor: The least share of a generation that each competing member gets.
        smoothing: The weight of a member's past credit against this generation's.
        normalize: Divide each objective by its range on the front.
        **shared: `batch`, `mutation_eta`, `mutation_rate` and `scouts`, as for `ensemble`.

    Returns:
        An algorithm for `minimize`, `run`, `Optimizer`, `AskTell` or `compare`.

    References:
        The framework is that of Wang et al., "An effective ensemble framework for multiobjective
        optimization", IEEE Transactions on Evolutionary Computation, 2019.

    Examples:
        >>> efjax.ef_plus(100, gradients=True)
        ef_plus(100, gradients=True)
    """
    subproblems = Decomposition(normalize=bool(normalize), divide=True, augment=0.1, margin=0.06)
    promising, on_a_stall = Promising(locality=0.85), Reserve(0.3, stall=0.004)
    members = [
        Member("sbx", Pareto(newcomer=0.5), SBX(), mutation=0.5),
        Member("de", subproblems, Differential(), promising, mutation=1.0),
        Member("sparse", subproblems, Sparse(), promising, mutation=0.3),
        Member("coordinate", subproblems, Coordinate(), promising, mutation=0.0),
        Member("momentum", subproblems, Momentum(), promising, mutation=0.0),
        Member("centroid", subproblems, Centroid(), promising, mutation=0.0),
        Member("climbers", subproblems, Climbers(), promising, mutation=0.0, reserve=on_a_stall),
    ]
    if gradients is not False and gradients is not None:
        price = checks.whole("gradient_price", gradient_price)
        step = GradientStep(checked_optimizer(gradients), price=price)
        members.append(Member("gradient", subproblems, step, Neighbourhood(1.0), mutation=0.0))
    return ensemble(
        members,
        population,
        credit=improvement_rate,
        floor=floor,
        smoothing=smoothing,
        archive=8,
        name="ef_plus",
        **shared,
    )
