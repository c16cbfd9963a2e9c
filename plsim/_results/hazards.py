"""Requests for averages of the log hazard, or of the survival to some times."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from plsim._analysis.curve_analysis import CurveAnalysis
from plsim._inference.log_scales import Predictor
from plsim._inference.margins import Average, Change, Margins, Population, Quantity
from plsim._inference.perfect_rows import PerfectMargins
from plsim._inference.separation import ROUNDING
from plsim._inference.survival import CumulativeHazard, Survival
from plsim._inputs import Design, Scenario, caller_namespace, total_offset
from plsim._inputs.reading.columns import length_of, read_column
from plsim._inputs.reading.survival import Strata
from plsim._likelihoods.cox import Baseline, Cox
from plsim._likelihoods.outcomes import Outcome
from plsim._results.averaging import Averaging, conditions
from plsim._typing import Array, IntArray


def strata_of(outcome: Outcome) -> Strata | None:
    """Return a Cox model's strata, if it has any."""
    return (saved := outcome.settings["strata"]) and Strata(**saved)


def cumulative_hazard(analysis: CurveAnalysis) -> CumulativeHazard:
    """Return the cumulative hazard of the average row."""
    regression = analysis.regression
    cox, baseline = regression.fitted.sample.likelihood, regression.errors.nuisance
    assert isinstance(cox, Cox)
    assert isinstance(baseline, Baseline)
    return CumulativeHazard(cox, baseline)


def collected(analysis: CurveAnalysis, data: Any, by: Any = None) -> Any:
    """Run a LazyFrame once, for the columns of the formula, the strata and ``by``."""
    strata = strata_of(analysis.regression.family)
    return analysis.regression.design.collected(data, strata and strata.names, by)


def strata_of_rows(
    analysis: CurveAnalysis, data: Any, rows: IntArray | None
) -> IntArray:
    """Return the strata of some rows of data, or of the fitted rows; -1 if missing."""
    design, strata = analysis.regression.design, strata_of(analysis.regression.family)
    if strata is None:
        return np.zeros(len(design.endog) if rows is None else len(rows), np.intp)
    if data is None:
        return design.extras["strata"].astype(np.intp)
    return strata.of(data, rows, design.extras["strata"])


def checked_times(name: str, given: Any) -> Array:
    """Read one time, or several."""
    times = np.atleast_1d(given)
    if times.dtype.kind not in "iuf" or times.ndim > 1 or not times.size:
        raise TypeError(f"{name} must be a number or a list of numbers, not {given!r}.")
    if not (np.isfinite(times) & (times >= 0)).all():
        raise ValueError(f"{name} must be finite, and not negative.")
    return times.astype(float)


def _with_strata(by: Any, strata: Strata, design: Design) -> Any:
    """Put labels for any names of the strata in ``by``, since results keep those."""
    numbers = design.extras["strata"].astype(np.intp)

    def labels(key: Any) -> Any:
        if not isinstance(key, str) or key not in strata.names:
            return key
        j = strata.names.index(key)
        codes = np.array(strata.cells[j])[numbers]
        values = pd.Categorical.from_codes(codes, pd.Index(strata.levels[j]))
        return pd.Series(values, design.labels, name=key)

    several = isinstance(by, list | tuple) and len(by) < len(numbers)
    return list(map(labels, by)) if several else labels(by)


class HazardAveraging(Averaging):
    """A request for averages of the log hazard."""

    def __init__(
        self, analysis: CurveAnalysis, data: Any, by: Any, averaged: str = "log hazard"
    ) -> None:
        quantities: dict[tuple[str, ...], Quantity] = {(): Predictor()}
        self.strata = strata_of(analysis.regression.family)
        design = analysis.regression.design
        if self.strata is not None and data is None and design.table is None:
            by = _with_strata(by, self.strata, design)
        super().__init__(analysis, caller_namespace(), data, by, quantities, averaged)
        self._fixed = self.strata.names if self.strata else ()

    def is_absorbed(self, name: str) -> bool:
        """Say whether a variable defines the strata."""
        return name in self._fixed

    def check_settable(self, name: str) -> None:
        """Refuse to move a variable of the strata."""
        if self.is_absorbed(name):
            raise ValueError(
                f"{name} is in strata=, so the baseline hazards absorb its effect. "
                "Compare survival, with get_contrast(..., time=) or plot_survival(). "
                f"For the effects of other variables at each level, pass by={name!r}."
            )

    def values(self, given: Any, argument: str) -> dict[str, Any]:
        """Read new values of some variables, which must not be of the strata."""
        for name in given if isinstance(given, Mapping) else ():
            self.check_settable(name)
        return super().values(given, argument)

    def margins(self, rows: Scenario, logged: bool = False) -> list[Margins]:
        """Return the averages over each of the ``groups`` of some rows."""
        if logged:
            raise ValueError(
                "The effects are on the log hazard already. Use method='dydx' for a "
                "semi-elasticity of the hazard, and 'dyex' for an elasticity."
            )
        return self._margins(rows, False, {})

    def _margins(
        self, rows: Scenario, logged: bool, extras: Mapping[str, Array]
    ) -> list[Margins]:
        regression, offset = self.analysis.regression, total_offset(rows.extras)
        population = Population(
            rows.exog, 0.0 if offset is None else offset, rows.groups, None, extras
        )
        shared = regression.fitted, self.analysis.uncertainty, population
        found = [
            _HazardMargins(
                *shared,
                x.shares,
                logged,
                [],
                x.members,
                None,
                regression.separation,
                x.quantity,
            )
            for x in self.groups
        ]
        diverging = np.array(regression.fitted.coordinates.columns, int)[
            regression.diverging
        ]
        for margins in found:
            margins.diverging = frozenset(diverging.tolist())
            margins.keeps_separated = self.rows.fitted or not extras
        return list(found)


