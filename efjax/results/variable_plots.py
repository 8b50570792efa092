"""How the variables and constraints move along a front, with a panel for each."""

import textwrap
from collections.abc import Iterable
from typing import Any, NamedTuple

import jax
import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from efjax import checks
from efjax.results import frames, style
from efjax.results.data import Runs
from efjax.results.marks import LIMIT, LOGARITHMIC_RATIO, Marks, as_numbers, has_values
from efjax.results.plots import axis_labels

MOST_VARIABLES, MOST_CONSTRAINTS = 16, 8  # that are shown unless they are named
# A search only approaches a boundary. So near to it, as a part of the range, counts as on it.
ACTIVE, ACTIVE_CONSTRAINT = 0.005, 0.02
NARROWEST_VIEW = 0.05  # of a variable's bounds; less would show only the search's jitter
PANEL = 2.5, 1.7  # inches
FREE, AT_LIMIT = style.COLOURS[0], style.COLOURS[1]


class Panel(NamedTuple):
    name: str
    values: np.ndarray
    limits: tuple[float, ...]  # a variable's bounds, or the 0 of a constraint
    active: np.ndarray
    options: list[str]  # that the values number, if they are no quantity
    is_logarithmic: bool = False

    @property
    def movement(self) -> float:
        """How much of its range it covers along the front."""
        return float(np.ptp(self.values) / (np.ptp(self.limits or (0, 1)) or 1))


