"""A free worker gets a candidate at once."""

import multiprocessing
import os
import signal
import threading
import time
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from runs import BOWLS, N, bowls, python_bowls, solve

import efjax
from efjax.runner import python_backend


def assert_sound(result, evaluations):
    log = result.log
    assert result.evaluations.tolist() == [evaluations] * len(result)
    assert set(result.reason) == {"evaluations"}
    for x, f in zip(log.x, log.f, strict=True):
        assert len(np.unique(x, axis=0)) == evaluations
        np.testing.assert_array_equal(f, [bowls(row, 2.0) for row in x])


def test_the_others_go_on_while_one_call_lasts_to_the_end():
    calls, is_near_the_end, lock = [], threading.Event(), threading.Lock()

    def simulate(x, centre):
        with lock:
            calls.append(x)
            count = len(calls)
        if count == 8 * N:
            is_near_the_end.set()
        if count in (2, 2 * N):  # in the first sample, and in a generation
            assert is_near_the_end.wait(120)
        return bowls(x, centre)

    with ThreadPoolExecutor(4) as pool:
        problem = python_bowls(simulate, executor=pool)
        result = solve(problem, efjax.nsga2(N), generations=9, seeds=2, asynchronous=True)
    assert result.evaluations.sum() == len(calls) == len(np.unique(calls, axis=0))
    assert (result.evaluations <= 10 * N).all()
    assert (result.evaluations > 9 * N).all()
    assert np.sqrt(result.front()[1]).sum(axis=1).mean() < 1.15 * 12**0.5


def test_more_workers_than_a_first_sample_are_all_used():
    together = threading.Barrier(3 * N)

    def simulate(x, centre):
        if not together.broken and together.wait(120) == 0:
            threading.Timer(0.5, together.abort).start()
        return bowls(x, centre)

    with ThreadPoolExecutor(3 * N) as pool:
        assert_sound(
            solve(python_bowls(simulate, executor=pool), generations=2, asynchronous=True), 3 * N
        )


@pytest.mark.parametrize("ending", ["callback", "error"])
def test_the_calls_under_way_are_kept_however_the_run_ends(ending, tmp_path):
    finished, is_over = [], threading.Event()

    def simulate(x, centre):
        if len(finished) == N and not is_over.is_set() and slow.acquire(blocking=False):
            is_over.wait(120)
            time.sleep(0.2)
        finished.append(x)
        return bowls(x, centre)

    def callback(result):
        if result.evaluations[0] < 3 * N:
            return False
        is_over.set()
        return ending == "callback" or 1 / 0

    slow, options = threading.Lock(), {"checkpoint": tmp_path / "a.ckpt", "asynchronous": True}
    with ThreadPoolExecutor(3) as pool:
        problem = python_bowls(simulate, executor=pool)
        try:
            result = solve(problem, generations=20, callback=callback, **options)
        except ZeroDivisionError:
            result = efjax.last_result()
    assert result.reason == ("callback" if ending == "callback" else "interrupted")
    assert result.evaluations == efjax.Result.load(tmp_path / "a.ckpt").evaluations == len(finished)


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
def test_a_killed_run_loses_nothing_and_keeps_its_budget(tmp_path, python):
    child = python("""
        import os, signal, threading, time, runs
        from concurrent.futures import ThreadPoolExecutor

        lock, calls = threading.Lock(), []

        def simulate(x, centre):
            with lock:
                calls.append(x)
                if (count := len(calls)) == 5 * runs.N:
                    os.kill(os.getpid(), signal.SIGKILL)
            if count == 3:
                time.sleep(600)
            return runs.bowls(x, centre)

        problem = runs.python_bowls(simulate, executor=ThreadPoolExecutor(2))
        runs.solve(problem, generations=7, checkpoint="run.ckpt", asynchronous=True)
    """)
    assert child.wait() == -signal.SIGKILL
    saved = efjax.Result.load(tmp_path / "run.ckpt")
    assert saved.evaluations == 5 * N - 2, "all but the hung call, and the one that killed"
    for asynchronous in (True, False):
        calls, path = [], tmp_path / f"{asynchronous}.ckpt"
        for suffix in ("", ".journal"):
            path.with_name(path.name + suffix).write_bytes(
                (tmp_path / f"run.ckpt{suffix}").read_bytes()
            )
        with (
            ThreadPoolExecutor(2) as pool,
            pytest.warns(efjax.SearchWarning, match="code has changed"),
        ):
            problem = python_bowls(
                lambda x, c, calls=calls: calls.append(x) or bowls(x, c), executor=pool
            )
            result = solve(
                problem, generations=7, checkpoint=path, asynchronous=asynchronous, verify=False
            )
        assert 6 * N < result.evaluations == saved.evaluations + len(calls) <= 8 * N
        assert len(np.unique([*saved.log.x[0], *calls], axis=0)) == result.evaluations


