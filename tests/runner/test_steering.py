"""`within=` and `wish=` spend the budget on a part of the front, which is known in closed form."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from runs import N, python_bowls

import efjax
from efjax.cli import main

AUTO, BUDGET = efjax.auto(N), 3_000


def named(x):
    """On its front, cost = t² and gain = −(1 − t)² for t from 0 to 1."""
    return {"cost": jnp.mean(x**2), "gain": -jnp.mean((x - 1) ** 2)}


PROBLEM = efjax.Problem(named, np.full(3, -3.0), 3.0, maximize="gain")


def solve(evaluations=BUDGET, **options):
    return efjax.minimize(PROBLEM, AUTO, evaluations=evaluations, seeds=2, **options)


def places(run):
    """The t of each point of a run's front, which must lie near the true one."""
    cost, gain = run.front()[1].T
    lag = np.sqrt(cost) + np.sqrt(-gain) - 1
    assert np.median(lag) < 0.01 and lag.max() < 0.1
    return np.sqrt(cost)


def nearest(cost, gain):
    t = np.linspace(0, 1, 10_001)
    return t[np.argmin((t**2 - cost) ** 2 + ((1 - t) ** 2 + gain) ** 2)]


def test_limits_get_all_rows_and_new_numbers_compile_nothing(compilations):
    for run in solve(within={"cost": 0.25, "gain": -0.49}):
        t = places(run)
        assert len(t) == N
        assert 0.3 - 1e-6 <= t.min() < 0.32
        assert 0.48 < t.max() <= 0.5
        assert not run.violation.any()
    compilations.clear()
    result = solve(2_880, within=[np.nan, -0.04])
    assert not compilations
    for run in result:
        assert 0.8 - 1e-6 <= places(run).min() < 0.82
        assert places(run).max() > 0.95


@pytest.mark.parametrize("point", [(0.0, -0.3), (0.4, -0.3), (0.7, np.nan)])
def test_a_wish_gets_the_nearest_part_whether_or_not_it_can_be_reached(point):
    centre = np.sqrt(point[0]) if np.isnan(point[1]) else nearest(*point)
    for run in solve(wish=point):
        t = places(run)
        assert len(t) > N // 2
        assert centre - 0.13 < t.min() < centre < t.max() < centre + 0.13


def test_limits_out_of_reach_give_the_nearest_part_and_a_warning():
    with pytest.warns(efjax.SearchWarning, match=r"2 of 2 runs.*cost = 0\.\d+ for a limit of 0\.1"):
        result = solve(within={"cost": 0.1, "gain": -0.1})
    for run in result:
        assert abs(places(run) - 0.5).max() < 0.1
        assert run.valid.all()


def test_a_checkpoint_goes_on_under_other_limits(tmp_path, compilations):
    path = tmp_path / "run.ckpt"
    whole = solve(checkpoint=path)
    looked = solve(checkpoint=path, within={"cost": 0.5})
    assert (looked.evaluations == BUDGET).all()
    for before, after in zip(whole, looked, strict=True):
        assert set(places(before)[places(before) ** 2 <= 0.5]) == set(places(after))
    solve(2 * BUDGET, checkpoint=path, within={"cost": 0.5})
    compilations.clear()
    result = solve(3 * BUDGET, checkpoint=path, within={"gain": -0.01})
    assert not compilations
    assert all(len(places(run)) == N and places(run).min() >= 0.9 - 1e-6 for run in result)
    steps = whole.history.shares.shape[1]
    np.testing.assert_array_equal(result.history.shares[:, :steps], whole.history.shares)


def test_a_sweep_and_the_command_line_take_limits(tmp_path):
    limits = [{"cost": 0.1}, {"cost": 0.4}]
    result = efjax.sweep(PROBLEM, lambda: AUTO, {"within": limits}, evaluations=BUDGET)
    assert 0.09 < result[0].front()[1][:, 0].max() <= 0.1
    assert 0.38 < result[1].front()[1][:, 0].max() <= 0.4
    options = "--seeds", "1", "--population", str(N), "--evaluations", str(BUDGET)
    main(["run", f"{__file__}:PROBLEM", *options, "--within", "cost=0.1", "--out", str(tmp_path)])
    np.testing.assert_array_equal(efjax.Result.load(tmp_path / "result.npz").f, result.f[0])


