"""What each part of `auto` is worth on the gauntlet's problems.

    python -m benchmarks.ablations [--draws 1018:1078] [--most 20000]

A figure is the geometric mean, over the seeds and over the problems on which the part is used, of
the last score without it over the score with it. A member is taken out by giving it no slots, which
compiles nothing. Without "competition", all who compete get equal shares. This looks inside `auto`,
since the public API can take out nothing but members.
"""

import argparse
import dataclasses
import functools
import warnings

import jax.numpy as jnp
import numpy as np
import pandas as pd

import efjax
from benchmarks.gauntlet import for_efjax, kept, numbers
from benchmarks.gauntlet_problems import draw
from benchmarks.gauntlet_scores import score, true_values
from benchmarks.store import RESULTS
from efjax.algorithms.auto import Auto
from efjax.framework import InTurns, normalize_credit
from efjax.framework.competition import Ensemble
from efjax.framework.wrappers import ScaledConstraints
from efjax.trees import static

SEEDS = 3
FOR_CONSTRAINTS = ["relaxed subproblems", "scaled constraints"]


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


def without(part, algorithm):
    if part == "scaled constraints" and isinstance(algorithm, ScaledConstraints):
        return without(part, algorithm.inner)
    if not isinstance(algorithm, Ensemble):
        return dataclasses.replace(algorithm, inner=without(part, algorithm.inner))
    front, subproblems = algorithm.selections
    if part == "relaxed subproblems":
        subproblems = subproblems.inner
    present = tuple(float(name != part) for name in algorithm.member_names)
    allocation = Ablated(present, float(part != "competition"))
    return dataclasses.replace(algorithm, allocation=allocation, selections=(front, subproblems))


@efjax.pytree
class AutoWithout(Auto):
    part: str = static()

    def adapted(self, traits):
        return without(self.part, super().adapted(traits))


def run(problem, part):
    whole = efjax.auto()
    fields = {field.name: getattr(whole, field.name) for field in dataclasses.fields(whole)}
    options = {"evaluations": problem.budget, "seeds": SEEDS, "progress": False}
    result = efjax.minimize(for_efjax(problem), AutoWithout(**fields, part=part), **options)
    answers = zip(np.array(result.x), np.array(result.valid), strict=True)
    scores = [score(problem, true_values(problem, x[valid])) for x, valid in answers]
    return {"score": np.exp(np.log(scores).mean()), "members": result.history.members}


def ratios(problem):
    def record(part):
        return kept(f"ablations/{problem.seed}-{part}", functools.partial(run, problem, part))

    whole = record("nothing")
    members = [name for name in whole["members"] if name != "repeats"]
    for part in [*members, "competition", *FOR_CONSTRAINTS * bool(problem.constraints)]:
        yield problem.seed, part, record(part)["score"] / whole["score"]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--draws", type=numbers, default="1018:1078")
    parser.add_argument("--most", type=int, default=20_000, help="leave out larger budgets")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    problems = [problem for problem in map(draw, options.draws) if problem.budget <= options.most]
    rows = []
    for problem in problems:
        rows += ratios(problem)
        print(problem.seed, problem.describe(), flush=True)
    frame = pd.DataFrame(rows, columns=["draw", "without", "ratio"])
    frame.to_csv(RESULTS / "ablations.csv", index=False, float_format="%.3g")
    logs = np.log(frame.ratio.clip(0.1, 10)).groupby(frame.without, sort=False)
    print(np.exp(logs.agg(["mean", "min", "max"])).round(2).assign(problems=logs.size()))


if __name__ == "__main__":
    main()
