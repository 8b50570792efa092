"""The look that all plots share. It changes no global matplotlib setting."""

import re
import textwrap
from typing import Any

import matplotlib
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import ScaledTranslation

from efjax.storage import Path

# Okabe and Ito's colours, which colour-blind readers can tell apart; the dashes serve in print.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
DASHES = ("-", "--", "-.", ":")
GREY = "#C4C4C4"
DIGIT = 0.64  # the width of one, in font sizes
LINE = 13  # letters
PANEL = (3.6, 3.0)  # inches


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def line(index: int) -> dict[str, Any]:
    return {"color": colour(index), "linestyle": DASHES[index % len(DASHES)], "linewidth": 1.4}


def literal(text: str) -> str:
    """`text`, such that matplotlib neither reads it as mathematics nor hides it from a legend."""
    text = text.replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def wrapped(text: str) -> str:
    """`literal(text)` in short lines, for a label that has neighbours."""
    return textwrap.fill(literal(text), LINE, break_long_words=False, drop_whitespace=True)


def new_figure() -> Figure:
    """A figure that notebooks and `pyplot.show` display."""
    from matplotlib import pyplot

    return pyplot.figure()


def new_axes(projection: str | None = None, width: float = 5.0) -> Axes:
    figure = new_figure()
    (ax,) = panels(figure, [projection])
    figure.set_size_inches(width, 3.8)
    return ax


def panels(figure: Figure, projections: list[str | None]) -> list[Axes]:
    """Fill the figure with an axes for each projection, in rows of even length."""
    rows = -(-len(projections) // (3 if len(projections) < 10 else 4))
    columns = -(-len(projections) // rows)
    figure.set_size_inches(PANEL[0] * columns, PANEL[1] * rows)
    figure.set_layout_engine("constrained")
    axes = []
    for place, projection in enumerate(projections, 1):
        axes.append(figure.add_subplot(rows, columns, place, projection=projection))
        if projection is None:
            axes[-1].spines[["top", "right"]].set_visible(False)
    return axes


def titled(ax: Axes, title: str) -> Axes:
    ax.set_title(literal(title), fontsize="medium")
    return ax


def legend(ax: Axes) -> None:
    if not ax.get_legend_handles_labels()[0]:
        return
    place: dict[str, Any] = {"loc": "best"}
    if ax.name == "3d":
        place = {"loc": "upper center", "bbox_to_anchor": (0.5, 1.03), "ncols": 2}
    elif not len(ax.get_yticks()):  # parallel axes leave no corner free
        lowest = min((text.get_window_extent().y0 for text in ax.get_xticklabels()), default=0)
        below = ScaledTranslation(
            0, (lowest - ax.bbox.y0) / ax.figure.dpi, ax.figure.dpi_scale_trans
        )
        place = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "ncols": 2}
        place["bbox_transform"] = ax.transAxes + below
    box = ax.legend(fontsize="small", markerscale=1.5, edgecolor="none", **place)
    for handle in filter(None, box.legend_handles):
        handle.set_alpha(1)


class _SpacedTicks(ticker.AutoLocator):
    """As many ticks as leave room for their labels. matplotlib assumes labels of five digits."""

    def __call__(self) -> Any:
        axis: Any = self.axis
        low, high = sorted(axis.get_view_interval())
        digit = DIGIT * axis.get_major_ticks(1)[0].label1.get_size()  # in points
        digit *= (high - low) / size_in_points(axis.axes)[0]  # in the units of the data
        for bins in range(min(max(axis.get_tick_space(), 2), 9), 1, -1):
            self.set_params(nbins=bins)
            ticks = super().__call__()
            longest = max(map(len, axis.get_major_formatter().format_ticks(ticks)))
            if ticks[1] - ticks[0] >= (longest + 1) * digit:
                return ticks
        # Two ticks still show the scale, so take round ones near the ends.
        ticks = ticker.MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(low, high)
        inside = [tick for tick in ticks if low <= tick <= high]
        return [inside[0], inside[-1]]


def spaced_ticks(ax: Axes) -> None:
    """Keeps long numbers along the x axis apart, unless the user has chosen its ticks."""
    if ax.get_xscale() == "linear" and ax.xaxis.isDefault_majloc:
        ax.xaxis.set_major_locator(_SpacedTicks())


def size_in_points(ax: Axes) -> tuple[float, float]:
    scale = 72 / ax.figure.dpi
    return ax.bbox.width * scale, ax.bbox.height * scale


def short_range(low: float, high: float, digits: int) -> tuple[str, str]:
    """Two numbers as short text, with more than `digits` where that tells them apart."""
    while digits < 9 and high > low and high - low < 10.0 ** (1 - digits) * max(-low, high):
        digits += 1
    first, second = (re.sub(r"e\+?(-?)0*", r"e\1", f"{end:.{digits}g}") for end in (low, high))
    return first, second


def over_evaluations(ax: Axes) -> None:
    ax.set_xlabel("evaluations")
    ax.xaxis.set_major_locator(ticker.MaxNLocator(5, integer=True, steps=[1, 2, 5, 10]))
    ax.xaxis.set_major_formatter(ticker.EngFormatter(sep=""))
    ax.grid(axis="y", color="#EBEBEB", linewidth=0.6)
    ax.set_axisbelow(True)


def logarithmic(ax: Axes) -> None:
    """A logarithmic y axis with plain numbers. Call it after drawing: the ticks suit the data."""
    ax.set_yscale("log")
    low, high = ax.get_ylim()
    locator: ticker.Locator = ticker.LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,))
    ax.yaxis.set_major_locator(ticker.MaxNLocator(5) if high < 5 * low else locator)
    ax.yaxis.set_major_formatter("{x:g}")
    ax.yaxis.set_minor_locator(ticker.NullLocator())


def share_limits(axes: list[Any]) -> None:
    """Give panels the same ranges, so that they can be compared by eye."""
    for name in "xyz" if axes[0].name == "3d" else "xy":
        lows, highs = zip(*(getattr(ax, f"get_{name}lim")() for ax in axes), strict=True)
        for ax in axes:
            ax.set(**{f"{name}lim": (min(lows), max(highs))})


def shorten_large_numbers(axis: Any) -> None:
    """Writes 2M for 2,000,000, in a small space. A narrow range keeps matplotlib's offset."""
    low, high = axis.get_view_interval()
    size = max(abs(low), abs(high))
    if axis.get_scale() == "linear" and not 1e-2 < size < 1e4 and abs(high - low) > 1e-3 * size:
        axis.set_major_formatter(ticker.EngFormatter(sep=""))


def three_dimensional(ax: Any) -> None:
    """The view, panes and ticks of a 3D scatter."""
    ax.view_init(elev=25, azim=45)
    ax.grid(False)
    ax.set_box_aspect(None, zoom=0.9)  # or the layout cuts the labels off
    ax.tick_params(labelsize="small", pad=0)
    for axis in (ax.xaxis, ax.yaxis, ax.zaxis):
        axis.set_pane_color("#F7F7F7")
        axis.set_major_locator(ticker.MaxNLocator(3))
        shorten_large_numbers(axis)
        is_long = len(axis.get_label_text()) > LINE // 2 + 3  # it would cross the ticks
        axis.set_rotate_label(is_long)
        axis.labelpad = 2 * is_long


def save(figure: Figure, path: Path) -> None:
    with matplotlib.rc_context({"pdf.fonttype": 42}):  # publishers refuse the default, Type 3
        figure.savefig(path, dpi=200)
