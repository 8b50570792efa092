"""The folders that the commands write to."""

import contextlib
import os
import pathlib
import tempfile

import jax
import platformdirs
from jax.experimental.compilation_cache import compilation_cache

WORTH_CACHING = 0.1  # seconds; JAX's own threshold of 1 would leave out most of our programs


def prepare_output(folder: pathlib.Path) -> None:
    """Find out now, not after the runs, whether their results can be kept."""
    try:
        _make_writable(folder, 0o777)
    except OSError as error:
        raise OSError(f"Cannot write to the folder {folder}: {error.strerror}.") from None


def use_compile_cache() -> None:
    """Keep compiled programs between commands, in JAX's folder if it has been given one."""
    if "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS" not in os.environ:
        jax.config.update("jax_persistent_cache_min_compile_time_secs", WORTH_CACHING)
    if jax.config.values["jax_compilation_cache_dir"] is not None:
        return
    folder = platformdirs.user_cache_path("efjax", appauthor=False) / "programs"
    with contextlib.suppress(OSError):  # without a cache, commands only start more slowly
        _make_writable(folder, 0o700)
        folder.chmod(0o700)  # whoever can write here can run code as this user
        compilation_cache.set_cache_dir(str(folder))


def _make_writable(folder: pathlib.Path, mode: int) -> None:
    folder.mkdir(mode, parents=True, exist_ok=True)
    tempfile.TemporaryFile(dir=folder).close()
