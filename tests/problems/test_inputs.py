"""What users hand in: labels, options and outputs in their many forms. Nothing here searches."""

import copy
import pathlib
import threading
from concurrent.futures import BrokenExecutor, Future, ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from pymoo.problems.single.traveling_salesman import TravelingSalesman

import efjax
from efjax import Choice, Integer, Problem, Real
from efjax.optimizer.starts import Starts
from efjax.problems.dataframes import by_objective
from efjax.problems.evaluation import OutputSpec
from efjax.problems.reader import Reader
from efjax.results.data import Options

LOW, HIGH, WHOLE = {"a": 0, "b": 10}, {"b": 20, "a": 1}, {"b": True, "a": False}


def named(x):
    return {"mass": x[0], "cost": x[1]}


def python(function, **options):
    return Problem.from_numpy(function, objectives=options.pop("objectives", 2), **options)


@pytest.mark.parametrize(
    "variables",
    [
        {"lower": pd.Series(LOW), "upper": pd.Series(HIGH), "integer": pd.Series(WHOLE)},
        {"lower": pd.Series(LOW), "upper": HIGH, "integer": {"b": True}},
        {"lower": LOW, "upper": pd.Series(HIGH), "integer": pd.Series(WHOLE)},
        {"lower": 0, "upper": pd.Series(HIGH).sort_index(), "integer": pd.Series(WHOLE)},
        {"lower": pd.Series([0, 10]), "upper": pd.Series({1: 20, 0: 1}), "integer": [False, True]},
        {"lower": pd.DataFrame([LOW]), "upper": pd.DataFrame([HIGH]), "integer": pd.Series(WHOLE)},
        {"space": Real(pd.Series(LOW), pd.Series(HIGH))},
    ],
)
def test_bounds_are_paired_by_label(variables):
    space = Problem(named, **variables).exact_space
    assert space.box.upper.tolist() == [1, 20]
    assert space.integer == (False, "integer" in variables)


@pytest.mark.parametrize(
    "maximize", [pd.Series({"cost": True, "mass": False}), pd.Series({1: True, 0: False}), {"cost"}]
)
def test_directions_are_paired_by_label(maximize):
    optimizer = efjax.Optimizer(
        0, 1, objectives=pd.Index(["mass", "cost"]), maximize=maximize, algorithm="nsga2"
    )
    assert optimizer.labels.maximize == (False, True)


def test_points_are_paired_by_the_objectives_names():
    point, names = {"cost": 1, "mass": 2}, ("mass", "cost")
    for given in (point, pd.Series(point), pd.DataFrame([{"seed": 0} | point]), pd.Series([2, 1])):
        assert np.ravel(by_objective(given, names)).tolist() == [2, 1]
    with pytest.raises(ValueError, match="do not match the objectives"):
        by_objective(pd.Series({"cost": 1, "weight": 2}), names)


def test_a_jitted_objective_keeps_the_order_of_its_names():
    assert Problem(jax.jit(named), [0, 0], 1).form.names == ("mass", "cost")


@pytest.mark.parametrize("build", [Problem, python])
@pytest.mark.parametrize(
    "objective", [lambda x: (x, x + 1), lambda x: [x[0], x + 1], lambda x: x + np.c_[[0, 1]]]
)
def test_one_variable_needs_no_indexing(build, objective):
    assert build(objective, lower=-5, upper=5).evaluate([2.0]).tolist() == [2, 3]


@pytest.mark.parametrize(
    "output", [np.ma.array([0, 1], mask=[1, 0]), [pd.NA, 1], {"a": np.ma.masked, "b": 1}]
)
def test_a_missing_value_is_a_failure(output):
    assert np.isnan(python(lambda x: output, lower=0, upper=1).evaluate([0.5])).all()


@pytest.mark.parametrize(
    ("options", "given"),
    [
        ([10_000_000, 10_000_001], 10_000_001.0),
        ([1.0, np.nan], np.nan),
        ([np.ones(2), np.zeros(2)], np.zeros(2)),
        (["-O1", "-O2"], "'-O2"),
        ([pathlib.Path("a"), pathlib.Path("b")], "b"),
    ],
)
def test_an_option_is_found_again_after_a_table_or_a_file(options, given):
    assert python(named, space=Choice(options)).exact_space.layout.flatten(given).tolist() == [1]


def test_a_table_holds_options_where_jax_has_indices():
    layout = Problem(named, space={"depth": Choice([None, 2, 1])}).exact_space.layout
    assert layout.flatten(pd.DataFrame({"depth": [np.nan, 2, 1]})).ravel().tolist() == [0, 1, 2]
    assert layout.flatten({"depth": [0, 2, 1]}).ravel().tolist() == [0, 2, 1]


