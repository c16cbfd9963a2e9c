"""The results of PLSIM and of GPLSIM: what each has that the other has not."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.genmod import families
from statsmodels.stats.multitest import multipletests

from plsim._analysis.estimates import critical_value
from plsim._arrays import sum_of_squares
from plsim._options import check_between, check_choice
from plsim._results import habits
from plsim._results.maketables import absorbed_names, with_fixed_effects
from plsim._results.single_index import SingleIndexResults
from plsim._threads import members_in_threads
from plsim._typing import Array


def _under(cov_type: str) -> tuple[property, property]:
    """Return the properties of the errors and the covariance of one type."""

    def errors(self: SingleIndexResults) -> pd.Series:
        return self.get_robustcov_results(cov_type).bse

    def covariance(self: SingleIndexResults) -> pd.DataFrame:
        return self.get_robustcov_results(cov_type).cov_params()

    errors.__doc__ = f"The standard errors under ``cov_type={cov_type!r}``."
    covariance.__doc__ = f"The covariance under ``cov_type={cov_type!r}``."
    return property(errors), property(covariance)


class _InTables(SingleIndexResults):
    @property
    def params(self) -> pd.Series:
        """The coefficients: those of the index, then the linear ones."""
        # maketables reads these first, and may have been imported since the fit.
        with_fixed_effects(self, absorbed_names(self._regression.design))
        return super().params


@members_in_threads
class PLSIMResults(_InTables):
    """The results of `PLSIM.fit`."""

    HC0_se, cov_HC0 = _under("HC0")
    HC1_se, cov_HC1 = _under("HC1")
    HC2_se, cov_HC2 = _under("HC2")
    HC3_se, cov_HC3 = _under("HC3")

    @property
    def ssr(self) -> float:
        """The weighted sum of squared residuals."""
        habits.warn_if_taken_for_ols()
        return self.deviance

    @property
    def rsquared(self) -> float:
        """The share of the response's variance that the fit explains."""
        return self._regression.rsquared

    @property
    def rsquared_adj(self) -> float:
        """`rsquared`, adjusted for the effective degrees of freedom."""
        return self._regression.rsquared_adj

    @property
    def centered_tss(self) -> float:
        """The weighted sum of squares of the response about its mean."""
        return self._regression.null_deviance

    @property
    def uncentered_tss(self) -> float:
        """The weighted sum of squares of the response."""
        design = self._regression.design
        return sum_of_squares(design.endog, design.weights) * design.weight_unit

    @property
    def ess(self) -> float:
        """The explained sum of squares."""
        return self.centered_tss - self.deviance

    @property
    def mse_model(self) -> float:
        """`ess` over `df_model`."""
        return self.ess / self.df_model

    @property
    def mse_resid(self) -> float:
        """`ssr` over `df_resid`."""
        return self.deviance / self.df_resid

    @property
    def mse_total(self) -> float:
        """`centered_tss` over one less than `nobs`."""
        return self.centered_tss / (self.nobs - 1)

    @property
    def wresid(self) -> pd.Series:
        """The residuals, times the roots of their weights."""
        return self.resid * np.sqrt(self._regression.variance_weights)

    @property
    def resid_pearson(self) -> pd.Series:
        """`wresid` over the root of `scale`."""
        return self.wresid / np.sqrt(self.scale)

    def outlier_test(self, method: str = "bonf", alpha: float = 0.05) -> pd.DataFrame:
        """Test each row's studentised residual, assuming normal errors of one variance.

        Parameters
        ----------
        method : str
            The correction for testing all rows, as in statsmodels' ``multipletests``.
        alpha : float
            The level, which only some corrections use.

        Returns
        -------
        DataFrame
            ``student_resid``, ``unadj_p`` and the corrected p-value.
        """
        residuals = self.get_influence().resid_studentized_external
        plain = 2 * stats.t.sf(np.abs(residuals), self.df_resid - 1)
        columns = {"student_resid": residuals, "unadj_p": plain}
        columns[f"{method}(p)"] = multipletests(plain, alpha, method)[1]
        return pd.DataFrame(columns, self._regression.design.labels.copy())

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
        regression.fitted.require_errors()
        squares = regression.fitted.sample.weights * self.resid.to_numpy() ** 2
        relative_error = squares.std(ddof=1) / squares.mean() / np.sqrt(self.df_resid)
        factor = float(np.exp(critical_value(alpha, None) * relative_error))
        return regression.dispersion / factor, regression.dispersion * factor


