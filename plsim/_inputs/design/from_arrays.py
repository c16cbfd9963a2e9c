"""Building a design from arrays, Series or frames, without a formula."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from plsim._inputs.design.coding import check_unique
from plsim._inputs.design.design import Design
from plsim._inputs.design.encoders import ArrayEncoder
from plsim._inputs.design.fixed_effects import FixedEffects
from plsim._inputs.design.terms import number_terms
from plsim._inputs.limits import check_size
from plsim._inputs.reading.columns import (
    Column,
    as_numbers,
    check_finite,
    numbers_if_spelled,
)
from plsim._inputs.reading.matrices import NamedColumns, common_labels, read_matrix
from plsim._inputs.reading.response import read_response, without_trials
from plsim._inputs.reading.row_selection import RowFilter, RowSelection
from plsim._inputs.reading.weights_offsets import kept_extras, read_extras


def design_from_arrays(
    endog: Any,
    exog_index: Any,
    exog_linear: Any,
    *,
    extras: Mapping[str, Any],
    missing: str = "drop",
    binomial: bool = False,
    absorb: Any = None,
) -> Design:
    """Return the design whose terms are the given columns."""
    if isinstance(endog, str):
        raise TypeError("endog must be an array. For a formula, use from_formula.")
    response = read_matrix(endog, "endog")
    index = read_matrix(exog_index, "exog_index")
    empty = NamedColumns([], [], None)
    linear = empty if exog_linear is None else read_matrix(exog_linear, "exog_linear")
    groups = empty if absorb is None else read_matrix(absorb, "absorb")
    matrices = {"endog": response, "exog_index": index, "exog_linear": linear}
    selection = _shared_rows(matrices | {"absorb": groups}, extras)
    names = _names(index, "x") + _names(linear, "z")
    check_unique(names)
    check_size(selection.n_original, len(names), "The design")
    columns = {
        name: _regressor(column, f"Column {name!r}")
        for name, column in zip(names, index.columns + linear.columns, strict=True)
    }
    endog_name = " + ".join(response.names or ["y"])
    what = f"The response {endog_name}"
    parts = [numbers_if_spelled(part, what) for part in response.columns]

    usable = RowFilter(selection.labels, missing)
    for part in parts:
        usable.drop_missing(part.missing, what)
    for name, column in columns.items():
        usable.drop_missing(column.missing, f"Column {name!r}")
    for column in groups.columns:
        usable.drop_missing(column.missing, "absorb")
    given = read_extras(extras, None, selection, usable)
    if binomial and (no_trials := without_trials(parts)) is not None:
        usable.drop(no_trials, f"{what} has no trials")
    usable.check_some_left()

    rows = usable.rows
    parts = [part.take(rows) for part in parts]
    outcome = read_response(parts, endog_name, binomial=binomial)
    exog = np.empty((len(outcome.values), len(names)), order="F")
    for (name, column), out in zip(columns.items(), exog.T, strict=True):
        column = column.take(rows)
        check_finite(column, f"Column {name!r}")
        out[:] = column.values
    n_index = len(index.columns)
    named = bool(index.names) and bool(linear.names or not linear.columns)
    effects = None
    if groups.columns:
        sets = [[column.take(rows)] for column in groups.columns]
        effects = FixedEffects.of(_names(groups, "absorb"), sets)
    return Design(
        endog=outcome.values,
        exog=exog,
        n_index=n_index,
        names=tuple(names),
        terms=number_terms((n, 1, c.kind == "boolean") for n, c in columns.items()),
        endog_name=endog_name,
        success=outcome.success,
        trials=outcome.trials,
        extras=kept_extras(given, usable),
        groups=None,
        formula=None,
        selection=selection.keeping(usable.keep),
        encoder=ArrayEncoder(tuple(names), n_index, named),
        fixed_effects=effects,
        strict=usable.strict,
    )


def _regressor(column: Column, what: str) -> Column:
    cure = "To code categories as dummies, use from_formula."
    if column.kind == "category":
        raise ValueError(f"{what} is categorical, and must hold numbers. {cure}")
    return as_numbers(column, what, cure)


def _names(matrix: NamedColumns, letter: str) -> list[str]:
    return matrix.names or [f"{letter}{j + 1}" for j in range(len(matrix.columns))]


def _shared_rows(
    matrices: Mapping[str, NamedColumns], extras: Mapping[str, Any]
) -> RowSelection:
    for argument in ("endog", "exog_index"):
        if not matrices[argument].columns:
            raise ValueError(f"{argument} has no columns.")
    present = {name: matrix for name, matrix in matrices.items() if matrix.columns}
    labels = {name: matrix.labels for name, matrix in present.items()}
    lengths = {name: len(matrix.columns[0]) for name, matrix in present.items()}
    for name, values in extras.items():
        if isinstance(values, pd.Series | pd.DataFrame):
            labels[name], lengths[name] = values.index, len(values)
    shared, labelled = common_labels(labels, lengths)
    return RowSelection(len(shared), shared, labelled)