def earlier(problem, x):
    """A result whose front is the two rows `x`, without a search."""
    f, history = np.eye(2)[::-1], efjax.History(np.zeros(1), np.zeros((1, 1)), ("any",))
    layout = problem.exact_space.layout
    options = Options(layout.options if any(layout.options) else ())
    meaning = {"labels": layout.labels or (), "options": options}
    counts = np.array(2), np.array(0)
    return efjax.Result(x, f, np.ones(2, bool), np.zeros(2), *counts, history, (0, 0), **meaning)


def starts(problem, result, is_same=None):
    return Starts.of(problem.exact_space, OutputSpec(2), result, is_same=is_same)


def test_a_result_as_a_start_is_paired_by_label():
    before = Problem(named, pd.Series(LOW), pd.Series(HIGH))
    result = earlier(before, np.array([[0, 10], [1, 20]]))
    after = Problem(named, pd.Series(LOW)[::-1], pd.Series(HIGH))
    assert starts(after, result).rows.tolist() == [[10, 0], [20, 1]]
    assert starts(after, result).values is not None
    assert starts(after, result, lambda _: True).values is None  # `named` goes by position
    assert starts(before, result, lambda *_: True).values is not None


@pytest.mark.parametrize("build", [Problem, python])
@pytest.mark.parametrize(("first", "x"), [(Problem, [0, 1]), (python, [(8, 8), 0])])
def test_a_result_as_a_start_is_paired_by_option(first, x, build, tmp_path):
    column = np.array(x) if first is Problem else np.fromiter(x, object)
    result = earlier(first(named, space={"c": Choice([(8, 8), 0, None])}), {"c": column})
    result.save(tmp_path / "result")
    after = build(named, space={"c": Choice(["new", None, 0, (8, 8)])})
    for given in (result, efjax.Result.load(tmp_path / "result")):
        assert starts(after, given).rows.ravel().tolist() == [3, 2]


def test_options_that_are_made_anew_keep_their_places():
    before, after = (Problem(named, space=Choice([object(), object()])) for _ in range(2))
    assert starts(after, earlier(before, np.array([1, 0]))).rows.ravel().tolist() == [1, 0]


def test_an_optimizer_pairs_a_frame_by_its_labels():
    optimizer = efjax.Optimizer(0, 1, objectives=["a", "b"], constraints=1, algorithm="nsga2")
    frame = pd.DataFrame({"b": [5, 3, 4], "a": [2, 0, 1]}, index=[2, 0, 1])
    values = optimizer._values(efjax.Evaluation(frame, g=frame["a"]), 3)
    assert np.hstack(values[:2]).tolist() == [[0, 3, 0], [1, 4, 1], [2, 5, 2]]


def test_number_bounds_are_blamed_before_the_objective_meets_them():
    with pytest.raises(ValueError, match="give bounds of its structure"):
        efjax.minimize(Problem(lambda x: x["w"], -1, 1), initial={"w": np.zeros(2)})


def test_a_pymoo_problem_can_be_told_that_it_is_an_ordering():
    source = TravelingSalesman(np.array([[0, 0], [1, 1], [0, 1], [1, 0]]))
    tours = Problem.from_pymoo(source, space=efjax.Permutation(4))
    assert tours.exact_space.kinds()[0].kind == "permutation"
    assert tours.evaluate([0, 2, 1, 3]).tolist() == [4]
    with pytest.raises(ValueError, match="has 5 variables"):
        Problem.from_pymoo(source, space=efjax.Permutation(5))


def test_a_clusters_dead_worker_is_not_blamed_on_the_first_call_to_fail():
    class KilledWorker(Exception):
        pass

    class Cluster:
        """Like Dask, it takes all calls at once, and fails all that a dead worker had."""

        def submit(self, call, x, seed):
            future = Future()
            if x[0] == 0:
                future.set_exception(KilledWorker())
            elif x[0] == 1:
                threading.Timer(0.1, future.set_exception, [KilledWorker()]).start()
            else:
                future.set_result(call(x, seed))
            return future

    problem = python(lambda x: (0, 0), lower=0, upper=2, executor=Cluster())
    with pytest.raises(BrokenExecutor, match=r"flight:\n.*0\..*\n.*1\..*\nReturn NaN"):
        problem.evaluate([[0], [1], [2]])


def test_aux_is_kept_as_it_was_returned():
    buffer, notes, reader = np.zeros((1, 2)), {"steps": [1]}, Reader(OutputSpec(2), False)
    row = reader.row(efjax.Evaluation(buffer[0], aux=(buffer[0], notes)))
    (batched,) = reader.batch(efjax.Evaluation(buffer, aux={"state": buffer}), 1)
    buffer += 9
    notes["steps"].append(2)
    assert (row.aux[0].tolist(), row.aux[1]) == ([0, 0], {"steps": [1]})
    assert batched.aux["state"].tolist() == [0, 0]


