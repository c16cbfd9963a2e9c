"""The multistart search for the best local optimum of the index.

The linear fit's index is a local optimum, and misses a symmetric curve. So several
starting directions each take a few Gauss-Newton steps, on a subsample.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from plsim import _passes
from plsim._arrays import solve_ridged, sum_of_squares, unit, weighted_mean
from plsim._directions.guesses import (
    DISTINCT_DIRECTION,
    MOST_SCREENED_ROWS,
    SAME_DIRECTION,
    TIED,
    directions,
    most_explained,
    screened_directions,
)
from plsim._inference.iterate import gauss_newton, iterate
from plsim._linear.least_squares import LeastSquares, LinearFit
from plsim._local_linear.link_fit import LinkFit, fit_link
from plsim._local_linear.problem import Problem
from plsim._local_linear.search_cost import cost_of
from plsim._smoothing.bandwidth import schwarz_cost
from plsim._smoothing.scatter import information_criterion
from plsim._typing import Array

_MOST_STARTS = 3
_MANY_ROWS = 20_000
_FAINT = 3 / 8  # of a clear gain: half as much again as fitting pure noise gains
_MOST_LEVELS = 200  # of fixed effects, that enlarge the subsample as dummies do

ExtraStarts = Callable[[Problem, Array], Iterable[Array]]


@dataclass(frozen=True)
class Start:
    """Coefficients from which to fit all rows, and the width that suited them."""

    theta: Array
    beta: Array
    width: float


def search(problem: Problem, extra: ExtraStarts | None = None) -> list[Start]:
    """Return the best optimum of a subsample, and any that could win on all rows.

    The subsample grows until the curve is clearly significant. If many rows show no
    sign of it, there is no start. ``extra`` gives further directions, from a
    least-squares problem and its ``beta``.
    """
    p, linear = problem.n_index, problem.nested
    least_squares = problem.likelihood.is_least_squares
    if p == 1:
        return [Start(np.ones(1), linear.slopes[1:], problem.pilot_width)]
    # A poor start costs extra steps on all rows, so the subsample grows with n.
    size = max(600, round(2 * np.sqrt(problem.nobs)))
    n_columns = problem.columns.shape[1] + min(problem.n_absorbed, _MOST_LEVELS)
    size = max(size, 25 * n_columns, 100 * problem.n_groups)
    # Fitting pure noise gains about 2 (p + edf), with some ten edf. Ask for four times.
    needed = 8 * (p + 10 * problem.n_groups)
    screening_won = True
    screened: list[Array] = []
    while True:
        whole = 1.5 * size >= problem.nobs
        sample, flat = _working_problem(
            problem if whole else problem.subsample_with_effects(size)
        )
        beta = linear.slopes[p:] if least_squares else flat.slopes
        guesses = [linear.slopes[:p], *directions(sample.with_effects_fixed(), beta)]
        if extra is not None:
            guesses += extra(sample, beta)
        clear = needed * sample.dependence.design_effect
        if sample.nobs > _MANY_ROWS and problem.n_groups == 1:
            # Following noise through so many rows is slow, so first look for a sign.
            fixed, least = sample.with_effects_fixed(), _FAINT * clear / sample.nobs
            given = fixed, beta, least * flat.deviance
            may_screen = whole or size >= MOST_SCREENED_ROWS
            if promising := _promising(*given, guesses, screened, may_screen):
                guesses = promising
            elif not whole:
                size *= 5
                continue
            elif hidden := _hidden_directions(fixed, beta, least):
                guesses += screened + hidden
            else:
                return []
        # Screening a smaller subsample found nothing better, so a clear gain skips it.
        enough = np.inf if screening_won else clear
        optima, screening_won = _local_optima(
            sample, guesses, beta, flat.deviance, whole, enough
        )
        best = optima[0]
        if whole or flat.deviance - best.deviance > clear * best.scale:
            break
        size *= 5
    starts = [
        Start(
            fit.theta,
            fit.beta if least_squares else linear.slopes[p:],
            float(fit.width[0]),
        )
        for fit in optima
        if _criterion(fit) - _criterion(best) < TIED + _chance_gap(fit, best, whole)
    ][:_MOST_STARTS]
    if (seen := _without_unseen(sample, best.theta)) is not None:
        starts.append(replace(starts[0], theta=seen))
    return starts


def _promising(
    sample: Problem,
    beta: Array,
    least: float,
    guesses: list[Array],
    screened: list[Array],
    may_screen: bool,
) -> list[Array]:
    """Return the directions to follow, or none if steps explain less than ``least``.

    Screening takes a limited number of rows, so ``screened`` is filled only once.
    """
    if most_explained(sample, beta, guesses) >= least:
        return guesses
    if may_screen and not screened:
        screened.extend(screened_directions(sample, beta))
    shows = screened and most_explained(sample, beta, screened) >= least
    return guesses + screened if shows else []


def _hidden_directions(sample: Problem, beta: Array, least: float) -> list[Array]:
    """Guess at an index along which the linear part bends, by a ``least`` share.

    A linear column or fixed effects that bend as the curve does take it up in the GLM,
    and leave no sign of it in the residuals.
    """
    part, weights = sample.linear_part(beta), sample.weights
    if not np.ptp(part):
        return []
    part -= LeastSquares(np.ascontiguousarray(sample.x), None, weights).fit(part)[1]
    bends, none = sample.least_squares(part, weights), np.zeros(len(beta))
    guesses = list(directions(bends, none))
    shows = most_explained(bends, none, guesses) > least * sum_of_squares(part, weights)
    return guesses if shows else []


def _chance_gap(fit: LinkFit, best: LinkFit, whole: bool) -> float:
    """Return how far a fit's criterion may exceed the best one's by chance.

    That is one standard error of Vuong's (1989) statistic, or two on a subsample.
    """
    problem = fit.problem
    losses = (fit.residual**2 - best.residual**2) * problem.weights / best.scale
    variance = sum_of_squares(losses, 1 / problem.counts)
    return (1 if whole else 2) * np.sqrt(variance / problem.dependence.design_effect)


def _without_unseen(problem: Problem, theta: Array) -> Array | None:
    """Project out of ``theta`` what barely varies in a subsample, as a rare dummy."""
    shares = problem.weights / problem.weights.sum()
    mean = _passes.column_sums(problem.columns, shares)[: problem.n_index]
    covariance = _passes.gram(problem.x, shares) - np.outer(mean, mean)
    variances, axes = np.linalg.eigh(covariance)
    seen = axes[:, variances > 0.05 * variances[-1]]
    return None if seen.shape[1] == len(theta) else unit(seen @ (theta @ seen) + 1e-150)


def _working_problem(problem: Problem) -> tuple[Problem, LinearFit]:
    """Linearise around the model without an index, and downweight outlying rows."""
    flat = problem.glm(problem.n_index, tol=1.0)
    residual, weights = problem.working(flat.predictor)
    response = flat.predictor + residual
    if problem.offset is not None:
        response = response - problem.offset
    p = problem.n_index
    distance = problem.distances(index_only=True)
    usual = p + 4 * np.sqrt(2 * p)
    weights = weights * (usual / np.maximum(distance, usual)) ** 2
    response = response - weighted_mean(response, weights)
    working = replace(
        problem.least_squares(response, weights),
        windows=replace(problem.windows, knots_per_width=6),
    )
    return working, replace(flat, deviance=sum_of_squares(residual, weights))


def _schwarz(fit: LinkFit) -> float:
    """Return Schwarz's criterion, for the effective number of observations."""
    nobs, edf = fit.problem.effective_nobs, fit.smoother.edf()
    return information_criterion(fit.deviance, edf, nobs, schwarz_cost(nobs))


