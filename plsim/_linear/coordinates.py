"""The map between the user's columns and the whitened ones that estimators see.

Whitening makes every fit independent of the columns' units and origins.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from plsim import _passes
from plsim._arrays import block_diagonal, inverse_root
from plsim._curves import CurveTerm, coefficient_columns
from plsim._linear.spread import Spread
from plsim._typing import Array, BoolArray

# From this many on, dummies keep their zeros, which the products can then skip.
MANY_DUMMIES = 40


def sparse_columns(exog: Array, curves: Sequence[CurveTerm]) -> BoolArray | None:
    """Mark the linear columns that are mostly zero, if there are very many."""
    bending = list({j for curve in curves for j in curve.columns})
    if exog.shape[1] - len(bending) < MANY_DUMMIES:
        return None
    sparse = np.array([10 * np.count_nonzero(column) < len(exog) for column in exog.T])
    sparse[bending] = False
    return sparse if sparse.sum() >= MANY_DUMMIES else None


@dataclass(frozen=True)
class Axis:
    """One curve's whitened argument, and its place on the user's scale.

    An index has ``rows`` of the user's coefficients and a ``part`` of the whitened
    columns. ``raw`` maps ``theta`` to those coefficients before they are scaled to make
    number ``pivot`` one or, if ``unit_length``, positive in a unit vector. An
    ``orientation`` of one or minus one gives that vector's sign instead. ``zero`` is
    the whitened columns where the user's are zero. A smooth has no ``rows``, and
    ``raw`` is its column's deviation. ``modifier`` is a whitened column.
    """

    term: CurveTerm
    rows: slice
    part: slice
    raw: Array
    zero: Array
    modifier: int | None
    pivot: int = 0
    unit_length: bool = True
    orientation: int = 0

    def direction(self, theta: Array) -> Array:
        """Return the weights of the whitened columns."""
        return theta[self.part] if self.term.is_index else np.ones(1)

    def scale(self, theta: Array) -> float:
        """Return the whitened argument per unit of the user's, with its sign."""
        if not self.term.is_index:
            return 1 / self.raw.item()
        raw = self.raw @ theta
        if not self.unit_length:
            return float(raw[self.pivot])
        return float(
            np.copysign(
                np.hypot.reduce(np.abs(raw)), self.orientation or raw[self.pivot]
            )
        )

    def scale_gradient(self, theta: Array) -> Array:
        """Return the derivative of an index's `scale`."""
        if not self.unit_length:
            return self.raw[self.pivot]
        return self.params(theta) @ self.raw

    def to_user(self, theta: Array, argument: Array) -> Array:
        """Convert values of the whitened argument to the user's scale."""
        return (argument - self.zero @ self.direction(theta)) / self.scale(theta)

    def from_user(self, theta: Array, values: Array) -> Array:
        """Undo `to_user`."""
        return values * self.scale(theta) + self.zero @ self.direction(theta)

    def params(self, theta: Array) -> Array:
        """Return the user's coefficients of an index."""
        return self.raw @ theta / self.scale(theta)

    @property
    def largest(self) -> float:
        """The size that none of the `params` can exceed."""
        return 1.0 if self.unit_length else np.inf

    def jacobian(self, theta: Array) -> Array:
        """Return the derivative of `params`."""
        index = self.params(theta)
        if self.unit_length:
            projector: Array = -np.outer(index, index)
            # 1 - index ** 2 would cancel where one coefficient dwarfs the others.
            np.fill_diagonal(projector, (1 - np.eye(len(index))) @ index**2)
        else:
            projector = np.eye(len(index))
            projector[:, self.pivot] -= index
        return projector @ self.raw / self.scale(theta)


