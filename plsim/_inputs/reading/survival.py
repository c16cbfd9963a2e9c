"""The status and the strata of times to an event."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from plsim._inputs.reading.columns import Column, as_numbers, length_of, read_column
from plsim._inputs.reading.levels import Level, codes_for, occurring, plain_level
from plsim._inputs.reading.tables import DataTable, is_frame
from plsim._inputs.reading.text import listing
from plsim._typing import Array, IntArray

_CODING = "Give True or 1 for an event, and False or 0 for a censored time"


def read_status(given: Any, table: DataTable) -> tuple[Any, bool]:
    """Return one for each event and else zero, and whether 1 and 2 stood for those.

    As in R, the whole column decides the coding, before any row is left out.
    """
    what = f"status={given!r}" if isinstance(given, str) else "status"
    values = table.get(given) if isinstance(given, str) else _one_a_row(given, what)
    cure = f"{_CODING}, such as data['outcome'] == 'died'."
    column = as_numbers(read_column(values, what), what, cure)
    if column.width != 1:
        raise ValueError(f"{what} must be one column, not {column.width}.")
    numbers = column.floats()
    found = np.unique(numbers[~np.isnan(numbers)]).tolist()
    as_in_r = 2 in found
    if not set(found) <= ({1, 2} if as_in_r else {0, 1}):
        shown = listing([int(x) if x.is_integer() else x for x in found])
        raise ValueError(
            f"{what} holds {shown}. {_CODING}, or R's 2 and 1. For one of several "
            "kinds of event, pass a comparison such as data['cause'] == 2."
        )
    return _labelled_as(given, numbers - as_in_r), as_in_r


@dataclass(frozen=True)
class Strata:
    """The ``levels`` of some columns, and the ``cells`` of those that are strata.

    All are plain values. ``names`` is empty unless the columns were given by name.
    """

    names: Sequence[str]
    levels: Sequence[Sequence[Level]]
    cells: Sequence[Sequence[int]]  # for each column, its code in each stratum

    @classmethod
    def read(cls, given: Any, table: DataTable) -> tuple[Strata, Any]:
        """Return the strata, and each row's number, which is NaN if it has none."""
        names = [given] if isinstance(given, str) else []
        listed = isinstance(given, list | tuple) and len(given) != len(table)
        if listed and all(isinstance(name, str) for name in given):
            names = list(given)
        if names:
            parts = list(map(table.get, names))
        elif is_frame(given):
            own = DataTable(given, "strata")
            parts = list(map(own.get, own.names))
        elif isinstance(given, np.ndarray) and given.ndim == 2:
            parts = list(given.T)
        else:
            parts = [_one_a_row(given, "strata")]
        if not parts or (listed and not names and np.ndim(given) != 1):
            raise ValueError(
                "strata must be a column's name, a list of names, or a label for each "
                "row."
            )
        columns = [read_column(part, "strata") for part in parts]
        rows = _complete(columns)
        found = [occurring(column.take(rows), "strata") for column in columns]
        numbers = np.zeros(len(rows), np.intp)
        for codes, levels in found:
            _, first, numbers = np.unique(
                numbers * len(levels) + codes, return_index=True, return_inverse=True
            )
        everywhere = np.full(len(columns[0]), np.nan)
        everywhere[rows] = numbers
        strata = cls(
            names,
            [list(map(plain_level, levels.tolist())) for _, levels in found],
            [codes[first].tolist() for codes, _ in found],
        )
        return strata, _labelled_as(given, everywhere)

    @property
    def words(self) -> str:
        """The strata, for a message."""
        return f"strata of {' and '.join(self.names)}" if self.names else "strata"

    def of(self, data: Any, rows: IntArray | None, fitted: Array) -> IntArray:
        """Return the strata of some rows of new data, or -1 where a label is missing.

        Each must be among those of the ``fitted`` rows.
        """
        if not self.names:
            raise ValueError(
                "The model's strata were an array, so other data has none. Give them "
                "to the model as the names of columns."
            )
        table = DataTable(data)
        columns = [read_column(table.get(x), x).take(rows) for x in self.names]
        numbers, own = np.full(len(columns[0]), -1), _complete(columns)
        given = {x: c.take(own) for x, c in zip(self.names, columns, strict=True)}
        numbers[own] = self.assigned(np.zeros(len(own), np.intp), given, fitted)
        return numbers

    def assigned(
        self, numbers: IntArray, given: Mapping[str, Column], fitted: Array
    ) -> IntArray:
        """Return the strata of some rows, once some columns have new values."""
        cells = np.array(self.cells)
        codes = cells[:, numbers]
        for own, name, levels in zip(codes, self.names, self.levels, strict=True):
            if name in given:
                own[:] = codes_for(given[name], levels, name)
        known = pd.MultiIndex.from_arrays(list(cells))
        found = known.get_indexer(pd.MultiIndex.from_arrays(list(codes)))
        if not (seen := np.isin(found, fitted)).all():
            parts = zip(self.names, self.levels, codes[:, seen.argmin()], strict=True)
            words = ", ".join(f"{name}={levels[j]!r}" for name, levels, j in parts)
            raise ValueError(
                f"The fit has no rows in the stratum {words}, and so no baseline "
                "hazard for it. Recode or drop those rows."
            )
        return found


def _one_a_row(given: Any, what: str) -> Any:
    if length_of(given) is None:
        raise TypeError(
            f"{what} needs a column's name, or one value for each row, not {given!r}."
        )
    return given


def _complete(columns: Sequence[Column]) -> IntArray:
    missing = np.zeros(len(columns[0]), bool)
    for column in columns:
        missing |= False if column.missing is None else column.missing
    return np.flatnonzero(~missing)


def _labelled_as(given: Any, values: Array) -> Any:
    """Keep any row labels, by which an input is matched to the data."""
    labelled = isinstance(given, pd.Series | pd.DataFrame)
    return pd.Series(values, given.index) if labelled else values
