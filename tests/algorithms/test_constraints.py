"""Constraints that are hard to search under."""

import jax.numpy as jnp
import numpy as np
import pytest

import efjax


def moat_objectives(x):
    distance = 1 + 30 * jnp.mean((x[1:] - 0.1) ** 2)
    return distance * jnp.array([x[0], 1 - x[0]])


def moat(x):
    """Everything between the front and the random start is infeasible, most so in the middle."""
    distance = moat_objectives(x).sum()
    return (distance - 1.05) * (3.0 - distance)


MOAT = efjax.Problem(moat_objectives, jnp.zeros(20), 1.0, constraints=moat)


@pytest.mark.parametrize(
    ("algorithm", "crosses"),
    [
        (efjax.ef_plus(), True),
        (efjax.nsga2(scouts=0.2), True),
        (efjax.nsga2(), False),
    ],
)
@pytest.mark.slow
def test_scouts_cross_an_infeasible_region(algorithm, crosses):
    result = efjax.minimize(MOAT, algorithm, evaluations=25_000, seeds=5)
    nearest = [run.front()[1].sum(axis=1).min() for run in result]
    assert (np.median(nearest) <= 1.05) == crosses


@pytest.mark.slow
def test_a_front_on_a_curved_equality_is_covered():
    problem = efjax.Problem(lambda x: x, [0, 0], 1.0, equalities=lambda x: jnp.sum(x**2) - 1)
    result = efjax.minimize(problem, efjax.ef_plus(), evaluations=50_000, seeds=3)
    x, _ = result.front()
    assert np.abs((x**2).sum(axis=1) - 1).max() <= 1.01e-4
    assert np.median(result.hypervolume([1, 1])) > 0.9 * (1 - np.pi / 4)
