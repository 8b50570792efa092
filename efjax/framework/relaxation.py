"""One ensemble in two lanes: on the problem as it is, and with a penalty for its constraints."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PRNGKeyArray

from efjax.framework.competition import Lineage
from efjax.framework.wrapping import Wrapper, part_of
from efjax.indexing import where_rows
from efjax.operators.newton import Repairs
from efjax.population import Population, extent
from efjax.selection.decomposition import FADING, Subproblems
from efjax.trees import pytree

T = TypeVar("T")

STRICT, RELAXED = LANES = np.arange(2, dtype=np.int32)


class Lanes(NamedTuple):
    states: Any  # the ensemble's, with a leading axis of 2
    generation: Int[Array, ""]
    owed: Float[Array, ""]  # generations, to the relaxed lane
    worth: Float[Array, " 2"]  # what a child of each lane has lately gained
    exchange: Float[Array, " m"]  # the objectives' ranges for each unit of violation, as pushed

    @property
    def breeding(self) -> Int[Array, ""]:
        return (self.owed >= 1).astype(jnp.int32)


@pytree
class Relaxing(Wrapper):
    """Each generation is bred by one lane, and both select from it. The strict one answers.

    The relaxed lane ignores the constraints at first, and so passes any wall. Then a growing
    penalty pulls it to the feasible front from the far side. Unlike a shrinking allowance, that
    never lets a poor row win for being feasible, so it arrives spread out along the whole front.

    Attributes:
        horizon: The generations of that cycle. Each further one doubles the run's length.
        wait: For so many generations the relaxed lane gets only its `least` share.
        push: The part of a cycle without a penalty.
        first, last: The penalty for the violation at which the push ended, in objectives' ranges.
        usual: The relaxed lane's share while both lanes gain much less than `stall`.
        least, most: Bounds on that share.
    """

    horizon: int
    wait: int = 0
    push: float = 0.35
    first: float = 0.1
    last: float = 3e3
    usual: float = 0.7
    stall: float = 0.002
    least: float = 0.15
    most: float = 0.85

    @property
    def member_names(self) -> tuple[str, ...]:
        return (*self.inner.member_names, "relaxed")

    def workspace(self, population: int, variables: int) -> int:
        return 3 * self.inner.workspace(population, variables)

    def init(self, key: PRNGKeyArray, first: Population) -> Lanes:
        free = jnp.zeros(first.f.shape[1])
        states = _in_both(lambda lane, _: self.inner.init(key, _seen_by(lane, free, _kept(first))))
        return Lanes(states, jnp.int32(0), jnp.zeros(()), jnp.zeros(2), free)

    def ask(self, key: PRNGKeyArray, state: Lanes) -> tuple[Float[Array, "slots d"], Lanes]:
        def store(both: Array, old: Array, new: Array) -> Array:
            return both if new is old else where_rows(bred, _twice(new), both)

        bred, before = state.breeding == LANES, _lane(state.states, state.breeding)
        x, after = self.inner.ask(key, before)
        return x, state._replace(states=jax.tree.map(store, state.states, before, after))

    def tell(
        self, key: PRNGKeyArray, state: Lanes, offspring: Population
    ) -> tuple[Lanes, Float[Array, " members"]]:
        price, exchange = self._price(state)

        def select(lane: Int[Array, ""], own: Any) -> tuple[Any, Array]:
            own = _each(Population, lambda rows: _seen_by(lane, price, rows), own)
            own = _each(Subproblems, lambda s: _retreated(s, (lane == RELAXED) & price.any()), own)
            own = _each(Lineage, lambda part: _disowned(part, lane != state.breeding), own)
            return self.inner.tell(key, own, _seen_by(lane, price, _kept(offspring)))

        states, shares = _in_both(select, state.states)
        # A repair takes several generations, and goes on whichever lane breeds.
        states = _each(Repairs, lambda both: _twice(_lane(both, state.breeding)), states)
        old, new = (part_of(both, Subproblems).progress for both in (state.states, states))
        gain = jnp.sum(new - FADING * old) / len(offspring)
        worth = state.worth + 0.1 * (state.breeding == LANES) * (gain - state.worth)
        share = (worth[RELAXED] + self.usual * self.stall) / (sum(worth) + self.stall)
        most = jnp.where(state.generation < self.wait, self.least, self.most)
        owed = state.owed - state.breeding + jnp.clip(share, self.least, most)
        following = Lanes(states, state.generation + 1, owed, worth, exchange)
        return following, jnp.append(shares[STRICT], state.breeding)

    def answer(self, state: Lanes) -> Population:
        rows = self.inner.answer(_lane(state.states, STRICT))
        return dataclasses.replace(rows, extras=rows.extras[1])

    def _price(self, state: Lanes) -> tuple[Float[Array, " m"], Float[Array, " m"]]:
        """What a unit of violation now adds to each objective, and the next `exchange`."""
        age = state.generation / self.horizon
        phase = jnp.where(age < 1, age, 2 * jnp.frexp(age)[0] - 1)
        rows = part_of(state.states, Subproblems).population
        rows = jax.tree.map(lambda both: both.reshape(2 * both.shape[1], *both.shape[2:]), rows)
        known = jnp.isfinite(rows.violation)
        widest = jnp.max(rows.excess, where=known, initial=0)
        measured = extent(rows.extras[0], known)[1] / jnp.where(widest > 0, widest, 1)
        pulled = (phase - self.push) / (1 - self.push)
        exchange = jnp.where(pulled < 0, measured, state.exchange)
        price = exchange * self.first * (self.last / self.first) ** pulled
        return jnp.where(pulled < 0, 0, jnp.nan_to_num(price)), exchange


def _kept(rows: Population) -> Population:
    """With the true objectives among the extras."""
    return dataclasses.replace(rows, extras=(rows.f, rows.extras))


def _seen_by(lane: Int[Array, ""], price: Float[Array, " m"], rows: Population) -> Population:
    if rows.limits is None:
        return rows
    as_it_is = (lane == STRICT) | jnp.isinf(rows.violation)
    penalty = jnp.minimum(rows.excess[:, None] * price, jnp.finfo(price.dtype).max ** 0.5)
    f = jnp.where(as_it_is[:, None], rows.f, rows.extras[0] + penalty)
    return dataclasses.replace(rows, f=f, violation=jnp.where(as_it_is, rows.violation, 0))


def _retreated(state: Subproblems, pulled: Bool[Array, ""]) -> Subproblems:
    """The ideal point gives way with the rows."""
    held = jnp.min(state.population.f, axis=0)
    return state._replace(ideal=jnp.where(pulled & (held < jnp.inf), held, state.ideal))


def _disowned(lineage: Lineage, idle: Bool[Array, ""]) -> Lineage:
    return lineage._replace(member=jnp.where(idle, -1, lineage.member), local=lineage.local & ~idle)


def _in_both(step: Callable[[Array, Any], T], states: Any = None) -> T:
    """A CPU is faster on one lane after the other. A GPU would launch each kernel twice."""
    once = jax.jit(lambda pair: step(*pair))  # traced once for both
    return jax.lax.platform_dependent(
        (LANES, states), cpu=lambda pairs: jax.lax.map(once, pairs), default=jax.vmap(once)
    )


def _lane(both: T, lane: ArrayLike) -> T:
    """Unlike an index, a choice fuses with whatever reads it."""
    return jax.tree.map(lambda leaf: jax.lax.select(lane == STRICT, leaf[0], leaf[1]), both)


def _twice(one: T) -> T:
    return jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, (2, *leaf.shape)), one)


def _each(kind: type[T], change: Callable[[T], T], state: Any) -> Any:
    def is_one(node: Any) -> bool:
        return isinstance(node, kind)

    return jax.tree.map(lambda node: change(node) if is_one(node) else node, state, is_leaf=is_one)
