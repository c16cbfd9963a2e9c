"""A fit to partitions, from the fit to their sample to the `Totals` of results."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from plsim import exceptions
from plsim._arrays import weighted_mean
from plsim._checks import extreme_means, identification
from plsim._checks.influential_rows import about_influential_rows
from plsim._distributed import sums
from plsim._distributed.analysis import Data, SummedRegression, SummedSplines, Totals
from plsim._distributed.partitions import Partitions
from plsim._distributed.search import Passes, finished
from plsim._distributed.source import Learned
from plsim._inference.covariance import Covariance, Independent, ModelBased
from plsim._inference.fitted import Options
from plsim._inference.scores import Errors
from plsim._inference.separation import Separation, find_separation
from plsim._inputs import Design, RowSelection, listing
from plsim._linear.coordinates import Coordinates
from plsim._linear.sample import Sample
from plsim._splines.design_effect import design_effect
from plsim._splines.fit import Splines, fit_splines
from plsim._splines.model import SplineModel
from plsim._splines.point import Point
from plsim._typing import Array

_KEPT_BINS = 32  # along each curve, for its plot
_SEPARATED = 0.1  # the most information that perfectly predicted rows may hold
_MOST_STEPS = 20


def standardised(maps: Coordinates, data: Data) -> Coordinates:
    """Give any standardised indices the means and deviations of all rows."""
    if maps.deviations is None:
        return maps
    job = partial(sums.column_moments, data.encoding, maps.centre)
    total = data.with_columns().total(job)
    means, squares = total[1] / total[0], total[2] / total[0]
    centre, deviations = maps.centre.copy(), maps.deviations.copy()
    for axis in (axis for axis in maps.indices if axis.term.standardize):
        own = list(axis.term.columns)
        centre[own] += means[0, own]
        deviations[axis.rows] = np.sqrt(squares - means**2)[1, own]
    return replace(maps, centre=centre, deviations=deviations)


def fit_partitions(
    kind: str,
    family: Any,
    learned: Learned,
    partitions: Partitions,
    sample: Sample,
    maps: Coordinates,
    options: Options,
    start: Array | None,
    covariance: Covariance,
    rises: bool,
) -> SummedRegression:
    """Fit the ``sample``, under its own ``covariance``, and then all rows.

    With ``rises``, each index gets the sign at which its curve rises on average.
    """
    design, encoding, shares = learned.design, learned.encoding, learned.stands_for
    data, sampling = Data(partitions, encoding), encoding.sampling_weights(design)
    sample = replace(sample, weights=encoding.weights(design))
    drawn = sample.reweighted(shares / shares.max())
    own = replace(options, tol=0.1, maxiter=50)
    if learned.is_whole:  # its steps cost no passes
        own = replace(options, tol=min(options.tol, 1e-4))
    pilot = fit_splines(drawn, maps, own, start, covariance, sampling, None)
    effect = design_effect(pilot.penalised, Independent("HC0"), sampling)
    likelihood, point = sample.likelihood, pilot.penalised.point
    closing = sums.Closing(
        _null_constant(partial(sums.null_sums, drawn), _level(drawn)),
        float(np.median(point.weights / drawn.weights)),
        point.observed() is not point,
    )
    scaled = replace(
        sample, weights=sample.weights * shares, counts=sample.counts * shares
    )
    passes = Passes(data.with_columns(), learned, maps, scaled, closing, options.tol)
    solution, rival = finished(
        passes, pilot.penalised, pilot.rival, options, effect, start is None
    )
    if learned.is_whole:
        solution = replace(solution, n_iter=pilot.n_iter)
    last: Any = solution.fit.point
    total, fit = last.sums, solution.fit
    if rises:
        maps = replace(maps, orientations=list(_sides(last)))
    separation = _confirmed(find_separation(pilot), last)
    unidentified = np.zeros(len(design.coefficient_names), bool)
    if separation is not None:
        unidentified = (
            separation.leaves_open(maps.jacobian(fit.theta)) | separation.is_complete
        )
    cautions = _cautions(
        design, pilot, separation, unidentified, total.get("at_edge", 0)
    )
    curves = range(len(maps.axes))
    totals = Totals(
        total["nobs"],
        total["deviance"],
        total["gram"],
        total.get("observed"),
        total["curvature"],
        total["meat"],
        [total["bins", k].merged(_KEPT_BINS) for k in curves],
        total["columns"] / total["nobs"],
        np.divide(*total["predictor"]),
        ((design.exog == 0) | (design.exog == 1)).all(axis=0),
        unidentified,
        [[type(warning).__name__, str(warning)] for warning in cautions],
    )
    model = SplineModel(
        fit.model.bases, fit.model.n_linear, sums.blank_sample(fit.sample)
    )
    bare = totals.point(model, fit.theta, last.gamma, last.raw, last.to_raw)
    solution = replace(solution, fit=replace(fit, point=bare))
    dropped = RowSelection(learned.n_rows - total["rows"], encoding.blank.labels, True)

    def regression(totals: Totals) -> SummedRegression:
        fitted = SummedSplines.having(totals, solution, maps, options, rival)
        blank = replace(encoding.blank, selection=dropped)
        return SummedRegression(kind, blank, family, fitted, data)

    first = regression(totals)
    if likelihood.is_least_squares:
        return regression(replace(totals, **_normal_likelihoods(total, first.scale)))
    return regression(replace(totals, **_likelihoods(first, passes, total["null"])))


def _level(sample: Sample) -> float:
    """Return a constant from which the null model's steps can start."""
    guess = sample.likelihood.first_guess(sample.weights)
    return weighted_mean(
        guess - (0 if sample.offset is None else sample.offset), sample.weights
    )


