"""Problems with noise, networks or gradients."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
from sklearn.datasets import load_digits

import efjax

DESIGNS = {  # with the paper's nadirs, which leave out the far ends of some fronts
    "re21": [2886.37, 0.04],
    "re24": [481.608, 44.282],
    "re33": [5.3067, 3.1283, 25.0],
    "re36": [5.931, 56.0, 0.35572],
    "re37": [0.98949, 0.95659, 0.98753],
}
CURVES = {f"f{1 + number}": (number % 3, 0.5 if number < 3 else 2.0) for number in range(6)}
LAYERS, BATCH = (120, 80, 4, 20), 64  # of the network for two digits


def rotation(variables, rng):
    """A dense orthogonal map that is cheap at any size: random signs and a Kronecker product."""
    rows = max(k for k in range(1, int(variables**0.5) + 1) if variables % k == 0)
    left, right = (np.linalg.qr(rng.normal(size=(k, k)))[0] for k in (rows, variables // rows))
    signs = rng.choice([-1.0, 1.0], variables)

    def rotate(x):
        grid = (signs * x).reshape(*x.shape[:-1], rows, -1)
        return (left @ grid @ right).reshape(x.shape)

    return rotate


def bowls(variables, condition=100, power=1.0, twisted=False, seed=0):
    """Two rotated bowls with centres in [−3, 3]ᵈ, and their front, which has the size 1.

    A `power` under 0.5 makes the front concave. `twisted` gives the second bowl curvatures of its
    own, which bends the Pareto set.
    """
    rng = np.random.default_rng([variables, seed])
    rotate = rotation(variables, rng)
    a, b = rotate(rng.uniform(-3, 3, (2, variables)))
    first = rng.permutation(np.geomspace(1, condition, variables))
    second = rng.permutation(first) if twisted else first
    first, second = (h / np.sum(h * (a - b) ** 2) for h in (first, second))

    def rotated(y):
        return [(h * (y - c) ** 2).sum(axis=-1) ** power for h, c in ((first, a), (second, b))]

    def objective(x):
        return x.__array_namespace__().stack(rotated(rotate(x)), axis=-1)

    t = np.linspace(0, 1, 500)[:, None]
    best = (t * first * a + (1 - t) * second * b) / (t * first + (1 - t) * second)
    return objective, np.column_stack(rotated(best))


def new_network(key, layers):
    keys = jax.random.split(key, len(layers) - 1)
    return [
        {"w": jax.random.normal(key, (a, b)) / a**0.5, "b": jnp.zeros(b)}
        for key, a, b in zip(keys, layers, layers[1:], strict=False)
    ]


def output(network, signal):
    for layer in network[:-1]:
        signal = jnp.tanh(signal @ layer["w"] + layer["b"])
    return (signal @ network[-1]["w"] + network[-1]["b"])[..., 0]


def episode(policy, key):
    """The mean cost and effort on gymnax's Pendulum, from a random reset. Both are about 0 to 1."""
    from gymnax.environments.classic_control import Pendulum

    world = Pendulum()
    settings = world.default_params

    def step(carry, _):
        push = jnp.tanh(output(policy, carry[0] / np.array([1, 1, settings.max_speed])))
        seen, state, reward, *_ = world.step_env(
            key, carry[1], settings.max_torque * push, settings
        )
        return (seen, state), jnp.stack([-reward / 8, push**2])

    return jax.lax.scan(step, world.reset_env(key, settings), length=200)[1].mean(axis=0)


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


def lin_problem(name, fronts):
    """A problem of Lin et al. (2024), and its true front."""
    if name in CURVES:
        t = np.linspace(0, 1, 1500) ** (2 if CURVES[name][1] < 1 else 1)
        problem = efjax.Problem(curve, np.zeros(6), 1.0, args=CURVES[name])
        return problem, np.column_stack([t, 1 - t ** CURVES[name][1]])
    design = efjax.problems.get(name)
    objective = smooth_gears if name == "re36" else design.objective
    problem = efjax.Problem(objective, design.lower, design.upper)
    return problem, np.asarray(efjax.read_points(fronts / f"{name}.csv", header=False))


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
