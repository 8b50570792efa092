"""What `auto` concludes from a problem's traits: its sizes, and the conditions of its table."""

import dataclasses
import math
from typing import Any

from efjax.framework.traits import Traits
from efjax.kinds import UNORDERED, Kinds, columns_of

VERY_FEW_EVALUATIONS = 300
FEW_EVALUATIONS = 2_500  # a Gaussian process pays for its time in so many
# Up to each budget, the children of a generation. Larger budgets take N at a time.
SLOTS_BY_BUDGET = {VERY_FEW_EVALUATIONS: 3, 1_200: 8, FEW_EVALUATIONS: 16, 50_000: 40}
SLOTS_WITHOUT_BUDGET = 8
PYTHON_COST = 4  # a Python objective's generations are those of a budget so many times smaller
SLOTS_FOR_ONE_OBJECTIVE, SLOTS_FOR_TRAINING_A_NETWORK = 12, 24
MOST_SLOTS = 4  # as a multiple of N
DISCRETE_GENERATIONS = 100  # a discrete run breeds N at a time if it can still afford so many

# Numbers of variables.
MANY, VERY_MANY = 50, 2_000
MOST_FOR_CMA = 256  # its time is cubic in them
MOST_FOR_INEQUALITIES, MOST_FOR_EQUALITIES = 50, 200  # a Newton step's time is cubic in them
MANY_CATEGORICAL = 16  # for fewer, the operators for real numbers do as well

MOST_ROWS_IN_PAIRS = 1_024  # the shifted distance takes a table of all pairs
ANTITHETIC_BUDGET = 1_000  # evaluations, among few variables
SHORT_INTEGER = 32  # values; the operators for real numbers serve a longer one better


@dataclasses.dataclass(frozen=True)
class Case:
    """A problem, and those of the user's settings that decide who joins."""

    traits: Traits
    settings: dict[str, Any]  # those that go on to `ensemble`
    optimizer: Any  # that of `gradients=`, or `None`
    gradient_price: int
    tunes_a_model: bool = False

    def sizes(self) -> tuple[int, int]:
        """Returns the rows of the first sample, and the children of a generation."""
        traits = self.traits
        size, budget, workers = traits.population, traits.evaluations, traits.workers
        slots = SLOTS_WITHOUT_BUDGET
        if budget is not None:
            slots = next((n for most, n in SLOTS_BY_BUDGET.items() if self._pace <= most), size)
        slots = min(slots, size, SLOTS_FOR_ONE_OBJECTIVE if traits.objectives == 1 else size)
        # The sample grows by what whole generations leave of the budget, and should stay within N.
        most = min(max(size - slots + 1, size // 2), max((budget or 3 * size) // 3, 2))
        sample = min(max(traits.variables + 2, 2 * slots, 8), most) if slots < size else size

        long = (budget or 0) >= DISCRETE_GENERATIONS * size
        if self.settings.get("batch") is not None:
            slots = max(int(self.settings["batch"] * size), 1)
        elif self.only_discrete and long and workers == 1 and traits.objectives > 1:
            slots = size
        else:
            slots = min(math.ceil(slots / workers) * workers, MOST_SLOTS * size)
        if self.optimizer and self.network:
            slots = min(slots, SLOTS_FOR_TRAINING_A_NETWORK)
        return math.ceil(sample / workers) * workers, slots

    @property
    def slots(self) -> int:
        return self.sizes()[1]

    def count(self, *kinds: str) -> int:
        """Returns the number of variables of these kinds."""
        return int(columns_of(self.traits.kinds, self.traits.variables, *kinds).sum())

    # The budget.

    @property
    def _pace(self) -> float:
        """The budget that sizes the generations; 0 without one, as the run may then be short."""
        return (self.traits.evaluations or 0) / (PYTHON_COST if self.traits.python else 1)

    @property
    def costly(self) -> bool:
        """Whether evaluations may be few or slow, and so are worth a model's time."""
        return self._pace <= FEW_EVALUATIONS

    @property
    def avoids_repeats(self) -> bool:
        """Real numbers seldom repeat, so looking for repeats pays only if evaluations are dear."""
        discrete = self.count("real", "unbounded") < self.traits.variables
        return discrete or self.costly or self.traits.python

    # The variables.

    @property
    def has_ordered(self) -> bool:
        """Whether a small step means something in any variable."""
        return self.count(*UNORDERED) < self.traits.variables

    @property
    def only_discrete(self) -> bool:
        """Whether the moves for bits, choices and orderings work alone."""
        varying = tuple(block for block in self.traits.kinds if block.levels > 1)
        every = columns_of(varying, self.traits.variables, *UNORDERED).all()
        return bool(every and (self.orderings or not self.costly))

    @property
    def orderings(self) -> Kinds:
        return tuple(b for b in self.traits.kinds if b.kind == "permutation" and b.levels > 1)

    @property
    def categorical(self) -> Kinds:
        """The bits, choices and short integers, if they are worth moves of their own."""
        blocks = tuple(
            block
            for block in self.traits.kinds
            if block.levels > 1
            and block.kind != "permutation"
            and (block.kind != "integer" or (block.levels <= SHORT_INTEGER and not block.least))
        )
        many = sum(block.stop - block.start for block in blocks) >= MANY_CATEGORICAL
        return blocks if many or self.only_discrete else ()

    @property
    def network(self) -> bool:
        """Whether the variables are as many as the weights of a neural network."""
        return self.count("unbounded") >= MANY or self.traits.variables >= VERY_MANY

    # The methods that suit them.

    @property
    def suits_surrogate(self) -> bool:
        return self.costly and not (self.count("permutation") or self.evolves_network)

    @property
    def suits_evolution(self) -> bool:
        """Whether a run outlasts the model's lead. Else more members would only cost compiling."""
        very_few = (self.traits.evaluations or math.inf) <= VERY_FEW_EVALUATIONS
        return not (very_few and self.suits_surrogate)

    @property
    def suits_cma(self) -> bool:
        small = 1 < self.traits.variables <= MOST_FOR_CMA
        ordered = not self.count(*UNORDERED)
        return small and ordered and self.suits_evolution and not self.evolves_network

    @property
    def suits_antithetic(self) -> bool:
        """Estimated gradients scale to many variables, see through noise, and need no box."""
        traits = self.traits
        affordable = (traits.evaluations or math.inf) >= ANTITHETIC_BUDGET
        wanted = traits.variables >= MANY or (
            affordable and (self.count("unbounded") or traits.noisy)
        )
        return bool(wanted) and 2 * self.count(*UNORDERED) <= traits.variables

    @property
    def evolves_network(self) -> bool:
        """If so, only the few members that cope with a network join."""
        return self.network and self.suits_antithetic

    @property
    def suits_newton(self) -> bool:
        most = MOST_FOR_EQUALITIES if self.traits.equalities else MOST_FOR_INEQUALITIES
        movable = self.count("real", "unbounded") > 0
        return self.traits.constrained and self.traits.variables <= most and movable

    @property
    def many_objectives(self) -> bool:
        """If so, nearly all rows are nondominated, and crowding would hardly converge."""
        return self.traits.objectives > 3 and self.traits.population <= MOST_ROWS_IN_PAIRS
