"""Advances the runs of a JAX objective, in groups and in stretches of generations."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any

import jax
import numpy as np

from efjax import checks, random
from efjax.optimizer.search import Search
from efjax.optimizer.step import Step
from efjax.problems.calls import POLL_SECONDS
from efjax.runner import processes
from efjax.runner.engines import Inputs, choose_engine
from efjax.runner.loop import Backend, misfit
from efjax.runner.packing import Packed
from efjax.runner.plan import Plan
from efjax.runner.programs import in_this_precision
from efjax.runner.runs import Course, Run, no_shares

DROPPED_SHARDING = (
    "The objective or its data is sharded over devices, but here efjax places the runs itself, and "
    "gives each device a whole copy. To keep your sharding, use efjax.run or efjax.Optimizer."
)


class JaxBackend(Backend):
    """Unless it `keeps_states`, as for a checkpoint, a run that ends leaves only its answer."""

    def __init__(
        self,
        plan: Plan,
        runs: list[Run],
        devices: list[jax.Device],
        memory: int | None,
        keeps_states: bool,
    ) -> None:
        if plan.objective is not None and plan.objective.is_sharded:
            checks.warn(DROPPED_SHARDING)
        self._engine = choose_engine(plan, len(runs), devices, memory, runs[0].inputs)
        super().__init__(plan, runs, devices)
        self.runs = list(map(self._adopted, runs))
        self._keeps_states, self._stop = keeps_states, threading.Event()
        self._pace: float | None = None  # one run's seconds a generation; each group hands it on
        # Between rounds the states stay on the devices, unless another group needs their memory.
        has_room = devices[0].platform == "cpu" or len(runs) <= self._engine.width
        self._offloads = processes.are_several(devices) or not has_room

    def advance(self, until: int, deadline: float, pause: float) -> None:
        advance_group, self._has_advanced = in_this_precision(self._advance_group), False
        with ThreadPoolExecutor(self._engine.workers) as pool:
            try:
                groups = self._groups(until, timed=deadline < np.inf)
                waiting = {pool.submit(advance_group, g, until, deadline, pause) for g in groups}
                while waiting:
                    done, waiting = wait(waiting, POLL_SECONDS, "FIRST_EXCEPTION")
                    for future in done:
                        future.result()
            except BaseException:  # each thread ends the stretch that it is in
                self._stop.set()
                pool.shutdown(cancel_futures=True)
                raise

    def _search_of(self, run: Run) -> Search:
        return run.inputs.search if run.inputs else self.plan.search

    def _adopted(self, run: Run) -> Run:
        if run.report is not None and run.needs_front(self.plan.setup.front):
            run = run.with_front(self._search_of(run), run.report.archive)
        if run.state is None:
            return run
        if (state := self._engine.packing.repack(run.state)) is None:
            raise misfit(run)
        return run.but(state=state)

    def _groups(self, until: int, timed: bool) -> list[list[int]]:
        """The runs that have work to do. Those that are equally far can go together."""
        stages: dict[tuple[int, int], list[int]] = {}
        for index in self.running():
            run = self.runs[index]
            last = min(until, run.last_generation(self.plan))
            has_work = run.generations < last or run.reported < run.generations
            if has_work and run.begun and run.state is None:
                report: Any = run.report
                state = run.restarted(self._search_of(run), report.good_rows, report.archive)
                self.runs[index] = self._adopted(run.but(state=Packed.of(state, merges=False)))
            if has_work:
                stages.setdefault((run.generations, last), []).append(index)
        width = self._engine.timely_width(self._pace) if timed else self._engine.width
        return [
            runs[at : at + width] for runs in stages.values() for at in range(0, len(runs), width)
        ]

    def _advance_group(self, indices: list[int], until: int, deadline: float, pause: float) -> None:
        engine, search, runs = self._engine, self.plan.search, [self.runs[at] for at in indices]
        has_reports = all(run.reported == run.generations for run in runs)
        if has_reports and self._is_over(deadline if runs[0].begun else np.inf, pause):
            return
        group = engine.pack([run.inputs or Inputs(search) for run in runs])
        if runs[0].begun:
            state = engine.pack([run.state for run in runs])
        else:
            seeds = engine.placement.put([random.seed_words(run.seed) for run in runs])
            state, step = engine.start(group, seeds)
            log = jax.tree.map(
                lambda a: a[:, None, : search.first_size], engine.placement.fetch(step.log)
            )
            shares = np.tile(no_shares(search), (len(runs), 1, 1))
            runs = self._extended(runs, Step(shares, log), search.first_size)  # type: ignore
        last = min(until, runs[0].last_generation(self.plan))
        while (left := last - runs[0].generations) > 0 and not self._is_over(deadline, pause):
            count = min(engine.stretch(self._pace and self._pace * len(runs)), left)
            began = time.perf_counter()
            state, step = engine.advance(group, state, count)
            self._pace = (time.perf_counter() - began) / count / len(runs)
            runs = self._extended(runs, step, search.slots)
        reports = engine.unpack(engine.report(group, state))
        keeps = self._keeps_states or not self.is_finished(runs[0])
        arrays = engine.placement.fetch(state.arrays) if keeps and self._offloads else state.arrays
        for row, (index, run, report) in enumerate(zip(indices, runs, reports, strict=False)):
            kept = Packed(arrays, state.packing, row) if keeps else None
            report = jax.tree.map(np.array, report if keeps else report.answer_only())
            self.runs[index] = run.but(state=kept).with_report(report)

    def _is_over(self, deadline: float, pause: float) -> bool:
        """Whether the round must end. All processes get the same answer."""
        now = time.monotonic()
        is_over = self._stop.is_set() or now >= deadline or (self._has_advanced and now >= pause)
        return any(processes.gather(is_over, self.devices))

    def _extended(self, runs: list[Run], steps: Step, cost: int) -> list[Run]:
        """The runs after some steps, each of which costs so many evaluations."""
        assert steps.shares is not None
        count, extended = steps.shares.shape[1], []
        for row, run in enumerate(runs):
            log = jax.tree.map(lambda a: np.concatenate(a[row]), steps.log)  # noqa: B023
            spent = run.spent + cost * np.arange(1, count + 1, dtype=np.int32)
            piece = Course(spent, np.array(steps.shares[row]), log if self.plan.record else None)
            extended.append(run.extended(piece, cost * count, latest=log))
            self.notify(run, cost * count)
        self._has_advanced = True
        return extended
