"""The population of an average: some rows, and what the fit makes of each."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from plsim._analysis.curve_analysis import CurveAnalysis
from plsim._checks.panels import warn_of_unconnected
from plsim._inference.margins import (
    Average,
    AverageErrors,
    Members,
    Population,
    Quantity,
)
from plsim._inference.perfect_rows import (
    Anchors,
    PerfectErrors,
    PerfectMargins,
    WholeSample,
)
from plsim._inputs import Scenario, total_offset
from plsim._inputs.design.dropped_rows import fitted_rows, with_dropped_rows
from plsim._inputs.reading.tables import DataTable, is_frame
from plsim._setup.first_stage import FirstStage
from plsim._typing import Array, IntArray
from plsim.exceptions import PlsimWarning

MOST_GROUPS = 200


class Census:
    """The ``rows`` of some data, or else all that the model was given.

    Those are the ``known`` rows. They include any that were dropped for their fixed
    effects, as a model with dummies would. ``labelled`` has the variables as they were
    given, for ``by``. Their averages add to the ``cautions``, and to the counts of
    ``impossible`` means. Some warnings may be ``given`` with the rows.
    """

    given: Sequence[PlsimWarning] = ()

    def __init__(
        self, analysis: CurveAnalysis, env: Mapping[str, Any], data: Any = None
    ) -> None:
        self._analysis, design = analysis, analysis.regression.design
        self.cautions: dict[str, PlsimWarning] = {}
        self.impossible: list[int] = []
        self.known = Scenario(design, env)
        self.rows = self.labelled = self.known if data is None else self.known.of(data)
        self._anchors: Anchors | None = None
        self._whole: WholeSample | None = None
        if self.rows.fitted:
            self.known = self.rows
        if design.whole is not None:
            self._add_dropped_rows(env, data)
        if not self.rows.fitted and data is not None:
            self._leave_out_unconnected()

    @property
    def sizes(self) -> tuple[int, ...]:
        """The lengths at which a list has a value for each row."""
        selection = self.rows.selection
        return len(self.rows.labels), selection.n_subset, selection.n_original

    def check_value(self, name: str, value: Any) -> None:
        """Refuse a new value that these rows cannot take."""

    def margins(
        self,
        rows: Scenario | Population,
        shares: Array,
        logged: bool,
        impossible: list[int],
        members: Members = slice(None),
        quantity: Quantity | None = None,
    ) -> PerfectMargins:
        """Return the averages over some members, whose variables may have been set."""
        regression = self._analysis.regression
        return PerfectMargins(
            regression.fitted,
            self._analysis.uncertainty,
            rows if isinstance(rows, Population) else self._population(rows),
            shares,
            logged,
            impossible,
            members,
            self._anchors,
            regression.separation,
            quantity,
        )

    def errors(self, averages: Sequence[Average], sampled: bool) -> AverageErrors:
        """Return the errors of some averages, with that of the rows if ``sampled``."""
        analysis, whole = self._analysis, self._whole if sampled else None
        shared = analysis.regression.fitted, analysis.uncertainty, sampled
        return PerfectErrors(averages, *shared, analysis.covariance, whole)

    def notes(self, averages: Sequence[Average]) -> Iterator[str]:
        """Say which rows count beside the fitted ones, and why an effect is missing."""
        if self._anchors is not None and (count := (self._anchors.of_rows >= 0).sum()):
            yield (
                f"The averages include {count:,} rows whose levels were dropped from "
                "the fit, as a model with dummies would."
            )
        if any(np.isnan(average.estimate) for average in averages):
            yield (
                "An effect is missing if it depends on what only the rows that are "
                "predicted perfectly could show."
            )

    def _population(self, rows: Scenario) -> Population:
        offset = total_offset(rows.extras)
        levels = self._analysis.regression.fitted.sample.absorbed
        if levels is not None and rows.levels is not None:
            levels = levels.at(rows.levels, rows.groups, rows.multipliers)
        return Population(
            rows.exog,
            0.0 if offset is None else offset,
            rows.groups,
            levels,
            rows.extras,
        )

    def _leave_out_unconnected(self) -> None:
        """Give no weight to new rows whose sum of fixed effects is unidentified."""
        rows, absorbed = self.rows, self._analysis.regression.fitted.sample.absorbed
        if absorbed is None or (levels := self._population(rows).levels) is None:
            return
        lost = ~absorbed.identifies(levels) & (rows.weights > 0)
        if self._anchors is not None:
            lost &= self._anchors.of_rows < 0
        if not lost.any():
            return
        if not (weights := rows.weights * ~lost).any():
            raise ValueError("No row of data has fixed effects that the fit connects.")
        rows.weights = weights
        warn_of_unconnected(lost, "They are left out of the averages.")

    def _add_dropped_rows(self, env: Mapping[str, Any], data: Any) -> None:
        design, own = self._analysis.regression.design, self.rows.fitted
        assert design.whole is not None
        table = DataTable(data) if own and is_frame(data) else design.table
        whole = replace(design.whole, table=table)
        self.known = Scenario(
            replace(with_dropped_rows(design, whole, env), table=table), env
        )
        fitted = fitted_rows(design, whole)
        dropped = np.flatnonzero(~fitted)
        if own:
            self.rows, self.labelled = self.known, Scenario(whole, env)
            anchors = np.where(fitted, -1, np.cumsum(~fitted) - 1)
            assert whole.effect_codes is not None
            rows = whole.weights, whole.counts, whole.effect_codes
            self._whole = WholeSample(fitted, *rows, self._analysis.covariance)
        else:
            self.rows = self.labelled = self.known.of(data)
            anchors = self._find_anchors(dropped, whole.endog[dropped])
        self._anchors = Anchors(
            self._population(self.known).take(dropped), whole.endog[dropped], anchors
        )

    def _find_anchors(self, dropped: IntArray, y: Array) -> IntArray:
        """Match each new row to a dropped one that lacks the same fixed effects.

        A row that lacks some, and has no match, loses its weight.
        """
        regression, known, rows = self._analysis.regression, self.known, self.rows
        fitted = regression.design.effect_codes
        assert fitted is not None

        def keys(some: Scenario, exact: bool) -> pd.DataFrame:
            assert some.levels is not None
            held = np.transpose(list(map(np.isin, some.levels.T, fitted.T)))
            parts: list[Any] = [np.where(held, -1, some.levels)]
            if exact and some.multipliers is not None:
                parts.append(some.multipliers * ~held)
            return pd.DataFrame(np.hstack(parts))

        # Where a level's outcomes are all at an end, its slopes make no difference.
        at_end = replace(regression.fitted.sample.likelihood, y=y).sides() != 0
        anchors = np.full(len(rows.exog), -1)
        for exact in False, True:
            places = np.flatnonzero(at_end | exact)
            table = pd.MultiIndex.from_frame(keys(known, exact).iloc[dropped[places]])
            first = ~table.duplicated()
            found = table[first].get_indexer(
                pd.MultiIndex.from_frame(keys(rows, exact))
            )
            anchors[found >= 0] = places[first][found[found >= 0]]
        lacking = (keys(rows, False).to_numpy() >= 0).any(axis=1)
        if not (weights := rows.weights * (~lacking | (anchors >= 0))).any():
            raise ValueError("No row of data has fixed effects that the fit knows.")
        rows.weights = weights
        if isinstance(stage := regression.design.first_stage, FirstStage):
            rows.exog[lacking, stage.columns] = 0  # as in their anchors
        return anchors
