"""Checks of a fit. Each yields warnings, given once and repeated under the summary."""

import inspect
import warnings
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import stats

from plsim import exceptions
from plsim._arrays import sum_of_squares, weighted_mean
from plsim._engine.design_effect import find_dependence
from plsim._engine.fit import Fit
from plsim._inference.covariance import Covariance, is_indefinite
from plsim._inference.fitted import Fitted
from plsim._inputs import Design
from plsim._smoothing.bandwidth import akaike
from plsim._typing import Array
from plsim.exceptions import PlsimWarning

_FEW_CLUSTERS = 30
_FEW_VALUES = 10
_NEVER_NEGATIVE = "One-way clusters and HAC with kernel='bartlett' cannot do this."


def warn(warning: PlsimWarning) -> None:
    """Give a warning that points at the user's own line."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith("plsim."):
        frame, level = frame.f_back, level + 1
    warnings.warn(warning, stacklevel=level)


def about_convergence(
    converged: bool, n_iter: int, distance: float
) -> Iterator[PlsimWarning]:
    """Warn of an iteration that stopped early."""
    if not converged:
        yield exceptions.ConvergenceWarning(
            f"The fit did not converge: after {n_iter} iterations the next step was "
            f"still {distance:.2g} standard errors. Raise maxiter, or try a wider "
            "bandwidth or other start_params."
        )


def about_clusters(covariance: Covariance) -> Iterator[PlsimWarning]:
    """Warn of standard errors from few clusters."""
    fewest = min(covariance.n_groups, default=_FEW_CLUSTERS)
    if fewest < _FEW_CLUSTERS:
        yield exceptions.FewClustersWarning(
            f"There are only {fewest} clusters, so the standard errors are probably "
            "too small. Pass use_t=True, and compare with bootstrap()."
        )


def about_sandwich(matrix: Array) -> Iterator[PlsimWarning]:
    """Warn of a covariance whose negative eigenvalues had to be set to zero."""
    if is_indefinite(matrix):
        yield PlsimWarning(
            "Some combination of the coefficients had a negative variance, which was "
            f"set to zero, so standard errors may be far too small. {_NEVER_NEGATIVE}"
        )


def warn_of_missing(errors: Array) -> None:
    """Say why some standard errors of the link, or of what it gives, are missing."""
    if missing := np.isnan(errors).sum():
        warn(
            PlsimWarning(
                f"{missing:,} of {len(errors):,} variances came out negative, so those "
                f"standard errors and limits are missing. {_NEVER_NEGATIVE}"
            )
        )


def about_index(design: Design, fitted: Fitted, scale: float) -> Iterator[PlsimWarning]:
    """Warn of an index that is not identified."""
    estimate, problem, maps = fitted.estimate, fitted.problem, fitted.coordinates
    if problem.n_index == 1:
        return
    used = np.flatnonzero(maps.index_map.any(axis=1))
    if all(is_discrete(design.exog[:, j]) for j in used):
        yield exceptions.DiscreteIndexWarning(
            "All columns of the index are discrete, so its coefficients are identified "
            "only by the smoothness of the link. Add a continuous column to index()."
        )
    if _is_flat(fitted, scale):
        yield exceptions.FlatLinkWarning(
            "The link cannot be told from a flat line, so the index is not identified: "
            "do not interpret its coefficients or their standard errors."
        )
    elif estimate.rival is not None:
        rival = maps.params(estimate.rival, estimate.beta)[: maps.n_index]
        yield exceptions.RivalOptimumWarning(
            "A different index fits about as well, and the standard errors do not "
            f"allow for it. Compare with start_params={_rounded(rival)}."
        )


def _is_flat(fitted: Fitted, scale: float) -> bool:
    """Say whether the link explains no more than a search of noise would."""
    estimate, problem = fitted.estimate, fitted.problem
    # Searching noise for a direction gains about twice its degrees of freedom.
    chance = 2 * (problem.n_index - 1) + fitted.link_edf - problem.windows.n_groups
    needed = scale * stats.chi2.isf(0.01, max(chance, 1.0))
    heights = fitted.predictor - problem.linear_part(estimate.beta)
    explained = sum(
        sum_of_squares(
            heights[rows] - weighted_mean(heights[rows], estimate.weights[rows]),
            estimate.weights[rows],
        )
        for rows in problem.windows.members()
    )
    if explained >= needed:
        return False
    # That quick sum understates strong binary effects, so the deviance decides.
    deviance = problem.deviance(fitted.predictor)
    return problem.glm(problem.n_index).deviance - deviance < needed


def about_bandwidth(fitted: Fitted, covariance: Covariance) -> Iterator[PlsimWarning]:
    """Warn if a covariance's dependence would have made the link much smoother."""
    fit = fitted.coefficient_fit
    dependence = find_dependence(fit.problem, covariance.of_sums)
    aware = replace(fit, problem=fit.problem.with_dependence(dependence))

    def edf(fit: Fit) -> float:
        parts = fit.scatters
        return sum(part.pool.smoother(akaike(part)).edf() for part in parts)

    if (used := edf(fit)) > 1.5 * (needed := edf(aware)):
        yield exceptions.BandwidthWarning(
            f"The bandwidth was chosen without this covariance's dependence, which "
            f"leaves support for {needed:.1f} degrees of freedom in the link, not "
            f"{used:.1f}. The standard errors are probably too small. Pass "
            f"cov_type={covariance.kind!r} to fit() instead."
        )


