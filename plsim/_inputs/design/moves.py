"""The two ways in which one variable moves: between its levels, or smoothly."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from plsim._inputs.design.scenarios import Scenario
from plsim._inputs.reading.columns import Column, read_column
from plsim._inputs.reading.levels import codes_for, plain_level, used_levels
from plsim._typing import Array, IntArray

_STEP = 1e-5  # of a difference quotient, against the size or the spread of a variable


@dataclass(frozen=True)
class Category:
    """A value of a discrete variable. ``name`` labels the change to it.

    ``place`` is its rank in the levels' own order, whatever the reference.
    """

    name: str
    label: Any
    value: Column
    place: int


def levels_of(scenario: Scenario, name: str) -> list[Category] | None:
    """Return a variable's levels, the reference first, or None if it is continuous.

    Numbers are discrete if they are 0 and 1, or if the formula makes levels of them.
    """
    encoder, column = scenario.encoder, scenario.in_use(name)
    codes = scenario.codes_using([name])
    coded = [c for c in codes if c in encoder.levels or c in encoder.formula.by]
    own = [code for code in coded if len(encoder.factors[code].numeric) == 1]
    cells = [_codes(scenario, code) for code in own]
    numbers = column.kind == "number"
    dummy = numbers and _is_dummy(column.values)
    if numbers and not (dummy or own):
        return None
    if dummy and not encoder.levels.keys() & own:
        return [Category(name, x, read_column(np.array([x]), name), x) for x in (0, 1)]
    if numbers and len(own) == len(codes):  # only the cells matter, as in I(x > 3)
        values = np.unique(np.column_stack(cells), axis=0, return_inverse=True)[
            1
        ].ravel()
    else:
        values = pd.factorize(column.values, sort=True)[0]
    rows = np.unique(values, return_index=True)[1]
    for code, cell in zip(own, cells, strict=True):
        if len(np.unique(cell[rows])) == len(rows):
            return _as_coded(scenario, code, column.take(rows), cell[rows])
    if numbers and len(own) < len(codes):
        return None
    column = column.take(rows)
    order, labels = used_levels(column, name)
    return [
        Category(
            f"{name}[T.{labels[order[j]]}]",
            labels[order[j]],
            column.take(np.array([j])),
            order[j],
        )
        for j in np.argsort(order)
    ]


def _is_dummy(values: np.ndarray) -> bool:
    return all(((x == 0) | (x == 1)).all() for x in (values[:100], values))


def _known_levels(scenario: Scenario, code: str) -> tuple[Any, ...]:
    return scenario.encoder.levels.get(code) or scenario.encoder.group_levels[code]


def _codes(scenario: Scenario, code: str) -> IntArray:
    return codes_for(scenario.evaluated(code, {}), _known_levels(scenario, code), code)


def _as_coded(
    scenario: Scenario, code: str, column: Column, cells: IntArray
) -> list[Category]:
    """Label the levels as patsy does, with the reference that the formula chose."""
    labels, reference = _known_levels(scenario, code), 0
    for product, coding, term in scenario.terms_using(scenario.factor(code).numeric):
        if product == (code,) and term.categorical:
            reference = int(np.asarray(coding.blocks[0][0][1]).any(axis=1).argmin())
    order = np.lexsort([cells, cells != reference])
    return [
        Category(f"{code}[T.{label}]", label, column.take(np.array([j])), cells[j])
        for j in order
        for label in [plain_level(labels[cells[j]])]
    ]


@dataclass(frozen=True)
class Derivative:
    """The derivatives of the columns and of the offset in one variable.

    ``jumps`` names the factors that also change in steps, which a slope leaves out.
    """

    columns: dict[int, Any]
    offset: Array | float
    jumps: list[str]


def derivative(
    scenario: Scenario, name: str, per_log: bool, fitted: Array
) -> Derivative:
    """Differentiate in a variable, or in its logarithm. ``fitted`` has its values."""
    encoder, codes = scenario.encoder, scenario.codes_using([name])
    jumps = [c for c in codes if c in encoder.levels or c in encoder.formula.by]
    rate = scenario.in_use(name).floats() if per_log else 1.0
    rates = {}
    for code in codes:
        if encoder.factors[code].bare and code not in jumps:
            rates[code] = np.atleast_1d(rate)
        elif code not in jumps:
            rates[code], jumped = _quotient(scenario, code, name, per_log, fitted)
            jumps += [code] * jumped
    columns: dict[int, Any] = {}
    for product, coding, term in scenario.terms_using([name]):
        for code in [code for code in product if code in rates]:  # the product rule
            factors = {code: Column("number", rates[code], finite=False)}
            for j, values in scenario.term_columns(coding, term, factors).items():
                columns[j] = columns.get(j, 0.0) + values
    sources = scenario.design.offset_columns
    offset: Array | float = 0.0
    if sources.get("offset") == name:
        offset = offset + rate
    if sources.get("exposure") == name:
        offset = offset + rate / scenario.extras["exposure"]
    return Derivative(columns, offset, jumps)


def _quotient(
    scenario: Scenario, code: str, name: str, per_log: bool, fitted: Array
) -> tuple[Array, bool]:
    """Return a factor's central difference quotient, and whether it met a jump."""
    column, expression = scenario.column(name), scenario.factor(code).expression
    assert expression is not None
    x, spread = column.floats(), float(fitted.std()) or 1.0

    def quotient(size: float) -> Array:
        run: Array | float
        if expression.whole:  # a lag mixes rows, so all must take the same step
            step = size / 10 * (x if per_log else spread)
            ends, run = (x + step, x - step), size / 5 * (1 if per_log else spread)
        else:
            # Stay on one side of zero, and within the range of a spline.
            step = size * np.where(x == 0, spread / 100, np.minimum(np.abs(x), spread))
            high, low = fitted.max(), fitted.min()
            ends = (
                np.where(x <= high, np.minimum(x + step, high), x + step),
                np.where(x >= low, np.maximum(x - step, low), x - step),
            )
            run = scenario.rows_in_use((ends[0] - ends[1]) / (x if per_log else 1))
        upper, lower = (
            scenario.evaluated(code, {name: replace(column, values=end)}).floats()
            for end in ends
        )
        return ((upper - lower).T / run).T

    with np.errstate(divide="ignore"):
        near, far = quotient(_STEP), quotient(4 * _STEP)
    # Across a jump the quotient falls with the step, and it is far above any slope.
    size = np.ptp(scenario.evaluated(code, {}).floats(), axis=0)
    steep = np.abs(near) * (1 if per_log else spread) > size / 10
    jumped = steep & (np.abs(far) < np.abs(near) / 3)
    return np.where(jumped, 0.0, near), bool(jumped.any())
