"""Tests that fit the model again under a restriction."""

from typing import Any

import numpy as np

from plsim import exceptions
from plsim._inference.likelihood_ratio import Restriction, likelihood_ratio, nesting
from plsim._inference.wald import check_clusters
from plsim._regression import diagnostics
from plsim._regression.inference import SingleIndexInference
from plsim._regression.single_index import SingleIndexRegression
from plsim._results.constraints import parse_constraints
from plsim._results.hypotheses import HypothesisTest, chi2_pvalue, in_words
from plsim._saving.family import family_state
from plsim._typing import Array


def qlr_test(inference: SingleIndexInference, constraints: Any) -> HypothesisTest:
    """Test linear restrictions by the profile quasi-likelihood ratio."""
    regression = inference.regression
    matrix, values = parse_constraints(constraints, regression.names)
    regression.check_restriction(matrix, values)
    restriction = Restriction.on_params(matrix, values, regression.fitted.coordinates)
    return _ratio_test(
        inference, restriction, ", ".join(in_words(matrix, values, regression.names))
    )


def compare_lr_test(
    inference: SingleIndexInference, restricted: SingleIndexRegression
) -> HypothesisTest:
    """Test a smaller model against this one."""
    regression = inference.regression
    regression.fitted.require_influence()
    _check_comparable(regression, restricted)
    found = nesting(regression.fitted, restricted.fitted)
    if found is None or not len(found[0].value):
        raise ValueError(
            "The models are not nested: each part of the restricted one must use "
            "only columns of the same part of this one, and fewer in all. Call "
            "compare_lr_test on the larger model."
        )
    null = f"the smaller model holds, with {', '.join(restricted.names)}"
    return _ratio_test(inference, found[0], null, found[1])


def _ratio_test(
    inference: SingleIndexInference,
    restriction: Restriction,
    null: str,
    start: Array | None = None,
) -> HypothesisTest:
    regression, scale = inference.regression, inference.regression.errors.scale
    check_clusters(len(restriction.value), inference.covariance.n_groups)
    ratio = likelihood_ratio(
        regression.fitted, restriction, inference.free_cov, scale, start
    )
    plain, df = ratio.deviance / scale, len(restriction.value)
    statistic = plain * ratio.correction
    # Far from the estimate the refit may stall, but the test rejects in any case.
    if not ratio.converged and statistic < 50 * df:
        diagnostics.warn(
            exceptions.ConvergenceWarning(
                "A refit for this test did not converge, so the statistic is "
                "approximate. Compare it with wald_test()."
            )
        )
    df_denom = inference.df(True) if inference.covariance.n_groups else None
    return HypothesisTest(
        f"Quasi-likelihood ratio test ({inference.covariance.kind} covariance)",
        null,
        statistic,
        chi2_pvalue(statistic, df, df_denom),
        df,
        df_denom,
        plain,
        chi2_pvalue(plain, df, None),
    )


def _check_comparable(
    regression: SingleIndexRegression, other: SingleIndexRegression
) -> None:
    mine, theirs = regression.fitted.problem, other.fitted.problem
    if not (
        regression.design.labels.equals(other.design.labels)
        and np.array_equal(mine.y, theirs.y)
    ):
        raise ValueError(
            "The models are not fitted to the same rows and response: they have "
            f"{len(mine.y):,} and {len(theirs.y):,} rows. Drop missing values "
            "first."
        )
    pairs: dict[str, tuple[Any, Any]] = {
        "family": (family_state(regression.family), family_state(other.family)),
        "weights": (mine.weights, theirs.weights),
        "offset": (mine.offset, theirs.offset),
        "by= groups": (mine.windows.groups, theirs.windows.groups),
    }
    for name, pair in pairs.items():
        if not np.array_equal(*pair):
            raise ValueError(f"The models are not nested: they differ in their {name}.")
