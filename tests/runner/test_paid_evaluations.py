"""Every evaluation of a Python objective is in the log and the checkpoint, and is used again."""

import dataclasses
import pathlib
import shutil

import numpy as np
import pandas as pd
import pytest
from data import make_killed_0_3 as release_0_3
from runs import MOEAD, Counted, N, assert_same_bits, bowls, python_bowls, raiser, solve

import efjax
from efjax import storage
from efjax.runner import checkpoint, python_backend

pytestmark = pytest.mark.filterwarnings("ignore:.*counted as failures")
NSGA2 = efjax.nsga2(N)


class Design:
    """A mixed problem that notes its calls. Designs of no width fail."""

    def __init__(self):
        self.calls = []

    def __call__(self, x):
        cost = x["width"] * x["bolts"] + len(x["alloy"])
        row = x | {
            "cost": cost,
            "life": x["width"] + x["bolts"] ** 0.5,
            "mass": cost - 9.0,
            "fit": 0.0,
        }
        self.calls.append(row if x["width"] else x)
        f, g, h = ({n: row[n] for n in names} for names in (["cost", "life"], ["mass"], ["fit"]))
        return efjax.Evaluation(f, g, h, {"bolts²": x["bolts"] ** 2}) if x["width"] else np.nan

    def problem(self, bolts=(1, 6), alloys=("al", "steel", "ti")):
        space = {
            "width": efjax.Real(0, 2, step=0.25),
            "bolts": efjax.Integer(*bolts),
            "alloy": efjax.Choice(alloys),
        }
        return efjax.Problem.from_numpy(
            self, space=space, objectives=["cost", "life"], maximize=["life"]
        )

    def designs(self):
        return [(row["width"], row["bolts"], row["alloy"]) for row in self.calls]


def test_the_log_and_the_checkpoint_give_every_evaluation_as_a_table(tmp_path):
    design = Design()
    result = solve(design.problem(), NSGA2, generations=3, seeds=2, checkpoint=tmp_path / "a.ckpt")
    loaded, expected = efjax.Result.load(tmp_path / "a.ckpt"), pd.DataFrame(design.calls)
    for each in (result, loaded):
        table = each.to_frame(log=True)
        assert table["seed"].tolist() == [0] * 4 * N + [1] * 4 * N
        assert np.isinf(table["violation"]).sum() == each.failures.sum() > 0
        table, calls = (t.sort_values(list(expected), ignore_index=True) for t in (table, expected))
        pd.testing.assert_frame_equal(table[list(expected)], calls, check_dtype=False)
    pd.testing.assert_frame_equal(*(r.to_frame(constraints=True) for r in (loaded, result)))
    assert_same_bits(loaded.history, result.history)
    assert set(loaded.reason) == {"evaluations"}


@pytest.mark.parametrize("calls", [5, 3 * N + 5])
def test_the_journal_is_read_with_its_checkpoint(calls, tmp_path, monkeypatch):
    monkeypatch.setattr(checkpoint.Checkpoint, "flush", lambda *_: None)  # as if it were killed
    with pytest.raises(KeyError):
        solve(python_bowls(Counted(calls + 1, raiser(KeyError()))), checkpoint=tmp_path / "a.ckpt")
    loaded, log = efjax.Result.load(tmp_path / "a.ckpt"), efjax.last_result().log
    assert (loaded.evaluations, loaded.reason) == (calls, "interrupted")
    assert_same_bits(loaded.log, log)
    best = log.f[0][efjax.nondominated_rank(log.f[0]) == 0]
    assert sorted(loaded.front()[1].tolist()) == sorted(best.tolist())


def test_the_checkpoint_of_a_jax_objective_opens_too(tmp_path):
    result = solve(seeds=2, checkpoint=tmp_path / "a.ckpt")
    loaded = efjax.Result.load(tmp_path / "a.ckpt")
    pd.testing.assert_frame_equal(loaded.to_frame(), result.to_frame())
    with pytest.raises(ValueError, match="record=True"):
        loaded.to_frame(log=True)


