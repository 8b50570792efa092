"""The host's one loop: a backend advances the runs, and between its rounds observers look on."""

import math
from collections.abc import Sequence

import jax

from efjax.problems.reader import Reader
from efjax.results.result import Result
from efjax.runner import processes
from efjax.runner.identity import Identity, with_witness
from efjax.runner.plan import MOST_EVALUATIONS, Plan
from efjax.runner.runs import Run, to_result, witness_of
from efjax.storage import FileFormatError

NEVER = MOST_EVALUATIONS  # as a generation


class Backend:
    """A way to advance runs. `runs` is up to date whenever `advance` has ended, by an error too."""

    reader: Reader | None = None  # of a Python objective's outputs

    def __init__(self, plan: Plan, runs: list[Run], devices: list[jax.Device]) -> None:
        self.plan, self.runs, self.devices = plan, runs, devices
        self.observers: Sequence[Observer] = ()
        self._origin = Identity(plan.problem, plan.objective).record()

    def advance(self, until: int, deadline: float, pause: float) -> None:
        """Brings the running runs to a generation, or to the end of their budget.

        Both times are those of `time.monotonic`. At the `deadline` it stops as soon as each run
        has something to report. After the `pause` it returns once it has made some progress.
        """
        raise NotImplementedError

    def finish(self, deadline: float) -> None:
        """Keeps the evaluations that are still under way, as far as they end by the `deadline`."""

    def settle(self) -> None:
        """Brings `plan` up to date with what the values have shown of the problem."""

    def reported(self, index: int) -> Run:
        """A run, with the answer of its last generation if it has begun."""
        return self.runs[index]

    def result(self) -> Result | None:
        """That of the runs that have an answer."""
        runs = [run for run in map(self._latest, range(len(self.runs))) if run.report is not None]
        if not runs:
            return None
        origin = with_witness(self._origin, witness_of(self.plan, runs))
        return to_result(self.plan, runs).with_origin(origin)

    def running(self) -> list[int]:
        return [index for index, run in enumerate(self.runs) if run.reason == "running"]

    def generation(self) -> int:
        """The one that all running runs have reached."""
        return min((self.runs[index].generations for index in self.running()), default=NEVER)

    def is_finished(self, run: Run) -> bool:
        return run.generations >= run.last_generation(self.plan)

    def end(self, reason: str, indices: Sequence[int] | None = None) -> None:
        """Ends some runs, by default all. One that has used its budget gives that as its reason."""
        for index in self.running() if indices is None else indices:
            run = self.runs[index]
            self.runs[index] = run.but(reason="evaluations" if self.is_finished(run) else reason)

    def notify(self, run: Run, evaluations: int) -> None:
        for observer in self.observers:
            observer.evaluated(self, run, evaluations)

    def _latest(self, index: int) -> Run:
        """A run with all that has been evaluated so far."""
        return self.reported(index)


class Observer:
    """Looks at the runs between rounds, and may end them. It says when a round must end."""

    deadline = math.inf
    pause = math.inf

    def next_stop(self, generation: int) -> int:
        """The next generation at which it must see all runs, which have reached this one."""
        return NEVER

    def observe(self, backend: Backend) -> None:
        """Called before the first round and after each, whoever has asked for that stop."""

    def evaluated(self, backend: Backend, run: Run, count: int) -> None:
        """Called within a round, from any thread, as evaluations finish."""


def drive(backend: Backend, observers: Sequence[Observer]) -> None:
    """Advances the runs until each has a reason to end."""
    backend.observers, until = observers, -1  # at first, resumed runs are seen as they are
    while True:
        deadline = min(observer.deadline for observer in observers)
        backend.advance(until, deadline, min(observer.pause for observer in observers))
        backend.end(
            "evaluations", [i for i in backend.running() if backend.is_finished(backend.runs[i])]
        )
        for observer in observers:
            observer.observe(backend)
        if not backend.running():
            backend.finish(deadline)
            return
        generation = backend.generation()
        stop = min(observer.next_stop(generation) for observer in observers)
        until = min(processes.gather(stop, backend.devices))


def misfit(run: Run) -> FileFormatError:
    """The error for a stored state that the algorithm cannot take."""
    return FileFormatError(
        f"The checkpoint holds another layout of this algorithm's state for seed {run.seed}, as "
        "after an edit of an operator's memory. Undo that edit, or use another path."
    )
