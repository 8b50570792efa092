"""Which subproblems deserve the next evaluations."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from efjax import random
from efjax.indexing import pick, take
from efjax.operators.base import Feedback
from efjax.selection.decomposition import Subproblems
from efjax.selection.sorting import rough_argsort
from efjax.trees import pytree, static

TOURNAMENT = 10


class Priority:
    """A score in [0, 1] for each subproblem, kept in a memory."""

    def init(self, state: Subproblems) -> Any:
        return jnp.ones(len(state.population))

    def scores(self, memory: Any, state: Subproblems) -> Float[Array, " n"]:
        return memory

    def learn(self, memory: Any, state: Subproblems, feedback: Feedback) -> Any:
        raise NotImplementedError


def update_potentiality(
    potentiality: Float[Array, " n"], fruitful: Bool[Array, " n"], decay: Array | float = 0.95
) -> Float[Array, " n"]:
    """Resets the potentiality of fruitful subproblems to 1, and lets that of the others decay.

    Args:
        potentiality: Each subproblem's priority to breed, (n,).
        fruitful: Which have improved, or had a child enter the Pareto population.
        decay: The factor on the others.

    Returns:
        The next potentiality, (n,).

    References:
        Wang et al., "An effective ensemble framework for multiobjective optimization", IEEE
        Transactions on Evolutionary Computation, 2019. Equation 9.

    Examples:
        >>> fruitful = np.array([True, False])
        >>> efjax.framework.update_potentiality(np.full(2, 0.5), fruitful, 0.5).tolist()
        [1.0, 0.25]
    """
    return jnp.where(fruitful, 1, potentiality * decay)


@pytree
class Potentiality(Priority):
    """A priority for `Neighbourhood`: subproblems that have lately been fruitful breed first.

    A subproblem is fruitful if it has improved, or if its child entered the Pareto population.

    Attributes:
        decay: The factor on the priority of the others.
        period: The generations between decays.

    References:
        Wang et al., "An effective ensemble framework for multiobjective optimization", IEEE
        Transactions on Evolutionary Computation, 2019. Equation 9.

    Examples:
        >>> mating = efjax.framework.Neighbourhood(priority=efjax.framework.Potentiality(0.9))
    """

    decay: float = 0.95
    period: int = static(default=10)

    def learn(self, memory: Array, state: Subproblems, feedback: Feedback) -> Array:
        fruitful = state.replaced | (surviving_children(feedback, len(memory)) > 0)
        due = (feedback.generation + 1) % self.period == 0
        return update_potentiality(memory, fruitful, jnp.where(due, self.decay, 1))


class Utilities(NamedTuple):
    utility: Float[Array, " n"]
    saved: Float[Array, "n m"]


@pytree
class Utility(Priority):
    """MOEA/D-DRA's priority: a subproblem's relative progress over the last 10 N evaluations.

    Attributes:
        threshold: The relative progress that earns the full priority.

    References:
        Zhang, Liu and Li, "The performance of a new version of MOEA/D on CEC09 unconstrained MOP
        test instances", IEEE Congress on Evolutionary Computation, 2009.

    Examples:
        >>> mating = efjax.framework.Neighbourhood(priority=efjax.framework.Utility())
    """

    threshold: float = 1e-3

    def init(self, state: Subproblems) -> Utilities:
        return Utilities(jnp.ones(len(state.population)), state.population.f)

    def scores(self, memory: Utilities, state: Subproblems) -> Float[Array, " n"]:
        corner = jnp.max(state.weights, axis=1) > 0.9995  # those of one objective always go first
        return jnp.where(corner, jnp.inf, memory.utility)

    def learn(self, memory: Utilities, state: Subproblems, feedback: Feedback) -> Utilities:
        progress = 1 - state.values(state.population.f) / state.values(memory.saved)
        progress = jnp.where(progress > 0, progress, 0) / self.threshold
        utility = jnp.where(progress > 1, 1, memory.utility * (0.95 + 0.05 * progress))
        period = max(round(10 * len(utility) / len(feedback.mine)), 1)
        due = (feedback.generation + 1) % period == 0
        return Utilities(
            jnp.where(due, utility, memory.utility),
            jnp.where(due, state.population.f, memory.saved),
        )


def surviving_children(feedback: Feedback, size: int) -> Int[Array, " size"]:
    """How many of each row's children entered the population that is the answer."""
    successes = (feedback.mine & feedback.survived).astype(jnp.int32)
    return jnp.zeros(size, jnp.int32).at[feedback.parent].add(successes)


def tournament_winners(entrants: Int[Array, "size k"], scores: Float[Array, " n"]) -> Array:
    """Returns the first entrant with the highest score in each column."""
    return pick(entrants, jnp.argmax(take(scores, entrants), axis=0)[None], axis=0)[0]


def tournament_order(
    key: PRNGKeyArray, scores: Float[Array, " n"] | None, size: int
) -> Int[Array, " n"]:
    """Returns each subproblem once, in the order in which they first win a tournament of ten.

    Those that win none of n tournaments follow, higher scores first. An infinite score leads.
    """
    entry_key, tie_key = random.split(key)
    tie_break = random.uniform(tie_key, (size,))
    if scores is None:
        return rough_argsort(tie_break)
    entrants = random.integers(entry_key, size, (TOURNAMENT, size))
    winner = tournament_winners(entrants, scores)
    without_a_win = 0.5 + 0.49 * (1 - jnp.minimum(scores, 1)) + 0.01 * tie_break
    turn = without_a_win.at[winner].min((jnp.arange(size) + 1) / (2 * size + 2))
    return rough_argsort(jnp.where(scores == jnp.inf, 0, turn))
