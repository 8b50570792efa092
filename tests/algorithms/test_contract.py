"""What every algorithm must do. Registering one enrols it here."""

import functools
import platform
import shutil

import chex
import jax
import moocore
import numpy as np
import pytest
from data import make_release_0_2 as second
from data.make_release import FOLDER as RELEASE
from data.make_release import awkward, registered
from runs import assert_same_run

import efjax
from efjax.algorithms import REGISTRY

pytestmark = pytest.mark.filterwarnings("ignore::efjax.SearchWarning")
POPULATION, BUDGET = 20, 3_010
LEAST_VOLUME, MOST_NORM = 0.42, 1.2
# The awkward front runs along a diagonal constraint, which SBX alone follows slowly. CCMO also
# spends half of its children beyond it.
OWN_VOLUME = {"nsga2": 0.41, "ibea": 0.40, "nsga3": 0.39, "ccmo": 0.36}
if jax.__version_info__ > (0, 10, 2):  # the last bit decides IBEA's ties, and these round otherwise
    OWN_VOLUME["ibea"] = 0.38
# The four corners fill FRRMAB's round of N / 5. CCMO keeps its points apart by distance, which
# with four objectives favours those that are far from the front.
OWN_NORM = {"frrmab": 1.22, "ccmo": 1.25}
FACTORIES = REGISTRY | {"faithful": functools.partial(efjax.ef_pd, faithful=True)}


@pytest.fixture(params=sorted(FACTORIES), scope="module")  # so its programs are still at hand
def label(request):
    return request.param


@pytest.fixture
def factory(label):
    return FACTORIES[label]


def solve(factory, problem, **options):
    return efjax.minimize(
        problem, factory(POPULATION), **{"evaluations": BUDGET, "seeds": 3} | options
    )


def test_it_solves_an_awkward_problem(factory, label):
    problem = awkward()
    result = solve(factory, problem)
    assert (result.evaluations <= BUDGET).all()
    assert (result.evaluations > BUDGET - POPULATION).all()
    assert (result.failures > 0).all()
    np.testing.assert_allclose(result.history.shares.sum(axis=-1), 1, rtol=1e-5)
    assert (result.x["fixed"] == 2).all()
    assert ((result.x["pair"] >= 0) & (result.x["pair"] <= 1)).all()
    for run in result:
        x, f = run.front()
        assert len(f) == run.valid.sum()
        assert moocore.is_nondominated(f, maximise=[False, True]).all()
        assert (x["count"] == 3).all()
        assert (x["pair"].sum(axis=1) >= 1 - 1e-6).all()
        np.testing.assert_allclose(problem.evaluate(x), f, atol=1e-6)
    assert OWN_VOLUME.get(label, LEAST_VOLUME) < np.median(result.hypervolume([1, -1])) < 0.5


def test_it_repeats_itself_without_compiling(factory, compilations):
    first = solve(factory, awkward())
    compilations.clear()
    again = solve(factory, awkward(), seeds=[2, 1, 0])
    assert not compilations
    np.testing.assert_array_equal(np.asarray(again.f)[::-1], first.f)
    assert not np.array_equal(first.f[0], first.f[1])


def test_it_resumes_to_the_same_bits(factory, tmp_path):
    def interrupt(result):
        if result.evaluations.min() >= 500:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        solve(factory, awkward(), callback=interrupt, checkpoint=tmp_path / "run.ckpt")
    starts = []
    resumed = solve(factory, awkward(), callback=starts.append, checkpoint=tmp_path / "run.ckpt")
    assert 500 <= starts[0].evaluations.min() < BUDGET / 2
    chex.assert_trees_all_equal(resumed, solve(factory, awkward()))


def test_with_a_larger_budget_it_goes_on(factory, tmp_path):
    if factory is efjax.auto:
        pytest.skip("It plans by its budget, so a longer run is another run.")
    solve(factory, awkward(), evaluations=500, checkpoint=tmp_path / "run.ckpt")
    resumed = solve(factory, awkward(), checkpoint=tmp_path / "run.ckpt")
    chex.assert_trees_all_equal(resumed, solve(factory, awkward()))


