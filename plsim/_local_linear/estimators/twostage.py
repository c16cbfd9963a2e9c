"""The two-stage estimator of Wang, Xue, Zhu and Chong (2010), for least squares.

Stage one strips from ``z`` what a few indices of ``x`` explain, which gives a first
``beta`` and then a first index. Stage two updates ``beta`` by partial regression
(2.6) and the index by the estimating equation (2.10), with the two bandwidths (3.2).
"""

from dataclasses import replace
from functools import partial
from itertools import combinations

import numpy as np

from plsim import _passes
from plsim._arrays import solve_ridged, unit
from plsim._directions import inverse_regression as sliced
from plsim._inference.iterate import Solution, Step, gauss_newton, iterate, newton_step
from plsim._local_linear.first_fit import first_fit
from plsim._local_linear.influence import instrumented_influence
from plsim._local_linear.link_fit import LinkFit, fit_link
from plsim._local_linear.problem import Problem
from plsim._local_linear.solve import Settings, solve, tune
from plsim._options import check_choice, check_count
from plsim._smoothing.grid import pilot_width
from plsim._smoothing.surface import SurfaceSmoother
from plsim._typing import Array

_STAGE_ONE_ROWS = 3000


def estimate(
    problem: Problem,
    settings: Settings,
    *,
    start: str = "ppr",
    slice_size: int | None = None,
    z_dim: int = 1,
    iterations: int | None = None,
) -> Solution[LinkFit]:
    """Run steps 1 to 7, and repeat 6 and 7 ``iterations`` times, or until they agree.

    ``start`` is "ppr" or "sir", with ``slice_size`` rows to a slice. ``z_dim``
    indices explain ``z`` (Remark 2).
    """
    check_choice("start", start, ("ppr", "sir"))
    if slice_size is not None:
        check_count("slice_size", slice_size, 2)
    if check_count("z_dim", z_dim) > problem.n_index:
        raise ValueError(
            f"z_dim can be at most {problem.n_index}, the index's columns."
        )

    if settings.start is None:
        fit = stage_one(problem, start, slice_size, z_dim)
    else:
        fit = first_fit(problem, settings)
    narrowing = settings.undersmoothing(problem)

    if iterations is None:
        fit = fit.moved(partial_regression(fit).change)
        both = partial(index_step, narrowing=narrowing, with_beta=True)
        solution = solve(fit, both, settings)
    else:
        solution = stage_two(fit, settings, narrowing)
        for _ in range(check_count("iterations", iterations, 0)):
            n_iter = solution.n_iter
            solution = stage_two(solution.fit, settings.after(n_iter), narrowing)
            solution = replace(solution, n_iter=n_iter + solution.n_iter)
    return replace(solution, influence=_influence(solution.fit, narrowing, settings))


def stage_one(
    problem: Problem, start: str, slice_size: int | None, z_dim: int
) -> LinkFit:
    """Return the fit of steps 1 to 5."""
    beta: Array = np.zeros(problem.z.shape[1])
    if len(beta):
        sample = problem.subsample(_STAGE_ONE_ROWS)
        unexplained = unexplained_z(sample, start, slice_size, z_dim)
        y = sample.y - sample.linear_part(beta)  # less any offset
        columns = np.column_stack([np.ones(len(y)), unexplained, y])
        gram = _passes.gram(columns, sample.weights)
        beta = solve_ridged(gram[:-1, :-1], gram[:-1, -1], 1e-9)[1:]
    response = problem.y - problem.linear_part(beta)
    alone = single_index(problem, response, start, slice_size)
    return fit_link(problem, alone.theta, beta, alone.width, alone)


