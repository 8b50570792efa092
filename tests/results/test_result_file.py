"""Saved results, and the files that an earlier efjax wrote."""

import dataclasses
import json
import pathlib
import shutil
from typing import NamedTuple

import jax
import numpy as np
import pytest
from data import make_fixtures
from runs import assert_same_bits, assert_same_run, raiser, solve

from efjax import FileFormatError, Result, storage


class Layer(NamedTuple):
    weights: np.ndarray
    bias: np.ndarray


@pytest.fixture
def path(tmp_path):
    return tmp_path / "new folder" / "front [1].result"


@pytest.mark.parametrize("index", [slice(None), 1])
@pytest.mark.parametrize("snapshot_every", [None, 24])
def test_a_result_comes_back_whole(index, snapshot_every, path):
    result = solve(seeds=2, snapshot_every=snapshot_every)[index]
    result.save(path)
    loaded = Result.load(str(path))
    assert_same_bits(loaded, result)
    assert jax.tree.structure(loaded) == jax.tree.structure(result)
    assert_same_bits(loaded.front(), result.front())


def test_pytrees_come_back_plain_or_like_a_template(path):
    result = solve()
    a, b, c = np.moveaxis(result.x, -1, 0)
    x = {"net": [Layer(a, b), None], "rest": ({2: c},)}
    dataclasses.replace(result, x=x).save(path)
    plain = {"net": [{"weights": a, "bias": b}, None], "rest": ({2: c},)}
    assert_same_bits(Result.load(path).x, plain)
    assert_same_bits(Result.load(path, like=x).x, x)
    with pytest.raises(ValueError, match="1 leaves, but the stored x has 3"):
        Result.load(path, like=a)


def test_float64_survives_without_x64(path):
    result = solve()
    f = np.asarray(result.f, float) + 1e-12
    dataclasses.replace(result, f=f).save(path)
    assert_same_bits(Result.load(path)[0].f, f[0])


def test_a_failed_save_leaves_the_old_file(path, monkeypatch):
    solve().save(path)
    before = path.read_bytes()
    monkeypatch.setattr(storage.os, "fsync", raiser(OSError("disk full")))
    with pytest.raises(OSError, match="disk full"):
        solve(seeds=2).save(path)
    assert list(path.parent.iterdir()) == [path]
    assert path.read_bytes() == before


def test_other_files_are_refused(path):
    with pytest.raises(FileNotFoundError):
        Result.load(path)
    with pytest.raises(FileFormatError, match="cannot be read without its problem"):
        Result.load(make_fixtures.HERE / "minimize.ckpt")
    solve().save(path)
    header, arrays = storage.read(path, "result")
    for changed, cause in [
        ((header | {"version": storage.FORMAT_VERSION + 1}, arrays), "newer format"),
        ((header, arrays | {"f": np.array([{"needs": "pickle"}])}), "damaged"),
    ]:
        storage.write(path, "result", *changed)
        with pytest.raises(FileFormatError, match=cause):
            Result.load(path)


@pytest.fixture
def expected():
    stored = json.loads((make_fixtures.HERE / "expected.json").read_text())
    return {name: np.array(values, np.float32) for name, values in stored.items()}


def test_the_stored_result_loads(expected):
    result = Result.load(make_fixtures.HERE / "result.npz")
    assert_same_bits((result.x, result.f), (expected["x"], expected["f"]))
    assert (result.problem, result.algorithm, result.seed.tolist()) == ("bowls", "ef_pd", [0, 7])


def test_the_stored_checkpoint_resumes(tmp_path):
    path = shutil.copy(make_fixtures.HERE / "minimize.ckpt", tmp_path)
    stored = Result.load(make_fixtures.HERE / "result.npz")
    later_fields = dict.fromkeys(["set_model", "bounds", "g", "h"])
    assert_same_run(dataclasses.replace(make_fixtures.run(path), **later_fields), stored)
    longer = make_fixtures.run(path, generations=6).history
    assert_same_bits(longer.f[:, :2], stored.history.f)
    assert longer.f.shape[1] == 4


def test_the_defaults_stored_checkpoint_resumes(tmp_path):
    path = shutil.copy(make_fixtures.HERE / "default.ckpt", tmp_path)
    _, stored = storage.read(pathlib.Path(path), "checkpoint")
    longer = make_fixtures.run_default(path, generations=6)
    assert longer.evaluations == 7 * make_fixtures.POPULATION
    assert_same_bits(longer.history.f[0, : stored["snapshots"][0]], stored["snapshot_f"])


def test_the_stored_ask_tell_still_waits_for_its_batch(tmp_path, expected):
    search = make_fixtures.ask_tell(shutil.copy(make_fixtures.HERE / "asktell.ckpt", tmp_path))
    assert_same_run((search.result().f, search.ask()), (expected["told"], expected["asked"]))
