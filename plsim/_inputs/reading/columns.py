"""One plain form for a column, whatever library and dtype it came in."""

import sys
from dataclasses import dataclass, replace
from importlib import import_module
from typing import Any, Literal

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from plsim._inputs.reading.text import (
    check_not_disguised,
    listing,
    number_advice,
    parse_numbers,
    tidy,
)
from plsim._typing import Array, BoolArray, IntArray


@dataclass(frozen=True)
class Column:
    """Numbers, booleans, or codes into ``levels``. It may view the user's memory."""

    kind: Literal["number", "boolean", "text", "category", "date"]
    values: np.ndarray
    missing: BoolArray | None = None  # None when no value is missing
    levels: Any = None  # a pd.Index, for text, categories and dates
    ordered: bool = False
    finite: bool = True  # False when there may be an infinite value

    def __len__(self) -> int:
        return len(self.values)

    @property
    def width(self) -> int:
        """The number of values in a row: a spline's basis, say, has several."""
        return 1 if self.values.ndim == 1 else self.values.shape[1]

    def take(self, rows: IntArray | None) -> "Column":
        """Return the given rows; None means all."""
        if rows is None:
            return self
        missing = None if self.missing is None else _or_none(self.missing[rows])
        return replace(self, values=self.values[rows], missing=missing)

    def copy(self) -> "Column":
        """Return a column that shares no memory with the user's."""
        return replace(self, values=self.values.copy())

    def agrees_with(self, other: "Column") -> bool:
        """Say whether two columns hold the same values, but for rounding."""
        if self.values.shape != other.values.shape:
            return False
        if self.levels is not None or other.levels is not None:
            ours, theirs = (
                np.asarray(x.for_expression(), object) for x in (self, other)
            )
            return bool(((ours == theirs) | (pd.isna(ours) & pd.isna(theirs))).all())
        return np.allclose(self.floats(), other.floats(), 1e-9, 0, equal_nan=True)

    def floats(self) -> Array:
        """Return numbers or booleans as floats, with NaN where they are missing."""
        values = self.values.astype(np.float64, copy=False)
        if self.missing is not None and self.values.dtype.kind != "f":
            values[self.missing] = np.nan
        return values

    def for_expression(
        self, labels: Any = None, *, as_float: bool = False, compared: bool = False
    ) -> Any:
        """Return a new Series, or matrix, for the code of a formula to work on."""
        values: Any
        if self.kind == "category":
            values = pd.Categorical.from_codes(
                self.values.copy(), self.levels, ordered=self.ordered
            )
        elif self.kind == "text":
            values = np.array([*self.levels, None], dtype=object)[self.values]
            return pd.Series(values, labels, dtype=object, copy=False)
        elif self.kind == "date":
            values = self.levels.array.take(self.values, allow_fill=True)
        elif self.kind == "boolean":
            values = self.values.copy()
            if self.missing is not None:
                values = pd.arrays.BooleanArray(values, self.missing.copy())
        elif compared and self.values.dtype == np.float32:
            # Widened, the float32 nearest to 0.7 would be less than 0.7.
            values = self.values.copy()
        elif as_float or self.missing is not None or self.values.dtype.kind == "f":
            values = np.array(self.floats())
        else:
            # Stata's and Arrow's narrow integers would overflow in arithmetic.
            values = self.values.astype(np.int64)
        return values if values.ndim == 2 else pd.Series(values, labels, copy=False)


def read_column(values: Any, what: str) -> Column:
    """Read an array, list or Series of any library; ``what`` starts any message."""
    values = as_array(values, what)
    if not isinstance(values, np.ndarray):
        return _from_extension(values, what)
    if values.ndim == 2 and values.shape[1] == 1:
        values = values[:, 0]
    if values.ndim == 2 and values.dtype.kind in "bO" and values.shape[1]:
        parts = [as_numbers(read_column(part, what), what) for part in values.T]
        values = np.column_stack([part.floats() for part in parts])
    kind = values.dtype.kind
    if values.ndim != 1 and not (values.ndim == 2 and kind in "fiu"):
        raise ValueError(
            f"{what} must have one value for each row, but its shape is {values.shape}."
        )
    if kind == "f":
        if np.isfinite(values).all():
            return Column("number", values)
        missing = np.isnan(values) if values.ndim == 1 else np.isnan(values).any(axis=1)
        return Column("number", values, _or_none(missing), finite=False)
    if kind in "iub":
        return Column("boolean" if kind == "b" else "number", values)
    if kind in "mM":
        return _from_dates(values)
    if kind in "cV":
        raise TypeError(f"{what} has dtype {values.dtype}. It must hold real numbers.")
    return _from_objects(values.astype(object, copy=False), what)


