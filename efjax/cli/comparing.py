"""`efjax compare`."""

import argparse
import itertools
from collections.abc import Callable
from typing import Any

from efjax import checks, study
from efjax.cli.folders import prepare_output
from efjax.cli.loading import load_algorithm, load_problem, names_a_file
from efjax.runner.plan import make_plan
from efjax.study.entries import SUITES


def compare(options: argparse.Namespace) -> int:
    """Compare algorithms on problems, with tables, tests and plots."""
    settings = {"population": options.population} if options.population else {}
    algorithms = _labelled(options.algorithms, lambda word: load_algorithm(word, settings))
    words = [name for word in options.problems for name in SUITES.get(word.lower(), [word])]
    problems = _labelled(words, load_problem)
    baseline = options.baseline
    if baseline is not None and baseline not in algorithms:
        baseline = checks.one_of("baseline", _label(baseline), algorithms)
    for problem, algorithm in itertools.product(problems.values(), algorithms.values()):
        # A mistake here is no failing cell.
        make_plan(problem, algorithm, options.evaluations).refuse_if_too_short()
    if options.out:
        prepare_output(options.out)
    done = study.compare(
        problems,
        algorithms,
        seeds=options.seeds,
        evaluations=options.evaluations,
        directory=options.out,
        references=dict(options.references),
        snapshot_every=options.snapshot_every,
        verify=options.verify,
    )
    for indicator in ("igd", "hypervolume"):
        print(done.table(indicator, baseline=baseline, holm=options.holm), end="\n\n", flush=True)
    for (problem, algorithm), cause in done.errors.items():
        print(f"Failed: {algorithm} on {problem}. {cause}")
    if options.out:
        done.report(options.out, baseline=baseline, holm=options.holm, plots=options.plots)
        print(
            f"Wrote runs.csv, settings.json, tables/{', plots/' * options.plots} to {options.out}"
        )
    return 1 if done.errors else 0


def _labelled(words: list[str], load: Callable[[str], Any]) -> dict[str, Any]:
    """Each once. Attributes of the same name are told apart by their files."""
    distinct = dict.fromkeys(word if names_a_file(word) else _label(word) for word in words)
    labels = [_label(word) for word in distinct]
    return {
        label if labels.count(label) == 1 else word: load(word)
        for label, word in zip(labels, distinct, strict=True)
    }


def _label(word: str) -> str:
    return word.rpartition(":")[2] if names_a_file(word) else word.lower().replace("-", "_")
