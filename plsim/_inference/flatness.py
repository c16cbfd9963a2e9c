"""A bootstrap test of a flat link, against any index and any link.

Under the null no index is identified, so the fitted one, which has followed the noise,
cannot be used. The test looks at the residuals of the model without the index. A plane
and a quadratic find most links. For wavy ones, an index is sought in one half of the
rows, and the other half is smoothed along it.
"""

from collections.abc import Iterator

import numpy as np

from plsim._engine.problem import Problem
from plsim._engine.starts import search
from plsim._inference.noise import Noise
from plsim._inference.patterns import Patterns, clipped
from plsim._inference.resampling import Replications
from plsim._smoothing.smoother import Smoother
from plsim._typing import Array, IntArray

_FEWEST_ROWS = 20  # in each group of each half, beside the columns


def flatness_test(
    problem: Problem, blocks: IntArray | None, replications: Replications
) -> tuple[float, Array]:
    """Return the statistic and its bootstrap draws under the model without an index."""
    noise, regression, _ = Noise.of_glm(problem, problem.n_index, blocks)
    weights = noise.weights
    width = problem.widths(problem.pilot_width * 2 / 3)
    smoothers = [
        Smoother(
            problem.windows.holding_out(seen).grid(problem.index(theta), width),
            weights * (1 - seen),
        )
        for theta, seen in _indices(problem, noise.blocks, replications.rng)
    ]
    patterns = Patterns(
        regression, smoothers, clipped(problem, weights), noise, trend=True
    )
    return patterns.test(replications)


def _indices(
    problem: Problem, blocks: IntArray | None, rng: np.random.Generator
) -> Iterator[tuple[Array, Array]]:
    """Yield indices, each with a one for the rows that were used to find it."""
    n = len(problem.y)
    if problem.n_index == 1:
        yield np.ones(1), np.zeros(n)
        return
    labels = np.arange(n) if blocks is None else blocks
    if blocks is None and problem.absorbed is not None:
        labels = problem.absorbed.levels[:, -1]  # a shared effect would join the halves
    half = (rng.permutation(labels.max() + 1) % 2)[labels] * 1.0
    halves, members = (half, 1 - half), problem.windows.members()
    fewest = min(seen[rows].sum() for seen in halves for rows in members)
    if fewest >= _FEWEST_ROWS + problem.columns.shape[1]:
        for seen in halves:
            yield search(problem.repeated(seen))[0].theta, seen
