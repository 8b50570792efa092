"""The stock methods of the gauntlet, on settings that suit each problem's size and budget.

A peer is a generator: it evaluates through a `Ledger`, and after each generation yields the rows
that it recommends. Without noise, one that keeps fewer than 100 rows answers with the best of all
that it has evaluated. Scalarisations are told the true front's ranges, which efjax never is.
"""

import functools
import math

import moocore
import numpy as np

from benchmarks.problems.drawn import simplex_points, spread_out
from benchmarks.scores import POINTS, marks, score, true_values

RECENT = 2_000  # evaluations that an answer comes from, where nearly all are nondominated


class Ledger:
    """Evaluates batches, with the problem's noise, and keeps them."""

    def __init__(self, problem, seed):
        self.problem, self.rng = problem, np.random.default_rng([1, seed])
        self.batches, self.spent = [], 0

    def __call__(self, x):
        problem, normals = self.problem, None
        if problem.noise:
            rows = 1 if problem.noise == "common" else len(x)
            normals = self.rng.normal(size=(rows, problem.normals))
        f, g = problem.values(x, normals)
        self.batches.append((f, (g <= 0).all(axis=1)))
        self.spent += len(x)
        return f, g

    def best(self, mark):
        """The normalised values of the good feasible rows among the first evaluations."""
        f, feasible = (np.concatenate(part)[:mark] for part in zip(*self.batches, strict=True))
        f = self.problem.normalized(f[feasible])
        if f.shape[1] > 3:
            return f[-RECENT:]
        return f[moocore.is_nondominated(f)] if f.shape[1] > 1 and len(f) else f


def population(problem):
    """About the root of the budget."""
    size = max(math.sqrt(problem.budget), 10, 2 * problem.model.m)
    return min(2 * round(size / 2), POINTS)


@functools.cache
def directions(m, count):
    """Evenly spread weights, of any number."""
    from pymoo.util.ref_dirs import get_reference_directions

    if m <= 2:
        return np.linspace(np.eye(m)[0], np.eye(m)[-1], count)
    if count <= m:
        points = simplex_points(np.random.default_rng(0), m, 0)
        return points[spread_out(points, count)]
    return get_reference_directions("energy", m, count, seed=1, n_max_iter=200)


def genetic(name, problem, ledger, seed):
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.algorithms.moo.nsga3 import NSGA3
    from pymoo.algorithms.moo.rvea import RVEA
    from pymoo.core.problem import Problem

    class Box(Problem):
        def _evaluate(self, x, out):
            out["F"], g = ledger(x)
            if g.size:
                out["G"] = g

    m, size = problem.model.m, population(problem)
    if name == "nsga2":
        method = NSGA2(size, eliminate_duplicates=problem.budget <= 4_000)
    else:
        kind = NSGA3 if name == "nsga3" else RVEA
        method = kind(directions(m, size), eliminate_duplicates=problem.budget <= 4_000)
    box = Box(n_var=problem.model.d, n_obj=m, n_ieq_constr=problem.constraints, xl=-1.0, xu=1.0)
    method.setup(box, termination=("n_gen", math.ceil(problem.budget / size)), seed=seed)
    while True:
        method.next()
        yield functools.partial(method.pop.get, "X")


def tpe(problem, ledger, seed):
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    limits = (lambda trial: trial.user_attrs["g"]) if problem.constraints else None
    sampler = optuna.samplers.TPESampler(seed=seed, multivariate=True, constraints_func=limits)
    study = optuna.create_study(directions=["minimize"] * problem.model.m, sampler=sampler)
    box = {f"x{i}": optuna.distributions.FloatDistribution(-1, 1) for i in range(problem.model.d)}
    while True:
        trial = study.ask(box)
        f, g = ledger(np.array([[trial.params[name] for name in box]]))
        trial.set_user_attr("g", g[0].tolist())
        study.tell(trial, f[0].tolist())
        yield lambda: np.array([[t.params[name] for name in box] for t in study.best_trials])


class Cma:
    """The `cma` package, which restarts with twice the population. Diagonal above 100 variables."""

    def __init__(self, problem, start, rng, generations=None, size=None):
        import cma

        self.problem, self.rng, d = problem, rng, problem.model.d
        self.size = size or (4 + int(3 * math.log(d))) * (2 if problem.noise else 1)
        options = {"popsize": self.size, "CMA_diagonal": d > 100, "verbose": -9, "seed": np.nan}
        options["randn"] = lambda *shape: rng.normal(size=shape)
        step = 0.4 if problem.model.start is None else 0.1
        self.strategy, self.start = cma.CMAEvolutionStrategy(start, step, options), start

    @property
    def mean(self):
        return self.strategy.mean

    def ask(self):
        if self.strategy.countiter % 10 == 9 and self.strategy.stds.max() < 1e-5:
            start = self.start + self.rng.uniform(-0.5, 0.5, len(self.start))
            self.__init__(self.problem, start, self.rng, size=2 * self.size)
        self.asked = self.strategy.ask()
        return np.array(self.asked)

    def tell(self, ranks):
        self.strategy.tell(self.asked, ranks.tolist())


