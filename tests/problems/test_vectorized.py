"""A JAX objective that takes a whole batch."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import efjax

DATA = np.random.default_rng(0).normal(size=(2_000, 3)).astype(np.float32)


def bowls(x, shift=2.0):
    misfit = jnp.mean((x @ DATA.T) ** 2, axis=-1)
    return jnp.stack([misfit, jnp.sum((x - shift) ** 2, axis=-1)], axis=-1)


def unmappable(sizes):
    """A batched objective that JAX refuses to put under `vmap`, as a physics engine may."""

    def on_host(x):
        sizes.append(len(x))
        return np.stack([np.sum(x**2, axis=1), np.sum((x - 2) ** 2, axis=1)], axis=1)

    return lambda x: jax.pure_callback(on_host, jax.ShapeDtypeStruct((len(x), 2), x.dtype), x)


@pytest.mark.parametrize("chunk", [None, 4])
@pytest.mark.parametrize("noisy", [True, "common"])
def test_a_batch_gets_the_values_and_keys_of_its_rows(chunk, noisy):
    def one(x, key):
        return efjax.Evaluation(bowls(x) + jax.random.normal(key), g=x[0] - x[1])

    options = {"lower": -np.ones(3), "upper": 3.0, "noisy": noisy, "chunk": chunk}
    whole = efjax.Problem(jax.vmap(one), vectorized=True, **options)
    x, key = np.random.default_rng(1).random((2, 5, 3)), jax.random.key(3)
    found, expected = whole.values(x, key), efjax.Problem(one, **options).values(x, key)
    for ours, theirs in zip(found[:3], expected[:3], strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-5)


def test_the_seeds_are_folded_into_the_batch():
    sizes = []
    problem = efjax.Problem(unmappable(sizes), -np.ones(3), 3.0, vectorized=True)
    result = efjax.minimize(problem, efjax.moead(10), evaluations=50, seeds=3)
    assert sizes == [30] * 5
    np.testing.assert_allclose(result.f[..., 0], np.sum(result.x**2, axis=-1), rtol=1e-5)


def test_runs_with_other_args_are_evaluated_in_turn():
    problem = efjax.Problem(bowls, -np.ones(3), 3.0, args=2.0, vectorized=True)
    shifts = jnp.array([1.0, 2.0])

    def search(shift):
        return efjax.run(
            jax.random.key(0), problem.with_args(shift), efjax.moead(10), evaluations=30
        )

    result = jax.vmap(search)(shifts)
    np.testing.assert_allclose(result.f, jax.vmap(bowls)(result.x, shifts), rtol=1e-4)


def test_changed_data_is_seen():
    data = DATA.copy()

    def objective(x):
        return jnp.stack([jnp.mean((x @ data.T) ** 2, axis=1), x[:, 0]], axis=1)

    problem = efjax.Problem(objective, -np.ones(3), 3.0, vectorized=True)
    for _ in range(2):
        result = efjax.minimize(problem, efjax.moead(10), evaluations=20)[0]
        expected = np.mean((np.asarray(result.x) @ data.T) ** 2, axis=1)
        np.testing.assert_allclose(result.f[:, 0], expected, rtol=1e-4)
        data *= 3


def test_objectives_along_the_first_axis_are_refused():
    problem = efjax.Problem(
        lambda x: jnp.stack([x[:, 0], x[:, 1]]), np.zeros(3), 1, vectorized=True
    )
    with pytest.raises(ValueError, match=r"shape \(2, 7\).*axis=-1"):
        problem.evaluate(np.zeros(3))
