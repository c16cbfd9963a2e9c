"""Signs that residuals follow the index's columns, and their bootstrap test."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from plsim import _passes
from plsim._arrays import add_over_rows, inverse_root, solve_ridged
from plsim._inference.drawn_sums import DrawnSums, Loadings
from plsim._inference.noise import Noise
from plsim._inference.resampling import Replications, batch_size, largest_standardised
from plsim._linear.least_squares import LeastSquares
from plsim._linear.sample import Sample
from plsim._smoothing.smoother import Smoother
from plsim._typing import Array, IntArray

# Beyond this many index columns, the quadratic is sought along the axes only.
_ALL_QUADRATICS = 30
_MOST_KNOTS = 1000  # whose covariance is cheaper than drawing the rows


@dataclass(frozen=True)
class Signs:
    """Signs that residuals follow one curve's columns ``x``.

    They are each of the smooths, the strongest quadratic in ``x`` and, with ``trend``,
    the plane in ``x``. All come from sums of the residuals times ``weights``: at the
    knots, and with the `_polynomials`. ``modifier`` multiplies the curve.
    """

    smoothers: list[Smoother]
    x: Array
    weights: Array
    trend: bool = False
    modifier: Array | None = None

    def features(self, rows: slice | IntArray) -> Array:
        """Return the weights of some rows in the `sums`."""
        parts = [
            s.grid.take(rows).matrix().toarray() * s.weights[rows, None]
            for s in self.smoothers
        ]
        features = np.hstack(
            [*parts, _polynomials(self.x[rows]) * self.weights[rows, None]]
        )
        return (
            features if self.modifier is None else features * self.modifier[rows, None]
        )

    def sums(self, columns: Array) -> Array:
        """Return the sums of each column."""
        if self.modifier is not None:
            columns = columns * self.modifier[:, None]

        def products(rows: slice) -> Array:
            return (_polynomials(self.x[rows]).T * self.weights[rows]) @ columns[rows]

        at_knots = [smoother.sums(columns) for smoother in self.smoothers]
        return np.vstack([*at_knots, add_over_rows(products, len(columns))])

    def sizes(self, sums: Array) -> Array:
        """Return a row of signs for each column of `sums`."""
        sizes = [len(s.mass) for s in self.smoothers] + [p := self.x.shape[1]]
        *at_knots, plane, quadratic = np.split(sums, np.cumsum(sizes))
        signs = [
            np.sqrt(s.mass @ s.solve(own) ** 2)
            for s, own in zip(self.smoothers, at_knots, strict=True)
        ]
        if self.trend:
            signs.append(np.linalg.norm(plane, axis=0))
        return np.column_stack([*signs, _largest_eigenvalue(quadratic, p)])


@dataclass(frozen=True)
class Patterns:
    """The `Signs` in what the null model's ``regression`` leaves of its ``noise``."""

    regression: LeastSquares
    noise: Noise
    signs: list[Signs]

    def test(self, replications: Replications) -> tuple[float, Array]:
        """Return the largest standardised sign, and its bootstrap draws."""
        noise = self.noise
        residual = noise.sample.working(noise.predictor)[0]
        sums: Callable[[np.random.Generator, int], Array] = self._drawn_sums
        size = batch_size(len(residual))
        n_knots = sum(len(s.mass) for own in self.signs for s in own.smoothers)
        if DrawnSums.suits(noise) and n_knots < _MOST_KNOTS:
            sums, size = DrawnSums.of(noise, self._loadings()), 1000
        draws = replications.run(partial(self._drawn, sums), size)
        return largest_standardised(self._sizes(self._sums(residual[:, None])), draws)

    def _sums(self, errors: Array) -> Array:
        """Return the sums of the residuals of each column of working errors."""
        residuals = self.regression.residuals(errors)
        return np.vstack([own.sums(residuals) for own in self.signs])

    def _loadings(self) -> Loadings:
        """Return the rows' weights in `_sums`."""
        weights, regressors = self.regression.weights, self.regression.regressors()
        sums = np.vstack([own.sums(regressors) for own in self.signs])
        slopes = solve_ridged(_passes.gram(regressors, weights), sums.T)

        def of_rows(rows: slice | IntArray) -> Array:
            features = np.hstack([own.features(rows) for own in self.signs])
            return features - (regressors[rows] * weights[rows, None]) @ slopes

        return of_rows

    def _sizes(self, sums: Array) -> Array:
        ends = np.cumsum([own.features(slice(1)).shape[1] for own in self.signs])
        return np.hstack(list(map(Signs.sizes, self.signs, np.split(sums, ends))))

    def _drawn_sums(self, rng: np.random.Generator, size: int) -> Array:
        return self._sums(self.noise.draw(rng, size))

    def _drawn(
        self,
        sums: Callable[[np.random.Generator, int], Array],
        rng: np.random.Generator,
        size: int,
    ) -> Array:
        return self._sizes(sums(rng, size))


def clipped(sample: Sample, weights: Array) -> Array:
    """Return the index's columns, whitened and with far values pulled in."""
    x = sample.x - np.average(sample.x, axis=0, weights=weights)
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
