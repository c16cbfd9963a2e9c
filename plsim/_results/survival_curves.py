"""Curves of survival with their bands, for single rows and on average."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from plsim._analysis.curve_analysis import CurveAnalysis
from plsim._analysis.estimates import critical_value
from plsim._arrays import column_blocks
from plsim._inference.survival import cumulated, survival_limits
from plsim._inputs.limits import MAX_CELLS
from plsim._options import check_choice
from plsim._results.averaging import conditions, numbered
from plsim._results.hazards import (
    SurvivalAveraging,
    checked_times,
    collected,
    cumulative_hazard,
    strata_of_rows,
)
from plsim._results.prediction import predictors
from plsim._typing import Array
from plsim._warnings import warn
from plsim.exceptions import ExtrapolationWarning

_MOST_TIMES = 60  # of an averaged curve, unless they are given
_AT_ONCE = 10_000  # the fewest rows for which times are cut into blocks


def of_rows(
    analysis: CurveAnalysis,
    data: Any,
    env: Mapping[str, Any],
    times: Any,
    alpha: float,
    conf_type: str,
    offset: Any,
) -> pd.DataFrame:
    """Return each row's survival to each time."""
    log_log = check_choice("conf_type", conf_type, ("log-log", "log")) == "log-log"
    times = checked_times("times", times)
    critical = critical_value(alpha, analysis.df())
    hazard, error = cumulative_hazard(analysis), analysis.uncertainty
    data = collected(analysis, data)
    placed, errors = predictors(analysis, data, env, {"offset": offset})
    labels, rows = placed.rows.labels, np.flatnonzero(placed.complete)
    if 10 * len(labels) * len(times) > MAX_CELLS:
        raise ValueError(
            f"{len(labels):,} rows at {len(times):,} times make too large a table. Ask "
            "for fewer, or use get_average_survival()."
        )
    strata = strata_of_rows(analysis, data, rows)
    jumps = np.column_stack([hazard.latest(t)[strata] for t in times])
    beyond = hazard.is_beyond(times, hazard.follow_up[strata, None])
    beyond &= strata[:, None] >= 0
    unknown = beyond | (strata[:, None] < 0)
    jumps[unknown] = -1
    variances = np.repeat(errors[:, None] ** 2, len(times), axis=1)
    needed = np.unique(jumps[jumps >= 0])
    size = max(len(hazard.cox.y), len(hazard.times), len(rows), _AT_ONCE)
    for block in column_blocks(size, len(needed)) if len(needed) else ():
        own = needed[block]
        i, j = np.nonzero((jumps >= own[0]) & (jumps <= own[-1]))
        some, places = np.unique(i, return_inverse=True)
        groups = None if placed.groups is None else placed.groups[some]
        cov, between = error.with_predictors(
            hazard.log_gradients(own), placed.exog[some], groups
        )
        k = own.searchsorted(jumps[i, j])
        variances[i, j] += cov[k, k] + 2 * between[places, k]
    totals = cumulated(placed.predictor[:, None], hazard.totals[jumps])
    totals[unknown] = np.nan
    limits = survival_limits(totals, critical * error.root(variances), log_log)
    table = np.full((3, len(labels), len(times)), np.nan)
    table[:, rows] = np.exp(-totals), *limits
    # Only separated rows could show these hazards, and they set no bound on them.
    table[1:, rows[np.isinf(errors)]] = np.nan
    if beyond.any():
        end = hazard.follow_up[strata[beyond.any(axis=1)]].min()
        warn(
            ExtrapolationWarning(
                f"Some times are beyond the follow-up, which ends at {end:.10g}"
                f"{' in one of the strata' * (hazard.cox.strata is not None)}. The "
                "data say nothing of survival there, so it is missing."
            )
        )
    columns = {"row": labels.to_flat_index().repeat(len(times))}
    columns["time"] = np.tile(times, len(labels))
    columns |= zip(("survival", "lower", "upper"), table.reshape(3, -1), strict=True)
    return pd.DataFrame(columns)


def averaged(
    request: SurvivalAveraging, variable: Any, values: Any, times: Any, alpha: float
) -> pd.DataFrame:
    """Return the mean survival of each group, as all rows are given each value."""
    critical = critical_value(alpha, request.analysis.df())
    settings = _settings(request, variable, values)
    rows: list[tuple[Any, ...]] = []
    steps = times is None
    for words, given in settings:
        if times is None:
            own, exact = _event_times(request, given)
            steps &= exact
        else:
            own = checked_times("times", times)
        curves = []
        for time in own.tolist():
            averages = request.at(time).means(given, "values")
            variances = request.errors(averages).variances()
            margins = critical * request.analysis.uncertainty.root(variances)
            means = np.array([average.value for average in averages])
            quantity = request.groups[0].quantity
            assert quantity is not None
            curves.append([means, *quantity.limits(means, margins)])
        names = [", ".join(words + x.words) or "all rows" for x in request.groups]
        for name, curve in zip(
            numbered(names), np.transpose(curves, (2, 1, 0)), strict=True
        ):
            rows += zip([name] * len(own), own, *curve, strict=True)
    frame = pd.DataFrame(rows, columns=["curve", "time", "survival", "lower", "upper"])
    frame.attrs["steps"] = steps
    return frame


def _settings(
    request: SurvivalAveraging, variable: Any, values: Any
) -> list[tuple[tuple[str, ...], dict[str, Any]]]:
    """Return the new value of each curve, with its words."""
    if variable is None:
        if values is not None:
            raise ValueError("values are those of a variable. Name that too.")
        return [((), {})]
    if (usual := request.levels_of_strata(variable)) is None:
        if levels := request.levels(request.rows.check_name(variable)):
            levels = sorted(levels, key=lambda level: level.place)
            usual = [x.value.for_expression().tolist()[0] for x in levels]
        elif values is None:
            usual = np.unique(request.quantiles(variable, [0.25, 0.5, 0.75])).tolist()
    values = usual if values is None else values
    values = list(values) if np.ndim(values) else [values]
    if not values or len(set(values)) < len(values):
        raise ValueError("values must be one value, or several distinct ones.")
    words = conditions(variable, values)
    return [((said,), {variable: x}) for said, x in zip(words, values, strict=True)]


def _event_times(
    request: SurvivalAveraging, given: Mapping[str, Any]
) -> tuple[Array, bool]:
    """Return the times of a curve's steps and True, or for many an even grid."""
    hazard, strata = request.hazard, request.strata_at(given)
    (start, _), end = hazard.cox.spans, hazard.follow_up[strata].min()
    first = 0.0 if start is None else np.clip(start.min(), 0, end)
    steps = hazard.times[np.isin(hazard.strata, strata) & (hazard.times < end)]
    if len(times := np.unique([first, *steps, end])) <= _MOST_TIMES:
        return times, True
    return np.linspace(first, end, _MOST_TIMES), False
