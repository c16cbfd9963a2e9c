"""The link on the user's scale, with its confidence band."""

from typing import Any

import numpy as np
import pandas as pd

from plsim._arrays import evenly
from plsim._inference.link_error import Functional, LinkError, simultaneous_level
from plsim._options import check_between, check_flag
from plsim._regression import diagnostics
from plsim._regression.estimates import critical_value
from plsim._regression.inference import SingleIndexInference
from plsim._regression.single_index import SingleIndexRegression
from plsim._typing import Array
from plsim._warnings import warn
from plsim.exceptions import ExtrapolationWarning


def get_link(
    inference: SingleIndexInference,
    grid: Any,
    alpha: float,
    simultaneous: bool,
    shape_only: bool,
) -> pd.DataFrame:
    """Return the link and its band, for each group in turn."""
    regression = inference.regression
    check_flag("shape_only", shape_only)
    grid = None if grid is None else _checked_grid(grid)
    bands = [
        band(inference, g, grid, alpha, simultaneous, shape_only)
        for g in range(regression.fitted.problem.windows.n_groups)
    ]
    for frame, level in zip(bands, regression.design.group_levels, strict=False):
        frame.insert(0, "group", level)
    link = pd.concat(bands, ignore_index=True)
    diagnostics.warn_of_missing(link["se"].to_numpy())
    return link


def band(
    inference: SingleIndexInference,
    group: int,
    grid: Array | None,
    alpha: float,
    simultaneous: bool,
    shape_only: bool,
) -> pd.DataFrame:
    """Return the link of one group with its band."""
    fitted, error = inference.regression.fitted, inference.link_error
    check_between("alpha", alpha, 0, 1)
    if grid is None:
        grid = evenly(index_range(inference.regression, group), 100)
    index, height, slope, functional = _link_at(inference, group, grid, shape_only)
    groups, direct = np.full(len(grid), group), functional.by_coefficient
    se = error.at_points(index, groups, direct.__getitem__)
    if check_flag("simultaneous", simultaneous):
        alpha = _level(error, functional, grid, alpha)
    height, margin = (
        height + fitted.origin[1],
        critical_value(alpha, inference.df()) * se,
    )
    return pd.DataFrame(
        {"index": grid, "link": height, "slope": slope * fitted.index_scale}
        | {"se": se, "lower": height - margin, "upper": height + margin}
    )


def get_link_difference(
    inference: SingleIndexInference,
    a: Any,
    b: Any,
    grid: Any,
    alpha: float,
    simultaneous: bool,
) -> pd.DataFrame:
    """Return the link of one group less that of another, with its band."""
    regression, error = inference.regression, inference.link_error
    check_between("alpha", alpha, 0, 1)
    first, second = groups = regression.design.group_codes([a, b]).tolist()
    regression.check_groups_compared()
    if first == second:
        raise ValueError("Name two different levels, whose links are to be compared.")
    ranges = np.array([index_range(regression, group) for group in groups])
    low, high = ranges[:, 0].max(), ranges[:, 1].min()
    if low >= high:
        raise ValueError(
            f"The indices of {a!r} and {b!r} do not overlap, so their links cannot be "
            "compared."
        )
    grid = np.linspace(low, high, 100) if grid is None else _checked_grid(grid)
    if outside := ((grid < low) | (grid > high)).sum():
        warn(
            ExtrapolationWarning(
                f"{outside:,} points are outside {low:.4g} to {high:.4g}, where both "
                "groups have rows. There a link is continued as a straight line."
            )
        )
    (index, before, _, one), (_, after, _, other) = (
        _link_at(inference, group, grid, False) for group in groups
    )
    gap, se = after - before, error.of_gaps(other - one, index, (first, second))
    diagnostics.warn_of_missing(se)
    if check_flag("simultaneous", simultaneous):
        alpha = _level(error, other - one, grid, alpha)
    margin = critical_value(alpha, inference.df()) * se
    return pd.DataFrame(
        {"index": grid, "difference": gap, "se": se}
        | {"lower": gap - margin, "upper": gap + margin}
    )


def index_range(regression: SingleIndexRegression, group: int) -> Array:
    """Return the lowest and the highest index of a group, on the user's scale."""
    return np.sort(regression.fitted.to_user_index(regression.ranges[group]))


def _link_at(
    inference: SingleIndexInference, group: int, grid: Array, shape_only: bool
) -> tuple[Array, Array, Array, Functional]:
    """Return the whitened index, with the link's height, slope and derivatives."""
    fitted = inference.regression.fitted
    maps, index = fitted.coordinates, grid * fitted.index_scale + fitted.origin[0]
    groups = np.full(len(grid), group)
    height, slope = fitted.curve(index, groups)
    # The coefficients move a point of the user's index along the whitened one.
    x, z = maps.origin
    moves = np.outer(grid, maps.index_scale_gradient(fitted.estimate.theta))
    direct = np.hstack([slope[:, None] * (moves + x), np.tile(z, (len(grid), 1))])
    if shape_only:
        direct[:] = np.concatenate([0 * x, fitted.linear_means])
    reading = inference.link_error.reading(index, groups)
    return index, height, slope, Functional(reading, direct)


def _level(error: LinkError, points: Functional, grid: Array, alpha: float) -> float:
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
