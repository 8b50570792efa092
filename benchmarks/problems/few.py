"""Problems for runs of 150 evaluations."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from optuna.distributions import CategoricalDistribution as Options
from optuna.distributions import FloatDistribution as Floats
from optuna.distributions import IntDistribution as Integers
from sklearn.datasets import load_digits
from sklearn.tree import DecisionTreeClassifier

import efjax

# The engineering problems, and how many of their leading variables are integers.
ENGINEERING = {
    "re21": 0,
    "re23": 2,
    "re24": 0,
    "re31": 0,
    "re33": 0,
    "re34": 0,
    "re36": 4,
    "re37": 0,
}


class Case(NamedTuple):
    space: dict
    objective: Callable  # of a dict of values
    objectives: int
    front: np.ndarray | None = None  # else that of all runs together


def in_a_box(problem, front, integers=0):
    space = {
        f"x{i}": Integers(int(low), int(high)) if i < integers else Floats(float(low), float(high))
        for i, (low, high) in enumerate(zip(problem.lower, problem.upper, strict=True))
    }
    function = jax.jit(problem.objective)

    def objective(x):
        return np.array(function(np.array([x[name] for name in space], np.float32)), float)

    return Case(space, objective, problem.objectives, front)


def disguised(name, d=4):
    """A built-in problem with its variables permuted, some mirrored, and its optimum moved."""
    base = efjax.problems.get(name, variables=d)
    rng = np.random.default_rng(d + base.objectives)
    order, mirrored, centre = rng.permutation(d), rng.random(d) < 0.5, rng.uniform(0.15, 0.85, d)

    def objective(x):
        u = jnp.where(mirrored, 1 - x[order], x[order])
        moved = jnp.where(u < centre, u / centre, 1 + (u - centre) / (1 - centre)) / 2
        u = jnp.where(np.arange(d) >= base.objectives - 1, moved, u)
        return base.objective(base.lower + u * (base.upper - base.lower))

    return efjax.Problem(objective, np.zeros(d), 1.0), base.pareto_front()


def mixed():
    """Each option moves the best value of another variable, and has a price of its own."""
    shapes = {"a": (0.2, 0.4), "b": (0.7, 0.0), "c": (0.45, 0.8), "d": (0.9, 0.15)}
    finishes = {"p": (3, 0.3), "q": (11, 0.6), "r": (7, 0.0)}
    space = {
        "shape": Options(list(shapes)),
        "finish": Options(list(finishes)),
        "count": Integers(1, 16),
        "rate": Floats(1e-5, 1, log=True),
        "offset": Floats(0, 1),
        "balance": Floats(0, 1),
    }

    def objective(x):
        (offset, first), (count, second) = shapes[x["shape"]], finishes[x["finish"]]
        loss = first + second + 4 * (x["offset"] - offset) ** 2 + abs(x["count"] - count) / 8
        loss += (np.log10(x["rate"]) + 3.3) ** 2 / 4
        return np.array([x["balance"] + loss, (1 - x["balance"]) ** 2 + loss])

    t = np.linspace(0, 1, 500)
    return Case(space, objective, 2, np.column_stack([t, (1 - t) ** 2]))


def decision_tree():
    """A tree's error on held-out digits, against the logarithm of its size."""
    images, labels = load_digits(return_X_y=True)
    space = {
        "criterion": Options(["gini", "entropy"]),
        "splitter": Options(["best", "random"]),
        "max_depth": Integers(1, 16),
        "min_samples_leaf": Integers(1, 64, log=True),
        "max_features": Floats(0.05, 1),
        "ccp_alpha": Floats(1e-5, 0.1, log=True),
    }

    def objective(x):
        tree = DecisionTreeClassifier(**x, random_state=0).fit(images[::2], labels[::2])
        return np.array([1 - tree.score(images[1::2], labels[1::2]), np.log(tree.tree_.node_count)])

    return Case(space, objective, 2)


@functools.cache
def cases(fronts=None):
    """`fronts` is a folder with re21.csv and so on."""
    found = {}
    for name, integers in ENGINEERING.items():
        front = fronts and efjax.read_points(fronts / f"{name}.csv", header=False)
        found[name] = in_a_box(efjax.problems.get(name), front, integers)
    found["multimodal curve"] = in_a_box(*disguised("zdt4"))
    found["multimodal plane"] = in_a_box(*disguised("dtlz1"))
    return found | {"mixed": mixed(), "decision tree": decision_tree()}