def plot_variables(
    result: Runs, names: Iterable[str] | None, along: str | None, pick: Any
) -> Figure:
    """See `Result.plot_variables`."""
    rows = result.front_rows()
    if not len(rows[0]):
        raise ValueError("The front is empty, so there is nothing to draw. See `result.violation`.")
    objective = result.names.index(
        checks.one_of("objective", along or result.names[0], result.names)
    )
    variables, constraints = _of_variables(result, rows), _of_constraints(result, rows)
    shown = _chosen(variables, constraints, names)
    position, picked = np.asarray(result.f)[rows][:, objective], Marks.of(result, None, pick).picked

    figure = style.new_figure()
    lines = -(-len(shown) // 4)
    columns = -(-len(shown) // lines)
    figure.set_size_inches(max(PANEL[0] * columns, 4), PANEL[1] * lines + 0.8)
    figure.set_layout_engine("constrained")
    for place, panel in enumerate(shown):
        ax = figure.add_subplot(lines, columns, place + 1)
        _draw(ax, position, panel)
        ax.tick_params(labelbottom=place + columns >= len(shown))
        if picked is not None:
            ax.axvline(picked[objective], color="black", linewidth=0.8, linestyle=":")
    figure.supxlabel(axis_labels(result.names, result.maximize)[objective], fontsize="medium")
    keys = {
        "bound or limit": Line2D([], [], color=LIMIT, linewidth=0.8, linestyle="--"),
        "active": Line2D([], [], color=AT_LIMIT, marker="o", markersize=4, linestyle="none"),
    }
    if picked is not None:
        keys["picked"] = Line2D([], [], color="black", linewidth=0.8, linestyle=":")
    hidden = len(variables) + len(constraints) - len(shown) if names is None else 0
    title = f"{hidden:,} more are left out: choose with `names`" if hidden else None
    look: Any = {"ncols": 3, "frameon": False, "fontsize": "small", "title_fontsize": "small"}
    figure.legend(keys.values(), keys, loc="outside upper center", title=title, **look)
    return figure


def _of_variables(result: Runs, rows: tuple[np.ndarray, ...]) -> list[Panel]:
    bounds: dict[str, Any] = {}
    if jax.tree.structure(result.bounds) == jax.tree.structure(result.x):  # type: ignore[operator]
        first_run = (*(np.zeros(2, int) for _ in result.shape), np.arange(2))
        bounds = dict(frames.variable_columns(result, result.bounds, first_run))
    panels = []
    for name, column in frames.variable_columns(result, result.x, rows):
        values, options = as_numbers(column)
        ends = (
            np.full(2, np.nan) if options or name not in bounds else np.asarray(bounds[name], float)
        )
        if not ends[0] < ends[1]:
            panels.append(Panel(name, values, (), np.zeros(len(values), bool), options))
            continue
        is_logarithmic = bool(0 < LOGARITHMIC_RATIO * ends[0] <= ends[1])
        scale: Any = np.log if is_logarithmic else np.asarray
        place = (scale(values) - scale(ends[0])) / np.ptp(scale(ends))
        active = np.minimum(place, 1 - place) <= ACTIVE
        panels.append(Panel(name, values, tuple(ends), active, [], is_logarithmic))
    return panels


def _of_constraints(result: Runs, rows: tuple[np.ndarray, ...]) -> list[Panel]:
    """An equality is always active. An inequality's size is its greatest along the front."""
    inequalities = 0 if result.g is None else result.g.shape[-1]
    panels = []
    columns = frames.constraint_columns(result, rows) if has_values(result) else []
    for at, (name, values) in enumerate(columns):
        size = max(np.max(abs(values), initial=0, where=np.isfinite(values)), 1e-30)
        # One that is active throughout has no size of its own; most are written with one near 1.
        active = (values >= -ACTIVE_CONSTRAINT * size) | (size < ACTIVE) | (at >= inequalities)
        panels.append(Panel(name, values, (0.0,), active, []))
    return panels


def _chosen(
    variables: list[Panel], constraints: list[Panel], names: Iterable[str] | None
) -> list[Panel]:
    if names is None:
        moving = _most(variables, [panel.movement for panel in variables], MOST_VARIABLES)
        activity = [panel.active.mean() for panel in constraints]
        return moving + _most(constraints, activity, MOST_CONSTRAINTS)
    known = {panel.name: panel for panel in constraints + variables}
    listed = [names] if isinstance(names, str) else list(names)
    if not listed:
        raise ValueError(f"`names` is empty. Choose from {', '.join(known):.300}.")
    return [known[checks.one_of("variable or constraint", name, known)] for name in listed]


def _most(panels: list[Panel], scores: list[float], count: int) -> list[Panel]:
    """Those with the highest scores, in their own order."""
    return [panels[at] for at in np.sort(np.argsort(np.negative(scores), stable=True)[:count])]


def _draw(ax: Axes, position: np.ndarray, panel: Panel) -> None:
    colours = np.where(panel.active, AT_LIMIT, FREE)
    ax.scatter(position, panel.values, c=colours, s=9, linewidths=0, zorder=3)
    for limit in panel.limits:
        ax.axhline(limit, color=LIMIT, linewidth=0.8, linestyle="--")
    title = textwrap.fill(style.literal(panel.name), 30, max_lines=2)
    if panel.active.any():
        title += f"\nactive at {panel.active.mean():.0%} of the points"
    elif len(panel.limits) == 2 and panel.movement < 0.25 and not panel.is_logarithmic:
        # Between its bounds, it would seem to stand still.
        half = max(0.6 * panel.movement, NARROWEST_VIEW / 2) * np.ptp(panel.limits)
        middle = (panel.values.min() + panel.values.max()) / 2
        ax.set_ylim(middle - half, middle + half)
        lower, upper = style.short_range(panel.limits[0], panel.limits[1], 4)
        title += f"\nbounds: {lower} to {upper}"
    ax.set_title(title, fontsize="small", loc="left")
    ax.tick_params(labelsize="small")
    ax.spines[["top", "right"]].set_visible(False)
    style.spaced_ticks(ax)
    if panel.options:
        labels = [
            style.literal(text if len(text) <= 16 else f"{text[:15]}…") for text in panel.options
        ]
        ax.set_yticks(range(len(labels)), labels)
        ax.set_ylim(-0.5, len(labels) - 0.5)
    elif panel.is_logarithmic:
        ax.set_yscale("log")
        ax.yaxis.set_minor_locator(ticker.NullLocator())
    else:
        ax.yaxis.set_major_locator(ticker.MaxNLocator(3, integer=not np.any(panel.values % 1)))
    for axis in ax.xaxis, ax.yaxis:
        style.shorten_large_numbers(axis)
