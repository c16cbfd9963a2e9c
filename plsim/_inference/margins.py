"""Averages of predictions and of their derivatives, with all that their errors need."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from operator import add
from typing import Any, Protocol

import numpy as np
from scipy import sparse

from plsim._arrays import by_pairs, column_blocks, row_blocks
from plsim._inference.fitted import Fitted
from plsim._inference.scores import Matrix, Scores
from plsim._inference.uncertainty import Functional, Heights, Uncertainty
from plsim._linear.absorbed import Absorbed
from plsim._typing import Array, IntArray

Members = IntArray | slice  # some rows of a population
_NO_DRIFT = 1e-9  # what rounding leaves of moves whose size is about one


def _own(values: Any, members: Members) -> Any:
    """Pick some rows' values, unless one value serves all."""
    return values[members] if np.size(values) > 1 else values


@dataclass(frozen=True)
class Population:
    """The rows, in the user's columns, over which effects are averaged."""

    exog: Array
    offset: Array | float
    groups: IntArray | None
    levels: Absorbed | None = None
    extras: Mapping[str, Array] = field(default_factory=dict)  # as in the design

    def take(self, members: Members) -> Population:
        """Return some of the rows."""
        offset, groups = _own(self.offset, members), _own(self.groups, members)
        levels = self.levels and self.levels.take(members)
        extras = {name: _own(x, members) for name, x in self.extras.items()}
        return Population(self.exog[members], offset, groups, levels, extras)


class Quantity(Protocol):
    """A function of each row's predictor that is averaged, in place of the mean."""

    def derivatives(
        self, predictor: Array, rows: Population
    ) -> tuple[Array, Array, Array]:
        """Return its value, and two derivatives in the predictor."""

    def by_nuisance(
        self, predictor: Array, rows: Population, by_value: Array, by_first: Array
    ) -> Array:
        """Return a derivative in the nuisance parameters, or nothing if it has none.

        It is that of the weighted sums of the values, plus those of their first
        derivatives.
        """

    def limits(self, mean: Array, margin: Array) -> tuple[Array, Array]:
        """Return ``mean -+ margin``, on a scale that keeps it within its range."""


@dataclass(frozen=True)
class Change:
    """New values, or derivatives, of some columns. One value serves all rows.

    The ``replaced`` columns that are not given are zero. ``offset`` is added.
    """

    columns: Mapping[int, Any] = field(default_factory=dict)
    replaced: tuple[int, ...] = ()
    groups: IntArray | None = None
    offset: Array | float = 0.0

    def take(self, members: Members) -> Change:
        """Return the change of some of the rows."""
        columns = {j: _own(x, members) for j, x in self.columns.items()}
        groups, offset = _own(self.groups, members), _own(self.offset, members)
        return Change(columns, self.replaced, groups, offset)


@dataclass(frozen=True)
class Average:
    """A weighted mean over the rows, its smoothing bias, and its derivatives.

    ``by_curve`` is a sparse row, and ``by_column`` is in the coefficients of the user's
    columns. For each of the ``members``, ``sampling`` holds its share in the deviation
    from the mean, and ``by_control`` the derivatives in its controls. Only averages
    over the same members can be combined. ``drift`` is how far the value moves along a
    direction that separation leaves open. It can cancel in a difference.
    """

    members: Members
    value: float
    bias: float
    by_curve: Matrix
    by_column: Array
    sampling: Array
    by_control: Array
    by_nuisance: Array
    drift: float = 0.0

    @property
    def estimate(self) -> float:
        """The value, or NaN if it is not identified."""
        return np.nan if abs(self.drift) > _NO_DRIFT else self.value

    def __add__(self, other: Average) -> Average:
        return Average(self.members, *map(add, self._parts(), other._parts()))

    def __mul__(self, factor: float) -> Average:
        return Average(self.members, *(part * factor for part in self._parts()))

    def __sub__(self, other: Average) -> Average:
        return self + other * -1.0

    def __truediv__(self, other: Average) -> Average:
        ratio = self.estimate / other.estimate
        return replace((self - other * ratio) * (1 / other.value), value=ratio)

    def _parts(self) -> list[Any]:
        return [x for name, x in vars(self).items() if name != "members"]


