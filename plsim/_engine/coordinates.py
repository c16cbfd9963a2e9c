"""The map between the user's columns and the whitened ones that estimators see.

Whitening makes every fit independent of the columns' units and origins.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from plsim import _passes
from plsim._arrays import inverse_root, quantiles, sum_of_squares
from plsim._typing import Array, BoolArray

# Values beyond this many robust standard deviations do not shape the coordinates.
_FAR = 6.0
# Among millions of values some lie that far by chance, with less of the variance.
_NEGLIGIBLE = 1e-3
# From this many on, dummies keep their zeros, which the products can then skip.
MANY_DUMMIES = 40


@dataclass(frozen=True)
class Spread:
    """The centre, standard deviations and correlations of some columns."""

    centre: Array
    deviation: Array
    correlation: Array

    @classmethod
    def of(cls, exog: Array, counts: Array, low: Array, high: Array) -> Spread:
        """Measure the columns, clipped to the range from ``low`` to ``high``."""
        # Dividing by the range first keeps the squares of any units in range.
        origin, span = np.clip(exog[len(exog) // 2], low, high), high - low
        gram = _passes.clipped_gram(exog, counts, low, high, origin)
        mean = gram[0, 1:] / gram[0, 0]
        covariance = gram[1:, 1:] / gram[0, 0] - np.outer(mean, mean)
        deviation = np.sqrt(covariance.diagonal())
        correlation = covariance / np.outer(deviation, deviation)
        return cls(origin + mean * span, deviation * span, correlation)

    def without_outliers(
        self, exog: Array, counts: Array, low: Array, high: Array
    ) -> Spread:
        """Measure again with far values pulled in, if there are any."""
        reach = np.maximum(high - self.centre, self.centre - low) / self.deviation
        inner_low, inner_high = low.copy(), high.copy()
        for j in np.flatnonzero(reach > _FAR):
            if self._far_share(exog[:, j], counts, j) < _NEGLIGIBLE:
                continue
            bottom, middle, top = quantiles(exog[:, j], counts, [0.1, 0.5, 0.9])
            if top > bottom:
                limit = _FAR * (top - bottom) / 2.56
                inner_low[j] = max(low[j], middle - limit)
                inner_high[j] = min(high[j], middle + limit)
        if np.array_equal(inner_low, low) and np.array_equal(inner_high, high):
            return self
        return Spread.of(exog, counts, inner_low, inner_high)

    def _far_share(self, column: Array, counts: Array, j: np.intp) -> float:
        """Return the share of a column's variance that its far values make up."""
        centre, deviation = self.centre[j], self.deviation[j]
        far = (column > centre + _FAR * deviation) | (
            column < centre - _FAR * deviation
        )
        scores = (column[far] - centre) / deviation
        return sum_of_squares(scores, counts[far]) / float(counts.sum())


def sparse_columns(exog: Array, n_index: int) -> BoolArray | None:
    """Mark the linear columns that are mostly zero, if there are very many."""
    if exog.shape[1] - n_index < MANY_DUMMIES:
        return None
    sparse = np.array([10 * np.count_nonzero(column) < len(exog) for column in exog.T])
    sparse[:n_index] = False
    return sparse if sparse.sum() >= MANY_DUMMIES else None


