"""`auto`'s main line-ups on small problems, and a bare loop that drives any algorithm on them."""

import jax
import jax.numpy as jnp
import numpy as np

from efjax.framework import Traits
from efjax.kinds import Block, snap, to_steps
from efjax.population import Population

N = 12
MIXED = Block("binary", 0, 16, 2), Block("permutation", 16, 21, 5)
LINEUPS = {
    "short": Traits(3, 2, N, evaluations=200),
    "long": Traits(3, 2, N, evaluations=20_000),
    "constrained": Traits(3, 2, N, constraints=2, evaluations=2_600),
    "noisy": Traits(3, 2, N, noisy=True, evaluations=3_000),
    "discrete": Traits(21, 2, N, MIXED, evaluations=3_000),
    "gradients": Traits(3, 2, N, evaluations=20_000),
    "network": Traits(50, 2, N, (Block("unbounded", 0, 50),), evaluations=20_000),
}


class Bowls:
    """A bowl for each objective, in the unit box. It is also the oracle of its gradients."""

    def __init__(self, traits, algorithm):
        self.traits, self.needs_limits = traits, algorithm.needs_limits
        shape = traits.objectives, traits.variables
        self.centres = np.linspace(0.1, 0.9, np.prod(shape)).reshape(shape)

    def outputs(self, x):
        unbounded = any(block.kind == "unbounded" for block in self.traits.kinds)
        x = to_steps(x) if unbounded else x
        f = jnp.sum((x[:, None] - self.centres) ** 2, axis=-1)
        g = jnp.stack([100 * (0.4 - x[:, 0]), x[:, 1] + x[:, 2] - 1.3], axis=1)
        return f, g[:, : self.traits.constraints]

    def rows(self, x, key):
        f, g = self.outputs(x)
        if self.traits.noisy:
            f += 0.02 * jax.random.normal(key, f.shape)
        constrained = self.traits.constrained
        limits = g if constrained and self.needs_limits else None
        return Population(x, f, jnp.maximum(g, 0).sum(axis=1), constrained, limits)

    def __call__(self, x, on_objectives, on_violation):
        g = self.outputs(x)[1]
        return jax.vjp(self.outputs, x)[1]((on_objectives, on_violation[:, None] * (g > 0)))[0]

    def linearized(self, x, key):
        backward = jax.vjp(self.outputs, x)[1]
        return self.rows(x, key), lambda *weights: backward(weights)[0]


def first_state(algorithm, traits, key):
    count = algorithm.first_size(traits.population, 0, None)
    x = snap(traits.kinds, algorithm.first_sample(key, count, traits.variables))
    return algorithm.init(key, Bowls(traits, algorithm).rows(x, key))


def advance(algorithm, traits, key, state, generations):
    """The last state, and the candidates and the members' shares of each generation."""
    problem = Bowls(traits, algorithm)

    def generation(state, key):
        ask_key, noise_key, tell_key = jax.random.split(key, 3)
        if algorithm.needs_gradients:
            x, _, state = algorithm.ask_with_gradients(ask_key, state, problem)
        else:
            x, state = algorithm.ask(ask_key, state)
        state, shares = algorithm.tell(tell_key, state, problem.rows(x, noise_key))
        return state, (x, shares)

    return jax.lax.scan(generation, state, jax.random.split(key, generations))


def drive(algorithm, traits, key, generations):
    return advance(algorithm, traits, key, first_state(algorithm, traits, key), generations)
