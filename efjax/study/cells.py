"""A cell is one algorithm's runs on one problem. Each is stored in a file of its own."""

import dataclasses
import functools
import hashlib
import itertools
import json
import pathlib
import re
from typing import Any

import jax
import numpy as np

from efjax import checks, storage
from efjax.compat import headers
from efjax.results.file import from_stored, save_result
from efjax.results.result import Result
from efjax.runner.identity import Identity, Witness
from efjax.runner.minimize import execute
from efjax.runner.plan import Plan
from efjax.runner.settings import identity_of
from efjax.study.measuring import environment, timed


@dataclasses.dataclass(frozen=True)
class Cell:
    result: Result
    settings: dict[str, Any]  # all that decides the result
    environment: dict[str, str]
    seconds: float  # of wall time for all seeds, without compiling
    compile_seconds: float
    filename: str = ""

    def save(self, path: pathlib.Path) -> None:
        notes = {
            name: value for name, value in vars(self).items() if name not in ("result", "filename")
        }
        save_result(self.result, path, notes)

    @classmethod
    def load(cls, path: pathlib.Path) -> "Cell":
        header, arrays = storage.read(path, "result")
        try:
            cell = cls(from_stored(Result, header, arrays), **header["notes"], filename=path.name)
        except (KeyError, TypeError) as error:
            raise storage.FileFormatError(f"{path} is no cell of a study ({error}).") from None
        if not path.name.endswith(f"{_key(cell.settings)}.npz"):
            raise storage.FileFormatError(f"{path} holds a cell with other settings.")
        return cell


@dataclasses.dataclass(frozen=True)
class Job:
    """A cell to be. Its file is found by the names of its problem and algorithm."""

    plan: Plan
    identity: Identity
    runs: dict[str, Any]  # what decides the runs besides that

    @classmethod
    def of(cls, plan: Plan, seeds: list[int]) -> "Job":
        revision = plan.search.revision
        runs = {"seeds": seeds, "evaluations": plan.evaluations, "revision": revision}
        return cls(plan, identity_of(plan), runs)

    @property
    def names(self) -> str:
        names = self.plan.problem.name or "problem", self.plan.search.algorithm.name
        return "-".join(map(slug, names))

    @property
    def stem(self) -> str:
        """Of its checkpoint, which outlives an edit of the objective."""
        return f"{self.names}-{_key([self.runs, self.identity.settings])[:8]}"

    def filename(self, cell: Cell | None = None) -> str:
        """Of the finished `cell`; before there is one, as if it needed no witness."""
        return cell.filename if cell else f"{self.stem}-{_key(self._settings({}))}.npz"

    def is_done_by(self, cell: Cell) -> bool:
        stored = headers.cell_identity(cell.settings, cell.result, self.plan.setup.space, Witness)
        if any(stored[name] != value for name, value in self.runs.items()):
            return False
        has_only_failures = np.all(cell.result.failures == cell.result.evaluations)
        if has_only_failures and self.identity.calls_python:  # it has no row to be asked about
            return False
        difference = self.identity.difference(stored["identity"])
        if difference and difference.kind == "code":
            checks.warn(
                f"{cell.filename} is used, but {difference.cause}. If it now computes other "
                "values, delete that file."
            )
        return difference is None or difference.kind == "code"

    def run(self, checkpoint: pathlib.Path | None) -> Cell:
        options: Any = {"path": checkpoint, "progress": False, "strict": True}
        finish = functools.partial(execute, [self.plan], self.runs["seeds"], **options)
        with timed() as timing:
            try:
                result = finish()
            except storage.FileFormatError as error:  # of an objective that has been changed since
                if checkpoint is None or isinstance(error, storage.FileInUseError):
                    raise
                if jax.process_index() == 0:
                    set_aside(checkpoint, "other")
                result = finish()
        settings = self._settings(result.origin or {})
        name = f"{self.stem}-{_key(settings)}.npz"
        return Cell(result, settings, environment(), timing.running, timing.compiling, name)

    def _settings(self, origin: dict[str, Any]) -> dict[str, Any]:
        return self.runs | {"identity": self.identity.record() | origin}


def set_aside(path: pathlib.Path, why: str = "damaged") -> pathlib.Path:
    names = (path.with_name(f"{path.name}.{why}{number}") for number in itertools.count(1))
    return path.rename(next(name for name in names if not name.exists()))


def slug(label: str) -> str:
    """A label as part of a file's name."""
    return re.sub(r"[^a-z0-9]+", "_", label.lower()).strip("_")[:40] or "unnamed"


def _key(settings: Any) -> str:
    return hashlib.sha256(json.dumps(settings, sort_keys=True).encode()).hexdigest()[:16]
