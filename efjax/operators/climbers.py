"""Hill climbers that the rest of the search cannot distract."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PRNGKeyArray

from efjax import random
from efjax.indexing import take
from efjax.operators.adaptive import EXPLORATION, Tuning, move_variable
from efjax.operators.base import Feedback, Operator, Parents
from efjax.operators.variation import Batch
from efjax.population import Population, Revaluation
from efjax.selection.decomposition import Subproblems, require_subproblems
from efjax.selection.scalarizing import achievement, by_objective
from efjax.selection.weights import simplex_weights
from efjax.trees import pytree, static

AUGMENTATION = 0.1
STAGGER = 7  # so that the climbers work on different variables


class ClimberState(NamedTuple):
    climbers: Population
    variable: Int[Array, " climbers"]  # the one that each tries next
    tuning: Tuning


@pytree
class Climbers(Operator):
    """A few solutions that each climb towards one part of the front, a variable at a time.

    Only its own child can replace a climber. So it keeps its place in a basin that the populations
    have given up for a quicker one, and they take its children once these are better.

    Attributes:
        density: Climbers for each row of the population. There is one for each objective at least.
        decades, fresh, curiosity: As for `Coordinate`.

    Examples:
        >>> climbers, fifth = efjax.operators.Climbers(), efjax.framework.Reserve(0.2)
        >>> member = efjax.Member("climb", efjax.selection.Decomposition(), climbers, reserve=fifth)
    """

    density: float = static(default=0.05)
    decades: float = 2.5
    fresh: float = 0.3
    curiosity: float = EXPLORATION

    parents = 1

    def init(self, state: Subproblems, slots: int) -> ClimberState:
        require_subproblems(self, state)
        size, objectives = state.population.f.shape
        rows = jnp.arange(min(max(round(self.density * size), objectives), size), dtype=jnp.int32)
        variable = STAGGER * rows % state.population.x.shape[1]
        return ClimberState(state.population.take(rows), variable, Tuning.untried(slots))

    def propose(
        self, key: PRNGKeyArray, memory: ClimberState, state: Subproblems, parents: Parents
    ) -> tuple[Batch, ClimberState]:
        setting_key, key = random.split(key)
        setting, tuning = memory.tuning.draw(setting_key, self.curiosity)
        count, variables = memory.climbers.x.shape
        lap, climber = jnp.divmod(jnp.arange(len(setting), dtype=jnp.int32), count)
        variable = (take(memory.variable, climber) + lap) % variables
        x = take(memory.climbers.x, climber)
        children = move_variable(key, x, variable[:, None], setting, self.decades, self.fresh)
        return children, memory._replace(tuning=tuning)

    def revalued(self, memory: ClimberState, revalue: Revaluation) -> ClimberState:
        return memory._replace(climbers=revalue(memory.climbers))

    def learn(self, memory: ClimberState, state: Subproblems, feedback: Feedback) -> ClimberState:
        climbers, children = memory.climbers, feedback.offspring
        count, variables = climbers.x.shape
        climber = jnp.arange(len(children), dtype=jnp.int32) % count
        aims = jnp.asarray(simplex_weights(count, climbers.f.shape[1]), float)
        held = take(_value(state.shift(climbers.f), aims), climber)
        gain = held - _value(state.shift(children.f), take(aims, climber))
        gain = _constrained_gain(gain, take(climbers.violation, climber), children.violation)

        bred = (climber == jnp.arange(count)[:, None]) & feedback.mine
        bids = jnp.where(bred, gain, 0)
        best = children.take(jnp.argmax(bids, axis=1))
        return ClimberState(
            best.where(bids.max(axis=1) > 0, climbers),
            (memory.variable + bred.sum(axis=1, dtype=jnp.int32)) % variables,
            memory.tuning.reward(feedback.mine, gain),
        )


def _value(f: Float[Array, "n m"], aim: Float[Array, "n m"]) -> Float[Array, " n"]:
    """Returns an augmented achievement, which is lower nearer the front at the point `aim`."""
    return achievement(by_objective(f - aim)) + AUGMENTATION * jnp.sum(f, axis=1)


def _constrained_gain(
    gain: Float[Array, " n"], before: Float[Array, " n"], after: Float[Array, " n"]
) -> Float[Array, " n"]:
    """Returns `gain` between feasible points, else the part of the violation shed; 0 for a loss."""
    gain = jnp.where((before == 0) & (after == 0), gain, 1 - after / before)
    return jnp.where((gain > 0) & (gain < jnp.inf), gain, 0)
