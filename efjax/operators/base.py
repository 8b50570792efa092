"""What an operator is, and what it gets to see."""

import inspect
from collections.abc import Callable
from typing import Any, NamedTuple

from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from efjax.indexing import take
from efjax.population import Population, Revaluation
from efjax.selection.region import Region
from efjax.trees import pytree, static

# Given points, and weights on their objectives and violation, the gradients of the weighted sums.
Oracle = Callable[
    [Float[Array, "k d"], Float[Array, "k m"], Float[Array, " k"]], Float[Array, "k d"]
]


class Parents(NamedTuple):
    """The parents of each slot, as rows of a population.

    Attributes:
        rows: (count, slots): the first parent of each slot, the second, and so on.
        origin: The row that each child is bred for; usually the first parent.
        local: Whether the mates are that row's neighbours.
    """

    rows: Int[Array, "count slots"]
    origin: Int[Array, " slots"]  # the row that each child is bred for; usually the first parent
    local: Bool[Array, " slots"]  # whether the mates are that row's neighbours

    def gather(self, population: Population) -> list[Float[Array, "slots d"]]:
        """Returns the variables of the first parents, those of the second, and so on."""
        return [take(population.x, rows) for rows in self.rows]


class Feedback(NamedTuple):
    """What a member learns of a generation. Each array covers all slots of all members.

    Attributes:
        generation: The generation's number.
        mine: Which slots were this member's.
        parent: The row that each child was bred for.
        offspring: The children, with their `x`, `f` and `violation`.
        gain: How much each child improved the subproblems (Wang et al. 2019, equation 6). If no
            population measures gains, it is 1 for a survivor.
        relative_gain: The same, relative to the subproblems' values (equation 10).
        survived: Whether each child is in the population that is the answer.
        generation_rows: All offspring, where a ceiling cuts the other fields short.
    """

    generation: Int[Array, ""]
    mine: Bool[Array, " slots"]
    parent: Int[Array, " slots"]  # the row that it was bred for
    offspring: Population
    gain: Float[Array, " slots"]  # equation 6; 1 for a survivor if no population measures gains
    relative_gain: Float[Array, " slots"]  # equation 10; likewise
    survived: Bool[Array, " slots"]  # in the population that is the answer
    generation_rows: Population | None = None  # all offspring, where a ceiling cuts the rest short


class LateRows(NamedTuple):
    """Evaluated rows that are not in the slots in which they were bred, if anyone bred them."""

    rows: Population
    real: Bool[Array, " slots"]  # the others only fill the shape, and look like failures
    mine: Bool[Array, " slots"]  # bred by this member, in any earlier generation
    gain: Float[Array, " slots"]  # as in `Feedback`


class Awaited(NamedTuple):
    """The candidates that are being evaluated while others are bred."""

    x: Float[Array, "k d"]
    real: Bool[Array, " k"]  # the others only fill the shape


class NoiseNews(NamedTuple):
    """What a noisy run knows of its noise."""

    deviation: Float[Array, " m"]  # of one draw of each objective; 0 until it is measured
    negligible: Bool[Array, ""]  # if not, a child's gain is no proof of anything
    model_share: Float[Array, ""]  # of the rows that repeated draws showed best, `model_points`
    remaining: Float[Array, ""]  # the part of the budget that is left


