"""The search for the basin of the best index.

A straight link is a local optimum, and a symmetric one hides from the linear fit,
so several directions race on a subsample, a few Gauss-Newton steps each.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from plsim import _kernels
from plsim._arrays import sum_of_squares, unit, weighted_mean
from plsim._engine.directions import directions
from plsim._engine.fit import Fit, fit_link
from plsim._engine.iterate import gauss_newton, iterate
from plsim._engine.linear import LinearFit
from plsim._engine.problem import Problem
from plsim._smoothing.bandwidth import (
    STRAIGHT,
    WIDEST_BEND,
    information_criterion,
    pilot_width,
)
from plsim._smoothing.smoother import Smoother
from plsim._typing import Array

_SAME_DIRECTION, _DISTINCT_DIRECTION = 0.99, 0.9  # cosines
# Differences in Schwarz's criterion. Six is where strong evidence is taken to begin.
_CLOSE, _TIED = 12, 6

ExtraStarts = Callable[[Problem, Array], Iterable[Array]]


@dataclass(frozen=True)
class Start:
    """The best direction found, and a distinct one that fits as well, if any.

    ``cautious`` is ``theta`` without the parts that the race could hardly see.
    """

    theta: Array
    beta: Array
    width: float
    rival: Array | None = None
    cautious: Array | None = None


def search(problem: Problem, extra: ExtraStarts | None = None) -> Start:
    """Race the starting directions, on more rows while the signal is in doubt.

    ``extra`` gives further directions, from a least-squares problem and its ``beta``.
    """
    p, linear = problem.n_index, problem.nested
    if p == 1:
        return Start(np.ones(1), linear.slopes[1:], pilot_width(problem.nobs))
    # The more rows there are, the dearer is each step that a rough start adds.
    size = max(600, round(2 * np.sqrt(problem.nobs)))
    size = max(size, 25 * problem.columns.shape[1], 100 * problem.windows.n_groups)
    while True:
        whole = 1.5 * size >= problem.nobs
        sample, flat = _working_problem(problem if whole else problem.subsample(size))
        beta = linear.slopes[p:] if problem.likelihood.family is None else flat.slopes
        guesses = [linear.slopes[:p], *directions(sample, beta)]
        if extra is not None:
            guesses += extra(sample, beta)
        best, *others = _race(sample, guesses, beta)
        gain = (flat.deviance - best.deviance) / best.scale
        if whole or gain > 8 * (p + 10 * problem.windows.n_groups):
            break
        size *= 5
    rival = None
    if whole and others:
        best, rival = _photo_finish([best, *others])
    beta = best.beta if problem.likelihood.family is None else linear.slopes[p:]
    cautious = _without_unseen(sample, best.theta)
    return Start(best.theta, beta, float(best.width[0]), rival, cautious)


def _without_unseen(problem: Problem, theta: Array) -> Array | None:
    """Drop the directions in which the rows barely vary, as a rare dummy's."""
    shares = problem.weights / problem.weights.sum()
    mean = _kernels.column_sums(problem.columns, shares)[: problem.n_index]
    covariance = _kernels.gram(problem.x, shares) - np.outer(mean, mean)
    variances, axes = np.linalg.eigh(covariance)
    seen = axes[:, variances > 0.05 * variances[-1]]
    return None if seen.shape[1] == len(theta) else unit(seen @ (theta @ seen) + 1e-150)


def _working_problem(problem: Problem) -> tuple[Problem, LinearFit]:
    """Linearise around the model without an index, and fade out far rows."""
    flat = problem.glm(problem.n_index, tol=1.0)
    residual, weights = problem.working(flat.predictor)
    response = flat.predictor + residual
    if problem.offset is not None:
        response = response - problem.offset
    p = problem.n_index
    distance = np.einsum("ij,ij->i", problem.x, problem.x)
    usual = p + 4 * np.sqrt(2 * p)
    weights = weights * (usual / np.maximum(distance, usual)) ** 2
    response = response - weighted_mean(response, weights)
    working = replace(
        problem.least_squares(response, weights),
        windows=replace(problem.windows, knots_per_width=6),
    )
    return working, replace(flat, deviance=sum_of_squares(residual, weights))


