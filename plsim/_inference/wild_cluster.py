"""The wild cluster bootstrap of a Wald statistic, with the null imposed.

The fit is linearised, so a replication needs only the clusters' totals, and no refit
(Roodman, MacKinnon, Nielsen and Webb 2019). With straight curves and least squares,
that is exact.
"""

from collections.abc import Callable, Iterator

import numpy as np

from plsim._arrays import column_blocks, cross, equilibrated, inverse_root
from plsim._inference.hat import Hat
from plsim._inference.reference import Contrast
from plsim._inference.scores import cluster_totals
from plsim._typing import Array, IntArray

# Fewer clusters have too few patterns of signs, and get Webb's (2023) six factors.
_FEWEST_FOR_SIGNS = 8
_WEBB = np.sqrt([0.5, 1.0, 1.5, 0.5, 1.0, 1.5]) * np.repeat([-1, 1], 3)
_MOST_KEPT = 20_000_000  # numbers, in the map from the factors to the totals
_TIE = 1e-9


class WildCluster:
    """Wald statistics when each cluster's residuals under the null get a factor."""

    def __init__(self, contrast: Contrast, hat: Hat, labels: IntArray) -> None:
        self._hat, self._labels, self.count = hat, labels, int(labels.max()) + 1
        # The statistic is the same for any mixture of the restrictions. In this one
        # their influence is orthonormal, and so is also how the null moves the fit.
        influence = contrast.influence / hat.roots[:, None]
        correlation, scales = equilibrated(cross(influence, influence))
        mixture = inverse_root(correlation) / scales[:, None]
        self._influence = influence = influence @ mixture
        self._bias = contrast.bias @ mixture
        residual = contrast.errors.residual * hat.roots
        gap = contrast.effect @ mixture - residual @ influence
        self._residual = residual = residual + influence @ gap
        self._scores = cluster_totals(influence, residual, labels)
        # A refit takes from the new errors its estimate, and then all else that it can.
        rest = influence - hat.of_effects(influence)
        rest -= hat.basis @ cross(hat.basis, rest)
        self._moves = np.hstack(
            [cluster_totals(hat.basis, residual, labels), self._scores]
        )
        self._taken = np.stack(
            [
                np.hstack([cluster_totals(x, own, labels) for x in (hat.basis, rest)])
                for own in influence.T
            ]
        )

    def test(self, reps: int, rng: np.random.Generator) -> tuple[float, Array, float]:
        """Return the uncorrected statistic, its replications and the p-value."""
        of_effects = self._effects_map(reps)
        # Only the sample has a smoothing bias, whose mean square counts as variance.
        ones, squared = np.ones((self.count, 1)), self._bias.T @ self._bias
        observed = self._statistics(ones, of_effects, squared).item()
        draws = np.concatenate(
            [self._statistics(x, of_effects) for x in self._factors(reps, rng)]
        )
        # If all patterns are tried, the sample is among them already.
        sample = int(not self._enumerates(reps))
        reached = (draws >= observed * (1 - _TIE)).sum()
        return observed, draws, float((reached + sample) / (len(draws) + sample))

    def factors_in_words(self, reps: int) -> str:
        """Say how the factors are drawn."""
        if self.count < _FEWEST_FOR_SIGNS:
            return "Webb's weights"
        return "all patterns of signs" if self._enumerates(reps) else "random signs"

    def _enumerates(self, reps: int) -> bool:
        return _FEWEST_FOR_SIGNS <= self.count <= np.log2(reps)

    def _factors(self, reps: int, rng: np.random.Generator) -> Iterator[Array]:
        """Yield blocks of replications, with a row for each cluster."""
        every = self._enumerates(reps)
        values = _WEBB if self.count < _FEWEST_FOR_SIGNS else np.array([1.0, -1.0])
        total = 2**self.count if every else reps
        for block in column_blocks(self._scores.size, total):
            numbers = np.arange(block.start, block.stop)
            if every:
                yield values[numbers >> np.arange(self.count)[:, None] & 1]
            else:
                yield rng.choice(values, (len(numbers), self.count)).T

    def _statistics(
        self,
        factors: Array,
        of_effects: Callable[[Array], Array | float],
        bias: Array | float = 0.0,
    ) -> Array:
        totals = self._scores.T[:, :, None] * factors - of_effects(factors)
        totals -= self._taken @ (self._moves.T @ factors)
        totals = np.ascontiguousarray(totals.transpose(2, 0, 1))
        values, axes = np.linalg.eigh(totals @ totals.transpose(0, 2, 1) + bias)
        along = np.einsum("bq,bqk->bk", factors.T @ self._scores, axes)
        return (along**2 / np.maximum(values, 1e-14 * values[:, -1:] + 1e-300)).sum(1)

    def _effects_map(self, reps: int) -> Callable[[Array], Array | float]:
        """Return the cheapest way to `_of_effects`, which is linear in the factors."""
        # Effects that lie within the clusters take nothing, whatever the factors.
        probe = self._of_effects(np.sin(np.arange(self.count) ** 2 + 1.0)[:, None])
        if np.abs(probe).max() <= _TIE * np.abs(self._scores).max():
            return lambda factors: 0.0
        if self.count < reps and self.count * self._scores.size <= _MOST_KEPT:
            return self._of_effects(np.eye(self.count)).__matmul__
        return self._of_effects

    def _of_effects(self, factors: Array) -> Array:
        """Return what fitting the fixed effects again takes from the totals."""
        labels, taken = self._labels, np.empty((self._scores.shape[1], *factors.shape))
        for block in column_blocks(len(labels), factors.shape[1]):
            errors = factors[:, block][labels] * self._residual[:, None]
            fitted = self._hat.of_effects(errors)
            for own, influence in zip(taken, self._influence.T, strict=True):
                own[:, block] = cluster_totals(fitted, influence, labels)
        return taken
