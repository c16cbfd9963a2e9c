"""Averages of predictions and of their derivatives, with all that their errors need."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property, reduce
from operator import add
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from plsim._arrays import row_blocks
from plsim._engine.controls import FirstStageError
from plsim._inference.effects_error import AbsorbedLinkError
from plsim._inference.fitted import Fitted
from plsim._inference.link_error import Functional, LinkError
from plsim._typing import Array, IntArray


@dataclass(frozen=True)
class Population:
    """The rows, in the user's columns, over which effects are averaged."""

    exog: Array
    offset: Array | float
    groups: IntArray | None
    levels: IntArray | None = None  # of any fixed effects
    fitted: bool = False  # whether these are the rows of the fit


@dataclass(frozen=True)
class Change:
    """New values, or derivatives, of some columns. One value serves all rows.

    The ``replaced`` columns that are not given are zero. ``offset`` is added.
    """

    columns: Mapping[int, Any] = field(default_factory=dict)
    replaced: tuple[int, ...] = ()
    groups: IntArray | None = None
    offset: Array | float = 0.0


@dataclass(frozen=True)
class Average:
    """A weighted mean over the rows, its smoothing bias, and its derivatives.

    ``by_column`` is in the coefficients of the user's columns, and ``sampling`` holds
    each row's share in the deviation from the mean.
    """

    value: float
    bias: float
    by_curve: Array
    by_column: Array
    sampling: Array

    def __add__(self, other: Average) -> Average:
        return Average(*map(add, self._parts(), other._parts()))

    def __mul__(self, factor: float) -> Average:
        return Average(*(part * factor for part in self._parts()))

    def __sub__(self, other: Average) -> Average:
        return self + other * -1.0

    def __truediv__(self, other: Average) -> Average:
        ratio = self.value / other.value
        return replace((self - other * ratio) * (1 / other.value), value=ratio)

    def _parts(self) -> list[Any]:
        return [getattr(self, part.name) for part in fields(self)]


class _Heights:
    """The fitted link and the corrected one, at each row's index."""

    def __init__(self, margins: Margins, index: Array, groups: IntArray | None) -> None:
        fitted, corrected = margins.fitted.curve, margins.error.curve
        self.value, self.rise = fitted.with_derivative(*fitted.place(index, groups))
        self.bins, self.beyond = corrected.place(index, groups)
        self.corrected = corrected.with_derivative(self.bins, self.beyond)
        self.out = np.flatnonzero(self.beyond)

    def by_curve(self, by_height: Array, by_rise: Array | None = None) -> Array:
        """Turn derivatives in each row's height and rise into those at the knots."""
        bins, out, k = self.bins, self.out, len(self.bins.knots)
        ends = bins.slot[out] + (self.beyond[out] > 0)
        heights, outer = bins.totals(by_height), by_height[out] * self.beyond[out]
        if by_rise is not None:
            cells = np.bincount(bins.slot, by_rise, k - 1)
            cells -= np.bincount(bins.slot[out], by_rise[out], k - 1)
            gaps = np.diff(bins.knots)
            heights -= np.diff(cells / np.where(gaps, gaps, 1.0), prepend=0, append=0)
            outer += by_rise[out]
        return np.concatenate([heights, np.bincount(ends, outer, k)])


