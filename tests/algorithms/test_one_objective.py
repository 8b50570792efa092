"""Decomposition, dominance and reference directions all take a single objective."""

import jax
import jax.numpy as jnp
import pytest

import efjax
from efjax import random
from efjax.algorithms import REGISTRY
from efjax.framework import Traits
from efjax.population import Population

SIZE, VARIABLES, BUDGET = 20, 3, 2_000


def evaluated(x):
    return Population(x, jnp.sum((x - 0.3) ** 2, axis=1, keepdims=True) - 1, jnp.zeros(len(x)))


@pytest.mark.parametrize("name", ["ef_pd", "nsga3"])
def test_it_finds_the_bottom_of_a_bowl(name):
    algorithm = REGISTRY[name](SIZE).adapted(Traits(VARIABLES, 1, SIZE, evaluations=BUDGET))

    def step(state, key):
        ask_key, tell_key = random.split(key)
        x, state = algorithm.ask(ask_key, state)
        return algorithm.tell(tell_key, state, evaluated(x))[0], None

    @jax.jit
    def search(key):
        state = algorithm.init(key, evaluated(algorithm.first_sample(key, SIZE, VARIABLES)))
        keys = jax.random.split(key, BUDGET // algorithm.slots(SIZE))
        return algorithm.answer(jax.lax.scan(step, state, keys)[0]).f.min()

    # As many random points come within about 2e-3.
    assert search(jax.random.key(0)) + 1 < 2e-4


@pytest.mark.slow
def test_cma_gives_up_slots_only_where_it_lags():
    def objective(x, ripple):
        u = x - 0.3
        return jnp.sum(u**2 + ripple * jnp.sin(3 * jnp.pi * u) ** 2)[None]

    def share(ripple):
        problem = efjax.Problem(objective, jnp.full(40, -1.0), 1.0, args=ripple)
        history = efjax.minimize(problem, evaluations=4_000, seeds=3).history
        return history.shares[:, -100:, history.members.index("cma")].mean()

    assert share(2.0) < 0.8 * share(0.0)
