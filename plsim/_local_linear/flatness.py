"""The quick check, behind a warning, that a curve differs from a flat line."""

from dataclasses import replace

import numpy as np
from scipy import special

from plsim._arrays import sum_of_squares
from plsim._inference.covariance import Covariance, ModelBased
from plsim._inference.fitted import Fitted
from plsim._inference.scores import Errors
from plsim._inference.wald import is_singular, wald_statistic
from plsim._local_linear.search_cost import search_cost
from plsim._typing import Array

_LEVEL = 0.01


def is_flat(
    fitted: Fitted, heights: Array, covariance: Covariance, errors: Errors
) -> bool:
    """Say whether the curve explains no more than one fitted to pure noise would."""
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
        # Weight the error variance by the squared heights of the curve. Overfitting
        # shrinks the residuals where those are large, so inflate them as HC3 does.
        errors = replace(errors, residual=errors.residual / errors.leverage_complement)
        noise = covariance((heights * errors.weights)[:, None], errors).item()
        scale = max(scale, noise / explained)
    # A bent curve tells more directions apart than a straight one of the same size.
    p, bends = problem.n_index, fitted.link_edf - problem.n_groups
    slope = fitted.curve_at(0, fitted.argument(0), problem.groups)[1]
    sizes = np.array([sum_of_squares(slope, errors.weights), explained]) / (
        scale + 1e-300
    )
    searching = max(search_cost(p, sizes[0]) - search_cost(p, sizes[1]), 0.0)
    needed = scale * (special.chdtri(max(p - 1 + bends, 1.0), _LEVEL) + searching)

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
