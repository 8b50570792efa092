"""For algorithms that are built around another."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from efjax.framework.algorithm import Algorithm
from efjax.kinds import Kinds
from efjax.trees import pytree

T = TypeVar("T")


@pytree
class Wrapper(Algorithm):
    """It has the sizes and needs of `inner`. A subclass writes the steps."""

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
    def needs_limits(self) -> bool:
        return True

    @property
    def needs_distinct(self) -> bool:
        return self.inner.needs_distinct

    def first_size(self, population: int, starts: int, evaluations: int | None) -> int:
        return self.inner.first_size(population, starts, evaluations)

    def first_sample(self, key: PRNGKeyArray, count: int, variables: int) -> Float[Array, "n d"]:
        return self.inner.first_sample(key, count, variables)

    def slots(self, population: int) -> int:
        return self.inner.slots(population)

    def workspace(self, population: int, variables: int) -> int:
        return self.inner.workspace(population, variables)


def part_of(state: Any, kind: type[T]) -> T:
    """The one part of that type, however deep it lies in `state`."""
    parts = jax.tree.leaves(state, is_leaf=lambda node: isinstance(node, kind))
    (part,) = (part for part in parts if isinstance(part, kind))
    return part


def with_part(state: T, part: Any) -> T:
    def is_alike(node: Any) -> bool:
        return isinstance(node, type(part))

    return jax.tree.map(lambda node: part if is_alike(node) else node, state, is_leaf=is_alike)


def when(wanted: Bool[Array, ""], change: Callable[[T], T], state: T) -> T:
    """A CPU skips `change` where no seed wants it. A GPU never does, as it would have to wait."""
    change = jax.jit(change)  # traced once for both

    def skipping(state: T) -> T:
        return jax.lax.while_loop(
            lambda carry: carry[0],
            lambda carry: (jnp.bool(False), change(carry[1])),
            (wanted, state),
        )[1]

    def choosing(state: T) -> T:
        return jax.tree.map(lambda *both: jnp.where(wanted, *both), change(state), state)

    return jax.lax.platform_dependent(state, cpu=skipping, default=choosing)
