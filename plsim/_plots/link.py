"""The plot of a fitted curve."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from plsim._analysis.curves import CurveRegression
from plsim._arrays import evenly, weighted_mean
from plsim._curves import members_of
from plsim._options import check_choice, check_flag
from plsim._plots import figures
from plsim._plots.residuals import binned_means
from plsim._summaries.markup import as_plot_text
from plsim._typing import Array, IntArray

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class LinkPlot:
    """What is to be drawn: the range of the index, and the vertical scale."""

    def __init__(
        self,
        regression: CurveRegression,
        k: int,
        scale: str,
        xlim: Any,
        names: tuple[str, str] | None = None,
    ) -> None:
        self._names = names
        fitted, sample = regression.fitted, regression.fitted.sample
        self.regression, self.k, self.curve = regression, k, regression.design.curves[k]
        argument, groups, weights, self.modifier, predictor = self._rows()
        self.index = fitted.coordinates.axes[k].to_user(fitted.theta, argument)
        self.response = check_choice("scale", scale, ("link", "response")) == "response"
        self.limits = _bulk(self.index) if xlim is None else _checked(xlim)
        self.members = members_of(groups, self.curve.n_groups)
        self.grids = [
            evenly(np.clip(self.limits, own.min(), own.max()), 100)
            for own in (self.index[rows] for rows in self.members)
        ]
        # A modifier's whole effect is its curve plus any coefficient of its own.
        maps, self.level = fitted.coordinates, fitted.shift(k)
        linear: dict[Any, int] = {
            j: c for c, j in enumerate(maps.columns) if c >= maps.n_index
        }
        self.average_effect = linear.get(self.curve.modifier)
        if self.average_effect is not None:
            self.level += regression.values[self.average_effect]
        self.heights = fitted.curve_at(k, argument, groups)[0] + self.level
        if self.response and self.modifier is not None:
            raise ValueError(
                f"{self.curve.label} is an effect, and gives no mean by itself. Choose "
                "another term=, or use plot_effect()."
            )
        self._shift = weighted_mean(predictor - self.heights, weights)
        self.is_relative = sample.likelihood.holds_level and self.modifier is None
        self._average = self.is_relative * weighted_mean(self.heights, weights)

    def _rows(self) -> tuple[Array, IntArray | None, Array, Array | None, Any]:
        """Return each row's argument, group, weight, any modifier, and predictor."""
        fitted, j = self.regression.fitted, self.curve.modifier
        modifier = None if j is None else self.regression.design.exog[:, j]
        groups = self.curve.own_groups(fitted.sample.groups)
        weights = fitted.sample.weights
        return fitted.argument(self.k), groups, weights, modifier, fitted.predictor

    def scaled(self, link: Any) -> Array:
        """Put values of the curve on the vertical scale."""
        link, likelihood = np.asarray(link), self.regression.fitted.sample.likelihood
        if self.response:
            return likelihood.mean_function.mean(link + self._shift)
        return link - self._average

    @property
    def xlabel(self) -> str:
        """The words for the horizontal scale."""
        design, curve = self.regression.design, self.curve
        return (
            "Index" if curve.is_index else as_plot_text(design.names[curve.columns[0]])
        )

    @property
    def ylabel(self) -> str:
        """The words for the vertical scale."""
        regression = self.regression
        design, likelihood = regression.design, regression.fitted.sample.likelihood
        name, j = as_plot_text(design.endog_name), self.curve.modifier
        modifier = None if j is None else as_plot_text(design.names[j])
        if self._names is not None:
            words = self._names[self.response].format(name)
            return f"{words}, for each unit of {modifier}" if modifier else words
        if self.response:
            return f"{likelihood.mean_name} of {name}"
        if modifier:
            name = f"Effect of {modifier} on {name}"
        if (link := likelihood.mean_function.link_name) is not None:
            return f"{name}, on the {link.lower()} scale"
        if not design.is_single_index:
            return name if modifier else f"Part of {name}"
        return name + ", less the linear part" * len(regression.fitted.beta[:1])

    def draw_straight(self, ax: Axes) -> Any:
        """Draw the best straight line, and return it."""
        fitted = self.regression.fitted
        curve = fitted.straightened(self.k)
        for g, grid in enumerate(self.grids):
            index = fitted.coordinates.axes[self.k].from_user(fitted.theta, grid)
            link = curve(index, np.full(len(grid), g))[0] + self.level
            (line,) = ax.plot(
                grid, self.scaled(link), color="k", lw=1, ls=(0, (2, 2)), zorder=4
            )
        return line

    def draw_residuals(self, ax: Axes, colors: list[Any]) -> list[str]:
        """Draw the partial residuals, and return what must be said about them."""
        fitted, sample = self.regression.fitted, self.regression.fitted.sample
        residual, weights = sample.working(fitted.predictor)
        link = self.heights
        inside = (self.index >= self.limits[0]) & (self.index <= self.limits[1])
        gaussian, drawn = sample.likelihood.is_least_squares, 0
        if self.modifier is not None:  # single rows say little of an effect
            inside &= self.modifier != 0
            residual = residual / np.where(inside, self.modifier, 1.0)
            gaussian, weights = False, weights * self.modifier**2
        if gaussian:  # far residuals would flatten the curve
            low, high = _bulk(link + residual)
            inside &= (link + residual >= low) & (link + residual <= high)
        for g, members in enumerate(self.members):
            rows = np.arange(len(link))[members][inside[members]]
            color = "0.35" if len(self.members) == 1 else colors[g]
            index, marker = self.index[rows], figures.MARKERS[g % 5]
            if gaussian:
                partial = self.scaled(link[rows] + residual[rows])
                drawn += figures.scatter(ax, index, partial, color, marker=marker)
            elif len(rows):
                x, y = binned_means(
                    index, link[rows] + residual[rows], weights[rows], 25
                )
                ax.plot(x, self.scaled(y), marker, color=color, ms=4, alpha=0.8)
        if not gaussian:
            return ["Dots: binned partial residuals."]
        share = "" if drawn == len(link) else f" of {drawn:,} of the {len(link):,} rows"
        return [f"Dots: partial residuals{share}."]

    def beyond(self, count: int) -> str:
        """Say how many rows are not shown."""
        return f"{count:,} of {len(self.index):,} rows lie beyond the axis."


