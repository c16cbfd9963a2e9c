"""From a fit to the sample to the fit to all rows, in few passes.

The steps, the penalties and the criterion are those of ``_splines``. Only the choice
of what to try is thriftier, since every trial costs passes.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from plsim._arrays import unit
from plsim._directions.guesses import SAME_DIRECTION
from plsim._distributed import sums
from plsim._distributed.bins import curve_on_bins
from plsim._distributed.partitions import Partitions
from plsim._distributed.point import ShiftedModel, SummedPoint
from plsim._distributed.source import Learned
from plsim._inference.fitted import Options
from plsim._inference.iterate import Solution
from plsim._linear.coordinates import Coordinates
from plsim._linear.sample import Sample
from plsim._smoothing.dependence import Dependence
from plsim._splines.criterion import criterion, tuned
from plsim._splines.descent import descend, scoring
from plsim._splines.growth import first_knots
from plsim._splines.model import SplineModel
from plsim._splines.penalised import STRAIGHT_PENALTY, Penalised, invert
from plsim._splines.point import Point
from plsim._splines.search import is_clear, rival_among, rough, turning
from plsim._typing import Array

_BENT, _TRIAL_STEPS = 0.5, 10  # the first is in degrees of freedom
_UNSETTLED = 6.0  # what more knots may seem to gain, before the steps have ended
_FAR_TURN = 0.1  # an angle
_OVERSHOT = 10  # a rise in the deviance, for each parameter, that no new basis explains


@dataclass(frozen=True)
class Passes:
    """The rows of some partitions, and a ``sample`` that is weighted up to them."""

    partitions: Partitions
    learned: Learned
    maps: Coordinates
    sample: Sample
    closing: sums.Closing
    tol: float

    def predictor(self, point: Point) -> sums.WorkerFit:
        """Return a point as workers take it."""
        return sums.WorkerFit.of(self.learned.encoding, self.maps, point)

    def summed(self, point: Point, closing: bool = False) -> SummedPoint:
        """Give a point the sums of all rows."""
        job = partial(
            sums.step_sums, self.predictor(point), self.closing if closing else None
        )
        total = self.partitions.total(job)
        counts = point.sample.counts * (total["nobs"] / point.sample.nobs)
        point = replace(point, sample=replace(point.sample, counts=counts))
        return replace(SummedPoint.of(point, total, self.summed), tol=self.tol)

    def cluster_effect(self, point: Point) -> float:
        """Return the factor by which any clusters raise the variance of the slopes."""
        if (name := self.learned.encoding.clusters) is None:
            return 1.0
        columns, q = sums.slope_columns(point), point.model.n_linear + 1
        gram = columns.T * point.weights @ columns
        slopes = np.vstack(
            [-invert(gram[:q, :q]) @ gram[:q, q:], np.eye(len(gram) - q)]
        )
        slopes /= np.sqrt(np.abs((gram @ slopes * slopes).sum(axis=0))) + 1e-300
        products, partitions = sums.Products.over(
            self.partitions, name, self.learned.many_clusters
        )
        job = partial(sums.cluster_sums, self.predictor(point), products, slopes)
        total = products.closed(partitions.total(job))
        together = total["products"].diagonal()[len(point.raw) :].sum()
        return max(together / (total["alone"] + 1e-300), 1.0)


def finished(
    passes: Passes,
    pilot: Penalised,
    rival: Array | None,
    options: Options,
    effect: float,
    may_turn: bool,
) -> tuple[Solution[Penalised], Array | None]:
    """Return the fit to all rows, and any rival.

    ``effect`` is the design effect of all but clusters. Unless an index ``may_turn``,
    no other direction is tried.
    """
    if passes.learned.is_whole:  # the pilot is the fit, and needs only its sums
        return descend(_summed(passes, pilot, True), options.tol, 0, False), rival
    sample = passes.sample.with_dependence(Dependence(design_effect=effect))
    model = ShiftedModel(pilot.model.bases, pilot.model.n_linear, sample)
    start = Point.at(model, sample, pilot.theta, pilot.point.gamma, None)
    fit = replace(pilot, point=start, dispersion=pilot.scale * effect)
    n_knots = {
        k: first_knots(model, basis) if options.by_rule else 2
        for k, basis in enumerate(model.bases)
    }
    fit = _summed(passes, _projected(fit, _placed(fit, fit.theta, n_knots), fit.theta))
    fit = _reweighed(passes, fit, effect)
    in_doubt, rival = rival is not None, None
    for k in turning(model):
        if not options.by_rule:
            fit = _straight_direction(passes, fit, k)
        elif may_turn and (in_doubt or k in pilot.straight or not is_clear(pilot, k)):
            fit, other = _best_direction(passes, fit, k)
            rival = other if other is not None else rival
    solution = descend(_on_all_rows(passes, fit), options.tol, options.maxiter)
    while solution.converged:
        larger = _refined(fit := solution.fit, 0.0)
        if larger.model.size <= fit.model.size:
            break
        solution = descend(_summed(passes, larger), options.tol, options.maxiter)
    return _centred(passes, solution, options), rival


def _summed(passes: Passes, fit: Penalised, closing: bool = False) -> Penalised:
    return replace(fit, point=passes.summed(fit.point, closing))


def _point(fit: Penalised) -> SummedPoint:
    assert isinstance(fit.point, SummedPoint)
    return fit.point


def _reweighed(passes: Passes, fit: Penalised, effect: float) -> Penalised:
    """Choose the penalties under the design effect of the clusters too."""
    factor = passes.cluster_effect(fit.point)
    sample = fit.sample.with_dependence(Dependence(design_effect=effect * factor))
    point = replace(fit.point, sample=sample)
    return tuned(replace(fit, point=point, dispersion=fit.dispersion * factor))


def _on_all_rows(passes: Passes, fit: Penalised) -> Penalised:
    """Return the `_refined` fit with its sums, unless its step has gone too far."""
    new = _summed(passes, _refined(fit), fit.sample.likelihood.is_least_squares)
    rise = new.point.deviance - fit.point.deviance
    if rise < _OVERSHOT * fit.model.size * fit.dispersion:
        return new
    return _summed(passes, _refined(rough(fit)))


def _refined(fit: Penalised, margin: float = _UNSETTLED) -> Penalised:
    """Take a step, and give the curves the knots and the centres of all rows."""
    known, model, sample = _point(fit).sums, fit.model, fit.sample
    ahead = _point(fit).ahead(scoring(fit))
    target, bends, penalties = ahead.predictor.copy(), [], []
    for k, basis in enumerate(fit.model.bases):
        curve, along = curve_on_bins(fit, known, ahead, k, margin), ahead.along(k)
        own = curve.point.spline(0)
        model = model.with_basis(k, basis.with_knots(own.knots, *known["bins", k].rows))
        target += basis.modifier(sample) * (own(*along) - ahead.spline(k)(*along))
        bends += [curve.point.free[bend] for _, bend in curve.model.bends]
        penalties += list(curve.penalties)
    free = np.zeros(model.size)
    for (_, bend), values in zip(model.bends, bends, strict=True):
        free[bend] = values
    bent = Point.at(model, sample, ahead.theta, free[model.n_turns :], None)
    stiff = np.full(len(bends), STRAIGHT_PENALTY)
    gamma = bent.gamma + _regressed(
        model, sample, ahead.theta, target - bent.predictor, stiff
    )
    point = Point.at(model, sample, ahead.theta, gamma, None)
    return replace(fit, point=point, penalties=np.array(penalties))


def _regressed(
    model: SplineModel, sample: Sample, theta: Array, values: Array, penalties: Array
) -> Array:
    """Return the ``gamma`` that comes closest to some values on the sample."""
    flat = Point.towards(
        model, sample.least_squares(values, sample.weights), theta, values
    )
    close = Penalised(flat, penalties, 1.0)
    return flat.gamma + (close.inverse @ close.score)[model.n_turns :]


def _placed(fit: Penalised, theta: Array, n_knots: Mapping[int, int]) -> SplineModel:
    """Give some curves new knots, along the sample's argument."""
    model = fit.model
    for k, count in n_knots.items():
        model = model.with_basis(k, model.bases[k].placed(fit.sample, theta, count))
    return model


