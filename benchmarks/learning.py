"""`auto` under noise, on networks, and with gradients."""

import functools
import heapq
import itertools
import time

import jax
import jax.numpy as jnp
import moocore
import numpy as np
from jax.flatten_util import ravel_pytree

import efjax
from benchmarks.peers.learning import DRAWS, STEPS, learn_set, openai_es, weighted_sums
from benchmarks.problems import learning as problems
from benchmarks.scores import SEEDS
from benchmarks.store import gathered, kept, save

FEW_SEEDS, TUNING_SEED = range(3), 100
BOWLS, BOWLS_FRONT = problems.bowls(10, condition=10)
LIMIT = 0.5  # on the first of the bowls, where there is a constraint
EPISODES = 160_000


def report(name, cells):
    frame = gathered(name, cells)
    groups = frame.drop(columns="seed").groupby(
        [*frame.select_dtypes(exclude="number")], sort=False
    )
    print(groups.agg(["median", "min", "max"]).stack().to_string(float_format="%.3g", na_rep=""))
    save(frame, name)


def pairs_of_weights(count, margin=0.0):
    first = np.linspace(margin, 1 - margin, count)
    return np.column_stack([first, 1 - first])


def noise():
    """How good and how honest the answer is, on two rotated bowls with a front of size 1."""
    cells = {
        "0.1": {},
        "0.02 to 0.2 along the front": {"varies": 1.0},
        "0.1, Student's t with 3 degrees": {"heavy": 1.0},
        "0.1, common random numbers": {"noisy": "common"},
        "0.1, also on a constraint": {"constrained": True},
        "0.1, by ef_plus": {"algorithm": "ef_plus"},
        "0.01": {"level": 0.01},
        "0.00001": {"level": 1e-5},
        "0.000001, 90 evaluations": {"level": 1e-6, "budget": 90},
        "none, 90 evaluations": {"noisy": False, "budget": 90},
    }
    report("noise", {name: functools.partial(noisy_runs, **cell) for name, cell in cells.items()})


def noisy_bowls(constrained, x, noise, key=None):
    if key is None:
        return BOWLS(x)
    f, normal = BOWLS(x), jax.random.normal(key, (4, 3))
    shock = normal[0] / jnp.where(noise["heavy"], jnp.linalg.norm(normal[1:], axis=0), 1)
    shock *= noise["level"] * jnp.where(noise["varies"], 0.2 + 1.8 * f[0] / f.sum(), 1)
    return efjax.Evaluation(f + shock[:2], g=f[0] - LIMIT + shock[2] if constrained else None)


def noisy_runs(algorithm=None, noisy=True, budget=50_000, constrained=False, **noise):
    noise = {"level": 0.1, "varies": 0.0, "heavy": 0.0} | noise
    objective = functools.partial(noisy_bowls, constrained)
    problem = efjax.Problem(objective, np.full(10, -5.0), 5.0, args=noise, noisy=noisy)
    front = BOWLS_FRONT[BOWLS_FRONT[:, 0] <= LIMIT] if constrained else BOWLS_FRONT
    for seed, run in enumerate(efjax.minimize(problem, algorithm, evaluations=budget, seeds=SEEDS)):
        valid = np.asarray(run.valid)
        true = BOWLS(np.asarray(run.x)[valid])
        miss = np.asarray(run.f)[valid] - true
        row = {"seed": seed, "igd_plus": moocore.igd_plus(true, front), "bias": miss.mean()}
        if run.standard_error is not None:
            row["within two errors"] = np.mean(
                abs(miss) <= 2 * np.asarray(run.standard_error)[valid]
            )
        if constrained:
            row["truly feasible"] = np.mean(true[:, 0] <= LIMIT)
        yield row


def policy():
    """A policy of 353 weights on gymnax's Pendulum, beside OpenAI-ES on five weighted sums.

    The figure is the hypervolume of five policies on resets that the search has not seen. The peer
    gets the best of its settings, found on a seed of their own, for free.
    """
    report("policy", {f"noisy={n}": functools.partial(policy_runs, n) for n in ("common", True)})


