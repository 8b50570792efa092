"""`efjax score`."""

import argparse
import os

import numpy as np

from efjax import problems
from efjax.cli.printing import print_facts, volume_note
from efjax.indicators.host import is_too_large, volume_below
from efjax.points.reading import read_file, read_reference
from efjax.problems.labels import by_objective
from efjax.results.scores import (
    INDICATORS,
    Points,
    Yardstick,
    checked_reference,
    merged_front,
)
from efjax.results.summary import counted


def score(options: argparse.Namespace) -> None:
    """Measure a saved front."""
    runs, header = read_file(
        options.file,
        columns=options.columns and [int(c) if c.isdecimal() else c for c in options.columns],
        delimiter=options.delimiter,
        decimal=options.decimal,
        header=options.header,
        skip_rows=options.skip_rows,
    )
    objectives = runs[0].shape[1]
    if max(options.maximize, default=0) > objectives:
        raise ValueError(f"--maximize counts the objectives from 1 to {objectives}.")
    maximize = tuple(index + 1 in options.maximize for index in range(objectives))
    front = merged_front(runs, maximize)
    reference = _reference(options.reference, objectives, header) if options.reference else front
    yardstick = Yardstick(reference, maximize)

    def measure(front: Points) -> dict[str, str]:
        names = ("igd", "igd_plus") if options.reference else ()
        facts = {INDICATORS[name]: f"{yardstick.measure(name, front):.6g}" for name in names}
        if options.point:
            return facts | {"hypervolume": _up_to(options.point, front, maximize)}
        note = volume_note(
            "reference" if options.reference else "front", is_too_large(*front.shape)
        )
        return facts | {"hypervolume": f"{yardstick.measure('hypervolume', front):.6g} ({note})"}

    facts = {"front": f"{counted(len(front), 'point')} (finite, distinct and nondominated)"}
    facts |= measure(front)
    merged = f", merged from {len(runs)} runs" if len(runs) > 1 else ""
    rows = counted(sum(map(len, runs)), "row")
    print(f"{options.file}: {rows} of {counted(objectives, 'objective')}{merged}")
    print_facts(facts)
    for number, run in enumerate(runs if merged else (), 1):
        best = merged_front([run], maximize)
        values = [f"{name} {fact.partition(' ')[0]}" for name, fact in measure(best).items()]
        note = " (an estimate)" if is_too_large(*best.shape) else ""
        print(f"run {number}: {counted(len(best), 'point')}, {', '.join(values)}{note}")


def _reference(word: str, objectives: int, names: list[str]) -> Points:
    built_in = word.lower() in problems.names() and not os.path.isfile(word)
    points = problems.get(word).pareto_front() if built_in else read_reference(word)
    return checked_reference(by_objective(points, names), objectives, word)


def _up_to(point: list[float], front: Points, maximize: tuple[bool, ...]) -> str:
    if len(point) != len(maximize) or not np.isfinite(point).all():
        raise ValueError(f"--point needs {len(maximize)} finite numbers, one for each objective.")
    signs, estimate = np.where(maximize, -1, 1), is_too_large(*front.shape)
    volume = volume_below(front * signs, np.array(point) * signs, estimate)
    corner = ", ".join(f"{value:g}" for value in point)
    return f"{volume:.6g} ({'an estimate, ' if estimate else ''}up to {corner})"
