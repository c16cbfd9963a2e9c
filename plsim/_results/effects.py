"""Tables of predictions and of marginal effects."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from plsim._analysis.estimates import Estimates, critical_value
from plsim._options import check_flag
from plsim._results.tables import EstimateTable
from plsim._typing import Array


class Prediction:
    """The result of ``get_prediction``.

    Attributes
    ----------
    predicted_mean, se_mean : ndarray
        The predicted means, and the standard errors behind their intervals.
    row_labels : Index
        The labels of the rows.
    """

    def __init__(
        self,
        predictor: Array,
        error: Array,
        derivatives: Callable[[Array], tuple[Array, Array, Array]],
        variance: Array | None,
        df: float | None,
        row_labels: pd.Index,
    ) -> None:
        self._predictor, self._error = predictor, error
        self._derivatives, self._variance, self._df = derivatives, variance, df
        self.predicted_mean, slope, _ = derivatives(predictor)
        self.se_mean, self.row_labels = np.abs(slope) * error, row_labels

    @property
    def predicted(self) -> Array:
        """`predicted_mean`, under its name in statsmodels' discrete models."""
        return self.predicted_mean

    @property
    def se(self) -> Array:
        """`se_mean`, likewise."""
        return self.se_mean

    @property
    def se_obs(self) -> Array:
        """The standard error of a new observation, for least squares."""
        if self._variance is None:
            raise AttributeError(
                "se_obs is for a Gaussian response with the identity link."
            )
        return np.sqrt(self._error**2 + self._variance)

    def conf_int(self, obs: bool = False, alpha: float = 0.05) -> Array:
        """Return lower and upper limits, side by side.

        Parameters
        ----------
        obs : bool
            Whether the limits are for a new observation, and not for the mean. That
            assumes normal errors, whose variance is inverse to the weights.
        alpha : float
            One less the confidence level.

        Returns
        -------
        ndarray
        """
        error = self._error
        if check_flag("obs", obs):
            if self._variance is None:
                raise ValueError(
                    "obs=True is for a Gaussian response with the identity link."
                )
            error = np.sqrt(error**2 + self._variance)
        margin = critical_value(alpha, self._df) * error
        # Pickles from plsim 0.1.0 have their intervals around another centre.
        centre = getattr(self, "_corrected", self._predictor)
        lower = np.minimum(centre - margin, self._predictor)
        upper = np.maximum(centre + margin, self._predictor)
        ends = self._derivatives(lower)[0], self._derivatives(upper)[0]
        return np.column_stack([np.minimum(*ends), np.maximum(*ends)])

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return means, errors and limits, with statsmodels' column names.

        Parameters
        ----------
        alpha : float
            One less the confidence level.

        Returns
        -------
        DataFrame
            ``mean``, ``mean_se``, ``mean_ci_lower`` and ``mean_ci_upper``. A `PLSIM`
            adds ``obs_ci_lower`` and ``obs_ci_upper``.
        """
        columns = {"mean": self.predicted_mean, "mean_se": self.se_mean}
        for name in ("mean",) if self._variance is None else ("mean", "obs"):
            lower, upper = self.conf_int(name == "obs", alpha).T
            columns |= {f"{name}_ci_lower": lower, f"{name}_ci_upper": upper}
        return pd.DataFrame(columns, index=self.row_labels)

    def __repr__(self) -> str:
        return repr(self.summary_frame())


class MarginalEffects(EstimateTable):
    """The result of ``get_margeff``.

    Attributes
    ----------
    margeff, margeff_se, tvalues, pvalues : ndarray
        The effect of each column, with its standard error and test.
    """

    _title = "Marginal Effects"

    def __init__(self, estimates: Estimates, heading: str, notes: list[str]) -> None:
        self._estimates, self._heading, self._notes = estimates, heading, notes
        self.margeff, self.margeff_se = estimates.values, estimates.errors
        self.tvalues, self.pvalues = estimates.statistics, estimates.pvalues

    @property
    def _columns(self) -> list[str]:
        tests = ["Std. Err.", "z", "Pr(>|z|)"]
        return [self._heading, *tests, "Conf. Int. Low", "Cont. Int. Hi."]
