"""Knots along the index, and a kernel window at each of them.

Inside the package a bandwidth is a *width*: the half-width of the Epanechnikov
window that smooths as much, on the whitened index. There is one for each group.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from plsim import _kernels, _passes
from plsim._curves import members_of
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


# A window widens until it holds five rows of each kind of `Windows.support`. Under a
# rule it also holds two on each side, so that its line does not extrapolate. A knot
# counts as one at most, or tied rows could fill a window and leave no slope to fit.
NEIGHBOURS, _EACH_SIDE = 5, 2


def pilot_width(nobs: float, dim: int = 1) -> float:
    """Return a rule-of-thumb width for ``dim`` indices, wide enough to ignore noise."""
    return 3.5 * nobs ** (-1 / (4 + dim))


def fewest_observations(nobs: float, width: float, crowding: float = 0.0) -> float:
    """Return how many independent observations a rule keeps in every window.

    A window of the pilot's width holds some ``n ** 0.8`` at the centre. In the tails it
    widens to hold ``n ** 0.6``, to keep the slopes stable. A narrower width implies a
    stronger signal, and lowers that minimum in proportion. But a skewed index is narrow
    in its crowded bulk alone, so the proportion is at least its ``crowding``.
    """
    return 0.8 * nobs**0.6 * max(min(width / pilot_width(nobs), 1.0), crowding)


def _crowding(knots: Array, counts: Array) -> float:
    """Measure how far a whitened index's quartiles are from being a unit apart."""
    if len(knots) < 2:
        return 0.0
    return min(3 * (1 - _kernels.quartile_gap(knots, counts)), 1.5)


def as_columns(values: Array) -> Array:
    """Return one column or several as a matrix that the kernels take."""
    return np.ascontiguousarray(values if values.ndim == 2 else values[:, None])


@dataclass(frozen=True)
class Bins:
    """Linear binning: each row is split between the knots on either side of it.

    A row gives ``1 - share`` to knot ``slot``, and ``share`` to the next.
    """

    knots: Array
    bounds: IntArray  # each group's first knot, and the end
    slot: IntArray
    share: Array

    def sums(self, values: Array, weights: Array | None, first: int = 0) -> Array:
        """Return each knot's weighted sum of a column, or those from ``first`` on."""
        columns = as_columns(values)
        table = _passes.bin_columns(
            self.slot, self.share, weights, columns, len(self.knots), first
        )
        return table if values.ndim == 2 else table[:, 0]

    def totals(self, values: Array) -> Array:
        """Return the plain sums of a column, or of several, at each knot."""
        return self.sums(values, None)

    def masses(self, weights: Array) -> Array:
        """Return each knot's weight, and its overlap, ``sum(w share (1 - share))``."""
        return _passes.bin_weights(self.slot, self.share, weights, len(self.knots))

    def take(self, rows: IntArray | slice) -> Bins:
        """Return the bins of some rows."""
        return Bins(self.knots, self.bounds, self.slot[rows], self.share[rows])

    def at_rows(self, table: Array) -> Array:
        """Interpolate values at the knots, one column or several, to the rows."""
        columns = as_columns(table)
        values = _passes.interpolate(self.slot, self.share, columns)
        return values if table.ndim == 2 else values[:, 0]

    def subtract(self, heights: Array, values: Array) -> None:
        """Subtract `at_rows` of one column from the rows' values, in place."""
        _passes.subtract_curve(self.slot, self.share, heights, values)

    def matrix(self) -> sparse.csr_array:
        """Return `at_rows` as a sparse matrix, rows by knots."""
        entries, places = np.repeat(self.share, 2), np.repeat(self.slot, 2)
        entries[::2], places[1::2] = 1 - self.share, self.slot + 1
        starts = np.arange(0, len(places) + 1, 2)
        shape = (len(self.slot), len(self.knots))
        return sparse.csr_array((entries, places, starts), shape=shape)

    def by_knot(self, by_group: np.ndarray) -> np.ndarray:
        """Repeat each group's value for all of its knots."""
        return np.repeat(by_group, self.bounds[1:] - self.bounds[:-1], axis=0)


