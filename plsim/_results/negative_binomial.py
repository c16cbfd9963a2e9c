"""The results of the negative binomial model."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from plsim._analysis.estimates import Estimates, NoTest, critical_value
from plsim._arrays import weighted_mean
from plsim._likelihoods.negative_binomial import NegativeBinomial2, unit_deviances
from plsim._likelihoods.nuisance import Parameters
from plsim._results.hypotheses import HypothesisTest
from plsim._results.outcomes import OutcomeResults
from plsim._summaries.curves import ModelParts
from plsim._summaries.markup import total
from plsim._summaries.tables import Layout
from plsim._threads import members_in_threads
from plsim._typing import Array
from plsim._warnings import warn
from plsim.exceptions import ConvergenceWarning


@dataclass(frozen=True)
class _AlphaLimits(NoTest):
    """Wald's limits for the log of ``1 + alpha * mean``, the variance over the mean.

    Its error stays steady near zero, where that of ``log(alpha)`` explodes.
    """

    value: float
    error: float
    mean: float
    df: float | None

    def limits(self, alpha: float) -> tuple[float, float]:
        """Return the limits, of which the lower may be zero."""
        shifted = self.value + 1 / self.mean
        margin = critical_value(alpha, self.df) * self.error / shifted
        low, high = shifted * np.exp([-margin, margin]) - 1 / self.mean
        return max(low, 0.0), high


@members_in_threads
class NegativeBinomialPLSIMResults(OutcomeResults):
    """The results of `NegativeBinomialPLSIM`. `ancillary` has ``alpha``."""

    @property
    def alpha(self) -> float:
        """The overdispersion: the variance is ``mean + alpha * mean**2``."""
        nuisance = self._regression.errors.nuisance
        return float(nuisance.values[0]) if isinstance(nuisance, Parameters) else 0.0

    @property
    def deviance(self) -> float:
        """The deviance at the estimated `alpha`, as R's ``glm.nb`` has it."""
        return float(self._regression.fitted.sample.weights @ self._unit_deviances)

    @property
    def pearson_chi2(self) -> float:
        """Pearson's statistic, which is near `df_resid` if the variance is right."""
        return self._regression.pearson_chi2

    @property
    def resid_response(self) -> pd.Series:
        """The counts less the fitted means."""
        return self.resid

    @property
    def resid_pearson(self) -> pd.Series:
        """The residuals over the root of their variance."""
        mean = self._regression.mean
        return self.resid / np.sqrt(mean + self.alpha * mean**2)

    @property
    def resid_deviance(self) -> pd.Series:
        """The signed roots of each observation's deviance."""
        return np.sign(self.resid) * np.sqrt(self._unit_deviances)

    def get_distribution(
        self,
        data: Any = None,
        *,
        offset: Any = None,
        exposure: Any = None,
        absorb: Any = None,
    ) -> Any:
        """Return the distribution of the count in each row.

        Parameters
        ----------
        data, offset, exposure, absorb
            As in `predict`.

        Returns
        -------
        frozen distribution of scipy.stats
            Its ``pmf(0)`` is each row's chance of no event.
        """
        mean = self.predict(data, offset=offset, exposure=exposure, absorb=absorb)
        if not self.alpha:
            return stats.poisson(mean.to_numpy())
        return stats.nbinom(1 / self.alpha, 1 / (1 + self.alpha * mean.to_numpy()))

    def poisson_test(self) -> HypothesisTest:
        """Test that ``alpha`` is zero, by the likelihood ratio against Poisson.

        The Poisson model is fitted with the same smoothness. Zero is the edge of the
        range, so the p-value is half that of chi-squared, as with Stata's
        ``chibar2(01)``.

        Returns
        -------
        HypothesisTest
            With clusters, lags or sampling weights, ``statistic`` is divided by the
            factor by which they raise the variance of ``alpha`` (Rao and Scott 1981),
            and ``plain_statistic`` is not.
        """
        analysis, regression = self._analysis, self._regression
        regression.fitted.require_errors()
        plain = statistic = self._gain_over_poisson()
        weighted = "sampling_weights" in regression.design.extras
        nuisance, df = regression.errors.nuisance, None
        corrected = weighted or analysis.covariance.of_sums is not None
        if corrected and isinstance(nuisance, Parameters):
            effect = analysis.ancillary.errors[0] ** 2 * nuisance.information.item()
            statistic, df = float(plain / effect), analysis.df()
        return HypothesisTest(
            "Likelihood ratio test against Poisson",
            "alpha = 0",
            statistic,
            _one_sided(statistic, df),
            1,
            df,
            plain if corrected else None,
            _one_sided(plain, None) if corrected else None,
            advice="alpha cannot be negative, so the p-value of a positive statistic "
            "is halved.",
        )

    def _gain_over_poisson(self) -> float:
        if not self.alpha:
            return 0.0
        fitted = self._regression.fitted
        own = fitted.sample.likelihood
        poisson = NegativeBinomial2(own.y, own.mean_function, held_at_zero=True)
        null = fitted.refit(replace(fitted.sample, likelihood=poisson))
        gain = max(null.fit.deviance - fitted.coefficient_fit.deviance, 0.0)
        if not null.converged:
            warn(
                ConvergenceWarning(
                    "The Poisson fit for this test did not converge, so the statistic "
                    "is too large. Compare it with the limits of alpha."
                )
            )
        return gain

    @property
    def _unit_deviances(self) -> Array:
        y, mean = self._regression.design.endog, self._regression.mean
        return np.maximum(unit_deviances(y, mean, self.alpha), 0.0)

    @property
    def _ancillary(self) -> Estimates:
        if not self.alpha:
            return Estimates(["alpha"], np.zeros(1), np.full(1, np.nan), None)
        estimates, sample = self._analysis.ancillary, self._regression.fitted.sample
        mean = weighted_mean(sample.y, sample.weights)
        limits = _AlphaLimits(self.alpha, estimates.errors[0], mean, estimates.df)
        return replace(estimates, own={0: limits})

    def _summary_parts(self, layout: Layout) -> ModelParts:
        measures = {
            "Deviance": total(self.deviance, 2),
            "Pearson chi2": total(self.pearson_chi2, 2),
        }
        note = (
            "The variance is mean + alpha * mean^2. poisson_test() tests that alpha is "
            "zero."
            if self.alpha
            else "The counts are not overdispersed, so alpha = 0 and this is the "
            "Poisson fit. At that edge alpha has no standard error."
        )
        title = "Negative Binomial Single-Index Regression Results"
        return ModelParts(title, {"Link Function": "Log"}, measures, notes=[note])


def _one_sided(statistic: float, df: float | None) -> float:
    if not statistic:
        return 1.0
    root = np.sqrt(statistic)
    return float(stats.norm.sf(root) if df is None else stats.t.sf(root, df))
