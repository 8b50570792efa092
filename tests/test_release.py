"""Programs written against a release keep working, and what it stored opens whole and goes on."""

import json
import pkgutil
import shutil

import jax
import moocore
import numpy as np
import pytest
from data import make_release as first
from data import make_release_0_2 as second
from data import make_release_0_3 as third
from runs import assert_same_run

import efjax
from efjax.compat.version_1 import RELEASED_DEFAULTS
from efjax.runner.plan import make_plan
from efjax.study.cells import Job

pytestmark = pytest.mark.filterwarnings("ignore::efjax.SearchWarning")
EXPECTED = dict(np.load(first.FOLDER / "expected.npz"), **np.load(second.FOLDER / "expected.npz"))


def copied(name, tmp_path, release=second):
    """A checkpoint, with its journal if it has one. One that is missing is an error."""
    for journal in release.FOLDER.glob(f"{name}.ckpt.journal"):
        shutil.copy(journal, tmp_path)
    return shutil.copy(release.FOLDER / f"{name}.ckpt", tmp_path)


def with_one_warning(resume):
    with pytest.warns(efjax.SearchWarning) as caught:
        result = resume()
    messages = [
        str(warning.message) for warning in caught if "failures" not in str(warning.message)
    ]
    assert len(messages) == 1
    assert "another revision of auto" in messages[0]
    assert "efjax 0.2.0" in messages[0]
    return result


def volume(result):
    """Each run's, up to a point that is past all fronts here."""
    signs, runs = np.where(result.maximize, -1, 1), result if result.shape else [result]
    return np.array([moocore.hypervolume(run.front()[1] * signs, ref=[40, 40]) for run in runs])


@pytest.mark.parametrize("release", [first, second, third])
def test_every_name_takes_the_calls_that_it_took(release):
    for name, before in json.loads((release.FOLDER / "names.json").read_text()).items():
        now = first.parameters(pkgutil.resolve_name(name))
        if before is None:
            continue
        by_position = [p[0] for p in before if p[1].startswith("POSITIONAL")]
        assert [p[0] for p in now[: len(by_position)]] == by_position, name
        current, old = ({p[0]: p[1:] for p in listed} for listed in (now, before))
        for parameter, (kind, default) in old.items():
            assert current[parameter][0] == kind, (name, parameter)
            if release is first and parameter in RELEASED_DEFAULTS.get(name.rpartition(":")[2], {}):
                continue  # it gave worse results than its paper's
            assert default in ("required", current[parameter][1]), (name, parameter)
        added = [current[parameter] for parameter in current.keys() - old.keys()]
        assert all(default != "required" or "VAR" in kind for kind, default in added), name


@pytest.mark.parametrize("name", ["default_jax", "default_python"])
def test_the_defaults_checkpoint_goes_on_with_a_larger_budget(name, tmp_path, request):
    if name == "default_jax" and jax.__version_info__ > (0, 10, 2):
        request.getfixturevalue("optimised")  # these round otherwise without the optimiser
    path = copied(name, tmp_path, first)
    getattr(first, name)(path, 400)  # it is saved in today's format on the way
    result = getattr(first, name)(path, 500)
    assert result.algorithm == "ef_plus"
    assert_same_run(result.f, EXPECTED[name])


@pytest.mark.parametrize("name", ["first_batch", "later_batch"])
def test_a_waiting_batch_is_the_one_that_was_asked(name, tmp_path):
    path = copied(name, tmp_path, first)
    for expected in EXPECTED[name]:
        asked = first.tell_a_batch(first.default_ask_tell(path))
        if jax.__version_info__ > (0, 10, 2):  # unoptimised, they fuse no multiply and add
            step = np.spacing(np.float32(2e6))  # of float32, over the first variable's range
            np.testing.assert_allclose(asked[:, 0], expected[:, 0], rtol=1e-5, atol=step)
            asked, expected = asked[:, 1:], expected[:, 1:]
        np.testing.assert_allclose(asked, expected, rtol=1e-5, atol=1e-6)