def plot_links(
    plots: list[LinkPlot],
    bands: list[list[pd.DataFrame]],
    kind: str,
    ax: Axes | None,
    residuals: bool,
    straight: bool,
    rug: bool,
    style: Mapping[str, Any],
) -> Figure:
    """Draw each curve in a panel, with its bands of ``get_link``."""
    for name, flag in ("residuals", residuals), ("straight", straight), ("rug", rug):
        check_flag(name, flag)
    figure, panels = _panels(len(plots), ax)
    notes = [
        _draw_link(plot, own, kind, panel, residuals, straight, rug, style)
        for plot, own, panel in zip(plots, bands, panels, strict=True)
    ]
    shared = (
        [note for note in notes[0] if all(note in own for own in notes)]
        if notes[1:]
        else []
    )
    for plot, own, panel in zip(plots, notes, panels, strict=True):
        figures.footnote(panel, [note for note in own if note not in shared])
        if not plot.regression.design.is_single_index:
            panel.set_title(as_plot_text(plot.curve.short_label), fontsize="medium")
    if shared:
        figure.supxlabel(" ".join(shared), fontsize="x-small", color="0.3")
    return figure


def _panels(size: int, ax: Axes | None) -> tuple[Figure, list[Axes]]:
    if size == 1:
        figure, ax = figures.axes_for(ax)
        return figure, [ax]
    columns = 2 if size in (2, 4) else 3
    rows = -(-size // columns)
    figure, panels = figures.subplots(
        rows, columns, figsize=(4.6 * columns, 3.7 * rows)
    )
    for spare in panels.flat[size:]:
        spare.remove()
    return figure, list(panels.flat[:size])


def _draw_link(
    plot: LinkPlot,
    bands: list[pd.DataFrame],
    kind: str,
    ax: Axes,
    residuals: bool,
    straight: bool,
    rug: bool,
    style: Mapping[str, Any],
) -> list[str]:
    """Draw each group's curve, and return what must be said about the picture."""
    lines = []
    for g, band in enumerate(bands):
        own = figures.group_style(style, g, len(bands))
        lines += ax.plot(band["index"], plot.scaled(band["link"]), **own)
        limits = plot.scaled(band["lower"]), plot.scaled(band["upper"])
        figures.shade(ax, band["index"], limits, own["color"])
    labels = list(map(as_plot_text, plot.curve.levels)) or ["Fitted curve"]
    notes = [f"Shaded: {kind} band."]
    if plot.is_relative:
        notes.append("The level is not identified: it is relative to the average row.")
    if straight:
        lines, labels = [*lines, plot.draw_straight(ax)], [*labels, "Straight line"]
    if residuals:
        notes += plot.draw_residuals(ax, [line.get_color() for line in lines])
    if len(lines) > 1:
        title = plot.curve.by and as_plot_text(plot.curve.by)
        figures.legend(ax, lines, labels, title=title, ncols=-(-len(lines) // 8))
    low, high = plot.limits
    if rug:
        figures.histogram(ax, plot.index, plot.limits)
        notes.append("Bars: where the rows are.")
    if hidden := ((plot.index < low) | (plot.index > high)).sum():
        notes.append(plot.beyond(hidden))
    margin = (high - low) / 50
    ax.set(xlabel=plot.xlabel, ylabel=plot.ylabel, xlim=(low - margin, high + margin))
    return notes


def _bulk(values: Array) -> tuple[float, float]:
    """Return the range of some values, without the few that lie far from the others."""
    low, high = np.quantile(values, [0.01, 0.99]) if len(values) > 50 else (0, 0)
    margin = (high - low) / 4 or np.inf
    return (
        float(values.min() if values.min() >= low - 2 * margin else low - margin / 4),
        float(values.max() if values.max() <= high + 2 * margin else high + margin / 4),
    )


def _checked(xlim: Any) -> tuple[float, float]:
    if (
        np.shape(xlim) != (2,)
        or np.asarray(xlim).dtype.kind not in "iuf"
        or not (-np.inf < xlim[0] < xlim[1] < np.inf)
    ):
        raise ValueError("xlim must be a pair: the lowest and the highest index.")
    return float(xlim[0]), float(xlim[1])
