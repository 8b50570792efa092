"""The parts that several algorithms share, built from checked settings."""

from efjax import checks
from efjax.framework.mating import Neighbourhood
from efjax.framework.potentiality import Priority
from efjax.operators.classic import DE, SBX
from efjax.selection.decomposition import Decomposition


def sbx(eta: float) -> SBX:
    return SBX(checks.within("sbx_eta", eta, 0))


def de(scale: float, crossover: float) -> DE:
    return DE(checks.within("scale", scale, 0, 2), checks.within("crossover", crossover, 0, 1))


def mating(locality: float, priority: Priority | None = None) -> Neighbourhood:
    return Neighbourhood(checks.within("locality", locality, 0, 1), priority)


def decomposition(
    neighbours: int | None, replacements: int | None, normalize: bool, divide: bool = False
) -> Decomposition:
    return Decomposition(
        None if neighbours is None else checks.whole("neighbours", neighbours, 2),
        None if replacements is None else checks.whole("replacements", replacements),
        bool(normalize),
        divide,
    )
