"""Cases in which `auto` has lost to stock methods, or to itself."""

import functools

import jax.numpy as jnp
import moocore
import numpy as np

import efjax
from benchmarks.problems import cases as case_problems
from benchmarks.problems.drawn import spread_out
from benchmarks.problems.learning import bowls
from benchmarks.scores import SEEDS, fronts_of, scaled_error
from benchmarks.store import gathered, kept, save

LAYERS = {10: (3, 2), 15: (2, 1)}  # of Deb and Jain's directions: 275 and 135
END = 0.02  # of an objective's range; a row within it of the best value holds that end


def cases(only=None):
    """Sets auto's median IGD+, and that of its worst seed, over the other side's median."""
    chosen = {name: CASES[name] for name in only or CASES}
    frame = gathered("cases", chosen)
    print(frame.drop(columns="case").to_string(index=False, float_format="%.3g", na_rep=""))
    if only is None:
        save(frame, "cases")


def solve(problem, budget, population=None, **options):
    options = {"evaluations": budget, "seeds": SEEDS, "progress": False} | options
    return efjax.minimize(problem, efjax.auto(population), **options)


def errors(fronts, front):
    return [scaled_error(f, front) for f in fronts]


def row(name, ours, other, theirs, most):
    """`ours` and `theirs` are the errors of each seed, and `most` is the ratio that is wanted."""
    ratios = np.array(ours) / np.median(theirs)
    figures = {"ratio": np.median(ratios), "worst_seed": ratios.max(), "wanted": most}
    return {"figure": name, "over": other, "igd_plus": np.median(ours)} | figures


def peer_fronts(name, method, values, lower, upper, budget, seeds=SEEDS):
    """The feasible rows of pymoo's last populations. `values` gives f and g of a batch."""
    from pymoo.core.problem import Problem
    from pymoo.optimize import minimize

    class Box(Problem):
        def _evaluate(self, x, out):
            out["F"], g = values(x)
            if g.size:
                out["G"] = g

    def compute():
        m, constraints = (part.shape[1] for part in values(upper[None]))
        box = Box(n_var=len(lower), n_obj=m, n_ieq_constr=constraints, xl=lower, xu=upper)
        ending = "n_gen", budget // method.pop_size
        last = (minimize(box, method, ending, seed=seed).pop for seed in range(seeds))
        return {"fronts": [rows.get("F")[rows.get("feas").ravel()].tolist() for rows in last]}

    label = f"cases/{name}-{type(method).__name__}-{method.pop_size}-{budget}"
    return [np.array(f) for f in kept(label, compute)["fronts"]]


def many_objectives(name, m):
    from pymoo.algorithms.moo.nsga3 import NSGA3
    from pymoo.algorithms.moo.rvea import RVEA
    from pymoo.util.ref_dirs import get_reference_directions as directions

    objective, d, front = case_problems.dtlz(name, m)
    layers = zip(LAYERS[m], (1.0, 0.5), strict=True)
    rays = np.vstack([directions("das-dennis", m, n_partitions=n, scaling=s) for n, s in layers])
    task = (lambda x: (objective(x), x[:, :0])), np.zeros(d), np.ones(d), 20_000
    peers = {
        kind.__name__: errors(peer_fronts(f"{name}-{m}", kind(rays), *task), front)
        for kind in (NSGA3, RVEA)
    }
    result = solve(efjax.Problem(objective, np.zeros(d), 1.0), 20_000, population=len(rays))
    best = min(peers, key=lambda name: np.median(peers[name]))
    ours = errors(fronts_of(result), front)
    yield row(f"{name}, {m} objectives", ours, best, peers[best], 1.1)


def python_bowls(variables):
    objective, front = bowls(variables)
    return efjax.Problem.from_numpy(objective, np.full(variables, -5.0), 5.0, objectives=2), front


def early():
    """The start of a long run, against a short one."""
    problem, front = python_bowls(10)
    long = solve(problem, 4_000, record=True, callback=lambda r: np.min(r.evaluations) >= 320)
    short = solve(problem, 300, record=True)
    ours, theirs = (errors(result.log.f[:, :320], front) for result in (long, short))
    yield row("the first 320 of 4,000 evaluations", ours, "a run of 300", theirs, 1.5)


def step():
    """One variable more should cost little."""
    found = {}
    for variables in (64, 65):
        problem, front = python_bowls(variables)
        found[variables] = errors(fronts_of(solve(problem, 300)), front)
    yield row("65 variables at 300 evaluations", found[65], "64 variables", found[64], 1.2)


