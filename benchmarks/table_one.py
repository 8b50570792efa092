"""Running an algorithm on the 31 problems of the paper's Table I, resumably."""

import argparse
import functools
from pathlib import Path

import numpy as np
import pandas as pd

import efjax
from benchmarks.shared_programs import shared
from benchmarks.store import CACHE
from efjax.problems import PAPER


def parser(description):
    arguments = argparse.ArgumentParser(description=description)
    arguments.add_argument(
        "--fronts",
        type=Path,
        help="a folder with zdt1.csv and so on; only the paper's own fronts give figures that can "
        "be set beside its tables (default: the computed fronts)",
    )
    arguments.add_argument(
        "--only", nargs="+", help="run just these algorithms, and report nothing"
    )
    return arguments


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
        directory=CACHE / "studies" / label,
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


def geometric_mean(values):
    return np.exp(np.mean(np.log(values), axis=0))
