"""The commands, as typed."""

import os
import re
import stat
import subprocess
import sys

import jax
import numpy as np
import pandas as pd
import pytest

import efjax
from efjax.cli import main
from efjax.runner import program_store
from efjax.study import measuring

TINY = "--population 8 --seeds 2 --evaluations 4e1"
OWN = """
import efjax
import numpy as np

def line(x):
    with open("calls", "a") as file:
        file.write(".")
    return x[0], 1 - x[0] + x[1] + x[2]

def broken(x):
    raise ValueError("the mesh is torn")

def until_ctrl_c(x, calls=iter(range(99))):
    if next(calls) == 20:
        raise KeyboardInterrupt
    return x[:2]

def wrap(function):
    return efjax.Problem.from_numpy(function, np.zeros(3), 1.0, objectives=2)

good, bad = wrap(line), wrap(broken)
stopped, flat = wrap(until_ctrl_c), wrap(lambda x: (1.0, 1.0))
scalar = efjax.Problem(lambda x: x[None], np.zeros(3), 1.0)

def bold(population):
    return efjax.moead(population, scale=0.9)
"""


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "own.py").write_text(OWN)
    (tmp_path / "front.csv").write_text("cost;gain\n1,0;3\n3;1\n4;4\n")
    return lambda line: (main(line.split()), *capsys.readouterr())


def test_run_reports_and_writes_what_minimize_finds(command, tmp_path):
    code, out, _ = command(f"run ZDT1 --algorithm moead {TINY} --set scale=0.9 --out out")
    problem = efjax.problems.get("zdt1")
    result = efjax.minimize(problem, efjax.moead(8, scale=0.9), seeds=2, evaluations=40)
    assert code == 0
    median = float(re.search(r"IGD +median ([\d.]+), IQR", out)[1])
    assert median == pytest.approx(np.median(result.igd(problem.pareto_front())), rel=1e-3)
    assert re.search(r"compile time .* s\n  run time .* s\n  device", out)
    assert np.array_equal(efjax.Result.load("out/result.npz").f, result.f)
    assert np.allclose(efjax.read_points("out/merged.csv"), result.front()[1])
    assert len(pd.read_csv("out/fronts.csv")) == result.valid.sum()
    assert (tmp_path / "out" / "front.png").read_bytes().startswith(b"\x89PNG")


def test_a_python_objective_is_called_no_more_than_the_budget(command, tmp_path):
    line = f"run own.py:good --algorithm moead {TINY} --checkpoint run.ckpt"
    assert "IGD" not in command(line)[1]
    calls = len((tmp_path / "calls").read_text())
    assert 40 < calls <= 2 * 40  # a repeat costs no call
    assert "IGD" in command(f"{line} --reference front.csv")[1]
    assert len((tmp_path / "calls").read_text()) == calls + 1, "to know the objective"
    assert command(f"{line} --no-verify")[0] == 0
    assert len((tmp_path / "calls").read_text()) == calls + 1


def test_a_run_ends_by_patience_and_keeps_its_result_after_ctrl_c(command):
    assert command(f"run own.py:stopped --algorithm moead {TINY} --out out")[0] == 130
    assert efjax.Result.load("out/interrupted.npz").evaluations.sum() == 20
    line = "run own.py:flat --algorithm moead --population 8 --seeds 1 --out out"
    assert command(f"{line} --patience 16 --seconds 600")[0] == 0
    assert efjax.Result.load("out/result.npz").reason.tolist() == ["patience"]


def test_compare_goes_on_after_a_failing_cell(command):
    rivals = "--algorithms moead own.py:bold --baseline MOEAD"
    code, out, err = command(
        f"compare --problems zdt1,own.py:bad {rivals} {TINY} --out s --no-plots"
    )
    assert code == 1
    assert "worse than moead" in out
    assert "efjax: warning: bold on bad failed. ValueError: the mesh is torn" in err
    assert pd.read_csv("s/runs.csv")["algorithm"].tolist() == ["moead"] * 2 + ["bold"] * 2


@pytest.mark.parametrize(
    ("options", "fact"),
    [
        ("--point 4 4", "hypervolume  5 "),
        ("--point 5 0 --maximize 2 --columns cost,1", "hypervolume  13 "),
        ("", "hypervolume  0.21 "),
        ("--reference front.csv", "IGD          1.05409"),  # √10 / 3
        ("--reference zdt1", "hypervolume  0 "),
    ],
)
def test_score(command, options, fact):
    assert fact in command(f"score front.csv {options}")[1]


