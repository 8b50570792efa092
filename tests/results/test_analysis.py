"""What a Result offers after the run, on fronts whose answers are known."""

import dataclasses
import itertools
import subprocess
import sys

import jax
import numpy as np
import pytest
from matplotlib.figure import Figure

import efjax
from efjax.results import plots
from efjax.results.data import Options
from efjax.results.scores import median_and_iqr

TWO_RUNS = [[[0, 4], [2, 2], [9, 9]], [[4, 0], [1, 1], [0, 5]]]


def result_of(f, *, x=None, maximize=None, **fields):
    """Rows that start with 9 are not valid."""
    f = np.array(f, np.float32)
    runs = len(f)
    history = efjax.History(
        evaluations=np.tile([6, 9], (runs, 1)),
        shares=np.array([[[0.5, 0.5], [run, 1 - run]] for run in range(runs)], float),
        members=("sbx", "de"),
    )
    defaults = {
        "x": f + 10 if x is None else x,
        "valid": f[..., 0] != 9,
        "violation": np.zeros(f.shape[:-1]),
        "evaluations": np.full(runs, 9),
        "failures": np.arange(runs),
        "history": history,
        "maximize": maximize or (False,) * f.shape[-1],
        "seed": np.arange(runs) + 5,
    }
    return efjax.Result(f=f, **defaults | fields)


