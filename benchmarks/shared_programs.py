"""Built-in problems that share their compiled programs.

A study of 31 problems spends about half its time compiling. Problems of the same sizes
can run from one program that switches on `args`: there are then 8 programs, not 31.
"""

import functools

import jax
import numpy as np

from efjax import problems


def _sizes(problem):
    return problem.variables, problem.objectives, problem.population, problem.evaluations


def _switch(objectives, x, index):
    return jax.lax.switch(index, objectives, x)


@functools.cache
def _families():
    families = {}
    for name in problems.PAPER:
        problem = problems.get(name)
        families.setdefault(_sizes(problem), []).append(problem)
    return families.values()


@functools.cache
def shared(name):
    """The problem `name` of Table I. On a GPU, too, only its own branch of the switch runs."""
    family = next(family for family in _families() if name in [p.name for p in family])
    index = [p.name for p in family].index(name)
    problem = family[index].with_args(np.int32(index))
    problem.objective = functools.partial(_switch, tuple(p.objective for p in family))
    return problem
