"""`refine` against closed forms and SciPy. Each problem compiles once, and serves many cases."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import minimize

import efjax

FREE = np.nan


def rows_as_result(problem, x):
    """What a run that had found these rows would return."""
    f, violation, nothing = problem.evaluate(x), problem.violation(x), np.zeros(0)
    valid = np.asarray(violation == 0)
    history = efjax.History(nothing, nothing, ())
    return efjax.Result(x, f, valid, violation, 0, 0, history, (False,) * f.shape[1])


def curve(x, scale, power):
    """The front is f2 = scale (1 − f1^power) + 1. One bound pushes, and one is only touched."""
    first, pushed, touching = x["real"]
    return first, scale * (1 - first**power) + pushed + touching**2 + x["whole"]


def curve_problem(scale, power, upper):
    space = {"real": efjax.Real(np.zeros(3), upper), "whole": efjax.Integer(1, 5)}
    return efjax.Problem(lambda x, scale: curve(x, scale, power), space=space, args=scale)


@pytest.fixture(scope="module")
def on_the_curve():
    """Maps (scale, power, upper bound, w1, w2, limit on f1) to x and f, and to their Jacobian."""
    rows = np.column_stack([np.linspace(0, 1, 8), np.full((8, 2), 0.03)])
    result = rows_as_result(curve_problem(1.0, 1.0, 1.0), {"real": rows, "whole": np.ones(8)})

    def chosen(settings):
        choice = {"weights": settings[3:5], "within": {"f1": settings[5]}}
        problem = curve_problem(*settings[:3])
        x, f = efjax.refine(problem, result, ideal=[0, 1], nadir=[1, 2], **choice)
        return (jnp.hstack([x["real"], x["whole"], f]),) * 2

    both = jax.jit(jax.jacrev(chosen, has_aux=True))
    return lambda *settings: both(jnp.array(settings, float))[::-1]


@pytest.mark.parametrize("power", [0.5, 2.0], ids=["convex", "concave"])
def test_weights_give_the_closed_form(on_the_curve, power):
    value, slope = on_the_curve(1, power, 1, 1, 1, FREE)
    t = ((5**0.5 - 1) / 2) ** (2 if power < 1 else 1)  # the root of t = 1 − t^power
    by_t = 1 + power * t ** (power - 1)
    dt = np.array([t, -(t**power) * np.log(t), 0, -t, t, 0]) / by_t
    np.testing.assert_allclose(value, [t, 0, 0, 1, t, 1 + t], atol=1e-5)
    np.testing.assert_allclose(slope[:4], [dt, 0 * dt, 0 * dt, 0 * dt], atol=1e-4)
    np.testing.assert_allclose(slope[5], dt + np.array([0, 0, 0, t, -t, 0]), atol=1e-4)


def test_a_limit_is_met_and_moves_the_optimum(on_the_curve):
    value, slope = on_the_curve(1, 0.5, 1, 0, 1, 0.25)
    assert 0.25 - 1e-5 < value[4] <= 0.25
    np.testing.assert_allclose(slope[5], [0.5, np.log(2), 0, 0, 0, -1], atol=1e-4)


@pytest.mark.parametrize("weights", [(-1, 1), (0, 0), (np.nan, 1)])
def test_traced_weights_that_are_unusable_give_nan(on_the_curve, weights):
    value, _ = on_the_curve(1, 2, 1, *weights, FREE)
    assert np.isnan(np.delete(value, 3)).all()  # but for the integer


def test_a_limit_near_its_objectives_best_is_met_with_the_right_slope():
    centre = np.array([2.0, 1.0])
    problem = efjax.Problem(lambda x: (x @ x, (x - centre) @ (x - centre)), np.full(2, -3.0), 3.0)
    result = rows_as_result(problem, np.linspace(0.02, 1, 8)[:, None] * centre + [0.01, 0])

    def chosen(limit):
        x, f = efjax.refine(problem, result, within={"f1": limit})
        return x[0], f[0]

    limits = np.array([2e-2, 2e-3, 1e-3])
    slopes, reached = jax.jit(jax.vmap(jax.jacfwd(chosen, has_aux=True)))(limits)
    assert np.all((0.999 * limits < reached) & (reached <= limits))
    np.testing.assert_allclose(slopes, (5 * limits) ** -0.5, rtol=1e-3)


def test_the_arguments_in_the_wrong_order_are_explained():
    with pytest.raises(TypeError, match=r"refine\(problem, result\)"):
        efjax.refine(None, curve_problem(1.0, 1.0, 1.0))


def test_an_active_bound_moves_the_optimum(on_the_curve):
    value, slope = on_the_curve(1, 2, 0.5, 0, 1, FREE)
    assert value[0] == 0.5
    np.testing.assert_allclose(slope[[0, 5], 2], [1, -1], atol=1e-4)


@pytest.mark.parametrize(
    "settings",
    [(1, 2, 1, 1, 0, FREE), (1, 2, 1, 0, 1, -1), (1, 2, 0.5, 0, 1, 0.5)],
    ids=["not isolated", "out of reach", "a kink"],
)
def test_an_irregular_optimum_has_no_slope(on_the_curve, settings):
    value, slope = on_the_curve(*settings)
    assert np.isfinite(value).all()
    assert np.isnan(slope[[0, 5], :3]).all()
    assert not slope[3].any(), "but for the integer's"


CENTRES = np.random.default_rng(0).uniform(-1, 1, (5, 6))


def bowls(x, theta):
    """For NumPy and JAX alike. The first variable's bound is active, as are both constraints."""
    f = ((x - CENTRES) ** 2 * np.linspace(1, 3, 6)).sum(axis=1) + 9 * x[0] + theta[0] * x[1] ** 3
    return efjax.Evaluation(
        f, g=theta[1] - x[2] - x[3] ** 2, h=1e3 * (x[4] * x[5] + x[4] - theta[2])
    )


