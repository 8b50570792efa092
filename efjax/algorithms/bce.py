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
    """Returns BCE-MOEA/D, in which a Pareto population explores what MOEA/D neglects.

    That suits fronts of irregular shape, which evenly spread weights cover badly.

    Args:
        population: N, the size of the population and of the answer. `None` takes a built-in
            problem's own, else 100 for two objectives and 120 or more above.
        operator: "sbx", "de", or "mixed", which tosses a coin for each child.
        sbx_eta: The distribution index of SBX, η_c. Larger keeps children nearer to their parents.
        scale: The factor on DE's difference, F.
        crossover: The chance that DE changes a variable, CR.
        locality: The chance that a subproblem mates with its neighbours, δ.
        neighbours: The size of a neighbourhood, T.
        replacements: The most subproblems that one child may take, n_r. `None` is max(2, N / 100).
        normalize: Divide each objective by its range on the front. Set it if their units differ.
        **shared: `batch`, `mutation_eta`, `mutation_rate` and `scouts`, as for `ensemble`.

    Returns:
        An algorithm for `minimize`, `run`, `Optimizer`, `AskTell` or `compare`.

    References:
        Li, Yang and Liu, "Pareto or non-Pareto: Bi-criterion evolution in multiobjective
        optimization", IEEE Transactions on Evolutionary Computation, 2016.

    Examples:
        >>> efjax.bce(100, operator="sbx")
        bce(100, operator='sbx')
    """
    vary = parts.operator(operator, "sbx", "de", "mixed")
    subproblems = parts.decomposition(divide=True)
    members = [
        Member("exploration", Niching(), vary, Exploration()),
        Member("moead", subproblems, vary, parts.mating()),
    ]
    plain = ensemble(members, population, name="bce", **shared)
    return BiCriterion(**{f.name: getattr(plain, f.name) for f in dataclasses.fields(plain)})
