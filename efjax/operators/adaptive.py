"""Operators for real variables that adapt in the run, most of them by a bandit over one setting."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from efjax import random
from efjax.indexing import take
from efjax.kinds import Kinds, columns_of, from_steps
from efjax.operators.base import Feedback, Operator, Parents
from efjax.operators.variation import Batch, binomial_crossover
from efjax.trees import pytree, static

BINS = 8  # into which a setting's range is cut
DECAY = 0.9  # of what is known of a bin, in a generation
EXPLORATION = 0.3  # the share of the draws that ignore it

Setting = Float[Array, "slots 1"]

NEAR_BOUND = 0.03
LONGEST_STEP = 0.3

BOUNDED_SCALE = 0.03  # what counts as a bounded variable's scale, as a part of its range


class Tuning(NamedTuple):
    """A bandit that draws a setting's bins in proportion to their children's recent mean gain."""

    gain: Float[Array, " bins"]
    uses: Float[Array, " bins"]
    drawn: Int[Array, " slots"]

    @classmethod
    def untried(cls, slots: int) -> "Tuning":
        return cls(jnp.zeros(BINS), jnp.zeros(BINS), jnp.zeros(slots, jnp.int32))

    def draw(self, key: PRNGKeyArray, exploration: float) -> tuple[Setting, "Tuning"]:
        """Returns a setting from 0 to 1 for each slot, and the bandit that awaits their gains."""
        bin_key, fine_key = random.split(key)
        mean_gain = self.gain / (self.uses + 1e-3) + 1e-20
        chance = (1 - exploration) * mean_gain / mean_gain.sum() + exploration / BINS
        draws = random.uniform(bin_key, self.drawn.shape)
        drawn = jnp.sum(draws > jnp.cumsum(chance)[:-1, None], axis=0, dtype=jnp.int32)
        setting = (drawn + random.uniform(fine_key, drawn.shape)) / BINS
        return setting[:, None], self._replace(drawn=drawn)

    def reward(self, mine: Bool[Array, " slots"], gain: Float[Array, " slots"]) -> "Tuning":
        used = (self.drawn == jnp.arange(BINS)[:, None]) & mine
        return self._replace(
            gain=DECAY * self.gain + jnp.where(used, gain, 0).sum(axis=1),
            uses=DECAY * self.uses + used.sum(axis=1),
        )


@pytree
class SelfTuning(Operator):
    """An operator with one setting from 0 to 1, drawn for each child where it has lately paid.

    Attributes:
        curiosity: The exploration rate: the share of the draws that ignore the past. With `None`
            all do, and no time is spent on learning.
    """

    curiosity: float | None = EXPLORATION

    def vary(self, key: PRNGKeyArray, setting: Setting, *parents: Batch) -> Batch:
        """Returns the children, given the setting of each."""
        raise NotImplementedError

    def init(self, state: Any, slots: int) -> Any:
        return None if self.curiosity is None else Tuning.untried(slots)

    def propose(
        self, key: PRNGKeyArray, memory: Tuning, state: Any, parents: Parents
    ) -> tuple[Batch, Tuning]:
        setting_key, key = random.split(key)
        if self.curiosity is None:
            setting = random.uniform(setting_key, (len(parents.origin), 1))
        else:
            setting, memory = memory.draw(setting_key, self.curiosity)
        return self.vary(key, setting, *parents.gather(state.population)), memory

    def learn(self, memory: Tuning, state: Any, feedback: Feedback) -> Tuning:
        return memory and memory.reward(feedback.mine, feedback.relative_gain)


def rebound(child: Batch, parent: Batch) -> Batch:
    """Bounce a long step back off the bounds; only a parent already near one may land on it.

    Clipping every step would gather the early population in the corners of the box.
    """
    child = jnp.where((child < 0) & (parent > NEAR_BOUND), -child / 2, child)
    return jnp.where((child > 1) & (parent < 1 - NEAR_BOUND), 1 - (child - 1) / 2, child)


def move_variable(
    key: PRNGKeyArray,
    x: Batch,
    variable: Int[Array, "slots 1"],
    setting: Setting,
    decades: float,
    fresh: float,
) -> Batch:
    """Steps one variable of each row, or draws it afresh, as `Coordinate` describes."""
    draw = random.uniform(key, setting.shape)
    step = LONGEST_STEP * jnp.exp(jnp.log(10.0) * decades * (setting / (1 - fresh) - 1))
    moved = jnp.where(setting > 1 - fresh, draw, x + jnp.sign(draw - 0.5) * step)
    return jnp.where(variable == jnp.arange(x.shape[1]), moved, x)


@pytree
class Differential(SelfTuning):
    """DE in all variables at once, for those that interact. It tunes F.

    Attributes:
        curiosity: The share of the children whose setting is drawn uniformly, and not where it has
            lately paid. With `None` all are.
        least, most: The range of F.

    References:
        Storn and Price, "Differential evolution: A simple and efficient heuristic for global
        optimization over continuous spaces", Journal of Global Optimization, 1997.

    Examples:
        >>> operator = efjax.operators.Differential(least=0.2, most=0.8)
        >>> member = efjax.Member("de", efjax.selection.Decomposition(), operator)
    """

    least: float = 0.35
    most: float = 0.95

    parents = 3

    def vary(self, key: PRNGKeyArray, setting: Setting, *parents: Batch) -> Batch:
        x, a, b = parents
        return rebound(x + (self.least + (self.most - self.least) * setting) * (a - b), x)


@pytree
class Sparse(SelfTuning):
    """Takes a few variables from near a neighbour, and so spreads its finds. It tunes CR.

    Attributes:
        curiosity: The share of the children whose setting is drawn uniformly, and not where it has
            lately paid. With `None` all are.
        most: The largest CR, the chance that a variable changes.

    Examples:
        >>> operator = efjax.operators.Sparse(most=0.3)
        >>> member = efjax.Member("sparse", efjax.selection.Decomposition(), operator)
    """

    most: float = 0.5

    parents = 4

    def vary(self, key: PRNGKeyArray, setting: Setting, *parents: Batch) -> Batch:
        x, neighbour, a, b = parents
        scale_key, crossover_key = random.split(key)
        donor = neighbour + (0.1 + 0.8 * random.uniform(scale_key, setting.shape)) * (a - b)
        return binomial_crossover(crossover_key, x, donor, self.most * setting**2)


@pytree
class Coordinate(SelfTuning):
    """Changes one variable. It tunes the step's order of magnitude; at its top, a fresh draw.

    Attributes:
        decades: How many orders of magnitude the steps span.
        fresh: The part of the setting's range that means a fresh draw.
        curiosity: The share of the children whose setting is drawn uniformly, and not where it has
            lately paid. With `None` all are.

    Examples:
        >>> operator = efjax.operators.Coordinate(decades=2.0)
        >>> member = efjax.Member("coordinate", efjax.selection.Decomposition(), operator)
    """

    decades: float = 3.5
    fresh: float = 0.25

    parents = 1

    def vary(self, key: PRNGKeyArray, setting: Setting, *parents: Batch) -> Batch:
        (x,) = parents
        variable_key, value_key = random.split(key)
        variable = random.integers(variable_key, x.shape[1], setting.shape)
        return move_variable(value_key, x, variable, setting, self.decades, self.fresh)


@pytree
class Centroid(SelfTuning):
    """Samples around the mean of some neighbours, in which their errors cancel out.

    The noise has a part as wide as they are spread in each variable, and a fixed part that lets
    the search go on where they agree. It tunes a factor on both.

    Attributes:
        curiosity: The share of the children whose setting is drawn uniformly, and not where it has
            lately paid. With `None` all are.
        spread: The factor on the parents' standard deviation.
        width: The fixed part, in the unit box.
        decades: How many orders of magnitude the tuned factor spans, down from 1.
        count: The number of parents.

    Examples:
        >>> operator = efjax.operators.Centroid(count=6)
        >>> member = efjax.Member("centroid", efjax.selection.Decomposition(), operator)
    """

    spread: float = 1.0
    width: float = 0.1
    decades: float = 0.7
    count: int = static(default=8)

    @property
    def parents(self) -> int:
        return self.count

    def vary(self, key: PRNGKeyArray, setting: Setting, *parents: Batch) -> Batch:
        mean = sum(parents[1:], parents[0]) / len(parents)
        deviation = jnp.sqrt(sum((parent - mean) ** 2 for parent in parents) / len(parents))
        noise = random.standardized(key, mean.shape)
        size = jnp.exp(-jnp.log(10.0) * self.decades * setting)
        return rebound(mean + size * (self.spread * deviation + self.width) * noise, parents[0])


@pytree
class Momentum(Operator):
    """Goes on in the direction in which the solutions around a subproblem have been moving.

    Its memory is a trailing average of each row. Three rows' leads over theirs average out the
    noise, and what remains follows a valley whatever its angle to the axes. Each child also
    moves towards the middle of its two mates, or along their difference.

    Attributes:
        rate: How far the trailing average moves towards its row in a generation.
        reach: The longest step forward, as a multiple of the lead.
        noise: The largest factor on the mates' difference.

    Examples:
        >>> operator = efjax.operators.Momentum(reach=2.0)
        >>> member = efjax.Member("momentum", efjax.selection.Decomposition(), operator)
    """

    rate: float = 0.1
    reach: float = 2.5
    noise: float = 0.6

    parents = 3

    def init(self, state: Any, slots: int) -> Float[Array, "n d"]:
        return state.population.x

    def propose(
        self, key: PRNGKeyArray, memory: Array, state: Any, parents: Parents
    ) -> tuple[Batch, Array]:
        x, a, b = parents.gather(state.population)
        lead = (x + a + b - sum(take(memory, rows) for rows in parents.rows)) / 3
        forward, sideways = random.uniform(key, (2, len(x), 1))
        aside = sideways * self.noise * (a - b) + (1 - sideways) * ((a + b) / 2 - x)
        return rebound(x + self.reach * forward * lead + aside, x), memory

    def learn(self, memory: Array, state: Any, feedback: Feedback) -> Array:
        return memory + self.rate * (state.population.x - memory)


@pytree
class Isotropic(SelfTuning):
    """Mutates all variables at once, for networks whose rewards are too rugged for gradients.

    It takes a step in any direction, whose size it tunes, and one along the line to a mate.

    The steps stay long: short ones succeed more often, but never leave a basin.

    Attributes:
        longest: In scales for each variable. The shortest is `decades` orders of magnitude less.
    """

    kinds: Kinds = static(default=())
    longest: float = 2.0
    decades: float = 0.8
    line: float = 0.3

    parents = 2
    knows_kinds = True

    def vary(self, key: PRNGKeyArray, setting: Setting, *parents: Batch) -> Batch:
        x, mate = parents
        free = columns_of(self.kinds, x.shape[1], "unbounded")
        scale = jnp.where(free, float(from_steps(np.ones(1))[0]) - 0.5, BOUNDED_SCALE)
        step_key, line_key = random.split(key)
        anywhere = random.standardized(step_key, x.shape)
        along = random.standardized(line_key, setting.shape)
        size = self.longest * jnp.exp(-jnp.log(10.0) * self.decades * setting)
        return x + size * scale * anywhere + self.line * along * (mate - x)
