"""Problems with known fronts, drawn from a seed.

Every formula is written once, for NumPy and for JAX, and for any leading axes. A problem is a model
(a `Landscape` or a `Network`) whose front spans about [0, 1] in each objective, and around it the
units, failures and noise that an optimiser sees.
"""

import dataclasses
import functools

import moocore
import numpy as np

OBJECTIVES = {1: 0.1, 2: 0.42, 3: 0.24, 4: 0.04, 5: 0.07, 8: 0.04, 10: 0.05, 15: 0.04}
VARIABLES = {2: 0.06, 5: 0.17, 10: 0.25, 20: 0.18, 30: 0.1, 50: 0.1, 100: 0.08, 200: 0.06}
BUDGETS = (50, 100, 200, 300, 500, 1_000, 2_000, 4_000, 10_000, 20_000, 50_000, 100_000)
NETWORKS = ((4, 8), (4, 16), (8, 32))  # inputs and hidden units
POWERS = {"concave": 1, "linear": 2, "convex": 3}  # of the coordinates of a point on the sphere
CUT = (0.35, 0.55)  # the part of the first position variable that a "cut" makes infeasible
BARRIER = (0.1, 0.25)  # the infeasible distances, as parts of a random point's
REFERENCE_POINTS = 1_000


def choose(rng, options):
    """One of a list, or one of a dict's keys with the values as weights."""
    weights = np.array(list(options.values()) if isinstance(options, dict) else [1] * len(options))
    return list(options)[rng.choice(len(options), p=weights / weights.sum())]


def spread_out(points, count):
    """The indices of `count` points, each the farthest from those before it."""
    if len(points) <= count:
        return np.arange(len(points))
    columns = np.ascontiguousarray(points.T)
    chosen, nearest = [int(np.argmin(columns[0]))], np.inf
    for _ in range(count - 1):
        nearest = np.minimum(nearest, ((columns - columns[:, chosen[-1], None]) ** 2).sum(axis=0))
        chosen.append(int(np.argmax(nearest)))
    return np.array(chosen)


