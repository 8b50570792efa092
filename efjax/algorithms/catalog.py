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
    """Makes an algorithm known by name, to `minimize`, `compare`, `sweep` and the command line.

    Args:
        factory: A function from settings to an `Algorithm`. Its own name is the one registered, and
            it must work without arguments.

    Returns:
        The factory, which now answers a misspelt setting with a hint.

    Examples:
        >>> @efjax.algorithms.register
        ... def small_nsga2(population=20):
        ...     return efjax.nsga2(population)
        >>> "small_nsga2" in efjax.algorithms.names()
        True
    """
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
    """Lists the algorithms that can be given by name.

    Returns:
        The names, in alphabetical order.

    Examples:
        >>> efjax.algorithms.names()[:3]
        ['auto', 'bce', 'ccmo']
    """
    return sorted(REGISTRY)


def resolve(algorithm: Algorithm | str | None) -> Algorithm:
    """Turns whatever `minimize` takes as its `algorithm` into an algorithm.

    Args:
        algorithm: An algorithm, its name in any letter case, or `None` for the default.

    Returns:
        The algorithm. One that was named has its default settings.

    Examples:
        >>> efjax.algorithms.resolve("EF-PD")
        ef_pd()
    """
    if isinstance(algorithm, Algorithm):
        return algorithm
    if algorithm is None or isinstance(algorithm, str):
        name = DEFAULT if algorithm is None else algorithm.lower().replace("-", "_")
        return REGISTRY[checks.one_of("algorithm", name, names())]()
    raise TypeError(
        f"`algorithm` is {algorithm!r}. Pass a name, or call the factory, as in efjax.ef_pd()."
    )
