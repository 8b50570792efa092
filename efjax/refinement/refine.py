"""`refine`: a choice among the trade-offs as a `Program`, solved and made differentiable."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array, Bool, Float, PyTree

from efjax import checks, random
from efjax.operators.arrays import where_tree
from efjax.problems.box import UNBOUNDED, WHOLE, Box
from efjax.problems.evaluation import Values, directions, total_violation
from efjax.problems.jaxprs import full_precision
from efjax.problems.problem import Problem
from efjax.problems.traced import Objective
from efjax.refinement import implicit, solver
from efjax.refinement.program import Program, Vector, accuracy, rounding
from efjax.refinement.solver import Solution
from efjax.results import choice
from efjax.results.result import PerObjective, Result
from efjax.runner.programs import jitted
from efjax.trees import is_traced, with_plain_leaves

MOST_SHARPENING = 300.0


class Choice(NamedTuple):
    """All that the optimum depends on. Objectives are in the user's signs."""

    objective: Objective
    box: Box
    weights: Float[Array, " m"]
    limits: Float[Array, " m"]  # NaN where there is none
    ideal: Float[Array, " m"]
    nadir: Float[Array, " m"]
    signs: Float[Array, " m"]
    tolerance: Float[Array, "..."]
    start: Any = None  # the best row, as the user's numbers

    def place(self, point: Vector) -> Vector:
        """The user's numbers at a point of the unit box. Unbounded variables count in scales."""
        box, unbounded = self.box, self.box.having(UNBOUNDED)
        x = jnp.where(unbounded, box.lower + box.upper * point, box.place(point * ~unbounded))
        return jnp.where(box.having(WHOLE), self.start, x)

    def values(self, point: Vector) -> Values:
        batch = self.objective(self.place(point)[None], random.threefry(None))
        return jax.tree.map(lambda part: part[0], batch)

    def terms(self, values: Values) -> Float[Array, " c"]:
        """The weighted regrets, the excesses over `limits`, and the constraints."""
        ranges = self.signs * (self.nadir - self.ideal)
        # A front of one point has no range, so the objective's size stands in.
        ranges = jnp.where(ranges > 0, ranges, jnp.where(self.ideal == 0, 1, jnp.abs(self.ideal)))
        weights = self.weights / jax.lax.stop_gradient(self.weights.max())
        regrets = weights * self.signs * (values.f - self.ideal) / ranges
        excess = self.signs * (values.f - jnp.where(jnp.isnan(self.limits), 0, self.limits))
        return jnp.concatenate([regrets, excess / ranges, values.g, values.h])


class Scaling(NamedTuple):
    """What makes a `Choice`'s constraints as steep as its objectives, and keeps rounding inside."""

    factors: Float[Array, " c"]
    margins: Float[Array, " c"]


def refine(
    problem: Problem,
    result: Result,
    *,
    weights: PerObjective = None,
    within: PerObjective = None,
    ideal: PerObjective = None,
    nadir: PerObjective = None,
) -> tuple[PyTree, Float[Array, " m"]]:
    """Follows gradients from the best row of a result to the exact local optimum of a choice.

    It minimises the largest of `weights * (f - ideal) / (nadir - ideal)`, subject to the problem's
    constraints and bounds and to `within`. Integers and choices stay as they are. If it finds
    nothing better than its start, it returns that.

    It works under `jit`, `vmap` and `grad`. Both results have derivatives by `args`, closed-over
    values, bounds and the arguments below. Those are NaN where the optimum was not reached, or is
    not regular.

    Args:
        problem: One with a JAX objective that has second derivatives and no noise.
        result: Of this problem, or of a nearby one such as with other `args`. It gives the start.
        weights: How much each objective matters. By default, those that `within` leaves free count
            equally. Like the others, it may be a dict from the objectives' names.
        within: A limit on some objectives: at most where minimised, and at least where maximised.
            In a sequence, NaN leaves one free.
        ideal, nadir: The best and the worst value of each objective. By default they are those of
            the result's front, and are constants to the derivative.

    Returns:
        `(x, f)`: the optimum, shaped like one candidate, and its m objectives.

    Examples:
        The least f2 with f1 at most 0.25, which on this front is 1 − √0.25:

        >>> problem = efjax.problems.get("zdt1", variables=2)
        >>> result = efjax.minimize(problem, efjax.moead(10), evaluations=100, seeds=2)
        >>> x, f = efjax.refine(problem, result, within={"f1": 0.25})
        >>> print(np.round(f, 3))
        [0.25 0.5 ]
    """
    objective, layout = _differentiable(problem, result), problem.space.layout
    limits, ideal, nadir = (
        choice.per_objective(name, {} if values is None else values, result.names, np.nan)
        for name, values in {"within": within, "ideal": ideal, "nadir": nadir}.items()
    )
    if weights is None:
        free = (jnp if is_traced(limits) else np).isnan(limits)
        weights = 1.0 * (free | ~free.any())
    weights = choice.checked_weights(weights, result.names)
    signs: Any = np.where(directions(problem.maximize, objective.trace.form), -1.0, 1.0)
    if not is_traced((ideal, nadir)) and np.any(signs * (nadir - ideal) <= 0):
        raise ValueError(f"`ideal` {ideal} must be better than `nadir` {nadir} in each objective.")
    box, tolerance = problem.space.box, problem.tolerance
    given = with_plain_leaves(
        Choice(objective, box, weights, limits, ideal, nadir, signs, tolerance)
    )
    x, *values = choice.all_rows(result)
    rows = jax.lax.stop_gradient((jnp.asarray(layout.flatten(x), float), *values))
    try:
        x, f, reached = jitted(_refined, given, *rows)
    except (NotImplementedError, RuntimeError, TypeError, ValueError) as error:
        raise TypeError(_NOT_TWICE.format(error)) from error
    if not is_traced(reached) and not reached:
        checks.warn(
            "`refine` reached no optimum, and returns the best point that it found. The limits or "
            "constraints may be out of reach, or the objectives not smooth."
        )
    return layout.unflatten(x), f


