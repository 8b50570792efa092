"""A Gaussian process of one output, which learns its hyperparameters a step at a time.

See Rasmussen and Williams, "Gaussian Processes for Machine Learning" (2006), chapters 2 and 5. The
outputs are warped as in Snelson, Rasmussen and Ghahramani, "Warped Gaussian Processes" (2004).
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from efjax.operators.arrays import matmul, whiten

JITTER = 1e-5  # of each row's own variance; float32 cannot factorise with much less
LEARNING_RATE, STEPS = 0.25, 2

# The logarithm of each hyperparameter: its prior's mean and deviation. An inverse length scale
# ("relevance") for each feature follows.
PRIORS = {
    "sharpness": (0.0, 1.0),  # of the Matérn term
    "linear": (-1.0, 3.0),
    "quadratic": (-2.0, 3.0),
    "separable": (-1.0, 3.0),  # a quadratic without cross terms
    "noise": (-7.0, 4.0),
    "misfit": (-6.0, 4.0),  # noise that grows with the value, so that bad rows count for less
    "bend": (1.0, 3.0),  # values beyond this many medians are taken on a logarithmic scale
}
RELEVANCE = 0.0, 0.8


class Hyperparameters(NamedTuple):
    """The hyperparameters' logarithms, and Adam's moments."""

    logs: Float[Array, " k"]
    first_moment: Float[Array, " k"]
    second_moment: Float[Array, " k"]

    @classmethod
    def prior(cls, outputs: int, features: int) -> "Hyperparameters":
        """Returns the prior means, with a leading axis for the processes of so many outputs."""
        mean = jnp.asarray(np.tile(_priors(features)[0], (outputs, 1)), float)
        return cls(mean, jnp.zeros_like(mean), jnp.ones_like(mean))


class Posterior(NamedTuple):
    """The process given its rows, whose values it has shifted, scaled and warped."""

    logs: Float[Array, " k"]
    points: Float[Array, "n features"]
    whitener: Float[Array, "n n"]  # the inverse of the Cholesky factor
    weights: Float[Array, " n"]
    variance: Float[Array, ""]
    centre: Float[Array, ""]
    least: Float[Array, ""]
    median: Float[Array, ""]  # above the least

    def mean(self, at: Float[Array, "c features"]) -> Float[Array, " c"]:
        """Returns the predicted mean, on the warped scale."""
        return jnp.sum(_kernel(self.logs, at, self.points) * self.weights, axis=1)

    def predict(self, at: Float[Array, "c features"]) -> tuple[Array, Array]:
        """Returns the predicted mean and standard deviation, on the warped scale."""
        cross = _kernel(self.logs, at, self.points)
        left = _prior_variance(self.logs, at) - jnp.sum(matmul(cross, self.whitener.T) ** 2, axis=1)
        return jnp.sum(cross * self.weights, axis=1), jnp.sqrt(self.variance * jnp.maximum(left, 0))

    def unwarp(self, warped: Float[Array, " c"]) -> Float[Array, " c"]:
        """Returns warped values in the output's units."""
        bend = _named(self.logs)["bend"]
        log_value = (warped + self.centre) / (1 + bend)
        above = bend * jnp.where(log_value > 0, jnp.expm1(jnp.minimum(log_value, 20)), log_value)
        return self.least + self.median * above


