"""Allowing for the bias and the noise of a covariance from few clusters.

Residuals are enlarged to remove the bias (Bell and McCaffrey 2002). The result is taken
to be Wishart, with one degree of freedom less than the number of equal clusters that
would estimate it as well (Pustejovsky and Tipton 2018).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from plsim._arrays import equilibrated, inverse_root
from plsim._inference.covariance import Covariance
from plsim._inference.hat import Hat
from plsim._inference.scores import Errors, Scores, cluster_totals
from plsim._typing import Array, BoolArray, IntArray

# A quantity rests on one cluster if that hides this share of its variance.
_LONE = 1 / 3
_MOST_KEPT = 1_000_000  # numbers, in the clusters' own covariances


@dataclass(frozen=True)
class RowReference:
    """The errors and degrees of freedom behind the tests of single quantities.

    Each has a row for every candidate of a `Corrected`, of which the most cautious
    counts. An error is missing where its variance is not positive.
    """

    errors: Array
    dfs: Array

    @classmethod
    def joined(cls, parts: Sequence[RowReference]) -> RowReference:
        """Put several side by side."""
        return cls(
            np.hstack([x.errors for x in parts]), np.hstack([x.dfs for x in parts])
        )


@dataclass(frozen=True)
class Corrected:
    """Some quantities' covariance without bias, and what sets its freedom.

    A two-way variance involves a subtraction, so it can be too small by chance. The
    ``matrices`` then hold three candidates: each way alone, and both. For each way,
    ``counts`` has every quantity's effective number of clusters, and ``parts``, unless
    they are too large, every cluster's part in the covariance of even errors.
    """

    matrices: Array
    counts: Array
    parts: Sequence[Array] | None
    df_share: float

    def take(self, chosen: IntArray) -> Corrected:
        """Return that of some of the quantities."""
        block = ..., chosen[:, None], chosen
        parts = self.parts and [x[block] for x in self.parts]
        return Corrected(
            self.matrices[block], self.counts[:, chosen], parts, self.df_share
        )

    def rows(self) -> RowReference:
        """Return the reference of each quantity alone."""
        variances = self.matrices.diagonal(axis1=1, axis2=2)
        errors = np.sqrt(np.where(variances > 0, variances, np.nan))
        return RowReference(errors, self._dfs(self.counts, 1))

    def candidates(self, gradient: Array) -> list[tuple[Array, float]]:
        """Return the covariances of some combinations, each with its freedom."""
        q = len(gradient)
        if self.parts is None:  # as if the worst quantities shared their clusters
            worst = np.sort(self.counts)[:, :q]
            counts = q * (q + 1) / ((1 / worst).sum(1) + (worst**-0.5).sum(1) ** 2)
        else:
            counts = np.array([_joint_count(x, gradient) for x in self.parts])
        matrices = gradient @ self.matrices @ gradient.T
        return list(zip(matrices, self._dfs(counts, q).tolist(), strict=True))

    def _dfs(self, counts: Array, q: int) -> Array:
        dfs = np.maximum((counts - 1) * self.df_share, q)
        return dfs if len(dfs) == 1 else np.array([*dfs, dfs.min(axis=0)])


@dataclass(frozen=True, eq=False)
class Clusters:
    """The residuals of a fit, in the clusters of a covariance.

    ``restricted`` says that the fit is under the null.
    """

    covariance: Covariance
    errors: Errors
    restricted: bool = False

    def corrected(self, scores: Scores, bias: Array, joint: bool = True) -> Corrected:
        """Correct the covariance of some scores, for ``joint`` tests or only single."""
        matrices, share = self.matrices(scores, bias), self.covariance.df_share
        m, sizes = matrices.shape[-1], [labels.max() + 1 for labels in self._ways]
        if self.restricted:
            return Corrected(matrices, np.outer(sizes, np.ones(m)), None, share)
        parts, influence = None, scores.on_predictor()
        if joint and m > 1 and sum(sizes) * m**2 <= _MOST_KEPT:
            rows = self._even(influence)
            parts = [
                np.stack([cluster_totals(rows, x, labels) for x in rows.T], axis=1)
                for labels in self._ways
            ]
        return Corrected(matrices, self.counts(influence), parts, share)

    def matrices(self, scores: Scores, bias: Array) -> Array:
        """Return the `Corrected.matrices`. The squared bias is ``bias.T @ bias``."""
        found = []
        for (sign, labels), residual in zip(
            self.covariance.clusterings, self._enlarged, strict=True
        ):
            totals = scores.totals(labels, residual)
            if self.restricted:  # these totals do not add up to zero
                count = len(totals)
                totals = (totals - totals.mean(axis=0)) * np.sqrt(count / (count - 1))
            found.append(sign * self.covariance.of_totals(totals))
        if len(found) > 1:
            found[-1] = np.sum(found, axis=0)
        return np.array(found) + bias.T @ bias

    def counts(self, influence: Array) -> Array:
        """Return each quantity's effective number of clusters, a row for each way."""
        squares = [np.square(x).sum(axis=0) for x in self._shares(influence)]
        return 1 / np.maximum(squares, 1 / len(influence))

    def lone(self, influence: Array) -> BoolArray:
        """Mark the quantities that rest on one cluster, as if it alone were treated.

        The fit follows that cluster's errors, so the residuals show nothing of them.
        """
        marked, hat = np.zeros(influence.shape[1], bool), None
        for labels, shares in zip(self._ways, self._shares(influence), strict=True):
            for j in np.flatnonzero((shares.max(axis=0) > _LONE) & ~marked):
                hat = hat or Hat(self.errors)
                column = influence[:, j] / hat.roots
                column /= np.linalg.norm(column)
                rows = np.flatnonzero(labels == shares[:, j].argmax())
                marked[j] = hat.hidden(column, rows) > _LONE
        return marked

    @property
    def _ways(self) -> list[IntArray]:
        return [labels for sign, labels in self.covariance.clusterings if sign > 0]

    @cached_property
    def _enlarged(self) -> list[Array]:
        # The copy takes with it the hat matrix, which is many times the residuals.
        errors, power = replace(self.errors), self.covariance.leverage_power
        return [
            errors.enlarged(labels, power) for _, labels in self.covariance.clusterings
        ]

    def _even(self, influence: Array) -> Array:
        """Return the influence of errors that all have one variance."""
        return influence / (np.sqrt(self.errors.weights)[:, None] + 1e-300)

    def _shares(self, influence: Array) -> list[Array]:
        """Return the clusters' shares in each variance of even errors, for each way."""
        squares = self._even(influence)
        squares *= squares
        ones = np.ones(len(squares))
        totals = (cluster_totals(squares, ones, labels) for labels in self._ways)
        return [x / (x.sum(axis=0) + 1e-300) for x in totals]


def _joint_count(parts: Array, gradient: Array) -> float:
    """Return the effective number of clusters of some combinations together."""
    whole, scales = equilibrated(gradient @ parts.sum(axis=0) @ gradient.T)
    whitened = inverse_root(whole) @ (gradient / scales[:, None])
    own, q = whitened @ parts @ whitened.T, len(gradient)
    return q * (q + 1) / ((own**2).sum() + (own.trace(axis1=1, axis2=2) ** 2).sum())
