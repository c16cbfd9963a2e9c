"""The record that every method returns, and from which all inference starts."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from plsim._arrays import cross, ridged, row_blocks
from plsim._engine.fit import Fit
from plsim._engine.iterate import Solution
from plsim._engine.solve import Settings
from plsim._smoothing.bandwidth import RULES
from plsim._typing import Array


@dataclass(frozen=True)
class Estimate:
    """Whitened coefficients, and how each row moves them.

    To first order their error is ``influence.T @ residual``, with ``residual`` and
    ``weights`` the working ones of the estimating equations. ``influence`` is None
    where no such expansion exists. ``details`` holds what the method chose.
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


# A method takes a problem, the settings, and its own options as keywords. Beside the
# record it returns the fit at which it ended, from which the final link starts.
Method = Callable[..., tuple[Estimate, Fit]]


def bread(slope: Array, basis: Array) -> Array:
    """Invert the derivative of the estimating equations within the span of a basis."""
    return basis @ np.linalg.solve(ridged(basis.T @ slope @ basis), basis.T)


def efficient_influence(fit: Fit) -> tuple[Array, Array]:
    """Return the influence and leverage for the equations ``J' W residual = 0``."""
    inverse = bread(fit.normal_equations[0], fit.tangent)
    influence, spread = fit.jacobian.influence(inverse, fit.equation_weights)
    leverage, counts = fit.smoother.leverage(), fit.problem.counts
    for rows in row_blocks(len(counts), 1):
        leverage[rows] = joint_leverage(leverage[rows], spread[rows], counts[rows])
    return influence, leverage


def joint_leverage(of_link: Array, of_coefficients: Array, counts: Array) -> Array:
    """Add the two leverages, as is exact for a projection, but stay short of one.

    The smoother is no projection, so for a lone row the plain sum can pass one.
    """
    spare, taken = np.abs(1 - of_link / counts), of_coefficients / counts
    return counts * (1 - np.maximum(spare - taken, spare * (1 - taken) / 2))


def instrumented_influence(
    fit: Fit, instruments: Array, gradient: Array, basis: Array
) -> Array:
    """Return the influence for equations that equal ``instruments' W error``.

    The instruments have passed through the adjoint of ``I - S`` already. Where they
    hold an undersmoothed slope, ``gradient`` must hold a smoother one: the same noise
    in both factors would pass for information.
    """
    weighted = instruments * fit.weights[:, None]
    return weighted @ bread(cross(weighted, gradient), basis).T


def record(
    solution: Solution,
    settings: Settings,
    influence: Array | None = None,
    **details: float,
) -> tuple[Estimate, Fit]:
    """Record a solution, with the efficient influence unless the method has its own."""
    fit = solution.fit
    efficient, leverage = efficient_influence(fit)
    if influence is None and settings.bandwidth is not RULES["auto"]:
        wider = settings.at_default_width(fit)
        if wider is not fit:
            instruments = fit.smoother.detrend_adjoint(fit.trimmed(fit.jacobian.rows()))
            gradient = wider.gradient()
            influence = instrumented_influence(fit, instruments, gradient, fit.tangent)
    estimate = Estimate(
        fit.theta,
        fit.beta,
        fit.width,
        efficient if influence is None else influence,
        fit.residual,
        fit.weights,
        leverage,
        fit.problem.trimming,
        solution.converged,
        solution.n_iter,
        solution.distance,
        fit.rival,
        details,
    )
    return estimate, fit
