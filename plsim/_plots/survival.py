"""The plot of averaged curves of survival."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from plsim._plots import figures
from plsim._summaries.markup import as_plot_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def plot_survival(
    curves: pd.DataFrame,
    time_name: str,
    notes: list[str],
    ax: Axes | None,
    style: Mapping[str, Any],
) -> Figure:
    """Draw each curve with its band, in steps if it has a point at every event."""
    figure, ax = figures.axes_for(ax)
    groups, lines = dict(list(curves.groupby("curve", sort=False))), []
    for g, curve in enumerate(groups.values()):
        own = figures.group_style(style, g, len(groups))
        curve = curve.sort_values("time")
        x = curve["time"].to_numpy()
        y = curve[["survival", "lower", "upper"]].to_numpy()
        if curves.attrs["steps"]:
            x, y = np.repeat(x, 2)[1:], np.repeat(y, 2, axis=0)[:-1]
        figures.shade(ax, x, y[:, 1:].T, own["color"])
        lines += ax.plot(x, y[:, 0], **own)
    figures.legend(ax, lines, list(map(as_plot_text, groups)))
    ax.set(xlabel=as_plot_text(time_name), ylabel="Survival", ylim=(0, 1.02))
    figures.footnote(ax, notes)
    return figure