def _projected(fit: Penalised, model: SplineModel, theta: Array) -> Penalised:
    """Return the fit of another model whose predictor is most alike, on the sample."""
    sample, penalties = fit.sample, np.full(len(model.bends), STRAIGHT_PENALTY)
    for k, (old, new) in enumerate(zip(fit.model.bases, model.bases, strict=True)):
        if old.n_bends and new.n_bends and k not in fit.straight:
            before, after = ([j == k for j, _ in x.bends] for x in (fit.model, model))
            penalties[after] = fit.penalties[before] * len(new.knots) / len(old.knots)
    own = fit.predictor - (0.0 if sample.offset is None else sample.offset)
    gamma = _regressed(model, sample, theta, own, penalties / 100)
    point = Point.at(model, sample, theta, gamma, None)
    return replace(fit, point=point, penalties=penalties)


def _straight_direction(passes: Passes, fit: Penalised, k: int) -> Penalised:
    """Turn a straight index to its best direction, which steps may only creep to.

    A line is linear in its slope times its direction, so one undamped step gives that.
    """
    point = _point(fit)
    part = fit.model.bases[k].axis.part
    change = fit.inverse @ fit.score
    if np.linalg.norm(turn := point.to_raw[part] @ change) < _FAR_TURN:
        return fit
    argument, groups, weights = point.sums["bins", k].rows
    old, new = (x.spline(k)(argument, groups, 1) for x in (point, point.ahead(change)))
    theta = fit.theta.copy()
    theta[part] = unit(
        theta[part] * (weights @ (old * new)) + turn * (weights @ old**2)
    )
    return _summed(passes, _projected(fit, fit.model, theta))


