"""The settings that several algorithms share, and the parts that are built from them."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from typing import Any

from efjax import checks
from efjax.framework.competition import Ensemble
from efjax.framework.mating import Neighbourhood
from efjax.framework.potentiality import Priority
from efjax.operators.base import Operator
from efjax.operators.variation import DE, SBX, Either
from efjax.selection.decomposition import Decomposition

OF_SBX, OF_DE = ("sbx_eta",), ("scale", "crossover")
OF_DECOMPOSITION = ("locality", "neighbours", "replacements", "normalize")

Factory = Callable[..., Ensemble]


@dataclasses.dataclass(frozen=True)
class Parts:
    """Settings of the published algorithms. The defaults are Table II of Wang et al. 2019."""

    sbx_eta: float = 20.0  # η_c
    scale: float = 0.5  # F
    crossover: float = 1.0  # CR
    locality: float = 0.9  # δ
    neighbours: int | None = 20  # T
    replacements: int | None = 2  # n_r
    normalize: bool = False

    def sbx(self) -> SBX:
        return SBX(checks.within("sbx_eta", self.sbx_eta, 0))

    def de(self) -> DE:
        scale = checks.within("scale", self.scale, 0, 2)
        return DE(scale, checks.within("crossover", self.crossover, 0, 1))

    def operator(self, name: str, *offered: str) -> Operator:
        """Returns the operator that a setting names, which must be among those `offered`."""
        sbx, de = self.sbx(), self.de()
        operators = {"sbx": sbx, "de": de, "mixed": Either(sbx, de)}
        return operators[checks.one_of("operator", name, offered)]

    def mating(self, priority: Priority | None = None) -> Neighbourhood:
        return Neighbourhood(checks.within("locality", self.locality, 0, 1), priority)

    def decomposition(self, divide: bool = False) -> Decomposition:
        return Decomposition(
            None if self.neighbours is None else checks.whole("neighbours", self.neighbours, 2),
            None if self.replacements is None else checks.whole("replacements", self.replacements),
            bool(self.normalize),
            divide,
        )


def takes(*names: str, **defaults: Any) -> Callable[[Factory], Factory]:
    """Offer these settings as a factory's own keywords, and hand them to it as `parts`."""
    usual = Parts(**defaults)

    def decorate(factory: Factory) -> Factory:
        @functools.wraps(factory)
        def build(*arguments: Any, **settings: Any) -> Ensemble:
            given = {name: settings.pop(name) for name in names if name in settings}
            return factory(*arguments, parts=dataclasses.replace(usual, **given), **settings)

        signature = inspect.signature(factory)
        *named, rest = (p for p in signature.parameters.values() if p.name != "parts")
        kind = inspect.Parameter.KEYWORD_ONLY
        offered = [inspect.Parameter(name, kind, default=getattr(usual, name)) for name in names]
        vars(build)["__signature__"] = signature.replace(parameters=[*named, *offered, rest])
        return build

    return decorate
