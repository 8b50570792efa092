"""The devices of a request, and what the processes that own them must agree on."""

import contextlib
from collections.abc import Iterator, Sequence

import jax
import numpy as np

_FAILED = 2**64 - 1


class FailedElsewhere(RuntimeError):
    """Another process has given up."""


def device_list(devices: Sequence[jax.Device] | None) -> list[jax.Device]:
    """The user's choice, checked; by default all that JAX has."""
    chosen = jax.devices() if devices is None else list(np.ravel(np.array(devices, object)))
    if not chosen or not all(isinstance(device, jax.Device) for device in chosen):
        raise TypeError(f"`devices` is {devices!r}. Give a list, such as jax.devices()[:2].")
    owners = {device.process_index for device in chosen}
    if owners not in ({jax.process_index()}, set(range(jax.process_count()))):
        raise ValueError("`devices` must be this process's own, or include some of every process.")
    return chosen


def are_several(devices: Sequence[jax.Device]) -> bool:
    return len({device.process_index for device in devices}) > 1


def leads(devices: Sequence[jax.Device]) -> bool:
    """Whether this process is the one that writes files for the runs on these devices."""
    return jax.process_index() == min(device.process_index for device in devices)


def gather(number: int, devices: Sequence[jax.Device]) -> list[int]:
    """Every process's number. It returns once all of them have called it."""
    if not are_several(devices):
        return [number]
    from jax.experimental.multihost_utils import process_allgather

    words = np.array([number], np.uint64).view(np.uint32)  # without x64, JAX has 32 bits
    numbers = np.array(process_allgather(words)).view(np.uint64).ravel().tolist()
    if _FAILED in numbers and number != _FAILED:
        raise FailedElsewhere(f"Process {numbers.index(_FAILED)} failed; its output has the cause.")
    return numbers


@contextlib.contextmanager
def together(devices: Sequence[jax.Device]) -> Iterator[None]:
    """A block that fails in all processes if it fails in one, where they would wait for ever."""
    try:
        yield
    except FailedElsewhere:
        raise
    except Exception:
        gather(_FAILED, devices)  # it meets the others at whichever `gather` they come to next
        raise
    gather(0, devices)
