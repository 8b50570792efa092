import os
import pathlib
import subprocess
import sys
import textwrap

import jax
import pytest

os.environ.setdefault("MPLBACKEND", "Agg")
os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")  # child processes share a GPU

TESTS = pathlib.Path(__file__).parent


@pytest.fixture
def compilations():
    """A list that gains an item whenever XLA compiles a program."""
    events = []

    def listen(event, seconds, **details):
        if event.endswith("backend_compile_duration"):
            events.append(details)

    jax.monitoring.register_event_duration_secs_listener(listen)
    yield events
    jax.monitoring.unregister_event_duration_listener(listen)


@pytest.fixture(scope="session")
def compile_cache(tmp_path_factory):
    return tmp_path_factory.mktemp("compile_cache")


@pytest.fixture
def python(tmp_path, compile_cache):
    """Starts Python code in a new process, in `tmp_path`. None outlives the test."""
    children = []

    def start(code, *arguments, **variables):
        shared = {
            "PYTHONPATH": os.pathsep.join(map(str, (TESTS.parent, TESTS))),
            "JAX_COMPILATION_CACHE_DIR": str(compile_cache),
            "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
        }
        command = [sys.executable, "-c", textwrap.dedent(code), *map(str, arguments)]
        children.append(
            subprocess.Popen(command, cwd=tmp_path, env=os.environ | shared | variables)
        )
        return children[-1]

    yield start
    for child in children:
        child.kill()
        child.wait()
