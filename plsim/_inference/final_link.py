"""Two finishing steps for the link: its level, and its course beyond the data."""

from dataclasses import replace

import numpy as np

from plsim._arrays import sum_of_squares, weighted_mean
from plsim._engine.fit import Fit
from plsim._smoothing.curve import Curve
from plsim._typing import Array

_MAX_STEPS = 20


def levelled(link: Fit, tol: float) -> tuple[Curve, Array]:
    """Shift each group's curve to solve a GLM's equation for its intercept.

    Local lines do not, so fitted counts would not add up to the observed ones. Returns
    the curve and the linear predictor.
    """
    problem, predictor = link.problem, link.predictor.copy()
    members, shifts = problem.windows.members(), np.zeros(problem.windows.n_groups)
    residual, weights = link.residual, link.weights
    for _ in range(_MAX_STEPS):
        steps = np.array([weighted_mean(residual[g], weights[g]) for g in members])
        shifts += steps
        for rows, step in zip(members, steps, strict=True):
            predictor[rows] += step
        moved = np.abs(steps).max() * np.sqrt(weights.sum() / link.scale)
        if problem.likelihood.family is None or moved < tol:
            break
        residual, weights = problem.working(predictor)
    value = link.curve.value + link.smoother.grid.by_knot(shifts)
    return replace(link.curve, value=value), predictor


def outer_slopes(link: Fit, leverage: Array) -> Array:
    """Return the slopes with which each group's link continues below and above.

    The slope at an end rests on a few rows, and a far prediction multiplies its error.
    So it gives up as much as two standard errors, until it lies between flat and the
    slope of one line through all rows.
    """
    grid, curve, counts = link.smoother.grid, link.curve, link.problem.counts
    band, mass = link.smoother.slope, link.smoother.mass

    def error(knot: int) -> float:
        entries = band.entries[band.starts[knot] : band.starts[knot + 1]]
        first = band.first[knot]
        rows = np.flatnonzero(
            (grid.slot >= first - 1) & (grid.slot < first + len(entries))
        )
        padded, place = np.pad(entries, 1), grid.slot[rows] - first + 1
        pull = padded[place] + grid.share[rows] * (padded[place + 1] - padded[place])
        spare = np.maximum(1 - leverage[rows] / counts[rows], 1e-8)
        scores = pull * link.weights[rows] * link.residual[rows] / spare
        return float(np.sqrt(sum_of_squares(scores, 1 / counts[rows])))

    slopes = []
    for low, high in zip(grid.bounds, grid.bounds[1:], strict=False):
        own = slice(low, high)
        centred = grid.knots[own] - weighted_mean(grid.knots[own], mass[own])
        overall = (
            (centred * mass[own])
            @ curve.value[own]
            / (sum_of_squares(centred, mass[own]) + 1e-300)
        )
        for knot in (low, high - 1):
            end = curve.slope[knot]
            margin = 2 * np.sqrt(link.problem.dependence.design_effect) * error(knot)
            safe = np.median([end, overall, 0.0])
            slopes.append(np.clip(safe, end - margin, end + margin))
    return np.reshape(slopes, (-1, 2))
