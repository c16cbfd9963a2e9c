"""The plot of a joint confidence region."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

from plsim._plots.figures import axes_for
from plsim._summaries.markup import as_plot_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def plot_region(center: pd.Series, boundary: pd.DataFrame, ax: Axes | None) -> Figure:
    """Draw the outline of a region, and its centre."""
    outline = boundary.to_numpy().T
    figure, ax = axes_for(ax)
    ax.fill(*outline, alpha=0.25)
    ax.plot(*outline, color="C0")
    ax.plot(*center, "o", color="k")
    first, second = map(as_plot_text, center.index)
    ax.set(xlabel=first, ylabel=second, title="Joint confidence region")
    return figure