def test_an_old_checkpoint_of_other_settings_is_refused(tmp_path):
    for algorithm, cause in {
        efjax.ef_pd(20, scale=0.7): "scale is '0.5' there and '0.7' here",
        efjax.ef_pd(20, credit="fir"): "'average_improvement' there and 'improvement_rate' here",
        efjax.ef_pd(20, faithful=True): "'Pareto' there",
        efjax.nsga2(20): "'ef_pd' there and 'nsga2' here",
    }.items():
        with pytest.raises(efjax.FileFormatError, match=cause):
            efjax.minimize(first.awkward(), algorithm, checkpoint=copied("ef_pd", tmp_path))
    with pytest.raises(efjax.FileFormatError, match="args"):
        efjax.minimize(first.awkward(2.0), efjax.ef_pd(20), checkpoint=copied("ef_pd", tmp_path))


@pytest.mark.parametrize("kind", ["plain", "constrained", "noisy", "discrete", "gradients"])
def test_an_earlier_auto_goes_on_from_its_evaluations(kind, tmp_path):
    before, seen = efjax.Result.load(second.FOLDER / f"auto_{kind}.npz"), []
    np.testing.assert_array_equal(before.f, EXPECTED[f"auto_{kind}/f"])
    np.testing.assert_array_equal(before.valid, EXPECTED[f"auto_{kind}/valid"])
    path = copied(f"auto_{kind}", tmp_path)
    result = with_one_warning(lambda: second.auto(kind, path, callback=seen.append))

    opened, steps = seen[0], before.history.shares.shape[1]
    np.testing.assert_array_equal(opened.evaluations, before.evaluations)
    assert (volume(opened) >= volume(before) * (1 - 1e-6)).all()
    np.testing.assert_array_equal(result.history.evaluations[:, :steps], before.history.evaluations)
    np.testing.assert_array_equal(result.history.f[:, :3], before.history.f)
    for member, shares in zip(before.history.members, before.history.shares.T, strict=True):
        column = result.history.members.index(member)
        np.testing.assert_array_equal(result.history.shares[:, :steps, column], shares.T)

    assert ((result.evaluations > 2_950) & (result.evaluations <= 3_000)).all()
    wavering = 0.02 if kind == "noisy" else 0.005  # of so few rows, as they are chosen anew
    assert min(volume(so_far).min() for so_far in seen) > (1 - wavering) * volume(before).min()
    (x, f), problem = result.front(), second.auto_problems()[kind]
    if kind == "noisy":
        assert np.isfinite(result.standard_error[result.valid]).all()
        assert not np.array_equal(result.f, before.f), "it has been measured anew"
    else:
        np.testing.assert_allclose(problem.evaluate(x), f, rtol=1e-5, atol=1e-6)
        assert not problem.violation(x).any()
    if kind == "constrained":
        np.testing.assert_allclose(result.aux["sum"], result.x.sum(axis=-1), rtol=1e-5, atol=1e-6)


def test_an_earlier_auto_repeats_no_call_of_a_python_objective(tmp_path):
    before, simulator = efjax.Result.load(second.FOLDER / "auto_python.npz"), second.Simulator()
    path = copied("auto_python", tmp_path)
    result = with_one_warning(lambda: second.python(simulator, None, path, 90))
    witness, *new = simulator.seen
    assert (before.log.x[0] == witness).all(axis=1).any()
    np.testing.assert_array_equal(result.log.x[0], np.vstack([before.log.x[0], new]))
    assert 87 <= len(np.unique(result.log.x[0], axis=0)) == result.evaluations <= 90
    assert volume(result) >= volume(before)
    x, f = result.front()
    np.testing.assert_allclose([second.bowls(row) for row in x], f, rtol=1e-12)
    np.testing.assert_allclose(result.aux["sum"][result.valid], result.x[result.valid].sum(axis=-1))


@pytest.mark.parametrize("name", ["killed_moead", "killed_auto"])
def test_an_old_journal_loses_no_evaluation(name, tmp_path, recwarn):
    simulator, seen = second.Simulator(), EXPECTED[f"{name}/seen"]
    algorithm = efjax.moead(12) if name == "killed_moead" else None
    result = second.python(simulator, algorithm, copied(name, tmp_path), verify=False)[0]
    if algorithm is None:
        assert f"Of the last {len(seen)} evaluations" in str(recwarn.pop().message)
    assert len(seen) + len(simulator.seen) == result.evaluations == len(result.log.f) <= 60
    assert not {*map(tuple, seen)} & {*map(tuple, simulator.seen)}
    paid = [second.bowls(x)[0] for x in seen if x[0] <= 4]
    assert np.isin(np.float32(paid), np.float32(result.log.f[:, 0])).all()
    if algorithm:
        assert_same_run(result.log.x, EXPECTED[f"{name}/log"][0])


