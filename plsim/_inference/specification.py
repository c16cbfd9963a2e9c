"""The bootstrap goodness-of-fit test of Xia, Li, Tong and Zhang (2004)."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from plsim._arrays import add_over_rows, cross
from plsim._engine.fit import Fit, fit_link
from plsim._engine.influence import bread
from plsim._engine.iterate import gauss_newton, iterate
from plsim._inference.drawn_sums import DrawnSums, Loadings
from plsim._inference.fitted import Fitted
from plsim._inference.marked_sums import Statistic
from plsim._inference.noise import Noise
from plsim._inference.resampling import Batch, Replications, batch_size
from plsim._typing import Array, IntArray


@dataclass(frozen=True)
class Marks:
    """Turns responses into weighted residuals, as a fit does to first order.

    The residuals are ``(I - P_J) (I - S) y``. The paper's bias correction subtracts
    the bootstrap mean of the refitted link less the fitted one, which in this linear
    form is a second factor ``I - S``. ``region`` is 1 for the rows in its ``D``.
    """

    fit: Fit
    bias_correction: bool
    region: Array

    def __call__(self, responses: Array) -> Array:
        """Return the marks for each column of working responses."""
        fit, weights = self.fit, self.fit.weights[:, None]
        residuals = fit.smoother.detrend(responses)
        if self.bias_correction:
            residuals = fit.smoother.detrend(residuals)
        jacobian = fit.jacobian.rows()
        inverse = bread(fit.normal_equations[0], fit.tangent)
        residuals -= jacobian @ (inverse @ cross(jacobian * weights, residuals))
        residuals *= weights * self.region[:, None]
        return residuals

    def observed(self) -> Array:
        """Return the marks of the fit's own response."""
        return self(self.fit.partial_residual()[:, None])

    def loadings(self, statistic: Statistic) -> Loadings:
        """Return the rows' weights in the statistic's sums of the marks of any errors.

        They are the features, passed through the adjoint of each step of `__call__`.
        What the steps take away is a table at the knots, and a multiple of the
        Jacobian.
        """
        fit, smoother = self.fit, self.fit.smoother
        jacobian, weights = fit.jacobian.rows(), fit.weights

        def features(rows: slice | IntArray) -> Array:
            return statistic.features(statistic.points[rows]) * self.region[rows, None]

        def sums(rows: slice) -> Array:
            own = features(rows)
            at_knots = smoother.grid.take(rows).sums(own, weights[rows])
            return np.vstack([at_knots, (jacobian[rows].T * weights[rows]) @ own])

        at_knots, products = np.split(
            add_over_rows(sums, len(weights)), [len(smoother.mass)]
        )
        slopes = bread(fit.normal_equations[0], fit.tangent) @ products
        at_knots -= smoother.grid.sums(jacobian, weights) @ slopes
        table = smoother.solve(at_knots, transpose=True)
        if self.bias_correction:
            table += smoother.solve(at_knots - smoother.squares(table), transpose=True)

        def of_rows(rows: slice | IntArray) -> Array:
            own = features(rows)
            own -= jacobian[rows] @ slopes
            own *= weights[rows, None]
            own -= (
                smoother.grid.take(rows).at_rows(table) * smoother.weights[rows, None]
            )
            return own

        return of_rows


@dataclass(frozen=True)
class Draws:
    """Batches of the statistic under the fitted model (3.1).

    ``width`` is the one at which the coefficients are estimated.
    """

    statistic: Statistic
    marks: Marks
    noise: Noise
    width: Array

    def linearised(self, rng: np.random.Generator, size: int) -> Array:
        """Treat the fit as linear in the response."""
        fit = self.marks.fit
        link = fit.smoother.grid.at_rows(fit.curve.value)[:, None]
        return self.statistic(self.marks(link + self.noise.draw(rng, size)))

    def refitted(self, rng: np.random.Generator, size: int) -> Array:
        """Fit the model again to each response."""
        fit, columns = self.marks.fit, []
        for _ in range(size):
            problem = self.noise.new_problem(rng)
            start = fit_link(problem, fit.theta, fit.beta, self.width, fit.predictor)
            new = iterate(start, gauss_newton, tol=1e-2, maxiter=20).fit
            new = new.refitted(width=fit.width, settle=1e-2)
            columns.append(replace(self.marks, fit=new).observed())
        return self.statistic(np.hstack(columns))


def _from_sums(
    reduce: Callable[[Array], Array],
    nobs: float,
    of_link: Array,
    of_errors: DrawnSums,
    rng: np.random.Generator,
    size: int,
) -> Array:
    return reduce((of_link + of_errors(rng, size)) / np.sqrt(nobs))


def specification_test(
    fitted: Fitted,
    statistic: Statistic,
    blocks: IntArray | None,
    region: Array,
    bias_correction: bool,
    refit: bool,
    replications: Replications,
) -> tuple[float, Array]:
    """Return the statistic and its bootstrap draws."""
    fit = fitted.link_at(fitted.link_width)
    marks = Marks(fit, bias_correction, region)
    noise = Noise.of_link(fitted, fit, fit.predictor, blocks)
    draws, size = (
        Draws(statistic, marks, noise, fitted.estimate.width),
        batch_size(len(region)),
    )
    batch: Batch = draws.linearised
    if refit:
        batch, size = draws.refitted, min(size, 25)
    elif DrawnSums.suits(noise):
        link = fit.smoother.grid.at_rows(fit.curve.value)[:, None]
        of_errors = DrawnSums.of(noise, marks.loadings(statistic))
        batch = partial(
            _from_sums,
            statistic.reduce,
            statistic.nobs,
            statistic.sums(marks(link)),
            of_errors,
        )
        size = 1000
    return statistic.combine(statistic(marks.observed()), replications.run(batch, size))
