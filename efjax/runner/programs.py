"""Compiled programs, found by their function and shapes, in a cache of bounded size."""

import collections
import contextlib
import functools
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import numpy as np

from efjax.runner import program_store

# Each holds up to a thousand memory maps, of the 65,530 that Linux allows a process.
MOST_PROGRAMS = 48
# Each makes a generation faster on a CPU, and the last two also compile in less time.
_CPU_OPTIONS: dict[str, Any] = {
    "xla_cpu_prefer_vector_width": 512,
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED",  # fewer changes of thread
}
_SERIAL = {"xla_disable_hlo_passes": "cpu-parallel-task-assigner"}
_SETTINGS = (  # those of JAX that change what a function is traced to
    "jax_enable_x64",
    "jax_default_matmul_precision",
    "jax_threefry_partitionable",
    "jax_default_prng_impl",
)

_recent: collections.OrderedDict[Any, Any] = collections.OrderedDict()
_lock = threading.Lock()


class Program(NamedTuple):
    """It compiles in the background, and its first call waits for that."""

    outputs: Any  # their shapes
    compiled: Future[jax.stages.Compiled]

    def __call__(self, *arguments: Any) -> Any:
        return self.compiled.result()(*arguments)

    @property
    def bytes(self) -> int:
        """What the compiler says that a call needs on each device."""
        stats = self.compiled.result().memory_analysis()
        if stats is None:
            return 0
        return stats.temp_size_in_bytes + stats.argument_size_in_bytes + stats.output_size_in_bytes


def program(
    function: Callable[..., Any],
    *arguments: Any,
    given: tuple[Any, ...] = (),
    devices: Sequence[jax.Device],
    outputs: jax.sharding.Sharding | None = None,
    lasting: bool = False,
    backward: bool = False,
    serial: bool = False,
    donated: int | None = None,
) -> Program:
    """`function(*given, *arguments)`, compiled for the shapes of `arguments`.

    Args:
        devices: Where it runs.
        outputs: The sharding of all outputs, on a mesh. The arguments' own shardings then count.
        lasting: Whether to keep it on disk too: only if no Python code but efjax's goes into it.
        backward: Whether most of its time goes to gradients, which XLA's newer emitters speed up.
        serial: Whether each kernel on a CPU is to stay on one thread.
        donated: The place of an argument whose memory a call may use for its outputs.
    """

    def outline(array: Any) -> jax.ShapeDtypeStruct:
        sharding = array.sharding if outputs else jax.sharding.make_single_device_sharding(*devices)
        return jax.ShapeDtypeStruct(array.shape, array.dtype, sharding=sharding)

    shapes = jax.tree.map(outline, arguments)
    leaves, structure = jax.tree.flatten(shapes)
    settings = tuple(jax.config.values.get(name) for name in _SETTINGS)

    def build() -> Program:
        options, path = dict(compiler_options(devices[0].platform)), None
        if backward:
            options.pop("xla_cpu_use_fusion_emitters", None)
        if serial:
            options |= _known_cpu_options(*_SERIAL.items())
        if lasting:
            outlines = [f"{leaf.dtype}{leaf.shape}" for leaf in leaves]
            identity = function, given, structure, outlines, settings, options, donated
            path = program_store.path(devices, *identity)
        compiled: Future[Any] = Future()
        if path and (stored := program_store.load(path, shapes, devices)):
            compiled.set_result(stored)
            return Program(stored.out_info, compiled)
        # JAX keeps a program as long as its function lives, so each gets a function of its own.
        fresh: Any = functools.partial(function, *given)
        inner = given[0] if given else None  # a step that `function` maps names the program
        fresh.__name__ = getattr(inner, "__name__", function.__name__)
        jit = jax.jit(
            fresh, out_shardings=outputs, donate_argnums=donated, compiler_options=options
        )
        lowered = jit.lower(*shapes)
        pool = ThreadPoolExecutor(1, "efjax-compile")
        compiled = pool.submit(in_this_precision(lowered.compile))
        if path:
            pool.submit(program_store.save, path, compiled)
        pool.shutdown(wait=False)
        return Program(lowered.out_info, compiled)

    key = function, given, structure, tuple(leaves), settings, backward, serial, donated
    found = _cached(key, build)
    if found.compiled.done() and found.compiled.exception():  # memory may have been freed since
        _recent.pop(key, None)
        return _cached(key, build)
    return found


def jitted(function: Callable[..., Any], *arguments: Any, given: tuple[Any, ...] = ()) -> Any:
    """`function(*given, *arguments)` under `jit`, for arguments that may be traced."""
    leaves, structure = jax.tree.flatten(arguments)
    key = function, given, structure, tuple(map(jax.typeof, leaves))
    return _cached(key, lambda: jax.jit(functools.partial(function, *given)))(*arguments)


def compiler_options(platform: str | None = None) -> dict[str, Any]:
    """The options that `minimize` gives XLA, for your own `jax.jit` around `run` or `Optimizer`.

    On a CPU they shorten both the compiling and the run. Other platforms need none.

    Args:
        platform: Such as "cpu" or "gpu"; by default that of JAX's default device.

    Returns:
        A new dict for `jax.jit(..., compiler_options=)`, which only the outermost `jit` may have.

    Example:
        >>> double = jax.jit(lambda x: 2 * x, compiler_options=efjax.compiler_options())
        >>> int(double(21))
        42
    """
    if (platform or jax.default_backend()) != "cpu":
        return {}
    return dict(_known_cpu_options(*_CPU_OPTIONS.items()))


@functools.cache
def _known_cpu_options(*options: tuple[str, Any]) -> dict[str, Any]:
    """Those that this jaxlib knows; they come and go with its releases."""
    known = {}
    for name, value in options:
        with (
            contextlib.suppress(Exception),
            jax.default_device(jax.local_devices(backend="cpu")[0]),
        ):
            jax.jit(lambda: 0, compiler_options={name: value}).lower().compile()
            known[name] = value
    return known


def in_this_precision(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function` for another thread, which `with jax.enable_x64(...)` would not reach."""
    x64 = jax.dtypes.canonicalize_dtype(float) == np.float64

    def wrapped(*arguments: Any) -> Any:
        with jax.enable_x64(x64):
            return function(*arguments)

    return wrapped


def _cached(key: Any, build: Callable[[], Any]) -> Any:
    with _lock:
        found = _recent.pop(key, None)
    found = found or build()
    with _lock:
        _recent[key] = found
        while len(_recent) > MOST_PROGRAMS:
            _recent.popitem(last=False)
    return found
