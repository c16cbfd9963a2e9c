"""The error of the curve, and of anything computed from it.

Smoothing the residuals once more and adding them back ("twicing") removes the leading
smoothing bias, and so measures it. A standard error here is a root mean squared error:
that bias, and the variance of the corrected curve, which allows for the bias being
estimated (Calonico, Cattaneo and Farrell 2018). Both are taken at the curve's own
width, and the coefficients' error is carried along.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import sparse

from plsim._arrays import for_row_blocks
from plsim._inference.covariance import Covariance
from plsim._inference.scores import Errors, Matrix
from plsim._inference.uncertainty import Functional, Heights, Uncertainty
from plsim._linear.absorbed import Absorbed
from plsim._local_linear.heights import LinkHeights
from plsim._local_linear.knot_sums import KnotSums, squares
from plsim._local_linear.link_fit import LinkFit
from plsim._smoothing.bandwidth import TOP_WIDTH, best_width
from plsim._smoothing.grid import Bins
from plsim._smoothing.smoother import Smoother
from plsim._typing import Array, IntArray

_LEAST_BEND = 3.0  # a width that leaves a bend about half a degree of freedom


class LinkError(Uncertainty):
    """The bias-corrected curve, and the joint error of curve and coefficients."""

    def __init__(self, fitted: Any, covariance: Covariance, errors: Errors) -> None:
        self.fit = fit = _allowing_for_bend(fitted)
        self._fitted, self._influence = fitted, fitted.influence(covariance.robust)[0]
        self._covariance, self._errors = covariance, errors
        self._shift = fitted.misspecification if covariance.robust else None
        self._groups = fit.smoother.grid.by_knot(np.arange(len(fit.width)))
        # A sandwich has the observed information for its bread.
        smoother = (fit.observed if covariance.robust else fit).smoother
        self._operator, self._weights = _twicing(smoother), smoother.weights
        corrected = fit.curve.value + fit.smoother.trend(fit.residual)
        self.curve = replace(fit.curve, value=corrected)

    @cached_property
    def _sensitivity(self) -> Array:
        """Minus the derivative of the heights and the slopes in the coefficients."""
        smoother = self.fit.smoother
        same = smoother.weights is self._weights
        return (self._operator if same else _twicing(smoother)) @ self._gradient_sums()

    def _gradient_sums(self) -> Array:
        """Return what the coefficients take from the sums at the knots."""
        if self._shift is None:
            return self.fit.gradient_sums
        shift = self._shift.shift_at(self.fit.curve.knots, self._groups)
        return self.fit.gradient_sums - self.fit.smoother.squares(shift)

    @cached_property
    def _following(self) -> Array:
        """Minus the derivative of any fixed effects in the coefficients."""
        return self._influence[:0]

    @cached_property
    def _joint_sensitivity(self) -> Array:
        """The `_sensitivity` to all coefficients of the `_joint` covariance."""
        return self._sensitivity

    def _on_sums(self, by_sums: Array, by_levels: Array | float = 0.0) -> Array:
        """Return the rows' influence on some quantities, at given coefficients.

        Those depend on the sums at the knots, and perhaps on any fixed effects.
        """
        influence = self.fit.smoother.grid.at_rows(by_sums)
        influence *= self._errors.weights[:, None]
        return influence

    def influence(self, functional: Functional) -> tuple[Array, Array]:
        by_curve, by_levels = np.hsplit(functional.by_curve, [2 * len(self._groups)])
        influence = self._on_sums(self._operator.T @ by_curve.T, by_levels.T)
        net = functional.by_coefficient - by_curve @ self._sensitivity
        net = (net - by_levels @ self._following).T

        def add_coefficients(rows: slice) -> None:
            influence[rows] += self._influence[rows] @ net

        for_row_blocks(add_coefficients, *influence.shape)
        return influence, influence[:0]

    def heights(self, k: int, index: Array, groups: IntArray | None) -> Heights:
        return LinkHeights(self._fitted.curve, self.curve, index, groups)

    def of_rows(
        self,
        exog: Array,
        parts: Array,
        groups: IntArray | None,
        levels: Absorbed | None,
    ) -> Array:
        fitted, of_levels = self._fitted, np.zeros(len(exog))
        slope = fitted.curve(parts[0], groups)[1]

        def gradient(rows: slice) -> Array:
            columns = fitted.coordinates.whiten(exog[rows])
            columns[:, : len(fitted.theta)] *= slope[rows, None]
            if levels is not None:
                columns, of_levels[rows] = self._with_levels(columns, levels.take(rows))
            return columns

        errors = self._at_points(parts[0], groups, gradient)
        return errors if levels is None else np.sqrt(errors**2 + of_levels)

    def of_curve(self, points: Functional, index: Array, groups: IntArray) -> Array:
        return self._at_points(index, groups, self._padded(points).__getitem__)

    def _with_levels(
        self, gradient: Array, levels: Absorbed
    ) -> tuple[Array, Array | float]:
        """Extend a gradient to the fixed effects; return their remaining variance."""
        raise NotImplementedError

    def reading(self, k: int, index: Array, groups: IntArray | None) -> Matrix:
        bins, beyond = self.curve.place(index, groups)
        rows = bins.matrix()
        both = sparse.hstack([rows, rows.multiply(beyond[:, None])], format="csr")
        return sparse.csr_array(both)

    def _at_points(
        self, index: Array, groups: IntArray | None, direct: Callable[[slice], Array]
    ) -> Array:
        """Return the error of the curve at many points, or NaN where it has none.

        ``direct`` gives the `Functional.by_coefficient` of some of the points.
        """
        bins, beyond = self.curve.place(index, groups)
        _, between, of_coefficients = self._joint
        variance = self._own_error(bins, beyond, groups)
        # Where smoothing lowers the curve's error, its covariances must follow.
        between = between * np.tile(np.sqrt(self._lowered), 2)[:, None]

        table = np.hstack([self._joint_sensitivity, 2 * between])
        of_heights, of_slopes = np.split(table, 2)

        def add_coefficients(rows: slice) -> None:
            some = bins.take(rows)
            both = some.at_rows(of_heights)
            if beyond[rows].any():
                both += beyond[rows, None] * some.at_rows(of_slopes)
            change, shared = np.hsplit(both, 2)
            net = direct(rows) - change
            variance[rows] += np.einsum("ij,ij->i", net @ of_coefficients + shared, net)

        for_row_blocks(add_coefficients, len(index), len(of_coefficients))
        return self.root(variance)

    def of_gaps(self, gaps: Functional, index: Array, groups: tuple[int, int]) -> Array:
        at_knots = self._joint[0].diagonal()[: len(self._groups)]
        table = np.column_stack([at_knots, self._smoothed(at_knots, at_knots)])
        both, biases = np.zeros((len(index), 2)), []
        for own in (np.full(len(index), group) for group in groups):
            both += self.curve.place(index, own)[0].at_rows(table)
            biases.append(self._fitted.curve(index, own)[0] - self.curve(index, own)[0])
        (raw, even), variance = both.T, self.paired(gaps, gaps)
        # The whole may be less than the curves' part, so it falls only in proportion.
        variance += np.maximum(
            even - raw,
            np.abs(variance) * (np.minimum(even / (np.abs(raw) + 1e-300), 1) - 1),
        )
        return self.root(variance + (biases[1] - biases[0]) ** 2)

    def _padded(self, functional: Functional) -> Array:
        direct, size = functional.by_coefficient, self._joint_sensitivity.shape[1]
        return np.pad(direct, ((0, 0), (0, size - direct.shape[1])))

    def _net(self, functional: Functional) -> Array:
        """Return the derivative in the coefficients, as the curve adapts to them."""
        return self._padded(functional) - functional.by_curve @ self._joint_sensitivity

    def paired(self, left: Functional, right: Functional) -> Array:
        of_curve, between, of_coefficients = self._joint
        a, b, c, d = left.by_curve, right.by_curve, self._net(left), self._net(right)
        return (
            np.ravel(b.multiply(a @ of_curve).sum(axis=1))
            + ((a @ between + c @ of_coefficients) * d).sum(axis=1)
            + ((b @ between) * c).sum(axis=1)
        )

    @cached_property
    def _joint(self) -> tuple[Matrix, Array, Array]:
        """The covariance's blocks: curve at fixed coefficients, cross, coefficients."""
        operator = self._operator
        sums = KnotSums(
            self.fit.smoother, self._joint_influence(), self._covariance, self._errors
        )
        if self._has_dense_part:
            of_sums, between, rest = sums.joint_with_dense_part(operator, self._on_sums)
        else:
            of_sums, between, rest = sums.joint()
        of_curve = sparse.csr_array(operator @ of_sums @ operator.T)
        return of_curve, operator @ between, rest

    def _joint_influence(self) -> Array:
        """Return the influence on the coefficients of the `_joint` covariance."""
        return self._influence

    @property
    def _has_dense_part(self) -> bool:
        return self._errors.first_stage is not None

    def _own_error(self, bins: Bins, beyond: Array, groups: IntArray | None) -> Array:
        """Return the mean squared error of the curve at given coefficients."""
        of_curve, k, share = self._joint[0], len(bins.knots), bins.share
        variance, of_slope = np.split(of_curve.diagonal(), 2)
        # An interpolated height has less variance than the interpolated variances.
        dip = variance[:-1] + variance[1:] - 2 * of_curve.diagonal(1)[: k - 1]
        between = bins.at_rows(variance)
        error = between - share * (1 - share) * dip[bins.slot]
        error *= np.divide(
            bins.at_rows(self._at_knots),
            between,
            out=np.ones(len(error)),
            where=between > 0,
        )

        out = np.flatnonzero(beyond)
        end, distance = bins.slot[out] + (beyond[out] > 0), beyond[out]
        points = bins.knots[end] + distance, None if groups is None else groups[out]
        bias = self._fitted.curve(*points)[1] - self.curve.slope[end]
        growth = 2 * of_curve.diagonal(k)[end] + distance * (of_slope[end] + bias**2)
        error[out] += distance * growth
        return error

    @cached_property
    def _at_knots(self) -> Array:
        """The mean squared error at the knots."""
        knots = self.curve.knots
        variance = self._joint[0].diagonal()[: len(knots)]
        bias = self._fitted.curve(knots, self._groups)[0] - self.curve.value
        return self._smoothed(variance + bias**2, variance)

    @cached_property
    def _lowered(self) -> Array:
        """The share of each knot's own variance that `_at_knots` keeps."""
        variance = self._joint[0].diagonal()[: len(self._groups)]
        return np.where(
            variance > 0, self._at_knots / (np.abs(variance) + 1e-300), 1
        ).clip(0, 1)

    def _smoothed(self, error: Array, variance: Array) -> Array:
        """Smooth a squared error along the index, since its estimates are noisy."""
        smoother = self.fit.smoother
        if self.fit.width.min() > TOP_WIDTH or not (variance > 0).all():
            return np.where(variance < 0, variance, error)
        kernel = smoother.grid.kernel
        # Smooth only the ratio to the homoscedastic variance, which the design fixes.
        squares = replace(smoother.value, entries=smoother.value.entries**2)
        expected = squares.times(smoother.mass)
        ratio = error / expected
        for _ in range(2):
            ratio = kernel.times(ratio) / kernel.times(np.ones(len(error)))
        return ratio * expected


def _allowing_for_bend(fitted: Any) -> LinkFit:
    """Fit the curve at its own width, or narrower where it came out nearly straight.

    Such a curve may still bend, unless the user rules that out: at least a little, and
    as much as Akaike's criterion finds.
    """
    width = fitted.link_width
    if not fitted.options.by_rule and width.min() >= 2 * TOP_WIDTH:
        return fitted.drawn_at(width)
    fit = fitted.drawn_at(np.minimum(width, _LEAST_BEND))
    if width.max() <= _LEAST_BEND:
        return fit
    found = [
        best_width(partial(x.criterion, cost=2.0), own)
        for x, own in zip(fit.scatters, fit.width, strict=True)
    ]
    fit.release_scatters()
    width = np.where(width > _LEAST_BEND, found, width)
    return fit if np.array_equal(width, fit.width) else fitted.drawn_at(width)


def _twicing(smoother: Smoother) -> Matrix:
    """Return the map from sums at the knots to corrected heights, and to slopes."""
    once = smoother.value.matrix()
    twice = 2 * once - once @ squares(smoother.mass, smoother.overlap) @ once
    return sparse.csr_array(sparse.vstack([twice, smoother.slope.matrix()]))
