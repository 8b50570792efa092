"""Both allocation rules against plain NumPy, and an ensemble's choice between them."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import efjax
from efjax.framework import Allocation, Claims, EveryGeneration, InTurns, Reserve
from efjax.operators import SBX, Operator
from efjax.selection import Pareto

RNG = np.random.default_rng(0)


def bound(*options, operator=None):
    members = [
        efjax.Member(str(i), Pareto(), operator or SBX(), **given)
        for i, given in enumerate(options)
    ]
    return efjax.ensemble(members, generation_size=10)


def claims(algorithm, credit, floor=0.0, fixed=None, generation=0, memory=None):
    members = algorithm.members
    credit, generation = jnp.asarray(credit, float), jnp.asarray(generation)
    return Claims(members, [memory] * len(members), credit, floor, fixed, generation)


def by_equation_8(credit, slots, least):
    """Each gets `least`, and the rest by how far its fair count is above that."""
    above = np.maximum(credit / credit.sum() * slots - least, 0)
    borders = np.ceil(np.cumsum(above / above.sum()) * (slots - least * len(credit)) - 1e-4)
    return least + np.diff(borders, prepend=0)


def by_water_filling(credit, start, ceilings):
    """Shares rise from `start` in proportion to credit, each up to its ceiling, to a sum of 1."""
    low, high = 0.0, 1e6
    for _ in range(80):
        level = (low + high) / 2
        shares = np.minimum(start + level * credit, ceilings)
        low, high = (level, high) if shares.sum() < 1 else (low, level)
    return shares


def test_the_papers_rule_takes_off_scouts_and_reserves_and_divides_the_rest():
    algorithm = bound({}, {"reserve": Reserve(0.3, stall=0.5)}, {}, {}).for_problem(True)
    counts = jax.jit(lambda credit: EveryGeneration().counts(claims(algorithm, credit, 0.05), 100))
    for credit in RNG.random((100, 5)) ** 3:
        rivals = credit[[0, 2, 3]]
        reserved = int(80 * 0.3 / (1 + rivals.max() / 0.5) + 1e-3)
        won = by_equation_8(rivals, 80 - reserved, least=4)
        assert counts(credit).tolist() == [won[0], reserved, won[1], won[2], 20]


@pytest.mark.parametrize(
    ("reserve", "best", "counts"),
    [
        (Reserve(0.3), 9.0, [65, 30, 5]),
        (Reserve(0.3, stall=0.01), 0.0, [35, 30, 35]),
        (Reserve(0.3, stall=0.01), 0.01, [80, 15, 5]),
        (Reserve(0.3, stall=0.01), 9.0, [95, 0, 5]),
    ],
)
def test_a_reserve_grows_as_the_competitors_stall(reserve, best, counts):
    found = claims(bound({}, {"reserve": reserve}, {}), [best, 99.0, 0.0], 0.05)
    assert EveryGeneration().counts(found, 100).tolist() == counts
    np.testing.assert_allclose(InTurns().shares(found, 100)[1], counts[1] / 100, atol=1e-3)


def test_shares_in_turns_fill_up_to_the_ceilings():
    algorithm = bound({"ceiling": 0.3}, {}, {}, {"reserve": Reserve(0.2), "ceiling": 0.5})
    shares = jax.jit(lambda credit: InTurns().shares(claims(algorithm, credit, 0.02), 10))
    for credit in RNG.random((100, 4)):
        expected = by_water_filling(credit * [1, 1, 1, 0], [0.02] * 3 + [0.2], [0.3, 1, 1, 0.5])
        np.testing.assert_allclose(shares(credit), expected, atol=1e-5)


def test_reserves_are_scaled_down_to_fit():
    algorithm = bound({}, {"reserve": Reserve(0.9)}, {"reserve": Reserve(0.6)})
    np.testing.assert_allclose(
        InTurns().shares(claims(algorithm, [1, 1, 1]), 10), [0, 0.6, 0.4], atol=1e-6
    )


def test_fewer_slots_than_members_come_to_the_shares_on_average():
    algorithm, shares = bound(*[{}] * 5), np.array([0.02, 0.08, 0.2, 0.3, 0.4])

    def counts(generation):
        return InTurns().counts(claims(algorithm, shares, generation=generation), 3)

    found = np.asarray(jax.vmap(counts)(jnp.arange(200)))
    assert (found.sum(axis=1) == 3).all()
    assert np.abs(found - 3 * shares).max() < 1
    assert np.abs(found.sum(axis=0) - 600 * shares).max() < 3  # independent draws miss by 7


@pytest.mark.parametrize("rule", [EveryGeneration(), InTurns()])
def test_fixed_shares_override_credit_and_reserves(rule):
    found = claims(bound({}, {"reserve": Reserve(0.9)}), [0, 5], 0.4, fixed=(0.8, 0.2))
    assert rule.counts(found, 10).tolist() == [8, 2]


def test_an_operator_says_what_it_wants_and_a_reserve_may_read_its_memory():
    @efjax.pytree
    class Halving(Operator):
        def wanted_share(self, memory, reserved):
            return reserved / 2

    @efjax.pytree
    class Reading(Reserve):
        def part(self, best_credit, memory=None):
            return self.share * memory

    algorithm = bound({}, {"reserve": Reading(0.2)}, operator=Halving())
    assert InTurns().counts(claims(algorithm, [1, 0], memory=4), 10).tolist() == [6, 4]


def test_in_turns_credit_fades_only_as_a_member_is_tried():
    owned = np.array([0, 0, 1, 1, 1, 1, 1, 1]) == np.arange(3)[:, None]
    for rule, expected in (EveryGeneration(), 0.64), (InTurns(), [0.8, 0.64, 1]):
        earned, kept = rule.earnings(jnp.sum, jnp.asarray(owned), 0.64)
        assert earned.tolist() == [2, 6, 0]
        np.testing.assert_allclose(kept, expected, rtol=1e-6)


def test_the_rule_is_chosen_once():
    plain, capped = (efjax.Member("a", Pareto(), SBX(), ceiling=c) for c in (None, 1.0))
    assert efjax.ensemble([plain]).allocation == EveryGeneration()
    assert efjax.ensemble([capped]).allocation == InTurns()
    assert efjax.ensemble([plain], generation_size=3).allocation == InTurns()
    assert efjax.ensemble([plain], allocation=InTurns()).allocation == InTurns()
    for members, rule in ([capped], EveryGeneration()), ([plain], InTurns):
        with pytest.raises(TypeError, match=r"Pass InTurns\(\)"):
            efjax.ensemble(members, allocation=rule)


def test_a_users_rule_divides_the_slots():
    @efjax.pytree
    class Alternating(Allocation):
        def counts(self, claims, slots):
            return slots * (jnp.arange(2) == claims.generation % 2)

    front = Pareto()
    members = [efjax.Member(name, front, SBX()) for name in "ab"]
    algorithm = efjax.ensemble(members, 8, allocation=Alternating())
    result = efjax.minimize(efjax.problems.get("zdt1", variables=6), algorithm, evaluations=40)
    assert result.history.shares[0, :, 1].tolist() == [0, 1, 0, 1]
