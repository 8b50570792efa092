"""Decomposition for thin feasible regions."""

import jax.numpy as jnp
from jaxtyping import PRNGKeyArray

from efjax.population import Population
from efjax.selection.base import Origin, Outcome
from efjax.selection.decomposition import Decomposition, Subproblems
from efjax.trees import pytree


@pytree
class Lenient(Decomposition):
    """Where nothing is feasible at first, it forgives a violation that shrinks to 0.

    Otherwise the first feasible points would take every subproblem, and along a thin region, such
    as an equality's, their offspring could not spread out again.
    """

    def init(self, first: Population) -> Subproblems:
        finite = jnp.isfinite(first.violation)
        mean = jnp.sum(jnp.where(finite, first.violation, 0)) / jnp.maximum(jnp.sum(finite), 1)
        return super().init(first)._replace(allowance=jnp.where(first.feasible.any(), 0, mean))

    def update(
        self, key: PRNGKeyArray, state: Subproblems, offspring: Population, origin: Origin
    ) -> tuple[Subproblems, Outcome]:
        rows = state.population.forgiving(state.allowance)
        # The ideal point must be able to retreat with the allowance.
        held = jnp.min(jnp.where(rows.feasible[:, None], rows.f, jnp.inf), axis=0)
        ideal = jnp.where((state.allowance > 0) & rows.feasible.any(), held, state.ideal)
        # It shrinks no faster than the population can follow.
        factor = jnp.where(jnp.mean(rows.feasible) > 0.6, 0.8, 0.99)
        state, outcome = super().update(key, state._replace(ideal=ideal), offspring, origin)
        return state._replace(allowance=state.allowance * factor), outcome
