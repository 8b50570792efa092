"""How the step of a JAX objective is compiled: fused with the algorithm, or apart from it."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Primitive

from efjax.identity.traces import equations
from efjax.optimizer.report import Report
from efjax.optimizer.search import Noise, Search, Seed, Unit
from efjax.optimizer.step import Evaluator, Step, generation, start
from efjax.problems.evaluation import Values
from efjax.problems.traced import Objective
from efjax.runner import memory, processes
from efjax.runner.packing import Arrays, Packed, Packing
from efjax.runner.placement import Placement, Sharded, Threads
from efjax.runner.plan import Plan
from efjax.runner.steps import SEED, Steps

__all__ = ["Engine", "choose_engine"]

STRETCH_SECONDS = 0.25  # between chances to show progress, to save, and to stop
LONGEST_STRETCH, LONGEST_RECORDED = 256, 8  # generations in one call
STRETCH_OF_PROCESSES = 32  # they must all make the same calls, whatever their clocks say

# A longer run gets a fused loop. The seeds do not count, since the two engines may round otherwise.
# It saves a third of the time, which repays its compiling later where the program is larger.
MOST_SPLIT_GENERATIONS, MOST_SPLIT_EVALUATIONS, MOST_IF_REVISED = 2_000, 20_000, 60_000

# A group's capacity follows from one run's size alone, so a seed's bits depend on no other.
MOST_RUNS, MOST_NUMBERS = 16, 50_000  # the numbers in all its populations

_LAPACK = {value for value in vars(jax.lax.linalg).values() if isinstance(value, Primitive)}


class Inputs(NamedTuple):
    """All that differs between runs that share a program, apart from their seeds."""

    search: Search
    args: list[Any] | None = None  # `None` for the objective's own


class Group(NamedTuple):
    """The `Inputs` of some runs, on their devices."""

    steps: Steps
    box: Any
    args: Any


class Setting(NamedTuple):
    """What shapes a program that holds both the algorithm and the objective."""

    record: bool
    axis: str | None  # that of the `Placement`


class Engine:
    """Advances a group of runs. Each of its programs holds the algorithm and the objective.

    A call makes one generation, and the host queues a stretch of them without waiting: a loop of
    unknown length would have a GPU wait for the host in each generation.

    Attributes:
        packing: That of a run's state.
    """

    width = 1  # runs in a group
    workers = 1  # groups at a time
    record = False
    merges = False

    def compile(self, objective: Objective, run: Inputs, where: Placement, record: bool) -> None:
        """Starts to compile all its programs, for runs like this one."""
        self.placement, self.width, self.record = where, where.capacity, record
        self._objective = where.share(objective)
        self._steps = Steps(self._as_data(run.search), where, self.merges, donates=True)
        self._options: Any = {
            "shared": (self._objective,),
            "lasting": not objective.trace.opaque,
            # An algorithm without a revision has promised to keep its rounding.
            "backward": run.search.algorithm.needs_gradients and run.search.revision is not None,
        }
        with self._steps.dry():
            group = self.pack([run])
            state, _ = self.start(group, where.put([SEED]))
            self._generations(group, state, 1)
            self.report(group, state)
        self.packing, self.programs = state.packing, list(self._steps.programs.values())

    def pack(self, items: list[Any]) -> Any:
        """The `Inputs` of each run as a `Group`, or their states as one."""
        if isinstance(items[0], Packed):
            arrays = items[0].arrays
            if all(state.arrays is arrays and state.row == at for at, state in enumerate(items)):
                # They are still together on the devices. The runs keep theirs, as steps use it up.
                return Packed(jax.device_put(arrays, may_alias=False), self.packing)
            return Packed(self.placement.put([state.on_host() for state in items]), self.packing)
        searches = {id(run.search): run.search for run in items}  # mostly one and the same
        packed = {
            key: Packed.of(self._as_data(search), self.merges).arrays
            for key, search in searches.items()
        }
        rows = [(packed[id(run.search)], run.search.box, run.args) for run in items]
        search, box, args = self.placement.put(rows)
        return Group(self._steps.of(search, self.placement.count(len(items))), box, args)

    def unpack(self, packed: Any) -> list[Any]:
        """An item for each run of a group, and then for its padding, on the host."""
        leaves, structure = jax.tree.flatten(self.placement.fetch(packed))
        rows = range(self.placement.capacity)
        return [jax.tree.unflatten(structure, [leaf[row] for leaf in leaves]) for row in rows]

    def timely_width(self, seconds_a_generation: float | None) -> int:
        """The runs in a group that must be able to stop on time, from one run's pace."""
        if not isinstance(self.placement, Threads):
            return self.width
        return min(self.stretch(seconds_a_generation), self.width)

    def stretch(self, seconds_a_generation: float | None) -> int:
        """How many generations to make in the next call."""
        if processes.are_several(self.placement.devices):
            return min(STRETCH_OF_PROCESSES, _longest_stretch(self.record))
        if seconds_a_generation is None:
            return 1
        fitting = int(STRETCH_SECONDS / max(seconds_a_generation, 1e-9))
        return min(max(fitting, 1), _longest_stretch(self.record))

    def start(self, search: Group, seed: Seed) -> tuple[Packed, Step]:
        steps, given = search.steps, (self._setting, search.steps.packing)
        return steps.call(_start, steps.search, search.args, seed, given=given, **self._options)

    def advance(self, search: Group, progress: Packed, generations: int) -> tuple[Packed, Step]:
        """The next state, and on the host the steps, with leading axes of runs and generations."""
        state, steps = self._generations(search, progress, generations)
        return state, jax.tree.map(lambda *a: np.stack(a, 1), *self.placement.fetch(steps))

    def report(self, search: Group, progress: Packed) -> Report:
        return search.steps.report(progress)

    def _as_data(self, search: Search) -> Search:
        """Its budget shapes no program, unless a callback would see the padding of the sample."""
        return search if self._objective.trace.opaque else search.with_padded_sample()

    def _generations(self, group: Group, state: Packed, count: int) -> tuple[Packed, Any]:
        steps = []
        for _ in range(count):
            state, step = self._generation(group, state)
            steps.append(step)
        return state, steps

    def _generation(self, group: Group, state: Packed) -> tuple[Packed, Step]:
        arrays, step = self._call(_generation, group, state)
        return Packed(arrays, state.packing), step

    def _call(self, step: Any, group: Group, state: Packed, *more: Any) -> Any:
        steps, given = group.steps, (self._setting, group.steps.later_packing, state.packing)
        rows = steps.search, group.args, state.arrays, *more
        return steps.call(step, *rows, given=given, carried=2, **self._options)

    @property
    def _setting(self) -> Setting:
        return Setting(self.record, self.placement.axis)


