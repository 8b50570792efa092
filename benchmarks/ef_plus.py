"""`ef_plus` against the best of Table III's six algorithms, and what each of its parts is worth.

    python -m benchmarks.ef_plus --fronts FOLDER

It was tuned on seeds from 1,000 up, and is reported on seeds 0 to 29.
"""

from dataclasses import replace

import jax.numpy as jnp
import pandas as pd

import efjax
from benchmarks.reproduce import RIVALS
from benchmarks.store import RESULTS
from benchmarks.table_one import geometric_mean, medians, parser, published, scores
from efjax.framework import Allocation, allocate, normalize_credit
from efjax.study import make_table

SEEDS, ABLATION_SEEDS = 30, 6
WHOLE = efjax.ef_plus()


@efjax.pytree
class Benched(Allocation):
    """Gives some members of `ef_plus` no slot. All such share their compiled programs."""

    playing: tuple[float, ...] = ()

    def counts(self, claims, slots):
        playing, climbing = jnp.array(self.playing[:-1]), self.playing[-1] > 0
        credit = (claims.credit[:-1] + 1e-20) * playing
        reserved = claims.members[-1].reserve.slots(slots, credit.max()) * climbing
        shares = (
            normalize_credit(credit) * (1 - claims.floor * playing.sum()) + claims.floor * playing
        )
        return jnp.append(allocate(shares, slots - reserved, 0), reserved)


def variant(without=None, change=lambda member: member, **fields):
    fields["members"] = tuple(map(change, WHOLE.members))
    playing = tuple(float(name != without) for name in WHOLE.member_names)
    return replace(WHOLE, allocation=Benched(playing), **fields)


def blind(member):
    if not hasattr(member.operator, "curiosity"):
        return member
    return replace(member, operator=replace(member.operator, curiosity=1.0))


def impartial(member):
    return (
        replace(member, mating=replace(member.mating, size=1)) if member.selection_index else member
    )


ABLATIONS = {
    "whole": variant(),
    **{f"no_{name}": variant(without=name) for name in WHOLE.member_names},
    "no_dials": variant(change=blind),
    "no_competition": variant(floor=1 / 6),
    "no_augment": variant(
        selections=(WHOLE.selections[0], replace(WHOLE.selections[1], augment=0.0))
    ),
    "no_priority": variant(change=impartial),
    "no_archive": variant(archive=0),
}


def write_tables(frame):
    """Against the runs that `benchmarks.reproduce` wrote, which must have used the same fronts."""
    others = pd.read_csv(RESULTS / "paper_runs.csv")
    frame = pd.concat([others[others["algorithm"].isin([*RIVALS, "ef_pd"])], frame])
    for indicator in ("igd", "hypervolume"):
        table = make_table(frame, indicator, baseline="ef_plus")
        table.save(RESULTS / f"table_ef_plus_{indicator}.md")
        print(table.summary)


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
    runs = pd.concat(frames.values())
    if not options.fronts:
        print(medians(runs).to_string(float_format="%.3g"))
        return
    ratios = medians(runs).div(best, axis=0).loc[list(efjax.problems.PAPER)]
    print(ratios.round(2).to_string())
    print(geometric_mean(ratios).round(3).to_string(), "\nlevel or better on:")
    print((ratios <= 1.02).sum().to_string())
    if not options.only:
        ratios.round(3).to_csv(RESULTS / "ef_plus_ratio_to_best_of_six.csv")
        runs.to_csv(RESULTS / "ef_plus_runs.csv", index=False, float_format="%.5g")
        write_tables(frames["ef_plus"])


if __name__ == "__main__":
    main()
