"""Warnings that a formula's factors may have been misread, repeated with every fit."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from plsim import exceptions
from plsim._inputs.formulas.bitwise import bitwise_advice
from plsim._inputs.formulas.evaluation import Value, evaluate
from plsim._inputs.formulas.factors import Factor
from plsim._inputs.formulas.lookup import Reader
from plsim._inputs.reading.columns import Column
from plsim._inputs.reading.level_checks import (
    about_quantities,
    about_reference,
    about_spelling,
)
from plsim._inputs.reading.levels import occurring, plain_level
from plsim._inputs.reading.row_selection import RowSelection
from plsim._typing import IntArray


@dataclass(frozen=True)
class Caution:
    """A message about the factor with a ``code``: about its "levels", or its "rows"."""

    code: str
    about: str
    message: str

    def warning(self) -> exceptions.PlsimWarning:
        """Return the warning to give."""
        if self.about == "levels":
            return exceptions.LevelWarning(self.message)
        return exceptions.TermWarning(self.message)


def about_levels(
    factor: Factor,
    value: Value,
    inputs: Mapping[str, Column],
    rows: IntArray | None,
    makes_dummies: bool,
) -> Iterator[Caution]:
    """Check a factor's own levels, and those of any text that it compares."""
    assert factor.expression is not None
    messages = [
        about_spelling(occurring_levels(column.take(rows)), f"Column {name!r}")
        for name, column in inputs.items()
        if name in factor.expression.compared and column.levels is not None
    ]
    coded = value.coded
    has_levels = value.source.levels is not None or (coded and makes_dummies)
    if has_levels and not (coded and coded.levels):  # levels= shows they are intended
        codes, found = occurring(value.column(), factor.what)
        levels = list(map(plain_level, found.tolist()))
        messages.append(about_spelling(levels, factor.what))
        if makes_dummies and factor.bare:
            messages.append(about_quantities(levels, factor.what))
        if makes_dummies and not (coded and coded.contrast) and not any(messages):
            messages.append(about_reference(levels, np.bincount(codes), factor.code))
    for message in filter(None, messages):
        yield Caution(factor.code, "levels", message)


def occurring_levels(column: Column) -> list[object]:
    """Return the levels that occur in a column, which may have missing values."""
    return list(column.levels[np.unique(column.values[column.values >= 0])])


def about_subset(
    factor: Factor, value: Value, selection: RowSelection, whole_table: Reader
) -> Iterator[Caution]:
    """Check that a lag or the like is what it would be among all of the rows."""
    if selection.subset is None or not (factor.expression and factor.expression.whole):
        return
    try:
        _, columns = whole_table.factor(factor.code, as_text=False)
        _, other, gaps = evaluate(
            factor, columns, whole_table.labels, selection.positions
        )
    except (TypeError, ValueError):  # subset= may exclude those rows for this reason
        return
    if gaps is not None or not value.column().agrees_with(other.column()):
        yield Caution(
            factor.code,
            "rows",
            f"{factor.what} is computed within subset=, so a lag or a difference "
            "reaches across the rows that were left out. To use all rows, compute it "
            "as a column first.",
        )


def about_bits(factor: Factor, value: Value, alone: bool) -> Iterator[Caution]:
    """Check that ``(1 | id)`` or ``a^b`` is not R's. A term ``alone`` must vary."""
    if not (advice := bitwise_advice(factor.code)):
        return
    values = value.column().values
    if alone and (values == values[0]).all():
        raise ValueError(f"{factor.what} is constant. {advice}")
    if not np.isin(values, (0, 1)).all() or factor.code.startswith("1 |"):
        yield Caution(
            factor.code,
            "rows",
            f"{factor.what} is computed on the bits of whole numbers. {advice} If "
            "bits are meant, put the term inside I().",
        )


def about_tensor(factor: Factor, value: Value) -> Iterator[Caution]:
    """Check that patsy's ``te`` is not taken for mgcv's, which makes its own bases."""
    if factor.code.startswith("te(") and value.source.width == 1:
        yield Caution(
            factor.code,
            "rows",
            f"{factor.code} is only the product of its columns, and enters as a "
            "straight line. Write smooth(x) for a curve, or index(a + b) for one in "
            "several.",
        )
