"""Selections that rank parents and offspring together and keep the best."""

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from efjax.population import Population
from efjax.selection.base import Origin, Outcome, Ranked, Selection
from efjax.selection.sorting import argsort
from efjax.trees import pytree


class Truncation(Selection):
    """Keeps the N best of parents and offspring, the feasible first. A subclass writes `merit`.

    Examples:
        >>> @efjax.pytree
        ... class LeastSum(efjax.selection.Truncation):
        ...     def merit(self, key, pool, size):
        ...         return -pool.f.sum(axis=1)
        >>> member = efjax.Member("greedy", LeastSum(), efjax.operators.SBX())
    """

    def merit(self, key: PRNGKeyArray, pool: Population, size: int) -> Float[Array, " n"]:
        """A finite score for each feasible row of `pool`, of which the `size` highest survive.

        The pool holds the `size` parents, then the offspring.
        """
        raise NotImplementedError

    def init(self, first: Population) -> Ranked:
        return Ranked(first, jnp.int32(len(first)))

    def update(
        self, key: PRNGKeyArray, state: Ranked, offspring: Population, origin: Origin
    ) -> tuple[Ranked, Outcome]:
        size, pool = len(state.population), state.population.join(offspring)
        kept = best_first(pool, self.merit(key, pool, size))[:size]
        accepted = chosen(kept, len(pool))[size:]
        return Ranked(pool.take(kept), state.breeders), Outcome(accepted, accepted)


@pytree
class Fittest(Truncation):
    """For a single objective: the rows with its lowest values."""

    def merit(self, key: PRNGKeyArray, pool: Population, size: int) -> Float[Array, " n"]:
        return -pool.f[:, 0]


def best_first(pool: Population, merit: Float[Array, " n"]) -> Int[Array, " n"]:
    """Feasible rows by falling merit, then the others by rising violation."""
    order = argsort(jnp.where(pool.feasible, -merit, jnp.inf))
    return order[argsort(pool.violation[order])] if pool.constrained else order


def chosen(rows: Int[Array, " k"], size: int) -> Bool[Array, " size"]:
    """The mask of some distinct rows."""
    return jnp.zeros(size, bool).at[rows.astype(jnp.uint32)].set(True, unique_indices=True)
