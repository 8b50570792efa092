"""However a run is broken off, it resumes to the bits of an unbroken one."""

import os
import signal
import time

import jax
import numpy as np
import pytest
from runs import BOWLS, MOEAD, Counted, N, assert_same_bits, bowls, python_bowls, raiser, solve

import efjax
from efjax import storage
from efjax.runner import checkpoint, engines, jax_backend, memory, sections

pytestmark = pytest.mark.filterwarnings("ignore:.*code has changed")
WITNESS = 1  # the call that shows that the objective is the same
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.ckpt"


def saved_generations(path):
    runs = sections.from_records(storage.read_all(path, "checkpoint")).values()
    return np.array([len(run["history"]["shares"]) - 1 if "history" in run else -1 for run in runs])


def test_fifteen_generations_in_three_processes(path, python):
    code = """
        import sys, efjax, runs

        options = {"seeds": 2, "snapshot_every": 4 * runs.N, "checkpoint": "run.ckpt"}
        runs.solve(runs.BOWLS, efjax.ef_pd(runs.N), generations=int(sys.argv[1]), **options)
    """
    for generations in (5, 10):
        assert python(code, generations).wait() == 0
        assert saved_generations(path).tolist() == [generations] * 2
    options = {"algorithm": efjax.ef_pd(N), "generations": 15, "seeds": 2, "snapshot_every": 4 * N}
    assert_same_bits(solve(checkpoint=path, **options), solve(**options))


@posix
def test_a_kill_from_outside_at_any_moment(path, python):
    child = python("""
        import runs
        from efjax.runner import checkpoint, engines

        checkpoint.SAVING_SHARE = 1
        checkpoint.SAVE_SECONDS = engines.STRETCH_SECONDS = 0  # so it is writing most of the time
        runs.solve(generations=10**6, seeds=2, checkpoint="run.ckpt")
    """)
    while not path.exists() or saved_generations(path).max() < 20:
        assert child.poll() is None
        time.sleep(0.01)
    child.kill()
    assert child.wait() == -signal.SIGKILL
    options = {"generations": int(saved_generations(path).max()) + 5, "seeds": 2}
    assert_same_bits(solve(checkpoint=path, **options), solve(**options))
    assert os.listdir(path.parent) == [path.name]


@posix
def test_a_kill_in_the_middle_of_a_write(path, python):
    child = python("""
        import os, pathlib, signal, runs
        from efjax.runner import checkpoint, journal, program_store

        checkpoint.SAVE_SECONDS, checkpoint.SAVING_SHARE = 0, 1e9
        journal.SYNC_SECONDS = float("nan")  # never
        program_store.save = lambda *_: None  # its writes would count too
        sync, writes = os.fsync, []
        counted = runs.Counted()

        def die_in_the_sixth(file):
            writes.append(file)
            if len(writes) == 6:
                pathlib.Path("calls").write_text(str(counted.calls))
                os.ftruncate(file, 1000)
                os.kill(os.getpid(), signal.SIGKILL)
            sync(file)

        os.fsync = die_in_the_sixth
        runs.solve(runs.python_bowls(counted), checkpoint="run.ckpt")
    """)
    assert child.wait() == -signal.SIGKILL
    assert len(list(path.parent.glob(".*.part"))) == 1
    busy = path.with_name(f".run.ckpt.{storage._writer(os.getppid())}.00.part")  # its writer lives
    elsewhere = path.with_name(".run.ckpt.00000000-99999999.00.part")  # and so may this one's
    busy.touch()
    elsewhere.touch()
    counted = Counted()
    whole = solve(python_bowls())
    assert_same_bits(solve(python_bowls(counted), checkpoint=path), whole)
    made = int(path.with_name("calls").read_text())
    assert N < made == whole.evaluations - (counted.calls - WITNESS) < whole.evaluations
    assert set(path.parent.iterdir()) == {path, busy, elsewhere, path.with_name("calls")}


@pytest.mark.parametrize("error", [KeyboardInterrupt(), ZeroDivisionError()])
@pytest.mark.parametrize("call", [5, 3 * N, 3 * N + 1, 8 * N + 2])
def test_a_python_objective_loses_only_the_call_under_way(error, call, path):
    with pytest.raises(type(error)):
        solve(python_bowls(Counted(call, raiser(error))), seeds=2, checkpoint=path)
    counted = Counted()
    resumed = solve(python_bowls(counted), seeds=2, checkpoint=path)
    assert counted.calls == resumed.evaluations.sum() - (call - 1) + WITNESS
    assert_same_bits(resumed, solve(python_bowls(), seeds=2))


