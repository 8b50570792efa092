"""Every finished evaluation of one run of a Python objective, and the batch that is still out."""

import dataclasses
import hashlib
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from efjax.problems.reader import FAILED, Entry

KEY_BYTES = 16

# Objectives reach the algorithm in float32. They are shifted if their spread is under this part of
# their size, and scaled if their size is beyond these bounds.
LEAST_SPREAD, LEAST_SIZE, LARGEST_SIZE = 2.0**-10, 1e-12, 1e15


class Batch(NamedTuple):
    unit: Float[np.ndarray, "n d"]
    x: Float[np.ndarray, "n d"]  # in float64, as the user gets them
    keys: list[bytes]  # under which `Evaluations` holds their values


@dataclasses.dataclass
class Evaluations:
    """Entries in the order that they finished. An entry's index is its place."""

    places: dict[bytes, int] = dataclasses.field(default_factory=dict)  # by a candidate's key
    entries: list[Entry] = dataclasses.field(default_factory=list)
    x: dict[int, np.ndarray] = dataclasses.field(default_factory=dict)  # by place, where kept
    free: int = 0  # so many at the start were known, and cost nothing

    def __len__(self) -> int:
        return len(self.places)

    def add(self, key: bytes, entry: Entry, x: np.ndarray | None) -> None:
        if key not in self.places:
            del self.entries[len(self) :]  # an interrupt may have come between these lines
            self.entries.append(entry)
            if x is not None:
                self.x[len(self)] = x
            self.places[key] = len(self)

    def cut(self, length: int) -> None:
        """Forgets all but the first `length`."""
        while len(self) > length:
            self.x.pop(self.places.popitem()[1], None)
        del self.entries[length:]

    def at(self, places: Any) -> list[Entry]:
        """The entries at some places, of which −1 stands for a failure."""
        return [self.entries[place] if place >= 0 else FAILED for place in map(int, places)]


class Scaling(NamedTuple):
    """Maps float64 objectives to where float32 can tell them apart. Most need no change."""

    offset: Any = 0.0
    scale: Any = 1.0

    @classmethod
    def of(cls, f: Float[np.ndarray, "n m"]) -> "Scaling":
        """From the lower values of each objective, since the others may be penalties."""
        offset, scale = np.zeros(f.shape[1]), np.ones(f.shape[1])
        for at, values in enumerate(map(np.unique, f.T)):
            values = values[np.isfinite(values)]
            if len(values) < 3:
                continue
            if np.median(values) - values[0] < LEAST_SPREAD * abs(values[0]):
                offset[at] = values[0]
            size = np.sort(abs(values - offset[at]))[len(values) // 4 + 1]
            if not LEAST_SIZE < size < LARGEST_SIZE:
                scale[at] = 2.0 ** np.round(np.log2(size))
        return cls(offset, scale)

    def harms(self, f: Float[np.ndarray, "n m"]) -> bool:
        """Whether these values lose digits by it, as when it was made for penalties."""
        is_shifted_away = abs(f) < abs(self.offset) / 16
        is_scaled_away = (self.scale > 1) & (abs(f) < LEAST_SIZE * self.scale) & (f != 0)
        return bool(np.any(is_shifted_away | is_scaled_away))


def keys_of(rows: np.ndarray) -> list[bytes]:
    """A digest of each candidate."""
    data = memoryview(np.ascontiguousarray(rows + 0.0).tobytes())  # adding 0 turns −0 into 0
    width = 8 * rows.shape[1]
    pieces = (data[at : at + width] for at in range(0, len(data), width))
    return [hashlib.blake2b(piece, digest_size=KEY_BYTES).digest() for piece in pieces]


def salted(key: bytes, step: int, row: int) -> bytes:
    """A key of its own for one evaluation, where a repeat is to be evaluated again."""
    return key[:8] + (step << 32 | row).to_bytes(8)


def step_and_row(salted_key: bytes) -> tuple[int, int]:
    return divmod(int.from_bytes(salted_key[8:]), 2**32)
