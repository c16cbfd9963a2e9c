"""Quadratic statistics, and the distributions to which they are referred."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from plsim import _passes
from plsim._arrays import inverse_root
from plsim._inference.covariance import Clustered, Covariance, Survey
from plsim._inference.scores import Errors, Scores, cluster_totals
from plsim._inference.wald import check_clusters, is_singular, wald_statistic
from plsim._typing import Array, IntArray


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
    ) -> Referred:
        """Return the test. ``matrix`` is the effect's covariance, if it is at hand."""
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
        if not (clustered and clustered.use_correction and statistic):
            return Referred.plain(statistic, q, df_denom)
        corrected = self._hotelling(clustered)
        multiple = statistic / corrected.fvalue
        return replace(corrected, statistic=statistic, multiple=multiple)

    def _hotelling(self, covariance: Clustered) -> Referred:
        """Allow for the bias and the noise of a covariance from few clusters.

        The residuals are enlarged to remove the bias, and the result is taken to be
        Wishart, so that the statistic is Hotelling's (Pustejovsky and Tipton 2018).
        """
        q, power = len(self.effect), covariance.leverage_power
        matrices, dfs = [], []
        for sign, labels in covariance.clusterings:
            totals = Scores(self.influence, self.errors).totals(labels, power)
            count = len(totals)
            if self.restricted:  # these totals do not add up to zero
                totals = (totals - totals.mean(axis=0)) * np.sqrt(count / (count - 1))
            matrices.append(sign * _passes.gram(totals, np.ones(count)))
            if sign > 0:
                effective = count if self.restricted else self._effective_count(labels)
                dfs.append(max(effective - 1.0, q))
        # A two-way variance involves a subtraction, so it can be too small by chance.
        # Report the largest p-value of the two-way test and the two one-way tests.
        candidates = [
            *zip(matrices, dfs, strict=False),
            (np.sum(matrices, axis=0), min(dfs)),
        ]
        usable = [pair for pair in candidates if not is_singular(pair[0])] or candidates
        tests = (
            Referred.hotelling(
                wald_statistic(self.effect, v + self.bias.T @ self.bias), q, df
            )
            for v, df in usable
        )
        return max(tests, key=_pvalue)

    def _effective_count(self, labels: IntArray) -> float:
        """Return how many equal clusters would estimate the variance as well."""
        rows = self.influence / (np.sqrt(self.errors.weights)[:, None] + 1e-300)
        rows /= np.abs(rows).max(axis=0) + 1e-300
        rows = rows @ inverse_root(_passes.gram(rows, np.ones(len(rows))))
        q = rows.shape[1]
        traces = np.bincount(labels, np.einsum("ij,ij->i", rows, rows))
        squares = sum(
            (cluster_totals(rows, column, labels) ** 2).sum() for column in rows.T
        )
        return float(q * (q + 1) / (squares + (traces**2).sum()))


def _pvalue(test: Referred) -> float:
    return test.pvalue
