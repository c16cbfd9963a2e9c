"""The model at given coefficients, which is all that a refit needs."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from plsim import _kernels
from plsim._arrays import solve_ridged, unit
from plsim._likelihoods.nuisance import Nuisance
from plsim._linear.controls import FirstStageError
from plsim._typing import Array

P = TypeVar("P", bound="Profile")


class Profile(ABC):
    """Whitened coefficients, with the curves and any fixed effects fitted to them.

    ``J`` is the derivative of the predictor in the coefficients, as the curves adapt.
    ``residual`` and ``weights`` are the working ones, and ``drift`` is how far the last
    step of scoring moved the curves, in standard errors.
    """

    theta: Array
    beta: Array
    residual: Array
    weights: Array
    drift: float
    # A subclass may compute these on demand.
    sample: Any
    parts: Any  # each index's slice of theta
    predictor: Any
    deviance: Any
    scale: Any  # a rough dispersion, which sets the unit of tolerances
    normal_equations: Any  # J' W J and J' W residual
    window: (
        Any  # the width of the curves' finest bend, or infinity if they are straight
    )

    @abstractmethod
    def at(self: P, theta: Array, beta: Array, settle: float) -> P:
        """Fit the curves to other coefficients, to a drift below ``settle``."""

    @abstractmethod
    def subsample(self, size: int) -> Profile:
        """Refit the curves, at these coefficients, to about ``size`` observations."""

    @abstractmethod
    def influence(
        self, matrix: Array, others: Array | None
    ) -> tuple[Array, Array, Any]:
        """Return what is needed for the variance of scores ``matrix' J' W residual``.

        First comes each residual's weight in the scores, then a root of their mean
        squared smoothing bias, then each row's leverage in the restricted fit.
        ``others`` is the inverse information of the coefficients that stay free in that
        fit. Without it, the leverage is None.
        """

    @abstractmethod
    def unexplained(self, column: Array) -> Array:
        """Return ``W`` times what the curves and the coefficients leave of a column."""

    @abstractmethod
    def regressors(self, directions: Array) -> Array:
        """Return columns that span a fit whose coefficients move in some directions."""

    @abstractmethod
    def first_stage_error(self) -> FirstStageError | None:
        """Return what any first stage does to the residuals."""

    @abstractmethod
    def steepness(self) -> list[float]:
        """Return the root mean square slope of each index's curve."""

    @property
    def nuisance(self) -> Nuisance | None:
        """Any other parameters of the likelihood, which adapt as the curves do."""
        return None

    @property
    def coefficients(self) -> Array:
        """``theta`` followed by ``beta``."""
        return np.concatenate([self.theta, self.beta])

    @cached_property
    def tangent(self) -> Array:
        """An orthonormal basis of the changes that keep the length of each index."""
        return _kernels.tangents(self.theta, self.parts, len(self.beta))

    @cached_property
    def inverse_information(self) -> Array:
        """The inverse of ``J' W J``, for changes that keep the length of each index."""
        return bread(self.normal_equations[0], self.tangent)

    def moved(self: P, change: Array, settle: float = np.inf) -> P:
        """Refit the curves after a change in the coefficients."""
        p = len(self.theta)
        theta = on_spheres(self.theta + change[:p], self.parts)
        return self.at(theta, self.beta + change[p:], settle)


def tangent_basis(direction: Array) -> Array:
    """Return an orthonormal basis of the vectors across a unit vector."""
    return _kernels.tangents(direction, [slice(0, len(direction))], 0)


def on_spheres(point: Array, parts: Sequence[slice]) -> Array:
    """Scale each index of some coefficients to length one."""
    point = point.copy()
    for part in parts:
        point[part] = unit(point[part])
    return point


def bread(slope: Array, basis: Array) -> Array:
    """Invert the derivative of the estimating equations within the span of a basis."""
    return basis @ solve_ridged(basis.T @ slope @ basis, basis.T)