class OpenEs:
    """Antithetic pairs, centred ranks and Adam (Salimans et al. 2017), with a cosine decay."""

    size = 20

    def __init__(self, problem, start, rng, generations, rate):
        self.mean, self.rng, self.generations, self.rate = start, rng, generations, rate
        self.deviation = rate * (2 if problem.noise else 0.5)
        self.step, self.first, self.second = 0, 0.0, 0.0

    def ask(self):
        half = self.rng.normal(size=(self.size // 2, len(self.mean)))
        self.noise = np.concatenate([half, -half])
        return self.mean + self.deviation * self.noise

    def tell(self, ranks):
        gradient = (ranks / (self.size - 1) - 0.5) @ self.noise
        self.step += 1
        self.first = 0.9 * self.first + 0.1 * gradient
        self.second = 0.999 * self.second + 0.001 * gradient**2
        first, second = self.first / (1 - 0.9**self.step), self.second / (1 - 0.999**self.step)
        decay = (1 + math.cos(math.pi * min(self.step / self.generations, 1))) / 2
        self.mean = self.mean - self.rate * decay * first / (np.sqrt(second) + 1e-8)


def scalarisations(problem):
    """As many as the budget can solve roughly."""
    m, d = problem.model.m, problem.model.d
    return 1 if m == 1 else int(np.clip(problem.budget // (150 * min(d, 30)), 3, 20))


def scalarised(kind, problem, ledger, seed):
    """One strategy for each augmented Tchebycheff function, in step; feasible rows rank first."""
    model, count, rng = problem.model, scalarisations(problem), np.random.default_rng(seed)
    rays = directions(model.m, count) + 0.15 / model.m
    generations = problem.budget / (count * OpenEs.size)
    starts = [model.start] * count
    if model.start is None:
        starts = rng.uniform(-0.3, 0.3, (count, model.d))
    strategies, ideal = [kind(problem, start, rng, generations) for start in starts], np.inf

    def inside(x):  # mirrored at the bounds
        return np.abs((x - 1) % 4 - 2) - 1 if model.start is None else x

    while True:
        for strategy, ray in zip(strategies, rays, strict=True):
            f, g = ledger(inside(strategy.ask()))
            f, violation = f / problem.ranges, np.maximum(g, 0).sum(axis=1)
            ideal = np.minimum(ideal, f[violation == violation.min()].min(axis=0))
            terms = (f - ideal) / ray
            order = np.lexsort([terms.max(axis=1) + 0.05 * terms.sum(axis=1), violation])
            strategy.tell(np.argsort(order).astype(float))
            yield functools.partial(inside, np.array([each.mean for each in strategies]))


def peers(problem):
    """Those that apply, each with the number of rows that it keeps."""
    m, d, budget = problem.model.m, problem.model.d, problem.budget
    found = {}
    if problem.model.start is None:
        names = ["nsga2"] * (m <= 3 or budget <= 1_000) + ["nsga3"] * (m >= 3) + ["rvea"] * (m > 3)
        found |= {name: (functools.partial(genetic, name), population(problem)) for name in names}
        if budget <= 300 and m <= 4:
            found["tpe"] = tpe, POINTS
    strategies = {"cma": Cma}
    if budget >= 1_000 and (d >= 30 or problem.noise):
        strategies |= {f"es{rate}": functools.partial(OpenEs, rate=rate) for rate in (0.01, 0.04)}
    for name, kind in strategies.items():
        found[name] = functools.partial(scalarised, kind), scalarisations(problem)
    return found


def run_peer(problem, name, seed):
    """The rows that a peer's answer may have, and its score at each reading."""
    method, kept = peers(problem)[name]
    uses_ledger = not problem.noise and (kept < POINTS or name == "tpe")
    points = POINTS if uses_ledger else kept
    ledger, scores = Ledger(problem, seed), []
    generations, before, answer = method(problem, ledger, seed), 0, None
    for mark in marks(problem):
        # Up to the generation that ends nearest to the mark.
        while answer is None or ledger.spent + (ledger.spent - before) / 2 < mark:
            before, answer = ledger.spent, next(generations)
        f = true_values(problem, answer().reshape(-1, problem.model.d))
        if uses_ledger:
            f = np.concatenate([ledger.best(mark)] + [f] * (ledger.spent <= mark))
        scores.append(score(problem, f, points))
    return points, scores
