"""`efjax run`."""

import argparse
import contextlib
import dataclasses
import pathlib
from collections.abc import Iterator
from typing import TYPE_CHECKING

from jaxtyping import ArrayLike

from efjax.cli.folders import prepare_output
from efjax.cli.loading import load_algorithm, load_problem
from efjax.cli.printing import print_facts, volume_note
from efjax.points import write_csv
from efjax.points.reading import read_reference
from efjax.problems import Problem
from efjax.results.result import Result
from efjax.results.scores import (
    ESTIMATE,
    INDICATORS,
    checked_reference,
    median_and_iqr,
    score,
)
from efjax.results.summary import counted, span
from efjax.runner.checkpoint import default_name
from efjax.runner.minimize import last_result, minimize
from efjax.study.entries import true_reference
from efjax.study.measuring import device_name, timed
from efjax.trees import to_numpy

if TYPE_CHECKING:
    import pandas as pd


def run(options: argparse.Namespace) -> None:
    """Solve one problem, for many seeds."""
    settings = {"population": options.population} if options.population else {}
    word = options.algorithm or default_name(options.checkpoint)
    algorithm = load_algorithm(word, settings | dict(options.settings))
    problem = load_problem(options.problem)
    reference = _reference(problem, options.reference)
    if options.out:
        prepare_output(options.out)
    with timed() as timing, _saving_if_interrupted(options.out):
        result = minimize(
            problem,
            algorithm,
            evaluations=options.evaluations,
            seeds=options.seeds,
            seconds=options.seconds,
            patience=options.patience,
            checkpoint=options.checkpoint,
            verify=options.verify,
            front=options.front,
            within=options.within and dict(options.within),
            wish=options.wish and [dict(point) for point in options.wish],
        )
    name = problem.name or options.problem.rpartition(":")[2]
    result = dataclasses.replace(to_numpy(result), problem=name).with_origin(result.origin)
    if options.out:
        result.save(options.out / "result.npz")  # before anything else can go wrong
    scores = score(result, reference)
    if reference is None:
        scores = scores.drop(columns=["igd", "igd_plus"])
    budget = f"{counted(len(result), 'seed')} × {span(result.evaluations)} evaluations"
    print(f"{result.algorithm} on {name}: {budget}")
    print_facts(
        _quality(scores, "merged front" if reference is None else "reference")
        | {
            "front": f"{span(result.valid.sum(axis=-1))} points a run",
            "compile time": f"{timing.compiling:.2f} s",
            "run time": f"{timing.running:.2f} s",
            "device": device_name(),
        }
    )
    if options.out:
        _write(options.out, result, scores, reference)


@contextlib.contextmanager
def _saving_if_interrupted(folder: pathlib.Path | None) -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        if folder:
            with contextlib.suppress(RuntimeError):  # nothing has been evaluated yet
                last_result().save(path := folder / "interrupted.npz")
                print(f"Wrote the result so far to {path}")
        raise


def _reference(problem: Problem, file: str | None) -> ArrayLike | None:
    if file is not None:
        checked_reference(table := read_reference(file), problem.objectives, file)
        return table  # a Python objective's names, which it is paired by, come with the result
    known = true_reference(problem)
    return known.points if known else None


def _quality(scores: "pd.DataFrame", scaled_by: str) -> dict[str, str]:
    facts = {
        label: "median {:#.4g}, IQR {:.2g}".format(*median_and_iqr(scores[name]))
        for name, label in INDICATORS.items()
        if name in scores
    }
    note = volume_note(scaled_by, ESTIMATE in scores)
    return facts | {"hypervolume": f"{facts['hypervolume']} ({note})"}


def _write(
    folder: pathlib.Path, result: Result, scores: "pd.DataFrame", reference: ArrayLike | None
) -> None:
    from matplotlib.figure import Figure

    from efjax.results import plots, style

    write_csv(result.to_frame(merged=False), folder / "fronts.csv")
    write_csv(result.to_frame(), folder / "merged.csv")
    write_csv(scores, folder / "scores.csv")
    figure = Figure()
    left, right = style.panels(figure, [plots.projection(len(result.maximize)), None])
    figure.set_size_inches(9, 3.8)
    result.plot(reference, ax=left)
    style.titled(result.plot_shares(ax=right), f"mean of {counted(len(result), 'run')}")
    style.save(figure, folder / "front.png")
    print(f"Wrote fronts.csv, merged.csv, scores.csv, result.npz and front.png to {folder}")
