"""Credit assignment, and the rules that divide a generation's slots among the members by credit.

The equations are those of Wang et al. 2019.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from efjax.framework.breeding import BoundMember
from efjax.framework.member import whole_slots
from efjax.operators.base import Feedback
from efjax.trees import pytree

CreditRule = Callable[[Feedback], Float[Array, ""]]
GOLDEN_STEP = np.uint32(0x9E3779B9)  # its multiples fill 32 bits most evenly
FAIR_TRIAL = 4  # the children that count as a whole generation of a member's credit


def average_improvement(feedback: Feedback) -> Float[Array, ""]:
    """The credit rule AFI (Wang et al. 2019, equation 5), which is `ensemble`'s default.

    Args:
        feedback: What the member learns of a generation.

    Returns:
        The mean gain of the member's children.

    Examples:
        >>> mine, gain = jnp.array([True, True, False]), jnp.array([1.0, 3.0, 8.0])
        >>> feedback = efjax.operators.Feedback(0, mine, None, None, gain, gain / 8, None)
        >>> print(efjax.framework.average_improvement(feedback))
        2.0
    """
    return _mean(feedback.gain, feedback.mine)


def improvement_rate(feedback: Feedback) -> Float[Array, ""]:
    """The credit rule FIR (Wang et al. 2019, equation 10), for which all subproblems count alike.

    Args:
        feedback: What the member learns of a generation.

    Returns:
        The mean relative gain of the member's children.

    Examples:
        >>> mine, gain = jnp.array([True, True, False]), jnp.array([1.0, 3.0, 8.0])
        >>> feedback = efjax.operators.Feedback(0, mine, None, None, gain, gain / 8, None)
        >>> print(efjax.framework.improvement_rate(feedback))
        0.25
    """
    return _mean(feedback.relative_gain, feedback.mine)


def extreme_improvement(feedback: Feedback) -> Float[Array, ""]:
    """The credit rule EFI (Wang et al. 2019, equation 11), which pays for rare, large gains.

    Args:
        feedback: What the member learns of a generation.

    Returns:
        The largest gain among the member's children.

    Examples:
        >>> mine, gain = jnp.array([True, True, False]), jnp.array([1.0, 3.0, 8.0])
        >>> feedback = efjax.operators.Feedback(0, mine, None, None, gain, gain / 8, None)
        >>> print(efjax.framework.extreme_improvement(feedback))
        3.0
    """
    return jnp.max(jnp.where(feedback.mine, feedback.gain, 0))


def normalize_credit(credit: Float[Array, " members"]) -> Float[Array, " members"]:
    """Turns credit into shares (Wang et al. 2019, equation 7).

    Args:
        credit: What each member has earned, 0 or more.

    Returns:
        Shares that sum to 1; equal ones if nobody has any credit.

    Examples:
        >>> efjax.framework.normalize_credit(jnp.array([1.0, 3.0, 0.0])).tolist()
        [0.25, 0.75, 0.0]
    """
    total = jnp.sum(credit)
    return jnp.where(total > 0, credit / total, 1 / len(credit))


def allocate(
    shares: Float[Array, " members"], slots: Array | int, least: Array | int = 1
) -> Int[Array, " members"]:
    """Turns shares into whole numbers of slots (Wang et al. 2019, equation 8, for any members).

    Args:
        shares: One for each member, which sum to 1.
        slots: The size of the generation.
        least: Whoever falls short of so many slots is raised to it, at the cost of those above.

    Returns:
        The slots of each member, which sum to `slots`.

    Examples:
        >>> jax.jit(efjax.framework.allocate)(np.array([1.0, 0.0]), 10).tolist()
        [9, 1]
    """
    members = len(shares)
    least = jnp.minimum(least, slots // members)
    excess = normalize_credit(jnp.maximum(shares * slots - least, 0))
    spare = slots - members * least
    # Borders are rounded up, so that the last member's count is rounded down as in the paper.
    borders = [jnp.ceil(jnp.sum(excess[:j]) * spare - 1e-6 * slots) for j in range(members)]
    counts = jnp.diff(jnp.clip(jnp.stack([*borders, spare]), 0, spare))
    return (least + counts).astype(jnp.int32)


class Claims(NamedTuple):
    """All that an allocation rule knows when it divides a generation.

    Attributes:
        members: Each with its `name`, `reserve` and `ceiling`.
        memories: Those of their operators, to be passed to those operators' hooks.
        credit: What each member has earned.
        floor: The least share of a member that competes.
        fixed: The user's `shares=`, if any. Members that are set aside have none.
        generation: The generation's number.
    """

    members: Sequence[BoundMember]  # each with its `name`, `reserve` and `ceiling`
    memories: Sequence[Any]  # of their operators, to be passed to those operators' hooks
    credit: Float[Array, " members"]
    floor: float  # the least share of a member that competes
    fixed: Sequence[float] | None  # the user's `shares=`; members that are set aside have none
    generation: Int[Array, ""]


class Allocation:
    """Divides each generation's slots. Subclass it under `@efjax.pytree` and write `counts`.

    Attributes:
        keeps_ceilings: Whether no count ever passes its member's `ceiling`.
    """

    keeps_ceilings = False

    def counts(self, claims: Claims, slots: int) -> Int[Array, " members"]:
        """Returns the slots of each member, which sum to `slots`."""
        raise NotImplementedError

    def earnings(
        self,
        earned_by: Callable[[Bool[Array, " slots"]], Float[Array, ""]],
        owned: Bool[Array, "members slots"],
        smoothing: float,
    ) -> tuple[Float[Array, " members"], Array | float]:
        """Returns what each member has earned by the slots it `owned`, and its past's weight."""
        # `vmap` would sum in another order, and change the last bits of the published algorithms.
        return jnp.asarray([earned_by(mine) for mine in owned], float), smoothing


