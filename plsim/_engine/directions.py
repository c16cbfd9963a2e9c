"""Guesses at the index that need no iteration, and no monotone link."""

from collections.abc import Iterator
from functools import cache
from itertools import combinations, islice, product
from math import gcd
from typing import Any

import numpy as np

from plsim import _kernels
from plsim._arrays import inverse_root, unit, weighted_mean
from plsim._engine.problem import Problem
from plsim._smoothing.anchors import LocalMoments
from plsim._typing import Array

_LATTICE_SIZE = 150
_ANCHORS = 40


def directions(problem: Problem, beta: Array) -> Iterator[Array]:
    """Yield each guess, for a least-squares problem with linear part ``beta``."""
    p, x, weights = problem.n_index, problem.x, problem.weights
    response = problem.y - problem.linear_part(beta)
    response -= weighted_mean(response, weights)
    yield best_simple_direction(x, response, weights)
    yield local_moments(problem).gradient_directions(beta)[:, 0]

    # Principal Hessian directions (Li 1992), of the residuals from a plane.
    gram = _kernels.gram(np.column_stack([x, response]), weights)
    root = inverse_root(gram[:p, :p] + 1e-6 * weights.sum() * np.eye(p))
    residual = response - problem.index(root @ root @ gram[:p, p])
    hessian = root @ _kernels.gram(x, weights * residual) @ root
    yield from (root @ np.linalg.eigh(hessian)[1][:, [0, -1]]).T


def best_simple_direction(x: Array, response: Array, weights: Array) -> Array:
    """Return the whole-number direction along which a step function fits best."""
    lattice = _lattice(x.shape[1])
    explained = np.zeros(lattice.shape[1])
    chunk = max(1, 2_000_000 // len(x))
    for first in range(0, len(explained), chunk):
        some = slice(first, first + chunk)
        projections = x @ lattice[:, some]
        explained[some] = _kernels.slice_fits(projections, response, weights, 14, 2.1)
    return lattice[:, explained.argmax()]


def local_moments(problem: Problem, n_anchors: int = _ANCHORS) -> LocalMoments:
    """Return the moments in balls that each hold about a quarter of the rows."""
    p, x = problem.n_index, np.ascontiguousarray(problem.x)
    rows, counts = problem.spread_rows(n_anchors)
    # Mean and standard deviation of the squared distance to a white normal row.
    own = (x[rows] ** 2).sum(axis=1)
    radius = np.sqrt(own + p - 0.6 * np.sqrt(2 * p + 4 * own))
    columns = np.column_stack([problem.columns, problem.y])
    gram = _kernels.anchor_moments(x, x[rows], radius, columns, problem.weights)
    return LocalMoments.from_gram(gram, counts * gram[:, 0, 0] ** 0.5, p)


@cache
def _lattice(p: int) -> Array:
    """Return the simplest whole-number directions, closed under swaps and signs."""
    found: list[Any] = list(np.eye(p))
    for nonzero, top in ((2, 1), (3, 1), (2, 2), (4, 1), (3, 2), (2, 3), (2, 4)):
        steps = [step for step in range(-top, top + 1) if step]
        shell = (
            np.bincount(places, values, p)
            for places in combinations(range(p), nonzero)
            for values in product(steps, repeat=nonzero)
            if values[0] > 0 and max(map(abs, values)) == top and gcd(*values) == 1
        )
        more = list(islice(shell, _LATTICE_SIZE))
        if len(found) + len(more) > _LATTICE_SIZE:
            break
        found += more
    return np.column_stack([unit(direction) for direction in found])
