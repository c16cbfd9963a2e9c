"""Arrays, Series and frames that are given without a formula."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from plsim._inputs.limits import check_size
from plsim._inputs.reading.columns import Column, as_array, read_column
from plsim._inputs.reading.tables import DataTable, is_frame
from plsim._inputs.reading.text import tidy


@dataclass(frozen=True)
class NamedColumns:
    """Columns side by side, with the names and row labels that they came with."""

    columns: list[Column]
    names: list[str] | None
    labels: Any  # a pd.Index, or None


def read_matrix(values: Any, argument: str) -> NamedColumns:
    """Read one or several columns."""
    if is_frame(values):
        table = DataTable(values, argument)
        check_size(len(table), len(table.names), argument)
        columns = [
            read_column(table.get(name), f"Column {name!r} of {argument}")
            for name in table.names
        ]
        # pandas numbers the columns that have no names.
        numbered = all(isinstance(name, int) for name in table.names)
        names = None if numbered else [tidy(name) for name in table.names]
        return NamedColumns(columns, names, table.labels if table.labelled else None)
    array = as_array(values, argument)
    if array.ndim == 1:
        name = getattr(values, "name", None)
        names = [tidy(name)] if isinstance(name, str) and name else None
        labels = values.index if isinstance(values, pd.Series) else None
        return NamedColumns([read_column(array, argument)], names, labels)
    if array.ndim != 2:
        got = f"its shape is {array.shape}" if array.ndim else f"it is {values!r}"
        raise ValueError(f"{argument} must be a column or a matrix, but {got}.")
    check_size(len(array), array.shape[1], argument)
    info = getattr(values, "design_info", None)  # of a matrix that patsy has made
    names = None if info is None else list(info.column_names)
    columns = [read_column(column, argument) for column in array.T]
    return NamedColumns(columns, names, None)


def common_labels(
    labels: Mapping[str, Any], lengths: Mapping[str, int]
) -> tuple[Any, bool]:
    """Return the row labels that all arguments share, and whether any had labels."""
    (first, n_rows), *others = lengths.items()
    for argument, length in others:
        if length != n_rows:
            raise ValueError(
                f"{argument} has {length:,} rows, but {first} has {n_rows:,}."
            )
    labelled = [(name, index) for name, index in labels.items() if index is not None]
    if not labelled:
        return pd.RangeIndex(n_rows), False
    first, shared = labelled[0]
    for argument, index in labelled[1:]:
        if not index.equals(shared):
            raise ValueError(
                f"The row labels of {argument} differ from those of {first}. Align "
                "them, or pass .to_numpy() if the rows are in the same order."
            )
    return shared, True
