"""Shapes of curves and signs of indices, as linear inequalities on a step.

An index and its mirror image fit alike. Its *orientation*, one or minus one, says which
of them the user's constraints are about.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize

from plsim._arrays import equilibrated, ridged, unit
from plsim._linear.coordinates import Axis
from plsim._splines.basis import Basis
from plsim._splines.jacobian import root_of
from plsim._splines.penalised import STRAIGHT_PENALTY, Penalised, invert
from plsim._typing import Array, BoolArray, IntArray

# A curve keeps this slope, in errors of one observation. On a flat one the index could
# not move, and the tests that release the constraints would leave its columns out.
_LEAST_SLOPE = 1e-7
_STIFFNESS = 100  # times the information that there is across a boundary


@dataclass(frozen=True)
class Inequalities:
    """``values + matrix @ step >= 0``, for a step in the free parameters.

    Each row belongs to one of the ``curves``. It is about the sign of one of that
    curve's ``columns``, or else about its shape, and then that is -1.
    """

    matrix: Array
    values: Array
    curves: IntArray
    columns: IntArray

    @classmethod
    def of(cls, fit: Penalised, orientations: Sequence[int]) -> Inequalities:
        """Return those at a fit, given each curve's orientation."""
        model, point = fit.model, fit.point
        least = _least_slope(fit)
        parts = [(np.zeros((0, model.size)), np.zeros(0), 0, np.zeros(0, np.intp))]
        for k, (basis, side) in enumerate(zip(model.bases, orientations, strict=True)):
            if len(columns := np.flatnonzero(basis.axis.term.signs)):
                rows = sign_rows(basis.axis, side)
                parts.append(
                    (
                        rows @ point.to_raw[: len(fit.theta)],
                        rows @ fit.theta,
                        k,
                        columns,
                    )
                )
            for is_slope, own in _shape_rows(basis, side):
                rows = np.zeros((len(own), model.size))
                rows[:, model.spans[k]] = own
                rows *= fit.diagonal < STRAIGHT_PENALTY
                rows = rows[rows.any(axis=1)]
                values = rows @ point.free - least * is_slope
                parts.append((rows, values, k, np.full(len(rows), -1)))
        matrices, sizes, curves, places = zip(*parts, strict=True)
        owners = np.repeat(curves, list(map(len, sizes)))
        return cls(
            np.vstack(matrices), np.concatenate(sizes), owners, np.concatenate(places)
        )

    def nearest(self, step: Array, inverse: Array) -> tuple[Array, BoolArray]:
        """Return the feasible step nearest to one, and the rows that bind there.

        The distance is that of the information whose ``inverse`` is given.
        """
        gaps = self.values + self.matrix @ step
        if (gaps >= 0).all():
            return step, gaps < 0
        root = root_of(inverse)
        change, binding = least_distance(self.matrix @ root, -gaps)
        return step + root @ change, binding


def _least_slope(fit: Penalised) -> float:
    error = np.sqrt(fit.scale * fit.sample.weights.sum() / fit.weights.sum())
    return float(_LEAST_SLOPE * error)


def is_held_flat(fit: Penalised, k: int) -> bool:
    """Say whether a curve has little but the slope that a monotone one must keep."""
    slopes = fit.point.spline(k)(*fit.point.along(k), 1)
    return bool(np.abs(slopes).max() < 100 * _least_slope(fit))


def least_distance(matrix: Array, bounds: Array) -> tuple[Array, BoolArray]:
    """Return the shortest ``x`` with ``matrix @ x >= bounds``, and the rows that bind.

    This is Lawson and Hanson's (1974) reduction to non-negative least squares.
    """
    lengths = np.linalg.norm(matrix, axis=1) + 1e-300
    size = (bounds / lengths).max()
    stacked = np.vstack([matrix.T, np.maximum(bounds / size, -1e8 * lengths)]) / lengths
    target = np.eye(len(stacked))[-1]
    weights = optimize.nnls(stacked, target, maxiter=100 * len(bounds))[0]
    residual = stacked @ weights - target
    return residual[:-1] * size / max(-residual[-1], 1e-300), weights > 0


def sign_rows(axis: Axis, side: int) -> Array:
    """Return the rows of unit length that the signs keep positive, on ``theta``."""
    signs = np.array(axis.term.signs)
    rows = (side * signs[:, None] * axis.raw)[signs != 0]
    rows /= np.abs(rows).max(axis=1, keepdims=True)
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


def with_signs(theta: Array, axis: Axis, side: int) -> Array:
    """Move an index to the nearest one that has its signs."""
    if not any(axis.term.signs) or ((rows := sign_rows(axis, side)) @ theta >= 0).all():
        return theta
    theta, rows = theta.copy(), rows[:, axis.part]
    own = theta[axis.part]
    nearest: Array = own + least_distance(rows, -rows @ own)[0]
    if nearest @ nearest < 1e-12:
        # It points away from all of them, so take their middle.
        nearest = least_distance(rows, np.ones(len(rows)))[0]
    theta[axis.part] = unit(nearest)
    return theta


def _shape_rows(basis: Basis, side: int) -> Iterator[tuple[bool, Array]]:
    """Yield what each shape keeps positive, on the basis, and whether those are slopes.

    Between two knots the second derivative is linear. The first is a quadratic, which
    lies within its three Bernstein coefficients. So a shape holds everywhere.
    """
    term, gaps = basis.axis.term, np.diff(basis.knots)[:, None]
    values = basis.to_values.reshape(term.n_groups, len(basis.knots), 2, -1)
    heights, second = values[:, :, 0], values[:, :, 1]
    left, right, rises = second[:, :-1], second[:, 1:], np.diff(heights, axis=1) / gaps
    for shape in term.shape:
        if is_slope := shape in ("increasing", "decreasing"):
            last = rises + gaps * (left + 2 * right) / 6
            own = (
                rises - gaps * (2 * left + right) / 6,
                rises + gaps * (left - right) / 6,
            )
            rows = side * np.hstack([*own, last[:, -1:]])
        else:
            rows = second[:, 1:-1]
        sign = 1 if shape in ("increasing", "convex") else -1
        yield is_slope, sign * rows.reshape(-1, values.shape[-1])


def feasible(fit: Penalised, step: Array, inverse: Array) -> Array:
    """Bring a step within any constraints that the fit's model imposes."""
    if (orientations := fit.model.orientations) is None:
        return step
    return Inequalities.of(fit, orientations).nearest(step, inverse)[0]


def newton_step(fit: Penalised, information: Array) -> Array:
    """Return the `feasible` step under an information, which must be a minimum's.

    Where constraints bind, it need only be so along their boundaries.
    """
    try:
        step = _solved(information, fit.score)
    except np.linalg.LinAlgError:
        if fit.model.orientations is None:
            raise
        # A penalty on the distance from them adds curvature across, and none along.
        rows, inverse = Inequalities.of(fit, fit.model.orientations), fit.inverse
        if not (binds := rows.nearest(inverse @ fit.score, inverse)[1]).any():
            raise
        across = rows.matrix[binds]
        pull = _STIFFNESS * across.T @ invert(across @ inverse @ across.T)
        information = information + pull @ across
        step = _solved(information, fit.score - pull @ rows.values[binds])
    return (
        step
        if fit.model.orientations is None
        else feasible(fit, step, invert(information))
    )


def _solved(information: Array, score: Array) -> Array:
    matrix, scales = equilibrated(ridged(information))
    return linalg.cho_solve(linalg.cho_factor(matrix), score / scales) / scales
