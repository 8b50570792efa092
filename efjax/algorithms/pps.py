"""Push and pull search (Fan et al. 2019): MOEA/D ignores constraints, then takes them on slowly."""

from typing import Any, NamedTuple, Unpack

import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PRNGKeyArray

from efjax import checks
from efjax.algorithms.catalog import Shared, register
from efjax.algorithms.parts import OF_DE, OF_DECOMPOSITION, Parts, takes
from efjax.framework.assembly import ensemble
from efjax.framework.competition import Ensemble
from efjax.framework.member import Mating, Member
from efjax.operators.base import Parents
from efjax.population import Population, extent
from efjax.selection.base import Origin, Outcome, Selection
from efjax.selection.decomposition import Decomposition, Subproblems
from efjax.selection.pareto import Pareto
from efjax.trees import pytree

WINDOW, STALL = 20, 1e-3  # l, and the change of the ideal and nadir points that ends the push
FEASIBLE_SHARE, SHRINK = 0.95, 0.1  # α and τ


class Stage(NamedTuple):
    subproblems: Subproblems
    generation: Int[Array, ""]
    corners: Float[Array, "window 2 m"]  # the latest ideal and nadir points, oldest first
    widest: Float[Array, ""]  # ε₀; infinite during the push

    @property
    def population(self) -> Population:
        return self.subproblems.population


@pytree
class PushPull(Selection):
    """Forgives any violation until the subproblems stall, and then an ε that shrinks to 0."""

    inner: Decomposition
    deadline: int  # T_c

    @property
    def needs_common_scale(self) -> bool:  # type: ignore[override]
        return self.inner.needs_common_scale

    def init(self, first: Population) -> Stage:
        corners = jnp.full((WINDOW, 2, first.f.shape[1]), jnp.inf, float)
        return Stage(self.inner.init(first), jnp.int32(0), corners, jnp.full((), jnp.inf, float))

    def update(
        self, key: PRNGKeyArray, state: Stage, offspring: Population, origin: Origin
    ) -> tuple[Stage, Outcome]:
        rows, before = state.population, state.subproblems.allowance
        finite = jnp.isfinite(rows.violation)
        low, width = extent(rows.f, finite)
        corners = jnp.stack([low, low + width])
        stalled = jnp.max(jnp.abs(corners - state.corners[0]) / width) <= STALL
        turning = stalled & jnp.isinf(state.widest)
        widest = jnp.where(turning, jnp.max(jnp.where(finite, rows.violation, 0)), state.widest)
        left = jnp.maximum(1 - state.generation / self.deadline, 0)
        shrunk = (1 - SHRINK) * jnp.minimum(before, widest)
        allowance = jnp.where(jnp.mean(rows.feasible) < FEASIBLE_SHARE, shrunk, widest * left**2)
        allowance = jnp.where(jnp.isinf(widest), jnp.finfo(width.dtype).max, allowance)
        relaxed = state.subproblems._replace(allowance=jnp.where(left > 0, allowance, 0))
        subproblems, outcome = self.inner.update(key, relaxed, offspring, origin)
        history = jnp.concatenate([state.corners[1:], corners[None]])
        return Stage(subproblems, state.generation + 1, history, widest), outcome


@pytree
class OnSubproblems(Mating):
    """Applies a mating to the subproblems of `PushPull`."""

    inner: Mating

    def choose(
        self, key: PRNGKeyArray, memory: Any, state: Stage, slots: int, count: int
    ) -> Parents:
        return self.inner.choose(key, memory, state.subproblems, slots, count)


@register
@takes(*OF_DE, *OF_DECOMPOSITION, neighbours=None)
def pps(
    population: int | None = None, *, deadline: int = 800, parts: Parts, **shared: Unpack[Shared]
) -> Ensemble:
    """Returns push and pull search, for constrained problems.

    MOEA/D first pushes to the front that it would have without constraints. Then it forgives less
    and less violation, which pulls it to the feasible front.

    Args:
        population: N, the size of the population and of the answer. `None` takes a built-in
            problem's own, else 100 for two objectives and 120 or more above.
        deadline: The generation from which nothing is forgiven. Make it 0.8 of the run's
            generations, which are its evaluations over N.
        scale: The factor on DE's difference, F.
        crossover: The chance that DE changes a variable, CR.
        locality: The chance that a subproblem mates with its neighbours, δ.
        neighbours: The size of a neighbourhood, T. `None` is N / 10, but at least 20.
        replacements: The most subproblems that one child may take, n_r.
        normalize: Divide each objective by its range on the front. Set it if their units differ.
        **shared: `batch`, `mutation_eta`, `mutation_rate` and `scouts`, as for `ensemble`.

    Returns:
        An algorithm for `minimize`, `run`, `Optimizer`, `AskTell` or `compare`.

    References:
        Fan et al., "Push and pull search for solving constrained multi-objective optimization
        problems", Swarm and Evolutionary Computation, 2019.

    Examples:
        For a run of 60,000 evaluations:

        >>> efjax.pps(100, deadline=480)
        pps(100, deadline=480)
    """
    subproblems = PushPull(parts.decomposition(), checks.whole("deadline", deadline))
    member = Member("de", subproblems, parts.de(), OnSubproblems(parts.mating()))
    shared.setdefault("scouts", 0.0)
    return ensemble([member], population, answer=Pareto(newcomer=1.0), name="pps", **shared)