class Margins:
    """Averages of the mean, or of its logarithm, over one population.

    ``shares`` are the rows' weights, and add up to one. The values are those that
    predictions give. Each pass adds to ``impossible`` its number of linear predictors
    that have no mean.
    """

    def __init__(
        self,
        fitted: Fitted,
        error: LinkError,
        population: Population,
        shares: Array,
        logged: bool,
        impossible: list[int],
    ) -> None:
        self.fitted, self.error, self.logged = fitted, error, logged
        self.population, self.shares = population, shares
        self._impossible = impossible
        maps, estimate = fitted.coordinates, fitted.estimate
        self._p, self._centre = maps.n_index, maps.centre
        self._slopes = np.concatenate(
            [maps.index_map @ estimate.theta, maps.linear_map @ estimate.beta]
        )
        self._rests: dict[tuple[int, ...], tuple[Array, Array]] = {}

    def mean(self, change: Change) -> Average:
        """Return the average after a change."""
        index, linear = self._without(change.replaced)
        moves = self._combined(change.columns)
        in_index = any(j < self._p for j in change.replaced)
        if in_index or change.groups is not None:
            groups = self.population.groups if change.groups is None else change.groups
            link = _Heights(self, index + moves[0], groups)
        else:
            link = self._link
        linear = linear + moves[1] + change.offset
        values, first, _ = self._response(link.value + linear)
        by_height = self.shares * first
        by_index = by_height * link.corrected[1]
        by_column = self._through_columns(by_index, by_height, change.replaced)
        by_column += self._direct(change.columns, by_index, by_height)
        bias = by_height @ (link.value - link.corrected[0])
        by_curve = link.by_curve(by_height)
        return self._average(values, bias, by_curve, by_column, by_index, by_height)

    def slope(self, derivative: Change) -> Average:
        """Return the average derivative, given that of the columns."""
        in_index, in_linear = self._combined(derivative.columns)
        in_linear = in_linear + derivative.offset
        # The columns whose derivative is constant all share one pass over the rows.
        parts = [
            self._along_index * in_index
            if np.ndim(in_index) == 0
            else self._along(in_index, True),
            self._along_linear * in_linear
            if np.ndim(in_linear) == 0
            else self._along(in_linear, False),
        ]
        total = reduce(add, parts)
        direct = self._direct(derivative.columns, *self._by_rates)
        return replace(total, by_column=total.by_column + direct)

    @cached_property
    def _link(self) -> _Heights:
        return _Heights(self, self._without(())[0], self.population.groups)

    @cached_property
    def _derivatives(self) -> tuple[Array, Array]:
        return self._response(self._link.value + self._without(())[1])[1:]

    @cached_property
    def _by_rates(self) -> tuple[Array, Array]:
        """The derivatives of a slope in each row's rates of index and linear part."""
        by_linear = self.shares * self._derivatives[0]
        return by_linear * self._link.rise, by_linear

    @cached_property
    def _along_index(self) -> Average:
        return self._along(1.0, True)

    @cached_property
    def _along_linear(self) -> Average:
        return self._along(1.0, False)

    def _along(self, rate: Array | float, in_index: bool) -> Average:
        """Return the average derivative as the index, or the linear part, moves."""
        link, (first, second) = self._link, self._derivatives
        height, rise = link.corrected
        speed = rate * link.rise if in_index else rate
        by_height, by_rise = self.shares * second * speed, None
        by_index, bias = by_height * rise, by_height @ (link.value - height)
        if in_index:
            by_rise, curve = self.shares * first * rate, self.error.curve
            bend = curve.rises(curve.slope)[link.bins.slot]
            bend[link.out] = 0
            by_index += by_rise * bend
            bias += by_rise @ (link.rise - rise)
        by_column = self._through_columns(by_index, by_height, ())
        by_curve = link.by_curve(by_height, by_rise)
        return self._average(
            first * speed, bias, by_curve, by_column, by_index, by_height
        )

    @cached_property
    def _effects(self) -> tuple[Array | float, Array | float]:
        """The sum of each row's fixed effects, and its smoothing bias."""
        levels, effects = self.population.levels, self.fitted.effects
        if levels is None or effects is None:
            return 0.0, 0.0
        assert isinstance(self.error, AbsorbedLinkError)
        bias = effects - self.error.effects
        return effects[levels].sum(axis=1), bias[levels].sum(axis=1)

    def _average(
        self,
        values: Array,
        bias: Any,
        by_curve: Array,
        by_column: Array,
        by_index: Array,
        by_linear: Array,
    ) -> Average:
        """Average, and add what reaches the rows from fixed effects and controls."""
        mean, problem = float(self.shares @ values), self.fitted.problem
        sampling = self.shares * (values - mean)
        if problem.absorbed is not None and self.population.levels is not None:
            own = replace(problem.absorbed, levels=self.population.levels)
            by_curve = np.append(by_curve, own.sums(by_linear, np.ones(len(values))))
            bias += by_linear @ self._effects[1]
        if problem.controls is not None and self.population.fitted:
            theta, beta = self.fitted.estimate.theta, self.fitted.estimate.beta
            rates = problem.controls.error(theta, 0 * beta, by_index).rates
            rates += (
                problem.controls.error(0 * theta, beta, 0.0).rates * by_linear[:, None]
            )
            through = FirstStageError(problem.controls, rates)
            sampling -= through.scores(np.ones((len(values), 1)))[:, 0]
        return Average(mean, float(bias), by_curve, by_column, sampling)

    def _without(self, replaced: tuple[int, ...]) -> tuple[Array, Array]:
        """Return the index and the linear part, with some columns set to zero."""
        if replaced not in self._rests:
            exog, p = self.population.exog, self._p
            slopes = block_diag(self._slopes[:p, None], self._slopes[p:, None])
            zeroed = list(replaced)
            level = self._centre[zeroed] @ slopes[zeroed]
            slopes[zeroed] = 0
            parts = np.empty((2, len(exog)))
            for rows in row_blocks(*exog.shape):
                parts[:, rows] = ((exog[rows] - self._centre) @ slopes - level).T
            self._rests[replaced] = (
                parts[0],
                parts[1] + self.population.offset + self._effects[0],
            )
        return self._rests[replaced]

    def _combined(self, columns: Mapping[int, Any]) -> list[Any]:
        """Return what some columns add to the index, and to the linear part."""
        parts = [0.0, 0.0]
        for j, values in columns.items():
            parts[j >= self._p] += self._slopes[j] * values
        return parts

    def _direct(
        self, columns: Mapping[int, Any], by_index: Array, by_linear: Array
    ) -> Array:
        sums = np.zeros(len(self._slopes))
        for j, values in columns.items():
            weights = by_index if j < self._p else by_linear
            sums[j] = weights @ values if np.ndim(values) else weights.sum() * values
        return sums

    def _through_columns(
        self, by_index: Array, by_linear: Array, replaced: tuple[int, ...]
    ) -> Array:
        """Return the weighted sums of the centred columns, some of them set to zero."""
        exog, size = self.population.exog, len(self._slopes)
        kept = set(range(size)).difference(replaced)
        sums = self._direct({j: exog[:, j] for j in kept}, by_index, by_linear)
        totals = np.where(np.arange(size) < self._p, by_index.sum(), by_linear.sum())
        return sums - self._centre * totals

    def _response(self, predictor: Array) -> tuple[Array, Array, Array]:
        """Return the mean or its logarithm, and two derivatives."""
        likelihood, counted = self.fitted.problem.likelihood, self.shares > 0
        mean, first, second = likelihood.derivatives(predictor)
        self._impossible.append(int((likelihood.impossible(predictor) & counted).sum()))
        if not self.logged:
            return mean, first, second
        if (counted & (mean <= 0)).any():
            raise ValueError(
                "The predicted mean reaches zero or less, and an elasticity needs "
                "positive means. Use method='dydx' or 'dyex'."
            )
        mean = np.where(counted, mean, 1.0)
        return np.log(mean), first / mean, second / mean - (first / mean) ** 2


def covariance(
    averages: Sequence[Average], fitted: Fitted, error: LinkError, sampled: bool
) -> Array:
    """Return the mean squared error of some averages, as a matrix.

    If the rows are ``sampled``, they are the fit's, and their sampling error counts.
    """
    maps = fitted.coordinates
    functional = Functional(
        np.array([average.by_curve for average in averages]),
        np.array([average.by_column for average in averages])
        @ block_diag(maps.index_map, maps.linear_map),
    )
    sampling = np.array([each.sampling for each in averages]).T if sampled else None
    bias = np.array([average.bias for average in averages])
    return error.covariance(functional, sampling) + np.outer(bias, bias)
