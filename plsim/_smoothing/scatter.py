"""A response against an index, and the criterion that judges a smooth of it."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial

import numpy as np

from plsim import _passes
from plsim._arrays import sum_of_squares, weighted_mean
from plsim._smoothing.dependence import Dependence
from plsim._smoothing.grid import Bins, Windows, pilot_width
from plsim._smoothing.smoother import Smoother
from plsim._typing import Array, IntArray

STRAIGHT = 1e5  # a width at which the curve is a line to ten digits
# Widths as shares of the pilot's. The first is narrow enough to leave only noise in
# the residuals, and the second too narrow for any rule to want.
NARROW, _POOLING = 1 / 4, 1 / 32
# The squared smoothing bias allowed in E[z | index], as a share of z's variance. A
# bend that the criterion misses then biases beta by half a standard error at most.
UNRESOLVED = 0.03
_MANY_ROWS = 20_000


def information_criterion(
    rss: float, edf: float, nobs: float, cost: float, scale: float | None = None
) -> float:
    """Return minus twice the log-likelihood, plus ``cost`` per degree of freedom.

    An unknown scale brings the small-sample factor of Hurvich, Simonoff and Tsai.
    """
    if scale is not None:
        return rss / scale + cost * edf
    spare = max(nobs - edf - 2, 1e-3)
    return nobs * np.log(max(rss, 1e-300)) + cost * (edf + 1) * nobs / spare


@dataclass(frozen=True)
class Scatter:
    """A response to be smoothed along an index.

    ``n_params`` coefficients and ``n_absorbed`` fixed effects were fitted to make it,
    on ``columns`` of which those from ``n_index`` on are linear. ``folds`` returns the
    share of each row that each fold holds out. Where the linear columns are not all
    there and whitened, ``linear_fit`` regresses any columns on them.
    """

    index: Array
    response: Array
    weights: Array
    counts: Array
    windows: Windows
    dependence: Dependence
    columns: Array
    n_index: int
    n_params: float
    folds: Callable[[], Array]
    n_absorbed: float = 0.0
    linear_fit: Callable[[Array], Array] | None = None

    def by_group(self) -> Iterator[Scatter]:
        """Yield each group's own scatter plot."""
        if self.windows.groups is None:
            yield self
            return
        for rows in self.windows.members():
            share = float(self.counts[rows].sum()) / self.nobs
            yield Scatter(
                self.index[rows],
                self.response[rows],
                self.weights[rows],
                self.counts[rows],
                replace(self.windows.take(rows), groups=None, n_groups=1),
                self.dependence.among(rows, len(self.index)),
                self.columns[rows],
                self.n_index,
                self.n_params * share,
                lambda rows=rows: self.folds()[:, rows],  # type: ignore[misc]
                self.n_absorbed * share,
                self.linear_fit and partial(self._fit_among, rows),
            )

    def _fit_among(self, rows: IntArray | slice, values: Array) -> Array:
        assert self.linear_fit is not None
        whole = np.zeros((len(self.index), values.shape[1]))
        whole[rows] = values
        return self.linear_fit(whole)[rows]

    @cached_property
    def nobs(self) -> float:
        """The number of observations."""
        return float(self.counts.sum())

    @property
    def effective_nobs(self) -> float:
        """The number of independent observations that the rows are worth."""
        return max(self.nobs / self.dependence.design_effect, 1.0)

    @property
    def pilot_width(self) -> float:
        """The `pilot_width` for these rows."""
        return pilot_width(self.effective_nobs)

    def smoother(self, width: float) -> Smoother:
        """Return the smoother of a given width."""
        return Smoother(self.windows.grid(self.index, np.array([width])), self.weights)

    @cached_property
    def criterion(self) -> Criterion:
        """The criterion for smoothing the response."""
        return Criterion(self, self.response, self.n_params)

    @cached_property
    def linear_criterion(self) -> Criterion | None:
        """The criterion for the combination of linear columns that is most curved.

        It is None if the curvature explains less than `UNRESOLVED` of the variance.
        """
        columns, first, pool = self.columns, self.n_index, self.pool
        n_linear = columns.shape[1] - first
        if not (n_linear or self.n_absorbed):
            return None
        line, curve = map(pool.smoother, (STRAIGHT, NARROW * self.pilot_width))
        if self.linear_fit is not None:
            columns, first = self._most_curved(line, curve), 0
        if columns.shape[1] == first:
            return None
        means = pool.means(columns, first)
        off_line, off_curve = line.detrend(means), curve.detrend(means)
        bends = _passes.gram(off_line - off_curve, pool.mass)
        mixture = np.linalg.eigh(bends)[1][:, -1].copy()
        column = _passes.combine(columns, first, mixture)
        whole, of_line, of_curve = (
            sum_of_squares(x @ mixture, pool.mass) for x in (means, off_line, off_curve)
        )
        within_bins = sum_of_squares(column, self.weights) - whole
        if of_line - of_curve < UNRESOLVED * within_bins:
            return None
        return Criterion(self, column, n_linear - 1)

    def _most_curved(self, line: Smoother, curve: Smoother) -> Array:
        """Return a few whitened combinations of the linear columns, the most curved.

        They are the fits of the bends that a curve can have, or with many rows of the
        few broadest.
        """
        assert self.linear_fit is not None
        pool, size = self.pool, len(self.pool.mass)
        if len(self.index) > _MANY_ROWS:
            shares = (np.cumsum(pool.mass) - pool.mass / 2) / pool.mass.sum()
            bends = line.detrend(np.cos(np.pi * np.outer(shares, [2, 3, 4, 5])))
        else:
            # Twice as many waves as the curve has degrees of freedom span its bends.
            passed = np.cumsum(leverage := curve.leverage())
            shares, count = (passed - leverage / 2) / passed[-1], 2 * passed[-1] + 10
            waves = np.cos(np.pi * np.outer(shares, np.arange(min(count, size))))
            roots = np.sqrt(pool.mass)[:, None]
            each = np.linalg.qr(waves * roots)[0] / roots
            bends = line.detrend(each) - curve.detrend(each)
            values, vectors = np.linalg.eigh(_passes.gram(bends, pool.mass))
            bends = each @ vectors[:, values > 0.01]
        table = np.zeros((len(pool.held), bends.shape[1]))
        table[pool.held] = bends
        fits = self.linear_fit(pool.bins.at_rows(table))
        fits -= self.counts @ fits / self.nobs
        values, vectors = np.linalg.eigh(_passes.gram(fits, self.counts))
        kept = values > 1e-8 * values.max(initial=0.0)
        return fits @ (vectors[:, kept] / np.sqrt(values[kept]))

    @cached_property
    def pool(self) -> Pool:
        """The rows, merged in bins far narrower than any useful width."""
        return Pool(self)


