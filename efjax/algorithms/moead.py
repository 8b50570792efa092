"""MOEA/D, and its form with dynamic resource allocation."""

from typing import Unpack

from efjax import checks
from efjax.algorithms import parts
from efjax.algorithms.catalog import Shared, register
from efjax.framework.assembly import ensemble
from efjax.framework.competition import Ensemble
from efjax.framework.member import Member
from efjax.framework.potentiality import Utility


@register
def moead(
    population: int | None = None,
    *,
    operator: str = "de",
    scale: float = 0.5,
    crossover: float = 1.0,
    sbx_eta: float = 20.0,
    locality: float = 0.9,
    neighbours: int = 20,
    replacements: int = 2,
    normalize: bool = False,
    **shared: Unpack[Shared],
) -> Ensemble:
    """MOEA/D (Zhang and Li 2007; Li and Zhang 2009), with `operator` "de" or "sbx"."""
    operators = {"de": parts.de(scale, crossover), "sbx": parts.sbx(sbx_eta)}
    vary = operators[checks.one_of("operator", operator, operators)]
    subproblems = parts.decomposition(neighbours, replacements, normalize)
    member = Member(operator, subproblems, vary, parts.mating(locality))
    return ensemble([member], population, name="moead", **shared)


@register
def moead_dra(
    population: int | None = None,
    *,
    scale: float = 0.5,
    crossover: float = 1.0,
    locality: float = 0.9,
    neighbours: int | None = None,
    replacements: int | None = None,
    normalize: bool = False,
    **shared: Unpack[Shared],
) -> Ensemble:
    """MOEA/D-DRA (Zhang, Liu and Li 2009): the fifth of the subproblems that progress most breed.

    T is N / 10 and n_r is N / 100 by default, but at least 20 and 2.
    """
    subproblems = parts.decomposition(neighbours, replacements, normalize)
    member = Member(
        "de", subproblems, parts.de(scale, crossover), parts.mating(locality, Utility())
    )
    shared.setdefault("batch", 0.2)
    return ensemble([member], population, name="moead_dra", **shared)
