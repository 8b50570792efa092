"""EAG-MOEA/D (Cai et al. 2015): an archive tells MOEA/D where to search."""

import dataclasses
from typing import Unpack

import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from efjax import checks, random
from efjax.algorithms.catalog import Shared, register
from efjax.algorithms.parts import OF_DE, OF_SBX, Parts, takes
from efjax.framework.assembly import ensemble
from efjax.framework.competition import Ensemble
from efjax.framework.mating import roulette, with_mates
from efjax.framework.member import Mating, Member
from efjax.framework.potentiality import surviving_children
from efjax.operators.base import Feedback, Parents
from efjax.selection.decomposition import Subproblems
from efjax.selection.nondominated import NondominatedSorting
from efjax.trees import pytree, static


@pytree
class ArchiveGuided(Mating):
    """Subproblems are drawn by their recent successes in the archive; their neighbours breed."""

    generations: int = static()

    def init(self, state: Subproblems) -> Array:
        return jnp.zeros((self.generations, len(state.population)), jnp.int32)

    def choose(
        self, key: PRNGKeyArray, memory: Array, state: Subproblems, slots: int, count: int
    ) -> Parents:
        wheel_key, mate_key = random.split(key)
        successes = memory.sum(axis=0) + 1e-6
        origin = roulette(successes / successes.sum() + 0.002, random.uniform(wheel_key, (slots,)))
        family = with_mates(mate_key, state, origin, count + 1, locality=1.0)
        return Parents(family.rows[1:], origin, family.local)

    def learn(self, memory: Array, state: Subproblems, feedback: Feedback) -> Array:
        return jnp.vstack([memory[1:], surviving_children(feedback, memory.shape[1])])


@register
@takes(*OF_SBX, *OF_DE, "neighbours", "normalize", crossover=0.5)
def eag(
    population: int | None = None,
    *,
    operator: str = "de",
    memory: int = 8,
    parts: Parts,
    **shared: Unpack[Shared],
) -> Ensemble:
    """EAG-MOEA/D, whose answer is an NSGA-II archive. `memory` is its L, in generations.

    Table II names SBX but lists the settings of DE, whose results Table III's resemble: `operator`
    is "de" or "sbx".
    """
    vary = parts.operator(operator, "de", "sbx")
    subproblems = dataclasses.replace(parts, replacements=parts.neighbours).decomposition()
    guided = ArchiveGuided(checks.whole("memory", memory))
    member = Member(operator, subproblems, vary, guided)
    return ensemble([member], population, answer=NondominatedSorting(), name="eag", **shared)
