"""CCMO (Tian et al. 2021): two populations share their offspring, and one ignores constraints."""

from typing import Unpack

from efjax.algorithms.catalog import Shared, register
from efjax.algorithms.parts import OF_DE, OF_SBX, Parts, takes
from efjax.framework.assembly import ensemble
from efjax.framework.competition import Ensemble
from efjax.framework.member import Member
from efjax.selection.pareto import Unconstrained
from efjax.selection.pruning import Strength


@register
@takes(*OF_SBX, *OF_DE)
def ccmo(
    population: int | None = None, *, operator: str = "sbx", parts: Parts, **shared: Unpack[Shared]
) -> Ensemble:
    """CCMO, with `operator` "sbx" or "de". Each population breeds half of every generation."""
    vary = parts.operator(operator, "sbx", "de")
    members = [
        Member("constrained", Strength(), vary),
        Member("unconstrained", Unconstrained(Strength()), vary),
    ]
    shared.setdefault("scouts", 0.0)
    return ensemble(members, population, shares=(0.5, 0.5), name="ccmo", **shared)
