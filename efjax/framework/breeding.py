"""How the members of an ensemble breed one generation.

Shapes are static, so each member breeds as many children as it could be given slots, and each slot
then takes a child of its owner. A member without a ceiling breeds a child for every slot, and uses
those at its slots. A member with a ceiling breeds fewer, and uses the first of them.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from efjax import random
from efjax.framework.member import Mating, Reserve
from efjax.indexing import take
from efjax.kernels import unfused
from efjax.operators.base import Feedback, Operator, Oracle, Parents
from efjax.trees import pytree, static

LONG_ROW = 32  # variables that fill a CPU's vectors


class Offspring(NamedTuple):
    """Children before mutation, and what the ensemble must know of each."""

    x: Float[Array, "slots d"]
    origin: Int[Array, " slots"]  # as in `Parents`
    local: Bool[Array, " slots"]
    mutation: Float[Array, " slots"]  # the probability of polynomial mutation
    real: Bool[Array, " slots"]  # false where a slot only pays for a gradient
    # Only where some variables are not real: the last three arguments of `vary_kinds`.
    family: tuple[Float[Array, "slots d"], Float[Array, "slots d"], Array] | None = None


@pytree
class BoundMember:
    """A `Member` inside an ensemble, which holds the selections so that members can share them."""

    name: str = static()
    selection_index: int = static()
    mating: Mating
    operator: Operator
    mutation: float
    reserve: Reserve | None = None
    draws_with: int | None = static(default=None)  # the first member with the same mating
    set_aside: float | None = static(default=None)  # a share taken before any competition
    ceiling: float | None = static(default=None)

    def width(self, slots: int) -> int:
        """Returns how many children it breeds, of which it may use fewer."""
        return slots if self.ceiling is None else max(math.ceil(self.ceiling * slots - 1e-6), 1)

    def reserved_share(self, best_credit: Float[Array, ""], memory: Any) -> Array | float:
        """Returns the share that it asks for without competing."""
        if self.reserve is None:
            return self.set_aside or 0.0
        return self.operator.wanted_share(memory, self.reserve.part(best_credit, memory))

    def aligned(self, feedback: Feedback) -> Feedback:
        """Returns the feedback with a row for each child that it bred, in their order."""
        if self.ceiling is None:
            return feedback
        slots = len(feedback.mine)
        slot = jnp.argmax(feedback.mine) + jnp.arange(self.width(slots), dtype=jnp.int32)
        rows = _take_rows(feedback._replace(generation=None), jnp.minimum(slot, slots - 1))  # type: ignore[arg-type]
        return rows._replace(
            generation=feedback.generation,
            mine=jnp.arange(len(slot)) < feedback.mine.sum(),  # its slots lie in a row
            generation_rows=feedback.offspring,
        )

    def breed(
        self,
        key: PRNGKeyArray,
        mating_memory: Any,
        memory: Any,
        state: Any,
        start: Int[Array, ""],
        count: Int[Array, ""],
        slots: int,
        oracle: Oracle | None,
        shared: Parents | None,
        with_family: bool,
    ) -> tuple[Offspring, Any]:
        """Returns its children, and its operator's next memory.

        Args:
            state: That of its selection.
            start, count: It owns `count` of the generation's `slots`, in a row from `start`.
            shared: Parents for all slots, if it shares its mating with other members.
            with_family: Whether `Offspring.family` is wanted.
        """
        mating_key, operator_key = random.split(key)
        operator, price, width = self.operator, self.operator.price, self.width(slots)
        turn = jnp.arange(width, dtype=jnp.int32)  # each row's place among the slots that it owns
        if self.ceiling is None:
            turn = jnp.maximum(turn - start, 0)
        elif shared:
            shared = shared._replace(rows=shared.rows[: operator.parents])
            shared = _parents_of(shared, jnp.minimum(start + turn, slots - 1))
        children = max(width // price, 1)
        child = turn if price == 1 else jnp.minimum(turn // price, children - 1)
        if shared is None:
            chosen = parents = self.mating.choose(
                mating_key, mating_memory, state, children, operator.parents
            )
            if price > 1 or self.ceiling is None:
                parents = _parents_of(chosen, child)
        else:
            chosen = parents = shared._replace(rows=shared.rows[: operator.parents])
        if operator.needs_gradients:
            assert oracle is not None
            paid = jnp.arange(children) < count // price
            x, memory = operator.descend(memory, state, chosen.origin, paid, oracle)
            x, real = take(x, child), (turn % price == 0) & (turn + price <= count)
        else:
            x, memory = operator.propose(operator_key, memory, state, parents)
            real = jnp.ones(width, bool)
        expected = (width, state.population.x.shape[1])
        if jnp.shape(x) != expected:
            raise ValueError(
                f"The operator of {self.name!r} returned the shape {jnp.shape(x)}. It must return "
                f"one child for each row of its parents: {expected}."
            )
        family = None
        if with_family:
            rows, held = (shared or parents).rows, state.population.x
            family = (
                take(held, rows[0]),
                take(held, rows[-1]),
                jnp.full(width, operator.knows_kinds),
            )
        mutation = jnp.full(width, self.mutation, float)
        return Offspring(x, parents.origin, parents.local, mutation, real, family), memory


def draw_shared_parents(
    members: Sequence[BoundMember],
    keys: Sequence[PRNGKeyArray],
    matings: Sequence[Any],
    populations: Sequence[Any],
    slots: int,
) -> list[Parents | None]:
    """Returns parents for each member that shares its mating, and `None` for the others.

    A slot has one owner, so one draw for each slot serves all who share a mating.
    """
    drawn: dict[int | None, Parents] = {}
    for index, first in enumerate(members):
        if first.draws_with == index:
            count = max(member.operator.parents for member in members if member.draws_with == index)
            key, state = random.split(keys[index])[0], populations[first.selection_index]
            drawn[index] = first.mating.choose(key, matings[index], state, slots, count)
    return [drawn.get(member.draws_with) for member in members]


def lay_out(
    members: Sequence[BoundMember],
    batches: Sequence[Offspring],
    starts: Int[Array, " members"],
    slots: int,
) -> tuple[Offspring, Int[Array, " slots"]]:
    """Returns each slot's child, and its owner. A member's slots end where the next one's start."""
    slot = jnp.arange(slots, dtype=jnp.int32)
    owner = sum((slot >= start for start in starts[1:]), 0 * slot)
    if all(member.ceiling is None for member in members):
        rows = owner * slots + slot
        return jax.tree.map(lambda *parts: take(_concatenate(parts), rows), *batches), owner

    # A member with a ceiling has its first child at its first slot.
    widths = np.array([len(batch.x) for batch in batches])
    capped = np.array([member.ceiling is not None for member in members])
    firsts = (np.cumsum(widths) - widths).astype(np.int32) - starts * capped
    rows = take(firsts, owner) + slot

    def gathered(batches: Sequence[Offspring], rows: Int[Array, " slots"]) -> Offspring:
        return jax.tree.map(lambda *parts: take(jnp.concatenate(parts), rows), *batches)

    return unfused(gathered, batches, rows), owner


