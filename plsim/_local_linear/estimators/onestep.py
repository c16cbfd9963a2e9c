"""The one-step estimator of Carroll, Fan, Gijbels and Wand (1997), section 4.1.

The index is taken as given. Equation (11) fits the curve together with a ``beta``
of its own in each window, and (12) then fits one ``beta`` to all rows, with that
curve held fixed. Here the index comes from the start search, and its error is
carried into the covariance.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from plsim import _passes
from plsim._arrays import cross
from plsim._inference.iterate import Solution, Step, gauss_newton, newton_step
from plsim._inference.profile import bread
from plsim._local_linear.first_fit import first_fit
from plsim._local_linear.influence import efficient_influence, instrumented_influence
from plsim._local_linear.link_fit import LinkFit
from plsim._local_linear.problem import Problem
from plsim._local_linear.solve import Settings, solve
from plsim._options import check_flag
from plsim._smoothing.bandwidth import Rule
from plsim._typing import Array


def estimate(
    problem: Problem, settings: Settings, *, iterate_index: bool = False
) -> Solution[LinkFit]:
    """Solve (11) and (12). ``iterate_index`` maximises (12) over the index too."""
    iterate_index = check_flag("iterate_index", iterate_index)
    fit = first_fit(problem, settings)
    search_width = fit.width
    at_search_width = replace(settings, bandwidth=lambda theta: search_width)
    by_rule = isinstance(settings.bandwidth, Rule)
    pilot = solve(fit, gauss_newton, at_search_width if by_rule else settings)

    stepper = partial(global_step, settings=settings, iterate_index=iterate_index)
    solution = solve(pilot.fit, stepper, settings.after(pilot.n_iter), undersmooth=True)
    fit, wide = solution.fit, settings.without_undersmoothing(solution.fit)
    instruments = local_beta_adjoint(fit, fit.trimmed(wide.gradient()))
    basis = _free_directions(fit, iterate_index)
    gradient = settings.at_default_width(wide).gradient()
    influence = instrumented_influence(fit, instruments, gradient, basis)
    if not iterate_index:
        # Add the first-order effect of the pilot index's estimation error.
        slope = cross(instruments * fit.weights[:, None], gradient)
        carried = np.eye(len(slope)) - bread(slope, basis) @ slope
        p = problem.n_index
        influence += efficient_influence(pilot.fit)[:, :p] @ carried[:, :p].T
        solution = replace(
            solution,
            converged=solution.converged and pilot.converged,
            distance=max(solution.distance, pilot.distance),
        )
    return replace(solution, n_iter=solution.n_iter + pilot.n_iter, influence=influence)


def global_step(fit: LinkFit, settings: Settings, iterate_index: bool) -> Step:
    """Take a scoring step on (12), with the curve of (11)."""
    smoother, z = fit.smoother, fit.problem.z
    products = _local_products(fit, fit.partial_residual()[:, None])
    local_beta = np.linalg.solve(_local_gram(fit), products)[:, :, 0]
    link_shift = -(smoother.trend(z) * local_beta).sum(axis=1)
    residual = fit.residual - smoother.grid.at_rows(link_shift)
    gradient = settings.without_undersmoothing(fit).gradient()
    weights = fit.equation_weights
    score = _passes.column_sums(gradient, weights * residual)
    basis = _free_directions(fit, iterate_index)
    return newton_step(_passes.gram(gradient, weights), score, basis)


def local_beta_adjoint(fit: LinkFit, gradient: Array) -> Array:
    """Return the instruments: the gradient, through the adjoint of (11)'s residuals."""
    smoother, grid, z = fit.smoother, fit.smoother.grid, fit.problem.z
    instruments = smoother.detrend_adjoint(gradient)
    sums = grid.sums(gradient, smoother.weights)
    pull = np.linalg.solve(_local_gram(fit), smoother.trend(z)[:, :, None])[:, :, 0]
    for j, (total, moment) in enumerate(zip(*_window_moments(fit), strict=True)):
        table = sums * pull[:, j, None]
        line = smoother.value.times(table * total[:, None], transpose=True)
        line += smoother.slope.times(table * moment[:, None], transpose=True)
        own = grid.at_rows(grid.kernel.times(table, transpose=True))
        instruments += z[:, j, None] * own - grid.at_rows(line)
    return instruments


def _window_moments(fit: LinkFit) -> tuple[Array, Array]:
    """Return each window's sums of ``z`` and ``z * (index - knot)``, z by z."""
    grid, z, weights = fit.smoother.grid, fit.problem.z, fit.smoother.weights
    total = grid.kernel.times(grid.sums(z, weights))
    moment = grid.kernel.times(grid.sums(z, weights * fit.index))
    return total.T, (moment - total * grid.knots[:, None]).T


def _local_products(fit: LinkFit, columns: Array) -> Array:
    """Return each window's products of ``z`` with the columns' local residuals."""
    smoother, grid, z = fit.smoother, fit.smoother.grid, fit.problem.z
    sums = grid.sums(columns, smoother.weights)
    value, slope = smoother.value.times(sums), smoother.slope.times(sums)
    products = np.empty((len(grid.knots), z.shape[1], columns.shape[1]))
    for j, (total, moment) in enumerate(zip(*_window_moments(fit), strict=True)):
        raw = grid.kernel.times(grid.sums(columns, smoother.weights * z[:, j]))
        products[:, j] = raw - total[:, None] * value - moment[:, None] * slope
    return products


def _local_gram(fit: LinkFit) -> Array:
    """Return the normal equations for each window's ``beta``, less the global one.

    A dummy can be constant in a window, so a ridge worth a tenth of an observation
    shrinks the local ``beta`` to the global one.
    """
    z = fit.problem.z
    tie = 0.1 * fit.smoother.mass.sum() / fit.problem.nobs
    return _local_products(fit, z) + tie * np.eye(z.shape[1])


def _free_directions(fit: LinkFit, iterate_index: bool) -> Array:
    return fit.tangent if iterate_index else fit.tangent[:, len(fit.theta) - 1 :]
