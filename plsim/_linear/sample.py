"""The rows of one fit, as whitened arrays."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import TypeVar

import numpy as np

from plsim import _passes
from plsim._arrays import rows_at_ranks, sum_of_squares, weighted_mean
from plsim._likelihoods.base import Likelihood
from plsim._likelihoods.glm import Normal
from plsim._linear.absorbed import Absorbed
from plsim._linear.backfitting import within
from plsim._linear.controls import Controls
from plsim._linear.least_squares import LeastSquares, LinearFit, fit_glm, least_squares
from plsim._smoothing.dependence import Dependence
from plsim._typing import Array, IntArray

S = TypeVar("S", bound="Sample")


def is_wide(nobs: float, n_columns: int, n_groups: int) -> bool:
    """Say whether even straight curves would leave fewer than two residuals."""
    return nobs < n_columns + 2 * n_groups + 1


@dataclass(frozen=True)
class Sample:
    """A response, its columns ``[x, z]``, and what weighs the rows.

    A row stands for ``counts`` observations, and ``weights`` is that times its
    variance weight. Each of the ``groups`` has its own intercept. Fixed effects are
    ``absorbed``, and ``controls`` describes the columns that come from a first stage.
    """

    likelihood: Likelihood
    columns: Array
    n_index: int
    weights: Array
    counts: Array
    groups: IntArray | None = None
    n_groups: int = 1
    offset: Array | None = None
    dependence: Dependence = field(default_factory=Dependence)
    absorbed: Absorbed | None = None
    controls: Controls | None = None
    within_fit: LeastSquares | None = None  # at the rows' own weights, if it is known

    @property
    def y(self) -> Array:
        """The response."""
        return self.likelihood.y

    @property
    def x(self) -> Array:
        """The index columns."""
        return self.columns[:, : self.n_index]

    @property
    def z(self) -> Array:
        """The linear columns."""
        return self.columns[:, self.n_index :]

    @cached_property
    def nobs(self) -> float:
        """The number of observations."""
        return float(self.counts.sum())

    @cached_property
    def squares(self) -> float:
        """The response's weighted sum of squares."""
        return sum_of_squares(self.y, self.weights)

    @property
    def effective_nobs(self) -> float:
        """The number of independent observations that the rows are worth."""
        return self.nobs / self.dependence.design_effect

    @property
    def wide(self) -> bool:
        """Whether there are too many columns for a unique fit."""
        return is_wide(self.nobs, self.columns.shape[1], self.n_groups)

    def distances(self, index_only: bool = False) -> Array:
        """Return each row's squared distance from the centre."""
        n_columns = self.n_index if index_only else self.columns.shape[1]
        return _passes.row_squares(self.columns, n_columns)

    @cached_property
    def nested(self) -> LinearFit:
        """The GLM that the model nests."""
        return self.glm(tol=1.0)

    def glm(
        self, first: int = 0, tol: float = 1e-2, start: LinearFit | None = None
    ) -> LinearFit:
        """Fit the GLM on the columns from ``first`` on, to ``tol`` standard errors."""
        regression = partial(self.regression, first=first)
        data = self.weights, self.nobs, self.offset
        return fit_glm(self.likelihood, *data, regression, tol, start)

    def regression(self, weights: Array, first: int = 0) -> LeastSquares:
        """Return the weighted regression on the columns from ``first`` on."""
        if self.absorbed is not None and weights is self.weights and not first:
            return self._within
        return least_squares(self.columns, self.groups, self.absorbed, weights, first)

    @cached_property
    def _within(self) -> LeastSquares:
        known = self.within_fit
        if known is not None and known.weights is self.weights:
            return known
        return least_squares(self.columns, None, self.absorbed, self.weights)

    @cached_property
    def linear_regression(self) -> LeastSquares:
        """The regression on the linear columns and any fixed effects."""
        return self.regression(self.weights, self.n_index)

    @property
    def n_absorbed(self) -> int:
        """The degrees of freedom of the fixed effects."""
        return 0 if self.absorbed is None else self.absorbed.df

    def within(self, values: Array, weights: Array) -> Array:
        """Return what any fixed effects leave of a column, or of several."""
        return within(self.absorbed, values, weights)

    def with_effects_fixed(self: S) -> S:
        """Return the sample in which the GLM's fixed effects are an offset."""
        if self.absorbed is None:
            return self
        linear = self.nested
        offset = linear.predictor - _passes.combine(self.columns, 0, linear.slopes)
        return replace(
            self, offset=offset, absorbed=None, controls=None, within_fit=None
        )

    def with_first_stage_refitted(self: S) -> S:
        """Return the sample whose controls are estimated from its own rows."""
        if (controls := self.controls) is None:
            return self
        change = controls.fitted(controls.residuals)
        return replace(
            self,
            columns=self.columns - change @ controls.loadings,
            within_fit=None,
            controls=replace(controls, residuals=controls.residuals - change),
        )

    def index(self, theta: Array) -> Array:
        """Return ``x theta``."""
        return _passes.combine(self.columns, 0, theta)

    def linear_part(self, beta: Array) -> Array:
        """Return ``z beta`` plus the offset."""
        part = _passes.combine(self.columns, self.n_index, beta)
        return part if self.offset is None else part + self.offset

    def working(self, predictor: Array) -> tuple[Array, Array]:
        """Return the working residual and working weights at a linear predictor."""
        return self.likelihood.working(predictor, self.weights)

    def deviance(self, predictor: Array) -> float:
        """Return the deviance of all rows at a linear predictor."""
        return self.likelihood.deviance(predictor, self.weights)

    def repeated(self: S, repeats: Array) -> S:
        """Return the sample in which each row occurs ``repeats`` times as often."""
        rows = np.flatnonzero(repeats)
        return self._take(rows, repeats[rows], repeats[rows])

    def subsample(self: S, size: int) -> S:
        """Return about ``size`` observations, picked by their values alone."""
        return self if size >= self.nobs else self.with_effects_fixed()._spread(size)

    def subsample_with_effects(self: S, size: int) -> S:
        """Return a subsample with its fixed effects free, if enough rows share them.

        It takes whole levels of the coarsest set that has many.
        """
        if (absorbed := self.absorbed) is None or size >= self.nobs:
            return self.subsample(size)
        sizes = [
            absorbed.spans[f].stop - absorbed.spans[f].start for f in absorbed.order
        ]
        if (j := np.searchsorted(sizes, size / 10)) == len(sizes):
            return self._spread(size)
        kept = absorbed.levels[:, j] * np.sqrt(2) % 1 < size / self.nobs
        some = self.repeated(1.0 * kept)
        if not kept.any() or some.n_absorbed > 0.6 * some.nobs:
            return self.subsample(size)
        some = replace(
            some,
            absorbed=absorbed.take(np.flatnonzero(kept)).compacted(),
            controls=None,
        )
        return some.with_dependence(replace(some.dependence, covariance=None))

    def _spread(self: S, size: int) -> S:
        rows, counts = self.spread_rows(size)
        repeats = counts / self.counts[rows]
        sample = self._take(rows, repeats, repeats)
        return sample.with_dependence(self.dependence.thinned(size / self.nobs))

    def spread_rows(self, size: int) -> tuple[IntArray, Array]:
        """Pick ``size`` observations evenly; return their rows and counts."""
        if size >= self.nobs:
            return np.arange(len(self.y)), self.counts
        picks = self.ranked_rows(size)
        firsts = np.flatnonzero(np.diff(picks, prepend=-1))
        return picks[firsts], np.diff(firsts, append=size).astype(float)

    def ranked_rows(self, size: int) -> IntArray:
        """Return ``size`` rows, evenly spaced in an order that their values set."""
        # This is systematic sampling. A fixed stride could always pick the same member
        # of paired rows, so shift each rank by an amount that never repeats.
        steps = np.arange(size)
        ranks = (steps + 0.25 + steps * np.sqrt(2) % 0.5) * self.nobs / size
        return rows_at_ranks(self.sort_key(), self.counts, ranks)

    def sort_key(self) -> Array:
        """Order the rows in a way that units, origins and positions cannot change."""
        y = self.y - weighted_mean(self.y, self.counts)
        y /= np.pi * np.sqrt(sum_of_squares(y, self.counts) / self.nobs) or 1.0
        # The distance from the centre, and terms that tell mirror-image rows apart.
        key = self.distances()
        key += y
        y *= self.counts
        slopes = _passes.column_sums(self.columns, y) * (np.pi / np.e / self.nobs)
        key += _passes.combine(self.columns, 0, slopes)
        return key

    def with_response(self: S, y: Array) -> S:
        """Return the sample with other outcomes."""
        return replace(self, likelihood=replace(self.likelihood, y=y))

    def least_squares(self: S, response: Array, weights: Array) -> S:
        """Return the weighted least-squares sample of a working response."""
        return replace(self, likelihood=Normal(response), weights=weights, offset=None)

    def reweighted(self: S, factors: Array) -> S:
        """Return the sample with each row's weight multiplied, but not its count."""
        rows = np.flatnonzero(factors)
        return self._take(rows, factors[rows], 1.0)

    def with_dependence(self: S, dependence: Dependence) -> S:
        """Return the sample whose rows may share their errors."""
        return replace(self, dependence=dependence)

    def _take(self: S, rows: IntArray, factors: Array, repeats: Array | float) -> S:
        """Take some rows, and multiply their weights and their counts."""
        return replace(
            self,
            likelihood=self.likelihood.take(rows, repeats),
            columns=self.columns[rows],
            weights=self.weights[rows] * factors,
            counts=np.round(self.counts[rows] * repeats),
            groups=None if self.groups is None else self.groups[rows],
            offset=None if self.offset is None else self.offset[rows],
            dependence=self.dependence.among(rows, len(self.y)),
            absorbed=self.absorbed and self.absorbed.take(rows),
            controls=self.controls and self.controls.take(rows, factors),
            within_fit=None,
        )
