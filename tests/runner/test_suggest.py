"""Candidates that go out one by one, and values that come back in any order."""

import numpy as np
import pandas as pd
import pytest
from runs import MOEAD, N, assert_same_bits, bowls, raiser

import efjax
from efjax import storage


def optimizer(**options):
    return efjax.AskTell(np.full(3, -5.0), 5.0, **{"objectives": 2, "algorithm": MOEAD} | options)


def values(x):
    return np.array([bowls(row, 2.0) for row in x])


def error(f):
    """The mean distance from the front, on which the roots of the two objectives sum to √12."""
    return np.mean(np.sqrt(f).sum(axis=1) - 12**0.5)


def with_workers(reopened, workers, steps):
    """Keeps so many candidates out, of which a random one comes back at a time."""
    generator, out, given = np.random.default_rng(0), {}, []
    for _ in range(steps):
        numbers, x = reopened().suggest(workers - len(out))
        out |= dict(zip(numbers.tolist(), x, strict=True))
        given += list(x)
        number = generator.choice(list(out))
        reopened().observe(number, bowls(out.pop(number), 2.0))
    return np.array(given), out


def test_one_at_a_time_makes_the_run_of_ask_and_tell():
    single, batched = optimizer(algorithm=efjax.nsga2(N)), optimizer(algorithm=efjax.nsga2(N))
    given, _ = with_workers(lambda: single, 1, 4 * N)
    for _ in range(5):
        batched.tell(values(batched.ask()))
    without_repeats = list(dict.fromkeys(map(tuple, batched.result().log.x)))
    np.testing.assert_array_equal(given, without_repeats[: 4 * N])


def test_many_candidates_are_out_and_none_comes_twice():
    search = optimizer()
    given, out = with_workers(lambda: search, 2 * N + 5, 500)
    assert len(np.unique(given, axis=0)) == len(given)
    assert dict(zip(search.out[0].tolist(), search.out[1].tolist(), strict=True)) == {
        number: x.tolist() for number, x in out.items()
    }
    result = search.result()
    assert result.evaluations == search.evaluations == len(result.log.f) == 500
    np.testing.assert_array_equal(result.log.f, values(result.log.x))
    np.testing.assert_array_equal(result.f, values(result.x))
    random = values(np.random.default_rng(0).uniform(-5, 5, (500, 3)))
    assert error(result.front()[1]) < error(random[efjax.nondominated_rank(random) == 0]) / 2


def test_a_restart_between_any_two_calls_changes_nothing(tmp_path):
    kept = optimizer()
    expected = with_workers(lambda: kept, N + 3, 2 * N + 3)[0]
    given = with_workers(lambda: optimizer(checkpoint=tmp_path / "a.ckpt"), N + 3, 2 * N + 3)[0]
    np.testing.assert_array_equal(given, expected)
    assert_same_bits(optimizer(checkpoint=tmp_path / "a.ckpt").result(), kept.result())
    assert_same_bits(efjax.Result.load(tmp_path / "a.ckpt").log, kept.result().log)


def test_a_refused_call_changes_nothing(tmp_path, monkeypatch):
    search, twin = optimizer(checkpoint=tmp_path / "a.ckpt"), optimizer()
    for each in (search, twin):
        f = values(each.suggest(N + 2)[1])
        each.observe([4, 1], f[[4, 1]])
    before = (tmp_path / "a.ckpt").read_bytes()
    for numbers, advice in {
        (0, 4): "4 has been observed",
        (0, N + 2): "14 has not been suggested",
        (0, 0): "0 is listed twice",
        (0, -1): "whole number",
        (0, 2, 3): r"observe\(\) got the shape \(2, 2\)",
    }.items():
        with pytest.raises(ValueError, match=advice):
            search.observe(numbers, f[:2])
    with pytest.raises(ValueError, match=r"`x` has 7 in row 1.*outside its bounds"):
        search.add([[0, 0, 0], [0, 7, 0]], f[:2])
    with pytest.raises(ValueError, match="same constraints"):
        search.add([0, 0, 0], f[0], g=[1.0])
    with monkeypatch.context() as patch, pytest.raises(OSError, match="disk full"):
        patch.setattr(storage, "write", raiser(OSError("disk full")))
        search.suggest(N)
    assert (tmp_path / "a.ckpt").read_bytes() == before
    assert_same_bits(search.suggest(N), twin.suggest(N))
    assert_same_bits(search.result(), twin.result())