def _criterion(fit: LinkFit) -> float:
    """Return the criterion that compares optima, with the cost of their search."""
    problem = fit.problem
    dispersion = fit.scale * problem.dependence.design_effect
    cost = cost_of(fit, fit.smoother.edf(), dispersion)
    return problem.effective_nobs * np.log(max(fit.deviance, 1e-300)) + cost


def _local_optima(
    problem: Problem,
    guesses: list[Array],
    beta: Array,
    flat_deviance: float,
    whole: bool,
    enough: float,
) -> tuple[list[LinkFit], bool]:
    """Return the distinct optima, the best first, and whether screening found it.

    Directions are screened too, unless a guess gains ``enough`` scaled deviance.
    """
    optima: list[LinkFit] = []

    def follow(thetas: Iterable[Array], width: float) -> None:
        usable = [unit(theta) for theta in thetas if theta @ theta > 0]
        widths = problem.widths(width)
        fits = [_adapted(fit_link(problem, theta, beta, widths)) for theta in usable]
        for fit in sorted(fits, key=lambda fit: fit.deviance):
            if optimum := _follow(fit, optima, whole):
                optima.append(optimum)

    follow(guesses, problem.pilot_width)
    guessed = min(optima, key=_criterion)
    # No other index can beat one that explains over half of the variance, a share
    # that a subsample knows only roughly. A curve that only screening finds
    # oscillates, so it starts with a narrower window.
    margin = 1 if whole else 1 + 6 / np.sqrt(problem.nobs)
    best = min(optima, key=lambda fit: fit.deviance)
    gain = (flat_deviance - best.deviance) / best.scale
    if margin * best.deviance > flat_deviance / 2 and gain <= enough:
        screened = screened_directions(problem.with_effects_fixed(), beta)
        follow(screened, problem.pilot_width / 2)
    optima.sort(key=_criterion)
    return optima, optima[0] is not guessed


def _adapted(fit: LinkFit) -> LinkFit:
    """Fit many dummies to the index and the curve, as fixed effects always are."""
    p, problem = len(fit.theta), fit.problem
    if not (problem.sparse or problem.absorbed) or not len(fit.beta):
        return fit
    information, score = fit.normal_equations
    step = solve_ridged(information[p:, p:], score[p:])
    return fit.at(fit.theta, fit.beta + step, 1.0)


def _follow(fit: LinkFit, optima: list[LinkFit], whole: bool) -> LinkFit | None:
    """Follow one start, unless it joins a known optimum or falls far behind.

    Each optimum ends at its own best width, so that they can be compared.
    """
    best = min(optima, key=_schwarz, default=None)
    settled = False
    for stage in range(10):
        if any(abs(fit.theta @ other.theta) > SAME_DIRECTION for other in optima):
            return None
        before = fit
        # A later start first tries the best fit's width, so that the two compare.
        narrower = best.width if best and not stage else fit.width / 2
        if (narrower < fit.width).any():
            fit = min(fit, _adapted(fit.refitted(width=narrower)), key=_schwarz)
        if settled and fit is before:
            break
        solution = iterate(fit, gauss_newton, tol=1.0, maxiter=2)
        fit, settled = _adapted(solution.fit), solution.converged
        # Give up if six more gains like the last would still leave it far behind.
        reachable = fit.deviance - 6 * (before.deviance - fit.deviance)
        if best is not None:
            behind = 20 if whole else max(20, _chance_gap(fit, best, whole))
            unit_gap = fit.scale * fit.problem.dependence.design_effect
            if reachable > best.deviance + behind * unit_gap:
                return None
    near = (o for o in optima if abs(fit.theta @ o.theta) > DISTINCT_DIRECTION)
    return None if any(_schwarz(other) <= _schwarz(fit) for other in near) else fit
