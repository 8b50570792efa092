"""`minimize` and `run`: repeatable, cheap to call again, and quick to refuse."""

import functools
import itertools
import tracemalloc

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from runs import BOWLS, MOEAD, N, assert_same_bits, assert_same_run, bowls, python_bowls, solve

import efjax
from efjax.runner import engines, memory


def test_importing_touches_nothing(python):
    code = """
        import sys
        import jax

        settings = dict(jax.config.values)
        import efjax

        assert not {"matplotlib", "pandas"} & set(sys.modules)
        assert {name: jax.config.values[name] for name in settings} == settings
        jax.config.update("jax_num_cpu_devices", 3)  # refused once an array has been made
    """
    assert python(code).wait() == 0


def test_a_result_is_what_the_objective_gives():
    result = solve(generations=100, seeds=3)
    assert (result.x.shape, result.f.shape, result.valid.shape) == ((3, N, 3), (3, N, 2), (3, N))
    np.testing.assert_allclose(result.f, BOWLS.evaluate(result.x), rtol=1e-5, atol=1e-6)
    np.testing.assert_array_equal(result.history.evaluations[1], N * np.arange(2, 102))
    np.testing.assert_allclose(np.sqrt(result.front()[1] / 3).sum(axis=1), 2, atol=0.15)
    assert [int(one.seed) for one in result] == [0, 1, 2]
    with pytest.raises(IndexError):
        result[3]


def test_a_second_call_compiles_nothing(compilations):
    def problem(centre=2.0, upper=5.0, **options):
        objective = functools.partial(bowls)  # built anew, like everything else
        return efjax.Problem(objective, np.full(3, -5), upper, args=centre, **options)

    first = solve(problem(), seeds=2)
    compilations.clear()
    assert_same_bits(first, solve(problem(name="renamed"), efjax.moead(N), seeds=2))
    others = [
        solve(problem(), seeds=[7, 2**32 - 1]),
        solve(problem(), efjax.moead(N, scale=0.9, crossover=0.3, mutation_eta=5), seeds=2),
        solve(problem(centre=1.0), seeds=2),
        solve(problem(upper=9), seeds=2),
    ]
    assert not compilations
    assert not any(np.array_equal(first.f, other.f) for other in others)


def test_a_run_depends_on_its_seed_alone():
    together = solve(seeds=4)
    assert len(np.unique(together.f, axis=0)) == 4
    assert_same_bits(together[[3, 1, 1, 0]], solve(seeds=np.array([3, 1, 1, 0])))
    assert_same_run(together[2], solve(seeds=[2])[0])


def test_run_agrees_with_minimize_under_jit_and_vmap():
    def one(key, centre):
        problem = BOWLS.with_args(centre)
        return efjax.run(key, problem, MOEAD, evaluations=6 * N, snapshot_every=2 * N)

    keys = jax.vmap(jax.random.key)(jnp.array([4, 9]))
    runs = jax.jit(jax.vmap(one, (0, None)))(keys, 1.0)
    expected = solve(BOWLS.with_args(1.0), seeds=[4, 9], snapshot_every=2 * N)
    assert_same_run((runs.x, runs.f, runs.history), (expected.x, expected.f, expected.history))


def test_snapshots_are_the_fronts_of_shorter_runs():
    result = solve(generations=7, snapshot_every=3 * N)
    assert result.history.snapshot_evaluations.tolist() == [[N, 4 * N, 7 * N]]
    assert_same_run(result.history.f[:, 2], solve(generations=6).f)
    assert_same_run(result.f, solve(generations=7).f)


@pytest.mark.parametrize(("budget", "spent"), [(N, N), (3 * N - 1, 2 * N), (3.0 * N, 3 * N)])
def test_the_budget_is_a_ceiling(budget, spent):
    assert efjax.minimize(BOWLS, MOEAD, evaluations=budget).evaluations == spent


@pytest.mark.parametrize("algorithm", [efjax.ef_pd(2), efjax.moead(5, neighbours=20)])
def test_a_tiny_population_runs(algorithm):
    result = efjax.minimize(BOWLS, algorithm, evaluations=300)
    assert result.f.shape == (1, algorithm.population, 2)
    assert result.front()[1].sum(axis=1).min() < 15, "a random point averages 62"


def test_later_seeds_start_with_long_stretches(monkeypatch):
    advance, lengths = engines.Looped.advance, []

    def recorded(self, search, progress, generations):
        lengths.append(generations)
        return advance(self, search, progress, generations)

    monkeypatch.setattr(engines.Looped, "advance", recorded)
    monkeypatch.setattr(engines, "MOST_SPLIT_GENERATIONS", 0)
    monkeypatch.setattr(memory, "cores", lambda: 1)
    monkeypatch.setattr(engines, "STRETCH_SECONDS", 1e6)
    cpu = jax.devices("cpu")[:1]
    long = solve(generations=300, seeds=3, devices=cpu)
    assert lengths == [1, 256, 43, 256, 44, 256, 44]
    monkeypatch.setattr(engines, "STRETCH_SECONDS", 0)
    assert_same_bits(long[:1], solve(generations=300, devices=cpu))
    assert lengths[7:] == [1] * 300


