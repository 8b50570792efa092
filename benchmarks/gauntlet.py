"""`auto` beside the best stock method, and without each of its parts, on drawn problems."""

import dataclasses
import functools

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

import efjax
from benchmarks.peers.stock import peers, run_peer
from benchmarks.problems.drawn import draw
from benchmarks.scores import POINTS, SEEDS, geometric_mean, marks, score, true_values
from benchmarks.store import kept, measured, save
from efjax.framework import InTurns, normalize_credit

REPORTED = range(1088, 1148)  # lower draws are for tuning
READINGS = "a tenth", "a third", "the end"
STUCK = 3  # times the lower of the two sides' medians
ABLATION_SEEDS, LARGEST_ABLATED_BUDGET = 3, 10_000


def gauntlet(draws=None):
    """Reads each run at a tenth, a third and the end of its budget.

    A ratio is auto's median score over that of the peer against which it does worst, with its
    answer thinned to as many rows as that peer may have.
    """
    rows = []
    for problem in map(draw, draws or REPORTED):
        ours = measured(f"gauntlet/{problem.seed}", functools.partial(run_auto, problem))
        rows.append({"draw": problem.seed} | verdict(ours, peer_records(problem)))
        rows[-1]["problem"] = problem.describe()
        print(*(f"{v:.3g}" if isinstance(v, float) else v for v in rows[-1].values()), flush=True)
    frame = pd.DataFrame(rows)
    ratios = frame[list(READINGS)].assign(**{"worst seeds": frame.worst / frame.peer_worst})
    summary = {
        "geometric mean": bounded_mean(ratios),
        "within 1.1": (ratios <= 1.1).sum(),
        "over 1.5": (ratios > 1.5).sum(),
        "worst": ratios.max(),
    }
    print(pd.DataFrame(summary).round(2), frame[["stuck", "peer_stuck"]].sum(), sep="\n")
    if draws is None:
        save(frame, "gauntlet")


def bounded_mean(ratios):
    """Each counts as tenfold at most, or one answer with no feasible row would decide it."""
    return geometric_mean(np.clip(ratios, 0.1, 10))


def peer_records(problem):
    def compute(name):
        points, scores = zip(*(run_peer(problem, name, seed) for seed in range(SEEDS)), strict=True)
        return {"points": points[0], "scores": scores}

    return {
        name: kept(f"peers/{problem.seed}-{name}", lambda name=name: compute(name))
        for name in peers(problem)
    }


def for_efjax(problem):
    def objective(x, key=None):
        normals = None if key is None else jax.random.normal(key, (problem.normals,))
        return problem.values(x, normals)[0]

    model = problem.model
    options = {"lower": -np.ones(model.d), "upper": np.ones(model.d)}
    if model.start is not None:
        options = {"space": efjax.Around(model.start)}
    if problem.constraints:
        options["constraints"] = lambda x, key=None: problem.values(x)[1]
    if problem.python:
        return efjax.Problem.from_numpy(objective, objectives=model.m, **options)
    noisy = "common" if problem.noise == "common" else bool(problem.noise)
    return efjax.Problem(objective, noisy=noisy, **options)


def run_auto(problem):
    """Scores by the number of rows, the seed and the reading, from one run of each seed."""
    answers = {}

    def look(result):
        answers[int(np.max(result.evaluations))] = np.array(result.x), np.array(result.valid)

    result = efjax.minimize(
        for_efjax(problem),
        evaluations=problem.budget,
        seeds=SEEDS,
        callback=look,
        record=problem.budget <= 2_000,
        progress=False,
    )
    look(result)

    def answer(seed, mark):
        if mark < min(answers) and result.log is not None:  # within the first sample
            return true_values(problem, result.log.x[seed, :mark])
        x, valid = answers[min(answers, key=lambda spent: abs(spent - mark))]
        return true_values(problem, x[seed][valid[seed]])

    fronts = [[answer(seed, mark) for mark in marks(problem)] for seed in range(SEEDS)]
    sizes = {POINTS} | {size for _, size in peers(problem).values() if problem.noise}
    return {n: [[score(problem, f, n) for f in run] for run in fronts] for n in sizes}


