"""The response as numbers, including the forms that a binomial model takes."""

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
from plsim._inputs.reading.levels import used_levels
from plsim._inputs.reading.text import listing
from plsim._typing import Array, BoolArray


@dataclass(frozen=True)
class Response:
    """A response, on the kept rows."""

    values: Array
    success: str | None = None
    trials: Array | None = None


def without_trials(parts: Sequence[Column]) -> BoolArray | None:
    """Return the rows with no successes and no failures, if the response has both."""
    width = sum(part.width for part in parts)
    if width != 2 or any(part.kind != "number" for part in parts):
        return None
    return np.count_nonzero(np.column_stack([p.values for p in parts]), axis=1) == 0


def read_response(parts: Sequence[Column], name: str, *, binomial: bool) -> Response:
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
