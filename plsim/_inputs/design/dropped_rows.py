"""The rows that were dropped for their fixed effects, put back among the others."""

import copy
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from plsim._inputs.design.design import Design
from plsim._inputs.design.scenarios import Scenario
from plsim._inputs.design.variables import Variables
from plsim._inputs.reading.levels import codes_for
from plsim._typing import BoolArray, IntArray

_OF_ROWS = "endog", "trials", "extras", "groups", "selection", "variables"


def fitted_rows(design: Design, whole: Design) -> BoolArray:
    """Mark the rows of the ``whole`` that the design has kept."""
    marked = np.zeros(whole.selection.n_subset, bool)
    marked[design.selection.kept] = True
    return marked if whole.selection.kept is None else marked[whole.selection.kept]


def without_fitted_rows(design: Design, drop: BoolArray) -> Design:
    """Return the design as if some of its rows had been missing from the start."""
    if (whole := design.whole) is None:
        return design.without_rows(drop)
    marked = fitted_rows(design, whole)
    marked[marked] = drop
    return whole.without_rows(marked)


def with_dropped_rows(design: Design, whole: Design, env: Mapping[str, Any]) -> Design:
    """Return all rows of the ``whole``, coded as the design's are.

    Its levels and transforms were learned from the kept rows alone, so the two codings
    can differ. A control is zero in a dropped row.
    """
    kept, stage = fitted_rows(design, whole), copy.copy(design.first_stage)
    if stage is not None:
        stage.source = replace(stage.source, fixed_effects=whole.fixed_effects)
    exog = np.zeros((len(kept), len(design.names)), order="F")
    exog[kept], recoded = design.exog, set()
    for j, name in enumerate(design.names):
        if name in whole.names:
            column = whole.exog[:, whole.names.index(name)]
            if np.array_equal(column[kept], design.exog[:, j]):
                exog[:, j] = column
                continue
        recoded.add(j)
    rows = {field: getattr(whole, field) for field in (*_OF_ROWS, "fixed_effects")}
    new = replace(design, exog=exog, first_stage=stage, whole=None, **rows)
    encoder, groups = design.formula_encoder, whole.groups
    regrouped = encoder.group_levels != whole.formula_encoder.group_levels
    if not recoded and design.names == whole.names and not regrouped:
        return new

    new = replace(new, variables=_in_domain(Scenario(new, env), whole, kept))
    scenario, exog = Scenario(new, env), exog.copy(order="F")
    for _, coding, term in scenario.terms_using(scenario.names):
        if recoded.intersection(term.columns):
            for j, values in scenario.term_columns(coding, term, {}).items():
                exog[:, j] = values
    if regrouped:
        groups = encoder.groups({x: scenario.evaluated(x, {}) for x in encoder.strides})
    return replace(new, exog=exog, groups=groups)


def _in_domain(rows: Scenario, whole: Design, kept: BoolArray) -> Variables:
    """Give the dropped rows a known value for a level or a range that the fit lacks."""
    encoder, columns = rows.encoder, dict(whole.variables.columns)
    places = rows.rows_in_use(np.arange(len(rows.labels), dtype=float)).astype(np.intp)
    for code, factor in encoder.factors.items():
        levels = encoder.levels.get(code) or encoder.group_levels.get(code)
        try:
            if levels:
                codes_for(rows.evaluated(code, {}), levels, code)
            elif factor.memories:
                rows.evaluated(code, {})
        except ValueError:
            for name in factor.numeric.keys() & columns.keys():
                order = np.arange(len(rows.labels))
                order[places] = places[_nearest_kept(rows.in_use(name).values, kept)]
                columns[name] = columns[name].take(order)
    return replace(whole.variables, columns=columns)


def _nearest_kept(values: np.ndarray, kept: BoolArray) -> IntArray:
    """Return, for each row, a kept one with the same value, or else the next."""
    ranks, known = pd.factorize(values, sort=True)[0], np.flatnonzero(kept)
    known = known[np.argsort(ranks[known])]
    return known[np.minimum(ranks[known].searchsorted(ranks), len(known) - 1)]
