"""The plots of how a bandwidth or a penalty was chosen."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from plsim._plots.figures import axes_for, legend
from plsim._regression.single_index import SingleIndexRegression
from plsim._smoothing.bandwidth import LINK_COST, WIDTH_GRID, schwarz_cost
from plsim._summaries.markup import as_plot_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def plot_bandwidth(regression: SingleIndexRegression, ax: Axes | None) -> Figure:
    """Draw the information criteria against the bandwidth."""
    fitted, levels = regression.fitted, regression.design.group_levels
    figure, ax = axes_for(ax)
    lines, labels, top = [], [], 60.0
    for g, part in enumerate(fitted.coefficient_fit.scatters):
        chosen = np.array([fitted.estimate.width[g], fitted.link_width[g]])
        widths = np.union1d(WIDTH_GRID, chosen)
        bandwidths = fitted.to_user_bandwidth(widths)
        uses = (
            ("coefficients (BIC)", schwarz_cost(part.effective_nobs), "-"),
            ("link (stiffened AIC)", LINK_COST, "--"),
        )
        for (use, cost, style), width in zip(uses, chosen, strict=True):
            criterion = [part.criterion(each, cost) for each in widths]
            excess = np.array(criterion) - min(criterion)
            at = np.argmax(widths == width)
            lines += ax.plot(
                bandwidths, excess, f"o{style}", color=f"C{g}", markevery=[int(at)]
            )
            name = regression.design.group_name
            group = f"{name} = {levels[g]}: " if levels else ""
            labels.append(as_plot_text(group + use))
            if np.isfinite(excess[at]):
                top = max(top, 1.2 * excess[at])
    ax.set(xscale="log", ylim=(-top / 30, top))
    ax.set(xlabel="bandwidth, in units of the index")
    ax.set(ylabel="criterion above its minimum")
    ax.set(title="Choice of bandwidth; dots mark this fit")
    legend(ax, lines, labels, fontsize="small", handlelength=4)
    return figure


def plot_path(regression: SingleIndexRegression, ax: Axes | None) -> Figure:
    """Draw the standardised effects against the penalty."""
    if regression.selection is None or regression.selection.coefficients is None:
        raise ValueError("Only the results of fit_regularized() have a path to plot.")
    path = pd.DataFrame(regression.selection.path)
    figure, ax = axes_for(ax)
    lines = ax.plot(
        path["alpha"], regression.selection.coefficients, color="0.75", lw=0.8
    )
    kept = np.flatnonzero(regression.values).tolist()
    for rank, j in enumerate(kept):
        lines[j].set(color=f"C{rank}", linewidth=1.8, zorder=3)
    if len(kept) <= 15:
        names = [as_plot_text(regression.names[j]) for j in kept]
        legend(
            ax,
            [lines[j] for j in kept],
            names,
            loc="center left",
            bbox_to_anchor=(1, 0.5),
        )
    ax.axvline(path["alpha"][path["selected"]].item(), color="0.3", ls="--", lw=0.8)
    ax.set(
        xscale="log",
        xlabel="penalty (alpha)",
        ylabel="standardised effect",
        title="Penalised path",
    )
    return figure
