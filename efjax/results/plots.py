"""A result's front, shares and convergence, each drawn on one matplotlib axes."""

import base64
import io
from typing import Any

import numpy as np
from jaxtyping import ArrayLike
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from efjax.problems.dataframes import by_objective
from efjax.problems.evaluation import default_names
from efjax.results import style
from efjax.results.data import Runs
from efjax.results.frames import configuration_label
from efjax.results.marks import Colours, Marks
from efjax.results.parallel_axes import Layers, parallel_axes
from efjax.results.scores import (
    Points,
    Scorer,
    checked_reference,
    quartiles,
    run_fronts,
)

SHARE_BINS = 50  # longer histories are averaged, or they would read as noise
MOST_DOTS, MOST_LINES = 10_000, 1000  # of a reference; more would only swell the file


def plot_front(
    result: Runs,
    reference: ArrayLike | None = None,
    ax: Axes | None = None,
    color: str | None = None,
    within: Any = None,
    pick: Any = None,
) -> Axes:
    """The merged front of the runs; of a sweep, one for each configuration."""
    objectives, reference = len(result.maximize), by_objective(reference, result.names)
    points = None if reference is None else checked_reference(reference, objectives)
    groups, marks = _by_configuration(result), Marks.of(result, within, pick)
    colours = None if color is None else Colours.of(list(groups.values()), color)
    width = max(5.0, min(0.9 * objectives, 12)) + (colours is not None)  # inches
    ax = ax or style.new_axes(projection(objectives), width)
    fronts, errors = {}, {}
    for label, runs in groups.items():
        rows = runs.front_rows()
        fronts[label] = np.asarray(runs.f, np.float64)[rows]
        if runs.standard_error is not None:
            errors[label] = np.asarray(runs.standard_error, np.float64)[rows]
    options: Any = {"names": result.names, "errors": errors, "colours": colours, "marks": marks}
    draw_fronts(ax, fronts, points, result.maximize, **options)
    if colours:
        colours.draw_bar(ax)
    if points is not None or len(fronts) > 1 or len(marks.points(objectives)):
        style.legend(ax)
    return style.titled(ax, _title(result))


def as_image(result: Runs) -> str:
    """The front as HTML. Its figure is not pyplot's, or a notebook would show it twice."""
    figure, png = Figure(), io.BytesIO()
    (ax,) = style.panels(figure, [projection(len(result.maximize))])
    plot_front(result, ax=ax).set_title("")
    figure.savefig(png, format="png", dpi=150)
    source = "data:image/png;base64," + base64.b64encode(png.getvalue()).decode()
    return f'<img alt="the front" width="360" src="{source}">'


def plot_shares(result: Runs, ax: Axes | None = None) -> Axes:
    """Each member's share of the evaluations, averaged over the runs."""
    ax, members = ax or style.new_axes(), result.history.members
    spent = np.asarray(result.history.evaluations, np.float64).ravel()
    shares = np.asarray(result.history.shares, np.float64).reshape(-1, len(members))
    made = np.isfinite(shares).all(axis=1)  # a sweep pads its shorter runs
    spent, shares = spent[made], shares[made]
    _, bins = np.unique(np.ceil(spent / spent.max(initial=1) * SHARE_BINS), return_inverse=True)
    times, *means = (np.bincount(bins, column) / np.bincount(bins) for column in (spent, *shares.T))
    for index, (member, mean) in enumerate(zip(members, means, strict=True)):
        ax.plot(times, mean, label=style.literal(member), **style.line(index))
    ax.set(ylabel="share of evaluations", ylim=(-0.03, 1.03))
    style.over_evaluations(ax)
    style.legend(ax)
    return style.titled(ax, _title(result))


def plot_convergence(
    result: Runs, reference: ArrayLike | None = None, ax: Axes | None = None
) -> Axes:
    """Median and IQR of IGD to `reference`; else of scaled hypervolume, or of one objective."""
    require_snapshots(result)
    scorer, groups = Scorer.of(result, reference), _by_configuration(result)
    ax = ax or style.new_axes()
    indicator = "best" if len(result.maximize) == 1 else "hypervolume"
    indicator = indicator if reference is None else "igd"
    for index, (label, runs) in enumerate(groups.items()):
        draw_convergence(ax, runs, scorer, indicator, label, index)
    if indicator == "best":
        ax.set_ylabel(f"best {axis_labels(result.names, result.maximize)[0]}")
        if ax.dataLim.y1 > 100 * ax.dataLim.y0 > 0:
            style.logarithmic(ax)
    if len(groups) > 1:
        style.legend(ax)
    return style.titled(ax, _title(result))


def projection(objectives: int) -> str | None:
    return "3d" if objectives == 3 else None


def require_snapshots(result: Runs) -> None:
    if result.history.f is None:
        raise ValueError(
            "A convergence plot needs the fronts along the way. Run again with `snapshot_every`, "
            "such as snapshot_every=1000."
        )


