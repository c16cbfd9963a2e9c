"""The link on the user's scale, with its confidence band."""

from typing import Any

import numpy as np
import pandas as pd

from plsim._inference.link_error import Functional, interval, simultaneous_level
from plsim._options import check_between, check_flag
from plsim._regression import diagnostics
from plsim._regression.estimates import critical_value
from plsim._regression.inference import SingleIndexInference
from plsim._typing import Array


def get_link(
    inference: SingleIndexInference,
    grid: Any,
    alpha: float,
    simultaneous: bool,
    shape_only: bool,
) -> pd.DataFrame:
    """Return the link and its band, for each group in turn."""
    regression = inference.regression
    check_between("alpha", alpha, 0, 1)
    check_flag("simultaneous", simultaneous)
    check_flag("shape_only", shape_only)
    grid = None if grid is None else _checked_grid(grid)
    bands = [
        _band(inference, g, grid, alpha, simultaneous, shape_only)
        for g in range(regression.fitted.problem.windows.n_groups)
    ]
    for band, level in zip(bands, regression.design.group_levels, strict=False):
        band.insert(0, "group", level)
    link = pd.concat(bands, ignore_index=True)
    diagnostics.warn_of_missing(link["se"].to_numpy())
    return link


def _band(
    inference: SingleIndexInference,
    group: int,
    grid: Array | None,
    alpha: float,
    simultaneous: bool,
    shape_only: bool,
) -> pd.DataFrame:
    regression = inference.regression
    fitted, error = regression.fitted, inference.link_error
    if grid is None:
        low, high = np.sort(fitted.to_user_index(regression.ranges[group]))
        grid = np.linspace(low, high, 100)
    maps, (index_origin, level) = fitted.coordinates, fitted.origin
    index, groups = grid * fitted.index_scale + index_origin, np.full(len(grid), group)
    height, slope = fitted.curve(index, groups)

    # The coefficients move a point of the user's index along the whitened one.
    x, z = maps.origin
    moves = np.outer(grid, maps.index_scale_gradient(fitted.estimate.theta))
    by_theta = slope[:, None] * (moves + x)
    by_beta = np.tile(z, (len(grid), 1))
    direct = np.hstack([by_theta, by_beta]) * (0.0 if shape_only else 1.0)
    reading = error.reading(index, groups)
    se = error.standard_error(Functional(reading, direct))
    if simultaneous:
        order = np.argsort(grid)
        length = error.arc_length(Functional(reading[order], direct[order]))
        alpha = simultaneous_level(alpha, length, len(grid))
    margin = critical_value(alpha, inference.df()) * se
    lower, upper = interval(height, error.curve(index, groups)[0], margin)
    return pd.DataFrame(
        {"index": grid, "link": height + level, "slope": slope * fitted.index_scale}
        | {"se": se, "lower": lower + level, "upper": upper + level}
    )


def _checked_grid(grid: Any) -> Array:
    try:
        grid = np.array(grid, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        raise TypeError("grid must be an array of numbers.") from None
    if not (grid.ndim == 1 and grid.size and np.isfinite(grid).all()):
        raise ValueError("grid must be a list of finite values of the index.")
    return grid