def about_normalization(
    design: Design, fitted: Fitted, cov: Array
) -> Iterator[PlsimWarning]:
    """Warn of a sign or scale that rests on noise. ``cov`` is the whitened one."""
    maps = fitted.coordinates
    strength, heaviest, length_error = _unit_free_tests(fitted, cov)
    cure = f"Refit with normalize={design.names[strength.argmax()]!r}"
    if maps.unit_length and strength[maps.pivot] < 1.96:
        cure += ", or write that term first"
    if strength.max() < 1.96:
        cure = "No other index coefficient can either, so do not interpret them"
    if strength[maps.pivot] < 1.96:
        what = "sign" if maps.unit_length else "scale"
        yield exceptions.NormalizationWarning(
            f"The {what} of the index is fixed by the coefficient of "
            f"{design.names[maps.pivot]}, which cannot be told from zero. "
            f"{cure}."
        )
    elif maps.unit_length and length_error > 1 / 3 and strength[heaviest] < 1.96:
        yield exceptions.NormalizationWarning(
            "The scale of the index is fixed mostly by the coefficient of "
            f"{design.names[heaviest]}, which is large in its units but cannot be told "
            f"from zero. The index's Wald tests are unreliable. {cure}."
        )


def overstated_coefficient(
    fitted: Fitted, cov: Array, printed: Array
) -> tuple[int, float] | None:
    """Return a coefficient that dominates the unit length, with its unit-free z."""
    strength, heaviest, _ = _unit_free_tests(fitted, cov)
    overstated = abs(printed[heaviest]) / 2 > strength[heaviest] >= 1.96
    if fitted.coordinates.unit_length and overstated:
        return heaviest, float(strength[heaviest])
    return None


def _unit_free_tests(fitted: Fitted, cov: Array) -> tuple[Array, int, float]:
    """Return unit-free z values, the largest coefficient, and the scale's error."""
    maps, theta = fitted.coordinates, fitted.estimate.theta
    cov, raw = cov[: len(theta), : len(theta)], maps.index_map @ theta
    errors = np.sqrt(np.abs(((maps.index_map @ cov) * maps.index_map).sum(axis=1)))
    gradient = maps.index_scale_gradient(theta) / fitted.index_scale
    with np.errstate(divide="ignore", invalid="ignore"):
        strength = np.nan_to_num(np.abs(raw) / errors)
    return strength, int(np.abs(raw).argmax()), abs(gradient @ cov @ gradient) ** 0.5


def is_discrete(column: Array) -> bool:
    """Say whether a column takes only a few values."""
    # In a tiny sample every column has few values, but only a discrete one has ties.
    most = min(_FEW_VALUES, len(column) // 2)
    return all(len(np.unique(part)) <= most for part in (column[:100], column))


def _rounded(values: Array) -> str:
    return "[" + ", ".join(f"{value:.3g}" for value in values) + "]"