@pytest.mark.slow
def test_several_wishes_with_a_constraint_and_a_dense_front():
    problem = efjax.Problem(
        named, np.full(3, -3.0), 3.0, maximize="gain", constraints=lambda x: 9 * (x.mean() - 0.7)
    )
    options = {"evaluations": 6_000, "front": 40, "wish": [{"cost": 0.04}, {"cost": 0.9}]}
    run = efjax.minimize(problem, AUTO, **options)[0]
    t = places(run)
    assert len(t) == 40
    assert ((t < 0.39) | (t > 0.66)).all()
    assert t.min() < 0.2 < 0.69 < t.max()
    np.testing.assert_allclose(run.g[:, 0], 9 * (run.x.mean(axis=1) - 0.7), atol=1e-5)


@pytest.mark.slow
def test_noise_gradients_and_traced_limits():
    def noisy(x, key):
        return jnp.array([jnp.mean(x**2), jnp.mean((x - 1) ** 2)]) + 0.005 * jax.random.normal(key)

    problem = efjax.Problem(noisy, np.full(3, -3.0), 3.0, noisy=True)

    def search(limit):
        algorithm, within = efjax.auto(N, gradients=True), {"f1": limit}
        return efjax.run(jax.random.key(0), problem, algorithm, evaluations=6_000, within=within)

    result = jax.vmap(search)(limits := jnp.array([0.1, 0.3]))
    for run, limit in zip(result, limits, strict=True):
        x = run.front()[0]
        assert len(x) >= 4
        assert 0.7 * limit < np.mean(x**2, axis=1).max() < limit + 0.01
        assert np.std(x, axis=1).max() < 0.15


@pytest.mark.slow
def test_a_python_objective_of_mixed_variables_is_steered_in_its_own_units():
    def objective(x):
        t, extra = x["t"], (x["n"] - 3) ** 2 + (x["kind"] != "b")
        return 1e6 + 1e-3 * np.array([t**2 + extra, (1 - t) ** 2 + extra])

    space = {"t": efjax.Real(0, 1), "n": efjax.Integer(0, 9), "kind": efjax.Choice(["a", "b"])}
    problem = efjax.Problem.from_numpy(objective, space=space, objectives=["near", "far"])
    limits = {"near": 1e6 + 0.25e-3, "far": 1e6 + 0.49e-3}
    x, _ = efjax.minimize(problem, AUTO, evaluations=120, within=limits).front()
    assert len(x["t"]) == N
    assert ((x["t"] > 0.3 - 1e-5) & (x["t"] < 0.5 + 1e-5)).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"within": {"cots": 1}}, "Did you mean 'cost'.*'cost', 'gain'"),
        ({"wish": [1, 2, 3]}, r"2 numbers or NaN, one for each objective \(cost, gain\)"),
        ({"wish": [{"cost": 1}, {}]}, "must name an objective"),
        ({"within": {"cost": 1}, "algorithm": "nsga2"}, "nsga2 cannot be steered"),
    ],
)
def test_what_cannot_steer_is_refused(options, message):
    settings = {"objectives": ["cost", "gain"], **options}
    for call in (
        lambda: efjax.minimize(PROBLEM, **options),
        lambda: efjax.minimize(python_bowls(objectives=["cost", "gain"]), **options),
        lambda: efjax.run(jax.random.key(0), PROBLEM, **options),
        lambda: efjax.Optimizer([0, 0], 1, **settings),
        lambda: efjax.AskTell([0, 0], 1, **settings),
    ):
        with pytest.raises(ValueError, match=message):
            call()


def test_a_loaded_checkpoint_keeps_to_the_limits(tmp_path):
    options = {"objectives": 2, "within": {"f1": 0.5}, "checkpoint": tmp_path / "run.ckpt"}
    efjax.AskTell(np.zeros(3), 1.0, **options).add(np.eye(3)[:2], [[0.4, 0.6], [0.9, 0.1]])
    assert efjax.Result.load(tmp_path / "run.ckpt").front()[1].tolist() == [[0.4, 0.6]]
