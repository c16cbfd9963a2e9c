"""Signs that residuals follow the index's columns, and their bootstrap test."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from plsim import _passes
from plsim._arrays import add_over_rows, inverse_root, ridged
from plsim._engine.linear import LeastSquares
from plsim._engine.problem import Problem
from plsim._inference.drawn_sums import DrawnSums, Loadings
from plsim._inference.noise import Noise
from plsim._inference.resampling import Replications, batch_size, largest_standardised
from plsim._smoothing.smoother import Smoother
from plsim._typing import Array, IntArray

# Beyond this many index columns, the quadratic is sought along the axes only.
_ALL_QUADRATICS = 30
_MOST_KNOTS = 1000  # whose covariance is cheaper than drawing the rows


@dataclass(frozen=True)
class Patterns:
    """Patterns in what a regression leaves of some errors.

    They are each of the smooths, the strongest quadratic in ``x`` and, with
    ``trend``, the plane in ``x``. All come from sums: at the knots, and with the
    `_polynomials`.
    """

    regression: LeastSquares
    smoothers: list[Smoother]
    x: Array
    noise: Noise
    trend: bool = False

    def test(self, replications: Replications) -> tuple[float, Array]:
        """Return the largest standardised sign, and its bootstrap draws."""
        noise = self.noise
        residual = noise.problem.working(noise.predictor)[0]
        sums: Callable[[np.random.Generator, int], Array] = self._drawn_sums
        size = batch_size(len(residual))
        n_knots = sum(len(smoother.mass) for smoother in self.smoothers)
        if DrawnSums.suits(noise) and n_knots < _MOST_KNOTS:
            sums, size = DrawnSums.of(noise, self.loadings()), 1000
        draws = replications.run(partial(self._drawn, sums), size)
        return largest_standardised(self._sizes(self.sums(residual[:, None])), draws)

    def sums(self, errors: Array) -> Array:
        """Return the sums of the residuals of each column of working errors."""
        return self._plain_sums(self.regression.residuals(errors))

    def loadings(self) -> Loadings:
        """Return the rows' weights in `sums`."""
        weights, regressors = self.regression.weights, self.regression.regressors()
        gram = ridged(_passes.gram(regressors, weights))
        slopes = np.linalg.solve(gram, self._plain_sums(regressors).T)

        def of_rows(rows: slice | IntArray) -> Array:
            parts = [
                smoother.grid.take(rows).matrix().toarray()
                * smoother.weights[rows, None]
                for smoother in self.smoothers
            ]
            parts.append(_polynomials(self.x[rows]) * weights[rows, None])
            return np.hstack(parts) - (regressors[rows] * weights[rows, None]) @ slopes

        return of_rows

    def _plain_sums(self, columns: Array) -> Array:
        weights = self.regression.weights

        def products(rows: slice) -> Array:
            return (_polynomials(self.x[rows]).T * weights[rows]) @ columns[rows]

        at_knots = [smoother.sums(columns) for smoother in self.smoothers]
        return np.vstack([*at_knots, add_over_rows(products, len(columns))])

    def _sizes(self, sums: Array) -> Array:
        """Return a row of signs for each column of `sums`."""
        sizes = [len(smoother.mass) for smoother in self.smoothers] + [
            p := self.x.shape[1]
        ]
        *at_knots, plane, quadratic = np.split(sums, np.cumsum(sizes))
        signs = [
            np.sqrt(smoother.mass @ smoother.solve(own) ** 2)
            for smoother, own in zip(self.smoothers, at_knots, strict=True)
        ]
        if self.trend:
            signs.append(np.linalg.norm(plane, axis=0))
        return np.column_stack([*signs, _largest_eigenvalue(quadratic, p)])

    def _drawn_sums(self, rng: np.random.Generator, size: int) -> Array:
        return self.sums(self.noise.draw(rng, size))

    def _drawn(
        self,
        sums: Callable[[np.random.Generator, int], Array],
        rng: np.random.Generator,
        size: int,
    ) -> Array:
        return self._sizes(sums(rng, size))


def clipped(problem: Problem, weights: Array) -> Array:
    """Return the index's columns, whitened and with far values pulled in."""
    x = problem.x - np.average(problem.x, axis=0, weights=weights)
    return np.clip(x @ inverse_root(_passes.gram(x, weights) / weights.sum()), -3, 3)


def _polynomials(x: Array) -> Array:
    """Return the columns, and then their products."""
    if x.shape[1] > _ALL_QUADRATICS:
        return np.hstack([x, x**2])
    first, second = np.tril_indices(x.shape[1])
    return np.hstack([x, x[:, first] * x[:, second]])


def _largest_eigenvalue(sums: Array, p: int) -> Array:
    """Return the largest absolute eigenvalue of the matrix of each column's sums."""
    if p > _ALL_QUADRATICS:
        return np.abs(sums).max(axis=0)
    hessians = np.zeros((sums.shape[1], p, p))
    first, second = np.tril_indices(p)
    hessians[:, first, second] = sums.T
    return np.abs(np.linalg.eigvalsh(hessians)).max(axis=1)
