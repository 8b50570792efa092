"""Who survives."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from pymoo.core.population import Population as PymooPopulation
from pymoo.core.problem import Problem as PymooProblem
from pymoo.operators.survival.rank_and_crowding import RankAndCrowding
from scipy.spatial import KDTree

from efjax.population import Population
from efjax.selection import weights
from efjax.selection.archive import spread
from efjax.selection.decomposition import (
    Decomposition,
    best_claimant,
    claimant_by_scatter,
    claimant_by_table,
    nearest_direction,
)
from efjax.selection.nondominated import NondominatedSorting, ReferenceDirections
from efjax.selection.pareto import Pareto
from efjax.selection.pruning import Indicator, Niching, pairwise_pressure
from tests import reference
from tests.selection.test_sorting import on_sphere

KEY = jax.random.key(0)


def rows(f, violation=None):
    """Each x is its f, so that a mix-up of the two shows."""
    f = jnp.asarray(f, float)
    if violation is None:
        return Population(f, f, jnp.zeros(len(f)))
    return Population(f, f, jnp.asarray(violation, float), constrained=True)


@jax.jit
def select(selection, parents, offspring):
    origin = jnp.full(len(offspring), -1)
    state, outcome = selection.update(KEY, selection.init(parents), offspring, origin)
    return state.population, outcome


def as_set(f):
    return set(map(tuple, np.asarray(f, np.float32).tolist()))


@pytest.mark.parametrize(("count", "objectives"), [(2, 2), (100, 3), (500, 3), (37, 5), (3, 4)])
def test_any_number_of_weights_are_distinct_and_on_the_simplex(count, objectives):
    found = weights.simplex_weights(count, objectives)
    assert len(np.unique(found.round(6), axis=0)) == count
    np.testing.assert_allclose(found.sum(axis=1), 1)
    assert found.min() >= 0


@pytest.mark.parametrize("objectives", [2, 3, 5])
def test_a_point_on_a_direction_belongs_to_it(objectives):
    rays = weights.directions(70, objectives, divide=True)
    np.testing.assert_array_equal(nearest_direction(jnp.array(3 * rays), 70, True), np.arange(70))


def test_unlimited_claims_end_as_insertion_one_at_a_time():
    parents, children = np.random.default_rng(0).random((2, 15, 3), np.float32)
    population, outcome = select(Decomposition(15, 15), rows(parents), rows(children))
    lambdas, ideal = weights.simplex_weights(15, 3), np.vstack([parents, children]).min(axis=0)
    held, total = parents.copy(), 0.0
    for child in children:
        gain = reference.tchebycheff(held, lambdas, ideal) - reference.tchebycheff(
            child, lambdas, ideal
        )
        held[gain > 0], total = child, total + gain[gain > 0].sum()
    np.testing.assert_array_equal(population.f, held)
    np.testing.assert_array_equal(population.x, held)
    assert float(outcome.gain.sum()) == pytest.approx(total, rel=1e-5)


def test_a_child_takes_no_more_than_its_limit():
    children = np.vstack([[0.0, 0.0], np.full((9, 2), 9.0)])
    population, outcome = select(Decomposition(10, 2), rows(np.ones((10, 2))), rows(children))
    assert int((population.f == 0).all(axis=1).sum()) == 2
    assert outcome.accepted.tolist() == [True] + [False] * 9


def test_the_best_claimant_does_not_hang_on_the_order_of_claims():
    claims, bids = jnp.array([[0, 0, 0, 2]]), jnp.array([[0.5, 0.1, 0.1, jnp.inf]])
    assert best_claimant(claims, bids, 3).tolist() == [1, 4, 4]


@pytest.mark.parametrize("claimant", [claimant_by_scatter, claimant_by_table])
def test_both_forms_of_the_best_claimant_agree_with_a_loop(claimant):
    rng = np.random.default_rng(0)
    claims, bids = rng.integers(30, size=(2, 25)), rng.choice([-1, 0.5, 2, np.inf], (2, 25))
    lowest, expected = np.full(30, np.inf), [25] * 30
    for child, k in np.ndindex(25, 2):
        if bids[k, child] < lowest[claims[k, child]]:
            lowest[claims[k, child]], expected[claims[k, child]] = bids[k, child], child
    assert jax.jit(claimant, static_argnums=2)(claims, bids, 30).tolist() == expected


def test_decomposition_pays_for_less_violation_and_not_for_replacing_a_failure():
    parents = rows([[0, 0], [np.inf, np.inf]], [4, np.inf])
    population, outcome = select(Decomposition(2, 2), parents, rows([[5, 5], [1, 1]], [1, 6]))
    assert population.violation.tolist() == [1, 1]
    assert outcome.relative_gain.tolist() == [0.75, 0]


def test_pareto_without_a_handicap_is_the_references_pruning():
    f = np.vstack([on_sphere(0, 50, 2), on_sphere(1, 10, 2) * 2])
    population, outcome = select(Pareto(newcomer=1.0, rounds=30), rows(f[:30]), rows(f[30:]))
    kept = reference.prune(f[:50].astype(float), 30)
    assert as_set(population.f) == as_set(f[kept])
    assert np.flatnonzero(outcome.accepted).tolist() == [row - 30 for row in kept if row >= 30]


def test_nsga2_survival_is_pymoos():
    f = np.random.default_rng(0).random((80, 3), np.float32)
    pool = PymooPopulation.new(F=f.astype(float))
    expected = RankAndCrowding().do(PymooProblem(n_obj=3), pool, n_survive=40).get("F")
    assert as_set(select(NondominatedSorting(), rows(f[:40]), rows(f[40:]))[0].f) == as_set(
        expected
    )


def test_nsga3_keeps_the_point_on_each_direction_whatever_the_scales():
    scale, lattice = np.array([1, 100, 0.01]), weights.simplex_weights(28, 3)
    others = np.random.default_rng(0).dirichlet([5, 5, 5], 28)
    population, _ = select(ReferenceDirections(), rows(others * scale), rows(lattice * scale))
    assert as_set(population.f) == as_set(lattice * scale)


def ibea_terms(f):
    f = (f - f.min(axis=0)) / np.ptp(f, axis=0)

    def indicator(a, b):
        return np.prod(2 - b) - np.prod(2 - (a if reference.dominates(a, b) else np.maximum(a, b)))

    table = np.array([[indicator(a, b) for b in f] for a in f])
    return np.exp(-table / (np.abs(table).max() * 0.05)) * (1 - np.eye(len(f)))


def test_ibea_is_close_to_removal_one_at_a_time():
    f = on_sphere(0, 60, 3) * np.random.default_rng(0).uniform(1, 1.5, (60, 1))
    terms, kept = ibea_terms(f), list(range(60))
    found = pairwise_pressure(jnp.array(f), jnp.ones(60, bool), 0.05, 2.0)
    np.testing.assert_allclose(found, terms, rtol=1e-3)
    while len(kept) > 30:
        kept.pop(int(np.argmax(terms[np.ix_(kept, kept)].sum(axis=0))))
    assert len(as_set(select(Indicator(), rows(f[:30]), rows(f[30:]))[0].f) & as_set(f[kept])) >= 27


def test_niching_keeps_one_of_each_close_pair():
    lattice = weights.simplex_weights(28, 3)
    twins = lattice + np.random.default_rng(0).uniform(1e-4, 1e-3, (28, 1)) * [1, -1, 0]
    population, _ = select(Niching(), rows(lattice), rows(twins))
    assert len(set(KDTree(lattice).query(population.f)[1])) >= 27


@pytest.mark.parametrize(
    "kind", [Pareto, Niching, NondominatedSorting, ReferenceDirections, Indicator]
)
def test_feasible_rows_go_first_and_failures_last(kind):
    parents = rows([[0, 0], [np.inf, np.inf], [0, 1]], [2, np.inf, 3])
    population, _ = select(kind(), parents, rows([[9, 9], [1, 1], [np.inf] * 2], [0, 1, np.inf]))
    assert population.violation.tolist() == [0, 1, 2]


def test_spread_along_a_curve_is_even_and_keeps_the_ends():
    t = np.random.default_rng(0).random(2000) ** 2
    chosen = jax.jit(spread, static_argnums=1)(rows(np.column_stack([t, 1e6 * (1 - t)])), 21)
    np.testing.assert_allclose(np.sort(chosen.f[:, 0]), np.linspace(0, 1, 21), atol=0.005)


def test_spread_on_a_surface_is_as_good_as_a_lattice_and_ignores_outliers():
    rng = np.random.default_rng(0)
    pool = np.vstack([rng.dirichlet([1.5, 1, 1], 1500), np.eye(3), [-1e-9, -1e-9, 500]])
    chosen, even = jax.jit(spread, static_argnums=1)(rows(pool), 45).f, rng.dirichlet([1] * 3, 5000)
    assert chosen.max() <= 1
    error, lattice = (KDTree(f).query(even)[0].mean() for f in (chosen, weights.lattice(8, 3)))
    assert error < lattice
