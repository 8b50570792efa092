"""Problems as people have them: kinds of variable, names, and one call for everything."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pymoo.core.variable as pymoo_variable
import pytest
from pymoo.core.problem import ElementwiseProblem
from runs import N, assert_same_bits, solve

import efjax
from efjax import Around, Binary, Choice, Evaluation, Integer, Permutation, Problem, Real

NSGA2 = efjax.nsga2(N)
SPACE = {
    "rate": Real(1e-5, 1e-1, log=True),
    "layers": Integer(1, 8),
    "activation": Choice(["relu", "=tanh", None]),
    "width": Choice([16, 64, 256]),
    "mask": Binary(2),
    "order": Permutation(3),
}


def train(x):
    assert (type(x["layers"]), type(x["width"]), x["mask"].dtype) == (int, int, bool)
    assert sorted(x["order"]) == [0, 1, 2]
    size = x["layers"] * x["width"]
    f = {"accuracy": np.log(size) - abs(np.log10(x["rate"]) + 3), "latency": size}
    return Evaluation(f, g={"memory": size - 600}, aux={"epochs": x["layers"] + 1, "note": "ok"})


def test_a_python_objective_from_call_to_file(tmp_path):
    calls = []
    problem = Problem.from_numpy(
        lambda x: calls.append(x) or train(x), space=SPACE, objectives=2, maximize=["accuracy"]
    )
    options = {"algorithm": NSGA2, "record": True, "checkpoint": tmp_path / "run.ckpt"}
    solve(problem, generations=3, **options)
    before = len(calls)
    result = solve(problem, generations=15, **options)
    assert repr(calls.pop(before)) in map(repr, calls[:before])  # it verifies the stored values
    assert result.evaluations == len(calls) == len(set(map(repr, calls)))
    assert result.log.x["activation"][0].tolist() == [x["activation"] for x in calls]
    assert (result.names, result.maximize) == (("accuracy", "latency"), (True, False))
    assert_same_bits(result, solve(problem, NSGA2, generations=15, record=True))
    result.save(tmp_path / "result.npz")
    frame = efjax.Result.load(tmp_path / "result.npz").to_frame()
    assert frame.equals(result.to_frame())
    assert list(frame)[:5] == ["seed", "accuracy", "latency", "activation", "layers"]
    assert (frame["epochs"] == frame["layers"] + 1).all()
    assert (frame["latency"] == frame["layers"] * frame["width"]).all()
    assert frame["latency"].max() <= 600
    assert result.pick(weights={"latency": 1})[1][1] == frame["latency"].min()
    assert result.pick(wish={"accuracy": 99})[1][0] == frame["accuracy"].max()
    assert result.plot().get_xlabel() == "accuracy (max)"
    assert "<img" in result._repr_html_()


def test_a_jax_objective_gets_numbers_and_indices(tmp_path):
    def objective(x):
        assert (x["layers"].dtype, x["activation"].dtype, x["mask"].dtype) == ("int32",) * 2 + (
            bool,
        )
        size = x["layers"] * x["width"]
        return Evaluation({"size": size, "loss": 1 / size + x["activation"]}, aux=[x["order"]])

    result = solve(Problem(objective, space=SPACE), NSGA2, generations=15, record=True)
    rates = np.log10(result.log.x["rate"][0, :N])
    assert rates.min() < -4 < -2 < rates.max()
    np.testing.assert_array_equal(result.aux[0], result.x["order"])
    result.save(tmp_path / "result.npz")
    frame = efjax.Result.load(tmp_path / "result.npz").to_frame()
    assert list(frame)[1:3] == ["size", "loss"]
    assert set(frame["activation"]) == {"relu"}
    assert set(frame["width"]) <= {16, 64, 256}


@pytest.mark.parametrize("python", [False, True])
def test_the_repaired_candidate_is_evaluated_and_reported(python):
    options = {"repair": lambda x: x / x.sum()} | ({"objectives": 2} if python else {})
    build = Problem.from_numpy if python else Problem
    result = solve(build(lambda x: x[:2], [0.1] * 3, 1.0, **options), record=True)
    np.testing.assert_allclose(result.log.x.sum(axis=-1), 1, rtol=1e-6)
    np.testing.assert_array_equal(result.x[..., :2], result.f)


def test_one_objective_has_one_best_point():
    result = solve(Problem(lambda x: jnp.sum((x - 1) ** 2), [-5] * 2, 5), NSGA2, generations=60)
    x, f = result.front()
    assert (result.valid.sum(), f.shape) == (1, (1, 1))
    np.testing.assert_allclose(x, [[1, 1]], atol=0.1)


def test_a_whole_module_goes_in_and_comes_out(tmp_path):
    model = eqx.nn.MLP(1, 1, 2, 1, key=jax.random.key(0))

    def losses(x):
        y = x["model"](jnp.ones(1))[0] * x["gain"]
        return [(y - 1) ** 2, (y + 1) ** 2]

    problem = Problem(losses, space={"model": Around(model), "gain": Real(1, 2)})
    result = solve(problem, NSGA2, record=True)
    np.testing.assert_array_equal(
        result.log.x["model"].layers[0].weight[0, 0], model.layers[0].weight
    )
    result.save(tmp_path / "result.npz")
    x, f = efjax.Result.load(tmp_path / "result.npz", like=problem.lower).pick()
    assert isinstance(x["model"], eqx.nn.MLP)
    np.testing.assert_allclose(losses(x), f, rtol=1e-5)
    assert len(result.to_frame().columns) == 1 + 2 + 1 + 7
    with pytest.raises(ValueError, match=r"Around\(model\)"):
        Problem(losses, model, model)


def test_pymoos_mixed_variables():
    class Mixed(ElementwiseProblem):
        def _evaluate(self, x, out):
            assert (type(x["n"]), type(x["flag"])) == (int, bool)
            out["F"] = [x["n"] + x["z"], {"a": 9, "b": 5}[x["kind"]] - x["n"] + x["flag"]]

    kinds = {
        "n": pymoo_variable.Integer(bounds=(0, 3)),
        "z": pymoo_variable.Real(bounds=(0, 1)),
        "kind": pymoo_variable.Choice(options=["a", "b"]),
        "flag": pymoo_variable.Binary(),
    }
    x, _ = solve(Problem.from_pymoo(Mixed(vars=kinds, n_obj=2)), NSGA2, generations=20).front()
    assert (set(x["kind"]), set(x["n"])) == ({"b"}, {0, 1, 2, 3})
    whole = ElementwiseProblem(n_var=2, n_obj=2, xl=0, xu=3, vtype=np.int64)
    assert Problem.from_pymoo(whole).space.integer == (True, True)


def test_a_mask_of_integers_may_leave_variables_out():
    problem = Problem(lambda x: x["ribs"], {"ribs": 0, "span": 0}, 9, integer={"ribs": True})
    assert problem.space.integer == (True, False)


@pytest.mark.parametrize(
    ("build", "advice"),
    [
        (lambda: Choice([]), "one option or more"),
        (lambda: Choice("abc"), "List the options"),
        (lambda: Real(0, 1, log=True), "log scale through 0"),
        (lambda: Integer(3, 1), "swap them"),
        (lambda: Around(1.0, scale=0), "above 0"),
        (lambda: Problem(train, 0, 1, space=SPACE), "Both `space` and bounds"),
        (lambda: Problem(train, space={"n": 3}), r"space\['n'\].*Choice\(\[value\]\)"),
        (lambda: Problem(lambda x: {"a": x[0], "b": x[0]}, 0, 1, maximize=["c"]).form, "'a', 'b'"),
        (lambda: Problem.from_numpy(train, 0, 1, objectives=["mass"], maximize="mas"), "'mass'"),
    ],
)
def test_bad_input_names_its_cause_and_remedy(build, advice):
    with pytest.raises((TypeError, ValueError), match=advice):
        build()
