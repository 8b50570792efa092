"""Comparisons: what is run, what is stored, and what is never run twice."""

import json
import pathlib
import shutil

import jax.numpy as jnp
import numpy as np
import pytest
from matplotlib.figure import Figure

import efjax
from efjax import storage
from efjax.runner.plan import make_plan
from efjax.study import cells, figures
from efjax.study.entries import label_algorithms, label_problems

STORED = pathlib.Path(__file__).parents[1] / "data" / "study"
ZDT1 = efjax.problems.get("zdt1", variables=3)
SMALL, LARGE = efjax.moead(8, scale=0.3), efjax.moead(8, scale=0.9)
BUDGET = {"seeds": 2, "evaluations": 40}


@pytest.fixture
def started(monkeypatch):
    """The cells that were run. An exception put in the list is raised by the second of them."""
    plans, execute = [], cells.execute

    def counting(plan, *arguments, **options):
        if len(plans) == 2 and isinstance(plans[0], BaseException):
            raise plans.pop(0)
        plans.append(plan)
        return execute(plan, *arguments, **options)

    monkeypatch.setattr(cells, "execute", counting)
    return plans


def line(x):
    return np.array([x[0], 1 - x[0] + x[1] + x[2]])


def python_problem(function):
    return efjax.Problem.from_numpy(function, np.zeros(3), 1.0, objectives=2)


def test_a_cell_is_what_minimize_gives():
    study = efjax.compare([ZDT1], [SMALL, LARGE], **BUDGET)
    alone = efjax.minimize(ZDT1, LARGE, **BUDGET)
    assert np.array_equal(study["zdt1", "moead(scale=0.9)"].f, alone.f)
    rows = study.frame[study.frame["algorithm"] == "moead(scale=0.9)"]
    assert rows["seed"].tolist() == [0, 1]
    assert np.allclose(rows["igd"], alone.igd(ZDT1.pareto_front()))
    assert study.table().baseline == "moead(scale=0.9)"
    assert "merged" not in repr(study)


def test_an_interrupted_study_loads_and_resumes(tmp_path, started):
    started.append(KeyboardInterrupt())
    with pytest.raises(KeyboardInterrupt):
        efjax.compare(ZDT1, {"a": SMALL, "b": LARGE}, **BUDGET, directory=tmp_path)
    partial = efjax.Study.load(tmp_path)
    assert (list(partial.cells), list(partial.errors)) == ([("zdt1", "a")], [("zdt1", "b")])
    study = efjax.compare(ZDT1, {"renamed": SMALL, "b": LARGE}, **BUDGET, directory=tmp_path)
    assert len(started) == 2
    assert efjax.Study.load(tmp_path).frame.equals(study.frame)


@pytest.mark.parametrize(
    "change",
    [
        {"seeds": [0, 2]},
        {"evaluations": 48},
        {"snapshot_every": 8},
        {"algorithms": efjax.moead(8, scale=0.31)},
    ],
)
def test_other_settings_are_never_reused(tmp_path, started, change):
    request = {"problems": ZDT1, "algorithms": SMALL, "directory": tmp_path} | BUDGET
    for settings in (request, request | change, request):
        efjax.compare(**settings)
    assert len(started) == 2


def test_a_problem_is_known_by_its_values_and_code():
    def filename(objective):
        problem = efjax.Problem(objective, jnp.zeros(2), 1.0, name="same")
        plan = make_plan(problem, SMALL, 40)
        return cells.Job.of(plan, [0]).filename()

    def scaled(factors):
        return lambda x: x * factors["by"]

    assert filename(scaled({"by": 1})) == filename(scaled({"by": 1}))
    assert filename(scaled({"by": 1})) != filename(scaled({"by": 2}))
    assert filename(lambda x: x) != filename(lambda x: jnp.where(x < 1e-6, 1, x))


def test_an_algorithm_is_known_by_what_its_own_parts_compute():
    def filename(offset):
        calls = []

        def operator(key, parents):
            calls.append(key)
            return parents + offset

        algorithm = efjax.ensemble([efjax.Member("own", efjax.selection.Pareto(), operator)], 10)
        return cells.Job.of(make_plan(ZDT1, algorithm, 40), [0]).filename()

    assert filename(1) == filename(1) != filename(2)


def test_a_damaged_cell_is_set_aside_and_run_again(tmp_path, started):
    first = efjax.compare(ZDT1, SMALL, **BUDGET, directory=tmp_path)
    (path,) = (tmp_path / "cells").iterdir()
    path.write_bytes(b"torn")
    assert "damaged" in efjax.Study.load(tmp_path).errors["zdt1", "moead"]
    with pytest.warns(efjax.StudyWarning, match="set aside"):
        second = efjax.compare(ZDT1, SMALL, **BUDGET, directory=tmp_path)
    assert path.with_name(f"{path.name}.damaged1").read_bytes() == b"torn"
    assert (len(started), second.frame["igd"].tolist()) == (2, first.frame["igd"].tolist())