@pytest.mark.parametrize("build", [Problem, python])
@pytest.mark.parametrize("condition", [lambda x: x <= 0.5, lambda x: {"a": x[0], "b": x[0] < 1}])
def test_a_condition_as_a_constraint_gets_a_warning(build, condition):
    with pytest.warns(efjax.SearchWarning, match="True counts as violated"):
        build(named, lower=[0, 0], upper=1, constraints=condition).violation([0, 0])


def test_a_starts_integers_are_rounded_unless_its_values_are_given():
    space = Problem(named, [0, 0], 5, integer=[True, False]).exact_space
    assert Starts.of(space, OutputSpec(2), [2.6, 2.6]).rows.tolist() == [[3, 2.6]]
    with pytest.raises(ValueError, match="fraction where an integer belongs"):
        Starts.of(space, OutputSpec(2), [2.6, 2.6], [1, 1])


@pytest.mark.parametrize(
    "options",
    [
        np.array(["2024-01-01", "2024-02-01"], "datetime64[ns]"),
        [pd.DataFrame({"a": [1, 2]}), pd.DataFrame({"a": [3, 4]})],
        [{"w": np.zeros(2)}, {"w": np.ones(2)}],
    ],
)
def test_any_option_arrives_as_itself_and_is_found_again(options):
    layout = python(named, space=Choice(options)).exact_space.layout
    x = layout.unflatten(np.array([[1.0], [0.0]]))
    assert repr(x[0]) == repr(options[1])
    assert layout.flatten(copy.deepcopy(x)).ravel().tolist() == [1, 0]


@pytest.mark.parametrize("bounds", [lambda b: (np.zeros(2), b), lambda b: (-b, [1, 1])])
def test_one_bound_alone_may_be_traced(bounds):
    def width(bound):
        problem = Problem(named, *bounds(bound))
        return (problem.upper - problem.lower).sum()

    assert jax.grad(width)(1.0) == 2


def test_comparing_an_index_with_its_option_gets_a_warning():
    space = {"kind": Choice(["relu", "tanh"])}
    with pytest.warns(efjax.SearchWarning, match=r"Choice \['relu', 'tanh'\].*index"):
        Problem(lambda x: jnp.where(x["kind"] == "relu", 1, 0), space=space).traced()
    with pytest.raises(TypeError, match=r"lax\.switch"):
        Problem(lambda x: {"relu": 1}[x["kind"]], space=space).traced()


@pytest.mark.filterwarnings("error")
def test_an_index_that_is_used_gets_none():
    space = Choice(["relu", "tanh"])
    for objective in (lambda x: x, lambda x: jnp.array([3, 4])[x] - 3):
        assert Problem(objective, space=space).evaluate("tanh") == 1


@pytest.mark.parametrize(
    ("build", "advice"),
    [
        (lambda: Problem(named, pd.Series(LOW), pd.Series({"a": 1, "c": 2})), "do not match"),
        (lambda: Problem(named, 0, 1, maximize={"mass": "min"}), "must be a flag"),
        (lambda: Real([1, 1], 2, log=[True, False]), "one flag"),
        (lambda: Problem(lambda x: (x, {"a": x}), [0, 0], 1), "return efjax.Evaluation"),
        (lambda: Real(np.datetime64("2024"), np.datetime64("2024-06")), "numbers of seconds"),
        (lambda: jax.jit(Choice)(np.ones(2)), "cannot be traced"),
        (lambda: Choice([(8, 8), (8, 8)]), "repeats an option"),
        (lambda: Problem(abs, space=Choice([3, 2**40])), "beyond 32 bits.*x64"),
        (lambda: Problem(max, 0, 1, args={"t": np.array([2**33])}), "'t'.*beyond 32 bits"),
        (lambda: Problem(abs, space=Real(1e-30, 1e30, log=True)), "too wide for float32"),
        (lambda: Problem(abs, space=Real(1e-50, 1, log=True)), "too wide for float32"),
        (lambda: python(abs, space=Integer(0, 2**53 + 1)), "Integers end"),
        (lambda: Problem(named, [0, 0], 1, repair=lambda x: x[:1]), "`repair` must return"),
        (lambda: python(named, lower=[0, 0], upper=1, repair=lambda x: None), "Add a `return`"),
        (lambda: python(named, lower=[0, 0], upper=1, objectives=["mass"]), "are named.*cost"),
        (lambda: python(named, lower=0, upper=1, executor=4), "concurrent.futures"),
        (lambda: python(named, lower=0, upper=1, executor=ThreadPoolExecutor), "Pass a"),
    ],
)
def test_bad_input_names_its_cause_and_remedy(build, advice):
    with pytest.raises((TypeError, ValueError), match=advice):
        problem = build()
        problem.evaluate([0, 0]) if problem.on_host else problem.traced()
