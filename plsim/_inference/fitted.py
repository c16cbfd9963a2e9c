"""A finished fit: a method's estimate, and the final link."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from plsim import _passes
from plsim._arrays import sum_of_squares, weighted_mean
from plsim._engine.controls import FirstStageError
from plsim._engine.coordinates import Coordinates
from plsim._engine.estimate import Estimate
from plsim._engine.fit import Fit, fit_link
from plsim._engine.iterate import Solution, gauss_newton, iterate
from plsim._engine.problem import Problem
from plsim._engine.solve import Settings
from plsim._estimators import METHODS
from plsim._inference.final_link import levelled, outer_slopes
from plsim._smoothing.bandwidth import RULES, TOP_WIDTH, Rule, linear_part_width
from plsim._smoothing.curve import Curve
from plsim._smoothing.scatter import STRAIGHT
from plsim._typing import Array

SETTLED = 1e-3  # standard errors that local scoring may still move a final link


@dataclass(frozen=True)
class Fitted:
    """An estimate, with the link drawn at its own width (step 4 of Carroll et al.)."""

    problem: Problem
    coordinates: Coordinates
    estimate: Estimate
    link_width: Array
    curve: Curve
    link_edf: float
    predictor: Array
    effects: Array | None = None  # the table of any fixed effects

    @classmethod
    def by(
        cls,
        method: str,
        options: dict[str, object],
        problem: Problem,
        coordinates: Coordinates,
        settings: Settings,
    ) -> Fitted:
        """Run a method, and draw the link."""
        estimate, fit, width = METHODS[method](problem, settings, **options)
        start = fit.scored
        del fit  # memory peaks here, with the influence and the link both held
        link = fit_link(problem, estimate.theta, estimate.beta, width, start, SETTLED)
        by_default = method == "profile" and settings.bandwidth is RULES["auto"]
        whole = estimate.converged and not settings.trim
        if by_default and whole and _loses_to_nested(link):
            if all(linear_part_width(part) == TOP_WIDTH for part in link.scatters):
                slopes = np.split(problem.nested.slopes, [problem.n_index])
                straight = replace(
                    settings,
                    bandwidth=lambda theta: problem.widths(STRAIGHT),
                    start=(slopes[0], slopes[1]),
                )
                return cls.by(method, options, problem, coordinates, straight)
            # The GLM owes its lead to a linear column that stands in for the bend.
            link = link.refitted(
                width=np.minimum(width, estimate.width), settle=SETTLED
            )
        curve, predictor = link.curve, link.predictor
        if (
            isinstance(settings.bandwidth, Rule)
            or problem.likelihood.family is not None
        ):
            curve, predictor = levelled(link, SETTLED)
        if isinstance(settings.bandwidth, Rule):
            curve = replace(curve, outer_slopes=outer_slopes(link, estimate.leverage))
        edf = link.smoother.edf()
        return cls(
            problem,
            coordinates,
            estimate,
            link.width,
            curve,
            edf,
            predictor,
            link.effects,
        )

    def require_influence(self) -> Array:
        """Return the estimate's influence, without which there is no inference."""
        if self.estimate.influence is None:
            raise ValueError(
                "This fit has as many columns as rows, so it has no standard errors, "
                "tests or bands. Use fewer columns."
            )
        return self.estimate.influence

    @cached_property
    def index(self) -> Array:
        """The whitened index of each row."""
        return self.problem.index(self.estimate.theta)

    @cached_property
    def linear_means(self) -> Array:
        """The means of the whitened linear columns. Many dummies are not centred."""
        problem = self.problem
        return (
            _passes.column_sums(problem.columns, problem.counts)[problem.n_index :]
            / problem.nobs
        )

    @property
    def index_scale(self) -> float:
        """The whitened index per unit of the user's."""
        return self.coordinates.index_scale(self.estimate.theta)

    @property
    def origin(self) -> tuple[float, float]:
        """The whitened index and the linear part where the user's columns are zero."""
        x, z = self.coordinates.origin
        return float(x @ self.estimate.theta), float(z @ self.estimate.beta)

    def to_user_index(self, index: Array) -> Array:
        """Convert values of the whitened index to the user's scale."""
        return (index - self.origin[0]) / self.index_scale

    def to_user_bandwidth(self, width: Array) -> Array:
        """Convert widths to bandwidths on the user's scale."""
        return width * self.problem.windows.kernel.factor / abs(self.index_scale)

    def link_at(self, width: Array) -> Fit:
        """Fit the link afresh at the estimate."""
        theta, beta = self.estimate.theta, self.estimate.beta
        return fit_link(self.problem, theta, beta, width, self.predictor, SETTLED)

    @cached_property
    def coefficient_fit(self) -> Fit:
        """The fit at which the estimating equations hold."""
        trimmed = replace(self.problem, trimming=self.estimate.trimming)
        theta, beta, width = (
            self.estimate.theta,
            self.estimate.beta,
            self.estimate.width,
        )
        return fit_link(trimmed, theta, beta, width, self.predictor, SETTLED)

    @cached_property
    def profile(self) -> Solution:
        """The profile estimate at the method's width, from which tests start."""
        return iterate(self.coefficient_fit, gauss_newton, tol=1e-3, maxiter=100)

    def heights(self) -> Array:
        """Return the link at each row, less its group's mean and any fixed effects."""
        rest = self.predictor - self.problem.linear_part(self.estimate.beta)
        heights = self.problem.within(rest, self.estimate.weights)
        for rows in self.problem.windows.members():
            heights[rows] -= weighted_mean(heights[rows], self.estimate.weights[rows])
        return heights

    def first_stage_error(self, fit: Fit | None = None) -> FirstStageError | None:
        """Return what any first stage does to a fit, by default the estimate's."""
        if self.problem.controls is None:
            return None
        fit = fit or self.coefficient_fit
        return self.problem.controls.error(fit.theta, fit.beta, fit.slope)

    def size_influence(self, influence: Array) -> Array:
        """Return the rows' influence on a factor that multiplies the link's `heights`.

        ``influence`` is that on the coefficients, which the factor must make up for.
        """
        heights, fit = self.heights(), self.coefficient_fit
        direct = heights * fit.weights / (sum_of_squares(heights, fit.weights) + 1e-300)
        return direct - influence @ _passes.column_sums(fit.gradient(), direct)

    def leverage(self, fit: Fit) -> Array:
        """Return the leverage of the coefficients, plus that of a fit's link."""
        own = self.coefficient_fit.smoother.leverage()
        return self.estimate.leverage - own + fit.smoother.leverage()


def _loses_to_nested(link: Fit) -> bool:
    """Say whether the GLM fits better, as it can by a hair if the link is straight."""
    nested = link.problem.nested
    if link.deviance < nested.deviance - 5 * link.scale:
        return False
    # That fit was a rough one, which is not enough for a close call.
    nested = link.problem.glm(tol=1e-5)
    has_index = bool(nested.slopes[: len(link.theta)].any())
    return has_index and link.deviance > nested.deviance
