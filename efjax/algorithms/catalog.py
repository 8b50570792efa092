"""The algorithms by name. Registering one enrols it in the command line and the contract test."""

import functools
import inspect
from collections.abc import Callable
from typing import TypedDict

from efjax import checks
from efjax.framework.algorithm import Algorithm, Built, Settings, recorded

DEFAULT = "auto"
REGISTRY: dict[str, Callable[..., Algorithm]] = {}


class Shared(TypedDict, total=False):
    """The settings that every built-in algorithm hands on to `ensemble`."""

    batch: float
    mutation_eta: float
    mutation_rate: float
    scouts: float


def register(factory: Callable[Settings, Built]) -> Callable[Settings, Built]:
    """Make a factory known by its name, and have it answer a misspelt setting with a hint."""
    parameters = inspect.signature(factory).parameters
    known = [name for name, p in parameters.items() if p.kind is not p.VAR_KEYWORD]
    if len(known) < len(parameters):
        known += list(Shared.__annotations__)

    @functools.wraps(factory)
    def checked(*arguments: Settings.args, **settings: Settings.kwargs) -> Built:
        for name in settings:
            checks.one_of(f"{factory.__name__} setting", name, known, error=TypeError)
        return factory(*arguments, **settings)

    REGISTRY[factory.__name__] = registered = recorded(checked)
    return registered


def names() -> list[str]:
    return sorted(REGISTRY)


def resolve(algorithm: Algorithm | str | None) -> Algorithm:
    """An algorithm from itself, from its name in any letter case, or the default from `None`."""
    if isinstance(algorithm, Algorithm):
        return algorithm
    if algorithm is None or isinstance(algorithm, str):
        name = DEFAULT if algorithm is None else algorithm.lower().replace("-", "_")
        return REGISTRY[checks.one_of("algorithm", name, names())]()
    raise TypeError(
        f"`algorithm` is {algorithm!r}. Pass a name, or call the factory, as in efjax.ef_pd()."
    )
