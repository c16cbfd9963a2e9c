"""Columns by name, from a pandas, polars or Arrow frame or from a mapping."""

from collections import Counter
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from plsim._inputs.reading.absent_columns import why_absent
from plsim._inputs.reading.columns import length_of
from plsim._inputs.reading.lazy import LazyColumns, is_lazy
from plsim._inputs.reading.text import spelling
from plsim._typing import IntArray

_COPY_ON_WRITE = int(pd.__version__.partition(".")[0]) >= 3
_CHEAP_TO_COPY = 5_000_000  # values


def is_frame(data: Any) -> bool:
    """Say whether ``data`` has named columns."""
    if isinstance(data, np.ndarray):
        return data.dtype.names is not None
    if isinstance(data, pd.Series):
        return False
    return isinstance(data, Mapping | LazyColumns) or hasattr(type(data), "columns")


class DataTable:
    """The user's data, which is only ever read.

    If the rows have no labels, ``labelled`` is False and ``labels`` is a RangeIndex.
    """

    def __init__(self, data: Any, argument: str = "data") -> None:
        if isinstance(data, pd.Series):
            label = pd.Index([0 if data.name is None else data.name])
            data = {
                name: pd.Series([value], index=label) for name, value in data.items()
            }
        elif isinstance(data, list) and data and isinstance(data[0], Mapping):
            data = pd.DataFrame(data)
        elif is_lazy(data):
            data = data.collect()
        elif not is_frame(data):
            raise TypeError(
                f"{argument} must be a data frame or a dict of columns, not "
                f"{type(data).__name__}."
            )
        self._data = data
        self._argument = argument
        labels = None
        if isinstance(data, pd.DataFrame):
            names, n_rows, labels = data.columns.tolist(), len(data), data.index
        elif isinstance(data, Mapping):
            names = list(data)
            n_rows, labels = _rows_of_mapping(data)
        elif isinstance(data, np.ndarray):
            names, n_rows = list(data.dtype.names or ()), len(data)
        else:
            names = list(getattr(data, "column_names", None) or data.columns)
            n_rows = len(data)
        self.names: list[Any] = names
        self.labelled = labels is not None
        self.labels = pd.RangeIndex(n_rows) if labels is None else labels
        self._counts = Counter(names)

    def __len__(self) -> int:
        return len(self.labels)

    def __contains__(self, name: Any) -> bool:
        return bool(self._matches(name)) or name in self.labels.names

    @property
    def at_hand(self) -> list[Any]:
        """The names of the columns that can be read without running a query."""
        lazy = isinstance(self._data, LazyColumns)
        return self._data.frame.columns if lazy else self.names

    def get(self, name: Any) -> Any:
        """Return a column as the frame holds it, or a named level of its row labels."""
        matches = self._matches(name)
        if len(matches) > 1:
            raise ValueError(
                f"{self._argument} has {len(matches)} columns named {name!r}. Rename "
                "or drop all but one."
            )
        if not matches:
            if name in self.labels.names:
                return self.labels.get_level_values(name)
            raise self.unknown(name)
        values = self._data[matches[0]]
        if isinstance(self._data, Mapping):
            return self._fitted_to_rows(name, values)
        return values

    def as_frame(self, rows: IntArray | None) -> pd.DataFrame:
        """Return a copy of some rows as a pandas frame, or of all."""
        frame = self._data
        if not isinstance(frame, pd.DataFrame):
            frame = pd.DataFrame(
                {name: np.asarray(self.get(name)) for name in self.at_hand}
            )
        return (frame if rows is None else frame.iloc[rows]).copy()

    def dates(self) -> dict[Any, pd.Index]:
        """Return the columns that hold dates."""
        dates = {}
        for name in self.at_hand:
            values = self._data[name] if self._counts[name] == 1 else None
            kind = str(getattr(values, "dtype", getattr(values, "type", ""))).lower()
            if kind.startswith(("date", "period", "timestamp")):
                dates[name] = pd.Index(np.asarray(self.get(name)))
        return dates

    def snapshot(self) -> "DataTable":
        """Return a table that later changes to the user's data do not reach.

        A large table that cannot share memory safely is not copied, so that changes
        to its values in place, and only those, still show.
        """
        data = self._data
        cheap = len(self) * len(self.names) <= _CHEAP_TO_COPY
        if isinstance(data, pd.DataFrame):
            data = data.copy(deep=cheap and not _COPY_ON_WRITE)
        elif isinstance(data, Mapping):
            data = {
                name: values.copy() if cheap and hasattr(values, "copy") else values
                for name, values in data.items()
            }
        elif isinstance(data, np.ndarray):
            data = data.copy() if cheap else data
        elif hasattr(data, "clone"):
            data = data.clone()
        return DataTable(data, self._argument)

    def unknown(self, name: Any) -> ValueError:
        """Return the error for a name that is not a column, with its likely cause."""
        cause = why_absent(str(name), self.names, self._data)
        return ValueError(f"{self._argument} has no column {name!r}.{cause}")

    @cached_property
    def _by_spelling(self) -> dict[str, list[Any]]:
        found: dict[str, list[Any]] = {}
        for name in self.names:
            found.setdefault(spelling(name), []).append(name)
        return found

    def _matches(self, name: Any) -> list[Any]:
        if name in self._counts:
            return [name] * self._counts[name]
        return self._by_spelling.get(spelling(name), [])

    def _fitted_to_rows(self, name: Any, values: Any) -> Any:
        length = length_of(values)
        if length is None:
            return pd.Series([np.asarray(values)[()]]).repeat(len(self)).array
        if length != len(self):
            raise ValueError(
                f"Column {name!r} has {length:,} values, but the other columns of "
                f"{self._argument} have {len(self):,}."
            )
        if isinstance(values, pd.Series) and not values.index.equals(self.labels):
            raise ValueError(
                f"The row labels of column {name!r} differ from those of the other "
                f"columns. Align them with pd.DataFrame({self._argument})."
            )
        return values


def _rows_of_mapping(data: Mapping[Any, Any]) -> tuple[int, Any]:
    lengths = Counter(length_of(values) for values in data.values())
    del lengths[None]
    n_rows = (lengths.most_common(1)[0][0] if lengths else 1) or 0
    for values in data.values():
        if isinstance(values, pd.Series) and len(values) == n_rows:
            return n_rows, values.index
    return n_rows, None
