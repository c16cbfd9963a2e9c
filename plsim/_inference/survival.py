"""The chance of surviving to a time, and the log hazard, as quantities to average."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from plsim._inference.margins import Population
from plsim._likelihoods.cox import Baseline, Cox
from plsim._typing import Array, BoolArray, IntArray

_MOST = 300.0  # log hazard, beyond which nothing survives


@dataclass(frozen=True)
class CumulativeHazard:
    """The running sums of a ``baseline`` hazard's jumps, within each stratum."""

    cox: Cox
    baseline: Baseline

    @cached_property
    def strata(self) -> IntArray:
        """The stratum of each jump."""
        return self.baseline.sets.strata[self.baseline.sets.places]

    @cached_property
    def times(self) -> Array:
        """The time of each jump."""
        return self.baseline.sets.times[self.baseline.sets.places]

    @cached_property
    def totals(self) -> Array:
        """The sum up to each jump, and then a zero for the jump numbered -1."""
        parts = np.split(self.baseline.jumps, np.flatnonzero(np.diff(self.strata)) + 1)
        return np.concatenate([*map(np.cumsum, parts), [0.0]])

    @cached_property
    def follow_up(self) -> Array:
        """The last time at which each stratum has a row at risk."""
        y = self.cox.y
        strata = (
            np.zeros(len(y), np.intp) if self.cox.strata is None else self.cox.strata
        )
        last = np.zeros(strata.max() + 1)
        np.maximum.at(last, strata, y)
        return last

    def up_to(self, time: float) -> BoolArray:
        """Mark the jumps that come before a time, or are tied with it."""
        return self.times <= time + self.cox.rounding(time)

    def is_beyond(self, times: Array | float, ends: Array | float) -> BoolArray:
        """Mark the times that come after the ends of a follow-up, ties aside."""
        return times > ends + self.cox.rounding(ends)

    def latest(self, time: float) -> IntArray:
        """Return each stratum's last jump up to a time, or -1 if it has none yet."""
        counts = np.bincount(self.strata[self.up_to(time)], None, len(self.follow_up))
        first = self.strata.searchsorted(np.arange(len(counts)))
        return np.where(counts > 0, first + counts - 1, -1)

    def log_gradients(self, jumps: IntArray) -> Array:
        """Return the derivatives of some log `totals` in the logs of all jumps."""
        summed = np.arange(len(self.strata)) <= jumps[:, None]
        summed &= self.strata == self.strata[jumps, None]
        return summed * self.baseline.jumps / self.totals[jumps, None]


def cumulated(predictor: Array, totals: Array) -> Array:
    """Return the cumulative hazards of some rows, given those of their baselines."""
    return np.exp(np.minimum(predictor, _MOST)) * totals


def survival_limits(hazard: Array, margin: Array, log_log: bool) -> tuple[Array, Array]:
    """Return the limits of survival, given the margin of the log cumulative hazard."""
    margin = np.minimum(margin, _MOST)
    if log_log:
        return np.exp(-hazard * np.exp(margin)), np.exp(-hazard * np.exp(-margin))
    return np.exp(-hazard * (1 + margin)), np.exp(-hazard * np.maximum(1 - margin, 0))


@dataclass(frozen=True)
class Survival:
    """The `Quantity` that is the chance of no event up to a time."""

    hazard: CumulativeHazard
    time: float

    def derivatives(
        self, predictor: Array, rows: Population
    ) -> tuple[Array, Array, Array]:
        """Return the chance, and two derivatives in the log hazard."""
        hazard = cumulated(predictor, self._totals[_strata(rows)])
        first = -hazard * (survival := np.exp(-hazard))
        return survival, first, first * (1 - hazard)

    def by_nuisance(
        self, predictor: Array, rows: Population, by_value: Array, by_first: Array
    ) -> Array:
        """Return the derivative in the logs of the baseline's jumps."""
        _, first, second = self.derivatives(predictor, rows)
        hazard, totals = self.hazard, self._totals
        by_row = by_value * first + by_first * second
        sums = np.bincount(_strata(rows), by_row, len(totals))
        rates = (sums / np.where(totals > 0, totals, 1.0))[hazard.strata]
        return rates * hazard.baseline.jumps * hazard.up_to(self.time)

    def limits(self, mean: Array, margin: Array) -> tuple[Array, Array]:
        """Return limits on the scale of the log cumulative hazard."""
        mean = np.clip(mean, 1e-300, 1.0)
        hazard = -np.log(mean)
        return survival_limits(hazard, margin / (mean * hazard + 1e-300), True)

    @cached_property
    def _totals(self) -> Array:
        return self.hazard.totals[self.hazard.latest(self.time)]


def _strata(rows: Population) -> IntArray:
    return rows.extras["strata"].astype(np.intp)
