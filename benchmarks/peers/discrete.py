"""pymoo's NSGA-II with its own operators for each kind, on whole populations at a time."""

from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.problem import Problem
from pymoo.operators.crossover.ox import OrderCrossover
from pymoo.operators.crossover.ux import UniformCrossover
from pymoo.operators.mutation.bitflip import BitflipMutation
from pymoo.operators.mutation.inversion import InversionMutation
from pymoo.operators.sampling.rnd import BinaryRandomSampling, PermutationRandomSampling
from pymoo.optimize import minimize


class Rows(Problem):
    def __init__(self, objective, constraints=None, **sizes):
        super().__init__(n_obj=2, n_ieq_constr=2 if constraints else 0, **sizes)
        self.functions = {"F": objective} | ({"G": constraints} if constraints else {})

    def _evaluate(self, x, out, *args, **kwargs):
        out.update({name: function(x) for name, function in self.functions.items()})


def solve_task(task, seed):
    if task.kind == "binary":
        parts = BinaryRandomSampling(), UniformCrossover(), BitflipMutation()
    else:
        parts = PermutationRandomSampling(), OrderCrossover(), InversionMutation()
    algorithm = NSGA2(100, **dict(zip(("sampling", "crossover", "mutation"), parts, strict=True)))
    limits = task.constraints and (lambda x: task.constraints(x, task.data))
    problem = Rows(lambda x: task.objective(x, task.data), limits, n_var=task.size, xl=0, xu=1)
    return minimize(problem, algorithm, ("n_eval", task.evaluations), seed=seed).F