class Looped(Engine):
    """For long runs on a CPU: a stretch is one loop, whose length is an argument."""

    def advance(self, search: Group, progress: Packed, generations: int) -> tuple[Packed, Step]:
        state, steps = self._generations(search, progress, generations)
        return state, jax.tree.map(lambda a: np.asarray(a)[:, :generations], steps)

    def _generations(self, group: Group, state: Packed, count: int) -> tuple[Packed, Any]:
        counts = np.full(self.width, count, np.int32)
        arrays, steps = self._call(_loop, group, state, counts)
        return Packed(arrays, state.packing), steps


class Split(Engine):
    """The objective is a program of its own, so an edit of it does not touch the algorithm's."""

    merges = True

    def start(self, search: Group, seed: Seed) -> tuple[Packed, Step]:
        return start(search.steps, functools.partial(self._evaluate, search), seed, self.record)

    def _generation(self, group: Group, state: Packed) -> tuple[Packed, Step]:
        return generation(group.steps, functools.partial(self._evaluate, group), state, self.record)

    def _evaluate(self, group: Group, x: Unit, noise: Noise) -> tuple[Unit, Values]:
        rows = group.box, group.args, x, noise
        options = self._options | {"given": (self.placement.axis,), "variant": x.shape}
        repaired, values = group.steps.call(_evaluate, *rows, **options)
        return x if repaired is None else repaired, values


