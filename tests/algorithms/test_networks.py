"""`auto` without a box, and with gradients."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree

import efjax
from benchmarks.problems.learning import bowls


@pytest.mark.slow
def test_a_module_finds_a_front_that_is_far_or_near():
    module = eqx.nn.MLP(3, 1, 12, 1, key=jax.random.key(0))
    objective, front = bowls(61, condition=10)

    def flat(network):
        return ravel_pytree(eqx.filter(network, eqx.is_array))[0]

    def losses(network, distance):
        assert network.activation is module.activation
        return objective((flat(network) - flat(module)) / distance)

    for distance in (10.0, 0.01):  # up to 300 scales, and under a third of one
        problem = efjax.Problem(losses, space=efjax.Around(module), args=distance)
        result = efjax.minimize(problem, efjax.auto(40), evaluations=14_000)
        assert efjax.igd_plus(result.front()[1], front) < 0.03
    network, values = result.pick()
    np.testing.assert_allclose(losses(network, distance), values, rtol=1e-3)


@pytest.mark.slow
def test_gradients_fill_a_concave_front_and_every_pass_is_charged():
    objective, front = bowls(200, condition=10, power=0.35)
    passes = []

    def counted(x):
        jax.debug.callback(lambda _: passes.append(1), x[0])
        return objective(x)

    problem = efjax.Problem(counted, space=efjax.Around(jnp.zeros(200), 1.0))
    algorithm = efjax.auto(40, gradients=True, gradient_price=2)  # a pass then costs 1
    result = efjax.minimize(problem, algorithm, evaluations=4_000)
    jax.effects_barrier()
    assert efjax.igd_plus(result.front()[1], front) < 0.02
    assert len(passes) == result.evaluations == 4_000

    share = np.linspace(0.2, 0.8, 61)
    f = objective(result.at(np.column_stack([1 - share, share])))
    assert result.set_model.controls.shape == (1, 4, 200)
    assert np.all(np.diff(f[:, 0]) > 0), "each weight has a point of its own"
    assert efjax.igd_plus(f, front[(front < f.max(axis=0)).all(axis=1)]) < 0.01
