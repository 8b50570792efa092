"""What a plot of a front shows to help a decision: colours, limits, wishes and the picked point."""

from collections.abc import Callable
from typing import Any, NamedTuple

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, LogNorm, Normalize
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

from efjax import checks
from efjax.results import choice, style
from efjax.results.data import Runs
from efjax.results.frames import front_frame
from efjax.results.scores import Points

LIMIT = "#555555"
PICKED: Any = {"color": "black", "label": "picked", "zorder": 6}
WISH: Any = {"color": "black", "label": "wish", "zorder": 5, "marker": "x", "linestyle": "none"}
LOGARITHMIC_RATIO = 1_000  # positive values that span more get a logarithmic scale


class Colours(NamedTuple):
    """A value for each point of some fronts, and the colours that stand for them."""

    name: str
    values: np.ndarray
    scale: ScalarMappable
    options: list[str]  # that the values number, if they are no quantity

    @classmethod
    def of(cls, groups: list[Runs], name: str) -> "Colours":
        frame = pd.concat([front_frame(runs, constraints=has_values(runs)) for runs in groups])
        if not isinstance(name, str):
            raise TypeError(f"`color` is {name!r:.60}. Name one of {', '.join(frame.columns)}.")
        column = frame[checks.one_of("column for `color`:", name, frame.columns)]
        values, options = as_numbers(column)
        if options:
            palette = style.COLOURS if len(options) <= len(style.COLOURS) else None
            colours = ListedColormap(palette[: len(options)]) if palette else "turbo"
            scale = ScalarMappable(Normalize(-0.5, len(options) - 0.5), colours)
            return cls(name, values, scale, options)
        known = values[np.isfinite(values)]
        low, high = (known.min(), known.max()) if len(known) else (0, 1)
        norm = LogNorm if 0 < LOGARITHMIC_RATIO * low < high else Normalize
        viridis = matplotlib.colormaps["viridis"].with_extremes(bad=style.GREY)
        return cls(name, values, ScalarMappable(norm(low, high), viridis), [])

    def of_points(self) -> np.ndarray:
        return self.scale.to_rgba(self.values)

    def draw_bar(self, ax: Axes) -> None:
        place: Any = {"shrink": 0.7, "pad": 0.12} if ax.name == "3d" else {}
        bar = ax.figure.colorbar(self.scale, ax=ax, label=style.literal(self.name), **place)
        bar.outline.set_visible(False)  # type: ignore[operator]
        if self.options:
            bar.set_ticks(range(len(self.options)), labels=list(map(style.wrapped, self.options)))


