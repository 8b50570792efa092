"""The evaluations that have finished since a checkpoint was last written, a line of JSON each."""

import contextlib
import json
import os
import pathlib
import time
from collections.abc import Iterator
from typing import IO

import numpy as np

from efjax import storage
from efjax.compat.checkpoints import journal_line
from efjax.plain import from_json, to_json
from efjax.problems.reader import Entry

SYNC_SECONDS = 1.0  # a line outlives its process at once, and the machine after so long


class Journal:
    def __init__(self, checkpoint: storage.Path) -> None:
        self._path = pathlib.Path(f"{os.fspath(checkpoint)}.journal")
        self._file: IO[str] | None = None
        self._synced = -np.inf

    def read(self, token: str | None) -> Iterator[tuple[int, bytes, Entry, np.ndarray | None]]:
        """Each one's seed, key, values and candidate, if they follow the file with this token."""
        # A kill may have cut the last line short.
        with contextlib.suppress(FileNotFoundError, ValueError), self._path.open() as lines:
            if json.loads(lines.readline())["checkpoint"] == token:
                for seed, key, values, aux, x in map(journal_line, map(json.loads, lines)):
                    entry = Entry(np.array(values, float), from_json(aux))
                    yield seed, bytes.fromhex(key), entry, x and np.array(x, float)

    def add(self, token: str, seed: int, key: bytes, entry: Entry, x: np.ndarray | None) -> None:
        if self._file is None:
            self._file = self._path.open("w")
            head = {"format": "efjax-journal", "version": storage.FORMAT_VERSION}
            print(json.dumps(head | {"checkpoint": token}), file=self._file)
        row = None if x is None else x.tolist()
        line = [seed, key.hex(), entry.values.tolist(), to_json(entry.aux), row]
        print(json.dumps(line), file=self._file, flush=True)
        if time.monotonic() - self._synced >= SYNC_SECONDS:
            os.fsync(self._file.fileno())
            self._synced = time.monotonic()

    def close(self) -> None:
        """Ends the writing, and leaves the lines for the next run to read."""
        if self._file is not None:
            self._file.close()

    def clear(self) -> None:
        self.close()
        self._file = None
        self._path.unlink(missing_ok=True)