def as_array(values: Any, what: str) -> Any:
    """Return a NumPy array or a pandas extension array, without a copy if possible."""
    if isinstance(values, pd.Series | pd.Index):
        plain = isinstance(values.dtype, np.dtype)
        return values.to_numpy() if plain else values.array
    if isinstance(values, pd.api.extensions.ExtensionArray):
        return values
    if isinstance(values, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(values), np.nan, values.data.astype(object))
    library = type(values).__module__.partition(".")[0]
    if library == "polars" and hasattr(values, "dtype"):
        return _from_polars(values)
    if library == "pyarrow" and hasattr(values, "type"):
        return _from_arrow(values)
    if hasattr(values, "toarray"):
        raise TypeError(f"{what} is a sparse matrix. Pass its .toarray() instead.")
    try:
        array = np.asarray(values)
    except ValueError:
        raise ValueError(f"{what} has rows of different lengths.") from None
    if array.dtype.kind in "US" and not isinstance(values, np.ndarray):
        # NumPy would write the NaN in a list of strings as "nan".
        return np.asarray(values, dtype=object)
    return array


def length_of(values: Any) -> int | None:
    """Return the length of a column, or None for a single value."""
    if isinstance(values, str | bytes) or getattr(values, "ndim", 1) == 0:
        return None
    return len(values) if hasattr(values, "__len__") else None


def numbers_if_spelled(column: Column, what: str) -> Column:
    """Return text that spells numbers as numbers, and refuse text that nearly does."""
    if column.kind != "text":
        return column
    counts = np.bincount(column.values + 1, minlength=len(column.levels) + 1)[1:]
    used = np.flatnonzero(counts)
    texts = column.levels[used].tolist()
    numbers = parse_numbers(texts)
    if numbers is None:
        check_not_disguised(texts, counts[used], what)
        return column
    table = np.full(len(counts) + 1, np.nan)
    table[used] = numbers
    return read_column(table[column.values], what)


def as_numbers(column: Column, what: str, cure: str = "") -> Column:
    """Return a column of numbers or booleans, or say why it is not one."""
    if column.kind == "category":
        column = read_column(np.asarray(column.for_expression(), dtype=object), what)
    check_not_date(column, what)
    if column.kind in ("number", "boolean"):
        return column
    try:
        column = numbers_if_spelled(column, what)
    except ValueError:
        advice = number_advice(column.levels.tolist())
        raise ValueError(f"{what} must hold numbers. {advice} {cure}".strip()) from None
    if column.kind != "number":
        raise ValueError(
            f"{what} must hold numbers, but it holds "
            f"{listing(column.levels.tolist(), 3)}. {cure}".strip()
        )
    return column


def check_not_date(column: Column, what: str) -> None:
    """Refuse dates and durations, which have no natural unit."""
    if column.kind == "date":
        raise TypeError(
            f"{what} holds dates or durations. Make a number of it first, such as "
            "(date - date.min()).dt.days or date.dt.year."
        )


def check_finite(column: Column, what: str) -> None:
    """Refuse infinite values."""
    if not column.finite and (count := int(np.isinf(column.values).sum())):
        raise ValueError(
            f"{what} has infinite values ({count:,} of them), such as np.log(0) or a "
            "division by zero gives. Correct them, or set them to NaN to drop the rows."
        )


def _or_none(missing: BoolArray) -> BoolArray | None:
    return missing if missing.any() else None


def _from_polars(series: Any) -> Any:
    # Series.to_pandas would need pyarrow.
    if type(series.dtype).__name__ == "Enum":
        levels = series.dtype.categories.to_list()
        return pd.Categorical(series.to_numpy(), levels, ordered=True)
    if type(series.dtype).__name__ == "Categorical":
        return pd.Categorical(series.to_numpy())
    if series.dtype.is_integer() and series.null_count():
        whole = series.fill_null(0).to_numpy()
        return pd.arrays.IntegerArray(whole, series.is_null().to_numpy())
    return series.to_numpy()


