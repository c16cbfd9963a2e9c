"""What the sandwich needs when the model is only an approximation.

If the model is true, the residuals have mean zero given ``x``, and two terms vanish.
One is in the derivative of the estimating equations, which is then ``J' W J``. The
other is each row's effect on the equations through the link's slope. Both are kept
here, after Ichimura and Lee (2010).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from plsim import _passes
from plsim._arrays import standard_axes
from plsim._local_linear.link_fit import LinkFit
from plsim._smoothing.curve import Curve
from plsim._typing import Array, IntArray

# The observed curvature is noisy, and can vanish or turn negative by chance. In no
# direction is it taken to be less than this share of ``J' W J``.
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
        axes = standard_axes(tangent, expected)
        ratios, turns = np.linalg.eigh(axes.T @ observed @ axes)
        axes = axes @ turns
        bread = axes / np.maximum(ratios, _LEAST_CURVATURE) @ axes.T
        # Written as I + change, it is the identity where there is no information.
        rotation = np.eye(len(bread)) + expected @ (bread - axes @ axes.T)
        return cls(grid.knots, grid.bounds, shift, bread, rotation)

    def shift_at(self, index: Array, groups: IntArray | None) -> Array:
        """Return the shift at some points, without that of any fixed effects."""
        places = Curve(self.knots, self.bounds, self.knots, self.knots)
        return places.place(index, groups)[0].at_rows(self.shift[: len(self.knots)])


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
    mixed = table.T @ observed.gradient_sums
    mixed -= (table[: len(grid.knots)].T * smoother.mass) @ through_slope / 2
    return shift + table, derivative + mixed + mixed.T
