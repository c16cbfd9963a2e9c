"""The results' methods that test the model, or resample it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import pandas as pd

from plsim._analysis.curve_analysis import CurveAnalysis
from plsim._inference.resampling import Replications
from plsim._options import check_count
from plsim._results import refit_tests, resampling_tests, wald_tests
from plsim._results.equal_links import equal_links_test
from plsim._results.hypotheses import HypothesisTest
from plsim._results.lack_of_fit import lack_of_fit
from plsim._results.regions import BootstrapResults, ConfidenceRegion
from plsim._threads import members_in_threads
from plsim._typing import Seed


@members_in_threads
class InferenceMethods:
    """Tests of the coefficients and the curves, the bootstrap, and joint regions."""

    _analysis: CurveAnalysis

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

    def compare_lr_test(self, restricted: InferenceMethods) -> HypothesisTest:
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
        if not isinstance(restricted, InferenceMethods):
            raise TypeError(
                "compare_lr_test takes the results of a PLSIM or GPLSIM. To compare "
                "with OLS or a GLM, use linearity_test()."
            )
        return refit_tests.compare_lr_test(
            self._analysis, restricted._analysis.regression
        )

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
        self._analysis.regression.fitted.require_errors()
        return wald_tests.conf_region(self._analysis, names, alpha)

    def equal_links_test(self, *, term: str | int | None = None) -> HypothesisTest:
        """Test that the curves of the groups of ``by=`` differ only by a shift.

        This is the "p for interaction", on the scale of the linear predictor. It is a
        score test of each group's own slope and bends, beside one common curve, and
        follows the results' ``cov_type``.

        Parameters
        ----------
        term : str or int, optional
            The curve's label or position, if several have ``by=``.

        Returns
        -------
        HypothesisTest
            Each group but one adds three degrees of freedom, or more if the curves are
            wavy. If you made them straight, it adds one.
        """
        return equal_links_test(self._analysis, term)
