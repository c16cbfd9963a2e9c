"""The results of PLMIM."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from plsim._analysis.multi_index import MultiIndexAnalysis, MultiIndexRegression
from plsim._inputs import caller_namespace
from plsim._options import check_flag
from plsim._plots.surface import plot_surface
from plsim._results import habits
from plsim._results.base import Results
from plsim._results.prediction import predict_surface
from plsim._summaries.markup import Summary
from plsim._summaries.multi_index import summary
from plsim._summaries.tables import Layout
from plsim._threads import members_in_threads

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@members_in_threads
class PLMIMResults(Results):
    """The results of `PLMIM.fit`.

    ``params``, ``bse`` and the tests are those of the linear coefficients, and allow
    for the error in the directions. The directions have no standard errors.
    """

    _analysis: MultiIndexAnalysis

    @property
    def _regression(self) -> MultiIndexRegression:
        return self._analysis.regression

    @property
    def dim(self) -> int:
        """The number of indices."""
        return self._regression.dim

    @property
    def directions(self) -> pd.DataFrame:
        """The coefficients ``B``, a column for each index.

        Only their span is identified. The first column is the direction in which the
        surface is steepest, per standard deviation of the index. Each later one is
        the next steepest, made orthogonal to those before it in the data's units. All
        have length one and a positive first coefficient, as in `PLSIM`.
        """
        return self._regression.directions

    @property
    def importance(self) -> pd.Series:
        """Each index's share of the surface's mean squared slope, free of units."""
        shares = self._regression.fitted.importance.copy()
        return pd.Series(shares, self._regression.index_names)

    @property
    def linear_params(self) -> pd.Series:
        """The linear coefficients, ``beta``."""
        return self.params

    @property
    def index_values(self) -> pd.DataFrame:
        """The indices ``B'x`` of each row."""
        return self.predict(which="index")

    @property
    def selection_path(self) -> pd.DataFrame:
        """For each ``dim`` that cross-validation tried, its mean squared error ``cv``.

        ``se`` is the standard error of the fall in ``cv`` from the row before.
        """
        table = self._regression.dim_table
        if table is None:
            raise AttributeError("Only a PLMIM with dim='cv' has a selection_path.")
        dims = pd.RangeIndex(1, len(table) + 1, name="dim")
        path = pd.DataFrame(table.copy(), dims, ["cv", "se"])
        return path.assign(selected=dims == self.dim)

    @property
    def bandwidth(self) -> float:
        """The window's radius for the coefficients, in standard deviations."""
        return self._regression.fitted.width

    @property
    def link_bandwidth(self) -> float:
        """The window's radius for the final surface, as `bandwidth`."""
        return self._regression.fitted.link_width

    @property
    def ssr(self) -> float:
        """The sum of squared residuals."""
        habits.warn_if_taken_for_ols()
        return self._regression.ssr

    @property
    def rsquared(self) -> float:
        """The share of the response's variance that the fit explains."""
        return self._regression.rsquared

    @property
    def rsquared_adj(self) -> float:
        """`rsquared`, adjusted for the effective degrees of freedom."""
        return self._regression.rsquared_adj

    def predict(
        self,
        data: Any = None,
        which: str = "mean",
        *,
        exog: Any = None,
        transform: bool = True,
    ) -> Any:
        """Predict for new rows.

        Parameters
        ----------
        data : DataFrame, dict or array, optional
            As in `PLSIMResults.predict`. By default, the fitted rows.
        which : {"mean", "linear", "index"}
            The mean, which is also the linear predictor, or the indices ``B'x``.
        exog, transform
            As in `PLSIMResults.predict`.

        Returns
        -------
        Series or DataFrame
            One value for each row, or for "index" one for each index; missing where an
            input is missing. Beyond the fitted range of an index the surface continues
            as a plane, with an `ExtrapolationWarning`.
        """
        data = habits.new_data(self._regression.design, data, exog, transform)
        return predict_surface(self._regression, data, caller_namespace(), which)

    def plot_link(self, ax: Axes | None = None, *, residuals: bool = True) -> Figure:
        """Plot the curve of one index, or the contours of the surface of two.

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
        return plot_surface(self._regression, ax, residuals)

    def summary(
        self,
        alpha: float = 0.05,
        title: str | None = None,
        *,
        yname: str | None = None,
        xname: Sequence[str] | None = None,
        slim: bool = False,
        eform: bool = False,
        full: bool = False,
    ) -> Summary:
        """Return the summary, which prints as text, HTML or LaTeX.

        Parameters
        ----------
        alpha, title, yname, xname, slim
            As in `PLSIMResults.summary`.
        eform, full : bool
            The first is refused, since no coefficient is a log ratio. Every column is
            listed, with or without the second.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            Tables of the fit, the directions and the linear part, with notes.
        """
        check_flag("full", full)
        if check_flag("eform", eform):
            raise ValueError(
                "eform=True is not offered for PLMIM, where exp(coef) is no ratio of "
                "anything. Leave it out."
            )
        layout = Layout(type(self.model).__name__, alpha, title, yname, xname, slim)
        return summary(self._analysis, layout)