def _concatenate(parts: Sequence[Array]) -> Array:
    """`jnp.concatenate` for parts of one shape."""
    if parts[0].ndim == 1 or parts[0].shape[1] < LONG_ROW:
        return jnp.concatenate(parts)
    total = len(parts) * len(parts[0])
    return jax.lax.platform_dependent(
        parts,
        cpu=lambda parts: _written(parts, range(0, total, len(parts[0])), total),
        default=jnp.concatenate,
    )


def _written(parts: Sequence[Array], starts: Any, rows: int) -> Float[Array, "rows d"]:
    """Writes each part at its start, in turn.

    That gives each operator its own kernel. A concatenation or a gather would fuse them into one,
    which a CPU cannot vectorise.
    """
    whole = jnp.zeros((rows, parts[0].shape[1]))
    for part, start in zip(parts, starts, strict=True):
        whole = jax.lax.dynamic_update_slice_in_dim(whole, part.astype(float), start, axis=0)
    return whole


def _parents_of(parents: Parents, slots: Int[Array, " k"]) -> Parents:
    rows, origin, local = parents
    return Parents(take(rows.T, slots).T, take(origin, slots), take(local, slots))


def _take_rows(columns: Any, rows: Int[Array, " k"]) -> Any:
    return jax.tree.map(lambda column: take(column, rows), columns)
