"""`within=` and `wish=` beside pymoo's reference-point methods, and beside not steering."""

import functools
import itertools

import moocore
import numpy as np

import efjax
from benchmarks.peers.stock import directions
from benchmarks.problems.drawn import sphere
from benchmarks.scores import thinned
from benchmarks.store import gathered, kept, save

SHAPES = "convex", "concave", "broken"
SEEDS, ROWS, DISTANCE_VARIABLES = 3, 100, 7
PEERS = ("rnsga2", 0.002), ("rnsga2", 0.02), ("rnsga3", 0.15)  # with their ε or μ
MARGIN, RADIUS = 0.12, 0.1  # in the front's ranges
PIECES = (0.0, 0.2514), (0.6316, 0.8594)  # of each position on DTLZ7's front


def objectives(shape, m, x):
    """DTLZ2, its fourth power, or DTLZ7, with a bowl in the last variables."""
    xp, position = x.__array_namespace__(), x[..., : m - 1]
    g = 4 * ((x[..., m - 1 :] - 0.35) ** 2).sum(axis=-1, keepdims=True)
    if shape == "broken":
        ripples = (position * (1 + xp.sin(3 * np.pi * position))).sum(axis=-1, keepdims=True)
        return xp.concat([position, (2 + g) * m - ripples], axis=-1)
    return (1 + g) * sphere(position) ** (4 if shape == "convex" else 1)


def front_at(shape, m, u):
    """The front's points for some coordinates in [0, 1]."""
    if shape == "broken":
        u = np.where(u < 0.5, np.interp(u, (0, 0.5), PIECES[0]), np.interp(u, (0.5, 1), PIECES[1]))
    return objectives(shape, m, np.hstack([u, np.full((len(u), DISTANCE_VARIABLES), 0.35)]))


def walk(rng, front, start, accepts, steps=400):
    """Random walks over the front's coordinates, one from each start."""
    u = start
    for _ in range(steps):
        moves = 10 ** rng.uniform(-2.5, -0.3, (len(u), 1)) * rng.normal(size=u.shape)
        tried = u + moves * (rng.random(u.shape) < max(0.3, 1 / u.shape[1]))
        is_taken = (abs(tried - 0.5) <= 0.5).all(axis=1) & accepts(
            front(tried.clip(0, 1)), front(u)
        )
        u = np.where(is_taken[:, None], tried, u)
    return u


@functools.cache
def regions(shape, m, draw):
    """The front's ranges, and for each kind of region its point and its part of the front."""
    rng, front = np.random.default_rng([draw, m, len(shape)]), functools.partial(front_at, shape, m)
    ranges = np.ptp(front(rng.random((20_000, m - 1)).round(1)), axis=0)
    start = rng.uniform(0.25, 0.75, (1, m - 1))
    limits, wish = (front(start)[0] + side * MARGIN * ranges for side in (1, -1))

    def distance(f, point):
        return np.linalg.norm((f - point) / ranges, axis=1)

    def is_nearer(new, old):
        return distance(new, wish) < distance(old, wish)

    ends = walk(rng, front, np.vstack([start, rng.random((200, m - 1))]), is_nearer, 1_000)
    nearest = ends[[distance(front(ends), wish).argmin()]]
    centre = front(nearest)[0]
    inside = walk(rng, front, start.repeat(1_000, 0), lambda f, _: (f <= limits).all(axis=1))
    near = walk(rng, front, nearest.repeat(1_000, 0), lambda f, _: distance(f, centre) <= RADIUS)
    return ranges, {"inside": (limits, front(inside)), "near": (wish, front(near))}


def error(f, part, ranges):
    return moocore.igd_plus(np.asarray(f, float) / ranges, part / ranges) if len(f) else np.inf


