"""The test and the limits of one index coefficient, from the score test."""

from __future__ import annotations

from enum import Enum, auto
from functools import cached_property

import numpy as np
from scipy import special

from plsim._arrays import standard_axes, unit
from plsim._inference.profile import on_spheres
from plsim._inference.restriction import Restriction
from plsim._inference.score_test import Score, ScoreTests
from plsim._linear.coordinates import Axis
from plsim._typing import Array

_MOST_TRIALS = 6
_CLOSE = 0.08  # of the critical value; the rest of the way is interpolated
_STRIDES = 2.0 ** -np.arange(12)[:, None]


class Doubt(Enum):
    """Why a limit is not a value at which the score test starts to reject."""

    INFINITE = auto()
    NOT_FOUND = auto()  # nothing on that side was rejected
    ROUGH = auto()  # the search did not settle, or contradicts the test of zero


Limit = tuple[float, Doubt | None]


class IndexPaths:
    """What the limits of all the index's coefficients share.

    To second order, the fits under ever larger values of a coefficient lie on
    ellipsoids around the estimate, each where the coefficient is largest on it.
    Following them needs no long jump, however curved the restriction is in the user's
    units.
    """

    def __init__(self, tests: ScoreTests, free_cov: Array, influence: Array) -> None:
        self.tests, self.free_cov, self._influence = tests, free_cov, influence

    @cached_property
    def axes(self) -> Array:
        """The changes in the coefficients that make up the unit ellipsoid."""
        free = self.tests.free
        return standard_axes(free.tangent, free.normal_equations[0] / free.scale)

    @cached_property
    def is_linear(self) -> bool:
        """Whether the score is linear, and its variance constant, over an interval.

        That takes an index that is known to a small part of a window, and a variance
        that rests on thousands of rows or clusters. The limits then need no refit.
        """
        tests, p = self.tests, len(self.tests.free.theta)
        error = np.sqrt(self.free_cov.diagonal()[:p].max())
        if error > min(tests.free.window, 1.0) / 40:
            return False
        if (tests.covariance.n_independent or np.inf) < 1000:
            return False
        errors, index = tests.errors, self._influence[:, :p]
        shares = (
            np.einsum("ij,ij->i", index, index) * errors.residual**2 / errors.counts
        )
        return bool(shares.sum() ** 2 > 1000 * (shares**2 / errors.counts).sum())


