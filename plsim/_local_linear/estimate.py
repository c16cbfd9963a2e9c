"""From a method's solution to each row's influence on it."""

from dataclasses import replace
from typing import Any

from plsim._inference.iterate import Solution
from plsim._inference.scores import HIGH_LEVERAGE
from plsim._local_linear.influence import Leverage, instrumented_influence
from plsim._local_linear.link_fit import LinkFit
from plsim._local_linear.misspecification import Misspecification
from plsim._local_linear.solve import Settings
from plsim._smoothing.bandwidth import RULES


def linearised(solution: Solution[LinkFit], settings: Settings) -> dict[str, Any]:
    """Return all that a finished fit keeps of a solution, by field."""
    fit, influence = solution.fit, solution.influence
    kept = {
        key: getattr(fit, key)
        for key in ("theta", "beta", "width", "residual", "weights", "rival")
    }
    kept |= {
        key: getattr(solution, key)
        for key in ("converged", "n_iter", "distance", "details")
    }
    kept["trimming"], smooth = fit.problem.trimming, fit
    if fit.problem.wide:
        return kept | {
            "leverage": fit.smoother.leverage(),
            "link_width": settings.link_width(fit),
        }
    inverse = fit.inverse_information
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
        full_derivative = replace(fit.jacobian, trend=fit.trend - terms.shift)
        robust = full_derivative.times(terms.bread, weights)
    else:
        robust = smooth.smoother.at_rows(terms.shift @ terms.bread)
        robust *= weights[:, None]
        robust += influence @ terms.rotation
    # These rows' residuals are enlarged so much that their influence must stay exact.
    if (high := leverage.values > HIGH_LEVERAGE * fit.problem.counts).any():
        robust[high] = (
            leverage.influence(inverse) if influence is None else influence
        )[high]
    return kept | {
        "leverage": leverage.values,
        "robust_influence": robust,
        "misspecification": terms,
    }
