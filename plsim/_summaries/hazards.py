"""What Cox's model adds to the summary."""

from collections.abc import Iterator

import numpy as np

from plsim._analysis.curve_analysis import CurveAnalysis
from plsim._likelihoods.cox import Cox
from plsim._summaries.curves import ModelParts
from plsim._summaries.markup import Table, number, total
from plsim._summaries.tables import Layout, name_width


def cox_parts(
    analysis: CurveAnalysis, layout: Layout, cox: Cox, concordance: float, bic: float
) -> ModelParts:
    """Return the facts of the events, the table of hazard ratios, and notes."""
    facts = {"No. Events": f"{cox.n_informative(cox.counts):.0f}"}
    if cox.strata is not None:
        facts["No. Strata"] = str(len(np.unique(cox.strata)))
    measures = {
        "Ties": "Efron" if cox.efron else "Breslow",
        "Concordance": number(concordance),
        "BIC": total(bic, 1),
    }
    tables = [_ratios(analysis, layout)] if analysis.regression.design.n_linear else []
    title = "Cox Single-Index Regression Results"
    return ModelParts(title, facts, measures, tables, list(_notes(analysis)))


def _ratios(analysis: CurveAnalysis, layout: Layout) -> Table:
    estimates, alpha = layout.renamed(analysis.estimates), layout.alpha
    with np.errstate(over="ignore"):
        ratios = np.exp(estimates.columns(alpha)[:, [0, 4, 5]])
    rows = [
        [name, number(ratio, 4), number(low), number(high)]
        for name, (ratio, low, high) in zip(estimates.names, ratios, strict=True)
    ]
    return Table(
        rows[analysis.regression.fitted.coordinates.n_index :],
        ["Hazard Ratios", "exp(coef)", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"],
        widths=[name_width(estimates) + 33, 10, 11, 11],
    )


def _notes(analysis: CurveAnalysis) -> Iterator[str]:
    settings, extras = (
        analysis.regression.family.settings,
        analysis.regression.design.extras,
    )
    yield (
        "The curves are log hazards, relative to the average row. For the hazard ratio "
        "between two values of their variables, use get_contrast(a, b, ratio=True)."
    )
    if settings["two_is_event"]:
        yield f"{settings['status']} is read as in R: 2 is an event, and 1 is censored."
    elif "status" not in extras or extras["status"].all():
        yield "Every time ends in an event, and none is censored."
    if "entry" in extras:
        yield f"Rows are at risk only after their {settings['entry']}."
    if "case_weights" in extras:
        counted = " The errors take them for counts of observations."
        yield "Rows count by their weights." + counted * (
            not analysis.covariance.robust
        )