class IndexRow:
    """The score test that a coefficient is zero, and the values that it accepts.

    A coefficient is the sine of an angle if the index has length one, and otherwise
    the tangent. The search is for that angle, which is always finite.
    """

    def __init__(
        self, paths: IndexPaths, axis: Axis, column: int, value: float
    ) -> None:
        self._paths, self._value = paths, value
        self._limits: dict[float, list[Limit]] = {}
        rows = axis.raw / axis.scale(paths.tests.fitted.theta)
        self._unit_length, self._own = axis.unit_length, rows[column]
        self._others = (
            np.delete(rows, column, 0) if axis.unit_length else rows[[axis.pivot]]
        )

    @cached_property
    def score(self) -> Score:
        """The test of zero."""
        row = np.pad(self._own, (0, len(self._paths.tests.free.beta)))
        return self._paths.tests(Restriction(unit(row)[None], np.zeros(1)))

    @property
    def statistic(self) -> float:
        """The root of the test's statistic, with the sign of the coefficient."""
        return float(np.copysign(self.score.test.statistic**0.5, self._value))

    @property
    def pvalue(self) -> float:
        """The test's p-value."""
        return self.score.test.pvalue

    def limits(self, alpha: float) -> tuple[float, float]:
        """Return the ends of the range of accepted values around the estimate."""
        (lower, _), (upper, _) = self._both_limits(alpha)
        return lower, upper

    def sides_with(self, doubt: Doubt, alpha: float) -> list[str]:
        """Return which of "lower" and "upper" are limits with this doubt."""
        limits = zip(("lower", "upper"), self._both_limits(alpha), strict=True)
        return [side for side, (_, own) in limits if own is doubt]

    def _both_limits(self, alpha: float) -> list[Limit]:
        if alpha not in self._limits:
            self._limits[alpha] = [self._limit(alpha, side) for side in (-1, 1)]
        return self._limits[alpha]

    def _limit(self, alpha: float, side: int) -> Limit:
        """Search for a limit, and make it agree with the estimate and the p-value."""
        angle, doubt = self._search(alpha, side)
        limit, value = self._coefficient(angle), self._value
        if side * limit < side * value:
            limit, doubt = value, doubt or Doubt.ROUGH
        # The limits are interpolated, but zero has been tested itself.
        if self.pvalue >= alpha:
            if side * limit < 0:
                limit, doubt = 0.0, Doubt.ROUGH
        elif side * value <= 0 <= side * limit:
            share = self.score.test.over_critical(alpha)
            limit, doubt = value * (1 - 1 / share), Doubt.ROUGH
        return limit, Doubt.INFINITE if np.isinf(limit) else doubt

    def _coefficient(self, angle: float) -> float:
        if self._unit_length:
            return float(np.sin(angle))
        return float(np.tan(angle) if abs(angle) < np.pi / 2 else angle * np.inf)

    def _search(self, alpha: float, side: int) -> Limit:
        """Start at Wald's angle, and rescale until the test just rejects."""
        paths, free = self._paths, self._paths.tests.free
        p = len(free.theta)
        gradient = self._gradient(free.theta)
        error = np.sqrt(abs(gradient @ paths.free_cov[:p, :p] @ gradient))
        length = np.linalg.norm(gradient @ paths.axes[:p]) + 1e-300
        radius = -special.ndtri(alpha / 2) * error / length
        if paths.is_linear:
            return self._furthest(radius, side)[0], None
        accepted, rejected = (0.0, 0.0), None  # a radius, and its share of the way
        for _ in range(_MOST_TRIALS):
            angle, point, inside = self._furthest(radius, side)
            plane = np.pad(self._gradient(point[:p]), (0, len(free.beta)))
            restriction = Restriction.through(point, free.parts, unit(plane)[None])
            share = paths.tests.at(restriction, point, 0.3, 4).test.over_critical(alpha)
            near, low = accepted
            if share >= 1:
                rejected = radius, share
            elif inside or abs(angle) >= np.pi / 2:
                return angle, Doubt.NOT_FOUND
            else:
                accepted = radius, share
            if rejected is None:  # follow the secant, to three times the radius at most
                rise = max(share - low, 1e-300) / (radius - near + 1e-300)
                radius = min(radius + (1 - share) / rise, 3 * radius)
            else:
                (near, low), (far, high) = accepted, rejected
                radius = near + (far - near) * (1 - low) / (high - low)
            if abs(share - 1) < _CLOSE and (rejected or radius < 1.25 * accepted[0]):
                return self._furthest(radius, side)[0], None
        if rejected is None:
            return side * np.pi / 2, Doubt.NOT_FOUND
        return self._furthest(radius, side)[0], Doubt.ROUGH

    def _furthest(self, radius: float, side: int) -> tuple[float, Array, bool]:
        """Find the extreme angle within an ellipsoid, by the Frank-Wolfe method.

        Returns it with its coefficients, and whether it lies well inside, as it does
        once the angle can grow no further.
        """
        free, axes = self._paths.tests.free, radius * self._paths.axes
        p, position = len(free.theta), np.zeros(axes.shape[1])
        theta = free.theta
        start = best = side * self._angles(theta)
        for _ in range(40):
            target = side * unit(self._gradient(theta) @ axes[:p] + 1e-150)
            trials = position + _STRIDES * (target - position)
            thetas = free.theta + trials @ axes[:p].T
            angles = side * self._angles(thetas)
            k = angles.argmax()
            if (gain := angles[k] - best) > 0:
                position, theta, best = trials[k], thetas[k], angles[k]
            if gain <= 3e-3 * (best - start):
                break
        length = max(np.linalg.norm(theta[part]) for part in free.parts)
        beta = free.beta + axes[p:] @ position / length
        inside = bool(position @ position < 0.5)
        return (
            float(side * best),
            np.concatenate([on_spheres(theta, free.parts), beta]),
            inside,
        )

    def _angles(self, thetas: Array) -> Array:
        others = thetas @ self._others.T
        base = (
            np.sqrt((others**2).sum(axis=-1)) if self._unit_length else others[..., 0]
        )
        return np.arctan2(thetas @ self._own, base)

    def _gradient(self, theta: Array) -> Array:
        """Return the direction in which the angle grows fastest."""
        others = self._others @ theta
        if not self._unit_length:
            return others[0] * self._own - self._own @ theta * self._others[0]
        return others @ others * self._own - self._own @ theta * others @ self._others
