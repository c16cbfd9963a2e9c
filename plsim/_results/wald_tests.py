"""Wald tests of the coefficients, and the regions that they accept."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from plsim._options import check_between, check_flag
from plsim._regression.estimates import Estimates
from plsim._regression.inference import Inference
from plsim._results.constraints import parse_constraints
from plsim._results.hypotheses import (
    HypothesisTest,
    TermTests,
    TTest,
    in_words,
    referred_test,
)
from plsim._results.regions import Arc, ConfidenceRegion, positions


def t_test(inference: Inference[Any], r_matrix: Any, use_t: bool | None) -> TTest:
    """Test linear restrictions one by one."""
    regression = inference.regression
    matrix, values = parse_constraints(r_matrix, regression.names)
    for row, value in zip(matrix, values, strict=True):
        inference.check_restriction(row[None], value[None])
    errors = np.sqrt(np.diagonal(inference.linearised(matrix, values)[1]))
    nulls = in_words(matrix, values, regression.names)
    return TTest(
        Estimates(
            nulls, matrix @ regression.values, errors, inference.df(use_t), values
        )
    )


def wald_test(
    inference: Inference[Any], r_matrix: Any, use_f: bool | None = None
) -> HypothesisTest:
    """Test linear restrictions jointly."""
    regression = inference.regression
    matrix, values = parse_constraints(r_matrix, regression.names)
    inference.check_restriction(matrix, values)
    df_denom = inference.df(use_f, "use_f")
    test = inference.wald_test(matrix, values, df_denom)
    if df_denom is not None:
        test = replace(
            test, statistic=test.statistic / test.df, multiple=test.multiple / test.df
        )
    return referred_test(
        f"Wald test ({inference.covariance.kind} covariance)",
        ", ".join(in_words(matrix, values, regression.names)),
        test,
    )


def wald_test_terms(inference: Inference[Any], skip_single: bool) -> TermTests:
    """Test that each term, with all of its columns, is zero."""
    regression = inference.regression
    check_flag("skip_single", skip_single)
    rows, names = {}, list(regression.names)
    identity = np.eye(len(names))
    for term in regression.design.terms:
        own = [regression.design.names[j] for j in term.columns]
        if own[0] not in names or (skip_single and len(own) == 1):
            continue
        matrix = identity[[names.index(name) for name in own]]
        try:
            rows[term.name] = tuple(wald_test(inference, matrix))
        except ValueError:
            rows[term.name] = np.nan, np.nan, len(own)
    columns = ["statistic", "pvalue", "df_constraint"]
    table = pd.DataFrame(rows.values(), index=list(rows), columns=columns)
    return TermTests(table, inference.use_t)


def conf_region(
    inference: Inference[Any], names: Sequence[str], alpha: float
) -> ConfidenceRegion:
    """Return the values of some coefficients that `wald_test` accepts."""
    regression = inference.regression
    check_between("alpha", alpha, 0, 1)
    if (arc := _arc(inference, names, alpha)) is not None:
        return arc
    places = positions(names, regression.names, regression.derivative)
    matrix, values = np.eye(len(regression.names))[places], regression.values[places]
    inference.check_clustered(matrix)
    # Any hypothesis about these coefficients has about the same reference.
    errors = np.sqrt(inference.cov.diagonal()[places])
    test = inference.wald_test(matrix, values + errors, inference.df())
    k, df = test.df, test.df_denom
    critical = (
        stats.chi2.isf(alpha, k)
        if df is None
        else test.multiple * stats.f.isf(alpha, k, df)
    )
    center = regression.by_name(regression.values).iloc[places]
    return ConfidenceRegion(center, inference.cov[np.ix_(places, places)], critical)


def _arc(inference: Inference[Any], names: Sequence[str], alpha: float) -> Arc | None:
    """Return the region of both coefficients of a two-column index of length one."""
    regression = inference.regression
    index = list(regression.names[: regression.design.n_index])
    whole = len(index) == 2 and list(names) in (index, index[::-1])
    if not (whole and regression.derivative[:2].any(axis=1).all()):
        return None
    places = [index.index(name) for name in names]
    center = regression.by_name(regression.values).iloc[places]
    cov, critical = inference.cov[np.ix_(places, places)], stats.chi2.isf(alpha, 1)
    limits = inference.estimates.limits(alpha)[1]
    return Arc(center, cov, critical, places.index(1), limits)
