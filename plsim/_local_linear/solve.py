"""From a start to a root, with the bandwidth tuned on the way."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from plsim._arrays import quantiles
from plsim._inference.iterate import Solution, Stepper, iterate
from plsim._local_linear.link_fit import LinkFit
from plsim._local_linear.problem import Problem
from plsim._smoothing.bandwidth import RULES, Rule, undersmoothing
from plsim._typing import Array

_ROUGH_TOL, _ROUGH_STEPS = 0.3, 15
_MAX_ROUNDS = 10
_SPARSE = 2.5

RowWeights = Callable[[LinkFit], Array]


@dataclass(frozen=True)
class Settings:
    """The options that every method shares.

    ``bandwidth`` is a rule, or gives the widths at any ``theta``: a bandwidth fixed
    in the user's units depends on it. ``start`` holds ``theta`` and perhaps ``beta``.
    ``report`` is told the length of each step. ``chosen`` says that fixed widths were
    once a rule's choice, as they are in a bootstrap.
    """

    bandwidth: Rule | Callable[[Array], Array] = RULES["auto"]
    start: tuple[Array, Array | None] | None = None
    trim: float | None = None
    maxiter: int = 200
    tol: float = 1e-4
    report: Callable[[float], None] | None = None
    chosen: bool = False

    def after(self, n_iter: int) -> Settings:
        """Return the settings with some of the iterations used up."""
        return replace(self, maxiter=max(self.maxiter - n_iter, 0))

    def undersmoothing(self, problem: Problem) -> float:
        """Return the factor by which a method that needs to may undersmooth."""
        by_rule = self.chosen or isinstance(self.bandwidth, Rule)
        return undersmoothing(problem.nobs) if by_rule else 1.0

    def width(self, fit: LinkFit, undersmooth: bool = False) -> Array:
        """Return the widths at which to estimate the coefficients."""
        rule = self.bandwidth
        if not isinstance(rule, Rule):
            return rule(fit.theta)
        width = np.array([rule.coefficients(part) for part in fit.scatters])
        return width * self.undersmoothing(fit.problem) if undersmooth else width

    def without_undersmoothing(self, fit: LinkFit) -> LinkFit:
        """Undo the undersmoothing, which leaves slopes too noisy to use."""
        factor = self.undersmoothing(fit.problem)
        return fit if factor == 1 else fit.refitted(width=fit.width / factor)

    def at_default_width(self, fit: LinkFit) -> LinkFit:
        """Refit at the default rule's widths, if another rule chose narrower ones."""
        if not isinstance(self.bandwidth, Rule):
            return fit
        width = np.maximum(fit.width, Settings().width(fit))
        return fit if np.array_equal(width, fit.width) else fit.refitted(width=width)

    def link_width(self, fit: LinkFit) -> Array:
        """Return the widths at which to draw the final curve."""
        rule = self.bandwidth
        if not isinstance(rule, Rule):
            return rule(fit.theta)
        return np.array([rule.link(part) for part in fit.scatters])


def solve(
    fit: LinkFit,
    stepper: Stepper,
    settings: Settings,
    *,
    undersmooth: bool = False,
    row_weights: RowWeights | None = None,
) -> Solution[LinkFit]:
    """Choose widths at rough solutions until one recurs, then solve precisely.

    A bandwidth fixed in the user's units is a width that depends on ``theta``, so it is
    updated until convergence.
    """
    n_iter, by_rule = 0, isinstance(settings.bandwidth, Rule)
    tried: list[Array] = []
    for _ in range(_MAX_ROUNDS):
        width = settings.width(fit, undersmooth)
        same = [all(abs(width - earlier) <= 0.02 * earlier) for earlier in tried]
        if any(same):
            # Of widths that lead to each other, take the least, whichever came first.
            width = np.min([width, *tried[same.index(True) + 1 :]], axis=0)
            break
        tried.append(width)
        fit = tune(fit, width, settings.trim, row_weights)
        allowed = min(_ROUGH_STEPS, settings.maxiter - n_iter)
        # A rule's first width is usually final. Solving precisely at once lets one set
        # of partial residuals both confirm it and choose the curve's width.
        tol = settings.tol if by_rule and len(tried) == 1 else _ROUGH_TOL
        rough = iterate(fit, stepper, tol, allowed, settings.report)
        fit, n_iter = rough.fit, n_iter + rough.n_iter
    if settings.trim or row_weights or not np.array_equal(width, fit.width):
        fit = tune(fit, width, settings.trim, row_weights)
    for _ in range(_MAX_ROUNDS):
        allowed = settings.maxiter - n_iter
        solution = iterate(fit, stepper, settings.tol, allowed, settings.report)
        fit, n_iter = solution.fit, n_iter + solution.n_iter
        moved = solution.converged and solution.n_iter
        if by_rule or not moved:
            break
        fit = fit.refitted(width=settings.width(fit))
    return replace(solution, n_iter=n_iter)


def tune(
    fit: LinkFit,
    width: Array,
    trim: float | None,
    row_weights: RowWeights | None = None,
) -> LinkFit:
    """Refit the curve at a width, and set the trimming weights."""
    if not np.array_equal(width, fit.width):
        fit = fit.refitted(width=width)
    weights = [] if (resolved := _resolved(fit)) is None else [resolved]
    if trim:
        index = fit.index
        low, high = quantiles(index, fit.problem.counts, [trim, 1 - trim])
        weights.append(((index >= low) & (index <= high)).astype(float))
    if row_weights:
        weights.append(row_weights(fit))
    if not weights and fit.problem.trimming is None:
        return fit
    product = reduce(np.multiply, weights) if weights else None
    return replace(fit, problem=replace(fit.problem, trimming=product))


def _resolved(fit: LinkFit) -> Array | None:
    """Downweight the rows in sparse regions, whose windows are several times wider.

    The curve's bias there grows as the square of the width, and would outweigh the
    noise. This is a smooth form of the trimming ``I_n`` of Xia and Härdle.
    """
    grid, mass = fit.smoother.grid, fit.smoother.mass
    widening = grid.widths.min(axis=0) / grid.by_knot(fit.width)
    if widening.max() <= _SPARSE:
        return None
    limit = _SPARSE * quantiles(widening, mass / mass.sum(), 0.9)
    return grid.at_rows(np.minimum(limit / widening, 1.0) ** 4)
