"""A finished fit of splines."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import combinations
from typing import Any

import numpy as np
from scipy import special

from plsim._arrays import weighted_mean
from plsim._curves import Constraint
from plsim._inference.covariance import Covariance
from plsim._inference.fitted import Fitted, Options
from plsim._inference.iterate import Solution
from plsim._inference.marks import Marks
from plsim._inference.patterns import Patterns
from plsim._inference.reference import Referred
from plsim._inference.scores import Errors
from plsim._inference.uncertainty import Uncertainty
from plsim._linear.absorbed import Absorbed
from plsim._linear.coordinates import Coordinates
from plsim._linear.sample import Sample
from plsim._local_linear.link_fit import fit_link
from plsim._smoothing.dependence import Dependence
from plsim._smoothing.scatter import STRAIGHT
from plsim._splines import active_set
from plsim._splines.constrained_search import constrained, imposing
from plsim._splines.constraints import is_held_flat
from plsim._splines.criterion import tuned
from plsim._splines.descent import descend
from plsim._splines.design_effect import design_effect
from plsim._splines.penalised import Penalised, invert
from plsim._splines.point import Point
from plsim._splines.quantiles import for_tests, sharpened, with_densities
from plsim._splines.sandwich import (
    Bread,
    SplineUncertainty,
    allowing_for_bends,
    covariance_of_scores,
    observed,
)
from plsim._splines.search import search
from plsim._splines.starts import along_curve
from plsim._splines.term_tests import SplineMarks, curve_patterns, smooth_test
from plsim._typing import Array, IntArray

_LEVEL = 0.01  # at which an index's curve must differ from a flat line
_FAR = 0.05  # of one observation's error
_UNCHECKED = 1e6  # a direction's information, over what the nuisance parameters leave


@dataclass(frozen=True, kw_only=True, eq=False)
class Splines(Fitted):
    """The results' view of a ``penalised`` fit."""

    penalised: Penalised

    @classmethod
    def of(
        cls,
        solution: Solution[Penalised],
        coordinates: Coordinates,
        options: Options,
        rival: Array | None,
        contradicted: Sequence[Constraint],
        **known: Any,
    ) -> Splines:
        """Finish a fit, of which some fields may be ``known``."""
        fit = solution.fit
        if "leverage" not in known:
            known["leverage"] = fit.point.jacobian.leverage(
                fit.inverse, fit.sample.counts
            )
        return cls(
            penalised=fit,
            coordinates=coordinates,
            options=options,
            effects=fit.point.effects,
            link_edf=float(fit.edf[fit.tangent.shape[1] :].sum()),
            rival=rival,
            contradicted=tuple(contradicted),
            **known,
            **{
                key: getattr(fit, key)
                for key in (
                    "sample",
                    "theta",
                    "beta",
                    "predictor",
                    "residual",
                    "weights",
                )
            },
            **{
                key: getattr(solution, key)
                for key in ("converged", "n_iter", "distance", "details")
            },
        )

    def curve_at(
        self, k: int, argument: Array, groups: IntArray | None
    ) -> tuple[Array, Array]:
        """Return the height and the slope of a curve."""
        spline = self.penalised.point.spline(k)
        return spline(argument, groups), spline(argument, groups, 1)

    def straightened(self, k: int) -> Callable[[Array, IntArray], tuple[Array, Array]]:
        """Return the weighted line through each group's partial residuals."""
        own = along_curve(self.penalised, k)
        direction = self.coordinates.axes[k].direction(self.theta)
        return fit_link(own, direction, np.zeros(0), own.widths(STRAIGHT)).curve

    def curve_edf(self, k: int) -> float:
        """Return the degrees of freedom of a curve's slopes and bends."""
        return float(self.penalised.edf[self.penalised.model.shape(k)].sum())

    def window(self, k: int) -> float:
        """Return the range of a whitened argument, over a group's freedom."""
        return 4 * self.coordinates.curves[k].n_groups / self.curve_edf(k)

    def intercepts(self, levels: Absorbed | None) -> Array | float:
        """Return any fixed effects, and the constant if no curve holds it."""
        return (
            super().intercepts(levels)
            + self.penalised.point.raw[self.penalised.model.n_dense]
        )

    def influence(self, robust: bool) -> tuple[Array, Array]:
        """Return the influence on the coefficients, and their bias."""
        return self._bread(robust).influence(self._of_coefficients.T)

    def size_influence(self, k: int, robust: bool) -> tuple[Array, Array]:
        """Return the influence on a curve's regression on its present shape."""
        fit, own = self.penalised, self.penalised.model.shape(k)
        shape, gradient = fit.point.free[own], np.zeros((fit.model.size, 1))
        gradient[own, 0] = fit.net(self._lenient.inverse, own)[1] @ shape
        influence, bias = self._bread(robust).influence(
            gradient / (gradient[own, 0] @ shape + 1e-300)
        )
        return influence[:, 0], bias[:, 0]

    def inverse_curvature(self, robust: bool) -> Array:
        """Return the coefficients' part of the bread, at the fit's own penalties."""
        own = self._of_coefficients
        return (
            own
            @ Bread(self.penalised, self.penalised, robust, self._release).inverse
            @ own.T
        )

    def uncertainty(self, covariance: Covariance, errors: Errors) -> Uncertainty:
        """Return the error of any function of the predictor."""
        return SplineUncertainty(
            self._bread(covariance.robust), self.coordinates, covariance, errors
        )

    def is_flat(self, k: int, covariance: Covariance, errors: Errors) -> bool:
        """Compare the squared z value of a curve's size with what a search gains."""
        influence, bias = self.size_influence(k, False)
        variance = covariance(influence[:, None], errors).item() + bias @ bias
        turns = len(self.coordinates.axes[k].direction(self.theta)) - 1
        edf, n_groups = self.curve_edf(k), self.coordinates.curves[k].n_groups
        # A bent curve tells more directions apart, so that its search gains more.
        chance = turns * (1 + min(np.log(max(edf / n_groups, 1)), 1)) + edf
        return not 0 <= variance * special.chdtri(chance, _LEVEL) < 1

    def smooth_tests(
        self, covariance: Covariance, errors: Errors
    ) -> Callable[[int, bool, float | None], Referred | None]:
        """Return the test of any smooth."""
        fit = observed(self._lenient) if covariance.robust else self._lenient
        middle = covariance_of_scores(fit.point.jacobian, covariance, errors)
        return lambda k, bend_only, df: smooth_test(fit, k, middle, bend_only, df)

    def confounded(self) -> list[tuple[int, int]]:
        """Return the pairs of curves of which one can mimic the other's main bend."""
        fit, pairs = self.penalised, []
        for (j, one), (k, _) in combinations(fit.model.bends, 2):
            if j != k and (j, k) not in pairs:
                main = np.linalg.eigh(fit.gram[one, one])[1][:, -1]
                span = fit.model.spans[k]
                shared = fit.gram[span, one] @ main
                if (
                    shared @ invert(fit.gram[span, span]) @ shared
                    > 0.999 * main @ fit.gram[one, one] @ main
                ):
                    pairs.append((j, k))
        return pairs

    @cached_property
    def binding(self) -> list[Constraint]:
        """The constraints that hold the fit back."""
        if not any(axis.term.is_constrained for axis in self.coordinates.axes):
            return []
        return active_set.binding(self.penalised, self._orientations)

    @cached_property
    def held_flat(self) -> list[int]:
        """The indices whose shape keeps the curve flat, so that any would do."""
        return [
            x.curve
            for x in self.binding
            if x.column is None
            and len(self.coordinates.axes[x.curve].direction(self.theta)) > 1
            and is_held_flat(self.penalised, x.curve)
        ]

    @property
    def _orientations(self) -> list[int]:
        return [int(np.sign(x.scale(self.theta))) for x in self.coordinates.axes]

    def release(self) -> Array:
        """Return what ``theta`` and ``beta`` gain by the two steps of a release."""
        if self._release is None:
            return super().release()
        return self._of_coefficients @ self._release

    @cached_property
    def _release(self) -> Array | None:
        """The step to the fit without constraints, and an inward one, if any binds."""
        if not self.binding:
            return None
        fit = self.coefficient_fit
        inward = active_set.inward(self.penalised, self._orientations)
        return np.column_stack([fit.inverse @ fit.score, inward])

    @property
    def is_diverging(self) -> bool:
        """Whether a step that gains next to nothing would still move some rows far."""
        fit = self.penalised
        if not self.converged or self.options.tol > 1e-2 or self.binding:
            return False
        if self.sample.likelihood.holds_level:  # its thresholds may run along
            to_raw, rows = fit.point.to_raw, fit.point.jacobian.rows
            if self.weights @ rows.forms(to_raw @ fit.inverse @ to_raw.T) > _UNCHECKED:
                return True
        unit = np.sqrt(fit.scale * self.sample.weights.sum() / self.weights.sum())
        return bool(np.abs(fit.next_move).max() > _FAR * unit)

    @cached_property
    def coefficient_fit(self) -> Penalised:
        """The fit itself, with the weights that tests need."""
        return for_tests(self.penalised)

    def refit(self, sample: Sample) -> Solution[Penalised]:
        """Fit a resample with the same knots and penalties."""
        return descend(
            self.penalised.on(sample), 1e-2, self.options.maxiter, tune=False
        )

    def without_row(self, row: int, near: bool) -> Penalised:
        """Search the other rows, whose fit may need another smoothness."""
        others = self.sample.repeated(1.0 * (np.arange(len(self.predictor)) != row))
        options = replace(self.options, tol=0.1)
        effect = self.sample.dependence.design_effect
        return search(others, self.coordinates, options, None, lambda _: effect)[0].fit

    def edf_under(self, covariance: Covariance) -> tuple[float, float]:
        """Return the curves' freedom, and what is left under a dependence."""
        fit, effect = self.penalised, design_effect(self.penalised, covariance, 1.0)
        aware = tuned(
            fit.on(self.sample.with_dependence(Dependence(design_effect=effect)))
        )
        return self.link_edf, float(aware.edf[fit.tangent.shape[1] :].sum())

    def marks(self, final: Penalised, bias_correction: bool, region: Array) -> Marks:
        """Return the map from responses to residuals."""
        return SplineMarks(final, bias_correction, region)

    def patterns(
        self,
        curves: Sequence[int],
        flat: bool,
        blocks: IntArray | None,
        rng: np.random.Generator,
    ) -> Patterns:
        """Fit the model in which some curves are flat or straight."""
        return curve_patterns(self.penalised, curves, flat, blocks, rng)

    @cached_property
    def _lenient(self) -> Penalised:
        return allowing_for_bends(self.penalised)

    @property
    def _of_coefficients(self) -> Array:
        """The derivative of ``theta`` and ``beta`` in the free parameters."""
        return self.penalised.point.to_raw[: self.penalised.model.n_dense]

    @cached_property
    def _breads(self) -> dict[bool, Bread]:
        return {}

    def _bread(self, robust: bool) -> Bread:
        if robust not in self._breads:
            self._breads[robust] = Bread(
                self.penalised, self._lenient, robust, self._release
            )
        return self._breads[robust]


