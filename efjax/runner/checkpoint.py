"""Runs under way, kept in a file with every seed that it has seen, whether wanted now or not."""

import contextlib
import copy
import dataclasses
import os
import secrets
import time
from collections.abc import Iterator
from typing import Any

from efjax import checks, storage
from efjax.algorithms.catalog import DEFAULT, resolve
from efjax.compat import checkpoints as old_checkpoints
from efjax.compat import headers, version_1
from efjax.problems.evaluation import OutputSpec
from efjax.problems.pymoo import Pymoo
from efjax.problems.reader import Reader
from efjax.runner import sections, stored_result
from efjax.runner.identity import Difference, with_witness
from efjax.runner.journal import Journal
from efjax.runner.loop import Backend, Observer
from efjax.runner.plan import Plan
from efjax.runner.runs import Run, witness_of
from efjax.runner.settings import identity_of
from efjax.storage import FileFormatError, FileInUseError, Path, Record

SAVE_SECONDS = 2.0  # between saves, at the least
SAVING_SHARE = 0.1  # of the time, at the most
LEAST_TO_APPEND = 100_000  # bytes of history and evaluations; fewer are simply written again


class Checkpoint(Observer):
    """Opens a file if it exists, and refuses it unless it belongs to the plan.

    Args:
        writes: Of several processes, only one does.
        strict: Then a problem's name vouches for nothing.

    Attributes:
        plan: As its runs began, which may have been with another budget or number of workers.
        header, runs: What the file held when it was opened.
        reader: For a Python objective, one that holds new values to the form of the stored ones.
    """

    def __init__(self, path: Path, plan: Plan, writes: bool = True, strict: bool = False) -> None:
        self.path, self.plan, self._writes = path, plan, writes
        self.header: dict[str, Any] = {}
        self.runs: dict[int, Run] = {}
        self.reader: Reader | None = None
        self._journal = Journal(path)
        self._written: dict[str, Any] = {}  # this object's last header, without its token
        self._token: str | None = None
        self._saved: dict[int, Run] = {}
        self._saved_evaluations: dict[int, int] = {}
        self._has_news, self._room_to_append = False, 0
        self._identity: tuple[Plan, dict[str, Any]] | None = None
        self._check_writable()
        self._ending = storage.ending(path)
        if self._ending is not None:
            self._open(storage.read_all(path, "checkpoint"), strict)

    def resume(self, run: Run) -> Run:
        """The stored run of this one's seed, if there is one."""
        found = self.runs.get(run.seed, run)
        if found.charged > self.plan.budget:
            raise FileFormatError(
                f"In {self.path}, seed {run.seed} has already spent {found.charged} evaluations. "
                "Give at least that many, or use another path."
            )
        self._check_front(found)
        return found.with_members(run.members).steered_by(self.plan.setup.preference)

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        """Keeps other runs from writing to the file."""
        with storage.locked(self.path) if self._writes else contextlib.nullcontext():
            self._refuse_if_overwritten()
            with contextlib.closing(self._journal):  # it is still open if the last save failed
                yield

    def observe(self, backend: Backend) -> None:
        self._note_news(backend)
        if self.pause == Observer.pause:  # the first round is saved as soon as it has made progress
            self.pause = time.monotonic()
        elif time.monotonic() >= self.pause:
            self.flush(backend)

    def evaluated(self, backend: Backend, run: Run, count: int) -> None:
        """Keeps an evaluation of a Python objective at once."""
        self._has_news = True
        if not backend.plan.setup.python or not self._writes:
            return
        if self._token is None or self._written["values"] != _form_of_values(backend):
            self.save(backend)
            return
        evaluations = run.evaluations
        key, place = next(reversed(evaluations.places.items()))
        entry, x = evaluations.entries[place], evaluations.x.get(place)
        self._journal.add(self._token, run.seed, key, entry, x)

    def flush(self, backend: Backend) -> None:
        """Saves if there is news, and sets the time of the next save."""
        began = time.monotonic()
        self._note_news(backend)
        if self._has_news and self._writes:
            self.save(backend)
        self.pause = began + max(SAVE_SECONDS, (time.monotonic() - began) / SAVING_SHARE)

    def save(self, backend: Backend, may_append: bool = False, **notes: Any) -> None:
        """Writes the backend's runs, in a block that is `locked`.

        To append only what is new costs the same however long the runs are. Once that has doubled
        the file, it is written anew.
        """
        backend.settle()
        runs = self.runs | {
            run.seed: run for run in map(backend.reported, range(len(backend.runs)))
        }
        header = self._header_for(backend) | notes
        appends = may_append and self._room_to_append > 0 and header == self._written
        saved = {
            seed: (run.generations + 1, self._saved_evaluations[seed])
            for seed, run in (self._saved.items() if appends else ())
        }
        arrays = sections.to_arrays(
            {seed: sections.to_sections(run, saved.get(seed, (0, 0))) for seed, run in runs.items()}
        )
        token = secrets.token_hex(8)
        self._refuse_if_overwritten()
        storage.write(self.path, "checkpoint", header | {"token": token}, arrays, appends)
        self._ending, self._token, self._written = storage.ending(self.path), token, header
        self._saved_evaluations = {seed: len(run.evaluations) for seed, run in runs.items()}
        self._saved, self._has_news = runs, False
        self._journal.clear()
        if appends:
            self._room_to_append -= sum(array.nbytes for array in arrays.values())
        else:
            growing = (a.nbytes for name, a in arrays.items() if name.startswith(sections.GROWING))
            self._room_to_append = sum(growing) - LEAST_TO_APPEND

    def _check_front(self, run: Run) -> None:
        wanted = self.plan.setup.front is not None
        if run.report is not None and run.report.archive is not None and not wanted:
            raise FileFormatError(
                f"In {self.path}, seed {run.seed} has a front of {len(run.report.f)} rows, which "
                "would be lost. Pass `front=` with that number or another, or use another path."
            )
        if run.report is None and run.begun and wanted:
            raise FileFormatError(
                f"In {self.path}, seed {run.seed} is from an earlier release, which kept no rows "
                "for `front=` to start from. First go on without it, for one generation or more."
            )

    def _note_news(self, backend: Backend) -> None:
        self._has_news |= any(run.begun and self._is_changed(run) for run in backend.runs)

    def _is_changed(self, run: Run) -> bool:
        saved = self._saved.get(run.seed)
        return saved is None or saved.generations < run.generations or saved.best is not run.best

    def _header_for(self, backend: Backend) -> dict[str, Any]:
        plan, setup = backend.plan, backend.plan.setup
        if self._identity is None or self._identity[0] is not plan:
            identity = identity_of(plan)
            record = identity.record() | {"probe": identity.probe()}
            described = {"identity": record, "description": stored_result.description(plan)}
            self._identity = plan, described
        return (
            self._identity[1]
            | {
                "revision": plan.search.revision,
                "planned": {"evaluations": setup.evaluations, "workers": setup.workers},
                "values": _form_of_values(backend),
                "reuses_log": setup.starts.most is not None,
            }
            | version_1.marks(setup)
        )

    def _open(self, records: list[Record], strict: bool) -> None:
        self.header = header = headers.header(records[-1].header)
        self.plan = plan = self._as_begun(header)
        identity, stored = identity_of(plan), header["identity"]
        # Under other settings, the stored arrays would mean something else.
        self._refuse(identity.settings_difference(stored))
        is_revised = header["revision"] != plan.search.revision
        found = old_checkpoints.runs(records[-1], plan.setup, plan.extras)
        for seed, parts in (sections.from_records(records) if found is None else found).items():
            run = sections.from_sections(seed, parts, plan)
            self.runs[seed] = run.but(state=None) if is_revised else run
        for seed, key, entry, x in self._journal.read(header.get("token")):
            self.runs[seed].evaluations.add(key, entry, x)
        self._saved = dict(self.runs)
        witness = witness_of(plan, list(self.runs.values()))
        self._judge(identity.difference(with_witness(stored, witness)), strict)
        if is_revised:
            self._warn_of_revision()

    def _warn_of_revision(self) -> None:
        unknown = sum(
            place not in run.evaluations.x
            for run in self.runs.values()
            for place in range(run.taken, len(run.evaluations))
        )
        loss = (
            f". Of the last {unknown} evaluations it holds the values but not the candidates, so "
            "they count but may be missing from the answer"
        )
        checks.warn(
            f"{self.path} holds another revision of {self.plan.search.algorithm.name}, which goes "
            f"on from its best rows{loss if unknown else ' with no evaluation lost'}. For the very "
            f"run that it would have made, resume a copy with efjax {self.header['efjax']}."
        )

    def _judge(self, difference: Difference | None, strict: bool) -> None:
        """With `name=` the user vouches for a Python objective. pymoo's problems all have one."""
        problem = self.plan.problem
        is_named = problem.name and problem.host and type(problem.objective) is not Pymoo
        if difference and difference.kind == "code":
            checks.warn(
                f"{self.path} is resumed, but {difference.cause}. If it now computes other values, "
                "use another path."
            )
        elif difference and difference.kind == "values" and is_named and not strict:
            checks.warn(
                f"{self.path} is resumed, as the problem's name is the same, but "
                f"{difference.cause}. The old values stay in the answer; to have its rows "
                "evaluated again, start a new run with `initial=result`."
            )
        else:
            self._refuse(difference)

    def _as_begun(self, header: dict[str, Any]) -> Plan:
        setup, values = self.plan.setup, header["values"]
        changes: dict[str, Any] = {"algorithm": resolve(setup.algorithm or _default_name(header))}
        if header["revision"] == changes["algorithm"].revision:
            changes |= header["planned"]
        if setup.starts.without_log and not header.get("reuses_log"):  # as earlier releases began
            changes["starts"] = setup.starts.without_log
        if setup.python and values and values["form"]:
            form = OutputSpec(*(tuple(a) if isinstance(a, list) else a for a in values["form"]))  # type: ignore[arg-type]
            if form.objectives == setup.form.objectives and setup.form.names in (None, form.names):
                changes["form"] = form
        setup = version_1.setup(dataclasses.replace(setup, **changes), header)
        if setup.python:
            self.reader = copy.copy(setup.known[1])
            if values and values["settled"]:
                self.reader.form, self.reader.settled = setup.form, True
                self.reader.labels = values["labels"] and tuple(values["labels"])
        return dataclasses.replace(self.plan, setup=setup)

    def _refuse(self, difference: Difference | None) -> None:
        if difference is None:
            return
        problem, remedy = self.plan.problem, "Repeat that run's settings, or use another path."
        if difference.kind == "values" and self.plan.verify:
            remedy += " If only a timing or a passing failure differs, pass `verify=False`."
        if difference.cause.startswith(("problem.bounds", "problem.space")):
            remedy += " To search other bounds, start anew with `initial=efjax.Result.load(path)`."
        elif problem.host and not problem.name and not difference.cause.startswith("algorithm"):
            remedy += (
                " If the objective was only renamed or mended, vouch for it with `name=`, under "
                "the name that the checkpoint has: by default, its function's."
            )
        raise FileFormatError(
            f"{self.path} is the checkpoint of another run: {difference.cause}. {remedy}"
        )

    def _refuse_if_overwritten(self) -> None:
        if self._writes and storage.ending(self.path) not in (self._ending, None):
            raise FileInUseError(
                f"Another run has written to {self.path} since this one read it, and would lose "
                "its evaluations. Open the file again, or give each run a file of its own."
            )

    def _check_writable(self) -> None:
        """Finds out now, and not after a generation of costly evaluations."""
        if os.path.isdir(self.path):
            raise FileFormatError(f"{self.path} is a folder. Name a file, such as 'run.ckpt'.")
        folder = os.path.dirname(os.path.realpath(self.path))
        os.makedirs(folder, exist_ok=True)
        if self._writes and not os.access(folder, os.W_OK):
            raise PermissionError(f"Cannot write to {folder}. Choose another checkpoint path.")


def default_name(path: Path | None) -> str:
    """What `algorithm=None` means: the default that wrote the checkpoint, if there is one."""
    if path is None or not os.path.isfile(path):
        return DEFAULT
    return _default_name(headers.header(storage.read(path, "checkpoint").header))


def _default_name(header: dict[str, Any]) -> str:
    name = header["identity"]["settings"]["algorithm"].get("name")
    return name if name in headers.EARLIER_DEFAULTS else DEFAULT


def _form_of_values(backend: Backend) -> dict[str, Any] | None:
    reader = backend.reader
    return reader and {"form": reader.form, "settled": reader.settled, "labels": reader.labels}  # type: ignore[return-value]
