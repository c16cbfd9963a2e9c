"""Named estimates with their standard errors, tests and confidence limits."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
from scipy import stats

from plsim._inference.binding import feasible_gaps
from plsim._inference.small_sample import RowReference
from plsim._options import check_between
from plsim._typing import Array


def critical_value(alpha: float, df: float | None) -> float:
    """Return the two-sided critical value of the t distribution, or of the normal."""
    tail = check_between("alpha", alpha, 0, 1) / 2
    return float(stats.norm.isf(tail) if df is None else stats.t.isf(tail, df))


class RowTest(Protocol):
    """A test and limits that one row brings, in place of Wald's."""

    @property
    def statistic(self) -> float:
        """The signed statistic, or NaN if the row has limits only."""

    @property
    def pvalue(self) -> float:
        """The two-sided p-value, or NaN."""

    def limits(self, alpha: float) -> tuple[float, float]:
        """Return the lower and upper confidence limits."""


class NoTest:
    """The row of a coefficient that cannot be tested."""

    statistic = pvalue = np.nan

    def limits(self, alpha: float) -> tuple[float, float]:
        """Return missing limits."""
        return np.nan, np.nan


@dataclass(frozen=True)
class Estimates:
    """Named values and their standard errors. ``df`` is None for the normal.

    Tests and limits are Wald's, except in the rows that have their ``own``. For
    ``ratios`` they are taken on the log scale, so that a ratio and its inverse agree.
    A ``reference`` replaces the errors and ``df`` in the p-values and the limits.
    Where constraints bind, these are centred on the values plus a ``shift``, which is
    what they would gain without them. A value that is held at the null may lie only on
    one of the ``sides`` of it, which is one or minus one, or zero if that is unknown.
    """

    names: Sequence[str]
    values: Array
    errors: Array
    df: float | None
    null: Array | float = 0.0
    own: Mapping[int, RowTest] | None = None
    ratios: bool = False
    reference: RowReference | None = None
    shift: Array | None = None
    sides: Array | float = 0.0

    def released(self, gains: Array | None) -> Estimates:
        """Take the gains of `Fitted.release`, and put what is held at the null."""
        if gains is None:
            return self
        shift, inward = gains.T
        held = np.abs(self.values - self.null) < 1e-4 * np.abs(shift)
        values = np.where(held, self.null, self.values)
        return replace(self, values=values, shift=shift, sides=held * np.sign(inward))

    @property
    def centres(self) -> Array:
        """The values around which tests and limits are taken."""
        if self.shift is None:
            return self.values
        if self.ratios:
            return self.values * np.exp(self.shift / self.values)
        return self.values + self.shift

    @property
    def statistics(self) -> Array:
        """The signed test statistics."""
        with np.errstate(divide="ignore", invalid="ignore"):
            gap = self.centres - self.null
            if self.ratios:
                gap = self.values * np.log(self.centres / self.null)
            statistics = gap / self.errors
        for row, test in (self.own or {}).items():
            statistics[row] = test.statistic
        return statistics

    @property
    def pvalues(self) -> Array:
        """The two-sided p-values."""
        size = np.abs(self.statistics)
        if self.reference is not None:
            tails = stats.t.sf(size / self._enlargement, self.reference.dfs)
            pvalues = 2 * np.fmax.reduce(tails)
        elif self.df is None:
            pvalues = 2 * stats.norm.sf(size)
        else:
            pvalues = 2 * stats.t.sf(size, self.df)
        for row, test in (self.own or {}).items():
            pvalues[row] = test.pvalue
        return pvalues

    def limits(self, alpha: float) -> Array:
        """Return the lower and upper confidence limits, side by side."""
        margin = critical_value(alpha, self.df) * self.errors
        if self.reference is not None:
            critical = stats.t.isf(alpha / 2, self.reference.dfs) * self._enlargement
            margin = np.fmax.reduce(critical) * self.errors
        gaps = np.outer(margin, [-1, 1])
        if self.shift is not None:
            gaps = feasible_gaps(self.shift, margin, self.sides)
        limits = self.values[:, None] + gaps
        if self.ratios:
            with np.errstate(over="ignore"):
                limits = self.values[:, None] * np.exp(gaps / self.values[:, None])
        for row, test in (self.own or {}).items():
            limits[row] = test.limits(alpha)
        return limits

    def columns(self, alpha: float) -> Array:
        """Return value, error, statistic, p-value and limits, side by side."""
        parts = [self.values, self.errors, self.statistics, self.pvalues]
        return np.column_stack([*parts, self.limits(alpha)])

    @property
    def untested(self) -> list[int]:
        """The rows that have `NoTest`."""
        return [j for j, test in (self.own or {}).items() if isinstance(test, NoTest)]

    @property
    def _enlargement(self) -> Array:
        """The ``reference``'s errors over the standard errors that are finite."""
        assert self.reference is not None
        usual = np.isfinite(self.errors) & (self.errors > 0)
        return np.where(
            usual, self.reference.errors / np.where(usual, self.errors, 1), 1
        )
