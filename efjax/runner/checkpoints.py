"""The checkpoints of one call: none, one, or in a sweep one for each configuration."""

import contextlib
from collections.abc import Iterator, Sequence

from efjax.runner.checkpoint import Checkpoint
from efjax.runner.loop import Backend, Observer
from efjax.runner.plan import Plan
from efjax.runner.runs import Run


class Checkpoints(Observer):
    """Shows each checkpoint the runs of its own plan, of which there are `seeds` in a row."""

    def __init__(self, checkpoints: Sequence[Checkpoint], seeds: int) -> None:
        self._checkpoints, self._seeds = checkpoints, seeds

    @property
    def pause(self) -> float:  # type: ignore[override]
        """All are saved together, once the slowest to write is due."""
        return max((checkpoint.pause for checkpoint in self._checkpoints), default=Observer.pause)

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        with contextlib.ExitStack() as stack:
            for checkpoint in self._checkpoints:
                stack.enter_context(checkpoint.locked())
            yield

    def observe(self, backend: Backend) -> None:
        for checkpoint, part in self._parts(backend):
            checkpoint.observe(part)

    def evaluated(self, backend: Backend, run: Run, count: int) -> None:
        # Only a Python objective has a journal, and its plans never run together.
        if len(self._checkpoints) == 1:
            self._checkpoints[0].evaluated(backend, run, count)

    def flush(self, backend: Backend) -> None:
        for checkpoint, part in self._parts(backend):
            checkpoint.flush(part)

    def _parts(self, backend: Backend) -> Iterator[tuple[Checkpoint, Backend]]:
        for at, checkpoint in enumerate(self._checkpoints):
            runs = backend.runs[at * self._seeds : (at + 1) * self._seeds]
            is_whole = len(runs) == len(backend.runs)
            yield checkpoint, backend if is_whole else _Part(checkpoint.plan, runs)


class _Part(Backend):
    """Some runs of a JAX objective, to be read and not advanced."""

    def __init__(self, plan: Plan, runs: list[Run]) -> None:
        self.plan, self.runs = plan, runs
