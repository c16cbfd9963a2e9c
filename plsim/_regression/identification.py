"""Checks that the data identify the index, its sign and its scale."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import special

from plsim import exceptions
from plsim._arrays import sum_of_squares
from plsim._inference.covariance import Covariance
from plsim._inference.fitted import Fitted
from plsim._inference.scores import Errors
from plsim._inference.wald import is_singular, wald_statistic
from plsim._inputs import Design
from plsim._typing import Array
from plsim.exceptions import PlsimWarning

_FEW_VALUES = 10
_DOMINANT = 0.99  # a share of the index's variance
_LEVEL = 0.01  # at which the link must differ from a flat line


def about_discrete_index(design: Design, fitted: Fitted) -> Iterator[PlsimWarning]:
    """Warn of an index without a continuous column that matters."""
    used = np.flatnonzero(fitted.coordinates.index_map.any(axis=1))
    if len(used) > 1 and all(is_discrete(design.exog[:, j]) for j in used):
        yield exceptions.DiscreteIndexWarning(
            "All columns of the index are discrete, so its coefficients are identified "
            "only by the smoothness of its curve. Add a continuous column to index()."
        )
    elif len(used) > 1 and (j := _clumping_column(design, fitted)) is not None:
        yield exceptions.DiscreteIndexWarning(
            f"The index is little more than {design.names[j]}, and the curve follows "
            "each of its values separately. Slopes and their errors then mean little. "
            f"Put C({design.names[j]}) in the linear part instead."
        )


def _clumping_column(design: Design, fitted: Fitted) -> int | None:
    """Find a column that makes up the index, and whose steps no window spans."""
    maps, theta = fitted.coordinates, fitted.estimate.theta
    # In white coordinates, a column's correlation with the index is a cosine.
    sizes = np.abs(maps.index_map).max(axis=1, keepdims=True)
    columns = np.linalg.pinv(maps.index_map / (sizes + 1e-300)) * (sizes.T > 0)
    cosines = theta @ columns / (np.linalg.norm(columns, axis=0) + 1e-300)
    if cosines[j := int(np.abs(cosines).argmax())] ** 2 < _DOMINANT:
        return None
    gaps = np.diff(np.unique(design.exog[:, j])) * abs(maps.index_map[j] @ theta)
    return j if len(gaps) > 1 and np.median(gaps) > fitted.link_width.max() else None


def about_index(
    design: Design, fitted: Fitted, covariance: Covariance, errors: Errors, cov: Array
) -> Iterator[PlsimWarning]:
    """Warn of a flat link, or else of a rival and a weak normalisation.

    ``cov`` is the covariance of the whitened coefficients.
    """
    if fitted.problem.n_index > 1 and _is_flat(fitted, covariance, errors):
        yield exceptions.FlatLinkWarning(
            "The index's curve cannot be told from a flat line, so the index is not "
            "identified: do not interpret its coefficients or their standard errors. "
            "index_test() gives a p-value."
        )
        return
    if fitted.estimate.rival is not None:
        yield exceptions.RivalOptimumWarning(
            "A different index fits about as well, and the standard errors do not "
            f"allow for it. Compare with {_as_start(fitted, fitted.estimate.rival)}."
        )
    yield from _about_normalization(design, fitted, cov)


def lost_optimum(fitted: Fitted, theta: Array) -> PlsimWarning:
    """Return the warning of a test whose restricted fit beat the free one."""
    return exceptions.RivalOptimumWarning(
        "A fit under a restriction is better than the estimate, which is therefore "
        f"only a local optimum. Refit with {_as_start(fitted, theta)}."
    )


def _as_start(fitted: Fitted, theta: Array) -> str:
    maps = fitted.coordinates
    values = maps.params(theta, fitted.estimate.beta)[: maps.n_index]
    return f"start_params=[{', '.join(f'{value:.3g}' for value in values)}]"


def _is_flat(fitted: Fitted, covariance: Covariance, errors: Errors) -> bool:
    """Say whether the link explains no more than a search of noise would."""
    problem, heights = fitted.problem, fitted.heights()
    explained = sum_of_squares(heights, errors.weights)
    if not explained:
        return True
    scale = problem.likelihood.scale or (
        sum_of_squares(errors.residual, errors.weights) / errors.df_resid
    )
    covariance = covariance.without_leverage()
    if problem.likelihood.scale and covariance.of_sums is None:
        covariance = Covariance("nonrobust")  # a binary mean fixes the variance
    if covariance.kind != "nonrobust":
        # The noise where the link is large counts. A link that follows it hides it.
        errors = replace(errors, residual=errors.residual / errors.shrinkage)
        noise = covariance((heights * errors.weights)[:, None], errors).item()
        scale = max(scale, noise / explained)
    # A search of noise gains twice the direction's degrees of freedom. It gains more
    # with a rough link, which tells more directions apart, and the best of m tries
    # grows as log(m).
    n_links = problem.windows.n_groups
    luck = 1 + np.log(max(fitted.link_edf / n_links, np.e))
    chance = luck * (problem.n_index - 1) + fitted.link_edf - n_links
    needed = scale * special.chdtri(max(chance, 1.0), _LEVEL)
    if explained >= needed:
        return False
    # That quick sum understates strong binary effects, so the deviance decides.
    flat = problem.glm(problem.n_index)
    if flat.deviance - problem.deviance(fitted.predictor) >= needed:
        return False
    # A plane needs no search, and so less evidence.
    residual, weights = problem.working(flat.predictor)
    x = problem.regression(weights, problem.n_index).residuals(problem.x.copy())
    x *= weights[:, None]
    cov = covariance(
        x, replace(errors, residual=residual, weights=weights, scale=scale)
    )
    if is_singular(cov):
        return True
    return bool(
        wald_statistic(residual @ x, cov) < special.chdtri(problem.n_index, _LEVEL)
    )


def _about_normalization(
    design: Design, fitted: Fitted, cov: Array
) -> Iterator[PlsimWarning]:
    """Warn of a sign or scale that rests on noise."""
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
            f"from zero. The sizes of the others are unreliable. {cure}."
        )


def _unit_free_tests(fitted: Fitted, cov: Array) -> tuple[Array, int, float]:
    """Return unit-free z values, the largest coefficient, and the scale's error."""
    maps, theta = fitted.coordinates, fitted.estimate.theta
    cov, raw = cov[: len(theta), : len(theta)], maps.coefficient_map @ theta
    errors = np.sqrt(
        np.abs(((maps.coefficient_map @ cov) * maps.coefficient_map).sum(axis=1))
    )
    gradient = maps.index_scale_gradient(theta) / fitted.index_scale
    with np.errstate(divide="ignore", invalid="ignore"):
        strength = np.nan_to_num(np.abs(raw) / errors)
    return strength, int(np.abs(raw).argmax()), abs(gradient @ cov @ gradient) ** 0.5


def is_discrete(column: Array) -> bool:
    """Say whether a column takes only a few values."""
    # In a tiny sample every column has few values, but only a discrete one has ties.
    most = min(_FEW_VALUES, len(column) // 2)
    return all(len(np.unique(part)) <= most for part in (column[:100], column))
