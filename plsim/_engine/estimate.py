"""The record that every method returns, and from which all inference starts."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from plsim._engine.fit import Fit
from plsim._engine.influence import (
    HIGH_LEVERAGE,
    Leverage,
    bread,
    instrumented_influence,
)
from plsim._engine.iterate import Solution
from plsim._engine.misspecification import Misspecification
from plsim._engine.problem import Problem
from plsim._engine.solve import Settings
from plsim._smoothing.bandwidth import RULES
from plsim._typing import Array


@dataclass(frozen=True)
class Estimate:
    """Whitened coefficients, and how each row moves them.

    To first order their error is ``influence.T @ residual``, with ``residual`` and
    ``weights`` the working ones of the estimating equations. ``influence`` is None
    where no such expansion exists. ``details`` holds what the method chose. With
    ``misspecification``, the influence does not assume that the model is true.
    """

    theta: Array
    beta: Array
    width: Array
    influence: Array | None
    residual: Array
    weights: Array
    leverage: Array
    trimming: Array | None
    converged: bool
    n_iter: int
    distance: float
    rival: Array | None = None
    details: dict[str, float] = field(default_factory=dict)
    misspecification: Misspecification | None = None


class Outcome(NamedTuple):
    """An estimate, with the fit and the widths from which the final link is drawn."""

    estimate: Estimate
    fit: Fit
    link_width: Array


# A method takes a problem, the settings, and its own options as keywords.
Method = Callable[..., Outcome]


def record(
    solution: Solution,
    settings: Settings,
    influence: Array | None = None,
    **details: float,
) -> Outcome:
    """Record a solution, with the efficient influence unless the method has its own.

    A method's own is the one that holds if the model is true.
    """
    fit = smooth = solution.fit
    inverse = bread(fit.normal_equations[0], fit.tangent)
    leverage = Leverage(fit, inverse)
    if influence is not None or settings.bandwidth is not RULES["auto"]:
        smooth = settings.at_default_width(fit)
    link_width = settings.link_width(fit)
    fit.release_scatters()  # to make room for the influence
    if influence is None and smooth is not fit:
        instruments = fit.smoother.detrend_adjoint(fit.trimmed(fit.jacobian.rows()))
        gradient = smooth.gradient()
        influence = instrumented_influence(fit, instruments, gradient, fit.tangent)

    terms, weights = Misspecification.of(smooth), fit.equation_weights
    if influence is None:
        robust = fit.shifted_jacobian(terms.shift).times(terms.bread, weights)
    else:
        robust = smooth.smoother.at_rows(terms.shift @ terms.bread)
        robust *= weights[:, None]
        robust += influence @ terms.rotation
    # These rows' residuals are enlarged so much that their influence must stay exact.
    if (high := leverage.values > HIGH_LEVERAGE * fit.problem.counts).any():
        robust[high] = (
            leverage.influence(inverse) if influence is None else influence
        )[high]
    estimate = Estimate(
        fit.theta,
        fit.beta,
        fit.width,
        robust,
        fit.residual,
        fit.weights,
        leverage.values,
        fit.problem.trimming,
        solution.converged,
        solution.n_iter,
        solution.distance,
        fit.rival,
        details,
        terms,
    )
    return Outcome(estimate, fit, link_width)


def model_based_influence(estimate: Estimate, problem: Problem) -> Array | None:
    """Return the influence that holds if the model is true."""
    robust, terms = estimate.influence, estimate.misspecification
    if robust is None or terms is None:
        return robust
    weights = estimate.weights * (1 if estimate.trimming is None else estimate.trimming)
    shift = terms.shift_at(problem.index(estimate.theta), problem.windows.groups)
    if problem.absorbed is not None:
        problem.absorbed.add(terms.shift[len(terms.knots) :], shift)
    influence = robust - weights[:, None] * shift @ terms.bread
    influence = influence @ np.linalg.inv(terms.rotation)
    high = estimate.leverage > HIGH_LEVERAGE * problem.counts
    influence[high] = robust[high]
    return influence
