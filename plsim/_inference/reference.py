"""Quadratic statistics, and the distributions to which they are referred."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from plsim._inference.covariance import Clustered, Covariance, Survey
from plsim._inference.scores import Errors, Scores
from plsim._inference.small_sample import Clusters, Corrected
from plsim._inference.wald import check_clusters, is_singular, wald_statistic
from plsim._typing import Array


@dataclass(frozen=True)
class Referred:
    """A statistic on the scale of chi-squared, which is ``multiple`` times an F.

    Without ``df_denom``, the reference is chi-squared itself.
    """

    statistic: float
    df: int
    df_denom: float | None
    multiple: float

    @classmethod
    def plain(cls, statistic: float, df: int, df_denom: float | None) -> Referred:
        """Refer a statistic to chi-squared, or its mean over ``df`` to F."""
        return cls(statistic, df, df_denom, df)

    @classmethod
    def hotelling(cls, statistic: float, df: int, wishart: float) -> Referred:
        """Refer a statistic whose covariance has ``wishart`` degrees of freedom."""
        return cls(statistic, df, wishart - df + 1, df * wishart / (wishart - df + 1))

    @classmethod
    def small_sample(
        cls, statistic: float, effect: Array, corrected: Corrected, gradient: Array
    ) -> Referred:
        """Refer the statistic of some combinations as their corrected one is.

        Of several candidates, the one with the largest p-value counts.
        """
        found = corrected.candidates(gradient)
        tests = (
            cls.hotelling(wald_statistic(effect, matrix), len(effect), df)
            for matrix, df in [x for x in found if not is_singular(x[0])] or found
        )
        test = max(tests, key=_pvalue)
        if not statistic:
            return test
        return replace(test, statistic=statistic, multiple=statistic / test.fvalue)

    @property
    def fvalue(self) -> float:
        """The statistic on the scale of F."""
        return self.statistic / self.multiple

    @property
    def pvalue(self) -> float:
        """The chance of a larger statistic."""
        if self.df_denom is None:
            return float(special.chdtrc(self.df, self.statistic))
        return float(special.fdtrc(self.df, self.df_denom, self.fvalue))

    def over_critical(self, alpha: float) -> float:
        """Return the root of one restriction's statistic, over its critical value."""
        if self.df_denom is None:
            return float(self.fvalue**0.5 / -special.ndtri(alpha / 2))
        return float(self.fvalue**0.5 / -special.stdtrit(self.df_denom, alpha / 2))


@dataclass(frozen=True)
class Contrast:
    """Quantities that are zero under the null, with error ``influence.T @ residual``.

    The mean square of their smoothing bias is ``bias.T @ bias``. ``restricted``
    says that the residuals are those of a fit under the null.
    """

    effect: Array
    influence: Array
    bias: Array
    errors: Errors
    restricted: bool = False

    def test(
        self,
        covariance: Covariance,
        df_denom: float | None,
        matrix: Array | None = None,
        clusters: Clusters | None = None,
    ) -> Referred:
        """Return the test, given any covariance and clusters that are at hand."""
        q = len(self.effect)
        check_clusters(q, covariance.rank_limits)
        if matrix is None:
            matrix = covariance(self.influence, self.errors) + self.bias.T @ self.bias
        clustered = covariance if isinstance(covariance, Clustered) else None
        if clustered and clustered.can_be_negative and is_singular(matrix):
            ways = (
                replace(clustered, groups=x[None]) for _, x in clustered.clusterings[:2]
            )
            return max((self.test(way, df_denom) for way in ways), key=_pvalue)
        statistic = wald_statistic(self.effect, matrix)
        if isinstance(covariance, Survey) and df_denom is not None:
            return Referred.hotelling(statistic, q, df_denom)
        if not covariance.is_corrected:
            return Referred.plain(statistic, q, df_denom)
        clusters = clusters or Clusters(covariance, self.errors, self.restricted)
        corrected = self.corrected(clusters)
        return Referred.small_sample(statistic, self.effect, corrected, np.eye(q))

    def corrected(self, clusters: Clusters, joint: bool = True) -> Corrected:
        """Return the covariance that allows for the number of clusters."""
        return clusters.corrected(Scores(self.influence, self.errors), self.bias, joint)


def _pvalue(test: Referred) -> float:
    return test.pvalue
