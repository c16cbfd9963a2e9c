"""The test of proportional hazards, for each term and each curve."""

from __future__ import annotations

from contextlib import suppress

import numpy as np
import pandas as pd

from plsim._analysis.curve_analysis import CurveAnalysis
from plsim._inference.survival import CumulativeHazard
from plsim._options import check_choice
from plsim._results.hazards import cumulative_hazard
from plsim._splines.penalised import Penalised
from plsim._splines.proportionality import TimeScores
from plsim._typing import Array

_FLAT = 1e-8  # the range of a log hazard that is none


def proportionality_test(analysis: CurveAnalysis, transform: str) -> pd.DataFrame:
    """Test each term, each curve, and all together."""
    regression = analysis.regression
    design, fitted = regression.design, regression.fitted
    clock = _clock(cumulative_hazard(analysis), transform)
    fit, maps = fitted.coefficient_fit, fitted.coordinates
    assert isinstance(fit, Penalised)
    # How the log hazard moves with each coefficient, and with the size of each curve.
    moves = design.exog[:, list(maps.columns)]
    moves = moves - np.average(moves, axis=0, weights=fitted.sample.weights)
    tested = {term.name: list(term.columns) for term in design.coefficient_terms}
    overall, heights = list(range(moves.shape[1])), []
    for k, (curve, axis) in enumerate(zip(design.curves, maps.axes, strict=True)):
        height = fitted.curve_at(k, fitted.argument(k), curve.own_groups(design.groups))
        factor = 1.0 if curve.modifier is None else design.exog[:, curve.modifier]
        heights.append(height[0] * factor * (np.ptp(height[0] * factor) > _FLAT))
        tested[curve.label] = [moves.shape[1] + k]
        if curve.is_index:
            moves[:, axis.rows] *= fit.slope(k)[:, None]
        else:  # an index's curve moves with its coefficients
            overall += tested[curve.label]
    scores = TimeScores(
        fit, regression.errors, np.column_stack([moves, *heights]), clock
    )
    names, rows = [*tested, "GLOBAL"], []
    for chosen in *tested.values(), overall:
        test = None
        with suppress(ValueError):  # the clusters are too few for this row
            test = scores.test(chosen, analysis.covariance, analysis.df())
        rows.append(
            (test.statistic, test.df, test.pvalue)
            if test
            else (np.nan, len(chosen), np.nan)
        )
    return pd.DataFrame(rows, names, ["statistic", "df", "pvalue"])


def _clock(hazard: CumulativeHazard, transform: str) -> Array:
    """Return a function of time at each jump, as R's ``cox.zph`` takes it."""
    check_choice("transform", transform, ("km", "rank", "identity", "log"))
    if transform == "identity":
        return hazard.times
    if transform == "log":
        if hazard.times.min() == 0:
            raise ValueError("An event at time zero has no log. Use transform='km'.")
        return np.log(hazard.times)
    cox = hazard.cox
    (start, stop), counts = cox.spans, cox.counts
    times, places = np.unique(stop, return_inverse=True)
    exits, own = np.bincount(places, counts), times.searchsorted(hazard.times)
    if transform == "rank":
        return (np.cumsum(exits) - exits / 2)[own]
    changes = exits
    if start is not None:
        entered = times.searchsorted(start, "right")
        changes = exits - np.bincount(entered, counts, len(times) + 1)[1:]
    at_risk = np.cumsum(changes[::-1])[::-1]
    survival = np.cumprod(1 - np.bincount(places, counts * cox.status) / at_risk)
    return 1 - np.append(1.0, survival)[own]
