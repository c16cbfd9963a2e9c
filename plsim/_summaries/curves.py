"""The summary of a single-index fit."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from plsim._analysis.curve_analysis import CurveAnalysis
from plsim._analysis.curves import CurveRegression
from plsim._inference.index_rows import Doubt
from plsim._inputs import listing
from plsim._summaries.constraints import constraint_notes, sign_rule
from plsim._summaries.linear_part import linear_part
from plsim._summaries.markup import Summary, Table, number, total
from plsim._summaries.tables import (
    Layout,
    closing_notes,
    estimates_table,
    fit_facts,
    name_width,
    size_facts,
    width_text,
)
from plsim._warnings import warn

_DOUBTS = {
    Doubt.INFINITE: "Infinite limits: {}. The score test rejected no value on that "
    "side, as when the coefficient that is fixed at one may be zero.",
    Doubt.NOT_FOUND: "Limits not found: {}. The score test rejected no value on that "
    "side, so the table shows the furthest that the search reached.",
    Doubt.ROUGH: "Rough limits: {}. The search did not settle where the score test "
    "starts to reject. Check values near them with score_test().",
}


@dataclass
class ModelParts:
    """What a kind of model puts in its summary: on the left and right, and below."""

    title: str
    facts: dict[str, str]
    measures: dict[str, str]
    tables: list[Table] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def _parts_of_glm(regression: CurveRegression) -> ModelParts:
    if regression.is_gaussian:
        title = "Partially Linear Single-Index Regression Results"
        return ModelParts(title, {}, _rsquared_facts(regression))
    title = "Generalized Partially Linear Single-Index Results"
    return ModelParts(title, _family_facts(regression), _deviance_facts(regression))


def summary(
    analysis: CurveAnalysis, layout: Layout, parts: ModelParts | None = None
) -> Summary:
    """Return tables of the fit, each index, the linear part and the curves."""
    regression, estimates = analysis.regression, layout.renamed(analysis.estimates)
    design, maps, alpha = regression.design, regression.fitted.coordinates, layout.alpha
    local_linear = regression.fitted.bandwidths() is not None
    parts = parts or _parts_of_glm(regression)
    usual_title = parts.title
    if len(design.curves) > len(maps.indices[:1]):
        usual_title = usual_title.replace("Single-Index", "Additive")
    widths = tuple(map(regression.bandwidth, (False, True))) if local_linear else ()
    left = {
        "Dep. Variable": design.endog_name,
        "Model": layout.model_name,
        **parts.facts,
        "Method": regression.options.method,
        **({"Kernel": regression.options.kernel} if local_linear else {}),
        **size_facts(analysis),
    }
    usual = fit_facts(regression, *widths)
    right = {k: x for k, x in parts.measures.items() if k not in usual} | usual
    tables = [layout.heading(usual_title, left, right | parts.measures)]
    for k, axis in enumerate(maps.indices, 1):
        heading = f"Index {k}" if maps.indices[1:] else "Index"
        tables.append(estimates_table(estimates, alpha, heading, axis.rows))
    linear, linear_notes = linear_part(analysis, layout)
    tables += linear + parts.tables
    if not local_linear:
        tables.append(_curves_table(analysis, name_width(estimates)))
    elif design.groups is not None:
        tables.append(_groups_table(regression, name_width(estimates)))
    limits = _limit_notes(analysis, estimates.names, alpha)
    return Summary(tables, _notes(analysis, [*limits, *linear_notes, *parts.notes]))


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


def _groups_table(regression: CurveRegression, name_width: int) -> Table:
    design = regression.design
    sizes = np.bincount(np.asarray(design.groups), regression.fitted.sample.counts)
    widths = np.column_stack([regression.bandwidth(False), regression.bandwidth(True)])
    rows = [
        [str(level), f"{size:.0f}", *map(width_text, pair)]
        for level, size, pair in zip(design.group_levels, sizes, widths, strict=True)
    ]
    heading = f"Curves by {design.group_name}"
    header = [heading, "No. Observations", "Bandwidth", "Curve Bandwidth"]
    return Table(rows, header, widths=[name_width + 15, 17, 16, 17])


def _curves_table(analysis: CurveAnalysis, name_width: int) -> Table:
    curves = analysis.regression.design.curves
    rows = [
        [curve.short_label, f"{edf:.2f}", "" if np.isnan(p) else f"{p:.3f}"]
        for curve, (edf, p) in zip(curves, analysis.curves.to_numpy(), strict=True)
    ]
    return Table(rows, ["Curves", "edf", "p-value"], widths=[name_width + 44, 11, 11])


def _curve_notes(regression: CurveRegression) -> Iterator[str]:
    """Say how to read the table of curves."""
    design, fitted = regression.design, regression.fitted
    own = set(fitted.coordinates.columns)
    smooths = [curve for curve in design.curves if not curve.is_index]
    note = (
        "A straight line has one effective degree of freedom (edf), and the constant "
        "another."
    )
    if smooths:
        note += " The p-value of a smooth tests that it is flat."
    if bends := [
        c.label for c in smooths if c.columns[0] in own and c.modifier is None
    ]:
        note += (
            f" Other terms hold the slope in {listing(bends, 4)}, which is the bend "
            "alone."
        )
    yield note
    for name in dict.fromkeys(
        design.names[c.modifier] for c in design.curves if c.modifier is not None
    ):
        if name in design.coefficient_names[fitted.coordinates.n_index :]:
            yield (
                f"The coefficient of {name} is its average effect, and its curve the "
                "rest."
            )
    straight = [
        c.label
        for k, c in enumerate(design.curves)
        if c.is_index and c.df is None and fitted.curve_edf(k) < 1.05 * c.n_groups
    ]
    if straight and regression.options.by_rule:
        yield (
            f"The data do not show a bend in {listing(straight, 4)}, which stays "
            "straight."
        )


def _limit_notes(
    analysis: CurveAnalysis, names: Sequence[str], alpha: float
) -> Iterator[str]:
    """Name the index's limits that are not where the score test starts to reject."""
    for doubt, explanation in _DOUBTS.items():
        marked = [
            f"{names[j]} ({' and '.join(sides)})"
            for j, row in analysis.index_rows.items()
            if (sides := row.sides_with(doubt, alpha))
        ]
        if marked:
            yield explanation.format(", ".join(marked))