def test_score_says_which_columns_it_took_and_how_to_choose(command, tmp_path):
    (tmp_path / "t.csv").write_text("day,width,cost,mass\n20240101,3,1,2\n20240102,4,2,1\n")
    assert "day, width, cost, mass; choose others with --columns" in command("score t.csv")[1]
    chosen = command("score t.csv --columns mass cost --reference t.csv")[1]
    assert re.search(r"objectives +mass, cost\n.*\n *IGD +0\n", chosen)
    (tmp_path / "u.csv").write_text("id,cost,mass\n1,1,2\n2,2,1\n")
    (tmp_path / "v.csv").write_text("1,250;2,500\n")
    assert "Pass --columns with" in command("score u.csv")[2]
    assert "--decimal '.' or --decimal ','" in command("score v.csv")[2]


def test_list_names_everything(command):
    assert {*efjax.problems.names(), *efjax.algorithms.names()} <= set(command("list")[1].split())


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("", "required: COMMAND"),
        ("run zdt9", "no problem 'zdt9'"),
        ("run zdt1 --algorithm nsga", "Did you mean"),
        ("run zdt1 --seeds 0", "not a whole number"),
        ("run zdt1 --algorithm moead --evaluations 5", "does not cover"),
        ("run zdt1 --algorithm moead --set scal=1", "Did you mean 'scale'"),
        ("run zdt1 --algorithm moead --set scale=big", "must be a number"),
        ("run zdt1 --set scale", "needs a name"),
        ("run zdt1 --out front.csv", "Cannot write to the folder"),
        ("run zdt1 --checkpoint front.csv", "no efjax checkpoint"),
        ("run zdt1 --reference lost.csv", "lost.csv"),
        ("run dtlz2 --reference front.csv", "3 objectives"),
        ("run own.py", "beam.py:problem"),
        ("run lost.py:problem", "no file lost.py"),
        ("run own.py:problem", "It has good, bad, "),
        ("run own.py:line", "must be an efjax.Problem"),
        ("run own.py:scalar", "shape (1, 3)"),
        ("compare --problems zdt --algorithms moead --baseline nsga2", "Unknown baseline"),
        ("compare --problems zdt1 uf1 --algorithms moead --evaluations 100", "does not cover"),
        ("score front.csv --point 1", "2 finite numbers"),
        ("score own.py", "Cannot read"),
    ],
)
def test_bad_input_ends_with_one_line(command, line, message):
    code, out, err = command(line)
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert message in err


def test_the_users_own_exceptions_keep_their_tracebacks(command, tmp_path):
    with pytest.raises(ValueError, match="mesh is torn"):
        command(f"run own.py:bad --algorithm moead {TINY}")
    (tmp_path / "early.py").write_text("import efjax\nproblem = efjax.Problem(abs, 1.0, 0.0)")
    with pytest.raises(ValueError, match="swap them"):
        command("run early.py:problem")


def test_overlapping_compilations_are_counted_once(monkeypatch):
    monkeypatch.setattr(measuring, "time", type("Clock", (), {"time": iter([100, 110]).__next__}))
    with measuring.timed() as timing:
        for span in ((102, 105), (101, 104), (103, 104), (107, 108)):
            jax.monitoring.record_event_time_span("/jax/core/compile/any", *span)
    assert (timing.compiling, timing.running) == (5, 5)


@pytest.mark.skipif(sys.platform != "linux", reason="relies on XDG_CACHE_HOME")
def test_the_compile_cache_is_private_and_optional(tmp_path, monkeypatch):
    environment = {k: v for k, v in os.environ.items() if "CACHE" not in k}
    line = [sys.executable, "-m", "efjax", "run", "zdt1", "--algorithm", "moead", *TINY.split()]
    subprocess.run(line, env=environment | {"XDG_CACHE_HOME": str(tmp_path)}, check=True)
    cache = tmp_path / "efjax" / "programs"
    assert stat.S_IMODE(cache.stat().st_mode) == 0o700
    assert list(cache.glob("*.program"))
    for enabled, folder in ((False, None), (True, "JAX's own")):
        settings = {"jax_enable_compilation_cache": enabled, "jax_compilation_cache_dir": folder}
        monkeypatch.setattr(type(jax.config), "values", settings)
        assert program_store.folder() is None
