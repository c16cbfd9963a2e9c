"""Several indices, by minimum average variance estimation (Xia, Tong, Li and Zhu 2002).

The model is ``g(B'x) + beta'z``, Remark 5 of Wang, Xue, Zhu and Chong (2010). ``B``
has orthonormal columns on the whitened ``x``, so the indices are uncorrelated, have
unit variance, and can share one round window.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from plsim import _kernels, _passes
from plsim._directions.guesses import local_moments
from plsim._local_linear.first_fit import first_fit
from plsim._local_linear.problem import Problem, deal_folds
from plsim._local_linear.solve import Settings
from plsim._smoothing.anchors import LocalMoments
from plsim._smoothing.bandwidth import LINK_COST
from plsim._smoothing.grid import NEIGHBOURS, pilot_width
from plsim._smoothing.surface import SurfaceSmoother, covering_rows, sparse_radius
from plsim._typing import Array

SEARCH_ROWS = 5000  # starts and dimensions are compared on at most this many
_ROUGH_ANCHORS, _ANCHORS = 100, 400
_ROUGH_TOL, _ROUGH_STEPS = 0.3, 8
_TURNS = 3  # alternations with each set of kernel weights, which cost far more


@dataclass(frozen=True)
class Indices:
    """Directions and ``beta`` at a width. ``distance`` is the last step's length."""

    directions: Array
    beta: Array
    width: float
    n_iter: int = 0
    distance: float = np.inf

    @property
    def dim(self) -> int:
        """The number of indices."""
        return self.directions.shape[1]

    def smoother(self, problem: Problem, n_anchors: int) -> SurfaceSmoother:
        """Return the smoother over these indices."""
        points = problem.x @ self.directions
        rows = covering_rows(points, problem.spread_rows(n_anchors)[0], n_anchors // 4)
        return SurfaceSmoother(points, problem.weights, rows)

    def response(self, problem: Problem) -> Array:
        """Return the response less the linear part."""
        return problem.y - problem.linear_part(self.beta)


def rows_needed(n_index: int, n_linear: int, dim: int) -> int:
    """Return the fewest rows that leave room for the coefficients and a surface."""
    return dim * (n_index - dim) + n_linear + 2 * NEIGHBOURS * dim


def estimate(
    problem: Problem, dim: int | None, width: float | None, maxiter: int, tol: float
) -> tuple[Indices, Array | None]:
    """Return the indices, and the cross-validation's table if it chose ``dim``."""
    sample = problem.subsample(SEARCH_ROWS)
    if dim is None:
        start, table = cross_validate(sample, width)
    else:
        candidates = grow(sample, width)
        start, table = next(found for found in candidates if found.dim == dim), None
    if width is None:
        start = _tuned(problem, start, _ANCHORS)
    return refine(problem, start, _ANCHORS, maxiter, tol), table


def refine(
    problem: Problem,
    start: Indices,
    n_anchors: int = _ROUGH_ANCHORS,
    maxiter: int = _ROUGH_STEPS,
    tol: float = _ROUGH_TOL,
) -> Indices:
    """Minimise the average variance, with kernel weights in the current indices."""
    rows, counts = problem.spread_rows(n_anchors)
    columns = np.column_stack([problem.columns, problem.y - problem.y.mean()])
    directions, beta, n_iter, distance = start.directions, start.beta, 0, np.inf
    while n_iter < maxiter and distance > tol:
        points = problem.x @ directions
        radius = np.maximum(start.width, sparse_radius(points, points[rows]))
        gram = _kernels.anchor_moments(
            points, points[rows], radius, columns, problem.weights
        )
        # Downweight anchors in sparse regions, where widened windows are biased.
        resolved = np.minimum(1.5 * np.median(radius) / radius, 1.0) ** 4
        moments = LocalMoments.from_gram(gram, counts * resolved, problem.n_index)
        before = directions, beta
        for _ in range(_TURNS):
            directions, beta = moments.mave_step(directions, beta)
        distance = np.sqrt(problem.nobs * moments.gain(before, (directions, beta)))
        n_iter += 1
    return Indices(directions, beta, start.width, n_iter, float(distance))


def grow(problem: Problem, width: float | None) -> Iterator[Indices]:
    """Yield rough fits of one index, two, and so on, each from several starts."""
    single = first_fit(problem, Settings())
    everywhere = local_moments(problem, _ROUGH_ANCHORS)
    best = Indices(single.theta[:, None], single.beta, float(single.width[0]))
    for dim in range(1, problem.n_index + 1):
        radius = width or pilot_width(problem.nobs, dim)
        starts = [_multivariate(everywhere, dim, best.beta)]
        starts += [best.directions] if dim == 1 else _extensions(problem, best)
        optima = [refine(problem, Indices(b, best.beta, radius)) for b in starts]
        best = min(optima, key=lambda found: _score(problem, found))
        if width is None:
            best = refine(problem, _tuned(problem, best, _ROUGH_ANCHORS))
        yield best


def cross_validate(problem: Problem, width: float | None) -> tuple[Indices, Array]:
    """Add indices while each lowers the error of prediction by a standard error.

    The table has a row for each dimension tried: the mean squared error, and the
    standard error of its fall from the row before.
    """
    p, q, folds = problem.n_index, problem.z.shape[1], deal_folds(problem) > 0
    training_rows = (~folds).sum(axis=1).min()
    candidates = grow(problem, width)
    best = next(candidates)
    losses = _held_out_losses(problem, best, folds, width)
    table = [(losses.mean(), np.nan)]
    while best.dim < p and rows_needed(p, q, best.dim + 1) <= training_rows:
        larger = next(candidates)
        gains = losses - _held_out_losses(problem, larger, folds, width)
        losses, error = losses - gains, gains.std() / np.sqrt(len(gains))
        table.append((losses.mean(), error))
        # The second term keeps a perfect fit from chasing rounding errors.
        if gains.mean() <= error + 1e-12 * problem.y.var():
            break
        best = larger
    return best, np.array(table)


def _held_out_losses(
    problem: Problem, indices: Indices, folds: np.ndarray, width: float | None
) -> Array:
    """Return each row's squared error when its fold is left out of the whole fit."""
    if width is None:
        smoother = indices.smoother(problem, _ROUGH_ANCHORS)
        width = smoother.choose_width(indices.response(problem), LINK_COST)
    errors = np.empty(len(problem.y))
    for held_out in folds:
        training = problem.repeated(1.0 - held_out)
        found = refine(training, indices)
        smoother = found.smoother(training, _ROUGH_ANCHORS)
        surface = smoother.surface(found.response(training), width)
        heights = surface(problem.x[held_out] @ found.directions)
        errors[held_out] = found.response(problem)[held_out] - heights
    return errors**2


def _multivariate(moments: LocalMoments, dim: int, beta: Array) -> Array:
    """Return the directions that kernel weights in all of ``x`` lead to."""
    directions = moments.gradient_directions(beta)[:, :dim]
    for _ in range(5):
        directions, beta = moments.mave_step(directions, beta)
    return directions


def _extensions(problem: Problem, smaller: Indices) -> list[Array]:
    """Return two starts with one more index, both from moments of the residuals.

    The first adds the direction of their steepest slope, which may change sign along
    the known indices, as an interaction's does. The second adds a principal Hessian
    direction (Li 1992).
    """
    smoother = smaller.smoother(problem, _ROUGH_ANCHORS)
    residual = smoother.detrend(smaller.response(problem)[:, None], smaller.width)[:, 0]
    others = linalg.null_space(smaller.directions.T)
    columns = np.column_stack([residual**0, smoother.points, problem.x @ others])
    # Downweight outlying rows, which would dominate these third moments.
    distance = np.einsum("ij,ij->i", problem.x, problem.x) / problem.n_index
    moments = _passes.gram(columns, residual / np.maximum(distance / 3, 1.0) ** 2)
    known = smaller.dim + 1
    blocks = moments[known:, :known], moments[known:, known:]
    leading = (np.linalg.svd(block)[0][:, 0] for block in blocks)
    return [np.column_stack([smaller.directions, others @ new]) for new in leading]


def _score(problem: Problem, indices: Indices) -> float:
    smoother = indices.smoother(problem, _ROUGH_ANCHORS)
    return smoother.criterion(indices.response(problem), indices.width, LINK_COST)


def _tuned(problem: Problem, indices: Indices, n_anchors: int) -> Indices:
    """Choose the width by BIC, up to the pilot width."""
    smoother = indices.smoother(problem, n_anchors)
    cost, widest = np.log(problem.nobs), pilot_width(problem.nobs, indices.dim)
    width = smoother.choose_width(indices.response(problem), cost, widest)
    return replace(indices, width=width)
