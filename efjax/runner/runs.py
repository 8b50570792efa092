"""What the host keeps of each run, and the `Result` that is made of that."""

import dataclasses
import itertools
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from efjax import random
from efjax.optimizer.labels import Labels
from efjax.optimizer.report import Report
from efjax.optimizer.search import RunState, Search
from efjax.population import Population
from efjax.problems.box import WHOLE
from efjax.problems.reader import Reader
from efjax.results.aux_trees import stacked_aux
from efjax.results.data import REASONS, History, Log
from efjax.results.result import Result
from efjax.runner.evaluations import Batch, Evaluations, Out, Scaling, step_and_row
from efjax.runner.identity import Witness, witnessed
from efjax.runner.packing import Packed
from efjax.runner.plan import Plan
from efjax.runner.programs import jitted
from efjax.selection.region import Preference
from efjax.trees import map_arrays, stack, stack_padded, to_numpy

NOT_MEASURED = "failures", "shortfall", "good_rows", "within", "wish"  # of a report
RECENT = 64  # evaluations, of which one is the witness


class Course(NamedTuple):
    """Some steps of a run. Its first step is the first sample, whose shares are NaN."""

    evaluations: Int[np.ndarray, " steps"]  # spent by the end of each
    shares: Float[np.ndarray, "steps members"]
    log: Log | None = None  # a row for each evaluation, with a flat `x`
    order: Int[np.ndarray, " evaluations"] | None = None  # of a Python objective's, their places


class Snapshot(NamedTuple):
    generation: int
    f: Float[np.ndarray, "n m"]
    valid: Bool[np.ndarray, " n"]


class Best(NamedTuple):
    """What `patience` has seen of a run."""

    costs: Float[np.ndarray, "points m"]  # the best point so far in each direction
    violation: float
    since: int  # the evaluations at the last improvement


