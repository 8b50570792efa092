"""Which numbers of a model `Around` searches."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import efjax
from efjax import Around, Problem

START = {"body": {"w": np.arange(4.0).reshape(2, 2), "b": np.full(2, 5.0)}, "head": np.ones(1)}


def moved(variable):
    """The names of the searched numbers, and a candidate in which all those are 9."""
    layout = Problem(abs, space=variable).exact_space.layout
    row = np.full(len(layout.names()), 9.0)
    x = layout.unflatten(row)
    np.testing.assert_array_equal(layout.flatten(layout.unflatten(row[None])), [row])
    return layout.names(), x


@pytest.mark.parametrize(
    ("only", "names"),
    [
        ({"body": False, "head": True}, ["head[0]"]),
        ({"body": {"w": None, "b": [False, True]}, "head": False}, ["body.b[1]"]),
        (lambda path, leaf: path[-1].key == "b", ["body.b[0]", "body.b[1]"]),
        (lambda path, leaf: leaf == 1, ["body.w[0, 1]", "head[0]"]),
    ],
)
def test_only_what_is_chosen_is_searched(only, names):
    found, x = moved(Around(START, only=only))
    assert found == names
    before, after = (np.concatenate([a.ravel() for a in jax.tree.leaves(t)]) for t in (START, x))
    chosen = np.isin(moved(Around(START))[0], names)
    np.testing.assert_array_equal(after, np.where(chosen, 9, before))


@pytest.mark.parametrize(
    ("only", "advice"),
    [
        ({"head": True}, "no mask like `start`"),
        (False, "nothing to vary"),
        (lambda path, leaf: None, "must give True or False"),
        ({"body": np.ones(3, bool), "head": True}, r"shape \(2,\)"),
        ("head", "must give True or False"),
    ],
)
def test_a_faulty_mask_is_refused(only, advice):
    with pytest.raises(ValueError, match=advice):
        Around(START, only=only)


def test_linens_running_statistics_are_left_alone_unless_chosen():
    variables = {"params": {"scale": np.ones(1)}, "batch_stats": {"mean": np.zeros(1)}}
    assert moved(Around(variables))[0] == ["params.scale[0]"]
    assert len(moved(Around(variables, only=True))[0]) == 2
    assert len(moved(Around({"params": np.ones(1), "log_sigma": np.ones(1)}))[0]) == 2


def test_equinoxs_state_is_left_alone():
    model = eqx.nn.BatchNorm(1, "batch", mode="batch")
    assert moved(Around(model))[0] == ["weight[0]", "bias[0]"]
    both = eqx.nn.make_with_state(eqx.nn.BatchNorm)(1, "batch", mode="batch")
    assert moved(Around(both))[0] == ["0.weight[0]", "0.bias[0]"]
    mask = jax.tree.map(lambda leaf: leaf is model.bias, model)  # a callable, as the model is
    assert moved(Around(model, only=mask))[0] == ["bias[0]"]


def test_nnxs_state_is_left_alone():
    nnx = pytest.importorskip("flax.nnx")
    model = nnx.BatchNorm(2, use_running_average=True, rngs=nnx.Rngs(0))
    names, x = moved(Around(model))
    assert {name.partition(".")[0] for name in names} == {"bias", "scale"}
    problem = Problem(lambda model: model(jnp.ones((1, 2)))[0], space=Around(model))
    np.testing.assert_allclose(problem.evaluate(x), [18, 18], rtol=1e-4)


def test_the_rest_keeps_its_value_through_a_run_that_is_traced():
    def objective(x):
        return [jnp.sum(x["w"] ** 2), jnp.sum((x["w"] - x["fixed"]) ** 2)]

    @jax.jit
    def search(start):
        space = Around(start, only={"w": np.array([True, False, True]), "fixed": False})
        problem = Problem(objective, space=space)
        return efjax.run(jax.random.key(0), problem, efjax.moead(12), evaluations=48)

    result = search({"w": jnp.array([1.0, 2, 3]), "fixed": jnp.full(3, 4.0)})
    assert np.all(result.x["fixed"] == 4) and np.all(result.x["w"][:, 1] == 2)
    assert np.ptp(result.x["w"][:, ::2], axis=0).all()
    np.testing.assert_allclose(result.f.T, jax.vmap(objective)(result.x), rtol=1e-5)
