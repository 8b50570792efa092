"""A problem that comes with published settings and, where known, its true front."""

import numbers
from collections.abc import Callable
from typing import Any

import numpy as np
from jaxtyping import Float

from efjax.problems.problem import Problem


class Benchmark(Problem):
    """A built-in problem: a `Problem` with published settings and, where known, its true front.

    `problems.get` builds them. Its functions are module-level ones or partials of them: those
    compare equal, so two copies of a problem share their compiled programs.

    Args:
        objective, lower, upper, name, integer, constraints: As for `Problem`.
        population: The N of an algorithm that sets none.
        evaluations: The budget of a run that sets none.
        front: Maps a number of points to the true front.

    Examples:
        >>> problem = efjax.problems.get("zdt1")
        >>> problem.population, problem.evaluations
        (100, 25000)
    """

    name: str
    population: int
    evaluations: int

    def __init__(
        self,
        objective: Callable[..., Any],
        lower: Any,
        upper: Any,
        *,
        name: str,
        population: int,
        evaluations: int,
        front: Callable[[int], np.ndarray] | None = None,
        integer: Any = False,
        constraints: Callable[..., Any] | None = None,
    ) -> None:
        super().__init__(
            objective, lower, upper, constraints=constraints, integer=integer, name=name
        )
        self.population, self.evaluations, self._front = population, evaluations, front

    def pareto_front(self, points: int | None = None) -> Float[np.ndarray, "points m"]:
        """Computes evenly spread points of the true front, and raises an error if it is not known.

        Args:
            points: About how many. The default is 1,000 for two objectives and 5,000 for more.

        Returns:
            A float64 array, (points, objectives).

        Examples:
            >>> efjax.problems.get("zdt1").pareto_front(50).shape
            (50, 2)
        """
        if self._front is None:
            return super().pareto_front(points)
        objectives = self.objectives
        if points is None:
            points = 1000 if objectives == 2 else 5000
        return self._front(checked_size(self.name, "points", points, minimum=objectives))


def checked_size(problem: str, size: str, value: Any, *, minimum: int) -> int:
    """`value` as an int, or an error that says what to give instead."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < minimum:
        raise ValueError(
            f"{problem} needs `{size}` to be an integer of at least {minimum}, not {value!r}."
        )
    return int(value)
