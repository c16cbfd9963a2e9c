"""Averages over rows of which some are fitted perfectly.

Such a row was either dropped for its fixed effect, or it is separated. Its mean is its
outcome, whatever the coefficients. If that is an end of the range, it has no slope.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from plsim._inference.covariance import Covariance
from plsim._inference.fitted import Fitted
from plsim._inference.log_scales import Predictor
from plsim._inference.margins import (
    Average,
    AverageErrors,
    Change,
    Margins,
    Members,
    Population,
    Quantity,
    parts_of,
)
from plsim._inference.scores import Scores
from plsim._inference.separation import ROUNDING, Separation
from plsim._inference.uncertainty import Heights, Uncertainty
from plsim._linear.absorbed import is_nested
from plsim._typing import Array, BoolArray, IntArray

_AT_END = 1e-3  # the distance of a mean from an end, against that of the average one


def predictor_of(fitted: Fitted, rows: Population) -> Array:
    """Return the linear predictor of some rows."""
    maps = fitted.coordinates
    parts = parts_of(rows.exog, maps.centre, maps.slopes(fitted.theta, fitted.beta))
    total = parts[-1] + rows.offset + fitted.intercepts(rows.levels)
    for k, term in enumerate(maps.curves):
        height = fitted.curve_at(k, parts[k], term.own_groups(rows.groups))[0]
        total += height * (1 if term.modifier is None else rows.exog[:, term.modifier])
    return total


@dataclass(frozen=True)
class Anchors:
    """Dropped ``rows``, whose outcomes decide the fixed effects that the fit lacks.

    ``of_rows`` has, for each row of a population, the anchor that shares those effects,
    or -1 if it needs none.
    """

    rows: Population
    y: Array
    of_rows: IntArray


class PerfectMargins(Margins):
    """`Margins` that allow for ``anchors`` and ``separation``, if there are any.

    An average that the fit does not identify has the value NaN.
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
        anchors: Anchors | None = None,
        separation: Separation | None = None,
        quantity: Quantity | None = None,
    ) -> None:
        shared = logged, impossible
        super().__init__(fitted, error, population, shares, *shared, members, quantity)
        self._separation, self._anchors = separation, None
        likelihood, at_zero = fitted.sample.likelihood, np.zeros(len(shares), bool)
        diverges = logged and not likelihood.mean_function.has_exponential_tail
        if anchors is not None:
            self._own = own = anchors.of_rows[members]
            outcomes = replace(likelihood, y=anchors.y)
            effects = outcomes.exact_predictor() - predictor_of(fitted, anchors.rows)
            at_zero = np.append(outcomes.sides() < 0, False)[own] & diverges
            offset = self.population.offset + np.append(effects, 0.0)[own] * ~at_zero
            self.population = replace(self.population, offset=offset)
            self._anchors = PerfectMargins(
                fitted, error, anchors.rows, 0 * effects, *shared
            )
        if separation is not None and diverges:
            at_zero |= (self._moves != 0) & (self._ends(self.population) < 0)
        if at_zero.any() and (shares := shares * ~at_zero).any():
            self.shares = shares / shares.sum()
        self._undefined = bool(at_zero.all())

    def mean(self, change: Change) -> Average:
        """Return the average after a change of the whole population."""
        average, known = super().mean(change), not self._undefined
        if self._separation is not None:
            rows = self._changed(change)
            moves = self._moves_of(rows)
            if self._is_linear:
                return replace(average, drift=float(self.shares @ moves))
            known &= self._is_known(rows, moves, moves)
        return average if known else replace(average, value=np.nan)

    def slope(self, derivative: Change) -> Average:
        """Return the average derivative, given that of the columns."""
        average, known = super().slope(derivative), not self._undefined
        if self._separation is not None:
            ahead = self._moves_of(self._changed(derivative))
            if self._is_linear:
                drift = float(self.shares @ (ahead - self._moves))
                return replace(average, drift=drift)
            known &= self._is_known(self.population, self._moves, ahead)
        return average if known else replace(average, value=np.nan)

    @property
    def _is_linear(self) -> bool:
        """Whether the predictor itself is averaged, which has no ends."""
        plain = self.fitted.sample.likelihood.mean_function.family is None
        own = type(self.quantity) is Predictor or (plain and self.quantity is None)
        return own and not self.logged

    def _is_known(self, rows: Population, moves: Array, reached: Array) -> bool:
        """Say whether an average over some rows is identified.

        A row that ``moves`` along an open direction must be at an end, where that makes
        no difference. And no other row may have ``reached`` such a place by the change.
        """
        moved = (reached != 0) & (np.abs(reached - self._moves) > ROUNDING)
        if (moved & (self.logged | (self._moves == 0)) & self._counted).any():
            return False
        if len(loose := np.flatnonzero((moves != 0) & self._counted)) == 0:
            return True
        remain = len(loose) < self._counted.sum() or self.logged
        return bool(remain and self._ends(rows)[loose].all())

    @cached_property
    def _counted(self) -> BoolArray:
        """The rows that count, less those whose anchor holds them at an end."""
        counted = self.shares > 0
        if self._anchors is None or self.logged:
            return counted
        return counted & ((self._own < 0) | (self._ends(self.population) == 0))

    @cached_property
    def _moves(self) -> Array:
        return self._moves_of(self.population)

    def _moves_of(self, rows: Population) -> Array:
        """Return the `Separation.moves`, which an anchor's own effects take up."""
        assert self._separation is not None
        moves = self._separation.moves(rows)
        if self._anchors is not None:
            taken = self._separation.moves(self._anchors.population)
            moves -= np.append(taken, 0)[self._own]
        return np.where(np.abs(moves) > ROUNDING, moves, 0.0)

    def _ends(self, rows: Population) -> Array:
        """Return -1 where a mean is all but zero, 1 at another end, and else zero."""
        if self.quantity is not None:  # its ends are where it no longer moves
            predictor = predictor_of(self.fitted, rows)
            value, slope, _ = np.abs(self.quantity.derivatives(predictor, rows))
            flat = slope < _AT_END * slope.max()
            return flat * np.where(value < _AT_END * value.mean(), -1.0, 1.0)
        likelihood, ends = self.fitted.sample.likelihood, np.zeros(len(rows.exog))
        mean = likelihood.mean_function.mean(predictor_of(self.fitted, rows))
        for end in range(len(likelihood.ends())):
            near = np.abs(mean - end) < _AT_END * abs(likelihood.y.mean() - end)
            ends[near] = 2 * end - 1
        return ends

    def _changed(self, change: Change) -> Population:
        change, rows = change.take(self._members), self.population
        exog = np.array(rows.exog)
        exog[:, list(change.replaced)] = 0
        for j, values in change.columns.items():
            exog[:, j] += values
        groups = rows.groups
        if change.groups is not None:
            groups = np.broadcast_to(change.groups, len(exog))
        return replace(rows, exog=exog, groups=groups)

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
        """Allow for the missing effects, which offset any change at their anchors."""
        average = super()._average(
            values, links, modifiers, by_linear, change, by_value, by_rise
        )
        if (anchors := self._anchors) is None:
            return average
        pull = _sums(self._own, by_linear, len(anchors.shares))
        undone = anchors._average(
            0 * pull, anchors._links, anchors._modifiers(Change()), pull, Change()
        )
        return replace(
            average,
            bias=average.bias - undone.bias,
            by_curve=average.by_curve - undone.by_curve,
            by_column=average.by_column - undone.by_column,
        )


