"""The paper's own experiments (Wang et al. 2019), on the 31 problems of its Table I."""

import functools
from pathlib import Path

import jax
import numpy as np
import pandas as pd

import efjax
from benchmarks.scores import geometric_mean
from benchmarks.store import CACHE, RESULTS, gathered, save, source_digest
from efjax.problems import PAPER
from efjax.study import make_table

SEEDS, VARIANT_SEEDS = 30, 10
RIVALS = ["heia", "moead_dra", "frrmab", "eag", "bce"]
SHARES = {f"de_{share}": {"de_share": share / 100} for share in (0, 25, 50, 75, 100)}
VARIANTS = SHARES | {
    "ef_pd_n": {"potentiality": "none"},
    "ef_pd_dra": {"potentiality": "dra"},
    "ef_pd_fir": {"credit": "fir"},
    "ef_pd_efi": {"credit": "efi"},
    "ef_pd_r": {"matching": "random"},
    "ef_pd_h": {"matching": "hybrid"},
    "ef_pd_e": {"matching": "exchanged"},
}
TABLES = {
    "III": RIVALS,
    "IV": list(SHARES),
    "V": ["ef_pd_n", "ef_pd_dra"],
    "VI": ["ef_pd_fir", "ef_pd_efi"],
    "VII": ["ef_pd_r", "ef_pd_h", "ef_pd_e"],
    "VIII": ["ef_pdi"],
}
FAITHFUL = ["de_25", "de_50", "de_75", "ef_pd_n", "ef_pd_dra", "ef_pd"]


def reproduce(fronts=None, only=None):
    """Tables III and VIII at 30 seeds, and IV to VII at 10; and `ef_plus` beside Table III.

    Only the paper's own fronts give figures that can be set beside its tables.
    """
    labels = ["ef_pd", "ef_plus", *(label for table in TABLES.values() for label in table)]
    frames = {label: runs(label, fronts) for label in only or labels}
    every_run = pd.concat(frames.values())
    print(medians(every_run).to_string(float_format="%.3g"))
    if fronts:
        ratios = beside_the_paper(frames)
        print(ratios.round(2).to_string(), geometric_mean(ratios).round(3).to_string(), sep="\n")
        if "ef_pd" in ratios:
            report_ef_pd(ratios["ef_pd"])
    if only or not fronts:
        return
    save(every_run, "paper_runs")
    tables = {number: (rivals, "ef_pd") for number, rivals in TABLES.items()}
    for number, (rivals, baseline) in (
        tables | {"ef_plus": ([*RIVALS, "ef_pd"], "ef_plus")}
    ).items():
        frame = pd.concat([frames[label] for label in [*rivals, baseline]])
        for indicator in ("igd", "hypervolume"):
            table = make_table(frame, indicator, baseline=baseline)
            table.save(RESULTS / f"table_{number}_{indicator}.md")
            print(f"\nTable {number}, {indicator}\n{table.summary}")


def faithful(fronts):
    """Tables IV and V on ZDT and WFG, one child at a time: which failures are the batch's?"""
    problems = [name for name in PAPER if name.startswith(("zdt", "wfg"))]

    def one_at_a_time(name):
        for label in FAITHFUL:
            algorithm = efjax.ef_pd(faithful=True, **VARIANTS.get(label, {}))
            result = efjax.minimize(shared(name), algorithm, seeds=VARIANT_SEEDS, progress=False)
            for seed, igd in enumerate(efjax.score(result, reference(name, fronts))["igd"]):
                yield {"algorithm": label, "seed": seed, "igd": igd}

    cells = {name: functools.partial(one_at_a_time, name) for name in problems}
    frame = gathered("faithful", cells).rename(columns={"case": "problem"})
    save(frame, "faithful_runs")
    batched = pd.concat(runs(label, fronts) for label in FAITHFUL).query("seed < @VARIANT_SEEDS")
    printed = published().loc[["IV", "V"], "median"].groupby(["problem", "algorithm"]).last()
    tables = {"paper": printed.unstack().loc[problems, FAITHFUL]}
    for form, rows in {"batched": batched, "one at a time": frame}.items():
        table = make_table(rows, problems=problems, algorithms=FAITHFUL)
        tables[form] = table.wide()
        print(form, table, sep="\n")
    print("Median IGD over EF-PD's, as a geometric mean:")
    ratios = {form: geometric_mean(t.div(t["ef_pd"], axis=0)) for form, t in tables.items()}
    print(pd.DataFrame(ratios).T.round(2))


def runs(label, fronts):
    if label in VARIANTS:
        return scores(label, efjax.ef_pd(**VARIANTS[label]), VARIANT_SEEDS, fronts)
    return scores(label, label, SEEDS, fronts)


def beside_the_paper(frames):
    """Our median IGD over the paper's: problems down, algorithms across."""
    tables = {label: number for number, labels in TABLES.items() for label in labels} | {
        "ef_pd": "V"
    }
    ratios = {
        label: medians(frame)[label] / published().loc[tables[label], label]["median"]
        for label, frame in frames.items()
        if (tables[label], label) in published().index
    }
    return pd.DataFrame(ratios).loc[list(efjax.problems.PAPER)]


def report_ef_pd(ratio):
    paper = published().loc["V", "ef_pd"].loc[ratio.index]
    over = ratio[ratio > np.maximum(1.1, 1 + paper["iqr"] / paper["median"])]
    print(f"EF-PD is within max(1.1 × median, median + IQR) on {31 - len(over)} of 31 problems.")
    print(f"Over: {over.round(3).to_dict()}. Geometric mean: {geometric_mean(ratio):.3f}.")


@functools.cache
def reference(name, fronts):
    if fronts is None:
        return efjax.problems.get(name).pareto_front()
    return efjax.read_points(fronts / f"{name}.csv", header=False)


def scores(label, algorithm, seeds, fronts, problems=PAPER):
    """A row for each problem and seed, with IGD and hypervolume."""
    study = efjax.compare(
        {name: shared(name) for name in problems},
        {label: algorithm},
        seeds=seeds,
        directory=CACHE / f"efjax-{source_digest()}" / "studies" / label,
        references={name: reference(name, fronts) for name in problems},
    )
    if study.errors:
        raise RuntimeError(study.errors)
    return study.frame[["problem", "algorithm", "seed", "igd", "hypervolume"]]


@functools.cache
def published():
    """The paper's IGD by (table, algorithm, problem)."""
    table = pd.read_csv(Path(__file__).parent / "published_igd.csv", comment="#")
    return table.set_index(["table", "algorithm", "problem"]).sort_index()


def medians(frame, indicator="igd"):
    """Problems down, algorithms across."""
    table = frame.pivot_table(
        indicator, "problem", "algorithm", "median", sort=False, observed=True
    )
    return table.loc[[name for name in PAPER if name in table.index]]


def _sizes(problem):
    return problem.variables, problem.objectives, problem.population, problem.evaluations


def _switch(objectives, x, index):
    return jax.lax.switch(index, objectives, x)


@functools.cache
def _families():
    families = {}
    for name in PAPER:
        problem = efjax.problems.get(name)
        families.setdefault(_sizes(problem), []).append(problem)
    return families.values()


@functools.cache
def shared(name):
    """The problem `name`, as a switch among those of its sizes, so that 8 programs serve all 31."""
    family = next(family for family in _families() if name in [p.name for p in family])
    index = [p.name for p in family].index(name)
    problem = family[index].with_args(np.int32(index))
    problem.objective = functools.partial(_switch, tuple(p.objective for p in family))
    return problem
