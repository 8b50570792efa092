"""Rows that come back after their generation, and candidates that are still awaited."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import efjax
from efjax.operators.base import Awaited
from efjax.operators.cma import CMA, ParallelCMA
from efjax.operators.surrogate import Surrogate
from efjax.population import Population
from efjax.selection import Decomposition, Pareto

SLOTS = 8


def ellipsoid(x):
    f = jnp.sum(((x - 0.3) * jnp.array([1, 3, 10, 30])) ** 2, axis=1, keepdims=True)
    return Population(x, f, jnp.zeros(len(x)))


@pytest.mark.parametrize(
    "operator",
    [CMA(), pytest.param(ParallelCMA(runs=2), marks=pytest.mark.slow)],
    ids=["one run", "two runs"],
)
def test_cma_converges_on_rows_that_are_late_and_shuffled(operator):
    member = efjax.Member("cma", Decomposition(), operator, mutation=0.0)
    algorithm = efjax.ensemble([member], SLOTS)

    def step(carry, key):
        state, waiting = carry
        x, state = algorithm.ask(key, state)
        rows = ellipsoid(jax.random.permutation(key, waiting))
        state, _ = algorithm.tell_late(
            key, state, rows, jnp.ones(SLOTS, bool), jnp.zeros(SLOTS, int)
        )
        return (state, x), rows.f.min()

    @jax.jit
    def best(key):
        first = jax.random.uniform(key, (SLOTS, 4))
        state = algorithm.init(key, ellipsoid(first))
        return jax.lax.scan(step, (state, first), jax.random.split(key, 400))[1].min()

    assert best(jax.random.key(0)) < 1e-6  # the best of as many random rows is about 1


def test_the_model_keeps_away_from_awaited_candidates():
    member = efjax.Member("model", Pareto(), Surrogate(optimism=0.0), mutation=0.0)
    algorithm, key = efjax.ensemble([member], SLOTS, batch=1 / SLOTS), jax.random.key(0)
    x = jnp.array([0, 0.02, 0.04, 0.06, 0.94, 0.96, 0.98, 1])[:, None]
    first = Population(x, jnp.hstack([x, 1 - x]), jnp.zeros(SLOTS))

    @jax.jit
    def child(is_awaited):
        awaited = Awaited(jnp.array([[0.5]]), is_awaited[None])
        return algorithm.beside(awaited).ask(key, algorithm.init(key, first))[0][0, 0]

    np.testing.assert_allclose(child(jnp.bool(False)), 0.5, atol=0.1)  # the middle of the gap
    np.testing.assert_allclose(abs(child(jnp.bool(True)) - 0.5), 0.22, atol=0.1)
