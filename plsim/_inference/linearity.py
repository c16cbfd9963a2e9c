"""A bootstrap test of the GLM against a link that bends.

Under the null the fitted index is not identified apart from the GLM's, so the test
looks at the GLM's own residuals. It takes the largest of three standardised signs of
a bend: a wide and a narrow smooth along the GLM's index, and the strongest
quadratic in any direction, which finds the symmetric links that the GLM cannot.
"""

from plsim._arrays import unit
from plsim._engine.problem import Problem
from plsim._inference.noise import Noise
from plsim._inference.patterns import Patterns, clipped
from plsim._inference.resampling import (
    Replications,
)
from plsim._smoothing.smoother import Smoother
from plsim._typing import Array, IntArray


def linearity_test(
    problem: Problem, blocks: IntArray | None, replications: Replications
) -> tuple[float, Array]:
    """Return the statistic and its bootstrap draws under the fitted GLM."""
    noise, regression, slopes = Noise.of_glm(problem, 0, blocks)
    index = problem.index(unit(slopes[: problem.n_index] + 1e-150))
    weights = noise.weights
    wide = 1.5 * problem.pilot_width
    smoothers = [
        Smoother(problem.windows.grid(index, problem.widths(width)), weights)
        for width in (wide, wide / 3)
    ]
    return Patterns(regression, smoothers, clipped(problem, weights), noise).test(
        replications
    )
