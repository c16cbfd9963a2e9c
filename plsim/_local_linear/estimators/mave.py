"""Minimum average variance estimation: Xia and Härdle (2002).

Criterion (2.4) sums, over anchors ``j``, the squared errors of a local line at
``j``. It is minimised by turns over the lines (2.5) and over the coefficients
(2.6): first with kernel weights in all of ``x``, then with weights along the index.
Other families enter through their working response.
"""

from collections.abc import Iterator

import numpy as np

from plsim import _passes
from plsim._arrays import weighted_mean
from plsim._directions.guesses import local_moments
from plsim._inference.iterate import Solution, Step, newton_step
from plsim._local_linear.first_fit import first_fit
from plsim._local_linear.link_fit import LinkFit
from plsim._local_linear.problem import Problem
from plsim._local_linear.solve import Settings, solve
from plsim._options import check_flag
from plsim._typing import Array


def estimate(
    problem: Problem, settings: Settings, *, variance_weight: bool = False
) -> Solution[LinkFit]:
    """Run both stages. ``variance_weight`` estimates the weight ``G`` of (2.4)."""
    weighted = check_flag("variance_weight", variance_weight)
    fit = first_fit(problem, settings, extra=multivariate_stage)
    row_weights = inverse_variance if weighted else None
    return solve(fit, single_index_step, settings, row_weights=row_weights)


def multivariate_stage(problem: Problem, beta: Array) -> Iterator[Array]:
    """Yield the direction that the multivariate weights lead to."""
    moments = local_moments(problem, n_anchors=100)
    direction = moments.gradient_directions(beta)[:, :1]
    for _ in range(20):
        before = direction
        direction, beta = moments.mave_step(direction, beta)
        if np.abs(direction - before).max() < 1e-2:
            break
    yield direction[:, 0]


def single_index_step(fit: LinkFit) -> Step:
    """Take the step (2.6), given the local lines (2.5) that the fit holds.

    The knots are the anchors, each weighted by the rows around it. Summing over
    anchors first turns the double sum into one pass over the rows.
    """
    problem, grid, weights = fit.problem, fit.smoother.grid, fit.weights
    p, columns = problem.n_index, problem.columns
    window_mass = np.maximum(grid.kernel.times(grid.totals(weights)), 1e-300)
    anchor = grid.totals(fit.equation_weights) / window_mass
    slope = fit.curve.slope
    intercept = fit.curve.value - slope * grid.knots

    # For each row, sums over the lines whose windows hold it.
    terms = np.column_stack([slope**0, slope, slope**2, intercept, slope * intercept])
    reach, by_slope, by_square, by_intercept, by_both = grid.at_rows(
        grid.kernel.times(anchor[:, None] * terms, transpose=True)
    ).T
    index, response = fit.index, fit.partial_residual()
    index_error = by_slope * response - by_both - by_square * index
    linear_error = reach * response - by_intercept - by_slope * index
    score = _passes.column_sums(columns, weights * index_error)
    score[p:] = _passes.column_sums(columns, weights * linear_error)[p:]

    gram = _passes.gram(columns, weights * by_slope)
    gram[:p, :p] = _passes.gram(problem.x, weights * by_square)
    gram[p:, p:] = _passes.gram(problem.z, weights * reach)
    # Centring within each window profiles out the local intercepts. The fixed point
    # is the paper's, and it is reached in fewer steps.
    window_sums = grid.kernel.times(grid.sums(columns, weights))
    window_sums[:, :p] *= slope[:, None]
    gram -= _passes.gram(window_sums, anchor / window_mass)
    return newton_step(gram, score, fit.tangent)


def inverse_variance(fit: LinkFit) -> Array:
    """Estimate ``G``, the inverse of the variance along the index.

    The paper says to weight by the variance; efficiency needs its inverse.
    """
    problem = fit.problem
    width = problem.widths(problem.pilot_width)
    grid = problem.windows.grid(fit.index, width)
    squares = fit.residual**2 * fit.weights / problem.counts
    total = grid.kernel.times(grid.sums(squares, problem.counts))
    count = grid.kernel.times(grid.totals(problem.counts))
    # Shrink to the overall variance by three pseudo-observations, for sparse windows.
    variance = (total + 3 * fit.scale) / (count + 3)
    precision = 1 / grid.at_rows(variance)
    return precision / weighted_mean(precision, problem.counts)
