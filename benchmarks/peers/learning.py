"""OpenAI-ES, Pareto set learning, and Adam on weighted sums."""

import jax
import jax.numpy as jnp
import optax

STEPS, DRAWS, SMOOTHING, WIDTH = 2_000, 10, 0.01, 512  # of Pareto set learning


def openai_es(objective, weights, start, budget, population, rate, deviation, seed):
    """evosax's final mean for each weighted sum.

    Adam's rate decays, which is better than a constant one. The objective takes a generation and a
    key.
    """
    from evosax.algorithms import Open_ES

    generations = budget // (len(weights) * population)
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

    return jax.vmap(run)(weights, jax.random.split(jax.random.key(seed), len(weights)))


@jax.jit
def learn_set(problem, ideal, nadir, weights, key):
    """Smooth Tchebycheff (Lin et al. 2024) trains a network from weights to a candidate."""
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


def weighted_sums(objective, weights, start, data, rate, steps):
    adam = optax.adam(lambda step: rate * (1 + jnp.cos(jnp.pi * step / steps)) / 2)

    def train(weight):
        def step(number, carry):
            key = jax.random.key(number)
            slope = jax.grad(lambda network: objective(network, data, key) @ weight)(carry[0])
            change, state = adam.update(slope, carry[1])
            return optax.apply_updates(carry[0], change), state

        return jax.lax.fori_loop(0, steps, step, (start, adam.init(start)))[0]

    return jax.vmap(train)(weights)
