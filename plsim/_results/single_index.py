"""The results of any model of curves and a linear part."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from plsim._analysis.curve_analysis import CurveAnalysis
from plsim._analysis.curves import CurveRegression
from plsim._inputs import caller_namespace
from plsim._plots.binned_link import BinnedLinkPlot
from plsim._plots.diagnostics import plot_diagnostics
from plsim._plots.link import LinkPlot, plot_links
from plsim._plots.tuning import plot_bandwidth, plot_path
from plsim._results import (
    habits,
    link,
    margins,
    prediction,
)
from plsim._results.base import Results
from plsim._results.effect_methods import EffectMethods
from plsim._results.effects import MarginalEffects, Prediction
from plsim._results.inference_methods import InferenceMethods
from plsim._results.instruments import InstrumentMethods
from plsim._results.weights import Weights, get_weights
from plsim._setup.fixed_effects import named_effects
from plsim._summaries.curves import summary
from plsim._summaries.markup import Summary
from plsim._summaries.tables import Layout
from plsim._threads import members_in_threads

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@members_in_threads
class SingleIndexResults(EffectMethods, InferenceMethods, InstrumentMethods, Results):
    """What the results say of the fit, its curves and its predictions."""

    _analysis: CurveAnalysis
    # The words for plot_link's two scales, if not the family's; {} is the response.
    _scale_names: tuple[str, str] | None = None

    @property
    def _regression(self) -> CurveRegression:
        return self._analysis.regression

    @property
    def method(self) -> str:
        """The estimator."""
        return self._regression.options.method

    @property
    def method_details(self) -> dict[str, float]:
        """What the method chose for itself, such as the ``M`` of "efm"."""
        return dict(self._regression.fitted.details)

    @property
    def index_params(self) -> pd.Series:
        """The coefficients of the index, ``theta``."""
        return self.params.iloc[: self._regression.fitted.coordinates.n_index]

    @property
    def linear_params(self) -> pd.Series:
        """The linear coefficients, ``beta``."""
        return self.params.iloc[self._regression.fitted.coordinates.n_index :]

    @property
    def index_values(self) -> pd.Series | pd.DataFrame:
        """The index ``theta'x`` of each row. Several indices give a column each."""
        regression = self._regression
        arguments = map(
            regression.fitted.argument, range(len(regression.design.curves))
        )
        return regression.user_indices(arguments, regression.design.labels)

    @property
    def curves(self) -> pd.DataFrame:
        """A row for each curve, labelled as the formula spells it.

        ``edf`` is its effective degrees of freedom, of which a straight line has one in
        each group. A smooth's ``pvalue`` tests that it is flat, or, if its column is
        also in an index or the linear part, that it has no bend.
        """
        return self._analysis.curves.copy()

    @property
    def bandwidth(self) -> float | pd.Series:
        """The bandwidth for the coefficients, in units of the index.

        With ``by=``, a Series with one for each group. Splines have none.
        """
        return self._regression.bandwidth(False)

    @property
    def link_bandwidth(self) -> float | pd.Series:
        """The bandwidth for the final curve, as `bandwidth`."""
        return self._regression.bandwidth(True)

    @property
    def deviance(self) -> float:
        """The deviance; for a continuous response, the residual sum of squares."""
        return self._regression.deviance

    @property
    def fixed_effects(self) -> dict[str, pd.Series]:
        """The effects of each term in ``absorb()``, by level.

        Each term's have a weighted mean of zero over the rows.
        """
        return named_effects(self._regression.design, self._regression.fitted)

    @property
    def selection_path(self) -> pd.DataFrame:
        """The steps of `plsim.backward_select` or of ``fit_regularized``."""
        if self._regression.selection is None:
            raise AttributeError(
                "Only backward_select() and fit_regularized() leave a selection_path."
            )
        return pd.DataFrame(self._regression.selection.path)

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
        alpha : float
            One less the confidence level of the intervals.
        title : str, optional
            Replaces the usual title.
        yname : str, optional
            Replaces the response's name.
        xname : list of str, optional
            Replaces the coefficients' names, in the order of ``params``.
        slim : bool
            Whether to keep only the main facts at the top.
        eform : bool
            Whether to show the linear part as odds, risk, rate or hazard ratios,
            whichever the family's link makes of ``exp(coef)``.
        full : bool
            Whether to list every column of a spline in the linear part. By default
            more than ten are folded into a line, with their joint test.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            Tables of the fit, the index, the linear part and any groups, with notes.
        """
        options = alpha, title, yname, xname, slim, eform, full
        return self._summary(Layout(type(self.model).__name__, *options))

    def _summary(self, layout: Layout) -> Summary:
        return summary(self._analysis, layout)

    def predict(
        self,
        data: Any = None,
        which: str = "mean",
        *,
        offset: Any = None,
        exposure: Any = None,
        absorb: Any = None,
        exog: Any = None,
        transform: bool = True,
    ) -> pd.Series | pd.DataFrame:
        """Predict for new rows.

        Parameters
        ----------
        data : DataFrame, dict or array, optional
            The columns that the formula uses. For a model built from arrays: a frame,
            an array with the index columns first, or ``(exog_index, exog_linear)``.
            By default, the fitted rows.
        which : {"mean", "linear", "index"}
            The mean, the linear predictor ``g(theta'x) + beta'z`` with any offset, or
            the index ``theta'x``. Several indices give a DataFrame.
        offset, exposure : array_like, optional
            One number, or one for each row. Those that the model had as column names
            are by default read from ``data``.
        absorb : array_like, optional
            For a model built from arrays, each row's levels of the fixed effects,
            unless ``data`` has their columns.
        exog : DataFrame, dict or array, optional
            statsmodels' name for ``data``.
        transform : bool
            With False, ``data`` holds the columns of ``model.exog``, in their order.

        Returns
        -------
        Series
            One value for each row, missing where an input is missing. Beyond the
            fitted range of the index the curve continues as a straight line, with an
            `ExtrapolationWarning`. A row whose fixed effect was dropped, as a
            singleton's is, has no prediction. With a first stage, ``data`` needs the
            instruments too.
        """
        env = caller_namespace()
        data = habits.new_data(self._regression.design, data, exog, transform)
        return prediction.predict(
            self._regression, data, env, which, offset, exposure, absorb
        )

    def get_prediction(
        self,
        data: Any = None,
        *,
        offset: Any = None,
        exposure: Any = None,
        weights: Any = None,
        absorb: Any = None,
        exog: Any = None,
        transform: bool = True,
    ) -> Prediction:
        """Predict means, with intervals that allow for smoothing bias and coefficients.

        Parameters
        ----------
        data, offset, exposure, absorb, exog, transform
            As in `predict`.
        weights : array_like, optional
            Inverse variances, for the limits of a new observation. By default the
            fitted rows have their own. New rows have those in the column that the model
            named, if ``data`` has it, and otherwise one.

        Returns
        -------
        Prediction
            Its ``summary_frame()`` has a row for each row of ``data``.
        """
        env = caller_namespace()
        data = habits.new_data(self._regression.design, data, exog, transform)
        return prediction.get_prediction(
            self._analysis, data, env, offset, exposure, weights, absorb
        )

    def get_link(
        self,
        grid: Any = None,
        alpha: float = 0.05,
        simultaneous: bool = False,
        *,
        shape_only: bool = False,
        term: str | int | None = None,
    ) -> pd.DataFrame:
        """Return the curve ``g`` with a confidence band.

        Parameters
        ----------
        grid : array_like, optional
            Values of the index. By default, 100 across its fitted range, beyond which
            the curve continues as a straight line.
        alpha : float
            One less the confidence level.
        simultaneous : bool
            Whether the band holds at all points of the grid at once, in each group.
        shape_only : bool
            ``g`` depends on the index's origin and scale, which the coefficients set.
            If the columns are far from zero, most of its error is a shift or rescaling
            of the whole curve that changes no prediction. With True, the band holds
            the index's mean and spread fixed, and shows the error in the shape alone.
        term : str or int, optional
            The curve: its label in `curves`, or its position there. It is needed if
            there are several. The first index, or else the first smooth, holds the
            model's constant, and the others average zero unless no term has their
            level.

        Returns
        -------
        DataFrame
            ``index``, ``link``, ``slope``, ``se``, ``lower`` and ``upper``, after a
            column ``group`` if the model has ``by=``. ``link`` is the curve's height,
            and ``se`` counts the smoothing bias beside the noise. With the papers'
            methods, ``slope`` is that of the local lines, which is smoother than the
            differences of ``link``.
        """
        k = self._regression.curve_number(term, "get_link")
        return link.get_link(self._analysis, k, grid, alpha, simultaneous, shape_only)

    def get_link_difference(
        self,
        a: Any,
        b: Any,
        *,
        grid: Any = None,
        alpha: float = 0.05,
        simultaneous: bool = False,
        term: str | int | None = None,
    ) -> pd.DataFrame:
        """Return the curve of group ``b`` less that of ``a``, with a band.

        Parameters
        ----------
        a, b : scalar
            Two levels of the model's ``by=``.
        grid : array_like, optional
            Values of the index. By default, 100 across the range that both groups have.
        alpha, simultaneous, term
            As in `get_link`.

        Returns
        -------
        DataFrame
            ``index``, ``difference``, ``se``, ``lower`` and ``upper``.
        """
        grouped = [
            k for k, curve in enumerate(self._regression.design.curves) if curve.by
        ]
        k = self._regression.curve_number(term, "get_link_difference", grouped)
        return link.get_link_difference(
            self._analysis, k, a, b, grid, alpha, simultaneous
        )

    def get_weights(self, *, term: str | int | None = None) -> Weights:
        """Return each column's signed share of the index, for standardised columns.

        The absolute shares add up to one. A share has the p-value of its coefficient,
        and its interval leaves out zero when that test rejects, unless on a side that
        ``signs=`` forbids. Columns without effect take some share by chance, so the
        intervals of the others reach further from zero than towards it.

        Parameters
        ----------
        term : str or int, optional
            The index's label or position, if there are several.

        Returns
        -------
        Weights
        """
        return get_weights(self._analysis, term)

    def plot_weights(
        self,
        *,
        term: str | int | None = None,
        alpha: float = 0.05,
        ax: Axes | None = None,
        **style: Any,
    ) -> Figure:
        """Plot the shares of `get_weights`, with their intervals.

        Parameters
        ----------
        term : str or int, optional
            The index's label or position, if there are several.
        alpha : float
            One less the confidence level.
        ax : Axes, optional
            Where to draw.
        **style
            Properties of matplotlib's lines, such as ``color`` or ``marker``.

        Returns
        -------
        Figure
        """
        weights = self.get_weights(term=term)
        return weights.plot_coefficients(alpha=alpha, ax=ax, **style)

    def get_margeff(
        self, at: str = "overall", method: str = "dydx", dummy: bool = True
    ) -> MarginalEffects:
        """Return the marginal effect of each column on the mean.

        These do not depend on how the index is scaled. As in statsmodels, each column
        moves alone, also where two derive from one variable, the standard errors treat
        the columns as fixed, and the tests are z tests. But with clusters or a survey,
        unless ``use_t`` was given, they have the reference of the other tables. A row
        counts by its frequency weight, its sampling weight and its number of trials.
        For the effects of variables through all their terms, use `get_effects`.

        Parameters
        ----------
        at : {"overall", "mean", "median"}
            Average the effects over the rows, or take them at the columns' means or
            medians.
        method : {"dydx", "eyex", "dyex", "eydx"}
            The derivative, the elasticity, or one of the semi-elasticities.
        dummy : bool
            Whether a column of zeros and ones gets the change from 0 to 1; for a level
            of a categorical, from the reference level.

        Returns
        -------
        MarginalEffects
        """
        return margins.get_margeff(self._analysis, at, method, dummy)

    def plot_link(
        self,
        ax: Axes | None = None,
        *,
        alpha: float = 0.05,
        simultaneous: bool = False,
        residuals: bool = True,
        scale: str = "link",
        straight: bool = False,
        rug: bool = True,
        xlim: tuple[float, float] | None = None,
        term: str | int | None = None,
        **style: Any,
    ) -> Figure:
        """Plot the curve with its band, the partial residuals, and where the rows are.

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
        scale : {"link", "response"}
            Draw ``g`` itself, or the mean that it gives when the linear columns and any
            offset are at their averages.
        straight : bool
            Whether to add the best straight line along the same index.
        rug : bool
            Whether to add a histogram of the index along the bottom.
        xlim : pair of float, optional
            The range of the index to draw. By default, a few far rows are left out, and
            the plot says how many.
        term : str or int, optional
            The curve: its label in `curves`, or its position there. By default each
            curve gets a panel. A modifier's shows its whole effect, with its
            coefficient.
        **style
            Properties of matplotlib's lines, such as ``color`` or ``linewidth``. With
            ``by=``, a list gives each group its own.

        Returns
        -------
        Figure
        """
        chosen = list(range(len(self._regression.design.curves)))
        if term is not None or ax is not None or xlim is not None:
            chosen = [
                self._regression.curve_number(term, "With ax= or xlim=, plot_link")
            ]
        names = self._scale_names
        drawn = LinkPlot if self._regression.design.has_rows else BinnedLinkPlot
        plots = [drawn(self._regression, k, scale, xlim, names) for k in chosen]
        level = alpha, simultaneous
        bands = [
            [
                link.band(self._analysis, x.k, g, grid, *level, True, x.average_effect)
                for g, grid in enumerate(x.grids)
            ]
            for x in plots
        ]
        reach = "simultaneous" if simultaneous else "pointwise"
        kind = f"{100 * (1 - alpha):g}% {reach}"
        return plot_links(plots, bands, kind, ax, residuals, straight, rug, style)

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
        return plot_diagnostics(self._regression)

    def plot_bandwidth(self, ax: Axes | None = None) -> Figure:
        """Plot two information criteria against the bandwidth.

        They guide ``bandwidth="auto"``: Schwarz's for the coefficients, and Akaike's
        with a stiffer penalty for the curve. Dots mark the two bandwidths of this fit.
        The first line ends at the widest window that the rule allows.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw.

        Returns
        -------
        Figure
        """
        return plot_bandwidth(self._regression, ax)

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
        return plot_path(self._regression, ax)
