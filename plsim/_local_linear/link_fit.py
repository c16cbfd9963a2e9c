"""The curve that fits best at given coefficients, and its derivative in them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from plsim import _passes
from plsim._arrays import sum_of_squares, weighted_mean
from plsim._inference.shared_information import MatrixFreeProfile
from plsim._linear.absorbed import Absorbed
from plsim._linear.controls import FirstStageError
from plsim._local_linear.absorbing import AbsorbingSmoother, smoother_of
from plsim._local_linear.influence import Leverage
from plsim._local_linear.jacobian import DenseJacobian, Jacobian, SparseJacobian
from plsim._local_linear.problem import Problem, deal_folds
from plsim._smoothing.bandwidth import TOP_WIDTH
from plsim._smoothing.curve import Curve
from plsim._smoothing.scatter import Scatter
from plsim._smoothing.smoother import Smoother
from plsim._typing import Array

_MAX_SWEEPS = 60


@dataclass(frozen=True)
class LinkFit(MatrixFreeProfile):
    """Coefficients, with the curve and any fixed ``effects`` fitted to them.

    ``residual`` and ``weights`` are the working ones at `predictor`. ``rival`` is
    another index that the search found as good, handed on to each refit. Local
    scoring leaves the predictor in ``scored``, and in ``drift`` how far its last sweep
    moved the curve, in standard errors.
    """

    problem: Problem
    theta: Array
    beta: Array
    width: Array
    smoother: Smoother
    curve: Curve
    effects: Array | None
    residual: Array
    weights: Array
    rival: Array | None = None
    scored: Array | None = None
    drift: float = 0.0

    @property
    def index(self) -> Array:
        """The index of each row, recovered by interpolating the knots."""
        return self.smoother.grid.at_rows(self.smoother.grid.knots)

    @cached_property
    def predictor(self) -> Array:
        """The linear predictor. Least squares computes it only on demand."""
        return self.problem.y - self.residual if self.scored is None else self.scored

    @property
    def equation_weights(self) -> Array:
        """The working weights as they enter the equations for the coefficients."""
        if self.weights is self.problem.weights:
            return self.problem.equation_weights
        return self.problem.trimmed(self.weights)

    @cached_property
    def deviance(self) -> float:
        """The deviance of the rows, with their trimming weights."""
        problem = self.problem
        if problem.likelihood.is_least_squares:
            return sum_of_squares(self.residual, self.equation_weights)
        weights = problem.equation_weights
        return problem.likelihood.deviance(self.predictor, weights)

    @cached_property
    def scale(self) -> float:
        problem = self.problem
        if problem.likelihood.fixed_scale is not None:
            return problem.likelihood.fixed_scale
        # A perfect fit leaves rounding errors, which no iteration can shrink.
        if self.scored is None:
            size = problem.squares
        else:
            size = sum_of_squares(self.scored, self.weights)
        return max(self.deviance, 1e-19 * size + 1e-300) / problem.nobs

    @cached_property
    def slope(self) -> Array:
        """The slope of the curve at each row."""
        return self.smoother.grid.at_rows(self.curve.slope)

    def gradient(self) -> Array:
        """Return ``[slope * x, z]``, the derivative with the curve held fixed."""
        gradient = self.problem.columns.copy()
        gradient[:, : self.problem.n_index] *= self.slope[:, None]
        return gradient

    def trimmed(self, columns: Array) -> Array:
        """Multiply the rows of a matrix by their trimming weights."""
        trimming = self.problem.trimming
        return columns if trimming is None else columns * trimming[:, None]

    @cached_property
    def gradient_sums(self) -> Array:
        """The table of the weighted sums of ``[slope * x, z]``."""
        grid, problem, absorbed = self.smoother.grid, self.problem, self._absorbed
        if absorbed is not None and absorbed.slopes is not None:
            return self.smoother.sums(self.gradient())
        return _passes.bin_gradient(
            grid.slot,
            grid.share,
            problem.columns,
            problem.n_index,
            self.curve.slope,
            self.smoother.weights,
            None if absorbed is None else absorbed.levels,
            absorbed.n_levels if absorbed else 0,
        )

    @cached_property
    def trend(self) -> Array:
        """The table of ``S [slope * x, z]``."""
        return self.smoother.solve(self.gradient_sums, rough=True)

    @property
    def jacobian(self) -> Jacobian | DenseJacobian:
        """``J = (I - S) [slope * x, z]``, the derivative as the curve adapts."""
        return self.gradient_less(self.trend)

    def gradient_less(self, trend: Array) -> Jacobian | DenseJacobian:
        """Return the `gradient`, less what a table fits to the rows."""
        problem, absorbed = self.problem, self._absorbed
        if absorbed is not None and absorbed.slopes is not None:
            return DenseJacobian(self.gradient() - self.smoother.at_rows(trend))
        kind = SparseJacobian if absorbed is None and problem.sparse else Jacobian
        grid = self.smoother.grid
        slope = self.curve.slope
        levels = None if absorbed is None else absorbed.levels
        return kind(grid, problem.columns, problem.n_index, slope, trend, levels)

    @property
    def _absorbed(self) -> Absorbed | None:
        """The fixed effects, unless there are none or they are held."""
        return (
            self.problem.absorbed
            if isinstance(self.smoother, AbsorbingSmoother)
            else None
        )

    @property
    def observed(self) -> LinkFit:
        """The fit whose weights give the likelihood's observed information."""
        if self.scored is None:
            return self
        ratio = self.problem.likelihood.observed_information(
            self.scored, self.residual, self.problem.weights
        )
        if ratio is None:
            return self
        weights, grid = self.weights * ratio, self.smoother.grid
        smoother = (
            smoother_of(self.problem, grid, weights)
            if self._absorbed
            else Smoother(grid, weights)
        )
        return replace(
            self, smoother=smoother, weights=weights, residual=self.residual / ratio
        )

    @cached_property
    def normal_equations(self) -> tuple[Array, Array]:
        gram = self.jacobian.gram(self.residual, self.equation_weights)
        return gram[:-1, :-1], gram[:-1, -1]

    def jacobian_times(self, direction: Array) -> Array:
        parts = np.split(direction, [len(self.theta)])
        index, linear = _passes.combine_parts(self.problem.columns, *parts)
        return self.smoother.detrend(self.slope * index + linear)

    def jacobian_sums(self, column: Array) -> Array:
        problem = self.problem
        scores = self.weights * self.smoother.detrend_adjoint(problem.trimmed(column))
        sums = _passes.column_sums(problem.columns, self.slope * scores)
        sums[problem.n_index :] = np.einsum("i,ij", scores, problem.z)
        return sums

    def partial_residual(self) -> Array:
        """Return the working response less the linear part and any fixed effects."""
        response = self.smoother.grid.at_rows(self.curve.value)
        response += self.residual
        return response

    @cached_property
    def scatters(self) -> list[Scatter]:
        """The partial residuals against the index, for each group."""
        problem = self.problem
        whole = Scatter(
            self.index,
            self.partial_residual(),
            self.equation_weights,
            problem.counts,
            problem.windows,
            problem.dependence,
            problem.columns,
            problem.n_index,
            problem.n_params,
            partial(deal_folds, problem),
            problem.n_absorbed,
            problem.linear_fit if problem.absorbed or problem.sparse else None,
        )
        return list(whole.by_group())

    def release_scatters(self) -> None:
        """Free the `scatters`, which hold several values for each row."""
        vars(self).pop("scatters", None)

    def restarted(self, problem: Problem, rival: Array | None) -> LinkFit:
        """Return the fit as a start for the untrimmed problem, with its `scatters`."""
        start = replace(self, problem=problem, rival=rival)
        vars(start)["scatters"] = self.scatters
        return start

    def __getstate__(self) -> dict[str, Any]:
        # Fits are sent to worker processes, and the cached scatters hold closures.
        return {key: value for key, value in vars(self).items() if key != "scatters"}

    @property
    def sample(self) -> Problem:
        return self.problem

    @property
    def parts(self) -> list[slice]:
        return [slice(0, len(self.theta))]

    @property
    def window(self) -> float:
        return np.inf if self.width.min() > TOP_WIDTH else self.width.min()

    def at(self, theta: Array, beta: Array, settle: float) -> LinkFit:
        return fit_link(self.problem, theta, beta, self.width, self, settle)

    def subsample(self, size: int) -> LinkFit:
        """Fit the curve to fewer rows, in a window that holds enough of them."""
        problem = self.problem.subsample(size)
        width = np.maximum(self.width, problem.pilot_width / 2)
        return fit_link(problem, self.theta, self.beta, width)

    def influence(
        self, matrix: Array, others: Array | None
    ) -> tuple[Array, Array, Any]:
        """Return ``W J matrix``, no bias, and any leverage."""
        if others is None:
            return self.jacobian.times(matrix, self.equation_weights), matrix[:0], None
        leverage = Leverage(self, others)
        return leverage.influence(matrix), matrix[:0], leverage.values

    def unexplained(self, column: Array) -> Array:
        """Return ``W (I - P_J) (I - S) column``."""
        rest, weights = self.smoother.detrend(column), self.equation_weights
        slopes = self.inverse_information @ self.jacobian.gram(rest, weights)[:-1, -1:]
        return rest * weights - self.jacobian.times(slopes, weights)[:, 0]

    def regressors(self, directions: Array) -> Array:
        """Let a linear spline stand in for the smoother."""
        spline = self.smoother.linear_spline(self.problem.counts)
        return np.hstack([self.gradient() @ directions, spline])

    def first_stage_error(self) -> FirstStageError | None:
        controls = self.problem.controls
        return controls.error(self.theta, self.beta, self.slope) if controls else None

    def steepness(self) -> list[float]:
        return [np.sqrt(weighted_mean(self.slope**2, self.weights))]

    def refitted(
        self,
        problem: Problem | None = None,
        width: Array | None = None,
        settle: float = 1.0,
    ) -> LinkFit:
        """Refit the curve at another width, or to a variant of the same rows."""
        width = self.width if width is None else width
        problem = problem or self.problem
        held = None if self._absorbed else self.effects
        return fit_link(problem, self.theta, self.beta, width, self, settle, held)


