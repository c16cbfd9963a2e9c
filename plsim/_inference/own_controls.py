"""The error of a prediction, whose row's own controls are estimates too.

The predictor's error is ``a + b``. The second stage gives ``a``, whose variance an
`Uncertainty` knows, and the row's controls give ``b``. Each is a combination of a few
quantities that all rows share, so the rest, ``cov(2 a + b, b)``, is cheap for any
number of rows. The two parts often nearly cancel.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np
from scipy import linalg

from plsim._arrays import row_blocks
from plsim._inference.covariance import Covariance
from plsim._inference.fitted import Fitted
from plsim._inference.margins import parts_of
from plsim._inference.scores import Errors
from plsim._inference.uncertainty import Functional, Uncertainty
from plsim._linear.absorbed import Absorbed
from plsim._linear.backfitting import Backfitting
from plsim._linear.controls import Controls, StageRows
from plsim._typing import Array, IntArray

_N_POINTS = 10  # of a curve, between which its covariances with b are interpolated
_N_PARTS = 8  # of the rows, whose loadings are held at once
_MOST_WORK = 2e8  # the rows times the square of the number of levels
_BLOCK_SIZE, _LEAST_BLOCK = 500_000, 3  # numbers, and quantities, on each side


@dataclass(frozen=True)
class Predicted:
    """Some rows, as the model and as its first stage see them."""

    exog: Array
    groups: IntArray | None
    levels: Absorbed | None
    stage: StageRows

    def take(self, rows: slice | IntArray) -> Predicted:
        """Return some of the rows."""
        groups = None if self.groups is None else self.groups[rows]
        levels = self.levels and self.levels.take(rows)
        return Predicted(self.exog[rows], groups, levels, self.stage.take(rows))


@dataclass(frozen=True, eq=False)
class OwnControls:
    """The errors of predictions from a fit to the ``known`` rows.

    The shared quantities of ``a`` are the curves at some points, the coefficients and
    the intercepts. Those of ``b`` are the first stages' slopes and intercepts.

    With very many fixed effects, the first stages' effects are left out of both, since
    they cancel. All that stays of them is due to a row's own rates differing from
    those of its levels, and for that the controls are taken to have an even variance.
    """

    fitted: Fitted
    covariance: Covariance
    errors: Errors
    uncertainty: Uncertainty
    known: Predicted

    def of_rows(self, rows: Predicted, arguments: Array) -> Array:
        """Return the error of each row's predictor."""
        error = self._error
        known = error.of_rows(rows.exog, arguments, rows.groups, rows.levels) ** 2
        if not len(known):
            return known
        size = self._size + len(self._controls.loadings) * self._of_first.shape[1]
        # Two ways of clustering can give a alone a negative variance, which is lost.
        lost = np.isnan(known) & (not self._many)
        first = 0 if lost.any() else self._size
        variances = np.empty((3, len(known)))
        if len(known) <= size - self._size and first:
            a, b = self._loadings(rows)
            variances[1:] = [np.diag(self._between(x, b)) for x in (a, b)]
        else:
            joint = self._between(np.eye(size), np.eye(size)[first:])
            for block in row_blocks(len(known), size):
                a, b = self._loadings(rows.take(block))
                variances[:, block] = [
                    (x @ joint * y[:, first:]).sum(axis=1)
                    for x, y in ((a, a), (a, b), (b, b))
                ]
        known, (shared, own) = np.where(lost, variances[0], known), variances[1:]
        if not self.covariance.can_be_negative:  # interpolation may break this bound
            shared = np.maximum(shared, -np.sqrt(np.abs(known * own)))
        variance = known + 2 * shared + own
        return error.root(variance + self._uneven(rows) if self._many else variance)

    @property
    def _controls(self) -> Controls:
        assert self.fitted.sample.controls is not None
        return self.fitted.sample.controls

    @cached_property
    def _many(self) -> bool:
        absorbed, n_rows = self._controls.absorbed, len(self.known.exog)
        return absorbed is not None and n_rows * absorbed.n_levels**2 > _MOST_WORK

    @cached_property
    def _error(self) -> Uncertainty:
        if not self._many:
            return self.uncertainty
        assert self.errors.first_stage is not None
        stage = replace(self.errors.first_stage, slopes_only=True)
        errors = replace(self.errors, first_stage=stage)
        return self.fitted.uncertainty(self.covariance, errors)

    def _dummies(self, rows: Predicted) -> Array:
        if self._many:
            return np.zeros((len(rows.exog), 0))
        return self._controls.dummies(rows.stage)

    @cached_property
    def _of_first(self) -> Array:
        """The rows' influence on a first stage's slopes and intercepts."""
        regression, dummies = self._controls.regression, self._dummies(self.known)
        root = np.sqrt(regression.weights @ dummies**2) + 1e-150
        dummies /= root
        gram = dummies.T * regression.weights @ dummies
        parts = [
            regression.centred() @ np.linalg.inv(regression.gram),
            dummies @ (np.linalg.pinv(gram, 1e-10, hermitian=True) / root),
        ]
        return np.hstack(parts) * regression.weights[:, None]

    @cached_property
    def _of_second(self) -> Functional:
        """The shared quantities of ``a``."""
        error, maps, heights = self._error, self.fitted.coordinates, []
        for k, (term, ranges) in enumerate(
            zip(maps.curves, self.fitted.ranges, strict=True)
        ):
            points = np.linspace(ranges[:, 0], ranges[:, 1], _N_POINTS).T.ravel()
            groups = np.arange(len(points)) // _N_POINTS if term.by else None
            link = error.heights(k, points, groups)
            heights.append(np.array([link.by_curve(x) for x in np.eye(len(points))]))
        levels, n_slopes = self.known.levels, self._controls.instruments.shape[1]
        sums = [np.zeros(len(self.known.exog)), *self._of_first.T[n_slopes:]]
        intercepts = np.array([error.by_intercepts(x, levels) for x in sums])[1:]
        both = linalg.block_diag(*heights, intercepts, maps.both_maps)
        by_curve, by_coefficient = np.hsplit(
            both, [len(both.T) - len(maps.both_maps.T)]
        )
        return Functional(by_curve, by_coefficient)

    @property
    def _size(self) -> int:
        return len(self._of_second.by_curve)

    def _direct(self, rows: Predicted) -> tuple[Array, Array]:
        """Return each row's loadings on `_of_second`, and its rates in the controls."""
        fitted, maps, exog = self.fitted, self.fitted.coordinates, rows.exog
        parts = parts_of(exog, maps.centre, maps.slopes(fitted.theta, fitted.beta))
        by_column, heights, slopes = (exog - maps.centre)[:, maps.columns], [], []
        for k, axis in enumerate(maps.axes):
            term, own = axis.term, axis.term.own_groups(rows.groups)
            factor: Array = np.ones(len(exog))
            if term.modifier is not None:
                factor = exog[:, term.modifier]
            heights.append(_hats(parts[k], own, fitted.ranges[k]) * factor[:, None])
            if term.is_index:
                slopes.append(fitted.curve_at(k, parts[k], own)[1] * factor)
                by_column[:, axis.rows] *= slopes[-1][:, None]
        slope = slopes[0] if slopes else np.zeros(len(exog))
        rates = self._controls.rates(fitted.theta, fitted.beta, slope)
        return np.hstack([*heights, self._dummies(rows), by_column]), rates

    def _loadings(self, rows: Predicted) -> tuple[Array, Array]:
        """Return how each row's ``a`` and ``b`` combine all the quantities."""
        second, rates = self._direct(rows)
        if self._many:  # the fixed effects take up what the levels have in common
            second -= rows.stage.effects(self._level_means[0])
        first = np.hstack([self._controls.centred(rows.stage), self._dummies(rows)])
        a = np.hstack([second, *[0 * first] * rates.shape[1]])
        return a, np.hstack([0 * second, *(-x[:, None] * first for x in rates.T)])

    @cached_property
    def _level_means(self) -> list[Array]:
        """The fixed effects of the known rows' `_direct` loadings and rates."""
        absorbed, weights = self._controls.absorbed, self.errors.weights
        assert absorbed is not None
        sums = np.zeros((absorbed.n_levels, self._size + len(self._controls.loadings)))
        for rows in np.array_split(np.arange(len(weights)), _N_PARTS):
            both = np.hstack(self._direct(self.known.take(rows)))
            sums += absorbed.take(rows).sums(both, weights[rows])
        return np.hsplit(Backfitting(absorbed, weights).solve(sums), [self._size])

    def _uneven(self, rows: Predicted) -> Array:
        """Return the variance that is left of the first stages' many fixed effects."""
        controls, variance = self._controls, np.empty(len(rows.exog))
        assert controls.absorbed is not None
        spread = controls.spread(self.errors.df_resid)
        inverse = 1 / (controls.absorbed.masses(controls.weights) + 1e-300)
        for block in row_blocks(len(variance), self._size):
            some = rows.take(block)
            gaps = self._direct(some)[1] - some.stage.effects(self._level_means[1])
            variance[block] = (gaps @ spread * gaps).sum(axis=1)
        return variance * rows.stage.levels.variances(inverse)

    def _between(self, left: Array, right: Array) -> Array:
        """Return the covariances of some mixtures of the quantities with others."""
        basis, first = self._of_second, self._of_first
        width = max(_BLOCK_SIZE // len(first), _LEAST_BLOCK)
        matrix = np.empty((len(left), len(right)))
        for i, j in product(range(0, len(left), width), range(0, len(right), width)):
            some = left[i : i + width]
            a, b = np.hsplit(np.vstack([some, right[j : j + width]]), [self._size])
            by_control = [
                -first @ x.T for x in np.hsplit(b, b.shape[1] // len(first.T))
            ]
            functional = Functional(
                a @ basis.by_curve, a @ basis.by_coefficient, by_control
            )
            both = self._error.covariance(functional, None)
            matrix[i : i + width, j : j + width] = both[: len(some), len(some) :]
        return matrix


def _hats(argument: Array, groups: IntArray | None, ranges: Array) -> Array:
    """Return the weights that interpolate between each group's points, or go beyond."""
    groups = np.zeros(len(argument), np.intp) if groups is None else groups
    low, high = ranges[groups].T
    place = (argument - low) / np.where(high > low, high - low, 1) * (_N_POINTS - 1)
    left = np.clip(place, 0, _N_POINTS - 2).astype(np.intp)
    hats = np.zeros((len(argument), len(ranges) * _N_POINTS))
    rows, columns = np.arange(len(argument)), groups * _N_POINTS + left
    hats[rows, columns], hats[rows, columns + 1] = 1 - (place - left), place - left
    return hats
