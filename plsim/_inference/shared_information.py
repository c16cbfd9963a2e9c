"""Score tests that share one factorisation, where an index has many columns.

A fit's own information costs as much as many passes over the rows. But dropping one of
many columns hardly changes it, and a test needs it for only one direction.
"""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from plsim._arrays import sum_of_squares
from plsim._inference.iterate import Solution, Step, iterate
from plsim._inference.profile import Profile
from plsim._inference.restriction import Restriction
from plsim._typing import Array

MANY_COLUMNS = 32
_MAXITER, _REFINEMENTS = 6, 3
_EXCESS = 0.002  # of a score's variance, over that of the efficient score


class MatrixFreeProfile(Profile):
    """A fit that can multiply by ``J`` without forming it, or its information."""

    equation_weights: Any  # the W of the equations for the coefficients

    @abstractmethod
    def jacobian_times(self, direction: Array) -> Array:
        """Return ``J direction``."""

    @abstractmethod
    def jacobian_sums(self, column: Array) -> Array:
        """Return ``J' W column``."""


@dataclass(frozen=True)
class EfficientScore:
    """A restricted fit, and its score along the column that ``J`` has in one direction.

    That column is orthogonal to those of the coefficients that stay free.
    """

    solution: Solution[MatrixFreeProfile]
    effect: float
    column: Array
    information: float  # the column's weighted sum of squares


@dataclass(frozen=True, eq=False)
class SharedInformation:
    """The information of the ``free`` fit, standing in for that of fits near it."""

    free: MatrixFreeProfile

    def score(
        self, restriction: Restriction, start: Array, tol: float, maxiter: int
    ) -> EfficientScore | None:
        """Fit under one linear restriction. Return None for others, or a far fit."""
        if type(restriction) is not Restriction or len(restriction.value) > 1:
            return None
        free = self.free
        p, inverse = len(free.theta), free.inverse_information

        def step(fit: MatrixFreeProfile) -> Step:
            score = _across(fit, fit.jacobian_sums(fit.residual))
            change = restriction.solved(fit.coefficients, inverse, score)
            return Step(change, free.normal_equations[0])

        fit = free.at(start[:p], start[p:], 2 * tol)
        solution = iterate(fit, step, tol, min(maxiter, _MAXITER))
        if not solution.converged:
            return None
        fit, gradient = solution.fit, restriction.matrix[0]
        direction = along = inverse @ gradient
        for _ in range(_REFINEMENTS):
            column = fit.jacobian_times(_across(fit, direction))
            # Regress the column on those of the free coefficients.
            products = _across(fit, fit.jacobian_sums(column))
            slopes = inverse @ products
            slopes -= along * (gradient @ slopes) / (gradient @ along)
            weights = fit.equation_weights
            information = sum_of_squares(column, weights)
            if slopes @ products < _EXCESS * information:
                effect = np.einsum("i,i,i", column, weights, fit.residual)
                return EfficientScore(solution, float(effect), column, information)
            direction = direction - slopes
        return None


def _across(fit: Profile, vector: Array) -> Array:
    """Remove from a vector its part along each index."""
    vector = vector.copy()
    for part in fit.parts:
        vector[part] -= fit.theta[part] * (fit.theta[part] @ vector[part])
    return vector
