"""Rules that choose the width of a smoother from a scatter plot."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from plsim import _kernels
from plsim._arrays import quantiles, ridged, sum_of_squares, weighted_mean
from plsim._smoothing.grid import Bins, Windows
from plsim._smoothing.smoother import Smoother
from plsim._typing import Array

# Widths are taken from the ladder 2 ** (rung / 4). Being discrete, the choice does
# not pass rounding errors on. At the top rung the curve is close to one line.
LOWEST_RUNG, TOP_RUNG = -24, 12
TOP_WIDTH = 2 ** (TOP_RUNG / 4)
STRAIGHT = 1e5  # a width at which the curve is a line to ten digits
# Akaike's 2, times the 1.4 of Kim and Gu (2004) against occasional wild undersmoothing.
LINK_COST = 2.8
WIDEST_BEND = 1.3  # times the pilot width
FOLDS = 5
_POOL_ABOVE = 1000


def pilot_width(nobs: float) -> float:
    """Return a width at which noise alone leaves the curve nearly straight."""
    return 3.5 * nobs**-0.2


def undersmoothing(nobs: float) -> float:
    """Return the factor in equation (18) of Carroll, Fan, Gijbels and Wand."""
    return nobs ** (-2 / 15)


@dataclass(frozen=True)
class Scatter:
    """A response to be smoothed along an index.

    ``n_params`` coefficients were fitted to make it. ``scale`` is the variance at
    unit weight where it is known. ``folds`` returns the share of each row that each
    fold holds out.
    """

    index: Array
    response: Array
    weights: Array
    counts: Array
    windows: Windows
    n_params: float
    scale: float | None
    folds: Callable[[], Array]

    def by_group(self) -> Iterator[Scatter]:
        """Yield each group's own scatter plot."""
        if self.windows.groups is None:
            yield self
            return
        for rows in self.windows.members():
            yield Scatter(
                self.index[rows],
                self.response[rows],
                self.weights[rows],
                self.counts[rows],
                replace(self.windows.take(rows), groups=None, n_groups=1),
                self.n_params * float(self.counts[rows].sum()) / self.nobs,
                self.scale,
                lambda rows=rows: self.folds()[:, rows],  # type: ignore[misc]
            )

    @cached_property
    def nobs(self) -> float:
        """The number of observations."""
        return float(self.counts.sum())

    def smoother(self, width: float) -> Smoother:
        """Return the smoother of a given width."""
        return Smoother(self.windows.grid(self.index, np.array([width])), self.weights)

    @cached_property
    def rss(self) -> Callable[[float], tuple[float, float]]:
        """The residual sum of squares and degrees of freedom at any width."""
        pooled, within = self._pooled()

        @cache
        def at(width: float) -> tuple[float, float]:
            smoother = pooled.smoother(width)
            residual = smoother.detrend(pooled.response)
            return within + sum_of_squares(residual, pooled.weights), smoother.edf()

        return at

    def _pooled(self) -> tuple[Scatter, float]:
        """Merge rows that no useful width tells apart; return the squares lost too."""
        coarse = replace(self.windows, knots_per_width=6)
        if self.nobs <= _POOL_ABOVE:
            return replace(self, windows=coarse), 0.0
        spacing = np.array([pilot_width(self.nobs) / 32])
        bins = Bins(*_kernels.locate(self.index, spacing, None))
        response = self.response - weighted_mean(self.response, self.weights)
        mass = bins.totals(self.weights)
        held = mass > 0
        support = bins.totals(self.windows.support)
        pooled = replace(
            self,
            index=bins.sums(self.index, self.weights)[held] / mass[held],
            response=bins.sums(response, self.weights)[held] / mass[held],
            weights=mass[held],
            windows=replace(coarse, support=support[held]),
        )
        total = sum_of_squares(response, self.weights)
        return pooled, max(total - sum_of_squares(pooled.response, mass[held]), 0.0)


def information_criterion(
    rss: float, edf: float, nobs: float, cost: float, scale: float | None = None
) -> float:
    """Return minus twice the log-likelihood, plus ``cost`` per degree of freedom.

    An unknown scale brings the small-sample factor of Hurvich, Simonoff and Tsai.
    """
    if scale is not None:
        return rss / scale + cost * edf
    spare = max(nobs - edf - 2, 1e-3)
    return nobs * np.log(max(rss, 1e-300)) + cost * (edf + 1) * nobs / spare