def draw_fronts(
    ax: Axes,
    fronts: dict[str, Points],
    reference: Points | None,
    maximize: tuple[bool, ...],
    first_colour: int = 0,
    names: tuple[str, ...] = (),
    errors: dict[str, Points] | None = None,
    colours: Colours | None = None,
    marks: Marks = Marks(),  # noqa: B008
) -> None:
    """A scatter where the axes have a dimension for each objective, and else parallel axes."""
    layers: Layers = [
        (front, {"color": style.colour(index), "label": style.literal(label)})
        for index, (label, front) in enumerate(fronts.items(), first_colour)
    ]
    if colours:
        layers = [(np.concatenate(list(fronts.values())), {"colours": colours.of_points()})]
    scatter = len(maximize) == (3 if ax.name == "3d" else 2)
    if reference is not None:
        most = MOST_DOTS if scatter else MOST_LINES
        drawn = np.random.default_rng(0).permutation(reference)[:most]
        layers.insert(0, (drawn, {"color": style.GREY, "label": "reference"}))
    if scatter:
        _scatter(ax, layers, axis_labels(names, maximize))
        marks.draw_on_scatter(ax, maximize)
    else:
        parallel_axes(ax, layers, axis_labels(names, maximize, style.wrapped), marks, maximize)
    if scatter and errors:
        for index, (label, error) in enumerate(errors.items(), first_colour):
            look: Any = {"ls": "none", "ecolor": style.colour(index), "alpha": 0.5, "lw": 0.8}
            look.update(
                zip(("xerr", "yerr", "zerr"), np.nan_to_num(error.T, posinf=0), strict=False)
            )
            ax.errorbar(*fronts[label].T, **look)
    if not any(map(len, fronts.values())):
        ax.annotate("no feasible point", (0.5, 0.5), xycoords="axes fraction", ha="center")


def draw_convergence(
    ax: Axes, result: Runs, scorer: Scorer, indicator: str, label: str, index: int
) -> None:
    """The median and IQR of runs that share their snapshots' times, ending at the final front."""
    history, runs = result.history, list(np.ndindex(result.shape))
    f, valid = np.asarray(history.f, np.float64), np.asarray(history.valid)
    times = np.asarray(history.snapshot_evaluations)[runs[0]]
    end = np.asarray(result.evaluations)[runs[0]]
    earlier = np.flatnonzero(times < end)
    values = [
        [scorer.measure(indicator, f[run][at][valid[run][at]]) for at in earlier]
        + [scorer.measure(indicator, final)]
        for run, final in zip(runs, run_fronts(result), strict=True)
    ]
    times, (low, median, high) = np.append(times[earlier], end), quartiles(np.array(values))
    ax.plot(times, median, label=style.literal(label), **style.line(index))
    ax.fill_between(times, low, high, color=style.colour(index), alpha=0.2, linewidth=0)
    ax.set_ylabel(scorer.label(indicator))
    if indicator in ("igd", "igd_plus") and np.any(np.isfinite(median) & (median > 0)):
        style.logarithmic(ax)
    style.over_evaluations(ax)


def axis_labels(
    names: tuple[str, ...], maximize: tuple[bool, ...], text: Any = style.literal
) -> list[str]:
    if names not in ((), default_names(len(maximize))):
        pairs = zip(names, maximize, strict=True)
        return [text(f"{name} (max)" if up else name) for name, up in pairs]
    labels = [f"$f_{{{index + 1}}}$" for index in range(len(maximize))]
    return [f"{label} (max)" if up else label for label, up in zip(labels, maximize, strict=True)]


def _scatter(ax: Any, layers: Layers, names: list[str]) -> None:
    for points, look in layers:
        size = 4 if len(points) < 150 else 2.5
        if "colours" in look:
            ax.scatter(*points.T, c=look["colours"], s=(1.2 * size) ** 2, linewidths=0, alpha=1)
            continue
        if look["color"] == style.GREY:
            size = 1.2 if len(points) > 2000 else 2
        ax.plot(*points.T, "o", markersize=size, markeredgewidth=0, **look)
    ax.set(**dict(zip(("xlabel", "ylabel", "zlabel"), names, strict=False)))
    if len(names) == 3:
        style.three_dimensional(ax)
    else:
        if max(map(abs, ax.get_xlim())) >= 1e6:  # matplotlib's factor would run into a long name
            style.shorten_large_numbers(ax.xaxis)
        style.spaced_ticks(ax)


def _by_configuration(result: Runs) -> dict[str, Runs]:
    if result.configuration is None:
        return {result.algorithm or "front": result}
    indices = np.asarray(result.configuration)
    return {configuration_label(result, i): result[indices == i] for i in np.unique(indices)}


def _title(result: Runs) -> str:
    return " on ".join(filter(None, (result.algorithm, result.problem)))
