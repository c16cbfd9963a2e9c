"""The fully iterated algorithm of Carroll, Fan, Gijbels and Wand (1997), section 2.1.

Step 1 fits the curve by the local quasi-likelihood (8). Step 2 moves the
coefficients up the quasi-likelihood (9) with that curve held fixed. The start search
stands in for the GLM of step 0, and every method's final curve is step 4. A rule's
bandwidth is shrunk by (18), or the curve's bias would pass into ``beta``; its slope
is still taken at the rule's own bandwidth.
"""

from dataclasses import replace
from functools import partial

from plsim import _passes
from plsim._inference.iterate import Solution, Step, newton_step
from plsim._local_linear.first_fit import first_fit
from plsim._local_linear.influence import instrumented_influence
from plsim._local_linear.link_fit import LinkFit
from plsim._local_linear.problem import Problem
from plsim._local_linear.solve import Settings, solve


def estimate(problem: Problem, settings: Settings) -> Solution[LinkFit]:
    """Alternate between steps 1 and 2, with the covariance of section 7.2."""
    stepper = partial(fixed_link_step, settings=settings)
    solution = solve(first_fit(problem, settings), stepper, settings, undersmooth=True)
    fit, wide = solution.fit, settings.without_undersmoothing(solution.fit)
    instruments = fit.smoother.detrend_adjoint(fit.trimmed(wide.gradient()))
    gradient = settings.at_default_width(wide).gradient()
    influence = instrumented_influence(fit, instruments, gradient, fit.tangent)
    return replace(solution, influence=influence)


def fixed_link_step(fit: LinkFit, settings: Settings) -> Step:
    """Take a scoring step on (9)."""
    gradient = settings.without_undersmoothing(fit).gradient()
    weights = fit.equation_weights
    score = _passes.column_sums(gradient, weights * fit.residual)
    return newton_step(_passes.gram(gradient, weights), score, fit.tangent)