def best_width(criterion: Callable[[float], float], widest: float = TOP_WIDTH) -> float:
    """Step down the ladder by octaves, then close in on the best rung.

    The rungs above ``widest`` all stand for it.
    """
    score = cache(criterion)

    def width(rung: int) -> float:
        return min(2 ** (rung / 4), widest)

    best = min(TOP_RUNG, math.ceil(4 * math.log2(widest) - 1e-9))
    for rung in range(TOP_RUNG - 4, LOWEST_RUNG - 1, -4):
        # Wide windows all miss a wavy curve alike, so only narrow ones end the descent.
        if score(width(rung)) < score(width(best)):
            best = rung
        elif rung <= -8 and rung < best:
            break
    for step in (2, 1):
        nearby = (best, min(best + step, TOP_RUNG), max(best - step, LOWEST_RUNG))
        best = min(nearby, key=lambda rung: score(width(rung)))
    return width(best)


def _penalised(scatter: Scatter, cost: float) -> Callable[[float], float]:
    def criterion(width: float) -> float:
        rss, edf = scatter.rss(width)
        edf += scatter.n_params
        return information_criterion(rss, edf, scatter.nobs, cost, scatter.scale)

    return criterion


def _widest(scatter: Scatter) -> float:
    """Return the rung above which a window flattens a bend."""
    return 2 ** (round(4 * np.log2(WIDEST_BEND * pilot_width(scatter.nobs))) / 4)


def _narrowest(scatter: Scatter) -> float:
    """Binary outcomes hold no finer detail; where they seem to, they are separated."""
    return 0.0 if scatter.scale is None else _widest(scatter) / 4


def schwarz(scatter: Scatter) -> float:
    """Charge ``log(n)`` for each degree of freedom, which does not chase noise.

    Unless the link is straight, even at Akaike's lower charge, the width stays near
    the pilot's. A wider window flattens the slopes, and a symmetric link would be lost
    to the linear fit.
    """
    strict = _penalised(scatter, max(np.log(scatter.nobs), LINK_COST))
    width = best_width(strict, _widest(scatter))
    lenient = _penalised(scatter, LINK_COST)
    if lenient(TOP_WIDTH) <= lenient(width) and best_width(lenient) == TOP_WIDTH:
        return TOP_WIDTH
    return max(width, _narrowest(scatter))


def akaike(scatter: Scatter) -> float:
    """Charge little more than 2 for each degree of freedom, to draw the best curve.

    In theory that is never below half of Schwarz's width. Where it would be, repeated
    or dependent rows have passed for signal.
    """
    return max(best_width(_penalised(scatter, LINK_COST)), schwarz(scatter) / 2)


def generalized_cross_validation(scatter: Scatter) -> float:
    """Minimise equation (3.1) of Wang, Xue, Zhu and Chong."""

    def criterion(width: float) -> float:
        rss, edf = scatter.rss(width)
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
    gram = _kernels.gram(np.column_stack([powers, response]), weights)
    nobs = counts.sum()

    def polynomial(degree: int) -> tuple[float, float, Array]:
        used = slice(degree + 1)
        coef = np.linalg.solve(ridged(gram[used, used]), gram[used, -1])
        rss = max(gram[-1, -1] - coef @ gram[used, -1], 0.0)
        score = information_criterion(rss, degree, nobs, np.log(nobs), scatter.scale)
        return score, scatter.scale or rss / max(nobs - degree - 1, 1), coef

    _, scale, coef = min(map(polynomial, range(2, 11)), key=lambda fit: fit[0])
    curvature = np.polynomial.Legendre(coef, [low, high]).deriv(2)
    roughness = sum_of_squares(curvature(scatter.index[central]), counts)
    variance = scale * (high - low) * nobs / weights.sum()
    # 15 is C(K) ** 5 for the Epanechnikov kernel.
    width = (15 * max(variance, 1e-300) / max(roughness, 1e-300)) ** 0.2
    rung = np.clip(np.round(16 * np.log2(width)) / 4, LOWEST_RUNG, TOP_RUNG)
    return float(2 ** (rung / 4))


@dataclass(frozen=True)
class Rule:
    """A named way to choose two widths: for the coefficients, and for the link."""

    coefficients: Callable[[Scatter], float]
    link: Callable[[Scatter], float]


def _floored(rule: Callable[[Scatter], float]) -> Rule:
    """Keep a rule above a third of Schwarz's width.

    The index is fitted to the same rows. A narrow window lets it fit their noise,
    which the rule takes for signal, and narrows the window again.
    """

    def choose(scatter: Scatter) -> float:
        third = min(schwarz(scatter), pilot_width(scatter.nobs)) / 3
        return max(rule(scatter), third, _narrowest(scatter))

    return Rule(choose, choose)


RULES = {
    "auto": Rule(schwarz, akaike),
    "cv": _floored(leave_one_out),
    "kfold": _floored(k_fold),
    "gcv": _floored(generalized_cross_validation),
    "plugin": _floored(plug_in),
}
