"""Clusters, periods and strata: columns that are given after a design is built."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from plsim._inputs.design.design import Design
from plsim._inputs.reading.columns import as_array, read_column
from plsim._inputs.reading.level_checks import about_spelling
from plsim._inputs.reading.tables import DataTable, is_frame
from plsim._typing import IntArray
from plsim._warnings import warn
from plsim.exceptions import LevelWarning


def read_labels(design: Design, values: Any, name: str) -> np.ndarray:
    """Return per-row labels, or the columns so named, on the kept rows."""
    if isinstance(values, str):
        if design.table is None:
            own = design.absorbed(
                values, design.effect_codes, design.effect_multipliers
            )
            if own is not None:
                return _picked(np.asarray(own), None, name)
            raise _no_table(name, values)
        return _picked(design.table.get(values), design.selection.positions, name)
    if _lists_columns(values, len(design.endog)):
        return _side_by_side([read_labels(design, part, name) for part in values])
    rows = design.selection.locate(values, name)
    if not is_frame(values):
        return _picked(values, rows, name)
    table = DataTable(values, name)
    return _side_by_side([_picked(table.get(key), rows, name) for key in table.names])


def whole_columns(
    design: Design, given: Mapping[str, Any]
) -> tuple[dict[str, np.ndarray], IntArray | None]:
    """Return some such inputs on all of their rows, and where the kept are.

    The rows are those of the first. The others are matched to it by their labels.
    """
    columns: dict[str, np.ndarray] = {}
    own_labels = None if design.table is None else design.table.labels
    first, kept = None, design.selection.positions
    for name, values in given.items():
        if not isinstance(values, str):
            rows, labels = design.selection.locate(values, name), own_labels
            if design.selection.labelled and isinstance(values, pd.Series):
                labels = values.index
        elif design.table is None:
            raise _no_table(name, values)
        else:
            values = design.table.get(values)
            rows, labels = design.selection.positions, own_labels
        column = _picked(values, None, name)
        if labels is not None and len(labels) != len(column):
            labels = None
        if not columns:
            first, kept, n_rows = labels, rows, len(column)
        elif (order := _matched(labels, first)) is not None:
            column = column[order]
        elif len(column) != n_rows or not _same_rows(rows, kept, n_rows):
            raise ValueError(f"{', '.join(given)} must have the same rows.")
        columns[name] = column
    return columns, kept


def _lists_columns(values: Any, n_rows: int) -> bool:
    """Tell a list of columns or of their names from a list of labels."""
    if not isinstance(values, list | tuple) or not values:
        return False
    few = len(values) <= 10 and len(values) < n_rows
    return few and all(hasattr(part, "__len__") for part in values)


def _no_table(name: str, column: str) -> ValueError:
    return ValueError(
        f"{name}={column!r} is a column name, but a model that was loaded or built "
        "from arrays has no data frame. Pass an array instead."
    )


def _matched(labels: pd.Index | None, wanted: pd.Index | None) -> IntArray | None:
    """Return where the wanted labels are, if the two hold the same ones, once each."""
    if labels is None or wanted is None or len(labels) != len(wanted):
        return None
    if not (labels.is_unique and wanted.is_unique and labels.nlevels == wanted.nlevels):
        return None
    order = labels.get_indexer(wanted)
    return order if (order >= 0).all() else None


def _same_rows(one: IntArray | None, other: IntArray | None, n_rows: int) -> bool:
    ours, theirs = (np.arange(n_rows) if x is None else x for x in (one, other))
    return np.array_equal(ours, theirs)


def _picked(values: Any, rows: IntArray | None, name: str) -> np.ndarray:
    array = as_array(values, name)
    if not isinstance(array, np.ndarray):
        array = np.asarray(array.astype(object))
    if array.ndim > 2:
        raise ValueError(f"{name} must be a column or a matrix, not {array.shape}.")
    array = array.copy() if rows is None else array[rows]
    if array.dtype.kind in "OUS":
        # A stray space must not split a cluster in two.
        array = array.astype(object, copy=False)
        for labels in np.atleast_2d(array.T):
            column = read_column(labels, name)
            if column.kind == "text":
                labels[:] = column.for_expression().to_numpy()
                if message := about_spelling(column.levels.tolist(), name):
                    warn(LevelWarning(message))
    return array


def _side_by_side(columns: list[np.ndarray]) -> np.ndarray:
    if len({column.dtype for column in columns}) > 1:
        # A common dtype would round large identifiers, or fail on dates.
        columns = [pd.Series(column).to_numpy(object) for column in columns]
    return np.column_stack(columns)
