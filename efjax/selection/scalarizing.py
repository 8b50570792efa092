"""How a row's objectives, and its violation, become one number. Lower is better."""

import functools
from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

INFEASIBLE = 1e20


def achievement(
    terms: Sequence[Array] | Float[Array, "m ..."],
    softness: Array | float | None = None,
    augmentation: Array | float | None = None,
) -> Float[Array, "..."]:
    """Returns the achievement scalarising function: the largest of the objectives' terms.

    Args:
        terms: An array for each objective, such as its weighted distance from a reference point.
        softness: If given, the maximum is a log-sum-exp of this width, and so has a gradient.
        augmentation: If given, this much of the terms' sum is added, so that any gain counts.
    """
    if softness is None:
        value = functools.reduce(jnp.maximum, terms)  # fuses better than a reduction over so few
    else:
        value = softness * jax.nn.logsumexp(jnp.asarray(terms) / softness, axis=0)
    return value if augmentation is None else value + augmentation * sum(terms)


def by_objective(f: Float[Array, "... m"]) -> list[Float[Array, "..."]]:
    """Returns the columns of `f`, as `achievement` takes them."""
    return [f[..., objective] for objective in range(f.shape[-1])]


def tchebycheff(
    f: Float[Array, "... m"], weight: Float[Array, "... m"], ideal: Array | float = 0.0
) -> Float[Array, "..."]:
    """Turns objectives into one number: their largest weighted distance from the ideal point.

    Args:
        f: The objectives, (..., m).
        weight: The weights, which broadcast with `f`.
        ideal: The best value of each objective.

    Returns:
        The values, (...).

    References:
        Wang et al., "An effective ensemble framework for multiobjective optimization", IEEE
        Transactions on Evolutionary Computation, 2019. Equation 2.

    Examples:
        >>> print(efjax.selection.tchebycheff(np.array([1.0, 4.0]), np.array([0.75, 0.25])))
        1.0
    """
    return achievement(by_objective(weight * jnp.abs(f - ideal)))


def feasible_first(
    value: Float[Array, "..."], violation: Float[Array, "..."], infeasible: float = INFEASIBLE
) -> Float[Array, "..."]:
    """Returns a finite key that orders feasible rows by `value`, then the rest by `violation`.

    The keys of the rest start at `infeasible`, which must be above every `value`.
    """
    return jnp.where(violation > 0, infeasible * (1 + jnp.minimum(violation, 1e9)), value)
