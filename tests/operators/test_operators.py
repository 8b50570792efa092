"""Variation, against the plain NumPy forms."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from efjax.operators.variation import (
    FlatSBX,
    differential_evolution,
    polynomial_mutation,
    sbx,
    step_by_mask,
    step_by_scatter,
)
from tests import reference

KEY = jax.random.key(1)


def copies(row, count=20_000):
    return jnp.tile(jnp.array(row), (count, 1))


def assert_same_distribution(ours, theirs):
    for a, b in zip(np.round(np.asarray(ours, float), 5).T, np.round(theirs, 5).T, strict=True):
        assert stats.ks_2samp(a, b).pvalue > 1e-3


@pytest.mark.parametrize("eta", [2.0, 20.0])
def test_sbx_draws_as_the_reference_does(eta):
    p, q, rng = np.array([0.02, 0.4, 0.99]), np.array([0.3, 0.6, 0.5]), np.random.default_rng(0)
    theirs = np.array([reference.sbx(rng, p, q, eta) for _ in range(10_000)])
    assert_same_distribution(jax.jit(sbx)(KEY, copies(p), copies(q), eta), theirs)
    assert_same_distribution(jax.jit(FlatSBX(eta))(KEY, copies(p), copies(q)), theirs)


def test_a_gpu_mutates_as_a_cpu_does():
    rng = np.random.default_rng(0)
    x, draws = rng.random((50, 7), np.float32), rng.random((3, 50), np.float32)
    places = list(np.cumsum(rng.integers(1, 5, (3, 50)), axis=0) - 1)  # some lie past the end
    masked, scattered = (
        jax.jit(f)(x, places, draws, 20.0) for f in (step_by_mask, step_by_scatter)
    )
    assert np.sum(masked != x) == np.sum(np.array(places) < 7)
    np.testing.assert_allclose(masked, scattered, atol=1e-6)


def test_sbx_of_equal_parents_is_that_parent():
    parent = copies([0.0, 0.3, 1.0], 100)
    np.testing.assert_array_equal(jax.jit(sbx)(KEY, parent, parent), parent)


def test_mutation_draws_as_the_reference_does():
    x, rng = np.array([0.01, 0.5, 0.97]), np.random.default_rng(0)
    theirs = np.array([reference.mutate(rng, x) for _ in range(10_000)])
    assert_same_distribution(jax.jit(polynomial_mutation)(KEY, copies(x)), theirs)


@pytest.mark.parametrize(("variables", "rate"), [(1, 1.0), (30, 1.0), (30, 4.0), (30, 0.0)])
def test_mutation_changes_a_binomial_number_of_variables_anywhere(variables, rate):
    x = copies([0.5] * variables)
    changed = np.asarray(jax.jit(polynomial_mutation, static_argnums=3)(KEY, x, 20.0, rate) != x)
    counts = np.bincount(changed.sum(axis=1), minlength=variables + 1) / len(x)
    expected = stats.binom.pmf(np.arange(variables + 1), variables, rate / variables)
    np.testing.assert_allclose(counts, expected, atol=0.01)
    np.testing.assert_allclose(changed.mean(axis=0), rate / variables, atol=0.01)


def test_de_with_full_crossover_is_the_clipped_formula():
    base, a, b = np.random.default_rng(0).random((3, 50, 7), np.float32)
    child = differential_evolution(KEY, base, a, b)
    np.testing.assert_allclose(child, np.clip(base + 0.5 * (a - b), 0, 1), atol=1e-7)


@pytest.mark.parametrize(("crossover", "mean"), [(0.0, 1.0), (0.5, 5.5)])
def test_de_always_takes_a_variable_of_the_donor(crossover, mean):
    base = copies([0.5] * 10)
    taken = (differential_evolution(KEY, base, base, 0 * base, 0.5, crossover) != base).sum(axis=1)
    assert taken.min() == 1
    assert float(taken.mean()) == pytest.approx(mean, abs=0.05)
