"""A checkpoint of another revision of an algorithm goes on from the part that no algorithm owns."""

import jax
import numpy as np
import pytest
from runs import BOWLS, Counted, N, assert_same_bits, bowls, python_bowls, raiser

import efjax
from efjax import storage
from efjax.runner import engines
from efjax.runner.plan import make_plan

pytestmark = pytest.mark.filterwarnings("ignore:.*normalize=True")


def revised(number, size):
    """An algorithm with a revision number. A new one has other members, slots and state."""

    @efjax.pytree
    class Revised(efjax.Algorithm):
        name: str = efjax.static(default="revised")
        population: int = efjax.static(default=N)

        revision, member_names = number, (f"member of {number}",)

        def slots(self, population):
            return size

        def init(self, key, first):
            return efjax.selection.Pareto().init(first), jax.numpy.zeros(number)

        def ask(self, key, state):
            parents = state[0].population.x[:size]
            return jax.numpy.clip(
                parents + 0.05 * jax.random.normal(key, parents.shape), 0, 1
            ), state

        def tell(self, key, state, offspring):
            return (
                efjax.selection.Pareto().update(key, state[0], offspring, None)[0],
                state[1],
            ), jax.numpy.ones(1)

        def answer(self, state):
            return state[0].population

    return Revised()


OLD, NEW = revised(1, 6), revised(2, 5)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.ckpt"


def upgraded(resume):
    with pytest.warns(efjax.SearchWarning, match="another revision of revised") as caught:
        result = resume()
    assert sum("revision" in str(warning.message) for warning in caught) == 1
    return result


@pytest.mark.parametrize("problem", [BOWLS, python_bowls()], ids=["jax", "python"])
def test_the_answer_the_count_and_the_history_stay(problem, path):
    def solve(algorithm, evaluations, seeds=2):
        options = {"record": True, "snapshot_every": 30, "checkpoint": path}
        return efjax.minimize(problem, algorithm, evaluations=evaluations, seeds=seeds, **options)

    before = solve(OLD, N + 60)
    assert_same_bits(upgraded(lambda: solve(NEW, N + 60)).f, before.f)
    first = upgraded(lambda: solve(NEW, N + 103, seeds=1))
    after = solve(NEW, N + 103, seeds=3)  # seed 1 goes on only now, and seed 2 is new
    assert_same_bits(after.f[:1], first.f)
    assert after.evaluations.tolist() == [N + 100] * 3
    np.testing.assert_array_equal(after.log.x[:2, : N + 60], before.log.x)
    np.testing.assert_array_equal(after.history.f[:2, :3], before.history.f)
    assert after.history.members == ("member of 2", "member of 1")
    assert after.history.shares[0, :18].tolist() == [[0, 1]] * 10 + [[1, 0]] * 8
    assert (after.hypervolume([99, 99])[:2] > before.hypervolume([99, 99])).all()


def test_evaluations_of_a_batch_that_was_broken_off_are_told(path):
    def solve(algorithm, counted):
        options = {"evaluations": N + 40, "record": True, "checkpoint": path, "verify": False}
        return efjax.minimize(python_bowls(counted), algorithm, **options)

    with pytest.raises(KeyboardInterrupt):
        solve(OLD, Counted(N + 10, raiser(KeyboardInterrupt())))
    before, counted = efjax.last_result(), Counted()
    after = upgraded(lambda: solve(NEW, counted))
    assert N + 35 < after.evaluations == N + 9 + counted.calls <= N + 40
    np.testing.assert_array_equal(after.log.x[0, : N + 9], before.log.x[0])


def test_a_waiting_batch_stays(path):
    def opened(algorithm):
        return efjax.AskTell([-5] * 3, 5, objectives=2, algorithm=algorithm, checkpoint=path)

    search = opened(OLD)
    search.tell([bowls(x, 2.0) for x in search.ask()])
    waiting = search.ask()
    search.tell([0.0, 0.0], rows=4)
    search = upgraded(lambda: opened(NEW))
    np.testing.assert_array_equal(search.ask(), waiting)
    search.tell([bowls(x, 2.0) for x in waiting[search.pending]])
    assert (len(opened(NEW).ask()), opened(NEW).evaluations) == (5, N + 6)
    np.testing.assert_array_equal(opened(NEW).result().front()[0], waiting[4:5])


def test_auto_resumes_as_it_was_built_until_its_revision_rises(path, monkeypatch, recwarn):
    def solve(evaluations):
        return efjax.minimize(python_bowls(), evaluations=evaluations, checkpoint=path)[0]

    first, revision = solve(20), efjax.auto().revision
    assert storage.read(path, "checkpoint").header["revision"] == revision
    more = solve(400)
    assert set(np.diff(more.history.evaluations)) <= set(np.diff(first.history.evaluations))
    assert not recwarn
    monkeypatch.setattr(type(efjax.auto()), "revision", revision + 1)
    with pytest.warns(efjax.SearchWarning, match="another revision of auto"):
        assert_same_bits(solve(400).f, more.f)


def test_the_default_compiles_apart_from_the_objective_at_the_usual_budget():
    def splits(algorithm, budget, threaded):
        engine = engines._engine_for(make_plan(BOWLS, algorithm, budget), threaded)
        return isinstance(engine, engines.Split)

    assert splits(None, 25_000, threaded=True)
    assert splits(None, 25_000, threaded=False)
    assert not splits("nsga2", 25_000, threaded=True)  # it would round otherwise
    assert not splits("nsga2", 5_000, threaded=False)
