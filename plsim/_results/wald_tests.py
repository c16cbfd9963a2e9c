"""Wald tests of the coefficients, and the regions that they accept."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from plsim._analysis.analysis import Analysis
from plsim._analysis.estimates import Estimates
from plsim._options import check_between, check_flag
from plsim._results.constraints import parse_constraints
from plsim._results.hypotheses import (
    HypothesisTest,
    TermTests,
    TTest,
    in_words,
    referred_test,
)
from plsim._results.regions import Arc, ConfidenceRegion, positions
from plsim._summaries.tables import reference_notes


def t_test(analysis: Analysis[Any], r_matrix: Any, use_t: bool | None) -> TTest:
    """Test linear restrictions one by one."""
    regression = analysis.regression
    matrix, values = parse_constraints(r_matrix, regression.names)
    for row, value in zip(matrix, values, strict=True):
        analysis.check_restriction(row[None], value[None])
    contrast, cov = analysis.linearised(matrix, values)
    analysis.check_lone(contrast)
    estimates = Estimates(
        in_words(matrix, values, regression.names),
        matrix @ regression.values,
        np.sqrt(cov.diagonal()),
        analysis.df(use_t),
        values,
    ).released(None if regression.release is None else matrix @ regression.release)
    if use_t is not None or not analysis.is_corrected:
        return TTest(estimates)
    reference = contrast.corrected(analysis.clusters, False).rows()
    estimates = replace(estimates, reference=reference)
    return TTest(estimates, reference_notes(estimates, analysis.covariance))


def wald_test(
    analysis: Analysis[Any], r_matrix: Any, use_f: bool | None = None
) -> HypothesisTest:
    """Test linear restrictions jointly."""
    regression = analysis.regression
    matrix, values = parse_constraints(r_matrix, regression.names)
    analysis.check_restriction(matrix, values)
    df_denom = analysis.df(use_f, "use_f")
    test = analysis.wald_test(matrix, values, df_denom)
    if _gives_f(analysis) if use_f is None else use_f:
        test = replace(
            test, statistic=test.statistic / test.df, multiple=test.multiple / test.df
        )
    return referred_test(
        f"Wald test ({analysis.covariance.kind} covariance)",
        ", ".join(in_words(matrix, values, regression.names)),
        test,
    )


def wald_test_terms(analysis: Analysis[Any], skip_single: bool) -> TermTests:
    """Test that each term, with all of its columns, is zero."""
    regression = analysis.regression
    check_flag("skip_single", skip_single)
    rows, names = {}, list(regression.names)
    identity = np.eye(len(names))
    for term in regression.design.coefficient_terms:
        own = [regression.design.coefficient_names[j] for j in term.columns]
        if own[0] not in names or (skip_single and len(own) == 1):
            continue
        matrix = identity[[names.index(name) for name in own]]
        try:
            rows[term.name] = tuple(wald_test(analysis, matrix))
        except ValueError:
            rows[term.name] = np.nan, np.nan, len(own)
    columns = ["statistic", "pvalue", "df_constraint"]
    table = pd.DataFrame(rows.values(), index=list(rows), columns=columns)
    return TermTests(table, _gives_f(analysis))


def _gives_f(analysis: Analysis[Any]) -> bool:
    """Say whether a statistic is on the scale of F by default, as in statsmodels."""
    return analysis.use_t and not analysis.is_corrected


def conf_region(
    analysis: Analysis[Any], names: Sequence[str], alpha: float
) -> ConfidenceRegion:
    """Return the values of some coefficients that `wald_test` accepts."""
    regression = analysis.regression
    check_between("alpha", alpha, 0, 1)
    if (arc := _arc(analysis, names, alpha)) is not None:
        return arc
    places = positions(names, regression.names, regression.derivative)
    matrix, values = np.eye(len(regression.names))[places], regression.values[places]
    analysis.check_clustered(matrix)
    # The critical value hardly depends on the values under test. So take its
    # distribution from one test, of values a standard error from the estimates.
    errors = np.sqrt(analysis.cov.diagonal()[places])
    test = analysis.wald_test(matrix, values + errors, analysis.df())
    k, df = test.df, test.df_denom
    critical = (
        stats.chi2.isf(alpha, k)
        if df is None
        else test.multiple * stats.f.isf(alpha, k, df)
    )
    center = regression.by_name(regression.values).iloc[places]
    return ConfidenceRegion(center, analysis.cov[np.ix_(places, places)], critical)


def _arc(analysis: Analysis[Any], names: Sequence[str], alpha: float) -> Arc | None:
    """Return the region of both coefficients of a two-column index of length one."""
    regression = analysis.regression
    everyone = list(regression.names)
    for axis in analysis.regression.fitted.coordinates.indices:
        index = everyone[axis.rows]
        whole = len(index) == 2 and list(names) in (index, index[::-1])
        if whole and regression.derivative[axis.rows].any(axis=1).all():
            places = [everyone.index(name) for name in names]
            second = axis.rows.start + 1
            center = regression.by_name(regression.values).iloc[places]
            cov = analysis.cov[np.ix_(places, places)]
            critical = stats.chi2.isf(alpha, 1)
            limits = analysis.estimates.limits(alpha)[second]
            return Arc(center, cov, critical, places.index(second), limits)
    return None