def choose_engine(
    plan: Plan,
    runs: int,
    devices: Sequence[jax.Device] | None,
    limit: int | None,
    run: Inputs | None = None,
) -> Engine:
    """An engine whose groups fit in `limit` bytes a device. `run` is any of the runs."""
    assert plan.objective is not None
    chosen, run = processes.device_list(devices), run or Inputs(plan.search)
    # All processes must build the same programs, whatever memory each has.
    available = min(processes.gather(memory.available_bytes(chosen, limit), chosen))
    objective = plan.objective.unsharded()
    threaded = _has_threads(chosen) and not objective.is_vectorized
    # A callback would be called for the rows that pad a device's part.
    team = 1 if objective.trace.opaque else _team_size(runs, len(chosen))
    each, fitting = -(-runs * team // len(chosen)), available // memory.run_bytes(plan)
    while True:  # only the compiler knows what the user's objective needs
        groups = -(-each // max(fitting, 1))
        together = 1 if threaded else -(-each // groups)
        engine = _engine_for(plan, threaded)
        where: Placement
        if threaded:
            where = Threads(chosen, _capacity(plan) if isinstance(engine, Split) else 1)
        elif objective.is_vectorized:  # it takes the runs as one batch, but its derivative cannot
            where = Sharded(chosen, together, team, not isinstance(engine, Split), (_evaluate,))
        else:
            where = Sharded(chosen, together, team)
        # An objective with a callback is known by one of its evaluations: see `Identity`.
        engine.compile(objective, run, where, plan.record or bool(objective.trace.opaque))
        need = max(processes.gather(memory.need_of(engine.programs, available), chosen))
        if need <= available:
            break
        fitting = together * available // need
        if together == 1:
            objective = memory.in_smaller_chunks(objective, plan, need, available)
    if threaded:
        engine.workers = min(runs, _usable_cores(objective), available // need)
        turns = -(-runs // (engine.width * engine.workers))
        engine.width = -(-runs // (turns * engine.workers))
    return engine


def _has_threads(devices: list[jax.Device]) -> bool:
    return len(devices) == 1 and devices[0].platform == "cpu"


def _team_size(runs: int, devices: int) -> int:
    """The most devices that each run can have to itself."""
    return max(size for size in range(1, max(devices // runs, 1) + 1) if devices % size == 0)


def _engine_for(plan: Plan, threaded: bool) -> Engine:
    """The rule that docs/speed.md states."""
    assert plan.objective is not None
    is_frozen = plan.search.revision is None
    most = MOST_SPLIT_EVALUATIONS if is_frozen else MOST_IF_REVISED
    is_short = plan.generations <= MOST_SPLIT_GENERATIONS and plan.budget <= most
    # Off the threads, a frozen algorithm has always been fused, and must keep its rounding.
    splits = (is_short or plan.is_open_ended) and (threaded or not is_frozen)
    if (splits or plan.objective.is_vectorized) and not plan.search.algorithm.needs_gradients:
        return Split()
    return Looped() if threaded else Engine()


def _capacity(plan: Plan) -> int:
    """A call of a program costs as much as a small generation, so it serves several runs."""
    assert plan.objective is not None
    row = plan.search.variables + sum(v.aval.size for v in plan.objective.trace.jaxpr.outvars)
    return min(max(MOST_NUMBERS // (plan.search.population * row), 1), MOST_RUNS)


def _usable_cores(objective: Objective) -> int:
    """LAPACK's batches wait in XLA's pool for its other threads: all waiting would be for ever."""
    factorises = any(step.primitive in _LAPACK for step in equations(objective.trace.jaxpr))
    return max((memory.cores() - 1) // 2, 1) if factorises else memory.cores()


def _longest_stretch(record: bool) -> int:
    return LONGEST_RECORDED if record else LONGEST_STRETCH


def _evaluate(
    axis: str | None, objective: Objective, box: Any, args: Any, x: Unit, noise: Noise
) -> Any:
    repaired, values = Evaluator.of(box, objective.with_args(args), axis)(x, noise)
    return None if repaired is x else repaired, values


def _start(
    setting: Setting, packing: Packing, objective: Objective, arrays: Arrays, args: Any, seed: Seed
) -> tuple[Packed, Step]:
    search = packing.tree(arrays)
    evaluate = Evaluator.of(search.box, objective.with_args(args), setting.axis)
    state, step = start(search, evaluate, seed, setting.record)
    return Packed.of(state, merges=False), step


def _generation(
    setting: Setting, of_search: Packing, of_state: Packing, objective: Objective, *run: Any
) -> tuple[Arrays, Step]:
    arrays, args, state = run
    search = of_search.tree(arrays)
    evaluate = Evaluator.of(search.box, objective.with_args(args), setting.axis)
    following, step = generation(search, evaluate, of_state.tree(state), setting.record)
    return Packed.of(following, merges=False).arrays, step


def _loop(
    setting: Setting, of_search: Packing, of_state: Packing, *inputs: Any
) -> tuple[Arrays, Step]:
    """`count` generations, whose steps fill the first rows of arrays of the longest stretch."""
    *fixed, state, count = inputs
    traced_once = jax.jit(functools.partial(_generation, setting, of_search, of_state))

    def one(index: Any, carry: tuple[Arrays, Step]) -> tuple[Arrays, Step]:
        state, step = traced_once(*fixed, carry[0])
        return state, jax.tree.map(lambda rows, row: rows.at[index].set(row), carry[1], step)

    shapes, length = jax.eval_shape(traced_once, *fixed, state)[1], _longest_stretch(setting.record)
    blank = jax.tree.map(lambda a: jnp.zeros((length, *a.shape), a.dtype), shapes)
    return jax.lax.fori_loop(jnp.int32(0), count, one, (state, blank))
