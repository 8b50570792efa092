"""`result.at` on rows whose Pareto set is known."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import efjax
from efjax.results.data import SetModel
from efjax.selection.weights import lattice

N = 60
ALONG = np.linspace(0, 1, N)
SHARES = np.linspace(0.01, 0.99, 99)
WEIGHTS = np.column_stack([1 - SHARES, SHARES])  # on the front (t, 1 − t), the best t is the share


def result_of(x, f=None, **fields):
    f = np.column_stack([ALONG, 1 - ALONG]) if f is None else f
    history = efjax.History(np.zeros(0), np.zeros(0), ())
    counts = np.int32(0), np.int32(0)
    rows = x, f, np.ones(len(f), bool), np.zeros(len(f))
    return efjax.Result(*rows, *counts, history, (False,) * f.shape[1], **fields)


def helix(t):
    return np.stack([t, np.cos(4 * np.pi * t), np.sin(4 * np.pi * t)], axis=-1)


def test_it_follows_a_helix_in_float64_and_after_loading(tmp_path):
    result_of(1e9 + helix(ALONG), set_model=SetModel(np.ones(3))).save(tmp_path / "result.npz")
    result = efjax.Result.load(tmp_path / "result.npz")
    points = result.at(WEIGHTS) - 1e9
    np.testing.assert_allclose(points[:, 0], SHARES, atol=1e-4)
    np.testing.assert_allclose(points, helix(SHARES), atol=7e-3)  # the rows are 0.2 apart
    np.testing.assert_array_equal(result.at({"f1": WEIGHTS[:, 0], "f2": SHARES}) - 1e9, points)


def test_it_has_a_slope_under_jit_and_vmap():
    def first(result, share):
        return result.at(jnp.stack([1 - share, share]))[0]

    slopes = jax.jit(jax.vmap(jax.grad(first, 1), (None, 0)))(result_of(helix(ALONG)), SHARES[::9])
    np.testing.assert_allclose(slopes, 1, atol=1e-2)


def test_traced_weights_that_are_unusable_give_nan():
    result, weights = result_of(helix(ALONG)), np.array([[1, 1], [-1, 1], [0, 0], [np.nan, 1]])
    for points in jax.jit(jax.vmap(lambda w: (result.at(w), result.pick(weights=w)[0])))(weights):
        np.testing.assert_array_equal(np.isnan(points).all(axis=1), [False, True, True, True])


def test_it_leaves_a_gap_empty():
    t = np.append(np.linspace(0, 0.4, N // 2), np.linspace(0.5, 1, N // 2))
    points = result_of(t[:, None], np.column_stack([t, 1 - t])).at(WEIGHTS)[:, 0]
    inside = (SHARES > 0.405) & (SHARES < 0.495)
    assert set(points[inside]) == {0.4, 0.5}
    np.testing.assert_allclose(points[~inside], SHARES[~inside], atol=1e-4)


def test_it_never_blends_unrelated_rows():
    rng = np.random.default_rng(0)
    basin, scattered = rng.choice([-1e-3, 1e-3], N), rng.normal(size=(N, 50))
    widths = SetModel(np.array([1.0, 3e-3]))
    points = result_of(np.column_stack([ALONG, basin]), set_model=widths).at(WEIGHTS)
    assert set(points[:, 1]) == {-1e-3, 1e-3}
    assert len(set(points[:, 0])) > N, "within a basin it does blend"
    assert np.isin(result_of(scattered).at(WEIGHTS), scattered).all()


def test_discrete_variables_come_from_one_row():
    kind = np.where(ALONG < 0.5, "steel", "wood").astype(object)
    x = {"kind": kind, "size": ALONG + (ALONG < 0.5) / 100, "teeth": np.floor(5 * ALONG), "f": abs}
    points = result_of(x).at(WEIGHTS)
    assert set(points["teeth"]) <= set(range(6))
    assert points["f"] is abs
    t = points["size"] - (points["kind"] == "steel") / 100
    assert not np.any((t > ALONG[29] + 1e-9) & (t < ALONG[30] - 1e-9))
    assert np.median(np.abs(t - SHARES)) < 1e-4


@pytest.mark.parametrize("power", [0.5, 2], ids=["concave", "convex"])
def test_three_objectives(power):
    x, weights = lattice(12, 3), np.random.default_rng(0).dirichlet([5, 5, 5], 99)
    best = weights ** (-1 / power) / np.sum(weights ** (-1 / power), axis=1, keepdims=True)
    result = result_of(x, x**power)
    nearest = np.array([result.pick(weights=w)[0] for w in weights])
    assert np.abs(result.at(weights) - best).mean() < np.abs(nearest - best).mean() / 3


def test_a_trained_model_serves_unless_the_rows_are_better():
    few = np.linspace(0, 1, 4)
    rows = result_of(np.random.default_rng(0).normal(size=(4, 9)), np.column_stack([few, 1 - few]))
    controls, preferences = np.outer([1, 0], np.ones(9)), lattice(39, 2)
    controls = controls if lattice(1, 2)[0, 1] else controls[::-1]
    for behind, serves in ((0.0, True), (0.3, False)):
        samples = np.hstack([preferences, preferences[:, ::-1] + behind])
        model = SetModel(np.ones(9), controls, samples)
        points = dataclasses.replace(rows, set_model=model).at(WEIGHTS)
        assert np.allclose(points, SHARES[:, None], atol=1e-3) == serves
        assert np.isin(points, rows.x).all() != serves