@pytest.mark.slow
def test_auto_overlaps_on_processes_with_constraints_that_show_late():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        problem = python_bowls(limited_bowls, executor=pool)
        result = efjax.minimize(problem, evaluations=90, asynchronous=True)
    assert_sound(result, 90)
    x, f = result.front()
    assert x[:, 0].min() >= 1
    assert np.median(np.sqrt(f).sum(axis=1)) < 1.05 * 12**0.5
    assert np.mean(result.history.shares[0, :, result.history.members.index("model")]) > 0.4


def limited_bowls(x, centre):
    return efjax.Evaluation(bowls(x, centre), 1 - x[0])


def test_dask_workers_may_join_and_leave(tmp_path):
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(tmp_path)}

    def simulate(x, centre):
        time.sleep(0.03)
        return [(x**2).sum(), ((x - centre) ** 2).sum()]

    def rescale(result):
        """Two workers join; once they have both worked, two leave."""
        started = client.run(lambda dask_worker: dask_worker.state.executed_count)
        if not sizes or (sizes == [3] and len(started) == 3 and min(started.values())):
            sizes.append(1 if sizes else 3)
            cluster.scale(sizes[-1])
            return False
        if sizes == [3, 1] and len(started) == 1:
            sizes.append(result.evaluations[0])
        return len(sizes) == 3 and result.evaluations[0] > sizes[2] + N

    options, sizes = {"threads_per_worker": 2, "processes": False, "protocol": "tcp"}, []
    cluster = distributed.LocalCluster(n_workers=1, **options, **local)
    with cluster, distributed.Client(cluster) as client:
        problem = python_bowls(simulate, executor=client)
        result = solve(problem, generations=300, callback=rescale, asynchronous=True)
    assert (result.reason, result.failures) == ("callback", 0)
    assert len(np.unique(result.log.x[0], axis=0)) == result.evaluations


def test_a_synchronous_run_says_once_that_its_workers_idle(monkeypatch, recwarn):
    monkeypatch.setattr(python_backend, "LEAST_LOST_SECONDS", 0.2)
    calls = []

    def simulate(x, centre):
        calls.append(x)
        time.sleep(0.4 if len(calls) % N == 1 else 0)
        return bowls(x, centre)

    with ThreadPoolExecutor(N) as pool:
        solve(python_bowls(simulate, executor=pool), generations=3)
    (warning,) = recwarn
    assert warning.category is efjax.SearchWarning
    assert "12 workers have been busy" in str(warning.message)
    assert "`asynchronous=True`" in str(warning.message)


@pytest.mark.parametrize(
    ("problem", "advice"),
    [
        (BOWLS, "has none"),
        (python_bowls(), "has none"),
        (python_bowls(executor=Executor()), "`workers=`"),
        (python_bowls(executor=ThreadPoolExecutor(2), noisy=True), "Under noise, auto"),
    ],
)
def test_what_cannot_overlap_is_refused(problem, advice):
    with pytest.raises(ValueError, match=advice):
        efjax.minimize(problem, evaluations=100, asynchronous=True)