class SurvivalAveraging(HazardAveraging):
    """A request for averages of survival, at the times that `at` is given.

    If it ``sets_strata``, new values may move rows to other strata.
    """

    def __init__(
        self, analysis: CurveAnalysis, data: Any, by: Any, sets_strata: bool
    ) -> None:
        data = collected(analysis, data, by)
        super().__init__(analysis, data, by)
        self.hazard = cumulative_hazard(analysis)
        self._fixed = () if sets_strata else self._fixed
        rows = self.rows.selection.positions
        if self.strata is None or (self.rows.fitted and not self.strata.names):
            data, rows = None, np.arange(len(self.rows.exog))
        numbers = strata_of_rows(analysis, data, rows)
        self._groups, self._numbers = [], np.where(numbers < 0, numbers.max(), numbers)
        for group in self.groups:
            if not (shares := group.shares * (numbers[group.members] >= 0)).any():
                raise ValueError("No row of data has all the inputs of the model.")
            self._groups.append(replace(group, shares=shares / shares.sum()))

    def at(self, time: Any) -> SurvivalAveraging:
        """Turn to the survival to one time, or to each of several."""
        times, many = checked_times("time", time).tolist(), np.ndim(time) > 0
        words = conditions("time", times)
        self._latest = max(times)
        self.averaged = f"chance of surviving to {'each time' if many else words[0]}"
        self.groups = [
            replace(
                group,
                words=(said,) * many + group.words,
                quantity=Survival(self.hazard, t),
            )
            for group in self._groups
            for said, t in zip(words, times, strict=True)
        ]
        return self

    def margins(self, rows: Scenario, logged: bool = False) -> list[Margins]:
        """Return the averages over each of the ``groups`` of some rows."""
        return self._in_strata(rows, logged, self._numbers)

    def means(self, given: Any, argument: str) -> list[Average]:
        """Return each group's average at new values, in the strata that those give."""
        rest, numbers = given, self._numbers
        if self.strata is not None and isinstance(given, Mapping):
            own = set(self.strata.names) - set(self.rows.names)
            rest = {name: x for name, x in given.items() if name not in own}
            numbers = self.strata_at(given)
        change = self.change(self.rows, self.values(rest, argument))
        return [x.mean(change) for x in self._in_strata(self.rows, False, numbers)]

    def strata_at(self, given: Mapping[str, Any]) -> IntArray:
        """Return the rows' strata, once some variables have new values."""
        if self.strata is None or given.keys().isdisjoint(self.strata.names):
            return self._numbers
        columns = {}
        for name in given.keys() & self.strata.names:
            if callable(x := given[name]) or length_of(x) is not None or pd.isna(x):
                raise ValueError(f"{name} is in strata=, so give it one level.")
            columns[name] = read_column(pd.Series([x]), name)
        fitted = self.analysis.regression.design.extras["strata"]
        return self.strata.assigned(self._numbers, columns, fitted)

    def levels_of_strata(self, name: Any) -> Sequence[Any] | None:
        """Return the fitted levels of a variable, if it is of the strata."""
        if self.strata is None or name not in self.strata.names:
            return None
        j, fitted = self.strata.names.index(name), self.hazard.cox.strata
        codes = np.unique(np.array(self.strata.cells[j])[fitted])
        return [self.strata.levels[j][code] for code in codes]

    def _in_strata(
        self, rows: Scenario, logged: bool, numbers: IntArray
    ) -> list[Margins]:
        end = self.hazard.follow_up[numbers].min()
        if self.hazard.is_beyond(self._latest, end):
            where = " in one of the strata" * (self.strata is not None)
            raise ValueError(
                f"The time {self._latest:.10g} is beyond the follow-up, which ends at "
                f"{end:.10g}{where}. The data say nothing of survival after that, so "
                "choose an earlier time."
            )
        return self._margins(rows, logged, {"strata": 1.0 * numbers})


class _HazardMargins(PerfectMargins):
    """Averages that are unknown if they move the ``diverging`` columns.

    A separated row keeps its differences in log hazard, and a fitted one is sure to
    survive. So if it ``keeps_separated``, only a move along the separation is unknown.
    """

    diverging: frozenset[int]
    keeps_separated: bool
    _is_linear = False

    def mean(self, change: Change) -> Average:
        """Return the average after a change of the whole population."""
        return self._unless_diverging(super().mean(change), change)

    def slope(self, derivative: Change) -> Average:
        """Return the average derivative, given that of the columns."""
        return self._unless_diverging(super().slope(derivative), derivative)

    def _unless_diverging(self, average: Average, change: Change) -> Average:
        known = self.diverging.isdisjoint([*change.columns, *change.replaced])
        return average if known else replace(average, value=np.nan)

    def _is_known(self, rows: Population, moves: Array, reached: Array) -> bool:
        if not self.keeps_separated:
            return super()._is_known(rows, moves, reached)
        return not (np.abs(reached - self._moves) > ROUNDING)[self._counted].any()
