"""The plot of a curve whose fit holds bins in place of rows."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from plsim._distributed.analysis import SummedRegression, needs_rows
from plsim._plots import figures
from plsim._plots.link import LinkPlot
from plsim._typing import Array, IntArray

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POINTS = 20_000  # that stand for the rows


class BinnedLinkPlot(LinkPlot):
    """Its ``index`` has quantiles of the rows, which follow from the bins."""

    regression: SummedRegression

    def _rows(self) -> tuple[Array, IntArray, Array, Array | None, Array | float]:
        totals, parts = self.regression.totals, []
        means, groups, weights = (bins := totals.bins[self.k]).rows
        for g in range(self.curve.n_groups):
            counts = bins.used[5, own := groups == g]
            shares = np.linspace(0, 1, 2 + int(_POINTS * counts.sum() / totals.nobs))
            points = bins.quantiles(shares, [g])
            mass = np.interp(points, means[own], weights[own] / counts)
            parts.append((points, np.full(len(points), g), mass))
        argument, groups, mass = map(np.concatenate, zip(*parts, strict=True))
        modifier = None if self.curve.modifier is None else np.ones(len(mass))
        return argument, groups, mass, modifier, totals.mean_predictor

    def draw_straight(self, ax: Axes) -> Any:
        """Refuse."""
        raise needs_rows("straight=True", "Compare with fit(bandwidth=np.inf).")

    def draw_residuals(self, ax: Axes, colors: list[Any]) -> list[str]:
        """Draw the bins' partial residuals."""
        fitted, (low, high) = self.regression.fitted, self.limits
        argument, groups, _ = (bins := self.regression.totals.bins[self.k]).rows
        height = fitted.curve_at(self.k, argument, groups)[0] + self.level
        x = fitted.coordinates.axes[self.k].to_user(fitted.theta, argument)
        y = self.scaled(height + bins.used[0] / (bins.used[2] + 1e-300))
        for g in range(self.curve.n_groups):
            own = (groups == g) & (low <= x) & (x <= high) & (bins.used[2] > 0)
            color = colors[g] if self.curve.by else "0.35"
            marker = figures.MARKERS[g % 5]
            ax.plot(x[own], y[own], marker, color=color, ms=4, alpha=0.8)
        return ["Dots: binned partial residuals."]

    def beyond(self, count: int) -> str:
        """Say that some rows are not shown."""
        return "Some rows lie beyond the axis."
