"""The response as numbers, including the forms of binomial and ordered models."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from plsim._inputs.reading.columns import (
    Column,
    as_numbers,
    check_finite,
    check_not_date,
)
from plsim._inputs.reading.level_checks import about_spelling
from plsim._inputs.reading.levels import Level, occurring, plain_level, used_levels
from plsim._inputs.reading.text import listing
from plsim._typing import Array, BoolArray

_MOST_CATEGORIES = 50


@dataclass(frozen=True)
class Response:
    """A response, on the kept rows."""

    values: Array
    success: str | None = None
    trials: Array | None = None
    categories: tuple[Level, ...] = ()


def without_trials(parts: Sequence[Column]) -> BoolArray | None:
    """Return the rows with no successes and no failures, if the response has both."""
    width = sum(part.width for part in parts)
    if width != 2 or any(part.kind != "number" for part in parts):
        return None
    return np.count_nonzero(np.column_stack([p.values for p in parts]), axis=1) == 0


def read_response(
    parts: Sequence[Column], name: str, *, binomial: bool, ordered: bool = False
) -> Response:
    """Return the response that one or two complete columns make."""
    what = f"The response {name}"
    for part in parts:
        check_not_date(part, what)
        check_finite(part, what)
    width = sum(part.width for part in parts)
    if width == 2 and binomial:
        counts = np.column_stack([as_numbers(part, what).floats() for part in parts])
        if (counts < 0).any():
            raise ValueError(
                f"{what} counts successes and failures, which cannot be negative."
            )
        trials = counts.sum(axis=1)
        return Response(counts[:, 0] / trials, trials=trials)
    if width != 1:
        raise ValueError(
            f"{what} has {width} columns, and must have one. Only a binomial model "
            "takes two, the successes and the failures. For a sum, write I(y1 + y2)."
        )
    (column,) = parts
    if ordered:
        return _ordered_response(column, name, what)
    if column.kind in ("number", "boolean"):
        success = "True" if binomial and column.kind == "boolean" else None
        return Response(np.array(column.values, dtype=np.float64), success)
    if not binomial:
        cure = "For a response with two levels, use GPLSIM with the binomial family."
        numbers = as_numbers(column, what, cure)
        check_finite(numbers, what)
        return Response(np.array(numbers.floats()))
    codes, levels = used_levels(column, what)
    if len(levels) != 2:
        cure = (
            about_spelling(levels, "It")
            or f"Say which is success, as in I(y == {levels[-1]!r})."
        )
        raise ValueError(
            f"{what} must have two levels in a binomial model, but it has "
            f"{len(levels)}: {listing(levels)}. {cure}"
        )
    return Response(codes.astype(np.float64), str(levels[1]))


def _ordered_response(column: Column, name: str, what: str) -> Response:
    """Return each row's position among the categories."""
    codes, found = occurring(column, what)
    if len(found) > min(_MOST_CATEGORIES, max(len(codes) // 2, 10)):
        raise ValueError(
            f"{what} has {len(found):,} distinct values in {len(codes):,} rows, too "
            f"many for ordered categories: the limit is {_MOST_CATEGORIES}, with two "
            "rows for each. For a continuous response use PLSIM or QuantilePLSIM, or "
            "cut it into classes with pd.cut()."
        )
    categories = tuple(map(plain_level, found.tolist()))
    if all(isinstance(x, float) and x.is_integer() for x in categories):
        categories = tuple(map(int, categories))
    if column.levels is not None and not column.ordered:
        kind = "text" if column.kind == "text" else "an unordered categorical"
        raise ValueError(
            f"{what} is {kind}, so the order of {listing(categories)} is unknown. "
            "List them from the lowest to the highest, in pd.Categorical(..., "
            "categories=[...], ordered=True), in a polars Enum, or in the formula as "
            f"C({name}, levels=[...]). Or code them as numbers."
        )
    if len(categories) == 1:
        raise ValueError(
            f"{what} is {categories[0]!r} in every row in use, and must have at least "
            "two categories. Check the subset and the missing values."
        )
    if column.levels is not None and len(found) < len(column.levels):
        empty = column.levels[~column.levels.isin(found)].tolist()
        raise ValueError(
            f"{what} has an empty category: no row in use is "
            f"{listing(list(map(plain_level, empty)))}, so its threshold cannot be "
            "estimated. Remove it from the categories, as "
            ".cat.remove_unused_categories() does once any incomplete rows and those "
            "outside the subset are dropped, or merge it with a neighbour."
        )
    return Response(codes.astype(np.float64), categories=categories)