def fit(
    hyperparameters: Hyperparameters,
    points: Float[Array, "n features"],
    values: Float[Array, " n"],
    known: Bool[Array, " n"],
) -> tuple[Posterior, Hyperparameters]:
    """Conditions on the `known` rows, and takes a few steps of Adam on the marginal likelihood.

    `points` should be centred, and about 1 from the origin.
    """
    count = jnp.maximum(known.sum(), 1)
    least = jnp.min(jnp.where(known, values, jnp.max(values)))
    above = jnp.where(known, values - least, 0)
    lower_half = jnp.sum(known[:, None] & (above[:, None] < above), axis=0) <= count // 2
    median = jnp.max(jnp.where(lower_half, above, 0))
    median = jnp.where(median > 0, median, jnp.where(above.max() > 0, above.max(), 1))
    above = jnp.minimum(above / median, 1e12)
    prior, width = _priors(points.shape[1])

    def model(logs: Array) -> tuple[Any, Array]:
        named = _named(logs)
        log_value = jnp.log1p(above / named["bend"])
        warped = (1 + named["bend"]) * log_value
        centre = warped.sum() / count
        noise = named["noise"] + named["misfit"] * jax.lax.stop_gradient(warped) ** 2
        diagonal = jnp.where(known, noise + JITTER * _prior_variance(logs, points), 1)
        gram = jnp.where(known[:, None] & known, _kernel(logs, points, points), 0)
        log_jacobian = log_value.sum() - count * jnp.log1p(1 / named["bend"])  # the warp's Jacobian
        return (
            gram + jnp.diag(diagonal),
            jnp.where(known, warped - centre, 0),
            log_jacobian,
        ), centre

    def step(_: int, carry: tuple[Posterior, Hyperparameters]) -> tuple[Posterior, Hyperparameters]:
        logs, first_moment, second_moment = carry[1]
        linearized: Any = jax.vjp(model, logs, has_aux=True)
        (gram, targets, _), pull_back, centre = linearized
        whitener = whiten(gram, jnp.diag(known.astype(gram.dtype)))
        white = jnp.sum(whitener * targets, axis=1)
        weights, variance = jnp.sum(whitener.T * white, axis=1), jnp.sum(white**2) / count + 1e-12
        on_gram = (matmul(whitener.T, whitener) - jnp.outer(weights, weights) / variance) / 2
        (gradient,) = pull_back((on_gram, weights / variance, jnp.ones_like(variance)))
        gradient = jnp.where(jnp.isfinite(gradient), gradient, 0) + (logs - prior) / width**2
        first_moment, second_moment = (
            0.6 * first_moment + 0.4 * gradient,
            0.8 * second_moment + 0.2 * gradient**2,
        )
        moved = logs - LEARNING_RATE * first_moment / jnp.sqrt(second_moment + 1e-6)
        moved = jnp.clip(moved, prior - 4 * width, prior + 4 * width)
        posterior = Posterior(logs, points, whitener, weights, variance, centre, least, median)
        return posterior, Hyperparameters(moved, first_moment, second_moment)

    blank = Posterior(
        hyperparameters.logs, points, jnp.diag(above), above, least, least, least, median
    )
    return jax.lax.fori_loop(0, STEPS, step, (blank, hyperparameters))


def _priors(features: int) -> Float[np.ndarray, "2 k"]:
    return np.array([*PRIORS.values(), *[RELEVANCE] * features]).T


def _named(logs: Float[Array, " k"]) -> dict[str, Array]:
    values = jnp.exp(logs)
    return dict(zip(PRIORS, values[: len(PRIORS)], strict=True), relevance=values[len(PRIORS) :])


def _kernel(logs: Array, a: Float[Array, "i features"], b: Float[Array, "j features"]) -> Array:
    """Matérn 5/2 for the detail, and polynomials for the trend."""
    named = _named(logs)
    a, b = a * named["relevance"], b * named["relevance"]
    inner = matmul(a, b.T)
    squared = jnp.sum(a**2, axis=1)[:, None] + jnp.sum(b**2, axis=1) - 2 * inner
    reach = named["sharpness"] * jnp.sqrt(jnp.maximum(squared, 1e-12))
    detail = (1 + reach + reach**2 / 3) * jnp.exp(-reach)
    return detail + _trend(named, inner, matmul(a**2, (b**2).T), a.shape[1])


def _prior_variance(logs: Array, a: Float[Array, "i features"]) -> Float[Array, " i"]:
    named = _named(logs)
    squares = (a * named["relevance"]) ** 2
    return 1 + _trend(named, squares.sum(axis=1), (squares**2).sum(axis=1), a.shape[1])


def _trend(named: dict[str, Array], inner: Array, inner_of_squares: Array, features: int) -> Array:
    curved = named["quadratic"] * inner**2 + named["separable"] * features * inner_of_squares
    offset = 1 + named["quadratic"] + named["separable"]
    return offset + named["linear"] * inner + curved
