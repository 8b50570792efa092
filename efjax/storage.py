"""The container of every stored file: a zip of NumPy arrays with a JSON header. No pickle.

A file may be several such records, one after another. A reader of zips sees the last.
"""

import contextlib
import glob
import io
import json
import os
import pathlib
import secrets
import socket
import sys
import time
import zipfile
import zlib
from collections.abc import Callable, Container, Iterator
from typing import IO, Any, NamedTuple

import numpy as np
import psutil

from efjax.version import __version__

Path = str | os.PathLike[str]

FORMAT_VERSION = 4
REPLACE_ATTEMPTS = 10  # over about two seconds
_END_OF_ZIP, _END_BYTES = b"PK\x05\x06", 22
_MALFORMED = (AttributeError, KeyError, NotImplementedError, TypeError, ValueError)
_DAMAGED = (zipfile.BadZipFile, zlib.error, EOFError, OSError, *_MALFORMED)
_locked: dict[pathlib.Path, object] = {}


class FileFormatError(ValueError):
    """A stored file cannot be used. It has been left as it is."""


class FileInUseError(FileFormatError):
    """Another run is writing to the same file, or has done so since it was read."""


class Record(NamedTuple):
    header: dict[str, Any]
    arrays: dict[str, np.ndarray]


def write(
    path: Path, kind: str, header: dict[str, Any], arrays: dict[str, Any], append: bool = False
) -> None:
    """Replaces the file by one record, or appends one. A kill leaves the earlier ones whole."""
    marks = {"format": f"efjax-{kind}", "version": FORMAT_VERSION, "efjax": __version__}
    # The header comes last, so that a file's last bytes hold its checksum: see `ending`.
    arrays = arrays | {"header": np.frombuffer(json.dumps(marks | header).encode(), np.uint8)}
    if not append:
        replace_atomically(path, lambda file: np.savez(file, **arrays))
        return
    np.savez(record := io.BytesIO(), **arrays)
    with open(path, "r+b", buffering=0) as file:
        size = file.seek(0, os.SEEK_END)
        try:
            if file.write(record.getbuffer()) < record.tell():
                raise OSError(f"Cannot write all of {path}. The disk may be full.")
            os.fsync(file.fileno())
        except BaseException:
            file.truncate(size)
            raise


def read(path: Path, kind: str) -> Record:
    """The last record of a file."""
    return read_all(path, kind)[-1]


def read_all(path: Path, kind: str, also: Container[str] = ()) -> list[Record]:
    """The records of a file, without one that a kill has cut short. It may `also` be of those."""
    content, records = pathlib.Path(path).read_bytes(), list[Record]()
    try:
        end = content.rindex(_END_OF_ZIP, 0, len(content) - _END_BYTES + len(_END_OF_ZIP))
        end += _END_BYTES
        while end > 0:
            with np.lib.npyio.NpzFile(io.BytesIO(content[:end])) as archive:
                arrays = {name: archive[name] for name in archive.files}
                end = min(entry.header_offset for entry in archive.zip.infolist())  # type: ignore[union-attr]
            records.insert(0, Record(json.loads(arrays.pop("header").tobytes()), arrays))
        found, version = records[-1].header["format"], int(records[-1].header["version"])
    except _DAMAGED as error:
        raise FileFormatError(
            f"{path} is truncated, damaged or no efjax {kind} ({error}). Restore it from a copy, "
            "or use another path."
        ) from None
    check_format(path, found.removeprefix("efjax-") if found in also else kind, found, version)
    return records


def ending(path: Path) -> bytes | None:
    """A file's last bytes, which differ after any write of another header; `None` for no file."""
    with contextlib.suppress(FileNotFoundError), open(path, "rb") as file:
        file.seek(max(file.seek(0, os.SEEK_END) - 256, 0))
        return file.read()
    return None


def check_format(path: Path, kind: str, found: str, version: int) -> None:
    if found != f"efjax-{kind}":
        raise FileFormatError(f"{path} is an {found} file, not an efjax {kind}. Use another path.")
    if version > FORMAT_VERSION:
        raise FileFormatError(
            f"{path} has the newer format version {version}; this efjax reads up to "
            f"{FORMAT_VERSION}. Upgrade efjax."
        )


def replace_atomically(path: Path, fill: Callable[[IO[bytes]], Any]) -> None:
    """Whenever the process dies, `path` holds either its old content or all of the new."""
    target = pathlib.Path(os.path.realpath(path))
    target.parent.mkdir(parents=True, exist_ok=True)
    draft = target.with_name(f".{target.name}.{_writer()}.{secrets.token_hex(4)}.part")
    try:
        with open(draft, "wb") as file:
            fill(file)
            file.flush()
            os.fsync(file.fileno())
        _replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)
    _remove_stale_drafts(target)


@contextlib.contextmanager
def locked(path: Path) -> Iterator[None]:
    """Keeps other threads and processes from locking the same path. A kill frees it."""
    target = pathlib.Path(os.path.realpath(path))
    lock, mine = target.with_name(f".{target.name}.lock"), object()
    refusal = FileInUseError(f"Another run is writing to {path}. Give each run a file of its own.")
    if _locked.setdefault(lock, mine) is not mine:  # the system's locks are a whole process's
        raise refusal
    try:
        with open(lock, "ab") as file:
            if not _acquire(file):
                raise refusal
            try:
                yield
            finally:
                with contextlib.suppress(OSError):  # Windows keeps an open file
                    lock.unlink()
    finally:
        del _locked[lock]


def _acquire(file: IO[bytes]) -> bool:
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        return os.path.samestat(os.fstat(file.fileno()), os.stat(file.name))
    except (BlockingIOError, FileNotFoundError, PermissionError):
        return False
    except OSError:  # this file system has no locks
        return True


def _replace(draft: pathlib.Path, target: pathlib.Path) -> None:
    """Windows refuses while another program, such as a virus scanner, has the target open."""
    for attempt in range(REPLACE_ATTEMPTS - 1):
        with contextlib.suppress(PermissionError):
            return os.replace(draft, target)
        time.sleep(0.004 * 2**attempt)
    return os.replace(draft, target)


def _writer(process: int | str | None = None) -> str:
    """Names a process among all machines that may share a folder."""
    return f"{zlib.crc32(socket.gethostname().encode()):08x}-{process or os.getpid()}"


def _remove_stale_drafts(target: pathlib.Path) -> None:
    """A process that is killed while it writes leaves its draft behind."""
    for draft in target.parent.glob(f".{glob.escape(target.name)}.{_writer('*')}.*.part"):
        with contextlib.suppress(OSError, OverflowError, ValueError):
            if not psutil.pid_exists(int(draft.suffixes[-3].partition("-")[2])):
                draft.unlink()
