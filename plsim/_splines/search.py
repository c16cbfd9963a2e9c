"""The search for the best fit of splines.

From the straight fit, the smooths bend first. Then each index in turn tries several
directions against staying straight. Last, any basis that is too coarse grows. The
criterion decides each of these.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from plsim._directions.guesses import DISTINCT_DIRECTION, SAME_DIRECTION, TIED
from plsim._inference.fitted import Options
from plsim._inference.iterate import Solution
from plsim._inference.profile import on_spheres
from plsim._inference.uneven_noise import huber_share, noise_at_leverage
from plsim._linear.coordinates import Coordinates
from plsim._linear.sample import Sample
from plsim._smoothing.dependence import Dependence
from plsim._splines.criterion import criterion, tuned
from plsim._splines.descent import descend, started
from plsim._splines.growth import first_knots, wanted_knots
from plsim._splines.model import SplineModel
from plsim._splines.penalised import Penalised
from plsim._splines.quantiles import rescaled, scaled_like
from plsim._splines.starts import directions_for
from plsim._splines.straight import straight_fit, straight_model
from plsim._typing import Array

_ROUGH_TOL, _ROUGH_STEPS = 0.1, 30
_PILOT, _PILOT_SHARE = 3000, 0.2  # observations, and their largest share of all
_WORTH_GROWING = 2.0  # in the criterion, which is less than chance moves it


def search(
    sample: Sample,
    maps: Coordinates,
    options: Options,
    start: Array | None,
    design_effect: Callable[[Penalised], float],
    report: Callable[[float], None] | None = None,
) -> tuple[Solution[Penalised], Array | None]:
    """Return the best fit, and any other ``theta`` that fits about as well."""
    if not options.by_rule:
        model, theta, glm = _straight_start(sample, maps, start)
        first = started(model, theta, glm.sample, glm)
        return descend(first, options.tol, options.maxiter, False, report), None
    if start is None and (pilot := _clear_pilot(sample, maps)) is not None:
        model, rival = _placed(_model_like(pilot, sample, maps), pilot.theta), None
        sample = scaled_like(sample, pilot.sample)
        fit = rough(started(model, pilot.theta, sample, pilot))
    else:
        fit, rival = _search_directions(sample, maps, start, design_effect)
    # What the straight fit or a coarse basis missed may have looked like dependence.
    fit = rescaled(fit, rough)
    fit = _reweighed(fit, design_effect(fit))
    if (grown := _grown(fit)) is not fit:
        fit = rescaled(_reweighed(grown, design_effect(grown)), rough)
    return descend(fit, options.tol, options.maxiter, True, report), rival


def _straight_start(
    sample: Sample, maps: Coordinates, start: Array | None
) -> tuple[SplineModel, Array, Penalised]:
    model, theta, glm = straight_fit(sample, maps)
    return (
        model,
        theta if start is None else on_spheres(start, model.parts),
        rescaled(glm, rough),
    )


def _placed(model: SplineModel, theta: Array) -> SplineModel:
    """Give each curve its first knots."""
    bases = (
        x.placed(model.population, theta, first_knots(model, x)) for x in model.bases
    )
    return replace(model, bases=tuple(bases))


def turning(model: SplineModel) -> list[int]:
    """Return the curves whose index has several columns."""
    parts = (basis.axis.part for basis in model.bases)
    return [k for k, part in enumerate(parts) if part.stop - part.start > 1]


def _search_directions(
    sample: Sample,
    maps: Coordinates,
    start: Array | None,
    design_effect: Callable[[Penalised], float],
) -> tuple[Penalised, Array | None]:
    """Let the smooths bend, and then each index. Return any rival too."""
    model, theta, glm = _straight_start(sample, maps, start)
    sample = glm.sample.with_dependence(Dependence(design_effect=design_effect(glm)))
    model, indices, rival = _placed(model, theta), turning(model), None
    searched = indices if start is None else []
    fit = rough(started(model, theta, sample, glm, frozenset(searched)))
    del glm
    # An index is searched again once the others have found their own directions.
    for k in searched + searched[:-1]:
        fit, other = _best_direction(rescaled(fit, rough), k)
        rival = other if other is not None else rival
    if indices:  # the knots follow the indices
        n_knots = {k: first_knots(model, model.bases[k]) for k in indices}
        fit = refitted(fit, fit.theta, n_knots, fit.straight)
    return fit, rival


def _clear_pilot(sample: Sample, maps: Coordinates) -> Penalised | None:
    """Search a subsample of many rows. Return its fit, if all indices are clear."""
    share = max(
        _PILOT, 100 * sample.columns.shape[1]
    ) / sample.likelihood.n_informative(sample.counts)
    if share > _PILOT_SHARE or sample.absorbed is not None:
        return None
    some = sample.subsample(round(share * sample.nobs))

    try:
        fit, rival = _search_directions(some, maps, None, lambda _: 1.0)
    except ValueError:  # it lacks a rare level, or has too few rows of one
        return None
    clear = all(is_clear(fit, k) for k in turning(fit.model))
    return fit if clear and rival is None else None


def is_clear(fit: Penalised, k: int) -> bool:
    """Say whether an index's curve stands out so far that more rows would agree."""
    shape, part = fit.model.shape(k), fit.model.bases[k].axis.part
    own, needed = fit.point.free[shape], 8 * (part.stop - part.start + 10)
    return bool(own @ fit.net(fit.inverse, shape)[1] @ own >= needed * fit.dispersion)


