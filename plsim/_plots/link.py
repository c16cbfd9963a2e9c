"""The plot of a link of one index."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from plsim._options import check_flag
from plsim._plots.figures import axes_for, legend, scatter
from plsim._plots.residuals import binned_means
from plsim._regression.single_index import SingleIndexRegression
from plsim._summaries.markup import as_plot_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def plot_link(
    regression: SingleIndexRegression,
    band: pd.DataFrame,
    ax: Axes | None,
    alpha: float,
    simultaneous: bool,
    residuals: bool,
) -> Figure:
    """Draw the link with a ``band`` of ``get_link``, and the partial residuals."""
    check_flag("residuals", residuals)
    design, problem = regression.design, regression.fitted.problem
    figure, ax = axes_for(ax)
    members, gaussian = problem.windows.members(), problem.likelihood.family is None
    curves = band[["index", "link", "lower", "upper"]].to_numpy()
    lines = []
    for g, own in enumerate(np.split(curves, len(members))):
        grid, link, lower, upper = own.T
        ax.fill_between(grid, lower, upper, color=f"C{g}", alpha=0.25, lw=0)
        lines += ax.plot(grid, link, color=f"C{g}", lw=2, zorder=3)
    if residuals:
        _draw_partial_residuals(regression, ax)
    if design.group_name:
        labels = list(map(as_plot_text, design.group_levels))
        title, columns = as_plot_text(design.group_name), -(-len(lines) // 8)
        legend(ax, lines, labels, title=title, ncols=columns)
    units = as_plot_text(design.endog_name)
    if not gaussian:
        units = f"{type(regression.family.link).__name__.lower()} scale of {units}"
    kind = "simultaneous" if simultaneous else "pointwise"
    title = f"Link with {100 * (1 - alpha):g}% {kind} band"
    dots = f" (dots: {'' if gaussian else 'binned '}partial residuals)"
    xlabel = "index" + (dots if residuals else "")
    ax.set(xlabel=xlabel, ylabel=f"g(index): {units}", title=title)
    return figure


def _draw_partial_residuals(regression: SingleIndexRegression, ax: Axes) -> None:
    fitted, problem = regression.fitted, regression.fitted.problem
    residual, weights = problem.working(fitted.predictor)
    link = fitted.curve(fitted.index, regression.design.groups)[0] + fitted.origin[1]
    index, members = fitted.to_user_index(fitted.index), problem.windows.members()
    for g, rows in enumerate(members):
        points = index[rows], link[rows] + residual[rows]
        color = "0.35" if len(members) == 1 else f"C{g}"
        if problem.likelihood.family is None:
            scatter(ax, *points, color=color)
        else:
            means = binned_means(*points, weights[rows], 40)
            ax.plot(*means, "o", color=color, ms=4, alpha=0.8)
