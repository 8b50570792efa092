"""A hung call is one failure, and the run goes on."""

import contextlib
import multiprocessing
import threading
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from runs import N, answer, assert_same_bits, bowls, python_bowls, solve

import efjax
from efjax.problems import calls, host

pytestmark = pytest.mark.filterwarnings("ignore:.*counted as failures")
STARTS = np.array([[4.5, 4.5, 4.5]])


def hangs_at_the_start(x, centre):
    if np.array_equal(x, STARTS[0]):
        threading.Event().wait()
    return bowls(x, centre)


def fails_at_the_start(x, centre):
    return np.nan if np.array_equal(x, STARTS[0]) else bowls(x, centre)


@contextlib.contextmanager
def dask():
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": None, "protocol": "tcp", "processes": False}
    cluster = distributed.LocalCluster(n_workers=1, threads_per_worker=1, **local)
    with cluster, distributed.Client(cluster) as client:
        yield client


@pytest.mark.parametrize(
    "pool",
    [
        contextlib.nullcontext,
        lambda: ThreadPoolExecutor(1),
        pytest.param(
            lambda: ProcessPoolExecutor(1, multiprocessing.get_context("spawn")),
            marks=pytest.mark.slow,
        ),
        pytest.param(dask, marks=pytest.mark.slow),
    ],
    ids=["no executor", "threads", "processes", "dask"],
)
def test_a_hung_call_is_a_failure_and_frees_its_only_worker(pool):
    with pool() as executor:
        problem = python_bowls(hangs_at_the_start, executor=executor, timeout=1)
        result = solve(problem, generations=2, initial=STARTS)
    assert result.failures == 1
    expected = solve(python_bowls(fails_at_the_start), generations=2, initial=STARTS)
    assert_same_bits(answer(result), answer(expected))


def test_an_endless_loop_is_stopped_and_errors_still_arrive():
    has_left = threading.Event()

    def spins(x, centre):
        try:
            while True:
                pass
        finally:
            has_left.set()

    assert np.isnan(python_bowls(spins, timeout=0.2).evaluate(np.zeros(3))).all()
    assert has_left.wait(60)
    with pytest.raises(ZeroDivisionError):
        python_bowls(lambda x, centre: 1 / 0, timeout=60).evaluate(np.zeros(3))


def test_a_worker_that_cannot_time_its_call_is_given_up(monkeypatch):
    """As when compiled code holds the interpreter's lock."""
    monkeypatch.setattr(host, "call_within", lambda seconds, call, *job: call(*job))
    monkeypatch.setattr(calls, "GRACE_SECONDS", 0)
    release = threading.Event()

    def stuck(x, centre):
        if np.array_equal(x, STARTS[0]):
            release.wait()
        return bowls(x, centre)

    with ThreadPoolExecutor(2) as two, ThreadPoolExecutor(1) as one:
        try:
            result = solve(python_bowls(stuck, executor=two, timeout=1), initial=STARTS)
            with pytest.raises(TimeoutError, match="Every worker is stuck"):
                solve(python_bowls(stuck, executor=one, timeout=0.1), initial=STARTS)
        finally:
            release.set()
    assert (result.failures, result.reason) == (1, "evaluations")


def test_workers_limits_an_executor_that_does_not_tell():
    class Opaque(Executor):
        def submit(self, *call):
            held.append(pool.submit(*call))
            most.append(sum(not future.done() for future in held))
            return held[-1]

    def in_threes(x, centre):
        together.wait(60)
        return bowls(x, centre)

    held, most, together = [], [], threading.Barrier(3)
    with ThreadPoolExecutor(N) as pool:
        solve(python_bowls(in_threes, executor=Opaque(), workers=3), generations=0)
    assert max(most) <= 3
    assert len(held) == N


@pytest.mark.parametrize(
    ("options", "advice"),
    [
        ({"workers": 4}, r"ThreadPoolExecutor\(4\)"),
        ({"workers": 0, "executor": Executor()}, "at least 1"),
        ({"timeout": 0}, "above 0"),
        ({"timeout": "1 min"}, "must be a number"),
        ({"timeout": 1, "vectorized": True}, "drop `timeout`"),
    ],
)
def test_faulty_limits_are_refused(options, advice):
    with pytest.raises(ValueError, match=advice):
        efjax.Problem.from_numpy(bowls, 0, 1, objectives=2, **options)
