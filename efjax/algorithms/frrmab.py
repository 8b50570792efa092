"""MOEA/D-FRRMAB (Li et al. 2014): a bandit chooses among four forms of DE."""

from typing import Any, NamedTuple, Unpack

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PRNGKeyArray

from efjax import checks, random
from efjax.algorithms.catalog import Shared, register
from efjax.algorithms.parts import OF_DECOMPOSITION, Parts, takes
from efjax.framework.assembly import ensemble
from efjax.framework.competition import Ensemble
from efjax.framework.member import Member
from efjax.framework.potentiality import Utility
from efjax.operators.base import Feedback, Operator, Parents
from efjax.selection.sorting import argsort
from efjax.trees import pytree

ARMS = 4  # rand/1, rand/2, current-to-rand/1, current-to-rand/2


class Window(NamedTuple):
    """The arms and gains of the last N / 2 children, oldest first."""

    arm: Int[Array, " window"]  # −1 where empty
    gain: Float[Array, " window"]
    pulled: Int[Array, " slots"]  # for the children that await their values


def pull_arms(
    key: PRNGKeyArray, window: Window, exploration: Array | float
) -> Int[Array, " slots"]:
    """Returns the arm with the highest bound for each child. Each pull counts as a use at once.

    An arm's bound falls with each use, so those are the highest of all its bounds to come.
    """
    slots = len(window.pulled)
    used = window.arm == jnp.arange(ARMS)[:, None]
    reward = jnp.sum(jnp.where(used, window.gain, 0), axis=1, keepdims=True)
    # The oldest entries leave the window as the new ones come.
    uses = jnp.sum(used[:, slots:], axis=1, keepdims=True) + jnp.arange(slots)
    bonus = exploration * jnp.sqrt(2 * jnp.log(len(window.arm) + 1) / (uses + 1e-6))
    bound = reward / jnp.maximum(jnp.sum(reward), 1e-30) + bonus
    arms = argsort(-bound.ravel())[:slots] // slots
    return arms[argsort(random.uniform(key, (slots,)))]


@pytree
class Bandit(Operator):
    """Draws one of four forms of DE for each child, by an upper confidence bound on its gains."""

    scale: float
    exploration: float

    parents = 6

    def init(self, state: Any, slots: int) -> Window:
        size = max(len(state.population) // 2, slots)
        return Window(jnp.full(size, -1, jnp.int32), jnp.zeros(size), jnp.zeros(slots, jnp.int32))

    def propose(
        self, key: PRNGKeyArray, memory: Window, state: Any, parents: Parents
    ) -> tuple[Float[Array, "slots d"], Window]:
        arm = pull_arms(key, memory, self.exploration)
        x, a, b, c, d, e = parents.gather(state.population)
        second = jnp.where(arm[:, None] % 2 == 1, self.scale * (c - d), 0)
        towards = jnp.where(arm[:, None] >= 2, 0.5 * (e - x), 0)
        return x + self.scale * (a - b) + second + towards, memory._replace(pulled=arm)

    def learn(self, memory: Window, state: Any, feedback: Feedback) -> Window:
        new = (jnp.where(feedback.mine, memory.pulled, -1), feedback.relative_gain)
        arm, gain = jax.tree.map(lambda a, b: jnp.concatenate([a, b])[len(b) :], memory[:2], new)
        return Window(arm, gain, memory.pulled)


@register
@takes("scale", *OF_DECOMPOSITION)
def frrmab(
    population: int | None = None,
    *,
    exploration: float = 5.0,
    parts: Parts,
    **shared: Unpack[Shared],
) -> Ensemble:
    """Returns MOEA/D-FRRMAB: `moead_dra` with a bandit that chooses among four forms of DE.

    A generation has N / 5 children, unless `batch` says otherwise.

    Args:
        population: N, the size of the population and of the answer. `None` takes a built-in
            problem's own, else 100 for two objectives and 120 or more above.
        exploration: How much the bandit favours the forms that it has seldom tried, C.
        scale: The factor on DE's differences, F.
        locality: The chance that a subproblem mates with its neighbours, δ.
        neighbours: The size of a neighbourhood, T.
        replacements: The most subproblems that one child may take, n_r.
        normalize: Divide each objective by its range on the front. Set it if their units differ.
        **shared: `batch`, `mutation_eta`, `mutation_rate` and `scouts`, as for `ensemble`.

    Returns:
        An algorithm for `minimize`, `run`, `Optimizer`, `AskTell` or `compare`.

    References:
        Li, Fialho, Kwong and Zhang, "Adaptive operator selection with bandits for a multiobjective
        evolutionary algorithm based on decomposition", IEEE Transactions on Evolutionary
        Computation, 2014.

    Examples:
        >>> efjax.frrmab(100, exploration=2.0)
        frrmab(100, exploration=2.0)
    """
    bandit = Bandit(
        checks.within("scale", parts.scale, 0, 2), checks.within("exploration", exploration, 0)
    )
    subproblems = parts.decomposition()
    member = Member("de", subproblems, bandit, parts.mating(Utility()))
    shared.setdefault("batch", 0.2)
    return ensemble([member], population, name="frrmab", **shared)
