"""Tests that fit the model again under a restriction."""

from dataclasses import replace
from typing import Any

import numpy as np

from plsim import exceptions
from plsim._analysis.curve_analysis import CurveAnalysis
from plsim._analysis.curves import CurveRegression
from plsim._checks.identification import lost_optimum
from plsim._inference.likelihood_ratio import likelihood_ratio, quadratic_rise
from plsim._inference.reference import Referred
from plsim._inference.restriction import Restriction, nesting, on_params
from plsim._results.constraints import parse_constraints, with_term
from plsim._results.hypotheses import HypothesisTest, in_words, referred_test
from plsim._saving.family import family_state
from plsim._typing import Array
from plsim._warnings import warn


def qlr_test(analysis: CurveAnalysis, constraints: Any) -> HypothesisTest:
    """Test linear restrictions by the profile quasi-likelihood ratio."""
    return _ratio_test(analysis, *_restriction(analysis, constraints))


def score_test(analysis: CurveAnalysis, constraints: Any) -> HypothesisTest:
    """Test linear restrictions by the robust score of the fit that meets them."""
    restriction, null = _restriction(analysis, constraints)
    score = analysis.score_tests(restriction)
    _warn_of_refit(analysis, score.test, score.converged, score.better)
    name = f"Score test ({analysis.covariance.kind} covariance)"
    return referred_test(name, null, score.test)


def _restriction(analysis: CurveAnalysis, constraints: Any) -> tuple[Restriction, str]:
    """Read equations, a matrix or a term's name; return the null in words too."""
    regression = analysis.regression
    curves = {"".join(curve.label.split()) for curve in regression.design.curves}
    if isinstance(constraints, str) and "".join(constraints.split()) in curves:
        raise ValueError(
            f"{constraints} is a curve. Test it by index_test(term={constraints!r})."
        )
    constraints = with_term(constraints, regression.design, regression.names)
    matrix, values = parse_constraints(constraints, regression.names)
    analysis.check_restriction(matrix, values)
    null = ", ".join(in_words(matrix, values, regression.names))
    return on_params(matrix, values, regression.fitted), null


def compare_lr_test(
    analysis: CurveAnalysis, restricted: CurveRegression
) -> HypothesisTest:
    """Test a smaller model against this one."""
    regression = analysis.regression
    regression.fitted.require_errors()
    _check_comparable(regression, restricted)
    shapes = [
        [
            (c.is_index, c.by, c.df, c.is_index or c.label, c.modifier is None)
            for c in x.design.curves
        ]
        for x in (regression, restricted)
    ]
    if shapes[0] != shapes[1] and not (
        regression.design.is_single_index and restricted.design.is_single_index
    ):
        raise ValueError(
            "compare_lr_test compares models with the same curves, whose indices or "
            "linear parts differ. To test a curve, use index_test(term=...) on the "
            "larger one."
        )
    found = nesting(regression.fitted, restricted.fitted)
    if found is None or not len(found[0].value):
        raise ValueError(
            "The models are not nested: each part of the restricted one must use "
            "only columns of the same part of this one, and fewer in all. Call "
            "compare_lr_test on the larger model."
        )
    null = f"the smaller model holds, with {', '.join(restricted.names)}"
    return _ratio_test(analysis, found[0], null, found[1])


def _ratio_test(
    analysis: CurveAnalysis,
    restriction: Restriction,
    null: str,
    start: Array | None = None,
) -> HypothesisTest:
    """Correct the ratio by the chosen Wald statistic over that of the curvature.

    Under the null, the plain ratio agrees with the second to first order.
    """
    regression, covariance = analysis.regression, analysis.covariance
    fitted, errors = regression.fitted, regression.errors
    gap, gradient = restriction.linearised(fitted.coefficient_fit.coefficients)
    contrast = analysis.contrast(gap, gradient)
    df_denom = analysis.df(True) if covariance.n_groups else None
    wald = contrast.test(
        covariance, df_denom, gradient @ analysis.free_cov @ gradient.T
    )
    predicted = quadratic_rise(fitted, restriction, covariance.robust)

    ratio = likelihood_ratio(fitted, restriction, start)
    correction = wald.statistic / predicted if predicted else 1 / errors.scale
    test = replace(wald, statistic=ratio.deviance * correction)
    _warn_of_refit(analysis, test, ratio.converged, ratio.better)
    plain = Referred.plain(ratio.deviance / errors.scale, test.df, None)
    name = f"Quasi-likelihood ratio test ({covariance.kind} covariance)"
    return referred_test(name, null, test, plain)


def _warn_of_refit(
    analysis: CurveAnalysis,
    test: Referred,
    converged: bool,
    better: Array | None,
) -> None:
    if better is not None:
        warn(lost_optimum(analysis.regression.fitted, better))
    # Far from the estimate the refit may stall, but the test rejects in any case.
    elif not converged and test.pvalue > 1e-6:
        warn(
            exceptions.ConvergenceWarning(
                "A refit for this test did not converge, so the statistic is "
                "approximate. Compare it with wald_test()."
            )
        )


def _check_comparable(regression: CurveRegression, other: CurveRegression) -> None:
    mine, theirs = regression.fitted.sample, other.fitted.sample
    if not (
        regression.design.labels.equals(other.design.labels)
        and np.array_equal(mine.y, theirs.y)
    ):
        raise ValueError(
            "The models are not fitted to the same rows and response: they have "
            f"{len(mine.y):,} and {len(theirs.y):,} rows. Drop missing values "
            "first."
        )
    pairs: dict[str, tuple[Any, ...]] = {
        "family": (family_state(regression.family), family_state(other.family)),
        "weights": (mine.weights, theirs.weights),
        "fixed effects": tuple(
            x.absorbed and x.absorbed.levels for x in (mine, theirs)
        ),
        "first stages, so use qlr_test": tuple(
            x.controls and x.controls.residuals for x in (mine, theirs)
        ),
        "offset": (mine.offset, theirs.offset),
        "by= groups": (mine.groups, theirs.groups),
    }
    for name in "status", "entry", "strata":
        pairs[name] = tuple(x.design.extras.get(name) for x in (regression, other))
    pairs["censoring"] = mine.likelihood.sides(), theirs.likelihood.sides()
    for name, pair in pairs.items():
        if not np.array_equal(*pair):
            raise ValueError(f"The models are not nested: they differ in their {name}.")
