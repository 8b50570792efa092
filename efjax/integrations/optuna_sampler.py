"""efjax's default algorithm as a sampler for Optuna."""

import secrets
import threading
import zlib
from typing import Any

import numpy as np
from optuna import Study
from optuna.distributions import BaseDistribution
from optuna.samplers import BaseSampler
from optuna.trial import FrozenTrial, TrialState

from efjax.integrations import optuna_space
from efjax.integrations.optuna_search import Numbers, StudySearch
from efjax.runner.plan import seed_list

FIRST_SAMPLE = 10  # trials, which also show the parameters before anything is compiled for them


class OptunaSampler(BaseSampler):
    """Has `efjax.auto()` choose the trials of an Optuna study.

    The first ten trials are a Latin hypercube. After those it searches all parameters together,
    including those that only some trials have, and keeps away from its own running trials. It
    follows `Trial.set_constraint`, and takes a failed or pruned trial for a bad one. It keeps
    nothing that the study does not hold, so a study may be loaded from storage.

    Args:
        seed: With the same seed, a study whose trials run one after another repeats itself. By
            default it is random, as it must be where several processes share a study.

    Example:
        >>> import optuna
        >>> sampler = efjax.integrations.OptunaSampler(seed=0)
        >>> study = optuna.create_study(directions=["minimize", "maximize"], sampler=sampler)
        >>> def objective(trial):
        ...     x = trial.suggest_float("x", 0, 1)
        ...     return x**2, x
        >>> study.optimize(objective, n_trials=5)
        >>> len(study.best_trials)
        5
    """

    def __init__(self, seed: int | None = None) -> None:
        self._seed = secrets.randbits(32) if seed is None else seed_list([seed])[0]
        self._forget()

    def infer_relative_search_space(
        self, study: Study, trial: FrozenTrial
    ) -> dict[str, BaseDistribution]:
        """For Optuna: the parameters that any finished trial has had."""
        with self._lock:
            return dict(self._following(study).space)

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, Any]:
        """For Optuna: a trial's values of those parameters."""
        with self._lock:
            search, numbers = self._following(study), Numbers()
            if search.space and search.has_values and len(search.finished) >= FIRST_SAMPLE:
                numbers = self._suggested[trial.number] = search.suggest(trial.number)
        return {name: self._parameter(numbers, trial, name, d) for name, d in search_space.items()}

    def sample_independent(
        self,
        study: Study,
        trial: FrozenTrial,
        param_name: str,
        param_distribution: BaseDistribution,
    ) -> Any:
        """For Optuna: the value of a parameter that is new, or has another range in this trial."""
        numbers = self._suggested.get(trial.number, {})
        return self._parameter(numbers, trial, param_name, param_distribution)

    def after_trial(self, study: Study, trial: FrozenTrial, state: TrialState, values: Any) -> None:
        """For Optuna: the trial's values are read from the study when they are next needed."""
        self._suggested.pop(trial.number, None)

    def __getstate__(self) -> dict[str, Any]:
        return {"_seed": self._seed}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._forget()

    def _forget(self) -> None:
        self._lock = threading.Lock()  # with `n_jobs`, threads share the sampler
        self._search: StudySearch | None = None
        self._suggested: dict[int, Numbers] = {}  # for each running trial

    def _following(self, study: Study) -> StudySearch:
        if self._search is None or not self._search.is_of(study):
            self._search, self._suggested = StudySearch(study, self._seed), {}
        self._search.follow(study)
        return self._search

    def _parameter(self, numbers: Numbers, trial: FrozenTrial, name: str, distribution: Any) -> Any:
        """The value nearest to a suggested one. Failing that, each ten trials cover the range."""
        if name in numbers:
            number = optuna_space.nearest(distribution, numbers[name])
        else:
            block, place = divmod(trial.number, FIRST_SAMPLE)
            generator = np.random.default_rng([self._seed, zlib.crc32(name.encode()), block])
            shares = generator.permutation(FIRST_SAMPLE) + generator.random(FIRST_SAMPLE)
            number = optuna_space.quantile(distribution, shares[place] / FIRST_SAMPLE)
        return distribution.to_external_repr(float(number))