def test_the_bar_shows_on_request_and_reaches_the_end(capsys):
    solve(seeds=2)
    assert capsys.readouterr() == ("", "")
    solve(seeds=2, progress=True)
    assert f"{12 * N}/{12 * N}" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("change", "error", "advice"),
    [
        ({"problem": bowls}, TypeError, r"efjax.Problem\(objective"),
        ({"algorithm": "nsga"}, ValueError, "Did you mean 'nsga"),
        ({"algorithm": efjax.moead}, TypeError, "call the factory"),
        ({"evaluations": N - 1}, ValueError, f"at least {N} evaluations"),
        ({"evaluations": 100.5}, ValueError, "whole number"),
        ({"seeds": 0}, ValueError, "`seeds`"),
        ({"seeds": []}, ValueError, "`seeds`"),
        ({"seeds": [1, -1]}, ValueError, "`seeds`"),
        ({"seeds": range(-1, 2)}, ValueError, "`seeds`"),
        ({"seeds": [2**32]}, ValueError, "`seeds`"),
        ({"seed": 1}, TypeError, "'seed'"),
        ({"initial": np.zeros((4, 2))}, ValueError, r"\(4, 2\).*\(3,\)"),
        ({"snapshot_every": 0}, ValueError, "`snapshot_every`"),
        ({"devices": 2}, TypeError, r"jax.devices\(\)"),
        ({"devices": []}, TypeError, r"jax.devices\(\)"),
        ({"memory": "2GB"}, ValueError, "`memory`"),
    ],
)
def test_a_faulty_request_says_what_to_change(change, error, advice, compilations):
    with pytest.raises(error, match=advice):
        efjax.minimize(**{"problem": BOWLS, "algorithm": MOEAD} | change)
    assert not compilations


def test_a_faulty_setting_says_what_to_change():
    with pytest.raises(TypeError, match="Did you mean 'neighbours'"):
        efjax.moead(neighbors=5)
    with pytest.raises(ValueError, match="at least 2"):
        efjax.moead(1)


@pytest.mark.parametrize(
    ("change", "error", "advice"),
    [
        ({"seeds": 10**12}, ValueError, "Lower `seeds`"),
        ({"seeds": itertools.count()}, ValueError, "Lower `seeds`"),
        ({"seeds": 10**6, "evaluations": 10**8}, MemoryError, r"[\d,.]+ GB.*Lower `seeds`"),
        ({"evaluations": 10**15}, ValueError, "at most"),
        ({"evaluations": 2e9, "snapshot_every": 1, "seeds": 999}, MemoryError, "snapshot_every"),
        ({"algorithm": efjax.moead(2 * 10**9)}, MemoryError, r"GB.*Lower `population`"),
        ({"algorithm": efjax.moead(10**12)}, ValueError, "smaller `population`"),
        ({"memory": 1000}, MemoryError, "1.0 kB are available"),
    ],
)
def test_what_cannot_fit_is_refused_before_it_is_built(change, error, advice, compilations):
    tracemalloc.start()
    try:
        with pytest.raises(error, match=advice):
            efjax.minimize(**{"problem": BOWLS, "algorithm": MOEAD} | change)
        assert tracemalloc.get_traced_memory()[1] < 6e7
    finally:
        tracemalloc.stop()
    assert not compilations


def test_run_and_minimize_point_to_each_other():
    with pytest.raises(TypeError, match=r"use efjax\.run"):
        jax.jit(lambda centre: solve(BOWLS.with_args(centre)))(1.0)
    with pytest.raises(TypeError, match=r"Use efjax\.minimize"):
        efjax.run(jax.random.key(0), python_bowls(), MOEAD)
    with pytest.raises(TypeError, match=r"jax\.random\.key\(0\)"):
        efjax.run(0, BOWLS, MOEAD)


@pytest.mark.parametrize(("offset", "scale"), [(1e3, 1e-4), (1e3, 1e-8), (-10.0, 1e-6), (1e7, 1.0)])
def test_an_objective_that_float32_flattens_is_warned_about(offset, scale, recwarn):
    problem = efjax.Problem(lambda x, a: a[0] + a[1] * jnp.array(bowls(x, 2.0)), [-5] * 3, 5)
    solve(problem.with_args((1.0, 1.0)), efjax.nsga2(N), generations=30)
    assert not recwarn
    with pytest.warns(efjax.SearchWarning, match="varies too little for its size"):
        solve(problem.with_args((offset, scale)), efjax.nsga2(N), generations=30)