class Operator:
    """Makes children in the unit box. Subclass it under `@efjax.pytree`.

    One without a memory sets `parents` and writes `__call__`. One that adapts writes `init`,
    `propose` and `learn` instead.

    All else is optional, and tells the ensemble what the operator needs or offers.

    Attributes:
        price: The slots that one child costs.
        needs_gradients: If so, it writes `descend` in place of `propose`.
        training_cost: If not 0, `train` is called before each generation, and is charged so many
            evaluations.
        needs_distinct: If so, children that repeat a held or a recent row are moved.
        knows_kinds: If so, the discrete variables of its children are left as it made them.

    Examples:
        >>> @efjax.pytree
        ... class Jitter(efjax.operators.Operator):
        ...     width: float = 0.05
        ...
        ...     def __call__(self, key, x):
        ...         return x + self.width * jax.random.normal(key, x.shape)
        >>> member = efjax.Member("jitter", efjax.selection.Pareto(), Jitter())
    """

    price = 1
    needs_gradients = False
    training_cost = 0
    needs_limits = True  # the rows of a constrained problem always come with `limits`
    needs_distinct = False
    knows_kinds = False
    shares_memory = False  # has no effect: an ensemble has one memory for each operator

    @property
    def parents(self) -> int:
        """How many parents a child has; by default as many as `__call__` names."""
        return len(inspect.signature(self.__call__).parameters) - 1

    def __call__(self, key: PRNGKeyArray, *parents: Any) -> Float[Array, "slots d"]:
        raise NotImplementedError

    def init(self, state: Any, slots: int) -> Any:
        """Returns its first memory, given its population's state and its number of children."""
        return None

    def propose(
        self, key: PRNGKeyArray, memory: Any, state: Any, parents: Parents
    ) -> tuple[Float[Array, "slots d"], Any]:
        """Returns a child for each slot of `parents`, and the memory that awaits their values."""
        return self(key, *parents.gather(state.population)), memory

    def descend(
        self,
        memory: Any,
        state: Any,
        rows: Int[Array, " k"],
        paid: Bool[Array, " k"],
        oracle: Oracle,
    ) -> tuple[Float[Array, "k d"], Any]:
        """Returns a child of each of the `rows`. Only those `paid` may affect memory."""
        raise NotImplementedError

    def learn(self, memory: Any, state: Any, feedback: Feedback) -> Any:
        """Returns the next memory, given its population's state after selection."""
        return memory

    def learn_late(self, memory: Any, state: Any, feedback: Feedback, late: LateRows) -> Any:
        """As `learn`, for rows that have left their slots. The `feedback` marks none as its own."""
        return self.learn(memory, state, feedback)

    def beside(self, awaited: Awaited) -> "Operator":
        """Returns the form of this operator that breeds while those candidates are evaluated."""
        return self

    def train(self, key: PRNGKeyArray, memory: Any, oracle: Any) -> Any:
        """Returns the memory after gradients that are worth `training_cost` evaluations."""
        raise NotImplementedError

    def wanted_share(self, memory: Any, reserved: Float[Array, ""]) -> Float[Array, ""]:
        """Returns the share of a generation that it wants, given that of its member's `Reserve`."""
        return reserved

    def fast_forward(self, memory: Any, evaluations: Int[Array, ""]) -> Any:
        """Returns a first memory, with any schedule set as if so many evaluations were spent."""
        return memory

    def model_points(self, memory: Any, turn: Int[Array, " k"]) -> Float[Array, "k d"] | None:
        """Returns the points numbered `turn` of its model of the Pareto set, if it has one."""
        return None

    def trained_model(self, memory: Any) -> tuple[Array, Array] | None:
        """Returns its model for the result, as `Algorithm.trained_model` describes it, if any."""
        return None

    def steer(self, memory: Any, state: Any, region: Region) -> Any:
        """Returns the memory given the region of interest, outside which rows are infeasible."""
        return self.revalued(memory, region.applied)

    def revalued(self, memory: Any, revalue: Revaluation) -> Any:
        """Returns the memory with `revalue` applied to any rows in it, as the region moves."""
        return memory

    def under_noise(self, memory: Any, news: NoiseNews) -> Any:
        """Returns the memory given what repeated draws have shown. It follows each generation."""
        return self.with_model_success(memory, news.model_share)

    def with_model_success(self, memory: Any, success: Float[Array, ""]) -> Any:
        """Returns the memory once `model_points` have made up this share of the best rows."""
        return memory


@pytree
class FunctionOperator(Operator):
    """Makes an `Operator` of a plain function `(key, *parents) -> children`."""

    function: Callable[..., Array] = static()

    @property
    def parents(self) -> int:
        kinds = (inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD)
        named = inspect.signature(self.function).parameters.values()
        count = sum(p.kind in kinds and p.default is p.empty for p in named) - 1
        if count < 1:
            raise TypeError("An operator names a key and its parents, as in `def op(key, a, b)`.")
        return count

    def __call__(self, key: PRNGKeyArray, *parents: Any) -> Float[Array, "slots d"]:
        return self.function(key, *parents)
