"""Predictions for new rows. ``env`` holds the variables of the user's own code."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from plsim import exceptions
from plsim._analysis.curve_analysis import CurveAnalysis
from plsim._analysis.curves import CurveRegression
from plsim._analysis.multi_index import MultiIndexRegression
from plsim._checks import diagnostics, extreme_means, panels
from plsim._distributed.analysis import SummedRegression
from plsim._distributed.partitions import Partitions, is_dask_frame
from plsim._distributed.terms import own_functions
from plsim._inference.margins import Population, parts_of
from plsim._inference.own_controls import OwnControls, Predicted
from plsim._inputs import Design, Rows, RowSelection, given_offset
from plsim._inputs.reading.tables import DataTable
from plsim._linear.absorbed import Absorbed
from plsim._options import check_choice
from plsim._results.effects import Prediction
from plsim._setup.first_stage import ControlledRows, FirstStage
from plsim._typing import Array, BoolArray, IntArray
from plsim._warnings import warn


@dataclass(frozen=True)
class _Placed:
    """The complete ones of some rows: each curve's argument, and the predictor."""

    rows: Rows
    complete: BoolArray
    exog: Array
    arguments: Array
    predictor: Array
    groups: IntArray | None
    levels: Absorbed | None

    def spread(self, values: Array) -> Array:
        """Return one value for each row, missing where the row is incomplete."""
        everywhere = np.full(len(self.complete), np.nan)
        everywhere[self.complete] = values
        return everywhere


def predict(
    regression: CurveRegression,
    data: Any,
    env: Mapping[str, Any],
    which: str,
    offset: Any,
    exposure: Any,
    absorb: Any,
) -> pd.Series | pd.DataFrame:
    """Return the mean, the linear predictor or the index."""
    check_choice("which", which, ("mean", "linear", "index"))
    given = {"offset": offset, "exposure": exposure}
    if which == "index" and not (offset is None and exposure is None):
        raise ValueError("The index has no offset or exposure. Leave them out.")
    if is_dask_frame(data) and not regression.design.has_rows:
        return _lazily(regression, data, env, which, offset, exposure, absorb)
    placed = _place(regression, data, env, absorb, given, which != "index")
    if which == "index":
        arguments = map(placed.spread, placed.arguments)
        return regression.user_indices(arguments, placed.rows.labels)
    values = placed.predictor
    if which == "mean":
        likelihood = regression.fitted.sample.likelihood
        extreme_means.warn_of_impossible(
            regression.fitted, int(likelihood.mean_function.impossible(values).sum())
        )
        values = likelihood.mean_function.mean(values)
    return pd.Series(placed.spread(values), index=placed.rows.labels)


def _lazily(
    regression: CurveRegression, data: Any, env: Mapping[str, Any], *options: Any
) -> Any:
    """Return the predictions of a Dask frame, as Dask's Series or frame."""
    if any(np.ndim(x) for x in options):
        raise TypeError(
            "For a Dask frame, an offset or an exposure must be one number, or the "
            "frame's column of the name that the fit had."
        )
    encoder, partitions = regression.design.formula_encoder, Partitions(data)
    given = (x for x in encoder.offsets.values() if x in DataTable(partitions.blank))
    own = own_functions(regression.design, env)
    return partitions.only([*encoder.variable_names, *given]).mapped(
        lambda rows: predict(regression, rows, own, *options)
    )


def get_prediction(
    analysis: CurveAnalysis,
    data: Any,
    env: Mapping[str, Any],
    offset: Any,
    exposure: Any,
    weights: Any,
    absorb: Any,
) -> Prediction:
    """Return the means with their intervals."""
    regression = analysis.regression
    fitted = regression.fitted
    given = {"offset": offset, "exposure": exposure}
    placed, errors = predictors(analysis, data, env, given, absorb)
    predictor, likelihood = placed.predictor, fitted.sample.likelihood
    extreme_means.warn_of_impossible(
        fitted, int(likelihood.mean_function.impossible(predictor).sum())
    )
    return Prediction(
        placed.spread(predictor),
        placed.spread(errors),
        likelihood.mean_function.derivatives,
        _variance(regression, placed.rows, weights, data is None),
        analysis.df(),
        placed.rows.labels,
    )


def predictors(
    analysis: CurveAnalysis,
    data: Any,
    env: Mapping[str, Any],
    offsets: dict[str, Any],
    absorb: Any = None,
) -> tuple[_Placed, Array]:
    """Return the predictors of some rows, with their errors."""
    regression = analysis.regression
    if isinstance(regression, SummedRegression):
        regression.require_maximum("a prediction's error")
    placed = _place(regression, data, env, absorb, offsets, True)
    errors = _errors(analysis, placed)
    if regression.separation is not None:
        rows = Population(placed.exog, 0.0, placed.groups, placed.levels)
        errors[regression.separation.moves(rows) != 0] = np.inf
    diagnostics.warn_of_missing(errors)
    return placed, errors


def _errors(analysis: CurveAnalysis, placed: _Placed) -> Array:
    """Return the error of each complete row's predictor."""
    regression, error = analysis.regression, analysis.uncertainty
    design, rows = regression.design, placed.rows
    if not isinstance(first := design.first_stage, FirstStage):
        return error.of_rows(
            placed.exog, placed.arguments, placed.groups, placed.levels
        )
    levels = regression.fitted.sample.absorbed
    known = Predicted(design.exog, design.groups, levels, first.fitted_rows)
    stage = known.stage
    if isinstance(rows, ControlledRows):
        stage = rows.stage.take(placed.complete)
    own = OwnControls(
        regression.fitted, analysis.covariance, regression.errors, error, known
    )
    new = Predicted(placed.exog, placed.groups, placed.levels, stage)
    return own.of_rows(new, placed.arguments)