def _from_arrow(array: Any) -> Any:
    """Return an Arrow column in a layout that pandas can work on."""
    arrow, kind = sys.modules["pyarrow"], str(array.type)
    if kind.startswith("run_end_encoded"):
        return _from_arrow(import_module("pyarrow.compute").run_end_decode(array))
    if kind.startswith("dictionary") and "_view" in kind:
        if not array.type.ordered:
            return pd.Categorical(array.to_pylist())
        chunks = getattr(array, "chunks", [array])
        levels = dict.fromkeys(x for own in chunks for x in own.dictionary.to_pylist())
        return pd.Categorical(array.to_pylist(), list(levels), ordered=True)
    if kind.startswith("dictionary"):
        return array.to_pandas().array
    if kind in ("string_view", "binary_view"):
        array = arrow.array(array.to_pylist(), kind.removesuffix("_view"))
    return pd.arrays.ArrowExtensionArray(array)


def _from_extension(array: Any, what: str) -> Column:
    if isinstance(array, pd.arrays.ArrowExtensionArray):
        array = _from_arrow(array.__arrow_array__())
    if isinstance(array, pd.Categorical):
        codes, levels = array.codes.astype(np.intp), array.categories
        if infer_dtype(levels) == "string":
            codes, levels = _tidy_levels(codes, levels, sort=False)
        return Column("category", codes, _or_none(codes < 0), levels, array.ordered)
    if isinstance(array.dtype, pd.SparseDtype):
        return read_column(np.asarray(array), what)
    kind = array.dtype.kind
    if kind == "f":
        dtype = getattr(array.dtype, "numpy_dtype", np.float64)
        return read_column(array.to_numpy(dtype=dtype, na_value=np.nan), what)
    if kind in "iub":
        missing = _or_none(np.asarray(array.isna()))
        if kind == "b":
            return Column("boolean", array.to_numpy(bool, na_value=False), missing)
        return Column("number", array.to_numpy(np.int64, na_value=0), missing)
    if kind in "mM" or isinstance(array.dtype, pd.PeriodDtype):
        return _from_dates(array)
    if array.dtype.type is str:
        return _from_text(*array.factorize())
    return _from_objects(np.asarray(array, dtype=object), what)


def _from_objects(values: np.ndarray, what: str) -> Column:
    held = infer_dtype(values, skipna=True)
    try:
        if held == "string":
            return _from_text(*pd.factorize(values))
        missing = pd.isna(values)
        held = infer_dtype(values[~missing])
        if held == "boolean":
            flags = np.where(missing, False, values).astype(bool)
            return Column("boolean", flags, _or_none(missing))
        if held == "integer" and np.abs(values[~missing]).max() < 2**63:
            whole = np.where(missing, 0, values).astype(np.int64)
            return Column("number", whole, _or_none(missing))
        if held in ("integer", "floating", "mixed-integer-float", "decimal", "empty"):
            return read_column(np.where(missing, np.nan, values).astype(float), what)
        if held.startswith(("date", "time", "period")):  # datetime64, timedelta, ...
            return _from_dates(values)
        if held == "interval":
            return _from_extension(pd.Categorical(values), what)
        return _from_text(*pd.factorize(values))
    except (TypeError, OverflowError) as error:
        raise TypeError(
            f"{what} must hold one number or label in each row ({error})."
        ) from None


def _from_dates(values: Any) -> Column:
    codes, levels = pd.factorize(pd.Series(values), sort=True)
    return Column("date", codes, _or_none(codes < 0), levels)


def _from_text(codes: IntArray, distinct: Any) -> Column:
    codes, levels = _tidy_levels(codes, distinct, sort=True)
    return Column("text", codes, _or_none(codes < 0), levels)


def _tidy_levels(codes: IntArray, distinct: Any, *, sort: bool) -> tuple[IntArray, Any]:
    """Merge the levels that differ only invisibly. A blank is a missing value."""
    texts = [tidy(level) for level in distinct.tolist()]
    levels = [text for text in dict.fromkeys(texts) if text]
    if sort:
        levels.sort()
    position = {level: code for code, level in enumerate(levels)}
    recode = np.array([position.get(text, -1) for text in [*texts, ""]], dtype=np.intp)
    return recode[codes], pd.Index(levels, dtype=object)