def simplex_points(rng, m, count):
    """The corners, and random points of which half lie near the faces."""
    inner, outer = (rng.dirichlet(np.full(m, alpha), count // 2) for alpha in (1.0, 0.3))
    return np.concatenate([np.eye(m), inner, outer])


def sphere(t):
    """DTLZ2's map from [0, 1]^(m-1) to the positive part of the unit sphere."""
    xp = t.__array_namespace__()
    one = xp.ones_like(t[..., :1])
    cosines = xp.cumprod(xp.concat([one, xp.sin(np.pi / 2 * (1 - t))], axis=-1), axis=-1)
    return cosines * xp.concat([xp.sin(np.pi / 2 * t), one], axis=-1)


def angles(points):
    """The inverse of `sphere`, for points of any length."""
    tails = np.sqrt(np.cumsum(points[:, ::-1] ** 2, axis=1))[:, ::-1]
    return np.arctan2(points[:, :-1], tails[:, 1:]) * 2 / np.pi


class Landscape:
    """A front of some shape in the box [-1, 1]^d, and a distance from it.

    After a shift and a rotation, the first variables give a position t on the front and the others
    an offset u from the Pareto set, which lies inside the box. Each objective weighs u differently.
    """

    start = None  # a search begins anywhere in the box

    def __init__(self, rng, m, d, shape, terrain, constraint):
        self.m, self.d, self.shape, self.terrain, self.constraint = m, d, shape, terrain, constraint
        self.k = k = min(m - 1, 1) if shape == "degenerate" else m - 1
        self.rotated = rng.random() < {"separable": 0, "rotated": 1}.get(terrain, 0.4)
        self.axes = np.linalg.qr(rng.normal(size=(d, d)))[0] if self.rotated else np.eye(d)
        self.axes = self.axes[:, rng.permutation(d)]
        reach = 0.4 if terrain == "curved" else 0.6
        self.length = 2 * reach / np.abs(self.axes[:k]).sum(axis=0).max() if k else 1.0
        self.phases, self.bend = rng.uniform(0, 2 * np.pi, d - k), 0.0
        extent = self.length / 2 * np.abs(self.axes[:k]).sum(axis=0)  # of the Pareto set
        if terrain == "curved" and k:
            waves = np.sin(2 * np.pi * np.linspace(0, 1, 200)[:, None] + self.phases)
            self.bend = 0.25 / np.abs(waves @ self.axes[k:]).max()
            extent += self.bend * np.abs(waves @ self.axes[k:]).max(axis=0)
        self.centre = rng.choice([-1, 1], d) * rng.uniform(0.1, 0.9 - extent)
        self.ripple, self.frequency = choose(rng, [0.05, 0.2]), choose(rng, [3, 5])
        condition = 10 if terrain == "rugged" else choose(rng, [1, 10, 100, 1_000])
        weights = rng.permutation(np.geomspace(1, condition, d - k))
        self.weights = weights[:, None] * rng.lognormal(0, 0.5, (d - k, m))
        self.height = 30 if m == 1 else choose(rng, [1, 3, 10, 30])  # a random point's distance
        sample = self.coordinates(rng.uniform(-1, 1, (500, d)))[1]
        self.weights *= self.height / np.median(self.distances(sample), axis=0)
        self.failing = max(float(np.quantile(sample[:, -1], 0.75)), 0.1)
        # As in DTLZ, a product leaves points far from the front that little dominates.
        self.product = m > 1 and rng.random() < 0.3
        self.exponents = rng.uniform(1, 3, m)
        self.active = min(choose(rng, [1, 3, 8]), d - k) if constraint in ("active", "cut") else 0
        count = self.active + (constraint in ("cut", "barrier"))
        self.constraint_units = 10 ** rng.uniform(-2, 3, count)

    def describe(self):
        words = [self.shape] * (self.m > 1) + [self.terrain]
        words += ["rotated"] * (self.rotated and self.terrain != "rotated")
        words += ["product"] * self.product
        if self.constraint:
            words.append(f"{self.constraint}({len(self.constraint_units)})")
        return " ".join(words)

    def coordinates(self, x):
        """The position t, the offset u, and the squared distance beyond the front's edge."""
        xp = x.__array_namespace__()
        z = (x - self.centre) @ self.axes.T
        free = 0.5 + z[..., : self.k] / self.length
        t, u = xp.clip(free, 0, 1), z[..., self.k :]
        if self.bend:
            u = u - self.bend * xp.sin(2 * np.pi * t[..., :1] + self.phases)
        if self.terrain == "curved":  # valleys like Rosenbrock's, with no second minimum
            u = xp.concat([u[..., :1], u[..., 1:] - 1.5 * u[..., :-1] ** 2], axis=-1)
        return t, u, ((free - t) ** 2).sum(axis=-1, keepdims=True)

    def distances(self, u):
        xp, terms = u.__array_namespace__(), u**2
        if self.terrain == "rugged":  # Rastrigin's
            terms = terms + 2 * self.ripple * xp.sin(np.pi * self.frequency * u) ** 2
        return terms @ self.weights

    def surface(self, t):
        """The objectives at the offset 0."""
        xp = t.__array_namespace__()
        if self.m == 1:
            return 0.0
        if self.shape == "degenerate":
            return xp.where(np.arange(self.m) % 2 == 0, t, 1 - t) ** self.exponents
        if self.shape == "inverted":
            return 1 - sphere(t) ** 2
        if self.shape == "broken":
            return sphere(t) ** 2 + 0.3 * xp.sin(3 * np.pi * t[..., :1]) ** 4
        return sphere(t) ** POWERS[self.shape]

    def values(self, x):
        """The objectives and the constraints."""
        xp = x.__array_namespace__()
        t, u, beyond = self.coordinates(x)
        distances = self.distances(u) + beyond
        f = self.surface(t) * (1 + distances) if self.product else self.surface(t) + distances
        # The objectives fall across these constraints, so each is active all along the front.
        pressed = u[..., : self.active]
        f = f + 0.5 * pressed.sum(axis=-1, keepdims=True) / max(self.active, 1) ** 0.5
        g = [0.5 * u[..., -1:] ** 2 - pressed]
        if self.constraint == "cut":
            g.append((t[..., :1] - CUT[0]) * (CUT[1] - t[..., :1]))
        if self.constraint == "barrier":
            level = distances.mean(axis=-1, keepdims=True) / self.height
            g.append(xp.minimum(level - BARRIER[0], BARRIER[1] - level))
        return f, xp.concat(g, axis=-1) * self.constraint_units

    def fails(self, x):
        """True in about a quarter of the box, away from the Pareto set."""
        return self.coordinates(x)[1][..., -1:] > self.failing

    def pareto_set(self, rng):
        if self.m == 1:
            return self.centre[None]
        if self.k == 1:
            t = np.linspace(0, 1, 5 * REFERENCE_POINTS)[:, None]
        else:
            count = REFERENCE_POINTS * (20 if self.m == 3 else 2)
            t = angles(simplex_points(rng, self.m, count) ** (1 / POWERS.get(self.shape, 2)))
        if self.constraint == "cut":
            t = t[(t[:, 0] < CUT[0]) | (t[:, 0] > CUT[1])]
        if self.shape == "broken":
            t = t[moocore.is_nondominated(self.surface(t))]
        if self.k <= 2:
            t = t[spread_out(self.surface(t), REFERENCE_POINTS)]
        offset = self.bend * np.sin(2 * np.pi * t[:, :1] + self.phases)
        return self.centre + np.hstack([(t - 0.5) * self.length, offset]) @ self.axes


class Network:
    """A network with one hidden layer, and its squared error to each of m teachers.

    The teachers share their hidden layer, so it can give every mixture of them, which is the front.
    """

    def __init__(self, rng, m, inputs, hidden):
        self.m, self.d, self.hidden = m, (inputs + 2) * hidden, hidden
        self.data = np.column_stack([rng.normal(size=(48, inputs)), np.ones(48)])
        fan_in = np.repeat([inputs, hidden], [self.d - hidden, hidden])
        self.start = rng.normal(size=self.d) / np.sqrt(fan_in)
        self.teachers = rng.normal(size=(m, self.d)) / np.sqrt(fan_in)
        self.teachers[:, :-hidden] = 1.5 * self.teachers[0, :-hidden]
        self.targets = self.outputs(self.teachers)
        self.unit = self.targets.var() * (1 / 3 if m == 1 else 2)

    def describe(self):
        return "network"

    def outputs(self, x):
        first = x[..., : -self.hidden].reshape(*x.shape[:-1], -1, self.hidden)
        units = x.__array_namespace__().tanh(self.data @ first)
        return (units @ x[..., -self.hidden :, None])[..., 0]

    def values(self, x):
        errors = self.outputs(x)[..., None, :] - self.targets
        return (errors**2).mean(axis=-1) / self.unit, x[..., :0]

    def pareto_set(self, rng):
        x = simplex_points(rng, self.m, 4 * REFERENCE_POINTS * (self.m > 1)) @ self.teachers
        return x[spread_out(self.values(x)[0], REFERENCE_POINTS)]


@dataclasses.dataclass
class Draw:
    """A model in the units that an optimiser sees, and its budget."""

    seed: int
    model: Landscape | Network
    budget: int
    python: bool  # whether efjax gets it as a Python function
    scales: np.ndarray
    offsets: np.ndarray
    failure: float | None  # what a failed evaluation returns
    noise: str | None  # "additive"; or from random starts, "fresh" or "common" to a generation
    deviation: float

    def describe(self):
        words = [f"m={self.model.m} d={self.model.d} n={self.budget}", self.model.describe()]
        words += ["scaled"] * bool((self.scales != 1).any())
        words += [f"fails={self.failure:g}"] if self.failure else []
        words += [f"noise={self.noise}({self.deviation})"] if self.noise else []
        return " ".join(words + ["python"] * self.python)

    @property
    def constraints(self):
        return self.model.values(np.zeros(self.model.d))[1].size

    @property
    def normals(self):
        """How many standard normal numbers a noisy evaluation takes."""
        return self.model.m + self.model.d

    def values(self, x, normals=None):
        """The objectives and constraints. Without `normals`, their expected values."""
        f, g = self.model.values(x)
        if normals is not None:
            f = f + self.deviation * self.disturbance(x, normals)
        f = f * self.scales + self.offsets
        if self.failure:
            f = x.__array_namespace__().where(self.model.fails(x), self.failure, f)
        return f, g

    def disturbance(self, x, normals):
        """A random start is easier or harder for all candidates, and also favours some of them."""
        shift, tilt = normals[..., : self.model.m], normals[..., self.model.m :]
        if self.noise == "additive":
            return shift
        return 4 * shift + 3 * (tilt * x).sum(axis=-1, keepdims=True) / self.model.d**0.5

    @functools.cached_property
    def pareto_set(self):
        return self.model.pareto_set(np.random.default_rng(self.seed))

    @functools.cached_property
    def front(self):
        return self.values(self.pareto_set)[0]

    @functools.cached_property
    def ranges(self):
        """From the ideal point to the nadir. For one objective, its unit."""
        return np.ptp(self.front, axis=0) if self.model.m > 1 else self.scales

    def normalized(self, f):
        return (f - self.front.min(axis=0)) / self.ranges


def draw(seed):
    rng = np.random.default_rng([22, seed])
    is_network = rng.random() < 0.1
    m = choose(rng, {m: p for m, p in OBJECTIVES.items() if m <= 3 or not is_network})
    noise = choose(rng, {None: 0.8, "additive": 0.1, "fresh": 0.04, "common": 0.06})
    if is_network:
        noise = choose(rng, {None: 0.5, "fresh": 0.15, "common": 0.35})
    least = 2_000 if is_network else 300 if noise else 20 * m
    budget = choose(rng, [n for n in BUDGETS if n >= least])
    if is_network:
        model = Network(rng, m, *choose(rng, NETWORKS))
    else:
        fewest = max(m, 5 if budget > 2_000 else 2)
        d = choose(rng, {d: p for d, p in VARIABLES.items() if fewest <= d <= budget / 4})
        shapes = [*POWERS] + ["inverted", "degenerate"] * (m > 2) + ["broken"] * (m <= 3)
        terrain = choose(rng, ["separable", "rotated", "curved", "rugged"])
        limits = {None: 0.7, "active": 0.14, "barrier": 0.09, "cut": 0.07 * (m > 1)}
        model = Landscape(rng, m, d, choose(rng, shapes), terrain, choose(rng, limits))
    is_scaled = rng.random() < 0.4
    scales = 10 ** (is_scaled * rng.uniform(-3, 3, m))
    return Draw(
        seed,
        model,
        budget,
        python=bool(budget <= 1_000 and not noise and rng.random() < 0.5),
        scales=scales,
        offsets=is_scaled * scales * rng.uniform(-5, 5, m),
        failure=1e10 if not is_network and rng.random() < 0.15 else None,
        noise=noise,
        deviation=choose(rng, [0.01, 0.05]),
    )
