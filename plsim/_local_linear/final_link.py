"""Two finishing steps for the curve: its intercept, and its extrapolation."""

from dataclasses import replace

import numpy as np

from plsim._arrays import sum_of_squares, weighted_mean
from plsim._local_linear.link_fit import LinkFit
from plsim._smoothing.curve import Curve
from plsim._smoothing.grid import fewest_observations, pilot_width
from plsim._typing import Array

_MAX_STEPS = 20


def levelled(link: LinkFit, tol: float) -> tuple[Curve, Array]:
    """Shift each group's curve to solve the GLM score equation for its intercept.

    Local lines do not solve it, so fitted counts would not add up to the observed ones.
    Returns the curve and the linear predictor.
    """
    problem, predictor = link.problem, link.predictor.copy()
    members, shifts = problem.windows.members(), np.zeros(problem.n_groups)
    residual, weights = link.residual, link.weights
    for _ in range(_MAX_STEPS):
        steps = np.array([weighted_mean(residual[g], weights[g]) for g in members])
        shifts += steps
        for rows, step in zip(members, steps, strict=True):
            predictor[rows] += step
        moved = np.abs(steps).max() * np.sqrt(weights.sum() / link.scale)
        if problem.likelihood.is_least_squares or moved < tol:
            break
        residual, weights = problem.working(predictor)
    value = link.curve.value + link.smoother.grid.by_knot(shifts)
    return replace(link.curve, value=value), predictor


def outer_slopes(link: LinkFit, leverage: Array) -> Array:
    """Return the slopes with which each group's curve continues below and above.

    The boundary slope rests on few rows, and extrapolation multiplies its error. So it
    is shrunk, by at most two standard errors, towards the median of three slopes: zero,
    the mean over the outermost rows, and that of one line through all rows.
    """
    grid, curve, mass = link.smoother.grid, link.curve, link.smoother.mass
    problem, slopes = link.problem, []
    for low, high in zip(grid.bounds, grid.bounds[1:], strict=False):
        own = np.arange(low, high)
        centred = grid.knots[own] - weighted_mean(grid.knots[own], mass[own])
        overall = (centred * mass[own]) @ curve.value[own]
        overall /= sum_of_squares(centred, mass[own]) + 1e-300
        nobs = problem.effective_nobs * mass[own].sum() / mass.sum()
        tail = mass[own].sum() * fewest_observations(nobs, pilot_width(nobs)) / nobs
        for inwards in (own, own[::-1]):
            shares = np.diff(np.minimum(np.cumsum(mass[inwards]), tail), prepend=0.0)
            outer = shares @ curve.slope[inwards] / (shares.sum() + 1e-300)
            end = curve.slope[inwards[0]]
            margin = 2 * _slope_error(link, leverage, inwards[0])
            safe = sorted([outer, overall, 0.0])[1]
            slopes.append(np.clip(safe, end - margin, end + margin))
    return np.reshape(slopes, (-1, 2))


def _slope_error(link: LinkFit, leverage: Array, knot: int) -> float:
    """Return the robust standard error of the local line's slope at a knot."""
    grid, band, counts = link.smoother.grid, link.smoother.slope, link.problem.counts
    entries = band.entries[band.starts[knot] : band.starts[knot + 1]]
    first = band.first[knot]
    rows = np.flatnonzero((grid.slot >= first - 1) & (grid.slot < first + len(entries)))
    padded, place = np.r_[0.0, entries, 0.0], grid.slot[rows] - first + 1
    pull = padded[place] + grid.share[rows] * (padded[place + 1] - padded[place])
    spare = np.maximum(1 - leverage[rows] / counts[rows], 1e-8)
    scores = pull * link.weights[rows] * link.residual[rows] / spare
    variance = sum_of_squares(scores, 1 / counts[rows])
    return float(np.sqrt(variance * link.problem.dependence.design_effect))
