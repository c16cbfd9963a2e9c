"""A finished local-linear fit."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from plsim import _passes
from plsim._arrays import sum_of_squares, weighted_mean
from plsim._inference.covariance import Covariance
from plsim._inference.fitted import Fitted
from plsim._inference.iterate import Solution, gauss_newton, iterate
from plsim._inference.marks import Marks
from plsim._inference.noise import Noise
from plsim._inference.patterns import Patterns
from plsim._inference.scores import HIGH_LEVERAGE, Errors
from plsim._inference.uncertainty import Uncertainty
from plsim._linear.design_effect import find_dependence
from plsim._local_linear.effects_error import AbsorbedLinkError
from plsim._local_linear.estimators import METHODS
from plsim._local_linear.first_fit import first_fit
from plsim._local_linear.flatness import is_flat
from plsim._local_linear.link_error import LinkError
from plsim._local_linear.link_fit import LinkFit, fit_link
from plsim._local_linear.link_marks import LinkMarks
from plsim._local_linear.misspecification import Misspecification
from plsim._local_linear.problem import Problem
from plsim._local_linear.signs import signs_of_bend, signs_of_slope
from plsim._local_linear.solve import Settings, tune
from plsim._smoothing.bandwidth import TOP_WIDTH, akaike
from plsim._smoothing.curve import Curve
from plsim._smoothing.scatter import STRAIGHT
from plsim._typing import Array, IntArray

SETTLED = 1e-3  # standard errors that local scoring may still move a final curve


@dataclass(frozen=True, kw_only=True, eq=False)
class LocalLinear(Fitted):
    """Coefficients that were estimated at ``width``, and the curve at ``link_width``.

    With ``misspecification``, the ``robust_influence`` does not assume that the model
    is true. It is None where the columns are too many for a unique estimate.
    """

    sample: Problem
    width: Array
    link_width: Array
    curve: Curve
    trimming: Array | None
    robust_influence: Array | None = None
    misspecification: Misspecification | None = None

    def curve_at(
        self, k: int, argument: Array, groups: IntArray | None
    ) -> tuple[Array, Array]:
        """Return the height of the curve, and the slope of its local lines."""
        return self.curve(argument, groups)

    def straightened(self, k: int) -> Curve:
        return self.drawn_at(self.sample.widths(STRAIGHT)).curve

    def curve_edf(self, k: int) -> float:
        return self.link_edf - self.sample.n_groups

    def window(self, k: int) -> float:
        return self.link_width.max()

    @property
    def reported_widths(self) -> Array:
        """Both widths, where a rule's straight curve has the widest of its grid."""
        top = TOP_WIDTH if self.options.by_rule else np.inf
        return np.minimum([self.width, self.link_width], top)

    def bandwidths(self) -> tuple[Array, Array]:
        of_coefficients, of_link = self.to_user_bandwidth(self.reported_widths)
        return of_coefficients, of_link

    def to_user_bandwidth(self, width: Array) -> Array:
        """Convert widths to bandwidths on the user's scale."""
        scale = self.coordinates.axes[0].scale(self.theta)
        return width * self.sample.windows.kernel.factor / abs(scale)

    @property
    def has_errors(self) -> bool:
        return self.robust_influence is not None

    def influence(self, robust: bool) -> tuple[Array, Array]:
        """Return the influence. To first order, the coefficients have no bias."""
        influence = self.robust_influence if robust else self._model_based_influence
        assert influence is not None
        return influence, influence[:0]

    @cached_property
    def _model_based_influence(self) -> Array | None:
        robust, terms = self.robust_influence, self.misspecification
        if robust is None or terms is None:
            return robust
        problem = self.sample
        weights = self.weights * (1 if self.trimming is None else self.trimming)
        shift = terms.shift_at(self.argument(0), problem.groups)
        if problem.absorbed is not None:
            problem.absorbed.add(terms.shift[len(terms.knots) :], shift)
        influence = robust - weights[:, None] * shift @ terms.bread
        influence = influence @ np.linalg.inv(terms.rotation)
        high = self.leverage > HIGH_LEVERAGE * problem.counts
        influence[high] = robust[high]
        return influence

    def size_influence(self, k: int, robust: bool) -> tuple[Array, Array]:
        heights, fit = self._heights(), self.coefficient_fit
        direct = heights * fit.weights / (sum_of_squares(heights, fit.weights) + 1e-300)
        through = _passes.column_sums(fit.gradient(), direct)
        return direct - self.influence(robust)[0] @ through, np.zeros(0)

    def inverse_curvature(self, robust: bool) -> Array:
        """Invert ``J' W J``, or the observed derivative of the equations."""
        inverse, terms = self.coefficient_fit.inverse_information, self.misspecification
        return inverse @ terms.rotation if robust and terms is not None else inverse

    def uncertainty(self, covariance: Covariance, errors: Errors) -> Uncertainty:
        kind = LinkError if self.effects is None else AbsorbedLinkError
        return kind(self, covariance, errors)

    def is_flat(self, k: int, covariance: Covariance, errors: Errors) -> bool:
        return is_flat(self, self._heights(), covariance, errors)

    def link_at(self, width: Array) -> LinkFit:
        """Fit the curve afresh at the estimate."""
        return fit_link(
            self.sample, self.theta, self.beta, width, self.predictor, SETTLED
        )

    def drawn_at(self, width: Array) -> LinkFit:
        """Fit the curve afresh, with any fixed effects held as the coefficients are."""
        parts = self.theta, self.beta, width, self.predictor, SETTLED, self.effects
        return fit_link(self.sample, *parts)

    @cached_property
    def coefficient_fit(self) -> LinkFit:
        trimmed = replace(self.sample, trimming=self.trimming)
        return fit_link(
            trimmed, self.theta, self.beta, self.width, self.predictor, SETTLED
        )

    def final_fit(self) -> tuple[LinkFit, Array]:
        fit = self.link_at(self.link_width)
        own = self.coefficient_fit.smoother.leverage()
        return fit, self.leverage - own + fit.smoother.leverage()

    def refit(self, sample: Problem) -> Solution[LinkFit]:
        options, start = self.options, (self.theta, self.beta)
        settings = Settings(
            lambda _: self.width,
            start,
            options.trim,
            options.maxiter,
            tol=1e-2,
            chosen=options.by_rule,
        )
        keywords = options.method_kwds | self.details
        return METHODS[options.method](sample, settings, **keywords)

    def without_row(self, row: int, near: bool) -> LinkFit:
        others = self.sample.repeated(1.0 * (np.arange(len(self.predictor)) != row))
        if near:
            start = np.delete(self.predictor, row)
            fit = fit_link(others, self.theta, self.beta, self.width, start)
        else:
            fit = first_fit(others, Settings())
        fit = tune(fit, self.width, None)
        fit = iterate(fit, gauss_newton, tol=0.1, maxiter=30).fit
        return fit.refitted(width=self.link_width, settle=0.1)

    def edf_under(self, covariance: Covariance) -> tuple[float, float]:
        fit = self.coefficient_fit
        dependence = find_dependence(fit.problem, covariance.of_sums)
        aware = replace(fit, problem=fit.problem.with_dependence(dependence))
        used, needed = (
            sum(part.pool.smoother(akaike(part)).edf() for part in each.scatters)
            for each in (fit, aware)
        )
        return used, needed

    def marks(self, final: LinkFit, bias_correction: bool, region: Array) -> Marks:
        return LinkMarks(final, bias_correction, region, self.width)

    def patterns(
        self,
        curves: Sequence[int],
        flat: bool,
        blocks: IntArray | None,
        rng: np.random.Generator,
    ) -> Patterns:
        problem, p = self.sample, len(self.theta)
        noise, regression, slopes = Noise.of_glm(problem, p * flat, blocks)
        if flat:
            signs = signs_of_slope(problem, noise.weights, noise.blocks, rng)
        else:
            signs = signs_of_bend(problem, slopes[:p], noise.weights)
        return Patterns(regression, noise, [signs])

    def _heights(self) -> Array:
        """Return the curve at each row, less its group's mean and any fixed effects."""
        rest = self.predictor - self.sample.linear_part(self.beta)
        heights = self.sample.within(rest, self.weights)
        for rows in self.sample.windows.members():
            heights[rows] -= weighted_mean(heights[rows], self.weights[rows])
        return heights