def _model_like(pilot: Penalised, sample: Sample, maps: Coordinates) -> SplineModel:
    """Return the model of all rows. Plain curves that some tell apart, all do."""
    if all(
        x.axis.modifier is None and x.axis.term.by is None and x.slopes.size
        for x in pilot.model.bases
    ):
        return replace(pilot.model, population=sample)
    return straight_model(sample, maps)


def rough(fit: Penalised) -> Penalised:
    """Descend far enough to compare one fit with another."""
    return descend(fit, _ROUGH_TOL, _ROUGH_STEPS).fit


def _best_direction(fit: Penalised, k: int) -> tuple[Penalised, Array | None]:
    """Let one index bend from several starts. Return the best fit, and any rival."""
    basis, bent = fit.model.bases[k], fit.straight - {k}
    part, fixed_df = basis.axis.part, basis.axis.term.df is not None
    directions = [fit.theta[part]] * (k in fit.straight)
    for guess in directions_for(fit, k):
        if all(
            abs(guess @ known) < SAME_DIRECTION
            for known in [*directions, fit.theta[part]]
        ):
            directions.append(guess)
    n_knots = first_knots(fit.model, basis)
    fits = [] if fixed_df and k in fit.straight else [fit]
    for direction in directions:
        theta = fit.theta.copy()
        theta[part] = direction
        fits.append(refitted(fit, theta, {k: n_knots}, bent))
    scores = _compared(fits, k in fit.straight and not fixed_df)
    return fits[scores.argmin()], rival_among(fits, scores, part)


def rival_among(fits: list[Penalised], scores: Array, part: slice) -> Array | None:
    """Return any ``theta`` with another index that scores about as well as the best."""
    best = fits[scores.argmin()]
    rivals = (
        fits[j].theta
        for j in scores.argsort()
        if scores[j] < scores.min() + TIED
        and abs(fits[j].theta[part] @ best.theta[part]) < DISTINCT_DIRECTION
    )
    return next(rivals, None)


def _follows_noise(bent: Penalised, straight: Penalised, lead: float) -> bool:
    """Say whether an index owes its ``lead`` in the criterion to a few noisy rows."""
    gain = (straight.point.deviance - bent.point.deviance) / bent.dispersion
    leverage = bent.point.jacobian.leverage(bent.inverse, bent.sample.counts)
    cost = (gain - lead) * noise_at_leverage(bent, leverage)
    return gain * huber_share(bent, straight.predictor) < cost


def refitted(
    fit: Penalised, theta: Array, n_knots: Mapping[int, int], straight: frozenset[int]
) -> Penalised:
    """Fit again, with some numbers of new knots for some curves."""
    model = fit.model
    for k, count in n_knots.items():
        model = model.with_basis(k, model.bases[k].placed(fit.sample, theta, count))
    return rough(started(model, theta, fit.sample, fit, straight))


def _reweighed(fit: Penalised, design_effect: float) -> Penalised:
    """Choose the penalties again, under another design effect."""
    if design_effect == fit.sample.dependence.design_effect:
        return fit
    dependence = Dependence(design_effect=design_effect)
    return rough(tuned(fit.on(fit.sample.with_dependence(dependence))))


def _grown(fit: Penalised) -> Penalised:
    """Add knots to the curves that may need them, for as long as that pays."""
    while True:
        wanted = {k: wanted_knots(fit, k) for k in range(len(fit.model.bases))}
        wanted = {k: x for k, x in wanted.items() if x > len(fit.model.bases[k].knots)}
        larger = refitted(fit, fit.theta, wanted, fit.straight) if wanted else fit
        if not pays_to_grow(fit, larger):
            return fit
        fit = larger


def pays_to_grow(fit: Penalised, larger: Penalised, margin: float = 0.0) -> bool:
    """Say whether a fit with more knots is better by enough, and by any ``margin``."""
    return not np.subtract(*_compared([fit, larger])) < _WORTH_GROWING + margin


def best_of(fits: list[Penalised], first_is_straight: bool = False) -> Penalised:
    """Return the fit with the lowest criterion."""
    return fits[_compared(fits, first_is_straight).argmin()]


def _compared(fits: list[Penalised], first_is_straight: bool = False) -> Array:
    """Return the criteria. A bend that beats a straight fit only by noise is out."""
    dispersion = min(fit.dispersion for fit in fits)
    scores = np.nan_to_num([criterion(fit, dispersion) for fit in fits], nan=np.inf)
    while first_is_straight and (j := scores.argmin()):
        if not _follows_noise(fits[j], fits[0], scores[0] - scores[j]):
            break
        scores[j] = np.inf
    return scores
