"""The bootstrap goodness-of-fit test of Xia, Li, Tong and Zhang (2004)."""

from dataclasses import dataclass

import numpy as np

from plsim._arrays import cross
from plsim._engine.estimate import bread
from plsim._engine.fit import Fit, fit_link
from plsim._engine.iterate import gauss_newton, iterate
from plsim._inference.fitted import Fitted
from plsim._inference.marked_sums import Statistic
from plsim._inference.resampling import Noise, Replications, batch_size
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


def specification_test(
    fitted: Fitted,
    statistic: Statistic,
    blocks: IntArray | None,
    region: Array,
    bias_correction: bool,
    refit: bool,
    replications: Replications,
) -> tuple[float, Array]:
    """Return the statistic and its bootstrap draws under the fitted model (3.1)."""
    fit = fitted.link_at(fitted.link_width)
    marks = Marks(fit, bias_correction, region)
    noise = Noise.around(fitted.problem, fit.predictor, fitted.leverage(fit), blocks)
    link = fit.smoother.grid.at_rows(fit.curve.value)[:, None]
    width = fitted.estimate.width

    def linearised(rng: np.random.Generator, size: int) -> Array:
        return statistic(marks(link + noise.draw(rng, size)))

    def refitted_marks(rng: np.random.Generator) -> Array:
        problem = noise.new_problem(rng)
        start = fit_link(problem, fit.theta, fit.beta, width, fit.predictor)
        new = iterate(start, gauss_newton, tol=1e-2, maxiter=20).fit
        new = new.refitted(width=fit.width, settle=1e-2)
        return Marks(new, bias_correction, region).observed()

    def refitted(rng: np.random.Generator, size: int) -> Array:
        return statistic(np.hstack([refitted_marks(rng) for _ in range(size)]))

    size = batch_size(len(link))
    batch, size = (refitted, min(size, 25)) if refit else (linearised, size)
    return float(statistic(marks.observed())[0]), replications.run(batch, size)
