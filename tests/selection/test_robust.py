"""The selections of `auto`: outliers, many objectives, and relaxed subproblems."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from efjax.population import Population, inliers
from efjax.selection.penalty import PushAndPull
from efjax.selection.robust import RobustDecomposition, spread_by_shifted_distance

KEY = jax.random.key(0)
DECOMPOSITION = RobustDecomposition(replacements=20, normalize=True, divide=True)
LINE = np.column_stack([np.linspace(5, 6, 12), np.linspace(9, 7, 12)])


def rows(f, violation=None):
    f, constrained = jnp.asarray(f, float), violation is not None
    return Population(f, f, jnp.zeros(len(f)) + (violation or 0), constrained)


@pytest.mark.parametrize("failure", [(1e10, 1e10), (0, 1e3), (1e30, 8)])
def test_failures_in_disguise_are_outliers_however_many(failure):
    for count in 1, 30:
        f = np.vstack([LINE, np.tile(failure, (count, 1))])
        np.testing.assert_array_equal(inliers(f, np.ones(len(f), bool)), np.arange(len(f)) < 12)


@pytest.mark.parametrize("second", [np.geomspace(1e4, 1, 12), np.repeat([1e9, 0], 6), np.ones(12)])
def test_a_steep_a_binary_and_a_constant_objective_have_no_outliers(second):
    assert inliers(np.column_stack([LINE[:, 0], second]), np.ones(12, bool)).all()


@pytest.mark.parametrize("failure", [(1e10, 1e10), (0, 1e3)])
def test_a_failure_sets_neither_the_ideal_point_nor_the_scale(failure):
    mixed = rows(np.vstack([LINE, [failure] * 8]))
    state = DECOMPOSITION.init(mixed)
    state, _ = jax.jit(DECOMPOSITION.update)(KEY, state, mixed, jnp.full(20, -1))
    np.testing.assert_allclose(state.ideal, [5, 7])
    np.testing.assert_allclose(state.scale, [1, 2], rtol=1e-5)


def test_among_many_objectives_rows_that_are_only_worse_go_first():
    rng = np.random.default_rng(0)
    front = np.vstack([np.eye(6), rng.dirichlet(np.ones(6), 34)])
    # Each of these wins by a hair in one objective, and so is nondominated and far from the rest.
    resistant = front[6:16] + np.where(np.arange(6) == 0, -1e-4, rng.uniform(0.3, 0.6, (10, 6)))
    scales = 10.0 ** np.arange(6)
    pool = rows(np.vstack([resistant, front]) * scales)
    kept = np.asarray(jax.jit(spread_by_shifted_distance, static_argnums=1)(pool, 25).f) / scales
    np.testing.assert_allclose(kept.sum(axis=1), 1, rtol=1e-5)
    np.testing.assert_allclose(kept.max(axis=0), 1, rtol=1e-5)


def test_relaxed_subproblems_pass_a_wall_and_are_then_pulled_back():
    selection = PushAndPull(DECOMPOSITION, horizon=10)
    feasible, beyond = rows(LINE, 0.0), rows(LINE - 1, 2.0)
    update, origin = jax.jit(selection.update), jnp.full(12, -1)
    state, outcome = update(KEY, selection.init(feasible), beyond, origin)
    assert not outcome.accepted.any()
    assert outcome.relative_gain.any()
    np.testing.assert_array_equal(state.population.violation, np.repeat([0, 2], 12))
    np.testing.assert_array_equal(state.population.f, state.population.x)  # with no penalty in it
    for _ in range(9):
        state, _ = update(KEY, state, feasible, origin)
    assert state.population.feasible.all()
