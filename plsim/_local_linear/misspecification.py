"""What the sandwich needs when the model is only an approximation.

If the model is true, the residuals have mean zero given ``x``, and two terms vanish.
One is in the derivative of the estimating equations, which is then ``J' W J``. The
other is each row's effect on the equations through the curve's slope. Both are kept
here, after Ichimura and Lee (2010).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from plsim import _passes
from plsim._arrays import solve_ridged, standard_axes
from plsim._local_linear.link_fit import LinkFit
from plsim._smoothing.curve import Curve
from plsim._typing import Array, IntArray

# The observed curvature is noisy, and can vanish or turn negative by chance. In no
# direction of the index is it taken to be less than this share of ``J' W J``.
_LEAST_CURVATURE = 0.25


@dataclass(frozen=True)
class Misspecification:
    """The change from a model-based influence to a robust one.

    The robust one is ``influence @ rotation + W shift @ bread``. ``shift``, a table of
    the smoother, is what the full derivative of the fitted values adds to ``J``.
    ``bread`` inverts the observed derivative of the equations.
    """

    knots: Array
    bounds: IntArray
    shift: Array
    bread: Array
    rotation: Array

    @classmethod
    def of(cls, fit: LinkFit) -> Misspecification:
        """Measure both terms at a solution."""
        grid, tangent = fit.smoother.grid, fit.tangent
        expected = fit.normal_equations[0]
        shift, observed = _derivatives(fit)
        observed = _floored(observed, expected, tangent, len(fit.theta))
        axes = standard_axes(tangent, expected)
        # Written as I + change, both are the identity where there is no information.
        ratio = np.eye(axes.shape[1]) + axes.T @ (observed - expected) @ axes
        bread = axes @ solve_ridged(ratio, axes.T)
        rotation = np.eye(len(bread)) + expected @ (bread - axes @ axes.T)
        return cls(grid.knots, grid.bounds, shift, bread, rotation)

    def shift_at(self, index: Array, groups: IntArray | None) -> Array:
        """Return the shift at some points, without that of any fixed effects."""
        places = Curve(self.knots, self.bounds, self.knots, self.knots)
        return places.place(index, groups)[0].at_rows(self.shift[: len(self.knots)])


def _floored(observed: Array, expected: Array, tangent: Array, p: int) -> Array:
    """Raise the index's curvature, net of the linear part, to its least share.

    Dummies and absorbed effects are then treated alike.
    """
    if p == 1:
        return observed

    def net(matrix: Array) -> Array:
        return matrix[:p, :p] - matrix[:p, p:] @ solve_ridged(
            matrix[p:, p:], matrix[p:, :p]
        )

    axes = standard_axes(tangent[:p, : p - 1], usual := net(expected))
    ratios, turns = np.linalg.eigh(axes.T @ net(observed) @ axes)
    back, raised = usual @ axes @ turns, observed.copy()
    raised[:p, :p] += back * np.maximum(_LEAST_CURVATURE - ratios, 0) @ back.T
    return raised


def _derivatives(fit: LinkFit) -> tuple[Array, Array]:
    """Return the table of the shift of ``J``, and the derivative of the equations."""
    problem, grid, p = fit.problem, fit.smoother.grid, len(fit.theta)
    observed = fit.observed
    shift = fit.trend - observed.trend
    derivative = observed.normal_equations[0].copy()
    if p == 1:
        return shift, derivative

    smoother, residual = observed.smoother, observed.residual
    if problem.trimming is not None:
        residual = residual * problem.trimming
    scores = smoother.detrend_adjoint(residual) * observed.weights
    # Each row also affects the equations through the local slopes in the Jacobian.
    through_slope = smoother.slope.times(grid.sums(problem.columns, scores), True)
    through_slope[:, p:] = 0
    scores *= fit.curve.rises(fit.curve.slope)[grid.slot]
    derivative[:p, :p] -= _passes.gram(problem.x, scores)
    table = smoother.completed(through_slope)
    k, own = len(grid.knots), smoother.mass[:, None] * through_slope
    sums = observed.gradient_sums[:k] - smoother.of_effects(observed.trend)
    mixed = through_slope.T @ (sums - (own - smoother.of_effects(table)) / 2)
    return shift + table, derivative + mixed + mixed.T