class Marks(NamedTuple):
    """Points in the user's units. NaN is a free objective."""

    within: Any = None
    wishes: Any = None
    picked: Any = None

    @classmethod
    def of(cls, result: Runs, within: Any, pick: Any) -> "Marks":
        """From the arguments of `Result.plot`, and what has steered all runs alike."""
        if within is None:
            within = _of_all_runs(result, result.within)
        else:
            within = choice.per_objective("within", within, result.names, np.nan)
        if pick is True:
            is_met = within is not None and _is_met(result, within)
            pick = choice.pick(result, None, None, within if is_met else None)
        if isinstance(pick, tuple) and len(pick) == 2 and np.ndim(pick[1]) == 1:
            pick = pick[1]
        if pick is not None and pick is not False:
            picked = choice.per_objective("pick", pick, result.names, np.inf)
        else:
            picked = None
        return cls(within, _of_all_runs(result, result.wish), picked)

    def points(self, objectives: int) -> Points:
        """All that a plot must have room for."""
        return np.vstack([np.empty((0, objectives)), *(part for part in self if part is not None)])

    def draw_on_scatter(self, ax: Any, maximize: tuple[bool, ...]) -> None:
        if self.picked is not None:
            ax.plot(*self.picked[:, None], "*", markersize=14, markeredgecolor="white", **PICKED)
        wishes = np.empty((0, len(maximize))) if self.wishes is None else self.wishes
        is_whole = ~np.isnan(wishes).any(axis=1)
        if is_whole.any():
            ax.plot(*wishes[is_whole].T, **WISH)
        # A limit or a wish for one objective is a line or a plane.
        cuts = [(wish, "wish", ":") for wish in wishes[~is_whole]]
        cuts += [] if self.within is None else [(self.within, "limit", "--")]
        for point, label, dashes in cuts:
            for at in np.flatnonzero(~np.isnan(point)):
                named = None if label in ax.get_legend_handles_labels()[1] else label
                if ax.name == "3d":
                    _plane(ax, int(at), point[at], dashes, named)
                else:
                    line = ax.axhline if at else ax.axvline
                    line(point[at], color=LIMIT, linewidth=1, linestyle=dashes, label=named)
        if self.within is not None and ax.name != "3d":
            _shade_beyond(ax, self.within, maximize)

    def draw_on_parallel_axes(
        self, ax: Axes, height: Callable[[Points], Points], maximize: tuple[bool, ...]
    ) -> None:
        places = np.arange(len(maximize))
        if self.within is not None:
            limits = height(self.within)
            beyond = np.where(maximize, 0, 1)
            ax.vlines(places, limits, beyond, color=LIMIT, linewidth=7, alpha=0.3, zorder=4)
            look: Any = {"markersize": 14, "markeredgewidth": 2, "zorder": 5, "label": "limit"}
            ax.plot(places, limits, "_", color=LIMIT, **look)
        if self.wishes is not None:
            ax.plot(np.tile(places, len(self.wishes)), height(self.wishes).ravel(), **WISH)
        if self.picked is not None:
            ax.plot(places, height(self.picked), "o-", linewidth=2, markersize=4, **PICKED)


def has_values(result: Runs) -> bool:
    """Whether it holds the values of its constraints."""
    return result.g is not None or result.h is not None


def as_numbers(column: Any) -> tuple[np.ndarray, list[str]]:
    """A column as floats; where it holds flags or objects, as numbers of the options it lists."""
    column = pd.Series(column).infer_objects()
    if column.dtype.kind in "iuf":
        return column.to_numpy(float), []
    options, numbers = np.unique(list(map(checks.as_text, column.tolist())), return_inverse=True)
    return numbers.astype(float), options.tolist()


def _of_all_runs(result: Runs, field: Any) -> np.ndarray | None:
    """What each run has in a field, if that is the same for all and not all NaN."""
    if field is None:
        return None
    each = np.asarray(field, float).reshape(-1, *np.shape(field)[len(result.shape) :])
    is_shared = all(np.array_equal(each[0], other, equal_nan=True) for other in each)
    return each[0] if is_shared and not np.isnan(each[0]).all() else None


def _is_met(result: Runs, limits: np.ndarray) -> bool:
    return bool(choice.meets_limits(result.front()[1], limits, result.maximize).any())


def _shade_beyond(ax: Any, limits: np.ndarray, maximize: tuple[bool, ...]) -> None:
    ends = ax.get_xlim(), ax.get_ylim()
    for span, limit, (low, high), up in zip(
        (ax.axvspan, ax.axhspan), limits, ends, maximize, strict=True
    ):
        if not np.isnan(limit):
            span(limit, low if up else high, color="#F1F1F1", linewidth=0, zorder=0)
    ax.set(xlim=ends[0], ylim=ends[1])


def _plane(ax: Any, axis: int, value: float, dashes: str, label: str | None) -> None:
    """Draws the plane on which one objective has a value, across the view."""
    ends = np.array([ax.get_xlim(), ax.get_ylim(), ax.get_zlim()])
    ends[axis] = min(ends[axis, 0], value), max(ends[axis, 1], value)
    first, second = np.delete(ends, axis, axis=0)
    corners = np.column_stack([first[[0, 1, 1, 0, 0]], second[[0, 0, 1, 1, 0]]])
    corners = np.insert(corners, axis, value, axis=1)
    ax.add_collection3d(Poly3DCollection([corners], color=LIMIT, alpha=0.06, linewidth=0))
    ax.plot(*corners.T, color=LIMIT, linewidth=0.8, linestyle=dashes, label=label)
    ax.set(xlim=ends[0], ylim=ends[1], zlim=ends[2])
