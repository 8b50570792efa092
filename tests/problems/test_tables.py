"""Candidates and values that come as tables, often through a CSV file."""

import enum
import io

import jax
import numpy as np
import pandas as pd
import pytest
from runs import MOEAD, N

import efjax
from efjax import Choice, Integer, Permutation, Problem, Real
from efjax.problems.evaluation import OutputSpec
from efjax.problems.reader import Reader, as_values, without_other_columns
from efjax.results.data import Options
from efjax.runner.plan import make_plan

pytestmark = pytest.mark.filterwarnings("error")


class Colour(enum.Enum):
    RED, BLUE = 1, 2


def python(function, **options):
    return Problem.from_numpy(function, objectives=2, **options)


def frame_of(space, rows, names=()):
    """The frame of a result whose front is `rows`, in that order."""
    count, options = len(rows), space.layout.options
    f = np.column_stack([np.arange(count), -np.arange(count)]) + 0.5
    result = efjax.Result(
        space.layout.unflatten(np.array(rows, float)),
        *(f, np.ones(count, bool), np.zeros(count), np.array(count), np.array(0)),
        efjax.History(np.zeros(1), np.zeros((1, 1)), ("any",)),
        maximize=(False, False),
        seed=np.array(7),
        names=names,
        labels=space.layout.labels or (),
        options=Options(options if any(options) else ()),
    )
    return result.to_frame()


def through_csv(frame, **options):
    return pd.read_csv(io.StringIO(frame.to_csv()), **options)


@pytest.mark.parametrize("build", [Problem, python])
@pytest.mark.parametrize(
    "options",
    [
        ["6061", "7075"],
        ["1", "0"],
        ["true", "false"],
        ["None", "l2"],
        ["0.01", "1e-3", "0.30000000000000004"],
        ["007", "NA"],
        ["auto", 0.5, 2, None, True],
        [True, None],
        [(8, 8), (16,)],
        list(Colour),
    ],
)
def test_an_option_is_found_after_a_csv_file(options, build, tmp_path):
    space = build(abs, space={"c": Choice(options), "r": Real(0, 1)}).exact_space
    rows = [[index, 0.5] for index in range(len(options))]
    frame = frame_of(space, rows)
    efjax.points.write_csv(frame, tmp_path / "guarded.csv")
    text = through_csv(frame, dtype=str, keep_default_na=False)
    for table in frame, through_csv(frame), text, pd.read_csv(tmp_path / "guarded.csv"):
        assert space.layout.flatten(table).tolist() == rows
    assert space.layout.flatten(through_csv(frame).convert_dtypes()).tolist() == rows
    for at, row in enumerate(rows):  # alone in its column, a cell gets another type
        alone = through_csv(frame.iloc[[at]])
        assert space.layout.flatten(alone).tolist() == [row]
        assert space.layout.flatten(alone.iloc[0]).tolist() == row


@pytest.mark.parametrize("options", [[1, 1.0, None], ["07", "7", None], ["NA", "x", None]])
def test_options_that_a_csv_file_confuses_get_a_warning_whose_remedy_works(options):
    space = python(abs, space={"c": Choice(options)}).exact_space
    frame = frame_of(space, [[0], [1], [2]])
    with pytest.warns(efjax.SearchWarning, match="column 'c'.*any of.*dtype=str"):
        space.layout.flatten(through_csv(frame))
    text = through_csv(frame, dtype=str, keep_default_na=False)
    assert space.layout.flatten(text).ravel().tolist() == [0, 1, 2]


def test_a_frame_that_has_been_in_no_file_keeps_such_options_apart():
    space = python(abs, space={"c": Choice([1, 1.0, None])}).exact_space
    assert space.layout.flatten(frame_of(space, [[0], [1], [2]])).ravel().tolist() == [0, 1, 2]


@pytest.mark.parametrize("objectives", [(), ("cost", "seed")])
@pytest.mark.parametrize(
    "names",
    [("f1", "b"), ("f7", "seed"), ("cost", "a"), ("seed", "x.seed"), ("x.f1", "f1"), ("a", "x.a")],
)
def test_a_variable_is_told_from_a_column_of_its_name(names, objectives):
    rows = [[10, 20], [11, 21]]
    space = Problem(abs, pd.Series(0, names), 99).exact_space
    frame = through_csv(frame_of(space, rows, objectives))
    assert space.layout.flatten(frame).tolist() == rows
    assert space.layout.flatten(frame.iloc[1]).tolist() == rows[1]
    form = OutputSpec(2, names=objectives or None)
    values = as_values(without_other_columns(efjax.Evaluation(frame), form), form, 2)
    assert values.f.tolist() == [[0.5, 0.5], [1.5, -0.5]]


