import collections
import gc
import os
import pathlib
import subprocess
import sys
import tempfile
import textwrap
import warnings

import jax
import pytest

os.environ.setdefault("MPLBACKEND", "Agg")
os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")  # child processes share a GPU

# Most tests are short runs of new programs, so they take half the time without LLVM's optimiser.
os.environ.setdefault("USERS_XLA_FLAGS", os.environ.get("XLA_FLAGS", ""))
os.environ["XLA_FLAGS"] = os.environ["USERS_XLA_FLAGS"] + " --xla_backend_optimization_level=0"
os.environ["XLA_FLAGS"] += " --xla_cpu_parallel_codegen_split_count=1"  # the cores are all busy
if jax.__version_info__ <= (0, 10, 2):  # later ones refuse the flag
    os.environ["XLA_FLAGS"] += " --xla_cpu_use_fusion_emitters=false"
jax.config.update("jax_traceback_in_locations_limit", 0)  # pytest's stacks are deep
jax.config.update("jax_include_full_tracebacks_in_locations", False)
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # each child would compile the package anew
gc.set_threshold(200_000, 20, 100)  # tracing makes many objects, and collecting took a tenth

TESTS = pathlib.Path(__file__).parent
LONGEST = {"test_contract", "test_docs", "test_examples", "test_release", "test_devices"}
if "EFJAX_CACHE" not in os.environ:  # the workers and their children share compiled programs
    _programs = tempfile.TemporaryDirectory(prefix="efjax-tests-", ignore_cleanup_errors=True)
    os.environ["EFJAX_CACHE"] = _programs.name


def pytest_collection_modifyitems(items):
    """The longest files go first, so that the workers end together."""
    items.sort(key=lambda item: item.path.stem not in LONGEST)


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


@pytest.fixture
def recwarn(recwarn):
    """The collector may free an earlier test's sockets and files at any time."""
    warnings.simplefilter("ignore", ResourceWarning)
    return recwarn


@pytest.fixture
def optimised(monkeypatch):
    """efjax's programs compile as they do for a user, and so round as they do there."""
    from efjax.runner import programs

    options = programs.compiler_options() | {"xla_backend_optimization_level": 3}
    monkeypatch.setattr(programs, "compiler_options", lambda platform=None: options)
    monkeypatch.setattr(programs, "_recent", collections.OrderedDict())


@pytest.fixture
def python(tmp_path):
    """Starts Python code in a new process, in `tmp_path`. None outlives the test."""
    children = []

    def start(code, *arguments, **variables):
        shared = {"PYTHONPATH": os.pathsep.join(map(str, (TESTS.parent, TESTS)))}
        code = f"import gc; gc.set_threshold{gc.get_threshold()}\n" + textwrap.dedent(code)
        command = [sys.executable, "-c", code, *map(str, arguments)]
        children.append(
            subprocess.Popen(command, cwd=tmp_path, env=os.environ | shared | variables)
        )
        return children[-1]

    yield start
    for child in children:
        child.kill()
        child.wait()