def verdict(scores, rivals):
    """The ratio at each reading, and both sides' last scores against the best peer at the end."""
    pairs = {
        name: (np.array(scores[str(rival["points"])]), np.array(rival["scores"]))
        for name, rival in rivals.items()
    }
    ratios = {name: np.median(a, axis=0) / np.median(b, axis=0) for name, (a, b) in pairs.items()}
    best = max(ratios, key=lambda name: ratios[name][-1])
    ours, theirs = (each[:, -1] for each in pairs[best])
    limit = STUCK * min(np.median(ours), np.median(theirs))
    row = dict(zip(READINGS, np.max(list(ratios.values()), axis=0), strict=True)) | {"peer": best}
    for side, last in ("", ours), ("peer_", theirs):
        figures = {"median": np.median(last), "worst": last.max(), "stuck": np.sum(last > limit)}
        row |= {side + name: figure for name, figure in figures.items()}
    return row


def ablations(draws=None):
    """The last score without a part of auto over that with it, on the budgets up to 10,000.

    A member is taken out by giving it no slots, which compiles nothing. Without "competition", all
    who compete get equal shares.
    """
    rows = []
    for problem in map(draw, draws or REPORTED[:30]):
        if problem.budget <= LARGEST_ABLATED_BUDGET:
            rows += ablation_ratios(problem)
            print(problem.seed, problem.describe(), flush=True)
    frame = pd.DataFrame(rows, columns=["draw", "without", "ratio"])
    print(frame.groupby("without").ratio.agg([bounded_mean, "min", "max", "size"]).round(2))
    if draws is None:
        save(frame, "ablations")


def ablation_ratios(problem):
    def record(part):
        name = f"ablations/{problem.seed}-{part}"
        return measured(name, functools.partial(run_without, problem, part))

    whole = record("nothing")
    members = [name for name in whole["members"] if name != "repeats"]
    parts = [*members, "competition"]
    if problem.constraints:
        parts += ["scaled constraints"] + ["relaxed subproblems"] * ("sparse" in members)
    for part in parts:
        yield problem.seed, part, record(part)["score"] / whole["score"]


def run_without(problem, part):
    options = {"evaluations": problem.budget, "seeds": ABLATION_SEEDS, "progress": False}
    result = efjax.minimize(for_efjax(problem), AutoWithout(part), **options)
    answers = zip(np.array(result.x), np.array(result.valid), strict=True)
    scores = [score(problem, true_values(problem, x[valid])) for x, valid in answers]
    return {"score": geometric_mean(scores), "members": result.history.members}


@efjax.pytree
class AutoWithout(efjax.Algorithm):
    part: str = efjax.static()

    name, population, revision = "auto", None, efjax.auto().revision

    def adapted(self, traits):
        return without(self.part, efjax.auto().adapted(traits))


def without(part, algorithm):
    """A wrapper holds its ensemble as `inner`; that of the constraints is the outermost."""
    if part == "scaled constraints":
        return without("nothing", algorithm.inner)
    if hasattr(algorithm, "inner"):
        return dataclasses.replace(algorithm, inner=without(part, algorithm.inner))
    front, *subproblems = algorithm.selections  # a very short run has no subproblems
    if part == "relaxed subproblems":
        subproblems = [relaxed.inner for relaxed in subproblems]
    present = tuple(float(name != part) for name in algorithm.member_names)
    allocation = Ablated(present, float(part != "competition"))
    return dataclasses.replace(algorithm, allocation=allocation, selections=(front, *subproblems))


@efjax.pytree
class Ablated(InTurns):
    """Gives the slots of an absent member to the others."""

    present: tuple[float, ...]
    competing: float

    def shares(self, claims, slots):
        present = jnp.asarray(self.present)
        credit = jnp.where(self.competing > 0, claims.credit, 1) * present
        shares = super().shares(claims._replace(credit=credit), slots) * present
        ceilings = jnp.asarray([member.width(slots) / slots for member in claims.members])
        room = jnp.where(jnp.sum(ceilings * present) < 1, ceilings, ceilings * present) - shares
        return shares + (1 - shares.sum()) * normalize_credit(room)
