"""What Cox's model adds to the summary."""

from collections.abc import Iterator

import numpy as np

from plsim._analysis.curve_analysis import CurveAnalysis
from plsim._likelihoods.cox import Cox
from plsim._summaries.curves import ModelParts
from plsim._summaries.linear_part import folded_terms
from plsim._summaries.markup import Table, number, total
from plsim._summaries.tables import Layout, estimates_table, name_width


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
    tables = [] if layout.eform else _ratios(analysis, layout)
    title = "Cox Single-Index Regression Results"
    return ModelParts(title, facts, measures, tables, list(_notes(analysis)))


def _ratios(analysis: CurveAnalysis, layout: Layout) -> list[Table]:
    estimates = layout.renamed(analysis.estimates)
    table = estimates_table(
        estimates, layout.alpha, "Hazard Ratios", value="exp(coef)", eform=True
    )
    header, *rows = ([*row[:2], *row[5:]] for row in table.data)
    left_out = set(range(analysis.regression.fitted.coordinates.n_index))
    left_out.update(*(term.columns for term in folded_terms(analysis, layout)))
    rows = [row for j, row in enumerate(rows) if j not in left_out]
    widths = [name_width(estimates) + 33, 10, 11, 11]
    return [Table(rows, header, widths=widths)] if rows else []


def _notes(analysis: CurveAnalysis) -> Iterator[str]:
    settings = analysis.regression.family.settings
    extras = analysis.regression.design.extras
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
