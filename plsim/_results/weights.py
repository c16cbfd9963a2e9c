"""The table of each column's share of an index."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NoReturn

import numpy as np

from plsim._analysis.curve_analysis import CurveAnalysis
from plsim._analysis.estimates import Estimates, NoTest, RowTest
from plsim._inference.binding import FeasibleRow
from plsim._inference.index_rows import IndexPaths, IndexRow
from plsim._inference.shares import ShareRow
from plsim._linear.coordinates import Axis
from plsim._results.effects_table import Effects, Source
from plsim._results.margins import warning_notes
from plsim._summaries.constraints import HELD_FLAT


class Weights(Effects):
    """The result of ``get_weights``.

    Attributes
    ----------
    params, bse, tvalues, pvalues : Series
        The signed shares, their errors by the delta method, and the score tests of the
        index's coefficients. Take intervals from `conf_int`, and not from ``bse``.
    """

    def wald_test(self, r_matrix: Any) -> NoReturn:
        """Refuse, since the results test the same hypotheses."""
        raise ValueError("To test several weights, use score_test() of the results.")


def get_weights(analysis: CurveAnalysis, term: Any) -> Weights:
    """Return the shares of an index's standardised columns."""
    regression, fitted = analysis.regression, analysis.regression.fitted
    axis = _standardised(analysis, term)
    what = "the index" if regression.design.is_single_index else axis.term.short_label
    if any(fitted.coordinates.axes[k].rows == axis.rows for k in fitted.held_flat):
        return _no_shares(analysis, regression.names[axis.rows], what)
    if regression.unidentified[axis.rows].any():
        raise ValueError(
            f"Separation leaves a coefficient of {axis.term.label} without a finite "
            "estimate, so it has no shares. Merge that level, or remove the column."
        )
    weights = axis.params(fitted.theta) * (regression.values[axis.rows] != 0)
    total, p = np.abs(weights).sum(), len(fitted.theta)
    shares, jacobian = weights / total + 0.0, axis.jacobian(fitted.theta)
    cov = jacobian @ analysis.free_cov[:p, :p] @ jacobian.T
    own: dict[int, RowTest] = dict.fromkeys(range(len(shares)), NoTest())
    varies = axis.raw.any(axis=1) & (axis.raw.any(axis=1).sum() > 1)
    if regression.has_errors and varies.any():
        tests = analysis.score_tests
        paths = IndexPaths(tests, analysis.free_cov, analysis.influence[0])
        free = weights
        if fitted.binding:
            free = axis.raw @ tests.free.theta * np.sign(axis.scale(fitted.theta))
            free = free / np.linalg.norm(free)
        for j in np.flatnonzero(varies & ~analysis.untestable[axis.rows]).tolist():
            sign = axis.term.signs[j] if axis.term.signs else 0
            row = FeasibleRow(
                IndexRow(paths, axis, j, free[j]), free[j], weights[j], sign, 1.0
            )
            own[j] = ShareRow(row, j, shares[j], free, cov)
    gradient = (np.eye(len(shares)) - np.outer(shares, np.sign(shares))) / total
    cov = gradient @ cov @ gradient.T
    errors = np.where(varies, np.sqrt(np.abs(cov.diagonal())), np.nan)
    estimates = Estimates(
        regression.names[axis.rows], shares, errors, analysis.df(), own=own
    )
    notes = [
        f"Shares of {what}, for standardised columns. Their sizes add up to one.",
        "The tests are the index's score tests, from which the limits follow.",
        *warning_notes(analysis, []),
    ]
    return Weights(estimates, cov, Source.of(analysis), "Weights", "share", notes)


def _no_shares(analysis: CurveAnalysis, names: Sequence[str], what: str) -> Weights:
    """Return the empty table of an index whose curve is held flat."""
    missing = np.full(len(names), np.nan)
    own: dict[int, RowTest] = dict.fromkeys(range(len(names)), NoTest())
    estimates = Estimates(names, missing, missing, analysis.df(), own=own)
    notes = [HELD_FLAT.format(what, "it has no shares"), *warning_notes(analysis, [])]
    cov = np.outer(missing, missing)
    return Weights(estimates, cov, Source.of(analysis), "Weights", "share", notes)


def _standardised(analysis: CurveAnalysis, term: Any) -> Axis:
    """Return an index's axis, as a unit vector for columns of variance one."""
    regression = analysis.regression
    design, maps = regression.design, regression.fitted.coordinates
    indices = [k for k, curve in enumerate(design.curves) if curve.is_index]
    k = regression.curve_number(term, "get_weights", indices) if indices else 0
    axis = maps.axes[k]
    if k not in indices:
        raise ValueError(f"Only an index has weights, and {axis.term.label} is none.")
    x = design.exog[:, list(axis.term.columns)]
    counts = design.counts * design.sampling_weights
    x = x - np.average(x, axis=0, weights=counts)
    deviations = np.sqrt(np.average(x**2, axis=0, weights=counts))
    raw = deviations[:, None] * maps.index_map[axis.rows]
    return replace(axis, raw=raw, unit_length=True)
