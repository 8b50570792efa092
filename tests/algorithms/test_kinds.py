"""`auto` on discrete problems whose best fronts are known."""

import itertools

import jax.numpy as jnp
import numpy as np
import pytest

import efjax
from efjax.framework.traits import Traits
from efjax.kinds import Block


@pytest.mark.slow
def test_a_knapsack_comes_near_what_dynamic_programming_finds():
    value, weight = np.random.default_rng(0).integers(10, 101, (2, 100))
    most = np.zeros(weight.sum() + 1)
    for v, w in zip(value, weight, strict=True):
        most[w:] = np.maximum(most[w:], most[:-w] + v)
    totals = np.array([value, weight], float)
    problem = efjax.Problem(lambda x: totals @ x, space=efjax.Binary(100), maximize=[True, False])
    for run in efjax.minimize(problem, evaluations=10_000, seeds=3):
        found, weighs = run.front()[1].T
        assert np.median(most[weighs.astype(int)] - found) < 0.002 * value.sum()
        assert np.ptp(weighs) > 0.95 * weight.sum()


@pytest.mark.slow
def test_the_shortest_tour_round_a_circle_is_found():
    cities = jnp.exp(2j * np.pi * np.random.default_rng(0).permutation(24) / 24)

    def length(order):
        return jnp.abs(cities[order] - cities[jnp.roll(order, 1)]).sum()

    problem = efjax.Problem(length, space=efjax.Permutation(24))
    for run in efjax.minimize(problem, evaluations=6_000, seeds=3):
        np.testing.assert_allclose(run.front()[1], 48 * np.sin(np.pi / 24), rtol=1e-5)


def test_real_numbers_and_a_few_discrete_variables_pay_nothing():
    few = Block("integer", 0, 4, 10), Block("choice", 4, 6, 3)
    for kinds, budget in itertools.product([(), few], [200, 20_000, None]):
        traits = Traits(8, 2, 100, kinds, evaluations=budget)
        names = efjax.auto().adapted(traits).member_names
        assert not {"change", "additive", "borrow", "inversion", "insertion", "swap"} & set(names)
        assert efjax.auto().adapted(traits).members[0].reserve is None


@pytest.mark.slow
def test_a_long_run_on_mostly_integers_keeps_half_its_slots_for_sbx():
    problem = efjax.Problem(
        lambda x: jnp.array([jnp.sum(x**2), jnp.sum((x - 9) ** 2)]),
        [0] * 4,
        40,
        integer=[True, True, True, False],
    )
    history = efjax.minimize(problem, evaluations=3_000).history
    assert history.shares[0, :, history.members.index("sbx")].mean() > 0.45
