"""A front of many objectives on parallel axes."""

import math
import re
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from efjax.results import style
from efjax.results.marks import Marks
from efjax.results.scores import Points

# Some points, with the `color` and `label` of all, or with the `colours` of each.
Layers = list[tuple[Points, dict[str, Any]]]


def parallel_axes(
    ax: Axes, layers: Layers, names: list[str], marks: Marks, maximize: tuple[bool, ...]
) -> None:
    """Each objective has its own scale, whose ends are written on its axis."""
    places, everything = np.arange(len(names)), np.concatenate([points for points, _ in layers])
    ax.set(xlim=(-0.3, len(names) - 0.7), ylim=(-0.1, 1.1), yticks=[])
    ax.set_xticks(places, names)
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
    ax.vlines(places, 0, 1, color="black", linewidth=0.8, zorder=3)
    if not len(everything):
        return
    everything = np.vstack([everything, marks.points(len(names))])
    low, high = np.nanmin(everything, axis=0), np.nanmax(everything, axis=0)

    def height(points: Points) -> Points:
        return (points - low) / np.where(high > low, high - low, 1)

    for points, look in layers:
        heights = height(points)
        lines = [np.column_stack([places, row]) for row in heights]
        alpha = float(np.clip(40 / max(len(points), 1), 0.1, 0.8))
        if "colours" in look:
            look, alpha = {"color": look["colours"]}, max(alpha, 0.6)
        ax.add_collection(LineCollection(lines, linewidths=0.7, alpha=alpha, **look))
        if len(names) == 1:  # one axis makes no line
            ax.scatter(0 * heights, heights, color=look["color"])
    marks.draw_on_parallel_axes(ax, height, maximize)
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
    letters = max(len(re.sub(r"[$_{}]", "", name)) for name in "\n".join(names).splitlines())
    if style.DIGIT * float(labels[0].get_fontsize()) * letters > gap:
        for label in labels:
            label.set(rotation=90 if gap < 16 else 45, ha="right", rotation_mode="anchor")
            label.set(va="center" if gap < 16 else "top")
