"""Signs that residuals follow the index's columns, and their bootstrap test."""

from dataclasses import dataclass

import numpy as np

from plsim import _kernels
from plsim._arrays import cross, inverse_root, row_blocks
from plsim._engine.linear import LeastSquares
from plsim._engine.problem import Problem
from plsim._inference.noise import Noise
from plsim._inference.resampling import (
    Replications,
    batch_size,
    largest_standardised,
)
from plsim._smoothing.smoother import Smoother
from plsim._typing import Array

# Beyond this many index columns, the quadratic is sought along the axes only.
_ALL_QUADRATICS = 30


@dataclass(frozen=True)
class Patterns:
    """Patterns in what a regression leaves of some errors.

    They are each of the smooths, the strongest quadratic in ``x`` and, with
    ``trend``, the plane in ``x``.
    """

    regression: LeastSquares
    smoothers: list[Smoother]
    x: Array
    noise: Noise
    trend: bool = False

    def test(self, replications: Replications) -> tuple[float, Array]:
        """Return the largest standardised sign, and its bootstrap draws."""
        residual = self.noise.problem.working(self.noise.predictor)[0]
        draws = replications.run(self._drawn, batch_size(len(residual)))
        return largest_standardised(self._sizes(residual[:, None]), draws)

    def _sizes(self, errors: Array) -> Array:
        """Return a row of signs for each column of working errors."""
        residuals = self.regression.residuals(errors)
        signs = [_explained(smoother, residuals) for smoother in self.smoothers]
        marks = residuals * self.regression.weights[:, None]
        if self.trend:
            signs.append(np.linalg.norm(cross(self.x, marks), axis=0))
        return np.column_stack([*signs, _quadratic(self.x, marks)])

    def _drawn(self, rng: np.random.Generator, size: int) -> Array:
        return self._sizes(self.noise.draw(rng, size))


def clipped(problem: Problem, weights: Array) -> Array:
    """Return the index's columns, whitened and with far values pulled in."""
    x = problem.x - np.average(problem.x, axis=0, weights=weights)
    return np.clip(x @ inverse_root(_kernels.gram(x, weights) / weights.sum()), -3, 3)


def _explained(smoother: Smoother, residuals: Array) -> Array:
    """Return the root of the sum of squares of each column's smooth."""
    return np.sqrt(_kernels.column_sums(smoother.trend(residuals) ** 2, smoother.mass))


def _quadratic(x: Array, marks: Array) -> Array:
    """Return the largest absolute eigenvalue of ``x' diag(marks) x``, by column."""
    p = x.shape[1]
    if p > _ALL_QUADRATICS:
        return np.abs(cross(x**2, marks)).max(axis=0)
    first, second = np.tril_indices(p)
    hessians = np.zeros((marks.shape[1], p, p))
    for rows in row_blocks(len(x), 16):
        hessians[:, first, second] += cross(
            marks[rows], x[rows, first] * x[rows, second]
        )
    return np.abs(np.linalg.eigvalsh(hessians)).max(axis=1)
