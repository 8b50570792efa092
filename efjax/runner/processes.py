"""The devices of a request, and what the processes that own them must agree on."""

from collections.abc import Sequence

import jax
import numpy as np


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
    return np.array(process_allgather(words)).view(np.uint64).ravel().tolist()
