"""What the gradient member is worth, beside no gradients and beside one optax run for each weight.

    python -m benchmarks.gradients

Figures are median IGD at the same charged budget.
"""

import argparse
import functools

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pandas as pd

import efjax
from benchmarks.store import RESULTS
from benchmarks.unseen_problems import Case, disguised, quadratics
from efjax.selection.weights import simplex_weights

VARIABLES, BUDGET = 500, 50_000
STEP_PRICE = 3  # a value and its gradient
RATES = (0.01, 0.03, 0.1)


def built_in(name, evaluations=None, **sizes):
    problem = efjax.problems.get(name, **sizes)
    population = 100 if sizes else problem.population
    return Case(problem, problem.pareto_front(), population, evaluations or problem.evaluations)


def cases():
    yield "zdt1, 500 variables", built_in("zdt1", BUDGET, variables=VARIABLES)
    yield "zdt2 (concave), 500 variables", built_in("zdt2", BUDGET, variables=VARIABLES)
    yield "shifted dtlz2 (concave), 500 variables", disguised("dtlz2", BUDGET, variables=VARIABLES)
    yield "rotated bowls, 500 variables", quadratics(VARIABLES, 10, BUDGET)
    for name in ("zdt4", "dtlz1", "dtlz3", "wfg4"):
        yield name, built_in(name)


def weighted_sums(case, rate, key):
    """The usual practice: Adam with a decaying rate on each of N weighted sums, within the box."""
    problem, steps = case.problem, case.evaluations // (STEP_PRICE * case.population)
    optimizer = optax.adam(optax.cosine_decay_schedule(rate, steps))

    def descend(x, weight):
        def step(carry, _):
            x, state = carry
            slope = jax.grad(
                lambda x: jnp.sum(weight * problem.objective(problem.space.decode(x)))
            )(x)
            change, state = optimizer.update(jnp.nan_to_num(slope), state)
            return (jnp.clip(x + change, 0, 1), state), None

        return jax.lax.scan(step, (x, optimizer.init(x)), length=steps)[0][0]

    starts = jax.random.uniform(key, (case.population, problem.variables))
    ends = jax.vmap(descend)(starts, simplex_weights(case.population, problem.objectives))
    return problem.evaluate(problem.space.decode(ends))


def contest(name, case, seeds):
    row = {"problem": name}
    for label, gradients in {"ef_plus": False, "with gradients": True}.items():
        algorithm = efjax.ef_plus(case.population, gradients=gradients)
        result = efjax.minimize(case.problem, algorithm, evaluations=case.evaluations, seeds=seeds)
        row[label] = efjax.score(result, case.front)["igd"].median()
    tenths = np.array_split(np.asarray(result.history.shares)[..., -1].mean(axis=0), 10)
    row["share, first tenth"], row["share, last half"] = (
        tenths[0].mean(),
        np.hstack(tenths[5:]).mean(),
    )
    baseline = jax.jit(functools.partial(weighted_sums, case))
    row["weighted sums"] = min(
        np.median([efjax.igd(baseline(rate, jax.random.key(s)), case.front) for s in seeds[:3]])
        for rate in RATES
    )
    print(
        {key: value if key == "problem" else f"{value:.3g}" for key, value in row.items()},
        flush=True,
    )
    return row


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=15)
    parser.add_argument("--first-seed", type=int, default=0)
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.seeds)
    frame = pd.DataFrame(contest(name, case, seeds) for name, case in cases())
    frame.to_csv(RESULTS / "gradients.csv", index=False, float_format="%.3g")


if __name__ == "__main__":
    main()
