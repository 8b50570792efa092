"""Problems and algorithms from a name, or from file.py:attribute."""

import importlib.util
import inspect
import pathlib
import sys
from types import ModuleType
from typing import Any

from efjax import algorithms, checks, problems
from efjax.framework.algorithm import Algorithm
from efjax.problems import Problem

_MODULES: dict[pathlib.Path, ModuleType] = {}


def load_problem(word: str) -> Problem:
    if not names_a_file(word):
        return problems.get(word)
    found = _attribute(word)
    if callable(found) and _takes(found, {}):
        found = found()
    if not isinstance(found, Problem):
        raise TypeError(
            f"{word} is a {type(found).__name__}. It must be an efjax.Problem(objective, lower, "
            "upper), or a function without arguments that returns one."
        )
    return found


def load_algorithm(word: str, settings: dict[str, Any]) -> Algorithm:
    if not names_a_file(word):
        name = checks.one_of("algorithm", word.lower().replace("-", "_"), algorithms.names())
        return algorithms.REGISTRY[name](**settings)
    found = _attribute(word)
    if settings and not (callable(found) and _takes(found, settings)):
        raise TypeError(f"{word} must be a function that takes {', '.join(settings)}.")
    if callable(found) and _takes(found, settings):
        found = found(**settings)
    if not isinstance(found, Algorithm):
        raise TypeError(
            f"{word} is a {type(found).__name__}. It must be an algorithm, such as "
            "efjax.ef_pd(), or a function that returns one."
        )
    return found


def names_a_file(word: str) -> bool:
    return ":" in word or word.endswith(".py")


def is_users_module(namespace: dict[str, Any]) -> bool:
    return any(vars(module) is namespace for module in _MODULES.values())


def _attribute(word: str) -> Any:
    file, _, name = word.rpartition(":")
    if not file.endswith(".py") or not name:
        raise ValueError(f"Cannot read {word!r}. Name a file and what is in it: beam.py:problem.")
    if not pathlib.Path(file).is_file():
        raise FileNotFoundError(f"There is no file {file}.")
    namespace = vars(_imported(pathlib.Path(file).resolve()))
    if name not in namespace:
        offered = [
            key for key, value in namespace.items() if isinstance(value, Problem | Algorithm)
        ]
        hint = f"It has {', '.join(offered)}." if offered else "Define it at the top level."
        raise ValueError(f"{file} has no {name!r}. {hint}")
    return namespace[name]


def _imported(path: pathlib.Path) -> ModuleType:
    """Import it as a neighbour would, so that it finds its own and a process pool finds it."""
    if path not in _MODULES:
        taken = path.stem in sys.modules or path.stem in sys.stdlib_module_names
        name = f"{path.stem}_{len(_MODULES)}" if taken else path.stem
        spec = importlib.util.spec_from_file_location(name, path)
        assert spec is not None and spec.loader is not None
        _MODULES[path] = sys.modules[name] = importlib.util.module_from_spec(spec)
        sys.path.append(str(path.parent))
        spec.loader.exec_module(_MODULES[path])
    return _MODULES[path]


def _takes(function: Any, settings: dict[str, Any]) -> bool:
    try:
        inspect.signature(function).bind(**settings)
    except (TypeError, ValueError):
        return False
    return True
