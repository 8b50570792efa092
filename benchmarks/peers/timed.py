"""pygmo, pymoo and EvoMO on ZDT1, DTLZ2 and UF1. None of their processes loads JAX.

Each function returns `run(evaluations, seed)`, which gives the last population's objectives.
"""

import math
import os
import tempfile

import numpy as np

SIZES = {"zdt1": (30, 2), "dtlz2": (12, 3), "uf1": (30, 2)}  # variables and objectives


def uf1(x, xp):
    """Only pygmo has it. `xp` is NumPy or torch."""
    j = xp.arange(2, x.shape[1] + 1)
    misses = (x[:, 1:] - xp.sin(6 * math.pi * x[:, :1] + j * math.pi / x.shape[1])) ** 2
    odd, even = misses[:, 1::2].mean(1), misses[:, ::2].mean(1)
    return xp.stack([x[:, 0] + 2 * odd, 1 - xp.sqrt(x[:, 0]) + 2 * even], 1)


def lower_bounds(name):
    return np.array([0.0] + [-1.0 * (name == "uf1")] * (SIZES[name][0] - 1))


def pygmo(algorithm, name, population):
    import pygmo

    problem = {
        "zdt1": pygmo.zdt(1, 30),
        "dtlz2": pygmo.dtlz(2, 12, 3),
        "uf1": pygmo.cec2009(1, False, 30),
    }[name]
    if algorithm == "moead" and name == "dtlz2":
        population = 496  # its weights must be a whole lattice

    def run(evaluations, seed):
        generations = evaluations // population - 1
        if algorithm == "nsga2":
            rates = {"cr": 0.99, "eta_c": 20, "m": 1 / SIZES[name][0], "eta_m": 20}
            method = pygmo.nsga2(generations, **rates, seed=seed)
        else:
            method = pygmo.moead(generations, seed=seed)
        first = pygmo.population(problem, population, seed=seed)
        return pygmo.algorithm(method).evolve(first).get_f()

    return run


def pymoo(algorithm, name, population):
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.core.problem import Problem
    from pymoo.optimize import minimize
    from pymoo.problems import get_problem

    class UF1(Problem):
        def _evaluate(self, x, out):
            out["F"] = uf1(x, np)

    variables, objectives = SIZES[name]
    if name == "uf1":
        problem = UF1(n_var=variables, n_obj=objectives, xl=lower_bounds(name), xu=1.0)
    else:
        problem = get_problem(name, n_var=variables)

    def run(evaluations, seed):
        return minimize(problem, NSGA2(population), ("n_eval", evaluations), seed=seed).F

    return run


def evomo(algorithm, name, population):
    os.environ["TORCHINDUCTOR_CACHE_DIR"] = tempfile.mkdtemp()  # as on its first call ever
    import evox.core
    import torch
    from evomo.algorithms import NSGA3, TensorMOEAD
    from evomo.problems import numerical
    from evomo.workflows import UnifiedWorkflow

    class UF1(evox.core.Problem):
        def evaluate(self, x):
            return uf1(x, torch)

    torch.set_num_threads(1)  # each core has a process
    variables, objectives = SIZES[name]
    problem = {"zdt1": lambda: numerical.ZDT1(30), "dtlz2": lambda: numerical.DTLZ2(12, 3)}
    lower = torch.tensor(lower_bounds(name), dtype=torch.float32)
    settings = population, objectives, lower, torch.ones(variables)
    if algorithm == "nsga3":
        method = NSGA3(*settings)
    else:
        method = TensorMOEAD(*settings, ("tchebycheff" if objectives == 2 else "pbi",) * 2)
    workflow = UnifiedWorkflow(method, problem.get(name, UF1)())
    # NSGA-III is timed uncompiled, as the docs say. Compiled, it may be faster.
    step = workflow.step if algorithm == "nsga3" else torch.compile(workflow.step)
    state = workflow.algorithm

    def run(evaluations, seed):
        """One workflow serves all runs, so that it compiles once."""
        torch.manual_seed(seed)
        state.pop = lower + (1 - lower) * torch.rand(state.pop.shape)
        workflow.init_step()
        for _ in range(evaluations // len(state.pop) - 1):
            step()
        return state.fit.numpy().copy()

    return run
