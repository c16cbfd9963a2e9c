"""The quick check, behind a warning, that a link differs from a flat line."""

from dataclasses import replace

import numpy as np
from scipy import special

from plsim._arrays import sum_of_squares
from plsim._inference.covariance import Covariance, ModelBased
from plsim._inference.fitted import Fitted
from plsim._inference.scores import Errors
from plsim._inference.wald import is_singular, wald_statistic
from plsim._typing import Array

_LEVEL = 0.01


def is_flat(
    fitted: Fitted, heights: Array, covariance: Covariance, errors: Errors
) -> bool:
    """Say whether the link explains no more than a search of noise would."""
    problem = fitted.sample
    explained = sum_of_squares(heights, errors.weights)
    if not explained:
        return True
    scale = problem.likelihood.fixed_scale or (
        sum_of_squares(errors.residual, errors.weights) / errors.df_resid
    )
    covariance = covariance.without_leverage()
    if problem.likelihood.fixed_scale and covariance.of_sums is None:
        covariance = ModelBased("nonrobust")  # a binary mean fixes the variance
    if covariance.robust:
        # Measure the noise in the rows where the link is far from flat. The link has
        # absorbed some of it there, so enlarge the residuals for their leverage.
        errors = replace(errors, residual=errors.residual / errors.leverage_complement)
        noise = covariance((heights * errors.weights)[:, None], errors).item()
        scale = max(scale, noise / explained)
    # A search of noise gains twice the direction's degrees of freedom. It gains more
    # with a rough link, which tells more directions apart, and the best of m tries
    # grows as log(m).
    n_links = problem.n_groups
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
    errors = replace(errors, residual=residual, weights=weights, scale=scale)
    cov, critical = covariance(x, errors), float(special.chdtri(x.shape[1], _LEVEL))
    return is_singular(cov) or wald_statistic(residual @ x, cov) < critical
