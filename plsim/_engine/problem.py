"""The data of one fit, as whitened arrays."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from plsim import _passes
from plsim._arrays import rows_at_ranks, sum_of_squares, weighted_mean
from plsim._engine.controls import Controls
from plsim._engine.coordinates import MANY_DUMMIES
from plsim._engine.likelihood import Likelihood
from plsim._engine.linear import LeastSquares, LinearFit, fit_glm, least_squares
from plsim._smoothing.absorbed import Absorbed
from plsim._smoothing.backfitting import AbsorbingSmoother, Backfitting
from plsim._smoothing.bandwidth import FOLDS
from plsim._smoothing.dependence import Dependence
from plsim._smoothing.grid import Grid, Windows, pilot_width
from plsim._smoothing.smoother import Smoother
from plsim._typing import Array, IntArray


def is_wide(nobs: float, n_columns: int, n_groups: int) -> bool:
    """Say whether even straight links would leave fewer than two residuals."""
    return nobs < n_columns + 2 * n_groups + 1


@dataclass(frozen=True)
class Problem:
    """A response, its columns ``[x, z]``, and what weighs the rows.

    A row stands for ``counts`` observations, and ``weights`` is that times its
    variance weight. The ``trimming`` weights multiply a row's weight in the
    equations for the coefficients, and not in the smoother. Fixed effects are
    ``absorbed``, and ``controls`` describes the columns that come from a first stage.
    """

    y: Array
    columns: Array
    n_index: int
    weights: Array
    counts: Array
    windows: Windows
    likelihood: Likelihood = field(default_factory=Likelihood)
    offset: Array | None = None
    trimming: Array | None = None
    dependence: Dependence = field(default_factory=Dependence)
    absorbed: Absorbed | None = None
    controls: Controls | None = None
    within_fit: LeastSquares | None = None  # at the rows' own weights, if it is known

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
    def pilot_width(self) -> float:
        """A width at which noise alone leaves the link nearly straight."""
        return pilot_width(self.effective_nobs)

    @property
    def n_params(self) -> int:
        """The number of free coefficients."""
        return self.columns.shape[1] - 1

    @property
    def wide(self) -> bool:
        """Whether there are too many columns for a unique fit."""
        return is_wide(self.nobs, self.columns.shape[1], self.windows.n_groups)

    @cached_property
    def sparse(self) -> bool:
        """Whether the columns are many and mostly zeros, as dummies are."""
        if self.columns.shape[1] < MANY_DUMMIES:
            return False
        some = self.columns[:: len(self.y) // 50 + 1]
        return bool(4 * np.count_nonzero(some) < some.size)

    def distances(self, index_only: bool = False) -> Array:
        """Return each row's squared distance from the centre."""
        n_columns = self.n_index if index_only else self.columns.shape[1]
        return _passes.row_squares(self.columns, n_columns)

    @cached_property
    def nested(self) -> LinearFit:
        """The GLM that the model nests."""
        return self.glm(tol=1.0)

    def glm(self, first: int = 0, tol: float = 1e-2) -> LinearFit:
        """Fit the GLM on the columns from ``first`` on, to ``tol`` standard errors."""
        regression = partial(self.regression, first=first)
        data = self.y, self.weights, self.nobs, self.offset
        return fit_glm(self.likelihood, *data, regression, tol)

    def regression(self, weights: Array, first: int = 0) -> LeastSquares:
        """Return the weighted regression on the columns from ``first`` on."""
        if self.absorbed is not None and weights is self.weights and not first:
            return self._within
        groups = self.windows.groups
        return least_squares(self.columns, groups, self.absorbed, weights, first)

    @cached_property
    def _within(self) -> LeastSquares:
        known = self.within_fit
        if known is not None and known.weights is self.weights:
            return known
        return least_squares(self.columns, None, self.absorbed, self.weights)

    def absorbing(self, absorbed: Absorbed | None) -> Problem:
        """Return the problem with any fixed effects."""
        if absorbed is None:
            return self
        fit = least_squares(self.columns, None, absorbed, self.weights)
        # Each knot is an unknown in the equations for the effects, so use fewer.
        windows = replace(self.windows, knots_per_width=6)
        return replace(self, absorbed=absorbed, within_fit=fit, windows=windows)

    @property
    def varying_columns(self) -> Array:
        """The columns, less any fixed effects."""
        return self.columns if self.absorbed is None else self._within.columns

    @property
    def n_absorbed(self) -> int:
        """The degrees of freedom of the fixed effects."""
        return 0 if self.absorbed is None else self.absorbed.df

    def within(self, values: Array, weights: Array) -> Array:
        """Return what any fixed effects leave of a column, or of several."""
        if (absorbed := self.absorbed) is None:
            return values
        table = Backfitting(absorbed, weights).solve(absorbed.sums(values, weights))
        return absorbed.add(table, np.array(values, order="C"), -1.0)

    def smoother(self, grid: Grid, weights: Array) -> Smoother:
        """Return the smoother on a grid, which also fits any fixed effects."""
        if self.absorbed is None:
            return Smoother(grid, weights)
        return AbsorbingSmoother(grid, weights, self.absorbed, self.counts)

    def with_effects_fixed(self) -> Problem:
        """Return the problem in which the GLM's fixed effects are an offset."""
        if self.absorbed is None:
            return self
        linear = self.nested
        offset = linear.predictor - _passes.combine(self.columns, 0, linear.slopes)
        return replace(
            self, offset=offset, absorbed=None, controls=None, within_fit=None
        )

    def with_first_stage_refitted(self) -> Problem:
        """Return the problem whose controls are estimated from its own rows."""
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

    def parts(self, theta: Array, beta: Array) -> tuple[Array, Array]:
        """Return `index` and `linear_part` from one pass over the columns."""
        index, linear = _passes.combine_parts(self.columns, theta, beta)
        if self.offset is not None:
            linear += self.offset
        return index, linear

    def first_guess(self) -> Array:
        """Return a linear predictor from which scoring can start."""
        return self.likelihood.first_guess(self.y, self.weights)

    def working(self, predictor: Array) -> tuple[Array, Array]:
        """Return the working residual and working weights at a linear predictor."""
        return self.likelihood.working(self.y, predictor, self.weights)

    def deviance(self, predictor: Array) -> float:
        """Return the deviance of all rows at a linear predictor."""
        return self.likelihood.deviance(self.y, predictor, self.weights)

    def trimmed(self, weights: Array) -> Array:
        """Return weights as they enter the equations for the coefficients."""
        return weights if self.trimming is None else weights * self.trimming

    @cached_property
    def equation_weights(self) -> Array:
        """The rows' own weights, `trimmed`."""
        return self.trimmed(self.weights)

    def widths(self, width: float) -> Array:
        """Give every group the same width."""
        return np.full(self.windows.n_groups, width)

    def with_response(self, y: Array) -> Problem:
        """Return the problem with other outcomes."""
        support = self.likelihood.outcomes(y, self.weights, self.counts)
        return replace(self, y=y, windows=replace(self.windows, support=support))

    def least_squares(self, response: Array, weights: Array) -> Problem:
        """Return the weighted least-squares problem of a working response."""
        return replace(
            self, y=response, weights=weights, likelihood=Likelihood(), offset=None
        )

    def repeated(self, repeats: Array) -> Problem:
        """Return the problem in which each row occurs ``repeats`` times as often."""
        rows = np.flatnonzero(repeats)
        return self._take(rows, repeats[rows])

    def reweighted(self, factors: Array) -> Problem:
        """Return the problem with each row's weight multiplied, but not its count."""
        rows = np.flatnonzero(factors)
        taken = self._take(rows, factors[rows])
        return replace(taken, counts=self.counts[rows], windows=self.windows.take(rows))

    def holding_out(self, share: Array) -> Problem:
        """Return the problem in which a share of each row is predicted, not fitted."""
        weights, windows = self.weights * (1 - share), self.windows.holding_out(share)
        return replace(self, weights=weights, windows=windows)

    def subsample(self, size: int) -> Problem:
        """Return about ``size`` observations, picked by their values alone."""
        if size >= self.nobs:
            return self
        rows, counts = self.spread_rows(size)
        sample = self.with_effects_fixed()._take(rows, counts / self.counts[rows])
        return sample.with_dependence(self.dependence.thinned(size / self.nobs))

    def with_dependence(self, dependence: Dependence) -> Problem:
        """Return the problem with a dependence, and the windows that a rule needs."""
        observations = (
            self.counts
            if dependence.design_effect == 1
            else self.counts / dependence.design_effect
        )
        windows = replace(self.windows, observations=observations)
        new = replace(self, dependence=dependence, windows=windows)
        if "nested" in vars(self):  # it is the same, and took a pass over the rows
            vars(new)["nested"] = self.nested
        return new

    def spread_rows(self, size: int) -> tuple[IntArray, Array]:
        """Pick ``size`` observations evenly; return their rows and counts."""
        if size >= self.nobs:
            return np.arange(len(self.y)), self.counts
        picks = self.ranked_rows(size)
        firsts = np.flatnonzero(np.diff(picks, prepend=-1))
        return picks[firsts], np.diff(firsts, append=size).astype(float)

    def ranked_rows(self, size: int) -> IntArray:
        """Return ``size`` rows, evenly spaced in an order that their values set."""
        # An irrational jitter keeps the stride out of step with any pairs of rows.
        steps = np.arange(size)
        ranks = (steps + 0.25 + steps * np.sqrt(2) % 0.5) * self.nobs / size
        return rows_at_ranks(self._sort_key(), self.counts, ranks)

    def folds(self) -> Array:
        """Deal the observations out to folds; return each fold's share of each row."""
        order = np.argsort(self._sort_key())
        passed = np.cumsum(self.counts[order])
        dealt = np.ceil((passed - np.arange(FOLDS)[:, None]) / FOLDS)
        shares = np.empty_like(dealt)
        shares[:, order] = np.diff(dealt, prepend=0.0) / self.counts[order]
        return shares

    def _sort_key(self) -> Array:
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

    def _take(self, rows: IntArray, repeats: Array) -> Problem:
        return replace(
            self,
            y=self.y[rows],
            columns=self.columns[rows],
            weights=self.weights[rows] * repeats,
            counts=np.round(self.counts[rows] * repeats),
            windows=self.windows.take(rows, repeats),
            offset=None if self.offset is None else self.offset[rows],
            trimming=None if self.trimming is None else self.trimming[rows],
            dependence=self.dependence.among(rows, len(self.y)),
            absorbed=self.absorbed and self.absorbed.take(rows),
            controls=self.controls and self.controls.take(rows, repeats),
            within_fit=None,
        )