@dataclass(frozen=True)
class WholeSample:
    """The ``fitted`` rows and the dropped ones, with the ``codes`` of their effects."""

    fitted: BoolArray
    weights: Array
    counts: Array
    codes: IntArray
    covariance: Covariance

    def split(self, average: Average) -> tuple[Average, Array]:
        """Return an average over fitted members, and its other independent terms."""
        sampling, shares = np.zeros((2, len(self.fitted)))
        sampling[average.members] = average.sampling
        units, delegates = self._units
        own: Array
        if delegates is None:
            # Only the deviations from the fitted rows' own mean can be clustered.
            shares[average.members] = self.weights[average.members]
            shares *= self.fitted / (shares @ self.fitted + 1e-300)
            apart = sampling * ~self.fitted + shares * (sampling @ self.fitted)
            own = (sampling - apart)[self.fitted]
        else:
            own, apart = _sums(delegates, sampling), sampling * (delegates < 0)
        by_control = average.by_control
        if by_control.size:
            by_control = np.zeros((len(self.fitted), by_control.shape[1]))
            by_control[average.members] = average.by_control
            by_control = by_control[self.fitted]
        average = replace(
            average, members=slice(None), sampling=own, by_control=by_control
        )
        if units is None:
            return average, (apart / np.sqrt(self.counts))[~self.fitted]
        return average, _sums(units, apart)

    @cached_property
    def _units(self) -> tuple[IntArray | None, IntArray | None]:
        """Each row's independent unit, and a fitted row of its cluster or else -1.

        The covariance has no labels for the dropped rows. If its clusters are the
        levels of some fixed effects, those tell. If not, no row's cluster is known, and
        the levels of the largest set stand in for them.
        """
        delegates = np.where(self.fitted, np.cumsum(self.fitted) - 1, -1)
        if (blocks := self.covariance.blocks(int(self.fitted.sum()))) is None:
            return None, delegates
        for codes in self.codes.T if len(blocks) == 1 else ():
            own = codes[self.fitted]
            if is_nested(own, blocks[0]) and is_nested(blocks[0], own):
                firsts = np.full(codes.max() + 1, -1)
                firsts[own] = np.arange(len(own))
                return codes, np.where(self.fitted, delegates, firsts[codes])
        return self.codes[:, self.codes.max(axis=0).argmax()], None


@dataclass(frozen=True)
class PerfectErrors(AverageErrors):
    """The errors of `PerfectMargins`, whose rows are those of any ``whole`` sample.

    An average that is not identified is taken not to vary, and so gets no error.
    """

    kind: Covariance
    whole: WholeSample | None

    def scores(self, chosen: IntArray) -> tuple[Scores, Array]:
        """Return the scores of a few averages, and a root of their other error."""
        averages, root = [_or_nothing(self.averages[j]) for j in chosen], None
        if self.whole is not None:
            parts = list(map(self.whole.split, averages))
            averages = [average for average, _ in parts]
            root = np.linalg.qr(np.transpose([apart for _, apart in parts]), mode="r")
        plain = AverageErrors(averages, self.fitted, self.error, self.sampled)
        scores, bias = plain.scores(np.arange(len(chosen)))
        return scores, bias if root is None else np.vstack([bias, root])

    def _at_once(self, chosen: IntArray) -> Array:
        scores, bias = self.scores(chosen)
        return self.kind.middle(scores) + bias.T @ bias


def _sums(labels: IntArray, values: Array, size: int = 0) -> Array:
    """Return the sum for each label, leaving out those of -1."""
    return np.asarray(np.bincount(labels + 1, values, size + 1)[1:], float)


def _or_nothing(average: Average) -> Average:
    if not np.isnan(average.estimate):
        return average
    nothing = sparse.csr_array(average.by_curve.shape)
    arrays = "by_column", "sampling", "by_control", "by_nuisance"
    zeros: dict[str, Any] = {k: np.zeros_like(getattr(average, k)) for k in arrays}
    return Average(average.members, 0.0, 0.0, nothing, **zeros)
