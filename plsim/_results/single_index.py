"""The results of any model of curves and a linear part."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from plsim._analysis.curve_analysis import CurveAnalysis
from plsim._analysis.curves import CurveRegression
from plsim._inference.resampling import Replications
from plsim._inputs import caller_namespace
from plsim._options import check_count
from plsim._plots.binned_link import BinnedLinkPlot
from plsim._plots.diagnostics import plot_diagnostics
from plsim._plots.link import LinkPlot, plot_links
from plsim._plots.tuning import plot_bandwidth, plot_path
from plsim._results import (
    habits,
    link,
    margins,
    prediction,
    refit_tests,
    resampling_tests,
    wald_tests,
)
from plsim._results.base import Results
from plsim._results.comparisons import ComparisonMethods
from plsim._results.effect_methods import EffectMethods
from plsim._results.effects import MarginalEffects, Prediction
from plsim._results.hypotheses import HypothesisTest
from plsim._results.instruments import InstrumentMethods
from plsim._results.lack_of_fit import lack_of_fit
from plsim._results.regions import BootstrapResults, ConfidenceRegion
from plsim._setup.fixed_effects import named_effects
from plsim._summaries.curves import summary
from plsim._summaries.markup import Summary
from plsim._summaries.tables import Layout
from plsim._threads import members_in_threads
from plsim._typing import Seed

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@members_in_threads
class SingleIndexResults(ComparisonMethods, EffectMethods, InstrumentMethods, Results):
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
        layout = Layout(
            type(self.model).__name__, alpha, title, yname, xname, slim, eform, full
        )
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

    def qlr_test(self, constraints: Any) -> HypothesisTest:
        """Test linear restrictions by the profile quasi-likelihood ratio.

        The model is fitted with and without them, at the same smoothness. If the
        restricted fit is the better one, a `RivalOptimumWarning` says so.

        Parameters
        ----------
        constraints : str, array_like or tuple
            The restrictions, as in `t_test`, or the name of a term, all of whose
            coefficients are to be zero.

        Returns
        -------
        HypothesisTest
            ``statistic`` is corrected to agree with ``cov_type``. ``plain_statistic``
            is the rise in deviance over the dispersion. Whatever ``use_t`` is, the
            reference is chi-squared, or with clusters a multiple of F.
        """
        return refit_tests.qlr_test(self._analysis, constraints)

    def score_test(self, constraints: Any) -> HypothesisTest:
        """Test linear restrictions by the robust score of the fit that meets them.

        This is the test behind the index's rows of the summary. It imposes the null,
        and so keeps its level best when the signal is weak or the columns are skewed.

        Parameters
        ----------
        constraints : str, array_like or tuple
            As in `qlr_test`.

        Returns
        -------
        HypothesisTest
        """
        return refit_tests.score_test(self._analysis, constraints)

    def compare_lr_test(self, restricted: SingleIndexResults) -> HypothesisTest:
        """Test a smaller model against this one, as `qlr_test` does.

        Parameters
        ----------
        restricted : results
            A fit to the same rows, with fewer columns in the index, the linear part
            or both. It is fitted again at this model's smoothness.

        Returns
        -------
        HypothesisTest
            It also unpacks as statsmodels' ``statistic, pvalue, df``.
        """
        if not isinstance(restricted, SingleIndexResults):
            raise TypeError(
                "compare_lr_test takes the results of a PLSIM or GPLSIM. To compare "
                "with OLS or a GLM, use linearity_test()."
            )
        return refit_tests.compare_lr_test(self._analysis, restricted._regression)

    def spec_test(
        self,
        statistic: str = "auto",
        *,
        reps: int = 999,
        seed: Seed = None,
        n_jobs: int | None = None,
        refit: bool = False,
        bias_correction: bool = True,
        region: tuple[float, float] | None = None,
        progress: bool | None = None,
    ) -> HypothesisTest:
        """Test whether the curves and the linear part describe the mean.

        This is the bootstrap test of Xia, Li, Tong and Zhang (2004). It resamples by
        cluster if the results are clustered, and by blocks of rows if they are HAC.
        The groups of ``by=`` count as columns. If it rejects, `lack_of_fit` names the
        terms that are missing.

        Parameters
        ----------
        statistic : {"auto", "cvm", "sup", "projection", "kernel", "omnibus"}
            "cvm" and "sup" are the mean square and the largest of the cumulated
            residuals, and "projection" their mean square along a second index. "kernel"
            is Bierens' statistic. "omnibus" joins that with a test of every product of
            two columns. "auto" is "cvm" for up to three columns, and "omnibus" for
            more. The result's name says which was used.
        reps : int
            The number of replications.
        seed : int, Generator or anything that ``np.random.default_rng`` takes
            A seed gives the same numbers for any ``n_jobs`` and joblib backend.
        n_jobs : int, optional
            The number of joblib workers.
        refit : bool
            Whether to fit the model again in each replication, as the paper does. By
            default the fit is linearised, which is far quicker.
        bias_correction : bool
            Whether to remove the curve's smoothing bias from the residuals.
        region : pair of float, optional
            Use only rows whose index lies in this range, the paper's ``D``.
        progress : bool, optional
            Whether to show a progress bar. By default, after five seconds.

        Returns
        -------
        HypothesisTest
        """
        replications = Replications.checked(reps, seed, n_jobs, progress)
        return resampling_tests.spec_test(
            self._analysis, statistic, replications, refit, bias_correction, region
        )

    def lack_of_fit(self) -> pd.DataFrame:
        """Name the terms that the model lacks, the most needed first.

        The candidates are a ``smooth`` for each column that has none, and the product
        of each pair among the first 30 terms. Each gets a score test under
        ``cov_type``. One missing term can raise the statistics of others, so add the
        first, and ask again.

        Returns
        -------
        DataFrame
            ``statistic``, ``df`` and ``pvalue``, labelled as a formula spells the term.
            The p-values allow for their number, by Holm's rule.
        """
        return lack_of_fit(self._analysis)

    def linearity_test(
        self,
        *,
        term: str | int | None = None,
        reps: int = 999,
        seed: Seed = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> HypothesisTest:
        """Test whether the curve is straight, so that OLS or the GLM was enough.

        With ``by=``, the null of the papers' methods is one slope, and an intercept for
        each group. That of splines is a line for each group.

        Parameters
        ----------
        term : str or int, optional
            The curve: its label in `curves`, or its position there. By default the
            null is that all are straight. The test of one smooth needs no resampling.
        reps, seed, n_jobs, progress
            As in `spec_test`, which also resamples in the same way.

        Returns
        -------
        HypothesisTest
        """
        replications = Replications.checked(reps, seed, n_jobs, progress)
        return resampling_tests.curve_test(self._analysis, term, False, replications)

    def index_test(
        self,
        *,
        term: str | int | None = None,
        reps: int = 999,
        seed: Seed = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> HypothesisTest:
        """Test whether the index matters at all. The null is that the curve is flat.

        The coefficients of the index mean nothing unless this rejects. It plays the
        part of the F test at the top of an OLS summary, and allows for the same
        unequal variance, clusters or lags as ``cov_type`` does.

        Parameters
        ----------
        term : str or int, optional
            The curve: its label in `curves`, or its position there. By default, the
            only index. For a modifier's curve the null is a constant effect. For a
            smooth this is the test in `curves`, which needs no resampling.
        reps, seed, n_jobs, progress
            As in `spec_test`, which also resamples in the same way.

        Returns
        -------
        HypothesisTest
        """
        replications = Replications.checked(reps, seed, n_jobs, progress)
        return resampling_tests.curve_test(self._analysis, term, True, replications)

    def bootstrap(
        self,
        reps: int = 999,
        *,
        kind: str | None = None,
        groups: Any = None,
        block_length: int | None = None,
        seed: Seed = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> BootstrapResults:
        """Refit the model to resampled data, with the same method and smoothness.

        Parameters
        ----------
        reps : int
            The number of replications.
        kind : {"wild", "pairs", "cluster", "block", "survey"}, optional
            Draw new errors as `spec_test` does, or resample rows, clusters or runs of
            rows, or the primary units within strata. By default "cluster" for one way
            of clusters, "block" for HAC, "survey" for a survey, and otherwise "wild",
            as also for HAC with fixed effects. A model that cannot draw new errors
            takes "pairs" for independent rows.
        groups : str or array_like, optional
            The clusters for "cluster" or "wild", if not those of the covariance.
        block_length : int, optional
            The length of a run for "block". By default twice the cube root of n.
        seed, n_jobs, progress
            As in `spec_test`.

        Returns
        -------
        BootstrapResults
            Each draw has the sign of the estimate. Draws that fail are left out and
            counted, with a `BootstrapWarning`.
        """
        check_count("reps", reps, 2)
        replications = Replications.checked(reps, seed, n_jobs, progress)
        return resampling_tests.bootstrap_coefficients(
            self._analysis, replications, kind, groups, block_length
        )

    def conf_region(
        self, names: Sequence[str], alpha: float = 0.05
    ) -> ConfidenceRegion:
        """Return the joint confidence region that the Wald test accepts.

        Parameters
        ----------
        names : list of str
            The coefficients.
        alpha : float
            One less the confidence level.

        Returns
        -------
        ConfidenceRegion
            The two coefficients of a two-column index lie on the unit circle. Their
            region is the arc that `conf_int` gives.
        """
        self._regression.fitted.require_errors()
        return wald_tests.conf_region(self._analysis, names, alpha)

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
        bands = [
            [
                link.band(
                    self._analysis,
                    plot.k,
                    g,
                    grid,
                    alpha,
                    simultaneous,
                    True,
                    plot.average_effect,
                )
                for g, grid in enumerate(plot.grids)
            ]
            for plot in plots
        ]
        kind = (
            f"{100 * (1 - alpha):g}% {'simultaneous' if simultaneous else 'pointwise'}"
        )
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
