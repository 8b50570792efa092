"""What the Gaussian process and the covariance learn, against closed forms."""

import jax
import jax.numpy as jnp
import numpy as np

from efjax.operators import CMA, Feedback, Parents
from efjax.operators.cma import Gaussian, ParallelCMA
from efjax.operators.gaussian_process import Hyperparameters, Posterior, fit
from efjax.population import Population
from efjax.selection import Decomposition


def test_the_process_predicts_a_bowl_and_ignores_unknown_rows():
    points = np.random.default_rng(0).uniform(-1, 1, (70, 3)).astype(np.float32)
    truth = 5 + (points[:, 0] + points[:, 1] - 0.3) ** 2 + points[:, 2] / 2
    known = np.arange(70) < 40
    settings = jax.tree.map(lambda leaf: leaf[0], Hyperparameters.prior(1, 3))
    settings, step = jax.device_get(settings), jax.jit(fit)
    for _ in range(10):
        model, settings = step(settings, points, np.where(known, truth, 1e3), known)
    mean, deviation = jax.jit(Posterior.predict)(model, np.vstack([points, [[3, 3, 3]]]))
    assert np.abs(model.unwarp(mean)[:70] - truth).max() < 0.05 * np.ptp(truth)
    assert deviation[-1] > 5 * deviation[:40].max()


def test_the_covariance_becomes_the_inverse_hessian():
    rng = np.random.default_rng(0)
    matrix = np.geomspace(1, 100, 5)[:, None] * np.linalg.qr(rng.normal(size=(5, 5)))[0]

    def iteration(gaussian, z):
        height = jnp.sum((gaussian.sample(z) @ matrix.T) ** 2, axis=1)
        return gaussian.adapted(z, jnp.argsort(jnp.argsort(height)), jnp.int32(12)), None

    start = Gaussian(jnp.full(5, 0.5), jnp.asarray(0.2), jnp.eye(5), jnp.zeros((2, 5)))
    last = jax.lax.scan(iteration, start, rng.normal(size=(120, 12, 5)))[0]
    assert np.linalg.cond(matrix @ last.shape) < 4  # from 100
    assert np.linalg.norm(matrix @ last.mean) < 1e-4


def test_parallel_runs_of_cma_sample_mirrored_pairs_and_learn_apart():
    x = jax.random.uniform(jax.random.key(0), (10, 4), minval=0.4, maxval=0.6)
    state = Decomposition().init(Population(x, x[:, :2], jnp.zeros(10)))
    parallel, single = ParallelCMA(runs=2, wide_step=0.01), CMA(wide_step=0.01)
    slots = jnp.zeros(16, jnp.int32)

    @jax.jit
    def generation(key):
        parents = Parents(slots[None], slots, slots > 0)
        x, memory = parallel.propose(key, parallel.init(state, 16), state, parents)
        children = Population(x, x[:, :2] ** 2, jnp.zeros(16))
        news = Feedback(None, slots == 0, slots, children, None, None, None)
        second, own = jax.tree.map(lambda a: a[1], memory), jax.tree.map(lambda a: a[1::2], news)
        return x, memory, parallel.learn(memory, state, news), single.learn(second, state, own)

    x, before, after, alone = generation(jax.random.key(1))
    centres = x.reshape(4, 2, 2, 4).mean(axis=1)  # of each pair, in each run
    np.testing.assert_allclose(centres, np.tile(before.run.gaussian.mean, (4, 1, 1)), atol=1e-6)
    assert (after.run.gaussian.mean != before.run.gaussian.mean).any()
    for both, expected in zip(jax.tree.leaves(after), jax.tree.leaves(alone), strict=True):
        np.testing.assert_allclose(both[1], expected, atol=1e-5)
