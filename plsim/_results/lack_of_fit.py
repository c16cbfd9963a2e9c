"""Score tests of the terms that a model lacks."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd

from plsim._analysis.curve_analysis import CurveAnalysis
from plsim._arrays import cross
from plsim._inference.cluster_leverage import orthonormal
from plsim._inference.reference import Contrast
from plsim._inputs import Design
from plsim._splines.basis import place_knots, unit_bends
from plsim._splines.rows import SplineRows
from plsim._typing import Array

_BENDS = 3  # degrees of freedom, in the test of a smooth
_MOST_COLUMNS = 10  # of a product; a categorical of more levels is left out
_MOST_TERMS = 30  # whose products are tried
_SPANNED = 1e-7  # the share of a term's squares that the model leaves by rounding


def lack_of_fit(analysis: CurveAnalysis) -> pd.DataFrame:
    """Test each candidate, and correct the p-values by Holm's rule."""
    regression = analysis.regression
    regression.fitted.require_errors()
    fit, leverage = regression.fitted.final_fit()
    errors = replace(
        regression.errors, residual=fit.residual, weights=fit.weights, leverage=leverage
    )
    errors = replace(errors, variances=fit.sample.likelihood.residual_variances())
    rows, roots = {}, np.sqrt(fit.weights)[:, None] + 1e-300
    for name, columns in _candidates(
        regression.design, regression.fitted.sample.counts
    ):
        columns = orthonormal(columns, fit.weights) / roots
        influence = np.column_stack([fit.unexplained(x) for x in columns.T.copy()])
        shares, mixtures = np.linalg.eigh(cross(influence / roots, influence / roots))
        influence = influence @ mixtures[:, shares > _SPANNED]
        contrast = Contrast(
            fit.residual @ influence, influence, influence[:0], errors, restricted=True
        )
        if influence.shape[1]:
            with suppress(ValueError):  # the clusters are too few for this term
                test = contrast.test(analysis.covariance, analysis.df())
                rows[name] = test.statistic, test.df, test.pvalue
    table = pd.DataFrame(
        rows.values(), pd.Index(list(rows), object), ["statistic", "df", "pvalue"]
    )
    table = table.sort_values(["pvalue", "statistic"], ascending=[True, False])
    holm = table["pvalue"] * np.arange(len(table), 0, -1)
    return table.assign(pvalue=holm.cummax().clip(upper=1.0))


def _candidates(design: Design, counts: Array) -> Iterator[tuple[str, Array]]:
    """Yield a smooth for each column that has none, and the product of each pair."""
    products = design.formula_encoder.formula.terms
    single = {product[0] for product in products if len(product) == 1}
    terms = [term for term in design.terms if term.name in single]
    curved = {c.columns for c in design.curves if c.modifier is None}
    standard: dict[str, Array] = {}
    for term in terms:
        x = design.exog[:, list(term.columns)]
        x = x - np.average(x, axis=0, weights=counts)
        x /= np.abs(x).max(axis=0)
        if len(term.columns) <= _MOST_COLUMNS and len(standard) < _MOST_TERMS:
            standard[term.name] = x
        if len(term.columns) == 1 and term.columns not in curved:
            knots = place_knots(x[:, 0], counts, _BENDS + 2)
            if len(knots) > 2:
                bends = np.pad(unit_bends(knots), ((2, 0), (0, 0)))
                yield (
                    f"smooth({term.name})",
                    SplineRows.along(knots, x[:, 0], None, 1).times(bends),
                )
    for (a, x), (b, y) in combinations(standard.items(), 2):
        if x.shape[1] * y.shape[1] <= _MOST_COLUMNS and not {(a, b), (b, a)} & set(
            products
        ):
            yield f"{a}:{b}", (x[:, :, None] * y[:, None, :]).reshape(len(x), -1)