class Pool:
    """The rows, pre-binned finely, so that many widths are cheap to try."""

    def __init__(self, scatter: Scatter) -> None:
        spacing = np.array([_POOLING * scatter.pilot_width])
        self.bins = Bins(*_passes.locate(scatter.index, spacing, None))
        self._weights = scatter.weights
        mass = self.bins.totals(scatter.weights)
        self.held = mass > 0
        self.mass = mass[self.held]
        self.index = self.means(scatter.index)
        windows = replace(scatter.windows.with_rows(self.totals), knots_per_width=6)
        index, mass = self.index, self.mass

        @cache
        def smoother(width: float) -> Smoother:
            return Smoother(windows.grid(index, np.array([width])), mass)

        self.smoother = smoother

    def totals(self, values: Array) -> Array:
        """Return the sums of a column, or of several, in each bin."""
        return self.bins.totals(values)[self.held]

    def means(self, values: Array, first: int = 0) -> Array:
        """Return each bin's weighted mean of a column, or of those from ``first``."""
        return (self.bins.sums(values, self._weights, first)[self.held].T / self.mass).T


class Criterion:
    """An information criterion that allows for heteroscedastic and dependent errors.

    The degrees of freedom are the trace of ``S`` times the errors' covariance, over
    their mean variance (Takeuchi 1976), and not the trace of ``S``. The covariance
    comes from the residuals of a narrow pilot fit, which are too small where that
    overfits. So the largest of the traces counts: for homoscedastic errors, for
    heteroscedastic ones, and for each form of dependence.
    """

    def __init__(self, scatter: Scatter, response: Array, n_params: float) -> None:
        pool, weights, dependence = scatter.pool, scatter.weights, scatter.dependence
        self._pool, self._nobs = pool, scatter.nobs
        charged = (n_params + scatter.n_absorbed) * dependence.design_effect
        self._n_params = min(charged, scatter.nobs / 2)
        residual = response - weighted_mean(response, weights)
        self._response = pool.means(residual)
        # Rounding errors must not choose the width of a perfect fit.
        rounding = 1e-14 * sum_of_squares(self._response, pool.mass) + 1e-300

        pilot = pool.smoother(NARROW * scatter.pilot_width)
        pool.bins.subtract(pilot.curve(self._response)(pool.bins.knots)[0], residual)
        rss = sum_of_squares(residual, weights) + rounding
        between = sum_of_squares(pilot.detrend(self._response), pool.mass)
        self._within = max(rss - between, rounding)
        self.total = self._within + sum_of_squares(self._response, pool.mass)
        scores = np.multiply(residual, weights, out=residual)
        scores /= np.sqrt(rss / scatter.nobs)
        variances = map(pool.totals, dependence.variances(scores, scatter.counts))
        self._variances = np.array([pool.mass, *variances])
        self._covariance = dependence.at_knots(pool.bins, pool.held, scores)
        self._known: dict[float, tuple[float, float]] = {}

    def terms(self, width: float) -> tuple[float, float]:
        """Return the residual sum of squares, and the degrees of freedom charged."""
        if width not in self._known:
            smoother = self._pool.smoother(width)
            rss, edf = smoother.terms(self._response, self._variances)
            if self._covariance is not None:
                edf = max(edf, smoother.trace_with(self._covariance))
            self._known[width] = self._within + rss, edf
        return self._known[width]

    def __call__(self, width: float, cost: float) -> float:
        """Return the criterion, at ``cost`` for each degree of freedom."""
        rss, edf = self.terms(width)
        return information_criterion(rss, edf + self._n_params, self._nobs, cost)
