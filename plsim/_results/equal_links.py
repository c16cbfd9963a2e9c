"""The test that the curves of several groups differ only by a shift."""

from dataclasses import replace
from typing import Any

import numpy as np

from plsim._analysis.curve_analysis import CurveAnalysis
from plsim._results.hypotheses import HypothesisTest, referred_test
from plsim._splines.common_curve import curve_differences


def equal_links_test(analysis: CurveAnalysis, term: Any) -> HypothesisTest:
    """Test that one curve has the same shape in each group of its ``by``."""
    regression, covariance = analysis.regression, analysis.covariance
    fitted, curves = regression.fitted, regression.design.curves
    grouped = [k for k, curve in enumerate(curves) if curve.n_groups > 1]
    k = regression.curve_number(term, "equal_links_test", grouped) if grouped else 0
    curve = curves[k]
    if k not in grouped:
        raise ValueError(
            f"equal_links_test compares the groups of by=, and {curve.label} has none. "
            "Fit a term such as index(a + b, by=group)."
        )
    if not regression.has_errors:
        raise ValueError(
            "This fit has no standard errors, so its curves cannot be compared. Its "
            "warnings say why."
        )
    low, high = fitted.ranges[k].T
    overlaps = (low[:, None] < high) & (low < high[:, None])
    np.fill_diagonal(overlaps, False)
    if (apart := ~overlaps.any(axis=1)).any():
        raise ValueError(
            f"In {curve.label}, the rows of {curve.levels[apart.argmax()]!r} do not "
            "overlap those of any other group, so their curves cannot be compared."
        )
    contrast = curve_differences(fitted, k, regression.errors)
    if not (df := len(contrast.effect)):
        raise ValueError(
            f"The model's other terms already hold what the groups of {curve.label} "
            "could differ in. Test those terms with wald_test_terms()."
        )
    if (limits := covariance.rank_limits) and not limits[1:] and df >= limits[0]:
        raise ValueError(
            f"The curves can differ in {df} ways, and {limits[0]} clusters are too few "
            "to test them. Compare slopes instead, with get_effects(by=...)."
        )
    what = "the curves" if regression.design.is_single_index else curve.short_label
    test = referred_test(
        f"Test of equal curves ({covariance.kind} covariance)",
        f"the groups of {curve.by} differ in {what} only by a shift",
        contrast.test(covariance, analysis.df()),
    )
    turns = len(fitted.coordinates.axes[k].direction(fitted.theta)) > 1
    if turns and fitted.is_flat(k, covariance, regression.errors):
        advice = (
            "The curves may all be flat. The index then follows noise, and this test "
            "rejects too often. See index_test()."
        )
        return replace(test, advice=advice)
    return test
