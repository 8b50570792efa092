"""The benchmarks keep to the public API, and the gauntlet's fronts and scores are right."""

import ast
import importlib

import jax
import moocore
import numpy as np
import pytest

from benchmarks import store
from benchmarks.problems.drawn import Landscape, draw
from benchmarks.scores import FLOOR, NO_ANSWER, score, thinned, true_values


def test_the_benchmarks_import_only_public_names():
    trees = [ast.parse(path.read_text()) for path in store.ROOT.glob("benchmarks/**/*.py")]
    imports = [
        node for tree in trees for node in ast.walk(tree) if isinstance(node, ast.ImportFrom)
    ]
    ours = [node for node in imports if node.module.startswith("efjax")]
    assert ours
    for node in ours:
        assert node.module.count(".") <= 1
        assert {name.name for name in node.names} <= {*importlib.import_module(node.module).__all__}


def test_every_results_file_names_its_commit():
    headers = {path.name: path.read_text().split("\n")[0] for path in store.RESULTS.glob("*.csv")}
    assert headers
    assert [name for name, header in headers.items() if not header.endswith(",commit")] == []


def test_an_edit_of_efjax_measures_it_again_but_not_its_peers(tmp_path, monkeypatch):
    monkeypatch.setattr(store, "CACHE", tmp_path)
    assert (store.measured("run", lambda: 1), store.kept("peer", lambda: np.ones(1))) == (1, [1])
    assert store.measured("run", lambda: 2) == 1
    monkeypatch.setattr(store, "source_digest", lambda: "edited")
    assert (store.measured("run", lambda: 2), store.kept("peer", lambda: 2)) == (2, [1])


@pytest.mark.parametrize("seed", range(40))
def test_the_pareto_set_is_feasible_and_nothing_near_it_is_better(seed):
    problem, rng = draw(seed), np.random.default_rng(seed)
    best, front = problem.pareto_set[::5], problem.normalized(problem.front)[::5]
    assert problem.model.start is not None or np.abs(problem.pareto_set).max() < 0.96
    np.testing.assert_allclose(true_values(problem, best), front, atol=1e-9)
    rows = best[rng.integers(len(best), size=1000)]
    steps = 10 ** rng.uniform(-3, 0, (1000, 1)) * rng.normal(size=rows.shape)
    f = true_values(problem, rows + steps * (rng.random(rows.shape) < rng.random((1000, 1))))
    # The ends of a broken front's pieces are found by sampling, and feasibility allows 1e-5.
    tolerance = 0.01 if "broken" in problem.describe() else 1e-4
    assert (front[:, None] - f).min(axis=-1).max() < tolerance


@pytest.mark.parametrize(
    ("shape", "level"),
    [
        ("linear", lambda f: f.sum(axis=1)),
        ("concave", lambda f: (f**2).sum(axis=1)),
        ("convex", lambda f: np.cbrt(f**2).sum(axis=1)),
        ("inverted", lambda f: (1 - f).sum(axis=1)),
    ],
)
def test_a_front_has_its_closed_form(shape, level):
    rng = np.random.default_rng(0)
    model = Landscape(rng, 5, 10, shape, "curved", "active")
    f, g = model.values(model.pareto_set(rng))
    np.testing.assert_allclose(level(f), 1, atol=1e-6)
    np.testing.assert_allclose([f.min(axis=0), 1 - f.max(axis=0)], 0, atol=1e-9)
    np.testing.assert_allclose(g, 0, atol=1e-9)


def test_jax_agrees_with_numpy():
    problems, rng = [draw(seed) for seed in range(12)], np.random.default_rng(0)
    inputs = [(rng.uniform(-1, 1, p.model.d), rng.normal(size=p.normals)) for p in problems]

    def values(inputs):
        pairs = (p.values(*each) for p, each in zip(problems, inputs, strict=True))
        return [(f / p.scales, g) for p, (f, g) in zip(problems, pairs, strict=True)]

    both = map(jax.tree.leaves, (jax.jit(values)(inputs), values(inputs)))
    for single, double in zip(*both, strict=True):
        np.testing.assert_allclose(single, double, rtol=1e-3, atol=1e-4)


def test_the_score_is_the_igd_plus_above_a_floor():
    problem = next(p for p in map(draw, range(40)) if p.model.m == 2)
    front = problem.normalized(problem.front)
    f = front[:30] + 0.05
    assert score(problem, f) == pytest.approx(FLOOR + moocore.igd_plus(f, front))
    assert score(problem, f[:0]) == NO_ANSWER


def test_thinning_spreads_rows_evenly_over_a_line():
    t = np.linspace(0, 1, 401) ** 2
    kept = np.sort(thinned(np.column_stack([t, 1 - t]), 5)[:, 0])
    np.testing.assert_allclose(np.diff(kept), 0.2, atol=0.1)
