"""`result.at` beside Pareto set learning by smooth Tchebycheff, on that paper's eleven problems.

    python -m benchmarks.pareto_set --fronts FOLDER

See Lin et al., "Smooth Tchebycheff Scalarization for Multi-Objective Optimization" (2024). Each
side gets 20,000 gradients, or their price, and gives a point for each of the same weights. Only the
peer is told the true ideal and nadir. A figure is the hypervolume by which those points miss the
best that as many points can reach, among all that are known. `exact` is that of the best known
point for each weight, which is what both sides aim at.
"""

import argparse
import functools
import heapq
from pathlib import Path

import jax
import jax.numpy as jnp
import moocore
import numpy as np
import optax

import efjax
from benchmarks.network_problems import table
from benchmarks.store import cached
from efjax.selection.weights import lattice

SEEDS, STEPS, DRAWS, SMOOTHING, WIDTH = range(3), 2_000, 10, 0.01, 512
BUDGET, ROWS = 3 * STEPS * DRAWS, 1_000
DESIGNS = {  # with the paper's nadirs, which leave out the far ends of some fronts
    "re21": [2886.37, 0.04],
    "re24": [481.608, 44.282],
    "re33": [5.3067, 3.1283, 25.0],
    "re36": [5.931, 56.0, 0.35572],
    "re37": [0.98949, 0.95659, 0.98753],
}
CURVES = {f"f{1 + number}": (number % 3, 0.5 if number < 3 else 2.0) for number in range(6)}


def curve(x, form):
    """F1 to F6. The Pareto set is a parabola, a power curve or a helix."""
    (shape, power), i, t = form, np.arange(2, 7), x[0]
    angle = 4 * np.pi * t + i * np.pi / 6
    helix = 2 * x[1:] - 1 - 0.8 * t * jnp.where(i % 2, jnp.cos(angle), jnp.sin(angle))
    misses = [x[1:] - (2 * t - 1) ** 2, x[1:] - t ** (0.5 + 0.375 * (i - 2)), helix]
    squares = jnp.stack(misses)[shape] ** 2
    odd, even = 1 + squares[1::2].mean(), 1 + squares[::2].mean()
    return odd * t, even * (1 - (t / even) ** power)


def smooth_gears(teeth):
    """RE36 as the paper has it, with real numbers of teeth."""
    error = jnp.abs(6.931 - teeth[2] * teeth[3] / (teeth[0] * teeth[1]))
    return error, teeth.max(), jnp.maximum(error / 6.931 - 0.5, 0)


def case(name, fronts):
    """The problem, and its true front."""
    if name in CURVES:
        t = np.linspace(0, 1, 1500) ** (2 if CURVES[name][1] < 1 else 1)
        problem = efjax.Problem(curve, np.zeros(6), 1.0, args=CURVES[name])
        return problem, np.column_stack([t, 1 - t ** CURVES[name][1]])
    design = efjax.problems.get(name)
    objective = smooth_gears if name == "re36" else design.objective
    problem = efjax.Problem(objective, design.lower, design.upper)
    return problem, np.asarray(efjax.read_points(fronts / f"{name}.csv", header=False))


@jax.jit
def learn_set(problem, ideal, nadir, weights, key):
    """The peer: a network from weights to a candidate."""
    sizes = len(ideal), WIDTH, WIDTH, problem.variables
    keys, adam = jax.random.split(key, STEPS + 3), optax.adam(1e-3)
    network = [
        jax.random.uniform(key, (a + 1, b), minval=-1) / a**0.5
        for key, a, b in zip(keys[:3], sizes, sizes[1:], strict=False)
    ]

    def values(network, signal):
        for depth, layer in enumerate(network):
            signal = (jax.nn.relu(signal) if depth else signal) @ layer[:-1] + layer[-1]
        unit = jax.nn.sigmoid(signal)
        return problem.evaluate(problem.lower + unit * (problem.upper - problem.lower))

    def loss(network, key):
        drawn = jax.random.exponential(key, (DRAWS, len(ideal)))
        drawn /= drawn.sum(axis=1, keepdims=True)
        terms = drawn * (values(network, drawn) - ideal) / (nadir - ideal)
        return SMOOTHING * jax.nn.logsumexp(terms / SMOOTHING, axis=1).sum()

    def step(carry, key):
        slope = jax.tree.map(jnp.nan_to_num, jax.grad(loss)(carry[0], key))
        change, state = adam.update(slope, carry[1])
        return (optax.apply_updates(carry[0], change), state), None

    return values(jax.lax.scan(step, (network, adam.init(network)), keys[3:])[0][0], weights)


def volume(points):
    return moocore.hypervolume(points, ref=np.full(points.shape[1], 1.1))


def best_volume(points, count):
    """Of `count` of the points: exactly for two objectives, and else by a greedy choice."""
    points = moocore.filter_dominated(points[(points < 1.1).all(axis=1)])
    if points.shape[1] == 2:
        x, y = (1.1 - points[np.argsort(points[:, 0])]).T
        best, added = x * y, np.maximum(x[:, None] * (y[:, None] - y), 0) * np.tri(len(x))
        for _ in range(count - 1):
            best = np.max(np.tri(len(x), dtype=bool) * best + added, axis=1)
        return best.max()
    queue, chosen, total = [(-np.inf, row) for row in range(len(points))], [], 0.0
    while queue and len(chosen) < count:
        row = heapq.heappop(queue)[1]
        gain = volume(points[[*chosen, row]]) - total
        if queue and -gain > queue[0][0]:
            heapq.heappush(queue, (-gain, row))
        else:
            chosen, total = [*chosen, row], total + gain
    return total


def contest(name, fronts):
    problem, front = case(name, fronts)
    ideal, nadir, m = front.min(axis=0), np.array(DESIGNS.get(name, [1.0, 1.0])), front.shape[1]
    weights = lattice(99 if m == 2 else 44, m)

    def theirs():
        return [learn_set(problem, ideal, nadir, weights, jax.random.key(seed)) for seed in SEEDS]

    algorithm = efjax.auto(gradients=True)
    result = efjax.minimize(problem, algorithm, evaluations=BUDGET, seeds=SEEDS, front=ROWS)
    ours = [problem.evaluate(run.at(weights)) for run in result]
    ours, peers, front, rows = (
        (np.asarray(f, float) - ideal) / (nadir - ideal)
        for f in (ours, cached(f"pareto_set/{name} peer", theirs), front, result.front()[1])
    )
    known = front if name in CURVES else np.vstack([front, rows, *ours, *peers])
    known = moocore.filter_dominated(known)
    best = best_volume(known, len(weights))
    exact = known[[np.argmin(np.max((w + 1e-6) * known, axis=1)) for w in weights]]
    for seed, own, peer in zip(SEEDS, ours, peers, strict=True):
        points = {"at": own, "peer": peer, "exact": exact}
        yield {"seed": seed} | {side: best - volume(f) for side, f in points.items()}


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("--fronts", type=Path, required=True, help="with re21.csv and so on")
    fronts = parser.parse_args().fronts
    table("pareto_set", {n: functools.partial(contest, n, fronts) for n in (*CURVES, *DESIGNS)})
