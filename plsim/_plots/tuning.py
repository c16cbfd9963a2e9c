"""The plots of how a bandwidth or a penalty was chosen."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from plsim._analysis.curves import CurveRegression
from plsim._local_linear.fit import LocalLinear
from plsim._plots.figures import axes_for, footnote, legend
from plsim._smoothing.bandwidth import (
    LINK_COST,
    TOP_WIDTH,
    WIDTH_GRID,
    linear_part_width,
    schwarz_cost,
    widest_for_bend,
)
from plsim._summaries.markup import as_plot_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def plot_bandwidth(regression: CurveRegression, ax: Axes | None) -> Figure:
    """Draw the information criteria against the bandwidth."""
    fitted, levels = regression.fitted, regression.design.group_levels
    if not isinstance(fitted, LocalLinear):
        raise ValueError("Splines have no bandwidth. curves has their flexibility.")
    figure, ax = axes_for(ax)
    lines, labels, top, missed = [], [], 30.0, False
    for g, part in enumerate(fitted.coefficient_fit.scatters):
        chosen = fitted.reported_widths[:, g]
        widths = np.union1d(WIDTH_GRID, chosen)
        bandwidths = fitted.to_user_bandwidth(widths)
        widest = linear_part_width(part, widest_for_bend(part))
        uses = (
            ("coefficients (BIC)", schwarz_cost(part.effective_nobs), widest, "o-"),
            ("curve (stiffened AIC)", LINK_COST, TOP_WIDTH, "s--"),
        )
        for (use, cost, limit, style), width in zip(uses, chosen, strict=True):
            # Only the widths that the rule may choose are drawn.
            allowed = widths <= max(limit, width)
            excess = np.array([part.criterion(each, cost) for each in widths[allowed]])
            excess -= excess.min()
            at = int(np.argmax(widths == width))
            lines += ax.plot(
                bandwidths[allowed], excess, style, color=f"C{g}", markevery=[at]
            )
            group = f"{regression.design.group_name} = {levels[g]}: " if levels else ""
            labels.append(as_plot_text(group + use))
            missed |= excess[at] > 0.5
            if np.isfinite(excess[at]):
                top = max(top, 1.2 * excess[at])
    notes = [
        "Dots mark this fit. A line ends at the widest window that its rule allows."
    ]
    options = regression.options
    if options.bandwidth != "auto" or options.method in ("backfit", "onestep"):
        notes.append("This fit did not choose both bandwidths by these criteria.")
    elif missed:
        notes.append(
            "A dot is off the lowest point if the search met another minimum first, "
            "the coefficients moved after the choice, or a bend gained less than a "
            "search finds in noise."
        )
    ax.set(xscale="log", ylim=(-top / 30, top))
    ax.set(xlabel="Bandwidth, in units of the index")
    ax.set(ylabel="Criterion above its minimum")
    legend(ax, lines, labels, fontsize="small", handlelength=4)
    footnote(ax, notes)
    return figure


def plot_path(regression: CurveRegression, ax: Axes | None) -> Figure:
    """Draw the standardised effects against the penalty."""
    selection = regression.selection
    if selection is None or selection.coefficients is None:
        raise ValueError("Only the results of fit_regularized() have a path to plot.")
    path = pd.DataFrame(selection.path)
    figure, ax = axes_for(ax)
    lines = ax.plot(path["alpha"], selection.coefficients, color="0.75", lw=0.8)
    kept = np.flatnonzero(regression.values).tolist()
    for rank, j in enumerate(kept):
        lines[j].set(color=f"C{rank}", linewidth=1.8, zorder=3)
    if len(kept) <= 15:
        names = [as_plot_text(regression.names[j]) for j in kept]
        handles = [lines[j] for j in kept]
        legend(ax, handles, names, loc="center left", bbox_to_anchor=(1, 0.5))
    ax.axvline(path["alpha"][path["selected"]].item(), color="0.3", ls="--", lw=0.8)
    ax.set(xscale="log", title="Penalised path")
    ax.set(xlabel="penalty (alpha)", ylabel="standardised effect")
    return figure