def _best_direction(
    passes: Passes, fit: Penalised, k: int
) -> tuple[Penalised, Array | None]:
    """Try an index that the sample left in doubt: straight, and bent three ways.

    Those start from the sample's direction, the straight one, and the main axis of a
    quadratic. A start is given up if its first step shows no bend.
    """
    basis, bent = fit.model.bases[k], fit.straight - {k}
    part, n_knots = basis.axis.part, {k: len(basis.knots)}
    line = fit
    if k not in fit.straight:
        line = replace(fit, straight=bent | {k})
        line = _summed(passes, _projected(line, fit.model, fit.theta))
    line = rough(_straight_direction(passes, line, k))
    job = partial(sums.hessian_sums, passes.predictor(line.point), k)
    values, vectors = np.linalg.eigh(passes.partitions.total(job)["hessian"])
    starts = [(fit, fit.theta[part])] * (k not in fit.straight)
    starts += [(line, line.theta[part]), (line, vectors[:, np.abs(values).argmax()])]
    fits, tried = [line] * (basis.axis.term.df is None), list[Array]()
    for before, direction in starts:
        if any(abs(direction @ other) > SAME_DIRECTION for other in tried):
            continue
        theta = before.theta.copy()
        theta[part] = direction
        new = _projected(
            replace(before, straight=bent), _placed(before, theta, n_knots), theta
        )
        new = tuned(_summed(passes, new))
        tried.append(direction)
        if fits and sum(new.edf[x].sum() for j, x in new.model.bends if j == k) < _BENT:
            continue
        fits.append(descend(new.improved(new.curves_step), 0.1, _TRIAL_STEPS).fit)
        tried.append(fits[-1].theta[part])
    scores = _criteria(fits)
    return fits[scores.argmin()], rival_among(fits, scores, part)


def _criteria(fits: list[Penalised]) -> Array:
    dispersion = min(fit.dispersion for fit in fits)
    return np.nan_to_num([criterion(fit, dispersion) for fit in fits], nan=np.inf)


def _centred(
    passes: Passes, solution: Solution[Penalised], options: Options
) -> Solution[Penalised]:
    """Give each centred curve a mean of zero over all rows, and close the sums."""
    fit, point, shifts = solution.fit, _point(solution.fit), {}
    for k, basis in enumerate(fit.model.bases):
        if basis.centred:
            shifts[k] = point.sums["bins", k].mean(point, k)
    if shifts:
        model = replace(fit.model, shifts=shifts)
        shifted = Point.at(model, fit.sample, fit.theta, point.gamma, None)
        fit = _summed(passes, replace(fit, point=shifted))
        last = descend(fit, options.tol, options.maxiter, False)
        solution = replace(last, n_iter=solution.n_iter + last.n_iter)
    if _point(solution.fit).is_closing:
        return solution
    return replace(solution, fit=_summed(passes, solution.fit, True))
