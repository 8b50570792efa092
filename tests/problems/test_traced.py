"""A JAX problem's trace: it follows the user's data, and is known again by its digest."""

import re
import warnings
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import efjax

KEY = jax.random.key(0)


@pytest.mark.parametrize("shape", [(), (3,), (2000, 3)])
@pytest.mark.parametrize(
    "through",
    [
        lambda function, x: function(x),
        lambda function, x: jax.jit(lambda y: function(y))(x),
        lambda function, x: jax.lax.scan(lambda y, _: (function(y), None), x, length=1)[0],
    ],
    ids=["directly", "jit", "scan"],
)
def test_a_trace_that_is_kept_hides_no_write_to_a_captured_array(shape, through):
    prices = np.ones(shape)

    def cost(x):
        return (x * prices).reshape(-1, 3)[0]

    problem = efjax.Problem(lambda x: through(cost, x), np.zeros(3), 1)
    before = problem.traced()
    prices[...] = 3
    after = problem.traced()
    assert before.fingerprint() != after.fingerprint()
    assert [each(jnp.ones((1, 3)), KEY).f[0, 0] for each in (before, after)] == [1, 3]


def test_a_closed_over_tracer_is_no_part_of_the_digest():
    traces = []

    def trace(theta):
        traces.append(efjax.Problem(lambda x: x * theta, np.zeros(2), 1).traced().trace)
        return theta

    for theta in (1.0, 2.0):
        jax.grad(trace)(theta)
    assert traces[0] == traces[1]


def test_evaluating_again_compiles_nothing(compilations):
    weights = np.arange(3.0)
    scaled = jax.jit(lambda x: jnp.sort(x) * weights)
    problem = efjax.Problem(lambda x: scaled(x) @ jnp.where(x > 0, x, 0), np.zeros(3), 1)
    problem.evaluate(np.ones(3))
    compilations.clear()
    assert problem.evaluate(np.ones(3)).tolist() == [3]
    assert not compilations


MATRIX = np.arange(9.0).reshape(3, 3)


@jax.custom_jvp
def with_jvp(x):
    return MATRIX @ x


with_jvp.defjvp(lambda x, t: (with_jvp(*x), MATRIX @ t[0]))


@jax.custom_vjp
def with_vjp(x):
    return MATRIX @ x


with_vjp.defvjp(lambda x: (MATRIX @ x, None), lambda _, slope: (MATRIX.T @ slope,))


def precisions(function, *arguments):
    """Those of the products in the lowered program."""
    lines = jax.jit(function).lower(*arguments).as_text().splitlines()
    products = [line for line in lines if re.search(r"stablehlo\.(dot_general|convolution)", line)]
    return {(re.findall("HIGHEST|HIGH", line) or ["DEFAULT"])[0] for line in products}


@pytest.mark.parametrize(
    "objective",
    [
        lambda x: MATRIX @ x,
        lambda x: jnp.convolve(x, x),
        lambda x: jax.lax.scan(lambda y, _: (MATRIX @ y, None), x, length=2)[0],
        lambda x: jax.lax.cond(x[0] > 0, jax.checkpoint(lambda y: MATRIX @ y), jnp.sin, x),
        with_jvp,
    ],
)
def test_products_get_full_precision_also_in_a_gradient(objective):
    traced, rows = efjax.Problem(objective, np.zeros(3), 1).traced(), jnp.ones((2, 3))
    assert precisions(lambda x: traced(x, KEY).f, rows) == {"HIGHEST"}
    assert precisions(jax.grad(lambda x: traced(x, KEY).f.sum()), rows) == {"HIGHEST"}


def test_a_precision_that_the_user_chose_stays():
    def chosen(objective):
        traced = efjax.Problem(objective, np.zeros(3), 1).traced()
        return precisions(lambda x: traced(x, KEY).f, jnp.ones((2, 3)))

    assert chosen(lambda x: jnp.matmul(MATRIX, x, precision="default")) == {"DEFAULT"}
    with jax.default_matmul_precision("high"):
        assert chosen(lambda x: MATRIX @ x) == {"HIGH"}


@pytest.mark.parametrize("inner", [with_jvp, with_vjp])
def test_the_derivative_of_a_front_has_full_precision(inner):
    def total(theta):
        problem = efjax.Problem(
            lambda x: inner(x * theta)[:2], np.zeros(3), 1, constraints=lambda x: x @ theta - 1
        )
        return efjax.run(KEY, problem, efjax.nsga2(12), evaluations=12).f.sum()

    with warnings.catch_warnings(action="ignore", category=efjax.SearchWarning):
        assert precisions(jax.grad(total), jnp.ones(3)) == {"HIGHEST"}


@pytest.mark.parametrize("algorithm", [efjax.auto, efjax.ef_plus])
def test_a_custom_backward_pass_in_the_search_has_full_precision(algorithm):
    seen = set()

    @jax.custom_vjp
    def objective(x):
        return x

    def backward(_, slope):
        seen.add(jax.default_matmul_precision.value)
        return (slope,)

    objective.defvjp(lambda x: (x, None), backward)
    problem = efjax.Problem(objective, np.zeros(2), 1)
    jax.eval_shape(lambda key: efjax.run(key, problem, algorithm(gradients=True)).f, KEY)
    assert seen == {None, "highest"}  # the first is the trace for the digest, which never runs


@pytest.mark.skipif(jax.__version__ != "0.10.2", reason="another JAX traces otherwise")
@pytest.mark.parametrize(
    ("gradients", "digest"), [(False, "a4ff28991e6e537f"), (True, "9c72e876268b14ee")]
)
def test_a_digest_is_the_one_in_the_files_of_release_0_2(gradients, digest):
    def objective(x):
        return efjax.Evaluation({"a": x[0], "b": with_jvp(x)}, [x, 1.0], aux=x)

    assert efjax.Problem(objective, np.zeros(3), 1).traced(gradients).fingerprint() == digest


@pytest.mark.parametrize(
    ("objective", "options", "advice"),
    [
        (lambda x: x, {"noisy": True}, r"takes \(x\), but is called with \(x, key\).*random key"),
        (lambda x, a: x, {"noisy": True, "args": 1}, r"called with \(x, args, key\)"),
        (lambda x, key: x, {}, "noisy=True"),
        (lambda x: x, {"args": 1}, r"called with \(x, args\)"),
        (lambda x, key: x, {"noisy": True, "constraints": lambda x: x}, r"constraints takes \(x\)"),
        (lambda x: len(x, x), {}, "len.. takes exactly one"),
    ],
)
@pytest.mark.parametrize("build", [efjax.Problem, partial(efjax.Problem.from_numpy, objectives=2)])
def test_a_function_that_cannot_take_its_arguments_is_told_which(build, objective, options, advice):
    with pytest.raises(TypeError, match=advice):
        build(objective, np.zeros(2), 1, **options).evaluate(np.zeros(2), KEY)
