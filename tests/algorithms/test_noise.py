"""`auto` under noise."""

import functools
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import efjax
from efjax.framework.racing import Race, Tally
from efjax.framework.resampling import next_epoch
from efjax.kinds import Block, to_steps
from efjax.operators.antithetic import Antithetic
from efjax.operators.base import Feedback, NoiseNews, Parents
from efjax.operators.bezier import Bezier
from efjax.operators.descent import Descent
from efjax.population import Population
from efjax.runner.programs import compiler_options

CENTRES = np.array([[0.0, 0.0, 0.0], [1.0, 0.0, 0.0]])
LEAST = 0.2  # of the second variable, if the constraint is met
ALONG = np.linspace(0, 1, 200)[:, None]
FRONT = np.hstack([ALONG, 1 - ALONG]) ** 2 + LEAST**2


def means(x):
    return ((x[..., None, :] - CENTRES) ** 2).sum(axis=-1)


@pytest.fixture(scope="module")
def solve():
    """A loop that goes far past the budget it names. The noise varies, and has heavy tails."""
    options = {"constraints": 1, "noisy": True, "algorithm": efjax.auto(20), "evaluations": 3000}
    optimizer = efjax.Optimizer(jnp.full(3, -2.0), 2.0, objectives=2, **options)

    @functools.partial(jax.jit, compiler_options=compiler_options())
    def loop(level, key):
        def step(state, key):
            x, state = optimizer.ask(state)
            noise = level * (0.5 + jnp.abs(x[:, :1])) * jax.random.t(key, 4, (len(x), 3))
            return optimizer.tell(state, means(x) + noise[:, :2], LEAST - x[:, 1] + noise[:, 2]), 0

        keys = jax.random.split(key, 600)
        return optimizer.result(jax.lax.scan(step, optimizer.init(keys[0]), keys[1:])[0])

    def solve(level, seed):
        result = loop(level, jax.random.key(seed))
        rows = result.x, result.f, result.standard_error
        return [np.asarray(part)[np.asarray(result.valid)] for part in rows]

    return solve


@pytest.mark.slow
def test_the_answer_is_unbiased_with_fair_errors_and_feasible_means(solve):
    answers = [solve(0.07, seed) for seed in range(6)]
    x, f, error = (np.vstack(parts) for parts in zip(*answers, strict=True))
    surprise = (f - means(x)) / error
    assert abs(surprise.mean()) < 3 / surprise.size**0.5
    assert 0.75 < surprise.std() < 1.35
    assert np.mean(x[:, 1] >= LEAST) > 0.97


def test_no_noise_gives_exact_values(solve):
    x, f, error = solve(0.0, 0)
    np.testing.assert_allclose(f, means(x), atol=1e-5)
    assert error.max() < 1e-5
    assert efjax.igd_plus(f, FRONT) < 0.025


def test_a_tally_has_the_means_and_errors_of_the_draws_that_did_not_fail():
    draws = np.random.default_rng(0).normal(size=(12, 3, 2)).astype(np.float32)
    draws[4, 1] = np.inf
    rows = [Population(f, f, np.where(np.isinf(f[:, 0]), np.inf, 0)) for f in draws]
    tally = Tally.empty(rows[0])
    for drawn in rows:
        tally = tally.add(drawn, jnp.arange(3))
    kept = np.ma.masked_invalid(draws)
    np.testing.assert_allclose(tally.mean, kept.mean(axis=0), atol=1e-6)
    expected = kept.std(axis=0, ddof=1) / kept.count(axis=0) ** 0.5
    np.testing.assert_allclose(tally.error(jnp.ones(2)), expected, rtol=1e-5)


@pytest.mark.parametrize(
    ("start", "last"), [(0, 2), (0, 7), (0, 100), (0, 499), (49, 100), (98, 100)]
)
def test_an_epoch_ends_with_the_budget(start, last):
    start = jnp.int32(start)
    while start < last:
        epoch = next_epoch(start, jnp.int32(last), jnp.float32(0.1), 40, 100, 10, shortest=2)
        assert start <= epoch.judging < epoch.measuring < epoch.end
        start = epoch.end
    assert start == last


