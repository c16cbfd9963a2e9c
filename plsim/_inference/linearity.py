"""A bootstrap test of the GLM against a link that bends.

Under the null the fitted index is not identified apart from the GLM's, so the test
looks at the GLM's own residuals. It takes the largest of three standardised signs of
a bend: a wide and a narrow smooth along the GLM's index, and the strongest
quadratic in any direction, which finds the symmetric links that the GLM cannot.
"""

from dataclasses import dataclass

import numpy as np

from plsim import _kernels
from plsim._arrays import cross, inverse_root, row_blocks, unit
from plsim._engine.linear import LeastSquares
from plsim._engine.problem import Problem
from plsim._inference.resampling import Noise, Replications, batch_size
from plsim._smoothing.smoother import Smoother
from plsim._typing import Array, IntArray

# Beyond this many index columns, the quadratic is sought along the axes only.
_ALL_QUADRATICS = 30


@dataclass(frozen=True)
class Bends:
    """The three signs of a bend, in what the GLM leaves of some errors."""

    regression: LeastSquares
    smoothers: list[Smoother]
    x: Array
    noise: Noise

    def __call__(self, errors: Array) -> Array:
        """Return a row of signs for each column of working errors."""
        residuals = self.regression.residuals(errors)
        signs = [_explained(smoother, residuals) for smoother in self.smoothers]
        marks = residuals * self.regression.weights[:, None]
        return np.column_stack([*signs, _quadratic(self.x, marks)])

    def drawn(self, rng: np.random.Generator, size: int) -> Array:
        """Return the signs of new errors."""
        return self(self.noise.draw(rng, size))


def linearity_test(
    problem: Problem, blocks: IntArray | None, replications: Replications
) -> tuple[float, Array]:
    """Return the statistic and its bootstrap draws under the fitted GLM."""
    linear, p = problem.glm(), problem.n_index
    residual, weights = problem.working(linear.predictor)
    regression = problem.regression(weights)
    noise = Noise.around(problem, linear.predictor, regression.leverage(), blocks)
    index = problem.index(unit(linear.slopes[:p] + 1e-150))
    wide = 1.5 * problem.pilot_width
    smoothers = [
        Smoother(problem.windows.grid(index, problem.widths(width)), weights)
        for width in (wide, wide / 3)
    ]
    x = problem.x - np.average(problem.x, axis=0, weights=weights)
    x = np.clip(x @ inverse_root(_kernels.gram(x, weights) / weights.sum()), -3, 3)

    bends = Bends(regression, smoothers, x, noise)
    draws = replications.run(bends.drawn, batch_size(len(index)))
    pooled = np.vstack([bends(residual[:, None]), draws])
    standardised = (pooled - pooled.mean(axis=0)) / (pooled.std(axis=0) + 1e-300)
    largest = standardised.max(axis=1)
    return float(largest[0]), largest[1:]


def _explained(smoother: Smoother, residuals: Array) -> Array:
    """Return the root of the sum of squares of each column's smooth."""
    return np.sqrt(_kernels.column_sums(smoother.trend(residuals) ** 2, smoother.mass))


def _quadratic(x: Array, marks: Array) -> Array:
    """Return the largest absolute eigenvalue of ``x' diag(marks) x``, by column."""
    p = x.shape[1]
    if p > _ALL_QUADRATICS:
        return np.abs(cross(x**2, marks)).max(axis=0)
    first, second = np.tril_indices(p)
    hessians = np.zeros((marks.shape[1], p, p))
    for rows in row_blocks(len(x), 16):
        hessians[:, first, second] += cross(
            marks[rows], x[rows, first] * x[rows, second]
        )
    return np.abs(np.linalg.eigvalsh(hessians)).max(axis=1)
