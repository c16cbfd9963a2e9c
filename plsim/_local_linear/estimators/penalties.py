"""Penalised least squares: the lasso, the adaptive lasso and SCAD.

Each is a weighted lasso, or a short sequence of them. On uncorrelated columns all
three set to zero exactly the coefficients that are smaller than ``alpha``.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, optimize

from plsim._arrays import ridged
from plsim._typing import Array, BoolArray

_SCAD_REACH = 3.7  # the a of Fan and Li (2001)
_MAX_REWEIGHTINGS = 20


@dataclass(frozen=True)
class Quadratic:
    """The loss ``b' gram b / 2 - target' b``, and which ``b`` are penalised."""

    gram: Array
    target: Array
    penalized: BoolArray

    def minimum(self, support: BoolArray) -> Array:
        """Minimise the loss alone, with zeros outside the support."""
        solution = np.zeros(len(support))
        gram = ridged(self.gram[np.ix_(support, support)])
        solution[support] = np.linalg.solve(gram, self.target[support])
        return solution

    def lasso(self, weights: Array | float) -> Array:
        """Minimise the loss plus ``sum(weights * |b|)``, exactly.

        The dual is a least-distance problem, which is one non-negative regression
        (Lawson and Hanson 1974, chapter 23) for the two signed parts of ``b``.
        """
        weights = weights * self.penalized
        gains = np.concatenate([self.target - weights, -self.target - weights])
        size = gains.max(initial=0.0)
        if size == 0:
            return np.zeros(len(self.target))
        system = np.vstack([self._signed_root, gains / size])
        last = np.append(np.zeros(len(self.target)), 1.0)
        parts, distance = optimize.nnls(system, last, maxiter=30 * len(gains))
        positive, negative = np.split(parts * (size / distance**2), 2)
        return positive - negative

    @cached_property
    def unpenalized(self) -> Array:
        """The minimum of the loss."""
        return self.minimum(np.ones_like(self.penalized))

    def largest_alpha(self) -> float:
        """Return an ``alpha`` at which every penalty leaves only zeros."""
        pull = np.abs(self.target - self.gram @ self.minimum(~self.penalized))
        adaptive = np.sqrt(pull * np.abs(self.unpenalized))
        return 1.01 * np.maximum(pull, adaptive)[self.penalized].max(initial=0.0)

    @cached_property
    def _signed_root(self) -> Array:
        root = linalg.cholesky(ridged(self.gram, 1e-10))
        return np.hstack([root, -root])


def adaptive_lasso(loss: Quadratic, alpha: float) -> Array:
    """Weigh each coefficient by the inverse of its unpenalised size (Zou 2006)."""
    return loss.lasso(alpha**2 / np.maximum(np.abs(loss.unpenalized), 1e-8 * alpha))


def scad(loss: Quadratic, alpha: float) -> Array:
    """Repeat the local linear approximation (Zou and Li 2008) from the lasso."""
    weights = np.full(len(loss.target), alpha)
    for _ in range(_MAX_REWEIGHTINGS):
        solution, before = loss.lasso(weights), weights
        slope = (_SCAD_REACH * alpha - np.abs(solution)) / (_SCAD_REACH - 1)
        weights = np.clip(slope, 0, alpha)
        if np.abs(weights - before).max(initial=0.0) < 0.01 * alpha:
            break
    return solution


Penalty = Callable[[Quadratic, float], Array]

PENALTIES: dict[str, Penalty] = {
    "scad": scad,
    "lasso": Quadratic.lasso,
    "adaptive_lasso": adaptive_lasso,
}