@pytest.mark.parametrize("slots", [3, 100, 400])
def test_the_first_epoch_has_time_to_search(slots):
    first = next_epoch(jnp.int32(0), jnp.int32(499), jnp.float32(1e3), slots, 100, 10, shortest=4)
    assert 2 <= first.judging < first.measuring < first.end


def test_a_last_single_generation_measures():
    epoch = next_epoch(jnp.int32(99), jnp.int32(100), jnp.float32(1e3), 40, 100, 10, shortest=50)
    assert (epoch.judging, epoch.measuring, epoch.end, epoch.entrants) == (99, 99, 100, 40)


def test_negligible_noise_costs_hardly_any_repeats():
    def objective(x, key):
        return means(x) + 1e-6 * jax.random.normal(key, (2,))

    problem = efjax.Problem(objective, jnp.full(3, -2.0), 2.0, noisy=True)
    result = efjax.minimize(problem, efjax.auto(without=["model", "sbx"]), evaluations=90)[0]
    assert result.history.shares[:, -1].sum() == 1  # one generation
    assert result.valid.sum() > 4
    assert 2e-7 < result.standard_error.max() < 5e-6


def test_steps_grow_until_their_effect_stands_out_from_the_noise():
    """The slope is so gentle that steps of the first size differ by a twentieth of the noise."""
    descent = Descent(Bezier(1, 20, (Block("unbounded", 0, 20),), 1), Antithetic(), 0.0)
    slots = jnp.zeros(96, jnp.int32)

    def rows(x, key):
        f = 0.01 * jnp.sum(jnp.abs(to_steps(x) - 1), axis=1, keepdims=True)
        return Population(x, f + 0.3 * jax.random.normal(key), 0.0 * slots)

    @jax.jit
    def last_step_size(noise):
        state = SimpleNamespace(population=rows(jnp.full((96, 20), 0.5), jax.random.key(0)))
        news = NoiseNews(noise, False, 0.5, 1.0)

        def step(memory, key):
            x, memory = descent.propose(key, memory, state, Parents(slots, slots, slots))
            feedback = Feedback(0, slots == 0, slots, rows(x, key), slots, slots, slots)
            return descent.under_noise(descent.learn(memory, state, feedback), news), None

        keys = jax.random.split(jax.random.key(1), 150)
        return jax.lax.scan(step, descent.init(state, 96), keys)[0].step_size

    assert last_step_size(jnp.array([0.3])) > 1
    assert last_step_size(jnp.zeros(1)) < 0.1


def test_a_noisy_run_that_is_stopped_early_answers_with_what_its_search_has_found():
    """At 45% of the budget, the last finalists date from 25%."""

    def objective(x, key):
        return 1e3 * jnp.sum((x - 0.3) ** 2)[None] + 0.01 * jax.random.normal(key, (1,))

    problem = efjax.Problem(objective, jnp.full(20, -2.0), 2.0, noisy=True)
    algorithm = efjax.auto(20, without=["model", "antithetic", "sparse", "momentum", "coordinate"])
    options = {"evaluations": 4_000, "record": True}
    result = efjax.minimize(
        problem, algorithm, callback=lambda r: r.evaluations >= 1_700, **options
    )
    seen, (x, f) = np.asarray(result.log.f)[:, 0], result.front()
    assert f.min() < seen[:1_000].min() / 2
    np.testing.assert_allclose(f[:, 0], 1e3 * np.sum((x - 0.3) ** 2, axis=1), rtol=1e-3, atol=0.05)


def test_a_lucky_row_whose_draws_vary_wildly_is_no_finalist():
    rng, along = np.random.default_rng(0), np.linspace(0, 1, 12)
    true = np.column_stack([along, 1 - along])
    rows = Population(jnp.asarray(along[:, None]), jnp.asarray(true), jnp.zeros(12))
    race = Race.of(rows, jnp.zeros(12, bool), jnp.int32(12))
    for luck in (-9e3, -5e3, -8e3):
        f = true + 0.01 * rng.normal(size=true.shape)
        f[0] = luck
        race = jax.jit(Race.add)(race, Population(rows.x, jnp.asarray(f), rows.violation))
    finalists, _ = jax.jit(Race.finalists)(race, 12, race.every_draw.noise(jnp.zeros(2)))
    chosen = np.asarray(finalists.rows.x[: int(finalists.size), 0])
    assert len(chosen) >= 5 and 0 not in chosen
