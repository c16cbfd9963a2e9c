"""Newton's steps on all parameters at once, with the penalties tuned on the way."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from plsim._inference.iterate import Solution
from plsim._likelihoods.quantile import Quantile
from plsim._linear.sample import Sample
from plsim._splines.constraints import feasible, newton_step
from plsim._splines.criterion import tuned, with_prior
from plsim._splines.kinks import PrimalDual
from plsim._splines.model import SplineModel
from plsim._splines.penalised import STRAIGHT_PENALTY, Penalised, invert
from plsim._splines.point import Point
from plsim._typing import Array

_RETUNED = 0.02  # after a shorter step, in standard errors, the penalties stand
_MOST_TUNINGS = 25  # so that two choices cannot alternate for ever
_OVERSHOT = 10  # a rise for each parameter that no change of penalties explains
_NEAR = 2.0  # standard errors within which the observed curvature is trusted


def started(
    model: SplineModel,
    theta: Array,
    sample: Sample,
    before: Penalised | None,
    straight: frozenset[int] = frozenset(),
) -> Penalised:
    """Fit the curves along given indices, to the working response of an earlier fit.

    That may be a fit to fewer rows.
    """
    known = (
        {k: before.edf[bend].sum() for k, bend in before.model.bends} if before else {}
    )
    if before and len(before.predictor) != len(sample.y):
        before = replace(
            before.on(sample), dispersion=before.scale * sample.dependence.design_effect
        )
    predictor = (
        before.predictor if before else sample.likelihood.first_guess(sample.weights)
    )
    point = Point.towards(model, sample, theta, predictor)
    scale = sample.likelihood.fixed_scale or (
        before.scale if before else point.jacobian.gram[-1, -1] / sample.nobs + 1e-300
    )
    penalties = np.full(len(model.bends), STRAIGHT_PENALTY)
    edfs = [known.get(k, 0.0) for k, _ in model.bends]
    fit = tuned(
        Penalised(point, penalties, scale * sample.dependence.design_effect, straight),
        edfs,
    )
    return fit.entered(scoring(fit), before.point.deviance if before else -np.inf)


def descend(
    fit: Penalised,
    tol: float,
    maxiter: int,
    tune: bool = True,
    report: Callable[[float], None] | None = None,
) -> Solution[Penalised]:
    """Take steps until they are shorter than ``tol`` standard errors."""
    # Unless the fit is linear, its penalties were tuned for another working model.
    stale = not fit.point.is_linear
    loss = fit.sample.likelihood
    finer = PrimalDual(loss).step if isinstance(loss, Quantile) else _newton
    for n_iter in range(maxiter + 1):
        before, (change, size) = fit, _step(fit)
        if tune and n_iter < _MOST_TUNINGS and (stale or size > _RETUNED):
            change, size = _step(fit := tuned(fit))
        if size <= tol or n_iter == maxiter or not np.isfinite(size):
            break
        if report is not None:
            report(size)
        new = fit.improved(finer(fit, change, size))
        # A much stiffer penalty makes any step look good, however far it overshoots.
        if (
            new.objective
            > before.objective + _OVERSHOT * fit.model.size * before.dispersion
        ):
            new = (fit := before).improved(_step(before)[0])
        if new is fit:
            break
        fit, stale = new, size > 1
    return Solution(fit, bool(size <= tol), n_iter, size)


def scoring(fit: Penalised) -> Array:
    """Return the step under the expected information and the indices' prior."""
    inverse = invert(with_prior(fit, fit.information))
    return feasible(fit, inverse @ fit.score, inverse)


def _step(fit: Penalised) -> tuple[Array, float]:
    """Return Gauss and Newton's step, damped by the indices' prior, and its length."""
    change = scoring(fit)
    gain = abs(change @ fit.score) + fit.point.jacobian.effects_gain
    return change, float(np.sqrt(gain / fit.scale))


def _newton(fit: Penalised, otherwise: Array, size: float) -> Array:
    """Return the step under the observed curvature, if that is a minimum's."""
    if fit.model.n_turns and size < _NEAR:
        with suppress(np.linalg.LinAlgError):
            return newton_step(fit, fit.information - fit.point.curvature())
    return otherwise
