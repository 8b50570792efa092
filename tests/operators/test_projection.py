"""The linear model behind the Newton steps."""

import jax
import numpy as np
from scipy.optimize import LinearConstraint, minimize

from efjax.operators.repair import fit_jacobian, nearest_feasible


def test_the_slopes_are_those_nearby():
    rng = np.random.default_rng(0)
    slopes = rng.normal(size=(2, 4))
    moves = rng.normal(size=(40, 4)) * np.repeat([0.003, 1], 20)[:, None]
    changes = moves @ slopes.T + (moves**2).sum(axis=1, keepdims=True)
    known = np.arange(40) > 0
    changes[0] = 1e3
    np.testing.assert_allclose(jax.jit(fit_jacobian)(moves, changes, known), slopes, atol=0.02)


def test_the_step_is_the_shortest_that_meets_constraints_and_bounds():
    """The step onto the equality alone would break the first inequality, and a bound."""
    x, value = np.array([0.9, 0.5, 0.5, 0.5, 0.5]), np.array([-0.05, -5.0, -0.8])
    slopes = np.array([[0, 1, 0, -0.5, 0], [1, 0, 0, 0, 0], [1, 1, 1, 0, 1.0]])
    equal, free = np.array([False, False, True]), np.arange(5) < 4
    rule = [
        LinearConstraint(slopes[:2], -np.inf, -value[:2]),
        LinearConstraint(slopes[2:], -value[2], -value[2]),
    ]
    bounds = np.column_stack([-x, 1 - x]) * free[:, None]
    step = minimize(lambda step: step @ step, 0 * x, bounds=bounds, constraints=rule).x
    found = jax.jit(nearest_feasible)(x, value, slopes, equal, free)
    np.testing.assert_allclose(found, x + step, atol=1e-3)
