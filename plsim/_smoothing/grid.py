"""Knots along the index, and a kernel window at each of them.

Inside the package a bandwidth is a *width*: the half-width of the Epanechnikov
window that smooths as much, on the whitened index. There is one for each group.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from plsim import _kernels
from plsim._typing import Array, IntArray


@dataclass(frozen=True)
class Kernel:
    """A kernel shape.

    ``code`` is its place in the compiled ``Shape``. ``factor`` is its bandwidth at
    a width of one, the ratio of the canonical bandwidths of Marron and Nolan (1988).
    """

    code: int
    factor: float


KERNELS = {
    "epanechnikov": Kernel(0, 1.0),
    "biweight": Kernel(1, (35 / 15) ** 0.2),
    "triweight": Kernel(2, (9450 / 143 / 15) ** 0.2),
    "gaussian": Kernel(3, (1 / np.sqrt(4 * np.pi) / 15) ** 0.2),
}

# Where rows are sparse, a window widens to ROOM times the distance of its
# NEIGHBOURS-th row. A knot counts as one row at most, so ties cannot fill a window.
NEIGHBOURS = 5
ROOM = 1.3


def _as_columns(values: Array) -> Array:
    return np.ascontiguousarray(values if values.ndim == 2 else values[:, None])


@dataclass(frozen=True)
class Bins:
    """Rows shared between the knots on either side of them."""

    knots: Array
    bounds: IntArray  # each group's first knot, and the end
    slot: IntArray
    share: Array

    def sums(self, values: Array, weights: Array | None) -> Array:
        """Return the weighted sums of a column, or of several, at each knot."""
        columns = _as_columns(values)
        table = _kernels.bin_columns(
            self.slot, self.share, weights, columns, len(self.knots)
        )
        return table if values.ndim == 2 else table[:, 0]

    def totals(self, values: Array) -> Array:
        """Return the plain sums of a column, or of several, at each knot."""
        return self.sums(values, None)

    def at_rows(self, table: Array) -> Array:
        """Interpolate values at the knots, one column or several, to the rows."""
        columns = _as_columns(table)
        values = _kernels.interpolate(self.slot, self.share, columns)
        return values if table.ndim == 2 else values[:, 0]

    def subtract(self, heights: Array, values: Array) -> None:
        """Subtract `at_rows` of one column from the rows' values, in place."""
        _kernels.subtract_curve(self.slot, self.share, heights, values)

    def matrix(self) -> sparse.csr_array:
        """Return `at_rows` as a sparse matrix, rows by knots."""
        entries = np.column_stack([1 - self.share, self.share]).ravel()
        places = np.column_stack([self.slot, self.slot + 1]).ravel()
        starts = np.arange(0, len(places) + 1, 2)
        shape = (len(self.slot), len(self.knots))
        return sparse.csr_array((entries, places, starts), shape=shape)

    def by_knot(self, by_group: Array) -> Array:
        """Repeat each group's value for all of its knots."""
        return np.repeat(by_group, self.bounds[1:] - self.bounds[:-1])


@dataclass(frozen=True)
class Band:
    """A banded matrix over the knots, with a row for each window."""

    first: IntArray
    starts: IntArray
    entries: Array

    def times(self, table: Array, transpose: bool = False) -> Array:
        """Multiply a column of values at the knots, or several."""
        columns = _as_columns(table)
        product = _kernels.band_product(
            self.first, self.starts, self.entries, columns, transpose
        )
        return product.reshape(table.shape)

    def matrix(self) -> sparse.csr_array:
        """Return the band as a sparse matrix."""
        shift = np.repeat(self.first - self.starts[:-1], np.diff(self.starts))
        places = np.arange(len(self.entries)) + shift
        shape = (len(self.first),) * 2
        return sparse.csr_array((self.entries, places, self.starts), shape=shape)


@dataclass(frozen=True)
class Grid(Bins):
    """Bins, with the width and the kernel weights of the window at each knot."""

    widths: Array
    kernel: Band


@dataclass(frozen=True)
class Windows:
    """How to draw windows around the rows, wherever the index puts them.

    ``support`` has a column for each kind of row that every window must hold some
    of. With successes and failures as the kinds, no window has equal outcomes only.
    """

    kernel: Kernel
    support: Array
    groups: IntArray | None = None
    n_groups: int = 1
    knots_per_width: float = 12

    def take(self, rows: IntArray | slice, repeats: Array | float = 1.0) -> Windows:
        """Return the windows of some rows, each taken ``repeats`` times."""
        return replace(
            self,
            support=self.support[rows] * np.reshape(repeats, (-1, 1)),
            groups=None if self.groups is None else self.groups[rows],
        )

    def holding_out(self, share: Array) -> Windows:
        """Return the windows in which a share of each row does not count."""
        return replace(self, support=self.support * (1 - share[:, None]))

    def members(self) -> Sequence[IntArray | slice]:
        """Return the rows of each group."""
        if self.groups is None:
            return [slice(None)]
        return [np.flatnonzero(self.groups == g) for g in range(self.n_groups)]

    def grid(self, index: Array, width: Array) -> Grid:
        """Lay knots along an index, and put a window on each."""
        # Wider cells would lose digits of the rows' positions.
        spacing = np.minimum(width / self.knots_per_width, 1.0)
        bins = Bins(*_kernels.locate(index, spacing, self.groups))
        widths = bins.by_knot(width)
        for mass in np.minimum(bins.totals(self.support), 1.0).T:
            distance = _kernels.neighbour_distance(
                bins.knots, bins.bounds, np.ascontiguousarray(mass), NEIGHBOURS
            )
            widths = np.maximum(widths, ROOM * distance)
        band = _kernels.kernel_windows(
            bins.knots, bins.bounds, widths * self.kernel.factor, self.kernel.code
        )
        return Grid(bins.knots, bins.bounds, bins.slot, bins.share, widths, Band(*band))
