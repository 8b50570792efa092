"""Derivatives through a search, against closed forms and finite differences."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import efjax

KEY = jax.random.key(0)


def root_front(x, theta):
    return jnp.array([x[0], theta * (1 - jnp.sqrt(x[0])) + x[1] ** 2])


def volume(problem, reference=(1.0, 2.0), algorithm="ef_pd", key=KEY, evaluations=10_000):
    result = efjax.run(key, problem, algorithm, evaluations=evaluations)
    return efjax.hypervolume(result.f, jnp.array(reference), valid=result.valid)


def root_volume(theta, **options):
    return volume(efjax.Problem(root_front, jnp.zeros(2), 1.0, args=theta), **options)


def test_the_default_algorithm_in_reverse_mode():
    assert jax.grad(root_volume)(1.0, algorithm=None) == pytest.approx(-1 / 3, abs=0.02)


def test_forward_mode_and_finite_differences_agree():
    assert jax.jvp(root_volume, (1.0,), (1.0,))[1] == pytest.approx(-1 / 3, abs=0.02)
    assert (root_volume(1.2) - root_volume(0.8)) / 0.4 == pytest.approx(-1 / 3, abs=0.02)


def test_under_jit_and_vmap_in_any_order():
    keys, thetas = jax.random.split(KEY, 3), jnp.array([0.5, 1.0, 1.5])
    batched = jax.jit(jax.vmap(lambda theta, key: root_volume(theta, key=key, algorithm="nsga2")))
    np.testing.assert_allclose(
        jax.grad(lambda t: batched(t, keys).sum())(thetas), -1 / 3, atol=0.02
    )


def closed_over(theta):
    return efjax.Problem(lambda x: root_front(x, theta), jnp.zeros(2), 1.0)


def moving_optimum(theta):
    """The best x2 follows θ, and costs θ² / 4."""

    def objective(x, args):
        return [x[0], 1 - x[0] + (x[1] - args["at"]) ** 2 + args["at"] ** 2 / args["by"]]

    return efjax.Problem(objective, jnp.zeros(2), 2.0, args={"at": theta, "by": 4})


def moving_circle(radius):
    """Outside a circle, whose quarter the hypervolume loses."""
    return efjax.Problem(
        lambda x, _: x,
        jnp.zeros(2),
        1.0,
        args=radius,
        constraints=lambda x, r: [r**2 - x @ x, x[0] - 9],
    )


def moving_equality(total):
    return efjax.Problem(
        lambda x, _: x,
        jnp.zeros(2),
        1.0,
        args=total,
        equalities=lambda x, t: x.sum() - t,
        tolerance=1e-2,
    )


def moving_bound(least):
    return efjax.Problem(lambda x: [x[0], 1 - x[0] + x[1]], jnp.array([0, least]), 1.0)


def partly_failing(theta):
    return efjax.Problem(
        lambda x, t: root_front(x, t) + 0 * jnp.sqrt(t * (0.5 - x[1])),
        jnp.zeros(2),
        1.0,
        args=theta,
    )


@pytest.mark.parametrize(
    ("problem", "theta", "slope"),
    [
        (closed_over, 1.0, -1 / 3),
        (moving_optimum, 0.7, -0.35),
        (moving_circle, 0.6, -0.3 * np.pi),
        (moving_equality, 0.61, -0.6),
        (moving_bound, 0.2, -1.0),
        (partly_failing, 1.0, -1 / 3),
    ],
)
def test_closed_forms(problem, theta, slope):
    assert jax.grad(lambda t: volume(problem(t)))(theta) == pytest.approx(slope, abs=0.02)


def test_x_has_no_silent_zero_slope():
    def mean_x(theta):
        problem = efjax.Problem(root_front, jnp.zeros(2), 1.0, args=theta)
        return efjax.run(KEY, problem, "moead", evaluations=300).x.mean()

    assert np.isnan(jax.grad(mean_x)(1.0))
    assert np.isnan(jax.jvp(mean_x, (1.0,), (1.0,))[1])


def test_x_spoils_no_slope_that_does_not_depend_on_it():
    def both(theta):
        problem = efjax.Problem(
            lambda x, t: root_front(x, t[0] + t[1]), jnp.zeros(2), 1.0, args=theta
        )
        result = efjax.run(KEY, problem, "moead", evaluations=300)
        return result.x[0], result.hypervolume(jnp.array([1.0, 2.0]))

    theta = jnp.array([0.5, 0.5])
    _, pull_back = jax.vjp(both, theta)
    (slope,) = pull_back((jnp.zeros(2), jnp.ones(())))
    assert np.all(slope < 0)
    for jacobian in (jax.jacrev, jax.jacfwd):
        of_x, of_volume = jacobian(both)(theta)
        assert np.isnan(of_x).all()
        np.testing.assert_allclose(of_volume, slope, rtol=1e-5)
    assert np.isnan(jax.jvp(both, (theta,), (jnp.array([1.0, -1]),))[1][0]).all()


def test_memory_does_not_grow_with_the_budget():
    def needs(evaluations):
        slope = jax.grad(
            lambda theta: root_volume(theta, algorithm="moead", evaluations=evaluations)
        )
        return jax.jit(slope).lower(1.0).compile().memory_analysis().temp_size_in_bytes

    assert needs(1_000_000) <= 1.1 * needs(1_000)


def test_a_run_that_is_not_differentiated_spends_only_its_budget():
    calls = []

    def counted(x):
        jax.debug.callback(lambda row: calls.append(row), x)
        return x

    result = efjax.run(
        KEY, efjax.Problem(counted, jnp.zeros(2), 1.0), efjax.moead(20), evaluations=50
    )
    jax.effects_barrier()
    assert len(calls) == result.evaluations == 40
