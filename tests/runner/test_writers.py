"""A checkpoint has one writer, costs the same at any length, and outlives a file system's moods."""

import os
import sys
import threading

import numpy as np
import pytest
from runs import MOEAD, N, assert_same_bits, bowls, python_bowls, solve

import efjax
from efjax import storage
from efjax.runner import checkpoint


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.ckpt"


def opened(path):
    return efjax.AskTell([-5] * 3, 5, objectives=2, algorithm=MOEAD, checkpoint=path)


def tell_batches(search, count):
    for _ in range(count):
        search.tell([efjax.Evaluation(bowls(x, 2.0), aux=x[0]) for x in search.ask()])
    return search


def test_of_two_objects_on_one_file_the_later_writer_is_refused(path):
    x = opened(path).ask()
    one, other = opened(path), opened(path)
    one.tell(bowls(x[0], 2.0), rows=0)
    with pytest.raises(
        efjax.FileFormatError, match=r"Another run has written.*Open the file again"
    ):
        other.tell(bowls(x[1], 2.0), rows=1)
    assert other.evaluations == 0
    opened(path).tell(bowls(x[1], 2.0), rows=1)
    assert opened(path).pending.tolist() == list(range(2, N))


@pytest.mark.parametrize("elsewhere", ["thread", "process"])
def test_a_run_under_way_keeps_its_file_to_itself(elsewhere, path, python):
    refusals = []

    def intrude():
        with pytest.raises(efjax.FileFormatError, match="Another run is writing") as refusal:
            solve(python_bowls(), checkpoint=path)
        refusals.append(refusal)

    code = """
        import sys, efjax.storage as storage

        try:
            storage.locked("run.ckpt").__enter__()
        except storage.FileInUseError:
            sys.exit(7)
    """

    def meanwhile(result):
        if elsewhere == "thread" and not refusals:
            (thread := threading.Thread(target=intrude)).start()
            thread.join()
        elif not refusals:
            refusals.append(python(code).wait())
            assert refusals == [7]

    assert_same_bits(
        solve(python_bowls(), callback=meanwhile, checkpoint=path), solve(python_bowls())
    )
    assert refusals
    assert os.listdir(path.parent) == [path.name]


def test_a_step_writes_as_much_late_as_early(path, monkeypatch):
    sizes, write = [], storage.write

    def measured(path, kind, header, arrays, append):
        sizes.append(sum(array.nbytes for array in arrays.values()))
        write(path, kind, header, arrays, append)

    monkeypatch.setattr(checkpoint, "LEAST_TO_APPEND", 0)
    monkeypatch.setattr(storage, "write", measured)
    monkeypatch.setattr(os, "fsync", lambda file: None)
    search = tell_batches(opened(path), 200)
    assert np.mean(sizes[-200:]) < 1.3 * np.mean(sizes[20:60]) < max(sizes) / 10
    assert len(storage.read_all(path, "checkpoint")) > 1
    assert_same_bits(opened(path).result(), search.result())
    assert_same_bits(
        tell_batches(opened(path), 2).result(), tell_batches(opened(None), 202).result()
    )


def test_an_append_that_a_kill_cuts_short_is_as_if_not_begun(path, monkeypatch):
    monkeypatch.setattr(checkpoint, "LEAST_TO_APPEND", -1e9)
    search = tell_batches(opened(path), 3)
    x, before = search.ask(), path.read_bytes()
    after = tell_batches(search, 1) and path.read_bytes()
    assert after.startswith(before)
    for length in (len(before) + 1, (len(before) + len(after)) // 2, len(after) - 1):
        path.write_bytes(after[:length])
        np.testing.assert_array_equal(opened(path).ask(), x)
        assert_same_bits(tell_batches(opened(path), 1).result(), search.result())


def test_a_replacement_that_is_refused_for_a_moment_is_tried_again(path, monkeypatch):
    refusals, replace = [], os.replace

    def busy(draft, target):
        if len(refusals) < limit:
            refusals.append(target)
            raise PermissionError("Another process is using the file.")
        replace(draft, target)

    monkeypatch.setattr(os, "replace", busy)
    monkeypatch.setattr(storage.time, "sleep", lambda seconds: None)
    limit = 3
    storage.replace_atomically(path, lambda file: file.write(b"first"))
    limit = sys.maxsize
    with pytest.raises(PermissionError):
        storage.replace_atomically(path, lambda file: file.write(b"second"))
    assert [file.read_bytes() for file in path.parent.iterdir()] == [b"first"]
