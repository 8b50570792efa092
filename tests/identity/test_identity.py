"""A problem is what it computes: no stale answer, and no needless compiling."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from runs import BOWLS, MOEAD, N, bowls, solve

import efjax

CENTRE = 1.0


class Model:
    def __init__(self, centre):
        self.settings, self.calls = {"centres": [centre]}, 0

    def __call__(self, x):
        self.calls += 1
        return bowls(x, self.settings["centres"][0])


def far_end(objective):
    result = solve(efjax.Problem(objective, jnp.full(3, -5.0), 5.0), generations=100)
    return float(result.front()[0][-1].mean())


def test_changed_data_is_never_mistaken_for_the_old(monkeypatch):
    model, table = Model(1.0), np.ones(5000)
    objectives = (model.__call__, lambda x: bowls(x, CENTRE), lambda x: bowls(x, jnp.mean(table)))
    assert list(map(far_end, objectives)) == pytest.approx([1] * 3, abs=0.2)
    model.settings["centres"][0] = table[:] = 3.0
    monkeypatch.setitem(globals(), "CENTRE", 3.0)
    assert list(map(far_end, objectives)) == pytest.approx([3] * 3, abs=0.2)


def test_the_same_code_compiles_nothing_and_an_edit_only_the_objective(compilations):
    source = "lambda x: [jnp.sum(x**2), jnp.sum(jnp.abs(x - 1))]"
    far_end(eval(source))
    compilations.clear()
    far_end(eval(source))
    assert not compilations
    far_end(eval(source.replace("abs", "cosh")))
    assert [event["fun_name"] for event in compilations] == ["jit(_evaluate)"]


def test_a_problem_under_the_users_jit_is_known_by_what_it_computes():
    model, traces = Model(1.0), []

    @jax.jit
    def far(problem):
        traces.append(problem)
        return problem.evaluate(jnp.zeros(3))[1]

    def again():
        return far(efjax.Problem(lambda x: model(x), jnp.full(3, -5.0), 5.0)), len(traces)

    assert [again(), again()] == [(3, 1), (3, 1)]
    model.settings["centres"][0] = 3.0
    assert again() == (27, 2)


def test_an_optimiser_with_a_random_key_is_saved_and_known_by_its_settings(tmp_path):
    def run(rate, generations, checkpoint=tmp_path / "run.ckpt"):
        algorithm = efjax.ef_plus(N, gradients=optimizers[rate])
        return solve(BOWLS, algorithm, generations=generations, checkpoint=checkpoint)

    optimizers = {rate: optax.noisy_sgd(rate, key=0) for rate in (0.01, 0.02)}
    run(0.01, 2)
    np.testing.assert_array_equal(run(0.01, 5).f, run(0.01, 5, None).f)
    with pytest.raises(efjax.FileFormatError, match="the algorithm's program"):
        run(0.02, 6)


def test_fronts_of_different_problems_are_not_merged_without_a_word(recwarn):
    def one(key, centre):
        return efjax.run(key, BOWLS.with_args(centre), MOEAD, evaluations=2 * N)

    keys = jax.random.split(jax.random.key(0))
    runs = jax.vmap(jax.vmap(one, (0, None)), (None, 0))(keys, jnp.array([1.0, 3.0]))
    runs[1].front()
    assert not recwarn
    for merge in (efjax.Result.front, efjax.score):
        with pytest.warns(efjax.SearchWarning, match=r"different problems.*result\[i\]"):
            merge(runs)


def test_only_a_callback_keeps_a_trace_from_being_known_by_its_digest():
    """A checkpoint of any other objective is refused after the least edit."""

    def opaque(objective):
        return efjax.Problem(objective, [0, 0], 1).traced().trace.opaque

    assert not opaque(lambda x: jax.nn.relu(jnp.sort(x)) + jax.random.normal(jax.random.key(0)))
    assert opaque(lambda x: jax.pure_callback(np.sin, x, x, vmap_method="sequential"))
