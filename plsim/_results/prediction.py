"""What a single-index fit says of the link, new rows, and each column's effect."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from plsim import exceptions
from plsim._arrays import quantiles, row_blocks, weighted_mean
from plsim._inference.link_error import (
    Functional,
    LinkError,
    interval,
    simultaneous_level,
)
from plsim._inference.margins import Margins, Population
from plsim._inputs import Rows, Selection, caller_namespace, given_offset
from plsim._options import check_between, check_choice, check_flag
from plsim._results import doubts
from plsim._results.effects import MarginalEffects, Prediction
from plsim._results.statistics import FitStatistics
from plsim._results.tables import Estimates, critical_value
from plsim._typing import Array, BoolArray, IntArray

_EFFECTS = {
    "dydx": "dy/dx",
    "eyex": "d(lny)/d(lnx)",
    "dyex": "dy/d(lnx)",
    "eydx": "d(lny)/dx",
}


@dataclass(frozen=True)
class _Placed:
    """The complete ones of some rows: whitened index, and linear part with offset."""

    rows: Rows
    complete: BoolArray
    index: Array
    linear: Array
    groups: IntArray | None

    def spread(self, values: Array) -> Array:
        """Return one value for each row, missing where the row is incomplete."""
        everywhere = np.full(len(self.complete), np.nan)
        everywhere[self.complete] = values
        return everywhere


class Predictions(FitStatistics):
    """The link, predictions and marginal effects."""

    def predict(
        self,
        data: Any = None,
        which: str = "mean",
        *,
        offset: Any = None,
        exposure: Any = None,
    ) -> pd.Series:
        """Predict for new rows.

        Parameters
        ----------
        data : DataFrame, dict or array, optional
            The columns that the formula uses. For a model built from arrays: a frame,
            an array with the index columns first, or ``(exog_index, exog_linear)``.
            By default, the fitted rows.
        which : {"mean", "linear", "index"}
            The mean, the linear predictor ``g(theta'x) + beta'z`` with any offset, or
            the index ``theta'x``.
        offset, exposure : array_like, optional
            One number, or one for each row. Those that the model had as column names
            are by default read from ``data``.

        Returns
        -------
        Series
            One value for each row, missing where an input is missing. Beyond the
            fitted range of the index the link continues as a straight line, with an
            `ExtrapolationWarning`.
        """
        check_choice("which", which, ("mean", "linear", "index"))
        given = {"offset": offset, "exposure": exposure}
        if which == "index" and not (offset is None and exposure is None):
            raise ValueError("The index has no offset or exposure. Leave them out.")
        placed = self._place(data, caller_namespace(1), given, which != "index")
        if which == "index":
            values = self._fitted.to_user_index(placed.index)
        else:
            values = self._fitted.curve(placed.index, placed.groups)[0] + placed.linear
        if which == "mean":
            values = self._fitted.problem.likelihood.mean(values)
        return pd.Series(placed.spread(values), index=placed.rows.labels)

    def get_prediction(
        self, data: Any = None, *, offset: Any = None, exposure: Any = None
    ) -> Prediction:
        """Predict means, with intervals that allow for smoothing bias and coefficients.

        Parameters
        ----------
        data, offset, exposure
            As in `predict`.

        Returns
        -------
        Prediction
            Its ``summary_frame()`` has a row for each row of ``data``.
        """
        fitted, error = self._fitted, self._link_error
        given = {"offset": offset, "exposure": exposure}
        placed = self._place(data, caller_namespace(1), given, True)
        height, slope = fitted.curve(placed.index, placed.groups)
        gradient = fitted.coordinates.whiten(placed.rows.exog[placed.complete])
        gradient[:, : fitted.problem.n_index] *= slope[:, None]
        functional = Functional(error.reading(placed.index, placed.groups), gradient)
        errors, likelihood = error.standard_error(functional), fitted.problem.likelihood
        doubts.warn_of_missing(errors)
        return Prediction(
            placed.spread(height + placed.linear),
            placed.spread(error.curve(placed.index, placed.groups)[0] + placed.linear),
            placed.spread(errors),
            likelihood.derivatives,
            np.array(self.scale) if likelihood.family is None else None,
            self._df(None),
            placed.rows.labels,
        )

    def get_link(
        self,
        grid: Any = None,
        alpha: float = 0.05,
        simultaneous: bool = False,
        *,
        shape_only: bool = False,
    ) -> pd.DataFrame:
        """Return the link ``g`` with a confidence band.

        Parameters
        ----------
        grid : array_like, optional
            Values of the index. By default, 100 across its fitted range, beyond which
            the link continues as a straight line.
        alpha : float
            One less the confidence level.
        simultaneous : bool
            Whether the band holds at all points of the grid at once, in each group.
        shape_only : bool
            ``g`` depends on the index's origin and scale, which the coefficients set.
            If the columns are far from zero, most of its error is a shift or stretch
            of the whole curve that changes no prediction. With True, the band holds
            the index's mean and spread fixed, and shows the error in the shape alone.

        Returns
        -------
        DataFrame
            ``index``, ``link``, ``slope``, ``se``, ``lower`` and ``upper``, after a
            column ``group`` if the model has ``by=``. The band is centred on a
            bias-corrected curve, whose standard error is ``se``. ``slope`` is that
            of the local lines, which is smoother than the differences of ``link``.
        """
        check_between("alpha", alpha, 0, 1)
        check_flag("simultaneous", simultaneous)
        check_flag("shape_only", shape_only)
        grid = None if grid is None else _checked_grid(grid)
        bands = [
            self._band(g, grid, alpha, simultaneous, shape_only)
            for g in range(self._fitted.problem.windows.n_groups)
        ]
        for band, level in zip(bands, self._design.group_levels, strict=False):
            band.insert(0, "group", level)
        link = pd.concat(bands, ignore_index=True)
        doubts.warn_of_missing(link["se"].to_numpy())
        return link

    def get_margeff(
        self, at: str = "overall", method: str = "dydx", dummy: bool = True
    ) -> MarginalEffects:
        """Return the marginal effect of each column on the mean.

        These do not depend on how the index is scaled. As in statsmodels, each column
        moves alone, also where two derive from one variable, the standard errors treat
        the columns as fixed, and the tests are z tests whatever ``use_t`` is. A row
        counts by its frequency weight and its number of trials.

        Parameters
        ----------
        at : {"overall", "mean", "median"}
            Average the effects over the rows, or take them at the columns' means or
            medians.
        method : {"dydx", "eyex", "dyex", "eydx"}
            The derivative, the elasticity, or one of the semi-elasticities.
        dummy : bool
            Whether a column of zeros and ones gets the change from 0 to 1; for a level
            of a categorical, from the reference level.

        Returns
        -------
        MarginalEffects
        """
        check_choice("at", at, ("overall", "mean", "median"))
        check_choice("method", method, _EFFECTS)
        design, error = self._design, self._link_error
        of_log, per_log = method.startswith("ey"), method.endswith("ex")
        margins = Margins(self._fitted, error, self._population(at), of_log)
        binary = ((design.exog == 0) | (design.exog == 1)).all(axis=0)
        binary &= check_flag("dummy", dummy)
        effects = [
            margins.change(j, list(term.columns) if term.categorical else [j])
            if binary[j]
            else margins.derivative(j, per_log)
            for term in design.terms
            for j in term.columns
        ]
        values = np.array([effect for effect, _ in effects])
        errors = np.concatenate([error.standard_error(change) for _, change in effects])
        doubts.warn_of_missing(errors)
        errors[errors == 0] = np.nan  # a column that the penalty dropped
        where = (
            "averaged over the rows" if at == "overall" else f"at the columns' {at}s"
        )
        target = "the log of the mean" if of_log else "the mean"
        unit = " of each column's log" if per_log else ""
        notes = [f"Effects{unit} on {target} of {design.endog_name}, {where}."]
        if binary.any():
            notes.append(
                f"Changes from 0 to 1 for {', '.join(np.array(design.names)[binary])}."
            )
        return MarginalEffects(
            Estimates(design.names, values, errors, None), _EFFECTS[method], notes
        )

    @cached_property
    def _link_error(self) -> LinkError:
        return LinkError(self._fitted, self._covariance, self._errors, self._by_rule)

    @cached_property
    def _ranges(self) -> Array:
        """The lowest and highest whitened index of each group."""
        index, members = self._fitted.index, self._fitted.problem.windows.members()
        return np.array([[index[rows].min(), index[rows].max()] for rows in members])

    def _band(
        self,
        group: int,
        grid: Array | None,
        alpha: float,
        simultaneous: bool,
        shape_only: bool,
    ) -> pd.DataFrame:
        fitted, error = self._fitted, self._link_error
        if grid is None:
            low, high = np.sort(fitted.to_user_index(self._ranges[group]))
            grid = np.linspace(low, high, 100)
        maps, (index_origin, level) = fitted.coordinates, fitted.origin
        index, groups = grid * fitted.stretch + index_origin, np.full(len(grid), group)
        height, slope = fitted.curve(index, groups)

        # The coefficients move a point of the user's index along the whitened one.
        x, z = np.split(maps.centre, [maps.n_index])
        moves = np.outer(grid, maps.stretch_gradient(fitted.estimate.theta))
        by_theta = slope[:, None] * (moves - x @ maps.index_map)
        by_beta = np.tile(-z @ maps.linear_map, (len(grid), 1))
        direct = np.hstack([by_theta, by_beta]) * (0.0 if shape_only else 1.0)
        reading = error.reading(index, groups)
        se = error.standard_error(Functional(reading, direct))
        if simultaneous:
            order = np.argsort(grid)
            length = error.arc_length(Functional(reading[order], direct[order]))
            alpha = simultaneous_level(alpha, length, len(grid))
        margin = critical_value(alpha, self._df(None)) * se
        lower, upper = interval(height, error.curve(index, groups)[0], margin)
        return pd.DataFrame(
            {"index": grid, "link": height + level, "slope": slope * fitted.stretch}
            | {"se": se, "lower": lower + level, "upper": upper + level}
        )

    def _population(self, at: str) -> Population:
        design, problem = self._design, self._fitted.problem
        counts = problem.counts * (1 if design.trials is None else design.trials)
        offset = np.zeros(len(counts)) if problem.offset is None else problem.offset
        if at == "overall":
            return Population(design.exog, offset, design.groups, counts / counts.sum())
        *point, typical_offset = (
            weighted_mean(column, counts)
            if at == "mean"
            else float(quantiles(column, counts, 0.5))
            for column in (*design.exog.T, offset)
        )
        shares = np.array([counts[rows].sum() for rows in problem.windows.members()])
        exog, groups = np.tile(point, (len(shares), 1)), np.arange(len(shares))
        return Population(exog, typical_offset, groups, shares / shares.sum())

    def _place(
        self, data: Any, env: Mapping[str, Any], given: dict[str, Any], for_link: bool
    ) -> _Placed:
        rows, fitted = self._rows(data, env), self._fitted
        maps, estimate = fitted.coordinates, fitted.estimate
        coefficients = np.zeros((len(maps.centre), 2))
        coefficients[: maps.n_index, 0] = maps.index_map @ estimate.theta
        coefficients[maps.n_index :, 1] = maps.linear_map @ estimate.beta
        parts = np.empty((len(rows.exog), 2))
        for block in row_blocks(*rows.exog.shape):
            parts[block] = (rows.exog[block] - maps.centre) @ coefficients
        index, linear = parts.T
        if for_link:
            linear = linear + self._offset(rows, given, data is None)
        complete = ~np.isnan(index + linear)
        groups = None if rows.groups is None else rows.groups[complete]
        placed = _Placed(rows, complete, index[complete], linear[complete], groups)

        low, high = self._ranges[0 if groups is None else groups].T
        slack = 1e-6 * (high - low)
        outside = ((placed.index < low - slack) | (placed.index > high + slack)).sum()
        if outside and for_link:
            doubts.warn(
                exceptions.ExtrapolationWarning(
                    f"The index of {outside:,} of {len(complete):,} rows is outside "
                    "its fitted range. There the link is continued as a straight line."
                )
            )
        return placed

    def _offset(self, rows: Rows, given: dict[str, Any], fitted_rows: bool) -> Array:
        design, total = self._design, np.zeros(len(rows.exog))
        selection = (
            design.selection
            if fitted_rows
            else Selection(len(total), rows.labels, True)
        )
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


def _checked_grid(grid: Any) -> Array:
    try:
        grid = np.array(grid, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        raise TypeError("grid must be an array of numbers.") from None
    if not (grid.ndim == 1 and grid.size and np.isfinite(grid).all()):
        raise ValueError("grid must be a list of finite values of the index.")
    return grid
