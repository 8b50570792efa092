"""The user's numbers arrive as they were given, and known values cost nothing."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from runs import BOWLS, MOEAD, Counted, N, bowls, python_bowls, solve

import efjax

pytestmark = pytest.mark.filterwarnings("ignore::efjax.SearchWarning")
LOWER = np.array([-1e6, 0, 20240101, 0.1, 1.7e9, 0])
UPPER = np.array([1e6, 2e8, 20240101, 0.1, 1.7e9 + 60, 1e7])
WHOLE = [False, True, False, False, False, True]


def test_a_python_objective_gets_exactly_the_users_numbers():
    starts = np.array([[12.34, 123456789, 20240101, 0.1, 1.7e9 + 0.001, 9127555], LOWER, UPPER])
    seen = []

    def simulate(x):
        seen.append(x)
        miss = abs(x[1] - 123456788) + (x[0] - 12.34) ** 2
        return miss + x[5], miss - x[5]

    problem = efjax.Problem.from_numpy(simulate, LOWER, UPPER, objectives=2, integer=WHOLE)
    result = solve(problem, initial=starts)
    np.testing.assert_array_equal(seen[:3], starts)
    assert np.all((seen >= LOWER) & (seen <= UPPER))
    assert len({row[4] for row in seen}) > 20, "a minute in float32 is one number"
    assert any(row[1] % 2 for row in seen[3:]), "float32 has no odd number there"
    assert {tuple(row) for row in result.x[0]} <= set(map(tuple, seen))


def test_a_jax_objective_gets_them_to_its_precision_and_keeps_a_feasible_start():
    start = np.array([12.34, 9127555, 0.007])
    problem = efjax.Problem(
        lambda x: [x[0], x[1] * x[2]],
        [-1e6, 0, -1e5],
        [1e6, 1e7, 1e5],
        integer=[False, True, False],
        equalities=lambda x: x[0] + x[2] - 12.347,
    )
    np.testing.assert_array_equal(solve(problem, initial=start).front()[0], [start.astype("f4")])


def test_integers_that_float32_cannot_hold_are_refused():
    with pytest.raises(ValueError, match=r"cannot hold every integer.*from_numpy"):
        solve(efjax.Problem(lambda x: x, [0, 0], 2e8, integer=True))


def narrow(x):
    return [(x[0] - 0.01) ** 2, (x[0] - 0.05) ** 2]


@pytest.mark.slow
def test_a_narrow_front_in_wide_bounds_is_found_or_warned_of():
    problem = efjax.Problem.from_numpy(narrow, -1e6, 1e6, objectives=2)
    x = efjax.minimize(problem, evaluations=10_000).front()[0]
    assert len(x) > 50
    np.testing.assert_allclose([x.min(), x.max()], [0.01, 0.05], atol=0.005)
    with pytest.warns(efjax.SearchWarning, match=r"Variable x1 moves in steps of 0\.12.*x64"):
        efjax.minimize(efjax.Problem(narrow, -1e6, 1e6), evaluations=10_000)


def test_a_budget_with_no_room_for_a_generation_is_warned_of():
    with pytest.warns(efjax.SearchWarning, match="no room for a generation"):
        efjax.minimize(python_bowls(), MOEAD, evaluations=N + 5)


@pytest.mark.parametrize("problem", [BOWLS, python_bowls()], ids=["jax", "python"])
def test_known_values_cost_no_evaluation(problem):
    starts, told = np.array([[0.0, 0, 0], [1, 1, 1]]), [[-1.0, 50], [50, -1]]
    result = solve(problem, efjax.nsga2(N), initial=starts, initial_values=told, record=True)
    assert not (np.asarray(result.log.x[0])[:N, None] == starts).all(axis=-1).any()
    assert result.log.f.shape[1] == result.evaluations <= 6 * N - 2
    x, f = result.front()
    np.testing.assert_array_equal((x[[0, -1]],), (starts,))
    np.testing.assert_array_equal(f[[0, -1]], told)


def test_an_earlier_result_is_trusted_only_for_the_same_problem(tmp_path):
    first = solve(python_bowls(counted := Counted()), generations=20)
    first.save(tmp_path / "first.npz")
    x, _f = first.front()
    for centre, is_evaluated in ((2.0, False), (3.0, True)):
        problem = python_bowls(counted, args=centre)
        result = solve(problem, initial=efjax.Result.load(tmp_path / "first.npz"), record=True)
        assert np.isin(x, result.log.x).all() == is_evaluated
        np.testing.assert_allclose(result.f[0], problem.evaluate(result.x[0]), rtol=1e-6)
    before = solve(generations=20)
    for earlier in (before, jax.tree.map(jnp.copy, before)):  # the copy has lost its origin
        moved = solve(BOWLS.with_args(3.0), initial=earlier)
        np.testing.assert_allclose(moved.f, BOWLS.with_args(3.0).evaluate(moved.x), rtol=1e-5)
    with pytest.raises(TypeError, match="Pass its `x`"):
        jax.jit(lambda r: efjax.Optimizer(BOWLS.lower, 5.0, objectives=2, initial=r))(before)


def test_labels_pair_bounds_and_starts():
    lower, upper = pd.Series({"a": 0, "b": 10}), pd.Series({"b": 20, "a": 1})
    initial = pd.DataFrame({"b": [12.5, 20], "a": [0.25, 1]})
    search = efjax.AskTell(lower, upper, objectives=2, initial=initial, algorithm=MOEAD)
    x = search.ask()
    assert x[:2].tolist() == [[0.25, 12.5], [1, 20]]
    assert np.all((x >= [0, 10]) & (x <= [1, 20]))
    search.tell(pd.DataFrame({"u": x[:, 0], "v": -x[:, 1]}).sample(frac=1, random_state=0))
    frame = search.result().to_frame()
    np.testing.assert_allclose(frame[["f1", "f2"]], frame[["a", "b"]] * [1, -1], rtol=1e-6)
    with pytest.raises(ValueError, match="do not match"):
        efjax.AskTell(lower, pd.Series({"b": 20, "c": 1}), objectives=2)


@pytest.mark.parametrize(
    ("options", "advice"),
    [
        ({"initial_values": [[0, 0]]}, "needs `initial`"),
        ({"initial": np.zeros((2, 3)), "initial_values": [[0, 0]]}, r"\(1, 2\).*\(2, 2\)"),
        ({"initial": {"w": jnp.zeros(3)}}, "Around"),
    ],
)
def test_faulty_starts_say_what_to_write(options, advice):
    for problem in (BOWLS, python_bowls()):
        with pytest.raises(ValueError, match=advice):
            solve(problem, **options)


def test_known_values_need_the_constraints_too():
    problem = efjax.Problem(bowls, jnp.zeros(3), 1, args=2.0, constraints=lambda x, c: x[0])
    with pytest.raises(ValueError, match=r"efjax.Evaluation\(f, g, h\)"):
        solve(problem, initial=np.zeros(3), initial_values=[0, 0])
