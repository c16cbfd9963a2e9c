"""The profile quasi-likelihood ratio: (2.12) of Cui, Härdle and Zhu (2011)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from plsim._inference.fitted import Fitted
from plsim._inference.iterate import gauss_newton, iterate
from plsim._inference.restriction import Restriction, is_better, restricted_fit
from plsim._inference.wald import wald_statistic
from plsim._typing import Array

_TOL, _MAXITER = 1e-3, 100


@dataclass(frozen=True)
class Ratio:
    """The rise in deviance under a restriction.

    ``better`` is the index of a better optimum, if the restricted fit led to one. The
    rise is then measured from there.
    """

    deviance: float
    converged: bool
    better: Array | None


def likelihood_ratio(
    fitted: Fitted, restriction: Restriction, start: Array | None = None
) -> Ratio:
    """Refit with and without the restriction, with the smoothness of the estimate."""
    free = fitted.profile
    information = free.fit.normal_equations[0]
    metrics = information, np.diag(information.diagonal())
    starts = [start, *(restriction.nearest(free.fit, metric) for metric in metrics)]
    solutions = [
        restricted_fit(free.fit, restriction, point, _TOL, _MAXITER)
        for point in starts
        if point is not None
    ]
    best = min(
        solutions, key=lambda s: s.fit.deviance + 1e-2 * s.fit.scale * (not s.converged)
    )
    if lost := is_better(best.fit, free.fit):
        free = iterate(best.fit, gauss_newton, _TOL, _MAXITER)
    rise = best.fit.deviance - free.fit.deviance
    if rise <= 0:  # the two roots are so close that a quadratic tells more
        change = gauss_newton(best.fit).change
        rise = float(change @ best.fit.normal_equations[0] @ change)
    converged = free.converged and best.converged
    return Ratio(rise, converged, free.fit.theta if lost else None)


def quadratic_rise(fitted: Fitted, restriction: Restriction, observed: bool) -> float:
    """Return the rise that the deviance's curvature at the estimate predicts."""
    gap, gradient = restriction.linearised(fitted.coefficient_fit.coefficients)
    return wald_statistic(
        gap, gradient @ fitted.inverse_curvature(observed) @ gradient.T
    )
