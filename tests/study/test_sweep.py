"""Sweeps equal separate runs, however their configurations are grouped and padded."""

import dataclasses
import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from matplotlib.figure import Figure
from runs import BOWLS, bowls, python_bowls

import efjax
from efjax.study.padding import stack_results

ZDT1 = efjax.problems.get("zdt1", variables=3)
BUDGET = {"seeds": [3, 7], "evaluations": 40}


@pytest.fixture
def compilations():
    """The names of the programs that were compiled."""
    names = []

    def note(event, seconds, fun_name=None, **_):
        if event.endswith("backend_compile_duration"):
            names.append(fun_name)

    jax.monitoring.register_event_duration_secs_listener(note)
    yield names
    jax.monitoring.unregister_event_duration_listener(note)


def test_a_numeric_grid_compiles_once_and_equals_separate_runs(compilations):
    problem = efjax.Problem(lambda x: jnp.array([x[0], 1 - x[0] + x[1]]), jnp.zeros(2), 1.0)
    grid = {"population": [8], "scale": np.float32([0.3, 0.9]), "crossover": [0.5, 1]}
    result = efjax.sweep(problem, efjax.moead, grid, **BUDGET)
    assert compilations.count("jit(_evaluate)") == 1 >= compilations.count("jit(_tell)")
    assert result.shape == (4, 2)
    compilations.clear()
    for runs, settings in zip(jax.device_get(result), result.configurations, strict=True):
        assert np.array_equal(
            runs.f, efjax.minimize(problem, efjax.moead(**dict(settings)), **BUDGET).f
        )
    assert not compilations
    assert not np.array_equal(result.f[0], result.f[2])
    assert efjax.score(result).loc[1:2, :"seed"].to_numpy().tolist() == [
        [8, 0.3, 0.5, 7],
        [8, 0.3, 1, 3],
    ]


def test_other_shapes_are_padded(tmp_path):
    grid = {"scale": [0.3, 0.9], "population": [8, 5]}
    efjax.sweep(ZDT1, "moead", grid, **BUDGET, snapshot_every=8).save(tmp_path / "sweep.npz")
    result = efjax.Result.load(tmp_path / "sweep.npz")
    alone = efjax.minimize(ZDT1, efjax.moead(5, scale=0.3), **BUDGET)
    assert np.array_equal(result.x[1, :, :5], alone.x)
    assert not result.valid[1, :, 5:].any()
    assert result.history.evaluations[0, 0].tolist() == [16, 24, 32, 40, 40, 40, 40]
    assert np.isnan(result.history.shares[0, 0, :, 0]).tolist() == [False] * 4 + [True] * 3
    frame = result.to_frame(merged=False)
    assert len(frame.query("scale == 0.3 and population == 5")) == alone.valid.sum()
    ax = result.plot_convergence(ZDT1.pareto_front(), ax=Figure().add_subplot())
    assert ax.lines[1].get_label() == "scale=0.3, population=5"
    assert ax.lines[1].get_xdata().tolist() == [5, 15, 25, 35, 40]


def test_members_are_matched_by_name():
    one = efjax.minimize(ZDT1, efjax.moead(8), **BUDGET)
    other = dataclasses.replace(one, history=dataclasses.replace(one.history, members=("sbx",)))
    history = stack_results([one, other]).history
    assert history.members == ("de", "sbx")
    assert history.shares[:, 0, 0].tolist() == [[1, 0], [0, 1]]


@pytest.mark.parametrize(
    ("factory", "grid", "message"),
    [
        (efjax.moead, {"scale": 0.5}, "List one value or more"),
        (efjax.moead, {"operator": "sbx"}, "List one value or more"),
        (efjax.moead, {}, "must map settings"),
        (efjax.moead, {"scal": [0.5]}, "Did you mean 'scale'"),
        (efjax.moead(), {"scale": [0.5]}, "must build an algorithm"),
    ],
)
def test_mistakes_are_named(factory, grid, message):
    with pytest.raises((TypeError, ValueError), match=message):
        efjax.sweep(ZDT1, factory, grid, **BUDGET)


@pytest.mark.parametrize("problem", [BOWLS, python_bowls()], ids=["jax", "python"])
def test_args_are_swept_with_the_settings(problem):
    grid, options = {"args": [1.0, 3.0], "scale": [0.5, 0.9]}, {"seeds": 2, "evaluations": 60}
    result = efjax.sweep(problem, functools.partial(efjax.moead, 12), grid, **options)
    alone = efjax.minimize(problem.with_args(3.0), efjax.moead(12, scale=0.5), **options)
    assert np.array_equal(result.f[2], alone.f)
    assert set(result[2:].to_frame()["args"]) == {3.0}
    with pytest.warns(efjax.SearchWarning, match="different problems"):
        result.front()


def test_aux_may_differ_between_configurations_and_values_stay_with_their_args():
    def objective(x, centre):
        return efjax.Evaluation(bowls(x, centre), aux={"far": x[0]} if centre > 2 else None)

    problem, factory = python_bowls(objective), functools.partial(efjax.moead, 12)
    result = efjax.sweep(problem, factory, {"args": [2.0, 3.0]}, seeds=2, evaluations=24)
    assert np.isnan(result.aux["far"][0]).all()
    np.testing.assert_array_equal(result.aux["far"][1], result.x[1, ..., 0])
    x, f = efjax.minimize(problem, factory(), evaluations=24, initial=result[1]).front()
    np.testing.assert_allclose(f, [bowls(row, 2.0) for row in x], rtol=1e-6)


def test_a_sweep_that_is_stopped_goes_on_from_its_checkpoint(tmp_path):
    def sweep(scales, **options):
        grid = {"population": [12, 16], "scale": scales}
        return efjax.sweep(BOWLS, "moead", grid, seeds=2, evaluations=96, **options)

    seen = []

    def stop_early(result):
        seen.append(result)
        return np.min(result.evaluations) >= 36

    stopped = sweep([0.7, 0.3], checkpoint=tmp_path, callback=stop_early)
    assert {result.shape for result in seen} == {(2, 2)}
    assert (stopped.reason == "callback").all()
    assert stopped.evaluations[:, 0].tolist() == [36, 36, 16, 16]

    seen.clear()
    resumed = sweep([0.3, 0.5, 0.7], checkpoint=tmp_path, callback=seen.append)
    np.testing.assert_array_equal(resumed.f, sweep([0.3, 0.5, 0.7]).f)
    assert seen[0].evaluations[:, 0].tolist() == [36, 12, 36]
    assert seen[-1].shape == (6, 2)
    with pytest.raises(efjax.FileFormatError, match="args"):
        grid = {"population": [12], "scale": [0.3]}
        efjax.sweep(BOWLS.with_args(1.0), "moead", grid, checkpoint=tmp_path)


def test_the_configurations_share_the_seconds():
    result = efjax.sweep(BOWLS, "moead", {"population": [12, 16]}, seconds=0)
    assert (result.reason == "seconds").all()
    assert result.valid.any(axis=-1).all()
