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
    """MOEA/D (Zhang and Li 2007; Li and Zhang 2009), with `operator` "de" or "sbx"."""
    member = Member(
        operator, parts.decomposition(), parts.operator(operator, "de", "sbx"), parts.mating()
    )
    return ensemble([member], population, name="moead", **shared)


@register
@takes(*OF_DE, *OF_DECOMPOSITION, neighbours=None, replacements=6)
def moead_dra(population: int | None = None, *, parts: Parts, **shared: Unpack[Shared]) -> Ensemble:
    """MOEA/D-DRA (Zhang, Liu and Li 2009): the subproblems that progress most breed.

    T is N / 10, but at least 20. A child of a batch cannot build on the one before it, so to match
    the published results a round is N / 10, but at least 10, and n_r is 6.
    `replacements=None` is max(2, N / 100).
    """
    subproblems = parts.decomposition()
    member = Member("de", subproblems, parts.de(), parts.mating(Utility()))
    # The front's corners breed in every round, and must not fill it.
    size = 100 if population is None else checks.whole("population", population, 2)
    shared.setdefault("batch", min(max(0.1, 10 / size), 1.0))
    return ensemble([member], population, name="moead_dra", **shared)
