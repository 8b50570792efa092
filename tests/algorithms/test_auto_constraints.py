"""`auto` before walls, on equalities and across units. All cases share one compiled search."""

import numpy as np
import pytest

import efjax

VARIABLES, BUDGET = 12, 15_000


def solve(f, g=None, h=None, seed=0):
    """With two inequalities and three equalities; those that are not given are always met."""

    def evaluate(x):
        limits = -np.ones((len(x), 2)) if g is None else g(x)
        return efjax.Evaluation(f(x), limits, np.zeros((len(x), 3)) if h is None else h(x))

    problem = efjax.Problem.from_numpy(
        evaluate, np.zeros(VARIABLES), 1, objectives=2, vectorized=True
    )
    return efjax.minimize(problem, evaluations=BUDGET, seeds=[seed])[0]


def line(x):
    """Its front is f₁ + f₂ = 1."""
    distance = 1 + 30 * np.mean((x[:, 1:] - 0.1) ** 2, axis=1, keepdims=True)
    return distance * np.column_stack([x[:, 0], 1 - x[:, 0]])


def moat(x):
    """All between the random start and f₁ + f₂ = 1.3 is infeasible, and all beyond 1.2 too."""
    total = line(x).sum(axis=1)
    return np.column_stack([(total - 1.3) * (4 - total), 1.2 - total])


def widest_gap(positions):
    return np.diff(np.sort(np.r_[0, positions, 1])).max()


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_it_passes_a_wall_and_returns_to_the_feasible_side(seed):
    x, f = solve(line, moat, seed=seed).front()
    np.testing.assert_allclose(f, line(x), rtol=1e-6)  # no penalty is left in them
    assert (moat(x) <= 0).all()
    assert np.median(f.sum(axis=1)) < 1.205
    assert widest_gap(x[:, 0]) < 0.05


def test_units_do_not_change_the_run():
    """Powers of 2 change no rounding either."""
    scaled = solve(line, lambda x: moat(x) * [2.0**20, 2.0**-20])
    np.testing.assert_array_equal(scaled.x, solve(line, moat).x)


@pytest.mark.filterwarnings("ignore::efjax.SearchWarning")
def test_the_violation_is_reported_in_the_users_units():
    def impossible(x):
        return (1 + x[:, :2]) * [1e3, 1e-3]

    result = solve(line, impossible)
    np.testing.assert_allclose(result.violation, impossible(result.x).sum(axis=1), rtol=1e-5)
    assert result.violation.min() < 1001


@pytest.mark.parametrize("seed", range(3))
def test_it_spreads_along_curved_equalities(seed):
    """The variables lie on three spheres, which leave the front a quarter of the unit circle."""

    def spheres(x):
        return (x.reshape(-1, 3, 4) ** 2).sum(axis=-1) - 1

    x, f = solve(lambda x: -x[:, :2], h=spheres, seed=seed).front()
    assert np.abs(spheres(x)).max() <= 1.01e-4
    assert np.median(np.linalg.norm(f, axis=1)) > 0.99
    assert np.diff(np.sort(np.arctan2(x[:, 0], x[:, 1]) / (np.pi / 2))).max() < 0.1
    assert f.min(axis=0).max() < -0.97  # the ends are flat, so their angle says little
