"""Tests of whole curves, and the residuals that tests of the model look at."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import special, stats

from plsim._arrays import add_over_rows, unit
from plsim._inference.cluster_leverage import orthonormal
from plsim._inference.drawn_sums import Loadings
from plsim._inference.marks import Marks
from plsim._inference.noise import Noise
from plsim._inference.patterns import Patterns
from plsim._inference.reference import Referred
from plsim._likelihoods.glm import Normal
from plsim._likelihoods.quantile import Expanded
from plsim._linear.least_squares import least_squares
from plsim._linear.sample import Sample
from plsim._local_linear.problem import Problem
from plsim._local_linear.signs import signs_of_bend, signs_of_slope
from plsim._splines.basis import Basis
from plsim._splines.criterion import penalty_for
from plsim._splines.descent import descend, started
from plsim._splines.penalised import STRAIGHT_PENALTY, Penalised, invert
from plsim._splines.quantiles import QuantileNoise, for_tests
from plsim._splines.starts import along_curve
from plsim._typing import Array, IntArray

_FIRST_EDFS = 1.0, 3.0, 9.0, 27.0, 81.0  # of the bends against which a smooth is tested


def smooth_test(
    fit: Penalised, k: int, middle: Array, bend_only: bool, df_denom: float | None
) -> Referred | None:
    """Test that a smooth is flat, or straight, given the covariance of the scores.

    Its own penalty was chosen from the same rows, so the test leaves that out. It takes
    the fits at a few fixed degrees of freedom, refers the squares that each explains to
    a scaled chi-squared (Satterthwaite 1946), and combines their p-values by Cauchy's
    rule (Liu and Xie 2020).
    """
    basis, own = fit.model.bases[k], fit.model.shape(k)
    n_slopes = 0 if bend_only else basis.slopes.shape[1]
    own = slice(own.start + basis.slopes.shape[1] - n_slopes, own.stop)
    if own.start == own.stop:
        return None
    directions, information = fit.net(fit.inverse, own)
    others, bias = fit.score.copy(), fit.bias(directions)
    others[own], bias[own] = fit.point.jacobian.gram[own, -1], 0
    scores = others @ directions + information @ fit.point.free[own]
    cov = directions.T @ middle @ directions + bias.T @ bias
    is_bend = np.arange(len(scores)) >= n_slopes
    penalties = [STRAIGHT_PENALTY] * (n_slopes > 0)
    if is_bend.any():
        bend = slice(own.start + n_slopes, own.stop)
        strengths = np.linalg.eigvalsh(fit.net(fit.inverse, bend)[1])
        edfs = [x for x in _FIRST_EDFS if x < basis.n_bends] or [0.5]
        penalties += [penalty_for(strengths, x * len(basis.slopes)) for x in edfs]
    pvalues = []
    for penalty in penalties:
        inverse = invert(information + np.diag(penalty * is_bend))
        product = inverse @ cov
        mean, spread = product.trace(), (product * product.T).sum()
        df, ratio = mean**2 / spread, scores @ inverse @ scores / mean
        pvalues.append(Referred.plain(ratio * df, df, df_denom).pvalue)
    pvalue = (
        stats.cauchy.sf(stats.cauchy.isf(np.clip(pvalues, 1e-300, 0.99)).mean())
        if pvalues[1:]
        else pvalues[0]
    )
    return Referred.plain(special.chdtri(1, pvalue), 1, None)


def null_fit(fit: Penalised, curves: Sequence[int], flat: bool) -> Penalised:
    """Fit the model in which some curves are flat, or straight."""
    model, sample, theta = fit.model, fit.sample, fit.theta.copy()
    for k in curves:
        basis = model.bases[k]
        if basis.axis.term.is_index:  # start where the straight fit would be
            theta[basis.axis.part] = unit(along_curve(fit, k).nested.slopes + 1e-150)
        slopes = basis.slopes[:, :0] if flat else basis.slopes
        model = model.with_basis(
            k, Basis.of_lines(basis.axis, basis.levels, slopes, basis.centred)
        )
    return descend(started(model, theta, sample, fit, fit.straight), 0.01, 50).fit


def curve_patterns(
    fit: Penalised,
    curves: Sequence[int],
    flat: bool,
    blocks: IntArray | None,
    rng: np.random.Generator,
) -> Patterns:
    """Return the signs that the residuals of a `null_fit` follow some curves."""
    null = for_tests(null_fit(fit, curves, flat))
    sample, weights = null.sample, null.weights
    leverage = null.point.jacobian.leverage(null.inverse, sample.counts)
    drawn = isinstance(sample.likelihood, Expanded) and blocks is None
    noise = (QuantileNoise if drawn else Noise).of_fit(
        sample, null, leverage, null.predictor, blocks
    )
    if null.nuisance is not None and not null.nuisance.is_orthogonal:
        noise = replace(noise, adapted=partial(_efficient_errors, null))
    # Projecting out even the faint parts of the other curves removes their bias.
    span = null.regressors(null.tangent, 0.05)
    span = span[:, np.ptp(span, axis=0) > 1e-9 * np.abs(span).max(axis=0)]
    span = orthonormal(span - np.average(span, axis=0, weights=weights), weights)
    span /= np.sqrt(weights)[:, None] + 1e-300
    signs = []
    for k in curves:
        basis = null.model.bases[k]
        x = np.ascontiguousarray(sample.columns[:, basis.axis.part])
        term = basis.axis.term
        groups = term.own_groups(sample.groups)
        own = Sample(
            Normal(null.residual),
            x,
            x.shape[1],
            weights,
            sample.counts,
            groups,
            term.n_groups,
            dependence=sample.dependence,
        )
        if flat:
            found = signs_of_slope(Problem.of(own), weights, noise.blocks, rng)
        else:
            found = signs_of_bend(
                Problem.of(own), basis.axis.direction(null.theta), weights
            )
        signs.append(
            found
            if basis.axis.modifier is None
            else replace(found, modifier=sample.columns[:, basis.axis.modifier])
        )
    return Patterns(
        least_squares(np.ascontiguousarray(span), None, sample.absorbed, weights),
        noise,
        signs,
    )


def _efficient_errors(fit: Penalised, errors: Array, signs: Array) -> Array:
    """Return what is left of drawn errors once all parameters have adapted to them.

    The rows' scores for the nuisance parameters have the same signs.
    """
    jacobian, nuisance, weights = fit.point.jacobian, fit.nuisance, fit.weights[:, None]
    assert nuisance is not None
    errors = (
        errors
        - nuisance.spread(nuisance.solve(nuisance.score_sums(1.0 * signs))) / weights
    )
    moves = jacobian.times(
        fit.inverse @ jacobian.to_raw.T @ jacobian.rows.sums(errors * weights)
    )
    return (
        errors - moves + nuisance.spread(nuisance.solve(nuisance.sums(moves))) / weights
    )


@dataclass(frozen=True)
class SplineMarks(Marks):
    """The residuals of a penalised fit, whose hat matrix is its own adjoint."""

    fit: Penalised

    def __call__(self, responses: Array) -> Array:
        """Return the marks for each column of working responses."""
        residuals = self.fit.point.jacobian.residuals(responses, self._inverse)
        return residuals * (self.fit.weights * self.region)[:, None]

    def signal(self) -> Array:
        """Return the bends."""
        return self.fit.point.jacobian.times(
            (self.fit.point.free * (self.fit.diagonal > 0))[:, None]
        )

    def loadings(self, features: Loadings) -> Loadings:
        """Return the residuals of the features, times the weights."""
        jacobian, weights = self.fit.point.jacobian, self.fit.weights
        rows_of = jacobian.product(np.eye(len(self._inverse)))

        def own(rows: slice | IntArray) -> Array:
            return features(rows) * self.region[rows, None]

        sums = add_over_rows(
            lambda rows: (rows_of(rows).T * weights[rows]) @ own(rows), len(weights)
        )
        fitted = jacobian.product(self._inverse @ sums)
        return lambda rows: (own(rows) - fitted(rows)) * weights[rows, None]

    def refitted(self, sample: Any) -> Marks:
        """Return the marks of a new fit to other outcomes, at the same penalties."""
        return replace(self, fit=descend(self.fit.on(sample), 1e-2, 20, tune=False).fit)

    @cached_property
    def _inverse(self) -> Array:
        """What stands for the inverse information, if residuals are taken twice."""
        inverse = self.fit.inverse
        return (
            2 * inverse - inverse @ self.fit.gram @ inverse
            if self.bias_correction
            else inverse
        )
