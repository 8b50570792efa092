"""All that decides a run's course, apart from its seed, its budget and the problem's functions."""

import dataclasses
import inspect
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from efjax.algorithms.catalog import Shared, resolve
from efjax.framework.algorithm import Algorithm
from efjax.identity.digests import digest, fingerprint, function_name
from efjax.identity.settings import describe, has_foreign_parts, is_built_in
from efjax.identity.traces import trace_digest
from efjax.optimizer.search import Search, Unit
from efjax.optimizer.step import generation, start
from efjax.problems.evaluation import Values
from efjax.runner.identity import Identity
from efjax.runner.plan import Plan
from efjax.runner.steps import SEED
from efjax.version import __version__


def identity_of(plan: Plan) -> Identity:
    """The identity of a plan's runs. Its settings are in the words of the public interface."""
    problem, setup, search = plan.problem, plan.setup, plan.search
    box, leaves = setup.space.box, setup.space.layout.leaves
    rounded, known = box.rounded(), setup.starts.values is not None
    outlines = [
        (a.kind, a.shape, describe(a.detail) if a.kind == "choice" else a.grid or 0) for a in leaves
    ]
    algorithm = resolve(setup.algorithm)
    arguments = _arguments(algorithm)
    settings = {
        "precision": str(jnp.result_type(float)),
        "problem": {
            "name": problem.name or (function_name(problem.objective) if problem.host else None),
            "variables": box.size,
            "bounds": digest((rounded.lower, rounded.upper)),
            "integer": digest(np.array(setup.space.integer)),
            "space": fingerprint([box.lower, box.upper, box.flags, outlines]),
            "maximize": list(setup.directions),
            "names": list(setup.form.names or ()),
            "constrained": search.constrained,
            "tolerance": describe(search.tolerance),
            "args": digest(_numbers_in(problem.args) if problem.host else problem.args),
            "noisy": problem.noisy,
            "repair": problem.repair is not None,
        },
        "algorithm": {"name": algorithm.name} | {k: describe(v) for k, v in arguments.items()},
        "population": search.population,
        "initial": digest(search.initial),
        "initial_values": digest((setup.anchored[1], setup.known_values()[:3]) if known else None),
        "snapshot_every": plan.snapshot_every,
        "record": plan.record,
    }
    if has_foreign_parts(arguments):  # another JAX or efjax traces the same code otherwise
        tracer = f"jax {jax.__version__}, efjax {__version__}, revision {algorithm.revision}"
        settings["the algorithm's program"] = {tracer: _program(plan)}
    return Identity(problem, plan.objective, plan.verify, settings, search.algorithm)


def _arguments(algorithm: Algorithm) -> dict[str, Any]:
    """Those of the efjax function that built it; failing one, the algorithm itself."""
    call = next((call for call in algorithm.calls if is_built_in(call.factory)), None)
    if call is None:
        return {"parts": algorithm}
    bound = inspect.signature(call.factory).bind(*call.arguments, **call.settings)
    bound.apply_defaults()
    named: dict[str, Any] = dict.fromkeys(Shared.__annotations__) | bound.arguments
    named |= named.pop("shared", {})
    del named["population"]  # the problem may have set it
    return {k: np.float32(v) if type(v) in (int, float) else v for k, v in named.items()}


def _numbers_in(args: Any, depth: int = 3) -> list[Any]:
    """Those near the top of a Python objective's `args`, which may be any graph of objects."""
    if type(args) in (dict, list, tuple) and depth:
        items = [args[key] for key in sorted(args, key=repr)] if type(args) is dict else args
        return [number for item in items for number in _numbers_in(item, depth - 1)]
    return [args] if issubclass(type(args), int | float | np.ndarray | np.number) else []


def _program(plan: Plan) -> str:
    """A digest of what an algorithm with the user's own parts computes in a generation."""

    def evaluate(x: Unit, noise: Any) -> tuple[Unit, Values]:
        f, g, h = (jnp.tile(x[:, :1], width) for width in plan.setup.form[:3])
        return x, Values(f, g, h)

    def two_steps(search: Search) -> Any:
        return generation(search, evaluate, start(search, evaluate, SEED)[0])

    with jax.enable_x64(plan.setup.x64):
        search = dataclasses.replace(plan.search, front=None, preference=None, narrowing=None)
        traced = jax.make_jaxpr(lambda: two_steps(search))()
    return trace_digest(traced.jaxpr, traced.consts)[0]