@pytree
class EveryGeneration(Allocation):
    """The paper's rule: slots by credit, and at least one for each competitor in each generation.

    Slots that are set aside or reserved are taken off first.

    References:
        Wang et al., "An effective ensemble framework for multiobjective optimization", IEEE
        Transactions on Evolutionary Computation, 2019. Equation 8.

    Examples:
        >>> member = efjax.Member("sbx", efjax.selection.Pareto(), efjax.operators.SBX())
        >>> algorithm = efjax.ensemble([member], allocation=efjax.framework.EveryGeneration())
    """

    def counts(self, claims: Claims, slots: int) -> Int[Array, " members"]:
        aside = [int(m.set_aside * slots) for m in claims.members if m.set_aside is not None]
        slots -= sum(aside)
        if claims.fixed is None:
            counts = self._by_credit(claims, slots)
        else:
            counts = allocate(jnp.asarray(claims.fixed, float), slots, least=0)
        return jnp.concatenate([_in_whole_prices(counts, claims), jnp.array(aside, jnp.int32)])

    def _by_credit(self, claims: Claims, slots: int) -> Int[Array, " members"]:
        reserves = [member.reserve for member in claims.members if member.set_aside is None]
        credit = jnp.stack([claims.credit[i] for i, r in enumerate(reserves) if r is None])
        reserved = [None if r is None else r.slots(slots, credit.max()) for r in reserves]
        spare = slots - sum(count for count in reserved if count is not None)
        least = jnp.maximum(whole_slots(claims.floor, slots), 1)
        won = iter(allocate(normalize_credit(credit), spare, least))
        return jnp.stack([next(won) if count is None else count for count in reserved])


@pytree
class InTurns(Allocation):
    """Gives each member its share on average, so a generation may have fewer slots than members.

    It keeps to the members' ceilings, scales reserves down to fit, and lets an operator adjust its
    reserve through `Operator.wanted_share`. Credit fades only as fast as a member is tried.

    Examples:
        >>> member = efjax.Member("sbx", efjax.selection.Pareto(), efjax.operators.SBX())
        >>> algorithm = efjax.ensemble([member], allocation=efjax.framework.InTurns())
    """

    keeps_ceilings = True

    def counts(self, claims: Claims, slots: int) -> Int[Array, " members"]:
        # Systematic sampling, with an offset that covers [0, 1) evenly over the generations.
        offset = (claims.generation.astype(jnp.uint32) * GOLDEN_STEP >> 16) / 2**16
        shares = self.shares(claims, slots)
        before = np.tri(len(shares) + 1, len(shares), -1, dtype=bool)
        borders = jnp.sum(jnp.where(before, shares, 0), axis=1) * slots + 0.001 + 0.998 * offset
        borders = jnp.clip(jnp.floor(borders), 0, slots).at[-1].set(slots)
        return _in_whole_prices(jnp.diff(borders).astype(jnp.int32), claims)

    def shares(self, claims: Claims, slots: int) -> Float[Array, " members"]:
        """Returns the share of each member: its reserve, or the floor and a part by credit."""
        members, memories, credit, floor, fixed, _ = claims
        if fixed is not None:
            credit, floor = jnp.pad(jnp.asarray(fixed, float), (0, len(members) - len(fixed))), 0.0
        competes = [not m.set_aside and (m.reserve is None or fixed is not None) for m in members]
        credit = jnp.where(np.array(competes), credit + 1e-30, 0)
        shares = jnp.stack(
            [
                floor if competitor else member.reserved_share(credit.max(), memory)
                for member, memory, competitor in zip(members, memories, competes, strict=True)
            ]
        )
        ceilings = jnp.asarray([member.width(slots) / slots for member in members])
        shares = jnp.minimum(shares / jnp.maximum(shares.sum(), 1), ceilings)
        # What passes a ceiling goes to the others by their credit, and at last to whoever has room.
        for _ in range(2):
            by_credit = normalize_credit(jnp.where(shares < ceilings, credit, 0))
            shares = jnp.minimum(shares + (1 - shares.sum()) * by_credit, ceilings)
        return shares + (1 - shares.sum()) * normalize_credit(ceilings - shares)

    def earnings(
        self,
        earned_by: Callable[[Bool[Array, " slots"]], Float[Array, ""]],
        owned: Bool[Array, "members slots"],
        smoothing: float,
    ) -> tuple[Float[Array, " members"], Array | float]:
        children = jnp.mean(owned, axis=1, dtype=float) * owned.shape[1]
        earned = jnp.asarray(jax.vmap(earned_by)(owned), float)
        return earned, smoothing ** jnp.minimum(children / FAIR_TRIAL, 1)


def in_whole_lots(counts: Int[Array, " members"], member: int, lot: int) -> Int[Array, " members"]:
    """Rounds one member's count to whole lots, at least one, at the cost of the largest other."""
    others = jnp.where(jnp.arange(len(counts)) == member, -1, counts)
    change = jnp.maximum(counts[member] // lot, 1) * lot - counts[member]
    change = jnp.where(jnp.max(others) >= jnp.maximum(change, 0), change, 0)
    return counts.at[member].add(change).at[jnp.argmax(others)].add(-change)


def _in_whole_prices(counts: Int[Array, " members"], claims: Claims) -> Int[Array, " members"]:
    for index, member in enumerate(claims.members):
        if member.operator.price > 1 or member.operator.needs_gradients:
            counts = in_whole_lots(counts, index, member.operator.price)
    return counts


def _mean(values: Float[Array, " slots"], mask: Bool[Array, " slots"]) -> Float[Array, ""]:
    return jnp.sum(jnp.where(mask, values, 0)) / jnp.maximum(jnp.sum(mask), 1)
