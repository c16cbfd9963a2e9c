"""The summary of a single-index fit."""

from collections.abc import Iterator

import numpy as np

from plsim._analysis.curve_analysis import CurveAnalysis
from plsim._analysis.curves import CurveRegression
from plsim._summaries.markup import Summary, Table, number, total
from plsim._summaries.tables import (
    Layout,
    closing_notes,
    curve_word,
    estimates_table,
    fit_facts,
    name_width,
    size_facts,
    width_text,
)


def summary(analysis: CurveAnalysis, layout: Layout) -> Summary:
    """Return tables of the fit, the index, the linear part and any groups."""
    regression, estimates = analysis.regression, layout.renamed(analysis.estimates)
    design, p, alpha = regression.design, regression.design.n_index, layout.alpha
    if regression.kind == "GPLSIM":
        usual_title = "Generalized Partially Linear Single-Index Results"
        family, measures = _family_facts(regression), _deviance_facts(regression)
    else:
        usual_title = "Partially Linear Single-Index Regression Results"
        family, measures = {}, _rsquared_facts(regression)
    left = {
        "Dep. Variable": design.endog_name,
        "Model": layout.model_name,
        **family,
        "Method": regression.options.method,
        "Kernel": regression.options.kernel,
        **size_facts(analysis),
    }
    right = measures | fit_facts(
        regression, regression.bandwidth(False), regression.bandwidth(True)
    )
    tables = [
        layout.heading(usual_title, left, right),
        estimates_table(estimates, alpha, "Index", slice(p)),
    ]
    if len(design.names) > p:
        tables.append(estimates_table(estimates, alpha, "Linear", slice(p, None)))
    if design.groups is not None:
        tables.append(_links_table(regression, name_width(estimates)))
    return Summary(tables, _notes(analysis))


def _family_facts(regression: CurveRegression) -> dict[str, str]:
    family = regression.family
    return {
        "Model Family": type(family).__name__,
        "Link Function": type(family.link).__name__,
    }


def _deviance_facts(regression: CurveRegression) -> dict[str, str]:
    return {
        "Scale": number(regression.scale, 4),
        "Deviance": total(regression.deviance, 2),
        "Pearson chi2": total(regression.pearson_chi2, 2),
        "Pearson chi2 / Df": number(
            np.nan if not regression.has_errors else regression.dispersion
        ),
    }


def _rsquared_facts(regression: CurveRegression) -> dict[str, str]:
    adjusted = np.nan if not regression.has_errors else regression.rsquared_adj
    return {
        "R-squared": f"{regression.rsquared:.3f}",
        "Adj. R-squared": number(adjusted),
    }


def _links_table(regression: CurveRegression, name_width: int) -> Table:
    design = regression.design
    sizes = np.bincount(np.asarray(design.groups), regression.fitted.sample.counts)
    widths = np.column_stack([regression.bandwidth(False), regression.bandwidth(True)])
    rows = [
        [str(level), f"{size:.0f}", *map(width_text, pair)]
        for level, size, pair in zip(design.group_levels, sizes, widths, strict=True)
    ]
    word = curve_word(regression)
    heading = f"{word}s by {design.group_name}"
    header = [heading, "No. Observations", "Bandwidth", f"{word} Bandwidth"]
    return Table(rows, header, widths=[name_width + 15, 17, 16, 17])


def _notes(analysis: CurveAnalysis) -> list[str]:
    regression = analysis.regression
    design, maps = regression.design, regression.fitted.coordinates
    pivot = design.names[maps.pivots[0]]
    notes = [
        f"The index has length one, with the coefficient of {pivot} positive."
        if maps.unit_length[0]
        else f"The coefficient of {pivot} is fixed at one."
    ]
    if maps.deviations is not None:
        notes[0] += " Its coefficients are for each standard deviation."
    if analysis.index_rows:
        letter = "z" if analysis.df() is None else "t"
        notes.append(
            f"The index's {letter}, p-values and intervals are from the score test, "
            f"which is free of units. So {letter} is not coef / std err."
        )
    if regression.options.by_rule and regression.link_edf < 2.3 * (design.n_groups):
        notes.append(
            f"The bandwidth is so wide that the {curve_word(regression).lower()} is "
            "all but a straight line. linearity_test() asks whether a linear model is "
            "enough."
        )
    if regression.kind == "GPLSIM":
        notes.append(
            "The link function is the family's. The curve is the fitted function of "
            "the index, which plot_link() draws."
        )
        if not regression.fitted.sample.likelihood.is_least_squares and isinstance(
            regression.scale_option, str
        ):
            notes.append(
                "AIC and BIC use this fit's own scale. To compare with a GLM, give "
                "both one scale in info_criteria(), or use linearity_test()."
            )
    if design.success is not None:
        notes.append(f"A success is {design.endog_name} = {design.success}.")
    if trim := regression.options.trim:
        notes.append(
            f"The equations leave out {100 * trim:g}% of the rows at each end of "
            "the index."
        )
    if regression.selection is not None:
        notes.append(
            f"{regression.selection.note} Standard errors and p-values ignore this "
            "selection."
        )
    notes += _design_notes(analysis)
    notes += closing_notes(analysis)
    return notes + [f"Warning: {warning}" for warning in analysis.table_warnings()]


def _design_notes(analysis: CurveAnalysis) -> Iterator[str]:
    """Describe any fixed effects, sampling weights and first stages."""
    design = analysis.regression.design
    if (effects := design.fixed_effects) is not None:
        sizes = (np.count_nonzero(np.bincount(codes)) for codes in effects.codes.T)
        sets = (
            f"{k} ({n:,} levels)" for k, n in zip(effects.names, sizes, strict=True)
        )
        note = f"Fixed effects are absorbed for {', '.join(sets)}."
        if effects.n_singletons:
            note += f" Rows dropped as singletons: {effects.n_singletons:,}."
        if effects.n_constant:
            note += f" Rows dropped for a constant outcome: {effects.n_constant:,}."
        yield note
    if "sampling_weights" in design.extras:
        yield "Rows count by their sampling weights, also in the likelihood."
    for stage in analysis.first_stages:
        yield (
            f"{stage.name} is endogenous, and resid({stage.name}) is the residual of "
            f"its first stage, whose instruments have F = {stage.test.fvalue:.1f}. All "
            "errors allow for that stage."
        )
