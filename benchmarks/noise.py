"""How good and how honest the answer to a noisy problem is.

    python -m benchmarks.noise

Two rotated bowls with 10 variables and a front of size 1, and 50,000 evaluations. A short run with
hardly any noise is set beside one that is told of none.
"""

import jax
import jax.numpy as jnp
import numpy as np

import efjax
from benchmarks.network_problems import bowls, table

VARIABLES, BUDGET, SHORT_BUDGET, SEEDS = 10, 50_000, 90, range(5)
TRUTH, FRONT = bowls(VARIABLES, condition=10)
LIMIT = 0.5  # on the first objective, where there is a constraint
USUAL = {"level": 0.1, "varies": 0.0, "heavy": 0.0}
CASES = {
    "deviation 0.1": {},
    "0.02 to 0.2 along the front": {"varies": 1.0},
    "0.1, Student's t with 3 degrees": {"heavy": 1.0},
    "0.01": {"level": 0.01},
    "0.00001": {"level": 1e-5},
}


def draw(x, noise, key):
    f, normal = TRUTH(x), jax.random.normal(key, (4, 3))
    shock = normal[0] / jnp.where(noise["heavy"], jnp.linalg.norm(normal[1:], axis=0), 1)
    shock *= noise["level"] * jnp.where(noise["varies"], 0.2 + 1.8 * f[0] / f.sum(), 1)
    return efjax.Evaluation(f + shock[:2], g=f[0] - LIMIT + shock[2])


def unconstrained(x, noise, key):
    return draw(x, noise, key).f


def exact(x, _):
    return TRUTH(x)


def solve(objective, noise, algorithm=None, noisy=True, budget=BUDGET, seeds=SEEDS):
    box = jnp.full(VARIABLES, -5.0), 5.0
    problem = efjax.Problem(objective, *box, args=USUAL | noise, noisy=noisy)
    result = efjax.minimize(problem, algorithm, evaluations=budget, seeds=seeds)
    front = FRONT[FRONT[:, 0] <= LIMIT] if objective is draw else FRONT
    for run, valid in enumerate(np.asarray(result.valid)):
        true = TRUTH(np.asarray(result.x)[run][valid])
        miss = np.asarray(result.f)[run][valid] - true
        row = {
            "seed": seeds[run],
            "points": int(valid.sum()),
            "igd_plus": float(efjax.igd_plus(true, front)),
            "igd_plus of all rows": float(efjax.igd_plus(TRUTH(result.x[run]), front)),
            "bias": miss.mean(),
            "bias of all rows": np.mean(result.f[run] - TRUTH(result.x[run])).item(),
        }
        if result.standard_error is not None:
            error = np.asarray(result.standard_error)[run][valid]
            row["within two errors"] = np.mean(np.abs(miss) <= 2 * error)
        if objective is draw:
            row["truly feasible"] = np.mean(true[:, 0] <= LIMIT)
        yield row


def main():
    cells = {name: (unconstrained, noise) for name, noise in CASES.items()}
    cells["0.1, also on a constraint"] = draw, {}
    cells["0.1, common random numbers"] = unconstrained, {}, None, "common"
    cells["0.1, ef_plus"] = unconstrained, {}, "ef_plus"
    cells["0.000001, 90 evaluations"] = unconstrained, {"level": 1e-6}, None, True, SHORT_BUDGET
    cells["none, 90 evaluations"] = exact, {}, None, False, SHORT_BUDGET
    table("noise", {name: lambda cell=cell: solve(*cell) for name, cell in cells.items()})


if __name__ == "__main__":
    main()
