"""What a selection is: a population, and the rule by which offspring enter it."""

from typing import Any, NamedTuple

import jax
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from efjax.population import Population, Revaluation

# The row among whose neighbours each offspring was bred; −1 if it was bred further afield or in
# another population.
Origin = Int[Array, " slots"]


class Outcome(NamedTuple):
    """What became of a generation's offspring. Each array has a value for each slot.

    Attributes:
        accepted: Whether the child entered the population.
        worthy: Whether it was accepted, or turned away only for want of room.
        gain: How much it improved the subproblems (Wang et al. 2019, equation 6). Only
            decomposition measures gains.
        relative_gain: The same, relative to the subproblems' values (equation 10).
    """

    accepted: Bool[Array, " slots"]
    worthy: Bool[Array, " slots"]  # accepted, or turned away only for want of room
    gain: Float[Array, " slots"] | None = None  # equation 6
    relative_gain: Float[Array, " slots"] | None = None  # equation 10


class Ranked(NamedTuple):
    """The state of a population that is ordered by merit, best first.

    Attributes:
        population: The N rows, with their `x`, `f` and `violation`.
        breeders: How many leading rows may be parents.
    """

    population: Population
    breeders: Int[Array, ""]  # how many leading rows may be parents


class Selection:
    """Holds a population, and lets offspring enter it. Subclass it under `@efjax.pytree`.

    Only `init` and `update` are required. A state is any pytree with a `population` field.

    Attributes:
        needs_common_scale: Whether objectives of very different sizes would mislead it.
        needs_distinct: If so, children that repeat a held or a recent row are moved.
        keeps_violations: If not, its rows can never be part of an answer.
        has_subproblems: Whether its state is `Subproblems`, in which neighbours can mate.
    """

    needs_common_scale = False
    needs_limits = True  # the rows of a constrained problem always come with `limits`
    needs_distinct = False
    keeps_violations = True
    has_subproblems = False

    def for_constraints(self) -> "Selection":
        """Returns its form on a constrained problem, unless its population is the answer."""
        return self

    def init(self, first: Population) -> Any:
        """Returns the state that holds the first population."""
        raise NotImplementedError

    def update(
        self, key: PRNGKeyArray, state: Any, offspring: Population, origin: Origin
    ) -> tuple[Any, Outcome]:
        """Lets a whole generation compete for places. Returns the next state, and who won."""
        raise NotImplementedError

    def revalued(self, state: Any, revalue: Revaluation, worse: Bool[Array, ""]) -> Any:
        """Returns the state with `revalue` applied to its rows, as when a region of interest moves.

        If `worse`, the new values may be higher, so a record of the best ones must give way.
        """
        rows = state.population
        return jax.tree.map(
            lambda part: revalue(part) if part is rows else part,
            state,
            is_leaf=lambda part: part is rows,
        )

    def improvement(self, before: Any, after: Any) -> Array | float:
        """Returns the sum of the relative gains of one `update`; 0 if it measures none."""
        return 0.0

    def workspace(self, size: int) -> int:
        """Returns how many numbers it needs beyond those that are linear in N."""
        return 0

    def answer(self, state: Any) -> Population:
        """Returns the N rows to report, if this population is the algorithm's answer."""
        return state.population
