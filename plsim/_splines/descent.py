"""Newton's steps on all parameters at once, with the penalties tuned on the way."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy import linalg

from plsim._arrays import equilibrated, ridged, sum_of_squares
from plsim._inference.iterate import Solution
from plsim._linear.sample import Sample
from plsim._splines.criterion import tuned, with_prior
from plsim._splines.model import SplineModel
from plsim._splines.penalised import STRAIGHT_PENALTY, Penalised, invert
from plsim._splines.point import Point
from plsim._typing import Array

_RETUNED = 0.02  # after a shorter step, in standard errors, the penalties stand
_MOST_TUNINGS = 25  # so that two choices cannot alternate for ever
_NEAR = 2.0  # standard errors within which the observed curvature is trusted


def started(
    model: SplineModel,
    sample: Sample,
    theta: Array,
    predictor: Array,
    straight: frozenset[int] = frozenset(),
) -> Penalised:
    """Fit the curves along given indices, to the working response of a predictor."""
    point = Point.towards(model, sample, theta, predictor)
    residual = sample.working(predictor)[0]
    squares = sum_of_squares(residual, point.weights) or point.jacobian.gram[-1, -1]
    dispersion = (
        sample.likelihood.fixed_scale or squares / sample.nobs + 1e-300
    ) * sample.dependence.design_effect
    fit = tuned(
        Penalised(
            point, np.full(len(model.bends), STRAIGHT_PENALTY), dispersion, straight
        )
    )
    change = invert(with_prior(fit, fit.information)) @ fit.score
    return replace(fit, point=point.moved(change))


def descend(
    fit: Penalised,
    tol: float,
    maxiter: int,
    tune: bool = True,
    report: Callable[[float], None] | None = None,
) -> Solution[Penalised]:
    """Take steps until they are shorter than ``tol`` standard errors."""
    for n_iter in range(maxiter + 1):
        change, size = _scoring_step(fit)
        # A fit that has just started was tuned without its indices' freedom.
        if (
            tune
            and n_iter < _MOST_TUNINGS
            and (size > _RETUNED or (fit.parts and not n_iter))
        ):
            fit = tuned(fit)
            change, size = _scoring_step(fit)
        if size <= tol or n_iter == maxiter or not np.isfinite(size):
            break
        if report is not None:
            report(size)
        if fit.model.n_turns and size < _NEAR:
            observed, scales = equilibrated(
                ridged(fit.information - fit.point.curvature())
            )
            with suppress(np.linalg.LinAlgError):  # away from a minimum, keep scoring
                change = (
                    linalg.cho_solve(linalg.cho_factor(observed), fit.score / scales)
                    / scales
                )
        if (new := fit.improved(change)) is fit:
            break
        fit = new
    return Solution(fit, bool(size <= tol), n_iter, size)


def _scoring_step(fit: Penalised) -> tuple[Array, float]:
    """Return Gauss and Newton's step, damped by the indices' prior, and its length."""
    change = invert(with_prior(fit, fit.information)) @ fit.score
    gain = abs(change @ fit.score) + fit.point.jacobian.effects_gain
    return change, float(np.sqrt(gain / fit.scale))
