"""The plot of a mean prediction, or of an effect, along one variable."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from plsim._plots import figures
from plsim._summaries.markup import as_plot_text
from plsim._typing import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class EffectCurves:
    """A ``frame`` of each curve's ``estimate`` and limits at each ``value``.

    ``values`` are the rows' own along the axis. ``null`` is the height of no effect,
    which is one for ratios.
    """

    frame: pd.DataFrame
    xlabel: str
    ylabel: str
    discrete: bool = False
    values: Array | None = None
    notes: Sequence[str] = ()
    null: float | None = None


def plot_effect(
    curves: EffectCurves, alpha: float, ax: Axes | None, style: Mapping[str, Any]
) -> Figure:
    """Draw each curve with its band, or points with bars at discrete values."""
    figure, ax = figures.axes_for(ax)
    groups, lines = dict(list(curves.frame.groupby("curve", sort=False))), []
    if curves.null == 1:
        _ratio_axis(ax)
    for g, curve in enumerate(groups.values()):
        own = figures.group_style(style, g, len(groups))
        x, mean = curve["value"].to_numpy(), curve["estimate"].to_numpy()
        limits = curve["lower"], curve["upper"]
        if curves.discrete:
            ax.set_xticks(range(len(x)), list(map(as_plot_text, x)))
            ax.set_xlim(-0.5, len(x) - 0.5)
            x = np.arange(len(x)) + (g - (len(groups) - 1) / 2) / (3 * len(groups))
            own = {"marker": figures.MARKERS[g % 5]} | own | {"linestyle": "none"}
            ax.vlines(x, *limits, color=own["color"])
        else:
            figures.shade(ax, x, limits, own["color"])
        lines += ax.plot(x, mean, **own)
    if len(groups) > 1:
        figures.legend(ax, lines, list(map(as_plot_text, groups)))
    if curves.null is not None:
        ax.axhline(curves.null, color="0.5", linewidth=0.8, zorder=1)
    level = f"{100 * (1 - alpha):g}%"
    notes = [f"Shaded: {level} pointwise band."]
    if curves.discrete:
        notes = [f"Lines: {level} intervals."]
    if (values := curves.values) is not None and x[0] < x[-1]:
        figures.histogram(ax, values, (x[0], x[-1]))
        notes.append("Bars: where the rows are.")
        if hidden := ((values < x[0]) | (values > x[-1])).sum():
            notes.append(f"{hidden:,} of {len(values):,} rows lie beyond the axis.")
    name = curves.ylabel[0].upper() + curves.ylabel[1:]
    ax.set(xlabel=as_plot_text(curves.xlabel), ylabel=as_plot_text(name))
    figures.footnote(ax, [*notes, *map(as_plot_text, curves.notes)])
    return figure


def _ratio_axis(ax: Axes) -> None:
    """Use a log scale, with ticks at round ratios and not at powers of ten."""
    from matplotlib import ticker

    class Round(ticker.LogLocator):
        def tick_values(self, vmin: float, vmax: float) -> Any:
            if vmax < 5 * vmin:
                return ticker.MaxNLocator(8, steps=[1, 2, 5]).tick_values(vmin, vmax)
            steps = (1.0, 2.0, 5.0) if vmax < 1e3 * vmin else (1.0,)
            return ticker.LogLocator(subs=steps).tick_values(vmin, vmax)

    ax.set_yscale("log")
    ax.yaxis.set_major_locator(Round())
    ax.yaxis.set_major_formatter("{x:g}")
    ax.yaxis.set_minor_locator(ticker.NullLocator())
