"""`front=K` answers with the nondominated evaluations, and leaves the search alone."""

import jax
import jax.numpy as jnp
import moocore
import numpy as np
import pytest
from runs import BOWLS, assert_same_bits, assert_same_run, bowls, python_bowls

import efjax

pytestmark = pytest.mark.filterwarnings("ignore::efjax.SearchWarning")
K, BUDGET = 300, 8 * 100  # the buffer fills twice, and the front stays under K rows


@efjax.pytree
class Sampling(efjax.Algorithm):
    """Draws around the Pareto set of `bowls`, and keeps only its last batch."""

    name: str = efjax.static(default="sampling")
    population: int = efjax.static(default=8)

    def init(self, key, first):
        return first

    def ask(self, key, state):
        draws = jax.random.uniform(key, (self.population, 4))
        return 0.45 + 0.2 * draws[:, :1] + 0.1 * draws[:, 1:], state

    def tell(self, key, state, offspring):
        return offspring, jnp.ones(1)

    def answer(self, state):
        return state


class Revised(Sampling):
    revision = 1


SAMPLING, REVISED = Sampling(), efjax.pytree(Revised)()


def awkward(x):
    """`bowls` with a maximised objective, a constraint, failures and `aux`."""
    f = x.__array_namespace__().stack(bowls(x, 2.0)) * np.array([1, -1])
    f = x.__array_namespace__().where(x[1] > 2, np.nan, f)
    return efjax.Evaluation(f, g=0.5 - x[:1], aux={"total": x.sum()})


BOX = {"lower": np.full(3, -5.0), "upper": 5.0, "maximize": [False, True]}
JAX, PYTHON = efjax.Problem(awkward, **BOX), efjax.Problem.from_numpy(awkward, objectives=2, **BOX)


def solve(problem, evaluations=BUDGET, algorithm=SAMPLING, **options):
    options |= {"evaluations": evaluations, "record": True, "snapshot_every": 200}
    return efjax.minimize(problem, algorithm, **options)[0]


def logged_front(result, first=0):
    f = np.asarray(result.log.f)[first:][np.asarray(result.log.violation)[first:] == 0]
    f = f[moocore.is_nondominated(f, maximise=result.maximize)]
    return f[np.argsort(f[:, 0])]


@pytest.mark.parametrize("problem", [JAX, PYTHON], ids=["jax", "python"])
def test_it_has_the_nondominated_evaluations_of_the_same_search_and_resumes(problem, tmp_path):
    result, path = solve(problem, front=K), tmp_path / "run.ckpt"
    assert result.f.shape == (K, 2)
    assert result.failures > 0
    assert result.valid.sum() == len(logged_front(result)) > 50
    np.testing.assert_array_equal(result.front()[1], logged_front(result))
    np.testing.assert_allclose(result.aux["total"], result.x.sum(axis=1), atol=1e-5)
    assert_same_bits(result.log, solve(problem).log)
    solve(problem, 400, front=K, checkpoint=path)
    assert_same_bits(solve(problem, front=K, checkpoint=path), result)
    with pytest.raises(efjax.FileFormatError, match=f"a front of {K} rows"):
        solve(problem, checkpoint=path)
    # Fewer rows than the population, with nothing left to run.
    few = solve(problem, front=5, checkpoint=path).front()[1]
    assert len(few) == 5
    np.testing.assert_array_equal(few[[0, -1]], logged_front(result)[[0, -1]])


@pytest.mark.parametrize("problem", [JAX, PYTHON], ids=["jax", "python"])
def test_a_checkpoint_can_be_given_a_front_later(problem, tmp_path):
    solve(problem, 400, checkpoint=tmp_path / "run.ckpt")
    result = solve(problem, front=K, checkpoint=tmp_path / "run.ckpt")
    first = 0 if problem is PYTHON else 400 - 8  # of the evaluations that the file still had
    np.testing.assert_array_equal(result.front()[1], logged_front(result, first))
    assert result.history.f.shape[1] == K
    assert not result.history.valid[0, 8:].any()


def test_another_revision_keeps_the_dense_front(tmp_path):
    solve(JAX, 400, algorithm=REVISED, front=K, checkpoint=tmp_path / "run.ckpt")
    with pytest.MonkeyPatch.context() as patch, pytest.warns(match="another revision"):
        patch.setattr(Revised, "revision", 2)
        result = solve(JAX, algorithm=REVISED, front=K, checkpoint=tmp_path / "run.ckpt")
    np.testing.assert_array_equal(result.front()[1], logged_front(result))


def test_run_and_ask_tell_give_the_front_of_minimize():
    expected = solve(JAX, front=K).front()
    keys = jax.vmap(jax.random.key)(jnp.arange(2))
    runs = jax.vmap(lambda key: efjax.run(key, JAX, SAMPLING, evaluations=BUDGET, front=K))(keys)
    assert_same_run(runs[0].front(), expected)
    search = efjax.AskTell(objectives=2, algorithm=SAMPLING, front=K, **BOX)
    while search.evaluations < BUDGET:
        search.tell([awkward(x) for x in search.ask()])
    assert_same_run(search.result().front(), expected)


@pytest.mark.parametrize(
    ("problem", "front", "message"),
    [
        (python_bowls(noisy=True), 50, "under noise those are the luckiest"),
        (BOWLS, 0, "`front` must be a whole number"),
        (BOWLS, True, "`front` must be a whole number"),
    ],
)
def test_what_cannot_be_served_is_refused(problem, front, message):
    with pytest.raises(ValueError, match=message):
        efjax.minimize(problem, SAMPLING, front=front)
