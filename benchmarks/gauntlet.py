"""efjax beside the best stock method, on problems drawn from a seed.

    pip install cma optuna
    python -m benchmarks.gauntlet --draws 0:40 --label today
    python -m benchmarks.gauntlet --draws 0:40 --label no-de --without de
    python -m benchmarks.gauntlet --draws 0:40 --summary today no-de

Draws below 1018 are for tuning, and 1018 to 1077 for the report. A run is read at a tenth, a third
and the end of its budget. A ratio is efjax's median score over that of the peer against which it
does worst, with efjax's answer thinned to as many rows as that peer may have. A seed is stuck if it
ends over three times the lower of those two medians. Finished work is kept, by label and draw.
"""

import argparse
import importlib
import json
import os
import time
import warnings
from pathlib import Path

import numpy as np

from benchmarks.gauntlet_peers import peers, run_peer
from benchmarks.gauntlet_problems import draw
from benchmarks.gauntlet_scores import POINTS, SEEDS, marks, score, true_values
from benchmarks.store import CACHE

FOLDER = Path(os.environ.get("GAUNTLET_CACHE", CACHE / "gauntlet"))
STUCK = 3


def kept(name, compute=None):
    """What `compute` returns, computed once; without it, `None` if nothing is stored."""
    path = FOLDER / f"{name}.json"
    if compute and not path.exists():
        began = time.monotonic()
        text = json.dumps(compute() | {"seconds": time.monotonic() - began})
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = path.with_suffix(f".{os.getpid()}")
        draft.write_text(text)
        draft.replace(path)
    return json.loads(path.read_text()) if path.exists() else None


def peer_records(problem):
    def compute(name):
        points, scores = zip(*(run_peer(problem, name, seed) for seed in range(SEEDS)), strict=True)
        return {"points": points[0], "scores": scores}

    return {
        name: kept(f"peers/{problem.seed}-{name}", lambda name=name: compute(name))
        for name in peers(problem)
    }


def for_efjax(problem):
    import jax

    import efjax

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


