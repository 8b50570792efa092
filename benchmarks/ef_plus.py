"""`ef_plus` against the best of Table III's six algorithms, and what each of its parts is worth.

    python -m benchmarks.ef_plus --fronts FOLDER

It was tuned on seeds from 1,000 up, and is reported on seeds 0 to 29.
"""

import dataclasses

import jax.numpy as jnp
import pandas as pd

import efjax
from benchmarks.reproduce import RIVALS, runs
from benchmarks.store import RESULTS
from benchmarks.table_one import geometric_mean, medians, parser, published, scores
from efjax.framework import Promising, allocate, normalize_credit
from efjax.framework.competition import Ensemble
from efjax.operators.dial import Dialled
from efjax.study import make_table

SEEDS, ABLATION_SEEDS = 30, 3


@efjax.pytree
class Benched(Ensemble):
    """An ensemble of which some members get no slot. All such share their compiled programs."""

    playing: tuple[float, ...] = ()

    def _allocate(self, state, slots):
        playing = jnp.array(self.playing)
        earned = normalize_credit((state.credit + 1e-20) * playing)
        return allocate(earned * (1 - self.floor * playing.sum()) + self.floor * playing, slots, 0)


def variant(without=None, change=lambda member: member, **fields):
    whole = efjax.ef_plus()
    fields["members"] = tuple(map(change, whole.members))
    fields["playing"] = tuple(float(name != without) for name in whole.member_names)
    return Benched(**vars(whole) | fields)


def blind(member):
    if not isinstance(member.operator, Dialled):
        return member
    return dataclasses.replace(member, operator=dataclasses.replace(member.operator, curiosity=1.0))


def impartial(member):
    return dataclasses.replace(member, mating=Promising(size=1)) if member.home else member


ABLATIONS = {f"no_{name}": variant(without=name) for name in efjax.ef_plus().member_names} | {
    "no_dials": variant(change=blind),
    "no_competition": variant(floor=0.2),
    "no_priority": variant(change=impartial),
    "no_archive": variant(archive=0),
}


def main():
    options = parser(__doc__).parse_args()
    best = published().loc["III"]["median"].groupby("problem").min()
    frames = {
        label: scores(
            label,
            ABLATIONS.get(label, label),
            ABLATION_SEEDS if label in ABLATIONS else SEEDS,
            options.fronts,
        )
        for label in options.only or ["ef_plus", *ABLATIONS]
    }
    ratios = medians(pd.concat(frames.values())).div(best, axis=0).loc[list(efjax.problems.PAPER)]
    if options.fronts:
        print(ratios.round(2).to_string())
        print(geometric_mean(ratios).round(3).to_string(), "\nlevel or better on:")
        print((ratios <= 1.02).sum().to_string())
    if options.only:
        return
    if options.fronts:
        ratios.round(3).to_csv(RESULTS / "ef_plus_ratio_to_best_of_six.csv")
    frames["ef_plus"].to_csv(RESULTS / "ef_plus_runs.csv", index=False, float_format="%.5g")
    others = [runs(label, options.fronts) for label in [*RIVALS, "ef_pd"]]
    for indicator in ("igd", "hypervolume"):
        table = make_table(pd.concat([*others, frames["ef_plus"]]), indicator, baseline="ef_plus")
        table.save(RESULTS / f"table_ef_plus_{indicator}.md")
        print(table.summary)


if __name__ == "__main__":
    main()
