"""A run that began in format version 1 goes on by the conventions of that release."""

import dataclasses
import functools
from typing import Any

import jax
import numpy as np

from efjax.algorithms.catalog import resolve
from efjax.optimizer.setup import Setup
from efjax.problems.box import Box

# Defaults that have changed since.
RELEASED_DEFAULTS = {"moead_dra": {"batch": 0.2, "replacements": None}}


class SetupOfVersion1(Setup):
    """Candidates are placed in the working precision, and repeats are evaluated again."""

    keeps_shortfall = False  # type: ignore[assignment]
    avoids_repeats = False  # type: ignore[assignment]

    @functools.cached_property
    def x64(self) -> bool:
        return bool(jax.dtypes.canonicalize_dtype(float) == np.float64)

    @functools.cached_property
    def anchored(self) -> tuple[Box, Any]:
        box, dtype = self.space.box.rounded(), jax.dtypes.canonicalize_dtype(float)
        return box, box.encode(self.starts.rows.astype(dtype)).astype(dtype)

    def place(self, unit: np.ndarray) -> np.ndarray:
        return np.array(_place(self.anchored[0], unit), np.float64)


def setup(today: Setup, header: dict[str, Any]) -> Setup:
    """The setup by which a checkpoint's runs go on."""
    if header.get("began_in_version") != 1:
        return today
    algorithm = resolve(today.algorithm)
    if algorithm.calls and algorithm.name in RELEASED_DEFAULTS:
        factory, arguments, settings = algorithm.calls[-2:][0]
        algorithm = factory(*arguments, **RELEASED_DEFAULTS[algorithm.name] | settings)
    fields: Any = {field.name: getattr(today, field.name) for field in dataclasses.fields(today)}
    return SetupOfVersion1(**fields | {"algorithm": algorithm})


def marks(setup: Setup) -> dict[str, Any]:
    """What a checkpoint's header must say for `setup` to find this one again."""
    return {"began_in_version": 1} if isinstance(setup, SetupOfVersion1) else {}


_place = jax.jit(Box.place)
