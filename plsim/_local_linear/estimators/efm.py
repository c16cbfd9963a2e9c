"""The estimating function method of Cui, Härdle and Zhu (2011).

The curve solves the kernel equations (2.1), and the coefficients solve (2.6),
``F = 0`` across the index, for ``F = sum(slope * (x - E[x | index]) * W * residual)``.
Section 3.1's fixed-point step is proportional to ``F[0]`` and stalls where that one
entry vanishes, so damped Newton steps finish the work.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from plsim import _passes
from plsim._arrays import unit
from plsim._directions.guesses import best_axis
from plsim._inference.iterate import Solution, Step, iterate, newton_step
from plsim._local_linear.first_fit import first_fit
from plsim._local_linear.link_fit import LinkFit, fit_link
from plsim._local_linear.problem import Problem, deal_folds
from plsim._local_linear.solve import Settings, solve, tune
from plsim._options import check_between, check_flag
from plsim._smoothing.bandwidth import Rule
from plsim._typing import Array

_FIXED_POINT_STEPS = 12
_SEARCH_ROWS = 1000


def estimate(
    problem: Problem, settings: Settings, *, M: float | None = None, finish: bool = True
) -> Solution[LinkFit]:
    """Run the fixed-point scheme with damping ``M`` and, if ``finish``, reach the root.

    With as many columns as rows there is no one root, and no covariance. The scheme
    may then wander, so the iterate that fits best is returned.
    """
    finish = check_flag("finish", finish) and not problem.wide
    start = _wide_start if problem.wide else first_fit
    fit = start(problem, settings)
    width = settings.width(fit)
    if problem.wide and isinstance(settings.bandwidth, Rule):
        width = np.minimum(width, fit.width)  # a linear fit would interpolate the rows
    fit = tune(fit, width, settings.trim)
    damping = choose_damping(fit) if M is None else check_between("M", M, 0)

    maxiter = settings.maxiter
    steps = min(_FIXED_POINT_STEPS, maxiter // 2) if finish else maxiter
    n_iter, best, last = 0, fit, fit
    for last in islice(fixed_points(fit, damping), steps):
        n_iter, best = n_iter + 1, min(best, last, key=lambda fit: fit.deviance)
    if finish:
        solution = solve(best, newton, settings.after(n_iter))
    elif problem.wide:
        return Solution(best, False, n_iter, np.nan, details={"M": damping})
    else:
        solution = iterate(last, newton, settings.tol, maxiter=0)
    return replace(solution, n_iter=solution.n_iter + n_iter, details={"M": damping})


def estimating_function(fit: LinkFit) -> Array:
    """Return ``F`` of section 3.1, followed by its analogue for the linear columns.

    The conditional means are weighted by ``W``, which a linear part needs for
    efficiency.
    """
    problem, grid = fit.problem, fit.smoother.grid
    trend = fit.smoother.trend(problem.columns)

    def centred_sums(weights: Array) -> Array:
        total = _passes.column_sums(problem.columns, weights)
        return total - _passes.column_sums(trend, grid.totals(weights))

    score, p = fit.equation_weights * fit.residual, problem.n_index
    return np.append(centred_sums(score * fit.slope)[:p], centred_sums(score)[p:])


def newton(fit: LinkFit) -> Step:
    """Take a Newton step towards the root of (2.6)."""
    return newton_step(fit.normal_equations[0], estimating_function(fit), fit.tangent)


def fixed_points(fit: LinkFit, damping: float) -> Iterator[LinkFit]:
    """Yield the iterates of steps 1 to 3 of section 3.1, until they stall."""
    p = len(fit.theta)
    while p > 1:
        function = estimating_function(fit)
        index = function[:p]
        change = np.zeros_like(function)
        if len(fit.beta):
            linear = fit.tangent[:, p - 1 :]
            change = newton_step(fit.normal_equations[0], function, linear).change
        # The paper's common divisor drops out when theta is scaled back to length one.
        change[:p] = abs(index[0]) * index / (damping * (index @ index) + 1e-300)
        fit = fit.moved(change)
        yield fit
        if np.abs(change[:p]).max() < 1e-4:
            return


def choose_damping(fit: LinkFit) -> float:
    """Choose ``M`` from the paper's range by K-fold cross-validation."""
    problem = replace(fit.problem, trimming=None).subsample(_SEARCH_ROWS)
    whole = fit_link(problem, fit.theta, fit.beta, fit.width)
    p = problem.n_index
    candidates = np.geomspace(2 / np.sqrt(p), p / 2, 3)
    errors = np.zeros(len(candidates))
    for held_out in deal_folds(problem):
        start = whole.refitted(problem.holding_out(held_out))
        weights = problem.weights * held_out
        for j, damping in enumerate(candidates):
            *_, last = start, *islice(fixed_points(start, damping), _FIXED_POINT_STEPS)
            errors[j] += problem.likelihood.deviance(last.predictor, weights)
    return float(candidates[errors.argmin()])


def _wide_start(problem: Problem, settings: Settings) -> LinkFit:
    """Start between the columns' covariances with ``y`` and the best single column.

    No linear fit exists, and on a coordinate axis alone the scheme stalls at once.
    """
    flat = problem.glm(problem.n_index)
    residual, weights = problem.working(flat.predictor)
    axis = best_axis(problem.x, residual, weights)
    scores = weights * residual
    marginal = scores @ problem.x + 1e-150
    signal = 1 - problem.n_index * (scores @ scores) / (marginal @ marginal)
    share = np.copysign(np.sqrt(max(float(signal), 0.04)), axis @ marginal)
    between = axis + share * unit(marginal)
    theta, beta = settings.start or (between, None)
    beta = flat.slopes if beta is None else beta
    width = problem.widths(problem.pilot_width)
    return fit_link(problem, unit(theta), beta, width)
