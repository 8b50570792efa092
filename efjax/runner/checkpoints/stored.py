"""A checkpoint's file as it is found, and what it says of how its runs began."""

import dataclasses
import os
from typing import Any, NamedTuple

import numpy as np

from efjax import storage
from efjax.algorithms.catalog import DEFAULT, resolve
from efjax.algorithms.moead import RELEASED_DEFAULTS
from efjax.optimizer.setup import Setup
from efjax.problems.evaluation import OutputSpec
from efjax.storage import FileFormatError, Path

DEFAULTS = ("ef_plus", DEFAULT)  # all that `algorithm=None` has meant


class Stored(NamedTuple):
    header: dict[str, Any]
    arrays: dict[str, np.ndarray]


def read(path: Path) -> Stored | None:
    """In today's format, whatever its own."""
    if os.path.isdir(path):
        raise FileFormatError(f"{path} is a folder. Name a file, such as 'run.ckpt'.")
    if not os.path.exists(path):
        return None
    found = Stored(*storage.read(path, "checkpoint"))
    return _from_version_1(found) if found.header["version"] == 1 else found


def default_name(file: Stored | None) -> str:
    """What `algorithm=None` means: the default that wrote the file."""
    name = file and file.header["identity"]["algorithm"].get("name")
    return name if name in DEFAULTS else DEFAULT  # type: ignore[return-value]


def terms(setup: Setup) -> dict[str, Any]:
    """What shaped the algorithm, and may be otherwise when the run is resumed."""
    own = {name: getattr(setup, name) for name in ("evaluations", "workers", "released")}
    return own | (
        {"form": setup.form, "first_size": setup.search.first_size} if setup.python else {}
    )


def as_begun(setup: Setup, file: Stored | None) -> Setup:
    if file is None:
        return setup
    begun = dict(file.header["terms"])
    algorithm = resolve(setup.algorithm or default_name(file))
    if begun["released"] and algorithm.calls:
        factory, arguments, settings = algorithm.calls[0]
        algorithm = factory(*arguments, **RELEASED_DEFAULTS.get(algorithm.name, {}) | settings)
    if "form" in begun:
        parts: Any = (tuple(part) if isinstance(part, list) else part for part in begun["form"])
        form = OutputSpec(*parts)
        fits = setup.python and form.objectives == setup.form.objectives
        begun["form"] = form if fits and setup.form.names in (None, form.names) else setup.form
    if not setup.python:
        begun.pop("first_size", None)
    return dataclasses.replace(setup, algorithm=algorithm, **begun)


def _from_version_1(file: Stored) -> Stored:
    header, begun = dict(file.header), dict[str, Any](released=True)
    identity = header["identity"] = dict(header["identity"])
    identity["algorithm"] = _in_todays_words(identity["algorithm"])
    if columns := header.get("constraint_columns"):
        begun["form"], header["settled"] = [len(identity["problem"]["maximize"]), *columns], True
    return Stored(header | {"terms": begun}, file.arrays)


def _in_todays_words(settings: Any) -> Any:
    if not isinstance(settings, dict):
        return settings
    renamed = {name: _in_todays_words(value) for name, value in settings.items()}
    if renamed.get("type") == "Breeder":
        renamed |= {"type": "Competitor", "draws_with": renamed.pop("circle", None)}
    if "members" in renamed and "scouts" in renamed:
        share, _ = renamed.pop("scouts"), renamed.pop("scouting", None)
        for member in renamed["members"].values():
            if isinstance(member, dict) and member["name"] == "scouts":
                member["set_aside"] = share
    return renamed
