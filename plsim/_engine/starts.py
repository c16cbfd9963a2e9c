"""The search for the basin of the best index.

A straight link is a local optimum, and a symmetric one hides from the linear fit,
so several directions race on a subsample, a few Gauss-Newton steps each.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cache
from itertools import combinations, islice, product
from math import gcd
from typing import Any

import numpy as np

from plsim import _kernels
from plsim._arrays import inverse_root, sum_of_squares, unit, weighted_mean
from plsim._engine.fit import Fit, fit_link
from plsim._engine.iterate import gauss_newton, iterate
from plsim._engine.linear import LinearFit, fit_linear
from plsim._engine.problem import Problem
from plsim._smoothing.anchors import LocalMoments
from plsim._smoothing.bandwidth import WIDEST_BEND, information_criterion, pilot_width
from plsim._typing import Array

_SAME_DIRECTION, _DISTINCT_DIRECTION = 0.99, 0.9  # cosines
_LATTICE_SIZE = 150
_ANCHORS = 40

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
    size = max(600, 25 * problem.columns.shape[1], 100 * problem.windows.n_groups)
    while True:
        whole = 1.5 * size >= problem.nobs
        sample, flat = _working_problem(problem if whole else problem.subsample(size))
        beta = linear.slopes[p:] if problem.likelihood.family is None else flat.slopes
        directions = [linear.slopes[:p], *_directions(sample, beta)]
        if extra is not None:
            directions += extra(sample, beta)
        best, *others = _race(sample, directions, beta)
        gain = (flat.deviance - best.deviance) / best.scale
        if whole or gain > 8 * (p + 10 * problem.windows.n_groups):
            break
        size *= 5
    rival = None
    if whole and others and schwarz_score(others[0]) < schwarz_score(best) + 12:
        best, rival = _photo_finish(best, others[0])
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
    flat = fit_linear(problem, problem.n_index, tol=1.0)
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


def _directions(problem: Problem, beta: Array) -> Iterator[Array]:
    """Yield the starts that do not need a monotone link."""
    p, x, weights = problem.n_index, problem.x, problem.weights
    response = problem.y - problem.linear_part(beta)
    response -= weighted_mean(response, weights)
    yield best_simple_direction(x, response, weights)
    yield local_moments(problem).gradient_directions(beta)[:, 0]

    # Principal Hessian directions (Li 1992), of the residuals from a plane.
    gram = _kernels.gram(np.column_stack([x, response]), weights)
    root = inverse_root(gram[:p, :p] + 1e-6 * weights.sum() * np.eye(p))
    residual = response - problem.index(root @ root @ gram[:p, p])
    hessian = root @ _kernels.gram(x, weights * residual) @ root
    yield from (root @ np.linalg.eigh(hessian)[1][:, [0, -1]]).T


def best_simple_direction(x: Array, response: Array, weights: Array) -> Array:
    """Return the whole-number direction along which a step function fits best."""
    lattice = _lattice(x.shape[1])
    explained = np.zeros(lattice.shape[1])
    chunk = max(1, 2_000_000 // len(x))
    for first in range(0, len(explained), chunk):
        some = slice(first, first + chunk)
        projections = x @ lattice[:, some]
        explained[some] = _kernels.slice_fits(projections, response, weights, 14, 2.1)
    return lattice[:, explained.argmax()]


def local_moments(problem: Problem, n_anchors: int = _ANCHORS) -> LocalMoments:
    """Return the moments in balls that each hold about a quarter of the rows."""
    p, x = problem.n_index, np.ascontiguousarray(problem.x)
    rows, counts = problem.spread_rows(n_anchors)
    # Mean and standard deviation of the squared distance to a white normal row.
    own = (x[rows] ** 2).sum(axis=1)
    radius = np.sqrt(own + p - 0.6 * np.sqrt(2 * p + 4 * own))
    columns = np.column_stack([problem.columns, problem.y])
    gram = _kernels.anchor_moments(x, x[rows], radius, columns, problem.weights)
    return LocalMoments.from_gram(gram, counts * gram[:, 0, 0] ** 0.5, p)


@cache
def _lattice(p: int) -> Array:
    """Return the simplest whole-number directions, closed under swaps and signs."""
    directions: list[Any] = list(np.eye(p))
    for nonzero, top in ((2, 1), (3, 1), (2, 2), (4, 1), (3, 2), (2, 3), (2, 4)):
        steps = [step for step in range(-top, top + 1) if step]
        shell = (
            np.bincount(places, values, p)
            for places in combinations(range(p), nonzero)
            for values in product(steps, repeat=nonzero)
            if values[0] > 0 and max(map(abs, values)) == top and gcd(*values) == 1
        )
        found = list(islice(shell, _LATTICE_SIZE))
        if len(directions) + len(found) > _LATTICE_SIZE:
            break
        directions += found
    return np.column_stack([unit(direction) for direction in directions])


def schwarz_score(fit: Fit) -> float:
    """Return Schwarz's criterion, by which starts are compared."""
    nobs = fit.problem.nobs
    return information_criterion(fit.deviance, fit.smoother.edf(), nobs, np.log(nobs))


def _race(problem: Problem, directions: list[Array], beta: Array) -> list[Fit]:
    """Return the distinct optima that the directions lead to, the best first."""
    wide = problem.widths(pilot_width(problem.nobs))
    usable = [unit(theta) for theta in directions if theta @ theta > 0]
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


def _photo_finish(*close: Fit) -> tuple[Fit, Array | None]:
    """Run two close fits to the end; return the better, and a rival that remains.

    The windows widen first, since one of the two may owe its place to noise.
    """
    widened = (fit.refitted(width=WIDEST_BEND * fit.width) for fit in close)
    solutions = [iterate(fit, gauss_newton, tol=0.02, maxiter=20) for fit in widened]
    best, other = sorted((solution.fit for solution in solutions), key=schwarz_score)
    distinct = abs(best.theta @ other.theta) < _DISTINCT_DIRECTION
    tied = (
        all(s.converged for s in solutions)
        and schwarz_score(other) < schwarz_score(best) + 2
    )
    return best, other.theta if distinct and tied else None
