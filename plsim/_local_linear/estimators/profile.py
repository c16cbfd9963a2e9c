"""Profile quasi-likelihood: equation (10) of Carroll, Fan, Gijbels and Wand (1997).

The curve is refitted at every value of the coefficients, so the derivative of the
fit is ``J = (I - S) [slope * x, z]``. Gauss-Newton steps solve ``J' W residual = 0``.
That is the score of (10), less a term from the kernel weights that has mean zero.
"""

from dataclasses import replace

import numpy as np

from plsim._arrays import standard_axes
from plsim._inference.iterate import Solution, gauss_newton
from plsim._local_linear.first_fit import first_fit
from plsim._local_linear.link_fit import LinkFit
from plsim._local_linear.problem import Problem
from plsim._local_linear.solve import Settings, solve
from plsim._smoothing.bandwidth import RULES
from plsim._smoothing.scatter import STRAIGHT

_PATIENCE = 60  # Gauss-Newton steps
_PROBE = 0.1  # standard errors


def estimate(problem: Problem, settings: Settings) -> Solution[LinkFit]:
    """Search for a start, and take Gauss-Newton steps from it."""
    patient = replace(settings, maxiter=min(settings.maxiter, _PATIENCE))
    # A name of its own would keep this large fit alive while `solve` makes others.
    starts = [first_fit(problem, settings)]
    width = starts[0].width
    if settings.bandwidth is RULES["auto"] and (width == STRAIGHT).all():
        patient = replace(patient, bandwidth=lambda _: width)  # the curve is flat
    solution = solve(starts.pop(), gauss_newton, patient)
    if not solution.converged and settings.maxiter > _PATIENCE:
        solution = descend(solution, settings.maxiter)
    return solution


def descend(solution: Solution[LinkFit], maxiter: int) -> Solution[LinkFit]:
    """Maximise (10) itself, with numerical gradients.

    With a weak signal, the approximate score may have no root. The deviance still has a
    minimum, which is taken as reached once no step along its gradient gains a
    thousandth of the dispersion.
    """
    fit = solution.fit
    for n_iter in range(solution.n_iter + 1, maxiter + 1):
        axes = standard_axes(fit.tangent, fit.normal_equations[0] / fit.scale)
        rises = [
            fit.moved(probe, 1e-3).deviance - fit.moved(-probe, 1e-3).deviance
            for probe in _PROBE * axes.T
        ]
        step = -np.array(rises) / (4 * _PROBE * fit.scale)
        trials = (fit.moved(axes @ step * 2.0**power, 1e-3) for power in range(-6, 2))
        best = min(trials, key=lambda trial: trial.deviance)
        if best.deviance > fit.deviance - 1e-3 * fit.scale:
            return Solution(fit, True, n_iter, 0.0)
        fit = best
    return replace(solution, fit=fit, n_iter=maxiter)
