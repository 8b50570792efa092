"""Short runs on a CPU, whose objective is a program of its own.

An edit of the objective then leaves the algorithm's programs as they are. Each call of a program
costs as much as a small generation, so it serves a group of runs.
"""

from typing import Any

import jax
import numpy as np

from efjax.optimizer.generations import Step, evaluate, logged
from efjax.optimizer.search import RunState, Unit
from efjax.problems.evaluation import Values
from efjax.problems.traced import Objective
from efjax.runner.engines.base import STRETCH_SECONDS, Inputs
from efjax.runner.engines.threads import Threads
from efjax.runner.groups import Group, for_each, widened
from efjax.runner.packing import Packed, unpacked
from efjax.runner.plan import Plan
from efjax.runner.programs import Program
from efjax.runner.steps import SEED, Noise, Steps
from efjax.trees import stack, to_numpy

# A group's room follows from one run's size alone, so a seed's bits do not depend on the others.
MOST_RUNS, MOST_NUMBERS = 16, 50_000  # the numbers in all its populations


class Split(Threads):
    def __init__(
        self, plan: Plan, run: Inputs, runs: int, device: jax.Device, available: int
    ) -> None:
        assert plan.objective is not None
        row = run.search.variables + sum(v.aval.size for v in plan.objective.trace.jaxpr.outvars)
        self._room = min(max(MOST_NUMBERS // (run.search.population * row), 1), MOST_RUNS)
        super().__init__(plan, run, runs, device, available)
        turns = -(-runs // (self._room * self.workers))
        self.width = -(-runs // (turns * self.workers))

    def timely_width(self, seconds_a_generation: float | None) -> int:
        fitting = int(STRETCH_SECONDS / seconds_a_generation) if seconds_a_generation else 1
        return min(max(fitting, 1), self.width)

    def _compile(self, run: Inputs) -> list[Program]:
        self._steps = Steps(run.search, self._device, self._room)
        self._evaluations: dict[int, Program] = {}
        self._logs: dict[int, Program] = {}
        own = widened(_parts(run), self._room)

        def values_of(x: Any) -> Any:
            inputs = np.int32(0), self._objective, own[1:], x, widened(SEED, self._room)
            evaluation = self._program(for_each, *inputs, given=(_evaluate, (), 1))
            self._evaluations[x.shape[1]], values = evaluation, evaluation.outputs[1]
            if self.record:
                inputs = np.int32(0), own[0], x, values  # type: ignore[assignment]
                self._logs[x.shape[1]] = self._program(for_each, *inputs, given=(_logged, (), 0))
            return values

        return [*self._steps.compile(values_of), *self._evaluations.values()]

    def pack(self, items: list[Any]) -> Group:
        rows = [_parts(item) if isinstance(item, Inputs) else item for item in items]
        rows = [Packed.of(row) if isinstance(row, RunState) else row for row in rows]
        whole = stack(rows + rows[-1:] * (self._room - len(rows)))
        return Group(*jax.device_put((np.int32(len(rows)), whole), self._device))

    def unpack(self, packed: Group) -> list[Any]:
        leaves, structure = jax.tree.flatten(to_numpy(packed.rows))
        own = ([leaf[at].copy() for leaf in leaves] for at in range(packed.count))
        rows = (jax.tree.unflatten(structure, row) for row in own)
        return [unpacked(row) if isinstance(row, Packed) else row for row in rows]

    def start(self, search: Group, seed: Group) -> tuple[Group, Group]:
        count, (own, *_) = search
        steps = self._steps.of(count)
        x, values, log = self._evaluated(search, *steps.first(own, seed.rows))
        return Group(count, steps.begin(own, seed.rows, x, values)), Group(count, Step(None, log))

    def advance(self, search: Group, progress: Group, generations: int) -> tuple[Group, Group]:
        count, (own, *_) = search
        steps, state, left = self._steps.of(count), progress.rows, []
        for _ in range(generations):
            x, noise, state = steps.ask(own, state)
            x, values, log = self._evaluated(search, x, noise)
            state, shares = steps.tell(own, state, x, values)
            left.append(Step(shares, log))
        return Group(count, state), Group(count, jax.tree.map(lambda *a: np.stack(a, 1), *left))

    def report(self, search: Group, progress: Group) -> Group:
        report = self._steps.of(search.count).report(search.rows[0], progress.rows)
        return Group(search.count, report)

    def _evaluated(self, runs: Group, x: Unit, noise: Noise) -> tuple[Unit, Any, Any]:
        size = x.shape[1]
        repaired, values = self._evaluations[size](
            runs.count, self._objective, runs.rows[1:], x, noise
        )
        x = x if repaired is None else repaired
        log = self._logs[size](runs.count, runs.rows[0], x, values) if self.record else None
        return x, values, log


def _parts(run: Inputs) -> tuple[Packed, Any, Any]:
    """What the algorithm's programs need of a run, and then what the objective's does."""
    return Packed.of(run.search), run.search.box, run.args


def _evaluate(objective: Objective, own: Any, x: Unit, noise: Noise) -> tuple[Unit | None, Values]:
    (box, args), key = own, jax.random.wrap_key_data(noise, impl="threefry2x32")
    repaired, values = evaluate(box, objective.with_args(args), x, key)
    return None if repaired is x else repaired, values


def _logged(search: Packed, x: Unit, values: Values) -> Any:
    return logged(search.tree(), x, values)
