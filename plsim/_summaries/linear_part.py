"""The summary's table of the linear part: as ratios, and with long splines folded."""

import re

import numpy as np

from plsim._analysis.curve_analysis import CurveAnalysis
from plsim._analysis.ratios import ratio_of_means, ratio_of_predictors
from plsim._inputs import Term, listing
from plsim._options import check_flag
from plsim._summaries.markup import Table
from plsim._summaries.tables import Layout, estimates_table

_MOST_COLUMNS = 10
_SPLINE = re.compile(r"\b(bs|cr|cc|cs|te)\(")


def linear_part(
    analysis: CurveAnalysis, layout: Layout
) -> tuple[list[Table], list[str]]:
    """Return any table of the linear part, and its notes."""
    regression, estimates = analysis.regression, layout.renamed(analysis.estimates)
    first, notes, value = regression.fitted.coordinates.n_index, [], "coef"
    terms = folded_terms(analysis, layout)
    if eform := check_flag("eform", layout.eform):
        value = ratio_heading(ratio := ratio_of_predictors(regression))
        note = (
            f"eform shows any linear part as {ratio}s, tested and limited on the log "
            "scale. An index's coefficients stay, since they are no log ratios."
        )
        options = {"odds ratio": "'odds'", ratio_of_means(regression): "True"}
        if ratio in options:
            note += (
                f" For its variables, use get_contrast(a, b, ratio={options[ratio]})."
            )
        notes.append(note)
    if not regression.design.n_linear:
        return [], notes
    table = estimates_table(
        estimates, layout.alpha, "Linear", slice(first, None), value=value, eform=eform
    )
    for term in reversed(terms):
        start, size = 1 + term.columns[0] - first, len(term.columns)
        del table[start + 1 : start + size]
        cells = term.name, f"({size} cols)", "", "", _pvalue(analysis, term), "", ""
        for cell, text in zip(table[start], cells, strict=True):
            cell.data = " ".join(text.split())
    if terms:
        notes.append(
            f"The columns of {listing([term.name for term in terms], 3)} are folded "
            "into a line, with the p-value of their joint test in wald_test_terms(). "
            "summary(full=True) lists them."
        )
    return [table], notes


def ratio_heading(ratio: str | None) -> str:
    """Return the heading of ``exp(coef)``, or refuse if that is no ratio."""
    if ratio is None:
        raise ValueError(
            "eform=True needs the coefficients of a log, logit or cloglog link, an "
            "ordered logit or Cox's model. Here exp(coef) is no ratio of anything. For "
            "a ratio of means, use get_contrast(a, b, ratio=True)."
        )
    return ratio.title().replace("Hazard", "Haz.")


def folded_terms(analysis: CurveAnalysis, layout: Layout) -> list[Term]:
    """Return the long bases of the linear part, whose single columns say nothing."""
    regression = analysis.regression
    names = regression.design.coefficient_names
    if check_flag("full", layout.full):
        return []
    return [
        term
        for term in regression.design.coefficient_terms
        if len(term.columns) > _MOST_COLUMNS
        and term.columns[0] >= regression.fitted.coordinates.n_index
        and not term.categorical
        and (_SPLINE.search(term.name) or names[term.columns[1]] == f"{term.name}[1]")
    ]


def _pvalue(analysis: CurveAnalysis, term: Term) -> str:
    matrix = np.eye(len(analysis.regression.names))[list(term.columns)]
    zeros = np.zeros(len(matrix))
    try:
        analysis.check_restriction(matrix, zeros)
        return f"{analysis.wald_test(matrix, zeros, analysis.df()).pvalue:.3f}"
    except ValueError:  # as with fewer clusters than columns
        return "nan"
