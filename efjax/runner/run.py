"""One run as a pure function."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray, PyTree, UInt32

from efjax import random
from efjax.framework.algorithm import Algorithm
from efjax.optimizer.labels import Labels
from efjax.optimizer.report import Report
from efjax.optimizer.search import RunState, Search, Seed, keys
from efjax.optimizer.step import Evaluator, Step, generation, start
from efjax.problems.problem import Problem
from efjax.problems.traced import Objective
from efjax.results.data import History
from efjax.results.result import Result
from efjax.runner import memory
from efjax.runner.diagnostics import warn_about_plan
from efjax.runner.envelope import differentiable
from efjax.runner.identity import Identity
from efjax.runner.plan import make_plan
from efjax.runner.programs import jitted
from efjax.trees import is_traced, plain_keys


def run(
    key: PRNGKeyArray,
    problem: Problem,
    algorithm: Algorithm | str | None = None,
    *,
    evaluations: int | None = None,
    initial: PyTree = None,
    initial_values: Any = None,
    snapshot_every: int | None = None,
    front: int | None = None,
    within: Any = None,
    wish: Any = None,
) -> Result:
    """Makes one run, as a pure function that works under `jit`, `vmap` and `grad`.

    Derivatives of `f` follow the envelope theorem: they are right for functions of the whole front,
    such as its hypervolume, and not for a single row. `x` has no derivative: differentiating it
    gives NaN, never a silent zero. `efjax.refine` has that of a chosen point.

    Args:
        key: A JAX random key, which decides the whole run.
        problem: One with a JAX objective. Gradients reach its `args` and its bounds.
        algorithm: Such as `efjax.nsga2()`, or its name. `None` is `auto()`.
        evaluations: A ceiling, the first population included. By default the problem's own, else
            250 populations.
        initial: Rows to start from, shaped like `x`, or an earlier `Result`.
        initial_values: Their objectives, or an `Evaluation` of them. Then they cost no evaluation.
        snapshot_every: Keep the front in `history` about once in so many evaluations.
        front: Answer with so many rows, chosen from all evaluations.
        within: A limit on some objectives, as for `minimize`.
        wish: A point to come near to, or a list of them, as for `minimize`.

    Returns:
        A `Result` with no leading axes.

    Examples:
        Lifting the second objective loses hypervolume:

        >>> def objectives(x, lift):
        ...     return x[0], lift + 1 - x[0] + x[1]
        >>> def volume(lift):
        ...     problem = efjax.Problem(objectives, [0, 0], 1, args=lift)
        ...     result = efjax.run(jax.random.key(0), problem, efjax.moead(10), evaluations=100)
        ...     return result.hypervolume([1, 2])
        >>> bool(jax.jit(jax.grad(volume))(0.0) < 0)
        True
    """
    options = {"initial": initial, "initial_values": initial_values, "front": front}
    options |= {"within": within, "wish": wish}
    plan = make_plan(problem, algorithm, evaluations, snapshot_every=snapshot_every, **options)
    if plan.objective is None:
        raise TypeError("`run` needs an objective that JAX can trace. Use efjax.minimize.")
    plan.refuse_if_too_short()
    memory.refuse_if_too_large(plan, runs=1, available=None)
    warn_about_plan(plan)
    search, seed, period = plan.search, random.checked_words(key), plan.snapshot_period
    fixed = jax.lax.stop_gradient((search, plan.objective))
    report, shares, snapshots = jitted(_search, *fixed, seed, given=(plan.generations, period))
    report = differentiable(report, search, plan.objective, keys(seed, plan.generations + 1).noise)
    spent = jnp.asarray(search.spent(np.arange(plan.generations + 1, dtype=np.int32)))
    times = (spent[::period], *snapshots) if period else ()
    history = History(spent[1:], shares, search.algorithm.member_names, *times)
    data = fixed[0].box, fixed[0].tolerance, fixed[1]
    signature = jitted(_signature, jax.tree.leaves(plain_keys(data)))
    result = Labels.of(plan.setup).result(
        report, fixed[0].box, spent[-1], history, signature=signature
    )
    if is_traced(data):
        return result
    return result.with_origin(Identity(problem, plan.objective).record())


def _search(
    generations: int, period: int | None, search: Search, objective: Objective, seed: Seed
) -> tuple[Report, Float[Array, "generations members"], tuple[Array, Array] | None]:
    evaluate = Evaluator.of(search.box, objective)

    def advance(state: RunState, length: int) -> tuple[RunState, Step]:
        """A loop of known length, during which a GPU never waits for the host."""
        return jax.lax.scan(lambda s, _: generation(search, evaluate, s), state, length=length)

    def snapshot(state: RunState) -> tuple[Array, Array]:
        report = search.report(state)
        return report.f, report.valid

    def stretch(state: RunState, _: None) -> tuple[RunState, Any]:
        following, step = advance(state, period or 0)
        return following, (step.shares, snapshot(state))

    state, _ = start(search, evaluate, seed)
    earlier, snapshots = [], None
    if period:
        state, (shares, taken) = jax.lax.scan(stretch, state, length=generations // period)
        snapshots = jax.tree.map(lambda a, b: jnp.concatenate([a, b[None]]), taken, snapshot(state))
        earlier, generations = [shares.reshape(-1, shares.shape[-1])], generations % period
    state, rest = advance(state, generations)
    report = search.report(state).answer_only()
    return report, jnp.concatenate([*earlier, rest.shares]), snapshots  # type: ignore[list-item]


def _signature(arrays: list[Array]) -> UInt32[Array, ""]:
    """A hash that tells the runs of one `vmap` apart if their problems differ."""
    total = jnp.uint32(0)
    for array in arrays:
        numbers = jnp.stack([jnp.real(array), jnp.imag(array)]).astype(jnp.float32)
        words = jax.lax.bitcast_convert_type(numbers, jnp.uint32)
        salts = random.bits(random.threefry(None), words.shape)
        total = random.mix(total + random.mix(words ^ salts).sum(dtype=jnp.uint32))
    return total
