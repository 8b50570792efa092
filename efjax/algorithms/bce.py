"""BCE-MOEA/D (Li, Yang and Liu 2016): a Pareto population explores what MOEA/D neglects."""

import dataclasses
from typing import Unpack

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from efjax import random
from efjax.algorithms.catalog import Shared, register
from efjax.algorithms.parts import OF_DE, OF_DECOMPOSITION, OF_SBX, Parts, takes
from efjax.framework.assembly import ensemble
from efjax.framework.competition import Ensemble, EnsembleState
from efjax.framework.member import Mating, Member
from efjax.operators.base import Parents
from efjax.population import extent
from efjax.selection.base import Ranked
from efjax.selection.blocks import squared_distances
from efjax.selection.pruning import Niching, niche_radius
from efjax.selection.sorting import rough_argsort
from efjax.trees import pytree


def neglected(front: Ranked, others: Float[Array, "n m"]) -> Bool[Array, " n"]:
    """Returns which points of the front have at most one of `others` nearby."""
    rows = front.population
    member = (jnp.arange(len(rows)) < front.breeders) & rows.feasible
    low, width = extent(rows.f, member)
    scaled = jnp.where(member[:, None], (rows.f - low) / width, 0)
    radius = niche_radius(scaled, member) * jnp.mean(member)
    near = squared_distances((others - low) / width, scaled) <= radius**2
    return member & (jnp.sum(near, axis=0) <= 1)


@pytree
class Exploration(Mating):
    """Breeds once from each point that its memory marks, with random mates from the front."""

    def init(self, state: Ranked) -> Bool[Array, " n"]:
        return jnp.zeros(len(state.population), bool)

    def choose(
        self, key: PRNGKeyArray, memory: Array, state: Ranked, slots: int, count: int
    ) -> Parents:
        order_key, mate_key = random.split(key)
        origin = rough_argsort((random.uniform(order_key, memory.shape) + ~memory) / 2)[:slots]
        mates = random.distinct(mate_key, state.breeders, slots, count - 1)
        return Parents(jnp.stack([origin, *mates]), origin, jnp.zeros(slots, bool))


@pytree
class BiCriterion(Ensemble):
    """Breeds one child of each neglected point of the front for each N children of MOEA/D.

    It sets its two members' credit to those numbers, since need divides the slots here, not gain.
    """

    def ask(
        self, key: PRNGKeyArray, state: EnsembleState
    ) -> tuple[Float[Array, "slots d"], EnsembleState]:
        front, subproblems = state.populations[:2]
        marked = neglected(front, subproblems.population.f)
        credit = state.credit.at[0].set(jnp.mean(marked, dtype=float)).at[1].set(1)
        return super().ask(key, state._replace(matings=(marked, *state.matings[1:]), credit=credit))


@register
@takes(*OF_SBX, *OF_DE, *OF_DECOMPOSITION, replacements=None)
def bce(
    population: int | None = None,
    *,
    operator: str = "mixed",
    parts: Parts,
    **shared: Unpack[Shared],
) -> Ensemble:
    """BCE-MOEA/D. Table II lists both operators: `operator` is "sbx", "de" or "mixed"."""
    vary = parts.operator(operator, "sbx", "de", "mixed")
    subproblems = parts.decomposition(divide=True)
    members = [
        Member("exploration", Niching(), vary, Exploration()),
        Member("moead", subproblems, vary, parts.mating()),
    ]
    plain = ensemble(members, population, name="bce", **shared)
    return BiCriterion(**{f.name: getattr(plain, f.name) for f in dataclasses.fields(plain)})
