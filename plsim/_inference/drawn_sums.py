"""Bootstrap draws of linear statistics that need no pass over the rows.

Such a statistic is ``loadings' errors``, and its wild bootstrap draws are sums of the
rows' scores with random signs. With few clusters, each cluster's total is computed once
and the signs multiply those. With thousands of rows or clusters the draws are normal,
so only their covariance is needed.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from plsim._arrays import add_over_rows, equilibrated
from plsim._inference.noise import Noise, signs
from plsim._inference.scores import cluster_totals
from plsim._typing import Array

Loadings = Callable[[slice | np.ndarray], Array]  # of some rows

_MANY = 5000  # rows or clusters


@dataclass(frozen=True)
class DrawnSums:
    """Draws of ``factors.T @ noise``, where the noise is ``normal``, or else signs."""

    factors: Array
    normal: bool

    @staticmethod
    def suits(noise: Noise) -> bool:
        """Say whether rows are many, and each draw is a residual times one sign."""
        simple = noise.second_way is None and noise.first_stage is None
        simple &= noise.adapted is None
        return simple and noise.sample.absorbed is None and len(noise.residual) > _MANY

    @classmethod
    def of(cls, noise: Noise, loadings: Loadings) -> "DrawnSums":
        """Reduce the rows' scores to cluster totals, or a root of their covariance."""
        deviations, labels = noise.deviations, noise.blocks
        if labels is None:

            def squares(rows: slice) -> Array:
                scores = loadings(rows) * deviations[rows, None]
                return scores.T @ scores

            return cls._normal(add_over_rows(squares, len(deviations)))
        order = np.argsort(labels, kind="stable")
        ranks = np.cumsum(np.diff(labels[order], prepend=labels[order[0]]) > 0)
        # Cut between clusters, so that each piece holds whole ones.
        cuts = np.unique(ranks.searchsorted(ranks[::1024]))[1:]

        def totals(rows: np.ndarray) -> Array:
            own = np.unique(labels[rows], return_inverse=True)[1]
            pieces = np.array_split(np.arange(len(rows)), len(rows) // 2048 + 1)
            total = np.zeros((own[-1] + 1, loadings(rows[:1]).shape[1]))
            for at in pieces:
                part = cluster_totals(loadings(rows[at]), deviations[rows[at]], own[at])
                total[: len(part)] += part
            return total

        parts = map(totals, np.split(order, cuts))
        if ranks[-1] < _MANY:
            return cls(np.vstack(list(parts)), normal=False)
        return cls._normal(np.asarray(sum(part.T @ part for part in parts)))

    def __call__(self, rng: np.random.Generator, size: int) -> Array:
        """Return the sums, a column for each replication."""
        shape = len(self.factors), size
        noise = rng.normal(size=shape) if self.normal else signs(rng, *shape)
        return self.factors.T @ noise

    @classmethod
    def _normal(cls, covariance: Array) -> "DrawnSums":
        correlation, scales = equilibrated(covariance)
        values, vectors = np.linalg.eigh(correlation)
        root = vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T
        return cls(root * scales, normal=True)
