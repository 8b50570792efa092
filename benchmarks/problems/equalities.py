"""Problems of 30 variables in the unit box, with five nonlinear equalities each.

The functions take NumPy or JAX arrays, with the variables along the last axis.
"""

import numpy as np
from scipy.optimize import minimize

VARIABLES, EQUALITIES = 30, 5
_rng = np.random.default_rng(0)
MIXES = _rng.normal(size=(3, VARIABLES, EQUALITIES)) / VARIABLES**0.5
CENTRES = _rng.uniform(0.1, 0.9, (2, VARIABLES))


def bowls(x):
    return ((x[..., None, :] - CENTRES) ** 2).sum(axis=-1)


def zdt(x):
    xp, g = x.__array_namespace__(), 1 + 9 * ((x[..., 1:] - 0.3) ** 2).mean(axis=-1)
    return xp.stack([x[..., 0], g * (1 - xp.sqrt(x[..., 0] / g + 1e-9))], axis=-1)


def dense(x):
    """Every variable enters every equality."""
    a, b, c = ((2 * x - 1) @ mix for mix in MIXES)
    return a + 0.5 * x.__array_namespace__().sin(2 * b) + c**2 - 0.5


def spheres(x):
    """Each group of six variables lies on a sphere."""
    return (x.reshape(*x.shape[:-1], EQUALITIES, -1) ** 2).sum(axis=-1) - 1.2


def linked(x):
    """Where the variables may be changes along the front."""
    xp, (a, b, c) = x.__array_namespace__(), (x[..., k : k + 5] for k in (1, 6, 11))
    return a * xp.exp(b) + c**2 - 0.8 - 0.4 * xp.sin(3 * x[..., :1] + np.arange(5))


PROBLEMS = {"dense": (bowls, dense), "spheres": (bowls, spheres), "linked": (zdt, linked)}


def true_front(objectives, equalities, points=60):
    """By SLSQP: the two ends, and between them the least f₂ for evenly spaced bounds on f₁."""

    def least(weights, start, bound=1e3):
        rules = [
            {"type": "eq", "fun": equalities},
            {"type": "ineq", "fun": lambda x: bound - objectives(x)[0]},
        ]
        box = [(0, 1)] * VARIABLES
        return minimize(lambda x: objectives(x) @ weights, start, bounds=box, constraints=rules).x

    first, last = (least(w, np.full(VARIABLES, 0.4)) for w in ([1, 1e-3], [1e-3, 1]))
    rows = [last]
    for bound in np.linspace(objectives(last)[0], objectives(first)[0], points)[1:-1]:
        rows.append(least([0, 1], rows[-1], bound))
    return objectives(np.array([*rows, first]))
