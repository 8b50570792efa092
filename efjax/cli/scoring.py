"""`efjax score`."""

import argparse
import os
import warnings

import numpy as np

from efjax import problems
from efjax.cli.printing import print_facts, volume_note
from efjax.indicators.host_volume import is_too_large, volume_below
from efjax.points.reading import Found, read_file, read_reference
from efjax.problems.dataframes import by_objective
from efjax.results.scores import (
    INDICATORS,
    Points,
    Scorer,
    checked_reference,
    merged_front,
)
from efjax.results.summary import counted


def score(options: argparse.Namespace) -> None:
    """Measure a saved front."""
    found = _read(options)
    runs, header = found.runs, found.names
    objectives = runs[0].shape[1]
    if max(options.maximize, default=0) > objectives:
        raise ValueError(f"--maximize counts the objectives from 1 to {objectives}.")
    maximize = tuple(index + 1 in options.maximize for index in range(objectives))
    front = merged_front(runs, maximize)
    reference = _reference(options.reference, objectives, header) if options.reference else front
    scorer = Scorer(reference, maximize)

    def measure(front: Points) -> dict[str, str]:
        names = ("igd", "igd_plus") if options.reference else ()
        facts = {INDICATORS[name]: f"{scorer.measure(name, front):.6g}" for name in names}
        if options.point:
            return facts | {"hypervolume": _up_to(options.point, front, maximize)}
        note = volume_note(
            "reference" if options.reference else "front", is_too_large(*front.shape)
        )
        return facts | {"hypervolume": f"{scorer.measure('hypervolume', front):.6g} ({note})"}

    facts = {}
    if header or objectives < found.width:
        taken = ", ".join(header) if header else ", ".join(map(str, found.columns)) + " (from 0)"
        facts["objectives"] = taken if options.columns else f"{taken}; choose others with --columns"
    facts |= {"front": f"{counted(len(front), 'point')} (finite, distinct and nondominated)"}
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


def _read(options: argparse.Namespace) -> Found:
    """The file's points. Errors and warnings name this command's options, not Python's."""
    columns = options.columns and [int(c) if c.isdecimal() else c for c in options.columns]
    layout = options.delimiter, options.decimal, options.header, options.skip_rows
    try:
        with warnings.catch_warnings(record=True) as caught:
            found = read_file(options.file, columns, *layout)
    except ValueError as error:
        raise ValueError(_with_flags(str(error))) from None
    for warning in caught:
        warnings.warn(_with_flags(str(warning.message)), warning.category, stacklevel=1)
    return found


def _with_flags(message: str) -> str:
    message = message.replace("header=False", "--no-header").replace("header=True", "--header")
    for keyword in ("columns", "delimiter", "decimal", "skip_rows"):
        flag = "--" + keyword.replace("_", "-")
        message = message.replace(f"{keyword}='", f"{flag} '")
        message = message.replace(f"{keyword}=", flag).replace(f"`{keyword}`", flag)
    return message


def _reference(word: str, objectives: int, names: list[str]) -> Points:
    built_in = word.lower() in problems.names() and not os.path.isfile(word)
    points = problems.get(word).pareto_front() if built_in else read_reference(word, names)
    return checked_reference(by_objective(points, names), objectives, word)


def _up_to(point: list[float], front: Points, maximize: tuple[bool, ...]) -> str:
    if len(point) != len(maximize) or not np.isfinite(point).all():
        raise ValueError(f"--point needs {len(maximize)} finite numbers, one for each objective.")
    signs, estimate = np.where(maximize, -1, 1), is_too_large(*front.shape)
    volume = volume_below(front * signs, np.array(point) * signs, estimate)
    corner = ", ".join(f"{value:g}" for value in point)
    return f"{volume:.6g} ({'an estimate, ' if estimate else ''}up to {corner})"
