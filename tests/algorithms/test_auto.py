"""What the default promises beyond the contract: its pace, and what each kind of run achieves."""

import jax.numpy as jnp
import numpy as np
import pytest

import efjax
from efjax.framework import Traits


def fitted(variables=6, objectives=2, **traits):
    return efjax.auto().adapted(Traits(variables, objectives, 100, **traits))


@pytest.mark.parametrize("variables", [1, 6, 300])
@pytest.mark.parametrize("objectives", [1, 2, 5])
def test_any_budget_is_used_in_full(variables, objectives):
    for budget in [*range(10, 40), 99, 150, 301, 1_201, 2_501, 12_001, 1_000_003]:
        algorithm = fitted(variables, objectives, evaluations=budget)
        first = algorithm.first_size(100, 0, budget)
        assert first < budget
        assert (budget - first) % algorithm.slots(100) == 0


@pytest.mark.parametrize("workers", [2, 7, 32])
@pytest.mark.parametrize("budget", [None, 320, 50_000])
def test_workers_are_kept_busy(workers, budget):
    algorithm = fitted(evaluations=budget, workers=workers)
    assert algorithm.slots(100) % workers == 0
    assert algorithm.first_size(100, 0, None) % workers == 0


def test_without_a_budget_batches_are_modest():
    algorithm = fitted()
    assert algorithm.slots(100) <= 8
    assert algorithm.first_size(100, 0, None) <= 16


def test_the_model_is_paid_for_only_where_evaluations_are_few():
    assert "model" in fitted(evaluations=200).member_names
    assert "model" not in fitted(evaluations=25_000).member_names


def test_a_hundred_evaluations_find_a_front_and_repeat_nothing():
    """An end of the front lies in a corner of the box, where clipped steps would meet."""
    a, b = jnp.zeros(4), jnp.array([0.9, 0.2, 0.7, 0.6])

    def objectives(x):
        return jnp.array([jnp.sum((x - a) ** 2), jnp.sum((x - b) ** 2)]) / jnp.sum(b**2)

    problem = efjax.Problem(objectives, jnp.zeros(4), 1.0)
    result = efjax.minimize(problem, evaluations=100, seeds=3, record=True)
    assert result.hypervolume([1, 1]).min() > 0.8  # of 5 / 6; as many random points reach 0.66
    assert [len(np.unique(rows, axis=0)) for rows in np.asarray(result.log.x)] == [100] * 3


def test_one_objective_at_any_angle():
    rotation = np.linalg.qr(np.random.default_rng(0).normal(size=(8, 8)))[0]
    matrix = np.geomspace(1, 1e3, 8)[:, None] * rotation
    problem = efjax.Problem(lambda x: jnp.sum((matrix @ (x - 1.3)) ** 2), jnp.full(8, -5.0), 5.0)
    result = efjax.minimize(problem, evaluations=9_000, seeds=3)
    assert np.median(result.f[:, 0, 0]) < 1e-4


@pytest.mark.slow
def test_a_biased_front_of_eight_objectives_is_spanned():
    problem = efjax.problems.get("wfg7", objectives=8)
    result = efjax.minimize(problem, efjax.auto(120), evaluations=25_000, seeds=5)
    spanned = [np.sum(run.front()[1].max(axis=0) > 0.9 * np.arange(2, 18, 2)) for run in result]
    assert np.median(spanned) == 8
