"""`auto` with many variables, beside evosax's OpenAI-ES on five weighted sums.

    pip install --no-deps evosax flax
    pip install gymnax
    python -m benchmarks.networks

The peer gets the best of its settings for each problem, found on a seed of their own, for free.
"""

import functools
import itertools

import jax
import jax.numpy as jnp
import numpy as np
import optax
from evosax.algorithms import Open_ES
from gymnax.environments.classic_control import Pendulum
from jax.flatten_util import ravel_pytree

import efjax
from benchmarks.network_problems import POLICY, bowls, new_network, output, pendulum, table

BUDGET, POLICY_BUDGET, EPISODES = 100_000, 30_000, 160_000
SEEDS, TUNING_SEED = range(3), 100
WEIGHTS = np.column_stack([np.linspace(0.1, 0.9, 5), np.linspace(0.9, 0.1, 5)])
BOWLS = {
    "100 variables": {"variables": 100},
    "1,000 variables": {"variables": 1000},
    "1,000 variables, concave": {"variables": 1000, "power": 0.35},
    "1,000 variables, bent": {"variables": 1000, "twisted": True},
    "10,000 variables": {"variables": 10_000},
}


def strategies(objective, start, budget, population, rate, deviation, seed):
    """The final means. Adam's rate decays, which is better than a constant one.

    The objective takes a generation and a key.
    """
    generations = budget // (len(WEIGHTS) * population)
    adam = optax.adam(optax.cosine_decay_schedule(rate, generations))
    strategy = Open_ES(population, start, optimizer=adam, std_schedule=lambda _: deviation)
    settings = strategy.default_params

    def run(weight, key):
        def step(state, key):
            x, state = strategy.ask(key, state, settings)
            losses = objective(x, jax.random.fold_in(key, 1)) @ weight
            return strategy.tell(key, x, losses, state, settings)[0], None

        state = strategy.init(key, start, settings)
        return jax.lax.scan(step, state, jax.random.split(key, generations))[0].mean

    return jax.vmap(run)(WEIGHTS, jax.random.split(jax.random.key(seed), len(WEIGHTS)))


def peer(truth, start, budget, grid, loss, seeds, draw=None):
    """With `draw`, it sees those noisy values in place of the `truth`."""
    draw = draw or (lambda x, _: jax.vmap(truth)(x))

    @functools.partial(jax.jit, static_argnums=0)
    def run(*settings):
        return jax.vmap(truth)(strategies(draw, start, budget, *settings))

    best = min(itertools.product(*grid), key=lambda own: loss(run(*own, TUNING_SEED)))
    for seed in seeds:
        row = {"method": "OpenAI-ES", "seed": seed, "score": abs(loss(run(*best, seed)))}
        yield row | dict(zip(("population", "rate", "deviation"), best, strict=True))


def ours(problem, budget, loss, seeds, truth=None):
    """It is also scored on as many points as the peer has, chosen by the values that it reports."""
    result = efjax.minimize(problem, evaluations=budget, seeds=seeds)
    for seed, run in zip(seeds, result, strict=True):
        x, reported = run.front()
        f = reported if truth is None else np.asarray(jax.jit(jax.vmap(truth))(x))
        few = []
        for _ in WEIGHTS:
            few.append(min(range(len(f)), key=lambda row: loss(reported[[*few, row]])))
        scores = {"score": abs(loss(f)), "score of five": abs(loss(f[few]))}
        yield {"method": "auto", "seed": seed} | scores


def on_bowls(name):
    """The score is the IGD+."""
    (objective, front), d = bowls(**BOWLS[name]), BOWLS[name]["variables"]
    loss, seeds = (
        functools.partial(efjax.igd_plus, reference=front),
        SEEDS if d <= 1000 else SEEDS[:1],
    )
    grid = [20], (0.03, 0.1, 0.3) if d <= 1000 else (0.01, 0.03), [0.01]
    problem = efjax.Problem(objective, jnp.full(d, -5.0), 5.0)
    return {
        name: lambda: ours(problem, BUDGET, loss, seeds),
        f"{name} (peer)": lambda: peer(objective, jnp.zeros(d), BUDGET, grid, loss, seeds),
    }


def lost_volume(f):
    """The score is the hypervolume up to (1, 1)."""
    return -efjax.hypervolume(f, np.ones(2))


def on_the_pendulum():
    policy = new_network(jax.random.key(0), POLICY)
    start, unravel = ravel_pytree(policy)
    problem = efjax.Problem(pendulum, space=efjax.Around(policy))
    grid = [20, 60], (0.01, 0.03, 0.1), (0.03, 0.1)
    return {
        "pendulum": lambda: ours(problem, POLICY_BUDGET, lost_volume, SEEDS),
        "pendulum (peer)": lambda: peer(
            lambda x: pendulum(unravel(x)), start, POLICY_BUDGET, grid, lost_volume, SEEDS
        ),
    }


def episode(policy, key):
    """The mean cost and effort on gymnax's Pendulum, from a random reset. Both are about 0 to 1."""
    world = Pendulum()
    settings = world.default_params

    def step(carry, _):
        push = jnp.tanh(output(policy, carry[0] / np.array([1, 1, settings.max_speed])))
        seen, state, reward, *_ = world.step_env(
            key, carry[1], settings.max_torque * push, settings
        )
        return (seen, state), jnp.stack([-reward / 8, push**2])

    return jax.lax.scan(step, world.reset_env(key, settings), length=200)[1].mean(axis=0)


def on_random_resets(noisy):
    """353 weights, scored on resets that the search has not seen."""
    policy = new_network(jax.random.key(0), (3, 16, 16, 1))
    start, unravel = ravel_pytree(policy)
    problem = efjax.Problem(episode, space=efjax.Around(policy), noisy=noisy)
    grid = [64], (0.03, 0.1), (0.05, 0.1, 0.3)

    def truth(policy):
        fresh = jax.random.split(jax.random.key(999), 128)
        return jax.vmap(episode, (None, 0))(policy, fresh).mean(axis=0)

    def draw(x, key):
        if noisy == "common":
            return jax.vmap(episode, (0, None))(jax.vmap(unravel)(x), key)
        return jax.vmap(episode)(jax.vmap(unravel)(x), jax.random.split(key, len(x)))

    name = f"random resets, noisy={noisy}"
    return {
        name: lambda: ours(problem, EPISODES, lost_volume, SEEDS, truth),
        f"{name} (peer)": lambda: peer(
            lambda x: truth(unravel(x)), start, EPISODES, grid, lost_volume, SEEDS, draw
        ),
    }


def main():
    cells = on_the_pendulum() | on_random_resets("common") | on_random_resets(True)
    for name in BOWLS:
        cells |= on_bowls(name)
    table("networks", cells)


if __name__ == "__main__":
    main()
