"""The scalarising functions against closed forms, and the archive's ring."""

import jax.numpy as jnp
import numpy as np
from scipy.special import logsumexp

from efjax.population import Population
from efjax.selection.archive import Archive
from efjax.selection.scalarizing import achievement, by_objective, feasible_first


def test_the_achievement_is_a_hard_or_soft_maximum_and_a_part_of_the_sum():
    f = np.random.default_rng(0).normal(size=(5, 3)).astype(np.float32)
    np.testing.assert_array_equal(achievement(by_objective(f)), f.max(axis=1))
    expected = 0.2 * logsumexp(f / 0.2, axis=1) + 0.1 * f.sum(axis=1)
    np.testing.assert_allclose(achievement(f.T, 0.2, 0.1), expected, atol=1e-6)


def test_feasible_rows_come_first_and_failures_last():
    keys = feasible_first(jnp.array([0, 1e9, -5, -9, 0]), jnp.array([jnp.inf, 0, 2, 3, 0]))
    assert np.isfinite(keys).all()
    assert np.argsort(keys).tolist() == [4, 1, 2, 3, 0]


def test_an_archive_smaller_than_a_generation_keeps_the_last_rows():
    x = jnp.arange(8.0)[:, None]
    rows = Population(x, x, jnp.zeros(8))
    archive = Archive.empty(rows, 3).add(rows, x[:, 0] != 6)
    assert sorted(archive.rows.x[:, 0].tolist()) == [4, 5, 7]
