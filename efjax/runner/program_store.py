"""Compiled programs on disk, so that a new process need not trace or compile them.

Whatever goes wrong here costs time and nothing else. JAX's own cache is not used: it would change
how the user's programs compile, and it is found only after tracing, which is a third of the wait.
"""

import contextlib
import functools
import hashlib
import importlib.metadata
import itertools
import os
import pathlib
import pickle
import platform
import sys
import time
from collections.abc import Sequence
from concurrent.futures import Future
from typing import Any

import jax
import jaxlib
import numpy as np
import platformdirs
from jax.experimental import serialize_executable

from efjax import storage
from efjax.identity.digests import checksum, fingerprint

MOST_BYTES = 500_000_000
_PROCESSOR_FACTS = ("vendor_id", "cpu family", "model", "flags", "Features", "CPU ", "isa", "cpu\t")
FLAGS = "XLA_FLAGS", "LIBTPU_INIT_ARGS"  # the variables that reach a compiler
LOADING = "/efjax/load_program"  # an event of `jax.monitoring`


def folder() -> pathlib.Path | None:
    """`EFJAX_CACHE` names another folder, or with "off" none. JAX's own cache takes its place."""
    chosen, settings = os.environ.get("EFJAX_CACHE"), jax.config.values
    if chosen in ("off", "0") or not settings["jax_enable_compilation_cache"]:
        return None
    if settings["jax_compilation_cache_dir"]:  # what JAX has loaded cannot be stored again
        return None
    root = (
        pathlib.Path(chosen) if chosen else platformdirs.user_cache_path("efjax", appauthor=False)
    )
    return root / "programs"


def path(devices: Sequence[jax.Device], *identity: Any) -> pathlib.Path | None:
    """Where the program belongs; `None` if nothing is to be stored."""
    with contextlib.suppress(Exception):
        if (root := folder()) and jax.process_count() == 1:
            root.mkdir(0o700, parents=True, exist_ok=True)
            root.chmod(0o700)  # whoever can write here can run code as this user
            if os.name == "nt" or root.stat().st_uid == os.getuid():
                marks = (
                    _installation(),
                    *(os.environ.get(name, "") for name in FLAGS),
                    *map(_device, devices),
                )
                name = checksum(*marks) + fingerprint(repr(identity), addresses=False)
                return root / f"{name}.program"
    return None


def load(file: pathlib.Path, shapes: Any, devices: Any) -> jax.stages.Compiled | None:
    began = time.time()
    try:
        content = file.read_bytes()
        if hashlib.sha256(content[32:]).digest() != content[:32]:
            return None
        executable, outputs, may_call_lapack = pickle.loads(content[32:])
        if may_call_lapack:
            _initialise_lapack()
        inputs = jax.tree.structure((shapes, {}))
        compiled = serialize_executable.deserialize_and_load(
            executable, inputs, outputs, backend=devices[0].client, execution_devices=devices
        )
    except Exception:
        return None
    with contextlib.suppress(OSError):
        os.utime(file)
    jax.monitoring.record_event_time_span(LOADING, began, time.time())
    return compiled


def save(file: pathlib.Path, compiled: Future[jax.stages.Compiled]) -> None:
    with contextlib.suppress(Exception):
        executable, _, outputs = serialize_executable.serialize(compiled.result())
        # Lowering a call of LAPACK imports this, which is too slow to do for every program.
        content = pickle.dumps((executable, outputs, "scipy.linalg" in sys.modules))
        storage.replace_atomically(
            file, lambda f: f.write(hashlib.sha256(content).digest() + content)
        )
        left = MOST_BYTES
        found = [(other.stat(), other) for other in file.parent.glob("*.program*")]
        for stat, other in sorted(found, key=lambda pair: -pair[0].st_mtime):
            if (left := left - stat.st_size) < 0:
                other.unlink()


@functools.cache
def _installation() -> str:
    """efjax's source, the compiler, and the processor that it compiles for."""
    sources = sorted(pathlib.Path(__file__).parents[1].rglob("*.py"))
    versions: tuple[str, ...] = sys.version, jax.__version__, jaxlib.__version__, np.__version__
    versions += (importlib.metadata.version("optax"),)  # for the default of `gradients=True`
    machine = platform.machine(), platform.system(), _processor()
    return checksum(*versions, *machine, *(source.read_bytes() for source in sources))


def _device(device: jax.Device) -> str:
    """Its place and model, and the version of its driver's libraries."""
    return f"{device} {device.device_kind} {device.client.platform_version}"


def _processor() -> str:
    """Its model and all its instruction sets, as unlike machines may share a home folder."""
    with contextlib.suppress(OSError), open("/proc/cpuinfo") as lines:
        first = itertools.takewhile(str.strip, lines)
        return "".join(line for line in first if line.startswith(_PROCESSOR_FACTS))
    return platform.processor() + platform.node()


@functools.cache
def _initialise_lapack() -> None:
    """Lowering would have done so; a loaded program that calls LAPACK crashes without."""
    from jaxlib.cpu import _lapack

    _lapack.initialize()