def run_efjax(problem, algorithm):
    """Scores by the number of rows, the seed and the reading, from one run of each seed."""
    import efjax

    answers = {}

    def look(result):
        answers[int(np.max(result.evaluations))] = np.array(result.x), np.array(result.valid)

    result = efjax.minimize(
        for_efjax(problem),
        algorithm,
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
    scores = {n: [[score(problem, f, n) for f in run] for run in fronts] for n in sizes}
    shares = np.nanmean(result.history.shares, axis=(0, 1)).round(3).tolist()
    return {"scores": scores, "shares": dict(zip(result.history.members, shares, strict=True))}


def chosen_algorithm(options, population=None):
    import efjax

    module, _, name = options.algorithm.rpartition(":")
    factory = getattr(importlib.import_module(module) if module else efjax, name)
    settings = {"without": options.without, "population": population}
    return factory(**{name: value for name, value in settings.items() if value})


def has_any(problem, members):
    """Whether one of these members joins `auto` on the problem."""
    from efjax.runner.plan import make_plan

    plan = make_plan(for_efjax(problem), None, problem.budget)
    return bool(set(members) & set(plan.search.algorithm.member_names))


def verdict(record, rivals):
    """The ratio at each reading, and both sides' last scores against the best peer at the end."""
    pairs = {
        name: (np.array(record["scores"][str(rival["points"])]), np.array(rival["scores"]))
        for name, rival in rivals.items()
    }
    ratios = {name: np.median(a, axis=0) / np.median(b, axis=0) for name, (a, b) in pairs.items()}
    best = max(ratios, key=lambda name: ratios[name][-1])
    ours, theirs = (scores[:, -1] for scores in pairs[best])
    limit = STUCK * min(np.median(ours), np.median(theirs))
    return {
        "peer": best,
        "ratios": np.max(list(ratios.values()), axis=0),
        "ours": ours,
        "theirs": theirs,
        "stuck": np.array([(ours > limit).sum(), (theirs > limit).sum()]),
    }


def line(problem, record):
    found = verdict(record, peer_records(problem))
    ours, theirs = (f"{np.median(s):.4f}/{s.max():.4f}" for s in (found["ours"], found["theirs"]))
    ratios = " ".join(f"{ratio:5.2f}" for ratio in found["ratios"])
    return (
        f"{problem.seed:4} {ratios} | efjax {ours} | {found['peer']:6} {theirs} | "
        f"{record['seconds']:3.0f} s | {problem.describe()}"
    )


def geometric_mean(ratios):
    """Each counts as tenfold at most, or one answer with no feasible row would decide it."""
    return np.exp(np.log(np.clip(ratios, 0.1, 10)).mean(axis=0))


def summarize(label, problems):
    records = [(p, record) for p in problems if (record := kept(f"runs/{label}/{p.seed}"))]
    if not records:
        raise SystemExit(f"Nothing is stored under the label {label!r} for these draws.")
    print(*(line(*pair) for pair in records), sep="\n")
    found = [verdict(record, peer_records(problem)) for problem, record in records]
    print(f"\n{label}, {len(found)} problems; wanted: 90% within 1.1, and none over 1.5")
    table = np.array([each["ratios"] for each in found])
    for name, ratios in zip(("a tenth", "a third", "the end"), table.T, strict=True):
        print(
            f"  {name}: {np.mean(ratios <= 1.1):4.0%} within 1.1, {np.sum(ratios > 1.5)} over 1.5, "
            f"geometric mean {geometric_mean(ratios):.3f}, "
            f"worst {ratios.max():.2f} (draw {records[ratios.argmax()][0].seed})"
        )
    ours, theirs = sum(each["stuck"] for each in found)
    print(f"  stuck seeds: {ours}, and {theirs} of the best peers'")
    worst = np.array([each["ours"].max() / each["theirs"].max() for each in found])
    print(
        f"  worst seed over the peer's worst: geometric mean {geometric_mean(worst):.3f}, "
        f"worst {worst.max():.2f} (draw {records[worst.argmax()][0].seed})"
    )


def compare(base, label, problems):
    """Prints a label's median scores over those of `base`, on the draws that both have."""
    ratios = {}
    for problem in problems:
        records = [kept(f"runs/{each}/{problem.seed}") for each in (label, base)]
        if all(records):
            ours, theirs = (np.median(each["scores"][str(POINTS)], axis=0) for each in records)
            ratios[problem.seed] = ours / theirs
    if not ratios:
        print(f"\n{label} and {base} share no draw.")
        return
    means = " ".join(f"{mean:.3f}" for mean in geometric_mean(list(ratios.values())))
    print(f"\n{label} over {base}, {len(ratios)} problems: geometric means {means}")
    order = sorted(ratios, key=lambda seed: -ratios[seed][-1])
    print("  at the end, worst first:", ", ".join(f"{s}: {ratios[s][-1]:.2f}" for s in order))


def numbers(text):
    """Reads "0:40", "3,7,9" or both kinds together."""
    spans = [[int(end) for end in part.split(":")] for part in text.split(",")]
    return [seed for span in spans for seed in (range(*span) if len(span) > 1 else span)]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--draws", type=numbers, default="0:40")
    parser.add_argument("--label", help="run efjax, and keep its scores under this name")
    parser.add_argument("--algorithm", default="auto", help="a name, or module:factory")
    parser.add_argument("--without", type=lambda text: text.split(","), help="members of auto")
    parser.add_argument("--part", default="0/1", help="0/2 and 1/2 share the draws")
    parser.add_argument("--peers", action="store_true", help="run only the peers")
    parser.add_argument("--summary", nargs="+", metavar="LABEL", help="the others over the first")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    part, parts = map(int, options.part.split("/"))
    problems = [draw(seed) for seed in options.draws[part::parts]]
    if options.summary:
        summarize(options.summary[0], problems)
        for label in options.summary[1:]:
            compare(options.summary[0], label, problems)
        return
    for problem in problems:
        if options.peers:
            cells = (
                f"{name} {np.median(each['scores'], axis=0)[-1]:.4f} ({each['seconds']:.0f} s)"
                for name, each in peer_records(problem).items()
            )
            print(problem.seed, problem.describe(), "|", ", ".join(cells), flush=True)
        elif not options.label:
            print(problem.seed, problem.describe())
        elif not options.without or has_any(problem, options.without):
            name, algorithm = f"runs/{options.label}/{problem.seed}", chosen_algorithm(options)
            record = kept(name, lambda p=problem, a=algorithm: run_efjax(p, a))
            print(line(problem, record), flush=True)


if __name__ == "__main__":
    main()