SHEET = pd.DataFrame(
    {"when": ["May", "June"], "mass": [3.0, 4], "x1": [8, 9], " cost": [1, 2], "stress": [-1, 5]}
)


@pytest.mark.parametrize(
    "given",
    [SHEET, SHEET.to_dict("list"), SHEET.to_dict("records"), [SHEET.iloc[0], SHEET.iloc[1]]],
)
def test_values_are_taken_from_a_whole_sheet_by_name(given):
    form = OutputSpec(2, 1, names=("cost", "mass"), g_names=("stress",))
    entries = Reader(form, False).batch(
        without_other_columns(efjax.Evaluation(given, given), form), 2
    )
    assert [entry.values.tolist() for entry in entries] == [[1, 3, -1], [2, 4, 5]]


@pytest.mark.parametrize(
    ("given", "names", "advice"),
    [
        (SHEET, None, r"\['f1', 'f2'\] once.*only the objectives' columns"),
        (SHEET, ("mass", "price"), r"objectives \['mass', 'price'\] once"),
        (SHEET[["mass", "x1"]], ("mass", "price"), r"must be \['mass', 'price'\]"),
        (SHEET.assign(mass=["3", "4,5"]), ("mass", "x1"), r"'4,5' at \[1, 'mass'\].*`decimal`"),
        ("values.csv", None, "pandas.read_csv"),
    ],
)
def test_a_sheet_that_cannot_be_read_says_why(given, names, advice):
    form = OutputSpec(2, names=names)
    with pytest.raises(ValueError, match=advice):
        Reader(form, False).batch(without_other_columns(efjax.Evaluation(given), form), 2)


SPACE = {
    "rate": Real(1e-8, 1, log=True),
    "kind": Choice(["sgd", "adam"]),
    "n": Integer(1, 2**24 - 1),
}
GOOD = {"rate": 0.1, "kind": "sgd", "n": 3}


@pytest.mark.parametrize("build", [Problem, python])
@pytest.mark.parametrize(
    ("space", "initial", "advice"),
    [
        (SPACE, pd.DataFrame([GOOD, {"kind": "adam", "n": 1}]), r"row 1.*\(rate\).*Fill the empty"),
        (SPACE, pd.DataFrame([GOOD, {"rate": 0.1, "n": 1}]), "column 'kind'.*Fill the empty"),
        (SPACE, pd.DataFrame([GOOD, {"kind": "sgd"}]).convert_dtypes(), "Fill the empty"),
        (SPACE, pd.DataFrame([GOOD]).drop(columns="n"), r"there is no \['n'\]"),
        (SPACE, pd.DataFrame([GOOD | {"rate": "0,1"}]), r"'0,1' at \[0, 'rate'\]"),
        (SPACE, pd.DataFrame({"rate;kind;n": ["0.1;sgd;3"]}), "`sep` and `skiprows`"),
        (SPACE, [GOOD, {"rate": 0.1, "n": 1}], r"lacks \['kind'\]\. Give it"),
        (SPACE, {"Rate": 0.1, "kind": "sgd", "n": 1}, r"lacks \['rate'\].*unknown \['Rate'\]"),
        (SPACE, GOOD | {"loss": 1}, r"has the unknown \['loss'\]"),
        (SPACE, [0.1, 0, 3], r"structure, \{'kind': \.\.\., 'n'"),
        (SPACE, "file.csv", r"pandas\.read_csv"),
        (Real([0, 0], 1), "file.csv", r"pandas\.read_csv"),
        (SPACE, GOOD | {"rate": 0}, r"has 0 in row 0.*\[1e-08, 1\]"),
        (SPACE, GOOD | {"rate": 9e-9}, "outside its bounds"),
        (SPACE, GOOD | {"n": 2**24}, "outside its bounds"),
        (SPACE, GOOD | {"n": 0}, "outside its bounds"),
        (Real(0, 1), 1.000001, r"has 1\.000001 in row 0.*\[0, 1\]"),
        (Real(0, 1e9), -50, "outside its bounds"),
        (Real(-1e9, 1), 2, "outside its bounds"),
        (Permutation(3), [3, 1, 2], "numbered from 1: subtract 1"),
        (Permutation(3), [0, 1, 1], "List each of 0 to 2 once.$"),
    ],
)
def test_a_faulty_start_is_refused_with_its_cause(build, space, initial, advice):
    with pytest.raises(ValueError, match=advice):
        efjax.minimize(build(lambda x: jax.tree.leaves(x)[0], space=space), initial=initial)


@pytest.mark.parametrize("build", [Problem, python])
def test_a_start_may_miss_a_bound_by_rounding(build):
    variables = Real(1e-8, 0.1, log=True), Real(0, 0.3), Real(0.1, 0.1)
    space = build(abs, space=variables).exact_space
    rows = np.array([np.float32([1e-8, 0.3, 0.1]), [np.float32(0.1), 0.3 - 0.1 - 0.2, 0.1]])
    space.refuse_if_outside(rows, "initial")
    with pytest.raises(ValueError, match="outside its bounds"):
        space.refuse_if_outside(rows * (1 + 1e-5), "initial")