def _variance(
    regression: CurveRegression, rows: Rows, weights: Any, fitted_rows: bool
) -> Array | None:
    """Return the variance of a new observation in each row, for least squares."""
    if "weights=" not in regression.fitted.sample.likelihood.supports:
        if weights is not None:
            raise ValueError(
                "weights are for the limits of a new observation, which only a "
                "Gaussian response with the identity link has. Leave them out."
            )
        return None
    selection = selection_of(regression.design, rows, fitted_rows)
    if weights is None:
        weights = rows.extras.get("weights", rows.extras.get("var_weights", 1.0))
        selection = RowSelection(len(rows.exog), rows.labels, False)
    with np.errstate(divide="ignore"):
        return regression.scale / given_offset("weights", weights, selection)


def selection_of(design: Design, rows: Rows, fitted_rows: bool) -> RowSelection:
    """Return what matches the user's values, such as an offset, to some rows."""
    if fitted_rows:
        return design.selection
    return RowSelection(len(rows.exog), rows.labels, True)


def predict_surface(
    regression: MultiIndexRegression, data: Any, env: Mapping[str, Any], which: str
) -> pd.Series | pd.DataFrame:
    """Return the mean, or the indices, of a model of several indices."""
    check_choice("which", which, ("mean", "linear", "index"))
    rows = regression.rows(data, env)
    if which == "index":
        indices = regression.user_indices(rows.exog)
        return pd.DataFrame(indices, rows.labels, regression.index_names)
    points, values = regression.place(rows.exog)
    complete = ~np.isnan(points.sum(axis=1) + values)
    values[complete] += regression.fitted.surface(points[complete])
    values[~complete] = np.nan
    low, high = regression.ranges
    if outside := ((points < low) | (points > high))[complete].any(axis=1).sum():
        warn(
            exceptions.ExtrapolationWarning(
                f"The indices of {outside:,} of {len(values):,} rows are outside "
                "their fitted range. There the surface is continued as a plane."
            )
        )
    return pd.Series(values, rows.labels)


def _place(
    regression: CurveRegression,
    data: Any,
    env: Mapping[str, Any],
    absorb: Any,
    given: dict[str, Any],
    for_link: bool,
) -> _Placed:
    rows, fitted = regression.rows(data, env, absorb), regression.fitted
    maps = fitted.coordinates
    parts = parts_of(rows.exog, maps.centre, maps.slopes(fitted.theta, fitted.beta))
    if for_link:
        parts[-1] += _offset(regression.design, rows, given, data is None)
    complete = ~np.isnan(parts.sum(axis=0))
    levels = _levels(regression, rows, complete, data is not None and for_link)
    groups, exog = None if rows.groups is None else rows.groups[complete], rows.exog
    if not complete.all():
        exog, parts = exog[complete], parts[:, complete]
    predictor = parts[-1] + fitted.intercepts(levels)
    for k, curve in enumerate(maps.curves if for_link else ()):
        own = curve.own_groups(groups)
        height = fitted.curve_at(k, parts[k], own)[0]
        predictor += (
            height if curve.modifier is None else height * exog[:, curve.modifier]
        )
        low, high = fitted.ranges[k][0 if own is None else own].T
        slack = 1e-6 * (high - low)
        if outside := ((parts[k] < low - slack) | (parts[k] > high + slack)).sum():
            what = "The index" if len(maps.curves) == curve.is_index else curve.label
            warn(
                exceptions.ExtrapolationWarning(
                    f"{what} of {outside:,} of {len(complete):,} rows is outside "
                    "its fitted range. There the curve is continued as a straight line."
                )
            )
    return _Placed(rows, complete, exog, parts[:-1], predictor, groups, levels)


def _levels(
    regression: CurveRegression, rows: Rows, complete: BoolArray, check: bool
) -> Absorbed | None:
    """Return the complete rows' fixed effects. Unidentified rows become incomplete."""
    if (fitted := regression.fitted.sample.absorbed) is None or rows.levels is None:
        return None
    groups = None if rows.groups is None else rows.groups[complete]
    variables = None if rows.multipliers is None else rows.multipliers[complete]
    levels = fitted.at(rows.levels[complete], groups, variables)
    if not check or (known := fitted.identifies(levels)).all():
        return levels
    panels.warn_of_unconnected(~known, "Their predictions are missing.")
    complete[complete] = known
    return levels.take(known)


def _offset(
    design: Design, rows: Rows, given: dict[str, Any], fitted_rows: bool
) -> Array:
    total = np.zeros(len(rows.exog))
    selection = selection_of(design, rows, fitted_rows)
    for name, values in given.items():
        if name not in design.extras:
            if values is not None:
                raise ValueError(f"The model was fitted without an {name}.")
            continue
        if values is not None:
            values = given_offset(name, values, selection)
        elif (values := rows.extras.get(name)) is None:
            source = design.offset_columns.get(name)
            other = f", or add the column {source!r} to the data" if source else ""
            raise ValueError(
                f"The model has an {name}, so pass {name}= with one value, or one "
                f"for each of the {len(total):,} rows{other}."
            )
        total += np.log(values) if name == "exposure" else values
    return total
