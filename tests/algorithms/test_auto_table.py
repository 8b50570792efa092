"""Changing who joins `auto`, and going on in it from the rows of another run."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from lineups import LINEUPS, Bowls, N, advance, first_state

import efjax
from efjax.algorithms.auto.members import TABLE
from efjax.operators import SBX, GradientStep
from efjax.selection import Decomposition

KEY = jax.random.key(0)


def blend(key, a, b):
    return (a + b) / 2


def fitted(name, **settings):
    return efjax.auto(gradients=name == "gradients", **settings).adapted(LINEUPS[name])


@pytest.mark.parametrize("name", LINEUPS)
def test_any_member_can_be_left_out(name):
    whole = fitted(name).member_names
    for member in TABLE:
        rest = fitted(name, without=[member]).member_names
        assert rest == tuple(other for other in whole if other != member)


def test_an_added_member_breeds_on_the_population_that_it_names():
    added = [efjax.Member("a", "front", blend), efjax.Member("cma", "subproblems", blend)]
    algorithm = fitted("long", without="cma", members=added)
    members = dict(zip(algorithm.member_names, algorithm.members, strict=True))
    assert len(algorithm.selections) == 2
    for mine, usual in ("a", "sbx"), ("cma", "de"):
        assert members[mine].selection_index == members[usual].selection_index
        assert members[mine].mating == members[usual].mating


def test_a_lone_member_gets_every_slot():
    algorithm = efjax.auto(N, without=[name for name in TABLE if name != "sbx"])
    result = efjax.minimize(efjax.problems.get("zdt1", variables=3), algorithm, evaluations=90)
    assert result.history.members == ("sbx",)
    np.testing.assert_array_equal(result.history.shares, 1)


STEP = efjax.Member("step", "subproblems", GradientStep(optax.sgd(0.1)))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: efjax.auto(without=["cmaes"]), "Did you mean 'cma'"),
        (lambda: efjax.auto(members=[SBX()]), "list of efjax.Member"),
        (lambda: efjax.auto(members=[efjax.Member("a", "fronts", blend)]), "Did you mean 'front'"),
        (lambda: efjax.auto(members=[efjax.Member("de", "front", blend)]), r"without=\['de'\]"),
        (lambda: fitted("short", without=["sbx", "coordinate"]), "Leave one of them in"),
        (lambda: fitted("noisy", members=[STEP]), "pass gradients=True"),
        (lambda: efjax.auto(gradients=optax.lbfgs()), "such as optax.adam"),
        (lambda: efjax.auto(gradients=optax.polyak_sgd()), "such as optax.adam"),
        (lambda: efjax.ef_plus(gradients=optax.lbfgs()), "such as optax.adam"),
    ],
)
def test_mistakes_are_explained(build, message):
    with pytest.raises((TypeError, ValueError), match=message):
        build()


@pytest.mark.parametrize("rows", [1, N])
@pytest.mark.parametrize("name", ["short", "discrete", "gradients"])
def test_it_starts_from_any_number_of_rows(name, rows):
    algorithm, traits = fitted(name), LINEUPS[name]

    def good_rows(x):
        state = algorithm.init(KEY, Bowls(traits, algorithm).rows(x, KEY))
        return algorithm.good_rows(algorithm.fast_forward(state, jnp.int32(5))).x

    assert jax.eval_shape(good_rows, jnp.ones((rows, traits.variables))).shape[0] == N


def test_the_model_is_not_paid_for_again_late_in_a_run():
    algorithm = efjax.auto().adapted(LINEUPS["short"]._replace(evaluations=None))
    surrogate = algorithm.members[-1].operator

    @jax.jit
    def wanted(generations):
        state = algorithm.fast_forward(first_state(algorithm, LINEUPS["short"], KEY), generations)
        return surrogate.wanted_share(state.operators[-1], 1.0)

    np.testing.assert_allclose([wanted(n) for n in (0, 45, 400)], [1, 0.5, 0], rtol=1e-6)


def going_on(algorithm, traits, generations):
    """A function from rows and the generations spent, to the state after so many more."""

    @jax.jit
    def go_on(rows, spent):
        state = algorithm.fast_forward(algorithm.init(KEY, rows), spent)
        state, (_, shares) = advance(algorithm, traits, KEY, state, generations)
        return state, algorithm.answer(state), algorithm.good_rows(state), shares

    return go_on


def test_a_constrained_run_with_a_second_decomposition_hands_on_its_rows():
    traits = LINEUPS["constrained"]
    algorithm = fitted("constrained", members=[efjax.Member("mine", Decomposition(), blend)])
    problem, go_on = Bowls(traits, algorithm), going_on(algorithm, traits, 30)
    _, _, rows, shares = go_on(problem.rows(jax.random.uniform(KEY, (N, 3)), KEY), 0)
    assert shares[:, algorithm.member_names.index("mine")].any()
    state, _, later, _ = go_on(rows, 100)
    assert state.inner.generation == 130
    for good in rows, later:
        assert good.feasible.all()
        np.testing.assert_allclose(good.outputs, np.hstack(problem.outputs(good.x)), atol=1e-4)


def test_a_noisy_run_goes_on_to_a_measured_answer_at_its_budget():
    traits = LINEUPS["noisy"]._replace(constraints=2)
    algorithm, rest = efjax.auto().adapted(traits), 60
    problem, go_on = Bowls(traits, algorithm), going_on(algorithm, traits, rest)
    last = (traits.evaluations - algorithm.first_size(N, 0, None)) // algorithm.slots(N)
    _, _, rows, _ = go_on(problem.rows(jax.random.uniform(KEY, (N, 3)), KEY), 0)
    assert rows.error is None
    assert len(np.unique(rows.x, axis=0)) > N // 2
    np.testing.assert_allclose(rows.limits, problem.outputs(rows.x)[1], atol=1e-3)

    rows = dataclasses.replace(rows, f=rows.f - 9)  # a fresh measurement must forget this
    state, answer, _, _ = go_on(rows, last - rest)
    assert state.inner.epoch.judging > last  # an epoch has just ended
    assert np.isfinite(answer.error).all()
    np.testing.assert_allclose(answer.f, problem.outputs(answer.x)[0], atol=0.06)
