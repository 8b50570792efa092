"""What the default promises beyond the contract, and the parts that only it uses."""

import jax
import jax.numpy as jnp
import moocore
import numpy as np
import pytest

import efjax
from efjax.operators import Centroid, Climbers, Feedback
from efjax.population import Population
from efjax.selection import Decomposition
from efjax.selection.decomposition import follow_front
from efjax.selection.weights import simplex_weights

KEY = jax.random.key(0)
VARIABLES = 12


def octant(x, args):
    """The front is the unit sphere's, for as many objectives as `args` has scales."""
    x, m = x[args["order"]], len(args["scale"])
    direction = x[:m] ** 2 + 1e-6
    radius = 1 + jnp.sum((x[m:] - args["optimum"]) ** 2)
    return radius * direction / jnp.linalg.norm(direction) * args["scale"] + args["shift"]


@pytest.mark.parametrize("m", [2, 5])
@pytest.mark.slow
def test_units_and_the_optimums_place_do_not_matter(m):
    rng = np.random.default_rng(m)
    front = np.abs(rng.normal(size=(2000, m)))
    front /= np.linalg.norm(front, axis=1, keepdims=True)
    plain = {
        "scale": np.ones(m),
        "shift": np.zeros(m),
        "order": np.arange(VARIABLES),
        "optimum": np.full(VARIABLES - m, 0.5),
    }

    def error(**change):
        args = plain | change
        problem = efjax.Problem(octant, np.zeros(VARIABLES), 1.0, args=args)
        result = efjax.minimize(problem, efjax.ef_plus(40), evaluations=8_000, seeds=15)
        fronts = [(run.front()[1] - args["shift"]) / args["scale"] for run in result]
        return np.median([moocore.igd(f, front) for f in fronts])

    scale = np.geomspace(1e-6, 1e9, m)
    moved = {"order": rng.permutation(VARIABLES), "optimum": rng.uniform(0.1, 0.9, VARIABLES - m)}
    errors = [error(scale=scale), error(scale=scale, shift=-50 * scale), error(**moved)]
    assert errors == pytest.approx([error()] * 3, rel=0.05)


@pytest.mark.slow
def test_a_biased_front_of_eight_objectives_does_not_collapse():
    """A scale that follows the population alone ends with two or three objectives in play."""
    problem = efjax.problems.get("wfg7", objectives=8)
    result = efjax.minimize(problem, efjax.ef_plus(120), evaluations=25_000, seeds=5)
    spanned = [np.sum(run.front()[1].max(axis=0) > 0.9 * np.arange(2, 18, 2)) for run in result]
    assert np.median(spanned) >= 6


def rows(f, violation=0.0, x=None):
    f = jnp.asarray(f, float)
    x = jnp.zeros((len(f), 1)) if x is None else jnp.asarray(x, float)
    return Population(x, f, jnp.broadcast_to(jnp.asarray(violation, float), len(f)), True)


@pytest.mark.parametrize(
    ("child", "violation", "kept"),
    [([1, 0.5, 0.5, 0.5], 0, True), ([1, 0.5, 0.5, 0.5], 1, False), ([1, 1, 1, 1], 0, False)],
    ids=["witness", "infeasible", "dominated"],
)
def test_only_a_witness_keeps_the_scale_of_a_lost_objective(child, violation, kept):
    collapsed = rows(np.diag([1e-3, 1, 1, 1]) + np.outer([1, 0, 0, 0], [0, 1, 1, 1]))
    scale = follow_front(jnp.ones(4), jnp.zeros(4), collapsed, rows([child], violation))
    assert (scale[0] > 0.9) if kept else (scale[0] < 0.01)


def test_an_augmented_value_is_its_formula():
    f = np.random.default_rng(0).random((10, 3))
    state = Decomposition(divide=True, augment=0.1, margin=0.06).init(rows(f))
    weights = np.maximum(simplex_weights(10, 3), np.tile([[1e-4], [0.06]], (5, 1)))
    shifted = f - f.min(axis=0)
    value = (shifted / weights).max(axis=1) + 0.1 * shifted.sum(axis=1)
    np.testing.assert_allclose(state.values(f), value / (1 / weights).sum(axis=1), rtol=1e-4)


def test_the_centroids_children_scatter_around_the_mean():
    points = np.array([[0.3, 0.5], [0.5, 0.5]] * 4)
    parents = [jnp.tile(point, (20_000, 1)) for point in points]
    children = np.asarray(Centroid().vary(KEY, jnp.zeros((20_000, 1)), *parents))
    np.testing.assert_allclose(children.mean(axis=0), [0.4, 0.5], atol=0.005)
    np.testing.assert_allclose(children.std(axis=0), [0.2, 0.1], rtol=0.02)


def test_climbers_try_every_variable_in_turn():
    rng, climbers = np.random.default_rng(0), Climbers()
    state = Decomposition().init(rows(rng.random((60, 2)), x=rng.random((60, 5))))
    memory = climbers.init(state, 15)
    children, _ = climbers.propose(KEY, memory, state, None)
    changed = np.asarray(children).reshape(5, 3, 5) != memory.climbers.x
    assert (changed.sum(axis=2) == 1).all()
    assert (changed.sum(axis=0) == 1).all()


@pytest.mark.parametrize("seed", range(20))
def test_a_climber_yields_only_to_its_own_best_child(seed):
    rng, climbers = np.random.default_rng(seed), Climbers()

    def draw(count):
        violation = rng.choice([0, 1, np.inf], count, p=[0.6, 0.3, 0.1]) * rng.random(count)
        f = np.where(np.isinf(violation)[:, None], np.inf, rng.random((count, 2)))
        return rows(f, violation, rng.random((count, 1)))

    state, children, mine = Decomposition().init(draw(60)), draw(12), rng.random(12) < 0.6
    feedback = Feedback(0, jnp.asarray(mine), None, children, None, None, None)
    after = climbers.learn(climbers.init(state, 12), state, feedback).climbers
    for index, aim in enumerate(simplex_weights(3, 2)):
        own = [slot for slot in range(index, 12, 3) if mine[slot]]
        pool = state.population.take(np.array([index])).join(children.take(np.array(own, int)))
        shifted = np.asarray(pool.f - state.ideal)
        height = (shifted - aim).max(axis=1) + 0.1 * shifted.sum(axis=1)
        if pool.violation[0] == 0:
            assert after.x[index] == pool.x[np.lexsort([height, pool.violation])[0]]
        elif np.isfinite(pool.violation[0]):
            assert after.violation[index] == pool.violation.min()
        else:
            assert np.isfinite(after.violation[index]) == np.isfinite(pool.violation).any()
