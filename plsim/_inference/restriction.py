"""Restrictions on the whitened coefficients, and fits that meet them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import optimize
from scipy.linalg import block_diag, null_space

from plsim._arrays import cross, ridged, standard_axes, sum_of_squares, unit
from plsim._engine.coordinates import Coordinates
from plsim._engine.fit import Fit, fit_link
from plsim._engine.influence import bread
from plsim._engine.iterate import Solution, Step, iterate
from plsim._inference.fitted import Fitted
from plsim._typing import Array


@dataclass(frozen=True)
class Restriction:
    """``matrix @ [theta, beta] = value``."""

    matrix: Array
    value: Array

    @classmethod
    def through(cls, point: Array, n_index: int, gradient: Array) -> Restriction:
        """Return the restriction that holds at a point, and has a gradient there."""
        theta, beta = np.split(point, [n_index])
        matrix = gradient.copy()
        matrix[:, :n_index] -= np.outer(gradient[:, :n_index] @ theta, theta)
        return cls(matrix, matrix[:, n_index:] @ beta)

    def linearised(self, point: Array) -> tuple[Array, Array]:
        """Return how far each row is from holding, and its gradient."""
        return self.matrix @ point - self.value, self.matrix

    def change(self, fit: Fit, information: Array, score: Array) -> Array:
        """Solve the normal equations of a fit subject to the restriction."""
        gap, gradient = self.linearised(fit.coefficients)
        inverse = bread(information, fit.tangent)
        free, along = inverse @ score, inverse @ gradient.T
        return free - along @ np.linalg.solve(
            ridged(gradient @ along), gap + gradient @ free
        )

    def step(self, fit: Fit) -> Step:
        """Take a restricted Gauss-Newton step."""
        information, score = fit.normal_equations
        return Step(self.change(fit, information, score), information)

    def nearest(self, fit: Fit, metric: Array) -> Array:
        """Return coefficients that meet the restriction, near those of a fit."""
        p = len(fit.theta)
        change = self.change(fit, metric, np.zeros(len(metric)))
        theta = fit.theta + change[:p]
        if (
            np.abs(self.matrix[:, :p] @ fit.tangent[:p]).max()
            < 1e-9 * np.abs(self.matrix[:, :p]).max()
        ):
            # The index is exactly what must go, so any direction across it will do.
            return np.concatenate([null_space(self.matrix[:, :p])[:, 0], fit.beta])
        # A long step along the tangent turns the index by a right angle at most.
        length = np.linalg.norm(theta)
        return np.concatenate([theta / length, fit.beta + change[p:] / length])


@dataclass(frozen=True)
class CurvedRestriction(Restriction):
    """``matrix @ [theta / index_scale, beta] = value``, which is not linear.

    ``sign`` is that of the scale at the estimate. It is kept where the first
    coefficient crosses zero, so that an index of length one does not jump.
    """

    coordinates: Coordinates
    sign: float

    def linearised(self, point: Array) -> tuple[Array, Array]:
        """Multiply the rows that involve the index through by its scale."""
        maps, p = self.coordinates, self.coordinates.index_map.shape[1]
        (theta, beta), (on_theta, on_beta) = (
            np.split(point, [p]),
            np.hsplit(self.matrix, [p]),
        )
        scale, by_theta = maps.index_scale(theta), maps.index_scale_gradient(theta)
        if maps.unit_length and scale * self.sign < 0:
            scale, by_theta = -scale, -by_theta
        mixed, rest = on_theta.any(axis=1), on_beta @ beta - self.value
        factor = np.where(mixed, scale, 1.0)
        gradient = [
            on_theta + np.outer(mixed * rest, by_theta),
            factor[:, None] * on_beta,
        ]
        return on_theta @ theta + factor * rest, np.hstack(gradient)

    def change(self, fit: Fit, information: Array, score: Array) -> Array:
        """Solve the normal equations subject to the restriction itself.

        In mixed units it can be so sharply curved that its tangent is no guide.
        """
        start, axes = (
            fit.coefficients,
            standard_axes(fit.tangent, information / fit.scale),
        )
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

    def nearest(self, fit: Fit, metric: Array) -> Array:
        """Return coefficients that meet the restriction, if there are any."""
        p, size = len(fit.theta), np.trace(fit.normal_equations[0]) / np.trace(metric)
        point = fit.coefficients + self.change(
            fit, size * metric, np.zeros(len(metric))
        )
        point[:p] = unit(point[:p])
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
    mixed = index.any(axis=1)
    if linear[mixed].any() or (maps.unit_length and value[mixed].any()):
        whitened = np.hstack([on_theta, on_beta])
        return CurvedRestriction(whitened, value, maps, np.sign(fitted.index_scale))
    on_theta -= np.outer(value * mixed, maps.coefficient_map[maps.pivot])
    return Restriction(np.hstack([on_theta, on_beta]), value * ~mixed)


def restricted_fit(
    free: Fit, restriction: Restriction, start: Array, tol: float, maxiter: int
) -> Solution:
    """Refit under a restriction, at the width and the trimming of the free fit."""
    p = len(free.theta)
    fit = fit_link(free.problem, start[:p], start[p:], free.width, free, settle=2 * tol)
    return iterate(fit, restriction.step, tol, maxiter)


def is_better(restricted: Fit, free: Fit) -> bool:
    """Say whether a restricted fit beats the free one, which has lost the optimum.

    A root of the equations lies only near the least deviance, so a little is allowed.
    """
    dispersion = (
        sum_of_squares(free.residual, free.weights) / free.problem.effective_nobs
    )
    return restricted.deviance < free.deviance - 3 * dispersion


def nesting(full: Fitted, restricted: Fitted) -> tuple[Restriction, Array] | None:
    """Return the restriction that gives a smaller model, and its coefficients.

    The result is None unless each of its parts lies in the span of the larger one's.
    """
    spans = []
    for outer, inner in (
        (full.problem.x, restricted.problem.x),
        (full.problem.z, restricted.problem.z),
    ):
        outer, inner = outer - outer.mean(axis=0), inner - inner.mean(axis=0)
        span = np.linalg.solve(ridged(cross(outer, outer), 1e-15), cross(outer, inner))
        if np.abs(inner - outer @ span).mean(axis=0).max(initial=0.0) > 1e-6:
            return None
        spans.append(span)
    # What is orthogonal to both spans must be zero.
    across = null_space(block_diag(*spans).T).T
    small = restricted.estimate
    start = np.concatenate([unit(spans[0] @ small.theta), spans[1] @ small.beta])
    return Restriction(across, np.zeros(len(across))), start
