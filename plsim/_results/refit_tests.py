"""Tests that fit the model again under a restriction."""

from dataclasses import replace
from typing import Any

import numpy as np

from plsim import exceptions
from plsim._inference.likelihood_ratio import likelihood_ratio, quadratic_rise
from plsim._inference.reference import Contrast, Referred
from plsim._inference.restriction import Restriction, nesting, on_params
from plsim._regression.first_stage import FirstStage
from plsim._regression.identification import lost_optimum
from plsim._regression.inference import SingleIndexInference
from plsim._regression.single_index import SingleIndexRegression
from plsim._results.constraints import parse_constraints
from plsim._results.hypotheses import HypothesisTest, in_words, referred_test
from plsim._saving.family import family_state
from plsim._typing import Array
from plsim._warnings import warn


def qlr_test(inference: SingleIndexInference, constraints: Any) -> HypothesisTest:
    """Test linear restrictions by the profile quasi-likelihood ratio."""
    return _ratio_test(inference, *_restriction(inference, constraints))


def score_test(inference: SingleIndexInference, constraints: Any) -> HypothesisTest:
    """Test linear restrictions by the robust score of the fit that meets them."""
    restriction, null = _restriction(inference, constraints)
    score = inference.score_tests(restriction)
    _warn_of_refit(inference, score.test, score.converged, score.better)
    name = f"Score test ({inference.covariance.kind} covariance)"
    return referred_test(name, null, score.test)


def endogeneity_test(inference: SingleIndexInference) -> HypothesisTest:
    """Test by the score that no control matters."""
    regression = inference.regression
    if not isinstance(first := regression.design.first_stage, FirstStage):
        raise ValueError(
            "The model has no endogenous variable. Build it with first_stage=, such as "
            "first_stage='educ ~ distance'."
        )
    test = score_test(inference, np.eye(len(regression.names))[first.columns])
    names = first.roles.endogenous
    return replace(
        test,
        name=f"Endogeneity test ({inference.covariance.kind} covariance)",
        null=f"{' and '.join(names)} {'is' if len(names) == 1 else 'are'} exogenous",
    )


def _restriction(
    inference: SingleIndexInference, constraints: Any
) -> tuple[Restriction, str]:
    """Read equations, a matrix or a term's name; return the null in words too."""
    regression = inference.regression
    terms = {term.name: list(term.columns) for term in regression.design.terms}
    if isinstance(constraints, str) and (columns := _term(constraints, terms)):
        constraints = np.eye(len(regression.names))[columns]
    matrix, values = parse_constraints(constraints, regression.names)
    inference.check_restriction(matrix, values)
    null = ", ".join(in_words(matrix, values, regression.names))
    return on_params(matrix, values, regression.fitted), null


def _term(name: str, terms: dict[str, list[int]]) -> list[int] | None:
    """Return the columns of a term, however its name is spaced."""
    spaceless = {"".join(key.split()): columns for key, columns in terms.items()}
    return terms.get(name) or spaceless.get("".join(name.split()))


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
    """Correct the ratio by the chosen Wald statistic over that of the curvature.

    Under the null, the plain ratio agrees with the second to first order.
    """
    regression, covariance = inference.regression, inference.covariance
    fitted, errors = regression.fitted, regression.errors
    gap, gradient = restriction.linearised(fitted.coefficient_fit.coefficients)
    assert inference.influence is not None
    contrast = Contrast(gap, inference.influence @ gradient.T, errors)
    df_denom = inference.df(True) if covariance.n_groups else None
    wald = contrast.test(
        covariance, df_denom, gradient @ inference.free_cov @ gradient.T
    )
    predicted = quadratic_rise(fitted, restriction, covariance.kind != "nonrobust")

    ratio = likelihood_ratio(fitted, restriction, start)
    correction = wald.statistic / predicted if predicted else 1 / errors.scale
    test = replace(wald, statistic=ratio.deviance * correction)
    _warn_of_refit(inference, test, ratio.converged, ratio.better)
    plain = Referred.plain(ratio.deviance / errors.scale, test.df, None)
    name = f"Quasi-likelihood ratio test ({covariance.kind} covariance)"
    return referred_test(name, null, test, plain)


def _warn_of_refit(
    inference: SingleIndexInference,
    test: Referred,
    converged: bool,
    better: Array | None,
) -> None:
    if better is not None:
        warn(lost_optimum(inference.regression.fitted, better))
    # Far from the estimate the refit may stall, but the test rejects in any case.
    elif not converged and test.pvalue > 1e-6:
        warn(
            exceptions.ConvergenceWarning(
                "A refit for this test did not converge, so the statistic is "
                "approximate. Compare it with wald_test()."
            )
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
        "by= groups": (mine.windows.groups, theirs.windows.groups),
    }
    for name, pair in pairs.items():
        if not np.array_equal(*pair):
            raise ValueError(f"The models are not nested: they differ in their {name}.")
