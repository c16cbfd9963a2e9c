"""The quick check, behind a warning, that a surface differs from a constant."""

from dataclasses import replace

from scipy import stats

from plsim._inference.covariance import Covariance
from plsim._inference.scores import Errors
from plsim._inference.wald import is_singular, wald_statistic
from plsim._typing import Array

_LEVEL = 0.01


def is_flat_surface(
    y: Array,
    heights: Array,
    x: Array,
    df: float,
    covariance: Covariance,
    errors: Errors,
) -> bool:
    """Say whether neither the surface, on ``df`` degrees, nor a plane is significant.

    The response ``y``, the fitted ``heights`` and the index's columns ``x`` are
    residuals from a regression on the constant and the linear part.
    """
    ssr = errors.scale * errors.df_resid
    covariance, design_effect = covariance.without_leverage(), 1.0
    if covariance.robust and (usual := errors.scale * (heights @ heights)):
        # Overfitting shrinks the residuals, so inflate them as HC3 does.
        enlarged = replace(
            errors, residual=errors.residual / errors.leverage_complement
        )
        design_effect = max(covariance(heights[:, None], enlarged).item() / usual, 1.0)
    # An F test, on as many independent rows as would be equally informative.
    # The floor lets an overwhelming surface pass, however few those are.
    df_resid = max(errors.nobs / design_effect - df, min(errors.df_resid, 5.0))
    if (y @ y - ssr) / df > ssr / df_resid * stats.f.isf(_LEVEL, df, df_resid):
        return False
    # The score test of a plane needs no allowance for a search.
    cov = covariance(x, replace(errors, residual=y, scale=float(y.var())))
    critical = stats.chi2.isf(_LEVEL, x.shape[1])
    return bool(is_singular(cov) or wald_statistic(y @ x, cov) < critical)
