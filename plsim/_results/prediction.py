"""Predictions for new rows. ``env`` holds the variables of the user's own code."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from plsim import exceptions
from plsim._arrays import row_blocks
from plsim._inference.effects_error import AbsorbedLinkError
from plsim._inputs import Design, Rows, Selection, given_offset
from plsim._options import check_choice
from plsim._regression import diagnostics, extreme_means
from plsim._regression.inference import SingleIndexInference
from plsim._regression.multi_index import MultiIndexRegression
from plsim._regression.single_index import SingleIndexRegression
from plsim._results.effects import Prediction
from plsim._typing import Array, BoolArray, IntArray
from plsim._warnings import warn


@dataclass(frozen=True)
class _Placed:
    """The complete ones of some rows: whitened index, and linear part with offset."""

    rows: Rows
    complete: BoolArray
    index: Array
    linear: Array
    groups: IntArray | None
    levels: IntArray | None

    def spread(self, values: Array) -> Array:
        """Return one value for each row, missing where the row is incomplete."""
        everywhere = np.full(len(self.complete), np.nan)
        everywhere[self.complete] = values
        return everywhere


def predict(
    regression: SingleIndexRegression,
    data: Any,
    env: Mapping[str, Any],
    which: str,
    offset: Any,
    exposure: Any,
    absorb: Any,
) -> pd.Series:
    """Return the mean, the linear predictor or the index."""
    check_choice("which", which, ("mean", "linear", "index"))
    given = {"offset": offset, "exposure": exposure}
    if which == "index" and not (offset is None and exposure is None):
        raise ValueError("The index has no offset or exposure. Leave them out.")
    placed = _place(regression, data, env, absorb, given, which != "index")
    if which == "index":
        values = regression.fitted.to_user_index(placed.index)
    else:
        values = regression.fitted.curve(placed.index, placed.groups)[0] + placed.linear
    if which == "mean":
        likelihood = regression.fitted.problem.likelihood
        extreme_means.warn_of_impossible(
            regression.fitted, int(likelihood.impossible(values).sum())
        )
        values = likelihood.mean(values)
    return pd.Series(placed.spread(values), index=placed.rows.labels)


def get_prediction(
    inference: SingleIndexInference,
    data: Any,
    env: Mapping[str, Any],
    offset: Any,
    exposure: Any,
    weights: Any,
    absorb: Any,
) -> Prediction:
    """Return the means with their intervals."""
    regression = inference.regression
    fitted, error = regression.fitted, inference.link_error
    given = {"offset": offset, "exposure": exposure}
    placed = _place(regression, data, env, absorb, given, True)
    height, slope = fitted.curve(placed.index, placed.groups)
    exog, likelihood = placed.rows.exog, fitted.problem.likelihood
    exog = exog if placed.complete.all() else exog[placed.complete]

    def gradient(rows: slice) -> Array:
        columns = fitted.coordinates.whiten(exog[rows])
        columns[:, : fitted.problem.n_index] *= slope[rows, None]
        if isinstance(error, AbsorbedLinkError) and placed.levels is not None:
            pull, of_levels[rows] = error.of_levels(placed.levels[rows])
            columns -= pull
        return columns

    of_levels = np.zeros(len(exog))  # the variance of the rows' fixed effects
    errors = error.at_points(placed.index, placed.groups, gradient)
    if placed.levels is not None:
        errors = np.sqrt(errors**2 + of_levels)
    diagnostics.warn_of_missing(errors)
    predictor = height + placed.linear
    extreme_means.warn_of_impossible(
        fitted, int(likelihood.impossible(predictor).sum())
    )
    return Prediction(
        placed.spread(predictor),
        placed.spread(errors),
        likelihood.derivatives,
        _variance(regression, placed.rows, weights, data is None),
        inference.df(),
        placed.rows.labels,
    )


def _variance(
    regression: SingleIndexRegression, rows: Rows, weights: Any, fitted_rows: bool
) -> Array | None:
    """Return the variance of a new observation in each row, for least squares."""
    if regression.fitted.problem.likelihood.family is not None:
        if weights is not None:
            raise ValueError(
                "weights are for the limits of a new observation, which only a "
                "Gaussian response with the identity link has. Leave them out."
            )
        return None
    selection = _selection(regression.design, rows, fitted_rows)
    if weights is None:
        weights = rows.extras.get("weights", rows.extras.get("var_weights", 1.0))
        selection = Selection(len(rows.exog), rows.labels, False)
    with np.errstate(divide="ignore"):
        return regression.scale / given_offset("weights", weights, selection)


def _selection(design: Design, rows: Rows, fitted_rows: bool) -> Selection:
    return (
        design.selection
        if fitted_rows
        else Selection(len(rows.exog), rows.labels, True)
    )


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
    regression: SingleIndexRegression,
    data: Any,
    env: Mapping[str, Any],
    absorb: Any,
    given: dict[str, Any],
    for_link: bool,
) -> _Placed:
    rows, fitted = regression.rows(data, env, absorb), regression.fitted
    maps, estimate = fitted.coordinates, fitted.estimate
    coefficients = np.zeros((len(maps.centre), 2))
    coefficients[: maps.n_index, 0] = maps.index_map @ estimate.theta
    coefficients[maps.n_index :, 1] = maps.linear_map @ estimate.beta
    parts = np.empty((len(rows.exog), 2))
    for block in row_blocks(*rows.exog.shape):
        parts[block] = (rows.exog[block] - maps.centre) @ coefficients
    index, linear = parts.T
    if for_link:
        linear = linear + _offset(regression.design, rows, given, data is None)
    complete = ~np.isnan(index + linear)
    groups = None if rows.groups is None else rows.groups[complete]
    codes = None if rows.levels is None else rows.levels[complete]
    levels, linear = regression.levels(codes, groups), linear[complete]
    if levels is not None and fitted.effects is not None:
        linear += fitted.effects[levels].sum(axis=1)
    placed = _Placed(rows, complete, index[complete], linear, groups, levels)

    low, high = regression.ranges[0 if groups is None else groups].T
    slack = 1e-6 * (high - low)
    outside = ((placed.index < low - slack) | (placed.index > high + slack)).sum()
    if outside and for_link:
        warn(
            exceptions.ExtrapolationWarning(
                f"The index of {outside:,} of {len(complete):,} rows is outside "
                "its fitted range. There the link is continued as a straight line."
            )
        )
    return placed


def _offset(
    design: Design, rows: Rows, given: dict[str, Any], fitted_rows: bool
) -> Array:
    total = np.zeros(len(rows.exog))
    selection = _selection(design, rows, fitted_rows)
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
