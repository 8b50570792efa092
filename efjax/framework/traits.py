"""All that an algorithm may know of a problem before the first evaluation."""

from typing import NamedTuple

from efjax.kinds import Kinds


class Traits(NamedTuple):
    """The sizes, kinds and budget of a problem, which `Algorithm.adapted` gets.

    Attributes:
        variables, objectives: Their numbers, d and m.
        population: The N that an algorithm gets unless it has its own.
        kinds: The variables that are no bounded reals.
        constraints, equalities: The numbers of inequalities and of equalities.
        noisy: Whether two evaluations of one candidate may differ.
        evaluations: The budget, if there is one. A run may be continued past it.
        workers: How many evaluations an executor makes at a time.
        python: Whether the objective is called on the host, and so may be costly.
        starts: The user's first rows that are still to be evaluated.
    """

    variables: int
    objectives: int
    population: int  # the N that an algorithm gets unless it has its own
    kinds: Kinds = ()
    # A Python objective shows these two only with its first values, so the population and the
    # first sample must not depend on them.
    constraints: int = 0
    equalities: int = 0
    noisy: bool = False
    evaluations: int | None = None  # the budget, if there is one; a run may be continued past it
    workers: int = 1  # how many evaluations an executor makes at a time
    python: bool = False  # whether the objective is called on the host, and so may be costly
    starts: int = 0  # the user's first rows that are still to be evaluated

    @property
    def constrained(self) -> bool:
        return self.constraints + self.equalities > 0