def schwarz_score(fit: Fit) -> float:
    """Return Schwarz's criterion, by which starts are compared."""
    nobs = fit.problem.nobs
    return information_criterion(fit.deviance, fit.smoother.edf(), nobs, np.log(nobs))


def _race(problem: Problem, guesses: list[Array], beta: Array) -> list[Fit]:
    """Return the distinct optima that the guesses lead to, the best first."""
    wide = problem.widths(pilot_width(problem.nobs))
    usable = [unit(theta) for theta in guesses if theta @ theta > 0]
    entrants = [fit_link(problem, theta, beta, wide) for theta in usable]
    finishers: list[Fit] = []
    for fit in sorted(entrants, key=lambda entrant: entrant.deviance):
        if finisher := _run(fit, finishers):
            finishers.append(finisher)
    return sorted(finishers, key=schwarz_score)


def _run(fit: Fit, finishers: list[Fit]) -> Fit | None:
    """Follow one start, unless it joins a known optimum or falls far behind.

    Each finisher ends at its own best width, so that they can be compared.
    """
    leader = min(finishers, key=schwarz_score, default=None)
    settled = False
    for lap in range(10):
        if any(abs(fit.theta @ other.theta) > _SAME_DIRECTION for other in finishers):
            return None
        before = fit
        # A later start is offered the leader's window at once, to keep up with it.
        narrower = leader.width if leader and not lap else fit.width / 2
        if (narrower < fit.width).any():
            fit = min(fit, fit.refitted(width=narrower), key=schwarz_score)
        if settled and fit is before:
            break
        solution = iterate(fit, gauss_newton, tol=1.0, maxiter=2)
        fit, settled = solution.fit, solution.converged
        hope = fit.deviance - 6 * (before.deviance - fit.deviance)
        if leader and hope > leader.deviance + 20 * fit.scale:
            return None
    near = (o for o in finishers if abs(fit.theta @ o.theta) > _DISTINCT_DIRECTION)
    return (
        None
        if any(schwarz_score(other) <= schwarz_score(fit) for other in near)
        else fit
    )


def _photo_finish(finishers: list[Fit]) -> tuple[Fit, Array | None]:
    """Run the closest fits to the end; return the best, and a rival that remains.

    The windows widen on the way, since a fit may owe its place to noise.
    """
    scores = np.array([_fair_score(fit) for fit in finishers])
    close = [
        finishers[j] for j in np.argsort(scores)[:3] if scores[j] < min(scores) + _CLOSE
    ]
    if len(close) == 1:
        return close[0], None
    ends = []
    for fit in close:
        widened = fit.refitted(width=WIDEST_BEND * fit.width)
        solution = iterate(widened, gauss_newton, tol=0.02, maxiter=20)
        ends.append((_fair_score(solution.fit.refitted(width=fit.width)), solution))
    (least, best), *others = sorted(ends, key=lambda end: end[0])
    rivals = (
        other.fit.theta
        for score, other in others
        if best.converged
        and other.converged
        and score < least + _TIED
        and abs(best.fit.theta @ other.fit.theta) < _DISTINCT_DIRECTION
    )
    return best.fit, next(rivals, None)


def _fair_score(fit: Fit) -> float:
    """Return Schwarz's criterion for the fit's link, or for a parabola if less.

    A wide window keeps a straight link whole, but flattens a bend. In a close race
    that would count against the direction along which the link bends.
    """
    problem, index, weights = fit.problem, fit.index, fit.weights
    line = Smoother(problem.windows.grid(index, problem.widths(STRAIGHT)), weights)
    both = line.detrend(np.column_stack([fit.partial_residual(), index**2]))
    deviance = 0.0
    for rows in problem.windows.members():
        (total, product), (_, bend) = _kernels.gram(both[rows], weights[rows])
        deviance += total - product**2 / (bend + 1e-12 * weights[rows].sum() + 1e-300)
    edf, nobs = 3 * problem.windows.n_groups, problem.nobs
    parabola = information_criterion(deviance, edf, nobs, np.log(nobs))
    return min(schwarz_score(fit), parabola)