def unexplained_z(
    problem: Problem, start: str, slice_size: int | None, z_dim: int
) -> Array:
    """Return what is left of ``z`` after smoothing it over its indices (steps 1, 2)."""
    z = np.ascontiguousarray(problem.z)
    if z.shape[1] == z_dim == 1:
        fit = single_index(problem, z[:, 0].copy(), start, slice_size)
        return fit.residual[:, None]
    # Projective resampling (Remark 4), over a fixed set of projections of z.
    pairs = list(combinations(z.T, 2)) if z.shape[1] <= 10 else []
    responses = [*z.T, *(a + sign * b for a, b in pairs for sign in (1, -1))]
    points = problem.x @ sir_directions(problem, responses, slice_size)[:, :z_dim]
    smoother = SurfaceSmoother(points, problem.weights, problem.spread_rows(300)[0])
    return smoother.detrend(z, pilot_width(problem.nobs, z_dim))


def single_index(
    problem: Problem, response: Array, start: str, slice_size: int | None
) -> LinkFit:
    """Smooth a response over one index, found by projection pursuit or by SIR."""
    alone = replace(
        problem.least_squares(response, problem.weights),
        columns=np.ascontiguousarray(problem.x),
    )
    if start == "sir":
        theta = unit(sir_directions(problem, [response], slice_size)[:, 0])
        width = problem.widths(problem.pilot_width)
        return fit_link(alone, theta, np.zeros(0), width)
    fit = first_fit(alone, Settings())
    return iterate(fit, gauss_newton, tol=0.1, maxiter=10).fit


def sir_directions(
    problem: Problem, responses: list[Array], slice_size: int | None
) -> Array:
    """Return the directions of the responses' summed SIR matrices, strongest first."""
    counts = problem.counts
    size = slice_size or max(10.0, problem.nobs / 25)
    n_slices = max(2, round(problem.nobs / size))
    x, root = sliced.standardize(problem.x, counts)
    slicings = (sliced.slice_labels(y, counts, n_slices) for y in responses)
    matrix = np.sum([sliced.sir_matrix(x, each, counts) for each in slicings], axis=0)
    return root @ sliced.principal_axes(matrix)[1]


def stage_two(fit: LinkFit, settings: Settings, narrowing: float) -> Solution[LinkFit]:
    """Take step 6 and then step 7, at a bandwidth chosen afresh."""
    fit = tune(fit, settings.width(fit), settings.trim)
    fit = fit.moved(partial_regression(fit).change)
    stepper = partial(index_step, narrowing=narrowing, with_beta=False)
    return iterate(fit, stepper, settings.tol, settings.maxiter, settings.report)


def partial_regression(fit: LinkFit) -> Step:
    """Step 6: regress the detrended response on the detrended ``z``."""
    return newton_step(*fit.normal_equations, fit.tangent[:, len(fit.theta) - 1 :])


def index_step(fit: LinkFit, narrowing: float, with_beta: bool) -> Step:
    """Step 7: a Newton step on (2.10), alone or together with step 6.

    The residuals come from the narrower window, and the slope from the wider one.
    ``x`` is centred: as printed, the equation depends on its origin.
    """
    problem, p = fit.problem, len(fit.theta)
    information, score = fit.normal_equations
    residual = fit.refitted(width=fit.width * narrowing).residual
    weighted = fit.equation_weights * residual * fit.slope
    index_score = _passes.column_sums(problem.columns, weighted)[:p]
    basis = fit.tangent if with_beta else fit.tangent[:, : p - 1]
    return newton_step(information, np.concatenate([index_score, score[p:]]), basis)


def _influence(fit: LinkFit, narrowing: float, settings: Settings) -> Array:
    p, wider = len(fit.theta), settings.at_default_width(fit)
    narrow = fit.refitted(width=fit.width * narrowing).smoother
    instruments = fit.smoother.detrend_adjoint(fit.trimmed(fit.jacobian.rows()))
    instruments[:, :p] = narrow.detrend_adjoint(fit.trimmed(fit.gradient()[:, :p]))
    return instrumented_influence(fit, instruments, wider.gradient(), fit.tangent)
