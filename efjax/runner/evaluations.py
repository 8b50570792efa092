"""Every finished evaluation of one run of a Python objective, and the candidates that are out."""

import dataclasses
import hashlib
import itertools
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from efjax.problems.evaluation import OutputSpec, Values, total_violation
from efjax.problems.reader import FAILED, Entry, Reader
from efjax.results.data import Log

KEY_BYTES = 16
WITHDRAWN = -2
MOST_KEPT_NUMBERS = 25_000_000  # of a run's candidates; after those, only their digests and values
MOST_LOGGED = 100_000  # rows of a result's log, without `record=True`

# Objectives reach the algorithm in float32. They are shifted if their spread is under this part of
# their size, and scaled if their size is beyond these bounds.
LEAST_SPREAD, LEAST_SIZE, LARGEST_SIZE = 2.0**-10, 1e-12, 1e15


class Batch(NamedTuple):
    unit: Float[np.ndarray, "n d"]
    x: Float[np.ndarray, "n d"]  # in float64, as the user gets them
    keys: list[bytes]  # under which `Evaluations` holds their values

    def joined(self, other: "Batch") -> "Batch":
        unit, x = np.vstack([self.unit, other.unit]), np.vstack([self.x, other.x])
        return Batch(unit, x, [*self.keys, *other.keys])


class Candidate(NamedTuple):
    unit: Float[np.ndarray, " d"]
    x: Float[np.ndarray, " d"]
    member: int  # that bred it; −1 if none did
    number: int  # that `suggest` gave it; −1 if it has none, or WITHDRAWN


class Out(NamedTuple):
    """What a run has handed out and not yet taken in, once its values may come in any order."""

    candidates: dict[bytes, Candidate]  # by key, the earliest first
    suggested: int = 0  # how many numbers have been given
    asked: Batch | None = None  # what `ask` has returned, until all of it is told

    def points(self, but: Batch | None) -> list[np.ndarray]:
        """Those of the unit box at which the candidates lie, but for the rows of one batch."""
        skipped = set(but.keys if but else ())
        return [each.unit for key, each in self.candidates.items() if key not in skipped]


@dataclasses.dataclass
class Evaluations:
    """Entries in the order that they finished. An entry's index is its place."""

    places: dict[bytes, int] = dataclasses.field(default_factory=dict)  # by a candidate's key
    entries: list[Entry] = dataclasses.field(default_factory=list)
    x: dict[int, np.ndarray] = dataclasses.field(default_factory=dict)  # by place, where kept
    free: int = 0  # so many at the start were known, and cost nothing

    def __len__(self) -> int:
        return len(self.places)

    def add(self, key: bytes, entry: Entry, x: np.ndarray | None, is_needed: bool = True) -> None:
        if key not in self.places:
            del self.entries[len(self) :]  # an interrupt may have come between these lines
            self.entries.append(entry)
            if x is not None:
                self.keep_candidate(len(self), x, is_needed)
            self.places[key] = len(self)

    def keep_candidate(self, place: int, x: np.ndarray, is_needed: bool) -> None:
        """Keeps the candidate at a place, if it is needed or there is still room."""
        if is_needed or place * len(x) < MOST_KEPT_NUMBERS:
            self.x[place] = x

    def keys_from(self, first: int) -> list[bytes]:
        """The keys from a place on, at a cost that does not grow with the earlier ones."""
        return list(itertools.islice(reversed(self.places), max(len(self) - first, 0)))[::-1]

    def cut(self, length: int) -> None:
        """Forgets all but the first `length`."""
        while len(self) > length:
            self.x.pop(self.places.popitem()[1], None)
        del self.entries[length:]

    def at(self, places: Any) -> list[Entry]:
        """The entries at some places, of which −1 stands for a failure."""
        return [self.entries[place] if place >= 0 else FAILED for place in map(int, places)]

    def log(self, places: np.ndarray, form: OutputSpec, tolerance: Any, variables: int) -> Log:
        """The evaluations at some places. A candidate that was not kept is NaN."""
        values = Reader(form, False).values(self.at(places))
        is_finite = np.isfinite(np.hstack(values[:3])).all(axis=1)
        violation = np.where(is_finite, total_violation(values, tolerance), np.inf)
        unknown = np.full(variables, np.nan)
        x = np.reshape([self.x.get(place, unknown) for place in places.tolist()], (-1, variables))
        return Log(x, values.f, violation, *constraints_of(values))  # type: ignore[arg-type]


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


def constraints_of(values: Values) -> list[Any]:
    """Their g and h, with `None` for those that the problem has none of."""
    return [part if part.shape[-1] else None for part in values[1:3]]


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
