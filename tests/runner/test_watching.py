"""Callbacks, deadlines, patience, the log, and Ctrl-C."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from runs import (
    BOWLS,
    MOEAD,
    Counted,
    N,
    assert_same_bits,
    assert_same_run,
    bowls,
    python_bowls,
    raiser,
    solve,
)

import efjax

both = pytest.mark.parametrize("problem", [BOWLS, python_bowls()], ids=["jax", "python"])


@pytest.fixture
def clock(monkeypatch):
    """It stands still until it is moved."""
    now = [0.0]
    monkeypatch.setattr("time.monotonic", lambda: now[0])
    return now


@both
def test_a_callback_watches_all_seeds_and_changes_nothing(problem):
    seen = []
    watched = solve(problem, generations=60, seeds=2, callback=seen.append)
    assert_same_bits(watched, solve(problem, generations=60, seeds=2))
    assert len(seen) >= 20
    assert [result.reason.tolist() for result in (seen[0], watched)] == [
        ["running"] * 2,
        ["evaluations"] * 2,
    ]
    assert_same_bits(seen[7].f, solve(problem, generations=7, seeds=2).f)


@both
def test_a_callback_stops_the_runs(problem):
    result = solve(problem, generations=10**5, callback=lambda r: r.evaluations[0] > 5 * N)
    assert result[0].reason == "callback"
    assert 5 * N < result.evaluations <= 6 * N
    assert "callback" in repr(result)


def test_seconds_end_jax_runs_equally_far(clock):
    def tick(result):
        clock[0] += 1

    result = efjax.minimize(BOWLS, MOEAD, seeds=3, seconds=4.5, callback=tick)
    assert result.reason.tolist() == ["seconds"] * 3
    assert result.evaluations.tolist() == [5 * N] * 3


@pytest.mark.parametrize("calls", [5, N + 5])
def test_seconds_end_a_python_run_in_mid_generation_and_keep_its_values(clock, calls):
    def slow(x, centre):
        clock[0] += 1
        return bowls(x, centre)

    result = solve(python_bowls(slow), seconds=calls, record=True)[0]
    assert (result.reason, result.evaluations, result.failures) == ("seconds", calls, 0)
    np.testing.assert_array_equal(result.front()[1].min(axis=0), result.log.f.min(axis=0))


def test_patience_ends_each_run_when_its_front_has_settled(tmp_path):
    options = {"generations": 10**4, "patience": 20 * N}
    result = solve(seeds=3, **options)
    assert result.reason.tolist() == ["patience"] * 3
    assert len(set(result.evaluations.tolist())) > 1
    np.testing.assert_allclose(np.sqrt(result.front()[1] / 3).sum(axis=1), 2, atol=0.1)
    options["checkpoint"] = tmp_path / "run.ckpt"
    solve(callback=lambda r: r.evaluations[0] > result.evaluations[0] - 15 * N, **options)
    assert_same_bits(solve(**options).f, result.f[:1])


@both
def test_the_log_has_every_evaluation_in_order(problem, tmp_path):
    solve(problem, generations=2, record=True, checkpoint=tmp_path / "run.ckpt")
    result = solve(problem, generations=20, record=True, checkpoint=tmp_path / "run.ckpt")[0]
    assert result.log.f.shape == (result.evaluations, 2)
    assert_same_run(result.log.f, problem.evaluate(result.log.x))
    assert_same_bits(result.log.x[:N], solve(problem, generations=0, record=True).log.x[0])
    assert_same_bits(result.f, solve(problem, generations=20).f[0])


def test_after_ctrl_c_the_result_so_far_is_there():
    with pytest.raises(KeyboardInterrupt, match="last_result"):
        solve(python_bowls(Counted(2 * N + 4, raiser(KeyboardInterrupt()))), seeds=2)
    result = efjax.last_result()
    assert (result.reason.tolist(), result.evaluations.tolist()) == (["interrupted"], [2 * N + 3])
    calls = itertools.count()
    with pytest.raises(KeyboardInterrupt):
        solve(seeds=2, callback=lambda r: next(calls) == 3 and raiser(KeyboardInterrupt())())
    assert_same_bits(efjax.last_result().f, solve(seeds=2, generations=3).f)


@pytest.mark.parametrize(
    ("options", "error", "advice"),
    [
        ({"progress": print}, TypeError, "`callback=`"),
        ({"callback": True}, TypeError, "Pass a function"),
        ({"seconds": -1}, ValueError, "`seconds`"),
        ({"patience": 0}, ValueError, "`patience`"),
        (
            {"record": True, "generations": 10**8, "seeds": 99},
            MemoryError,
            "`record` needs.*Drop it",
        ),
    ],
)
def test_bad_requests_are_refused(options, error, advice):
    with pytest.raises(error, match=advice):
        solve(**options)


def test_patience_waits_for_a_noisy_answer_to_be_measured_again():
    def noisy(x, level, key):
        return jnp.array(bowls(x, 0.5)) + level * jax.random.normal(key, (2,))

    problem = efjax.Problem(noisy, jnp.full(3, -5.0), 5.0, args=0.05, noisy=True)
    result = efjax.minimize(problem, efjax.auto(N), evaluations=3_000, patience=100, seeds=2)
    assert (result.evaluations > 1_500).all()
    for run in result:
        x, f = run.front()
        assert len(f) == run.valid.sum()
        assert np.median(x.std(axis=1)) < 0.1, "the best trade-offs lie on the diagonal"
