"""The check for one row that decides the fit, as a code for missing values can."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from plsim import exceptions
from plsim._arrays import sum_of_squares, weighted_mean
from plsim._inference.fitted import Fitted
from plsim._inference.profile import Profile
from plsim._inputs import Design
from plsim._typing import Array
from plsim.exceptions import PlsimWarning

_FEWEST_ROWS = 20  # among fewer, any row may stand out
_DWARFS = 0.9  # a share of the variance


def about_influential_rows(
    design: Design, fitted: Fitted, cov: Array
) -> Iterator[PlsimWarning]:
    """Warn of a far row without which the other rows would be fitted quite differently.

    Its residual need not be large, since the index and the curve can bend towards it.
    Heavy tails give such rows too. So one that does not dwarf the others passes if
    ``cov``, that of the whitened coefficients, allows for its effect.
    """
    for row, share in dict(sorted(_far_rows(fitted))).items():
        others = fitted.without_row(row, near=share < _DWARFS)
        allowed = share < _DWARFS and _within_errors(fitted, others, cov)
        if not allowed and _differs(fitted, others, row):
            values = np.column_stack([design.endog, design.exog])
            gaps = np.abs(values - np.median(values, axis=0))
            j = (gaps[row] / (gaps.sum(axis=0) - gaps[row] + 1e-300)).argmax()
            name = (design.endog_name, *design.names)[j]
            yield exceptions.InfluentialRowWarning(
                f"The row labelled {design.labels[row : row + 1].tolist()[0]!r}, where "
                f"{name} is {values[row, j]:.6g}, decides the fit: without it, the "
                "results differ by many standard errors. Check whether it holds a code "
                "for missing values or a total, and compare with a fit that leaves it "
                "out."
            )


def _far_rows(fitted: Fitted) -> Iterator[tuple[int, float]]:
    """Yield any outlier in the response, then any in the columns.

    Each holds a large share of the variance in its direction, which comes with it.
    """
    sample = fitted.sample
    n, m = sample.nobs, sample.columns.shape[1]
    if len(sample.y) < _FEWEST_ROWS + 2 * m:
        return
    squares = (sample.y - weighted_mean(sample.y, sample.weights)) ** 2
    squares *= sample.weights
    if squares.max() > squares.sum() / 2:
        yield int(squares.argmax()), squares.max() / squares.sum()
    distance = sample.distances()
    distance *= sample.counts
    far = np.flatnonzero(distance > n / 2 + 4 * m)
    # A row with a dummy of its own has leverage one and a squared distance near n,
    # but cannot affect the other rows' fit. Skip it unless it lies much further out.
    alone = fitted.leverage[far] > (1 - 1e-5) * sample.counts[far]
    far = far[~alone | (distance[far] > 2 * n)]
    if len(far):
        row = int(far[distance[far].argmax()])
        yield row, distance[row] / (distance[row] + n)


def _within_errors(fitted: Fitted, others: Profile, cov: Array) -> bool:
    """Say whether no coefficient moves by more than three standard errors."""
    change = others.coefficients - np.append(fitted.theta, fitted.beta)
    for part in others.parts:
        along = others.theta[part] @ fitted.theta[part]
        change[part] = np.sign(along) * (
            others.theta[part] - along * fitted.theta[part]
        )
    return bool((change**2 <= 3**2 * cov.diagonal()).all())


def _differs(fitted: Fitted, others: Profile, row: int) -> bool:
    """Say whether the other rows' fitted values change by more than their errors."""
    sample, weights = others.sample, others.weights
    scale = sum_of_squares(others.residual, weights) / sample.effective_nobs
    shift = sum_of_squares(np.delete(fitted.predictor, row) - others.predictor, weights)
    return bool(
        shift > scale * special.chdtri(fitted.link_edf + others.tangent.shape[1], 1e-4)
    )
