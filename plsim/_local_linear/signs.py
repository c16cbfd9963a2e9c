"""The alternatives against which a straight curve and a flat one are tested.

Under either null the fitted index is not identified, and has overfitted the noise. So
the tests smooth the null model's residuals along indices that are free of that bias.
"""

from collections.abc import Iterator

import numpy as np

from plsim._arrays import unit
from plsim._inference.patterns import Signs, clipped
from plsim._local_linear.problem import Problem
from plsim._local_linear.starts import search
from plsim._smoothing.smoother import Smoother
from plsim._typing import Array, IntArray

_FEWEST_ROWS = 20  # in each group of each half, beside the columns


def signs_of_bend(problem: Problem, slopes: Array, weights: Array) -> Signs:
    """Return a wide and a narrow smoother along the linear fit's index.

    `Signs` adds a quadratic, which detects the symmetric curves that this index misses.
    """
    index, wide = problem.index(unit(slopes + 1e-150)), 1.5 * problem.pilot_width
    smoothers = [
        Smoother(problem.windows.grid(index, problem.widths(width)), weights)
        for width in (wide, wide / 3)
    ]
    return Signs(smoothers, clipped(problem, weights), weights)


def signs_of_slope(
    problem: Problem, weights: Array, blocks: IntArray | None, rng: np.random.Generator
) -> Signs:
    """Return a smoother for each half of the rows, along the other half's index.

    They detect oscillating curves, and the polynomials of `Signs` most others.
    """
    width = problem.widths(problem.pilot_width * 2 / 3)
    smoothers = [
        Smoother(
            problem.windows.holding_out(seen).grid(problem.index(theta), width),
            weights * (1 - seen),
        )
        for theta, seen in _indices(problem, blocks, rng)
    ]
    return Signs(smoothers, clipped(problem, weights), weights, trend=True)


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
        labels = problem.absorbed.levels[:, -1]  # keep the halves independent
    half = (rng.permutation(labels.max() + 1) % 2)[labels] * 1.0
    halves, members = (half, 1 - half), problem.windows.members()
    fewest = min(seen[rows].sum() for seen in halves for rows in members)
    if fewest >= _FEWEST_ROWS + problem.columns.shape[1]:
        for seen in halves:
            yield search(problem.repeated(seen))[0].theta, seen
