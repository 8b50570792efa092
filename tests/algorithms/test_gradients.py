"""The gradient member."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import efjax
from efjax.framework.allocation import in_whole_lots
from efjax.operators.gradient import smooth_tchebycheff

CENTRE = np.random.default_rng(0).uniform(0.2, 0.8, 200)


def valley(x):
    distance = jnp.sum((x[1:] - CENTRE[1:]) ** 2)
    return jnp.array([x[0], 1 - x[0] ** 2]) + distance


VALLEY = efjax.Problem(valley, jnp.zeros(200), 1.0)
FRONT = np.column_stack([np.linspace(0, 1, 200), 1 - np.linspace(0, 1, 200) ** 2])


def error(algorithm):
    result = efjax.minimize(VALLEY, algorithm, evaluations=10_000, seeds=3)
    assert (result.evaluations == 10_000).all()
    assert not result.failures.any()
    return np.median(result.igd(FRONT))


@pytest.mark.parametrize("gradients", [True, optax.sgd(0.1)], ids=["default", "sgd"])
@pytest.mark.slow
def test_gradients_pay_on_a_smooth_problem(gradients):
    assert error(efjax.ef_plus(40, gradients=gradients)) < error(efjax.ef_plus(40)) / 10


def test_slots_come_in_whole_prices():
    result = efjax.minimize(VALLEY, efjax.ef_plus(40, gradients=True), evaluations=10_000)
    slots = np.round(result.history.shares[0, :, -1] * 40)
    assert (slots % 4 == 0).all()
    assert 4 == slots.min() < slots.max()


def test_lots_keep_the_total():
    assert in_whole_lots(jnp.array([10, 3, 7]), 2, 4).tolist() == [13, 3, 4]
    assert in_whole_lots(jnp.array([10, 9, 1]), 2, 4).tolist() == [7, 9, 4]


def test_the_smooth_value_tends_to_the_hard_one():
    f, weight = jnp.array([2.0, 3.0]), jnp.array([0.9, 0.1])
    assert smooth_tchebycheff(f, weight, 1e-3) == pytest.approx(1.8)
    assert smooth_tchebycheff(f, weight, 1.0) > 2


def test_constraints_signs_integers_and_infinite_slopes_do_no_harm():
    def objective(x):
        loss = jnp.sum(jnp.sqrt(x[2:])) + (x[1] - 2) ** 2
        return [x[0] + loss, jnp.sqrt(x[0]) - loss]

    problem = efjax.Problem(
        objective,
        jnp.zeros(12),
        [1, 5] + [1] * 10,
        constraints=lambda x: 0.25 - x[0],
        integer=np.arange(12) == 1,
        maximize=[False, True],
    )
    result = efjax.minimize(problem, efjax.ef_plus(40, gradients=True), evaluations=8_000)
    x, f = result.front()
    assert result.failures == 0
    assert (x[:, 1] == 2).all()
    assert 0.25 <= x[:, 0].min() < 0.26
    assert np.median(np.sqrt(f[:, 0]) - f[:, 1]) < 1e-3


@pytest.mark.parametrize(
    "problem",
    [
        efjax.Problem.from_numpy(np.sin, [0, 0], 1, objectives=2),
        efjax.Problem(
            lambda x: jax.pure_callback(np.sin, x, x, vmap_method="expand_dims"), [0, 0], 1
        ),
        efjax.Problem(lambda x: jax.lax.while_loop(lambda y: y[0] < 9, jnp.exp, x), [0, 0], 1),
    ],
    ids=["python", "callback", "while_loop"],
)
def test_what_cannot_be_differentiated_is_explained(problem):
    with pytest.raises(TypeError, match=r"[Dd]rop `gradients=`"):
        efjax.minimize(problem, efjax.ef_plus(gradients=True))
