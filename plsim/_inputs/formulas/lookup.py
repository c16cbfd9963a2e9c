"""Finding what the names in a formula stand for: columns, or the caller's variables."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from plsim._inputs.formulas.compiling import compile_factor
from plsim._inputs.formulas.constants import plain_copy
from plsim._inputs.formulas.factors import Factor
from plsim._inputs.formulas.scope import BUILT_IN, RESERVED
from plsim._inputs.reading.columns import (
    Column,
    length_of,
    numbers_if_spelled,
    read_column,
)
from plsim._inputs.reading.row_selection import RowSelection
from plsim._inputs.reading.tables import DataTable

# What to write for the functions of R's formulas.
_FROM_R = dict.fromkeys(
    ("s", "ns", "ti", "t2", "rcs", "pspline", "lo"),
    "For a curve in x, write smooth(x).",
) | {
    "factor": "For the levels of x, write C(x).",
    "i": "For the levels of x against -1, write C(x, Treatment(-1)).",
    "Surv": "Make the time the response, and give CoxPLSIM status='event'.",
    "strata": "Leave it out, and give CoxPLSIM strata='g'.",
    "cluster": "Leave it out, and fit(cov_type='cluster', cov_kwds={'groups': 'g'}).",
}


class Reader:
    """Makes the factors of one formula, and reads each column once."""

    def __init__(
        self, table: DataTable, selection: RowSelection, env: Mapping[str, Any]
    ):
        self._table = table
        self._selection = selection
        self._env = env
        self._columns: dict[str, Column] = {}
        self._variables: dict[str, Any] = {}

    @property
    def labels(self) -> pd.Index:
        """The labels of the rows that are read."""
        return self._selection.labels

    def factor(self, code: str, *, as_text: bool) -> tuple[Factor, dict[str, Column]]:
        """Return a factor and its columns. ``as_text`` is for a bare column."""
        self._variables = {}
        expression = compile_factor(code, self)
        columns = {}
        for name in expression.columns:
            columns[name] = self._read(name)
            bare = expression.compiled is None
            if not (as_text if bare else name in expression.as_text):
                columns[name] = numbers_if_spelled(columns[name], f"Column {name!r}")
        numeric = {name: column.kind == "number" for name, column in columns.items()}
        return Factor(code, numeric, self._variables, expression=expression), columns

    def is_column(self, name: str, *, option: bool) -> bool:
        """Say whether ``name`` is a column, or an array of the caller's as long."""
        if name in self._table:
            return True
        value = None if option or name in RESERVED else self._env.get(name)
        if isinstance(value, pd.DataFrame):
            raise ValueError(
                f"{name} is a whole data frame. In a formula, name its columns alone: "
                f"x, not {name}['x']."
            )
        return _array_length(value) == len(self._table)

    def value(self, name: str, *, called: bool) -> Any:
        """Return the caller's variable or the built-in of this name."""
        if name in self._env and name not in RESERVED:
            value = self._env[name]
            if callable(value) or not called:
                # A copy, so that a later change to a list of knots changes nothing.
                with suppress(TypeError, RecursionError):
                    value = plain_copy(value)
                self._variables[name] = value
                return value
        if name in BUILT_IN:
            return BUILT_IN[name]
        if not called:
            raise self.unknown(name)
        cure = f"Write np.{name}." if name in dir(np) else "Define or import it first."
        cure = _FROM_R.get(name, cure)
        raise ValueError(f"The formula calls {name}(), which is not defined. {cure}")

    def unknown(self, name: str) -> ValueError:
        """Return the error for a name that is not a column."""
        error = self._table.unknown(name)
        if (length := _array_length(self._env.get(name))) is None:
            return error
        return ValueError(
            f"{error} Your variable {name} has {length:,} rows, but the data has "
            f"{len(self._table):,}."
        )

    def _read(self, name: str) -> Column:
        if name not in self._columns:
            if name in self._table:
                column = read_column(self._table.get(name), f"Column {name!r}")
                self._columns[name] = column.take(self._selection.subset)
            else:
                self._columns[name] = self._selection.read(self._env[name], name)
        return self._columns[name]


def _array_length(value: Any) -> int | None:
    """Return the length of an array, list or Series, and None for anything else."""
    array = isinstance(value, list | tuple | range) or hasattr(type(value), "__array__")
    return length_of(value) if array else None
