"""The marginal effect of each column."""

import numpy as np

from plsim._arrays import quantiles, weighted_mean
from plsim._inference.margins import Margins, Population
from plsim._options import check_choice, check_flag
from plsim._regression import diagnostics, extreme_means
from plsim._regression.estimates import Estimates
from plsim._regression.inference import SingleIndexInference
from plsim._regression.single_index import SingleIndexRegression
from plsim._results.effects import MarginalEffects

_EFFECTS = {
    "dydx": "dy/dx",
    "eyex": "d(lny)/d(lnx)",
    "dyex": "dy/d(lnx)",
    "eydx": "d(lny)/dx",
}


def get_margeff(
    inference: SingleIndexInference, at: str, method: str, dummy: bool
) -> MarginalEffects:
    """Return each column's derivative or elasticity, or its change from 0 to 1."""
    regression = inference.regression
    check_choice("at", at, ("overall", "mean", "median"))
    check_choice("method", method, _EFFECTS)
    design, error = regression.design, inference.link_error
    of_log, per_log = method.startswith("ey"), method.endswith("ex")
    margins = Margins(regression.fitted, error, _population(regression, at), of_log)
    binary = ((design.exog == 0) | (design.exog == 1)).all(axis=0)
    binary &= check_flag("dummy", dummy)
    effects = [
        margins.change(j, list(term.columns) if term.categorical else [j])
        if binary[j]
        else margins.derivative(j, per_log)
        for term in design.terms
        for j in term.columns
    ]
    values = np.array([effect for effect, _ in effects])
    errors = np.concatenate([error.standard_error(change) for _, change in effects])
    diagnostics.warn_of_missing(errors)
    extreme_means.warn_of_impossible(regression.fitted, margins.n_impossible)
    errors[errors == 0] = np.nan  # a column that the penalty dropped
    where = "averaged over the rows" if at == "overall" else f"at the columns' {at}s"
    target = "the log of the mean" if of_log else "the mean"
    unit = " of each column's log" if per_log else ""
    notes = [f"Effects{unit} on {target} of {design.endog_name}, {where}."]
    if binary.any():
        notes.append(
            f"Changes from 0 to 1 for {', '.join(np.array(design.names)[binary])}."
        )
    return MarginalEffects(
        Estimates(design.names, values, errors, None), _EFFECTS[method], notes
    )


def _population(regression: SingleIndexRegression, at: str) -> Population:
    design, problem = regression.design, regression.fitted.problem
    counts = problem.counts * (1 if design.trials is None else design.trials)
    offset = np.zeros(len(counts)) if problem.offset is None else problem.offset
    if at == "overall":
        return Population(design.exog, offset, design.groups, counts / counts.sum())
    *point, typical_offset = (
        weighted_mean(column, counts)
        if at == "mean"
        else float(quantiles(column, counts, 0.5))
        for column in (*design.exog.T, offset)
    )
    shares = np.array([counts[rows].sum() for rows in problem.windows.members()])
    exog, groups = np.tile(point, (len(shares), 1)), np.arange(len(shares))
    return Population(exog, typical_offset, groups, shares / shares.sum())