class Margins:
    """Averages of the mean, or of its logarithm, over some members of a population.

    ``shares`` are the members' weights, and add up to one. The values are those that
    predictions give. Each pass adds to ``impossible`` its number of linear predictors
    that have no mean. The *parts* of the predictor are each curve's argument, and last
    the linear part.
    """

    def __init__(
        self,
        fitted: Fitted,
        error: Uncertainty,
        population: Population,
        shares: Array,
        logged: bool,
        impossible: list[int],
        members: Members = slice(None),
        quantity: Quantity | None = None,
    ) -> None:
        self.fitted, self.error, self.logged = fitted, error, logged
        self.quantity = quantity
        self.population, self.shares = population.take(members), shares
        self._members = members
        self._impossible, maps = impossible, fitted.coordinates
        self._terms, self._centre = maps.curves, maps.centre
        self._slopes = maps.slopes(fitted.theta, fitted.beta)
        owners = np.full(len(maps.columns), -1)
        for k, axis in enumerate(maps.axes):
            owners[axis.rows] = k
        self._coefficients = list(zip(maps.columns, owners.tolist(), strict=True))
        self._rests: dict[tuple[int, ...], list[Array]] = {}
        self._unit_slopes: dict[tuple[int, bool], Average] = {}

    def mean(self, change: Change) -> Average:
        """Return the average after a change of the whole population."""
        change = change.take(self._members)
        rests, moves = self._without(change.replaced), self._combined(change.columns)
        groups = self.population.groups if change.groups is None else change.groups
        links = [
            self.error.heights(k, rests[k] + moves.get(k, 0.0), term.own_groups(groups))
            if set(term.columns) & set(change.replaced)
            or (term.by and change.groups is not None)
            else self._links[k]
            for k, term in enumerate(self._terms)
        ]
        linear = rests[-1] + moves.get(len(links), 0.0) + change.offset
        modifiers = self._modifiers(change)
        predictor = _total(links, modifiers) + linear
        values, first, _ = self._response(predictor)
        average = self._average(values, links, modifiers, self.shares * first, change)
        return self._with_nuisance(average, predictor, self.shares, 0 * self.shares)

    def slope(self, derivative: Change) -> Average:
        """Return the average derivative, given that of the columns."""
        derivative = derivative.take(self._members)
        moves, last = self._combined(derivative.columns), len(self._terms)
        moves[last] = moves.get(last, 0.0) + derivative.offset
        rates = {(k, False): rate for k, rate in moves.items()}
        for k, term in enumerate(self._terms):
            if term.modifier is not None and term.modifier in derivative.columns:
                rates[k, True] = derivative.columns[term.modifier]
        total = reduce(add, (self._along(*key, rate) for key, rate in rates.items()))
        by_linear = self.shares * self._derivatives[0]
        pairs = zip(self._links, self._modifiers(Change()), strict=True)
        by_rates = [*(by_linear * m * link.rise for link, m in pairs), by_linear]
        direct = self._direct(derivative.columns, by_rates)
        return replace(total, by_column=total.by_column + direct)

    @cached_property
    def _links(self) -> list[Heights]:
        parts, groups = self._without(()), self.population.groups
        return [
            self.error.heights(k, parts[k], term.own_groups(groups))
            for k, term in enumerate(self._terms)
        ]

    @cached_property
    def _derivatives(self) -> tuple[Array, Array]:
        return self._response(self._predictor())[1:]

    def _predictor(self) -> Array:
        return _total(self._links, self._modifiers(Change())) + self._without(())[-1]

    def _with_nuisance(
        self, average: Average, predictor: Array, by_value: Array, by_first: Array
    ) -> Average:
        """Add the `Quantity.by_nuisance`, given the weights on the averaged scale."""
        if (quantity := self.quantity) is None:
            return average
        if self.logged:
            mean, first, _ = quantity.derivatives(predictor, self.population)
            by_value = (by_value - by_first * first / mean) / mean
            by_first = by_first / mean
        own = quantity.by_nuisance(predictor, self.population, by_value, by_first)
        return replace(average, by_nuisance=own)

    def _along(self, k: int, of_modifier: bool, rate: Any) -> Average:
        """Return the average derivative as part ``k``, or its modifier, moves."""
        if np.ndim(rate) == 0:  # all constant rates share one pass over the rows
            if (key := (k, of_modifier)) not in self._unit_slopes:
                self._unit_slopes[key] = self._along(*key, np.ones(1))
            return self._unit_slopes[key] * rate
        links, modifiers = self._links, self._modifiers(Change())
        (first, second), speed = self._derivatives, rate
        by_value, by_rise = {}, {}
        if of_modifier:
            speed, by_value[k] = rate * links[k].value, self.shares * first * rate
        elif k < len(links):
            rate = rate * modifiers[k]
            speed, by_rise[k] = rate * links[k].rise, self.shares * first * rate
        by_linear = self.shares * second * speed
        average = self._average(
            first * speed, links, modifiers, by_linear, Change(), by_value, by_rise
        )
        if self.quantity is None:
            return average
        weights = 0 * self.shares, self.shares * speed
        return self._with_nuisance(average, self._predictor(), *weights)

    def _average(
        self,
        values: Array,
        links: list[Heights],
        modifiers: list[Any],
        by_linear: Array,
        change: Change,
        by_value: Mapping[int, Array] = {},
        by_rise: Mapping[int, Array] = {},
    ) -> Average:
        """Average some values, given their derivative in the predictor.

        They may also depend directly on some curves' value or rise.
        """
        population, mean = self.population, self.shares @ values
        by_intercepts = self.error.by_intercepts(by_linear, population.levels)
        by_curves, by_parts, bias = [], [], 0.0
        for k, (link, modifier) in enumerate(zip(links, modifiers, strict=True)):
            by_height = by_linear * modifier + by_value.get(k, 0.0)
            height, rise = link.corrected
            by_curves.append(link.by_curve(by_height, by_rise.get(k)))
            by_parts.append(by_height * rise)
            bias += by_height @ (link.value - height)
            if k in by_rise:
                by_parts[k] += by_rise[k] * link.bend()
                bias += by_rise[k] @ (link.rise - rise)
        by_parts.append(by_linear)
        by_column = self._through_columns(by_parts, change.replaced)
        by_column += self._direct(change.columns, by_parts)
        return Average(
            self._members,
            float(mean),
            float(bias),
            sparse.csr_array(np.concatenate([*by_curves, by_intercepts])[None]),
            by_column,
            self.shares * (values - mean),
            self._by_control(by_parts[self._coefficients[0][1]], by_linear)
            if self.fitted.sample.controls is not None
            else np.zeros(0),
            np.zeros(0),
        )

    def _by_control(self, by_index: Array, by_linear: Array) -> Array:
        """Return the derivatives in each row's controls."""
        fitted, controls = self.fitted, self.fitted.sample.controls
        assert controls is not None
        on_index, on_linear = controls.slopes(fitted.theta, fitted.beta)
        return np.outer(by_index, on_index) + np.outer(by_linear, on_linear)

    def _modifiers(self, change: Change) -> list[Any]:
        """Return what multiplies each curve."""
        exog = self.population.exog
        return [
            1.0
            if j is None
            else change.columns.get(j, 0.0)
            if j in change.replaced
            else exog[:, j]
            for j in (term.modifier for term in self._terms)
        ]

    def _without(self, replaced: tuple[int, ...]) -> list[Array]:
        """Return the parts, with some columns set to zero."""
        if replaced not in self._rests:
            population = self.population
            slopes = self._slopes.copy()
            zeroed = list(replaced)
            level = self._centre[zeroed] @ slopes[zeroed]
            slopes[zeroed] = 0
            *parts, linear = (
                parts_of(population.exog, self._centre, slopes) - level[:, None]
            )
            intercepts = self.fitted.intercepts(population.levels)
            self._rests[replaced] = [*parts, linear + population.offset + intercepts]
        return self._rests[replaced]

    def _combined(self, columns: Mapping[int, Any]) -> dict[int, Any]:
        """Return what some columns add to each part that has them."""
        parts: dict[int, Any] = {}
        for j, values in columns.items():
            for k in np.flatnonzero(self._slopes[j]).tolist():
                parts[k] = parts.get(k, 0.0) + self._slopes[j, k] * values
        return parts

    def _direct(self, columns: Mapping[int, Any], by_parts: list[Array]) -> Array:
        """Return each coefficient's sum of some columns, weighted as its part is."""
        sums = np.zeros(len(self._coefficients))
        for c, (j, k) in enumerate(self._coefficients):
            if (x := columns.get(j)) is not None:
                sums[c] = by_parts[k] @ x if np.ndim(x) else by_parts[k].sum() * x
        return sums

    def _through_columns(
        self, by_parts: list[Array], replaced: tuple[int, ...]
    ) -> Array:
        """Return the weighted sums of the centred columns, some of them set to zero."""
        exog, totals = self.population.exog, [part.sum() for part in by_parts]
        kept = set(range(exog.shape[1])).difference(replaced)
        sums = self._direct({j: exog[:, j] for j in kept}, by_parts)
        return sums - np.array(
            [self._centre[j] * totals[k] for j, k in self._coefficients]
        )

    def _response(self, predictor: Array) -> tuple[Array, Array, Array]:
        """Return the mean or its logarithm, and two derivatives."""
        function = self.fitted.sample.likelihood.mean_function
        if self.quantity is None:
            mean, first, second = function.derivatives(predictor)
            self._impossible.append(int(function.impossible(predictor).sum()))
        else:
            mean, first, second = self.quantity.derivatives(predictor, self.population)
        if not self.logged:
            return mean, first, second
        if (mean <= 0).any():
            raise ValueError(
                "The predicted mean reaches zero or less, and an elasticity needs "
                "positive means. Use method='dydx' or 'dyex'."
            )
        return np.log(mean), first / mean, second / mean - (first / mean) ** 2