@pytest.mark.parametrize("label", ["nsga2", "frrmab"])  # SBX and DE; `Ensemble` does the rest
def test_it_finds_the_best_value_of_each_kind_of_variable(factory):
    """A random draw has them all right less than once in a million."""
    space = {
        "bits": efjax.Binary(6),
        "choice": efjax.Choice([5, 0, 9, 2]),
        "count": efjax.Integer(1, 40, log=True),
        "order": efjax.Permutation(6),
        "real": efjax.Real(0, 1),
    }

    def objectives(x):
        wrong = x["bits"].sum() + x["choice"] + abs(x["count"] - 7) / 4
        wrong += abs(x["order"] - np.arange(6)).sum()
        return x["real"] + wrong, 1 - x["real"] + wrong

    x, f = solve(factory, efjax.Problem(objectives, space=space)).front()
    assert (x["order"] == np.arange(6)).all()
    np.testing.assert_allclose(f.sum(axis=1), 1, atol=1e-6)


def test_with_nothing_feasible_it_returns_the_least_violating(factory):
    with pytest.warns(efjax.SearchWarning, match="nothing feasible"):
        result = solve(factory, awkward(least=3.0, fails_above=9.0))
    assert not result.valid.any()
    np.testing.assert_allclose(result.violation.min(axis=1), 1, atol=0.02)


def test_with_nothing_finite_it_stays_sane(factory):
    with pytest.warns(efjax.SearchWarning, match="no finite value"):
        result = solve(factory, awkward(fails_above=-1.0))
    assert not result.valid.any()
    np.testing.assert_array_equal(result.failures, result.evaluations)
    assert np.isfinite(result.x["pair"]).all()
    assert np.isfinite(result.history.shares).all()


def test_it_copes_with_scales_or_warns(factory, label):
    problem = awkward(scale=(1e-3, 1e6), shift=1.0)
    if factory().needs_common_scale:
        with pytest.warns(efjax.SearchWarning, match="normalize=True"):
            solve(factory, problem)
        result = solve(lambda size: factory(size, normalize=True), problem, seeds=9)
    else:
        result = solve(factory, problem, seeds=9)
    volume = np.median(result.hypervolume([1 + 1e-3, 1 - 1e6])) / 1e3
    assert volume > OWN_VOLUME.get(label, LEAST_VOLUME)


def test_it_is_a_pure_function_for_many_objectives(factory, label):
    problem = efjax.problems.get("dtlz2", objectives=4, variables=8)

    def search(key):
        return efjax.run(key, problem, factory(23), evaluations=2_000)

    result = jax.jit(jax.vmap(search))(jax.random.split(jax.random.key(0), 2))
    assert result.f.shape == (2, 23, 4)
    # Random points lie about 1.4 from the origin, and the front at 1.
    norm = np.median(np.linalg.norm(result.f[result.valid], axis=-1))
    assert norm < OWN_NORM.get(label, MOST_NORM)


def test_the_smallest_population_runs_through_ask_and_tell(factory):
    optimizer = efjax.AskTell([0, 0], 1, objectives=2, algorithm=factory(2))
    told = []
    for _ in range(10):
        told.append(optimizer.ask())
        optimizer.tell(told[-1])
    result, seen = optimizer.result(), np.vstack(told)
    assert result.evaluations == len(seen)
    assert ((seen >= 0) & (seen <= 1)).all()
    assert set(map(tuple, result.front()[1].tolist())) <= set(map(tuple, seen.tolist()))
    assert result.valid.any()


def test_a_frozen_algorithm_makes_the_run_that_it_made(factory, label, tmp_path, request):
    if factory().revision is not None:
        pytest.skip("Its revision number stands for its stream.")
    # On this straight front the last bit decides their ties, so they must compile as they did.
    has_ties = label in ("ibea", "nsga2")
    rounds_alike = (jax.__version__, platform.machine()) == ("0.10.2", "x86_64")
    if has_ties and rounds_alike:
        request.getfixturevalue("optimised")
    expected = np.load(second.FOLDER / "expected.npz")
    for checkpoint in (shutil.copy(second.FOLDER / f"{label}.ckpt", tmp_path), None):
        result = second.frozen(label, checkpoint, second.RESUMED)
        if has_ties and not rounds_alike:
            volume = efjax.hypervolume(expected[f"{label}/f"], [1, -1], maximize=[False, True])
            np.testing.assert_allclose(result.hypervolume([1, -1]), volume, rtol=0.2)
        else:
            assert_same_run(result.f, expected[f"{label}/f"])
        assert_same_run(result.history.shares, expected[f"{label}/shares"])


def test_its_checkpoint_of_version_1_goes_on(label, tmp_path):
    if label in ("auto", "ccmo", "faithful", "pps"):
        pytest.skip("It came later.")
    resumed = registered(label, shutil.copy(RELEASE / f"{label}.ckpt", tmp_path), 160)
    assert_same_run(resumed.f, np.load(RELEASE / "expected.npz")[label])
