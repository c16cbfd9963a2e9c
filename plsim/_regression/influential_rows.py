"""The check for one row that decides the fit, as a code for missing values can."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from plsim import exceptions
from plsim._arrays import sum_of_squares, weighted_mean
from plsim._engine.first_fit import first_fit
from plsim._engine.fit import Fit
from plsim._engine.iterate import gauss_newton, iterate
from plsim._engine.solve import Settings, tune
from plsim._inference.fitted import Fitted
from plsim._inputs import Design
from plsim._typing import Array
from plsim.exceptions import PlsimWarning

_FEWEST_ROWS = 20  # among fewer, any row may stand out
_DWARFS = 0.9  # a share of the variance


def about_influential_rows(
    design: Design, fitted: Fitted, cov: Array
) -> Iterator[PlsimWarning]:
    """Warn of a far row without which the other rows would be fitted quite differently.

    Its residual need not be large, since the index and the link can bend towards it.
    Heavy tails give such rows too. So one that does not dwarf the others passes if
    ``cov``, that of the whitened coefficients, allows for its effect.
    """
    for row, share in dict(sorted(_far_rows(fitted))).items():
        others = _without(fitted, row)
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
    """Yield a row that makes up most of a variance, with its share of it."""
    problem = fitted.problem
    n, m = problem.nobs, problem.columns.shape[1]
    if len(problem.y) < _FEWEST_ROWS + 2 * m:
        return
    squares = (problem.y - weighted_mean(problem.y, problem.weights)) ** 2
    squares *= problem.weights
    if squares.max() > squares.sum() / 2:
        yield int(squares.argmax()), squares.max() / squares.sum()
    distance = problem.distances()
    distance *= problem.counts
    far = np.flatnonzero(distance > n / 2 + 4 * m)
    # A row with a dummy of its own is this far too, and affects no other.
    alone = fitted.estimate.leverage[far] > (1 - 1e-5) * problem.counts[far]
    far = far[~alone | (distance[far] > 2 * n)]
    if len(far):
        row = int(far[distance[far].argmax()])
        yield row, distance[row] / (distance[row] + n)


def _without(fitted: Fitted, row: int) -> Fit:
    """Fit the other rows from a new start, at the same widths."""
    others = fitted.problem.repeated(1.0 * (np.arange(len(fitted.predictor)) != row))
    fit = tune(first_fit(others, Settings()), fitted.estimate.width, None)
    fit = iterate(fit, gauss_newton, tol=0.1, maxiter=30).fit
    return fit.refitted(width=fitted.link_width, settle=0.1)


def _within_errors(fitted: Fitted, others: Fit, cov: Array) -> bool:
    theta, beta = fitted.estimate.theta, fitted.estimate.beta
    along = others.theta @ theta
    change = np.concatenate(
        [np.sign(along) * (others.theta - along * theta), others.beta - beta]
    )
    return bool((change**2 <= 3**2 * cov.diagonal()).all())


def _differs(fitted: Fitted, others: Fit, row: int) -> bool:
    """Say whether the other rows' fitted values change by more than their errors."""
    problem, weights = others.problem, others.weights
    scale = sum_of_squares(others.residual, weights) / problem.effective_nobs
    shift = sum_of_squares(np.delete(fitted.predictor, row) - others.predictor, weights)
    return bool(
        shift > scale * special.chdtri(fitted.link_edf + problem.n_params, 1e-4)
    )
