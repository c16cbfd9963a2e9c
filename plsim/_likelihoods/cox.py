"""Cox's partial likelihood, which is a Poisson one with the baseline profiled out."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from statsmodels.genmod import families

from plsim._likelihoods.mean import MeanFunction
from plsim._likelihoods.nuisance import ImplicitMatrix, Nuisance
from plsim._likelihoods.outcomes import Evaluation, OutcomeLikelihood
from plsim._likelihoods.risk_sets import RiskSets
from plsim._typing import Array, BoolArray, IntArray

_FARTHEST = 100.0  # log hazard ratio
_MANY = 0.1  # the share of rows that far out, which no outliers explain
_LEAST_HAZARD = 1e-30  # for a row that is in no risk set, whose weight must not be zero
_SAME_TIME = 1e-10  # the relative gap that arithmetic on dates can leave between ties
_LAST_DIGITS = 16 * np.finfo(float).eps


@dataclass(frozen=True)
class Baseline(Nuisance):
    """The logarithms of the baseline hazard's ``jumps``.

    ``risks`` are the rows' ``weights`` times their relative hazards, and ``deaths`` is
    the weight of the events at each jump.
    """

    sets: RiskSets
    weights: Array
    risks: Array
    deaths: Array
    jumps: Array

    def sums(self, columns: Array) -> Array:
        sums = self.sets.at_risk(self.risks, columns)
        sums *= self.jumps[:, None]
        return sums

    def spread(self, table: Array) -> Array:
        return self.sets.while_at_risk(self.risks, table * self.jumps[:, None])

    def solve(self, table: Array) -> Array:
        return table / self.deaths[:, None]

    def scores(self, table: Array) -> Array:
        return self.sets.at_events(self.weights, table) - self.spread(table)

    def score_sums(self, columns: Array) -> Array:
        return self.sets.of_events(self.weights, columns) - self.sums(columns)

    def explained(self, columns: ImplicitMatrix) -> Array:
        """Sum the squares of the risk sets' means. Of very many, a few will do."""
        sets = self.sets
        picked, blocks = sets.blocks
        at_risk, events = sets.sums_at(picked, self.risks, columns)
        deaths = np.bincount(sets.places, self.deaths)
        factors = np.bincount(blocks, deaths) / deaths[picked]
        squares = self.jumps**2 / self.deaths
        a, b, c = (
            factors * np.bincount(sets.places, squares * sets.gone**k)[picked]
            for k in range(3)
        )
        total = at_risk.T * a @ at_risk
        if events is not None:
            mixed = at_risk.T * b @ events
            total += events.T * c @ events - mixed - mixed.T
        return total

    def means(self, columns: Array) -> Array:
        """Return the means of some columns over each jump's risk set."""
        return self.solve(self.sums(columns))

    def timed(
        self, total: Callable[[Array], Array], columns: Array, factors: Array
    ) -> Array:
        """Take each row's `scores` or `spread` of its gaps from the `means`.

        Each jump's gap is first multiplied by its factor.
        """
        factors = factors[:, None]
        return columns * total(factors) - total(factors * self.means(columns))


@dataclass(frozen=True, kw_only=True)
class Cox(OutcomeLikelihood):
    """Times ``y``, which end in an event where the ``status`` is true.

    A row stands for ``counts`` observations, which Efron's ties must know. The
    user's weights are ``weight_unit`` times those that `evaluate` is given.
    """

    status: BoolArray
    entry: Array | None
    strata: IntArray | None
    counts: Array
    efron: bool
    weight_unit: float = 1.0

    name = "Cox's model"
    holds_level, has_steady_residuals = True, False

    @classmethod
    def of(cls, y: Array, extras: Mapping[str, Array], **settings: Any) -> Cox:
        strata = extras.get("strata")
        return cls(
            y,
            MeanFunction(families.Poisson(), -_FARTHEST, _FARTHEST),
            1.0,
            status=extras["status"] > 0
            if "status" in extras
            else np.ones(len(y), bool),
            entry=extras.get("entry"),
            strata=None if strata is None else strata.astype(np.intp),
            counts=extras.get("freq_weights", np.ones(len(y))),
            efron=settings["ties"] == "efron",
            weight_unit=settings.get("weight_unit", 1.0),
        )

    def rounding(self, times: Array | float) -> Array:
        """Return how far some times may be from others, and still be tied with them.

        It is limited by the range of the times, since their origin may be far away.
        """
        first = self.y.min() if self.entry is None else self.entry.min()
        sizes, length = np.abs(times), self.y.max() - first
        return np.asarray(_SAME_TIME * np.minimum(sizes, length) + _LAST_DIGITS * sizes)

    @cached_property
    def spans(self) -> tuple[Array | None, Array]:
        """The entries and exits, where times that differ by rounding are the least."""
        both = self.y if self.entry is None else np.append(self.entry, self.y)
        times = np.sort(both)
        gaps = np.diff(times, prepend=-np.inf)
        if not (apart := gaps > self.rounding(times))[gaps > 0].all():
            both = times[apart][times[apart].searchsorted(both, "right") - 1]
        n = len(self.y)
        return None if self.entry is None else both[:n], both[-n:]

    @cached_property
    def sets(self) -> RiskSets:
        """The risk sets."""
        start, stop = self.spans
        rows = stop, self.status, start, self.strata, self.counts
        return RiskSets.of(*rows, self.efron)

    def evaluate(self, predictor: Array, weights: Array) -> Evaluation:
        sets, safe = self.sets, self.mean_function.safe(predictor)
        risks, ones = weights * np.exp(safe), np.ones((len(safe), 1))
        deaths = sets.of_events(weights, ones)[:, 0]
        # Late entries are subtracted, and rounding can then leave nothing.
        totals = np.maximum(sets.at_risk(risks, ones)[:, 0], risks.min() / len(risks))
        baseline = Baseline(sets, weights, risks, deaths, deaths / totals)
        expected = baseline.spread(np.ones((len(deaths), 1)))[:, 0]
        expected = np.maximum(expected, _LEAST_HAZARD * weights)
        observed = weights * self.status
        deviance = 2 * (deaths @ np.log(totals * self.weight_unit) - observed @ safe)
        return Evaluation(observed / expected - 1, expected, float(deviance), baseline)

    def first_guess(self, weights: Array) -> Array:
        return np.zeros(len(self.y))

    def n_informative(self, counts: Array) -> float:
        return float(counts @ self.status)

    def why_unbounded(self, nuisance: Nuisance | None) -> str | None:
        assert isinstance(nuisance, Baseline)
        sizes = np.abs(np.log(nuisance.risks / nuisance.weights))
        if np.mean(sizes > 0.99 * _FARTHEST) < _MANY:
            return None
        return (
            "the columns put the events in their exact order, so no estimate means "
            "anything. Remove any column that is made from the time itself."
        )

    def sides(self) -> Array:
        return self.status - 1.0

    def take(self, rows: IntArray, repeats: Array | float = 1.0) -> Cox:
        return replace(
            self,
            y=self.y[rows],
            status=self.status[rows],
            entry=None if self.entry is None else self.entry[rows],
            strata=None if self.strata is None else self.strata[rows],
            counts=np.round(self.counts[rows] * repeats),
        )
