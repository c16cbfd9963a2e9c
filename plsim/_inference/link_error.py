"""The sampling error of the link, and of anything computed from it.

Smoothing the residuals once more and adding them back ("twicing") removes the
leading smoothing bias. Intervals are centred on that corrected curve and use its
larger variance, in the manner of Calonico, Cattaneo and Farrell (2018). The
coefficients' own error is carried along.
"""

from dataclasses import dataclass

import numpy as np
from scipy import optimize, sparse, stats

from plsim._arrays import row_blocks
from plsim._inference.covariance import Covariance, Errors, Matrix
from plsim._inference.fitted import Fitted
from plsim._smoothing.curve import Curve
from plsim._typing import Array, IntArray


@dataclass(frozen=True)
class Functional:
    """Derivatives of some quantities, a row for each.

    ``by_curve`` is in the heights and then the slopes at the knots. ``by_coefficient``
    is in the whitened coefficients, with the curve held fixed.
    """

    by_curve: Matrix
    by_coefficient: Array


class LinkError:
    """The corrected curve, and the joint covariance of it and the coefficients."""

    def __init__(
        self,
        fitted: Fitted,
        influence: Array,
        covariance: Covariance,
        errors: Errors,
        by_rule: bool,
    ) -> None:
        problem, width = fitted.problem, fitted.link_width
        if by_rule:
            # The link's own rule narrows the window when noise looks like a wiggle,
            # and may pick a straight line by luck. Either would spoil the level.
            width = np.maximum(width, fitted.estimate.width)
            width = np.minimum(width, problem.pilot_width)
        self.fit = fit = fitted.link_at(width)
        grid, smoother = fit.smoother.grid, fit.smoother

        rows = grid.matrix()
        binning = rows.multiply(smoother.weights[:, None]).tocsr()
        once = smoother.value.matrix()
        twice = 2 * once - once @ (binning.T @ rows) @ once
        operator = sparse.vstack([twice, smoother.slope.matrix()], format="csr")
        heights, slopes = np.split(operator @ (binning.T @ fit.partial_residual()), 2)
        self.curve = Curve(grid.knots, grid.bounds, heights, slopes)
        gradient, terms = fit.gradient(), fitted.estimate.misspecification
        if terms is not None and covariance.kind != "nonrobust":
            gradient -= terms.shift_at(fitted.index, problem.windows.groups)
        self._pull = operator @ (binning.T @ gradient)

        scores = rows.multiply(errors.weights[:, None])
        sources = sparse.hstack([scores, sparse.csr_array(influence)], "csr")
        joint = sparse.csr_array(covariance(sparse.csr_array(sources), errors))
        k = len(grid.knots)
        self._of_curve = sparse.csr_array(operator @ joint[:k, :k] @ operator.T)
        self._between = operator @ joint[:k, k:].toarray()
        self._of_coefficients = joint[k:, k:].toarray()
        # Where variances are sums of squares, only rounding takes one below zero.
        self._if_negative = np.nan if covariance.can_be_negative else 0.0

    def reading(self, index: Array, groups: IntArray | None) -> Matrix:
        """Return the matrix that reads the curve's height at some points."""
        bins, beyond = self.curve.place(index, groups)
        rows = bins.matrix()
        both = sparse.hstack([rows, rows.multiply(beyond[:, None])], format="csr")
        return sparse.csr_array(both)

    def covariance(self, left: Functional, right: Functional) -> Array:
        """Return the covariance of each quantity with its like on the right."""
        result = np.empty(len(left.by_coefficient))
        for rows in row_blocks(len(result), 4):
            a, b = left.by_curve[rows], right.by_curve[rows]
            c = left.by_coefficient[rows] - a @ self._pull
            d = right.by_coefficient[rows] - b @ self._pull
            result[rows] = (
                np.ravel((a @ self._of_curve).multiply(b).sum(axis=1))
                + ((a @ self._between + c @ self._of_coefficients) * d).sum(axis=1)
                + ((b @ self._between) * c).sum(axis=1)
            )
        return result

    def standard_error(self, functional: Functional) -> Array:
        """Return the standard error of each quantity, or NaN if it has none."""
        variance = self.covariance(functional, functional)
        return np.sqrt(np.where(variance < 0, self._if_negative, variance))

    def arc_length(self, functional: Functional) -> float:
        """Return the summed angles between successive standardised quantities."""
        a, b = functional.by_curve, functional.by_coefficient
        if len(b) < 2:
            return 0.0
        error = self.standard_error(functional) + 1e-300
        both = self.covariance(Functional(a[:-1], b[:-1]), Functional(a[1:], b[1:]))
        correlation = np.nan_to_num(np.abs(both) / error[:-1] / error[1:])
        return float(np.arccos(np.minimum(correlation, 1)).sum())


def simultaneous_level(alpha: float, arc_length: float, n_points: int) -> float:
    """Return the pointwise level at which a whole band misses with chance ``alpha``.

    This is Hotelling's tube formula, or Bonferroni's bound where that is better.
    """

    def excess(critical: float) -> float:
        crossings = arc_length / np.pi * np.exp(-(critical**2) / 2)
        return 2 * stats.norm.sf(critical) + crossings - alpha

    return max(2 * stats.norm.sf(optimize.brentq(excess, 0, 40)), alpha / n_points)


def interval(fitted: Array, corrected: Array, margin: Array) -> tuple[Array, Array]:
    """Return limits around the corrected value that never exclude the fitted one."""
    lower, upper = corrected - margin, corrected + margin
    return np.minimum(lower, fitted), np.maximum(upper, fitted)
