"""The bootstrap goodness-of-fit test of Xia, Li, Tong and Zhang (2004)."""

from dataclasses import dataclass, replace

import numpy as np

from plsim._arrays import cross
from plsim._engine.fit import Fit, fit_link
from plsim._engine.influence import bread
from plsim._engine.iterate import gauss_newton, iterate
from plsim._inference.fitted import Fitted
from plsim._inference.marked_sums import Statistic
from plsim._inference.noise import Noise
from plsim._inference.resampling import Replications, batch_size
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
    draws = Draws(statistic, marks, noise, fitted.estimate.width)
    size = batch_size(len(region))
    batch, size = (draws.refitted, min(size, 25)) if refit else (draws.linearised, size)
    return statistic.combine(statistic(marks.observed()), replications.run(batch, size))
