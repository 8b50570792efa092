"""A member of an ensemble, as a user describes it."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PRNGKeyArray

from efjax.operators.base import Feedback, Operator, Parents
from efjax.selection.base import Selection
from efjax.trees import pytree


class Mating:
    """Chooses parents. Subclass it under `@efjax.pytree`; only `choose` is required.

    Attributes:
        independent: Whether each slot's choice is a separate draw, whose first parents do not
            depend on `count`. Members that are given the same such object and population then
            take their slots' parents from one call.
    """

    independent = False

    def init(self, state: Any) -> Any:
        """Returns the memory that this mating keeps from one generation to the next."""
        return None

    def choose(self, key: PRNGKeyArray, memory: Any, state: Any, slots: int, count: int) -> Parents:
        """Returns `count` parents for each slot. A member with k slots uses the first k choices."""
        raise NotImplementedError

    def learn(self, memory: Any, state: Any, feedback: Feedback) -> Any:
        """Returns the next memory, given the population's state after selection."""
        return memory


@pytree
class Reserve:
    """Slots that a member gets without competing, for work that pays too late to win any.

    Attributes:
        share: The most that it gets of a generation.
        stall: It gets half of that while the best competitor's credit is this, and less above.

    Examples:
        >>> fifth = efjax.framework.Reserve(0.2)
        >>> member = efjax.Member("de", "subproblems", efjax.operators.DE(), reserve=fifth)
    """

    share: float
    stall: float = math.inf

    def part(self, best_credit: Float[Array, ""], memory: Any = None) -> Float[Array, ""]:
        """Returns the reserved share. `InTurns` also passes the memory of the member's operator."""
        return self.share / (1 + best_credit / self.stall)

    def slots(self, slots: int, best_credit: Float[Array, ""]) -> Int[Array, ""]:
        """Returns the reserved share of `slots` as a whole number, for `EveryGeneration`."""
        return whole_slots(self.part(best_credit), slots)


def whole_slots(share: Array | float, slots: int) -> Int[Array, ""]:
    """Returns `share` of `slots`, rounded down unless it misses a whole number only by rounding."""
    return jnp.floor(share * slots + 1e-3).astype(jnp.int32)


class Member(NamedTuple):
    """A population with its mating, operator and selection.

    Attributes:
        name: For the history and its plots.
        selection: Members that are given the same object share one population. A member that is
            added to `auto` may name one of its populations instead: "front" or "subproblems".
        operator: An `Operator`, or a function `(key, *parents) -> children` of (slots, d) arrays in
            the unit box, which gets as many parents as it names.
        mating: `None` takes the one that suits the selection.
        mutation: The share of its children that then undergo polynomial mutation.
        reserve: Slots that it gets without competing. The others compete for the rest.
        ceiling: The most that it gets of a generation. It breeds no more children than that,
            and so costs no more time.

    Examples:
        >>> def blend(key, a, b):
        ...     return a + jax.random.uniform(key, a.shape) * (b - a)
        >>> algorithm = efjax.ensemble([efjax.Member("blend", efjax.selection.Pareto(), blend)])
    """

    name: str
    selection: Selection | str
    operator: Operator | Callable[..., Array]
    mating: Mating | None = None
    mutation: float = 1.0
    reserve: Reserve | None = None
    ceiling: float | None = None
