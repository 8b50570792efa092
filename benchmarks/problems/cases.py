"""The problems of `cases`. Each function of x takes NumPy or JAX arrays, with any leading axes."""

import numpy as np

from benchmarks.problems.drawn import simplex_points, sphere

LOAD, STIFFNESS, STRESS, SEGMENT = 50_000.0, 2e7, 14_000.0, 100.0  # in N and cm
ARMS = np.arange(5.0, 0, -1)  # from each segment's root to the tip, in segments
BENDING = 4 * LOAD * SEGMENT**3 / STIFFNESS * (ARMS**3 - (ARMS - 1) ** 3)
WIDTHS, HEIGHTS = (1.0, 5.0), (30.0, 65.0)


def dtlz(name, m):
    """The objective in [0, 1]^d, d, and the front of "[convex] dtlz2" or "[inverted] dtlz1"."""
    weights = simplex_points(np.random.default_rng(0), m, 4_000)
    powers = np.array([4] * (m - 1) + [2]) if name == "convex dtlz2" else 1

    def dtlz2(x):
        g = ((x[..., m - 1 :] - 0.5) ** 2).sum(axis=-1, keepdims=True)
        return ((1 + g) * sphere(x[..., : m - 1])[..., ::-1]) ** powers

    def dtlz1(x):
        xp, t, u = x.__array_namespace__(), x[..., : m - 1], x[..., m - 1 :] - 0.5
        g = 100 * (u**2 + 2 * xp.sin(10 * np.pi * u) ** 2).sum(axis=-1, keepdims=True)
        one = xp.ones_like(g)
        shares = xp.cumprod(xp.concat([one, t], axis=-1), axis=-1) * xp.concat(
            [1 - t, one], axis=-1
        )
        return 0.5 * (1 + g) * (1 - shares if name == "inverted dtlz1" else shares)[..., ::-1]

    if name.endswith("dtlz2"):
        return dtlz2, m + 9, (weights / np.linalg.norm(weights, axis=1, keepdims=True)) ** powers
    return dtlz1, m + 4, 0.5 * (1 - weights if name == "inverted dtlz1" else weights)


def _segments(width, height):
    """Each segment's volume, part of the tip's deflection, stress limit and aspect limit."""
    stress = 6 * LOAD * SEGMENT * ARMS / (width * height**2)
    deflection = BENDING / (width * height**3)
    return SEGMENT * width * height, deflection, stress / STRESS - 1, height / (20 * width) - 1


def cantilever(x):
    """Vanderplaats' stepped beam: five widths and five heights give f and ten constraints."""
    xp = x.__array_namespace__()
    volume, deflection, *limits = _segments(x[..., :5], x[..., 5:])
    f = xp.stack([volume.sum(axis=-1), deflection.sum(axis=-1)], axis=-1)
    return f, xp.concat(limits, axis=-1)


def cantilever_front():
    """The front is convex, and a weighted sum falls apart into a small problem for each segment."""
    height = np.linspace(*HEIGHTS, 2_001)[:, None]
    least = np.maximum(6 * LOAD * SEGMENT * ARMS / (STRESS * height**2), height / 20)
    front = []
    for price in np.geomspace(1e3, 1e8, 1_500):  # of a deflection, in volume
        free = np.sqrt(price * BENDING / (SEGMENT * height**4))
        volume, deflection, *_ = _segments(np.maximum(np.minimum(free, WIDTHS[1]), least), height)
        costs = np.where(least <= WIDTHS[1], volume + price * deflection, np.inf)
        best = costs.argmin(axis=0), np.arange(5)
        front.append([volume[best].sum(), deflection[best].sum()])
    return np.unique(front, axis=0)


def actuator():
    """MODAct's cs1, as a function that gives f and g, and its bounds."""
    import modact.problems

    problem = modact.problems.get_problem("cs1")

    def values(x):
        f, g = zip(*map(problem, np.atleast_2d(x)), strict=True)
        return -np.array(f) * problem.weights, np.array(g) * problem.c_weights

    return values, *problem.bounds()