def by_scipy(theta, weights):
    def slack(z):
        f, g, *_ = bowls(z[:-1], theta)
        return np.append((z[-1] - weights * (f + 10) / 10)[weights > 0], -g)

    constraints = [
        {"type": "ineq", "fun": slack},
        {"type": "eq", "fun": lambda z: bowls(z[:-1], theta).h / 1e3},
    ]
    box, start = [(-1, 1)] * 6 + [(None, None)], np.append(np.full(6, 0.5), 9)
    settings = {"bounds": box, "constraints": constraints, "tol": 1e-14, "jac": "3-point"}
    return minimize(lambda z: z[-1], start, method="SLSQP", **settings).x[:-1]


@pytest.mark.slow
def test_slopes_match_differences_of_slsqp_for_two_to_five_objectives():
    theta = np.array([0.2, 0.7, 0.4])
    problem = efjax.Problem(bowls, np.full(6, -1.0), 1.0, args=theta)
    result = rows_as_result(problem, np.full((1, 6), 0.5))  # which is not feasible
    weights = np.tril(np.ones((5, 5)))[1:] * [1, 1.1, 0.9, 1.2, 1]
    scales = {"ideal": np.full(5, -10), "nadir": np.zeros(5)}

    def chosen(theta, weights):
        return (efjax.refine(problem.with_args(theta), result, weights=weights, **scales)[0],) * 2

    slopes, x = jax.jit(jax.vmap(jax.jacfwd(chosen, has_aux=True), (None, 0)))(theta, weights)
    assert not problem.violation(x).any()
    for own, slope, w in zip(x, slopes, weights, strict=True):
        np.testing.assert_allclose(own, by_scipy(theta, w), atol=1e-4)
        steps = [by_scipy(theta + step, w) - by_scipy(theta - step, w) for step in 1e-3 * np.eye(3)]
        np.testing.assert_allclose(slope, np.transpose(steps) / 2e-3, rtol=0.01, atol=1e-3)


@pytest.mark.slow
def test_ten_thousand_variables_need_no_square_matrix():
    def objective(x, theta):
        return jnp.mean(x**2), jnp.mean((x - theta) ** 2)

    problem = efjax.Problem(objective, space=efjax.Around(jnp.zeros(10_000)), args=1.0)
    result = rows_as_result(problem, np.eye(3, 10_000))
    slope = jax.grad(lambda theta: efjax.refine(problem.with_args(theta), result)[0].sum())
    program = jax.jit(slope).lower(1.0).as_text()
    assert "x10000x" in program
    assert "10000x10000" not in program


def test_a_kink_in_an_objective_gives_no_worse_point_and_a_warning():
    def objective(x):
        return -jnp.abs(x - 0.3).sum() - 1e3 * jnp.abs(x[0] - x[1])

    problem = efjax.Problem(objective, np.zeros(2), 1.0, maximize=True)
    start = rows_as_result(problem, np.array([[0.5, 0.5]]))
    with pytest.warns(efjax.SearchWarning, match="reached no optimum"):
        _, f = efjax.refine(problem, start)
    assert f[0] >= start.f[0, 0]


def test_what_has_no_exact_gradients_is_refused():
    problem = efjax.Problem(lambda x: (x[0], -x[0]), np.zeros(1), 1.0)
    result = rows_as_result(problem, np.array([[0.0], [1.0]]))
    python = efjax.Problem.from_numpy(lambda x: (x[0], -x[0]), np.zeros(1), 1.0, objectives=2)
    with pytest.raises(TypeError, match="Python objective"):
        efjax.refine(python, result)
    with pytest.raises(TypeError, match="noisy"):
        efjax.refine(efjax.Problem(lambda x, key: (x[0], 0), np.zeros(1), 1.0, noisy=True), result)
    with pytest.raises(ValueError, match="Did you mean 'f1'"):
        efjax.refine(problem, result, within={"f11": 1})
    with pytest.raises(ValueError, match="better than `nadir`"):
        efjax.refine(problem, result, ideal=[1, 1], nadir=[0, 2])

    @jax.custom_vjp
    def once(x):
        return x**2

    once.defvjp(lambda x: (once(x), x), lambda x, slope: (2 * x * slope,))
    with pytest.raises(TypeError, match=r"diffrax\.DirectAdjoint"):
        efjax.refine(efjax.Problem(lambda x: (once(x[0]), -x[0]), np.zeros(1), 1.0), result)


@pytest.mark.slow
def test_on_a_sphere_the_optimum_and_its_slope_are_those_of_the_ray():
    problem = efjax.problems.get("dtlz2", variables=4)
    result = rows_as_result(problem, np.random.default_rng(0).uniform(0.3, 0.7, (5, 4)))
    weights = np.random.default_rng(0).dirichlet([4, 4, 4], 6)

    def refined(w):
        return efjax.refine(problem, result, weights=w, ideal=np.zeros(3), nadir=np.ones(3))[1]

    exact = jax.jit(jax.vmap(jax.jacrev(lambda w: 1 / w / jnp.linalg.norm(1 / w))))(weights)
    np.testing.assert_allclose(jax.jit(jax.vmap(jax.jacrev(refined)))(weights), exact, atol=1e-3)