def peer_error(shape, m, budget, draw, region, name, setting, seed):
    from pymoo.algorithms.moo.rnsga2 import RNSGA2
    from pymoo.algorithms.moo.rnsga3 import RNSGA3
    from pymoo.core.problem import Problem
    from pymoo.optimize import minimize

    ranges, parts = regions(shape, m, draw)
    (point, part), seen = parts[region], []

    class Box(Problem):
        def _evaluate(self, x, out):
            out["F"] = objectives(shape, m, x) / ranges  # which efjax is not told
            seen.append(out["F"])

    size, points = ROWS if budget > 1_000 else 20, (point / ranges)[None]
    if name == "rnsga2":
        method = RNSGA2(points, setting, pop_size=size, eliminate_duplicates=False)
    else:
        # It takes only the sizes of a full lattice, but any directions serve.
        method = RNSGA3(points, m, mu=setting, eliminate_duplicates=False)
        method.survival.aspiration_ref_dirs = directions(m, size - m)
        method.pop_size = method.n_offsprings = size
    box = Box(n_var=m - 1 + DISTANCE_VARIABLES, n_obj=m, xl=0.0, xu=1.0)
    f = minimize(box, method, ("n_gen", budget // size), seed=seed).pop.get("F")
    if size < ROWS:  # then it answers with the best of all that it has evaluated
        f = np.vstack(seen)
    return error(f * ranges, part, ranges)


def peer_errors(*case):
    """The errors of each seed, for the method and setting that do best in the first."""

    def run(peer, seed):
        name = "steering/" + "-".join(map(str, (*case, *peer, seed)))
        return kept(name, lambda: {"error": peer_error(*case, *peer, seed)})["error"]

    best = min(PEERS, key=lambda peer: run(peer, 0))
    return [run(best, seed) for seed in range(SEEDS)]


def rows(shape, m, budget, draw):
    ranges, parts = regions(shape, m, draw)
    objective = functools.partial(objectives, shape, m)
    bounds = np.zeros(m - 1 + DISTANCE_VARIABLES), 1.0
    options = {"evaluations": budget, "seeds": range(100 * draw, 100 * draw + SEEDS)}

    def fronts(problem, **steering):
        result = efjax.minimize(problem, efjax.auto(ROWS), **options, **steering)
        return [thinned(run.front()[1] / ranges, ROWS) * ranges for run in result]

    problem, limits, wish = efjax.Problem(objective, *bounds), parts["inside"][0], parts["near"][0]
    runs = {
        "limits": ("inside", fronts(problem, within=limits)),
        "limits out of reach": ("near", fronts(problem, within=wish)),
        "wish": ("near", fronts(problem, wish=wish)),
    }
    unsteered = fronts(problem)
    as_constraints = efjax.Problem(objective, *bounds, constraints=lambda x: objective(x) - limits)
    for name, (region, found) in runs.items():
        errors = {"steered": [error(f, parts[region][1], ranges) for f in found]}
        errors["peer"] = peer_errors(shape, m, budget, draw, region)
        errors["unsteered"] = [error(f, parts[region][1], ranges) for f in unsteered]
        if name == "limits":
            errors["constraints"] = [
                error(f, parts[region][1], ranges) for f in fronts(as_constraints)
            ]
        row = {"objectives": m, "evaluations": budget, "front": shape, "region": name}
        row |= {side: np.median(values) for side, values in errors.items()}
        yield row | {"worst_seed": max(errors["steered"])}


def steering(draws=None):
    """The IGD+ to the part of the true front that is asked for, over that of three other ways.

    That part lies inside limits that can be met, and else within 0.1 of the nearest point. Each
    side answers with 100 rows at most, and a peer gets the best of its settings in each case.
    Draw 0, which has other regions and seeds, is for tuning.
    """
    sizes = itertools.product((2, 3, 5, 10), (200, 20_000), draws or [1])
    cases = [
        (shape, *size) for size in sizes for shape in SHAPES
    ]  # in turn, those that share programs
    cells = {" ".join(map(str, case)): functools.partial(rows, *case) for case in cases}
    frame = gathered("steering", cells).drop(columns="case")
    ratios = frame[["peer", "unsteered", "constraints"]].rdiv(frame.steered, axis=0)
    ratios["worst seed"] = frame.worst_seed / frame.steered
    groups = np.log(ratios.clip(0.01, 100)).groupby([frame.evaluations, frame.region])
    print(np.exp(groups.agg(["mean", "max"])).round(2).to_string())
    if draws is None:
        save(frame, "steering")
