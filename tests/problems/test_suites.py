"""The built-in problems, against other libraries, published values and their own fronts."""

import subprocess
import sys

import jax
import moocore
import numpy as np
import pytest
from pymoo.problems import get_problem
from pymoo.problems.many.wfg import WFG
from scipy.spatial import KDTree

from efjax import problems
from efjax.problems.suites import dtlz, formulas, registry, uf, wfg, zdt


def compiled(function, *arguments):
    """Call under jit, without the optimisation that would take most of these tests' time."""
    options = {"xla_backend_optimization_level": 0}
    return jax.tree.map(np.asarray, jax.jit(function, compiler_options=options)(*arguments))


def evaluate64(problem, x):
    with jax.enable_x64(True):
        return compiled(problem.evaluate, np.asarray(x, float))


def sample(problem, rows=50):
    """Random candidates, and the two extreme corners."""
    lower, upper = problem.lower, problem.upper
    inside = np.random.default_rng(0).uniform(lower, upper, (rows, problem.variables))
    return np.vstack([inside, lower, upper])


@pytest.mark.parametrize(
    ("name", "sizes"),
    [
        *((name, {}) for name in zdt.NAMES + dtlz.NAMES + wfg.NAMES),
        ("zdt4", {"variables": 2}),
        ("dtlz5", {"objectives": 2, "variables": 2}),
        *((name, {"objectives": 5}) for name in ("dtlz1", "dtlz4", "dtlz6", "dtlz7")),
        *((name, {"objectives": 4, "position": 9, "variables": 15}) for name in wfg.NAMES),
    ],
)
def test_agrees_with_pymoo(name, sizes, monkeypatch):
    monkeypatch.setattr(WFG, "validate", lambda *_: None)  # it refuses Table I's k = 2
    problem = problems.get(name, **sizes)
    options = {} if name in zdt.NAMES else {"n_obj": problem.objectives}
    if name in wfg.NAMES:
        options["k"] = sizes.get("position", 2)
    theirs, x = get_problem(name, n_var=problem.variables, **options), sample(problem)
    np.testing.assert_array_equal([problem.lower, problem.upper], [theirs.xl, theirs.xu])
    np.testing.assert_allclose(evaluate64(problem, x), theirs.evaluate(x), rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize(
    ("name", "variables"), [*((name, 30) for name in uf.NAMES), ("uf3", 3), ("uf2", 7), ("uf9", 5)]
)
def test_uf_agrees_with_pygmo(name, variables):
    pygmo = pytest.importorskip("pygmo")
    problem = problems.get(name, variables=variables)
    theirs, x = pygmo.problem(pygmo.cec2009(int(name[2:]), dim=variables)), sample(problem)
    np.testing.assert_array_equal([problem.lower, problem.upper], theirs.get_bounds())
    np.testing.assert_allclose(evaluate64(problem, x), [*map(theirs.fitness, x)], atol=1e-11)


@pytest.mark.parametrize(
    ("name", "sizes"), [*((name, {}) for name in registry.MW), ("mw8", {"objectives": 5})]
)
def test_mw_agrees_with_pymoo(name, sizes):
    problem = problems.get(name, **sizes)
    theirs = get_problem(name, **({"n_obj": 5} if sizes else {}))
    x = sample(problem)[:-2]
    np.testing.assert_allclose(problem.upper, theirs.xu, rtol=1e-6)
    with jax.enable_x64(True):
        f, g = compiled(jax.vmap(lambda x: (problem.objective(x), problem.constraints(x))), x)
    np.testing.assert_allclose(np.hstack([f, g]), np.hstack(theirs.evaluate(x)), 1e-8, 1e-9)


@pytest.mark.parametrize("name", ["mw1", "mw3", "mw7", "mw9", "mw10", "mw13"])
def test_mw_front_bounds_what_pymoo_finds_feasible(name):
    theirs, rng = get_problem(name, n_var=3), np.random.default_rng(0)
    f, g = theirs.evaluate(rng.uniform(theirs.xl, theirs.xu, (300_000, 3)))
    found = moocore.filter_dominated(f[(g <= 0).all(axis=1)])
    front = problems.get(name).pareto_front(200)
    assert (front[None] - found[:, None]).min(axis=2).max() < 1e-6
    assert np.median(KDTree(found).query(front)[0]) < 0.02


@pytest.mark.parametrize(
    ("name", "published"),
    [
        ("mw5", [[0.3922, 0.9199], [0.7174, 0.6969]]),
        ("mw11", [[1, 1]]),
        ("lircmop9", [[0, 2.182], [1.856, 0]]),
        ("lircmop10", [[1.747, 0]]),
        ("lircmop11", [[1.3965, 0.1591], [0.6894, 0.8662], [0, 2.191], [1.873, 0]]),
        ("lircmop12", [[1.6794, 0.4419], [0.2652, 1.8562], [0, 2.258], [2.569, 0]]),
    ],
)
def test_fronts_hold_the_isolated_points_that_platemo_lists(name, published):
    assert KDTree(problems.get(name).pareto_front(300)).query(published)[0].max() < 0.01


@pytest.mark.parametrize("number", range(1, 15))
def test_lircmop_front_is_where_feasible_candidates_end(number):
    """Candidates at known distances from the unconstrained optimum."""
    problem, rng = problems.get(f"lircmop{number}", variables=21), np.random.default_rng(0)
    t, j = rng.random((20_000, 1)) ** 1.5, np.arange(1, 22)
    angle = np.pi / 2 * t * (1 if number == 1 else j / 21)
    x = np.where(j % 2, np.sin(angle), np.cos(angle))
    if number in (2, 3, 4, 13, 14):
        x = 0 * x + (t if number < 13 else 0.5)
    distance = 0.5001 if number <= 4 else (0.01 if number > 12 else 0.06) * rng.random(t.shape) ** 3
    x += np.where(x < 0.5, 1, -1) * np.sqrt(distance / 10)
    x[:, :1] = t
    if number > 12:
        x[:, 1] = rng.random(len(x))
    with jax.enable_x64(True):
        f, violation = compiled(lambda x: (problem.evaluate(x), problem.violation(x)), x)
    found, front = moocore.filter_dominated(f[violation == 0]), problem.pareto_front(200)
    assert (front[None] - found[:, None]).min(axis=2).max() < 1e-6
    assert np.median(KDTree(found).query(front)[0]) < 0.03


WFG_POINT = 2 * np.arange(1, 23) ** 2 / 23


@pytest.mark.parametrize(
    ("name", "x", "f"),
    [
        ("uf2", [0.3] * 30, [0.434175, 0.547608]),
        ("uf6", [0.3] * 30, [2.623636, 3.035728]),
        ("uf10", [0.3] * 30, [6.183669, 6.036395, 5.943141]),
        ("wfg1", WFG_POINT, [2.819386, 1.063816]),
        ("wfg8", WFG_POINT, [0.837021, 4.611521]),
        ("wfg9", WFG_POINT, [0.241788, 4.131128]),
        ("re21", [1.5, 2, 2.5, 1.25], [1731.913191, 0.03216176046]),
        ("re23", [10.3, 5.7, 50, 60], [3295.674219, 301162.7684]),
        ("re24", [0.6, 0.8], [96.6, 19.50694444]),
        ("re31", [0.0002, 0.05, 2], [0.1126978261, 223606.7977, 123606.8104]),
        ("re33", [78, 80, 2900, 12.5], [0.178066, 2.285924758, 21.93705894]),
        ("re34", [1.2, 1.7, 2.1, 2.6, 2.9], [1689.650942, 10.680477, 0.091673]),
        ("re36", [20.4, 29.6, 31.2, 52.7], [4.192666667, 53, 0.1049151157]),
        ("re37", [0.2, 0.4, 0.7, 0.9], [0.43736, 0.65973, 0.911739]),
    ],
)
def test_known_values_in_float32(name, x, f):
    np.testing.assert_allclose(compiled(problems.get(name).evaluate, np.array(x)), f, rtol=2e-5)


def optimal(problem, rows=300):
    """Candidates at random positions whose distance variables are optimal."""
    name, n, m = problem.name, problem.variables, problem.objectives
    x = np.random.default_rng(1).random((rows, n))
    t, j = x[:, :1], np.arange(1, n + 1)
    if name in wfg.NAMES:
        k = 2 * (m - 1)
        x[:, :k] **= 50 if name == "wfg1" else 1
        x[:, k:] = 0.35
        return x * 2 * j
    if name in uf.NAMES:
        if name == "uf5":
            t[:] = np.round(20 * t) / 20
        if name == "uf3":
            best = t ** (0.5 + 1.5 * (j - 2) / (n - 2))
        elif m == 2:
            best = np.sin(6 * np.pi * t + j * np.pi / n)
        else:
            best = 2 * x[:, 1:2] * np.sin(2 * np.pi * t + j * np.pi / n)
    else:
        best = 0 if name in (*zdt.NAMES, "dtlz6", "dtlz7") else 0.5
    return np.where(j < m, x, best)


@pytest.mark.parametrize(
    ("name", "sizes"),
    [
        *((name, {}) for name in problems.PAPER if name not in ("uf2", "wfg8", "wfg9")),
        *((name, {"objectives": 2}) for name in ("dtlz1", "dtlz5", "dtlz7")),
        *((name, {"objectives": 3}) for name in ("wfg1", "wfg2", "wfg4")),
        ("dtlz2", {"objectives": 4}),
    ],
)
def test_front_is_where_optimal_candidates_land(name, sizes):
    problem = problems.get(name, **sizes)
    front, f = problem.pareto_front(1000), evaluate64(problem, optimal(problem))
    assert front.dtype == np.float64
    assert len(front) == (21 if name == "uf5" else pytest.approx(1000, rel=0.02))
    assert moocore.is_nondominated(front).all()

    tree = KDTree(front)
    gaps = tree.query(front, 2)[0][:, 1]
    assert np.quantile(gaps, 0.95) < 3 * np.quantile(gaps, 0.05)

    # No candidate beats the front. Each is near it, or under a gap of a disconnected front.
    lead = (front[None] - f[:, None]).min(axis=2).max(axis=1)
    assert lead.max() < 1e-6
    near = tree.query(f)[0] < 2.5 * np.median(gaps)
    if name in ("zdt3", "dtlz7", "wfg2", "uf6", "uf9"):
        beaten = (front[None] <= f[:, None] + np.median(gaps)).all(axis=2).any(axis=1)
        assert near.mean() > 0.15 and (near | beaten).all()
    else:
        assert near.all()


def test_default_front_sizes():
    assert problems.get("zdt3").pareto_front().shape == (1000, 2)
    assert problems.get("dtlz1", objectives=6).pareto_front().shape == (5000, 6)


@pytest.mark.parametrize(
    ("name", "sizes"), [("re21", {}), ("wfg3", {"objectives": 3}), ("dtlz5", {"objectives": 4})]
)
def test_unknown_fronts_say_so(name, sizes):
    with pytest.raises(ValueError, match=f"front of {name} is not known"):
        problems.get(name, **sizes).pareto_front()


def test_wfg1_reaches_its_front_from_the_unit_box_in_float32():
    unit = np.r_[0, 0, np.full(20, 0.35)].astype(np.float32)
    f = jax.jit(lambda problem, unit: problem.evaluate(problem.space.decode(unit)))
    np.testing.assert_array_equal(f(problems.get("wfg1"), unit), [0, 4])


@pytest.mark.parametrize("name", ["zdt1", "zdt6", "dtlz6", "wfg1", "wfg9", "uf3", "uf7"])
def test_gradients_are_finite_at_the_bounds(name):
    problem = problems.get(name)
    slopes = compiled(jax.vmap(jax.jacrev(problem.evaluate)), sample(problem, rows=2))
    assert np.isfinite(slopes).all() and slopes.any()


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_sine_is_accurate_to_the_last_bits(dtype):
    x = np.linspace(-1, 1, 10_001, dtype=dtype)
    error = formulas.sin_pi(x) - np.sin(np.pi * x.astype(float))
    assert np.abs(error).max() < 4 * np.finfo(dtype).eps
    assert not formulas.sin_pi(np.arange(-40, 40, dtype=dtype)).any()


def test_settings_are_those_of_table_one():
    def settings(name):
        problem = problems.get(name)
        return problem.variables, problem.objectives, problem.population, problem.evaluations

    assert (len(problems.PAPER), len(problems.ENGINEERING)) == (31, 8)
    assert (
        problems.names() == problems.PAPER + problems.ENGINEERING + registry.LIRCMOP + registry.MW
    )
    assert settings("ZDT1") == (30, 2, 100, 25_000)
    assert settings("zdt6") == (10, 2, 100, 25_000)
    assert [settings(f"dtlz{i}") for i in (1, 2, 7)] == [(n, 3, 500, 100_000) for n in (7, 12, 22)]
    assert settings("Wfg4") == (22, 2, 200, 100_000)
    assert settings("uf7") == (30, 2, 300, 300_000)
    assert settings("uf8") == (30, 3, 600, 300_000)
    assert settings("re23") == (4, 2, 100, 10_000)
    assert problems.get("RE23").space.integer == (True, True, False, False)


def test_two_copies_share_a_compiled_program():
    structures = {jax.tree.structure(problems.get(name)) for name in problems.names() * 2}
    assert len(structures) == len(problems.names())


@pytest.mark.parametrize(
    ("name", "sizes", "message"),
    [
        ("dltz2", {}, "Did you mean dtlz2"),
        ("dtlz2", {"objective": 4}, "Did you mean objectives"),
        ("zdt1", {"objectives": 3}, "takes only variables"),
        ("re21", {"variables": 3}, "size is fixed"),
        ("zdt1", {"variables": 2.5}, "integer of at least 2"),
        ("uf8", {"variables": 4}, "at least 5"),
        ("dtlz2", {"objectives": 1}, "at least 2"),
        ("dtlz2", {"objectives": 5, "variables": 4}, "at least 5"),
        ("wfg1", {"objectives": 3, "position": 3}, "multiple of"),
        ("mw1", {"objectives": 3}, "Only mw4"),
        ("lircmop1", {"variables": 2}, "at least 3"),
        ("wfg1", {"variables": 2}, "position=2 .* at least 3"),
        ("wfg2", {"variables": 9}, "variables=10"),
    ],
)
def test_mistakes_name_the_remedy(name, sizes, message):
    with pytest.raises(ValueError, match=message):
        problems.get(name, **sizes)


def test_importing_leaves_the_devices_open_to_configuration():
    code = "import jax, efjax.problems; jax.config.update('jax_num_cpu_devices', 2)"
    subprocess.run([sys.executable, "-c", code], check=True)
