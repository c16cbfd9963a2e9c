"""The profile quasi-likelihood ratio: (2.12) of Cui, Härdle and Zhu (2011)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag, null_space

from plsim._arrays import cross, ridged, unit
from plsim._engine.coordinates import Coordinates
from plsim._engine.estimate import bread
from plsim._engine.fit import Fit, fit_link
from plsim._engine.iterate import Step, gauss_newton, iterate, newton_step
from plsim._inference.fitted import Fitted
from plsim._inference.wald import wald_statistic
from plsim._typing import Array

_TOL, _MAXITER = 1e-3, 100


@dataclass(frozen=True)
class Restriction:
    """``on_theta @ theta / index_scale + on_beta @ beta = value``, in whitened terms.

    Rows that involve the index are multiplied through by its scale. The usual
    ones, with a zero on the right, are then linear.
    """

    on_theta: Array
    on_beta: Array
    value: Array
    coordinates: Coordinates

    @classmethod
    def on_params(cls, matrix: Array, value: Array, maps: Coordinates) -> Restriction:
        """Translate a restriction on the user's coefficients."""
        index, linear = np.hsplit(matrix, [maps.n_index])
        return cls(index @ maps.index_map, linear @ maps.linear_map, value, maps)

    def linearised(self, theta: Array, beta: Array) -> tuple[Array, Array]:
        """Return how far each row is from holding, and its gradient, of length one."""
        mixed = self.on_theta.any(axis=1)
        factor = np.where(mixed, self.coordinates.index_scale(theta), 1.0)
        rest = self.on_beta @ beta - self.value
        by_scale = np.outer(mixed * rest, self.coordinates.index_scale_gradient(theta))
        gradient = np.hstack([self.on_theta + by_scale, factor[:, None] * self.on_beta])
        size = np.linalg.norm(gradient, axis=1) + 1e-300
        return (self.on_theta @ theta + factor * rest) / size, gradient / size[:, None]

    def step(self, theta: Array, beta: Array, information: Array, score: Array) -> Step:
        """Solve the normal equations subject to the linearised restriction."""
        gap, gradient = self.linearised(theta, beta)
        fixed = np.vstack([gradient, np.concatenate([theta, 0 * beta])])
        needed = np.linalg.lstsq(fixed, np.append(-gap, 0.0), rcond=None)[0]
        free = newton_step(information, score - information @ needed, null_space(fixed))
        return Step(needed + free.change, information)

    def project(self, theta: Array, beta: Array, metric: Array) -> Array | None:
        """Return nearby coefficients that meet the restriction, if there are any."""
        for _ in range(60):
            if np.abs(self.linearised(theta, beta)[0]).max() < 1e-10:
                return np.concatenate([theta, beta])
            change = self.step(theta, beta, metric, np.zeros(len(metric))).change
            theta, beta = (
                unit(theta + change[: len(theta)]),
                beta + change[len(theta) :],
            )
        return None


@dataclass(frozen=True)
class Ratio:
    """The rise in deviance under a restriction, and its robust correction factor."""

    deviance: float
    correction: float
    converged: bool


def likelihood_ratio(
    fitted: Fitted,
    restriction: Restriction,
    covariance: Array,
    scale: float,
    start: Array | None = None,
) -> Ratio:
    """Refit with and without the restriction, at the one width of the estimate.

    Under the null, the plain ratio agrees to first order with the Wald statistic from
    the deviance's curvature. The Wald statistic from ``covariance``, the chosen one of
    the whitened coefficients, over that one is therefore its correction.
    """
    free = iterate(fitted.coefficient_fit, gauss_newton, _TOL, _MAXITER)
    theta, beta, p = free.fit.theta, free.fit.beta, len(free.fit.theta)
    information = free.fit.normal_equations[0]
    metrics = information, np.eye(len(information))
    starts = [start, *(restriction.project(theta, beta, metric) for metric in metrics)]

    def restricted_step(fit: Fit) -> Step:
        return restriction.step(fit.theta, fit.beta, *fit.normal_equations)

    problem, width = free.fit.problem, free.fit.width
    solutions = [
        iterate(
            fit_link(problem, point[:p], point[p:], width, free.fit, settle=0.1),
            restricted_step,
            _TOL,
            _MAXITER,
        )
        for point in starts
        if point is not None
    ]
    if not solutions:
        raise ValueError(
            "No index of this normalisation meets the restriction. Refit with "
            "normalize= set to a coefficient, and state it on that scale."
        )
    best = min(
        solutions, key=lambda s: s.fit.deviance + 1e-2 * s.fit.scale * (not s.converged)
    )

    at = fitted.coefficient_fit
    gap, gradient = restriction.linearised(at.theta, at.beta)
    covariances = covariance, scale * bread(at.normal_equations[0], at.tangent)
    chosen, plain = (
        wald_statistic(gap, gradient @ c @ gradient.T) for c in covariances
    )
    return Ratio(
        max(best.fit.deviance - free.fit.deviance, 0.0),
        chosen / plain if plain > 0 else 1.0,
        free.converged and best.converged,
    )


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
    on_theta, on_beta = np.hsplit(across, [full.problem.n_index])
    small = restricted.estimate
    start = np.concatenate([unit(spans[0] @ small.theta), spans[1] @ small.beta])
    zeros = np.zeros(len(across))
    return Restriction(on_theta, on_beta, zeros, full.coordinates), start
