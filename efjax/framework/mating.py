"""Ways to choose parents."""

from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PRNGKeyArray

from efjax import random
from efjax.framework.member import Mating
from efjax.framework.potentiality import Priority, tournament_order
from efjax.indexing import take
from efjax.operators.base import Feedback, Parents
from efjax.selection.base import Ranked
from efjax.selection.decomposition import Subproblems, require_subproblems
from efjax.trees import pytree, static


@pytree
class Tournament(Mating):
    """Takes as each parent the best of some random rows of a ranked population.

    Attributes:
        size: The rows in a tournament. With 1, all have the same chance.

    Examples:
        >>> mating = efjax.framework.Tournament(4)
        >>> member = efjax.Member("sbx", "front", efjax.operators.SBX(), mating)
    """

    size: int = static(default=2)

    def choose(
        self, key: PRNGKeyArray, memory: None, state: Ranked, slots: int, count: int
    ) -> Parents:
        rows = random.integers(key, state.breeders, (self.size, count, slots)).min(axis=0)
        return Parents(rows, rows[0], jnp.zeros(slots, bool))


@pytree
class Neighbourhood(Mating):
    """Mates a subproblem's solution with distinct others, from its neighbours or from anywhere.

    Attributes:
        locality: δ, the chance that the mates are neighbours.
        priority: Which subproblems go first. With `None`, all have the same chance.

    Examples:
        >>> mating = efjax.framework.Neighbourhood(0.8, efjax.framework.Potentiality())
        >>> member = efjax.Member("de", "subproblems", efjax.operators.DE(), mating)
    """

    locality: float = 0.9
    priority: Priority | None = None

    def init(self, state: Subproblems) -> Any:
        require_subproblems(self, state)
        return self.priority and self.priority.init(state)

    def choose(
        self, key: PRNGKeyArray, memory: Any, state: Subproblems, slots: int, count: int
    ) -> Parents:
        order_key, mate_key = random.split(key)
        scores = self.priority.scores(memory, state) if self.priority else None
        order = tournament_order(order_key, scores, len(state.population))
        return with_mates(mate_key, state, order[:slots], count, self.locality)

    def learn(self, memory: Any, state: Subproblems, feedback: Feedback) -> Any:
        return self.priority and self.priority.learn(memory, state, feedback)


@pytree
class Promising(Mating):
    """Mates as `Neighbourhood` does, for subproblems that win a tournament on recent progress.

    Its children compete wherever they land, not where they were bred.

    Attributes:
        locality: δ, the chance that the mates are neighbours.
        size: The subproblems in a tournament.
        closest: If given, each child's neighbourhood has any size from this up to the whole.

    Examples:
        >>> mating = efjax.framework.Promising(size=5)
        >>> member = efjax.Member("de", "subproblems", efjax.operators.DE(), mating)
    """

    locality: float = 0.9
    size: int = static(default=3)
    closest: float | None = None

    independent = True

    def init(self, state: Subproblems) -> None:
        require_subproblems(self, state)

    def choose(
        self, key: PRNGKeyArray, memory: None, state: Subproblems, slots: int, count: int
    ) -> Parents:
        entry_key, mate_key = random.split(key)
        origin, *rivals = random.integers(entry_key, len(state.population), (self.size, slots))
        for rival in rivals:
            origin = jnp.where(
                take(state.progress, rival) > take(state.progress, origin), rival, origin
            )
        parents = with_mates(mate_key, state, origin, count, self.locality, self.closest)
        return parents._replace(local=jnp.zeros(slots, bool))


def with_mates(
    key: PRNGKeyArray,
    state: Subproblems,
    origin: Int[Array, " slots"],
    count: int,
    locality: float,
    closest: float | None = None,
) -> Parents:
    """Returns the subproblems `origin` as first parents, each with `count` − 1 distinct mates."""
    local_key, mate_key = random.split(key)
    size, nearby = state.neighbours.shape
    local = random.chance(local_key, locality, origin.shape)
    reach: Any = nearby
    if closest is not None:
        widening = random.uniform(random.split(key, 3)[2], origin.shape) * jnp.log(nearby / closest)
        reach = jnp.minimum(jnp.round(closest * jnp.exp(widening)).astype(jnp.int32), nearby)
    places = random.distinct(mate_key, jnp.where(local, reach, size), len(origin), count - 1)
    table = state.neighbours.ravel()
    mates = [
        jnp.where(local, take(table, origin * nearby + jnp.minimum(at, nearby - 1)), at)
        for at in places
    ]
    return Parents(jnp.stack([origin, *mates]), origin, local)


def roulette(weights: Float[Array, " n"], draws: Float[Array, " slots"]) -> Int[Array, " slots"]:
    """Returns rows in proportion to their weights, from uniform draws."""
    wheel = jnp.cumsum(weights)
    rows = jnp.searchsorted(wheel, draws * wheel[-1], method="scan")
    return jnp.minimum(rows, len(weights) - 1).astype(jnp.int32)
