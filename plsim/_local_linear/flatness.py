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
    """Say whether the link explains no more than one fitted to pure noise would."""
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
        # Weight the error variance by the squared heights of the link. Overfitting
        # shrinks the residuals where those are large, so inflate them as HC3 does.
        errors = replace(errors, residual=errors.residual / errors.leverage_complement)
        noise = covariance((heights * errors.weights)[:, None], errors).item()
        scale = max(scale, noise / explained)
    # Under the null, optimising the index gains about twice its degrees of freedom.
    # A more flexible link distinguishes more directions, and the maximum over m of
    # them grows as log(m).
    n_links = problem.n_groups
    luck = 1 + np.log(max(fitted.link_edf / n_links, np.e))
    chance = luck * (problem.n_index - 1) + fitted.link_edf - n_links
    needed = scale * special.chdtri(max(chance, 1.0), _LEVEL)
    if explained >= needed:
        return False
    # That Wald form understates strong binary effects, so try the likelihood ratio.
    flat = problem.glm(problem.n_index)
    if flat.deviance - problem.deviance(fitted.predictor) >= needed:
        return False
    # Last, a score test of a linear index, which needs no allowance for a search.
    residual, weights = problem.working(flat.predictor)
    x = problem.regression(weights, problem.n_index).residuals(problem.x.copy())
    x *= weights[:, None]
    errors = replace(errors, residual=residual, weights=weights, scale=scale)
    cov, critical = covariance(x, errors), float(special.chdtri(x.shape[1], _LEVEL))
    return is_singular(cov) or wald_statistic(residual @ x, cov) < critical
