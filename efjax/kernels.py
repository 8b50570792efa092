"""Control over how XLA divides a program into kernels on a CPU."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp

T = TypeVar("T")


def unfused(function: Callable[..., T], *arguments: Any) -> T:
    """Returns `function(*arguments)`, on a CPU from kernels that hold nothing else.

    XLA fuses arithmetic with the gathers and concatenations around it, and a CPU cannot vectorise
    such a kernel. An `optimization_barrier` is gone before XLA fuses, but a branch is not. A GPU
    gains from fusing, and would wait for the host at a branch.
    """
    function = jax.jit(function)  # traced once for all its uses here

    def never(*arguments: Any) -> T:
        return jax.tree.map(jnp.zeros_like, jax.eval_shape(function, *arguments))

    def in_a_branch(*arguments: Any) -> T:
        always = jax.lax.optimization_barrier(jnp.int32(1))
        return jax.lax.switch(always, (never, function), *arguments)

    return jax.lax.platform_dependent(*arguments, cpu=in_a_branch, default=function)
