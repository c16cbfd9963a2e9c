"""The results of PLSIM and of GPLSIM: what each has that the other has not."""

import numpy as np
import pandas as pd

from plsim._regression.estimates import critical_value
from plsim._results.single_index import SingleIndexResults
from plsim._threads import members_in_threads


@members_in_threads
class PLSIMResults(SingleIndexResults):
    """The results of `PLSIM.fit`."""

    @property
    def ssr(self) -> float:
        """The weighted sum of squared residuals."""
        return self.deviance

    @property
    def rsquared(self) -> float:
        """The share of the response's variance that the fit explains."""
        return self._regression.rsquared

    @property
    def rsquared_adj(self) -> float:
        """`rsquared`, adjusted for the effective degrees of freedom."""
        return self._regression.rsquared_adj

    def scale_conf_int(self, alpha: float = 0.05) -> tuple[float, float]:
        """Return a confidence interval for the error variance, `scale`.

        It follows Theorem 5 of Wang, Xue, Zhu and Chong (2010), applied to the
        logarithm so that it stays positive, and assumes independent errors. It comes
        from the residuals, also if ``fit`` was given a known scale.

        Parameters
        ----------
        alpha : float
            One less the confidence level.

        Returns
        -------
        lower, upper : float
        """
        regression = self._regression
        regression.fitted.require_influence()
        squares = regression.fitted.problem.weights * self.resid.to_numpy() ** 2
        relative_error = squares.std(ddof=1) / squares.mean() / np.sqrt(self.df_resid)
        factor = float(np.exp(critical_value(alpha, None) * relative_error))
        return regression.dispersion / factor, regression.dispersion * factor


@members_in_threads
class GPLSIMResults(SingleIndexResults):
    """The results of `GPLSIM.fit`."""

    @property
    def pearson_chi2(self) -> float:
        """Pearson's statistic. Over `df_resid`, it estimates the dispersion."""
        return self._regression.pearson_chi2

    @property
    def resid_response(self) -> pd.Series:
        """The response less the fitted means, in successes where there are trials."""
        trials = self._regression.design.trials
        return self.resid * (1 if trials is None else trials)

    @property
    def resid_pearson(self) -> pd.Series:
        """The residuals over the root of the family's variance."""
        regression = self._regression
        variance = regression.family.variance(regression.mean)
        return self.resid / np.sqrt(variance / regression.variance_weights)

    @property
    def resid_deviance(self) -> pd.Series:
        """The signed roots of each observation's deviance."""
        regression = self._regression
        data = regression.design.endog, regression.mean, regression.variance_weights
        return regression.by_row(regression.family.resid_dev(*data))

    @property
    def resid_working(self) -> pd.Series:
        """The residuals on the scale of the linear predictor."""
        fitted = self._regression.fitted
        return self._regression.by_row(fitted.problem.working(fitted.predictor)[0])
