"""A JAX problem's trace: it follows the user's data, and is known again by its digest."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import efjax

KEY = jax.random.key(0)


@pytest.mark.parametrize("shape", [(), (3,), (2000, 3)])
@pytest.mark.parametrize(
    "through",
    [
        lambda function, x: function(x),
        lambda function, x: jax.jit(lambda y: function(y))(x),
        lambda function, x: jax.lax.scan(lambda y, _: (function(y), None), x, length=1)[0],
    ],
    ids=["directly", "jit", "scan"],
)
def test_a_trace_that_is_kept_hides_no_write_to_a_captured_array(shape, through):
    prices = np.ones(shape)

    def cost(x):
        return (x * prices).reshape(-1, 3)[0]

    problem = efjax.Problem(lambda x: through(cost, x), np.zeros(3), 1)
    before = problem.traced()
    prices[...] = 3
    after = problem.traced()
    assert before.fingerprint() != after.fingerprint()
    assert [each(jnp.ones((1, 3)), KEY).f[0, 0] for each in (before, after)] == [1, 3]


def test_a_closed_over_tracer_is_no_part_of_the_digest():
    traces = []

    def trace(theta):
        traces.append(efjax.Problem(lambda x: x * theta, np.zeros(2), 1).traced().trace)
        return theta

    for theta in (1.0, 2.0):
        jax.grad(trace)(theta)
    assert traces[0] == traces[1]


def test_evaluating_again_compiles_nothing(compilations):
    weights = np.arange(3.0)
    scaled = jax.jit(lambda x: jnp.sort(x) * weights)
    problem = efjax.Problem(lambda x: scaled(x) @ jnp.where(x > 0, x, 0), np.zeros(3), 1)
    problem.evaluate(np.ones(3))
    compilations.clear()
    assert problem.evaluate(np.ones(3)).tolist() == [3]
    assert not compilations