def test_a_failing_cell_is_reported_and_the_others_go_on(tmp_path):
    def broken(x):
        raise RuntimeError("no licence")

    problems = {"broken": python_problem(broken), "line": python_problem(line)}
    algorithms = {"small": SMALL, "too large": efjax.moead(100)}
    with pytest.warns(efjax.StudyWarning, match="failed"):
        efjax.compare(problems, algorithms, **BUDGET, directory=tmp_path)
    study = efjax.Study.load(tmp_path)
    assert list(study.cells) == [("line", "small")]
    assert study.errors["broken", "small"] == "RuntimeError: no licence"
    assert "does not cover" in study.errors["line", "too large"]
    assert "merged front of all runs on: line" in repr(study)
    assert np.array_equal(
        np.sort(study.references["line"].points[:, 0]), study["line", "small"].front()[1][:, 0]
    )
    with pytest.raises(KeyError, match="no licence"):
        study["broken", "small"]


def test_a_given_reference_is_used_and_stored(tmp_path):
    efjax.compare(ZDT1, SMALL, **BUDGET, references={ZDT1: [[0, 0]]}, directory=tmp_path)
    study = efjax.Study.load(tmp_path)
    nearest = np.linalg.norm(study["zdt1", "moead"][0].front()[1], axis=1).min()
    assert study.frame["igd"][0] == pytest.approx(nearest)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"references": {"zdt": [[0, 0]]}}, "Did you mean 'zdt1'"),
        ({"references": {"zdt1": [[0, 0, 0]]}}, "2 objectives"),
        ({"algorithms": []}, "one algorithm or more"),
        ({"evaluations": 4}, "does not cover"),
    ],
)
def test_mistakes_are_refused_before_any_run(started, change, message):
    with pytest.raises(ValueError, match=message):
        efjax.compare(**{"problems": ZDT1, "algorithms": SMALL} | change)
    assert not started


def test_labels_are_distinct():
    variants = [efjax.moead(), efjax.moead(8), "nsga2", efjax.ef_pd(), efjax.ef_pd(de_share=0.2)]
    assert list(label_algorithms(variants)) == [
        "moead(population=None)",
        "moead(population=8)",
        "nsga2",
        "ef_pd #1",
        "ef_pd #2",
    ]
    assert list(label_problems(["ZDT", ZDT1])) == [
        "zdt1 #1",
        "zdt2",
        "zdt3",
        "zdt4",
        "zdt6",
        "zdt1 #2",
    ]


def test_the_first_format_still_loads_and_reports(tmp_path):
    study = efjax.Study.load(STORED)
    assert study.table().wide().loc["zdt1"].tolist() == pytest.approx(
        [0.672985, 0.807071], rel=1e-4
    )
    study.report(tmp_path)
    record = json.loads((tmp_path / "settings.json").read_text())
    assert (record["seeds"], record["environment"]["device"]) == ([0, 1, 2], "cpu")
    assert len((tmp_path / "runs.csv").read_text().splitlines()) == 7
    assert (tmp_path / "tables" / "igd.tex").read_text("utf-8") == study.table().to_latex() + "\n"
    for name in ("fronts-zdt1", "shares-zdt1", "boxes-igd", "convergence-igd"):
        assert (tmp_path / "plots" / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        assert (tmp_path / "plots" / f"{name}.pdf").read_bytes().startswith(b"%PDF")


def test_the_plotted_front_is_the_median_runs():
    study = efjax.Study.load(STORED)
    median = study["zdt1", "moead"][int(np.argsort(study.frame["igd"].to_numpy()[:3])[1])]
    drawn = figures.fronts(study, "zdt1", Figure()).axes[0].lines[1].get_xydata()
    assert sorted(drawn.tolist()) == median.front()[1].tolist()


def test_a_newer_study_is_refused_and_left_alone(tmp_path, monkeypatch):
    shutil.copytree(STORED, tmp_path, dirs_exist_ok=True)
    before = (tmp_path / "study.npz").read_bytes()
    monkeypatch.setattr(storage, "FORMAT_VERSION", 0)
    with pytest.raises(efjax.FileFormatError, match="newer format"):
        efjax.compare(ZDT1, SMALL, **BUDGET, directory=tmp_path)
    assert (tmp_path / "study.npz").read_bytes() == before