@pytest.mark.parametrize("name", ["waiting_moead", "waiting_auto"])
def test_a_batch_that_was_told_in_part_stays(name, tmp_path):
    algorithm, path = efjax.moead(12) if name == "waiting_moead" else None, copied(name, tmp_path)
    before, (waiting, following) = (
        efjax.Result.load(second.FOLDER / f"{name}.npz"),
        EXPECTED[f"{name}/asked"],
    )
    search = second.ask_tell(algorithm, path)
    assert search.pending.tolist() == [1, *range(3, len(waiting))]
    assert search.evaluations == search.result().evaluations == before.evaluations
    assert volume(search.result()) >= volume(before) * (1 - 1e-6)
    np.testing.assert_array_equal(second.tell_the_rest(search), waiting)
    asked = second.tell_the_rest(search := second.ask_tell(algorithm, path))
    assert search.evaluations == len(EXPECTED[f"{name}/told"]) + len(waiting) + len(asked)
    assert volume(search.result()) >= volume(before) * (1 - 1e-6)
    if algorithm:
        assert_same_run(asked, following)


def test_a_state_without_constraint_values_goes_on_and_gains_them(tmp_path):
    expected = efjax.Result.load(third.FOLDER / "moead_resumed.npz")
    result = third.constrained("moead", copied("moead", tmp_path, third), 360)
    assert_same_run(result.log.x, expected.log.x)
    assert_same_run(result.f, expected.f)
    assert expected.g is None
    assert np.isnan(result.log.g[0, :120]).all()
    np.testing.assert_allclose(result.log.g[0, 120:, 0], 0.5 - result.log.x[0, 120:, 0], atol=1e-6)
    is_old = np.isin(result.x[0], result.log.x[0, :120]).all(axis=1)
    np.testing.assert_array_equal(np.isnan(result.g[0, :, 0]), is_old)


def test_the_first_revision_of_auto_goes_on(tmp_path):
    before = efjax.Result.load(third.FOLDER / "auto.npz")
    with pytest.warns(efjax.SearchWarning, match=r"another revision of auto.*efjax 0\.3\.0"):
        result = third.constrained("auto", copied("auto", tmp_path, third), 3_000)
    assert result.evaluations == 3_000
    assert volume(result) > 0.995 * volume(before)
    np.testing.assert_allclose(result.g[..., 0], 0.5 - result.x[..., 0], atol=1e-5)


def test_an_old_result_starts_a_run_without_being_evaluated_again():
    before = efjax.Result.load(second.FOLDER / "auto_plain.npz")
    options = {"evaluations": 24, "initial": before, "record": True}
    result = efjax.minimize(second.auto_problems()["plain"], efjax.moead(12), **options)
    if before.origin["program"] == result.origin["program"]:  # another JAX may trace it otherwise
        assert not np.isin(before.front()[0], result.log.x).all(axis=1).all()
    assert volume(result) > 0.99 * volume(before).min()


def test_an_old_study_opens_and_its_frozen_cells_are_not_run_again(tmp_path):
    folder = shutil.copytree(second.FOLDER / "study", tmp_path / "study")
    before, simulator = efjax.Study.load(folder), second.Simulator()
    assert (len(before.cells), before.errors, len(before.frame)) == (4, {}, 8)
    python = efjax.Problem.from_numpy(
        simulator, second.LOWER, second.UPPER, objectives=2, tolerance=0.5
    )
    problems = {"traced": second.auto_problems()["plain"], "python": python}
    after = efjax.compare(problems, efjax.moead(12), seeds=2, evaluations=48, directory=folder)
    assert after.cells["python", "moead"].filename == before.cells["python", "moead"].filename
    assert len(simulator.seen) == 1
    assert_same_run(after["traced", "moead"].f, before["traced", "moead"].f)
    of_auto = Job.of(make_plan(python, efjax.auto(12), 48), [0, 1])
    assert not of_auto.is_done_by(before.cells["python", "auto"])


def test_members_of_an_earlier_auto_may_still_be_left_out():
    assert efjax.auto(without=["climbers", "centroid", "de"]).without == ("de",)
