"""Rules that choose the width of a smoother from a scatter plot."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from plsim import _passes
from plsim._arrays import quantiles, solve_ridged, sum_of_squares, weighted_mean
from plsim._smoothing.scatter import NARROW, UNRESOLVED, Scatter, information_criterion
from plsim._typing import Array

# The bandwidth grid is 2 ** (step / 4). A discrete choice is insensitive to rounding
# errors. At the top of the grid the curve is nearly a straight line.
_LOWEST_STEP, _TOP_STEP = -24, 12
WIDTH_GRID = 2 ** (np.arange(_LOWEST_STEP, _TOP_STEP + 1) / 4)
TOP_WIDTH = float(WIDTH_GRID[-1])
# Akaike's 2, times the 1.4 of Kim and Gu (2004) against occasional wild undersmoothing.
LINK_COST = 2.8
FOLDS = 5
_WIDEST_BEND = 1.3  # pilot widths


def undersmoothing(nobs: float) -> float:
    """Return the factor in equation (18) of Carroll, Fan, Gijbels and Wand."""
    return nobs ** (-2 / 15)


def best_width(criterion: Callable[[float], float], widest: float = TOP_WIDTH) -> float:
    """Step down the grid by octaves, then close in on the best width.

    The widths above ``widest`` all stand for it.
    """
    score = cache(criterion)

    def width(step: int) -> float:
        return min(2 ** (step / 4), widest)

    best = min(_TOP_STEP, math.ceil(4 * math.log2(widest) - 1e-9))
    for step in range(_TOP_STEP - 4, _LOWEST_STEP - 1, -4):
        # For an oscillating curve the criterion is flat at large widths: go past them.
        if score(width(step)) < score(width(best)):
            best = step
        elif step <= -8 and step < best:
            break
    for move in (2, 1):
        nearby = (best, min(best + move, _TOP_STEP), max(best - move, _LOWEST_STEP))
        best = min(nearby, key=lambda step: score(width(step)))
    return width(best)


def schwarz_cost(nobs: float) -> float:
    """Return the BIC penalty for a degree of freedom, but at least `LINK_COST`."""
    return max(math.log(nobs), LINK_COST)


def schwarz(scatter: Scatter) -> float:
    """Choose the coefficients' width by BIC."""
    criterion = partial(scatter.criterion, cost=schwarz_cost(scatter.effective_nobs))
    return best_width(criterion, widest_for_bend(scatter))


def widest_for_bend(scatter: Scatter) -> float:
    """Return the largest width at which the coefficients see the curve's bend.

    A wide window keeps the curve's linear trend and flattens its curvature, so the
    index would drift to the linear fit's. So the width is at most twice the curve's, or
    near the pilot's.
    """
    pilot = WIDTH_GRID[WIDTH_GRID.searchsorted(_WIDEST_BEND * scatter.pilot_width)]
    return min(max(float(pilot), 2 * akaike(scatter)), TOP_WIDTH)


def akaike(scatter: Scatter) -> float:
    """Choose the curve's width by AIC, with the penalty raised to `LINK_COST`."""
    return best_width(partial(scatter.criterion, cost=LINK_COST))


def linear_part_width(scatter: Scatter, widest: float = TOP_WIDTH) -> float:
    """Return the largest width, up to ``widest``, that fits ``E[z | index]`` well.

    The bias of ``beta`` is the product of two smoothing biases: the curve's, and that
    of ``E[z | index]``. A column that bends as the curve does takes up the first, so
    no rule sees it in the residuals. Hence the second must be small.
    """
    narrowest = NARROW * scatter.pilot_width
    if widest <= narrowest or scatter.linear_criterion is None:
        return widest
    score = partial(scatter.linear_criterion, cost=LINK_COST)
    widths = WIDTH_GRID[narrowest <= WIDTH_GRID].tolist()
    enough = min(map(score, widths[:12:4])) + UNRESOLVED * scatter.nobs
    wider = [width for width in widths if width >= widest]
    tried = [*wider, *reversed(widths[: len(widths) - len(wider)])]
    return min(next(width for width in tried if score(width) <= enough), widest)


