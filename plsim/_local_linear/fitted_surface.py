"""A finished fit of several indices: the surface, and the influence on ``beta``."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from plsim import _passes
from plsim._arrays import ridged, solve_ridged
from plsim._directions.inverse_regression import principal_axes
from plsim._local_linear.estimators.multi_index import Indices
from plsim._local_linear.influence import joint_leverage
from plsim._local_linear.problem import Problem
from plsim._smoothing.bandwidth import LINK_COST
from plsim._smoothing.surface import Surface
from plsim._typing import Array

_ANCHORS = 500


@dataclass(frozen=True)
class FittedSurface:
    """Whitened directions, the steepest first, with ``beta`` and the final surface.

    ``importance`` is each direction's share of the mean squared gradient. To first
    order the error of ``beta`` is ``influence.T @ residual``, with the residuals at
    ``width``. The surface has its own ``link_width``.
    """

    directions: Array
    importance: Array
    beta: Array
    width: float
    influence: Array
    residual: Array
    leverage: Array
    link_width: float
    link_edf: float
    anchors: Array
    planes: Array
    n_iter: int
    distance: float

    @classmethod
    def at(
        cls, problem: Problem, indices: Indices, link_width: float | None
    ) -> FittedSurface:
        """Estimate ``beta`` by partial regression, and draw the surface."""
        smoother, width = indices.smoother(problem, _ANCHORS), indices.width
        planes, inverse = smoother.planes(indices.response(problem)[:, None], width)
        gradients = smoother.blend.gradients(planes)

        # J = (I - S) [gradient (x) xC, z], where C spans what the directions do not.
        others = problem.x @ linalg.null_space(indices.directions.T)
        turns = [others * slope[:, None] for slope in gradients.T]
        detrended = smoother.detrend(
            np.column_stack([*turns, problem.z, problem.y - problem.y.mean()]), width
        )
        gram = _passes.gram(detrended, problem.weights)
        linear = slice(indices.dim * others.shape[1], len(gram) - 1)
        beta = solve_ridged(gram[linear, linear], gram[linear, -1])
        jacobian = detrended[:, :-1]
        influence = jacobian @ np.linalg.inv(ridged(gram[:-1, :-1], 1e-10))
        # MAVE does not solve the profile equations, so an outlier's residual can be too
        # large for its leverage. Use the residuals after one Gauss-Newton step.
        residual = detrended[:, -1] - influence @ gram[:-1, -1]
        leverage = joint_leverage(
            smoother.leverage(inverse, width),
            np.einsum("ij,ij->i", influence, jacobian),
            problem.counts,
        )

        response = problem.y - problem.linear_part(beta)
        link_width = link_width or smoother.choose_width(response, LINK_COST)
        planes, link_inverse = smoother.planes(response[:, None], link_width)
        strengths, axes = principal_axes(_passes.gram(gradients, problem.weights))
        strengths = np.maximum(strengths, 1e-300)
        planes[:, 1:] = axes.T @ planes[:, 1:]
        return cls(
            indices.directions @ axes,
            strengths / strengths.sum(),
            beta,
            width,
            np.ascontiguousarray(influence[:, linear]),
            residual,
            leverage,
            link_width,
            float(smoother.leverage(link_inverse, link_width).sum()),
            smoother.anchors @ axes,
            planes,
            indices.n_iter,
            indices.distance,
        )

    @property
    def surface(self) -> Surface:
        """The curve, as a function of the whitened indices."""
        return Surface(self.anchors, self.planes)