_NOT_TWICE = (
    "`refine` needs second derivatives, but JAX cannot take them of this problem: {!s:.300} In a "
    "diffrax solve, pass adjoint=diffrax.DirectAdjoint(). Otherwise give the part at fault a "
    "derivative with jax.custom_jvp."
)


def _differentiable(problem: Problem, result: Result) -> Objective:
    if not (isinstance(problem, Problem) and isinstance(result, Result)):
        raise TypeError("Call it as efjax.refine(problem, result), with a Problem and its Result.")
    if problem.on_host:
        raise TypeError(
            "`refine` follows gradients, which a Python objective does not have. Write it with "
            "jax.numpy and use efjax.Problem, or take a point with result.pick or result.at."
        )
    if problem.noisy:
        raise TypeError(
            "A noisy problem has no exact optimum to refine. Refine one with fixed draws or the "
            "whole data in its `args`, or take a point with result.at."
        )
    objective = problem.traced()
    if objective.trace.form.objectives != len(result.names):
        raise ValueError(
            f"The problem has {objective.trace.form.objectives} objectives and the result "
            f"{len(result.names)}. Pass a result of this problem."
        )
    return objective


def _refined(
    given: Choice,
    x: Float[Array, "n d"],
    f: Float[Array, "n m"],
    valid: Bool[Array, " n"],
    violation: Float[Array, " n"],
) -> tuple[Vector, Float[Array, " m"], Bool[Array, ""]]:
    given = _started(given, x, f, valid, violation)
    with full_precision():
        optimum, _, reached = _optimum(given)
        values = given.values(optimum.x)
    x, usable = (
        (values.extras or {}).get("x", given.place(optimum.x)),
        choice.are_usable(given.weights),
    )
    # A factor, so that the slope is NaN too.
    factor = jnp.where(usable, 1, jnp.nan)
    return factor * x, factor * values.f, reached


def _started(given: Choice, x: Array, f: Array, valid: Array, violation: Array) -> Choice:
    """Fills in the ideal and nadir, and the row to start from. Failing a front, the least bad."""
    rows = jnp.where(valid.any(), valid, violation == jnp.nanmin(violation))
    costs = jnp.where(rows[:, None], f * given.signs, jnp.nan)
    given = given._replace(
        ideal=jnp.where(jnp.isnan(given.ideal), given.signs * jnp.nanmin(costs, 0), given.ideal),
        nadir=jnp.where(jnp.isnan(given.nadir), given.signs * jnp.nanmax(costs, 0), given.nadir),
    )
    none = jnp.zeros((len(f), 0))
    regrets, excess = jnp.split(jax.vmap(given.terms)(Values(f, none, none)), 2, axis=1)
    missed = jnp.sum(jnp.maximum(excess, 0), axis=1, where=~jnp.isnan(given.limits))
    worst = jnp.max(regrets, axis=1, where=given.weights > 0, initial=-jnp.inf)
    return given._replace(start=x[jnp.lexsort((regrets.sum(axis=1), worst, missed, ~rows))[0]])


