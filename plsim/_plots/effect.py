"""The plot of the mean prediction along one variable."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from plsim._plots import figures
from plsim._summaries.markup import as_plot_text
from plsim._typing import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def plot_effect(
    curves: pd.DataFrame,
    values: Array | None,
    variable: str,
    averaged: str,
    alpha: float,
    ax: Axes | None,
    style: Mapping[str, Any],
) -> Figure:
    """Draw each group's curve, or points for a variable without ``values``."""
    figure, ax = figures.axes_for(ax)
    groups, lines = dict(list(curves.groupby("group", sort=False))), []
    for g, curve in enumerate(groups.values()):
        own = figures.group_style(style, g, len(groups))
        x, mean = curve["value"].to_numpy(), curve["mean"].to_numpy()
        limits = curve["lower"], curve["upper"]
        if values is None:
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
    level = f"{100 * (1 - alpha):g}%"
    notes = [f"Lines: {level} intervals."]
    if values is not None:
        figures.histogram(ax, values, (x[0], x[-1]))
        notes = [f"Shaded: {level} pointwise band. Bars: where the rows are."]
        if hidden := ((values < x[0]) | (values > x[-1])).sum():
            notes.append(f"{hidden:,} of {len(values):,} rows lie beyond the axis.")
    if curves.attrs["grouped"]:
        notes.append(
            "Each group averages over its own rows, which differ in other variables "
            "too. So the gap between groups is not the effect of the group."
        )
    name = averaged[0].upper() + averaged[1:]
    ax.set(xlabel=as_plot_text(variable), ylabel=as_plot_text(name))
    figures.footnote(ax, notes)
    return figure
