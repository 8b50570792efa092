"""What Python computes is known by evaluating a stored row again, wherever its data lie."""

import functools
import itertools
import sys
import tempfile
import time
import types

import jax
import jax.numpy as jnp
import numpy as np
import pymoo.problems
import pytest
from runs import MOEAD, N, assert_same_bits, bowls, solve

import efjax
from efjax.identity.digests import code_digest

pytestmark = pytest.mark.filterwarnings("ignore:.*normalize=True", "error:.*has changed")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.ckpt"


def problem_of(objective, **options):
    return efjax.Problem.from_numpy(objective, np.full(3, -5.0), 5.0, objectives=2, **options)


def in_a_buffer(tmp_path, monkeypatch):
    p = np.ones(4)

    def objective(x):
        p[:3] = x
        return bowls(p[:3], p[3])

    return objective, lambda: p.__setitem__(3, 3.0)


def in_an_imported_module(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "configuration", types.ModuleType("configuration"))
    sys.modules["configuration"].LOAD = 1.0

    def objective(x):
        import configuration

        return bowls(x, configuration.LOAD)

    return objective, lambda: setattr(sys.modules["configuration"], "LOAD", 3.0)


def under_a_new_key(tmp_path, monkeypatch):
    settings = {}
    return lambda x: bowls(x, settings.get("load", 1.0)), lambda: settings.update(load=3.0)


def in_a_file(tmp_path, monkeypatch):
    (file := tmp_path / "load.txt").write_text("1")
    return lambda x: bowls(x, float(file.read_text())), lambda: file.write_text("3")


def beside_a_penalty_and_an_offset(tmp_path, monkeypatch):
    load = [1.0]

    def objective(x):
        return [1e10, 1e10] if x[0] < -1 else 1000 + 1e-5 * np.array(bowls(x, load[0]))

    return objective, lambda: load.__setitem__(0, 1.1)


def beside_a_timing(tmp_path, monkeypatch):
    load, noise = [1.0], np.random.default_rng(0)
    return lambda x: [bowls(x, load[0])[1], noise.random()], lambda: load.__setitem__(0, 3.0)


def in_a_constraint(tmp_path, monkeypatch):
    limit = [9.0]
    return lambda x: efjax.Evaluation(bowls(x, 1.0), x[0] - limit[0]), lambda: limit.insert(0, 8.0)


@pytest.mark.parametrize(
    "build",
    [
        in_a_buffer,
        in_an_imported_module,
        under_a_new_key,
        in_a_file,
        beside_a_penalty_and_an_offset,
        beside_a_timing,
        in_a_constraint,
    ],
)
def test_changed_data_is_seen_wherever_it_lies(build, path, tmp_path, monkeypatch):
    def evaluates_the_starts():
        log = solve(problem, generations=1, initial=result, record=True).log
        return np.isin(result.front()[0], log.x).all()

    objective, change = build(tmp_path, monkeypatch)
    problem = problem_of(objective)
    solve(problem, generations=1, checkpoint=path)
    result = solve(problem, generations=2, checkpoint=path)
    assert not evaluates_the_starts()
    change()
    before = path.read_bytes()
    with pytest.raises(efjax.FileFormatError, match=r"compute other values.*`name=`"):
        solve(problem, checkpoint=path)
    assert path.read_bytes() == before
    assert evaluates_the_starts()
    solve(problem, checkpoint=path, verify=False)


def test_noise_is_drawn_again_for_the_witness(path):
    def noisy(load):
        return problem_of(lambda x, noise: bowls(x, load) + noise.normal(size=2), noisy=True)

    solve(noisy(1.0), generations=1, checkpoint=path)
    solve(noisy(1.0), generations=2, checkpoint=path)
    with pytest.raises(efjax.FileFormatError, match="other values"):
        solve(noisy(1.1), checkpoint=path)


def edited(line="pass", docstring="", values="bowls(x, 1.0)"):
    space = {"bowls": bowls, "time": time, "noise": np.random.default_rng()}
    exec(f"def objective(x):\n {docstring}\n {line}\n return {values}", space)
    return space["objective"]


def test_an_edit_that_changes_no_value_resumes_with_a_warning(path):
    solve(problem_of(edited()), generations=1, checkpoint=path)
    solve(problem_of(edited(docstring="'Two bowls.'")), generations=2, checkpoint=path)
    with pytest.warns(
        efjax.SearchWarning, match="is resumed, but the objective's code has changed"
    ):
        resumed = solve(problem_of(edited("time.time()")), checkpoint=path)
    assert_same_bits(resumed, solve(problem_of(edited())))