def no_budget():
    """`AskTell` without a budget, against runs that know theirs."""
    problem, front = python_bowls(10)
    bounds = problem.lower, problem.upper
    searches = [efjax.AskTell(*bounds, objectives=2, seed=seed) for seed in range(SEEDS)]
    for budget in (100, 300, 1_000, 4_000, 20_000):
        for search in searches:
            while search.evaluations + len(x := search.ask()) / 2 <= budget:
                search.tell(problem.objective(x))
        ours = errors([search.result().front()[1] for search in searches], front)
        planned = errors(fronts_of(solve(problem, budget)), front)
        yield row(f"no budget, at {budget:,}", ours, "a planned run", planned, 1.5)


def against_nsga2(name, fronts, task, budget, front):
    """NSGA-II gets the better of two populations, and efjax as many rows as that has."""
    from pymoo.algorithms.moo.nsga2 import NSGA2

    peers = {n: errors(peer_fronts(name, NSGA2(n), *task, budget), front) for n in (40, 100)}
    size, ranges = min(peers, key=lambda n: np.median(peers[n])), np.ptp(front, axis=0)
    ours = errors([f[spread_out(f / ranges, size)] for f in fronts], front)
    gaps = np.array([(f.min(axis=0, initial=np.inf) - front.min(axis=0)) / ranges for f in fronts])
    ends = {"both_ends": np.mean(gaps.max(axis=1) <= END)}
    return row(f"{name} at {budget:,}", ours, f"NSGA-II of {size}", peers[size], 0.8) | ends


def cantilever():
    lower, upper = np.repeat([case_problems.WIDTHS, case_problems.HEIGHTS], 5, axis=0).T
    values, front = case_problems.cantilever, case_problems.cantilever_front()
    front = front[spread_out(front / np.ptp(front, axis=0), 300)]
    problem = efjax.Problem(lambda x: efjax.Evaluation(*values(x)), lower, upper)
    for budget in (2_600, 4_000):
        fronts = fronts_of(solve(problem, budget, seeds=30))
        yield against_nsga2("cantilever", fronts, (values, lower, upper), budget, front)


def modact():
    """Its front is not known: a run of NSGA-II with 20 times the budget stands in for it."""
    from pymoo.algorithms.moo.nsga2 import NSGA2

    values, lower, upper = task = case_problems.actuator()
    front = np.vstack(peer_fronts("modact", NSGA2(100), *task, 20_000, seeds=1))
    problem = efjax.Problem.from_numpy(
        lambda x: efjax.Evaluation(*values(x)), lower, upper, objectives=2, vectorized=True
    )
    fronts = fronts_of(solve(problem, 1_000))
    yield against_nsga2("modact", fronts, task, 1_000, front[moocore.is_nondominated(front)])


def failures():
    """Nearly half of the box fails, away from the Pareto set."""
    objective, front = bowls(10)

    def failing(x, value):
        return jnp.where((x[0] > 3.2) | (x[1] < -3.2) | (x[2] > 3.2), value, objective(x))

    def figure(value, budget):
        problem = efjax.Problem(failing, np.full(10, -5.0), 5.0, args=jnp.full(2, jnp.array(value)))
        return errors(fronts_of(solve(problem, budget)), front)

    for budget in (300, 5_000):
        with_nan = figure(np.nan, budget)
        for value in (1e10, (0, 1e3), 1e30):
            ours = figure(np.array(value, float), budget)
            yield row(f"failures as {np.array(value)} at {budget:,}", ours, "NaN", with_nan, 1.5)


def dense():
    objective, _ = bowls(10)
    t = np.linspace(0, 1, 10_007)
    fronts = fronts_of(
        solve(efjax.Problem(objective, np.full(10, -5.0), 5.0), 100_000, front=2_000)
    )
    ours = errors(fronts, np.column_stack([t**2, (1 - t) ** 2]))
    yield row(f"front=2000, with {min(map(len, fronts))} rows or more", ours, "0.0003", [3e-4], 1)


CASES = {
    f"{name.replace(' ', '-')}-{m}": functools.partial(many_objectives, name, m)
    for name, m in (
        ("convex dtlz2", 10),
        ("convex dtlz2", 15),
        ("inverted dtlz1", 10),
        ("dtlz2", 10),
        ("dtlz1", 10),
    )
} | {
    case.__name__.replace("_", "-"): case
    for case in (early, step, no_budget, cantilever, modact, failures, dense)
}
