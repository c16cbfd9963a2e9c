"""Guesses at the index that need no iteration, and no monotone curve."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from plsim import _kernels, _passes
from plsim._arrays import add_over_rows, inverse_root, weighted_mean
from plsim._linear.sample import Sample
from plsim._smoothing.anchors import LocalMoments
from plsim._typing import Array

SAME_DIRECTION, DISTINCT_DIRECTION = 0.99, 0.9  # cosines
# A difference in Schwarz's criterion below six is not strong evidence (Kass and
# Raftery 1995).
TIED = 6
# Screening scores this many directions, then perturbs each of the best several times.
_N_SCREENED, _NUDGES, _NUDGE_SIZES = 2000, 12, (0.45, 0.35, 0.25)
# Screening projects each row thousands of times. This many rows detect an oscillating
# curve that explains 0.2% of the variance.
MOST_SCREENED_ROWS = 100_000
# Slices 0.3 standard deviations wide resolve an oscillation, and still hold many rows.
_SLICES, _OUTER_SLICE = 14, 2.1
_ANCHORS = 40


def directions(sample: Sample, beta: Array) -> Iterator[Array]:
    """Yield each guess, for a least-squares sample with linear part ``beta``."""
    p, x, weights = sample.n_index, sample.x, sample.weights
    response = _response(sample, beta)
    yield best_axis(x, response, weights)
    some = sample.subsample(MOST_SCREENED_ROWS)
    moments = _moments(some, np.column_stack([some.x, _response(some, beta)]), _ANCHORS)
    yield moments.gradient_directions(np.zeros(0))[:, 0]

    # Principal Hessian directions (Li 1992), of the residuals from a plane.
    gram = _passes.gram(np.column_stack([x, response]), weights)
    root = inverse_root(gram[:p, :p] + 1e-6 * weights.sum() * np.eye(p))
    residual = response - sample.index(root @ root @ gram[:p, p])
    hessian = root @ _passes.gram(x, weights * residual) @ root
    yield from (root @ np.linalg.eigh(hessian)[1][:, [0, -1]]).T


def best_axis(x: Array, response: Array, weights: Array) -> Array:
    """Return the single column along which a step function fits best."""
    axes = np.eye(x.shape[1])
    return axes[_explained(x, axes, response, weights).argmax()]


def screened_directions(sample: Sample, beta: Array) -> Array:
    """Return the best few of many directions, for curves that the other guesses miss.

    The candidates are differences between rows, so the result is equivariant under a
    rotation of the columns. The best are refined by ever smaller perturbations.
    """
    sample = sample.subsample(MOST_SCREENED_ROWS)
    x, p = sample.x, sample.n_index
    response = _response(sample, beta)
    explained = partial(_explained, x, response=response, weights=sample.weights)
    count = min(_N_SCREENED, 2 ** (p + 5))  # few columns leave few directions
    rows = x[sample.ranked_rows(min(round(sample.effective_nobs), 200))]
    lag, first = np.divmod(np.arange(count), len(rows))
    scattered = _unit_rows(rows[first] - rows[(first + lag + 1) % len(rows)])

    order = np.argsort(-explained(scattered))
    best = scattered[order[: count // (2 * _NUDGES)]]
    best[-1] = _first_across(scattered[order], best[0])
    for stage, size in enumerate(_NUDGE_SIZES, 1):
        nudges = np.roll(scattered, stage * count // 4, axis=0)[: len(best) * _NUDGES]
        nudges = nudges.reshape(len(best), _NUDGES, p)
        nudges[:, 0] = 0
        trials = _unit_rows(best[:, None] + size * nudges)
        fits = explained(trials.reshape(-1, p)).reshape(len(best), _NUDGES)
        best = trials[np.arange(len(best)), fits.argmax(axis=1)]
    best = best[np.argsort(-fits.max(axis=1))]
    return np.unique([*best[:2], _first_across(best, best[0])], axis=0)


def most_explained(sample: Sample, beta: Array, candidates: list[Array]) -> float:
    """Return the sum of squares that steps explain along the best candidate."""
    parts = _response(sample, beta), sample.weights
    return float(_explained(sample.x, _unit_rows(np.array(candidates)), *parts).max())


def _first_across(candidates: Array, direction: Array) -> Array:
    """Return the first candidate that is over 45 degrees from a direction, if any."""
    return candidates[((candidates @ direction) ** 2 < 0.5).argmax()]


def _response(sample: Sample, beta: Array) -> Array:
    response = sample.y - sample.linear_part(beta)
    return response - weighted_mean(response, sample.weights)


def _unit_rows(vectors: Array) -> Array:
    return vectors / (np.linalg.norm(vectors, axis=-1, keepdims=True) + 1e-300)


def _explained(x: Array, candidates: Array, response: Array, weights: Array) -> Array:
    """Return the sum of squares that a step function explains along each candidate."""

    def sums(rows: slice) -> Array:
        parts = response[rows], weights[rows], _SLICES, _OUTER_SLICE
        return np.concatenate(
            [
                _kernels.slice_sums(x[rows] @ candidates[j : j + 64].T, *parts)
                for j in range(0, len(candidates), 64)
            ]
        )

    mass, total = add_over_rows(sums, len(x)).T
    return (total**2 / np.where(mass > 0, mass, np.inf)).sum(axis=0)


def local_moments(sample: Sample, n_anchors: int) -> LocalMoments:
    """Return the moments in balls that each hold about a quarter of the rows."""
    return _moments(sample, np.column_stack([sample.columns, sample.y]), n_anchors)


def _moments(sample: Sample, columns: Array, n_anchors: int) -> LocalMoments:
    p, x = sample.n_index, np.ascontiguousarray(sample.x)
    rows, counts = sample.spread_rows(n_anchors)
    # The squared distance to a standard normal row: its mean, less 0.6 deviations.
    own = (x[rows] ** 2).sum(axis=1)
    radius = np.sqrt(own + p - 0.6 * np.sqrt(2 * p + 4 * own))
    gram = _kernels.anchor_moments(x, x[rows], radius, columns, sample.weights)
    return LocalMoments.from_gram(gram, counts * gram[:, 0, 0] ** 0.5, p)
