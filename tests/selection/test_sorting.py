"""Sorting, dominance and crowding. The forms for a CPU and for a GPU face the same references."""

import jax
import jax.numpy as jnp
import moocore
import numpy as np
import pytest

from efjax import crowding_distance, nondominated_rank
from efjax.population import Population
from efjax.selection import archive, blocks, dominance, sorting
from efjax.selection.crowding import chain_front, crowding_at_removal
from tests import reference

NAN, INF = np.nan, np.inf


def on_sphere(seed, count, objectives):
    points = np.abs(np.random.default_rng(seed).normal(size=(count, objectives)))
    return (points / np.linalg.norm(points, axis=1, keepdims=True)).astype(np.float32)


@pytest.mark.parametrize("kernel", [sorting.radix_argsort, sorting.comparison_argsort])
def test_argsort_is_numpys_stable_one(kernel):
    rng = np.random.default_rng(0)
    values = rng.normal(size=(4, 300)) * 10.0 ** rng.integers(-20, 20, (4, 300))
    values[:, ::3] = rng.choice([0.0, -0.0, 1.0, 1 + 2**-23, INF, -INF], (4, 100))
    values = values.astype(np.float32)
    np.testing.assert_array_equal(jax.jit(kernel)(values), np.argsort(values, kind="stable"))


def test_rough_argsort_errs_only_among_near_ties():
    values = np.random.default_rng(0).random(4096, np.float32)
    order = np.asarray(sorting.rough_argsort(values))
    assert sorted(order) == list(range(4096))
    assert np.diff(values[order]).min() > -4e-6


@pytest.mark.parametrize(
    ("kernel", "objectives"),
    [
        (dominance.first_front_by_sweep, 2),
        *((dominance.first_front_by_pairs, m) for m in (2, 3, 5)),
    ],
)
def test_first_front_with_ties_copies_and_masks(kernel, objectives):
    compiled, rng = jax.jit(kernel), np.random.default_rng(objectives)
    for levels in (2, 4, 8, 1000) * 5:
        f, mask = (
            rng.integers(levels, size=(40, objectives)).astype(np.float32),
            rng.random(40) < 0.7,
        )
        expected = np.zeros(40, bool)
        expected[mask] = reference.first_front(f[mask])
        np.testing.assert_array_equal(compiled(f, mask), expected)


def test_blocks_change_nothing(monkeypatch):
    monkeypatch.setattr(blocks, "PAIRS_AT_ONCE", 700)
    f = np.random.default_rng(0).random((101, 3), np.float32)
    found = jax.jit(dominance.first_front_by_pairs)(f, np.ones(101, bool))
    np.testing.assert_array_equal(found, moocore.is_nondominated(f))


def test_row_of_least_is_argmin():
    table = np.random.default_rng(0).permutation(3000).reshape(100, 30).astype(np.float32)
    np.testing.assert_array_equal(blocks.row_of_least(table), table.argmin(axis=0))


@pytest.mark.parametrize("objectives", [2, 4])
def test_ranks_are_moocores_for_any_leading_axes(objectives):
    f = np.random.default_rng(0).integers(6, size=(2, 3, 60, objectives)).astype(float)
    ranks = jax.jit(nondominated_rank)(f)
    for index in np.ndindex(2, 3):
        expected = moocore.pareto_rank(f[index])
        np.testing.assert_array_equal(ranks[index], expected - expected.min())


def test_peeling_stops_once_enough_are_ranked():
    f = np.random.default_rng(0).random((80, 2), np.float32)
    full = np.asarray(nondominated_rank(f))
    expected = np.where(full <= np.sort(full)[39], full, 80)
    np.testing.assert_array_equal(dominance.peel_fronts(f, np.ones(80, bool), 40), expected)


@pytest.mark.parametrize("place", range(4))
def test_a_nan_row_ranks_last_wherever_it_stands(place):
    f = np.insert(np.array([[1.0, 3], [3, 1], [4, 4]]), place, NAN, axis=0)
    assert nondominated_rank(f).tolist() == np.insert([0, 0, 1], place, 2).tolist()


