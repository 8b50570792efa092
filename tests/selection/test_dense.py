"""The dense archive's thinning, against moocore and closed forms."""

import jax
import moocore
import numpy as np

from efjax.selection.dense import thin_by_cover, thin_by_hypervolume

ROWS = 600


def test_two_objectives_keep_both_ends_and_nearly_the_best_area_at_any_scale():
    t = np.random.default_rng(0).permutation(np.linspace(0, 1, ROWS) ** 2)
    f, thin = np.column_stack([t, 1 - t]), jax.jit(thin_by_hypervolume)
    front = np.ones(ROWS, bool)
    kept = np.array(thin(f, front, 41))
    assert kept.sum() == 41
    assert (t[kept].min(), t[kept].max()) == (0, 1)
    # Even steps along a line lose 1/80 of the unit square.
    assert 0.5 - moocore.hypervolume(f[kept], ref=[1, 1]) < 1.1 / 80
    np.testing.assert_array_equal(thin(f * [2.0**60, 2.0**-60], front, 41), kept)
    assert thin(f, front, 1).sum() == 1
    np.testing.assert_array_equal(thin(f, t < 0.001, 41), t < 0.001)


def test_more_objectives_cover_the_front_and_leave_out_rows_that_lag_or_lie_far_out():
    rng = np.random.default_rng(0)
    plane = rng.dirichlet(np.ones(3), ROWS)
    lags = np.arange(ROWS) % 2 == 1
    f = plane + 0.02 * lags[:, None]
    f[0] = [-1e-6, 1e10, 1e10]
    front, thin = moocore.is_nondominated(f), jax.jit(thin_by_cover)
    kept = np.array(thin(f * [1e-3, 1, 1e3], front, 40))
    assert kept.sum() == 40
    assert front[0]
    assert not kept[0]
    assert lags[kept].mean() < lags[front].mean() / 2
    chance = (rng.choice(plane, 40, replace=False) for _ in range(20))
    assert moocore.igd_plus(f[kept], plane) < min(moocore.igd_plus(a, plane) for a in chance)
    few = front & (np.arange(ROWS) < 9)
    np.testing.assert_array_equal(thin(f, few, 40), few)
