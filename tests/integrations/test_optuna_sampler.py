"""The sampler under the real Optuna, with Optuna's own tests for samplers."""

import pickle
import threading

import numpy as np
import pytest

import efjax

optuna = pytest.importorskip("optuna")
suites = pytest.importorskip("optuna.testing.pytest_samplers")
optuna.logging.set_verbosity(optuna.logging.ERROR)
OptunaSampler = efjax.integrations.OptunaSampler
COMPLETE = optuna.trial.TrialState.COMPLETE


class TestOptunasOwnSuite(
    suites.BasicSamplerTestCase,
    suites.RelativeSamplerTestCase,
    suites.MultiObjectiveSamplerTestCase,
):
    @pytest.fixture
    def sampler(self, request):
        if request.node.originalname in (
            "test_nan_objective_value",
            "test_dynamic_range_objective",
        ):
            request.getfixturevalue("with_a_quick_algorithm")
        return OptunaSampler


@pytest.fixture
def with_a_quick_algorithm(monkeypatch):
    """Each space compiles its own programs, and those of `auto` take long."""
    from efjax.integrations import optuna_search

    def quick(**options):
        return efjax.AskTell(**options | {"algorithm": efjax.nsga2(12)})

    monkeypatch.setattr(optuna_search, "AskTell", quick)


def design(trial):
    """Every kind of parameter. At best the error is 0, and each objective is then its `balance`."""
    error = (np.log10(trial.suggest_float("rate", 1e-6, 1, log=True)) + 4) ** 2 / 4
    error += abs(trial.suggest_int("width", 16, 128, step=16) - 48) / 32
    error += abs(np.log2(trial.suggest_int("batch", 1, 256, log=True) / 8)) / 4
    if trial.suggest_categorical("kind", [None, "drop", 3]) == "drop":
        error += abs(trial.suggest_float("drop", 0.1, 0.9, step=0.1) - 0.3)
    else:
        error += 1
    balance = trial.suggest_float("balance", 0, 1)
    trial.set_constraint("least", 0.25 - balance)
    trial.set_user_attr("error", error)
    if balance > 0.9:
        raise optuna.TrialPruned if balance > 0.95 else ArithmeticError
    return balance + error, balance - error


def study_of(sampler, **options):
    return optuna.create_study(directions=["minimize", "maximize"], sampler=sampler, **options)


def least_error(trials):
    feasible = (t for t in trials if t.state == COMPLETE and t.params["balance"] >= 0.25)
    return min(trial.user_attrs["error"] for trial in feasible)


@pytest.mark.slow
def test_it_beats_random_trials_and_goes_on_from_storage(tmp_path):
    storage = f"sqlite:///{tmp_path / 'study.db'}"
    study = study_of(OptunaSampler(0), storage=storage, study_name="design")
    study.optimize(design, n_trials=45, catch=ArithmeticError)
    loaded = optuna.load_study(study_name="design", storage=storage, sampler=OptunaSampler(0))
    loaded.optimize(design, n_trials=35, catch=ArithmeticError)
    random = study_of(optuna.samplers.RandomSampler(0))
    random.optimize(design, n_trials=400, catch=ArithmeticError)
    trials = loaded.trials
    assert least_error(trials) < least_error(random.trials) / 2
    assert len({repr(trial.params) for trial in trials}) == 80
    assert np.mean([t.params["kind"] == "drop" for t in trials[45:]]) > 0.6
    assert np.mean([0.25 <= t.params["balance"] <= 0.9 for t in trials[45:]]) > 0.7


@pytest.mark.usefixtures("with_a_quick_algorithm")
class TestWithAQuickAlgorithm:
    def test_every_finished_trial_reaches_the_search_as_it_was(self):
        study = study_of(sampler := OptunaSampler(0))
        study.optimize(design, n_trials=30, catch=ArithmeticError)
        study.enqueue_trial({"balance": 0.97})
        study.enqueue_trial({"balance": 0.92, "width": 32})
        study.enqueue_trial({"balance": 0.1, "kind": "drop", "drop": 0.3})
        study.optimize(design, n_trials=8, catch=ArithmeticError)
        study.ask().suggest_float("balance", 0, 1)
        with pytest.warns(efjax.SearchWarning, match="counted as failures"):
            table = sampler._search._search.result().to_frame(log=True)
        assert {"PRUNED", "FAIL"} < {trial.state.name for trial in study.trials}
        names = ["rate", "balance", "width", "batch", "f1", "f2"]
        told = {tuple(row[:-1]): row[-1] for row in table[[*names, "g[0]"]].fillna(-9).to_numpy()}
        for trial in study.trials[:-1]:
            constraint = told.pop((*map(trial.params.get, names[:4]), *(trial.values or [-9, -9])))
            assert trial.state != COMPLETE or constraint == 0.25 - trial.params["balance"]
        assert not told

    def test_a_seed_repeats_a_study_and_a_pickled_one_goes_on(self):
        def trials(seed):
            study = study_of(OptunaSampler(seed))
            study.optimize(design, n_trials=25, catch=ArithmeticError)
            study = pickle.loads(pickle.dumps(study))
            study.optimize(design, n_trials=5, catch=ArithmeticError)
            return [repr(trial.params) for trial in study.trials]

        assert trials(0) == trials(0) != trials(None)
        assert len(set(trials(0))) == 30

    def test_threads_get_distinct_trials(self):
        together = threading.Barrier(4)

        def objective(trial):
            try:
                return design(trial)
            finally:
                together.wait(120)

        study = study_of(OptunaSampler(0))
        study.optimize(objective, n_trials=60, n_jobs=4, catch=ArithmeticError)
        assert len({repr(trial.params) for trial in study.trials}) == 60

    def test_a_skipped_parameter_makes_no_trial_twice(self):
        def objective(trial):
            if trial.suggest_categorical("simple", [True, False]):
                return trial.suggest_int("size", 0, 3), 9
            return 9, trial.suggest_float("tuned", 0, 1)

        study = study_of(OptunaSampler(0))
        study.optimize(objective, n_trials=50)
        seen = [repr(trial.params) for trial in study.trials]
        assert all(params not in seen[:at] for at, params in enumerate(seen) if at >= 10)

    def test_a_range_that_depends_on_a_parameter_is_kept(self):
        def objective(trial):
            most = trial.suggest_float("most", 0, 1)
            return most, trial.suggest_float("part", 0, most)

        study = study_of(OptunaSampler(0))
        study.optimize(objective, n_trials=60)
        shares = np.array([t.params["part"] / max(t.params["most"], 1e-30) for t in study.trials])
        assert shares.max() <= 1
        assert np.median(shares[30:]) > 0.8


def test_optuna_is_imported_only_for_the_sampler(python):
    code = """
        import sys
        import efjax, pytest

        assert "optuna" not in sys.modules
        sys.modules["optuna"] = None
        with pytest.raises(ModuleNotFoundError, match=r"efjax\\[optuna\\]"):
            efjax.integrations.OptunaSampler
    """
    assert python(code).wait() == 0
