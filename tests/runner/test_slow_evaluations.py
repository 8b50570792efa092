"""No finished evaluation is lost, and none is spent on a repeat."""

import multiprocessing
import os
import pathlib
import signal
import threading
import time
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from runs import MOEAD, Counted, N, assert_same_bits, bowls, python_bowls, solve

import efjax

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")


@pytest.mark.parametrize(
    ("space", "size"),
    [
        (efjax.Integer([0] * 3, 4), 125),
        (
            {
                "order": efjax.Permutation(4),
                "flags": efjax.Binary(1),
                "kind": efjax.Choice(["a", "b", "c"]),
            },
            144,
        ),
        (efjax.Choice([1, 2, 3]), 3),
    ],
    ids=["integers", "mixed", "tiny"],
)
def test_a_run_ends_when_the_space_is_used_up(space, size):
    calls = []

    def objective(x):
        calls.append(repr(x))
        return np.random.default_rng(len(calls)).random(2)

    problem = efjax.Problem.from_numpy(objective, space=space, objectives=2)
    result = efjax.minimize(problem, efjax.nsga2(N), evaluations=2000)[0]
    assert len(calls) == len(set(calls)) == result.evaluations == size
    assert result.reason == "exhausted"


@posix
def test_a_kill_in_mid_generation_loses_no_evaluation(tmp_path, python):
    child = python("""
        import os, signal, runs

        die = lambda: os.kill(os.getpid(), signal.SIGKILL)
        runs.solve(runs.python_bowls(runs.Counted(2 * runs.N + 6, die)), checkpoint="run.ckpt")
    """)
    assert child.wait() == -signal.SIGKILL
    with (tmp_path / "run.ckpt.journal").open("a") as journal:
        journal.write('[0, "cut sho')
    whole, counted = solve(python_bowls()), Counted()
    assert_same_bits(solve(python_bowls(counted), checkpoint=tmp_path / "run.ckpt"), whole)
    assert counted.calls == whole.evaluations - (2 * N + 5) + 1, "and one to know the objective"
    assert os.listdir(tmp_path) == ["run.ckpt"]


def lethal(x, folder):
    """The call after the 16th kills its worker, once. Each that finishes leaves a file."""
    folder = pathlib.Path(folder)
    if len(list(folder.glob("done*"))) >= N + 4 and not (folder / "killed").exists():
        (folder / "killed").write_text(repr(x))
        os._exit(1)
    with (folder / f"done{x.tobytes().hex()}").open("a") as file:
        file.write(".")
    return bowls(x, 2.0)


def test_a_dead_worker_is_named_and_the_rest_is_kept(tmp_path):
    def run():
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            problem = python_bowls(lethal, args=str(tmp_path), executor=pool)
            return solve(problem, generations=2, checkpoint=tmp_path / "run.ckpt", verify=False)

    with pytest.raises(BrokenExecutor, match="in flight") as caught:
        run()
    assert (tmp_path / "killed").read_text() in str(caught.value)
    assert_same_bits(run(), solve(python_bowls(), generations=2))
    assert {file.read_text() for file in tmp_path.glob("done*")} == {"."}


def test_a_dask_cluster_outlives_a_killed_worker(tmp_path):
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(tmp_path)}

    def simulate(x, folder):
        """Sent by value, so the workers need not import JAX."""
        marks = pathlib.Path(folder)
        if len(list(marks.glob("done*"))) >= 16 and not (marks / "killed").exists():
            (marks / "killed").touch()
            os._exit(1)
        (marks / f"done{x.tobytes().hex()}").touch()
        return [(x**2).sum(), ((x - 2.0) ** 2).sum()]

    cluster = distributed.LocalCluster(n_workers=2, threads_per_worker=1, **local)
    with cluster, distributed.Client(cluster) as client:
        problem = python_bowls(
            simulate, args=str(tmp_path), executor=client.get_executor(pure=False)
        )
        assert problem.host.workers == 2
        result = solve(problem, generations=2, checkpoint=tmp_path / "run.ckpt")
    assert (tmp_path / "killed").exists()
    assert_same_bits(result, solve(python_bowls(), generations=2))


