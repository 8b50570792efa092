"""`help` on a public name says what it does, takes and returns, and its example runs."""

import doctest
import importlib.util
import inspect
import re

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import pytest

import efjax

MODULES = ("problems", "algorithms", "study", "points", "framework", "operators", "selection")
# The methods of other classes are hooks that an ensemble calls, and a user at most overrides.
CALLED_BY_USERS = {"AskTell", "Benchmark", "Optimizer", "Problem", "Result", "Study", "Table"}
# efjax makes these and hands them over, or they are only subclassed.
NEED_NO_EXAMPLE = {"Algorithm", "Allocation", "Mating", "Selection"}
NEED_NO_EXAMPLE |= {"Claims", "Feedback", "Outcome", "Parents", "Ranked", "Traits"}
NOT_CONSTRUCTED = {"Result", "Study"}


def public_callables():
    found = {}
    for module in ("efjax", *(f"efjax.{name}" for name in MODULES)):
        imported = importlib.import_module(module)
        for name in imported.__all__:
            if callable(value := getattr(imported, name)):
                found.setdefault(value, f"{module}.{name}")
    for cls, path in list(found.items()):
        if cls.__name__ in CALLED_BY_USERS:
            for name, method in inspect.getmembers(cls, inspect.isroutine):
                if not name.startswith(("_", "tree_")) and name not in getattr(
                    cls, "_INTERNAL", ()
                ):
                    found.setdefault(method, f"{path}.{name}")
    if importlib.util.find_spec("optuna"):
        found[efjax.integrations.OptunaSampler] = "efjax.integrations.OptunaSampler"
    return {path: value for value, path in found.items() if not inspect.ismethoddescriptor(value)}


PUBLIC = public_callables()


def described(text):
    """The names that the sections `Args` and `Attributes` have an entry for."""
    sections = re.findall(r"^(?:Args|Attributes):\n((?:    .*\n?)+)", text, re.MULTILINE)
    entries = re.findall(r"^    ([*\w][*\w, ]*):", "".join(sections), re.MULTILINE)
    return set(re.findall(r"\w+", " ".join(entries)))


def faults(value):
    text, name = inspect.cleandoc(value.__doc__ or ""), value.__name__
    if not text:
        yield "no docstring"
    if inspect.isclass(value) and issubclass(value, Exception):
        return
    signature = inspect.signature(value)
    arguments = set(signature.parameters) - {"self"}
    if name not in NOT_CONSTRUCTED and (missing := arguments - described(text)):
        yield f"does not describe {sorted(missing)}"
    if not inspect.isclass(value):
        if stale := described(text) - arguments:
            yield f"has no argument {sorted(stale)}"
        if signature.return_annotation is not None and not re.search("^Returns", text, re.M):
            yield "does not say what it returns"
    if ">>>" not in text and name not in NEED_NO_EXAMPLE:
        yield "no example"


def test_every_public_callable_is_described():
    assert [f"{path}: {fault}" for path, value in PUBLIC.items() for fault in faults(value)] == []


def test_every_algorithm_cites_its_paper():
    for name in efjax.algorithms.names():
        assert name not in efjax.__all__ or "References:" in getattr(efjax, name).__doc__, name


@pytest.mark.parametrize(
    "path", [p for p, value in PUBLIC.items() if ">>>" in (value.__doc__ or "")]
)
@pytest.mark.filterwarnings("error::efjax.SearchWarning")
def test_an_example_runs(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    registry = dict(efjax.algorithms.REGISTRY)
    given = {"efjax": efjax, "np": np, "jax": jax, "jnp": jnp}
    example = doctest.DocTestParser().get_doctest(PUBLIC[path].__doc__, given, path, path, 0)
    try:
        assert (
            not doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS)
            .run(example)
            .failed
        )
    finally:
        plt.close("all")
        for name in efjax.algorithms.REGISTRY.keys() - registry.keys():
            del efjax.algorithms.REGISTRY[name]


def test_tab_completion_offers_what_is_documented():
    problem = efjax.problems.get("zdt1", variables=2)
    result = efjax.minimize(problem, efjax.moead(10), evaluations=100)
    offered = {name for name in dir(result) if not name.startswith("_")}
    fields = {name for name in offered if not callable(getattr(result, name))}
    assert fields == described(inspect.getdoc(efjax.Result)) | {"shape"}
    assert {"front", "pick", "plot", "save"} < offered
    for value in problem, result:
        assert all(hasattr(value, name) and name not in dir(value) for name in value._INTERNAL)
