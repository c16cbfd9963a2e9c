"""The model at given parameters, with the sums that a step from there needs."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from plsim import _passes
from plsim._arrays import weighted_mean
from plsim._inference.profile import on_spheres
from plsim._likelihoods.nuisance import Nuisance
from plsim._linear.sample import Sample
from plsim._splines.jacobian import SplineJacobian
from plsim._splines.model import SplineModel
from plsim._splines.rows import Spline
from plsim._typing import Array, IntArray


@dataclass(frozen=True, eq=False)
class Point:
    """Parameters, their predictor, and the working residuals and weights there."""

    model: SplineModel
    sample: Sample
    theta: Array
    gamma: Array
    effects: Array | None
    raw: Array
    to_raw: Array
    predictor: Array
    residual: Array
    weights: Array
    nuisance: Nuisance | None = None

    @classmethod
    def at(
        cls,
        model: SplineModel,
        sample: Sample,
        theta: Array,
        gamma: Array,
        effects: Array | None,
    ) -> Point:
        """Evaluate the model."""
        raw, to_raw = model.raw(theta, gamma)
        predictor = model.rows(sample.columns, sample.groups, theta, raw).times(raw)
        if sample.offset is not None:
            predictor += sample.offset
        if sample.absorbed is not None and effects is not None:
            sample.absorbed.add(effects, predictor)
        return cls(
            model,
            sample,
            theta,
            gamma,
            effects,
            raw,
            to_raw,
            predictor,
            *sample.working(predictor),
            sample.likelihood.nuisance(predictor, sample.weights),
        )

    @classmethod
    def towards(
        cls, model: SplineModel, sample: Sample, theta: Array, predictor: Array
    ) -> Point:
        """Return a constant, with the working response of another model's predictor.

        One step from there fits this model's curves to that response.
        """
        residual, weights = sample.working(predictor)
        residual = (
            residual + predictor - (0 if sample.offset is None else sample.offset)
        )
        gamma = np.zeros(model.size - model.n_turns)
        gamma[model.n_linear] = weighted_mean(residual, weights)
        residual -= gamma[model.n_linear]
        effects = (
            None if sample.absorbed is None else np.zeros(sample.absorbed.n_levels)
        )
        return cls(
            model,
            sample,
            theta,
            gamma,
            effects,
            *model.raw(theta, gamma),
            predictor,
            residual,
            weights,
        )

    @cached_property
    def jacobian(self) -> SplineJacobian:
        """The derivative of the predictor, with its sums."""
        sample = self.sample
        rows = self.model.rows(sample.columns, sample.groups, self.theta, self.raw)
        return SplineJacobian(
            rows,
            self.to_raw,
            sample.absorbed,
            self.weights,
            self.residual,
            self.nuisance,
            sample.likelihood.holds_level,
        )

    @cached_property
    def deviance(self) -> float:
        """The deviance, continued by its tangent where the predictor is clipped."""
        deviance = self.sample.deviance(self.predictor)
        safe = self.sample.likelihood.mean_function.safe(self.predictor)
        if safe is self.predictor:
            return deviance
        return deviance + 2 * float(
            (self.residual * self.weights) @ (safe - self.predictor)
        )

    @property
    def free(self) -> Array:
        """The free parameters. The indices have not turned."""
        return np.append(np.zeros(self.model.n_turns), self.gamma)

    @property
    def is_linear(self) -> bool:
        """Whether the working linear model is the model itself."""
        return self.sample.likelihood.is_least_squares and not self.model.n_turns

    def spline(self, k: int) -> Spline:
        """Return one curve."""
        return Spline(self.model.bases[k].knots, self.raw[self.model.raw_spans[k]])

    def along(self, k: int) -> tuple[Array, IntArray | None]:
        """Return each row's argument and group in one curve."""
        basis = self.model.bases[k]
        return basis.argument(self.sample, self.theta), basis.axis.term.own_groups(
            self.sample.groups
        )

    def moved(
        self, change: Array, share: float = 1.0, theta: Array | None = None
    ) -> Point:
        """Go a share of a step, with the fixed effects. Perhaps set ``theta``."""
        model, effects, p = self.model, self.effects, len(self.theta)
        if effects is not None:
            effects = effects + share * self.jacobian.table @ np.append(-change, 1.0)
        if theta is None:
            theta = on_spheres(
                self.theta + share * self.to_raw[:p] @ change, model.parts
            )
        gamma = self.gamma + share * change[model.n_turns :]
        new = Point.at(model, self.sample, theta, gamma, effects)
        if self.is_linear and share == 1:
            # The sums need no new pass, unless a close fit has cancelled their digits.
            jacobian = self.jacobian.after(change)
            if jacobian.gram[-1, -1] > 1e-4 * self.jacobian.squares[-1]:
                vars(new)["jacobian"] = jacobian
        return new

    def observed(self) -> Point:
        """Return the point whose weights give the likelihood's observed information."""
        ratio = self.sample.likelihood.observed_information(
            self.predictor, self.residual, self.sample.weights
        )
        if ratio is None:
            return self
        return replace(
            self, weights=self.weights * ratio, residual=self.residual / ratio
        )

    def curvature(self) -> Array:
        """Return the sum of the scores times the predictor's second derivative."""
        return self.curvature_of(self.bend_sums())

    def bend_sums(self) -> dict[int, Array]:
        """Return each index's such sums, in its columns and then its curve's values."""
        sums = {}
        for k, basis in enumerate(self.model.bases):
            if (x := self.sample.columns[:, basis.axis.part]).shape[1] > 1:
                spline, at = self.spline(k), self.along(k)
                scores = self.residual * self.weights * basis.modifier(self.sample)
                mixed = spline.sums(*at, x * scores[:, None], 1)
                sums[k] = np.vstack([_passes.gram(x, scores * spline(*at, 2)), mixed])
        return sums

    def curvature_of(self, sums: dict[int, Array]) -> Array:
        """Turn some `bend_sums` into the `curvature`."""
        model = self.model
        total = np.zeros((model.size, model.size))
        for k, table in sums.items():
            part = model.bases[k].axis.part
            own, mixed = np.split(table, [table.shape[1]])
            # The second term is the bend of the sphere on which the index moves.
            own = own - self.spline(k).values @ mixed @ self.theta[part] * np.eye(
                len(own)
            )
            across = self.to_raw[part]
            both = across.T @ (
                mixed.T @ self.to_raw[model.raw_spans[k]] + own @ across / 2
            )
            total += both + both.T
        return total
