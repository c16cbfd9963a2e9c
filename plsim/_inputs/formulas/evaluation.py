"""Evaluating a factor on the usable rows, and finding where it is missing."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from plsim._inputs.formulas.bitwise import bitwise_advice
from plsim._inputs.formulas.factors import Factor
from plsim._inputs.formulas.scope import Coded, as_coded
from plsim._inputs.formulas.transforms import Run
from plsim._inputs.reading.columns import Column, read_column
from plsim._inputs.reading.row_selection import RowFilter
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


def drop_incomplete(
    factors: Iterable[Factor], inputs: Inputs, usable: RowFilter
) -> None:
    """Drop the rows that miss a column which some factor cannot do without."""
    for factor in factors:
        assert factor.expression is not None
        for name, column in inputs[factor.code].items():
            if name in factor.expression.needed:
                usable.drop_missing(column.missing, f"Column {name!r}")


def evaluate(
    factor: Factor,
    columns: Mapping[str, Column],
    labels: Any,
    rows: IntArray | None,
    *,
    learn: bool = False,
) -> tuple[Factor, Value, BoolArray | None]:
    """Evaluate a factor on ``rows``, which are positions in ``columns`` and ``labels``.

    Returns the factor with what it has learned, its value, and a mask over all rows
    of those among ``rows`` where it is missing.
    """
    if (name := factor.bare) is not None:
        return factor, Value(columns[name], rows), None
    expression = factor.expression
    assert expression is not None
    wanted = np.zeros(len(labels), dtype=bool)
    wanted[slice(None) if rows is None else rows] = True
    # A lag is computed on all rows, then subset. Other factors are subset first.
    before, after = (None, rows) if expression.whole else (rows, None)
    seen = slice(None) if before is None else before
    columns = {name: column.take(before) for name, column in columns.items()}
    training = wanted[seen]

    def attempt(index: Any) -> tuple[Run, Value]:
        run = Run(index, {}, training) if learn else Run(index, factor.memories, None)
        value = _compute(factor, columns, run, expression.as_float)
        if expression.opaque and not expression.as_float:
            return _without_overflow(factor, columns, run, value)
        return run, value

    # Row labels may repeat, so index by position unless the code reads the labels.
    positions = pd.RangeIndex(len(training))
    run, value = attempt(labels[seen] if expression.by_label else positions)
    if run.renumbered and not _equal(value.source, attempt(positions)[1].source):
        raise ValueError(
            f"{factor.what} gives its rows in another order than the data's. Sort the "
            "data by its row labels, or compute the term as a column first."
        )
    gaps = [] if expression.tests_missing else run.gaps
    if value.source.missing is not None:
        gaps.append(value.source.missing)
    missing = np.zeros(len(labels), dtype=bool)
    if gaps:
        missing[seen] = np.any(gaps, axis=0) & training
    return (
        replace(factor, memories=run.memories),
        replace(value, rows=after),
        missing if missing.any() else None,
    )


def _compute(
    factor: Factor, columns: Mapping[str, Column], run: Run, as_float: bool
) -> Value:
    expression = factor.expression
    assert expression is not None
    namespace = {**expression.values, **run.hooks()}
    for name, identifier in expression.columns.items():
        namespace[identifier] = columns[name].for_expression(
            run.labels, as_float=as_float, compared=name in expression.compared
        )
    try:
        with np.errstate(all="ignore"):
            result = eval(expression.compiled, namespace)
        coded = as_coded(result)
        result = run.in_row_order(coded.data if coded else result)
    except Exception as error:
        raise ValueError(_failure(factor, columns, error)) from error
    column = read_column(result, factor.what)
    if len(column) != run.n_rows:
        raise ValueError(
            f"{factor.what} gives {len(column):,} values for {run.n_rows:,} rows. It "
            "must give one for each."
        )
    return Value(column, coded=coded and replace(coded, data=None))


def _without_overflow(
    factor: Factor, columns: Mapping[str, Column], run: Run, value: Value
) -> tuple[Run, Value]:
    """Evaluate on floats instead of integers, if the integers overflowed.

    Overflow shows as results that differ between the two, yet agree on small inputs.
    """
    whole = {
        k: x
        for k, x in columns.items()
        if x.kind == "number" and x.values.dtype.kind in "iu"
    }
    if not whole or value.source.levels is not None:
        return run, value

    def again(inputs: Mapping[str, Column], as_float: bool) -> tuple[Run, Value]:
        new = replace(run, memories=dict(run.memories), gaps=[])
        return new, _compute(factor, inputs, new, as_float)

    with suppress(ValueError, TypeError):
        floats = again(columns, True)
        if not floats[1].source.agrees_with(value.source):
            small = {k: replace(x, values=x.values % 2 + 1) for k, x in whole.items()}
            first, second = (again({**columns, **small}, x)[1] for x in (False, True))
            if first.source.agrees_with(second.source):
                return floats
    return run, value


def _equal(one: Column, other: Column) -> bool:
    return np.array_equal(one.values, other.values, equal_nan=True)


def _failure(factor: Factor, columns: Mapping[str, Column], error: Exception) -> str:
    reason = str(getattr(error, "message", error)).rstrip(".") or type(error).__name__
    message = f"{factor.what} cannot be computed: {reason}."
    if isinstance(error, TypeError) and (advice := bitwise_advice(factor.code)):
        return f"{factor.what} cannot be computed. {advice}"
    for name, column in columns.items():
        if column.levels is not None and isinstance(error, TypeError):
            return f"{message} Column {name!r} holds {column.kind} values, not numbers."
    return message