def test_rows_are_told_as_they_come(tmp_path):
    def reopened(checkpoint=tmp_path / "run.ckpt"):
        return efjax.AskTell([-5] * 3, 5, objectives=2, algorithm=MOEAD, checkpoint=checkpoint)

    whole = reopened(None)
    for _ in range(2):
        x = reopened().ask()
        f = np.array([bowls(row, 2.0) for row in x])
        reopened().tell(f[[7, 2]], rows=[7, 2])
        reopened().tell(f[5], rows=5)
        assert reopened().pending.tolist() == [0, 1, 3, 4, 6, 8, 9, 10, 11]
        assert reopened().result().evaluations == whole.evaluations + 3
        for rows, advice in {
            (0, 7): "Row 7 is told twice",
            (0, 0): "twice",
            (0, N): "not in",
        }.items():
            with pytest.raises(ValueError, match=advice):
                reopened().tell(f[:2], rows=rows)
        reopened().tell(f[reopened().pending])
        assert not len(reopened().pending)
        np.testing.assert_array_equal(whole.ask(), x)
        whole.tell(f)
    assert_same_bits(reopened().result(), whole.result())


@pytest.mark.parametrize("failures", [3, 2 * N + 3])
def test_constraints_may_fail_as_one_nan_even_at_first(failures):
    calls = []

    def simulate(x, centre):
        calls.append(x)
        failed = len(calls) <= failures or len(calls) % 7 == 0
        return efjax.Evaluation(bowls(x, centre), np.nan if failed else 1 - x[:2])

    with pytest.warns(efjax.SearchWarning, match="counted as failures"):
        result = solve(python_bowls(simulate), generations=12)
    assert result.failures == sum(n <= failures or n % 7 == 0 for n in range(1, len(calls) + 1))
    assert result.front()[0][:, :2].min() >= 1


def test_the_warning_names_the_constraints_that_are_missed():
    def limits(x, centre):
        return {"stress": x[0] - 9, "mass": 7 - x[1], "cost": 0.5}

    with pytest.warns(efjax.SearchWarning, match=r"misses mass by 2(\.0\d)?, cost by 0\.5\. "):
        solve(python_bowls(constraints=limits), generations=30)


@posix
def test_ctrl_c_keeps_the_calls_that_a_pool_has_under_way():
    finished, all_started = [], threading.Barrier(4)

    def simulate(x, centre):
        if all_started.wait(60) == 0:
            os.kill(os.getpid(), signal.SIGINT)
        time.sleep(0.3)
        finished.append(x)
        return bowls(x, centre)

    class SlowToSubmit(ThreadPoolExecutor):
        def submit(self, *call):
            future = super().submit(*call)
            time.sleep(0.05)  # so that the signal comes before efjax has the future
            return future

    handler = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job has none
    with SlowToSubmit(4) as pool, pytest.raises(KeyboardInterrupt):
        solve(python_bowls(simulate, executor=pool))
    signal.signal(signal.SIGINT, handler)
    assert efjax.last_result().evaluations == len(finished) == 4


def test_dask_keeps_the_calls_beside_one_that_raises_and_tells_of_late_workers(tmp_path):
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(tmp_path)}

    def simulate(x, folder):
        try:
            pathlib.Path(folder, "raised").touch(exist_ok=False)
        except FileExistsError:
            pathlib.Path(folder, f"called-{x[0]}").touch()
            time.sleep(0.3)
            return [x[0], -x[0]]
        raise ZeroDivisionError

    cluster = distributed.LocalCluster(
        n_workers=1, threads_per_worker=4, processes=False, protocol="tcp", **local
    )
    with cluster, distributed.Client(cluster) as client:
        with pytest.raises(ZeroDivisionError):
            solve(python_bowls(simulate, args=str(tmp_path), executor=client))
        # The freed thread may take one more call before the error arrives.
        assert 3 <= efjax.last_result().evaluations == len(list(tmp_path.glob("called-*")))

        def grow(result):
            cluster.scale(4)
            client.wait_for_workers(4)

        with pytest.warns(efjax.SearchWarning, match="now has 16 workers.*began with 4"):
            solve(python_bowls(executor=client), generations=2, callback=grow)
