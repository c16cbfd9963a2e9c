"""The table of effects and contrasts, usable in ``summary_col`` and stargazer."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.base.wrapper import ResultsWrapper

from plsim._analysis.analysis import Analysis
from plsim._analysis.estimates import Estimates
from plsim._checks.few_clusters import refusal
from plsim._inference.covariance import Survey
from plsim._inference.margins import AverageErrors
from plsim._inference.reference import Referred
from plsim._inference.small_sample import Clusters, Corrected
from plsim._inference.wald import check_clusters, wald_statistic
from plsim._results.clustered_effects import ManyCorrected, cluster_notes, with_clusters
from plsim._results.constraints import parse_constraints
from plsim._results.hypotheses import HypothesisTest, in_words, referred_test
from plsim._results.tables import EstimateTable
from plsim._typing import Array, IntArray


@dataclass(frozen=True)
class Source:
    """What a table of effects keeps of its fit.

    ``n_groups`` counts any clusters, and ``hotelling`` says that joint tests allow for
    their number. The ``clusters`` themselves serve only to make the table.
    """

    endog_name: str
    nobs: float
    cov_type: str
    n_groups: list[int]
    hotelling: bool = True
    clusters: Clusters | None = None
    levels: Mapping[str, Sequence[Any]] | None = None  # of the categoricals
    model: str = ""  # what tells it from other models of the same response

    @classmethod
    def of(cls, analysis: Analysis[Any]) -> Source:
        """Describe a fit under its covariance."""
        regression, spec = analysis.regression, analysis.covariance
        return cls(
            regression.design.endog_name,
            regression.errors.nobs,
            spec.kind,
            spec.rank_limits,
            analysis.is_corrected or (isinstance(spec, Survey) and analysis.use_t),
            analysis.clusters if spec.clusterings else None,
            regression.design.formula_encoder.levels,
            regression.description,
        )


class Effects(EstimateTable, ResultsWrapper):
    """The result of ``get_effects``, ``get_contrast`` and ``joint_effect``.

    It goes into ``summary_col`` and stargazer as a regression's results do.

    Attributes
    ----------
    params, bse, tvalues, pvalues : Series
        The effects, with their standard errors and tests. A ratio is tested against
        one, and all else against zero. Its test and limits are on the log scale, where
        its error is ``bse / params``. With clusters, p-values and limits allow for the
        clusters' number and leverage, as those of the coefficients do.
    nobs : float
        The number of observations in the fit.
    """

    __getattribute__ = object.__getattribute__
    __dir__ = object.__dir__
    _corrected: Corrected | ManyCorrected | None = None

    def __init__(
        self,
        estimates: Estimates,
        cov: Array | AverageErrors,
        source: Source,
        title: str,
        heading: str,
        notes: list[str],
    ) -> None:
        if isinstance(cov, AverageErrors) and source.clusters is not None:
            estimates, cov, self._corrected = with_clusters(
                estimates, cov, source.clusters
            )
            notes = cluster_notes(notes, estimates, source.clusters.covariance)
        self._estimates, self._cov = estimates, cov
        self._source = replace(source, clusters=None)
        self._title, self._heading, self._notes = title, heading, notes
        names = list(estimates.names)
        self.params, self.bse, self.tvalues, self.pvalues = (
            pd.Series(column, names) for column in estimates.columns(0.05).T[:4]
        )
        self.nobs = source.nobs
        self.model = SimpleNamespace(
            endog_names=source.endog_name,
            exog_names=names,
            data=SimpleNamespace(param_names=names),
        )

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return confidence intervals, with the limits in columns 0 and 1.

        Parameters
        ----------
        alpha : float
            One less the confidence level.

        Returns
        -------
        DataFrame
        """
        return pd.DataFrame(super().conf_int(alpha), list(self._estimates.names))

    def cov_params(self) -> pd.DataFrame:
        """Return the covariance of the effects."""
        names = list(self._estimates.names)
        return pd.DataFrame(self._whole_cov().copy(), names, names)

    def wald_test(self, r_matrix: Any) -> HypothesisTest:
        """Test linear restrictions on the effects jointly.

        For ratios, the logarithms of the two sides of each equation are compared.
        With clusters, the degrees of freedom of a test of very many effects are
        approximated from those of the single rows.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            Equations in the labels of ``params``, such as ``"educ = 2 * tenure"``, a
            matrix ``R`` for ``R @ params = 0``, or a pair ``(R, q)``.

        Returns
        -------
        HypothesisTest
        """
        estimates, source = self._estimates, self._source
        matrix, values = parse_constraints(r_matrix, estimates.names)
        check_clusters(q := len(matrix), source.n_groups)
        used = np.flatnonzero(matrix.any(axis=0))
        for j in np.intersect1d(used, estimates.untested).tolist():
            raise refusal(estimates.names[j], None)
        gradient, effects = matrix[:, used], estimates.centres[used]
        gap: Array = gradient @ effects - values
        if estimates.ratios:
            gap, gradient = _in_logs(gradient, values, effects)
            gradient = gradient * effects / estimates.values[used]
        cov = gradient @ self._cov_of(used) @ gradient.T
        test = Referred.plain(wald_statistic(gap, cov), q, estimates.df)
        if self._corrected is not None:
            corrected = self._corrected.take(used)
            test = Referred.small_sample(test.statistic, gap, corrected, gradient)
        elif source.n_groups and source.hotelling:
            df = max(min(source.n_groups) - 1, q)
            test = Referred.hotelling(test.statistic, q, df)
        null = ", ".join(in_words(matrix, values, estimates.names))
        return referred_test(f"Wald test ({source.cov_type} covariance)", null, test)

    def __getstate__(self) -> dict[str, Any]:
        everyone = np.arange(len(self._estimates.names))
        corrected = self._corrected and self._corrected.take(everyone)
        return vars(self) | {"_cov": self._whole_cov(), "_corrected": corrected}

    @property
    def _levels(self) -> Mapping[str, Sequence[Any]]:
        return self._source.levels or {}

    def _cov_of(self, rows: IntArray) -> Array:
        if isinstance(self._cov, AverageErrors):
            return self._cov.covariance(rows)
        return np.asarray(self._cov)[np.ix_(rows, rows)]

    def _whole_cov(self) -> Array:
        """Return the covariance, which a large table works out on first use."""
        if isinstance(self._cov, AverageErrors):
            self._cov = self._cov.covariance()
        return self._cov


def _in_logs(matrix: Array, values: Array, ratios: Array) -> tuple[Array, Array]:
    """Return the log of each equation's positive terms over its negative ones.

    The gradient comes second. An equation that lacks either kind stays as it is.
    """
    terms, point = np.column_stack([matrix, -values]), np.append(ratios, 1.0)
    left, right = (np.maximum(side, 0) @ point for side in (terms, -terms))
    both = (left > 0) & (right > 0)
    left, right = np.where(both, left, 1.0), np.where(both, right, 1.0)
    gradient = matrix / np.where(matrix > 0, left[:, None], right[:, None])
    return np.where(both, np.log(left / right), terms @ point), gradient
