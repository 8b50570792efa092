"""A Bézier simplex as a model of the Pareto set: a point for any preference among the objectives.

Its few control points learn from a sample at any preference, so all preferences share all samples.
See Kobayashi et al., "Bézier Simplex Fitting: Describing Pareto Fronts of Simplicial Problems with
Small Samples in Multi-objective Optimization" (2019).
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from efjax.kinds import REACH, Kinds, columns_of, from_steps, snap, to_steps
from efjax.operators.arrays import matmul
from efjax.population import Population, rescale
from efjax.selection.shortlist import preferences
from efjax.selection.weights import lattice
from efjax.trees import pytree, static

DEVIATION = 12**-0.5  # of a uniform draw from the unit box
FARTHEST = 100 * REACH
RIDGE = 0.03


class Controls(NamedTuple):
    """Control points, counted in deviations of the first sample."""

    latest: Float[Array, "controls d"]
    average: Float[Array, "controls d"]  # in which the steps' noise cancels
    age: Float[Array, ""]  # the rounds of steps since its start


@pytree
class Bezier:
    """The model's geometry. The average covers about the last 1 / `recency` of the steps."""

    objectives: int = static()
    variables: int = static()
    kinds: Kinds = static()
    degree: int = static()
    recency: float = 4.0

    @property
    def unbounded(self) -> Bool[np.ndarray, " d"]:
        return columns_of(self.kinds, self.variables, "unbounded")

    def preferences(self, turn: Int[Array, " k"]) -> Float[Array, "k m"]:
        return preferences(turn, self.objectives)

    def basis(self, weights: Float[Array, "k m"]) -> Float[Array, "k controls"]:
        """Returns the Bernstein polynomials at each preference."""
        if self.objectives == 1:
            return weights
        columns = []
        for powers in np.rint(self.degree * lattice(self.degree, self.objectives)).astype(int):
            ways = math.factorial(self.degree) / math.prod(map(math.factorial, powers))
            factors = (weights[:, j] ** int(power) for j, power in enumerate(powers) if power)
            columns.append(ways * math.prod(factors))
        return jnp.stack(columns, axis=1)

    def at(self, controls: Float[Array, "controls d"], weights: Float[Array, "k m"]) -> Array:
        """Returns the model's point at each preference."""
        return matmul(self.basis(weights), controls)

    def along_front(self, controls: Float[Array, "controls d"], x: Float[Array, "k d"]) -> Array:
        """Returns the part of each row that lies in the model's main directions."""
        spans = controls - controls.mean(axis=0)
        gram = matmul(spans, spans.T)
        gram += (RIDGE * jnp.trace(gram) + 1e-12) * jnp.eye(len(gram))
        return matmul(matmul(matmul(x, spans.T), jnp.linalg.inv(gram)), spans)

    def to_unit(self, points: Float[Array, "k d"]) -> Float[Array, "k d"]:
        """Returns points of the model as well-formed rows of the unit box."""
        return snap(self.kinds, self.to_real_unit(points))

    def to_real_unit(self, points: Float[Array, "k d"]) -> Float[Array, "k d"]:
        return self.by_column(from_steps(points), jnp.clip(0.5 + DEVIATION * points, 0, 1))

    def by_column(self, if_unbounded: Array, if_bounded: Array) -> Array:
        """Returns one of two values for each variable."""
        unbounded = self.unbounded
        if unbounded.all() or not unbounded.any():
            return if_unbounded if unbounded.all() else if_bounded
        return jnp.where(unbounded, if_unbounded, if_bounded)

    def first(self, rows: Population) -> Controls:
        """Returns a model that is one point: the rows' mean, or an unbounded variable's start."""
        point = self.by_column(jnp.zeros(self.variables), (rows.x.mean(axis=0) - 0.5) / DEVIATION)
        points = jnp.tile(point, (math.comb(self.degree + self.objectives - 1, self.degree), 1))
        return Controls(points, points, jnp.zeros(()))

    def moved(
        self, controls: Controls, step: Array, rounds: Array | float, margin: Array | float
    ) -> Controls:
        """Takes a step that counts as `rounds`, and updates the average.

        With a `margin` outside the box, the model can rest on a bound without oscillating.
        """
        limit = self.by_column(jnp.asarray(FARTHEST), jnp.asarray(0.5 / DEVIATION + margin))
        latest = jnp.clip(controls.latest + step, -limit, limit)
        rate = self.recency * rounds / (controls.age + self.recency)
        average = controls.average + rate * (latest - controls.average)
        return Controls(latest, average, controls.age + rounds)

    def fitted(self, rows: Population) -> Float[Array, "controls d"]:
        """Returns control points that fit the rows, each row at its likely preference."""
        usable = jnp.where(rows.feasible.any(), rows.feasible, jnp.isfinite(rows.violation))
        scaled = rescale(rows.f, usable)
        weights = jnp.maximum(scaled.mean(axis=1, keepdims=True) - scaled + 1 / self.objectives, 0)
        basis = self.basis(weights / weights.sum(axis=1, keepdims=True))
        unit = matmul(regression(basis, usable), rows.x)
        return self.by_column(to_steps(jnp.clip(unit, 0.001, 0.999)), (unit - 0.5) / DEVIATION)


def regression(
    basis: Float[Array, "n controls"], mask: Bool[Array, " n"]
) -> Float[Array, "controls n"]:
    """Maps values to the coefficients that fit the masked ones. Those left open get the mean."""
    masked, identity = basis.T * mask, jnp.eye(basis.shape[1])
    hat = matmul(jnp.linalg.inv(matmul(masked, basis) + RIDGE * identity), masked)
    return hat + (1 - hat.sum(axis=1, keepdims=True)) * mask / jnp.maximum(mask.sum(), 1)
