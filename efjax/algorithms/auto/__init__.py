"""The default algorithm: an ensemble that is put together for each problem's traits."""

import dataclasses
from typing import Any, Unpack

from efjax import checks
from efjax.algorithms.auto.constraints import for_constraints
from efjax.algorithms.auto.discrete import for_kinds
from efjax.algorithms.auto.members import base
from efjax.algorithms.auto.networks import for_many_variables, with_gradients
from efjax.algorithms.auto.noise import for_noise
from efjax.algorithms.catalog import Shared, register
from efjax.framework.algorithm import Algorithm
from efjax.framework.assembly import ensemble
from efjax.framework.traits import Traits
from efjax.operators.gradient import PRICE
from efjax.trees import pytree, static


@pytree
class Auto(Algorithm):
    name: str = static()
    population: int | None = static()
    gradients: Any = static()
    gradient_price: int = static()
    settings: tuple[tuple[str, Any], ...] = static()

    revision = 1

    @property
    def needs_gradients(self) -> bool:
        return self.gradients is not False and self.gradients is not None

    def adapted(self, traits: Traits) -> Algorithm:
        traits = traits._replace(population=self.population or traits.population)
        recipe = for_many_variables(base(traits, dict(self.settings).get("batch")), traits)
        recipe = for_kinds(recipe, traits, dict(self.settings).get("batch"))
        if traits.constrained:
            recipe = for_constraints(recipe, traits, self.needs_gradients, dict(self.settings))
        if self.needs_gradients:
            recipe = with_gradients(recipe, traits, self.gradients, self.gradient_price)
        if traits.noisy:
            recipe = for_noise(recipe, traits)
        settings = recipe.settings | dict(self.settings)
        built = ensemble(recipe.members, recipe.population, name=self.name, **settings)
        whole: Algorithm = dataclasses.replace(built.adapted(traits), kinds=traits.kinds)
        for finish in recipe.finishes:
            whole = finish(whole)
        return whole


@register
def auto(
    population: int | None = None,
    *,
    gradients: bool | Any = False,
    gradient_price: int = PRICE,
    **shared: Unpack[Shared],
) -> Auto:
    """Chooses its members from the problem's sizes and budget, and learns the rest in the run."""
    size = None if population is None else checks.whole("population", population, 2)
    price = checks.whole("gradient_price", gradient_price)
    return Auto("auto", size, gradients, price, tuple(shared.items()))
