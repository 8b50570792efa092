"""Evaluations that are made elsewhere."""

import numpy as np
import pytest
from runs import (
    MOEAD,
    N,
    answer,
    assert_same_bits,
    assert_same_run,
    bowls,
    python_bowls,
    raiser,
    solve,
)

import efjax
from efjax import storage


def optimizer(**options):
    options = {"objectives": 2, "algorithm": MOEAD} | options
    return efjax.AskTell(np.full(3, -5.0), 5.0, **options)


def values(x):
    return np.array([bowls(row, 2.0) for row in x])


def after(batches, search):
    for _ in range(batches):
        search.tell(values(search.ask()))
    return search.result()


def test_it_makes_the_same_run_as_the_built_in_loop():
    search = optimizer(seed=3)
    result = after(6, search)
    assert search.evaluations == 6 * N
    assert_same_bits(result, solve(python_bowls(), seeds=[3])[0])
    assert_same_run(result, solve(seeds=[3], record=True)[0])


def test_a_batch_is_whole_and_waits_until_it_is_told():
    search = optimizer()
    for _ in range(2):
        x = search.ask()
        assert (x.shape, x.dtype) == ((N, 3), np.float64)
        kept, x[:] = x.copy(), 0
        assert_same_bits(search.ask(), kept)
        search.tell(values(kept).tolist())
        assert not np.array_equal(search.ask(), kept)


def test_refusals_leave_the_run_as_it_was():
    search = optimizer()
    with pytest.raises(RuntimeError, match="before the first tell"):
        search.result()
    for batch in range(3):
        with pytest.raises(RuntimeError, match=r"Call ask\(\)"):
            search.tell(np.zeros((N, 2)))
        f = values(search.ask())
        faults = {
            r"\(11, 2\).*\(12, 2\)": (f[1:],),
            "Transpose": (f.T,),
            "no array of numbers": ([*f[1:], [0]],),
            r"\(12, k\)": (f, np.zeros(N + 1)),
        }
        if batch:
            faults["same constraints"] = (f, np.zeros(N))
        for advice, arguments in faults.items():
            with pytest.raises(ValueError, match=advice):
                search.tell(*arguments)
        search.tell(f)
    assert_same_bits(search.result(), after(3, optimizer()))


def test_constraints_and_every_step_survive_a_new_object(tmp_path):
    def reopened():
        return optimizer(checkpoint=tmp_path / "run.ckpt")

    for _ in range(6):
        x = reopened().ask()
        assert_same_bits(reopened().ask(), x)
        reopened().tell(values(x), g=1 - x[:, 0])
        with pytest.raises(RuntimeError, match=r"Call ask\(\)"):
            reopened().tell(values(x), g=1 - x[:, 0])
    result = reopened().result()
    assert result.front()[0][:, 0].min() >= 1
    expected = solve(python_bowls(constraints=lambda x, centre: 1 - x[0]))[0]
    assert_same_bits(answer(result), answer(expected))


def test_a_tell_that_cannot_be_saved_can_be_repeated(tmp_path, monkeypatch):
    search = optimizer(checkpoint=tmp_path / "run.ckpt")
    after(2, search)
    f = values(search.ask())
    with monkeypatch.context() as patch, pytest.raises(OSError, match="disk full"):
        patch.setattr(storage, "write", raiser(OSError("disk full")))
        search.tell(f)
    assert search.evaluations == 2 * N
    search.tell(f)
    assert_same_bits(optimizer(checkpoint=tmp_path / "run.ckpt").result(), after(3, optimizer()))


@pytest.mark.parametrize(
    ("change", "cause"),
    [({"seed": 1}, "seed 0"), ({"objectives": 3}, "maximize"), ({"name": "wing"}, "name")],
)
def test_the_checkpoint_of_another_search_is_refused(change, cause, tmp_path):
    path = tmp_path / "run.ckpt"
    after(1, optimizer(checkpoint=path))
    before = path.read_bytes()
    with pytest.raises(efjax.FileFormatError, match=cause):
        optimizer(checkpoint=path, **change)
    assert path.read_bytes() == before


def test_failed_candidates_are_told_as_nan():
    search = optimizer()
    f = values(search.ask())
    f[:5, 1] = np.nan
    search.tell(f)
    with pytest.warns(efjax.SearchWarning, match="5 of 12"):
        front = search.result().front()[1]
    assert len(front)
    assert np.isin(front, f[5:]).all()