@pytest.mark.parametrize("batches", [0, 2])
def test_added_candidates_count_and_are_bred_from(batches):
    search, best = optimizer(), np.linspace(0, 2, 2 * N)[:, None] * np.ones(3)
    for _ in range(batches):
        search.tell(values(search.ask()))
    table = pd.DataFrame(np.hstack([best, values(best)]), columns=["x1", "x2", "x3", "f1", "f2"])
    search.add(table, table[::-1])
    search.add(best[0], values(best)[0])  # it was paid for twice, so it counts twice
    assert search.evaluations == batches * N + 2 * N + 1
    np.testing.assert_allclose(error(search.result().front()[1]), 0, atol=1e-9)
    assert error(values(search.suggest(N)[1])) < 2  # that of random rows is about 7


def test_a_batch_from_ask_waits_beside_suggestions(tmp_path):
    def reopened():
        return optimizer(checkpoint=tmp_path / "a.ckpt")

    seen = []
    for _ in range(3):
        batch = reopened().ask()
        numbers, x = reopened().suggest(3)
        reopened().add(batch[0], values(batch)[0])
        np.testing.assert_array_equal(reopened().ask(), batch)
        reopened().tell(values(batch))
        with pytest.raises(RuntimeError, match=r"Call ask\(\)"):
            reopened().tell(values(batch))
        reopened().withdraw(numbers[0])
        reopened().observe(numbers[1:], values(x[1:]))
        seen += [*batch, *x[1:]]
    assert len(np.unique(seen, axis=0)) == len(seen) == reopened().evaluations - 3
    assert not len(reopened().out[0])


def test_a_space_that_is_all_out_is_said_to_be_used_up():
    search = efjax.AskTell(space=efjax.Integer([0] * 3, 4), objectives=2, algorithm=efjax.nsga2(N))
    numbers, x = search.suggest(N + 8)
    search.observe(numbers, values(x))
    assert len(np.unique([*x, *search.suggest(125 - len(x))[1]], axis=0)) == 125
    with pytest.warns(efjax.SearchWarning, match="used up: 2 of these 2"):
        numbers, x = search.suggest(2)
    search.observe(numbers, values(x))


def test_an_algorithm_without_the_hook_goes_on_from_its_best_rows(monkeypatch):
    monkeypatch.setattr(type(MOEAD), "takes_late_rows", False)
    search = optimizer()
    given, _ = with_workers(lambda: search, N + 1, 10 * N)
    assert len(np.unique(given, axis=0)) == len(given)
    assert error(values(given[-N:])) < error(values(given[:N])) / 2


def test_a_late_save_writes_as_little_as_an_early_one(tmp_path, monkeypatch):
    sizes, write = [], storage.write

    def measured(path, kind, header, arrays, append=False):
        sizes.append(sum(array.nbytes for array in arrays.values()))
        write(path, kind, header, arrays, append)

    monkeypatch.setattr(storage, "write", measured)
    search = optimizer(checkpoint=tmp_path / "a.ckpt")
    with_workers(lambda: search, 1, N + 1)
    early, x = sizes[-1], np.random.default_rng(0).uniform(-5, 5, (5_000, 3))
    search.add(x, values(x))
    with_workers(lambda: search, 1, 2 * N)
    assert max(sizes[-N:]) <= 2 * early < max(sizes) / 10
    assert_same_bits(optimizer(checkpoint=tmp_path / "a.ckpt").result(), search.result())
