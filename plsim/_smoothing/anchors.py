"""Local moments around a capped set of anchor rows, for smoothing in several columns.

All that a local fit needs of the data is the Gram matrix of ``[1, x, z, y]`` in a
ball around the anchor. Iterations over directions then cost nothing per row.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from plsim._arrays import solve_ridged
from plsim._typing import Array


def solve_each(matrices: Array, targets: Array, share: float = 1e-8) -> Array:
    """Solve a stack of normal equations, some of which may be singular."""
    size = matrices.shape[-1]
    lift = share * np.trace(matrices, axis1=1, axis2=2) / size + 1e-250
    return np.linalg.solve(matrices + lift[:, None, None] * np.eye(size), targets)


@dataclass(frozen=True)
class LocalMoments:
    """Kernel-weighted means and covariances of ``[x, z, y]`` at each anchor."""

    mean: Array
    covariance: Array
    weights: Array  # of the anchors
    n_index: int

    @classmethod
    def from_gram(cls, gram: Array, weights: Array, n_index: int) -> LocalMoments:
        """Normalise the output of `_kernels.anchor_moments`."""
        gram = gram / np.maximum(gram[:, :1, :1], 1e-250)
        mean = gram[:, 0, 1:]
        covariance = gram[:, 1:, 1:] - mean[:, :, None] * mean[:, None, :]
        return cls(mean, covariance, weights / weights.sum(), n_index)

    def slopes(self, directions: Array, beta: Array, share: float = 1e-8) -> Array:
        """Return the local slopes of ``y - z beta`` along the directions."""
        x = slice(self.n_index)
        response = self.covariance[:, x, self.n_index :] @ np.append(-beta, 1.0)
        spread = directions.T @ self.covariance[:, x, x] @ directions
        # A ridge at rounding level, for windows that hold only tied rows or one row.
        rounding = 1e-12 * (1 + (self.mean[:, x] ** 2).sum(axis=1))
        spread += rounding[:, None, None] * np.eye(directions.shape[1])
        return solve_each(spread, (response @ directions)[:, :, None], share)[:, :, 0]

    def gradient_directions(self, beta: Array) -> Array:
        """Return the principal axes of the local gradients, the strongest first."""
        gradients = self.slopes(np.eye(self.n_index), beta, share=0.02)
        return np.linalg.eigh((gradients.T * self.weights) @ gradients)[1][:, ::-1]

    def average_variance(self, directions: Array, beta: Array) -> float:
        """Return the mean squared error of the local planes, which MAVE minimises."""
        combination = np.empty(self.mean.shape)
        combination[:, : self.n_index] = -self.slopes(directions, beta) @ directions.T
        combination[:, self.n_index :] = np.append(-beta, 1.0)
        variances = np.einsum("ai,aij,aj->a", combination, self.covariance, combination)
        return float(self.weights @ variances)

    def gain(self, before: tuple[Array, Array], after: tuple[Array, Array]) -> float:
        """Return the relative fall in `average_variance` between two estimates."""
        old, new = self.average_variance(*before), self.average_variance(*after)
        # A perfect fit leaves rounding errors, which no step can shrink.
        rounding = 1e-5 * float(self.weights @ self.covariance[:, -1, -1]) + 1e-300
        return max(old - new, 0.0) / max(new, rounding)

    def mave_step(self, directions: Array, beta: Array) -> tuple[Array, Array]:
        """Alternate once between (2.5) and (2.6) of Xia and Härdle (2002).

        Given the local slopes, the average variance is quadratic in the directions and
        ``beta``. The local intercepts are profiled out, which only speeds it up.
        """
        p, dim = directions.shape
        x, z = slice(p), slice(p, -1)
        slopes = self.slopes(directions, beta)
        weighted = slopes * self.weights[:, None]
        pairs = weighted[:, :, None] * slopes[:, None, :]
        among = np.tensordot(pairs, self.covariance[:, x, x], (0, 0))
        among = among.transpose(0, 2, 1, 3).reshape(p * dim, -1)
        with_rest = np.tensordot(weighted, self.covariance[:, x, p:], (0, 0))
        with_rest = with_rest.reshape(p * dim, -1)
        rest = np.tensordot(self.weights, self.covariance[:, z, p:], (0, 0))
        gram = np.block(
            [[among, with_rest[:, :-1]], [with_rest[:, :-1].T, rest[:, :-1]]]
        )
        target = np.concatenate([with_rest[:, -1], rest[:, -1]])
        # Solve for the change, so that the ridge keeps unidentified directions fixed.
        current = np.concatenate([directions.T.ravel(), beta])
        new = current + solve_ridged(gram, target - gram @ current, 1e-9)
        left, _, right = np.linalg.svd(new[: p * dim].reshape(dim, p).T, False)
        return left @ right, new[p * dim :]
