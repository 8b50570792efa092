"""What helps to decide: constraint values, picks within limits, other problems' scores, plots."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from runs import BOWLS, bowls, python_bowls, solve

import efjax


def limited(x, centre):
    f = dict(zip(("near", "far"), bowls(x, centre), strict=True))
    return efjax.Evaluation(
        f, {"least": 0.5 - x[0], "most": x[1] - 9}, x[1] - x[2], {"sum": x.sum()}
    )


LIMITED = efjax.Problem(limited, np.array([-5, -5, 0.0]), 5.0, args=2.0, tolerance=1.0)


@pytest.fixture(scope="module")
def result():
    return solve(LIMITED, generations=40, seeds=2, record=True)


@pytest.mark.parametrize("language", ["JAX", "Python"])
def test_rows_and_the_log_hold_their_constraint_values(language, result, tmp_path):
    if language == "Python":
        result = solve(python_bowls(limited, tolerance=1.0), generations=10, record=True)
    result.save(tmp_path / "result.npz")
    result = efjax.Result.load(tmp_path / "result.npz")
    for rows in result, result.log:
        x = rows.x
        np.testing.assert_allclose(
            rows.g, np.stack([0.5 - x[..., 0], x[..., 1] - 9], -1), atol=1e-5
        )
        np.testing.assert_allclose(rows.h[..., 0], x[..., 1] - x[..., 2], atol=1e-5)
    frame = result.to_frame(constraints=True)
    np.testing.assert_allclose(frame["least"], 0.5 - frame["x1"], atol=1e-5)
    assert set(frame) - set(result.to_frame()) == {"least", "most", "h[0]"}
    assert solve().g is None


def test_a_pick_within_limits_meets_them(result):
    _, f = result.front()
    limit = float(np.median(f[:, 0]))
    inside = f[f[:, 0] <= limit]
    best = result.pick(within={"near": limit}, weights={"far": 1})[1]
    np.testing.assert_array_equal(best, inside[-1])
    np.testing.assert_array_equal(result.pick(within=[limit, np.nan], wish=f[-1])[1], inside[-1])
    assert result.pick(within={"near": limit})[1][0] <= limit
    with pytest.raises(ValueError, match=r"No point.*near = [\d.]+ for a limit of -1"):
        result.pick(within={"near": -1})
    traced = jax.vmap(lambda most: result.pick(within={"near": most}, weights={"far": 1})[1])
    np.testing.assert_array_equal(traced(jnp.array([limit, -1])), [inside[-1], [np.nan] * 2])


@pytest.mark.parametrize("language", ["JAX", "Python"])
def test_a_result_is_scored_by_another_problem(language, result):
    other = (
        LIMITED.with_args(1.0)
        if language == "JAX"
        else python_bowls(limited, args=1.0, tolerance=1.0)
    )
    scored, x = result.rescore(other), np.asarray(result.x)
    np.testing.assert_array_equal(scored.x, x)
    np.testing.assert_allclose(scored.f[..., 1], ((x - 1) ** 2).sum(axis=-1), rtol=1e-5)
    np.testing.assert_allclose(scored.aux["sum"], x.sum(axis=-1), rtol=1e-5)
    np.testing.assert_allclose(scored.g, result.g, atol=1e-5)
    assert (scored.names, scored.log) == (("near", "far"), None)
    for f, valid, violation in zip(scored.f, scored.valid, scored.violation, strict=True):
        f = np.asarray(f)[np.asarray(violation) == 0]
        unbeaten = {tuple(a) for a in f if not ((f <= a).all(axis=1) & (f < a).any(axis=1)).any()}
        assert len(unbeaten) == valid.sum() < result.valid.sum(axis=-1).min()
    assert result.rescore(BOWLS).g is None
    with pytest.raises(ValueError, match="shape"):
        result.rescore(efjax.Problem(bowls, np.zeros(4), 1.0, args=1.0))


@pytest.mark.parametrize("color", ["x2", "least", "sum"])
def test_a_front_is_coloured_and_marked(color, result):
    picked = result.pick(within={"near": 6})
    ax = result.plot(color=color, within={"near": 6}, pick=picked, ax=Figure().subplots())
    frame = result.to_frame(constraints=True)
    (dots,) = ax.collections
    np.testing.assert_allclose(dots.get_offsets(), frame[["near", "far"]])
    brightness = dots.get_facecolors()[:, 1]  # viridis' green rises with the value
    assert brightness.argmax() == frame[color].argmax()
    drawn = {line.get_label(): line.get_xdata()[0] for line in ax.lines}
    assert drawn == {"picked": picked[1][0], "limit": 6}
    with pytest.raises(ValueError, match="Did you mean 'least'"):
        result.plot(color="lest")


def test_the_variables_are_drawn_with_what_is_active(result):
    figure, frame = result.plot_variables(), result.to_frame(constraints=True)
    titles = [ax.get_title("left").split("\n") for ax in figure.axes]
    assert [title[0] for title in titles] == ["x1", "x2", "x3", "least", "most", "h[0]"]
    np.testing.assert_allclose(figure.axes[1].collections[0].get_offsets(), frame[["near", "x2"]])
    assert [line.get_ydata()[0] for line in figure.axes[2].lines] == [0, 5]
    assert (titles[4], titles[5][1]) == (["most"], "active at 100% of the points")
    assert len(result.plot_variables(["x3", "least"], along="far").axes) == 2
    pyplot.close("all")