def test_ranks_keep_the_digits_of_float64():
    assert nondominated_rank(np.array([[1e8, 1], [1e8 + 1, 0]])).tolist() == [0, 0]


def test_ranks_of_50_000_rows_need_no_table():
    b, a = np.divmod(np.arange(50_000), 250)
    f = jnp.array(np.column_stack([a + b, 249 - a + b]), float)
    compiled = jax.jit(nondominated_rank).lower(f).compile({"xla_backend_optimization_level": 3})
    assert compiled.memory_analysis().temp_size_in_bytes < 1e7
    np.testing.assert_array_equal(compiled(f), b)


@pytest.mark.parametrize(
    ("f", "expected"),
    [
        ([(0, INF), (1, 6), (2, 3), (4, 2), (8, 0)], [INF, INF, 1.041667, 1.25, INF]),
        ([(1, 3, 5), (0, 4, 5), (4, 0, 5), (3, 1.5, 5)], [1.375, INF, INF, 1.5]),
        ([(0, 2), (NAN, 1), (1, 1), (2, 0)], [INF, 0, 2, INF]),
        ([(1e9, 2), (1e9 + 1, 1), (1e9 + 2, 0)], [INF, 2, INF]),
    ],
)
def test_crowding_of_awkward_rows(f, expected):
    np.testing.assert_allclose(crowding_distance(f), expected, rtol=1e-6)


def test_crowding_is_the_references():
    f = np.stack([on_sphere(seed, 50, 3) for seed in range(3)])
    expected = [reference.crowding(front) for front in f]
    np.testing.assert_allclose(jax.jit(crowding_distance)(f), expected, rtol=1e-4)


@pytest.mark.parametrize("objectives", [2, 3, 4])
def test_pruning_in_rounds_is_pruning_one_at_a_time(objectives):
    @jax.jit
    def values(f):
        mask = jnp.arange(len(f)) < 60
        return crowding_at_removal(chain_front(f, mask), mask, rounds=60)

    for seed in range(5):
        f = on_sphere(seed, 70, objectives)
        kept = np.argsort(-np.asarray(values(f))[:60])[:30]
        assert sorted(kept) == reference.prune(f[:60].astype(float), 30)


@pytest.mark.parametrize("levels", [6, 40, 10**6])
def test_the_first_front_by_halving_is_moocores(levels):
    rng = np.random.default_rng(levels)
    f = rng.integers(0, levels, (700, 3))
    f[:, 2] = rng.integers(0, 3 + levels // 10, 700) - f[:, 0] - f[:, 1]
    mask, expected = rng.random(700) < 0.9, np.zeros(700, bool)
    found = np.asarray(jax.jit(dominance.first_front_by_halving)(f.astype(np.float32), mask))
    expected[mask] = moocore.is_nondominated(f[mask], keep_weakly=True)
    firsts = np.flatnonzero(mask)[np.unique(f[mask], axis=0, return_index=True)[1]]
    np.testing.assert_array_equal(found, expected & np.isin(np.arange(700), firsts))


def test_thinning_by_a_grid_undoes_an_uneven_density():
    def sphere(count, power):
        points = abs(np.random.default_rng(count).normal(size=(count, 3))) ** power
        return points / np.linalg.norm(points, axis=1, keepdims=True)

    f, even = jnp.asarray(sphere(3_000, 2), float), sphere(5_000, 1)
    pool = Population(f, f, jnp.zeros(len(f)))
    thinned = jax.jit(lambda pool: archive.spread(pool, 200, by_grid=True))(pool).f
    assert len(np.unique(thinned, axis=0)) == 200
    assert moocore.igd(thinned, even) < 0.85 * moocore.igd(f[:200], even)


@pytest.mark.parametrize("size", [140, 2_048, 3_000])
def test_a_coarse_order_is_exact_to_three_digits(size):
    rng = np.random.default_rng(size)
    values = (rng.choice([-1, 1], size) * 10 ** rng.uniform(-30, 30, size)).astype(np.float32)
    values[:4] = 0, INF, INF, -0.0
    order = np.asarray(jax.jit(sorting.coarse_argsort)(values))
    assert sorted(order) == list(range(size))
    np.testing.assert_allclose(values[order], np.sort(values), rtol=1e-3)