def parts_of(exog: Array, centre: Array, slopes: Array) -> Array:
    """Return ``(exog - centre) @ slopes``, transposed."""
    parts = np.empty((slopes.shape[1], len(exog)))
    for rows in row_blocks(*exog.shape):
        parts[:, rows] = ((exog[rows] - centre) @ slopes).T
    return parts


def _total(links: list[Heights], modifiers: list[Any]) -> Array:
    return reduce(add, (x.value * m for x, m in zip(links, modifiers, strict=True)))


@dataclass(frozen=True)
class AverageErrors:
    """The mean squared errors of some averages, worked out a block at a time.

    So the memory does not grow as the rows times the averages. If the rows are
    ``sampled``, they are the fit's, and their sampling error counts.
    """

    averages: Sequence[Average]
    fitted: Fitted
    error: Uncertainty
    sampled: bool

    @property
    def is_small(self) -> bool:
        """Whether the whole `covariance` is cheap, and all that the tests need."""
        return len(self.blocks(len(self.averages))) == 1 and not self.error.clustered

    def variances(self) -> Array:
        """Return the diagonal of the covariance."""
        blocks = self.blocks(len(self.averages))
        return np.concatenate([self._at_once(own).diagonal() for own in blocks])

    def shifts(self) -> Array | None:
        """Return what the averages gain by the two steps of `Fitted.release`."""
        if not self.fitted.binding:
            return None
        blocks = self.blocks(len(self.averages))
        shifts = [self.error.release(self._linearised(own)[0]) for own in blocks]
        return np.vstack([shift for shift in shifts if shift is not None])

    def covariance(self, chosen: IntArray | None = None) -> Array:
        """Return the matrix for some of the averages, or for all."""
        chosen = np.arange(len(self.averages)) if chosen is None else chosen
        return self.by_pairs(self._at_once, chosen)

    def by_pairs(self, of: Callable[[IntArray], Array], chosen: IntArray) -> Array:
        """Put together a matrix, or a stack of them, from those ``of`` a few."""
        blocks = [chosen[own] for own in self.blocks(len(chosen))]
        return by_pairs(
            lambda pair: of(np.concatenate([blocks[j] for j in pair])),
            list(map(len, blocks)),
        )

    def blocks(self, count: int) -> list[IntArray]:
        """Split some averages into those whose influence is held at once."""
        return [
            np.arange(count)[x]
            for x in column_blocks(len(self.fitted.predictor), count)
        ]

    def scores(self, chosen: IntArray) -> tuple[Scores, Array]:
        """Return the scores of a few averages, and a root of their squared bias."""
        functional, sampling, bias = self._linearised(chosen)
        scores, of_curves = self.error.scores(functional, sampling)
        return scores, np.vstack([of_curves, bias])

    def _at_once(self, chosen: IntArray) -> Array:
        functional, sampling, bias = self._linearised(chosen)
        return self.error.covariance(functional, sampling) + np.outer(bias, bias)

    def _linearised(self, chosen: IntArray) -> tuple[Functional, Array | None, Array]:
        averages = [self.averages[j] for j in chosen]
        size = max(len(average.by_nuisance) for average in averages)
        by_nuisance = np.array([np.resize(x.by_nuisance, size) for x in averages])
        functional = Functional(
            np.vstack([average.by_curve.toarray() for average in averages]),
            np.array([average.by_column for average in averages])
            @ self.fitted.coordinates.both_maps,
            self._by_control(averages),
            by_nuisance if by_nuisance.size else None,
        )
        sampling = self._sampling(averages) if self.sampled else None
        return functional, sampling, np.array([average.bias for average in averages])

    def _sampling(self, averages: Sequence[Average]) -> Array:
        """Return the `Scores.sampling` of all rows."""
        sampling = np.zeros((len(averages), len(self.fitted.predictor)))
        for own, average in zip(sampling, averages, strict=True):
            own[average.members] = average.sampling
        return sampling.T

    def _by_control(self, averages: Sequence[Average]) -> list[Array]:
        """Return the `Functional.by_control`, if the rows are the fit's."""
        if (controls := self.fitted.sample.controls) is None or not self.sampled:
            return []
        rates = np.zeros((*controls.residuals.T.shape, len(averages)))
        for own, average in zip(rates.T, averages, strict=True):
            own[average.members] = average.by_control
        return list(rates)
