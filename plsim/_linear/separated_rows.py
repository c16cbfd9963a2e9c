"""The rows whose outcomes some combination of the regressors predicts perfectly.

A combination *separates* if it is zero or points towards the outcome on every row whose
outcome is at an end of its range, and is zero on all others. The likelihood then rises
along it for ever. As in the iterated rectifier of Correia, Guimarães and Zylkin (2020),
only least squares is needed to find it, so fixed effects are never written out. Here
the steps are Newton's, and so they are few.

``sides`` is -1 or 1 for a row at the lower or the upper end, and otherwise zero.
``project`` takes a response and weights, and returns the least-squares fit on all
regressors. Scaling a row changes nothing, so the rows had best be of like length.
"""

from collections.abc import Callable

import numpy as np
from scipy import optimize

from plsim._typing import Array, BoolArray

Project = Callable[[Array, Array], Array]

_HEAVY = 1e3  # the weight of a row on which the combination must be zero
_LIGHT = 1e-2  # of all rows beyond their margin, which only keeps the equations regular
_ROUNDING = 1e-7  # of the margin, or of a combination's largest value
_MOST_STEPS = 100


def cannot_separate(sides: Array, project: Project, scores: Array) -> bool:
    """Try to rule out separation by one regression, given the scores of a good fit.

    Its weighted residuals are orthogonal to every combination. So if all of them point
    towards their outcomes, no combination does.
    """
    sizes = np.abs(scores) / (np.abs(scores).mean() + 1e-300)
    weights = np.where(sides == 0, _HEAVY, np.maximum(sizes, 1 / _HEAVY))
    return bool((sides * project(sides, weights)).max() < 0.9)


def separated_rows(sides: Array, project: Project) -> BoolArray:
    """Mark the rows on which any separating combination is not zero."""
    found = np.zeros(len(sides), bool)
    while (undecided := (sides != 0) & ~found).any():
        separates, rows = _decide_some(sides, project, found)
        if separates:
            found |= undecided & rows
        else:
            sides = np.where(rows, 0.0, sides)
    return found


def _decide_some(
    sides: Array, project: Project, found: BoolArray
) -> tuple[bool, BoolArray]:
    """Return more rows that are separated, or else some that are not, and say which.

    Seek the combination that comes nearest to a margin of one on the rows at an end,
    and to zero on the others. Its shortfalls are orthogonal to every combination, so a
    row that falls short is not separated. If none does, all are. The search also ends
    when a step itself separates, as it does long before a slim margin reaches one.
    """
    inside, values = sides == 0, np.zeros(len(sides))
    held, undecided = np.where(inside, _HEAVY, 1.0), ~inside & ~found

    def residual(point: Array) -> Array:
        return np.where((sides * point < 1) & ~found, sides - point, 0.0)

    def descent(length: float, start: Array, step: Array) -> float:
        return float(held * residual(start + length * step) @ step)

    for _ in range(_MOST_STEPS):
        active = (sides * values < 1 + _ROUNDING) & ~found
        light = _LIGHT / len(sides) / (1 + values**2)
        step = project(before := residual(values), np.where(active, held, light))
        for trial in step, values:
            towards = np.where(inside, -np.abs(trial), sides * trial) * ~found
            wrong, largest = max(-towards.min(), 0), towards.max()
            if wrong < _ROUNDING * largest and largest > 1 / _HEAVY:
                return True, towards > max(10 * wrong, _ROUNDING * largest)
        if descent(0.0, values, step) <= 0:
            break
        length = 1.0
        if descent(length, values, step) < 0:
            length = optimize.brentq(descent, 0, 1, (values, step), disp=False)
        values += length * step
        if length == 1 and np.abs(residual(values) - before).max() < _ROUNDING / 10:
            break
    short = sides * residual(values)
    if short.max() < 10 * _ROUNDING:
        return True, undecided
    return False, short > short.max() / _HEAVY
