"""Evaluating a factor on the usable rows, and finding where it is missing."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from plsim._inputs.columns import Column, read_column
from plsim._inputs.factors import Factor
from plsim._inputs.rows import Sieve
from plsim._inputs.scope import Coded, as_coded
from plsim._inputs.transforms import Run
from plsim._typing import BoolArray, IntArray

Inputs = Mapping[str, Mapping[str, Column]]  # for each factor's code, its columns


@dataclass(frozen=True)
class Value:
    """An evaluated factor. Its rows are picked on demand, to spare a copy."""

    source: Column
    rows: IntArray | None = None
    coded: Coded | None = None  # what C() was told

    @property
    def categorical(self) -> bool:
        """Whether it is to be coded by its levels."""
        return self.coded is not None or self.source.kind != "number"

    def column(self) -> Column:
        """Return the values on the usable rows."""
        return self.source.take(self.rows)


def drop_incomplete(factors: Iterable[Factor], inputs: Inputs, sieve: Sieve) -> None:
    """Drop the rows that miss a column which some factor cannot do without."""
    for factor in factors:
        assert factor.expression is not None
        for name, column in inputs[factor.code].items():
            if name in factor.expression.needed:
                sieve.drop_missing(column.missing, f"Column {name!r}")


def evaluate(
    factor: Factor,
    columns: Mapping[str, Column],
    rows: IntArray | None,
    *,
    learn: bool = False,
) -> tuple[Factor, Value, BoolArray | None]:
    """Evaluate a factor on ``rows``, which are positions in ``columns``.

    Returns the factor with what it has learned, its value, and a mask over all rows
    of those among ``rows`` where it is missing.
    """
    if (name := factor.bare) is not None:
        return factor, Value(columns[name], rows), None
    expression = factor.expression
    assert expression is not None
    n_all = len(next(iter(columns.values())))
    wanted = np.zeros(n_all, dtype=bool)
    wanted[slice(None) if rows is None else rows] = True
    # A lag is taken on every row and picked afterwards; all else, the other way round.
    before, after = (None, rows) if expression.whole else (rows, None)
    training = wanted if before is None else wanted[before]
    run = Run(
        len(training), {} if learn else factor.memories, training if learn else None
    )
    namespace = {**expression.values, **run.hooks()}
    for name, identifier in expression.columns.items():
        column = columns[name].take(before)
        namespace[identifier] = column.for_expression(as_float=expression.as_float)
    try:
        with np.errstate(all="ignore"):
            result = eval(expression.compiled, namespace)
    except Exception as error:
        raise ValueError(_failure(factor, columns, error)) from error
    coded = as_coded(result)
    column = read_column(run.in_row_order(coded.data if coded else result), factor.what)
    if len(column) != run.n_rows:
        raise ValueError(
            f"{factor.what} gives {len(column):,} values for {run.n_rows:,} rows. It "
            "must give one for each."
        )
    gaps = [] if expression.tests_missing else run.gaps
    if column.missing is not None:
        gaps.append(column.missing)
    missing = None
    if gaps:
        missing = np.zeros(n_all, dtype=bool)
        missing[slice(None) if before is None else before] = np.any(gaps, axis=0)
        missing = missing & wanted if (missing & wanted).any() else None
    value = Value(column, after, coded and replace(coded, data=None))
    return replace(factor, memories=run.memories), value, missing


def _failure(factor: Factor, columns: Mapping[str, Column], error: Exception) -> str:
    reason = str(getattr(error, "message", error)).rstrip(".") or type(error).__name__
    message = f"{factor.what} cannot be computed: {reason}."
    for name, column in columns.items():
        if column.levels is not None and isinstance(error, TypeError):
            return f"{message} Column {name!r} holds {column.kind} values, not numbers."
    return message
