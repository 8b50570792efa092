"""The host's loop: groups of runs advance in stretches, with progress and checkpoints between."""

import dataclasses
import itertools
import threading
import time
from concurrent.futures import ThreadPoolExecutor, as_completed
from typing import Any

from tqdm import tqdm

from efjax.runner.checkpoint import Checkpoint
from efjax.runner.compiling import in_this_precision
from efjax.runner.engines import Engine
from efjax.runner.plan import Plan, seed_words
from efjax.runner.track import Track


@dataclasses.dataclass
class Driver:
    plan: Plan
    engine: Engine
    bar: tqdm
    checkpoint: Checkpoint | None = None
    _pace: float | None = None  # seconds a generation, which each group learns from those before
    _stop: threading.Event = dataclasses.field(default_factory=threading.Event)

    def finish(self, tracks: list[Track]) -> list[Track]:
        """Bring every run to the plan's last generation."""
        groups = self._groups(tracks)
        work = [[tracks[index] for index in group] for group in groups]
        try:
            done = self._in_threads(work) if self.engine.workers > 1 else self._in_turn(work)
            finished = dict(zip(itertools.chain(*groups), itertools.chain(*done), strict=True))
        finally:
            if self.checkpoint:
                self.checkpoint.flush()
        return [finished[index] for index in range(len(tracks))]

    def _groups(self, tracks: list[Track]) -> list[list[int]]:
        """Runs can go together if they stand at the same generation."""
        stages: dict[tuple[bool, int], list[int]] = {}
        for index, track in enumerate(tracks):
            stages.setdefault((track.progress is None, track.generations), []).append(index)
        width = self.engine.width
        return [run[at : at + width] for run in stages.values() for at in range(0, len(run), width)]

    def _in_turn(self, work: list[list[Track]]) -> list[list[Track]]:
        return [self._drive(group) for group in work]

    def _in_threads(self, work: list[list[Track]]) -> list[list[Track]]:
        with ThreadPoolExecutor(self.engine.workers) as pool:
            try:
                futures = [pool.submit(in_this_precision(self._drive), group) for group in work]
                for future in as_completed(futures):
                    future.result()
            finally:  # after an error or Ctrl-C, each thread ends the stretch that it is in
                self._stop.set()
                pool.shutdown(cancel_futures=True)
        return [future.result() for future in futures]

    def _drive(self, tracks: list[Track]) -> list[Track]:
        engine, plan, period = self.engine, self.plan, self.plan.snapshot_period
        search, done = engine.pack([track.search for track in tracks]), tracks[0].generations
        if tracks[0].progress is None:
            progress = engine.start(search, engine.pack([seed_words(t.seed) for t in tracks]))
            tracks = self._record(tracks, search, progress)
        else:
            progress = engine.pack([track.progress for track in tracks])
        self.bar.update(len(tracks) * plan.search.spent(done))
        while done < plan.generations and not self._stop.is_set():
            count = min(engine.stretch(self._pace), plan.generations - done)
            count = min(count, period - done % period) if period else count
            began = time.perf_counter()
            progress, packed = engine.advance(search, progress, count)
            shares = engine.unpack(packed)
            self._pace, done = (time.perf_counter() - began) / count, done + count
            tracks = [t.extended(s[:count]) for t, s in zip(tracks, shares, strict=False)]
            tracks = self._record(tracks, search, progress)
            self.bar.update(len(tracks) * count * plan.search.slots)
        reports = engine.unpack(engine.report(search, progress))
        return [dataclasses.replace(t, report=r) for t, r in zip(tracks, reports, strict=False)]

    def _record(self, tracks: list[Track], search: Any, progress: Any) -> list[Track]:
        """Take a snapshot if one is due, and hand the runs to the checkpoint."""
        period = self.plan.snapshot_period
        if period and tracks[0].generations % period == 0:
            reports = self.engine.unpack(self.engine.report(search, progress))
            tracks = [
                dataclasses.replace(track, snapshots=(*track.snapshots, (report.f, report.valid)))
                for track, report in zip(tracks, reports, strict=False)
            ]
        if self.checkpoint:
            states = zip(tracks, self.engine.unpack(progress), strict=False)
            self.checkpoint.update([dataclasses.replace(t, progress=p) for t, p in states])
        return tracks
