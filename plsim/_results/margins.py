"""The marginal effect of each column."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from plsim._analysis.curve_analysis import CurveAnalysis
from plsim._analysis.curves import CurveRegression
from plsim._analysis.estimates import Estimates
from plsim._arrays import quantiles, weighted_mean
from plsim._checks import diagnostics, extreme_means
from plsim._distributed.analysis import SummedAnalysis
from plsim._inference.margins import Average, Change, Margins, Population
from plsim._inference.uncertainty import Uncertainty
from plsim._inputs import Design, Scenario, Term, listing
from plsim._options import check_choice, check_flag
from plsim._results.clustered_effects import cluster_notes, with_clusters
from plsim._results.effects import MarginalEffects
from plsim._results.population import Census
from plsim._results.summed_margins import summed_margins
from plsim._summaries.constraints import RELEASED
from plsim._typing import Array, BoolArray
from plsim._warnings import warn
from plsim.exceptions import DerivedColumnWarning, PlsimWarning

HEADINGS = {
    "dydx": "dy/dx",
    "eyex": "d(lny)/d(lnx)",
    "dyex": "dy/d(lnx)",
    "eydx": "d(lny)/dx",
}
_LOGARITHM = re.compile(r"\b(log(1p|2|10)?|ln|a(rc)?sinh)\s*\(")


def get_margeff(
    analysis: CurveAnalysis, at: str, method: str, dummy: bool
) -> MarginalEffects:
    """Return each column's derivative or elasticity, or its change from 0 to 1."""
    regression = analysis.regression
    check_choice("at", at, ("overall", "mean", "median"))
    check_choice("method", method, HEADINGS)
    design, error = regression.design, analysis.uncertainty
    of_log, per_log = method.startswith("ey"), method.endswith("ex")
    cautions = list(about_logged_response(design, "An elasticity")) if of_log else []
    for caution in cautions:
        warn(caution)
    check_flag("dummy", dummy)
    if isinstance(analysis, SummedAnalysis):
        binary = analysis.regression.totals.binary & dummy
        of = partial(_column_effects, design.terms, binary, per_log)
        (joint, count), rows_notes = summed_margins(analysis, of, at, of_log), []
    else:
        binary = ((design.exog == 0) | (design.exog == 1)).all(axis=0) & dummy
        census = Census(analysis, {})
        rows = _population(regression, census.rows, at)
        margins = census.margins(*rows, of_log, census.impossible)
        joint = census.errors(
            _column_effects(design.terms, binary, per_log, margins), False
        )
        count, rows_notes = sum(census.impossible), list(census.notes(joint.averages))
    extreme_means.warn_of_impossible(regression.fitted, count)
    _warn_of_derived_columns(design)
    values = np.array([effect.value for effect in joint.averages])
    errors = standard_errors(error, joint.variances())
    where = "averaged over the rows" if at == "overall" else f"at the columns' {at}s"
    target = "the log of the mean" if of_log else "the mean"
    unit = " of each column's log" if per_log else ""
    notes = [f"Effects{unit} on {target} of {design.endog_name}, {where}."]
    if binary.any():
        notes.append(
            f"Changes from 0 to 1 for {', '.join(np.array(design.names)[binary])}."
        )
    notes += [*rows_notes, *[RELEASED] * bool(regression.fitted.binding)]
    notes += warning_notes(analysis, cautions)
    estimates = Estimates(design.names, values, errors, None).released(joint.shifts())
    if analysis.covariance.clusterings:
        df = analysis.df() if analysis.given_use_t is None else None
        estimates = replace(estimates, df=df)
        estimates = with_clusters(estimates, joint, analysis.clusters)[0]
        notes = cluster_notes(notes, estimates, analysis.covariance)
    return MarginalEffects(estimates, HEADINGS[method], notes)


def _column_effects(
    terms: Sequence[Term], binary: BoolArray, per_log: bool, margins: Margins
) -> list[Average]:
    effects = []
    for term in terms:
        references: dict[tuple[int, ...], Average] = {}
        for j in term.columns:
            if not binary[j]:
                rate = margins.population.exog[:, j] if per_log else 1.0
                effects.append(margins.slope(Change({j: rate})))
                continue
            siblings = term.columns if term.categorical else (j,)
            if siblings not in references:
                references[siblings] = margins.mean(Change({}, siblings))
            effects.append(
                margins.mean(Change({j: 1.0}, siblings)) - references[siblings]
            )
    return effects


def warning_notes(analysis: CurveAnalysis, own: Iterable[PlsimWarning]) -> list[str]:
    """Return the notes that repeat a table's own warnings, and those of its fit."""
    return [f"Warning: {warning}" for warning in (*own, *analysis.warnings())]


def about_logged_response(design: Design, what: str) -> Iterator[PlsimWarning]:
    """Warn of a relative effect on a response that the formula has logged."""
    if _LOGARITHM.search(design.endog_name):
        yield DerivedColumnWarning(
            f"{what} of {design.endog_name} is a relative change in a logarithm, which "
            "depends on the units inside it. Plain effects on a logarithm are relative "
            "already: use method='dyex' for an elasticity, 'dydx' for a "
            "semi-elasticity, or the exponential of a contrast for a ratio."
        )


def standard_errors(error: Uncertainty, variances: Array) -> Array:
    """Return the roots of the variances. An effect that cannot vary has none."""
    errors = error.root(variances)
    diagnostics.warn_of_missing(errors)
    return np.where(errors == 0, np.nan, errors)


def _warn_of_derived_columns(design: Design) -> None:
    if derived := Scenario(design, {}).derived_terms():
        warn(
            DerivedColumnWarning(
                "get_margeff moves each column alone, but these terms transform or "
                f"share variables: {listing(derived)}. For the effect of a variable "
                "through all of its terms, use get_effects()."
            )
        )


def _population(
    regression: CurveRegression, rows: Scenario, at: str
) -> tuple[Scenario | Population, Array]:
    design, sample = rows.design, regression.fitted.sample
    counts = design.counts * design.sampling_weights
    counts = counts * (1 if design.trials is None else design.trials)
    if at == "overall":
        return rows, counts / counts.sum()
    offset = np.zeros(len(counts)) if sample.offset is None else sample.offset
    if sample.absorbed is not None or sample.controls is not None:
        raise ValueError(
            f"at={at!r} has no typical value for fixed effects or a control, over "
            "which effects must be averaged. Use get_effects(at={...})."
        )
    *point, typical_offset = (
        weighted_mean(column, counts)
        if at == "mean"
        else float(quantiles(column, counts, 0.5))
        for column in (*design.exog.T, offset)
    )
    groups, cells = np.unique(
        np.zeros(len(counts), np.intp) if design.groups is None else design.groups,
        return_inverse=True,
    )
    shares, exog = np.bincount(cells, counts), np.tile(point, (len(groups), 1))
    return Population(exog, typical_offset, groups), shares / shares.sum()
