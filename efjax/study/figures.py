"""A study's figures. Each is drawn on the figure given, or else on a new one of pyplot's."""

import pathlib
from collections.abc import Callable, Iterator
from typing import Any, Protocol

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from efjax.results import plots, style
from efjax.results.result import Result
from efjax.results.scores import ESTIMATE, Scorer, label, run_fronts
from efjax.study.cells import Cell, slug
from efjax.study.entries import Reference
from efjax.study.manifest import Place


class Study(Protocol):
    """What the figures read of a study."""

    problems: list[str]
    algorithms: list[str]
    settings: dict[str, Any]
    cells: dict[Place, Cell]

    @property
    def references(self) -> dict[str, Reference]: ...
    @property
    def frame(self) -> pd.DataFrame: ...
    def results(self, problem: str) -> dict[str, Result]: ...


def fronts(study: Study, problem: str, figure: Figure | None = None) -> Figure:
    results = _required(study.results(problem), f"No cell of {problem} has finished.")
    reference, maximize = study.references[problem].points, _maximize(results)
    figure = figure or style.new_figure()
    axes = style.panels(figure, [plots.projection(len(maximize))] * len(results))
    for ax, (name, result) in zip(axes, results.items(), strict=True):
        igd = _values(study, problem, name, "igd")
        median = run_fronts(result)[np.argsort(igd, kind="stable")[(len(igd) - 1) // 2]]
        colour = study.algorithms.index(name)
        plots.draw_fronts(ax, {name: median}, reference, maximize, colour, result.names)
        style.titled(ax, f"{name} on {problem}")
    style.share_limits(axes)
    style.legend(axes[0])
    return figure


def shares(study: Study, problem: str, figure: Figure | None = None) -> Figure:
    results = _required(_ensembles(study, problem), f"No algorithm on {problem} has two members.")
    figure = figure or style.new_figure()
    for ax, name in zip(style.panels(figure, [None] * len(results)), results, strict=True):
        style.titled(plots.plot_shares(results[name], ax), f"{name} on {problem}")
    return figure


def boxes(study: Study, indicator: str, figure: Figure | None = None) -> Figure:
    figure = figure or style.new_figure()
    places = range(len(study.algorithms))
    for ax, problem in _problem_panels(study, figure):
        samples = [_values(study, problem, name, indicator) for name in study.algorithms]
        samples = [sample[np.isfinite(sample)] for sample in samples]
        drawn = ax.boxplot(
            samples,
            positions=places,
            widths=0.55,
            patch_artist=True,
            medianprops={"color": "black"},
            flierprops={"marker": "+", "markersize": 4},
        )
        for index, box in enumerate(drawn["boxes"]):
            box.set_facecolor((style.colour(index), 0.55))
        names = map(style.literal, study.algorithms)
        ax.set_xticks(places, names, rotation=30, ha="right", rotation_mode="anchor")
        runs = study.frame[study.frame["problem"] == problem]
        ax.set_ylabel(label(indicator, ESTIMATE in runs and bool(runs[ESTIMATE].any())))
        values = np.concatenate(samples)
        if indicator != "hypervolume" and len(values) and values.max() > 10 * values.min() > 0:
            style.logarithmic(ax)
    return figure


def convergence(study: Study, indicator: str, figure: Figure | None = None) -> Figure:
    for cell in study.cells.values():
        plots.require_snapshots(cell.result)
    figure, lines = figure or style.new_figure(), {}
    for ax, problem in _problem_panels(study, figure):
        results = study.results(problem)
        scorer = Scorer(study.references[problem].points, _maximize(results))
        for name, result in results.items():
            index = study.algorithms.index(name)
            plots.draw_convergence(ax, result, scorer, indicator, name, index)
            lines[name] = ax.lines[-1]
    columns = max(int(figure.get_figwidth() / 1.8), 1)
    figure.legend(handles=lines.values(), loc="outside lower center", ncols=columns, frameon=False)
    return figure


def save_all(study: Study, folder: pathlib.Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for name, draw, subject in _all_figures(study):
        figure = draw(study, subject, Figure())
        style.save(figure, folder / f"{name}.png")
        figure.set_layout_engine("none")  # it is laid out now, which takes most of the time
        style.save(figure, folder / f"{name}.pdf")


def _all_figures(study: Study) -> Iterator[tuple[str, Callable[..., Figure], str]]:
    for indicator in ("igd", "hypervolume"):
        yield f"boxes-{indicator}", boxes, indicator
    if study.settings["snapshot_every"]:
        yield "convergence-igd", convergence, "igd"
    stems = [slug(problem) for problem in study.problems]
    for number, (problem, stem) in enumerate(zip(study.problems, stems, strict=True), 1):
        name = stem if stems.count(stem) == 1 else f"{stem}-{number}"
        if study.results(problem):
            yield f"fronts-{name}", fronts, problem
        if _ensembles(study, problem):
            yield f"shares-{name}", shares, problem


def _problem_panels(study: Study, figure: Figure) -> Iterator[tuple[Axes, str]]:
    problems = _required({p: None for p in study.problems if study.results(p)}, "No cell finished.")
    for ax, problem in zip(style.panels(figure, [None] * len(problems)), problems, strict=True):
        yield style.titled(ax, problem), problem


def _values(study: Study, problem: str, algorithm: str, indicator: str) -> np.ndarray:
    frame = study.frame
    rows = (frame["problem"] == problem) & (frame["algorithm"] == algorithm)
    return frame.loc[rows, indicator].to_numpy(float)


def _ensembles(study: Study, problem: str) -> dict[str, Result]:
    return {name: r for name, r in study.results(problem).items() if len(r.history.members) > 1}


def _maximize(results: dict[str, Result]) -> tuple[bool, ...]:
    return next(iter(results.values())).maximize


def _required(found: dict, otherwise: str) -> dict:
    if not found:
        raise ValueError(f"{otherwise} There is nothing to plot.")
    return found