@members_in_threads
class GPLSIMResults(_InTables):
    """The results of `GPLSIM.fit`."""

    @property
    def pearson_chi2(self) -> float:
        """Pearson's statistic. Over `df_resid`, it estimates the dispersion."""
        return self._regression.pearson_chi2

    @property
    def family(self) -> families.Family:
        """The family, with its own link function."""
        return self._regression.family

    @property
    def mu(self) -> Array:
        """The fitted means, as an array."""
        return self._regression.mean.copy()

    @property
    def null(self) -> Array:
        """The fitted means of a model with only a constant and any offset."""
        function = self._regression.fitted.sample.likelihood.mean_function
        return function.safe_mean(self._regression.null_predictor).copy()

    @property
    def null_deviance(self) -> float:
        """The deviance of the `null` model."""
        return self._regression.null_deviance

    @property
    def llnull(self) -> float:
        """The log-likelihood of the `null` model, at this fit's `scale`."""
        return self._regression.llnull

    @property
    def llr(self) -> float:
        """Twice the gain in log-likelihood over `null`. Test it by `index_test`."""
        return 2 * (self.llf - self.llnull)

    @property
    def prsquared(self) -> float:
        """McFadden's pseudo R-squared."""
        return self.pseudo_rsquared("mcf")

    @property
    def bic_llf(self) -> float:
        """`bic`, which is based on the log-likelihood."""
        return self.bic

    @property
    def bic_deviance(self) -> float:
        """Schwarz's criterion, based on the deviance."""
        return float(self.deviance - self.df_resid * np.log(self.nobs))

    def pseudo_rsquared(self, kind: str = "cs") -> float:
        """Return a pseudo R-squared.

        Parameters
        ----------
        kind : {"cs", "mcf"}
            Cox and Snell's, or McFadden's.

        Returns
        -------
        float
        """
        spelling = {"mcfadden": "mcf", "cox": "cs", "lr": "cs"}
        kind = spelling.get(str(kind).lower(), str(kind).lower())
        if check_choice("kind", kind, ("cs", "mcf")) == "mcf":
            return 1 - self.llf / self.llnull
        return float(1 - np.exp(-self.llr / self.nobs))

    def llf_scaled(self, scale: float | None = None) -> float:
        """Return the log-likelihood at a given dispersion.

        Parameters
        ----------
        scale : float, optional
            The dispersion. By default, as in `llf`.

        Returns
        -------
        float
        """
        if scale is None:
            return self.llf
        return self._regression.loglike(self.mu, check_between("scale", scale, 0))

    @habits.scale_by_position
    def info_criteria(
        self, crit: str, dk_params: float = 0, *, scale: float | None = None
    ) -> float:
        """Return an information criterion, with `edf` parameters.

        Parameters
        ----------
        crit : {"aic", "bic", "hqic"}
            Akaike's, Schwarz's, or Hannan and Quinn's.
        dk_params : float
            Further parameters to count.
        scale : float, optional
            The dispersion. Fits whose dispersion is estimated, as a Gamma's is, can be
            compared only at one value of it. As in statsmodels' GLM, it may come second
            by position. But a lone integer there is ``dk_params``, with a warning.

        Returns
        -------
        float
        """
        return self._criterion(crit, self.llf_scaled(scale), dk_params)

    def pred_table(self, threshold: float = 0.5) -> Array:
        """Count the outcomes of a binomial model against the predicted ones.

        Parameters
        ----------
        threshold : float
            A success is predicted where its probability is above this.

        Returns
        -------
        ndarray
            Entry ``[i, j]`` counts the outcomes ``i`` for which ``j`` was predicted.
            Rows count by their weights and trials. Sampling weights are scaled to
            average one.
        """
        sample = self._regression.fitted.sample
        sample.likelihood.require("pred_table", "It is for the Binomial family.")
        above = self.mu > check_between("threshold", threshold, -1e-300, 1 + 1e-12)
        outcomes = np.array([1 - sample.y, sample.y]) * sample.weights
        return outcomes @ np.column_stack([~above, above])

    def get_hat_matrix_diag(self) -> Array:
        """Return each row's leverage, from the expected information."""
        return 1 - self._regression.errors.leverage_complement

    def get_distribution(
        self,
        exog: Any = None,
        *,
        offset: Any = None,
        exposure: Any = None,
        var_weights: Any = 1.0,
        n_trials: Any = 1,
        absorb: Any = None,
    ) -> Any:
        """Return the family's distribution of the response in each row.

        Parameters
        ----------
        exog, offset, exposure, absorb
            As in `predict`.
        var_weights, n_trials : array_like
            Inverse variances, and a binomial's trials.

        Returns
        -------
        frozen distribution of scipy.stats
        """
        if not hasattr(self.family, "get_distribution"):
            raise ValueError(
                f"statsmodels has no {type(self.family).__name__} distribution."
            )
        mean = self.predict(exog, offset=offset, exposure=exposure, absorb=absorb)
        likelihood = self._regression.fitted.sample.likelihood
        trials = {"n_trials": n_trials} if likelihood.takes_trials else {}
        return self.family.get_distribution(
            mean.to_numpy(), self.scale, var_weights=var_weights, **trials
        )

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
        return self._residuals(self.family.resid_dev)

    resid_dev = resid_deviance

    @property
    def resid_anscombe(self) -> pd.Series:
        """Anscombe's residuals, over the root of `scale`."""
        return self.resid_anscombe_unscaled / np.sqrt(self.scale)

    @property
    def resid_anscombe_unscaled(self) -> pd.Series:
        """Anscombe's residuals."""
        return self._residuals(self.family.resid_anscombe)

    resid_anscombe_scaled = resid_anscombe

    def _residuals(self, kind: Any) -> pd.Series:
        regression = self._regression
        data = regression.design.endog, regression.mean, regression.variance_weights
        with np.errstate(divide="ignore", invalid="ignore"):
            return regression.by_row(kind(*data))

    @property
    def resid_working(self) -> pd.Series:
        """The residuals on the scale of the linear predictor."""
        fitted = self._regression.fitted
        return self._regression.by_row(fitted.sample.working(fitted.predictor)[0])