@dataclass(frozen=True)
class Band:
    """A banded matrix over the knots, with a row for each window."""

    first: IntArray
    starts: IntArray
    entries: Array

    def times(self, table: Array, transpose: bool = False) -> Array:
        """Multiply a column of values at the knots, or several."""
        columns = as_columns(table)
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
    """Bins, with each knot's window: its widths below and above, and its weights."""

    widths: Array
    kernel: Band


@dataclass(frozen=True)
class Windows:
    """The kernel, and the least that each window must hold, for any index.

    ``support`` has a column for each kind of row that every window must hold some of.
    With successes and failures as the kinds, no window has equal outcomes only. With
    ``observations``, the rows' effective counts, it also holds `fewest_observations`.
    """

    kernel: Kernel
    support: Array
    groups: IntArray | None = None
    n_groups: int = 1
    knots_per_width: float = 12
    observations: Array | None = None
    binary: bool = False  # whether each row is either a success or a failure

    def take(self, rows: IntArray | slice, repeats: Array | float = 1.0) -> Windows:
        """Return the windows of some rows, each taken ``repeats`` times."""
        groups = None if self.groups is None else self.groups[rows]
        taken = self.with_rows(lambda values: (values[rows].T * repeats).T)
        return replace(taken, groups=groups)

    def holding_out(self, share: Array) -> Windows:
        """Return the windows in which a share of each row does not count."""
        return self.with_rows(lambda values: (values.T * (1 - share)).T)

    def with_rows(self, change: Callable[[Array], Array]) -> Windows:
        """Apply a change to what each row brings to a window."""
        observations = None if self.observations is None else change(self.observations)
        return replace(self, support=change(self.support), observations=observations)

    def members(self) -> Sequence[IntArray | slice]:
        """Return the rows of each group."""
        return members_of(self.groups, self.n_groups)

    def grid(self, index: Array, width: Array) -> Grid:
        """Lay knots along an index, and put a window on each."""
        # Wider cells would lose digits of the rows' positions.
        spacing = np.minimum(width / self.knots_per_width, 1.0)
        bins = Bins(*_passes.locate(index, spacing, self.groups))
        masses = self._masses(bins, width)
        each_side = 0 if self.observations is None else _EACH_SIDE
        widths = _kernels.window_widths(
            bins.knots, bins.bounds, width, masses, NEIGHBOURS, each_side
        )
        band = _kernels.kernel_windows(
            bins.knots, bins.bounds, widths * self.kernel.factor, self.kernel.code
        )
        return Grid(bins.knots, bins.bounds, bins.slot, bins.share, widths, Band(*band))

    def _masses(self, bins: Bins, width: Array) -> Array:
        """Return each kind of support at the knots, scaled so `NEIGHBOURS` suffice."""
        sums, factors = bins.totals(self._all_support), np.ones(self.n_groups)
        if self.observations is not None:
            pairs = zip(self._group_observations, width.tolist(), strict=True)
            for g, (nobs, own_width) in enumerate(pairs):
                own = slice(bins.bounds[g], bins.bounds[g + 1])
                crowding = _crowding(bins.knots[own], sums[own, -1])
                factors[g] = NEIGHBOURS / fewest_observations(nobs, own_width, crowding)
        return _kernels.capped_masses(sums, bins.bounds, factors)

    @cached_property
    def _group_observations(self) -> list[float]:
        assert self.observations is not None
        totals = (self.observations[rows].sum() for rows in self.members())
        return [float(total) + 1e-300 for total in totals]

    @cached_property
    def _all_support(self) -> Array:
        if self.observations is None:
            return self.support
        return np.column_stack([self.support, self.observations])
