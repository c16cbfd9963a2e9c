"""The results of PLMIM: predictions, the plot of the link, and the summary."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from plsim import exceptions
from plsim._estimators.multi_index import SEARCH_ROWS
from plsim._inputs import caller_namespace
from plsim._options import check_choice, check_flag
from plsim._results import doubts, surface_plot
from plsim._results.markup import WIDTH, Summary, Table, number
from plsim._results.surface_statistics import SurfaceStatistics
from plsim._results.tables import facts_table, fit_facts, size_facts

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class PLMIMResults(SurfaceStatistics):
    """The results of `PLMIM.fit`.

    ``params``, ``bse`` and the tests are those of the linear coefficients, and allow
    for the error in the directions. The directions have no standard errors.
    """

    def predict(self, data: Any = None, which: str = "mean") -> Any:
        """Predict for new rows.

        Parameters
        ----------
        data : DataFrame, dict or array, optional
            As in `PLSIMResults.predict`. By default, the fitted rows.
        which : {"mean", "linear", "index"}
            The mean, which is also the linear predictor, or the indices ``B'x``.

        Returns
        -------
        Series or DataFrame
            One value for each row, or for "index" one for each index; missing where an
            input is missing. Beyond the fitted range of an index the surface continues
            as a plane, with an `ExtrapolationWarning`.
        """
        check_choice("which", which, ("mean", "linear", "index"))
        rows = self._rows(data, caller_namespace(1))
        if which == "index":
            indices = self._user_indices(rows.exog)
            return pd.DataFrame(indices, rows.labels, self._index_names)
        points, values = self._place(rows.exog)
        complete = ~np.isnan(points.sum(axis=1) + values)
        values[complete] += self._fitted.surface(points[complete])
        values[~complete] = np.nan
        low, high = self._ranges
        if outside := ((points < low) | (points > high))[complete].any(axis=1).sum():
            doubts.warn(
                exceptions.ExtrapolationWarning(
                    f"The indices of {outside:,} of {len(values):,} rows are outside "
                    "their fitted range. There the surface is continued as a plane."
                )
            )
        return pd.Series(values, rows.labels)

    def plot_link(self, ax: Axes | None = None, *, residuals: bool = True) -> Figure:
        """Plot the link: a curve for one index, or the surface's contours for two.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw. For two indices, 3-D axes get the surface in perspective.
        residuals : bool
            Whether to add the rows, at their partial residuals.

        Returns
        -------
        Figure
        """
        check_flag("residuals", residuals)
        if self.dim > 2:
            raise ValueError(
                f"A link of {self.dim} indices cannot be drawn. Plot fittedvalues "
                "against the columns of index_values, or refit with dim=2."
            )
        design, (basis, to_points) = self._design, self._basis
        x_centre, z_centre = np.split(self._coordinates.centre, [design.n_index])
        view = surface_plot.View(
            self._fitted.surface,
            x_centre @ basis,
            to_points,
            -float(z_centre @ self._values),
            self._user_indices(design.exog),
            design.endog - design.exog[:, design.n_index :] @ self._values,
            design.endog_name,
        )
        draw = surface_plot.curve if self.dim == 1 else surface_plot.surface
        return draw(view, ax, residuals)

    def summary(self, alpha: float = 0.05, title: str | None = None) -> Summary:
        """Return the summary, which prints as text, HTML or LaTeX.

        Parameters
        ----------
        alpha, title
            As in `PLSIMResults.summary`.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            Tables of the fit, the directions and the linear part, with notes.
        """
        left = {
            "Dep. Variable": self._design.endog_name,
            "Model": type(self.model).__name__,
            "Method": "mave",
            "No. Indices": str(self.dim),
            **size_facts(self),
        }
        right = {
            "R-squared": f"{self.rsquared:.3f}",
            "Adj. R-squared": number(self.rsquared_adj),
            **fit_facts(self),
        }
        if title is None:
            title = "Partially Linear Multiple-Index Regression Results"
        body = [
            [name, *(number(value, 4) for value in row)]
            for name, *row in self.directions.itertuples()
        ]
        widths = [max(WIDTH - 12 * self.dim, 0), *[11] * self.dim]
        tables = [
            facts_table(title, left, right),
            Table(body, ["Directions", *self._index_names], widths=widths),
        ]
        linear = self._estimates.table(alpha, "Linear") if self._names else None
        return Summary(tables if linear is None else [*tables, linear], self._notes())

    def _notes(self) -> list[str]:
        shares = ", ".join(f"{share:.1%}" for share in self._fitted.importance)
        first = self._design.names[0]
        notes = [
            f"The index has length one, with the coefficient of {first} positive."
            if self.dim == 1
            else f"The directions are orthonormal, with the coefficients of {first} "
            f"positive. They hold {shares} of the surface's squared slope.",
            "Bandwidths are in standard deviations of the indices.",
        ]
        if self._dim_table is not None:
            errors = ", ".join(f"{error:.4g}" for error in self._dim_table[:, 0])
            rows = f" on {SEARCH_ROWS:,} rows" if self.nobs > SEARCH_ROWS else ""
            notes.append(
                f"Cross-validation{rows} chose the number of indices, from mean "
                f"squared errors of {errors}. Standard errors ignore this selection."
            )
        return notes + super()._notes()
