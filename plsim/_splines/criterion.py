"""Laplace's approximation to the marginal likelihood, which makes every choice.

Each bend has a normal prior, and each index is uniform on its sphere. The criterion is
minus twice the logarithm, so the lowest is the best.
"""

from dataclasses import replace

import numpy as np
from scipy import optimize

from plsim._arrays import equilibrated, ridged, sum_of_squares
from plsim._splines.penalised import STRAIGHT_PENALTY, Penalised, invert
from plsim._typing import Array

_LOG_PENALTIES = np.arange(-34, 8, 0.25)  # about the strongest information in a bend
_MOST_SWEEPS, _SETTLED = 15, 1e-3  # the second is a change in degrees of freedom


def with_prior(fit: Penalised, information: Array) -> Array:
    """Add the indices' prior. Each of a unit vector's p entries has variance 1/p."""
    sizes = np.array([part.stop - part.start for part in fit.parts], int)
    precision = fit.dispersion * np.repeat(sizes, sizes - 1)
    return information + np.diag(
        np.pad(precision, (0, len(information) - len(precision)))
    )


def criterion(fit: Penalised, dispersion: float) -> float:
    """Return the criterion of a fit at its optimum, for a given dispersion."""
    model, fit = fit.model, replace(fit, dispersion=dispersion)
    prior = with_prior(fit, np.diag(fit.diagonal)).diagonal()
    information, scales = equilibrated(ridged(fit.gram + np.diag(prior)))
    flat = np.ix_(prior == 0, prior == 0)
    volume = np.linalg.slogdet(information)[1] - np.linalg.slogdet(information[flat])[1]
    volume += np.log(scales[prior > 0] ** 2 / prior[prior > 0]).sum()
    # A bend is sought in p directions, and the best of p tries gains 2 log p by luck.
    luck = sum(
        2 * np.log(basis.axis.part.stop - basis.axis.part.start)
        for k, basis in enumerate(model.bases)
        if k not in fit.straight
    )
    return fit.objective / dispersion + volume + luck


def tuned(fit: Penalised, edfs: list[float] | None = None) -> Penalised:
    """Give each bend in turn its best penalty, in the working linear model.

    Beyond least squares that model holds only nearby, so a bend's degrees of freedom
    can about double or halve from their present values, or from given ``edfs``.
    """
    edfs = edfs or [fit.edf[bend].sum() for _, bend in fit.model.bends]
    model, point, penalties = fit.model, fit.point, fit.penalties.copy()
    sums, inverse = point.jacobian.gram, invert(with_prior(fit, fit.information))
    for _ in range(_MOST_SWEEPS):
        largest = 0.0
        for j, (k, bend) in enumerate(model.bends):
            if k in fit.straight:
                continue
            directions, information = fit.net(inverse, bend)
            strengths, axes = np.linalg.eigh(information)
            strengths, others = np.maximum(strengths, 0), fit.score.copy()
            others[bend] = sums[bend, -1]
            scores = (others @ directions + information @ point.free[bend]) @ axes
            before, basis = penalties[j], model.bases[k]
            if (df := basis.axis.term.df) is None:
                penalties[j] = _best_penalty(strengths, scores**2 / fit.dispersion)
                edf = (strengths / (strengths + penalties[j])).sum()
                near = np.clip(edf, edfs[j] / 2 - 1, 2 * edfs[j] + 1)
                if near != edf and not fit.sample.likelihood.is_least_squares:
                    penalties[j] = penalty_for(strengths, near)
            else:
                penalties[j] = penalty_for(
                    strengths, df - basis.slopes.shape[1] / len(basis.slopes)
                )
            new = axes / (strengths + penalties[j]) @ axes.T
            inverse += directions @ (new - inverse[bend, bend]) @ directions.T
            inverse[:, bend] = directions @ new
            inverse[bend] = inverse[:, bend].T
            change = strengths / (strengths + penalties[j]) - strengths / (
                strengths + before
            )
            largest = max(largest, abs(change.sum()))
            fit = replace(fit, penalties=penalties.copy())
        before = fit.dispersion
        fit = replace(fit, dispersion=_dispersion(fit, inverse))
        if max(largest, abs(np.log(fit.dispersion / before))) < _SETTLED:
            break
    return fit


def _best_penalty(strengths: Array, squares: Array) -> float:
    """Minimise the criterion for a bend of independent parts, on a refined grid."""
    if not strengths[-1] > 0:
        return STRAIGHT_PENALTY
    penalties = strengths[-1] * np.exp(_LOG_PENALTIES)[:, None]
    values = (np.log1p(strengths / penalties) - squares / (strengths + penalties)).sum(
        axis=1
    )
    if values[j := int(values.argmin())] >= 0 or j == len(values) - 1:
        return STRAIGHT_PENALTY
    low, middle, high = (
        values[j - 1 : j + 2] if j else (values[1], values[0], values[1])
    )
    shift = (low - high) / (2 * (low + high - 2 * middle) + 1e-300)
    return float(
        penalties[j, 0] * np.exp(shift * (_LOG_PENALTIES[1] - _LOG_PENALTIES[0]))
    )


def penalty_for(strengths: Array, edf: float) -> float:
    """Return the penalty that leaves a bend some degrees of freedom, or all it has."""
    if edf <= 0 or not strengths[-1] > 0:
        return STRAIGHT_PENALTY
    shares = np.maximum(strengths / strengths[-1], 0)

    def excess(log_penalty: float) -> float:
        return (shares / (shares + np.exp(log_penalty))).sum() - edf

    low = _LOG_PENALTIES[0]
    return strengths[-1] * np.exp(
        optimize.brentq(excess, low, 40) if excess(low) > 0 else low
    )


def _dispersion(fit: Penalised, inverse: Array) -> float:
    """Return Pearson's estimate after the next step, times the design effect."""
    sample, sums = fit.sample, fit.point.jacobian.gram
    if (scale := sample.likelihood.fixed_scale) is None:
        left = np.append(-inverse @ fit.score, 1.0)
        df_resid = sample.nobs - sample.n_absorbed - (inverse * fit.gram).sum()
        # A perfect fit leaves rounding errors, which must not set the penalties.
        least = 1e-14 * sums[-1, -1] + 1e-22 * sum_of_squares(
            fit.predictor, fit.weights
        )
        scale = (max(left @ sums @ left, least) + 1e-300) / max(df_resid, 1.0)
    return scale * sample.dependence.design_effect