@dataclass(frozen=True)
class Coordinates:
    """Columns ``(x - centre) @ index_map`` and ``(z - centre) @ linear_map``.

    A column left out of the fit has a row of zeros. The index is scaled to make
    coefficient ``pivot`` one or, if ``unit_length``, positive in a unit vector. With
    ``deviations``, the user's index is made of columns that are standardised by them.
    """

    centre: Array
    index_map: Array
    linear_map: Array
    pivot: int = 0
    unit_length: bool = True
    deviations: Array | None = None

    @classmethod
    def of(
        cls,
        spread: Spread,
        n_index: int,
        used: BoolArray | None = None,
        decorrelate: bool = True,
        sparse: BoolArray | None = None,
    ) -> Coordinates:
        """Whiten, or only standardise, the used columns of each part.

        The ``sparse`` ones are only scaled.
        """
        size = len(spread.centre)
        used = np.ones(size, bool) if used is None else used

        sparse = np.zeros(size, bool) if sparse is None else sparse

        def part_map(part: slice) -> Array:
            kept = used[part]
            block = np.eye(kept.sum())
            if decorrelate:
                mixed = kept & ~sparse[part]
                correlation = spread.correlation[part, part][np.ix_(mixed, mixed)]
                block[np.ix_(mixed[kept], mixed[kept])] = inverse_root(correlation)
            matrix = np.zeros((len(kept), kept.sum()))
            matrix[kept] = block
            return matrix / spread.deviation[part, None]

        maps = part_map(slice(n_index)), part_map(slice(n_index, size))
        return cls(spread.centre * ~sparse, *maps, pivot=int(used.argmax()))

    @property
    def n_index(self) -> int:
        """The number of the user's index columns."""
        return len(self.index_map)

    @cached_property
    def coefficient_map(self) -> Array:
        """The map from ``theta`` to the user's coefficients, before they are scaled."""
        if self.deviations is None:
            return self.index_map
        return self.deviations[:, None] * self.index_map

    @property
    def origin(self) -> tuple[Array, Array]:
        """The whitened columns of each part where the user's are zero."""
        x, z = np.split(-self.centre, [self.n_index])
        return x @ self.index_map * (self.deviations is None), z @ self.linear_map

    def normalized_by(self, column: int | None) -> Coordinates:
        """Fix the scale of the index by one coefficient, if one is given."""
        return (
            self if column is None else replace(self, pivot=column, unit_length=False)
        )

    def whiten(self, exog: Array) -> Array:
        """Return the whitened columns, row by row in memory."""
        matrix = _side_by_side(self.index_map, self.linear_map)
        return _passes.centred_product(exog, self.centre, matrix)

    def index_scale(self, theta: Array) -> float:
        """Return the whitened index per unit of the user's, with its sign."""
        raw = self.coefficient_map @ theta
        if not self.unit_length:
            return float(raw[self.pivot])
        return float(np.copysign(np.hypot.reduce(np.abs(raw)), raw[self.pivot]))

    def index_scale_gradient(self, theta: Array) -> Array:
        """Return the derivative of `index_scale`."""
        if not self.unit_length:
            return self.coefficient_map[self.pivot]
        return (
            self.coefficient_map @ theta / self.index_scale(theta)
        ) @ self.coefficient_map

    def params(self, theta: Array, beta: Array) -> Array:
        """Return the user's coefficients."""
        index = self.coefficient_map @ theta / self.index_scale(theta)
        return np.concatenate([index, self.linear_map @ beta]) + 0.0  # no -0.0

    def jacobian(self, theta: Array) -> Array:
        """Return the derivative of `params`."""
        index_scale = self.index_scale(theta)
        index = self.coefficient_map @ theta / index_scale
        if self.unit_length:
            projector = -np.outer(index, index)
            # 1 - index ** 2 would cancel where one coefficient dwarfs the others.
            np.fill_diagonal(projector, (1 - np.eye(len(index))) @ index**2)
        else:
            projector = np.eye(len(index))
            projector[:, self.pivot] -= index
        return _side_by_side(
            projector @ self.coefficient_map / index_scale, self.linear_map
        )

    def whitened(self, params: Array) -> tuple[Array, Array]:
        """Return the whitened ``theta``, of any length, and ``beta``."""

        def undo(matrix: Array, values: Array) -> Array:
            size = np.abs(matrix).max(axis=1, initial=0.0)
            used = size > 0
            return np.linalg.solve(
                matrix[used] / size[used, None], values[used] / size[used]
            )

        index, linear = np.split(params, [self.n_index])
        return undo(self.coefficient_map, index), undo(self.linear_map, linear)


def _side_by_side(first: Array, second: Array) -> Array:
    """Return the block-diagonal matrix, far quicker than SciPy's general one."""
    (rows, columns), shape = first.shape, np.add(first.shape, second.shape)
    matrix = np.zeros(shape)
    matrix[:rows, :columns], matrix[rows:, columns:] = first, second
    return matrix
