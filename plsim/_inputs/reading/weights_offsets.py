"""Weights, offsets and exposures: the per-row inputs that are not terms."""

from collections.abc import Mapping
from functools import reduce
from typing import Any

import numpy as np

from plsim._inputs.reading.columns import Column, as_numbers, check_finite, read_column
from plsim._inputs.reading.row_selection import RowFilter, RowSelection
from plsim._inputs.reading.tables import DataTable
from plsim._typing import Array

# The user's ``weights`` are "case_weights" in Cox's model, and else inverse variances.
_WEIGHTS = (
    "case_weights",
    "weights",
    "var_weights",
    "freq_weights",
    "sampling_weights",
)
_OFFSETS = ("offset", "exposure")
_LIMITS = ("left", "right")  # of a censored response; they may be infinite


def read_extras(
    given: Mapping[str, Any],
    table: DataTable | None,
    selection: RowSelection,
    usable: RowFilter,
) -> dict[str, Array]:
    """Read those that were given, and drop rows that miss one or have no weight."""
    extras = {}
    for name, values in given.items():
        if values is None:
            continue
        what = said = name.removeprefix("case_")
        if isinstance(values, str):
            if table is None:
                raise TypeError(
                    f"{name}={values!r} is a column name, which needs from_formula. "
                    "Pass the values themselves."
                )
            what = f"{said}={values!r}"
            column = read_column(table.get(values), what).take(selection.subset)
        else:
            column = selection.read(values, what)
        column = _one_column(column, what)
        usable.drop_missing(column.missing, what)
        extras[name] = column.floats()
        if name in _WEIGHTS:
            usable.drop(extras[name] == 0, f"{what} is zero")
    return extras


def kept_extras(extras: Mapping[str, Array], usable: RowFilter) -> dict[str, Array]:
    """Return checked copies of the kept rows."""
    return {
        name: _checked(name, values[usable.keep]) for name, values in extras.items()
    }


def total_weights(
    extras: Mapping[str, Array], trials: Array | None, n_rows: int
) -> Array:
    """Multiply all kinds of weights, and any trials."""
    factors = [_checked(name, extras[name]) for name in _WEIGHTS if name in extras]
    if (unit := weight_unit(extras)) not in (0, 1):
        factors[0] = factors[0] / unit
    if "sampling_weights" in extras:  # the last factor, whose scale is arbitrary
        factors[-1] = relative(factors[-1])
    factors += [] if trials is None else [trials]
    return reduce(np.multiply, factors) if factors else np.ones(n_rows)


def missing_weights(fitted: Mapping[str, Array], new: Mapping[str, Array]) -> list[str]:
    """Return the kinds of weights that vary in a fit, and that other rows lack."""
    return [k for k in _WEIGHTS if k in fitted and k not in new and may_vary(fitted[k])]


def may_vary(values: Array) -> bool:
    """Say whether some values differ, or are not at hand."""
    return not len(values) or bool(np.ptp(values))


def relative(weights: Array) -> Array:
    """Scale weights to a mean of one."""
    weights = weights / (weights.max(initial=0.0) or 1.0)
    return weights / (weights.mean() if weights.any() else 1.0)


def weight_unit(extras: Mapping[str, Array]) -> float:
    """Return the mean case weight, or a divisor that keeps others from overflow."""
    if "case_weights" in extras:
        return float(extras["case_weights"].mean())
    given = extras.get("weights", extras.get("var_weights"))
    size = 1.0 if given is None or not len(given) else float(given.max())
    return 1.0 if 1e-30 < size < 1e30 else size


def total_offset(extras: Mapping[str, Array]) -> Array | None:
    """Add the offset and the logarithm of the exposure, if there is either."""
    parts = [extras["offset"]] if "offset" in extras else []
    parts += [np.log(extras["exposure"])] if "exposure" in extras else []
    return reduce(np.add, parts) if parts else None


def offset_columns(given: Mapping[str, Any]) -> dict[str, str]:
    """Return those given as column names that predictions can use again."""
    names = *_OFFSETS, *_WEIGHTS, *_LIMITS
    return {name: given[name] for name in names if isinstance(given.get(name), str)}


def new_offsets(columns: Mapping[str, str], table: DataTable) -> dict[str, Array]:
    """Read those of the columns that new data has, missing values and all.

    Most predictions need no weights, so those are checked only when they are used.
    """
    offsets = {}
    for name, source in columns.items():
        if source in table:
            what = f"{name}={source!r}"
            column = read_column(table.get(source), what)
            if name in _OFFSETS:
                values = np.array(as_numbers(column, what).floats())
                offsets[name] = _checked(name, values)
            elif column.kind == "number":
                offsets[name] = np.array(column.floats())
    return offsets


def given_offset(name: str, values: Any, selection: RowSelection) -> Array:
    """Read an offset or the like for prediction: one number, or one for each row."""
    if isinstance(values, str):
        raise TypeError(f"{name} must be numbers. Pass data[{values!r}], not its name.")
    if np.shape(values) in ((), (1,)):
        column = read_column(np.ravel(values), name)
    else:
        column = selection.read(values, name)
    return _checked(name, _one_column(column, name).floats())


def _one_column(column: Column, what: str) -> Column:
    column = as_numbers(column, what)
    if column.width != 1:
        raise ValueError(f"{what} must be one column, not {column.width}.")
    return column


def _checked(name: str, values: Array) -> Array:
    name = name.removeprefix("case_")
    if name not in _LIMITS:
        check_finite(read_column(values, name), name)
    if name in _WEIGHTS and (values < 0).any():
        raise ValueError(
            f"{name} must not be negative, but the smallest is {values.min():g}. Set "
            "a weight to zero to leave its row out."
        )
    if name == "exposure" and (values <= 0).any():
        raise ValueError(
            "exposure must be positive, since its logarithm is taken, but the smallest "
            f"is {np.nanmin(values):g}. Pass a logarithm as offset instead."
        )
    if name == "freq_weights" and (values != np.round(values)).any():
        raise ValueError(
            "freq_weights count repeated rows, so they must be whole numbers. Use "
            "sampling_weights for a survey's, and var_weights for inverse variances."
        )
    return values
