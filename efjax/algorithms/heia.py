"""HEIA (Lin et al. 2016): clones of the least crowded points undergo SBX or DE."""

from typing import Unpack

import jax.numpy as jnp
from jaxtyping import PRNGKeyArray

from efjax import checks, random
from efjax.algorithms.catalog import Shared, register
from efjax.algorithms.parts import OF_DE, OF_SBX, Parts, takes
from efjax.framework.assembly import ensemble
from efjax.framework.competition import Ensemble
from efjax.framework.mating import roulette
from efjax.framework.member import Mating, Member
from efjax.operators.base import Parents
from efjax.selection.base import Ranked
from efjax.selection.crowding import crowding_within
from efjax.selection.pareto import Pareto
from efjax.selection.sorting import argsort, invert
from efjax.trees import pytree, static


@pytree
class Cloning(Mating):
    """Clones the least crowded points, and mates them with the elite or with their neighbours."""

    elite: float = static()
    neighbours: int = static()
    locality: float

    def choose(
        self, key: PRNGKeyArray, memory: None, state: Ranked, slots: int, count: int
    ) -> Parents:
        clone_key, axis_key, local_key, mate_key = random.split(key, 4)
        f, archive = state.population.f, jnp.arange(len(state.population)) < state.breeders
        crowding = crowding_within(f, archive & state.population.feasible)
        elite = argsort(jnp.where(archive, -crowding, jnp.inf))[: max(int(self.elite * len(f)), 1)]
        largest = jnp.max(jnp.where(jnp.isfinite(crowding), crowding, 0))
        clones = (
            jnp.where(largest > 0, jnp.minimum(crowding, 2 * largest), 1)[elite] * archive[elite]
        )
        origin = elite[roulette(clones, random.uniform(clone_key, (slots,)))]

        size = jnp.minimum(state.breeders, len(elite))
        line = argsort(jnp.where(archive, f[:, random.integers(axis_key, f.shape[1], ())], jnp.inf))
        start = jnp.clip(
            invert(line)[origin] - self.neighbours // 2, 0, state.breeders - self.neighbours
        )
        local = random.chance(local_key, self.locality, (slots,)) & (size >= self.neighbours)
        places = random.distinct(
            mate_key, jnp.where(local, self.neighbours, size), slots, count - 1
        )
        mates = [jnp.where(local, line[start + place], elite[place]) for place in places]
        return Parents(jnp.stack([origin, *mates]), origin, local)


@register
@takes(*OF_SBX, *OF_DE, "locality", "neighbours")
def heia(
    population: int | None = None, *, elite: float = 0.2, parts: Parts, **shared: Unpack[Shared]
) -> Ensemble:
    """Returns HEIA, an immune algorithm: clones of the least crowded points undergo SBX or DE.

    Args:
        population: N, the size of the population and of the answer. `None` takes a built-in
            problem's own, else 100 for two objectives and 120 or more above.
        elite: The share of the population that is cloned, NA / N.
        sbx_eta: The distribution index of SBX, η_c. Larger keeps children nearer to their parents.
        scale: The factor on DE's difference, F.
        crossover: The chance that DE changes a variable, CR.
        locality: The chance that DE's mates are neighbours on the front, δ.
        neighbours: The size of a neighbourhood, T.
        **shared: `batch`, `mutation_eta`, `mutation_rate` and `scouts`, as for `ensemble`.

    Returns:
        An algorithm for `minimize`, `run`, `Optimizer`, `AskTell` or `compare`.

    References:
        Lin et al., "A hybrid evolutionary immune algorithm for multiobjective optimization
        problems", IEEE Transactions on Evolutionary Computation, 2016.

    Examples:
        >>> efjax.heia(100, elite=0.3)
        heia(100, elite=0.3)
    """
    sizes = checks.within("elite", elite, 0, 1), checks.whole("neighbours", parts.neighbours, 2)
    archive, nearby = Pareto(newcomer=1.0), checks.within("locality", parts.locality, 0, 1)
    members = [
        Member("sbx", archive, parts.sbx(), Cloning(*sizes, locality=0.0)),
        Member("de", archive, parts.de(), Cloning(*sizes, locality=nearby)),
    ]
    return ensemble(members, population, shares=(0.5, 0.5), name="heia", **shared)
