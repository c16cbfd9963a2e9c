"""The bootstrap, and the tests that draw new errors."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from plsim import exceptions
from plsim._analysis.curve_analysis import CurveAnalysis
from plsim._checks.cluster_dummies import cluster_dummies
from plsim._inference import bootstrap
from plsim._inference.bootstrap import Resampler
from plsim._inference.covariance import Covariance, Survey
from plsim._inference.fitted import Fitted
from plsim._inference.marked_sums import STATISTICS, default_statistic
from plsim._inference.resampling import Replications, exceedance
from plsim._inference.specification import specification_test
from plsim._options import check_choice, check_count, check_flag
from plsim._results.hypotheses import HypothesisTest, referred_test
from plsim._results.regions import BootstrapResults
from plsim._setup import cov_options
from plsim._typing import Array
from plsim._warnings import warn


def spec_test(
    analysis: CurveAnalysis,
    statistic: str,
    replications: Replications,
    refit: bool,
    bias_correction: bool,
    region: Any,
) -> HypothesisTest:
    """Test whether the curves and the linear part describe the mean."""
    regression = analysis.regression
    fitted = regression.fitted
    fitted.require_errors()
    if check_choice("statistic", statistic, ["auto", *STATISTICS]) == "auto":
        statistic = default_statistic(fitted.sample)
    if region is not None and regression.design.curves[1:]:
        raise ValueError("region= is for a model of one curve. Leave it out.")
    build = STATISTICS[statistic]
    observed, draws = specification_test(
        fitted,
        build(fitted.sample, regression.design.exog, replications.rng),
        analysis.blocks,
        _in_region(fitted.user_argument(0), region),
        check_flag("bias_correction", bias_correction),
        check_flag("refit", refit),
        replications,
    )
    curves = "the index" if regression.design.is_single_index else "the curves"
    null = f"the mean depends on the columns only through {curves} and the linear part"
    test = _by_bootstrap(f"Specification test ({statistic})", null, observed, draws)
    return replace(
        test, advice="If this rejects, lack_of_fit() names the missing terms."
    )


def curve_test(
    analysis: CurveAnalysis, term: Any, flat: bool, replications: Replications
) -> HypothesisTest:
    """Test whether a curve is a flat line, or whether one or all are straight."""
    regression = analysis.regression
    regression.fitted.require_errors()
    curves, name = regression.design.curves, "Index test" if flat else "Linearity test"
    chosen = list(range(len(curves)))
    if flat or term is not None:
        chosen = [
            regression.curve_number(
                term, "index_test", [k for k in chosen if curves[k].is_index]
            )
        ]
    curve = curves[chosen[0]]
    what = "the curve" if regression.design.is_single_index else curve.short_label
    null = (
        "all curves are straight lines" if chosen[1:] else f"{what} is a straight line"
    )
    if flat:
        null = (
            f"{what} is flat"
            + ", so that no column of the index matters" * curve.is_index
        )
    if not (chosen[1:] or curve.is_index) and (
        test := analysis.smooth_test(chosen[0], not flat)
    ):
        advice = (
            "The statistic has the p-value of tests at several flexibilities, combined."
        )
        return replace(referred_test(name, null, test), advice=advice)
    patterns = regression.fitted.patterns(
        chosen, flat, analysis.blocks, replications.rng
    )
    return _by_bootstrap(name, null, *patterns.test(replications))


def bootstrap_coefficients(
    analysis: CurveAnalysis,
    replications: Replications,
    kind: str | None,
    groups: Any,
    block_length: int | None,
) -> BootstrapResults:
    """Refit the model to resampled data."""
    regression = analysis.regression
    fitted = regression.fitted
    fitted.require_errors()
    if fitted.binding:
        raise ValueError(
            "The bootstrap fails where a constraint binds, as one does here. Use the "
            "summary's intervals, or leave out shape= and signs=."
        )
    covariance = analysis.covariance
    if groups is not None:
        covariance = cov_options.make_covariance(
            regression.design, "cluster", {"groups": groups}
        )
    if kind is None and covariance.kind == "HAC" and fitted.effects is not None:
        kind = "wild"
    likelihood, independent = fitted.sample.likelihood, covariance.of_sums is None
    if (
        kind is None
        and independent
        and block_length is None
        and covariance.kind != "HAC"
    ):
        kind = None if "kind='wild'" in likelihood.supports else "pairs"
    kind = _kind(covariance, kind, groups is not None, block_length is not None)
    resample = _resampler(fitted, covariance, kind, block_length)
    ignored = cluster_dummies(regression.design, covariance) & (
        kind in ("wild", "cluster", "survey")
    )
    draws = bootstrap.Refits(fitted, resample, ignored).draws(replications)
    params = regression.by_name(regression.values)
    varying = regression.derivative * ~regression.unidentified[:, None]
    results = BootstrapResults(params, draws, kind, varying)
    if results.n_failed:
        warn(
            exceptions.BootstrapWarning(
                f"{results.n_failed} of {results.reps} bootstrap draws did not "
                "converge or lost a column, and are left out."
            )
        )
    return results


def _in_region(index: Array, region: Any) -> Array:
    if region is None:
        return np.ones(len(index))
    if np.shape(region) != (2,) or np.asarray(region).dtype.kind not in "iuf":
        raise ValueError("region must be a pair: the lowest and the highest index.")
    inside = (index >= region[0]) & (index <= region[1])
    if not inside.any():
        raise ValueError(
            f"No row is in region={region}: the index runs from {index.min():.4g} "
            f"to {index.max():.4g}."
        )
    return inside.astype(float)


def _kind(
    covariance: Covariance, kind: str | None, has_groups: bool, has_length: bool
) -> str:
    """Check the kind of bootstrap, or choose the one that suits the covariance."""
    if kind is None and (has_length or covariance.kind == "HAC"):
        kind = "block"
    elif kind is None and isinstance(covariance, Survey):
        kind = "survey"
    elif kind is None:
        # Resampling two ways at once would count the rows' own noise three times.
        kind = "cluster" if len(covariance.n_groups) == 1 else "wild"
    check_choice("kind", kind, ("wild", "pairs", "cluster", "block", "survey"))
    if (isinstance(covariance, Survey)) != (kind == "survey") and kind != "wild":
        raise ValueError(
            "kind='survey' is for results with cov_type='survey', and only it and "
            "'wild' follow their design."
        )
    if has_groups and kind not in ("wild", "cluster"):
        raise ValueError("groups is for kind='cluster' or 'wild'.")
    if has_length and kind != "block":
        raise ValueError("block_length is for kind='block'.")
    return kind


def _resampler(
    fitted: Fitted, covariance: Covariance, kind: str, block_length: int | None
) -> Resampler:
    sample, n = fitted.sample, len(fitted.sample.y)
    if kind == "wild":
        cure = "Use kind='pairs', or kind='cluster' with one way of groups."
        sample.likelihood.require("kind='wild'", cure)
        return bootstrap.wild(fitted, covariance.blocks(n))
    if kind == "survey" and isinstance(covariance, Survey):
        return partial(bootstrap.survey, sample, covariance)
    if kind in ("pairs", "block") and sample.absorbed is not None:
        raise ValueError(
            f"kind={kind!r} would break up the groups of the fixed effects. Use "
            "kind='cluster' with those groups, or 'wild'."
        )
    if kind == "pairs":
        return partial(bootstrap.pairs, sample)
    if kind == "cluster":
        if covariance.groups is None:
            raise ValueError("kind='cluster' needs groups, or clustered results.")
        return partial(bootstrap.clusters, sample, covariance.groups)
    length = round(2 * n ** (1 / 3)) if block_length is None else block_length
    if check_count("block_length", length) > n // 2:
        raise ValueError(f"block_length can be at most {n // 2}, half of the rows.")
    return partial(bootstrap.moving_blocks, sample, length)


def _by_bootstrap(
    name: str, null: str, observed: float, draws: Array
) -> HypothesisTest:
    pvalue = exceedance(observed, draws)
    return HypothesisTest(name, null, observed, pvalue, draws=draws)