def fit_link(
    problem: Problem,
    theta: Array,
    beta: Array,
    width: Array,
    start: LinkFit | Array | None = None,
    settle: float = 1.0,
    held: Array | None = None,
) -> LinkFit:
    """Fit the curve by local scoring, until a sweep moves it less than ``settle``.

    A sweep smooths the working response, less the linear part, with the working
    weights. ``start`` is an earlier fit of the same rows, or a linear predictor.
    Least squares needs one sweep and no start. Fixed effects are fitted too, unless
    they are ``held``.
    """
    likelihood = problem.likelihood
    rival = start.rival if isinstance(start, LinkFit) else None
    index, linear = problem.parts(theta, beta)
    grid = problem.windows.grid(index, width)
    del index  # the grid can recover it, and memory peaks in these passes
    fit_with = partial(LinkFit, problem, theta, beta, width)
    smoothing = partial(smoother_of, problem) if held is None else Smoother
    if held is not None and problem.absorbed is not None:
        problem.absorbed.add(held, linear)

    if likelihood.is_least_squares:
        smoother = smoothing(grid, problem.weights)
        residual = np.subtract(problem.y, linear, out=linear)
        curve, effects = smoother.fit(residual)
        grid.subtract(curve.value, residual)
        if problem.absorbed is not None and effects is not None:
            problem.absorbed.add(effects, residual, -1.0)
        effects = effects if held is None else held
        return fit_with(smoother, curve, effects, residual, problem.weights, rival)

    def sweep(point: Array, residual: Array, weights: Array) -> LinkFit:
        smoother = smoothing(grid, weights)
        curve, effects = smoother.fit(point + residual - linear)
        table = curve.value if effects is None else np.append(curve.value, effects)
        predictor = likelihood.mean_function.safe(smoother.at_rows(table) + linear)
        drift = np.sqrt(sum_of_squares(predictor - point, weights) / scale)
        working, effects = problem.working(predictor), effects if held is None else held
        return fit_with(smoother, curve, effects, *working, rival, predictor, drift)

    if isinstance(start, LinkFit):
        point, working = start.predictor, (start.residual, start.weights)
        scale = start.scale
    else:
        if start is None:
            point = likelihood.first_guess(problem.weights)
        else:
            point = likelihood.mean_function.safe(start)
        working = problem.working(point)
        scale = likelihood.fixed_scale or max(
            problem.deviance(point) / problem.nobs, 1e-300
        )

    stride, last_drift = 1.0, np.inf
    for _ in range(_MAX_SWEEPS):
        fit = sweep(point, *working)
        if fit.drift <= settle:
            break
        # Scoring overshoots where a link is not canonical: go only part of the way.
        stride = stride / 2 if fit.drift > 0.9 * last_drift else min(1.0, 1.2 * stride)
        stride, last_drift = max(stride, 0.1), fit.drift
        if stride == 1:
            point, working = fit.predictor, (fit.residual, fit.weights)
        else:
            point = point + stride * (fit.predictor - point)
            working = problem.working(point)
    return fit
