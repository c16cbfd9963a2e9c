"""Restrictions on the whitened coefficients, and fits that meet them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import optimize
from scipy.linalg import null_space

from plsim._arrays import (
    block_diagonal,
    cross,
    solve_ridged,
    standard_axes,
    sum_of_squares,
)
from plsim._inference.fitted import Fitted
from plsim._inference.iterate import Solution, Step, iterate
from plsim._inference.profile import Profile, bread, on_spheres
from plsim._linear.coordinates import Coordinates
from plsim._typing import Array


@dataclass(frozen=True)
class Restriction:
    """``matrix @ [theta, beta] = value``."""

    matrix: Array
    value: Array

    @classmethod
    def through(
        cls, point: Array, parts: Sequence[slice], gradient: Array
    ) -> Restriction:
        """Return the restriction that holds at a point, and has a gradient there."""
        matrix, p = gradient.copy(), max((part.stop for part in parts), default=0)
        for part in parts:
            matrix[:, part] -= np.outer(gradient[:, part] @ point[part], point[part])
        return cls(matrix, matrix[:, p:] @ point[p:])

    def linearised(self, point: Array) -> tuple[Array, Array]:
        """Return how far each row is from holding, and its gradient."""
        return self.matrix @ point - self.value, self.matrix

    def change(self, fit: Profile, information: Array, score: Array) -> Array:
        """Solve the normal equations of a fit subject to the restriction."""
        own = information is fit.normal_equations[0]
        inverse = fit.inverse_information if own else bread(information, fit.tangent)
        return self.solved(fit.coefficients, inverse, score)

    def solved(self, point: Array, inverse: Array, score: Array) -> Array:
        """Return the `change` at a point, given the inverse of the information."""
        gap, gradient = self.linearised(point)
        free, along = inverse @ score, inverse @ gradient.T
        return free - along @ solve_ridged(gradient @ along, gap + gradient @ free)

    def step(self, fit: Profile) -> Step:
        """Take a restricted Gauss-Newton step."""
        information, score = fit.normal_equations
        return Step(self.change(fit, information, score), information)

    def nearest(self, fit: Profile, metric: Array) -> Array:
        """Return coefficients that meet the restriction, near those of a fit."""
        p, point = len(fit.theta), fit.coefficients
        for part in fit.parts:
            rows = self.matrix[:, part]
            if (
                np.abs(rows @ fit.tangent[part]).max(initial=0.0)
                < 1e-9 * np.abs(rows).max()
            ):
                # The restriction demands an index orthogonal to the estimate. All such
                # directions are equally far from it, so take any one.
                point[part] = null_space(rows)[:, 0]
                return point
        change = self.change(fit, metric, np.zeros(len(metric)))
        point[:p] += change[:p]
        # Rescaling the index to length one shortens its step, so shorten the step of
        # the linear coefficients by the same factor.
        point[p:] += change[p:] / max(
            (np.linalg.norm(point[x]) for x in fit.parts), default=1.0
        )
        return on_spheres(point, fit.parts)


@dataclass(frozen=True)
class CurvedRestriction(Restriction):
    """``matrix @ [theta / scale, beta] = value``, which is not linear.

    ``scale`` normalises an index, and ``signs`` are its signs at the estimate. They are
    held fixed, since otherwise all coefficients of an index of length one would change
    sign as the first crosses zero, and the restriction would be discontinuous.
    """

    coordinates: Coordinates
    signs: list[float]

    def linearised(self, point: Array) -> tuple[Array, Array]:
        """Return each row's violation and its gradient, with denominators cleared.

        A row is multiplied by the scale of each index in it, so that it stays finite
        where a scale is zero.
        """
        p = self.coordinates.index_map.shape[1]
        theta, gradient = point[:p], self.matrix.copy()
        gradient[:, :p] = 0
        gap = gradient @ point - self.value
        factor = np.ones(len(gradient))
        by_factor = 0 * gradient
        for axis, sign in zip(self.coordinates.indices, self.signs, strict=True):
            rows, own = np.zeros_like(gradient), self.matrix[:, axis.part]
            rows[:, axis.part] = own
            flip = -1 if axis.unit_length and axis.scale(theta) * sign < 0 else 1
            involved, term = own.any(axis=1), own @ theta[axis.part]
            scale = np.where(involved, flip * axis.scale(theta), 1.0)
            by_scale = np.outer(
                involved, np.pad(flip * axis.scale_gradient(theta), (0, len(point) - p))
            )
            # Add the fractions gap / factor and term / scale, and differentiate the new
            # numerator and denominator by the product rule.
            gradient = scale[:, None] * gradient + gap[:, None] * by_scale
            gradient += factor[:, None] * rows + term[:, None] * by_factor
            by_factor = scale[:, None] * by_factor + factor[:, None] * by_scale
            gap, factor = term * factor + scale * gap, factor * scale
        return gap, gradient

    def change(self, fit: Profile, information: Array, score: Array) -> Array:
        """Solve the normal equations subject to the restriction itself.

        In mixed units it can be so sharply curved that its tangent is no guide.
        """
        start = fit.coefficients
        axes = standard_axes(fit.tangent, information / fit.scale)
        target = score @ axes / fit.scale
        sizes = np.linalg.norm(self.linearised(start)[1] @ axes, axis=1) + 1e-300
        constraint = {
            "type": "eq",
            "fun": lambda x: self.linearised(start + axes @ x)[0] / sizes,
            "jac": lambda x: (
                self.linearised(start + axes @ x)[1] @ axes / sizes[:, None]
            ),
        }
        found = optimize.minimize(
            lambda x: ((x - target) @ (x - target) / 2, x - target),
            np.zeros(len(target)),
            jac=True,
            method="SLSQP",
            constraints=constraint,
            options={"ftol": 1e-10, "maxiter": 200},
        )
        return axes @ found.x

    def nearest(self, fit: Profile, metric: Array) -> Array:
        """Return coefficients that meet the restriction, if there are any."""
        size = np.trace(fit.normal_equations[0]) / np.trace(metric)
        point: Array = fit.coefficients + self.change(
            fit, size * metric, np.zeros(len(metric))
        )
        point = on_spheres(point, fit.parts)
        gap, gradient = self.linearised(point)
        if not (np.abs(gap) <= 1e-4 * np.linalg.norm(gradient, axis=1)).all():
            raise ValueError(
                "No index of this normalisation meets the restriction. Refit with "
                "normalize= set to a coefficient, and state it on that scale."
            )
        return point


def on_params(matrix: Array, value: Array, fitted: Fitted) -> Restriction:
    """Translate ``matrix @ params = value``, a restriction in the user's terms."""
    maps = fitted.coordinates
    index, linear = np.hsplit(matrix, [maps.n_index])
    on_theta, on_beta = index @ maps.coefficient_map, linear @ maps.linear_map
    involved = [index[:, axis.rows].any(axis=1) for axis in maps.indices]
    mixed, pairs = index.any(axis=1), list(zip(maps.indices, involved, strict=True))
    scaled = any(axis.unit_length and value[own].any() for axis, own in pairs)
    if scaled or linear[mixed].any() or np.max(sum(involved)) > 1:
        signs = [np.sign(axis.scale(fitted.theta)) for axis in maps.indices]
        return CurvedRestriction(np.hstack([on_theta, on_beta]), value, maps, signs)
    for axis, own in pairs:
        on_theta -= np.outer(value * own, axis.raw[axis.pivot])
    return Restriction(np.hstack([on_theta, on_beta]), value * ~mixed)


