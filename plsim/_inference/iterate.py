"""The iteration that drives any method's step to a root of its equations."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Generic

import numpy as np

from plsim._arrays import solve_ridged
from plsim._inference.profile import P, Profile
from plsim._typing import Array

# A root of the estimating equations lies near the least deviance, not on it, so a
# step may raise the deviance by this many units of dispersion.
_SLACK = 3.0
_SHORTEST = 1 / 128  # share of a step
_MEMORY, _LONGEST_LEAP = 5, 30  # of the extrapolation, both in steps


@dataclass(frozen=True)
class Step:
    """A change in the coefficients, and the information that measures its size."""

    change: Array
    information: Array

    def size(self, scale: float) -> float:
        """Return the length of the change in standard errors."""
        return math.sqrt(abs(self.change @ self.information @ self.change) / scale)


Stepper = Callable[[Any], Step]


@dataclass(frozen=True)
class Solution(Generic[P]):
    """Where an iteration ended. ``distance`` is its next step in standard errors.

    A method adds the ``details`` that it chose, and the ``influence`` that holds if the
    model is true, unless that is the efficient one.
    """

    fit: P
    converged: bool
    n_iter: int
    distance: float
    influence: Array | None = None
    details: dict[str, float] = field(default_factory=dict)


def newton_step(information: Array, score: Array, basis: Array) -> Step:
    """Solve the normal equations within the span of ``basis``."""
    reduced = basis.T @ information @ basis
    return Step(basis @ solve_ridged(reduced, score @ basis), information)


def gauss_newton(fit: Profile) -> Step:
    """Regress the residuals on the Jacobian."""
    information, score = fit.normal_equations
    return newton_step(information, score, fit.tangent)


def iterate(
    fit: P,
    stepper: Stepper,
    tol: float,
    maxiter: int,
    report: Callable[[float], None] | None = None,
) -> Solution[P]:
    """Take steps until they are shorter than ``tol`` standard errors.

    A step is shortened until the deviance stops rising. Near the root, Anderson's
    extrapolation from the last few steps cures both slow and oscillating progress.
    """
    points: list[Array] = []
    changes: list[Array] = []
    n_iter = 0
    while True:
        step = stepper(fit)
        size = step.size(fit.scale)
        distance = max(size, fit.drift / 4)
        if distance <= tol or n_iter >= maxiter or not math.isfinite(distance):
            return Solution(fit, bool(distance <= tol), n_iter, distance)
        n_iter += 1
        if report is not None:
            report(distance)
        points = [*points[-_MEMORY:], fit.coefficients]
        changes = [*changes[-_MEMORY:], step.change]
        ceiling, settle = fit.deviance + _SLACK * fit.scale, max(2 * size, tol)

        trial = None
        if size < 3 and len(points) > 1:
            change = _extrapolate(points, changes, step.information)
            trial = fit.moved(change, settle)
        if trial is None or not trial.deviance <= ceiling:
            del trial  # large fits are dear to hold
            trial = _backtrack(fit, step.change, size, ceiling, settle)
            points, changes = points[-1:], changes[-1:]
        fit = trial


def _backtrack(fit: P, change: Array, size: float, ceiling: float, settle: float) -> P:
    """Shorten a step to the lowest point of a parabola through the deviances."""
    share = 1.0
    while not (trial := fit.moved(share * change, settle)).deviance <= ceiling:
        if share <= _SHORTEST:
            return trial if math.isfinite(trial.deviance) else fit
        fall, rise = share * size**2, (trial.deviance - fit.deviance) / fit.scale
        factor = min(0.5, fall / (2 * fall + rise)) if rise < math.inf else 0.5
        share = max(share * max(factor, 0.1), _SHORTEST)
    return trial


def _extrapolate(points: list[Array], changes: list[Array], metric: Array) -> Array:
    """Return the move to the mixture of past points whose own step is shortest."""
    past = np.array([points, changes])
    moves, turns = past[:, 1:] - past[:, :-1]
    weighted = turns @ metric
    mixture = solve_ridged(weighted @ turns.T, weighted @ changes[-1], 1e-4)
    move = changes[-1] - mixture @ (moves + turns)
    # Steps that do not shrink, as under separation, point to a root at infinity.
    length, own = (abs(each @ metric @ each) ** 0.5 for each in (move, changes[-1]))
    if length > _LONGEST_LEAP * own:
        move *= _LONGEST_LEAP * own / length
    # Extrapolating against the step would approach an unstable fixed point, such as a
    # saddle of the deviance. In that case, reverse the move and add it to the step.
    return move if move @ metric @ changes[-1] > 0 else changes[-1] - move
