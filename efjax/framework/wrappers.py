"""Algorithms that are made from another: their base, and the one that rescales constraints."""

import dataclasses
from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from efjax.framework.algorithm import Algorithm
from efjax.kinds import Kinds
from efjax.operators.base import Awaited
from efjax.population import Population
from efjax.selection.region import Region
from efjax.trees import pytree


@pytree
class Wrapper(Algorithm):
    """Has the sizes and needs of `inner`, and needs `limits` too.

    A subclass writes the steps, on a named tuple whose field `inner` is the state of `inner`.
    """

    inner: Algorithm

    @property
    def name(self) -> str:  # type: ignore[override]
        return self.inner.name

    @property
    def population(self) -> int | None:  # type: ignore[override]
        return self.inner.population

    @property
    def kinds(self) -> Kinds:  # type: ignore[override]
        return self.inner.kinds

    @property
    def member_names(self) -> tuple[str, ...]:
        return self.inner.member_names

    @property
    def needs_common_scale(self) -> bool:
        return self.inner.needs_common_scale

    @property
    def needs_gradients(self) -> bool:
        return self.inner.needs_gradients

    @property
    def needs_limits(self) -> bool:
        return True

    @property
    def needs_distinct(self) -> bool:
        return self.inner.needs_distinct

    @property
    def is_steerable(self) -> bool:
        return self.inner.is_steerable

    def steer(self, state: Any, region: Region) -> Any:
        return state._replace(inner=self.inner.steer(state.inner, region))

    def first_size(self, population: int, starts: int, evaluations: int | None) -> int:
        return self.inner.first_size(population, starts, evaluations)

    @property
    def pads_first_sample(self) -> bool:
        return self.inner.pads_first_sample

    def first_sample(self, key: PRNGKeyArray, *sizes: Any) -> Float[Array, "n d"]:  # type: ignore[override]
        return self.inner.first_sample(key, *sizes)

    def slots(self, population: int) -> int:
        return self.inner.slots(population)

    def workspace(self, population: int, variables: int) -> int:
        return self.inner.workspace(population, variables)


class ScaledState(NamedTuple):
    inner: Any
    units: Float[Array, " c"]  # 0 for a constraint that has had no other value than 0

    def units_after(self, rows: Population) -> Float[Array, " c"]:
        return jnp.where(self.units > 0, self.units, typical_sizes(rows))


@pytree
class ScaledConstraints(Wrapper):
    """Shows `inner` each constraint divided by its typical size, and answers in the user's units.

    Otherwise the constraint with the largest numbers would be the only one that counts.
    """

    @property
    def takes_late_rows(self) -> bool:
        return self.inner.takes_late_rows

    def init(self, key: PRNGKeyArray, first: Population) -> ScaledState:
        units = typical_sizes(first)
        return ScaledState(self.inner.init(key, _scaled(first, 1 / units)), units)

    def fast_forward(self, state: ScaledState, generations: Int[Array, ""]) -> ScaledState:
        return state._replace(inner=self.inner.fast_forward(state.inner, generations))

    def ask(self, key: PRNGKeyArray, state: ScaledState) -> tuple[Array, ScaledState]:
        x, inner = self.inner.ask(key, state.inner)
        return x, ScaledState(inner, state.units)

    def tell(
        self, key: PRNGKeyArray, state: ScaledState, offspring: Population
    ) -> tuple[ScaledState, Float[Array, " members"]]:
        units = state.units_after(offspring)
        inner, shares = self.inner.tell(key, state.inner, _scaled(offspring, 1 / units))
        return ScaledState(inner, units), shares

    def tell_late(
        self,
        key: PRNGKeyArray,
        state: ScaledState,
        rows: Population,
        real: Bool[Array, " slots"],
        bred_by: Int[Array, " slots"],
    ) -> tuple[ScaledState, Float[Array, " members"]]:
        units = state.units_after(rows)
        scaled = _scaled(rows, 1 / units)
        inner, shares = self.inner.tell_late(key, state.inner, scaled, real, bred_by)
        return ScaledState(inner, units), shares

    def beside(self, awaited: Awaited) -> "ScaledConstraints":
        return dataclasses.replace(self, inner=self.inner.beside(awaited))

    def bred_by(self, state: ScaledState) -> Int[Array, " slots"] | None:
        return self.inner.bred_by(state.inner)

    def answer(self, state: ScaledState) -> Population:
        return _scaled(self.inner.answer(state.inner), state.units)

    def good_rows(self, state: ScaledState) -> Population:
        return _scaled(self.inner.good_rows(state.inner), state.units)


def typical_sizes(rows: Population) -> Float[Array, " c"]:
    """Returns each constraint's geometric mean as a power of 2, by which scaling is exact."""
    assert rows.limits is not None
    counted = jnp.isfinite(rows.limits) & (rows.limits != 0)
    exponent = jnp.mean(jnp.frexp(rows.limits)[1], axis=0, where=counted, dtype=float)
    power = jnp.ldexp(1.0, jnp.floor(jnp.clip(exponent, -100, 100)).astype(jnp.int32))
    return jnp.where(counted.any(axis=0), power, 0)


def _scaled(rows: Population, factors: Float[Array, " c"]) -> Population:
    """Multiplies the constraints by `factors`. Feasible rows stay feasible, and only those."""
    assert rows.limits is not None
    floats, failed = jnp.finfo(factors.dtype), jnp.isinf(rows.violation)
    limits = rows.limits * jnp.where((factors > 0) & (factors < jnp.inf), factors, 1)
    limits = jnp.where(failed[:, None], jnp.inf, jnp.clip(limits, floats.min, floats.max))
    violation = jnp.clip(jnp.maximum(limits, 0).sum(axis=1), floats.tiny, floats.max)
    violation = jnp.where(rows.feasible | failed, rows.violation, violation)
    return dataclasses.replace(rows, violation=violation, limits=limits)