def policy_runs(noisy):
    network, weights = (
        problems.new_network(jax.random.key(0), (3, 16, 16, 1)),
        pairs_of_weights(5, 0.1),
    )
    start, unravel = ravel_pytree(network)

    def volume(f):
        return moocore.hypervolume(np.asarray(f, float), ref=[1, 1])

    @jax.jit
    @jax.vmap
    def truth(network):
        fresh = jax.random.split(jax.random.key(999), 128)
        return jax.vmap(problems.episode, (None, 0))(network, fresh).mean(axis=0)

    def draw(x, key):
        if noisy == "common":
            return jax.vmap(problems.episode, (0, None))(jax.vmap(unravel)(x), key)
        return jax.vmap(problems.episode)(jax.vmap(unravel)(x), jax.random.split(key, len(x)))

    def peer():
        evolve = jax.jit(functools.partial(openai_es, draw, weights, start, EPISODES, 64))

        def score(settings, seed):
            return volume(truth(jax.vmap(unravel)(evolve(*settings, seed))))

        grid = itertools.product((0.03, 0.1), (0.05, 0.1, 0.3))  # the rate and the deviation
        best = max(grid, key=lambda settings: score(settings, TUNING_SEED))
        return [score(best, seed) for seed in FEW_SEEDS]

    problem = efjax.Problem(problems.episode, space=efjax.Around(network), noisy=noisy)
    result = efjax.minimize(problem, evaluations=EPISODES, seeds=FEW_SEEDS)
    for seed, run, theirs in zip(FEW_SEEDS, result, kept(f"policy/{noisy}", peer), strict=True):
        (x, reported), five = run.front(), []
        for _ in weights:  # by the values that it reports
            five.append(max(range(len(reported)), key=lambda row: volume(reported[[*five, row]])))
        yield {"seed": seed, "auto": volume(np.asarray(truth(x))[five]), "OpenAI-ES": theirs}


def pareto_set(fronts):
    """`result.at` beside Pareto set learning, on the eleven problems of Lin et al. (2024).

    Each side gets 20,000 gradients, or their price, and gives a point for each of the same weights.
    Only the peer is told the true ideal and nadir. A figure is the hypervolume by which those
    points miss the best that as many can reach. "exact" has the best known point for each weight.
    """
    names = *problems.CURVES, *problems.DESIGNS
    report("pareto_set", {name: functools.partial(set_runs, name, fronts) for name in names})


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


def set_runs(name, fronts):
    problem, front = problems.lin_problem(name, fronts)
    ideal, nadir, m = (
        front.min(axis=0),
        np.array(problems.DESIGNS.get(name, [1.0, 1.0])),
        front.shape[1],
    )
    steps = 99 if m == 2 else 44
    lattice = itertools.product(range(steps + 1), repeat=m)
    weights = np.array([point for point in lattice if sum(point) == steps]) / steps

    def theirs():
        return [
            learn_set(problem, ideal, nadir, weights, jax.random.key(seed)) for seed in FEW_SEEDS
        ]

    algorithm = efjax.auto(gradients=True)
    result = efjax.minimize(
        problem, algorithm, evaluations=3 * STEPS * DRAWS, seeds=FEW_SEEDS, front=1_000
    )
    ours = [problem.evaluate(run.at(weights)) for run in result]
    ours, peers, front, rows = (
        (np.asarray(f, float) - ideal) / (nadir - ideal)
        for f in (ours, kept(f"pareto_set/{name}", theirs), front, result.front()[1])
    )
    known = front if name in problems.CURVES else np.vstack([front, rows, *ours, *peers])
    known = moocore.filter_dominated(known)
    best = best_volume(known, len(weights))
    exact = known[[np.argmin(np.max((w + 1e-6) * known, axis=1)) for w in weights]]
    for seed, own, peer in zip(FEW_SEEDS, ours, peers, strict=True):
        points = {"at": own, "peer": peer, "exact": exact}
        yield {"seed": seed} | {side: best - volume(f) for side, f in points.items()}


def two_tasks():
    """`result.at` on a network for two digits, beside Adam on as many weighted sums.

    The figure is the hypervolume of 101 networks' held-out losses, up to that of guessing. Adam
    gets as many steps as fit in the processor time of efjax's run, and the best of its rates.
    Neither is charged for compiling.
    """
    report("two_tasks", {"two digits": two_task_runs})


def timed(function, *arguments):
    begun = time.process_time()
    outcome = jax.block_until_ready(function(*arguments))
    return outcome, time.process_time() - begun


def two_task_runs():
    weights = pairs_of_weights(101)
    adam = jax.jit(functools.partial(weighted_sums, problems.on_a_minibatch, weights))
    train, held_out = problems.overlaid_digits()
    starts = {
        seed: problems.new_network(jax.random.key(seed), problems.LAYERS) for seed in FEW_SEEDS
    }

    def solve(seed):
        space, algorithm = efjax.Around(starts[seed]), efjax.auto(20, gradients=True)
        problem = efjax.Problem(problems.on_a_minibatch, space=space, args=train, noisy="common")
        return efjax.minimize(problem, algorithm, evaluations=30_000, seeds=[seed]).at(weights)

    def scores(networks):
        return np.asarray(jax.lax.map(lambda network: problems.losses(network, held_out), networks))

    def volume(f):
        return float(efjax.hypervolume(f, np.log([10, 10])))

    solve(FEW_SEEDS[0])
    step_time = min(timed(adam, starts[0], train, 0.01, 20)[1] for _ in range(3)) / 20
    for seed in FEW_SEEDS:
        networks, seconds = timed(solve, seed)
        f, steps = scores(networks), int(seconds / step_time)
        best = max(volume(scores(adam(starts[seed], train, r, steps))) for r in (0.003, 0.01, 0.03))
        row = {"seed": seed, "seconds": seconds, "steps": steps}
        yield row | {"networks": len(np.unique(f, axis=0)), "at": volume(f), "Adam": best}
