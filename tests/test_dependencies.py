"""One use of each dependency. CI also runs this on the oldest releases that are admitted."""

import io

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from runs import BOWLS, MOEAD, N, assert_same_run, bowls, python_bowls, solve

import efjax
from efjax import indexing

pytestmark = pytest.mark.filterwarnings("ignore::efjax.SearchWarning")


def test_gathers_agree_with_numpy():
    values, index = np.arange(24.0).reshape(2, 3, 4), np.array([[[2, 0]], [[1, 3]]])
    np.testing.assert_array_equal(indexing.take(values, index % 2), values[index % 2])
    for axis, at in ((-1, index), (1, index[..., :1])):
        picked = indexing.pick(jnp.asarray(values), jnp.asarray(at), axis)
        np.testing.assert_array_equal(picked, np.take_along_axis(values, at, axis))


def test_the_default_with_gradients_finds_the_front():
    result = efjax.minimize(BOWLS, efjax.auto(gradients=True), evaluations=3000)
    x, f = result.front()
    np.testing.assert_allclose(f, [bowls(row, 2.0) for row in x], rtol=1e-4, atol=1e-5)
    assert np.median(np.sqrt(f).sum(axis=1)) == pytest.approx(np.sqrt(12), rel=0.02)


def test_a_run_is_resumed_and_differentiated(tmp_path):
    solve(generations=2, checkpoint=tmp_path / "run")
    assert_same_run(solve(checkpoint=tmp_path / "run").f, solve().f)

    def total(centre):
        result = efjax.run(jax.random.key(0), BOWLS.with_args(centre), MOEAD, evaluations=6 * N)
        return result.f.sum(), result.x

    slope, x = jax.grad(total, has_aux=True)(2.0)
    assert slope == pytest.approx(2 * (2 - np.asarray(x)).sum(), rel=1e-4, abs=1e-3)


def test_a_front_goes_through_a_csv_file_into_a_warm_start():
    problem = python_bowls(objectives=["near", "far"])
    first = solve(problem)
    sheet = pd.read_csv(io.StringIO(first.to_frame().to_csv())).convert_dtypes()
    again = solve(problem, initial=sheet, initial_values=sheet[["far", "near"]], generations=1)
    np.testing.assert_allclose(again.f[0], problem.evaluate(again.x[0]), rtol=1e-5)
