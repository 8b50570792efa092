"""pymoo on the same work as efjax."""

import functools
import math

import numpy as np
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.algorithms.moo.nsga3 import NSGA3
from pymoo.core.problem import Problem
from pymoo.optimize import minimize
from pymoo.util.ref_dirs import get_reference_directions

from benchmarks.store import cached

PEER_SEEDS = 11


class Wrapped(Problem):
    """An efjax problem without constraints, for pymoo."""

    def __init__(self, problem):
        import jax  # not above: it would count towards pymoo's own memory

        bounds = {"xl": np.array(problem.lower, float), "xu": np.array(problem.upper, float)}
        super().__init__(n_var=problem.variables, n_obj=problem.objectives, **bounds)
        self.function = jax.jit(problem.evaluate)

    def _evaluate(self, x, out):
        # pymoo cannot rank NaN, so a failure is reported as very bad.
        out["F"] = np.nan_to_num(np.array(self.function(x), float), nan=1e30, posinf=1e30)


def pymoo_fronts(name, problem, algorithm, population, evaluations):
    run = functools.partial(pymoo_front, problem, algorithm, population, evaluations)
    return [
        cached(f"pymoo/{name}/{algorithm}/{seed}", functools.partial(run, seed))
        for seed in range(PEER_SEEDS)
    ]


def pymoo_front(problem, algorithm, population, evaluations, seed):
    """The feasible nondominated points of pymoo's last population."""
    if algorithm == "nsga2":
        method = NSGA2(pop_size=population)
    else:
        m = problem.n_obj
        fitting = [h for h in range(1, population) if math.comb(h + m - 1, m - 1) <= population]
        rays = get_reference_directions("das-dennis", m, n_partitions=max(fitting))
        method = NSGA3(rays, pop_size=population)
    last = minimize(problem, method, ("n_gen", evaluations // population), seed=seed).pop
    return last.get("F")[last.get("feas").ravel()]
