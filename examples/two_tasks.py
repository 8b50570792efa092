"""One Flax NNX network for every trade-off between two tasks, trained on minibatches.

    pip install flax scikit-learn

Each image holds two handwritten digits that overlap. The network must read both through a narrow
layer, so the tasks compete. One run trains a model of the whole Pareto set, and `result.at` then
gives a network for any weights.
"""

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import optax
from flax import nnx
from sklearn.datasets import load_digits

import efjax

digits, rng = load_digits(), np.random.default_rng(0)


def overlaid(rows, count):
    """Images with one digit at the top left and one at the bottom right, and their two labels."""
    pairs, images = rng.choice(rows, (count, 2)), np.zeros((count, 10, 12), np.float32)
    images[:, :8, :8] += digits.images[pairs[:, 0]] / 16
    images[:, 2:, 4:] += digits.images[pairs[:, 1]] / 16
    return images.reshape(count, -1) - images.mean(), digits.target[pairs]


order = rng.permutation(len(digits.target))
train, held_out = overlaid(order[400:], 20_000), overlaid(order[:400], 2_000)


class Reader(nnx.Module):
    def __init__(self, rngs):
        self.hidden = nnx.Linear(120, 80, rngs=rngs)
        self.narrow = nnx.Linear(80, 4, rngs=rngs)
        self.heads = nnx.Linear(4, 20, rngs=rngs)

    def __call__(self, images):
        code = jnp.tanh(self.narrow(nnx.relu(self.hidden(images))))
        return self.heads(code).reshape(-1, 2, 10)


graph, start = nnx.split(Reader(nnx.Rngs(0)))


def losses(state, data):
    logits = nnx.merge(graph, state)(data[0])
    left, right = optax.softmax_cross_entropy_with_integer_labels(logits, data[1]).mean(axis=0)
    return {"left digit": left, "right digit": right}


def on_a_minibatch(state, data, key):
    rows = jax.random.randint(key, (64,), 0, len(data[0]))
    return losses(state, (data[0][rows], data[1][rows]))


space = efjax.Around(start)
problem = efjax.Problem(on_a_minibatch, space=space, args=train, noisy="common")
result = efjax.minimize(problem, efjax.auto(20, gradients=True), evaluations=15_000)

share = np.linspace(0, 1, 101)
states = result.at({"left digit": share, "right digit": 1 - share})
scores = efjax.Problem(losses, space=space, args=held_out, chunk=8).evaluate(states)
network = nnx.merge(graph, result.at([1, 1]))
accuracy = np.mean(network(held_out[0]).argmax(axis=-1) == held_out[1], axis=0)
print(f"With equal weights it reads {accuracy[0]:.0%} and {accuracy[1]:.0%} of held-out digits.")

figure, ax = plt.subplots(figsize=(5, 3.6), layout="constrained")
dots = ax.scatter(*scores.T, c=share, s=12)
figure.colorbar(dots, label="weight of the left digit")
ax.set(xlabel="held-out loss, left digit", ylabel="held-out loss, right digit")
figure.savefig("two_tasks.png", dpi=110)