def test_an_objective_that_does_not_repeat_itself_is_known_by_its_code(path):
    timing = functools.partial(edited, values="[x[0], noise.random()]")
    solve(problem_of(timing()), generations=1, checkpoint=path)
    solve(problem_of(timing()), generations=2, checkpoint=path)
    with pytest.raises(efjax.FileFormatError, match="code has changed"):
        solve(problem_of(timing("time.time()")), checkpoint=path)
    with pytest.warns(efjax.SearchWarning, match="name is the same"):
        solve(problem_of(timing("time.time()"), name="objective"), checkpoint=path)


class Absent:
    def __getattribute__(self, name):
        raise ImportError("It needs a package that is not installed.")


class Truss:
    def __init__(self):
        self.began, self.folder, self.absent = time.time(), tempfile.mktemp(), Absent()
        self.joints = [{} for _ in range(2_000)]
        for a, b in itertools.pairwise(self.joints):
            a["next"], b["previous"] = b, a

    def __call__(self, x, args):
        return bowls(x, 1.0) if self.joints else self.absent.value

    def __getattr__(self, name):
        raise ImportError("It needs a package that is not installed.")


def test_nothing_that_an_objective_holds_is_looked_at(path, tmp_path):
    def truss():
        model = Truss()
        return problem_of(model, args={"folder": model.folder, "joints": model.joints})

    result = solve(truss(), generations=1, checkpoint=path)
    assert_same_bits(solve(truss(), checkpoint=path), solve(truss()))
    solve(truss(), initial=result)
    assert not efjax.compare(truss(), MOEAD, seeds=1, evaluations=N, directory=tmp_path).errors


@pytest.mark.parametrize("role", ["objective", "constraint"])
def test_a_callback_is_asked_once_and_only_on_resuming(role, path):
    calls, load = [], {"objective": 1.0, "constraint": 1.0}

    def simulate(x):
        calls.append(x)
        f = [1e10, 1e10] if x[0] < -1 else bowls(np.asarray(x), load["objective"])
        return np.array([*f, load["constraint"] - x[1]], np.float32)

    def objective(x):
        values = jax.pure_callback(simulate, jnp.zeros(3), x, vmap_method="sequential")
        return efjax.Evaluation(values[:2], values[2])

    problem = efjax.Problem(objective, np.full(3, -5.0), 5.0)
    assert solve(problem, generations=1, checkpoint=path).evaluations == len(calls)
    assert solve(problem, generations=2, checkpoint=path).evaluations == len(calls) - 1
    load[role] = 1.5
    with pytest.raises(efjax.FileFormatError, match="other values"):
        solve(problem, checkpoint=path)


def test_a_study_runs_a_changed_python_objective_again(tmp_path):
    def calls(load):
        made = []
        problem = problem_of(lambda x: made.append(x) or bowls(x, load), name="model")
        efjax.compare(problem, MOEAD, seeds=1, evaluations=N, directory=tmp_path)
        assert not efjax.Study.load(tmp_path).errors
        return len(made)

    assert [calls(1.0), calls(1.0), calls(3.0)] == [N, 1, 2 + N]
    assert {calls(1.0), calls(3.0)} == {1, 3}, "both cells are kept, and asked in turn"


def test_a_cell_of_failures_is_run_again_and_hides_no_other(tmp_path):
    def failures(load):
        problem = problem_of(lambda x: bowls(x, load), name="model")
        study = efjax.compare(problem, MOEAD, seeds=1, evaluations=N, directory=tmp_path)
        return study.frame["failures"].item()

    with pytest.warns(efjax.SearchWarning, match="no finite value"):
        assert [failures(load) for load in (np.nan, 1.0, np.nan, 1.0)] == [N, 0, N, 0]


def test_a_repair_that_reads_other_data_is_warned_of(path, recwarn):
    def resume(cap):
        solve(
            problem_of(lambda x: bowls(x, 1.0), repair=lambda x: np.minimum(x, cap)),
            checkpoint=path,
        )

    resume(1.0)
    resume(1.0)
    assert not recwarn
    with pytest.warns(efjax.SearchWarning, match="repair now moves"):
        resume(-4.0)


def test_the_name_of_a_pymoo_problem_vouches_for_nothing(path):
    def dtlz4(alpha):
        theirs = pymoo.problems.get_problem("dtlz4", 3, 2, alpha=alpha)
        return solve(efjax.Problem.from_pymoo(theirs), generations=1, checkpoint=path)

    dtlz4(2)
    dtlz4(2)
    with pytest.raises(efjax.FileFormatError, match="other values"):
        dtlz4(1)


def test_code_is_known_through_wrappers_and_never_raises():
    one, other = edited(), edited("time.time()")
    for wrap in (functools.partial, functools.cache, lambda f: types.MethodType(f, 1)):
        assert code_digest([wrap(one)]) == code_digest([one]) != code_digest([wrap(other)])
    assert code_digest([Absent(), sum, None]) == code_digest([])