def _program(given: Choice, scaling: Scaling) -> Program:
    form, box = given.objective.trace.form, given.box
    none, m = np.zeros(form.objectives, bool), form.objectives
    equality = np.arange(2 * m + form.constraints + form.equalities) >= 2 * m + form.constraints
    minimized = jnp.concatenate([given.weights > 0, none, np.zeros_like(equality[2 * m :])])
    inequality = jnp.concatenate([none, ~jnp.isnan(given.limits), ~equality[2 * m :]])

    def terms(point: Vector) -> Float[Array, " c"]:
        scaled = given.terms(given.values(point)) * scaling.factors + scaling.margins
        return jnp.where(minimized | inequality | equality, scaled, 0)

    unbounded = box.having(UNBOUNDED)
    movable = ~box.having(WHOLE) & (box.upper > box.lower)
    lower, upper = jnp.where(unbounded, -jnp.inf, 0.0), jnp.where(unbounded, jnp.inf, 1.0 * movable)
    return Program(terms, minimized, inequality, jnp.asarray(equality), lower, upper)


@jax.custom_jvp
def _optimum(given: Choice) -> tuple[Solution, Scaling, Bool[Array, ""]]:
    """Returns the optimum, or the start if that is better; and whether the solver converged."""
    box, form = given.box, given.objective.trace.form
    count = 2 * form.objectives + form.constraints + form.equalities
    plain = _program(given, Scaling(jnp.ones(count), jnp.zeros(count)))
    steps = (given.start - box.lower) / jnp.where(box.having(UNBOUNDED), box.upper, 1)
    start = jnp.where(box.having(UNBOUNDED), steps, box.encode(given.start))
    start, tiny = jnp.clip(start, plain.lower, plain.upper), rounding(start)
    # A slope may be infinite on a bound, as that of a square root is.
    inside = jnp.clip(start, jnp.minimum(plain.lower + tiny, plain.upper), plain.upper * (1 - tiny))
    slopes = jnp.where(plain.lower < plain.upper, jax.jacrev(plain.terms)(inside), 0)
    lengths = jnp.nan_to_num(jnp.linalg.norm(slopes, axis=1))
    steepness = jnp.clip(jnp.max(lengths * plain.minimized), 1e-2, 10)
    own_units = (np.arange(count) >= 2 * form.objectives) & (lengths > 0)
    is_limit = plain.inequality & (np.arange(count) < 2 * form.objectives)
    # A limit near its objective's minimum is flat, and would be met only roughly.
    sharpened = jnp.where(is_limit, jnp.clip(steepness / lengths, 1, MOST_SHARPENING), 1)
    factors = jnp.where(own_units, steepness / lengths, sharpened)
    scaling = Scaling(factors, plain.inequality * tiny / 2 * jnp.minimum(steepness, 1))
    found, converged = solver.solve(_program(given, scaling), inside)

    values = jax.vmap(given.values)(jnp.stack([start, found.x]))
    terms = jax.vmap(given.terms)(values)
    before, after = jnp.max(terms, axis=1, where=plain.minimized, initial=-jnp.inf)
    missed = jnp.sum(jnp.maximum(terms, 0), axis=1, where=is_limit)
    broken = total_violation(values, given.tolerance)
    # The start may owe a little to its constraints' tolerance, or lie within their margins.
    slack = jnp.where(plain.equality, jnp.abs(terms[0]) * factors, 2 * scaling.margins)
    allowance = tiny * (1 + jnp.abs(before)) + 2 * jnp.sum(jnp.abs(found.multipliers) * slack)
    no_worse = after <= before + jnp.where(converged, allowance, 0)
    rounded = converged & (jnp.max(terms[1] * factors * plain.inequality) < accuracy(start) / 10)
    missed, broken = (part.at[1].multiply(~rounded) for part in (missed, broken))
    better = jnp.where(missed[1] == missed[0], no_worse, missed[1] < missed[0])
    better = jnp.where(broken[1] == broken[0], better, broken[1] < broken[0]) & jnp.isfinite(after)
    return where_tree(better, found, found._replace(x=start)), scaling, converged & better


def _optimum_and_tangent(primals: tuple[Choice], tangents: tuple[Choice]) -> tuple[Any, Any]:
    (given,), outputs = primals, _optimum(*primals)
    optimum, scaling, reached = outputs
    leaves, structure = jax.tree.flatten(given)
    # Only inputs that change get a tangent: a zero one would meet infinite slopes, as at √0.
    changes = enumerate(jax.tree.leaves(tangents[0]))
    change = {at: part for at, part in changes if not isinstance(part, SymbolicZero)}

    def program_of(changing: dict[int, Array]) -> Program:
        changed = [changing.get(at, leaf) for at, leaf in enumerate(leaves)]
        return _program(jax.tree.unflatten(structure, changed), scaling)

    with full_precision():
        moved = implicit.tangent(program_of, {at: leaves[at] for at in change}, change, optimum)
    still = jax.tree.map(jnp.zeros_like, scaling), np.zeros(reached.shape, jax.dtypes.float0)
    return outputs, (moved, *still)


_optimum.defjvp(_optimum_and_tangent, symbolic_zeros=True)
