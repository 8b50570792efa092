"""A result's front, shares and convergence, each drawn on one matplotlib axes."""

import base64
import io
import math
import re
from typing import Any

import numpy as np
from jaxtyping import ArrayLike
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from efjax.problems.dataframes import by_objective
from efjax.problems.evaluation import default_names
from efjax.results import style
from efjax.results.data import Runs
from efjax.results.frames import configuration_label
from efjax.results.scores import (
    Points,
    Scorer,
    checked_reference,
    quartiles,
    run_fronts,
)

SHARE_BINS = 50  # longer histories are averaged, or they would read as noise
MOST_DOTS, MOST_LINES = 10_000, 1000  # of a reference; more would only swell the file


def plot_front(result: Runs, reference: ArrayLike | None = None, ax: Axes | None = None) -> Axes:
    """The merged front of the runs; of a sweep, one for each configuration."""
    objectives, reference = len(result.maximize), by_objective(reference, result.names)
    points = None if reference is None else checked_reference(reference, objectives)
    ax = ax or style.new_axes(projection(objectives))
    fronts, errors = {}, {}
    for label, runs in _by_configuration(result).items():
        rows = runs.front_rows()
        fronts[label] = np.asarray(runs.f, np.float64)[rows]
        if runs.standard_error is not None:
            errors[label] = np.asarray(runs.standard_error, np.float64)[rows]
    draw_fronts(ax, fronts, points, result.maximize, names=result.names, errors=errors)
    if points is not None or len(fronts) > 1:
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
        ax.set_ylabel(f"best {_axis_labels(result.names, result.maximize)[0]}")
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
) -> None:
    """A scatter where the axes have a dimension for each objective, and else parallel axes."""
    layers = [
        (front, {"color": style.colour(index), "label": style.literal(label)})
        for index, (label, front) in enumerate(fronts.items(), first_colour)
    ]
    scatter = len(maximize) == (3 if ax.name == "3d" else 2)
    if reference is not None:
        most = MOST_DOTS if scatter else MOST_LINES
        drawn = np.random.default_rng(0).permutation(reference)[:most]
        layers.insert(0, (drawn, {"color": style.GREY, "label": "reference"}))
    draw = _scatter if scatter else _parallel_axes
    draw(ax, layers, _axis_labels(names, maximize))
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


def _axis_labels(names: tuple[str, ...], maximize: tuple[bool, ...]) -> list[str]:
    labels = list(map(style.literal, names))
    if names in ((), default_names(len(maximize))):
        labels = [f"$f_{{{index + 1}}}$" for index in range(len(maximize))]
    return [f"{label} (max)" if up else label for label, up in zip(labels, maximize, strict=True)]


def _scatter(ax: Any, layers: list[tuple[Points, dict[str, Any]]], names: list[str]) -> None:
    for points, look in layers:
        size = 4 if len(points) < 150 else 2.5
        if look["color"] == style.GREY:
            size = 1.2 if len(points) > 2000 else 2
        ax.plot(*points.T, "o", markersize=size, markeredgewidth=0, **look)
    ax.set(**dict(zip(("xlabel", "ylabel", "zlabel"), names, strict=False)))
    if len(names) == 3:
        style.three_dimensional(ax)
    else:
        style.spaced_ticks(ax)


def _parallel_axes(ax: Axes, layers: list[tuple[Points, dict[str, Any]]], names: list[str]) -> None:
    """Each objective has its own scale, whose ends are written on its axis."""
    places, everything = np.arange(len(names)), np.concatenate([points for points, _ in layers])
    ax.set(xlim=(-0.3, len(names) - 0.7), ylim=(-0.1, 1.1), yticks=[])
    ax.set_xticks(places, names)
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
    ax.vlines(places, 0, 1, color="black", linewidth=0.8, zorder=3)
    if not len(everything):
        return
    low, high = everything.min(axis=0), everything.max(axis=0)
    for points, look in layers:
        heights = (points - low) / np.where(high > low, high - low, 1)
        lines = [np.column_stack([places, row]) for row in heights]
        alpha = float(np.clip(40 / max(len(points), 1), 0.1, 0.8))
        ax.add_collection(LineCollection(lines, linewidths=0.7, alpha=alpha, **look))
        if len(names) == 1:  # one axis makes no line
            ax.plot(0 * heights, heights, "o", color=look["color"])
    _label_parallel_axes(ax, names, low, high)


def _label_parallel_axes(ax: Axes, names: list[str], low: np.ndarray, high: np.ndarray) -> None:
    """Writes each axis' ends. Text that would run into its neighbour's is staggered or turned."""
    digits, size = (4, 8.0) if len(names) <= 6 else (3, 6.0)
    ends = [style.short_range(*pair, digits) for pair in zip(low, high, strict=True)]
    width, height = style.size_in_points(ax)
    gap = width / (len(names) - 0.4)
    letters = style.DIGIT * (1 + max(len(text) for pair in ends for text in pair))
    size = max(min(size, gap / letters), 6)
    rows = math.ceil(size * letters / gap)
    share = min(1.6 * rows * size / height, 0.35)  # of the height, at either end
    margin = max(share / (1 - 2 * share), 0.1)
    ax.set_ylim(-margin, 1 + margin)
    look: Any = {"ha": "center", "fontsize": size, "textcoords": "offset points"}
    for place, (least, most) in enumerate(ends):
        offset = 3 + 1.1 * size * (place % rows)
        ax.annotate(least, (place, 0), (0, -offset), va="top", **look)
        if high[place] > low[place]:
            ax.annotate(most, (place, 1), (0, offset), va="bottom", **look)
    labels = ax.get_xticklabels()
    letters = max(len(re.sub(r"[$_{}]", "", name)) for name in names)
    if style.DIGIT * float(labels[0].get_fontsize()) * letters > gap:
        for label in labels:
            label.set(rotation=90 if gap < 16 else 45, ha="right", rotation_mode="anchor")
            label.set(va="center" if gap < 16 else "top")


def _by_configuration(result: Runs) -> dict[str, Runs]:
    if result.configuration is None:
        return {result.algorithm or "front": result}
    indices = np.asarray(result.configuration)
    return {configuration_label(result, i): result[indices == i] for i in np.unique(indices)}


def _title(result: Runs) -> str:
    return " on ".join(filter(None, (result.algorithm, result.problem)))
