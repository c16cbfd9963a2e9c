"""The summary of a fit of several indices."""

from plsim._analysis.multi_index import MultiIndexAnalysis, MultiIndexRegression
from plsim._local_linear.estimators.multi_index import SEARCH_ROWS
from plsim._summaries.markup import WIDTH, Summary, Table, number
from plsim._summaries.tables import (
    Layout,
    closing_notes,
    estimates_table,
    fit_facts,
    size_facts,
)


def summary(analysis: MultiIndexAnalysis, layout: Layout) -> Summary:
    """Return tables of the fit, the directions and the linear part."""
    regression = analysis.regression
    left = {
        "Dep. Variable": regression.design.endog_name,
        "Model": layout.model_name,
        "Method": "mave",
        "No. Indices": str(regression.dim),
        **size_facts(analysis),
    }
    right = {
        "R-squared": f"{regression.rsquared:.3f}",
        "Adj. R-squared": number(regression.rsquared_adj),
        **fit_facts(regression, regression.fitted.width, regression.fitted.link_width),
    }
    title = "Partially Linear Multiple-Index Regression Results"
    body = [
        [name, *(number(value, 4) for value in row)]
        for name, *row in regression.directions.itertuples()
    ]
    widths = [max(WIDTH - 12 * regression.dim, 0), *[11] * regression.dim]
    tables = [
        layout.heading(title, left, right),
        Table(body, ["Directions", *regression.index_names], widths=widths),
    ]
    if regression.names:
        estimates = layout.renamed(analysis.estimates)
        tables.append(estimates_table(estimates, layout.alpha, "Linear"))
    return Summary(tables, _notes(regression) + closing_notes(analysis))


def _notes(regression: MultiIndexRegression) -> list[str]:
    shares = ", ".join(f"{share:.1%}" for share in regression.fitted.importance)
    first = regression.design.names[0]
    notes = [
        f"The index has length one, with the coefficient of {first} positive."
        if regression.dim == 1
        else f"The directions are orthonormal, with the coefficients of {first} "
        f"positive. They hold {shares} of the surface's squared slope.",
        "Bandwidths are in standard deviations of the indices.",
    ]
    if regression.dim_table is not None:
        errors = ", ".join(f"{error:.4g}" for error in regression.dim_table[:, 0])
        sampled = regression.errors.nobs > SEARCH_ROWS
        rows = f" on {SEARCH_ROWS:,} rows" if sampled else ""
        notes.append(
            f"Cross-validation{rows} chose the number of indices, from mean "
            f"squared errors of {errors}. Standard errors ignore this selection."
        )
    return notes
