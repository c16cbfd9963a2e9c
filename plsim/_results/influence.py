"""How much each row moves the fit, under statsmodels' names."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from plsim._analysis.analysis import Analysis
from plsim._inference.scores import Scores


class Influence:
    """The result of ``get_influence``: what leaving out each row would do, roughly.

    The index and the bandwidth are held to first order, so a row that decides the
    index can do more than this shows. `InfluentialRowWarning` looks for such rows.
    Leverage comes from the expected information. statsmodels' GLM takes the observed
    one by default, which differs under a link that is not canonical.

    Attributes
    ----------
    hat_matrix_diag : ndarray
        The leverage of the curve and the coefficients together.
    resid_studentized, resid_studentized_internal : ndarray
        Pearson's residuals, over the root of the dispersion and of one less the
        leverage.
    resid_studentized_external : ndarray
        The same, with a dispersion that is estimated without the row.
    cooks_distance : tuple of ndarray
        Cook's distance, and its p-value.
    dfbeta, d_params : ndarray
        The coefficients, less those without the row.
    dfbetas : ndarray
        That change, in model-based standard errors.
    dffits, dffits_internal : tuple
        The change in the row's own fitted value in standard errors, and a usual limit.
    """

    def __init__(self, analysis: Analysis[Any]) -> None:
        regression = analysis.regression
        if not regression.has_errors:
            raise ValueError("This fit has no standard errors, and so no influence.")
        errors, influence = regression.errors, regression.influence(False)[0]
        self._labels, self._names = regression.design.labels, list(regression.names)
        spare = errors.leverage_complement
        k, df = float(errors.leverage.sum()), errors.df_resid
        self.hat_matrix_diag = 1 - spare
        precision = errors.weights / errors.counts / errors.scale
        internal = errors.residual * np.sqrt(precision) / np.sqrt(spare)
        self.resid_studentized = self.resid_studentized_internal = internal
        # The leave-one-out residual standard deviation, over the full-sample one.
        without = np.ones(len(spare))
        if regression.is_gaussian:
            without = np.sqrt(np.maximum(df - internal**2, 1e-300) / max(df - 1, 1e-8))
        self.resid_studentized_external = internal / without
        odds = self.hat_matrix_diag / spare
        distance = internal**2 * odds / k
        self.cooks_distance = distance, stats.f.sf(distance, k, df)
        limit = 2 * np.sqrt(k / errors.nobs)
        self.dffits_internal = internal * np.sqrt(np.abs(odds)), limit
        self.dffits = self.dffits_internal[0] / without, limit
        held = replace(errors, first_stage=None)
        scores = Scores(influence @ regression.derivative.T, held)
        self.dfbeta = scores.rows(errors.residual) / (errors.counts * spare)[:, None]
        self.d_params = self.dfbeta
        sizes = np.sqrt(scores.model_based(errors.scale / errors.weights).diagonal())
        self.dfbetas = self.dfbeta / np.where(sizes, sizes, np.nan) / without[:, None]

    def summary_frame(self) -> pd.DataFrame:
        """Return a row for each fitted row, with statsmodels' column names."""
        frame = pd.DataFrame(self.dfbetas, self._labels.copy(), self._names)
        return frame.add_prefix("dfb_").assign(
            cooks_d=self.cooks_distance[0],
            standard_resid=self.resid_studentized,
            hat_diag=self.hat_matrix_diag,
            dffits_internal=self.dffits_internal[0],
            student_resid=self.resid_studentized_external,
            dffits=self.dffits[0],
        )
