"""What files of format versions 1 and 2 say of their problem and algorithm, in today's words."""

from typing import Any

import numpy as np

from efjax import framework, operators, selection
from efjax.framework.algorithm import Algorithm
from efjax.identity.settings import describe, first_difference
from efjax.problems.space import Space
from efjax.results.data import Runs, rows_of

Json = dict[str, Any]

EARLIER_DEFAULTS = ("ef_plus",)  # what `algorithm=None` has meant
_PUBLIC = {*framework.__all__, *operators.__all__, *selection.__all__}


def header(stored: Json) -> Json:
    """A checkpoint's header. Its algorithm stays described by the private names of its parts."""
    if stored["version"] > 2:
        return stored
    settings, terms = stored["identity"], stored.get("terms", {"released": True})
    form = terms.get("form")
    if columns := stored.get("constraint_columns"):
        form = [len(settings["problem"]["maximize"]), *columns]
    program = stored.get("program") or {}
    identity = _identity(settings, program.get("digest"), "JAX" if stored["probe"] else "Python")
    settled = bool(columns) or stored.get("settled", False)
    return stored | {
        "identity": identity | {"probe": stored["probe"]},
        "revision": _revision(identity),
        "planned": {name: terms[name] for name in ("evaluations", "workers") if name in terms},
        "values": {"form": form, "settled": settled, "labels": stored.get("labels")},
        "began_in_version": 1 if terms["released"] else 2,
    }


def algorithm_difference(stored: Json, algorithm: Algorithm) -> str | None:
    """How a fitted algorithm differs from the one that an old identity describes."""
    if "described" not in stored or _revision(stored) is not None:
        return None
    return _difference(stored["described"], describe(algorithm), "algorithm")


def cell_identity(settings: Json, result: Runs, space: Space, witness: Any) -> Json:
    """What a study's cell says of its runs, as a checkpoint's header would."""
    if "identity" in settings:
        return settings
    program = settings.get("program")
    identity = _identity(settings, program, "JAX" if program else "Python")
    identity["witness"] = _witness(result, space, witness)
    is_known = "holdings" in settings and not settings["snapshot_every"]
    return settings | {"identity": identity, "revision": _revision(identity) if is_known else 0}


def origin(result: Runs, space: Space, witness: Any) -> Json | None:
    """What a result's problem computed. Of an old result, a row is made the witness."""
    stored = result.origin
    if stored is None or "witness" in stored or "tracer" in stored:
        return stored
    known = {name: stored[name] for name in ("language", "tolerance", "program") if name in stored}
    # It does not show a constraint's value, so a changed one could go unseen.
    return known | {"witness": None if result.constraints else _witness(result, space, witness)}


def _witness(result: Runs, space: Space, witness: Any) -> Json | None:
    x, f = rows_of((result.x, result.f), np.nonzero(np.asarray(result.valid)))
    try:
        rows = space.layout.flatten(x)[:64]
    except ValueError:  # it is of another space
        return None
    found = witness.among(rows, np.pad(f[:64], ((0, 0), (0, 1))), f.shape[1])
    return found and found._asdict()


def _identity(settings: Json, program: str | None, language: str) -> Json:
    """Without the digests that are made otherwise today."""
    described, problem = settings["algorithm"], dict(settings["problem"])
    while "inner" in described and "members" not in described:  # a wrapper of auto's
        described = described["inner"]
    problem.pop("space", None)
    if language == "Python":
        del problem["args"]
    names = "precision", "population", "initial", "initial_values", "record"
    kept = {name: settings[name] for name in names if name in settings}
    if settings["snapshot_every"] is None:  # otherwise it is in generations
        kept["snapshot_every"] = None
    kept |= {"problem": problem, "algorithm": {"name": described["name"]}}
    return {"settings": kept, "described": described, "program": program, "language": language}


def _revision(identity: Json) -> int | None:
    """0 for `auto`, which had no number yet."""
    described = identity["described"]
    return 0 if described["name"] == "auto" and described.get("distinct") else None


def _difference(stored: Any, current: Any, name: str) -> str | None:
    """The first setting that differs. Private classes and fields may have been renamed since."""
    if isinstance(stored, dict) and isinstance(current, dict):
        found = (_difference(stored[key], current[key], key) for key in stored if key in current)
        return next(filter(None, found), None)
    if isinstance(stored, str):  # a function's name was followed by the numbers that it held
        stored = stored.partition("[")[0]
    if name == "type" and not {stored, current} & _PUBLIC:
        return None
    return first_difference(stored, current, name)