@dataclasses.dataclass(frozen=True)
class Run:
    """A run at one moment. It is never changed in place, so an interrupt cannot tear it.

    Attributes:
        members: The names of the columns of its shares: the algorithm's, then earlier revisions'.
        inputs: Its own search and `args`, in a sweep.
        state: Where a run has begun and has none, it goes on from its report's `good_rows`.
        generations: −1 before the first sample has been evaluated.
        charged: What it has used of its budget. That includes repeats, which cost no evaluation.
        pieces: Its `Course`.
        reported: The generation that its `report` is of.
        latest: The last evaluations of a JAX objective with a callback.
        evaluations, pending, scaling, failures: Of a Python objective. The first only ever grows.
        out: The candidates that are being evaluated, once the run's generations may overlap.
    """

    seed: int
    members: tuple[str, ...]
    inputs: Any = None
    state: Packed | None = None
    generations: int = -1
    charged: int = 0
    pieces: tuple[Course, ...] = ()
    snapshots: tuple[Snapshot, ...] = ()
    report: Report | None = None
    reported: int = -1
    reason: str = "running"
    best: Best | None = None
    latest: Log | None = None
    evaluations: Evaluations = dataclasses.field(default_factory=Evaluations)
    pending: Batch | None = None
    scaling: Scaling | None = None
    failures: int = 0
    out: Out | None = None

    def but(self, **changes: Any) -> "Run":
        """As `dataclasses.replace`, which is slow."""
        other = object.__new__(Run)
        vars(other).update(vars(self), **changes)
        return other

    @property
    def begun(self) -> bool:
        return self.generations >= 0

    @property
    def spent(self) -> int:
        return int(self.pieces[-1].evaluations[-1]) if self.pieces else 0

    @property
    def taken(self) -> int:
        """How many of its `evaluations` its steps have taken in."""
        return self.evaluations.free + self.spent

    def course(self) -> Course:
        return _joined(self.pieces)

    def stacked_snapshots(self) -> Snapshot:
        """They differ in their rows where a run has gone on with another `front=`."""
        generation, f, valid = zip(*self.snapshots, strict=True)
        return Snapshot(np.stack(generation), stack_padded(f, np.nan), stack_padded(valid, False))  # type: ignore[arg-type]

    def last_generation(self, plan: Plan) -> int:
        """The one after which the budget pays for no other."""
        if not self.begun:
            return plan.generations
        return self.generations + (plan.budget - self.charged) // plan.search.slots

    def extended(self, piece: Course, charge: int, **changes: Any) -> "Run":
        """After some more steps. Members that the piece lacks had no share in them."""
        if missing := len(self.members) - piece.shares.shape[1]:
            piece = piece._replace(shares=np.pad(piece.shares, ((0, 0), (0, missing))))
        pieces = (*self.pieces, piece)
        # Joining pieces of like size keeps the copying linear, but for a logarithm.
        while len(pieces) > 1 and len(pieces[-2].shares) <= len(pieces[-1].shares):
            pieces = (*pieces[:-2], _joined(pieces[-2:]))
        generations = self.generations + len(piece.shares)
        return self.but(
            generations=generations, charged=self.charged + charge, pieces=pieces, **changes
        )

    def with_report(self, report: Report) -> "Run":
        """An answer that has been measured under noise stays until another one has."""
        if report.error is not None and self.report is not None and np.isinf(report.error).all():
            news = {name: getattr(report, name) for name in NOT_MEASURED}
            if not np.isinf(self.report.error).all():  # type: ignore[arg-type]
                report = self.report._replace(**news)
        return self.but(report=report, reported=self.generations)

    def with_members(self, members: tuple[str, ...]) -> "Run":
        """With these as its first members, and the shares that it has had so far."""
        names = tuple(dict.fromkeys((*members, *self.members))) if self.begun else members
        pieces = [
            p._replace(shares=shares_among(names, self.members, p.shares)) for p in self.pieces
        ]
        return self.but(members=names, pieces=tuple(pieces))

    def steered_by(self, preference: Preference | None) -> "Run":
        """A stored run under this preference. If that is news, its answer is to be made anew.

        With another number of wishes, or none where there were some, it goes on from its good rows.
        """
        if self.report is None:
            return self
        before: Any = self.report.within, self.report.wish
        now: Any = preference or (None, None)
        if list(map(np.shape, before)) != list(map(np.shape, now)):
            return self.but(state=None, reported=-1)
        is_same = preference is None or all(
            np.array_equal(old, np.asarray(new, old.dtype), equal_nan=True)
            for old, new in zip(before, now, strict=True)
        )
        return self if is_same else self.but(reported=-1)

    def needs_front(self, front: int | None) -> bool:
        """Whether this `front=` is news to a run that has begun."""
        if front is None or self.report is None:
            return False
        return self.report.archive is None or len(self.report.f) != front

    def with_front(self, search: Search, rows: Population | None) -> "Run":
        """With the archive and the answer of this search, from its good rows and these."""
        assert self.report is not None
        report = to_numpy(jitted(Search.report_anew, search, self.report._replace(archive=rows)))
        state = None
        if self.state is not None:
            state = Packed.of([*self.state_leaves(), report.archive], merges=False)
        return self.but(state=state, report=report)

    def state_leaves(self) -> list[np.ndarray]:
        """Without those of the archive, which the report holds too."""
        assert self.state is not None
        leaves, archived = self.state.leaves(), jax.tree.leaves(self.report and self.report.archive)
        return leaves[: len(leaves) - len(archived)]

    def restarted(self, search: Search, rows: Population, archive: Population | None) -> RunState:
        """A state of this search that goes on from some rows, with the run's counts."""
        assert self.report is not None
        counts: Any = random.seed_words(self.seed), np.int32(self.generations), self.report.failures
        counters = RunState._make((*counts, None, self.report.shortfall, None, archive))
        passed = np.int32(max(-(-(self.charged - search.first_size) // search.slots), 0))
        return jitted(Search.restart, search, counters, rows, passed)


def no_shares(search: Search) -> Float[np.ndarray, "1 members"]:
    """Those of a step whose candidates no member bred."""
    return np.full((1, len(search.algorithm.member_names)), np.nan, search.signs.dtype)


def shares_among(wanted: tuple[str, ...], members: tuple[str, ...], shares: Any) -> np.ndarray:
    """The shares with a column for each of `wanted`. An absent member's is 0."""
    among = np.zeros((*shares.shape[:-1], len(wanted)), shares.dtype)
    among[..., [wanted.index(name) for name in members]] = shares
    return among


def to_result(plan: Plan, runs: list[Run]) -> Result:
    """Runs that have their reports, along a leading axis. Shorter histories are padded."""
    labels, courses = Labels.of(plan.setup), [run.course() for run in runs]
    spent = stack_padded([course.evaluations for course in courses], np.nan)
    members = tuple(dict.fromkeys(name for run in runs for name in run.members))
    shares = [
        shares_among(members, run.members, course.shares[1:])
        for run, course in zip(runs, courses, strict=True)
    ]
    history = History(spent[:, 1:], stack_padded(shares, np.nan), members)
    if all(run.snapshots for run in runs):
        taken, f, valid = zip(*(run.stacked_snapshots() for run in runs), strict=True)
        times: Any = np.take_along_axis(spent, stack_padded(taken, np.nan), axis=1)
        f, valid = stack_padded(f, np.nan), stack_padded(valid, False)
        history = dataclasses.replace(history, snapshot_evaluations=times, f=f, valid=valid)
    reports = [run.report.answer_only() for run in runs]  # type: ignore[union-attr]
    if any(report.controls is None for report in reports):  # as after an earlier release's run
        reports = [report._replace(controls=None, samples=None) for report in reports]
    report = stack(reports)
    if plan.setup.python:  # its rows carry their places among the evaluations
        entries = [run.evaluations.at(at) for run, at in zip(runs, report.aux, strict=True)]
        aux = [[entry.aux for entry in rows] for rows in entries]
        report = report._replace(aux=stacked_aux(aux, report.valid.shape))
    log = None
    if plan.record or plan.setup.python:
        log = jax.tree.map(lambda *a: stack_padded(a, np.nan), *(c.log for c in courses))
        box = plan.setup.space.box  # NaN is no integer and no option, so it cannot pad those
        rows = np.where(np.isnan(log.x) & box.having(WHOLE), box.lower, log.x).astype(log.x.dtype)
        log = dataclasses.replace(log, x=labels.layout.unflatten(rows))
    endings = np.array([REASONS.index(run.reason) for run in runs], np.int32)
    seeds = np.array([run.seed for run in runs], np.uint32)
    more: dict[str, Any] = {"seed": seeds, "log": log, "ending": endings if endings.any() else None}
    if plan.setup.python and plan.setup.starts.most is not None:
        setup = plan.setup
        known = (run.evaluations for run in runs)
        sizes = setup.form, setup.tolerance, setup.space.size
        inherited = stack([each.log(np.arange(each.free), *sizes) for each in known])
        more["inherited"] = dataclasses.replace(inherited, x=labels.layout.unflatten(inherited.x))
    return labels.result(report, plan.setup.space.box.rounded(), spent[:, -1], history, **more)


def witness_of(plan: Plan, runs: list[Run]) -> Witness | None:
    """A recent evaluation that the problem should repeat, where Python has a part in it."""
    problem, objectives = plan.problem, plan.setup.form.objectives
    # A row's noise cannot be drawn again apart from its batch, and a repair may move it again.
    if problem.host is None and (problem.noisy or problem.repair):
        return None
    if problem.host and problem.noisy and problem.host.vectorized:
        return None
    for run in runs:
        noise = None
        if run.latest is not None:
            latest: Any = run.latest
            x, f, violation = (rows[-RECENT:] for rows in (latest.x, latest.f, latest.violation))
            values = np.column_stack([f, violation])
        else:
            paid = (at for at in reversed(run.evaluations.x) if at >= run.evaluations.free)
            finite = (at for at in paid if np.isfinite(run.evaluations.entries[at].values).all())
            places = list(itertools.islice(finite, RECENT))
            x = np.array([run.evaluations.x[place] for place in places])
            table = Reader(plan.setup.form, False).values(run.evaluations.at(places))
            values = witnessed(table, problem.tolerance)
            if problem.noisy:
                keys = list(run.evaluations.places)
                noise = [[run.seed, *step_and_row(keys[place])] for place in places]
        if witness := Witness.among(x, values, objectives, noise):
            return witness
    return None


def delivered(plan: Plan, result: Result) -> Result:
    """A Python objective's results stay NumPy's, which keeps their float64 and their objects."""
    if plan.setup.python:
        return result
    return map_arrays(jax.device_put, result).with_origin(result.origin)


def _joined(pieces: tuple[Course, ...]) -> Course:
    return jax.tree.map(lambda *parts: np.concatenate(parts), *pieces)
