"""The user's functions, and how they are called."""

import inspect
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import PRNGKeyArray, PyTree

from efjax.problems.box import Rows
from efjax.problems.layout import Layout

Function = Callable[..., Any]


class Functions(NamedTuple):
    objective: Function
    constraints: Function | None
    equalities: Function | None
    repair: Function | None
    args: PyTree
    noisy: bool | str

    def by_role(self) -> list[tuple[str, Function | None]]:
        return list(zip(self._fields[:3], self[:3], strict=True))

    def arguments(self, x: PyTree, noise: Any) -> tuple[Any, ...]:
        """What the objective and the constraints are called with."""
        arguments = (x,) if self.args is None else (x, self.args)
        return (*arguments, noise) if self.noisy else arguments

    def check_signatures(self) -> None:
        """After a TypeError: raises a clearer one if a function cannot take its arguments."""
        expected = self._replace(args=None if self.args is None else "args").arguments("x", "key")
        for role, function in self.by_role():
            if function is None or _accepts(function, len(expected)):
                continue
            if _accepts(function, len(expected) + 1):
                remedy = (
                    "For data as a second argument, give the problem `args=`; for a random key as "
                    "the last, noisy=True. Bind anything else with functools.partial."
                )
            elif self.noisy:
                remedy = (
                    "With `noisy`, the last is a random key, or for a Python function a NumPy "
                    "generator. Add that parameter, even if the noise comes from elsewhere."
                )
            else:
                remedy = "Give it those parameters. All variables arrive in the one `x`."
            raise TypeError(
                f"The {role} takes {inspect.signature(function)}, but is called with "
                f"({', '.join(expected)}). {remedy}"
            )

    def repaired(self, x: PyTree, layout: Layout) -> Rows:
        """The repaired candidate as a row. `repair` gets `args` too if it needs two arguments."""
        assert self.repair is not None
        output = self.repair(x) if _accepts(self.repair, 1) else self.repair(x, self.args)
        if output is None:
            raise ValueError("The repair returned None. Add a `return` of the candidate.")
        try:
            return layout.flatten(output)
        except ValueError as error:
            raise ValueError(f"`repair` must return a candidate like its own. {error}") from None


def _accepts(function: Function, count: int) -> bool:
    """Whether `function` can be called with that many arguments, as far as it tells."""
    try:
        inspect.signature(function).bind(*[None] * count)
    except TypeError:
        return False
    except ValueError:  # a built-in function has no signature
        pass
    return True


def noise_seeds(noisy: bool | str, key: PRNGKeyArray | None, count: int) -> list[Any]:
    """For each call of a Python function, the seed of its generator."""
    if not noisy or key is None:
        return [None] * count
    seeds = np.random.SeedSequence(jax.random.key_data(key).tolist()).spawn(count)
    return seeds[:1] * count if noisy == "common" else seeds


def checked_noisy(noisy: Any) -> bool | str:
    if isinstance(noisy, str) and noisy != "common":
        raise ValueError(f"`noisy` must be True, False or 'common', not {noisy!r}.")
    return noisy if isinstance(noisy, str) else bool(noisy)
