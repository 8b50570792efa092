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
    """Returns EAG-MOEA/D, in which an archive tells MOEA/D where to search.

    Subproblems breed in proportion to how many of their children have lately entered the archive.
    The archive is kept as in NSGA-II, and is the answer.

    Args:
        population: N, the size of the population and of the answer. `None` takes a built-in
            problem's own, else 100 for two objectives and 120 or more above.
        operator: "de" or "sbx". Wang et al. (2019) name SBX for it, but list the settings of DE,
            and their results resemble DE's.
        memory: The generations for which a success counts, L.
        sbx_eta: The distribution index of SBX, η_c. Larger keeps children nearer to their parents.
        scale: The factor on DE's difference, F.
        crossover: The chance that DE changes a variable, CR.
        neighbours: The size of a neighbourhood, T.
        normalize: Divide each objective by its range on the front. Set it if their units differ.
        **shared: `batch`, `mutation_eta`, `mutation_rate` and `scouts`, as for `ensemble`.

    Returns:
        An algorithm for `minimize`, `run`, `Optimizer`, `AskTell` or `compare`.

    References:
        Cai, Li, Fan and Zhang, "An external archive guided multiobjective evolutionary algorithm
        based on decomposition for combinatorial optimization", IEEE Transactions on Evolutionary
        Computation, 2015.

    Examples:
        >>> efjax.eag(100, memory=4)
        eag(100, memory=4)
    """
    vary = parts.operator(operator, "de", "sbx")
    subproblems = dataclasses.replace(parts, replacements=parts.neighbours).decomposition()
    guided = ArchiveGuided(checks.whole("memory", memory))
    member = Member(operator, subproblems, vary, guided)
    return ensemble([member], population, answer=NondominatedSorting(), name="eag", **shared)
