"""A point with its penalties: the fit from which steps and tests start."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from plsim._arrays import equilibrated, ridged, weighted_mean
from plsim._inference.profile import Profile
from plsim._likelihoods.nuisance import Nuisance
from plsim._linear.controls import FirstStageError
from plsim._linear.sample import Sample
from plsim._splines.point import Point
from plsim._typing import Array

STRAIGHT_PENALTY = 1e100  # stands for infinity
_MOST_STEPS, _SETTLED = 30, 0.05  # the second is in standard errors


def invert(matrix: Array) -> Array:
    """Invert a symmetric matrix whose parameters have any units."""
    scaled, scales = equilibrated(ridged(matrix))
    inverse = np.linalg.inv(scaled) / scales / scales[:, None]
    return (inverse + inverse.T) / 2


@dataclass(frozen=True, eq=False)
class Penalised(Profile):
    """A point, with one of the ``penalties`` for each of the model's bends.

    The bends' prior variances are the ``dispersion`` over their penalties. The curves
    in ``straight`` are not free to bend.
    """

    point: Point
    penalties: Array
    dispersion: float
    straight: frozenset[int] = frozenset()

    def __getattr__(self, name: str) -> Any:
        if name in ("model", "sample", "theta", "predictor", "residual", "weights"):
            return getattr(self.point, name)
        raise AttributeError(name)

    @cached_property
    def diagonal(self) -> Array:
        """The penalty of each free parameter."""
        diagonal = np.zeros(self.model.size)
        for (_, bend), penalty in zip(self.model.bends, self.penalties, strict=True):
            diagonal[bend] = penalty
        return diagonal

    @property
    def gram(self) -> Array:
        """``J' W J``, in the free parameters."""
        return self.point.jacobian.gram[:-1, :-1]

    @cached_property
    def information(self) -> Array:
        """The `gram` matrix plus the penalties."""
        return self.gram + np.diag(self.diagonal)

    @cached_property
    def inverse(self) -> Array:
        """The inverse of the `information`."""
        return invert(self.information)

    @cached_property
    def score(self) -> Array:
        """Half the fall in the `objective`, per unit of each free parameter."""
        return self.point.jacobian.gram[:-1, -1] - self.diagonal * self.point.free

    @cached_property
    def objective(self) -> float:
        """The deviance plus the penalties."""
        return self.point.deviance + float(self.diagonal @ self.point.free**2)

    @cached_property
    def edf(self) -> Array:
        """The effective degrees of freedom of each free parameter."""
        return 1 - self.diagonal * self.inverse.diagonal()

    def net(self, inverse: Array, own: slice) -> tuple[Array, Array]:
        """Return the directions in which some parameters move while the others adapt.

        With them comes the information that the rows have on those parameters.
        """
        directions = inverse[:, own] @ invert(inverse[own, own])
        directions[own] = np.eye(own.stop - own.start)
        information = self.gram[own] @ directions
        return directions, (information + information.T) / 2

    # As a profile: the constant and the curves adapt to theta and beta.

    @cached_property
    def beta(self) -> Array:  # type: ignore[override]
        """The linear coefficients."""
        return self.point.gamma[: self.model.n_linear]

    @property
    def parts(self) -> list[slice]:
        """Each index's slice of ``theta``."""
        return self.model.parts

    @cached_property
    def _adapted(self) -> tuple[Array, Array, Array]:
        """The curves' inverse information, their own step, and the net directions."""
        size, inverse = self.tangent.shape[1], np.zeros_like(self.gram)
        inverse[size:, size:] = invert(self.information[size:, size:])
        directions = np.eye(len(inverse), size) - inverse @ self.information[:, :size]
        return inverse, inverse @ self.score, directions @ self.tangent.T

    @property
    def curves_step(self) -> Array:
        """The step that the curves would take alone."""
        return self._adapted[1]

    @cached_property
    def _gain(self) -> float:
        return (
            abs(float(self.curves_step @ self.score)) + self.point.jacobian.effects_gain
        )

    @property
    def deviance(self) -> float:
        """The `objective`, once the curves have taken their own step."""
        return self.objective - self._gain

    @property
    def scale(self) -> float:
        """The dispersion, without any design effect."""
        return self.dispersion / self.sample.dependence.design_effect

    @cached_property
    def drift(self) -> float:  # type: ignore[override]
        """The length of the curves' own step, in standard errors."""
        return float(np.sqrt(self._gain / self.scale))

    @cached_property
    def normal_equations(self) -> tuple[Array, Array]:
        """The information on ``theta`` and ``beta``, and their score."""
        directions, size = self._adapted[2], self.tangent.shape[1]
        information = self.tangent @ self.information[:size] @ directions
        return (information + information.T) / 2, self.score @ directions

    @property
    def window(self) -> float:
        """The range of a whitened argument, over the most freedom that a bend has."""
        most = max((self.edf[bend].sum() for _, bend in self.model.bends), default=0.0)
        return 4 / most if most > 1e-6 else np.inf

    def at(self, theta: Array, beta: Array, settle: float) -> Penalised:
        """Fit the curves to other coefficients."""
        _, own, directions = self._adapted
        change = own + directions @ (np.append(theta, beta) - self.coefficients)
        fit = replace(self, point=self.point.moved(change, theta=theta))
        if not fit.objective < self.objective + 100 * self.scale:  # too far to predict
            start = Point.towards(self.model, self.sample, theta, self.predictor)
            change = np.zeros(self.model.size)
            change[self.model.n_turns :][: len(beta)] = beta
            first = replace(self, point=start)
            inverse, own, _ = first._adapted
            step = own - inverse @ first.information @ change
            fit = replace(self, point=start.moved(change + step, theta=theta))
        for _ in range(_MOST_STEPS):
            if fit.drift <= min(settle, _SETTLED):
                break
            before, fit = fit, fit.improved(fit.curves_step)
            # Under separation a long step is promised for ever, and gains nothing.
            if before.objective - fit.objective < before._gain / 100:
                break

        return fit

    def improved(self, change: Array) -> Penalised:
        """Take a step, halved until the `objective` stops rising."""
        for share in 0.5 ** np.arange(12):
            trial = replace(self, point=self.point.moved(change, share))
            rise = trial.objective - self.objective
            if rise <= 1e-6 * self.scale or rise <= self._rounding:
                return trial
        return self

    @cached_property
    def _rounding(self) -> float:
        """What rounding can do to the deviance of a predictor far from zero."""
        moves = self.weights * self.residual * self.predictor
        return float(8 * np.finfo(float).eps * np.linalg.norm(moves))

    def entered(self, change: Array, deviance: float) -> Penalised:
        """Take the step from `Point.towards` a predictor that had some deviance.

        Rows of little weight can swing far, so a worse fit is drawn back towards a
        constant.
        """
        fit = replace(self, point=self.point.moved(change))
        if self.sample.likelihood.is_least_squares or fit.point.deviance <= deviance:
            return fit
        for share in 0.5 ** np.arange(1, 12):
            nearer = replace(self, point=self.point.moved(change, share))
            if nearer.objective > fit.objective:
                break
            fit = nearer
        return fit

    def on(self, sample: Sample) -> Penalised:
        """Return the same parameters on other rows, or with other outcomes."""
        point = self.point
        return replace(
            self,
            point=Point.at(self.model, sample, self.theta, point.gamma, point.effects),
        )

    def subsample(self, size: int) -> Penalised:
        """Fit the curves to fewer rows."""
        return self.on(self.sample.subsample(size)).at(self.theta, self.beta, 1.0)

    def bias(self, directions: Array) -> Array:
        """Return a root of the prior's part in the variance of some scores."""
        return np.sqrt(self.dispersion * self.diagonal)[:, None] * directions

    def influence(
        self, matrix: Array, others: Array | None
    ) -> tuple[Array, Array, Any]:
        """Return ``W J matrix``, its smoothing bias, and any leverage."""
        (inverse, _, directions), jacobian = self._adapted, self.point.jacobian
        leverage = None
        if others is not None:
            inverse = inverse + directions @ others @ directions.T
            leverage = jacobian.leverage(inverse, self.sample.counts)
        directions = directions @ matrix
        return (
            jacobian.times(directions) * self.weights[:, None],
            self.bias(directions),
            leverage,
        )

    def unexplained(self, column: Array) -> Array:
        """Return ``W`` times the column's residuals."""
        return (
            self.weights
            * self.point.jacobian.residuals(column[:, None], self.inverse)[:, 0]
        )

    def regressors(self, directions: Array, least: float = 0.5) -> Array:
        """Span the fit with each part of a bend that keeps ``least`` of its freedom."""
        size = self.tangent.shape[1]
        unpenalised = np.eye(self.model.size)[:, size:][:, self.diagonal[size:] == 0]
        columns = [self._adapted[2] @ directions, unpenalised]
        for (_, bend), penalty in zip(self.model.bends, self.penalties, strict=True):
            strengths, axes = np.linalg.eigh(self.net(self.inverse, bend)[1])
            kept = axes[:, strengths > least * (strengths + penalty)]
            columns.append(np.eye(self.model.size)[:, bend] @ kept)
        return self.point.jacobian.times(np.hstack(columns))

    def slope(self, k: int) -> Array:
        """Return the derivative of each row's predictor in a curve's argument."""
        return self.point.spline(k)(*self.point.along(k), 1) * self.model.bases[
            k
        ].modifier(self.sample)

    def first_stage_error(self) -> FirstStageError | None:
        """Return what any first stage does. Only a lone index can hold a control."""
        if (controls := self.sample.controls) is None:
            return None
        slopes = (self.slope(k) for k in self._indices)
        return controls.error(self.theta, self.beta, next(slopes, 0.0))

    @property
    def nuisance(self) -> Nuisance | None:
        """Any other parameters of the likelihood."""
        return self.point.nuisance

    @property
    def next_move(self) -> Array:
        """What one more step would add to each row's predictor."""
        return self.point.jacobian.times((self.inverse @ self.score)[:, None])[:, 0]

    def steepness(self) -> list[float]:
        """Return the root mean square slope of each index's curve."""
        return [
            np.sqrt(weighted_mean(self.slope(k) ** 2, self.weights))
            for k in self._indices
        ]

    @property
    def _indices(self) -> list[int]:
        return [
            k for k, basis in enumerate(self.model.bases) if basis.axis.term.is_index
        ]
