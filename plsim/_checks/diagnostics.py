"""Checks of a fit. Each yields warnings, given once and repeated under the summary."""

from collections.abc import Iterator

import numpy as np

from plsim import exceptions
from plsim._inference.covariance import Autocorrelated, Covariance, is_indefinite
from plsim._inference.fitted import Fitted
from plsim._inputs import Design
from plsim._typing import Array
from plsim._warnings import warn
from plsim.exceptions import PlsimWarning

_NEVER_NEGATIVE = "One-way clusters and HAC with kernel='bartlett' cannot do this."


def about_convergence(
    converged: bool, n_iter: int, distance: float
) -> Iterator[PlsimWarning]:
    """Warn of an iteration that stopped early."""
    if not converged:
        yield exceptions.ConvergenceWarning(
            f"The fit did not converge: after {n_iter} iterations the next step was "
            f"still {distance:.2g} standard errors. Raise maxiter, or try other "
            "start_params, or stiffer curves: a wider bandwidth, or for splines df=."
        )


def about_order(design: Design, covariance: Covariance) -> Iterator[PlsimWarning]:
    """Warn if HAC takes rows for consecutive whose dates say otherwise."""
    if type(covariance) is not Autocorrelated or not covariance.maxlags:
        return
    dates = design.dates()
    if dates and not any(
        each.is_monotonic_increasing or each.is_monotonic_decreasing
        for each in dates.values()
    ):
        yield exceptions.RowOrderWarning(
            "cov_type='HAC' takes the rows for consecutive periods, but they are not "
            f"in the order of {' or '.join(dates)}. Sort them, or for a panel use "
            "cov_type='hac-panel' or 'hac-groupsum'."
        )


def about_sandwich(matrix: Array) -> Iterator[PlsimWarning]:
    """Warn of a covariance whose negative eigenvalues had to be set to zero."""
    if is_indefinite(matrix):
        yield PlsimWarning(
            "Some combination of the coefficients had a negative variance, which was "
            f"set to zero, so standard errors may be far too small. {_NEVER_NEGATIVE}"
        )


def warn_of_missing(errors: Array) -> None:
    """Say why some standard errors of the curve, or of what it gives, are missing."""
    if missing := np.isnan(errors).sum():
        warn(
            PlsimWarning(
                f"{missing:,} of {len(errors):,} variances came out negative, so those "
                f"standard errors and limits are missing. {_NEVER_NEGATIVE}"
            )
        )


def about_bandwidth(fitted: Fitted, covariance: Covariance) -> Iterator[PlsimWarning]:
    """Warn if a covariance's dependence would have made the curve much smoother."""
    used, needed = fitted.edf_under(covariance)
    if used > 1.5 * needed:
        yield exceptions.BandwidthWarning(
            f"The bandwidth was chosen without this covariance's dependence, which "
            f"leaves support for {needed:.1f} degrees of freedom in the curve, not "
            f"{used:.1f}. The standard errors are probably too small. Pass "
            f"cov_type={covariance.kind!r} to fit() instead."
        )
