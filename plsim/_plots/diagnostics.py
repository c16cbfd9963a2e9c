"""The plots of the residuals."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy import stats

from plsim._analysis.curves import CurveRegression
from plsim._plots.figures import scatter, subplots
from plsim._plots.residuals import binned_means, quantile_residuals

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_diagnostics(regression: CurveRegression) -> Figure:
    """Draw the residuals' shape, spread, tails and influence."""
    fitted, sample = regression.fitted, regression.fitted.sample
    fitted.require_errors()
    precision = regression.variance_weights
    name = "quantile residual"
    shown = quantile_residuals(sample.likelihood, regression.mean, precision)
    if shown is None:
        residual, weights = sample.likelihood.working(fitted.predictor, precision)
        name = "standardised residual"
        shown = residual * np.sqrt(weights / max(regression.dispersion, 1e-300))
    leverage = fitted.final_fit()[1] / sample.counts
    normal = stats.norm.ppf((np.arange(len(shown)) + 0.5) / len(shown))
    size, along = np.sqrt(np.abs(shown)), (fitted.predictor, "linear predictor")
    if regression.design.is_single_index:
        along = fitted.user_argument(0), "index"
    panels = [
        (along[0], shown, along[1], name, "Shape, with binned means"),
        (
            regression.mean,
            size,
            "fitted value",
            f"√|{name}|",
            "Spread, with binned means",
        ),
        (normal, np.sort(shown), "normal quantile", name, "Tails"),
        (leverage, shown, "leverage", name, "Influence"),
    ]
    figure, grid = subplots(2, 2, figsize=(9, 7))
    for ax, (x, y, xlabel, ylabel, title) in zip(grid.flat, panels, strict=True):
        drawn = scatter(ax, x, y)
        ax.set(xlabel=xlabel, ylabel=ylabel, title=title)
    for ax, (x, y, *_) in zip(grid[0], panels, strict=False):
        ax.plot(*binned_means(x, y, sample.counts, 12), "o-", ms=4)
    for ax, slope in ((grid[0, 0], 0), (grid[1, 0], 1), (grid[1, 1], 0)):
        through = ax.get_xlim()[0]
        ax.axline((through, slope * through), slope=slope, color="0.5", lw=0.8, ls="--")
    if drawn < len(shown):
        note = f"About {drawn:,} of {len(shown):,} rows are drawn, with the extremes."
        figure.supxlabel(note, fontsize="small")
    return figure
