"""Compiled programs are freed, and kept on disk where that costs nothing but time."""

import collections
import gc
import io
import pathlib
import stat
import sys
import threading

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from runs import BOWLS, assert_same_bits, solve

import efjax
from efjax.optimizer.search import Search
from efjax.runner import engines, program_store, programs
from efjax.runner.placement import Placement
from efjax.runner.plan import make_plan
from efjax.runner.steps import Steps


@pytest.fixture
def forget(monkeypatch, tmp_path):
    """Call it, and the programs are known from disk alone, as in a new process."""
    monkeypatch.setenv("EFJAX_CACHE", str(tmp_path))

    def again():
        for thread in threading.enumerate():
            if thread.name.startswith("efjax-compile"):
                thread.join()
        monkeypatch.setattr(programs, "_recent", collections.OrderedDict())

    again()
    return again


def square():
    program = programs.program(jnp.square, jnp.ones(3), devices=jax.devices()[:1], lasting=True)
    return program(jnp.arange(3.0)).tolist()


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.slow
def test_memory_maps_stay_level(monkeypatch):
    monkeypatch.setattr(programs, "MOST_PROGRAMS", 8)
    monkeypatch.setenv("EFJAX_CACHE", "off")
    maps = []
    for power in range(1, 31):
        solve(efjax.Problem(lambda x, p=power: [x[0] ** p, 1 - x[0]], [0] * 3, 1), generations=1)
        if power in (10, 30):
            gc.collect()
            maps.append(pathlib.Path("/proc/self/maps").read_text().count("\n"))
    assert maps[1] - maps[0] < 20, "each program holds several"


def test_a_new_process_compiles_nothing(forget, compilations, tmp_path):
    first = solve()
    forget()
    compilations.clear()
    assert_same_bits(solve(), first)
    assert not compilations
    if sys.platform != "win32":
        assert stat.S_IMODE((tmp_path / "programs").stat().st_mode) == 0o700


def test_a_damaged_full_or_absent_store_costs_only_time(forget, tmp_path, monkeypatch):
    square()
    forget()
    (file,) = (tmp_path / "programs").iterdir()
    whole = file.read_bytes()
    for content in (b"", whole[:-9], whole[:99] + b"!" + whole[100:]):
        file.write_bytes(content)
        assert square() == [0, 1, 4]
        forget()
        assert file.read_bytes() != content
    file.unlink()
    monkeypatch.setattr(program_store, "MOST_BYTES", 10)
    for place in (tmp_path, "off", pathlib.Path(__file__) / "no folder"):
        monkeypatch.setenv("EFJAX_CACHE", str(place))
        assert square() == [0, 1, 4]
        forget()
    assert not list((tmp_path / "programs").iterdir())


def test_the_fused_loop_makes_the_same_run(monkeypatch, optimised):
    options = {"generations": 30, "record": True, "snapshot_every": 100}
    split = solve(**options)
    monkeypatch.setattr(engines, "MOST_SPLIT_GENERATIONS", 0)
    assert_same_bits(solve(**options), split)


def test_unlike_processors_have_programs_of_their_own(forget, tmp_path, monkeypatch):
    for flags in ("avx2", "avx2 avx512_fp16"):
        text = f"processor\t: 0\nmodel\t\t: 1\ncpu MHz\t\t: 2000\nflags\t\t: {flags}\n\n"
        monkeypatch.setattr(program_store, "open", lambda _, t=text: io.StringIO(t), raising=False)
        program_store._installation.cache_clear()
        square()
        forget()
    program_store._installation.cache_clear()
    assert len(list((tmp_path / "programs").iterdir())) == 2


def test_another_budget_compiles_nothing_and_is_used_in_full(compilations, monkeypatch):
    def search(budget):
        return efjax.minimize(BOWLS, evaluations=budget, record=True)

    search(5_061)
    compilations.clear()
    padded = search(5_113)
    assert not compilations
    assert padded.evaluations == len(np.unique(padded.log.x[0, :73], axis=0)) + 5_040 == 5_113
    monkeypatch.setattr(Search, "with_padded_sample", lambda self: self)
    np.testing.assert_array_equal(search(5_113).log.x, padded.log.x)


def test_the_default_of_gradients_is_stored_but_not_the_users_optimiser():
    def is_stored(gradients):
        search = make_plan(BOWLS, efjax.auto(gradients=gradients), 5_000).search
        return Steps(search, Placement(jax.devices()[:1]))._lasting

    assert is_stored(True)
    assert not is_stored(optax.adam(0.1))


@pytest.mark.slow
def test_a_stored_program_that_calls_lapack_runs_in_a_new_process(python, tmp_path):
    code = """
        import jax, numpy as np
        from efjax.runner.programs import program
        matrix, cpu = 4 * np.eye(2, dtype=np.float32), jax.devices()[:1]
        factor = program(jax.lax.linalg.cholesky, matrix, devices=cpu, lasting=True)
        assert factor(matrix).tolist() == [[2, 0], [0, 2]]
    """
    for _ in range(2):
        assert python(code, EFJAX_CACHE=str(tmp_path)).wait() == 0
        assert len(list(tmp_path.glob("programs/*.program"))) == 1
