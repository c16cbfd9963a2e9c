"""The curve on the user's scale, with its confidence band."""

from typing import Any

import numpy as np
import pandas as pd

from plsim._analysis.curve_analysis import CurveAnalysis
from plsim._analysis.estimates import critical_value
from plsim._arrays import evenly
from plsim._checks import diagnostics
from plsim._inference.fitted import Fitted
from plsim._inference.uncertainty import Functional, Uncertainty, simultaneous_level
from plsim._inputs import group_codes
from plsim._options import check_between, check_flag
from plsim._typing import Array
from plsim._warnings import warn
from plsim.exceptions import ExtrapolationWarning


def get_link(
    analysis: CurveAnalysis,
    k: int,
    grid: Any,
    alpha: float,
    simultaneous: bool,
    shape_only: bool,
) -> pd.DataFrame:
    """Return the curve and its band, for each group in turn."""
    curve = analysis.regression.design.curves[k]
    check_flag("shape_only", shape_only)
    grid = None if grid is None else _checked_grid(grid)
    bands = [
        band(analysis, k, g, grid, alpha, simultaneous, shape_only)
        for g in range(curve.n_groups)
    ]
    for frame, level in zip(bands, curve.levels, strict=False):
        frame.insert(0, "group", level)
    link = pd.concat(bands, ignore_index=True)
    diagnostics.warn_of_missing(link["se"].to_numpy())
    return link


def band(
    analysis: CurveAnalysis,
    k: int,
    group: int,
    grid: Array | None,
    alpha: float,
    simultaneous: bool,
    shape_only: bool,
    plus: int | None = None,
) -> pd.DataFrame:
    """Return one group's curve with its band, perhaps ``plus`` a linear coefficient."""
    fitted, error = analysis.regression.fitted, analysis.uncertainty
    check_between("alpha", alpha, 0, 1)
    if grid is None:
        grid = evenly(index_range(fitted, k, group), 100)
    index, height, slope, functional = _link_at(analysis, k, group, grid, shape_only)
    if plus is not None:
        height = height + analysis.regression.values[plus]
        functional.by_coefficient[:] += analysis.regression.derivative[plus]
    se = error.of_curve(functional, index, np.full(len(grid), group))
    if check_flag("simultaneous", simultaneous):
        alpha = _level(error, functional, grid, alpha)
    height = height + fitted.shift(k)
    margin = critical_value(alpha, analysis.df()) * se
    return pd.DataFrame(
        {
            "index": grid,
            "link": height,
            "slope": slope * fitted.coordinates.axes[k].scale(fitted.theta),
        }
        | {"se": se, "lower": height - margin, "upper": height + margin}
    )


def get_link_difference(
    analysis: CurveAnalysis,
    k: int,
    a: Any,
    b: Any,
    grid: Any,
    alpha: float,
    simultaneous: bool,
) -> pd.DataFrame:
    """Return the curve of one group less that of another, with its band."""
    regression, error = analysis.regression, analysis.uncertainty
    check_between("alpha", alpha, 0, 1)
    first, second = groups = group_codes(regression.design.curves[k], [a, b]).tolist()
    if (curve := regression.design.curves[k]).modifier is None:
        regression.check_groups_compared(curve.by)
    if first == second:
        raise ValueError("Name two different levels, whose curves are to be compared.")
    ranges = np.array([index_range(regression.fitted, k, group) for group in groups])
    low, high = ranges[:, 0].max(), ranges[:, 1].min()
    if low >= high:
        raise ValueError(
            f"The indices of {a!r} and {b!r} do not overlap, so their curves cannot be "
            "compared."
        )
    grid = np.linspace(low, high, 100) if grid is None else _checked_grid(grid)
    if outside := ((grid < low) | (grid > high)).sum():
        warn(
            ExtrapolationWarning(
                f"{outside:,} points are outside {low:.4g} to {high:.4g}, where both "
                "groups have rows. There a curve is continued as a straight line."
            )
        )
    (index, before, _, one), (_, after, _, other) = (
        _link_at(analysis, k, group, grid, False) for group in groups
    )
    gap, se = after - before, error.of_gaps(other - one, index, (first, second))
    diagnostics.warn_of_missing(se)
    if check_flag("simultaneous", simultaneous):
        alpha = _level(error, other - one, grid, alpha)
    margin = critical_value(alpha, analysis.df()) * se
    return pd.DataFrame(
        {"index": grid, "difference": gap, "se": se}
        | {"lower": gap - margin, "upper": gap + margin}
    )


def index_range(fitted: Fitted, k: int, group: int) -> Array:
    """Return the lowest and the highest index of a group, on the user's scale."""
    return np.sort(
        fitted.coordinates.axes[k].to_user(fitted.theta, fitted.ranges[k][group])
    )


def _link_at(
    analysis: CurveAnalysis, k: int, group: int, grid: Array, shape_only: bool
) -> tuple[Array, Array, Array, Functional]:
    """Return the whitened index, with the curve's height, slope and derivatives."""
    fitted = analysis.regression.fitted
    maps, theta, groups = fitted.coordinates, fitted.theta, np.full(len(grid), group)
    index = (axis := maps.axes[k]).from_user(theta, grid)
    height, slope = fitted.curve_at(k, index, groups)
    direct = np.zeros((len(grid), len(theta) + len(fitted.beta)))
    if axis.term.is_index and not shape_only:
        # The grid is on the user's scale, whose origin and unit depend on the estimated
        # coefficients. By the chain rule, their error reaches the curve by its slope.
        moves = np.outer(grid, axis.scale_gradient(theta)[axis.part])
        direct[:, axis.part] = slope[:, None] * (moves + axis.zero)
    if k == fitted.constant_curve:
        direct[:, len(theta) :] = (
            fitted.linear_means if shape_only else maps.linear_zero
        )
    reading = analysis.uncertainty.reading(k, index, groups)
    return index, height, slope, Functional(reading, direct)


def _level(error: Uncertainty, points: Functional, grid: Array, alpha: float) -> float:
    length = error.arc_length(points[np.argsort(grid)])
    return simultaneous_level(alpha, length, len(grid))


def _checked_grid(grid: Any) -> Array:
    try:
        grid = np.array(grid, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        raise TypeError("grid must be an array of numbers.") from None
    if not (grid.ndim == 1 and grid.size and np.isfinite(grid).all()):
        raise ValueError("grid must be a list of finite values of the index.")
    return grid