@pytest.mark.parametrize(
    "change",
    [{"bolts": (0, 7)}, {"bolts": (3, 6), "alloys": ("ti", "al")}],
    ids=["wider", "narrower"],
)
def test_other_bounds_pay_for_nothing_twice(change, tmp_path, capsys):
    first, second = Design(), Design()
    solve(first.problem(), NSGA2, checkpoint=tmp_path / "a.ckpt")
    earlier = efjax.Result.load(tmp_path / "a.ckpt")
    result = solve(second.problem(**change), NSGA2, generations=2, initial=earlier)
    (least, most), alloys = change["bolts"], change.get("alloys", ("al", "steel", "ti"))
    inside = {d for d in first.designs() if least <= d[1] <= most and d[2] in alloys}
    assert f"reuses {len(inside)} of {6 * N} earlier" in capsys.readouterr().err
    witness, *paid = second.designs()
    assert witness in inside
    assert len(paid) == result.evaluations == 3 * N
    assert inside.isdisjoint(paid)
    table = earlier.to_frame(log=True).query("violation == 0 and @least <= bolts <= @most")
    assert result.front()[1][:, 0].min() <= table[table["alloy"].isin(alloys)]["cost"].min()


def test_values_that_were_told_are_reused_only_if_the_objective_agrees():
    search = efjax.AskTell(np.full(3, -5.0), 5.0, objectives=2, algorithm=MOEAD)
    search.tell([bowls(row, 2.0) for row in search.ask()])
    told = search.result()
    for centre, is_evaluated in ((2.0, False), (3.0, True)):
        problem = python_bowls(args=centre)
        result = solve(problem, generations=1, initial=told)
        assert np.isin(told.front()[0], result.log.x).all() == is_evaluated
        np.testing.assert_array_equal(result.f[0], problem.evaluate(result.x[0]))


def test_a_checkpoint_that_began_from_a_front_alone_goes_on_so(tmp_path):
    earlier, path = solve(python_bowls()), tmp_path / "a.ckpt"
    front = dataclasses.replace(earlier, log=None).with_origin(earlier.origin)
    solve(python_bowls(), generations=2, initial=front, checkpoint=path)
    resumed = solve(python_bowls(), initial=earlier, checkpoint=path)
    assert_same_bits(resumed, solve(python_bowls(), initial=front))


def test_the_log_stops_at_its_limit_unless_it_is_asked_for(monkeypatch, tmp_path):
    monkeypatch.setattr(python_backend, "MOST_LOGGED", 20)
    short, whole = (
        solve(python_bowls(), checkpoint=tmp_path / "a.ckpt"),
        solve(python_bowls(), record=True),
    )
    np.testing.assert_array_equal(short.log.x, whole.log.x[:, :20], strict=True)
    assert_same_bits(efjax.Result.load(tmp_path / "a.ckpt").log, whole.log)


def test_a_killed_run_of_format_3_is_read_and_goes_on(tmp_path):
    for file in (pathlib.Path(release_0_3.__file__).parent / "release_0_3").glob("killed_python.*"):
        shutil.copy(file, tmp_path)
    path, whole = tmp_path / "killed_python.ckpt", release_0_3.run(None)
    assert storage.read(path, "checkpoint").header["version"] == 3
    log = efjax.Result.load(path).log
    np.testing.assert_allclose(
        log.x, whole.log.x[:, : release_0_3.FINISHED], atol=1e-5, strict=True
    )
    np.testing.assert_array_equal(log.f[0], [bowls(x, 2.0) for x in log.x[0]])
    # It was written with the compiler's optimiser, so here its generations may round otherwise.
    resumed = release_0_3.run(path)
    np.testing.assert_array_equal(resumed.log.x[:, : release_0_3.FINISHED], log.x)
    assert resumed.evaluations <= 6 * N
    assert np.all(resumed.front()[1].min(axis=0) <= log.f[0].min(axis=0))


def test_a_chain_of_starts_repeats_no_evaluation(tmp_path):
    calls = []

    def simulate(x):
        calls.append(tuple(x.values()))
        return [sum(a**2 for a in x.values()), sum((a - 2) ** 2 for a in x.values())]

    space = dict.fromkeys("abc", efjax.Integer(-2, 3))
    problem, result = efjax.Problem.from_numpy(simulate, space=space, objectives=2), None
    for link in range(4):
        options = {"initial": result, "checkpoint": tmp_path / f"{link}.ckpt", "verify": False}
        result = efjax.minimize(problem, efjax.moead(12), evaluations=24, **options)
        result.save(tmp_path / "result.npz")
        result = efjax.Result.load(tmp_path / ("2.ckpt" if link == 2 else "result.npz"))
    assert len(set(calls)) == len(calls) > 80