def _notes(analysis: CurveAnalysis, limit_notes: Iterable[str]) -> list[str]:
    regression = analysis.regression
    design, maps = regression.design, regression.fitted.coordinates
    notes = []
    for k, axis in enumerate(maps.indices, 1):
        pivot = design.coefficient_names[axis.rows][axis.pivot]
        index = f"Index {k}, {axis.term.label}," if maps.indices[1:] else "The index"
        note = f"{index} has length one, with {sign_rule(axis, pivot)}."
        note = (
            note if axis.unit_length else f"The coefficient of {pivot} is fixed at one."
        )
        notes.append(
            note
            + " Its coefficients are for each standard deviation."
            * axis.term.standardize
        )
    if regression.options.method == "spline":
        notes += [*constraint_notes(regression), *_curve_notes(regression)]
    notes += filter(None, [analysis.index_note])
    notes += limit_notes
    if (
        regression.options.method != "spline"
        and regression.options.by_rule
        and regression.link_edf < 2.3 * (design.n_groups)
    ):
        notes.append(
            "The data do not show a bend in the curve, which stays a straight line. "
            "linearity_test() has the p-value of a bend."
        )
    if regression.kind == "GPLSIM":
        notes.append(
            "The link function is the family's. "
            + (
                "The curve is the fitted function of the index, which plot_link() "
                "draws."
                if design.is_single_index
                else "plot_link() draws the fitted curves."
            )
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
    # The fit gave the other warnings, but has not tested the index's rows.
    for warning in analysis.table_warnings():
        warn(warning)
        notes.append(f"Warning: {warning}")
    return notes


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
