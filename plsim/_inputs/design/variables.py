"""The user's own columns, from which the terms of a formula were computed."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace

import pandas as pd

from plsim._inputs.formulas.evaluation import Inputs
from plsim._inputs.formulas.factors import Factor
from plsim._inputs.reading.columns import Column
from plsim._inputs.reading.row_selection import RowFilter


@dataclass(frozen=True)
class Variables:
    """The variables that the design matrix does not hold as they are.

    They have the fitted rows. But a lag also needs the rows that were dropped: then
    they have all rows of the subset, whose ``labels`` are given.
    """

    columns: Mapping[str, Column] = field(default_factory=dict)
    labels: pd.Index | None = None

    @classmethod
    def of(
        cls,
        factors: Collection[Factor],
        inputs: Inputs,
        plain: Collection[str],
        usable: RowFilter,
    ) -> "Variables":
        """Copy the columns of all factors but those that are ``plain`` terms."""
        whole = any(f.expression is not None and f.expression.whole for f in factors)
        rows = None if whole else usable.rows
        wanted = {
            name: column
            for factor in factors
            if factor.code not in plain
            for name, column in inputs[factor.code].items()
        }
        columns = {
            name: column.copy() if rows is None else column.take(rows)
            for name, column in wanted.items()
        }
        return cls(columns, usable.labels if whole else None)

    def only(self, names: Collection[str]) -> "Variables":
        """Return those of the variables that are named."""
        columns = {name: x for name, x in self.columns.items() if name in names}
        return replace(self, columns=columns)