@posix
@pytest.mark.parametrize("cores", [1, 2])
def test_ctrl_c_saves_what_has_been_computed(cores, path, monkeypatch):
    def interrupting(self, run, evaluations):
        self.observers[0].evaluated(self, run, evaluations)
        if run.seed == 0 and run.generations == 7:
            os.kill(os.getpid(), signal.SIGINT)

    options = {"seeds": 3, "devices": jax.devices("cpu")[:1]}
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job has none
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(jax_backend.JaxBackend, "notify", interrupting)
        patch.setattr(checkpoint, "SAVE_SECONDS", 1e6)
        patch.setattr(engines, "STRETCH_SECONDS", 0)
        patch.setattr(memory, "cores", lambda: cores)
        solve(generations=10**5, checkpoint=path, **options)
    signal.signal(signal.SIGINT, handler)
    options["generations"] = reached = int(saved_generations(path).max())
    assert 7 <= reached < 10**5
    assert_same_bits(solve(checkpoint=path, **options), solve(**options))


def test_a_larger_budget_and_more_seeds_pay_only_for_what_is_new(path):
    first = solve(python_bowls(), generations=2, seeds=[1, 5], checkpoint=path)
    counted = Counted()
    more = solve(python_bowls(counted), seeds=2, checkpoint=path)
    new = more.evaluations.sum() - first.evaluations[0]
    assert counted.calls == new + WITNESS
    assert_same_bits(more, solve(python_bowls(), seeds=2))
    assert_same_bits(more, solve(python_bowls(counted), seeds=2, checkpoint=path))
    solve(python_bowls(counted), generations=2, seeds=[5], checkpoint=path)
    assert counted.calls == new + 3 * WITNESS, "nothing was repeated, and seed 5 was kept"


def assert_refused(path, cause, **options):
    before = path.read_bytes()
    with pytest.raises(efjax.FileFormatError, match=cause):
        solve(checkpoint=path, **options)
    assert path.read_bytes() == before


def like_bowls(objective=bowls, upper=5.0, **options):
    return efjax.Problem(objective, np.full(3, -5.0), upper, args=2.0, **options)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"problem": like_bowls(lambda x, c: bowls(x, c + 0.1))}, "other values"),
        ({"problem": like_bowls(upper=6)}, "bounds"),
        ({"problem": like_bowls(maximize=True)}, "maximize"),
        ({"problem": like_bowls(integer=True)}, "integer"),
        ({"problem": BOWLS.with_args(3.0)}, "args"),
        ({"problem": python_bowls()}, "name"),
        ({"algorithm": efjax.nsga2(N)}, "'moead' there and 'nsga2' here"),
        ({"algorithm": efjax.moead(N, scale=0.7)}, "scale is '0.5' there and '0.7' here"),
        ({"algorithm": efjax.moead(N - 2)}, "population"),
        ({"initial": np.ones(3)}, "initial"),
        ({"snapshot_every": N}, "snapshot_every"),
        ({"generations": 4}, f"already spent {6 * N}"),
    ],
)
def test_another_run_is_refused(change, cause, path):
    solve(checkpoint=path)
    assert_refused(path, cause, **change)


def test_another_precision_is_refused(path):
    solve(checkpoint=path)
    with jax.enable_x64(True):
        assert_refused(path, "'float32' there and 'float64' here")


def test_another_python_function_is_refused(path):
    solve(python_bowls(name=None), checkpoint=path)
    assert_refused(
        path, "'bowls' there and 'Counted' here", problem=python_bowls(Counted(), name=None)
    )
    solve(python_bowls(Counted(1 + WITNESS, pytest.fail), name="bowls"), checkpoint=path)
    solve(python_bowls(Counted(1, pytest.fail), name="bowls"), checkpoint=path, verify=False)


def test_a_damaged_file_is_refused(path):
    solve(checkpoint=path)
    whole = path.read_bytes()
    x = whole.index(storage.read(path, "checkpoint")[1]["history/1/shares"].tobytes())
    flipped = whole[:x] + b"\x01" + whole[x + 1 :]
    for content in (b"", b"notes", whole[: len(whole) // 2], whole[:-1], flipped):
        path.write_bytes(content)
        assert_refused(path, "truncated, damaged")


def test_a_newer_format_or_another_layout_is_refused(path):
    solve(checkpoint=path)
    header, arrays = storage.read(path, "checkpoint")
    storage.write(path, "checkpoint", header | {"version": storage.FORMAT_VERSION + 1}, arrays)
    assert_refused(path, "Upgrade efjax")
    storage.write(path, "checkpoint", header, arrays | {"state/2/2": np.zeros((1, 2))})
    assert_refused(path, "another layout")
    solve().save(path)
    assert_refused(path, "efjax-result file")


def test_a_bad_path_shows_before_any_evaluation(path):
    problem = python_bowls(Counted(1, pytest.fail))
    with pytest.raises(efjax.FileFormatError, match="is a folder"):
        efjax.minimize(problem, MOEAD, checkpoint=path.parent)
    path.touch()
    with pytest.raises(OSError, match=r"run\.ckpt"):
        efjax.minimize(problem, MOEAD, checkpoint=path / "inside")
