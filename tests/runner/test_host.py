"""Objectives that are plain Python."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pymoo.problems
import pytest
from pymoo.core.problem import ElementwiseProblem
from runs import (
    BOWLS,
    MOEAD,
    Counted,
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


def batched_bowls(x, centre):
    return np.array([bowls(row, centre) for row in x])


def test_python_makes_the_same_run_as_jax():
    python, traced = solve(python_bowls(), seeds=2), solve(seeds=2)
    assert_same_run(answer(python), answer(traced))


def test_a_second_python_function_compiles_nothing(compilations):
    solve(python_bowls(), generations=1)
    compilations.clear()
    solve(python_bowls(lambda x, options: x[:2], args={"any": "thing"}), seeds=3)
    assert not compilations


@pytest.mark.parametrize(("budget", "seeds", "calls"), [(N, 1, N), (50, 1, 48), (30, 3, 72)])
def test_every_call_is_counted_and_within_the_budget(budget, seeds, calls):
    counted, options = Counted(), {"evaluations": budget, "seeds": seeds}
    result = efjax.minimize(python_bowls(counted), MOEAD, **options)
    asked = efjax.minimize(BOWLS, MOEAD, record=True, **options).log.x
    assert asked.shape[0] * asked.shape[1] == calls
    distinct = sum(len(np.unique(run, axis=0)) for run in asked)
    assert counted.calls == result.evaluations.sum() == distinct


def test_the_function_gets_float64_that_it_may_overwrite():
    def vandal(x, centre):
        assert (type(x), x.dtype, x.shape) == (np.ndarray, np.float64, (3,))
        f = bowls(x, centre)
        x[:] = np.nan
        return f

    assert_same_bits(solve(python_bowls(vandal)), solve(python_bowls()))


def test_a_vectorized_function_gets_one_call_a_generation():
    shapes = []

    def recorded(x, centre):
        shapes.append(x.shape)
        return batched_bowls(x, centre)

    result = solve(python_bowls(recorded, vectorized=True))
    assert_same_bits(result, solve(python_bowls()))
    assert shapes == [(n, 3) for n in np.diff([0, N, *result.history.evaluations[0]])]
    shapes.clear()
    assert_same_bits(solve(python_bowls(recorded, vectorized=True, chunk=5)), result)
    assert shapes[:4] == [(5, 3), (5, 3), (2, 3), (5, 3)]


@pytest.mark.parametrize(
    "pool",
    [
        lambda: ThreadPoolExecutor(3),
        lambda: ProcessPoolExecutor(1, multiprocessing.get_context("spawn")),
    ],
    ids=["threads", "processes"],
)
def test_an_executor_changes_neither_results_nor_errors(pool):
    with pool() as executor:
        assert_same_bits(solve(python_bowls(executor=executor)), solve(python_bowls()))
        with pytest.raises(TypeError, match="unsupported operand"):
            solve(python_bowls(args={"no": "number"}, executor=executor))


@pytest.mark.parametrize("error", [KeyError("mesh"), StopIteration(), ValueError("diverged")])
@pytest.mark.parametrize("threaded", [False, True])
def test_an_exception_arrives_as_itself(error, threaded):
    with ThreadPoolExecutor(1) as executor, pytest.raises(type(error)) as caught:
        solve(python_bowls(Counted(20, raiser(error)), executor=executor if threaded else None))
    assert caught.value is error
    assert caught.traceback[-1].name == "mishap"


def test_failures_are_counted_exactly():
    failed = []

    def fragile(x, centre):
        if x[0] < 0:
            failed.append(x)
            return [np.nan, 1e300][len(failed) % 2], 0  # the second overflows float32
        return bowls(x, centre)

    with pytest.warns(efjax.SearchWarning, match="counted as failures"):
        result = solve(python_bowls(fragile))
    assert result.failures == len(failed) > 1
    assert result.front()[0][:, 0].min() >= 0


def test_a_noisy_function_gets_a_fresh_generator_for_each_call():
    draws = []

    def noisy(x, centre, generator):
        draws.append(generator.random())
        return np.add(bowls(x, centre), draws[-1])

    result = solve(python_bowls(noisy, noisy=True), seeds=2)
    assert len(set(draws)) == 12 * N
    assert_same_bits(result, solve(python_bowls(noisy, noisy=True), seeds=2))


def test_pytrees_and_constraints_reach_the_function():
    problem = efjax.Problem.from_numpy(
        lambda x: (x["sides"].prod(), x["bolts"]),
        {"sides": [0, 0], "bolts": 1},
        9,
        objectives=2,
        constraints=lambda x: x["sides"] - 2,
        equalities=lambda x: x["bolts"] - 4,
        tolerance=0,
    )
    x = {"sides": [[1, 2], [3, 4]], "bolts": [4, 6]}
    assert problem.evaluate(x).tolist() == [[2, 4], [12, 6]]
    assert problem.violation(x).tolist() == [0, 5]


@pytest.mark.parametrize(
    ("function", "options", "advice"),
    [
        (lambda x, c: batched_bowls(x, c).T, {"vectorized": True}, r"\(2, 12\).*\(12, 2\).*Transp"),
        (lambda x, c: x, {}, r"\(3,\).*\(2,\)"),
        (lambda x, c: None, {}, "give NaNs"),
        (lambda x, c: ["high", "low"], {}, "no array of numbers"),
        (bowls, {"constraints": lambda x, c: x[x > 0]}, "as many values"),
        (batched_bowls, {"vectorized": True, "constraints": lambda x, c: x.T}, r"\(12, k\)"),
        (bowls, {"vectorized": True, "executor": ThreadPoolExecutor()}, "drop `executor`"),
        (bowls, {"objectives": 0}, "at least 1"),
    ],
)
def test_a_faulty_function_says_what_to_change(function, options, advice):
    with pytest.raises(ValueError, match=advice):
        solve(python_bowls(function, **options))


def test_a_pymoo_problem_keeps_its_constraints():
    theirs = pymoo.problems.get_problem("tnk")
    problem = efjax.Problem.from_pymoo(theirs)
    x, f = solve(problem, generations=100).front()
    expected, g = theirs.evaluate(x.astype(float))
    np.testing.assert_allclose(f, expected, rtol=1e-6)
    assert len(x) > 3
    assert g.max() <= 0
    np.testing.assert_allclose(np.hypot(*f.T), 1, atol=0.15)  # the front is a wavy arc


def test_a_pymoo_problem_keeps_its_integers_and_equalities():
    class Gears(ElementwiseProblem):
        def _evaluate(self, x, out):
            out["F"] = [[0, 10, 20, 30][x[0]], x[1]]
            out["H"] = x.sum() - 3

    problem = efjax.Problem.from_pymoo(
        Gears(n_var=2, n_obj=2, n_eq_constr=1, xl=0, xu=3, vtype=int)
    )
    assert problem.constrained
    assert problem.space.integer == (True, True)
    assert problem.evaluate([[1, 2], [3, 3]]).tolist() == [[10, 2], [30, 3]]
    np.testing.assert_allclose(problem.violation([[1, 2], [3, 3]]), [0, 2.9999])


def test_a_pymoo_problem_without_constraints_or_bounds():
    problem = efjax.Problem.from_pymoo(pymoo.problems.get_problem("zdt1", n_var=3))
    assert not problem.constrained
    np.testing.assert_allclose(problem.evaluate([0.25, 0, 0]), [0.25, 0.5])
    assert problem.violation([0.25, 0, 0]) == 0
    with pytest.raises(ValueError, match="`xl` and `xu`"):
        efjax.Problem.from_pymoo(ElementwiseProblem(n_var=2, n_obj=2))


@pytest.mark.parametrize(("offset", "scale"), [(1000, 1e-5), (-1e9, 1), (0, 1e-60), (0, 1e60)])
def test_values_that_float32_cannot_part_give_the_same_front(offset, scale):
    def front(offset, scale):
        problem = python_bowls(lambda x, centre: offset + scale * np.array(bowls(x, centre)))
        x, f = solve(problem, efjax.nsga2(N), generations=10).front()
        np.testing.assert_array_equal(f, problem.evaluate(x))
        return x

    np.testing.assert_array_equal(front(offset, scale), front(0, 1))


def test_a_first_sample_of_penalties_does_not_hide_later_values():
    calls = []

    def penalised(x, centre):
        calls.append(x)
        return np.array(bowls(x, centre)) + (1e10 if len(calls) <= N + 3 else 0)

    result = solve(python_bowls(penalised), efjax.nsga2(N), generations=40)
    assert result.evaluations == len(calls) <= 41 * N
    assert result.valid.sum() == N
    np.testing.assert_allclose(np.sqrt(result.front()[1] / 3).sum(axis=1), 2, atol=0.35)


def test_a_constraint_keeps_its_sign_however_small():
    result = solve(python_bowls(constraints=lambda x, centre: 1e-60 * (1 - x[0])), generations=20)
    assert result.front()[0][:, 0].min() >= 1


def test_the_algorithm_leaves_the_default_device_to_the_objective(python):
    """The last device stands for an accelerator."""
    code = """
        import jax
        from runs import *

        jax.config.update("jax_default_device", accelerator := jax.devices()[1])
        used, held = set(), set()

        def objective(x, centre, noise):
            held.update(array.device for array in jax.live_arrays() if array.size > 3)
            used.add(jnp.zeros(1).device)
            return bowls(x, centre)

        solve(python_bowls(objective, noisy=True))
        assert (used, held) == ({accelerator}, {jax.devices()[0]})
    """
    assert python(code, JAX_PLATFORMS="cpu", JAX_NUM_CPU_DEVICES="2").wait() == 0
