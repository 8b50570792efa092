"""Evaluated candidates, as every algorithm sees them."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from efjax.indexing import take, where_rows
from efjax.trees import pytree, static

CORNER_AUGMENTATION = 0.02

Revaluation = Callable[["Population"], "Population"]  # gives the same rows other values


@pytree
class Population:
    """Points of the unit box with objectives that are all minimised.

    A row whose evaluation failed has infinite `f` and `violation`. Nothing is ever NaN.

    Attributes:
        limits: For an algorithm that `needs_limits`, the columns g, h − tolerance and
            −h − tolerance. Their positive parts sum to `violation`, apart from any distance from
            a region of interest. A failed row's are infinite.
        error: In the answer to a noisy problem, the standard error of `f`.
        extras: What the user's side keeps with each row. Algorithms only pass it along.
    """

    x: Float[Array, "n d"]
    f: Float[Array, "n m"]
    violation: Float[Array, " n"]
    constrained: bool = static(default=False)
    limits: Float[Array, "n c"] | None = None
    error: Float[Array, "n m"] | None = None
    extras: Any = None

    def __len__(self) -> int:
        return self.f.shape[0]

    def take(self, rows: Int[Array, " k"]) -> "Population":
        """Returns these rows, which must be in range."""
        return jax.tree.map(lambda column: take(column, rows), self)

    def cycled(self, count: int) -> "Population":
        """Returns `count` rows: these, again and again."""
        return self.take(jax.lax.rem(jnp.arange(count, dtype=jnp.int32), jnp.int32(len(self))))

    @property
    def outputs(self) -> Float[Array, "n outputs"]:
        """The objectives, and then any constraints: their `limits`, or else the violation."""
        if self.limits is not None:
            return jnp.hstack([self.f, self.limits])
        return jnp.column_stack([self.f, self.violation]) if self.constrained else self.f

    @property
    def feasible(self) -> Bool[Array, " n"]:
        return self.violation == 0

    @property
    def excess(self) -> Float[Array, " n"]:
        """The violation by `limits`, whatever has been forgiven since."""
        assert self.limits is not None
        total = jnp.minimum(jnp.maximum(self.limits, 0).sum(axis=1), jnp.finfo(self.f.dtype).max)
        return jnp.where(jnp.isinf(self.violation), jnp.inf, total)

    def unsteered(self) -> "Population":
        """Returns these rows with the violation of their own constraints alone."""
        return dataclasses.replace(self, violation=self.excess)

    def forgiving(self, allowance: Float[Array, ""]) -> "Population":
        """Returns these rows with `allowance` taken off their violation."""
        if not self.constrained:
            return self
        return dataclasses.replace(self, violation=jnp.maximum(self.violation - allowance, 0))

    def join(self, other: "Population") -> "Population":
        """Returns these rows, followed by those of `other`."""
        return jax.tree.map(lambda *parts: jnp.concatenate(parts), self, other)

    def where(self, keep: Bool[Array, " n"], other: "Population") -> "Population":
        """Returns these rows where `keep`, and those of `other` elsewhere."""
        return where_rows(keep, self, other)


@jax.jit  # traced once for each shape
def inliers(f: Float[Array, "n m"], mask: Bool[Array, " n"], gap: float = 3.0) -> Bool[Array, " n"]:
    """Returns the masked rows, except those whose value is the greatest and far above all others.

    Those are the failures of an objective that returns a large number in place of NaN. Where an
    objective has only two values, neither is an outlier.

    Args:
        gap: An outlier lies so many times as far from the least value as any other row.
    """
    low = jnp.min(jnp.where(mask[:, None], f, jnp.inf), axis=0)
    masked = jnp.where(mask[:, None], f, -jnp.inf)
    greatest = jnp.max(masked, axis=0)
    second = jnp.max(jnp.where(masked < greatest, masked, -jnp.inf), axis=0)
    apart = (second > low) & (gap * (second - low) < greatest - low)
    return mask & ~((f == greatest) & apart).any(axis=1)


def extent(
    f: Float[Array, "n m"], mask: Bool[Array, " n"]
) -> tuple[Float[Array, " m"], Float[Array, " m"]]:
    """Returns the least value and the range (never 0) of each objective in the masked rows."""
    low = jnp.min(jnp.where(mask[:, None], f, jnp.inf), axis=0)
    high = jnp.max(jnp.where(mask[:, None], f, -jnp.inf), axis=0)
    return jnp.where(low <= high, low, 0), jnp.where(low < high, high - low, 1)


def front_extent(
    f: Float[Array, "n m"], mask: Bool[Array, " n"]
) -> tuple[Float[Array, " m"], Float[Array, " m"]]:
    """Returns the `extent` up to the corners of the front, past which outliers may lie far out.

    A corner is best in one objective, or in all others, with a little weight on the rest.
    """
    low, width = extent(f, mask)
    scaled = jnp.where(mask[:, None], (f - low) / width, 2)
    total = scaled.sum(axis=1, keepdims=True)
    corners = jnp.argmin(jnp.hstack([scaled, total - scaled]) + CORNER_AUGMENTATION * total, axis=0)
    reach = take(scaled, corners).max(axis=0)
    return low, width * jnp.where((reach > 1e-4) & (reach < 1), reach, 1)


def rescale(f: Float[Array, "n m"], mask: Bool[Array, " n"]) -> Float[Array, "n m"]:
    """Returns the masked rows scaled to [0, 1] in each objective, and 0 in the other rows."""
    low, width = extent(f, mask)
    return jnp.where(mask[:, None], (f - low) / width, 0)