def generalized_cross_validation(scatter: Scatter) -> float:
    """Minimise equation (3.1) of Wang, Xue, Zhu and Chong."""

    def criterion(width: float) -> float:
        rss, edf = scatter.criterion.terms(width)[0], scatter.pool.smoother(width).edf()
        return rss / max(1 - edf / scatter.nobs, 1e-8) ** 2

    return best_width(criterion)


def leave_one_out(scatter: Scatter) -> float:
    """Minimise the error of predicting each observation from all the others."""

    def criterion(width: float) -> float:
        smoother = scatter.smoother(width)
        others = np.maximum(1 - smoother.leverage() / scatter.counts, 1e-8)
        error = smoother.detrend(scatter.response) / others
        return sum_of_squares(error, scatter.weights)

    return best_width(criterion)


def k_fold(scatter: Scatter) -> float:
    """Minimise the error of predicting each fold from the other folds."""
    folds = scatter.folds()

    def error(width: float, held_out: Array) -> float:
        training = replace(
            scatter,
            weights=scatter.weights * (1 - held_out),
            windows=scatter.windows.holding_out(held_out),
        )
        residual = training.smoother(width).detrend(scatter.response)
        return sum_of_squares(residual, scatter.weights * held_out)

    return best_width(lambda width: sum(error(width, fold) for fold in folds))


def plug_in(scatter: Scatter) -> float:
    """Evaluate equation (17) of Carroll, Fan, Gijbels and Wand.

    Curvature and variance come from a polynomial over the central 80% of the index.
    The paper's is a quadratic; here Schwarz's criterion may raise the degree.
    """
    low, high = quantiles(scatter.index, scatter.counts, [0.1, 0.9])
    if low == high:
        return TOP_WIDTH
    central = (scatter.index >= low) & (scatter.index <= high)
    position = (2 * scatter.index[central] - low - high) / (high - low)
    weights, counts = scatter.weights[central], scatter.counts[central]
    response = scatter.response[central]
    response = response - weighted_mean(response, weights)
    powers = np.polynomial.legendre.legvander(position, 10)
    gram = _passes.gram(np.column_stack([powers, response]), weights)
    nobs = counts.sum()

    def polynomial(degree: int) -> tuple[float, float, Array]:
        used = slice(degree + 1)
        coef = solve_ridged(gram[used, used], gram[used, -1])
        rss = max(gram[-1, -1] - coef @ gram[used, -1], 0.0)
        score = information_criterion(rss, degree, nobs, np.log(nobs))
        return score, rss / max(nobs - degree - 1, 1), coef

    _, scale, coef = min(map(polynomial, range(2, 11)), key=lambda fit: fit[0])
    curvature = np.polynomial.Legendre(coef, [low, high]).deriv(2)
    roughness = sum_of_squares(curvature(scatter.index[central]), counts)
    variance = scale * (high - low) * nobs / weights.sum()
    # 15 is C(K) ** 5 for the Epanechnikov kernel.
    width = (15 * max(variance, 1e-300) / max(roughness, 1e-300)) ** 0.2
    step = np.clip(np.round(16 * np.log2(width)) / 4, _LOWEST_STEP, _TOP_STEP)
    return float(2 ** (step / 4))


@dataclass(frozen=True)
class Rule:
    """A named way to choose two widths: for the coefficients, and for the curve."""

    for_response: Callable[[Scatter], float]
    link: Callable[[Scatter], float]

    def coefficients(self, scatter: Scatter) -> float:
        """Return the width that both the response and the linear columns allow."""
        return linear_part_width(scatter, self.for_response(scatter))


def _floored(rule: Callable[[Scatter], float]) -> Rule:
    """Keep a rule above a third of the pilot's width, or of Schwarz's if that is less.

    The index is fitted to the same rows. With a narrow window it overfits, which the
    rule takes for signal, and so narrows the window again. Binary outcomes would end up
    separated, so for them the floor depends on the pilot's width alone.
    """

    def choose(scatter: Scatter) -> float:
        reference = scatter.pilot_width
        if not scatter.windows.binary:
            reference = min(reference, schwarz(scatter))
        return max(rule(scatter), reference / 3)

    return Rule(choose, choose)


RULES = {
    "auto": Rule(schwarz, akaike),
    "cv": _floored(leave_one_out),
    "kfold": _floored(k_fold),
    "gcv": _floored(generalized_cross_validation),
    "plugin": _floored(plug_in),
}