@dataclass(frozen=True)
class Coordinates:
    """The indices' whitened columns, the linear ones, the smooths' and the modifiers.

    The first two kinds are the centred columns times ``index_map`` and ``linear_map``,
    in which a column left out of the fit has a row of zeros. A smooth's column is
    divided by one of the ``scales``. Each index has one of the ``pivots``, and
    ``unit_length`` or not, and perhaps one of the ``orientations``. With
    ``deviations``, the user's indices are made of columns that are standardised by
    them.
    """

    curves: tuple[CurveTerm, ...]
    centre: Array
    index_map: Array
    linear_map: Array
    scales: Array
    pivots: Sequence[int]
    unit_length: Sequence[bool]
    deviations: Array | None = None
    orientations: Sequence[int] = ()

    @classmethod
    def of(
        cls,
        spread: Spread,
        curves: tuple[CurveTerm, ...],
        n_linear: int,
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

        def part_map(part: list[int]) -> Array:
            kept = used[part]
            block = np.eye(kept.sum())
            if decorrelate:
                mixed = kept & ~sparse[part]
                correlation = spread.correlation[np.ix_(part, part)][
                    np.ix_(mixed, mixed)
                ]
                block[np.ix_(mixed[kept], mixed[kept])] = inverse_root(correlation)
            matrix = np.zeros((len(kept), kept.sum()))
            matrix[kept] = block
            return matrix / spread.deviation[part, None]

        indices = [list(curve.columns) for curve in curves if curve.is_index]
        linear = coefficient_columns(curves, n_linear)[sum(map(len, indices)) :]
        return cls(
            curves,
            spread.centre * ~sparse,
            block_diagonal(*map(part_map, indices)),
            part_map(linear),
            spread.deviation[[c.columns[0] for c in curves if not c.is_index]],
            [int(used[part].argmax()) for part in indices],
            [True] * len(indices),
        )

    @property
    def n_index(self) -> int:
        """The number of the user's index coefficients."""
        return len(self.index_map)

    @cached_property
    def columns(self) -> list[int]:
        """The column of the design behind each coefficient."""
        return coefficient_columns(self.curves, len(self.linear_map))

    @cached_property
    def coefficient_map(self) -> Array:
        """The map from ``theta`` to the user's coefficients, before they are scaled."""
        if self.deviations is None:
            return self.index_map
        return self.deviations[:, None] * self.index_map

    @cached_property
    def both_maps(self) -> Array:
        """The map from ``theta`` and ``beta`` to the slopes of the user's columns."""
        return block_diagonal(self.index_map, self.linear_map)

    @cached_property
    def axes(self) -> list[Axis]:
        """The axis of each curve."""
        axes: list[Axis] = []
        rows = part = slice(0, 0)
        smooths = enumerate(self.scales, self.both_maps.shape[1])
        orientations = self.orientations or [0] * len(self.pivots)
        rules = zip(self.pivots, self.unit_length, orientations, strict=True)
        for term in self.curves:
            modifier = self._modifiers.get(term.modifier)
            origin = -self.centre[list(term.columns)]
            if term.is_index:
                rows = slice(rows.stop, rows.stop + len(term.columns))
                part = slice(
                    part.stop, part.stop + int(self.index_map[rows].any(axis=1).sum())
                )
                zero = origin @ self.index_map[rows, part] * (not term.standardize)
                raw = self.coefficient_map[rows]
                axes.append(Axis(term, rows, part, raw, zero, modifier, *next(rules)))
            else:
                j, scale = next(smooths)
                axes.append(
                    Axis(
                        term,
                        slice(0, 0),
                        slice(j, j + 1),
                        scale,
                        origin / scale,
                        modifier,
                    )
                )
        return axes

    @cached_property
    def indices(self) -> list[Axis]:
        """The axes of the indices."""
        return [axis for axis in self.axes if axis.term.is_index]

    def oriented(self, sides: Sequence[int], theta: Array) -> Coordinates:
        """Return these, with each constrained index on its curve's side."""
        orientations = []
        for axis, side in zip(self.axes, sides, strict=True):
            if axis.term.is_index:
                orientations.append(side * axis.term.is_oriented)
            if axis.term.is_oriented and not axis.unit_length:
                raw = side * axis.raw @ theta
                if not raw[axis.pivot] > 1e-8 * np.abs(axis.raw[axis.pivot]).max():
                    raise ValueError(
                        f"normalize= fixes a coefficient of {axis.term.label} at one, "
                        "but its constraints make it zero or negative. Choose "
                        "another, or leave normalize= out."
                    )
        return replace(self, orientations=orientations)

    @property
    def linear_zero(self) -> Array:
        """The whitened linear columns where the user's are zero."""
        return -self.centre[self.columns[self.n_index :]] @ self.linear_map

    @cached_property
    def matrix(self) -> Array:
        """The map from the centred columns to the whitened ones."""
        columns = self.columns + [c.columns[0] for c in self.curves if not c.is_index]
        others = np.diag(np.append(1 / self.scales, np.ones(len(self._modifiers))))
        blocks = block_diagonal(self.both_maps, others)
        matrix = np.zeros((len(self.centre), blocks.shape[1]))
        for j, row in zip([*columns, *self._modifiers], blocks, strict=True):
            matrix[j] += row
        return matrix

    def whiten(self, exog: Array) -> Array:
        """Return the whitened columns, row by row in memory."""
        columns = _passes.centred_product(exog, self.centre, self.matrix)
        for j, place in self._modifiers.items():
            columns[:, place] = exog[:, j]
        return columns

    def slopes(self, theta: Array, beta: Array) -> Array:
        """Map the centred columns to each curve's argument, and to the linear part."""
        slopes = np.zeros((len(self.centre), len(self.axes) + 1))
        for own, axis in zip(slopes.T, self.axes, strict=False):
            index = axis.term.is_index
            own[list(axis.term.columns)] = (
                self.index_map[axis.rows] @ theta if index else axis.scale(theta)
            )
        slopes[self.columns[self.n_index :], -1] = self.linear_map @ beta
        return slopes

    def params(self, theta: Array, beta: Array) -> Array:
        """Return the user's coefficients."""
        indices = [axis.params(theta) for axis in self.indices]
        return np.concatenate([*indices, self.linear_map @ beta]) + 0.0  # no -0.0

    def jacobian(self, theta: Array) -> Array:
        """Return the derivative of `params`."""
        jacobian = self.both_maps.copy()
        for axis in self.indices:
            jacobian[axis.rows, : len(theta)] = axis.jacobian(theta)
        return jacobian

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

    @cached_property
    def _modifiers(self) -> dict[Any, int]:
        """The place of each modifier among the whitened columns."""
        own = dict.fromkeys(c.modifier for c in self.curves if c.modifier is not None)
        first = self.both_maps.shape[1] + len(self.scales)
        return {j: place for place, j in enumerate(own, first)}
