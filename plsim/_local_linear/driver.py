"""Running a method, and drawing the final curve (step 4 of Carroll et al.)."""

from dataclasses import replace
from typing import Any

import numpy as np

from plsim._inference.fitted import Options
from plsim._inference.iterate import Solution
from plsim._inference.scores import HIGH_LEVERAGE
from plsim._linear.coordinates import Coordinates
from plsim._local_linear.estimators import METHODS
from plsim._local_linear.final_link import levelled, outer_slopes
from plsim._local_linear.fit import SETTLED, LocalLinear
from plsim._local_linear.influence import Leverage, instrumented_influence
from plsim._local_linear.link_fit import LinkFit, fit_link
from plsim._local_linear.misspecification import Misspecification
from plsim._local_linear.problem import Problem
from plsim._local_linear.search_cost import beats_straight
from plsim._local_linear.solve import Settings
from plsim._smoothing.bandwidth import RULES, TOP_WIDTH, Rule, linear_part_width
from plsim._smoothing.scatter import STRAIGHT

_OF_FIT = "theta", "beta", "effects", "width", "residual", "weights", "rival"
_OF_SOLUTION = "converged", "n_iter", "distance", "details"


def fit_local_linear(
    problem: Problem, coordinates: Coordinates, options: Options, settings: Settings
) -> LocalLinear:
    """Return the finished fit."""
    solution = METHODS[options.method](problem, settings, **options.method_kwds)
    kept, start = _linearised(solution, settings), solution.fit.scored
    del solution  # memory peaks here, with the influence and the curve both held
    estimate = kept["theta"], kept["beta"], kept["link_width"]
    link = fit_link(problem, *estimate, start, SETTLED, kept["effects"])
    by_rule, trim = isinstance(settings.bandwidth, Rule), settings.trim
    by_default = options.method == "profile" and settings.bandwidth is RULES["auto"]
    compared = by_default and options.maxiter and not trim
    if compared and not beats_straight(link, settings.start is None):
        if all(linear_part_width(part) == TOP_WIDTH for part in link.scatters):
            theta, beta = np.split(problem.nested.slopes, [problem.n_index])
            widths = problem.widths(STRAIGHT)
            glm = replace(settings, bandwidth=lambda _: widths, start=(theta, beta))
            return fit_local_linear(problem, coordinates, options, glm)
        # A linear column bends along the index, and may mimic the curve's own bend.
        narrower = np.minimum(link.width, kept["width"])
        link = link.refitted(width=narrower, settle=SETTLED)
    curve, predictor = link.curve, link.predictor
    if by_rule or not problem.likelihood.is_least_squares:
        curve, predictor = levelled(link, SETTLED)
    if by_rule:
        curve = replace(curve, outer_slopes=outer_slopes(link, kept["leverage"]))
    kept["link_width"] = link.width
    return LocalLinear(
        sample=problem,
        coordinates=coordinates,
        options=options,
        curve=curve,
        predictor=predictor,
        link_edf=link.smoother.edf(),
        **kept,
    )


def _linearised(solution: Solution[LinkFit], settings: Settings) -> dict[str, Any]:
    """Return the fields of `LocalLinear` that hold the estimate and its influence."""
    fit, influence = solution.fit, solution.influence
    kept = {key: getattr(fit, key) for key in _OF_FIT}
    kept |= {key: getattr(solution, key) for key in _OF_SOLUTION}
    kept["trimming"] = fit.problem.trimming
    if fit.problem.wide:
        kept["link_width"] = settings.link_width(fit)
        return kept | {"leverage": fit.smoother.leverage()}
    inverse, smooth = fit.inverse_information, fit
    leverage = Leverage(fit, inverse)
    if influence is not None or settings.bandwidth is not RULES["auto"]:
        smooth = settings.at_default_width(fit)
    kept["link_width"] = settings.link_width(fit)
    fit.release_scatters()  # to make room for the influence
    if influence is None and smooth is not fit:
        instruments = fit.smoother.detrend_adjoint(fit.trimmed(fit.jacobian.rows()))
        gradient = smooth.gradient()
        influence = instrumented_influence(fit, instruments, gradient, fit.tangent)

    terms, weights = Misspecification.of(smooth), fit.equation_weights
    if influence is None:
        full_derivative = fit.gradient_less(fit.trend - terms.shift)
        robust = full_derivative.times(terms.bread, weights)
    else:
        robust = smooth.smoother.at_rows(terms.shift @ terms.bread)
        robust *= weights[:, None]
        robust += influence @ terms.rotation
    # HC3 inflates the residuals of high-leverage rows, so their influence stays exact.
    if (high := leverage.values > HIGH_LEVERAGE * fit.problem.counts).any():
        exact = leverage.influence(inverse) if influence is None else influence
        robust[high] = exact[high]
    kept["leverage"] = leverage.values
    return kept | {"robust_influence": robust, "misspecification": terms}
