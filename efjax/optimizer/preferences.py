"""`within=` and `wish=`, from the user's words to arrays."""

from typing import Any

import jax.numpy as jnp
import numpy as np

from efjax.framework.algorithm import Algorithm
from efjax.framework.traits import Traits
from efjax.problems.evaluation import OutputSpec, default_names
from efjax.results.choice import per_objective
from efjax.selection.region import Preference
from efjax.trees import is_traced

NARROWING = 0.2  # of the budget
ASSUMED_BUDGET = 200  # where none is given, evaluations are likely to be dear


def read_preference(within: Any, wish: Any, form: OutputSpec, python: bool) -> Preference | None:
    """Returns the checked preference, in the user's units and signs; `None` without any."""
    if within is None and wish is None:
        return None
    if form.objectives == 1:
        raise ValueError(
            "`within` and `wish` choose a part of a front, and one objective has none. Drop them."
        )

    def point(argument: str, values: Any) -> Any:
        names = default_names(form.objectives)
        # A Python objective may show its names only after `f1` has been accepted.
        if form.names and not (python and hasattr(values, "keys") and {*values.keys()} <= {*names}):
            names = form.names
        try:
            return per_objective(argument, {} if values is None else values, names, np.nan)
        except ValueError as error:
            if python and not form.names:
                error.add_note("To use names of your own, list them as `objectives=`.")
            raise

    wishes = [point("wish", each) for each in (wish if _lists_points(wish) else [wish])]
    if len(wishes) > 1 and not is_traced(wishes) and np.isnan(wishes).all(axis=1).any():
        raise ValueError(f"Each point of `wish` must name an objective, but it is {wish!r:.200}.")
    return Preference(point("within", within), (jnp if is_traced(wishes) else np).stack(wishes))


def narrowing(traits: Traits) -> float:
    """Returns the evaluations in which a search closes in from the whole front on the region."""
    return NARROWING * (traits.evaluations or ASSUMED_BUDGET)


def refuse_unless_steerable(algorithm: Algorithm) -> None:
    if not algorithm.is_steerable:
        raise ValueError(
            f"{algorithm.name} cannot be steered by `within` or `wish`. Use the default algorithm; "
            "or write the limits as constraints, or choose afterwards with result.pick(within=...)."
        )


def _lists_points(wish: Any) -> bool:
    if isinstance(wish, list | tuple):
        return len(wish) > 0 and (isinstance(wish[0], dict | list | tuple) or np.ndim(wish[0]) > 0)
    return not hasattr(wish, "keys") and np.ndim(wish) == 2 and len(wish) > 0
