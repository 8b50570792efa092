"""Scores at the edges: one objective, very many, and a file of several runs."""

import dataclasses

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import efjax
from efjax.cli import main
from efjax.results.scores import ESTIMATE, Scorer, merged_front
from efjax.study import make_table


def staircase(points=200, objectives=10):
    """Points that differ in two objectives, so that their volume is an area times a box."""
    t = np.linspace(0, 1, points)
    f = np.column_stack([t, 1 - t, np.zeros((points, objectives - 2))])
    return f, (1.21 - 0.5 - 0.5 / (points - 1)) * 1.1 ** (objectives - 2)


def scored(tmp_path, capsys, text, *options):
    (tmp_path / "f.txt").write_text(text)
    assert not main(["score", str(tmp_path / "f.txt"), *options])
    return capsys.readouterr().out


def test_one_objective():
    f = np.array([[3.0], [1.0], [np.nan], [1.0]])
    assert efjax.hypervolume(f, [4]) == 3
    assert efjax.hypervolume(f, [0], maximize=True) == 3
    assert jax.grad(efjax.hypervolume)(f, np.array([4.0])).ravel().tolist() == [0, -1, 0, 0]
    assert (efjax.igd(f, [[1.5]]), efjax.igd_plus(f, [[1.5]])) == (0.5, 0)
    assert merged_front([f], (True,)).tolist() == [[3]]
    scorer = Scorer(np.array([[3.5]]), (True,))
    found = [scorer.measure(name, f[:1]) for name in ("igd", "igd_plus", "hypervolume")]
    assert_allclose(found, [0.5, 0.5, 0.6])


def test_a_large_volume_is_estimated_with_a_warning_whatever_the_scales():
    (f, volume), scales = staircase(), 10.0 ** np.arange(-4, 6)
    with pytest.warns(UserWarning, match="is an estimate"):
        estimate = efjax.hypervolume(f * scales, 1.1 * scales)
    assert_allclose(estimate, volume * scales.prod(), rtol=0.02)
    f, volume = staircase(460, 6)
    assert_allclose(efjax.hypervolume(f, np.full(6, 1.1), estimate=False), volume, rtol=1e-5)


def test_an_estimate_is_marked_in_frames_and_tables():
    f, volume = staircase()
    told = efjax.AskTell(np.zeros(2), 1, objectives=10, algorithm=efjax.nsga2(2))
    told.tell(np.ones((len(told.ask()), 10)))
    frame = efjax.score(dataclasses.replace(told.result(), f=f, valid=np.ones(len(f), bool)))
    assert frame[ESTIMATE].tolist() == [True]
    assert_allclose(frame["hypervolume"], volume, rtol=0.02)
    runs = pd.concat(
        [frame.assign(problem="many"), frame.assign(problem="few", **{ESTIMATE: False})]
    )
    runs = runs.assign(algorithm="a").reset_index()
    assert "estimate on: many." in make_table(runs, "hypervolume").to_latex()
    assert "estimate" not in make_table(runs, "igd").to_text()


@pytest.mark.parametrize("options", [[], ["--point", *10 * ["1.1"]]])
def test_the_command_marks_an_estimate(tmp_path, capsys, options):
    text = "\n".join(" ".join(map(str, row)) for row in staircase()[0])
    assert "(an estimate, " in scored(tmp_path, capsys, text, *options)


def test_the_command_scores_each_run(tmp_path, capsys):
    out = scored(tmp_path, capsys, "1 3\n3 1\n\n0 2\n2 0\n", "--point", "4", "4")
    assert "merged from 2 runs" in out
    assert "run 1: 2 points, hypervolume 5\nrun 2: 2 points, hypervolume 12\n" in out


def test_a_labelled_reference_is_paired_by_name():
    f = np.array([[1.0, 30.0], [2.0, 10.0]])
    counts = {"evaluations": np.int32(2), "failures": np.int32(0), "history": None}
    named = {"maximize": (False, False), "names": ("cost", "mass")}
    result = efjax.Result(f, f, np.ones(2, bool), np.zeros(2), **counts, **named)
    reference = pd.DataFrame({"mass": f[:, 1], "cost": f[:, 0]})
    assert result.igd(reference) == result.igd_plus(reference) == 0
    assert efjax.score(result, reference)["igd"].item() == 0
    assert result.hypervolume({"mass": 40, "cost": 3}, estimate=False) == 10 + 30
    assert set(result.plot(reference).lines[0].get_xdata()) == {1, 2}


def test_the_command_pairs_two_files_by_their_headers(tmp_path, capsys):
    (reference := tmp_path / "reference.csv").write_text("mass,cost\n30,1\n10,2\n")
    out = scored(tmp_path, capsys, "cost,mass\n1,30\n2,10\n", "--reference", str(reference))
    assert ["IGD", "0"] in [line.split() for line in out.splitlines()]
