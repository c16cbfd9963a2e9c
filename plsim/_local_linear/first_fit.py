"""The fit from which a method starts: the user's, or the best of the search's."""

import numpy as np

from plsim._arrays import quantiles, sum_of_squares, unit
from plsim._directions.guesses import DISTINCT_DIRECTION, SAME_DIRECTION, TIED
from plsim._inference.iterate import gauss_newton, iterate
from plsim._local_linear.link_fit import LinkFit, fit_link
from plsim._local_linear.problem import Problem
from plsim._local_linear.search_cost import charged_edf, cost_of
from plsim._local_linear.solve import Settings, solve
from plsim._local_linear.starts import ExtraStarts, search
from plsim._smoothing.bandwidth import schwarz_cost
from plsim._smoothing.scatter import STRAIGHT
from plsim._typing import Array

_COMPARISON = Settings(tol=0.1, maxiter=30)
_JOINING_STEPS = 3


def first_fit(
    problem: Problem, settings: Settings, extra: ExtraStarts | None = None
) -> LinkFit:
    """Return the fit at the user's start, or at the best one found, with any rival.

    If the search finds the curve flat, that is the GLM's fit, with a straight curve.
    """
    pilot, p = problem.widths(problem.pilot_width), problem.n_index
    if settings.start is not None:
        theta, beta = settings.start
        beta = problem.nested.slopes[p:] if beta is None else beta
        return fit_link(problem, unit(theta), beta, pilot)
    linear, starts = problem.nested, search(problem, extra)
    if not starts:
        return _at_glm(problem, problem.widths(STRAIGHT))
    fits = [
        fit_link(problem, s.theta, s.beta, np.minimum(pilot, s.width), linear.predictor)
        for s in starts
    ]

    if _glm_competes(fits[0]):
        fits.append(_at_glm(problem, pilot))

    return fits[0] if len(fits) == 1 else _best(fits)


def _at_glm(problem: Problem, width: Array) -> LinkFit:
    """Fit the curve at the GLM's coefficients."""
    linear = problem.nested
    theta, beta = np.split(linear.slopes, [problem.n_index])
    return fit_link(problem, unit(theta + 1e-150), beta, width, linear.predictor)


def _explained_by_glm(fit: LinkFit) -> float:
    """Return the sum of squares of the GLM's index, whose columns are whitened."""
    theta = fit.problem.nested.slopes[: len(fit.theta)]
    return theta @ theta * fit.smoother.mass.sum()


def _glm_competes(fit: LinkFit) -> bool:
    """Say whether the GLM's index may lead to another optimum that is as good.

    It may if the curve's gain in deviance over the GLM is below the BIC penalty for its
    extra degrees of freedom. If the two indices differ, it also may if that gain is
    below the sum of squares that the GLM's index explains.
    """
    problem = fit.problem
    linear = problem.nested
    theta = linear.slopes[: problem.n_index]
    if problem.n_index == 1 or not theta.any():
        return False
    gain = linear.deviance - fit.deviance
    bends = fit.smoother.edf() - 2 * problem.n_groups + 1
    cost = schwarz_cost(problem.effective_nobs) * problem.dependence.design_effect
    elsewhere = abs(fit.theta @ unit(theta)) < DISTINCT_DIRECTION
    explained = _explained_by_glm(fit)
    return bool(gain < cost * bends * fit.scale or (elsewhere and gain < explained))


def _best(fits: list[LinkFit]) -> LinkFit:
    """Take each fit to its optimum on all rows, and choose by deviance plus cost."""
    solutions, problem = [solve(fits[0], gauss_newton, _COMPARISON)], fits[0].problem
    for fit in fits[1:]:
        if not any(_joins(fit, known.fit) for known in solutions):
            solutions.append(solve(fit, gauss_newton, _COMPARISON))
    ends = [solution.fit for solution in solutions]
    if len(ends) == 1:
        return ends[0].restarted(problem, None)
    pearson = min(sum_of_squares(end.residual, end.weights) for end in ends)
    scale = max(pearson / problem.nobs, 1e-300)
    scores = np.array([_criterion(end, scale) for end in ends])
    chosen = int(np.where(_packed(ends), np.inf, scores).argmin())
    best = ends[chosen]
    rivals = (
        ends[j].theta
        for j in np.argsort(scores)
        if scores[j] < scores[chosen] + (TIED if solutions[j].converged else 0)
        and abs(ends[j].theta @ best.theta) < DISTINCT_DIRECTION
    )
    return best.restarted(problem, next(rivals, None))


def _joins(fit: LinkFit, optimum: LinkFit) -> bool:
    """Say whether a few steps take a start to a known optimum.

    A narrow window can have many optima side by side, unless the curve is near a line.
    """
    problem = fit.problem
    if (optimum.width < problem.pilot_width).any():
        gain = problem.nested.deviance - problem.deviance(optimum.predictor)
        if 10 * gain > _explained_by_glm(optimum):
            return False
    for n_iter in range(_JOINING_STEPS):
        if abs(fit.theta @ optimum.theta) > SAME_DIRECTION:
            return True
        fit = fit if n_iter else fit.refitted(width=optimum.width)
        fit = iterate(fit, gauss_newton, tol=1.0, maxiter=1).fit
    return bool(abs(fit.theta @ optimum.theta) > SAME_DIRECTION)


def _criterion(fit: LinkFit, scale: float) -> float:
    dispersion = scale * fit.problem.dependence.design_effect
    cost = cost_of(fit, charged_edf(fit, fit.width), dispersion)
    return fit.problem.deviance(fit.predictor) / dispersion + cost


def _packed(fits: list[LinkFit]) -> np.ndarray:
    """Mark each index whose interquartile range is far below another's.

    A column that is mostly zero can take nearly all of the index's variance. The other
    rows then crowd near one point, and the curve's steep slope there is credited to
    that column. Such an optimum is reported as a rival, but never chosen.
    """
    quartiles = [quantiles(fit.index, fit.problem.counts, [0.25, 0.75]) for fit in fits]
    spreads = np.ptp(quartiles, axis=1)
    return spreads < spreads.max() / 4
