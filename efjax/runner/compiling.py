"""Compiling a run's programs."""

import contextlib
import functools
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np

# Each makes a generation faster on a CPU, and the second also compiles in less time.
_CPU_OPTIONS: dict[str, Any] = {
    "xla_cpu_prefer_vector_width": 512,
    "xla_cpu_use_fusion_emitters": False,
}


@functools.cache
def tuned_jit(function: Callable[..., Any]) -> Any:
    """`jax.jit`, with the compiler options that suit these programs."""
    return jax.jit(function, compiler_options=compiler_options())


@functools.cache
def compiler_options() -> dict[str, Any]:
    """Those of the options that this jaxlib knows; they come and go with its releases."""
    known = {}
    for name, value in _CPU_OPTIONS.items() if jax.default_backend() == "cpu" else ():
        with contextlib.suppress(jax.errors.JaxRuntimeError):
            jax.jit(lambda: 0, compiler_options={name: value}).lower().compile()
            known[name] = value
    return known


def compile_together(*lowered: jax.stages.Lowered) -> list[jax.stages.Compiled]:
    with ThreadPoolExecutor(len(lowered)) as pool:
        return list(pool.map(in_this_precision(lambda program: program.compile()), lowered))


def in_this_precision(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function` for another thread, which `with jax.enable_x64(...)` would not reach."""
    x64 = jax.dtypes.canonicalize_dtype(float) == np.float64

    def wrapped(*arguments: Any) -> Any:
        with jax.enable_x64(x64):
            return function(*arguments)

    return wrapped
