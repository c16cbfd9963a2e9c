"""The residuals that specification tests of a local-linear fit sum."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from plsim._arrays import add_over_rows, cross
from plsim._inference.drawn_sums import Loadings
from plsim._inference.iterate import gauss_newton, iterate
from plsim._inference.marks import Marks
from plsim._local_linear.link_fit import LinkFit, fit_link
from plsim._typing import Array, IntArray


@dataclass(frozen=True)
class LinkMarks(Marks):
    """The residuals ``(I - P_J) (I - S) y``, with coefficients at ``width``."""

    fit: LinkFit
    width: Array

    def __call__(self, responses: Array) -> Array:
        fit, weights = self.fit, self.fit.weights[:, None]
        residuals = fit.smoother.detrend(responses)
        if self.bias_correction:
            residuals = fit.smoother.detrend(residuals)
        jacobian, inverse = fit.jacobian.rows(), fit.inverse_information
        residuals -= jacobian @ (inverse @ cross(jacobian * weights, residuals))
        residuals *= weights * self.region[:, None]
        return residuals

    def signal(self) -> Array:
        return self.fit.smoother.grid.at_rows(self.fit.curve.value)[:, None]

    def refitted(self, sample: Any) -> Marks:
        fit = self.fit
        start = fit_link(sample, fit.theta, fit.beta, self.width, fit.predictor)
        new = iterate(start, gauss_newton, tol=1e-2, maxiter=20).fit
        return replace(self, fit=new.refitted(width=fit.width, settle=1e-2))

    def loadings(self, features: Loadings) -> Loadings:
        """Return the rows' weights in the sums of some features times the marks.

        They are the features, passed through the adjoint of each step of `__call__`:
        less a smooth along the index, and less a combination of the Jacobian's columns.
        """
        fit, smoother = self.fit, self.fit.smoother
        jacobian, weights = fit.jacobian.rows(), fit.weights

        def sums(rows: slice) -> Array:
            own = features(rows) * self.region[rows, None]
            at_knots = smoother.grid.take(rows).sums(own, weights[rows])
            return np.vstack([at_knots, (jacobian[rows].T * weights[rows]) @ own])

        totals = add_over_rows(sums, len(weights))
        at_knots, products = np.split(totals, [len(smoother.mass)])
        slopes = fit.inverse_information @ products
        at_knots -= smoother.grid.sums(jacobian, weights) @ slopes
        table = smoother.solve(at_knots, transpose=True)
        if self.bias_correction:
            table += smoother.solve(at_knots - smoother.squares(table), transpose=True)

        def of_rows(rows: slice | IntArray) -> Array:
            own = features(rows) * self.region[rows, None]
            own -= jacobian[rows] @ slopes
            own *= weights[rows, None]
            smoothed = smoother.grid.take(rows).at_rows(table)
            own -= smoothed * smoother.weights[rows, None]
            return own

        return of_rows
