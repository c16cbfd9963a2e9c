"""The plots of a single-index fit."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy import stats

from plsim._options import check_flag
from plsim._results.figures import axes_for, legend, scatter, subplots
from plsim._results.markup import as_plot_text
from plsim._results.residuals import binned_means, quantile_residuals
from plsim._results.testing import Tests
from plsim._smoothing.bandwidth import (
    LINK_COST,
    LOWEST_RUNG,
    TOP_RUNG,
    information_criterion,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Plots(Tests):
    """Plots of the link, the residuals, the bandwidth and a penalty's path."""

    def plot_link(
        self,
        ax: Axes | None = None,
        *,
        alpha: float = 0.05,
        simultaneous: bool = False,
        residuals: bool = True,
    ) -> Figure:
        """Plot the link with its band, and the partial residuals.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw.
        alpha, simultaneous
            As in `get_link`. The band is the one with ``shape_only=True``, which shows
            the error in the curve's shape.
        residuals : bool
            Whether to add the partial residuals. For other families than the
            Gaussian they are averaged in bins, since single ones show little.

        Returns
        -------
        Figure
        """
        check_flag("residuals", residuals)
        design, problem = self._design, self._fitted.problem
        band = self.get_link(alpha=alpha, simultaneous=simultaneous, shape_only=True)
        figure, ax = axes_for(ax)
        members, gaussian = problem.windows.members(), problem.likelihood.family is None
        curves = band[["index", "link", "lower", "upper"]].to_numpy()
        lines = []
        for g, own in enumerate(np.split(curves, len(members))):
            grid, link, lower, upper = own.T
            ax.fill_between(grid, lower, upper, color=f"C{g}", alpha=0.25, lw=0)
            lines += ax.plot(grid, link, color=f"C{g}", lw=2, zorder=3)
        if residuals:
            self._draw_partial_residuals(ax)
        if design.group_name:
            labels = list(map(as_plot_text, design.group_levels))
            title, columns = as_plot_text(design.group_name), -(-len(lines) // 8)
            legend(ax, lines, labels, title=title, ncols=columns)
        units = as_plot_text(design.endog_name)
        if not gaussian:
            units = f"{type(self.model.family.link).__name__.lower()} scale of {units}"
        kind = "simultaneous" if simultaneous else "pointwise"
        title = f"Link with {100 * (1 - alpha):g}% {kind} band"
        dots = f" (dots: {'' if gaussian else 'binned '}partial residuals)"
        xlabel = "index" + (dots if residuals else "")
        ax.set(xlabel=xlabel, ylabel=f"g(index): {units}", title=title)
        return figure

    def _draw_partial_residuals(self, ax: Axes) -> None:
        fitted, problem = self._fitted, self._fitted.problem
        residual, weights = problem.working(fitted.predictor)
        link = fitted.curve(fitted.index, self._design.groups)[0] + fitted.origin[1]
        index, members = fitted.to_user_index(fitted.index), problem.windows.members()
        for g, rows in enumerate(members):
            points = index[rows], link[rows] + residual[rows]
            color = "0.35" if len(members) == 1 else f"C{g}"
            if problem.likelihood.family is None:
                scatter(ax, *points, color=color)
            else:
                means = binned_means(*points, weights[rows], 40)
                ax.plot(*means, "o", color=color, ms=4, alpha=0.8)

    def plot_diagnostics(self) -> Figure:
        """Plot the residuals four ways.

        They are shown against the index, against the fitted values for their spread,
        against normal quantiles, and against leverage. They are Pearson's, over the
        root of the dispersion. Binary outcomes and counts get randomised quantile
        residuals instead, which are normal if the family is right.

        Returns
        -------
        Figure
        """
        fitted, problem = self._fitted, self._fitted.problem
        fitted.require_influence()
        precision = problem.weights / problem.counts
        name = "quantile residual"
        shown = quantile_residuals(self.model.family, problem.y, self._mean, precision)
        if shown is None:
            residual, weights = problem.likelihood.working(
                problem.y, fitted.predictor, precision
            )
            name = "standardised residual"
            shown = residual * np.sqrt(weights / max(self._dispersion, 1e-300))
        leverage = fitted.leverage(fitted.link_at(fitted.link_width)) / problem.counts
        normal = stats.norm.ppf((np.arange(len(shown)) + 0.5) / len(shown))
        index, size = fitted.to_user_index(fitted.index), np.sqrt(np.abs(shown))
        panels = [
            (index, shown, "index", name, "Shape, with binned means"),
            (
                self._mean,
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
            scatter(ax, x, y)
            ax.set(xlabel=xlabel, ylabel=ylabel, title=title)
        for ax, (x, y, *_) in zip(grid[0], panels, strict=False):
            ax.plot(*binned_means(x, y, problem.counts, 12), "o-", ms=4)
        for ax, slope in ((grid[0, 0], 0), (grid[1, 0], 1), (grid[1, 1], 0)):
            through = ax.get_xlim()[0]
            ax.axline(
                (through, slope * through), slope=slope, color="0.5", lw=0.8, ls="--"
            )
        return figure

    def plot_bandwidth(self, ax: Axes | None = None) -> Figure:
        """Plot two information criteria against the bandwidth.

        They guide ``bandwidth="auto"``: Schwarz's for the coefficients, and Akaike's
        with a stiffer penalty for the link. Dots mark the two bandwidths of this fit.
        The rule also bounds them, so they need not be at the lowest points.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw.

        Returns
        -------
        Figure
        """
        fitted, levels = self._fitted, self._design.group_levels
        ladder = 2 ** (np.arange(LOWEST_RUNG, TOP_RUNG + 1) / 4)
        figure, ax = axes_for(ax)
        lines, labels, top = [], [], 60.0
        for g, part in enumerate(fitted.coefficient_fit.scatter.by_group()):
            chosen = np.array([fitted.estimate.width[g], fitted.link_width[g]])
            widths = np.union1d(ladder, chosen)
            misfits = [part.misfit(width) for width in widths]
            bandwidths = fitted.to_user_bandwidth(widths)
            uses = (
                ("coefficients (BIC)", np.log(part.nobs), "-"),
                ("link (stiffened AIC)", LINK_COST, "--"),
            )
            for (use, cost, style), width in zip(uses, chosen, strict=True):
                criterion = [
                    information_criterion(
                        misfit, edf + part.n_params, part.nobs, cost, part.scale
                    )
                    for misfit, edf in misfits
                ]
                excess = np.array(criterion) - min(criterion)
                at = np.argmax(widths == width)
                lines += ax.plot(
                    bandwidths, excess, f"o{style}", color=f"C{g}", markevery=[int(at)]
                )
                group = f"{self._design.group_name} = {levels[g]}: " if levels else ""
                labels.append(as_plot_text(group + use))
                if np.isfinite(excess[at]):
                    top = max(top, 1.2 * excess[at])
        ax.set(xscale="log", ylim=(-top / 30, top))
        ax.set(xlabel="bandwidth, in units of the index")
        ax.set(ylabel="criterion above its minimum")
        ax.set(title="Choice of bandwidth; dots mark this fit")
        legend(ax, lines, labels, fontsize="small", handlelength=4)
        return figure

    def plot_path(self, ax: Axes | None = None) -> Figure:
        """Plot the standardised effects along the path of ``fit_regularized``.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw.

        Returns
        -------
        Figure
        """
        if self._selection is None or self._selection.coefficients is None:
            raise ValueError(
                "Only the results of fit_regularized() have a path to plot."
            )
        path = self.selection_path
        figure, ax = axes_for(ax)
        lines = ax.plot(
            path["alpha"], self._selection.coefficients, color="0.75", lw=0.8
        )
        kept = np.flatnonzero(self._values).tolist()
        for rank, j in enumerate(kept):
            lines[j].set(color=f"C{rank}", linewidth=1.8, zorder=3)
        if len(kept) <= 15:
            names = [as_plot_text(self._names[j]) for j in kept]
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