def test_importing_is_light():
    code = (
        "import sys, jax, efjax, efjax.cli;"
        "print([m for m in ('matplotlib', 'pandas', 'scipy.stats') if m in sys.modules],"
        "jax.live_arrays())"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[] []"


def test_the_summary_gives_the_facts_and_escapes_html():
    result = result_of(TWO_RUNS, problem="<beam>", algorithm="a&b", maximize=(False, True))
    assert repr(result).splitlines() == [
        "Result of a&b on <beam>",
        "  runs         2",
        "  evaluations  9 a run",
        "  failures     1 in all",
        "  front        2 to 3 points a run",
        "  f1           0 to 4",
        "  f2           0 to 5, maximised",
    ]
    assert "a&amp;b on &lt;beam&gt;" in result._repr_html_()


def test_the_summary_survives_tracers_odd_leaves_and_empty_fronts():
    result, seen = result_of(TWO_RUNS), []
    jax.eval_shape(lambda traced: seen.append(repr(traced)), result)
    assert "float32[2, 3, 2]" in seen[0]
    for change in (np.shape, np.mean, str, lambda _: None, lambda a: a[:0], lambda a: a * 1.0):
        assert "valid" in repr(jax.tree.map(change, result))
    assert "empty" in repr(result_of([[[9, 9]]]))


@pytest.mark.parametrize(
    ("front", "row"),
    [
        ([[0, 1000], [0.05, 300], [0.3, 290], [1, 0]], 1),  # the bulge, not the middle
        ([[0, 1], [0.4, 0.95], [0.7, 0.7], [1, 0]], 2),  # concave: no end is a compromise
        ([[1, 0, 0], [0, 1, 0], [0, 0, 1], [0.5, 0.5, 0], [0.1, 0.2, 0.3]], 4),
        ([[0, 1, 7], [0.2, 0.2, 7], [1, 0, 7]], 1),
        ([[3, 3]], 0),
    ],
)
def test_the_knee_in_either_direction(front, row):
    front = np.array(front, float)
    flipped = (True,) + (False,) * (front.shape[1] - 1)
    for maximize in ((False,) * front.shape[1], flipped):
        f = np.where(maximize, -front, front)
        result = dataclasses.replace(
            result_of([f], maximize=maximize), valid=np.ones((1, len(f)), bool)
        )
        np.testing.assert_allclose(result.pick()[1], f[row], rtol=1e-6)
        np.testing.assert_allclose(jax.jit(efjax.Result.pick)(result)[1], f[row], rtol=1e-6)


def test_picking_by_weights_and_by_wish():
    result = result_of([[[0, 0], [4, 100], [7, 300], [10, 1000]]], maximize=(False, True))
    assert result.pick(weights=[1, 0])[1].tolist() == [0, 0]
    assert result.pick(weights=[0, 1])[1].tolist() == [10, 1000]
    assert result.pick(weights=[1, 1])[1].tolist() == [7, 300]  # where the front is concave
    x, f = result.pick(wish=[4, 260])  # nearer to (7, 300) only if the units were mixed
    assert (x.tolist(), f.tolist()) == ([14, 110], [4, 100])


@pytest.mark.parametrize(
    ("f", "options", "message"),
    [
        (TWO_RUNS, {"weights": [1, 1], "wish": [0, 0]}, "not both"),
        (TWO_RUNS, {"weights": [1, 1, 1]}, "2 finite numbers"),
        (TWO_RUNS, {"weights": [0, 0]}, "not all 0"),
        (TWO_RUNS, {"wish": [0, np.nan]}, "2 finite numbers"),
        ([[[9, 9]]], {}, "front is empty"),
    ],
)
def test_picking_refuses(f, options, message):
    with pytest.raises(ValueError, match=message):
        result_of(f).pick(**options)


def test_the_frame_says_which_run_found_each_point():
    result = result_of(TWO_RUNS)
    frame = result.to_frame()
    assert list(frame) == ["seed", "f1", "f2", "x1", "x2"]
    assert frame.to_numpy().tolist() == [[5, 0, 4, 10, 14], [6, 1, 1, 11, 11], [6, 4, 0, 14, 10]]
    every = result.to_frame(merged=False)
    assert every[["seed", "f1"]].to_numpy().tolist() == [[5, 0], [5, 2], [6, 0], [6, 1], [6, 4]]
    assert result[1].to_frame()["seed"].tolist() == [6, 6, 6]
    assert list(result_of([[[9, 9]]]).to_frame()) == list(frame)


def test_no_column_hides_another():
    ones = np.ones((2, 3))
    result = result_of(
        TWO_RUNS,
        x={"f1": ones, "f7": ones, "net": {"w": np.ones((2, 3, 1, 2))}, "seed": ones},
        configuration=np.array([0, 1]),
        configurations=((("seed", "a"),), (("seed", "b"),)),
    )
    frame = result.to_frame()
    assert list(frame)[:4] == ["setting.seed", "seed", "f1", "f2"]
    assert list(frame)[4:] == ["x.f1", "x.f7", "net.w[0, 0]", "net.w[0, 1]", "x.seed"]
    assert frame["setting.seed"].tolist() == ["a", "b", "b"]


def test_scores_follow_the_reference_and_the_directions():
    # Scaled, the reference spans the unit square and the point lies at its centre.
    result = result_of([[[2, 150]], [[9, 9]]], maximize=(False, True))
    scores = efjax.score(result, [[0, 100], [4, 200]])
    assert list(scores) == ["seed", "igd", "igd_plus", "hypervolume", "failures"]
    assert scores.iloc[0].tolist() == pytest.approx([5, np.hypot(2, 50), 26, 0.36, 0])
    assert scores.iloc[1].tolist() == [6, np.inf, np.inf, 0, 1]
    with pytest.raises(ValueError, match="2 objectives"):
        efjax.score(result, [[0, 1, 2]])


def test_quartiles_are_numpys_and_keep_infinity():
    values = np.random.default_rng(0).random(30)
    low, median, high = np.percentile(values, [25, 50, 75])
    assert median_and_iqr(values) == pytest.approx((median, high - low))
    assert median_and_iqr([1, 2, np.inf, np.inf]) == (np.inf, np.inf)
    assert median_and_iqr([1, 2, 3, 4, np.inf]) == (3, 2)


def test_plots_show_the_front_in_any_dimension():
    flat = result_of(TWO_RUNS).plot([[0, 1], [1, 0]], ax=Figure().add_subplot())
    assert sorted(flat.lines[1].get_xydata().tolist()) == [[0, 4], [1, 1], [4, 0]]
    solid = result_of([np.eye(3)]).plot(ax=Figure().add_subplot(projection="3d"))
    assert np.array_equal(solid.lines[0].get_data_3d(), np.eye(3)[::-1])
    parallel = result_of([np.diag([1, 10, 100, 1000])]).plot(ax=Figure().add_subplot())
    heights = [line[:, 1] for line in parallel.collections[-1].get_segments()]
    assert np.array_equal(heights, np.eye(4)[::-1])
    empty = result_of([[[9, 9, 9, 9]]]).plot(ax=Figure().add_subplot())
    assert empty.texts[0].get_text() == "no feasible point"


def test_shares_are_averaged_over_runs():
    ax = result_of(TWO_RUNS)[[1, 1, 1, 0]].plot_shares(ax=Figure().add_subplot())
    assert [line.get_label() for line in ax.lines] == ["sbx", "de"]
    assert ax.lines[0].get_xydata().tolist() == [[6, 0.5], [9, 0.75]]


def test_convergence_ends_at_the_final_front():
    result = result_of([[[0, 1]], [[0, 3]]])
    with pytest.raises(ValueError, match="snapshot_every"):
        result.plot_convergence()
    history = dataclasses.replace(
        result.history,
        snapshot_evaluations=np.array([[3], [3]]),
        f=np.array([[[[0, 4]]], [[[0, 8]]]]),
        valid=np.ones((2, 1, 1), bool),
    )
    result = dataclasses.replace(result, history=history)
    ax = result.plot_convergence([[0, 0]], ax=Figure().add_subplot())
    assert ax.lines[0].get_xydata().tolist() == [[3, 6], [9, 2]]
    assert set(ax.collections[0].get_paths()[0].vertices[:, 1]) == {5, 7, 1.5, 2.5}
    history = dataclasses.replace(history, f=-history.f[..., 1:])
    single = {"f": result.f[..., 1:], "maximize": (True,), "names": ("gain",), "history": history}
    ax = dataclasses.replace(result, **single).plot_convergence(ax=Figure().add_subplot())
    assert ax.lines[0].get_ydata().tolist() == [-6, 2]
    assert ax.get_ylabel() == "best gain (max)"


def test_the_frame_has_a_jax_objectives_options_themselves():
    x = {"kind": np.array([[1, 0]]), "rate": np.float32([[0.1, 0.001]])}
    result = result_of([[[0, 1], [1, 0]]], x=x, options=Options([("a", None), (0.001, 0.1)]))
    assert result.to_frame()["rate"].tolist() == [0.1, 0.001]
    assert result.to_frame()["kind"].isna().tolist() == [True, False]


@pytest.mark.parametrize(
    ("objectives", "low", "width", "inches"),
    [(2, 1e5, 2e5, 5), (2, 1e5, 2e5, 2.5), (2, -123456, 900, 3), (2, 0, 2e-4, 3), (6, 1e5, 2e5, 3)],
)
def test_long_numbers_do_not_overlap(objectives, low, width, inches):
    points = np.random.default_rng(0).dirichlet(np.ones(objectives), 30)
    names = ("cost", "weight", "latency", "throughput", "energy", "error")[:objectives]
    ax = Figure((inches, 0.8 * inches), layout="constrained").add_subplot()
    plots.draw_fronts(ax, {"front": low + width * points}, None, (False,) * objectives, 0, names)
    ax.figure.draw_without_rendering()
    left, right = ax.get_xlim()
    ticks = [text for text in ax.get_xticklabels() if left <= text.get_position()[0] <= right]
    boxes = [text.get_window_extent() for text in ax.texts or ticks]
    assert len(boxes) >= 2
    assert not any(one.overlaps(other) for one, other in itertools.combinations(boxes, 2))


def test_picking_under_a_transformation():
    runs = result_of([[[0, 4], [1, 1], [4, 0]], [[0, 9], [8, 0], [2, 3]], [[9, 9]] * 3])
    x, f = jax.jit(jax.vmap(efjax.Result.pick))(runs)
    np.testing.assert_array_equal(f, [[1, 1], [2, 3], [np.nan, np.nan]])
    np.testing.assert_array_equal(x, f + 10)
    assert jax.jit(lambda w: runs.pick(weights={"f2": w})[1])(1.0).tolist() == [4, 0]

    def wished(scale):
        return dataclasses.replace(runs[0], f=scale * runs[0].f).pick(wish={"f1": 3})[1][0]

    np.testing.assert_array_equal(jax.jit(jax.value_and_grad(wished))(1.0), [4, np.nan])
    with pytest.raises(TypeError, match=r"result\.valid"):
        jax.jit(efjax.Result.front)(runs)