def fit_splines(
    sample: Sample,
    maps: Coordinates,
    options: Options,
    start: Array | None,
    covariance: Covariance,
    sampling_weights: Array | float,
    report: Callable[[float], None] | None,
) -> Splines:
    """Search for the best fit, and finish it."""
    effect = partial(
        design_effect, covariance=covariance, sampling_weights=sampling_weights
    )
    has_kink = sample.likelihood.has_kink
    searching = replace(options, tol=0.1) if has_kink else options
    solution, rival = search(sample, maps, searching, start, effect, report)
    contradicted = []
    if any(term.is_constrained for term in maps.curves):
        free, solution = solution.fit, constrained(solution, searching)
        contradicted = active_set.contradicted(free, solution.fit)
        rival = rival if solution.fit.theta is free.theta else None
    if has_kink:
        sharp = sharpened(solution.fit)
        solution = descend(sharp, options.tol, options.maxiter, False, report)
        solution = replace(solution, fit=with_densities(solution.fit))
    if (sides := solution.fit.model.orientations) is not None:
        maps = maps.oriented(sides, solution.fit.theta)
        solution = replace(solution, fit=imposing(solution.fit, None))
    if sample.likelihood.holds_level:
        solution = replace(solution, fit=_centred(solution.fit))
    return Splines.of(solution, maps, options, rival, contradicted)


def _centred(fit: Penalised) -> Penalised:
    """Give the predictor, without any offset, a mean of zero."""
    sample, gamma = fit.sample, fit.point.gamma.copy()
    own = fit.predictor - (0.0 if sample.offset is None else sample.offset)
    gamma[fit.model.n_linear] -= weighted_mean(own, sample.weights)
    return replace(fit, point=Point.at(fit.model, sample, fit.theta, gamma, None))
