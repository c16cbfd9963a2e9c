"""The score test that the groups of ``by`` share one curve, up to a shift.

However the model was fitted, the null is fitted by splines. The common curve is more
flexible than prediction would want, since groups whose arguments are distributed
differently would show its smoothing bias as a difference. The indices stay as they
were estimated, because opposite curves would leave a common one flat.
"""

from __future__ import annotations

from dataclasses import fields, replace
from functools import partial

import numpy as np

from plsim._arrays import cross
from plsim._curves import CurveTerm
from plsim._inference.cluster_leverage import orthonormal
from plsim._inference.fitted import Fitted
from plsim._inference.reference import Contrast
from plsim._inference.scores import Errors
from plsim._linear.sample import Sample
from plsim._splines.basis import Basis, place_knots, unit_bends
from plsim._splines.criterion import tuned
from plsim._splines.growth import first_knots
from plsim._splines.model import SplineModel
from plsim._splines.penalised import STRAIGHT_PENALTY, Penalised, invert
from plsim._splines.point import Point
from plsim._splines.rows import SplineRows
from plsim._splines.straight import straight_model
from plsim._typing import Array

_SPARE_EDF = 4.0  # of the common curve, beyond what the groups' own suggest
_LEAST_BENDS = 2  # in which a group may differ, beside its slope
_LEFT = 0.01  # the share of a difference that the null must leave, for it to be tested
_MOST_STEPS, _SETTLED = 30, 0.02  # the second is in standard errors


def curve_differences(fitted: Fitted, k: int, errors: Errors) -> Contrast:
    """Return the scores of the groups' own slopes and bends, under a common curve."""
    term = fitted.coordinates.curves[k]
    null = _common_fit(fitted, k)
    n_bends = max(_LEAST_BENDS, round(fitted.curve_edf(k) / term.n_groups / 2))
    columns = _departures(null, k, term, n_bends * (null.model.bases[k].n_bends > 0))
    jacobian, roots = null.point.jacobian, np.sqrt(null.weights)[:, None]
    left = jacobian.residuals(columns, null.inverse) * roots
    shares, mixtures = np.linalg.eigh(cross(left, left))
    influence = left @ mixtures[:, shares > _LEFT] * roots
    errors = replace(
        errors,
        residual=null.residual,
        weights=null.weights,
        leverage=jacobian.leverage(null.inverse, null.sample.counts),
        regressors=partial(null.regressors, null.tangent),
        first_stage=null.first_stage_error(),
        nuisance=null.nuisance,
        variances=null.sample.likelihood.residual_variances(),
    )
    effect = null.residual @ influence
    return Contrast(effect, influence, influence[:0], errors, restricted=True)


def _common_model(fitted: Fitted, k: int, sample: Sample) -> SplineModel:
    """Give curve ``k`` one shape. The groups' levels follow as a last, flat curve."""
    maps, term = fitted.coordinates, fitted.coordinates.curves[k]
    edfs = [fitted.curve_edf(j) / x.n_groups for j, x in enumerate(maps.curves)]
    edfs[k] = edfs[k] * term.n_groups**0.5 + _SPARE_EDF
    curves = list(maps.curves)
    curves[k] = replace(term, by=None, levels=(), df=1 if term.df == 1 else edfs[k])
    model = straight_model(sample, replace(maps, curves=tuple(curves)))
    own, axis = model.bases[k], maps.axes[k]
    model = model.with_basis(k, Basis.of_lines(own.axis, own.levels[:, :0], own.slopes))
    bases = list(model.bases)
    if fitted.options.by_rule or np.isfinite(fitted.options.bandwidth).any():
        for j, basis in enumerate(model.bases):
            if curves[j].df != 1:
                n_knots = max(first_knots(model, basis), round(2 * edfs[j]))
                bases[j] = basis.placed(sample, fitted.theta, n_knots)
    first = slice(axis.part.start, axis.part.start + 1)
    flat = replace(axis, part=first, term=replace(term, is_index=False))
    levels = straight_model(sample, maps).bases[k].levels
    return replace(model, bases=(*bases, Basis.of_lines(flat, levels, levels[:, :0])))


def _common_fit(fitted: Fitted, k: int) -> Penalised:
    """Fit everything but the indices again, with one shape for curve ``k``."""
    free = fitted.coefficient_fit
    sample = Sample(**{x.name: getattr(free.sample, x.name) for x in fields(Sample)})
    model = _common_model(fitted, k, sample)
    fit = Penalised(
        Point.towards(model, sample, fitted.theta, free.predictor),
        np.full(len(model.bends), STRAIGHT_PENALTY),
        free.scale * sample.dependence.design_effect,
    )
    fit = tuned(fit, [fitted.curve_edf(j) for j, _ in model.bends])
    fit = fit.entered(_step(fit), sample.deviance(free.predictor))
    for _ in range(_MOST_STEPS):
        change = _step(fit := tuned(fit))
        gain = change @ fit.score + fit.point.jacobian.effects_gain
        before, fit = fit, fit.improved(change)
        if fit is before or gain < _SETTLED**2 * fit.scale:
            break
    return fit


def _step(fit: Penalised) -> Array:
    """Return the step of scoring in which no index turns."""
    own = slice(fit.model.n_turns, None)
    change = invert(fit.information[own, own]) @ fit.score[own]
    return np.pad(change, (fit.model.n_turns, 0))


def _departures(null: Penalised, k: int, term: CurveTerm, n_bends: int) -> Array:
    """Return a slope and some bends for each group but the heaviest, orthonormal."""
    sample, weights, basis = null.sample, null.weights, null.model.bases[k]
    argument = basis.argument(sample, null.theta)
    shapes = np.column_stack([np.ones(len(argument)), argument])
    if len(knots := place_knots(argument, sample.counts, n_bends + 2)) > 2:
        bends = np.pad(unit_bends(knots), ((2, 0), (0, 0)))
        bends = SplineRows.along(knots, argument, None, 1).times(bends)
        shapes = np.hstack([shapes, bends])
    shapes *= np.reshape(basis.modifier(sample), (-1, 1))
    members = sorted(term.members(sample.groups), key=lambda rows: weights[rows].sum())
    blocks = []
    for rows in members[:-1]:
        level, own = np.hsplit(shapes[rows], [1])
        own = own - level * (weights[rows] @ (level * own)) / (weights[rows] @ level**2)
        own = orthonormal(own, weights[rows])
        blocks.append(np.zeros((len(weights), own.shape[1])))
        blocks[-1][rows] = own / (np.sqrt(weights[rows])[:, None] + 1e-300)
    return np.hstack(blocks)