def asked():
    """A search that has asked for twelve rows, and a sheet with their values, all on the front."""
    search = efjax.AskTell(np.full(3, -5.0), 5.0, objectives=["cost", "mass"], algorithm=MOEAD)
    x = search.ask()[:, 0]
    return search, pd.DataFrame({"row": range(N), "note": "ok", "mass": -x, "cost": x})


def assert_paired(search, count=N):
    x, f = search.result().front()
    assert len(x) == count
    np.testing.assert_allclose(f, x[:, :1] * [1, -1], rtol=1e-6)


@pytest.mark.parametrize(
    "tell",
    [
        lambda search, sheet, mixed: search.tell(sheet),
        lambda search, sheet, mixed: search.tell(mixed),
        lambda search, sheet, mixed: search.tell(mixed, rows=mixed.index),
        lambda search, sheet, mixed: search.tell(mixed.set_axis(range(N)), rows=list(mixed["row"])),
        lambda search, sheet, mixed: search.tell(
            other := mixed.set_axis(range(N)[::-1]), rows=other["row"]
        ),
        lambda search, sheet, mixed: search.tell(dict(mixed.set_axis(range(N))), rows=mixed.index),
        lambda search, sheet, mixed: search.tell(mixed.to_dict("records"), rows=mixed.index),
        lambda search, sheet, mixed: [search.tell(row, rows=at) for at, row in mixed.iterrows()],
        lambda search, sheet, mixed: [search.tell(part) for part in (mixed[:5], mixed[5:])],
    ],
)
def test_told_values_reach_their_candidates(tell):
    search, sheet = asked()
    tell(search, sheet, sheet.sample(frac=1, random_state=0))
    assert_paired(search)


def test_a_series_of_constraints_is_paired_by_rows_too():
    search, sheet = asked()
    rows = [3, 1, 0, 2]
    search.tell(sheet.loc[rows].reset_index(), g=pd.Series([1.0, -1, -1, -1]), rows=rows)
    assert_paired(search, 3)
    np.testing.assert_allclose(search.result().front()[1][:, 0], sorted(sheet["cost"][:3]), 1e-6)


def test_tables_in_two_orders_are_refused():
    search, sheet = asked()
    mixed = sheet.sample(frac=1, random_state=0)
    with pytest.raises(ValueError, match="different orders"):
        search.tell(mixed, g=sheet["cost"], rows=mixed.index)


def test_a_sheet_whose_variables_are_of_other_rows_is_refused():
    search, sheet = asked()
    sheet[["x1", "x2", "x3"]] = search.ask().round(3)
    with pytest.raises(ValueError, match="but has the variables of row"):
        search.tell(sheet.sort_values("cost").reset_index())
    search.tell(sheet.sort_values("cost"))
    assert_paired(search)


def test_an_index_that_clashes_with_rows_is_refused():
    search, sheet = asked()
    with pytest.raises(ValueError, match=r"index, \[1, 2, 3\], clashes with `rows`, \[4, 1, 2\]"):
        search.tell(sheet[1:4], rows=[4, 1, 2])
    with pytest.raises(ValueError, match="clashes"):  # it may be the rows, or places among them
        search.tell(sheet.loc[[2, 0, 1]], rows=[1, 2, 0])
    assert len(search.pending) == N
    search.tell(sheet[1:], rows=np.roll(range(1, N), 2))
    search.tell(sheet[:1], rows=[0])
    assert_paired(search)


@pytest.mark.parametrize("values", [SHEET, SHEET.to_dict("records"), SHEET.to_dict("list")])
@pytest.mark.parametrize("driver", ["jax", "python", "Optimizer"])
def test_one_sheet_gives_the_starts_and_their_values(driver, values):
    starts, names = {"initial": SHEET, "initial_values": values}, ["mass", "cost"]
    if driver == "Optimizer":
        unit, known = efjax.Optimizer(
            0, 10, objectives=names, algorithm=MOEAD, **starts
        ).search.known
        rows = 10 * unit
    else:
        problem = Problem(lambda x: {"mass": x, "cost": x}, 0, 10)
        if driver == "python":
            problem = Problem.from_numpy(abs, 0, 10, objectives=names)
        setup = make_plan(problem, MOEAD, 100, **starts).setup
        rows, known = setup.starts.rows, setup.known_values()
    np.testing.assert_allclose(rows, [[8], [9]], rtol=1e-6)
    assert np.asarray(known.f).tolist() == [[3, 1], [4, 2]]