def _null_constant(null_sums: Callable[[float], Array], constant: float) -> float:
    """Take steps until they gain nothing. The last sums are those of the result."""
    for _ in range(_MOST_STEPS):
        deviance, score, information = null_sums(constant)
        if score**2 <= 1e-11 * abs(deviance) * information:
            break
        constant += score / information
    return constant


def _normal_likelihoods(total: dict[Any, Any], scale: float) -> dict[str, Any]:
    """Return the measures of a fit by least squares, which need no further pass."""
    (deviance, score, information), (logs, count) = total["null"], total["log_weights"]
    null_deviance = deviance - score**2 / information

    def llf(squares: float, scale: float) -> float:
        with np.errstate(divide="ignore", invalid="ignore"):
            return (
                logs - np.divide(squares, scale) - count * np.log(2 * np.pi * scale)
            ) / 2

    return {
        "null_deviance": null_deviance,
        "llf": llf(total["deviance"], total["deviance"] / total["nobs"]),
        "llnull": llf(null_deviance, scale),
    }


def _likelihoods(
    regression: SummedRegression, passes: Passes, null: Array
) -> dict[str, Any]:
    """Return those of any other family, at the fit's scale."""
    found: dict[str, Any] = {}
    job = partial(
        sums.likelihood_sums, regression.predictor, regression.family, regression.scale
    )

    def null_sums(constant: float) -> Array:
        found.update(passes.partitions.total(partial(job, constant)))
        return found["null"]

    _null_constant(null_sums, passes.closing.null + null[1] / null[2])
    measures = {key: float(found[key]) for key in ("llf", "llnull")}
    return measures | {"null_deviance": float(found["null"][0])}


def _sides(point: Any) -> Iterator[int]:
    for k, basis in enumerate(point.model.bases):
        if basis.axis.term.is_index:
            yield 1 if point.sums["bins", k].mean(point, k, 1) >= 0 else -1


def _confirmed(separation: Separation | None, point: Point) -> Separation | None:
    """Return the sample's separation, if the fit to all rows has it too.

    Otherwise the exceptions that the sample lacks give its rows some information.
    """
    if separation is None or separation.rows @ np.abs(
        point.residual * point.weights
    ) > _SEPARATED * np.average(point.sample.weights / point.sample.counts):
        return None
    return separation


def _cautions(
    design: Design,
    pilot: Splines,
    separation: Separation | None,
    unidentified: Any,
    at_edge: int,
) -> Iterator[exceptions.PlsimWarning]:
    """Yield the warnings that only rows can show. The sample has the extreme ones."""
    if separation is not None:
        names = listing(np.array(design.coefficient_names)[unidentified].tolist())
        some = "all" if separation.is_complete else "some"
        yield exceptions.SeparationWarning(
            f"Separation: the outcomes of {some} rows follow perfectly from the "
            f"columns. The estimates for {names or 'the curves'} are "
            "only where the iteration stopped, and have no finite error and no test. "
            "Drop those rows, merge that level, or remove the column."
        )
        if separation.is_complete:
            return
    yield from extreme_means.about_edge(pilot, at_edge)
    for k, curve in enumerate(design.curves):
        if curve.is_index:
            yield from identification.about_discrete_index(design, pilot, k)
    rows = pilot.residual, pilot.weights, pilot.sample.counts, pilot.leverage
    errors = Errors(*rows, pilot.penalised.scale, pilot.sample.nobs)
    cov = ModelBased("nonrobust")(pilot.influence(False)[0], errors)
    yield from about_influential_rows(design, pilot, cov)