def restricted_fit(
    free: Profile, restriction: Restriction, start: Array, tol: float, maxiter: int
) -> Solution[Profile]:
    """Refit under a restriction, with the smoothness of the free fit."""
    p = len(free.theta)
    fit = free.at(start[:p], start[p:], 2 * tol)
    return iterate(fit, restriction.step, tol, maxiter)


def is_better(restricted: Profile, free: Profile) -> bool:
    """Say whether a restricted fit beats the free one, which has lost the optimum.

    A root of the equations lies only near the least deviance, so a little is allowed.
    """
    dispersion = (
        sum_of_squares(free.residual, free.weights) / free.sample.effective_nobs
    )
    return restricted.deviance < free.deviance - 3 * dispersion


def nesting(full: Fitted, restricted: Fitted) -> tuple[Restriction, Array] | None:
    """Return the restriction that gives a smaller model, and its coefficients.

    The result is None unless each of its parts lies in the span of the larger one's.
    """

    def parts(fitted: Fitted) -> list[Array]:
        columns, p = fitted.sample.columns, len(fitted.theta)
        indices = [columns[:, axis.part] for axis in fitted.coordinates.indices]
        return [*indices, columns[:, p : p + len(fitted.beta)]]

    spans = []
    for outer, inner in zip(parts(full), parts(restricted), strict=True):
        outer, inner = outer - outer.mean(axis=0), inner - inner.mean(axis=0)
        span = solve_ridged(cross(outer, outer), cross(outer, inner), 1e-15)
        if np.abs(inner - outer @ span).mean(axis=0).max(initial=0.0) > 1e-6:
            return None
        spans.append(span)
    # What is orthogonal to both spans must be zero.
    span = block_diagonal(*spans)
    across, point = null_space(span.T).T, np.append(restricted.theta, restricted.beta)
    start = on_spheres(span @ point, [axis.part for axis in full.coordinates.indices])
    return Restriction(across, np.zeros(len(across))), start
