"""An `AskTell` that follows an Optuna study. All that it knows can be had again from the trials."""

import dataclasses
import math
from typing import Any

import numpy as np
from optuna import Study
from optuna.study import StudyDirection
from optuna.trial import FrozenTrial, TrialState

from efjax.algorithms import auto
from efjax.integrations import optuna_space
from efjax.integrations.optuna_space import Distribution
from efjax.problems.evaluation import Evaluation
from efjax.runner.asktell import AskTell

# A study does not say how long it will be. `auto` is built for the first of these that it is under.
BUDGETS = 300, 4_800, 1_000_000
SETTLED = 5  # a parameter's range has been changed for good once so many trials in a row had it
MOST_SKIPPED = 30  # candidates that repeat a trial, before one is let pass
LARGEST = 1e30  # of a constraint; an infinite one would count as a failure

Numbers = dict[str, float]  # a trial's parameters, with each category as its index


class StudySearch:
    """Suggests for the parameters that any trial has had. One that a trial skips has no effect.

    Attributes:
        space: The distribution that is searched, for each parameter.
        finished: The trials that have ended in any way, by their numbers.
    """

    def __init__(self, study: Study, seed: int) -> None:
        self._study, self._seed = (study.study_name, study._storage), seed
        self._maximize = [direction == StudyDirection.MAXIMIZE for direction in study.directions]
        self.space: dict[str, Distribution] = {}
        self.finished: dict[int, FrozenTrial] = {}
        self._recent: dict[str, list[Distribution]] = {}  # each parameter's, in its last trials
        self._constraints: dict[str, None] = {}  # their names, in order
        # The complete trials, by the names of their parameters and then by those numbers.
        self._complete: dict[tuple[str, ...], dict[tuple[float, ...], FrozenTrial]] = {}
        self._search: AskTell | None = None
        self._built_for: Any = None
        self._untold: list[FrozenTrial] = []
        self._out: dict[int, int] = {}  # for each running trial, its candidate's number

    @property
    def has_values(self) -> bool:
        return bool(self._complete)

    def is_of(self, study: Study) -> bool:
        """A sampler may be given to another study, even to one of the same name."""
        return self._study == (study.study_name, study._storage)

    def follow(self, study: Study) -> None:
        """Notes the trials that have finished since the last call, whoever has made them."""
        for trial in study.get_trials(deepcopy=False):
            if trial.number in self.finished or not trial.state.is_finished():
                continue
            self.finished[trial.number] = trial
            self._untold.append(trial)
            for name, distribution in trial.distributions.items():
                self._note_distribution(name, distribution)
            if trial.state == TrialState.COMPLETE:
                self._constraints |= dict.fromkeys(trial.constraints)
                names, numbers = tuple(sorted(trial.params)), _numbers_of(trial)
                self._complete.setdefault(names, {})[tuple(map(numbers.get, names))] = trial  # type: ignore[arg-type]

    def suggest(self, trial: int) -> Numbers:
        """A candidate for a running trial; none if every one has been tried."""
        search = self._told_search()
        if trial in self._out:
            search.withdraw(self._out.pop(trial))
        size = math.prod(map(optuna_space.count, self.space.values()))
        for skipped in range(MOST_SKIPPED + 1):
            if search.evaluations + len(self._out) >= size:
                return {}
            (number,), x = search.suggest()
            candidate = {name: float(column[0]) for name, column in x.items()}
            twin = self._twin_of(candidate)
            if twin is None or skipped == MOST_SKIPPED:
                break
            search.observe(np.array([number]), self._values([twin]))
        self._out[trial] = number
        return candidate

    def _note_distribution(self, name: str, distribution: Any) -> None:
        """A range that depends on other parameters gets their hull, so that it seldom changes."""
        recent = self._recent[name] = [*self._recent.get(name, [])[1 - SETTLED :], distribution]
        searched = distribution
        if name in self.space and recent != [distribution] * SETTLED:
            searched = optuna_space.hull([self.space[name], distribution])
        if searched.single():
            self.space.pop(name, None)
        else:
            self.space[name] = searched

    def _twin_of(self, candidate: Numbers) -> FrozenTrial | None:
        """A complete trial that differs from the candidate only in parameters that it skipped."""
        for names, trials in self._complete.items():
            if twin := trials.get(tuple(map(candidate.get, names))):  # type: ignore[arg-type]
                return twin
        return None

    def _told_search(self) -> AskTell:
        """The search, which is built anew if the space, the constraints or the budget are news."""
        budget = next((most for most in BUDGETS if len(self.finished) < most), BUDGETS[-1])
        wanted = dict(self.space), tuple(self._constraints), budget
        if self._search is None or wanted != self._built_for:
            self._search = AskTell(
                space={name: optuna_space.variable(each) for name, each in self.space.items()},
                objectives=len(self._maximize),
                algorithm=dataclasses.replace(auto(), tunes_a_model=True),
                maximize=self._maximize,
                seed=(self._seed + len(self.finished)) % 2**32,
                evaluations=budget,
            )
            self._built_for, self._out, self._untold = wanted, {}, list(self.finished.values())
        self._tell(self._search)
        return self._search

    def _tell(self, search: AskTell) -> None:
        others = []
        untold, self._untold = self._untold, []
        for trial in untold:
            number = self._out.pop(trial.number, None)
            if number is not None and not trial.system_attrs.get("fixed_params"):
                search.observe(np.array([number]), self._values([trial]))
                continue
            if number is not None:  # it was enqueued with some of its parameters
                search.withdraw(number)
            if row := self._as_candidate(trial):
                others.append((trial, row))
        if others:
            trials, rows = zip(*others, strict=True)
            x = {name: np.array([row[name] for row in rows]) for name in self.space}
            search.add(x, self._values(list(trials)))

    def _as_candidate(self, trial: FrozenTrial) -> Numbers | None:
        """With a middling value for each parameter that it lacks; `None` if it is outside."""
        numbers, row = _numbers_of(trial), {}
        if numbers.keys().isdisjoint(self.space):
            return None
        for name, distribution in self.space.items():
            number = numbers.get(name, optuna_space.quantile(distribution, 0.5))
            row[name] = optuna_space.nearest(distribution, number)
            if not math.isclose(row[name], number, rel_tol=1e-9, abs_tol=1e-12):
                return None
        return row

    def _values(self, trials: list[FrozenTrial]) -> Evaluation:
        """A failed or pruned trial is a failure. A constraint that a trial has not set is met."""
        f = np.full((len(trials), len(self._maximize)), np.nan)
        g = np.zeros((len(trials), len(self._constraints)))
        for row, trial in enumerate(trials):
            if trial.state == TrialState.COMPLETE:
                given = trial.constraints
                f[row], g[row] = trial.values, [given.get(name, 0) for name in self._constraints]
        return Evaluation(f, np.clip(g, -LARGEST, LARGEST) if self._constraints else None)


def _numbers_of(trial: FrozenTrial) -> Numbers:
    return {name: trial.distributions[name].to_internal_repr(v) for name, v in trial.params.items()}
