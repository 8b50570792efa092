"""`result.at` on a two-task network with minibatches, beside Adam on as many weighted sums.

    python -m benchmarks.two_tasks

The network of examples/two_tasks.py has 10,104 weights. The score is the hypervolume of 101
networks' held-out losses, up to that of guessing. Adam gets as many steps as fit in the processor
time of efjax's run, and the best of its rates. Neither is charged for compiling.
"""

import jax
import jax.numpy as jnp
import numpy as np
import optax
from sklearn.datasets import load_digits

import efjax
from benchmarks.equal_time import timed
from benchmarks.network_problems import new_network, table

LAYERS, BATCH, BUDGET, SEEDS, RATES = (120, 80, 4, 20), 64, 30_000, range(3), (0.003, 0.01, 0.03)
WEIGHTS = np.column_stack([np.linspace(0, 1, 101), np.linspace(1, 0, 101)])


def overlaid_digits():
    """Training and held-out images of two digits each. No digit is in both."""
    digits, rng = load_digits(), np.random.default_rng(0)
    order = rng.permutation(len(digits.target))
    for rows, count in ((order[400:], 20_000), (order[:400], 2_000)):
        pairs, images = rng.choice(rows, (count, 2)), np.zeros((count, 10, 12), np.float32)
        images[:, :8, :8] += digits.images[pairs[:, 0]] / 16
        images[:, 2:, 4:] += digits.images[pairs[:, 1]] / 16
        yield jnp.asarray(images.reshape(count, -1) - images.mean()), digits.target[pairs]


def losses(network, data):
    signal, labels = data
    for layer, activation in zip(network, (jax.nn.relu, jnp.tanh, jnp.positive), strict=True):
        signal = activation(signal @ layer["w"] + layer["b"])
    logits = signal.reshape(-1, 2, 10)
    return optax.softmax_cross_entropy_with_integer_labels(logits, labels).mean(axis=0)


def on_a_minibatch(network, data, key):
    rows = jax.random.randint(key, (BATCH,), 0, len(data[0]))
    return losses(network, (data[0][rows], data[1][rows]))


@jax.jit
def weighted_sums(start, data, rate, steps):
    adam = optax.adam(lambda step: rate * (1 + jnp.cos(jnp.pi * step / steps)) / 2)

    def train(weight):
        def step(number, carry):
            key = jax.random.key(number)
            slope = jax.grad(lambda network: on_a_minibatch(network, data, key) @ weight)(carry[0])
            change, state = adam.update(slope, carry[1])
            return optax.apply_updates(carry[0], change), state

        return jax.lax.fori_loop(0, steps, step, (start, adam.init(start)))[0]

    return jax.vmap(train)(WEIGHTS)


def contest():
    train, held_out = overlaid_digits()
    starts = {seed: new_network(jax.random.key(seed), LAYERS) for seed in SEEDS}

    def solve(seed):
        space, algorithm = efjax.Around(starts[seed]), efjax.auto(20, gradients=True)
        problem = efjax.Problem(on_a_minibatch, space=space, args=train, noisy="common")
        return efjax.minimize(problem, algorithm, evaluations=BUDGET, seeds=[seed]).at(WEIGHTS)

    def scores(networks):
        return np.asarray(jax.lax.map(lambda network: losses(network, held_out), networks))

    def volume(f):
        return float(efjax.hypervolume(f, np.log([10, 10])))

    solve(SEEDS[0])
    step_time = min(timed(weighted_sums, starts[0], train, 0.01, 20)[1] for _ in range(3)) / 20
    for seed in SEEDS:
        networks, seconds = timed(solve, seed)
        f, steps = scores(networks), int(seconds / step_time)
        adam = max(volume(scores(weighted_sums(starts[seed], train, r, steps))) for r in RATES)
        row = {"seed": seed, "seconds": seconds, "steps": steps}
        yield row | {"networks": len(np.unique(f, axis=0)), "at": volume(f), "Adam": adam}


if __name__ == "__main__":
    table("two_tasks", {"two digits": contest})
